"""Dates and clock times in tables. Day and month are never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import reduce

import numpy as np
import pandas as pd

from pbux.errors import InputError
from pbux.formats.tables.cells import Cell, as_text

NO_DATE = datetime(1900, 1, 1)  # the day of a time that has none
# pandas knows no 24:00, no range, and no hour without its minutes. So a cell is taken apart first.
_STAMP = re.compile(
    r"""(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
           (?P<date>\d{4}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)
                  | [a-z]{3,9}\.?\ \d\d?,?\ \d{4} | \d\d?[- ][a-z]{3,9}[- ](?:\d{4}|\d\d))
           (?:,?\s+|(?P<t>T)|$))?
        (?:(?P<hour>\d\d?)
           (?::(?P<minute>[0-5]\d)(?P<seconds>:00(?:\.0+)?)? | (?(date)|(?=\s*[ap]\.?m|\s*[-\u2013]\s*\d\d$)))
           \*?\s*(?:(?P<half>[ap])\.?m\.?)?  # a star marks the repeated hour
           (?:\s*(?P<zone>Z|UTC|GMT|\+\d\d:?\d\d
              | (?<!\s)-(?:0\d|1[0-2]):?[03]0(?(t)|(?(seconds)|(?!)))  # but 00:00-01:00 is a range
           ))?)?
        (?:\s*(?:\([a-z]+\)|[a-z]{2,3}t|mes?z))?  # the name of a zone, such as PDT
        (?P<end>\s*[-\u2013]\s*(?:\d.*:\d\d.*|(?(minute)(?!)|(?P<next>\d\d))))?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
COMPACT = ("%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M")
MONTHS = ("%Y-%m", "%b %Y", "%B %Y", "%b-%Y", "%m/%Y", "%m.%Y")
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %b %y")
_ORDERS = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}  # by whether the day is first


def match(cell: object) -> re.Match[str] | None:
    """The parts of a date, a time or both; of a range, those of its start."""
    found = _STAMP.fullmatch(cell.replace("\xa0", " ")) if isinstance(cell, str) and len(cell) < 100 else None
    if found and found["next"] and (not found["hour"] or (int(found["next"]) - int(found["hour"])) % 24 != 1):
        return None  # 07 - 08 is an hour, but 07-15 is some label
    return found if found and (found["date"] or found["hour"]) else None


def in_format(cells: list[Cell], formats: Sequence[str]) -> list[Cell]:
    """As ISO 8601, if they are all in one of these formats of `strptime`. Otherwise as they are."""
    for form in formats:
        with suppress(ValueError, OverflowError, OSError, re.error):
            if _iso(as_text(cells[0]) if cells else "", form)[:4] < "1980" and form in ("serial", "%s"):
                continue  # a column of prices
            written = {cell: _iso(as_text(cell), form) for cell in dict.fromkeys(cells)}
            return [written[cell] for cell in cells]
    return cells


def _iso(text: str, form: str) -> str:
    if form == "serial":  # days, as a spreadsheet counts them
        return (datetime(1899, 12, 30) + timedelta(minutes=round(float(text) * 1440))).isoformat(
            timespec="minutes"
        )
    if form == "%s":  # seconds since 1970
        return datetime.fromtimestamp(float(text), UTC).isoformat(timespec="minutes")
    if form in COMPACT and not re.fullmatch(
        rf"(19|20)\d{{{len(form)}}}", text
    ):  # strptime takes one digit too
        raise ValueError(text)
    try:
        time = datetime.strptime(text, form).isoformat(timespec="minutes")
    except ValueError:
        time = (
            datetime.strptime(text, form.replace("%H", "24"))
            .isoformat(timespec="minutes")
            .replace("T00", "T24")
        )
    return time.removeprefix(f"{NO_DATE:%Y-%m-%d}T")


def has_date(cell: object) -> bool:
    found = match(cell)
    return bool(found and found["date"])


