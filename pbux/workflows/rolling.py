"""A long horizon as a chain of windows, each of which hands its last kept state to the next."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from pbux.audit import certify
from pbux.errors import InputError
from pbux.models import Model
from pbux.models.stored import to_attrs
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.system.components import listed
from pbux.system.stored_expressions import StoredExpression
from pbux.workflows.accounts import with_accounts
from pbux.workflows.problem import Problem, prepared
from pbux.workflows.results import labelled
from pbux.workflows.walk import Walk

_OF_THE_FIRST_WINDOW = (
    *(*listed("state"), "splits_network", "bid_is_chord", "is_loaded"),
    *("status", "reason", "bound", "gap", "seconds"),  # until the walk says how it ended
)


def roll(
    system: xr.Dataset,
    model: Model,
    rules: Sequence[StoredExpression],
    options: Options,
    clock: Clock,
    window: int,
    look_ahead: int,
) -> xr.Dataset:
    """The joined, audited result. The time limit applies to each window."""
    walk = Walk(system, model, rules)

    def solve(_: slice, local: Model, due: Sequence[StoredExpression], part: xr.Dataset) -> xr.Dataset:
        own = Clock(parent=clock)
        return Problem(prepared(part, local, options, own), local, due).result(
            options, own, walk.rules.variables
        )

    starts = range(0, system.sizes["hour"], window)
    windows = ((f"the window from hour {int(system.hour[at])}", slice(at, at + window)) for at in starts)
    walk.run(windows, look_ahead, solve, clock)
    joined = walk.with_status(walk.rules.stored_in(_joined(walk)), clock)
    model = model.over(slice(joined.sizes["hour"]))
    totals = {
        name: each.assign_attrs(walk.kept[0][name].attrs) for name, each in model.over_windows(joined).items()
    }
    joined = with_accounts(joined).assign(totals)
    joined = joined.assign_attrs(to_attrs(model), window=window, look_ahead=look_ahead)
    certify(joined, model)
    return joined


def validate_window(system: xr.Dataset, model: Model, window: int | None, look_ahead: int) -> None:
    if window is None:
        if look_ahead:
            raise InputError("look_ahead needs a window")
        return
    problems = [
        f"{name} must be a whole number of steps, at least {least}"
        for name, value, least in (("window", window, 1), ("look_ahead", look_ahead, 0))
        if not (isinstance(value, Integral) and value >= least)
    ]
    if model.spans_horizon:
        problems.append(f"the model {model.name} ties all hours together, so its horizon cannot roll")
    if "scenario" in system.dims:
        problems.append("a rolling horizon takes one scenario; select it first")
    if problems:
        raise InputError(*problems)


def _joined(walk: Walk) -> xr.Dataset:
    whole, first = walk.horizon(), walk.kept[0]
    added: dict[Any, xr.DataArray] = {}
    for result in walk.kept:
        for name, values in result.data_vars.items():
            if name not in walk.system and name not in added and "hour" in values.dims:
                added[name] = walk.joined(str(name))
            elif name in _OF_THE_FIRST_WINDOW:
                added.setdefault(name, values)
    added |= walk.budgets.over(whole, added["hourly_parts"])
    parts = added["hourly_parts"].sum("hour")
    added |= {
        "parts": parts.assign_attrs(first.parts.attrs),
        "objective": first.objective.copy(data=parts.sum()),
    }
    for name in ("gap", "seconds"):
        numbers = {"window": np.arange(1, len(walk.kept) + 1)}
        values = xr.DataArray([float(result[name]) for result in walk.kept], numbers)
        added[f"window_{name}"] = labelled(
            values, first[name].units, f"{first[name].long_name}, in each window"
        )
    return whole.assign(added).assign_attrs(first.attrs)
