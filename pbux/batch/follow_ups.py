"""What a sweep may do with each result: price it, or evaluate it."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from pbux.errors import InputError
from pbux.markets.evaluation import evaluate, evaluator
from pbux.markets.settlement import fitting_schemes, settle
from pbux.models import Model
from pbux.models.inheritance import is_built_in
from pbux.system.stored_expressions import StoredExpression
from pbux.workflows.solve import Horizon

SETTINGS = (
    "scheme",
    "samples",
    "distribution",
    "slopes",
    "load_deviation",
    "capacity_deviation",
    "redispatch",
)


def chosen(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that ask for pricing or evaluation."""
    asked = {name: settings[name] for name in SETTINGS if settings.get(name) is not None}
    if "seed" in settings and {"samples", "distribution"} & asked.keys():
        asked["seed"] = settings["seed"]
    return asked


def validate_window(horizon: Horizon, rules: Sequence[StoredExpression], asked: dict[str, Any]) -> None:
    """Raise InputError now for what would be refused after the solve."""
    if not asked:
        return
    if "scheme" in asked and len(asked) > 1:
        raise InputError("a point is priced or evaluated, since each sets `price`; make them two cases")
    model, (origin, own) = horizon.model, horizon.own_part
    if "scheme" in asked:
        fitting_schemes(asked["scheme"], model.name, origin)
    else:
        evaluator(horizon.system, model, [*rules, *own], **asked)


def apply(result: xr.Dataset, model: Model, asked: dict[str, Any]) -> xr.Dataset:
    if not asked:
        return result
    own = None if is_built_in(type(model)) else model.over(slice(result.sizes["hour"]))
    return settle(result, **asked, model=own) if "scheme" in asked else evaluate(result, **asked)
