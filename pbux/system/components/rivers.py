"""Stores in cascade: their checks, and the water that is under way from one window to the next."""

import numpy as np
import xarray as xr

from pbux.system.components.component import Component, Variables
from pbux.system.components.trajectories import steps_of_list
from pbux.system.faults import Faults, where
from pbux.system.fields import FIELDS
from pbux.system.rivers import arrived, from_before, gain, has_rivers, mouths, next_down, steps_under_way


def _rivers(system: xr.Dataset) -> Faults:
    below = system.get("downstream", system.storage.where(False, ""))
    is_unknown = (below != "") & ~below.isin(system.storage.values)
    yield from where(is_unknown, "downstream", "{} is not in the table storage", below)
    goes_on = system.storage.copy(data=next_down(system)[mouths(system)] >= 0)
    yield from where(goes_on, "downstream", "through {}, the river runs in a circle", below)
    for name in {"downstream_delay", "downstream_gain"} & set(system):
        is_given = (below == "") & ~system[name].isin([FIELDS[name].default, 0])
        yield from where(is_given, name, "not used, since the store has no downstream", fatal=False)
    if "arrival" in system.dims:
        yield from steps_of_list(system, "arrival_hours")


def _under_way_after(result: xr.Dataset) -> Variables:
    """By step of the next horizon: what was released in this one, or earlier still, and arrives then."""
    step, count = float(result.duration.values.min()), result.sizes["hour"]
    listed = float(result.arrival_hours.fillna(0).max()) / step - count if "arrival" in result.dims else 0
    if not (steps := max(steps_under_way(result), int(np.ceil(listed - 1e-9)), "arrival" in result.dims)):
        return {}
    later = xr.DataArray(np.arange(steps), dims="later")
    power = (from_before(result, count + later + 1) - from_before(result, count + later)) / step
    if has_rivers(result):
        lag = later + int(result.hour[-1]) + 1 - result.hour
        released = (result.discharge / result.discharge_efficiency + result.spill).clip(min=0)
        leaves = (released * (arrived(result, lag) - arrived(result, lag - 1))).sum("hour")
        power = power + (gain(result) * leaves.rename(storage="upper")).sum("upper")
    hours = step * (later + 1) + xr.zeros_like(result.storage, float)
    return {"arrival_hours": hours.rename(later="arrival"), "arrival_power": power.rename(later="arrival")}


RIVERS = Component(table="storage", checks=(_rivers,), initial_conditions=_under_way_after)
