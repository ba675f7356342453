"""A system on the steps of its downloads. Its own hourly data go by date, or else by the time of day."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, first_few, warn
from pbux.formats.downloads.clock_changes import DAY, HOUR
from pbux.formats.downloads.days import Span, Spans, with_passes
from pbux.formats.downloads.reading import Download
from pbux.formats.tables import times
from pbux.system.budgets import on_other_steps
from pbux.system.dataset import check_size
from pbux.system.fields import FIELDS
from pbux.system.idling import MINIMUM_TIMES, free_to_switch
from pbux.system.own_data import own_variables


def combined(
    system: xr.Dataset,
    own_step: pd.Timedelta,
    files: dict[str, Download],
    spans: dict[str, Spans],
    batch: list[str],
    scale_load: bool,
    delivery: Span | None = None,
) -> xr.Dataset:
    """With a day of `delivery`, that has the times, and the days of the batch are its scenarios."""
    names = _common_days([spans[name] for name in batch]) if batch else [""]
    # The file that knows its days best sets the hours.
    lead = max(files, key=lambda name: (name in batch, files[name].dated))
    samples = {name: next(iter(spans[name].values())) for name in files}
    step = min(own_step, *(span.step for span in samples.values()))
    timeline = _refined(delivery or spans[lead][names[0]], step)
    check_size({**system.sizes, "hour": len(timeline.values), "scenario": len(names)})
    new = {}
    for name, file in files.items():
        at = _positions(samples[name], timeline, file.source)
        new[name] = np.array(
            [spans[name][day if name in batch else ""].values.to_numpy()[at] for day in names]
        )
    if scale_load:
        new["demand"] = new["demand"] * _scale(system, new["demand"])
    if files[lead].timed and delivery is None:
        new["time"] = np.array([times.labels(_refined(spans[lead][day], step).values.index) for day in names])
    coords = {"scenario": names, "hour": np.arange(1, len(timeline.values) + 1)}
    arrays = {name: xr.DataArray(values, coords, list(coords)) for name, values in new.items()}
    arrays = {name: array if batch else array.isel(scenario=0, drop=True) for name, array in arrays.items()}
    if delivery is not None:
        arrays["time"] = xr.DataArray(np.array(times.labels(timeline.values.index)), {"hour": coords["hour"]})
    return _replaced(system, own_step, timeline, arrays)


def _common_days(batches: list[Spans]) -> list[str]:
    names = [name for name in batches[0] if name in batches[-1]]
    if not names:
        raise InputError("the prices and the load have no day in common; set load_day to use one day's load")
    if apart := sorted(batches[0].keys() ^ batches[-1].keys()):
        warn(f"{len(apart)} days have either prices or load and are left out, the first being {apart[0]}")
    return names


def _scale(system: xr.Dataset, load: np.ndarray) -> float:
    if "demand" not in system or system.demand.max() <= 0 or load.max() <= 0:
        raise InputError("scale_load needs a peak above 0, both in the load and in the system's demand")
    return float(system.demand.max()) / load.max()


def _refined(span: Span, step: pd.Timedelta) -> Span:
    if span.step % step:
        raise InputError(f"steps of {span.step / HOUR:g} h cannot be cut into steps of {step / HOUR:g} h")
    parts = span.step // step
    values = span.values.repeat(parts)
    within = np.tile(np.arange(parts), len(span.values)) * step
    return replace(span, values=values.set_axis(values.index + within), step=step)


def _positions(span: Span, timeline: Span, what: str) -> np.ndarray:
    """For each step of the timeline, the step of `span` that holds then."""
    count, clocks = len(timeline.values), pd.DatetimeIndex(timeline.values.index)
    new = f"{timeline.length / HOUR:g} hours in {count} steps"
    old = f"{span.length / HOUR:g} hours in {len(span.values)} steps"
    if span.step % timeline.step or not (
        span.length == timeline.length or (span.length == DAY and timeline.whole_days)
    ):
        raise InputError(f"{what}: {old} do not fit the series' {new}; give it for as many hours, or one day")
    if new != old:
        warn(f"{what}: {old} become {new}, each with the value of its time of day")
    if span.length == timeline.length:
        return np.arange(count) // (span.step // timeline.step)
    return ((clocks - clocks.normalize()) // span.step).to_numpy()


def _replaced(
    system: xr.Dataset, step: pd.Timedelta, timeline: Span, new: dict[str, xr.DataArray]
) -> xr.Dataset:
    """The system on the timeline's hours, with the new series in place of its own."""
    count = len(timeline.values)
    own = Span(pd.Series(np.zeros(system.sizes["hour"])), step)
    same_hours = (own.step, own.length) == (timeline.step, timeline.length)
    system = on_other_steps(system, count, timeline.step / HOUR)
    if "demand" in new and "node_demand" in system:
        if (system.demand == 0).any():
            raise InputError("the system's demand is 0 in an hour, so the nodes have no shares of the load")
        system = system.assign(node_demand=system.node_demand / system.demand)
    by_date = _placed_by_date(system.drop_vars(new.keys() - {"time"}, errors="ignore"), step, new.get("time"))
    system = system.drop_vars([*new, *by_date, *([] if same_hours else ["time"])], errors="ignore")
    if "elasticity" in system and not same_hours:
        warn("the table elasticity is left out, since it was made for other hours than the series has")
        system = system.drop_dims("price_hour")
    varying = [str(name) for name, array in system.data_vars.items() if _varies(array)]
    at = _positions(own, timeline, f"the system's {', '.join(varying)}") if varying else np.zeros(count, int)
    hours = np.arange(1, count + 1)
    system = system.isel(hour=at).assign_coords(
        {dim: hours for dim in ("hour", "price_hour") if dim in system.dims}
    )
    system = system.assign(new).assign(by_date).assign(duration=timeline.step / HOUR)
    if timeline.step < step:  # a minimum time of one step held nothing, and must not begin to
        system = free_to_switch(
            system, {name: system[name].variable <= step / HOUR for name in MINIMUM_TIMES}
        )
    if "demand" in new and "node_demand" in system:
        system["node_demand"] = system.node_demand * system.demand
    return system


