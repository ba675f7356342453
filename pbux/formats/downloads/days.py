"""The days of a download, each with all its steps: 23, 24 or 25 hours, by the clock."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pbux.errors import InputError, first_few, warn
from pbux.formats.downloads.clock_changes import DAY, HOUR, edges
from pbux.formats.downloads.reading import Download
from pbux.formats.tables import times

ALL = "all"


@dataclass(frozen=True)
class Span:
    """Equal steps without a gap. `values` is indexed by the clock time at which each begins."""

    values: pd.Series
    step: pd.Timedelta
    whole_days: bool = True

    @property
    def length(self) -> pd.Timedelta:
        return len(self.values) * self.step


Spans = dict[str, Span]  # by the name of the day


@dataclass(frozen=True)
class Cut:
    """How days are taken from a download, for a system of `count` steps of length `step`."""

    step: pd.Timedelta
    count: int
    days: int
    fill_gaps: bool
    average: bool

    def spans(self, file: Download, day: str | int | date | None) -> Spans:
        rows = _split(file)
        if day == ALL:
            return self._every_day(file, rows)
        span = self._horizon(file, rows, day)
        return {"": _averaged(span, self.step) if self.average else span}

    def _horizon(self, file: Download, rows: dict[str, pd.DataFrame], day: str | int | date | None) -> Span:
        names = list(rows)
        if day is None and self.days == 1 and (whole := _as_written(file, self.step)):
            short = not file.timed and whole.length < DAY
            if whole.length != DAY and (short or whole.length == self.count * self.step):
                return whole
        held = f"the file has {len(names)} days, from {names[0]} to {names[-1]}"
        if not file.timed:
            held += f" (it has no times, so each row is a step of {self.step / HOUR:g} h)"
        if day is None and len(names) > self.days:
            raise InputError(f"{file.source}: {held}; set day to one of them, or to 'all'")
        first = names[0] if day is None else _name_of(day)
        if first not in rows:
            if file.dated or len(names) > 1:
                raise InputError(f"{file.source}: there is no day {first}; {held}")
            first = names[0]  # one day without a date fits any
        taken = names[names.index(first) :][: self.days]
        start, end = (rows[name].clock.iloc[0].normalize() for name in (taken[0], taken[-1]))
        if len(taken) < self.days or (end - start).days >= self.days:
            raise InputError(f"{file.source}: there are not {self.days} days in a row from {first}; {held}")
        spans = [_whole_day(file, name, rows[name], self.step, self.fill_gaps) for name in taken]
        for name, span in zip(taken, spans, strict=True):
            if span.length != DAY:
                warn(f"{file.source}: the clock changes, so {name} has {span.length / HOUR:g} hours")
        return _joined(spans, file.source)

    def in_a_row(self, files: dict[str, Download], day: str | int | date | None) -> dict[str, Spans]:
        """For each file one horizon, of the days from `day` on that are whole in all of them."""
        each, causes = {}, []
        for name, file in files.items():
            rows = _split(file)
            first = next(iter(rows)) if day is None else _name_of(day)
            if first not in rows:
                raise InputError(f"{file.source}: there is no day {first}")
            each[name], more = self._whole_days(file, dict(list(rows.items())[list(rows).index(first) :]))
            causes += more
        common = [name for name in next(iter(each.values())) if all(name in spans for spans in each.values())]
        if not common:
            raise InputError("there is no whole day that all the files have")
        absent = {name for spans in each.values() for name in spans}
        if all(file.dated for file in files.values()):
            absent |= set(pd.date_range(common[0], common[-1]).strftime("%Y-%m-%d"))
        if (absent := absent - set(common)) or causes:
            listed = first_few(sorted(absent), 10)
            warn("\n- ".join([f"days that are not whole are left out: {listed}", *causes[:10]]))
        return {name: {"": _joined([each[name][d] for d in common], files[name].source)} for name in files}

    def _whole_days(self, file: Download, rows: dict[str, pd.DataFrame]) -> tuple[Spans, list[str]]:
        """And why the others are not."""
        spans, causes = {}, []
        for name in rows:
            try:
                span = _whole_day(file, name, rows[name], self.step, self.fill_gaps)
                spans[name] = _averaged(span, self.step) if self.average else span
            except InputError as error:
                causes.append(str(error))
        return spans, causes

    def _every_day(self, file: Download, rows: dict[str, pd.DataFrame]) -> Spans:
        spans, causes = self._whole_days(file, rows)
        shapes = Counter((span.length, span.step) for span in spans.values())
        if not shapes:
            raise InputError(*causes[:5])
        usual = max(shapes, key=lambda shape: (shape[0] == DAY, shapes[shape]))
        for name, span in list(spans.items()):
            if (span.length, span.step) != usual:
                shape = f"{span.length / HOUR:g} hours in {len(spans.pop(name).values)} steps"
                causes.append(
                    f"{file.source}, day {name}: with {shape} it is unlike the others; take it alone"
                )
        if causes:
            warn(
                f"{len(causes)} of {len(rows)} days are left out of the batch:\n- " + "\n- ".join(causes[:10])
            )
        return spans


def _name_of(day: str | int | date) -> str:
    return f"{day:%Y-%m-%d}" if isinstance(day, date) else str(day)


def _split(download: Download) -> dict[str, pd.DataFrame]:
    """The rows of each day, by its date or, where the file has no dates, by its number."""
    days = download.rows.groupby(download.rows.clock.dt.normalize())
    if download.dated:
        return {f"{day:%Y-%m-%d}": rows for day, rows in days}
    return {str((day - times.NO_DATE).days + 1): rows for day, rows in days}


def _as_written(download: Download, step: pd.Timedelta) -> Span | None:
    """The whole file, if it has equal steps and every value. `step` is that of a single row."""
    rows = download.rows.sort_values("clock")
    steps = rows.clock.diff().dropna()
    if steps.nunique() > 1 or (steps == pd.Timedelta(0)).any() or rows.value.isna().any():
        return None
    return _span(
        download, rows.set_index("clock").value, steps.min() if len(steps) else step, whole_days=False
    )


def _whole_day(
    download: Download, name: str, rows: pd.DataFrame, step: pd.Timedelta, fill_gaps: bool
) -> Span:
    """One day's rows in order. `step` is the length of a step if the rows do not show one."""
    place, distinct = f"{download.source}, day {name}", np.unique(rows.clock)
    if download.timed and len(distinct) > 1:
        step = pd.Timedelta(np.diff(distinct).min())
    if DAY % step:
        raise InputError(f"{place}: steps of {step / HOUR:g} hours do not fill a day")
    if len(rows) == len(distinct) == DAY // step and not rows.value.hasnans and rows.offset.nunique() < 2:
        values = pd.Series(rows.value.to_numpy(), rows.clock.to_numpy()).sort_index()
    else:
        values = _without_gaps(_by_the_clock(download, rows, step, place), place, fill_gaps)
    return _span(download, values, step)


