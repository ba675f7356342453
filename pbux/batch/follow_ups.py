"""What a sweep may do with each result: price it, or evaluate it."""

from typing import Any

import xarray as xr

from pbux.errors import InputError
from pbux.markets.evaluation import evaluate, evaluator
from pbux.markets.settlement import fitting_schemes, settle
from pbux.models import Model

SETTINGS = ("scheme", "samples", "distribution", "slopes", "load_deviation", "capacity_deviation")


def chosen(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that ask for pricing or evaluation."""
    asked = {name: settings[name] for name in SETTINGS if settings.get(name) is not None}
    if "seed" in settings and {"samples", "distribution"} & asked.keys():
        asked["seed"] = settings["seed"]
    return asked


def refuse_unfit(system: xr.Dataset, model: Model, asked: dict[str, Any]) -> None:
    """Raise InputError now for what would be refused after the solve."""
    if asked and model.is_stochastic(system):
        raise InputError("a stochastic result has no one dispatch to price or evaluate")
    if "scheme" in asked and len(asked) > 1:
        raise InputError("a point is priced or evaluated, since each sets `price`; make them two cases")
    if "scheme" in asked:
        fitting_schemes(asked["scheme"], model.name)
    elif asked:
        evaluator(system, model, **asked)


def apply(result: xr.Dataset, asked: dict[str, Any]) -> xr.Dataset:
    if not asked:
        return result
    return settle(result, **asked) if "scheme" in asked else evaluate(result, **asked)
