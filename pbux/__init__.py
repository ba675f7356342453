"""Unit commitment when demand answers to price."""

from importlib import import_module
from typing import Any

from pbux import _released  # noqa: F401
from pbux.errors import Error, InfeasibleError, InputError, InputWarning, NoSolutionError

# Imported on first use, so that `pbux --help` waits for neither linopy nor Dask.
_HOMES = {
    "build": "pbux.solving.problem",
    "check": "pbux.audit",
    "copies": "pbux.system.editing",
    "days": "pbux.formats.downloads.batch_of_days",
    "evaluate": "pbux.markets.evaluation",
    "fit": "pbux.demand.fitting",
    "load": "pbux.formats",
    "make_system": "pbux.system.tables",
    "save": "pbux.formats",
    "settle": "pbux.markets.settlement",
    "solve": "pbux.solving.solve",
    "sweep": "pbux.batch.sweeps",
}
__all__ = ["Error", "InfeasibleError", "InputError", "InputWarning", "NoSolutionError"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("pbux")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'pbux' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
