"""A long horizon as a chain of windows, each of which hands its last kept state to the next."""

from collections.abc import Sequence
from functools import partial
from math import nan
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from pbux.audit import certify
from pbux.errors import InfeasibleError, InputError, NoSolutionError, warn
from pbux.formats.additions import Family
from pbux.models import Model
from pbux.models.stored import to_attrs
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.solving.accounts import with_accounts
from pbux.solving.budgets_left import BudgetsLeft
from pbux.solving.carried import CarriedAdditions
from pbux.solving.handover import cut_short, window_of
from pbux.solving.problem import Problem, prepared
from pbux.solving.results import PARTIAL, labelled
from pbux.system.dataset import complete


def roll(
    system: xr.Dataset,
    model: Model,
    rules: Sequence[Family],
    options: Options,
    clock: Clock,
    window: int,
    look_ahead: int,
) -> xr.Dataset:
    """The joined, audited result. The time limit applies to each window."""
    hours = system.sizes["hour"]
    carried = CarriedAdditions(rules, system, model)
    left = BudgetsLeft(system, model.sense)
    kept: list[xr.Dataset] = []
    reason = ""

    def solve(local: Model, due: Sequence[Family], own: Clock, part: xr.Dataset) -> xr.Dataset:
        problem = Problem(prepared(part, local, options, own), local, due)
        return problem.result(options, own, carried.variables)

    for first in range(0, hours, window):
        span = slice(first, min(first + window + look_ahead, hours))
        part, own = window_of(system, span, kept), Clock(parent=clock)
        part = part.assign(model.handed_on(system, kept[-1] if kept else None))
        local, due = model.over(span), carried.within(part)
        try:
            result = left.within_shares(part, partial(solve, local, due, own))
        except (InfeasibleError, NoSolutionError) as error:
            reason = f"the window from hour {int(part.hour[0])} has no schedule: {error}"
            if not kept:
                raise type(error)(reason) from None
            warn(f"{reason}. The result ends with hour {int(part.hour[0]) - 1}")
            break
        kept.append(carried.keep(result.isel(hour=slice(window))))
        left.spend(kept[-1])
    joined = carried.stored_in(_joined(system, kept, left, reason, clock))
    model = model.over(slice(joined.sizes["hour"]))
    totals = {name: v.assign_attrs(kept[0][name].attrs) for name, v in model.over_windows(joined).items()}
    joined = (
        with_accounts(joined)
        .assign(totals)
        .assign_attrs(to_attrs(model), window=window, look_ahead=look_ahead)
    )
    certify(joined, model)
    return joined


def refuse_unfit(system: xr.Dataset, model: Model, window: int | None, look_ahead: int) -> None:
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


def _joined(
    system: xr.Dataset, kept: list[xr.Dataset], left: BudgetsLeft, reason: str, clock: Clock
) -> xr.Dataset:
    hours = sum(result.sizes["hour"] for result in kept)
    whole = complete(left.up_to(hours))
    whole = cut_short(whole, kept[0]) if reason else whole
    added: dict[Any, xr.DataArray] = {}
    for name in dict.fromkeys(name for result in kept for name in result.data_vars if name not in system):
        arrays = [result[name] for result in kept if name in result]
        if "hour" in arrays[0].dims:
            added[name] = xr.concat(arrays, "hour", join="outer", fill_value=0).reindex(
                hour=whole.hour, fill_value=0
            )
        elif name in ("opening_level", "splits_network", "bid_is_chord", "is_loaded"):
            added[name] = arrays[0]
    added |= left.over(whole, added["hourly_parts"])
    parts = added["hourly_parts"].sum("hour")
    numbers = np.arange(1, len(kept) + 1)

    def by_window(name: str) -> xr.DataArray:
        values = xr.DataArray([float(result[name]) for result in kept], {"window": numbers})
        return labelled(values, kept[0][name].units, f"{kept[0][name].long_name}, in each window")

    scalars = {"objective": parts.sum(), "bound": nan, "gap": nan, "seconds": clock.elapsed, "reason": reason}
    for name, value in {**scalars, "status": PARTIAL if reason else "feasible", "parts": parts}.items():
        added[name] = xr.DataArray(value).astype(kept[0][name].dtype).assign_attrs(kept[0][name].attrs)
    joined = whole.assign({**added, "window_gap": by_window("gap"), "window_seconds": by_window("seconds")})
    return joined.assign_attrs(kept[0].attrs)
