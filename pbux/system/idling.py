"""Units such as wind, which lose nothing by being on at no output."""

from typing import Any

import numpy as np
import xarray as xr

from pbux.system.fields import HEAT_OF
from pbux.system.modes import is_mode
from pbux.system.trajectories import has_trajectory
from pbux.system.unit_limits import UnitLimits

MINIMUM_TIMES = ("min_up", "min_down")


def idles_for_free(system: xr.Dataset) -> xr.DataArray:
    """By unit: no least output, no cost of being on or of switching, and no limit that a start would lift."""
    unit = UnitLimits(system)
    furthest = np.maximum(abs(system.p_max), -system.p_min)  # from no output
    before = abs(system.initial_power) + unit.initial_swing
    top = np.fmax(furthest.broadcast_like(system.hour).max("hour"), before)
    limits = (system.startup_limit, system.shutdown_limit, unit.ramp_up, unit.ramp_down)
    free = (
        ((system.p_min <= 0) | (system.p_max == 0) | system.must_run).broadcast_like(system.hour).all("hour")
    )
    for limit in limits:
        free = free & (limit >= top)
    charges = {"cost_no_load", "startup_cost", "cold_startup_cost", "shutdown_cost", "tier_cost"}
    for name in {*charges, *map(HEAT_OF.get, charges), "quick_start_max"} & set(system):
        free = free & (system[name].fillna(0) == 0).all({"hour", "tier"} & set(system[name].dims))
    for name in {"curve_power", "curve_cost", "curve_heat"} & set(system):
        free = free & (system[name].isel(point=0, drop=True).fillna(0) == 0)
    return free & ~is_mode(system) & ~has_trajectory(system)


def needs_no_commitment(system: xr.Dataset, limits: UnitLimits) -> xr.DataArray:
    """By unit: it idles for free, and no minimum time holds it through an outage."""
    is_quick = (limits.min_up == 1) & (limits.min_down == 1)
    return idles_for_free(system) & (is_quick | limits.available.all("hour"))


def free_to_switch(system: xr.Dataset, blank: dict[str, Any]) -> xr.Dataset:
    """Where their minimum times are `blank`, such units get one step. The default hour would commit them."""
    step = float(system.duration.values.min())
    if not 0 < step < 1 or not any(np.any(where) for where in blank.values()):
        return system
    free = idles_for_free(system)
    always = free.all(set(free.dims) - {"unit"}).variable
    return system.assign(
        {
            name: system[name].where(~(always & blank[name]) | (system[name] < step), step)
            for name in MINIMUM_TIMES
        }
    )
