"""A system with the prices or the load of an operator's download."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any, Literal

import pandas as pd
import xarray as xr

from pbux import formats
from pbux.errors import InputError, warn
from pbux.formats.downloads import reading
from pbux.formats.downloads.clock_changes import DAY
from pbux.formats.downloads.days import ALL, Cut
from pbux.formats.downloads.delivery import NEXT, on_delivery_day
from pbux.formats.downloads.description import Description
from pbux.formats.downloads.reading import Download
from pbux.formats.downloads.timeline import combined
from pbux.formats.files import PathLike
from pbux.formats.tables import times
from pbux.system.currency import with_currency
from pbux.system.dataset import checked, step_length
from pbux.system.days import date_in, dates, on_days, reaches_beyond
from pbux.system.tables import Placing


def with_series(
    system: xr.Dataset | PathLike,
    *,
    prices: PathLike | None = None,
    price_column: str | None = None,
    price_sheet: str | None = None,
    price_unit: str | None = None,
    load: PathLike | None = None,
    load_column: str | None = None,
    load_sheet: str | None = None,
    load_unit: str | None = None,
    day: str | int | date | None = None,
    load_day: str | int | date | None = None,
    system_day: str | int | date | None = None,
    delivery_day: str | date | None = None,
    days: int | Literal["all"] = 1,
    scale_load: bool = False,
    average: bool = False,
    fill_gaps: bool = False,
    day_first: bool | None = None,
    time_column: str | None = None,
    time_format: str | None = None,
    time_marks: Literal["start", "end"] | None = None,
    time_zone: str | None = None,
    where: Mapping[str, object] | None = None,
) -> xr.Dataset:
    """The system with its `energy_price`, its `demand` or both taken from CSV files or workbooks.

    The hours become those of the day in the file: 23, 24 or 25, in the file's steps. The system's other
    hourly data go by their dates, or without dates by the time of day. Without a file, `day` and `days` cut a
    system that has `time`.

    Parameters
    ----------
    system
        A system, or what `pbux.load` takes. Only the tables hold rows dated beyond its own hours.
    prices
        File of energy prices.
    price_column
        Title of the price column, or words from it. Needed if there are several.
    price_sheet
        The sheet with the prices. By default the first, and those that continue it.
    price_unit
        Their unit, such as EUR/kWh, if the title does not state it.
    load
        File of the demand of the whole system. The nodes keep their shares.
    load_column
        Title of the load column, or words from it. Needed if there are several.
    load_sheet
        The sheet with the load.
    load_unit
        Its unit, such as kW or MWh, if the title does not state it.
    day
        A date as 2025-06-23, or a number from 1 in a file without dates. Needed if there are several. "all"
        makes each day a scenario. These share their hours, so days of 23 or 25 hours are left out with a
        warning, as are days with a gap.
    load_day
        The day of the load file, if it is not `day`.
    system_day
        The day of the system's own hourly data, if it has dates and that is not `day`.
    delivery_day
        With day="all": the date that is planned, or "next", which is the default of --bid. The times and all
        other data are then that day's. "next" is the system's own day, or else the one after the prices.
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
    time_format
        How the times are written, as for strptime, such as %Y%m%d_%H. %s is seconds since 1970, and
        serial a spreadsheet's number of days.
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
    _check_options(dict(locals()))
    system, with_dated_rows = (
        (system, None) if isinstance(system, xr.Dataset) else formats.load_undated(system)
    )
    system = checked(system)
    if prices is None and load is None:
        return _finished(on_days(system, day, days), with_dated_rows)
    if system_day is None and prices is None and load_day is not None and dates(system) is not None:
        system_day = day
    if system_day is not None:
        system = on_days(system, system_day, days if isinstance(days, int) else 1).drop_vars("time")
    elif reaches_beyond(system, day, days):
        system = on_days(system, day, days)

    step = pd.Timedelta(seconds=round(step_length(system) * 3600))
    of_times = (time_column, time_format, time_marks, time_zone, day_first)
    given = {
        "energy_price": Description("price", price_column, price_sheet, price_unit, *of_times),
        "demand": Description("load", load_column, load_sheet, load_unit, *of_times),
    }
    paths = {name: path for name, path in (("energy_price", prices), ("demand", load)) if path is not None}
    files = reading.read_all(paths, given, where or {}, step)
    files = _sharing_times(files) if load_day is None else files
    if (own := dates(system)) is not None or with_dated_rows:
        files = {name: _dated(file, day, own) for name, file in files.items()}

    cut = Cut(step, system.sizes["hour"], days if isinstance(days, int) else 1, fill_gaps, average)
    chosen = {"energy_price": day, "demand": day if load_day is None else load_day}
    long = {name: file for name, file in files.items() if days == ALL and (name != "demand" or not load_day)}
    spans = {name: cut.spans(file, chosen[name]) for name, file in files.items() if name not in long}
    spans |= cut.in_a_row(long, day) if long else {}
    batch = [name for name in files if chosen[name] == ALL]
    if batch and "scenario" in system.dims:
        raise InputError("the system has scenarios already, so the days cannot become scenarios")
    delivery = None
    if delivery_day is not None:
        wanted = (
            system_day
            if delivery_day == NEXT and date_in(system_day) > max(spans[batch[0]])
            else delivery_day
        )
        system, delivery = on_delivery_day(
            system, wanted, files[batch[0]], max(spans[batch[0]]), step, time_zone
        )
    system = combined(system, step, files, spans, batch, scale_load, delivery)
    if "energy_price" in files:
        system = with_currency(system, files["energy_price"].currency, files["energy_price"].source)
    return _finished(system, with_dated_rows)