def _by_the_clock(download: Download, rows: pd.DataFrame, step: pd.Timedelta, place: str) -> pd.Series:
    """An irregular day under the clock that fits it best, with NaN where a value is missing."""
    day, stated = rows.clock.iloc[0].normalize(), not rows.offset.hasnans
    zones = ("UTC", *download.zones) if download.dated else ("UTC",)
    if stated:
        zones = zones if rows.offset.nunique() > 1 else ("UTC",)
        rows = rows.sort_values("offset", ascending=False, kind="stable")
    if rows.clock.is_unique:  # some operators keep a blank row for the hour that the clock skips
        rows = rows.dropna(subset="value")
    known = with_passes(pd.DatetimeIndex(rows.clock))
    days = [edges(day, step, zone) for zone in zones]
    days = [clocks for clocks in days if not stated or (len(clocks) - 1) * step != DAY] or days
    # The end of the step before a clock change may be written by the old clock or by the new.
    options = [(clocks[:-1], clocks[:-1]) for clocks in days]
    options += [(clocks[1:] - step, clocks[:-1]) for clocks in days if download.ending]
    written, clocks = min(options, key=lambda each: ((~known.isin(with_passes(each[0]))).sum(), len(each[0])))
    if not (fits := known.isin(with_passes(written))).all():
        at = fits.argmin()
        raise InputError(
            f"{place}: row {rows.row.iloc[at]} repeats the time {rows.clock.iloc[at]:%H:%M}, or is out of "
            "step; the file must have one row for each time, once where has chosen a node or zone"
        )
    return rows.value.set_axis(known).reindex(with_passes(written)).set_axis(clocks)


def _joined(spans: list[Span], source: str) -> Span:
    if len({span.step for span in spans}) > 1:
        raise InputError(f"{source}: the length of a step changes from one day to the next")
    return Span(pd.concat([span.values for span in spans]), spans[0].step)


def _averaged(span: Span, step: pd.Timedelta) -> Span:
    count = step // span.step
    if count < 2 or step % span.step or len(span.values) % count:
        return span
    means = span.values.to_numpy().reshape(-1, count).mean(axis=1)
    return Span(pd.Series(means, span.values.index[::count]), step, span.whole_days)


def _span(download: Download, values: pd.Series, step: pd.Timedelta, whole_days: bool = True) -> Span:
    return Span(values / (step / HOUR) if download.energy else values, step, whole_days)


def with_passes(clocks: pd.DatetimeIndex) -> pd.MultiIndex:
    """Each time with how often it came before, so that the two passes of a repeated hour differ."""
    return pd.MultiIndex.from_arrays([clocks.as_unit("s"), clocks.to_series().groupby(clocks).cumcount()])


def _without_gaps(values: pd.Series, place: str, fill_gaps: bool) -> pd.Series:
    absent = values.index[values.isna()]
    if absent.empty:
        return values
    listed = first_few(absent.strftime("%H:%M"), 4)
    if np.isnan(values.iloc[[0, -1]]).any():
        raise InputError(f"{place}: there is no value at {listed}, so the day is not whole")
    if not fill_gaps:
        raise InputError(f"{place}: there is no value at {listed}; set fill_gaps to interpolate")
    warn(f"{place}: the values at {listed} are missing, and are interpolated")
    return values.interpolate()