def has_clock(cells: Sequence[object]) -> bool:
    """Whether a column has times of day. A mere date is often written with 00:00, as in a workbook."""
    if not (first := [found for found in map(match, cells[:30]) if found and found["hour"]]):
        return False
    stamps = (found for found in map(match, dict.fromkeys(cells)) if found and found["hour"])
    return not first[0]["date"] or any(_minutes(found) != 0 or found["end"] for found in stamps)


class DayOrMonth(InputError):
    """The dates do not show which comes first."""


def parse(cells: pd.Series, source: str, day_first: bool | None = None) -> pd.DataFrame:
    """The `clock` time of each cell, and its `offset` from UTC where stated. The index names the rows."""
    matches, distinct = [], cells.drop_duplicates()
    for row, cell in distinct.items():
        if not (found := match(cell)):
            raise InputError(f"{source}, row {row}, {cells.name}: {cell!r:.60} is not a date or time")
        matches.append(found)
    written = pd.Series([found["date"] for found in matches], dtype=object)
    if written.isna().any() and written.notna().any():
        raise InputError(f"{source}, {cells.name}: some times have a date and some have none")
    written = written.fillna(f"{NO_DATE:%Y-%m-%d}")
    days = _dates(written.drop_duplicates(), day_first, f"{source}, {cells.name}")
    clocks = days[written].to_numpy() + pd.to_timedelta([*map(_minutes, matches)], unit="min")
    if clocks.hasnans:
        row, cell = next(iter(distinct[clocks.isna()].items()))
        raise InputError(f"{source}, row {row}, {cells.name}: there is no {cell!r}")
    offsets = pd.to_timedelta([_offset(found["zone"]) for found in matches], unit="min")
    parsed = pd.DataFrame({"clock": clocks, "offset": offsets})
    return parsed.iloc[pd.Index(distinct).get_indexer(cells)].set_axis(cells.index)


def labels(clocks: Sequence[datetime] | pd.DatetimeIndex) -> list[str]:
    stamps = np.datetime_as_string(pd.DatetimeIndex(clocks).to_numpy(), "m").tolist()
    return [stamp[-5:] if stamp.startswith(str(NO_DATE.year)) else stamp for stamp in stamps]


def _dates(written: pd.Series, day_first: bool | None, place: str) -> pd.Series:
    """Each date by its text, or NaT. The day is first if more of them exist that way round."""
    words = written.str.replace(r"([A-Za-z]{3})[A-Za-z]*", r"\1", regex=True).str.replace(
        r"\W+", " ", regex=True
    )
    words = words.mask(written.str.fullmatch(r"\d\d?-\d\d?-\d\d"), "")  # the year could be at either end

    def read(is_day_first: bool) -> pd.Series:
        formats = (*_PLAIN_DATES, *_ORDERS[is_day_first])
        each = [pd.to_datetime(words, format=form, errors="coerce").dt.as_unit("s") for form in formats]
        return reduce(pd.Series.fillna, each).set_axis(written)

    if day_first is not None:
        return read(day_first)
    one, other = read(True), read(False)
    doubtful = one.notna() & other.notna() & (one != other)
    if doubtful.any() and (one.isna() & other.notna()).any() == (other.isna() & one.notna()).any():
        raise DayOrMonth(
            f"{place}: in {doubtful.idxmax()!r} the day or the month could come first; "
            "write the dates as year-month-day"
        )
    return one if one.count() > other.count() else other


def _minutes(found: re.Match[str]) -> float:
    """Since midnight, or NaN if no clock shows this."""
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    if hour * 60 + minute > 24 * 60 or (found["half"] and hour > 12):
        return np.nan
    return 60 * (hour % 12 + 12 * (found["half"] in "pP") if found["half"] else hour) + minute


def _offset(zone: str | None) -> float:
    if zone is None:
        return np.nan
    if zone[0] not in "+-":
        return 0
    return (int(zone[1:3]) * 60 + int(zone[-2:])) * (-1 if zone[0] == "-" else 1)