def loaded(source: PathLike, free_units: bool, series: Mapping[str, Any]) -> xr.Dataset:
    """`pbux.load`, then `with_series` if it has arguments. `day_first` may be for a fuel's file alone."""
    if not series.keys() - {"day_first"}:
        return formats.load(source, free_units=free_units)
    return with_series(formats.load(source, free_units=True) if free_units else source, **series)


def _finished(system: xr.Dataset, with_dated_rows: Placing | None) -> xr.Dataset:
    return with_dated_rows(checked(system)) if with_dated_rows else checked(system)


def _check_options(given: dict[str, Any]) -> None:
    day, days = given["day"], given["days"]
    chosen = {
        name
        for name, value in given.items()
        if value is not None and (value is not False or name == "day_first")
    }
    problems = [
        f"{name} needs a file of {file}"
        for word, file in (("price", "prices"), ("load", "load"))
        for name in sorted(chosen)
        if word in name.split("_") and file not in chosen
    ]
    only_cuts = chosen <= {"system", "day", "days", "day_first"} and day != ALL
    is_undated = isinstance(given["system"], xr.Dataset) and dates(given["system"]) is None
    if not (chosen & {"prices", "load"} or problems) and (
        not only_cuts or (is_undated and (day, days) == (None, 1))
    ):
        problems.append("name a file of prices, of load, or both")
    if not (days == ALL or (isinstance(days, int) and days >= 1)) or (
        days != 1 and ALL in (day, given["load_day"])
    ):
        problems.append(
            f"days must be a whole number from 1 or 'all', and 1 if the day is 'all', not {days!r}"
        )
    if (delivery := given["delivery_day"]) is not None and not (
        day == ALL and (delivery == NEXT or date_in(delivery))
    ):
        problems.append(
            f"delivery_day needs day='all', and is a date as 2025-06-23 or 'next'; not {delivery!r}"
        )
    if not isinstance(given["where"], Mapping | None):
        problems.append(
            f"where must map columns to values, as in {{'node': 'A'}}; not {given['where']!r:.60}"
        )
    if problems:
        raise InputError(*problems)


def _dated(file: Download, day: object, own: pd.Series | None) -> Download:
    """One day without a date is the day that was asked for, or else the system's."""
    first = date_in(day) or (own.iloc[0] if own is not None and file.timed else None)
    if file.dated or not first or file.rows.clock.max() >= times.NO_DATE + DAY:
        return file
    clock = file.rows.clock + (pd.Timestamp(first) - times.NO_DATE)
    return replace(file, rows=file.rows.assign(clock=clock), timed=True)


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
