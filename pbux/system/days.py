"""Some days of a system that has `time`."""

from contextlib import suppress
from datetime import date
from itertools import pairwise
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.system.budgets import on_other_steps
from pbux.system.cells import dates_of
from pbux.system.dataset import checked, step_length
from pbux.system.editing import numbered


def dates(system: xr.Dataset) -> pd.Series | None:
    """On which each step begins, as year-month-day."""
    if "time" not in system or system.time.dims != ("hour",):
        return None
    found = dates_of(pd.Series(system.time.values))
    return None if found.isna().any() else found


def day_of(system: xr.Dataset) -> pd.Series:
    """Of each step: its date, or without `time` the number of its 24 hours."""
    if (known := dates(system)) is not None:
        return known
    elapsed = np.arange(system.sizes["hour"]) * step_length(system)
    return pd.Series((elapsed + 1e-9) // 24 + 1).astype(int).astype(str)


def spans_of_days(system: xr.Dataset) -> list[slice]:
    day = day_of(system)
    return [slice(*ends) for ends in pairwise([*np.flatnonzero(day != day.shift()).tolist(), len(day)])]


def reaches_beyond(system: xr.Dataset, day: object, wanted: int | str) -> bool:
    """Whether it has this day, and is longer than the days wanted, of which one may have 25 hours."""
    days = wanted if isinstance(wanted, int) else 1
    is_longer = system.sizes["hour"] * step_length(system) > 24 * days + 1
    return is_longer and (known := dates(system)) is not None and date_in(day) in known.values


def date_in(day: object) -> str:
    """As year-month-day, or "" if it is no date."""
    with suppress(ValueError):
        return date.fromisoformat(str(day)[:10]).isoformat()
    return ""


def on_days(system: xr.Dataset, day: object, wanted: int | str) -> xr.Dataset:
    """So many days from `day` on, which is a date, a day's number or the first. Steps count from 1 again."""
    if (known := dates(system)) is None:
        raise InputError(
            "day and days need a file of prices or load, or `time` in the table hours, beginning with "
            "year-month-day and the same in all scenarios"
        )
    days = known.unique().tolist()
    if day is None or (isinstance(day, Integral) and 1 <= int(day) <= len(days)):
        first = 0 if day is None else int(day) - 1
    elif date_in(day) in days:
        first = days.index(date_in(day))
    else:
        raise InputError(f"day must be a date from {days[0]} to {days[-1]}, or a day's number; not {day!r}")
    count = wanted if isinstance(wanted, int) else len(days) - first
    if first + count > len(days):
        raise InputError(f"the system ends on {days[-1]}, before {count} days from {days[first]} are over")
    steps = np.flatnonzero(known.isin(days[first : first + count]))
    if (np.diff(steps) != 1).any():
        raise InputError("hours, time: the steps of these days do not follow each other")
    system = on_other_steps(system, len(steps), step_length(system))
    if steps[0] and "budget_of" in system:
        ends = {end: system[end] - steps[0] for end in ("budget_first_hour", "budget_last_hour")}
        if (ends["budget_first_hour"].fillna(1) < 1).any() or (ends["budget_last_hour"] < 1).any():
            raise InputError("budgets: one names a step before these days; change or drop it first")
        system = system.assign(ends)
    if steps[0] and system.initial_power.notnull().any():
        warn(f"units: initial_power and initial_hours now stand for the state before {days[first]}")
    return checked(
        numbered(system.isel({dim: steps for dim in ("hour", "price_hour") if dim in system.dims}))
    )


def delivery_dates(system: xr.Dataset) -> str:
    """Such as "2025-06-23", or the first date and the last. Blank without dates."""
    known = dates(system)
    return "" if known is None else " to ".join(known.iloc[[0, -1]].unique())
