"""Generating units: the checks of their data, and the state in which a schedule leaves them."""

import numpy as np
import xarray as xr

from pbux.system.components.component import Component, Variables
from pbux.system.components.modes import modes
from pbux.system.components.trajectories import under_way_at_first
from pbux.system.faults import Fault, Faults, where
from pbux.system.fields import FIELDS, HEAT_OF, ROUNDING
from pbux.system.modes import first_modes, has_transitions


def _output(system: xr.Dataset) -> Faults:
    p_min, p_max = system.p_min, system.p_max
    yield from where((p_min > p_max) & (p_max != 0), "p_min", "{} is above p_max, {}", p_min, p_max)
    cause = "{} is negative, which only a unit with must_run may be"
    yield from where((p_min < 0) & ~system.must_run, "p_min", cause, p_min)
    lowest = p_min.where(p_max != 0)
    lowest = lowest.min("hour") if "hour" in lowest.dims else lowest
    start, stop, off = system.startup_limit, system.shutdown_limit, system.initial_hours < 0
    start, stop = (limit.where(~has_transitions(system)) for limit in (start, stop))  # it may change its mode
    cause = "{} is below p_min, {}, so the unit "
    yield from where((start < lowest) & off, "startup_limit", cause + "could never run", start, lowest)
    yield from where(
        (start < lowest) & ~off, "startup_limit", cause + "cannot start again", start, lowest, fatal=False
    )
    yield from where(stop < lowest, "shutdown_limit", cause + "cannot stop", stop, lowest, fatal=False)


def _initial_state(system: xr.Dataset) -> Faults:
    hours, power = system.initial_hours, system.initial_power
    yield from where(hours == 0, "initial_hours", "0 is neither on (+) nor off (-)")
    yield from where((hours < 0) & (abs(power) > 0), "initial_power", "{} for a unit that is off", power)
    # Hourly limits say nothing about the hour before the first.
    if "hour" not in system.p_max.dims and "hour" not in system.p_min.dims:
        p_min, p_max = system.p_min, system.p_max
        outside = (hours > 0) & (p_max != 0) & ((power < p_min - ROUNDING) | (power > p_max + ROUNDING))
        cause = "{} is outside the limits p_min {} and p_max {}"
        yield from where(outside, "initial_power", cause, power, p_min, p_max)


def _paired(system: xr.Dataset, key: str, cost: str) -> Faults:
    """A list of points rises in its key, has its blanks at the end, and has costs, heat or both."""
    dim = FIELDS[key].dims[1]
    if key not in system or cost not in system:
        yield Fault(FIELDS[key].table, "", f"{key} and {cost} go together")
        return
    given, before = system[key].notnull(), system[key].shift({dim: 1}, fill_value=-np.inf)
    filled = {name: system[name].notnull() for name in (cost, HEAT_OF[cost]) if name in system}
    for name, there in filled.items():
        yield from where(there & ~given, name, f"it needs both {key} and {name}")
        yield from where(given & ~there & there.any(dim), name, "the cell is blank, unlike the unit's others")
    neither = given & (sum(there.any(dim) for there in filled.values()) == 0)
    yield from where(neither, cost, "the cell is blank, and there is no heat in its place")
    yield from where(given & ~(system[key] > before), key, "{} does not follow a lower value", system[key])


def _curves(system: xr.Dataset) -> Faults:
    if "point" not in system.dims:
        return
    yield from _paired(system, "curve_power", "curve_cost")
    if "curve_power" not in system:
        return
    first, last = system.curve_power.min("point"), system.curve_power.max("point")
    p_min, p_max = system.p_min, system.p_max
    available = (p_max != 0) | (p_min < 0)
    for name, beyond, end in (("p_min", first - p_min, first), ("p_max", p_max - last, last)):
        cause = "{} lies beyond the unit's points in cost_curves, which end at {}"
        yield from where(available & (beyond > ROUNDING), name, cause, system[name], end)
    coefficients = ("cost_no_load", "cost_linear", "cost_quadratic")
    yield from _replaced(system, "curve_cost", coefficients, "not used, since the unit has a cost curve")


def _tiers(system: xr.Dataset) -> Faults:
    if "tier" not in system.dims:
        return
    yield from _paired(system, "hours_off", "tier_cost")
    cause = "not used, since the unit has rows in startup_costs"
    yield from _replaced(system, "tier_cost", ("startup_cost", "cold_startup_cost"), cause)


def _replaced(system: xr.Dataset, listed: str, names: tuple[str, ...], cause: str) -> Faults:
    """A list of costs replaces a unit's single costs, and a list of heat its single figures of heat."""
    for name, by in (pair for cost in names for pair in ((cost, listed), (HEAT_OF[cost], HEAT_OF[listed]))):
        if name in system and by in system:
            unused = system[by].notnull().any(FIELDS[by].dims[1]) & (system[name].fillna(0) != 0)
            yield from where(unused, name, cause, fatal=False)


def _state_after(result: xr.Dataset) -> Variables:
    last = result.isel(hour=-1, drop=True)
    on = last.on > 0.5
    unchanged = (result.on == last.on).isel(hour=slice(None, None, -1)).cumprod("hour").sum("hour")
    since_before = (unchanged == result.sizes["hour"]) & ((result.initial_hours > 0) == on)
    hours = unchanged * last.duration + abs(result.initial_hours).where(since_before, 0)
    spinning = last.spin.clip(min=0)
    if "reserve_held" in last:
        is_spinning = (last.product_direction == "up") & ~last.product_offline
        spinning = spinning + (last.reserve_held.clip(min=0) * is_spinning).sum("product")
    return {
        "initial_hours": hours.where(on, -hours),
        "initial_power": last.power * on,
        "initial_spin": spinning * on,
        **({"initial_swing": 0 * result.initial_swing} if "initial_swing" in result else {}),
    }


UNITS = Component(
    table="units",
    checks=(_output, _initial_state, _curves, _tiers, modes, under_way_at_first),
    nodes=("unit_node",),
    decisions=("on", "power", "spin"),
    costs=("running_cost", "startup_cost", "shutdown_cost", "reserve_cost", "reserve_shortfall_cost"),
    head=first_modes,
    output={"power": 1},
    noun="unit",
    running_cost=lambda result: result.unit_cost,
    initial_conditions=_state_after,
)
