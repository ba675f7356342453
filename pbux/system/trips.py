"""Outages that only some scenarios have. No one commitment can foresee them, so they are trips."""

import xarray as xr

from pbux.system.dataset import complete_with_others, over_scenarios
from pbux.system.idling import needs_no_commitment
from pbux.system.unit_limits import UnitLimits


def differs(values: xr.DataArray) -> xr.DataArray:
    """Whether the scenarios disagree."""
    return over_scenarios(values, "max") != over_scenarios(values, "min")


def has_trips_by_scenario(system: xr.Dataset) -> bool:
    return "tripped" in system and "scenario" in system.tripped.dims


def with_trips(system: xr.Dataset) -> xr.Dataset:
    """With `tripped` by scenario, if a unit that needs a commitment is out in some and not in others.

    Scenarios that begin in different states have had such a trip before the horizon.
    """
    limits = UnitLimits(system)
    tripped, is_apart = (
        limits.tripped,
        differs(system.initial_hours) | differs(limits.tripped.broadcast_like(system.hour)).any("hour"),
    )
    if (in_some := differs(limits.available)).any():
        idles = over_scenarios(needs_no_commitment(system, limits), "all") & ~is_apart
        tripped = tripped | (in_some & ~limits.available & ~idles)
    if is_apart.any() or differs(tripped).any():
        return complete_with_others(system.assign(tripped=tripped.broadcast_like(system.scenario)))
    if has_trips_by_scenario(system):
        return system.assign(tripped=system.tripped.isel(scenario=0, drop=True))
    return system


def after_own_trip(system: xr.Dataset) -> xr.DataArray:
    """By scenario, unit and hour: from the first trip that some other scenario does not have."""
    own = system.tripped & differs(system.tripped) & (system.hour == system.hour)
    return (own.cumsum("hour") > 0) | differs(system.initial_hours)
