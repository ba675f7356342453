"""Outages that only some scenarios have. No one commitment can foresee them, so they are trips."""

import numpy as np
import xarray as xr

from pbux.system.dataset import complete_with_others, over_scenarios
from pbux.system.idling import needs_no_commitment
from pbux.system.modes import is_mode, over_modes
from pbux.system.trajectories import has_trajectory
from pbux.system.unit_limits import UnitLimits


def differs(values: xr.DataArray) -> xr.DataArray:
    """Whether the scenarios disagree."""
    return over_scenarios(values, "max") != over_scenarios(values, "min")


def _begin_apart(system: xr.Dataset) -> xr.DataArray:
    apart = differs(system.initial_hours)
    return apart | differs(system.initial_trajectory.fillna(0)) if "initial_trajectory" in system else apart


def has_trips_by_scenario(system: xr.Dataset) -> bool:
    return "tripped" in system and "scenario" in system.tripped.dims


def with_trips(system: xr.Dataset) -> xr.Dataset:
    """With `tripped` by scenario, if a unit that needs a commitment is out in some and not in others.

    Scenarios that begin in different states have had such a trip before the horizon.
    """
    limits = UnitLimits(system)
    tripped, is_apart = (
        limits.tripped,
        _begin_apart(system) | differs(limits.tripped.broadcast_like(system.hour)).any("hour"),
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
    """By scenario, unit and hour: from the first trip in its plant that some other scenario does not have."""
    own = system.tripped & differs(system.tripped) & (system.hour == system.hour)
    return over_modes(system, (own.cumsum("hour") > 0) | _begin_apart(system), np.logical_or)


def commits_anew(system: xr.Dataset) -> xr.DataArray:
    """By unit. After a trip, a plant or a unit with a trajectory may have no way straight back into its plan.

    It then chooses its own way, and is on only while the plan has it on in some mode.
    """
    return is_mode(system) | has_trajectory(system)
