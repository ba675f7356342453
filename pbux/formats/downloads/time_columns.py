"""The columns of a download that say when a row is: dates, times and numbered periods."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pbux.errors import InputError
from pbux.formats.downloads.description import Description
from pbux.formats.tables import times
from pbux.formats.tables.cells import as_text
from pbux.formats.tables.text import Column, Sheet, named, snake_case

HOUR_NAMES = ("hour", "hour_ending", "hour_beginning")
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)
_HOUR = re.compile(r"(^|_)(he|hr|hora|heure|stunde)(_|$)|hour(_?(end|beg|start|of)\w*)?$")
_PERIOD = re.compile(r"period|interval|quarter|(^|_)(sp|isp|ptu|mtu|slot|block)(_|$)")
_TIME = re.compile(r"^(time|timestamp|date|datetime|datum|zeit|mtu)(_|$)|date$|_dt$")
_NUMBERED = re.compile(r"(?:he? ?)?(\d{1,7})(?:[.,]0*)? ?[abx*]?", re.IGNORECASE)  # 02X is a repeated hour


@dataclass
class TimeColumns:
    stamps: list[Column] = field(default_factory=list)  # a date and a time of day
    dates: list[Column] = field(default_factory=list)
    clocks: list[Column] = field(default_factory=list)
    counters: list[Column] = field(default_factory=list)  # numbered hours or periods
    has_format: bool = False  # a column is in the user's time_format
    titles: set[str] = field(default_factory=set)  # of all the columns that these were made from


def find(sheet: Sheet, given: Description) -> TimeColumns:
    found, unread = TimeColumns(), []
    # The date and the time of day may each have a column.
    formats = [form, *form.split(" ", 1)] if (form := given.time_format) else times.COMPACT
    for column in sheet.columns:
        is_meant = not (given.time_format and given.time_column) or column in named(
            sheet.columns, given.time_column
        )
        dated = replace(column, cells=times.in_format(column.cells, formats)) if is_meant else column
        found.has_format |= dated.cells is not column.cells
        if stamps := [stamp for stamp in map(times.match, dated.cells[:30]) if stamp]:
            has_date, has_clock = any(stamp["date"] for stamp in stamps), times.has_clock(dated.cells)
            (found.dates if not has_clock else found.stamps if has_date else found.clocks).append(dated)
        elif _is_counter(column):
            found.counters.append(column)
        elif _TIME.search(column.name) or (given.time_column and named([column], given.time_column)):
            unread.append(column)
    found.titles = {c.title for c in (*found.stamps, *found.dates, *found.clocks, *found.counters)}
    _join_parts(sheet, found)
    # Its rows must not be counted off as if the file had no times.
    if unread and not (found.stamps or found.dates or found.clocks):
        raise InputError(
            f"{sheet.source}, {unread[0].title}: {as_text(unread[0].cells[0])!r:.60} is not a date or time; "
            "set time_format, such as %d.%m.%Y %Hh%M"
        )
    return found


def _join_parts(sheet: Sheet, found: TimeColumns) -> None:
    """Columns year, month and day make a date, and hour and minute a time of day."""
    by_name = {column.name: column for column in sheet.columns}
    for names, form, kind in (
        (("year", "month", "day"), "{}-{}-{}", found.dates),
        (("hour", "minute"), "{}:{:0>2}", found.clocks),
    ):
        if by_name.keys() >= set(names) and not found.stamps and not kind:
            parts = [by_name[name] for name in names]
            cells = zip(*(map(as_text, part.cells) for part in parts), strict=True)
            title = ", ".join(part.title for part in parts)
            kind.append(Column(title, snake_case(title), "", [form.format(*row) for row in cells]))
            found.titles |= {part.title for part in parts}
            found.counters = [column for column in found.counters if column.name not in names]


def counts_hours(column: Column) -> bool:
    return bool(_HOUR.search(column.name))


def counts_periods(column: Column) -> bool:
    return bool(_PERIOD.search(column.name))


def _is_counter(column: Column) -> bool:
    """By its title, or in any language by running through the periods of a day in turn."""
    if column.name in HOUR_NAMES:
        return True
    numbered = [bool(_NUMBERED.fullmatch(as_text(cell))) for cell in column.cells[:30]]
    if 2 * sum(numbered) <= len(numbered) or column.unit or (counts := _read(column)).min() > 1:
        return False
    if counts_hours(column) or counts_periods(column):
        return True
    distinct = counts.nunique(dropna=False)
    return counts.max() - counts.min() + 1 == distinct and periods_in_a_day(distinct) is not None


def periods_in_a_day(count: int) -> int | None:
    """How many an ordinary day has, if `count` fills a day of 23, 24 or 25 hours."""
    return next((n for n in _PERIODS_IN_A_DAY if abs(count - n) in (0, n // 24)), None)


def _read(column: Column) -> pd.Series:
    known = {cell: _NUMBERED.fullmatch(as_text(cell)) for cell in set(column.cells)}
    numbers = {cell: float(found[1]) if found else np.nan for cell, found in known.items()}
    return pd.Series([numbers[cell] for cell in column.cells])


def from_zero(column: Column, sheet: Sheet) -> pd.Series:
    """The numbers of a counter that begins at 0 or at 1."""
    counts = _read(column)
    if not (is_number := counts <= 1_000_000).all():
        at = is_number.argmin()
        place = f"{sheet.source}, row {sheet.rows[at]}, {column.title}"
        raise InputError(f"{place}: {as_text(column.cells[at]):.60} is not the number of an hour or period")
    return counts.astype(int) - (0 if counts.min() == 0 else 1)
