"""A seller's units once more, as figures for the dynamic programme that schedules a price taker.

The programme stands aside for a unit with a field or a row that is not named here. Whoever changes one of
those has to change the programme too.
"""

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.running_cost import curve_segments
from pbux.modelling.formulation import Formulation
from pbux.solvers.program import NOBODY
from pbux.solvers.single_unit.fleet import Fleet
from pbux.system.fields import FIELDS, HEAT_OF

_BY_HOUR = (
    "on",
    "start",
    "stop",
    "first_start",
    "power",
    "spin",
    "nonspin",
    "nonspin_online",
    "quadratic_cost",
)


# The programme keeps these limits, or they reach it as costs and bounds of the columns.
_COVERED_FIELDS = {
    *("p_min", "p_max", "must_run", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "min_up"),
    *("min_down", "initial_hours", "initial_power", "spin_max", "quick_start_max", "shutdown_cost"),
    *("cold_start_hours", "curve_power", "hours_off", "unit_fuel", *HEAT_OF, *HEAT_OF.values()),
}
_COVERED_ROWS = {
    *("switching", "min_up", "min_down", "min_output", "capacity", "ramp_up", "ramp_down", "startup_limit"),
    *("shutdown_limit", "ramp_to_stop", "spin_max", "quick_start_max", "nonspin_split", "segments_sum"),
    *("segment_width", "segment_before_stop", "start_has_one_stop", "stop_has_one_start", "one_first_start"),
    *("one_start_per_cycle", "one_stop_per_cycle", "on_after_start", "offline_after_stop"),
    *("latest_stop", "no_colder_start"),
}
# These play no part in a seller's rows, or in none without reserve_within_ramp.
_IDLE_FIELDS = {"unit_node", "technology", "in_group", "reserve_cost", "initial_spin"}


def _is_covered(form: Formulation) -> xr.DataArray:
    """By unit. A reserve that is called in part makes the cost of a step depend on two decisions."""
    system, rows = form.system, form.model.constraints
    others = [rows[name].labels >= 0 for name in set(rows) - _COVERED_ROWS]
    for name in FIELDS.keys() & system.keys() - _COVERED_FIELDS - _IDLE_FIELDS:
        others.append(system[name].notnull() & (system[name] != FIELDS[name].default))
    covered = xr.full_like(system.unit, form.reserve_called in (0, 1), bool)
    for other in (each for each in others if "unit" in each.dims):
        units = other.any(set(other.dims) - {"unit"})
        covered = covered & ~system.unit.isin(units.unit[units])
    return covered


def as_figures(form: Formulation) -> Fleet:
    system, variables = form.system, form.model.variables
    sizes = {"scenario": system.sizes.get("scenario", 1), "unit": system.sizes["unit"]}
    hours = {"hour": system.sizes["hour"]}

    def spread(values: xr.DataArray, **further: int) -> ndarray:
        return values.variable.set_dims(sizes | further).values

    def labels(name: str, *dims: str) -> ndarray:
        if name not in variables:
            return np.broadcast_to(NOBODY, (*sizes.values(), *hours.values(), *[0] * len(dims)))
        own = variables[name].labels
        return spread(own, **hours, **{dim: own.sizes[dim] for dim in dims})

    columns = {name: labels(name) for name in _BY_HOUR}
    columns |= {"restart": labels("restart", "lag"), "segment_power": labels("segment_power", "segment")}
    by_unit = {
        name: system[name] for name in ("startup_limit", "shutdown_limit", "spin_max", "initial_power")
    }
    by_unit |= {
        name: getattr(form.limits, name) for name in ("ramp_up", "ramp_down", "min_up", "min_down", "was_on")
    }
    by_unit |= {"is_covered": _is_covered(form), "reserve_called": xr.DataArray(form.reserve_called)}
    by_hour = {
        "low": form.limits.low,
        "high": form.limits.high,
        "quick_start_max": form.limits.offline_reserve,
    }
    limits = {name: spread(values).astype(float) for name, values in by_unit.items()}
    limits |= {name: spread(values.astype(float), **hours) for name, values in by_hour.items()}
    is_filled = columns["segment_power"][:, :, 0] != NOBODY
    limits |= {"curve_start": np.zeros(is_filled.shape[:2]), "curve_widths": np.zeros(is_filled.shape)}
    if is_filled.size:
        starts, _, widths, _ = curve_segments(system)
        limits["curve_start"] = spread(starts.isel(segment=0, drop=True))
        limits["curve_widths"] = spread(widths, segment=is_filled.shape[2]) * is_filled
    return Fleet(columns, limits, columns["power"].size)
