"""Where a schedule's starts and stops put their trajectories."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pbux.audit.findings import Audit, mean_of_list
from pbux.audit.modes import of_plant

_SLIGHTLY = 1e-9  # hours


@dataclass(frozen=True)
class Trajectories:
    """By unit and hour."""

    power: xr.DataArray | float = 0.0
    share: xr.DataArray | float = 0.0  # of the step
    is_warming: xr.DataArray | bool = False  # too soon after an outage, or a start's beginning, to be on
    is_broken: xr.DataArray | None = None  # a start has no room for its trajectory, or does not follow it
    under_way: xr.DataArray | None = None


def _latest(times: xr.DataArray) -> xr.DataArray:
    times = times.transpose(..., "hour")
    return times.copy(data=np.maximum.accumulate(times.values, axis=-1))


def trajectories(audit: Audit, starts: xr.DataArray, stops: xr.DataArray, out: xr.DataArray) -> Trajectories:
    result, step = audit.result, audit.step
    if "leg" not in result.dims:
        return Trajectories()
    rising, falling = (
        result.trajectory_hours.where(result.trajectory_phase == it) for it in ("start", "stop")
    )
    to_rise, to_fall = rising.max("leg").fillna(0), falling.max("leg").fillna(0)
    now, before = (result.hour - int(result.hour[0])) * step, result.initial_hours
    back_at = _latest((now + step).where(out, -np.inf))  # when the last outage ended

    was_last_on = (before < 0) & (before == of_plant(result, before, "max"))
    initial = result.get("initial_trajectory", np.nan * before).fillna(before.where(was_last_on, 0))
    due = (step * np.ceil((to_rise - initial) / step - _SLIGHTLY)).where((initial > 0) & np.isinf(back_at))
    is_due, is_awaited = abs(now - due) < _SLIGHTLY, now < due - _SLIGHTLY
    backwards = {"hour": slice(None, None, -1)}
    start_at = -_latest(-now.where(starts, np.inf).shift(hour=-1, fill_value=np.inf).isel(backwards)).isel(
        backwards
    )
    since_start = now + to_rise - due.where(is_awaited, start_at)
    stop_at = _latest(now.where(stops, initial.where(initial < 0, -np.inf)))
    since_stop = (now - stop_at).where((back_at < stop_at + _SLIGHTLY), np.inf)

    share = ((since_start + step).clip(0, step) + (to_fall - since_stop).clip(0, step)) / step
    most = result.p_max.clip(min=0).where(~out, 0)
    power = sum(
        np.minimum(mean_of_list(hours, result.trajectory_power, "leg", since, step), most)
        for hours, since in ((rising, since_start), (falling, since_stop))
    )
    is_early = now - to_rise < back_at - _SLIGHTLY
    has_no_room = starts & ~is_due & (is_early | (now < to_rise - _SLIGHTLY))
    under_way = (since_start + step).clip(min=0) - (since_stop + step).where(
        since_stop + step < to_fall - _SLIGHTLY, 0
    )
    is_broken = has_no_room | (is_due & ~starts) | (is_awaited & (result.on > 0.5))
    return Trajectories(power, share, is_early | is_awaited, is_broken, under_way)