def _varies(array: xr.DataArray) -> bool:
    return "hour" in array.dims and bool((array != array.isel(hour=0, drop=True)).any())


def _has_dates(time: xr.DataArray | None) -> bool:
    return time is not None and all(map(times.has_date, time.values.flat))


def _placed_by_date(
    system: xr.Dataset, step: pd.Timedelta, time: xr.DataArray | None
) -> dict[str, xr.Variable]:
    """The system's hourly data at the new times, if both have dates."""
    hourly = [
        name
        for name, field in FIELDS.items()
        if name in system and name not in ("time", "elasticity") and "hour" in system[name].dims
        if field.hourly or _varies(system[name])  # an outage may last all day
    ]
    users = [name for name in own_variables(system) if _varies(system[name])]
    if not (
        (hourly or users)
        and time is not None
        and _has_dates(time)
        and _has_dates(system.get("time"))
        and system.time.ndim == 1
    ):
        return {}
    own = pd.DatetimeIndex(times.parse(system.time.to_series(), "hours").clock)
    wanted = [pd.DatetimeIndex(labels) for labels in np.atleast_2d(time.values)]
    if (
        time.shape == own.shape
        and wanted[0][0].date() == own[0].date()
        and (wanted[0][1:2] - wanted[0][0] == step).all()
    ):
        return {}  # the same steps, whether the system's times begin or end them
    at = np.array([_holding(own, step, clocks) for clocks in wanted]).reshape(time.shape)
    if hourly and (at < 0).any():
        held = " to ".join(own[[0, -1]].strftime("%Y-%m-%d").unique())
        raise InputError(
            f"the system has {first_few(hourly)} for {held}, but not for {time.values[at < 0][0]}; set "
            "system_day to take another day's. If they are from rows with a date, give with_series the path"
        )
    steps = xr.Variable(time.dims, at)
    placed = {name: system[name].variable.isel(hour=steps) for name in (*hourly, *users)}
    # On other days the user's own data are blank, which is an error only if a rule reads them.
    return placed | {name: placed[name].where(steps >= 0) for name in users}


def _holding(own: pd.DatetimeIndex, step: pd.Timedelta, clocks: pd.DatetimeIndex) -> np.ndarray:
    """The position of the step in which each time lies, or -1. A repeated hour may be there only once."""
    begins, passes = clocks.floor(step).as_unit("s"), with_passes(clocks).get_level_values(1)
    found, first = (
        with_passes(own).get_indexer(pd.MultiIndex.from_arrays([begins, n])) for n in (passes, 0 * passes)
    )
    return np.where(found < 0, first, found)
