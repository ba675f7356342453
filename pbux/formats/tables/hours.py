"""The hours of a system's tables, where they are given as dates and times."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pbux.errors import InputError, warn
from pbux.formats.tables import times
from pbux.system.cells import Table

_HOUR = pd.Timedelta(hours=1)


def with_plain_dates(table: Table, name: str) -> Table:
    """With `date` as year-month-day. Beside times of day, and in the table hours, it goes into the times."""
    frame = table.frame
    if frame.empty or not frame.columns.is_unique:
        return table
    is_timed = "hour" in frame and times.has_clock(frame.hour.tolist())
    if name == "fuel_hours" and "date" not in frame and "hour" in frame and not is_timed:
        frame = frame.rename(columns={"hour": "date"} if _has_dates(frame.hour) else {})
    if "date" not in frame:
        return table
    if any(_has_dates(frame[column]) for column in ("hour", "time") if column in frame):
        return replace(table, frame=frame.drop(columns="date"))  # it only repeats them
    formats = (times.COMPACT[0], *(times.MONTHS if name == "fuel_hours" else ()))
    written = pd.Series(times.in_format(frame.date.tolist(), formats), frame.index, object, "date")
    if times.has_clock(written.tolist()):
        raise InputError(f"{table.source}, date: a date stands for a whole day, but these have times of day")
    frame = frame.assign(date=times.parse(written, table.source).clock.dt.strftime("%Y-%m-%d").astype(object))
    if is_timed:
        frame = frame.assign(hour=frame.date + " " + frame.hour).drop(columns="date")
    elif name == "hours" and "hour" in frame and frame.hour.dtype == float:
        frame = _with_times(frame)
    return replace(table, frame=frame)


def _has_dates(cells: pd.Series) -> bool:
    return times.has_date(times.in_format(cells.iloc[:1].tolist(), times.MONTHS)[0])


def _with_times(frame: pd.DataFrame) -> pd.DataFrame:
    """The table hours with `time` for `date`. Its `hour` may begin again on each date."""
    days, first = pd.to_datetime(frame.date), min(frame.hour.min(), 1)
    step = pd.to_numeric(frame.get("duration", pd.Series(1)), errors="coerce").fillna(1).iloc[0] * _HOUR
    at_midnight = frame.hour.groupby(days).transform("min").where(days > days.min(), first)
    time = (
        frame.date + "T" + frame.time
        if "time" in frame
        else times.labels(days + (frame.hour - at_midnight) * step)
    )
    hours_before = (frame.hour.groupby(days).max() + 1 - first).cumsum().shift(fill_value=0)
    begins_again = (at_midnight == first).all() and "scenario" not in frame
    return frame.assign(time=time, hour=frame.hour + begins_again * days.map(hours_before)).drop(
        columns="date"
    )


def with_numbered_hours(tables: dict[str, Table]) -> dict[str, Table]:
    """Hours that are given as times become 1, 2, ..., with `time` and `duration` beside them."""
    hours = tables.get("hours", Table(pd.DataFrame(), ""))
    if "hour" not in hours.frame or not hours.frame.columns.is_unique or hours.frame.empty:
        return tables
    if not times.match(hours.frame.hour.iloc[0]):
        return tables
    stamps = times.parse(hours.frame.hour, hours.source)
    axis = _time_axis(_instants(stamps), hours.source)
    frame = (
        hours.frame if "time" in hours.frame else hours.frame.assign(time=times.labels(list(stamps.clock)))
    )
    if len(axis) > 1:
        step = ((axis[1] - axis[0]) % (24 * _HOUR) or axis[1] - axis[0]) / _HOUR
        given = pd.to_numeric(frame.get("duration", pd.Series(step)), errors="coerce")
        if not np.allclose(given.fillna(step), step):
            raise InputError(f"{hours.source}, duration: the times are {step:g} hours apart; leave it blank")
        frame = frame.assign(duration=frame.duration.fillna(step) if "duration" in frame else step)
    tables = {**tables, "hours": replace(hours, frame=frame)}
    return {name: _numbered(table, axis) for name, table in tables.items()}


def _instants(stamps: pd.DataFrame) -> pd.Series:
    return stamps.clock - stamps.offset.fillna(pd.Timedelta(0))


def _time_axis(instants: pd.Series, source: str) -> pd.DatetimeIndex:
    written = pd.DatetimeIndex(instants.unique())
    steps = written[1:] - written[:-1]
    undated = written[0].year == times.NO_DATE.year
    if (
        undated
        and (steps < pd.Timedelta(0)).sum() == 1 < len(steps)
        and (steps % (24 * _HOUR)).nunique() == 1
    ):
        warn(f"{source}, hour: the times pass midnight, and are taken in the order of the rows")
        return written
    axis = written.sort_values()
    steps = axis[1:] - axis[:-1]
    if steps.nunique() > 1:
        at = np.argmax(steps != steps.min())
        row = instants.index[instants == axis[at + 1]][0]
        raise InputError(
            f"{source}, row {row}, hour: this is {steps[at] / _HOUR:g} hours after the time before it, not "
            f"{steps.min() / _HOUR:g}; across a clock change, number the hours or give their UTC offsets"
        )
    return axis


def _numbered(table: Table, axis: pd.DatetimeIndex) -> Table:
    frame = table.frame
    if list(frame.columns).count("hour") != 1 or frame.empty:
        return table
    if not times.match(frame.hour.iloc[0]):
        if (pd.to_numeric(frame.hour, errors="coerce") == 0).any():
            raise InputError(f"{table.source}, hour: the table hours has times, so count from 1 or use them")
        return table
    found = axis.get_indexer(_instants(times.parse(frame.hour, table.source)))
    if (found < 0).any():
        row = frame.index[found.argmin()]
        raise InputError(f"{table.source}, row {row}, hour: {frame.hour[row]!r} is not in the table hours")
    return replace(table, frame=frame.assign(hour=found + 1))
