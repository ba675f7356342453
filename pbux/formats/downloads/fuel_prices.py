"""A system with other prices of fuel and CO2."""

from collections.abc import Iterator, Mapping
from math import isfinite
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.tables import times
from pbux.formats.tables.dates import plain_dates
from pbux.formats.tables.text import TEXT, named, read_sheet, to_table
from pbux.system.cells import dates_of
from pbux.system.dataset import checked, nearest
from pbux.system.heat import has_fuels


def with_prices(system: xr.Dataset, *, fuel_price: Any = (), co2_price: float | None = None) -> xr.Dataset:
    """`fuel_price` is {"gas": 3.5}, "gas=3.5" or a list of those. A price may be a file with one per date."""
    system = checked(system)
    if not has_fuels(system):
        raise InputError("fuel_price and co2_price need a system with the table fuels")
    given = list(_pairs(fuel_price, system))
    for at, (fuel, price) in enumerate(given):
        if fuel not in system.indexes["fuel"]:
            raise InputError(
                f"fuel_price: {fuel!r} is not in the table fuels{nearest(fuel, system.fuel.values)}"
            )
        if fuel in dict(given[:at]):
            raise InputError(f"fuel_price: {fuel} is given twice")
        new = _by_date(price, fuel, system) if isinstance(price, str | PathLike) else _number(fuel, price)
        system = system.assign(fuel_price=system.fuel_price.where(system.fuel != fuel, new))
    return checked(system if co2_price is None else system.assign(co2_price=_number("CO2", co2_price)))


def _pairs(given: Any, system: xr.Dataset) -> Iterator[tuple[str, Any]]:
    if isinstance(given, list | tuple):
        yield from (pair for each in given for pair in _pairs(each, system))
    elif isinstance(given, Mapping):
        yield from ((str(fuel), price) for fuel, price in given.items())
    elif isinstance(given, str) and "=" in given:
        fuel, _, price = (part.strip() for part in given.partition("="))
        is_number = not pd.isna(pd.to_numeric(price, errors="coerce")) or price.lower() in ("", "nan")
        yield fuel, float(price or "nan") if is_number else price
    elif isinstance(given, Real) and system.sizes["fuel"] == 1:
        yield system.fuel.item(), given
    else:
        raise InputError(
            f"fuel_price takes FUEL=PRICE, such as {system.fuel.values[0]}=3.5; not {given!r:.60}"
        )


def _number(of: str, price: Any) -> float:
    if isinstance(price, bool) or not (isinstance(price, Real) and isfinite(price)):
        raise InputError(f"the price of {of} must be a finite number, not {price!r:.60}")
    return float(price)


def _by_date(path: Any, fuel: str, system: xr.Dataset) -> xr.DataArray:
    """From a table with a column of dates, and one of prices or one named after the fuel."""
    sheet = read_sheet(path, ["date", "price", fuel.lower()])
    dated = [each for each in sheet.columns if each.cells and times.match(each.cells[0])]
    others = [each for each in sheet.columns if each not in dated]
    priced = named(others, fuel) or named(others, "price") or others
    if len(dated) != 1 or len(priced) != 1:
        raise InputError(
            f"{sheet.source}: it needs one column of dates, and one of prices or one named {fuel}"
        )
    date, price = dated[0].name, priced[0].name
    frame = to_table(sheet, {date: TEXT, price: "$/MMBtu"}).frame
    prices = pd.to_numeric(frame[price], errors="coerce")
    for row in frame.index[prices.isna() & frame[price].notna()]:
        raise InputError(f"{sheet.source}, row {row}, {price}: {frame[price][row]!r} is not a number")
    dates = plain_dates(frame[date], sheet.source)
    for row in frame.index[dates.duplicated()]:
        raise InputError(f"{sheet.source}, row {row}, {date}: {dates[row]} stands twice")
    if "time" not in system or (days := dates_of(pd.Series(system.time.values.ravel()))).isna().any():
        raise InputError(f"{sheet.source}: prices by date need `time` in the table hours, with dates")
    found = prices.set_axis(dates).reindex(days).to_numpy(float)
    for day in days[np.isnan(found)]:
        raise InputError(f"{sheet.source}: there is no price for {day}")
    return system.time.copy(data=found.reshape(system.time.shape))
