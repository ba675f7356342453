"""A long system cut into days, by the same rules as a download."""

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.downloads.days import ALL, Cut
from pbux.formats.downloads.reading import Download
from pbux.formats.tables import times
from pbux.system.dataset import checked, step_length
from pbux.system.editing import numbered, without_elasticity


def days(system: xr.Dataset) -> xr.Dataset:
    """A long horizon as a batch, with one scenario per day. Each day begins in the system's initial state.

    Days are cut at midnight by `time`, and named by their dates. Without `time` they are blocks of 24 hours,
    numbered from 1. Scenarios share their hours, so a day that is not whole, or has 23 or 25 hours, is left
    out with a warning.

    Parameters
    ----------
    system
        A system of one or more whole days, without scenarios.

    Examples
    --------
    >>> pbux.days(pbux.load("ten-unit")).scenario.values.tolist()
    ['1']
    """
    system = checked(system)
    if "scenario" in system.dims:
        raise InputError("the system has scenarios already, so the days cannot become scenarios")
    steps = _steps_by_day(system)
    at = xr.DataArray(np.array(list(steps.values()), int), dims=("scenario", "step"))
    cut = without_elasticity(system, at.sizes["step"]).drop_vars("hour")
    varying = {name: array.isel(hour=at) for name, array in cut.data_vars.items() if "hour" in array.dims}
    if "elasticity" in varying:
        varying["elasticity"] = cut.elasticity.rename(hour="step")
    cut = cut.drop_vars(varying).assign(varying).rename(step="hour")
    cut = cut.assign(duration=step_length(system)).assign_coords(scenario=np.array(list(steps), object))
    return checked(numbered(cut))


def _steps_by_day(system: xr.Dataset) -> dict[str, np.ndarray]:
    """The positions of each day's steps. They are cut as a download is, whose values are these positions."""
    step, count = pd.Timedelta(seconds=round(step_length(system) * 3600)), system.sizes["hour"]
    if timed := "time" in system:
        rows = times.parse(system.time.to_series(), "hours")
    else:
        clocks = pd.date_range(times.NO_DATE, periods=count, freq=step)
        rows = pd.DataFrame({"clock": clocks, "offset": pd.to_timedelta([None] * count)})
    download = Download(
        rows.assign(value=np.arange(count, dtype=float), row=system.hour.values), "hours", timed, energy=False
    )
    spans = Cut(step, count, days=1, fill_gaps=False, average=False).spans(download, ALL)
    for name, span in spans.items():
        if span.step != step or (np.diff(span.values) != 1).any():
            raise InputError(
                f"hours, day {name}: the times do not rise by duration, {step_length(system):g} h"
            )
    return {name: span.values.to_numpy() for name, span in spans.items()}
