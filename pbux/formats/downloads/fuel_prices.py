"""A system with other prices of fuel and CO2."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from math import isfinite
from numbers import Real
from os import PathLike
from typing import Any

import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.downloads import layouts
from pbux.formats.downloads.description import Description
from pbux.formats.downloads.reading import stated_unit, value_column, values_of
from pbux.formats.tables import measures, times
from pbux.formats.tables.text import Column, Sheet, named, snake_case
from pbux.system.cells import dates_of
from pbux.system.dataset import FUEL_UNIT, checked, nearest
from pbux.system.dated_rows import quoted_on
from pbux.system.fields import FIELDS
from pbux.system.heat import has_fuels


def with_prices(
    system: xr.Dataset,
    *,
    fuel_price: Any = (),
    fuel_column: str | None = None,
    fuel_unit: str | None = None,
    co2_price: Any = None,
    co2_column: str | None = None,
    co2_unit: str | None = None,
    day_first: bool | None = None,
) -> xr.Dataset:
    """`fuel_price` is {"gas": 3.5}, "gas=3.5" or a list of those. A price may be a file with one per date."""
    system = checked(system)
    if not has_fuels(system):
        raise InputError("fuel_price and co2_price need a system with the table fuels")
    pairs = list(_pairs(fuel_price, system))
    if ((fuel_column or fuel_unit) and not pairs) or ((co2_column or co2_unit) and co2_price is None):
        raise InputError("the column and the unit of a price need fuel_price or co2_price itself")
    for at, (fuel, price) in enumerate(pairs):
        if fuel not in system.indexes["fuel"]:
            raise InputError(
                f"fuel_price: {fuel!r} is not in the table fuels{nearest(fuel, system.fuel.values)}"
            )
        if fuel in dict(pairs[:at]):
            raise InputError(f"fuel_price: {fuel} is given twice")
        new = _price(
            price, fuel, system, Description("fuel", fuel_column, unit=fuel_unit, day_first=day_first)
        )
        system = system.assign(fuel_price=system.fuel_price.where(system.fuel != fuel, new))
    if co2_price is not None:
        given = Description("co2", co2_column, unit=co2_unit, day_first=day_first)
        system = system.assign(co2_price=_price(co2_price, "CO2", system, given))
    return checked(system)


def _pairs(given: Any, system: xr.Dataset) -> Iterator[tuple[str, Any]]:
    if isinstance(given, list | tuple):
        yield from (pair for each in given for pair in _pairs(each, system))
    elif isinstance(given, Mapping):
        yield from ((str(fuel), price) for fuel, price in given.items())
    elif isinstance(given, str) and "=" in given:
        fuel, _, price = (part.strip() for part in given.partition("="))
        yield fuel, price
    elif isinstance(given, Real) and system.sizes["fuel"] == 1:
        yield system.fuel.item(), given
    else:
        raise InputError(
            f"fuel_price takes FUEL=PRICE, such as {system.fuel.values[0]}=3.5; not {given!r:.60}"
        )


def _price(price: Any, of: str, system: xr.Dataset, given: Description) -> float | xr.DataArray:
    """In pbux's unit, from a number or a file."""
    wanted = FIELDS[f"{given.kind}_price"].unit
    usual = system.attrs.get(FUEL_UNIT, wanted) if given.kind == "fuel" else wanted
    with suppress(ValueError):
        price = float(price or "nan") if isinstance(price, str) else price
    if isinstance(price, str | PathLike):
        return _by_date(price, of, system, given, wanted, usual)
    if isinstance(price, bool) or not (isinstance(price, Real) and isfinite(price)):
        raise InputError(f"the price of {of} must be a finite number, not {price!r:.60}")
    if not given.unit and usual != wanted:
        raise InputError(
            f"the price of {of} could be in {usual}, as in the table fuels, or in {wanted}; set fuel_unit"
        )
    if (factor := measures.factor(given.unit or wanted, wanted)) is None:
        raise InputError(f"{given.kind}_unit: {given.unit!r} cannot be converted to {wanted}")
    return float(price) * factor


def _by_date(
    path: Any, of: str, system: xr.Dataset, given: Description, wanted: str, usual: str
) -> xr.DataArray:
    """From a table with a column of dates, and one of prices. `usual` is their unit if it states none."""
    sheet, given = layouts.read(path, ["date", "price", snake_case(given.column or of)], given)
    dated = _dates(sheet)
    own = named([each for each in sheet.columns if each.title != dated.title], of)
    own = own or [each for each in named(sheet.columns, "price") if each.title != dated.title]
    given = replace(given, column=given.column or (own[0].title if len(own) == 1 else None))
    priced = value_column(sheet, given, ("price",), {dated.title})
    stated = (stated_unit(priced, sheet, wanted), *map(measures.stated_in, sheet.above))
    unit = next((each for each in stated if each and measures.factor(each, "$") != 1), None)
    if given.unit and not measures.factor(unit or "", wanted):  # else it may be meant for another fuel
        unit = given.unit
    if unit is None:
        cause = (
            f"it states no unit, so the prices are taken in {usual}; if that is wrong, set {given.kind}_unit"
        )
        warn(f"{sheet.source}, {priced.title}: {cause}")
    prices = values_of(sheet, replace(priced, unit=unit or usual), wanted, f"{given.kind}_unit")
    prices = prices.set_axis(given.times_in(dated, sheet).clock)
    if prices.index.has_duplicates:
        at = prices.index.duplicated().argmax()
        raise InputError(
            f"{sheet.source}, row {sheet.rows[at]}, {dated.title}: {prices.index[at]:%Y-%m-%d} stands twice"
        )
    if "time" not in system or (days := dates_of(pd.Series(system.time.values.ravel()))).isna().any():
        raise InputError(f"{sheet.source}: prices by date need `time` in the table hours, with dates")
    prices = prices.dropna().sort_index()
    dates = pd.DatetimeIndex(prices.index)
    if len(dates) > 2 and dates.to_period("M").is_unique and (dates.day > 1).all():
        raise InputError(
            f"{sheet.source}, {dated.title}: the price of {dates[0]:%Y-%m-%d} could be that of its month, "
            "or hold from that day on; write the months, as 2025-06"
        )
    written = named(sheet.columns, dated.title)[0].cells
    at = quoted_on(dates.to_series(), days, is_monthly=times.in_format(written, times.MONTHS) is not written)
    if (at < 0).any():
        raise InputError(f"{sheet.source}: there is no price for {days.iloc[at.argmin()]}")
    return xr.DataArray(
        prices.to_numpy(float)[at].reshape(system.time.shape), system.time.coords, system.time.dims
    )


def _dates(sheet: Sheet) -> Column:
    written = [
        replace(c, cells=times.in_format(c.cells, (*times.COMPACT[:1], *times.MONTHS))) for c in sheet.columns
    ]
    dated = [column for column in written if times.match(column.cells[0])]
    if not dated or any(column.cells != dated[0].cells for column in dated):
        raise InputError(f"{sheet.source}: it needs one column of dates, but has {len(dated)}")
    if times.has_clock(dated[0].cells):
        raise InputError(
            f"{sheet.source}, {dated[0].title}: a date stands for a whole day, but these have times of day"
        )
    return dated[0]
