"""A long horizon as a chain of windows, each of which hands its last kept state to the next."""

from collections.abc import Mapping, Sequence
from functools import partial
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
from pbux.system.components.storage import stored_value
from pbux.system.stored_expressions import StoredExpression
from pbux.workflows.accounts import with_accounts
from pbux.workflows.budgets_left import penalties
from pbux.workflows.effort import over_windows
from pbux.workflows.problem import Problem, holding, prepared, raise_for
from pbux.workflows.results import RISK, SOLVED, labelled, objective_from
from pbux.workflows.walk import Walk, Window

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
    fixed: Mapping[str, xr.DataArray],
    window: int,
    look_ahead: int,
) -> xr.Dataset:
    """The joined, audited result. The time limit applies to each window. A batch has one scenario here."""
    walk = Walk(system, model, rules)

    def solve(each: Window) -> xr.Dataset:
        own = Clock(parent=clock)
        problem = Problem(prepared(each.system, each.model, options, own), each.model, each.rules)
        due = {name: values for name, values in fixed.items() if "hour" in values.dims or not walk.kept}
        result = holding(holding(problem, each.fixed), due).result(options, own, walk.rules.variables, True)
        if result.status.item() not in SOLVED:
            raise_for(result.status.item(), result.reason.item())
        return result

    starts = range(0, system.sizes["hour"], window)
    windows = ((f"the window from hour {int(system.hour[at])}", slice(at, at + window)) for at in starts)
    walk.run(windows, look_ahead, partial(walk.within_budgets, solve), clock)
    joined = walk.with_status(walk.rules.stored_in(_joined(walk)), clock)
    model = model.over(slice(joined.sizes["hour"]))
    totals = {
        name: labelled(each, walk.kept[0][name].units, walk.kept[0][name].long_name)
        for name, each in model.over_windows(joined).items()
    }
    joined = with_accounts(joined).assign(totals)
    joined = joined.assign_attrs(to_attrs(model), window=window, look_ahead=look_ahead)
    certify(joined, model)
    return joined


def validate_window(model: Model, window: int | None, look_ahead: int) -> None:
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
    if model.against_worst_case:
        problems.append("worst_case cannot roll, since the state in which a window ends is not known")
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
    added |= walk.budgets.over(whole)
    added |= _money(whole.assign(added), walk)
    numbers = xr.DataArray(np.arange(1, len(walk.kept) + 1), dims="window", name="window")
    for name in ("gap", "seconds"):
        values = xr.concat([result[name] for result in walk.kept], numbers)
        added[f"window_{name}"] = labelled(
            values, first[name].units, f"{first[name].long_name}, in each window"
        )
    return whole.assign(added | over_windows(walk.kept)).assign_attrs(first.attrs)


def _money(joined: xr.Dataset, walk: Walk) -> dict[str, xr.DataArray]:
    """A window's share of a budget, and the worth of what it hands on, only steer that window."""
    hourly = joined.hourly_parts.drop_sel(part=RISK, errors="ignore")
    paid = {"budget_cost": penalties(joined)}
    if "final_value" in joined:
        paid["stored_value"] = -stored_value(joined).sum("storage")
    for part, amount in paid.items():
        hourly = hourly.where(hourly.part != part, walk.model.sense * amount + 0.0)
    return objective_from(hourly.sum("hour"), hourly, joined, walk.model)
