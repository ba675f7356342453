"""The flags that say where a system's prices and load come from."""

from typing import Annotated, Any

import xarray as xr
from cyclopts import Group, Parameter

from pbux.cli import flags
from pbux.formats.downloads.fuel_prices import with_prices
from pbux.formats.downloads.series import loaded, with_series

_GROUP = Group("Prices and load from a download", sort_key=3)
SERIES_FLAGS = flags.of_function(with_series, _GROUP)
_FUELS = Group("Prices of fuel and CO2", sort_key=4)
_FUEL_HELP = "As gas=3.5 in $/MMBtu, or gas=FILE with prices by date. Repeat the flag for more fuels."
_OF_PRICES = {
    "fuel_column": "Title of the column of prices in a fuel's file. Needed if there are several.",
    "fuel_unit": "The unit of those prices, such as EUR/MWh, if their title does not state it.",
    "co2_price": "In $/t for all hours, or a FILE with prices by date.",
    "co2_column": "Title of the column of prices in that file.",
    "co2_unit": "Their unit, such as $/short ton.",
}
PLANT_FLAGS = [
    flags.flag("fuel_price", list[str] | None, None, help=_FUEL_HELP, group=_FUELS, negative=""),
    *(flags.flag(name, str | None, None, help=text, group=_FUELS) for name, text in _OF_PRICES.items()),
]
FreeUnits = Annotated[bool, Parameter(negative="", help="Let the units of a MATPOWER case stop and start.")]


def read_system(source: str, free_units: bool, given: dict[str, Any]) -> xr.Dataset:
    series, prices = flags.taken(given, SERIES_FLAGS), flags.taken(given, PLANT_FLAGS)
    for name in ("day", "load_day", "system_day"):
        if str(series.get(name)).isdecimal():
            series[name] = int(series[name])
    if "where" in series:
        series["where"] = flags.pairs("--where", series["where"])
    system = loaded(source, free_units, series)
    return with_prices(system, **prices, day_first=series.get("day_first")) if prices else system
