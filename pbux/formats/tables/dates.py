"""Rows that stand for whole days."""

from dataclasses import replace

import pandas as pd

from pbux.errors import InputError
from pbux.formats.tables import times
from pbux.system.cells import Table


def plain_dates(cells: pd.Series, source: str) -> pd.Series:
    """As year-month-day."""
    if times.has_clock(cells.tolist()):
        raise InputError(
            f"{source}, {cells.name}: a date stands for a whole day, but these have times of day"
        )
    return times.parse(cells, source).clock.dt.strftime("%Y-%m-%d").astype(object)


def with_plain_dates(table: Table, in_hour_too: bool) -> Table:
    """With `in_hour_too`, a column `hour` that holds mere dates becomes the column `date`."""
    frame = table.frame
    if frame.empty or not frame.columns.is_unique:
        return table
    if in_hour_too and "hour" in frame and "date" not in frame:
        are_dates = times.match(frame.hour.iloc[0]) and not times.has_clock(frame.hour.tolist())
        frame = frame.rename(columns={"hour": "date"} if are_dates else {})
    if "date" not in frame or "hour" in frame:
        return table
    return replace(table, frame=frame.assign(date=plain_dates(frame.date, table.source)))
