"""Unit commitment when demand answers to price."""

from importlib import import_module
from typing import TYPE_CHECKING

from pbux.errors import Error, InfeasibleError, InputError, InputWarning, NoSolutionError

__all__ = [
    "Error",
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "NoSolutionError",
    "Problem",
    "authoring",
    "backtest",
    "bid_table",
    "build",
    "check",
    "compare",
    "consumption",
    "copies",
    "cost",
    "days",
    "evaluate",
    "fit",
    "load",
    "make_system",
    "marginals",
    "models",
    "reduce_scenarios",
    "report",
    "revenue",
    "sample",
    "save",
    "settle",
    "solve",
    "stochastic_value",
    "supply",
    "sweep",
    "why",
    "with_series",
]

# An editor reads these imports. At run time each waits for its first use, as linopy and Dask load slowly.
if TYPE_CHECKING:
    from pbux import authoring, models, report
    from pbux.audit import check
    from pbux.batch.sweeps import sweep
    from pbux.demand.fitting import fit
    from pbux.formats import load, save
    from pbux.formats.downloads.batch_of_days import days
    from pbux.formats.downloads.series import with_series
    from pbux.formats.sampling import reduce_scenarios, sample
    from pbux.formats.tables.frames import make_system
    from pbux.markets.backtest.running import backtest
    from pbux.markets.bids.table import bid_table
    from pbux.markets.evaluation import evaluate
    from pbux.markets.marginals import marginals
    from pbux.markets.settlement import settle
    from pbux.markets.stochastic_value import stochastic_value
    from pbux.markets.why import why
    from pbux.modelling.rules import consumption, cost, revenue, supply
    from pbux.system.editing import copies
    from pbux.workflows.comparing import compare
    from pbux.workflows.problem import Problem, build
    from pbux.workflows.solve import solve

    __version__: str
else:
    _HOMES = {
        "Problem": "workflows.problem",
        "backtest": "markets.backtest.running",
        "bid_table": "markets.bids.table",
        "build": "workflows.problem",
        "check": "audit",
        "compare": "workflows.comparing",
        "consumption": "modelling.rules",
        "copies": "system.editing",
        "cost": "modelling.rules",
        "days": "formats.downloads.batch_of_days",
        "evaluate": "markets.evaluation",
        "fit": "demand.fitting",
        "load": "formats",
        "make_system": "formats.tables.frames",
        "marginals": "markets.marginals",
        "reduce_scenarios": "formats.sampling",
        "revenue": "modelling.rules",
        "sample": "formats.sampling",
        "save": "formats",
        "settle": "markets.settlement",
        "solve": "workflows.solve",
        "stochastic_value": "markets.stochastic_value",
        "supply": "modelling.rules",
        "sweep": "batch.sweeps",
        "why": "markets.why",
        "with_series": "formats.downloads.series",
    }

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("pbux")
        if name in _HOMES:
            return getattr(import_module(f"pbux.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"pbux.{name}")
        raise AttributeError(f"module 'pbux' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__all__)
