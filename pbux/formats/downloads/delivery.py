"""The day for which past days are scenarios."""

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.downloads.clock_changes import DAY, edges
from pbux.formats.downloads.days import Span
from pbux.formats.downloads.reading import Download
from pbux.formats.tables import times
from pbux.system.days import date_in, dates, on_days

NEXT = "next"


def on_delivery_day(
    system: xr.Dataset, wanted: object, file: Download, last: str, step: pd.Timedelta, zone: str | None
) -> tuple[xr.Dataset, Span | None]:
    """The system on that day, if it has it, and the day's steps. Without any date, there are none."""
    own = [] if (known := dates(system)) is None else known.unique().tolist()
    is_one_day = system.sizes["hour"] * step <= DAY + pd.Timedelta(hours=1)
    if wanted != NEXT:
        day = date_in(wanted)
    elif own and is_one_day:
        day = own[0]
    elif not file.dated:
        return system, None
    elif (day := f"{pd.Timestamp(last) + DAY:%Y-%m-%d}") not in own and own:
        raise InputError(
            f"the system is for {own[0]} to {own[-1]}, and the prices end on {last}; set delivery_day"
        )
    if day in own and not is_one_day:
        system = on_days(system, day, 1)
    clocks = edges(pd.Timestamp(day), step, zone or "UTC")[:-1]
    if day in own and abs(system.sizes["hour"] * step - DAY) == pd.Timedelta(hours=1):  # the clock changes
        clocks = pd.DatetimeIndex(times.parse(system.time.to_series(), "hours").clock)
    return system, Span(pd.Series(np.zeros(len(clocks)), clocks), step)
