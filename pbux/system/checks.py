"""One named check per mistake. Each takes a complete system and yields its faults."""

import numpy as np
import xarray as xr

from pbux.system.faults import Fault, Faults, where
from pbux.system.fields import FIELDS, HEAT_OF, KEYS, LISTS, ROUNDING
from pbux.system.grid_checks import GRID_CHECKS
from pbux.system.plant_checks import PLANT_CHECKS
from pbux.system.spacing import spacing

_TABLE_OF = {keys[0]: table for table, keys in reversed(KEYS.items())}


def find_faults(system: xr.Dataset) -> list[Fault]:
    if faults := list(_names(system)):
        return faults
    checks = (_values, probabilities, _hours, _demand, _output, _initial_state, _curves, _tiers, _contracts)
    return [fault for check in (*checks, *GRID_CHECKS, *PLANT_CHECKS) for fault in check(system)]


def _names(system: xr.Dataset) -> Faults:
    for dim in _TABLE_OF.keys() & system.indexes.keys():
        index = system.indexes[dim]
        for name in index[index.duplicated()].unique():
            yield Fault(_TABLE_OF[dim], dim, f"{name} is a duplicate", ((dim, name),))


def _values(system: xr.Dataset) -> Faults:
    for name, field in FIELDS.items():
        if name in system and field.choices:
            unknown = ~system[name].isin(field.choices)
            yield from where(unknown, name, f"{{}} is none of {', '.join(field.choices)}", system[name])
        if name not in system or field.kind != "number":
            continue
        array = system[name]
        blank = np.isnan(array.values) & (field.default is not None or field.table in LISTS)
        usable = np.isfinite(array.values) & (array.values >= field.low) & (array.values <= field.high)
        if (usable | blank | (array.values == field.default)).all():
            continue
        endless = ~np.isfinite(array) & ~blank & (array != field.default)
        yield from where(endless, name, "{} is not a finite number", array)
        too_low = "{} is negative" if field.low == 0 else f"{{}} is below {field.low:g}"
        yield from where(array < field.low, name, too_low, array)
        yield from where(array > field.high, name, f"{{}} is above {field.high:g}", array)


def probabilities(system: xr.Dataset) -> Faults:
    """It is no fatal fault in a batch, which may be a selection of scenarios."""
    if "probability" in system:
        total = float(system.probability.broadcast_like(system.scenario).sum())
        if abs(total - 1) > 1e-4:
            yield Fault("scenarios", "probability", f"the probabilities sum to {total:g}, not 1", fatal=False)


def _hours(system: xr.Dataset) -> Faults:
    hours = system.hour.values
    for at in np.flatnonzero(np.diff(hours) != 1):
        cause = f"hour {hours[at + 1]} follows hour {hours[at]}; the hours must count up by 1 without a gap"
        yield Fault("hours", "hour", cause, (("hour", hours[at + 1]),))
    duration, first = system.duration, system.duration.isel(hour=0, drop=True)
    yield from where(duration == 0, "duration", "a step cannot last 0 hours")
    yield from where(duration != first, "duration", "{} differs from the first step's {}", duration, first)
    if "time" in system and (apart := spacing(system.time)) and abs(apart - first.max()) > 1 / 120:
        cause = f"a step counts as {float(first.max()):g} h, but the times are {apart:g} h apart"
        yield Fault("hours", "duration", cause, fatal=False)
    if "elasticity" in system and not np.array_equal(system.price_hour, hours):
        yield Fault("elasticity", "", f"it needs a row and a column for each of the {len(hours)} hours")


def _demand(system: xr.Dataset) -> Faults:
    if "node_demand" in system:
        total = system.node_demand.sum("node")
        apart = abs(total - system.demand) > ROUNDING * (1 + abs(total))
        cause = "{} is not the sum of node_demand, {}; change both, or drop `demand`"
        yield from where(apart, "demand", cause, system.demand, total)
    elif "demand" in system:
        total = system.load_share.sum("node")
        yield from where(total <= 0, "load_share", "the shares sum to {}, so demand has no place", total)
    elif "energy_price" not in system:
        yield Fault("hours", "demand", "this column is missing")


def _output(system: xr.Dataset) -> Faults:
    p_min, p_max = system.p_min, system.p_max
    yield from where((p_min > p_max) & (p_max != 0), "p_min", "{} is above p_max, {}", p_min, p_max)
    cause = "{} is negative, which only a unit with must_run may be"
    yield from where((p_min < 0) & ~system.must_run, "p_min", cause, p_min)
    lowest = p_min.where(p_max != 0)
    lowest = lowest.min("hour") if "hour" in lowest.dims else lowest
    start, stop, off = system.startup_limit, system.shutdown_limit, system.initial_hours < 0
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


def _contracts(system: xr.Dataset) -> Faults:
    if "contract_price" not in system:
        return
    low, high = system.contract_min, system.contract_max
    yield from where(low > high, "contract_min", "{} is above max, {}; a fixed volume needs both", low, high)
    has_volume = (low != 0) | (high != 0)
    yield from where(
        has_volume & system.contract_price.isnull(), "contract_price", "the contract has no price"
    )
    idle = ~has_volume.any(set(has_volume.dims) - {"contract"})
    yield from where(idle, "contract_max", "without min or max, the contract has no volume", fatal=False)
