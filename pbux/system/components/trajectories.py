"""The checks of start-up and shut-down trajectories, and their state between windows."""

import xarray as xr

from pbux.system.components.component import Component, Variables
from pbux.system.faults import Fault, Faults, where
from pbux.system.fields import FIELDS, ROUNDING
from pbux.system.trajectories import Phase


def steps_of_list(system: xr.Dataset, hours: str, *others: str) -> Faults:
    """For a list in which each power holds until its hours. Rows that differ in `others` are apart."""
    table, dim = FIELDS[hours].table, FIELDS[hours].dims[-1]
    names = [name for name, field in FIELDS.items() if field.table == table]
    if not set(names) <= set(system):
        yield Fault(table, "", f"{', '.join(names)} go together")
        return
    filled = {name: system[name].notnull() & (system[name] != "") for name in names}
    for name in names:
        yield from where(~filled[name] & (sum(filled.values()) > 0), name, "the cell is blank")
    yield from where(system[hours] == 0, hours, "it is the time until which the power holds, so above 0")
    is_same = xr.DataArray(True)
    for name in (hours, *others):
        is_same = is_same & (system[name] == system[name].rename({dim: "other"}))
    yield from where(is_same.sum("other") > 1, hours, "{} stands twice", system[hours])


def _trajectories(system: xr.Dataset) -> Faults:
    if faults := list(steps_of_list(system, "trajectory_hours", *{"trajectory_phase"} & set(system))):
        yield from faults
        return
    start, stop = (Phase(system, name, 1.0).length for name in ("start", "stop"))
    cause = "{} h is shorter than the unit's trajectories, of {} h for a stop and {} h for a start"
    yield from where(
        start + stop > system.min_down + ROUNDING, "min_down", cause, system.min_down, stop, start
    )
    most, power = system.p_max.max({"hour"} & set(system.p_max.dims)), system.trajectory_power
    yield from where((power > most) & (most != 0), "trajectory_power", "{} is above p_max, {}", power, most)


def under_way_at_first(system: xr.Dataset) -> Faults:
    if "initial_trajectory" not in system:
        return
    hours, name = system.initial_trajectory, "initial_trajectory"
    yield from where((abs(hours) > 0) & (system.initial_hours > 0), name, "{} for a unit that is on", hours)
    cause = "a stop's trajectory begins with the stop, so this is 0 or initial_hours, {}"
    is_apart = (hours < 0) & (abs(hours - system.initial_hours) > ROUNDING) & (system.initial_hours < 0)
    yield from where(is_apart, name, cause, system.initial_hours)
    is_listed = {"trajectory_hours", "trajectory_phase", "trajectory_power"} <= set(system)
    length = Phase(system, "start", 1.0).length if is_listed else xr.DataArray(0.0)
    yield from where(
        hours > length + ROUNDING, name, "{} h is more than its start takes, {} h", hours, length
    )


def _state_after(result: xr.Dataset) -> Variables:
    return {"initial_trajectory": result.under_way.isel(hour=-1, drop=True)}


TRAJECTORIES = Component(
    table="trajectories",
    checks=(_trajectories,),
    state=("under_way",),
    initial_conditions=_state_after,
    can_end=lambda result: not (result.under_way.isel(hour=-1) > 0).any(),
)
