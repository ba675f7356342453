"""When each row of a download begins, by the clock of the market's own day.

A local date beside the times is the operating day. Without one, local times go before UTC. Whether a time
begins or ends its step is taken from evidence in the file, and asked where there is none.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pbux.errors import InputError, warn
from pbux.formats.downloads.clock_changes import DAY, HOUR, by_the_clock
from pbux.formats.downloads.description import Description
from pbux.formats.downloads.time_columns import (
    TimeColumns,
    counts_hours,
    counts_periods,
    from_zero,
    periods_in_a_day,
)
from pbux.formats.tables import times
from pbux.formats.tables.text import Column, Sheet, named

_ZERO = pd.Timedelta(0)
_UTC = re.compile(r"utc|gmt", re.IGNORECASE)
_ENDS = re.compile(
    r"(\b|_|interval|hour|period|time|date)(end|ending|ende)(\b|_|time|date|utc|gmt|local)"
    r"|(\b|_)(he|bis|to|until|fin)(\b|_)",
    re.IGNORECASE,
)
_BEGINS = re.compile(r"begin|start|(\b|_)(hb|von|from|début|debut|inicio)(\b|_)", re.IGNORECASE)
_NAMES_AN_INTERVAL = re.compile(r"settlement|interval|period", re.IGNORECASE)


@dataclass(frozen=True)
class Timing:
    rows: pd.DataFrame  # the `clock` time at which each row begins, and its `offset` from UTC if known
    convention: str  # in words
    ending: bool = False  # the clock times were written as the ends of their steps


class TimeReader:
    """Reads the times of one sheet. `blank` marks the rows without a value."""

    def __init__(self, sheet: Sheet, columns: TimeColumns, given: Description, blank: np.ndarray) -> None:
        self.sheet, self.columns, self.given, self.blank = sheet, columns, given, blank

    def timing(self) -> Timing | None:
        """None if the file has neither dates nor times."""
        found, title = self.columns, self.given.time_column
        every = [*found.stamps, *found.clocks, *found.dates, *found.counters]
        if not (found.stamps or found.clocks or found.dates):
            return None
        if title and not named(every, title):
            raise InputError(f"{self.sheet.source}: no column of times matches {title!r}")
        if not (found.stamps or found.clocks):
            return self._by_periods(self._one(found.dates))
        column = self._one(found.stamps or found.clocks)
        stamps, titles = self._parsed(column), column.title
        if not found.stamps and found.dates:
            date = self._one(found.dates)
            stamps["clock"] = self._parsed(date).clock + (stamps.clock - times.NO_DATE)
            titles = f"{date.title} and {titles}"
        elif len(found.stamps) == 2 and stamps.offset.isna().all():
            other = self._parsed(found.stamps[found.stamps[0] is column])
            stamps["offset"] = stamps.clock - (other.clock - other.offset)
        return self._by_stamps(column, stamps, titles)

    def _one(self, columns: list[Column]) -> Column:
        """Local time goes before UTC, and the start of a step before its end."""
        found = (named(columns, self.given.time_column) if self.given.time_column else []) or columns
        for lesser in (_UTC, _ENDS):
            found = [column for column in found if not lesser.search(column.title)] or found
        if any(column.cells != found[0].cells for column in found):
            choices = ", ".join(repr(column.title) for column in found)
            raise InputError(
                f"{self.sheet.source}: several columns hold times; set time_column to one of {choices}"
            )
        return found[0]

    def _parsed(self, column: Column) -> pd.DataFrame:
        stamps = self.given.times_in(column, self.sheet)
        in_utc = _UTC.search(column.title) and not re.search(r"(utc|gmt) ?[+-]", column.title.lower())
        return stamps.assign(offset=stamps.offset.fillna(_ZERO)) if in_utc else stamps

    def _by_stamps(self, column: Column, stamps: pd.DataFrame, titles: str) -> Timing:
        step = stamps.clock.drop_duplicates().sort_values().diff().min()
        step = HOUR if pd.isna(step) else step
        date, day = self._operating_day(stamps.clock) if self.columns.stamps else (None, None)
        if date is not None:
            for ending in (False, True):
                begins = stamps.clock - int(ending) * step
                if begins.dt.normalize().equals(day):
                    if ending or (stamps.clock == day).any():
                        return self._stamped(stamps, f"{titles} on the days of {date.title}", step, ending)
                    break
            else:
                return self._on_days(day, stamps, step, f"days from {date.title}, in the order of {titles}")
        in_utc = bool((stamps.offset == _ZERO).all())
        if self.given.time_zone and stamps.offset.notna().all():
            instants = (stamps.clock - stamps.offset).dt.tz_localize("UTC")
            local = instants.dt.tz_convert(self.given.time_zone).dt.tz_localize(None)
            stamps = pd.DataFrame({"clock": local, "offset": local - instants.dt.tz_localize(None)})
            titles, in_utc = f"{titles} in {self.given.time_zone}", False
        if in_utc and not self._has_local_times():
            self._doubt_utc(column, stamps.clock, step)
        return self._stamped(
            stamps, f"{titles} in UTC" if in_utc else titles, step, self._ends(column, stamps, step)
        )

    @staticmethod
    def _stamped(stamps: pd.DataFrame, titles: str, step: pd.Timedelta, ending: bool) -> Timing:
        words = f"times from {titles}, each the {'end' if ending else 'start'} of its step"
        return Timing(stamps.assign(clock=stamps.clock - int(ending) * step), words, ending)

    def _has_local_times(self) -> bool:
        """Then UTC is the user's own choice."""
        return any((self._parsed(column).offset != _ZERO).any() for column in self.columns.stamps)

    def _doubt_utc(self, column: Column, clock: pd.Series, step: pd.Timedelta) -> None:
        first, span = clock.min(), clock.max() - clock.min() + step
        cause = (
            f"{self.sheet.source}, {column.title}: the times are in UTC, and the market's day may not be; "
            "set time_zone to its zone, such as Europe/Berlin, or to UTC"
        )
        whole_days = span > DAY - 2 * HOUR and span % DAY in (_ZERO, HOUR, DAY - HOUR)
        ends = self.given.time_marks == "end" or bool(_ENDS.search(column.title))
        if whole_days and first - first.normalize() != int(ends) * step:  # they are another clock's days
            raise InputError(cause)
        warn(cause)

    def _operating_day(self, clock: pd.Series) -> tuple[Column | None, pd.Series]:
        """The column of local dates, if any: it lies within a time zone of the times."""
        fitting = {}
        for column in self.columns.dates:
            if not _UTC.search(column.title) and all(map(times.match, set(column.cells))):
                day = self._parsed(column).clock
                lengths = clock.groupby(day).max() - clock.groupby(day).min()
                if (clock - day).between(-15 * HOUR, 37 * HOUR).all() and (lengths < DAY + HOUR).all():
                    fitting[column.title] = day
        if not fitting:
            return None, clock
        date = self._one([column for column in self.columns.dates if column.title in fitting])
        return date, fitting[date.title]

    def _on_days(self, day: pd.Series, stamps: pd.DataFrame, step: pd.Timedelta, words: str) -> Timing:
        """Each day begins with its first row. One that lacks it is too short, and is refused as not whole."""
        instants = stamps.clock - stamps.offset.fillna(_ZERO)
        first = instants.groupby(day).transform("min")

        def agreeing(zone: str) -> int:
            midnights = day.drop_duplicates().dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
            return -int(midnights.dt.tz_convert(None).isin(first).sum())

        return self._since_midnight(
            day, instants - first, step, sorted(self.given.zones, key=agreeing), words
        )

    def _since_midnight(
        self, day: pd.Series, elapsed: pd.Series, step: pd.Timedelta, zones: list[str], words: str
    ) -> Timing:
        # A blank row may pad a day to 24 or 25 hours.
        last = elapsed.where(~self.blank).groupby(day).transform("max")
        kept = ~((elapsed > last) & (last >= DAY - HOUR - step))
        clock = by_the_clock(day[kept], elapsed[kept], step, zones)
        if clock.hasnans:
            at = clock.isna().idxmax()
            raise InputError(
                f"{self.sheet.source}, row {self.sheet.rows[at]}: with {words}, this lies beyond the end of "
                f"{day[at]:%Y-%m-%d}; if the clock changed on that day, set time_zone"
            )
        return Timing(pd.DataFrame({"clock": clock, "offset": pd.Series(dtype="m8[s]")}), words)

    def _by_periods(self, date: Column) -> Timing:
        counters, source = self.columns.counters, self.sheet.source
        by_hour, by_period = ([c for c in counters if kind(c)] for kind in (counts_hours, counts_periods))
        if not counters:
            raise InputError(
                f"{source}, {date.title}: the dates need times, or a column of hours or periods; "
                "set time_column and time_format"
            )
        chosen = named(counters, self.given.time_column) if self.given.time_column else []
        column = self._one(chosen or by_hour or by_period or counters)
        counts, titles = from_zero(column, self.sheet), column.title
        in_a_day = periods_in_a_day(counts.max() + 1) or (
            24 if column in by_hour and counts.max() < 24 else None
        )
        if in_a_day is None:
            raise InputError(
                f"{source}, {column.title}: a day has up to {counts.max() + 1} of these, so their length is "
                "unknown; give whole days, or a column of times"
            )
        for finer in by_period if column in by_hour else ():
            within = from_zero(finer, self.sheet)
            if (parts := within.max() + 1) in (2, 4, 6, 12):
                counts, in_a_day, titles = (
                    counts * parts + within,
                    in_a_day * parts,
                    f"{titles} and {finer.title}",
                )
            elif (own := periods_in_a_day(parts) or 0) > in_a_day:
                counts, in_a_day, titles = within, own, finer.title
        step = DAY / in_a_day
        words = f"days from {date.title}, and steps of {step / HOUR * 60:g} minutes from {titles}"
        return self._since_midnight(self._parsed(date).clock, counts * step, step, self.given.zones, words)

    def _ends(self, column: Column, stamps: pd.DataFrame, step: pd.Timedelta) -> bool:
        """Whether each time marks the end of its step."""
        written = [found for found in map(times.match, set(column.cells)) if found]
        if self.given.time_marks or written[0]["end"]:  # of a range, the start is read
            return self.given.time_marks == "end" and not written[0]["end"]
        if _ENDS.search(column.title) or any(found["hour"] == "24" for found in written):
            return True
        if _BEGINS.search(column.title) or self._has_end_beside(column, stamps, step):
            return False
        first, last = (at - at.normalize() for at in (stamps.clock.min(), stamps.clock.max()))
        as_starts, as_ends = (first == _ZERO) + (last == DAY - step), (first == step) + (last == _ZERO)
        if (as_starts and not as_ends) or step >= DAY:
            return False
        place = f"{self.sheet.source}, {column.title}"
        if as_ends == 2 and stamps.offset[stamps.clock.idxmin()] != step:  # else it begins with a day of UTC
            warn(
                f"{place}: the times run from one step after midnight to midnight, so each is taken to end "
                "its step; if they begin it, set time_marks to start"
            )
            return True
        cause = (
            f"{place}: nothing shows whether a time begins or ends its step; set time_marks to start or end"
        )
        if _NAMES_AN_INTERVAL.search(column.title):
            raise InputError(cause)
        warn(f"{cause}. It is taken to begin it")
        return False

    def _has_end_beside(self, column: Column, stamps: pd.DataFrame, step: pd.Timedelta) -> bool:
        others = (c for c in self.columns.stamps if c is not column and _ENDS.search(c.title))
        local = (other for other in others if not _UTC.search(other.title))
        return any((self._parsed(other).clock - stamps.clock).median() == step for other in local)
