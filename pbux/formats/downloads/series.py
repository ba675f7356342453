"""A system with the prices or the load of an operator's download."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.downloads import reading
from pbux.formats.downloads.clock_changes import DAY, HOUR
from pbux.formats.downloads.days import ALL, Cut, Span, Spans
from pbux.formats.downloads.operating_day import Conventions
from pbux.formats.downloads.reading import Download
from pbux.formats.files import PathLike
from pbux.formats.tables import times
from pbux.system.budgets import on_other_steps
from pbux.system.dataset import check_size, checked, step_length
from pbux.system.days import dates, on_days, reaches_beyond
from pbux.system.idling import MINIMUM_TIMES, free_to_switch


def with_series(
    system: xr.Dataset,
    *,
    prices: PathLike | None = None,
    price_column: str | None = None,
    load: PathLike | None = None,
    load_column: str | None = None,
    day: str | int | date | None = None,
    load_day: str | int | date | None = None,
    days: int | Literal["all"] = 1,
    scale_load: bool = False,
    average: bool = False,
    fill_gaps: bool = False,
    day_first: bool | None = None,
    time_column: str | None = None,
    time_marks: Literal["start", "end"] | None = None,
    time_zone: str | None = None,
    where: Mapping[str, object] | None = None,
) -> xr.Dataset:
    """The system with its `energy_price`, its `demand` or both taken from CSV files or workbooks.

    The hours become those of the day in the file: 23, 24 or 25, in the file's steps. The system's other
    hourly data follow by the time of day, with a warning. Without a file, `day` and `days` cut a system that
    has `time`.

    Parameters
    ----------
    system
        A system of one day, of one hour, or as long as the series.
    prices
        File of energy prices.
    price_column
        Title of the price column, or words from it. Needed if there are several.
    load
        File of the demand of the whole system. The nodes keep their shares.
    load_column
        Title of the load column, or words from it. Needed if there are several.
    day
        A date as 2025-06-23, or a number from 1 in a file without dates. Needed if there are several. "all"
        makes each day a scenario. These share their hours, so days of 23 or 25 hours are left out with a
        warning, as are days with a gap.
    load_day
        The day of the load file, if it is not `day`.
    days
        How many days from `day` on make up the horizon. "all" takes the rest, without those that are not
        whole.
    scale_load
        Scale the load so that its peak, over all the days taken, is the system's.
    average
        Average shorter steps, such as quarter-hours, to the system's step.
    fill_gaps
        Interpolate values that are missing inside a day, with a warning.
    day_first
        Whether 01/02/2025 is in February. Needed if no day in the file is above 12.
    time_column
        Title of the column of times. By default that of local time, at the start of a step.
    time_marks
        Whether a time is the start or the end of its step. Needed if the file does not show it.
    time_zone
        The market's zone, such as Europe/Berlin, for a file whose times are only in UTC.
    where
        Keep only the rows with this value in this column, such as one node of many.

    Examples
    --------
    >>> import pandas as pd
    >>> times = pd.date_range("2025-06-23", periods=24, freq="h")
    >>> pd.DataFrame({"time": times, "price": range(24)}).to_csv("prices.csv", index=False)
    >>> pbux.with_series(pbux.load("ten-unit"), prices="prices.csv").energy_price.max().item()
    23.0
    """
    for_load = {"load_column": load_column, "load_day": load_day, "scale_load": scale_load}
    _check_options(prices, load, price_column, for_load)
    for_files = (average, fill_gaps, day_first is not None, time_column, time_marks, time_zone, where)
    if (
        prices is None
        and load is None
        and (any(for_files) or day == ALL or (day is None and days == 1 and dates(system) is None))
    ):
        raise InputError("name a file of prices, of load, or both")
    if not (days == ALL or (isinstance(days, int) and days >= 1)) or (days != 1 and ALL in (day, load_day)):
        raise InputError(
            f"days must be a whole number from 1 or 'all', and 1 if the day is 'all', not {days!r}"
        )
    system = checked(system)
    if prices is None and load is None:
        return on_days(system, day, days)
    if reaches_beyond(system, day, days):
        system = on_days(system, day, days)
    step = pd.Timedelta(seconds=round(step_length(system) * 3600))
    wanted = {
        "energy_price": (prices, "price_column", price_column),
        "demand": (load, "load_column", load_column),
    }
    if not isinstance(where, Mapping | None):
        raise InputError(f"where must map columns to values, as in {{'node': 'A'}}; not {where!r:.60}")
    given = Conventions(time_column, time_marks, time_zone, day_first)
    sheets = {
        name: reading.sheet_of(path, option, column)
        for name, (path, option, column) in wanted.items()
        if path is not None
    }
    files = {
        name: reading.read(sheet, *wanted[name][1:], step, given)
        for name, sheet in reading.narrowed(sheets, where or {}).items()
    }
    files = _sharing_times(files) if load_day is None else files
    cut = Cut(step, system.sizes["hour"], days if isinstance(days, int) else 1, fill_gaps, average)
    chosen = {"energy_price": day, "demand": day if load_day is None else load_day}
    long = {name: file for name, file in files.items() if days == ALL and (name != "demand" or not load_day)}
    spans = {name: cut.spans(file, chosen[name]) for name, file in files.items() if name not in long}
    spans |= cut.in_a_row(long, day) if long else {}
    batch = [name for name in files if chosen[name] == ALL]
    if batch and "scenario" in system.dims:
        raise InputError("the system has scenarios already, so the days cannot become scenarios")
    return checked(_combined(system, step, files, spans, batch, scale_load))


def _check_options(
    prices: object, load: object, price_column: object, for_load: Mapping[str, object]
) -> None:
    problems = [
        f"{option} needs a file of load" for option, value in for_load.items() if value and load is None
    ]
    problems += ["price_column needs a file of prices"] if price_column and prices is None else []
    if problems:
        raise InputError(*problems)


def _sharing_times(files: dict[str, Download]) -> dict[str, Download]:
    """A file without times takes those of the other, if both have the same number of rows."""
    timed = [file for file in files.values() if file.timed]
    for name, file in files.items():
        if timed and not file.timed and len(file.rows) == len(timed[0].rows) and file.rows.clock.is_unique:
            warn(f"{file.source}: without times, its rows are paired with those of {timed[0].source}")
            stamps = timed[0].rows.sort_values("clock", kind="stable", key=lambda clock: clock.dt.normalize())
            rows = stamps.assign(value=file.rows.sort_values("clock").value.to_numpy())
            return {**files, name: replace(file, rows=rows, timed=True)}
    return files


def _combined(
    system: xr.Dataset,
    own_step: pd.Timedelta,
    files: dict[str, Download],
    spans: dict[str, Spans],
    batch: list[str],
    scale_load: bool,
) -> xr.Dataset:
    names = _common_days([spans[name] for name in batch]) if batch else [""]
    # The file that knows its days best sets the hours.
    lead = max(files, key=lambda name: (name in batch, files[name].dated))
    samples = {name: next(iter(spans[name].values())) for name in files}
    step = min(own_step, *(span.step for span in samples.values()))
    timeline = _refined(spans[lead][names[0]], step)
    check_size({**system.sizes, "hour": len(timeline.values), "scenario": len(names)})
    new = {}
    for name, file in files.items():
        at = _positions(samples[name], timeline, file.source)
        new[name] = np.array(
            [spans[name][day if name in batch else ""].values.to_numpy()[at] for day in names]
        )
    if scale_load:
        new["demand"] = new["demand"] * _scale(system, new["demand"])
    if files[lead].timed:
        new["time"] = np.array([times.labels(_refined(spans[lead][day], step).values.index) for day in names])
    coords = {"scenario": names, "hour": np.arange(1, len(timeline.values) + 1)}
    arrays = {name: xr.DataArray(values, coords, list(coords)) for name, values in new.items()}
    arrays = {name: array if batch else array.isel(scenario=0, drop=True) for name, array in arrays.items()}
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
    system = system.drop_vars([*new, *([] if same_hours else ["time"])], errors="ignore")
    if "elasticity" in system and not same_hours:
        warn("the table elasticity is left out, since it was made for other hours than the series has")
        system = system.drop_dims("price_hour")
    varying = [str(name) for name, array in system.data_vars.items() if _varies(array)]
    at = _positions(own, timeline, f"the system's {', '.join(varying)}") if varying else np.zeros(count, int)
    hours = np.arange(1, count + 1)
    system = system.isel(hour=at).assign_coords(
        {dim: hours for dim in ("hour", "price_hour") if dim in system.dims}
    )
    system = system.assign(new).assign(duration=timeline.step / HOUR)
    if timeline.step < step:  # a minimum time of one step held nothing, and must not begin to
        system = free_to_switch(
            system, {name: system[name].variable <= step / HOUR for name in MINIMUM_TIMES}
        )
    if "demand" in new and "node_demand" in system:
        system["node_demand"] = system.node_demand * system.demand
    return system


def _varies(array: xr.DataArray) -> bool:
    return "hour" in array.dims and bool((array != array.isel(hour=0, drop=True)).any())
