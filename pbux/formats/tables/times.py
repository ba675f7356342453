"""Dates and clock times in tables. Day and month are never guessed."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from pbux.errors import InputError

NO_DATE = datetime(1900, 1, 1)  # the day of a time that has none
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_STAMP = re.compile(
    r"""(?:(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)
                  | [a-z]{3,9}\.?\ \d\d?,?\ \d{4}
                  | \d\d?[- ][a-z]{3,9}[- ](?:\d{4}|\d\d))(?:,?\s+|(?P<t>T)|$))?
        (?:(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?P<seconds>:00(?:\.0+)?)?\s*(?P<half>[ap]m)?
           (?:\s*(?P<zone>Z|UTC|GMT|\+\d\d:?\d\d
              | (?<!\s)-(?:0\d|1[0-2]):?[03]0(?(t)|(?(seconds)|(?!)))  # but 00:00-01:00 is a range
           ))?)?
        (?:\s*\([a-z]+\))?(?P<end>\s*[-\u2013]\s*\d.*:\d\d.*)?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


def match(cell: object) -> re.Match[str] | None:
    """The parts of a date, a time or both; of a range, those of its start."""
    found = _STAMP.fullmatch(cell) if isinstance(cell, str) and len(cell) < 100 else None
    return found if found and (found["date"] or found["hour"]) else None


def has_clock(cells: Sequence[object]) -> bool:
    """Whether a column has times of day. A mere date is often written with 00:00, as in a workbook."""
    if not (first := [found for found in map(match, cells[:30]) if found and found["hour"]]):
        return False
    stamps = (found for found in map(match, dict.fromkeys(cells)) if found and found["hour"])
    return not first[0]["date"] or any(_is_past_midnight(found) for found in stamps)


def _is_past_midnight(found: re.Match[str]) -> bool:
    midnight = 12 if (found["half"] or "").lower() == "am" else 0
    return (int(found["hour"]), found["minute"]) != (midnight, "00") or bool(found["end"])


def parse(cells: pd.Series, source: str, day_first: bool | None = None, hint: str = "") -> pd.DataFrame:
    """The `clock` time of each cell, and its `offset` from UTC where stated. The index names the rows."""
    matches, distinct = [], cells.drop_duplicates()
    for row, cell in distinct.items():
        if not (found := match(cell)):
            raise InputError(f"{source}, row {row}, {cells.name}: {cell!r:.60} is not a date or time")
        matches.append(found)
    dates = {found["date"] for found in matches}
    if None in dates and len(dates) > 1:
        raise InputError(f"{source}, {cells.name}: some times have a date and some have none")
    if day_first is None:
        day_first = _day_first(sorted(dates - {None}), f"{source}, {cells.name}", hint)
    clocks = []
    for row, found in zip(distinct.index, matches, strict=True):
        try:
            clocks.append(_date(found["date"], day_first) + _time(found))
        except (ValueError, OverflowError):
            raise InputError(f"{source}, row {row}, {cells.name}: there is no {found[0]!r}") from None
    offsets = pd.to_timedelta([_offset(found["zone"]) for found in matches], unit="min")
    parsed = pd.DataFrame({"clock": pd.DatetimeIndex(clocks), "offset": offsets})
    return parsed.iloc[pd.Index(distinct).get_indexer(cells)].set_axis(cells.index)


def labels(clocks: Sequence[datetime] | pd.DatetimeIndex) -> list[str]:
    stamps = np.datetime_as_string(pd.DatetimeIndex(clocks).to_numpy(), "m").tolist()
    return [stamp[-5:] if stamp.startswith(str(NO_DATE.year)) else stamp for stamp in stamps]


def _day_first(dates: list[str], place: str, hint: str) -> bool:
    """Only a number above 12 tells which of the two is the day."""
    pairs = {date: found for date in dates if (found := re.match(r"(\d\d?)\D(\d\d?)\D", date))}
    first, second = (any(int(pair[at]) > 12 for pair in pairs.values()) for at in (1, 2))
    doubtful = [date for date, pair in pairs.items() if int(pair[1]) != int(pair[2])]
    if doubtful and first == second:
        raise InputError(
            f"{place}: in {doubtful[0]!r} the day or the month could come first; "
            f"{hint}write the dates as year-month-day"
        )
    return first


def _date(text: str | None, day_first: bool) -> datetime:
    if text is None:
        return NO_DATE
    parts = re.findall(r"\d+", text)
    if month := re.search("[a-z]{3}", text.lower()):
        return datetime(_year(parts[1]), _MONTHS.index(month[0]) + 1, int(parts[0]))
    first, second, third = map(int, parts)
    if len(parts[0]) == 4:
        return datetime(first, second, third)
    if len(parts[2]) == 2 and "-" in text:
        raise ValueError  # the year could be at either end
    year = _year(parts[2])
    return datetime(year, second, first) if day_first else datetime(year, first, second)


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else datetime.strptime(digits, "%y").year


def _time(found: re.Match[str]) -> timedelta:
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    if hour * 60 + minute > 24 * 60 or (found["half"] and hour > 12):
        raise ValueError
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].lower() == "pm" else 0)
    return timedelta(hours=hour, minutes=minute)


def _offset(zone: str | None) -> float:
    if zone is None:
        return float("nan")
    if zone[0] not in "+-":
        return 0
    return (int(zone[1:3]) * 60 + int(zone[-2:])) * (-1 if zone[0] == "-" else 1)
