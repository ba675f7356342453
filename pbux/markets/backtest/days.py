"""The days of a back-test, and the price scenarios that are made for each from those before it."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from pbux.blocks.running_cost import cost_at
from pbux.blocks.startup_cost import price_of_start
from pbux.errors import InputError, warn
from pbux.system.dataset import checked, step_length
from pbux.system.days import dates, day_of, spans_of_days
from pbux.system.editing import numbered
from pbux.system.heat import all_in
from pbux.system.unit_limits import UnitLimits

_LONGEST_LOOK_AHEAD = 143  # hours. With a day of 25, a forecast can still be last week's prices

# From the system over all earlier steps, and over the coming ones without energy_price.
Forecaster = Callable[[xr.Dataset, xr.Dataset], Any]


def without_gaps(system: xr.Dataset) -> xr.Dataset:
    """The checked system. A blank price is interpolated within its day, or else the day is left out."""
    if not isinstance(system, xr.Dataset) or getattr(system.get("energy_price"), "dims", ()) != ("hour",):
        return checked(system)
    price = pd.Series(system.energy_price.values, dtype=float)
    whole = checked(system.assign(energy_price=system.energy_price.fillna(0)))
    if not price.hasnans:
        return whole
    day = day_of(whole)
    filled = price.groupby(day).transform(lambda own: own.interpolate(limit_area="inside"))
    lost = filled.isna().groupby(day).transform("any")
    for cause, steps in (("are interpolated", price.isna() & ~lost), ("leave the day out", lost)):
        if steps.any():
            warn(f"hours, energy_price: blanks {cause}: {', '.join(day[steps].unique()[:10])}")
    whole["energy_price"].values = filled.to_numpy()
    kept = whole.drop_dims("price_hour", errors="ignore").isel(hour=~lost.to_numpy())
    return checked(numbered(kept) if lost.any() else kept)


class EarlierDays:
    """Each of the last days is a scenario, by time of day. With price_forecast, its errors are."""

    def __init__(self, system: xr.Dataset, count: int) -> None:
        self.count, self._days, self._origin = count, spans_of_days(system), int(system.hour[0])
        self._clock = _hours_since_midnight(system)

    def __call__(self, past: xr.Dataset, coming: xr.Dataset) -> ndarray:
        clock = self._clock[coming.hour.values - self._origin]
        surprise = (past.energy_price - past.get("price_forecast", 0)).values
        last = [day for day in self._days if day.stop <= len(surprise)][-self.count :]
        nearest = [day.start + abs(self._clock[day] - clock[:, None]).argmin(axis=1) for day in last]
        return surprise[np.array(nearest)] + np.asarray(coming.get("price_forecast", 0))


def _hours_since_midnight(system: xr.Dataset) -> ndarray:
    elapsed = np.concatenate([np.arange(day.stop - day.start) for day in spans_of_days(system)])
    elapsed = elapsed * step_length(system)
    if dates(system) is None:
        return elapsed
    clock = pd.Series(system.time.values).str.extract(r"^.{11}(\d\d?):(\d\d)").astype(float)
    return np.where(clock[0].isna(), elapsed, clock[0] + clock[1] / 60)


def forecaster(system: xr.Dataset, scenarios: int | Forecaster, warm_up: int) -> Forecaster:
    days = len(spans_of_days(system))
    if isinstance(warm_up, bool) or not isinstance(warm_up, Integral) or warm_up < 0:
        raise InputError(f"warm_up must be a whole number of days, at least 0, not {warm_up!r}")
    if days <= warm_up:
        raise InputError(f"the prices have {days} days, so a warm_up of {warm_up} leaves none to decide")
    if callable(scenarios):
        return scenarios
    if isinstance(scenarios, bool) or not isinstance(scenarios, Integral) or scenarios < 1:
        raise InputError(f"scenarios must be a whole number from 1, or a function; not {scenarios!r}")
    if scenarios > warm_up:
        raise InputError(f"{scenarios} scenarios need as many earlier days, but warm_up is {warm_up}")
    return EarlierDays(system, scenarios)


def safe_look_ahead(system: xr.Dataset) -> int:
    """In steps: a day, or as long as today's decisions weigh on the plant, but no further than a week."""
    low = UnitLimits(system).low
    idling = all_in(cost_at, system, low).where(low > 0).mean("hour")
    start = all_in(price_of_start, system, xr.DataArray(np.inf)) + system.shutdown_cost
    # To ride through low prices loses only a part of the cost of running. Half is assumed.
    hours = [system.min_up + system.min_down, 2 * start / idling.where(idling > 0)]
    if "energy_max" in system:
        speeds = (system.discharge_max, system.charge_max + system.get("inflow", 0))
        hours.append(sum((system.energy_max / each.where(each > 0)).fillna(0) for each in speeds))
    longest = np.nanmax([24, *(float(each.fillna(0).max()) for each in hours)])
    return int(min(longest, _LONGEST_LOOK_AHEAD) / step_length(system) + 1e-9)


def price_scenarios(forecast: Forecaster, system: xr.Dataset, span: slice, day: int) -> xr.DataArray:
    """The function gets copies of what was known, and nothing else. The `day` is the span's first steps."""
    past, coming = system.isel(hour=slice(span.start)), system.isel(hour=span).drop_vars("energy_price")
    past["energy_price"] = past.energy_price.copy()
    given, steps = forecast(past, coming), coming.sizes["hour"]
    if isinstance(given, xr.DataArray) and "hour" in given.dims:
        given = given.transpose(..., "hour")
    try:
        prices = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        prices = np.zeros(0)
    if (
        prices.ndim != 2
        or not day <= prices.shape[1] <= steps
        or not (prices.size and np.isfinite(prices).all())
    ):
        name, shape = day_of(system)[span.start], " by ".join(map(str, prices.shape))
        count = " to ".join(map(str, sorted({day, steps})))
        raise InputError(
            f"scenarios, day {name}: the function must give rows of {count} finite prices; got {shape}"
        )
    prices = np.hstack([prices, np.tile(prices[:, -day:], steps // day)])[:, :steps]  # its last day repeats
    names = np.arange(1, len(prices) + 1).astype(str).astype(object)
    return xr.DataArray(prices, {"scenario": names, "hour": coming.hour.values})
