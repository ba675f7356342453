"""The flags that say where a system's prices and load come from."""

from typing import Annotated, Any

import xarray as xr
from cyclopts import Group, Parameter

import pbux
from pbux.cli import flags
from pbux.errors import InputError
from pbux.formats.downloads.fuel_prices import with_prices
from pbux.formats.downloads.series import with_series

_GROUP = Group("Prices and load from a download", sort_key=3)
SERIES_FLAGS = flags.of_function(with_series, _GROUP)
_FUELS = Group("Prices of fuel and CO2", sort_key=4)
_FUEL_HELP = "As gas=3.5 in $/MMBtu, or gas=FILE with a price for each date. Repeat the flag for more fuels."
PLANT_FLAGS = [
    flags.flag("fuel_price", list[str] | None, None, help=_FUEL_HELP, group=_FUELS, negative=""),
    flags.flag("co2_price", float | None, None, help="In $/t, for all hours.", group=_FUELS),
]
FreeUnits = Annotated[bool, Parameter(negative="", help="Let the units of a MATPOWER case stop and start.")]


def read_system(source: str, free_units: bool, given: dict[str, Any]) -> xr.Dataset:
    system, series = pbux.load(source, free_units=free_units), flags.taken(given, SERIES_FLAGS)
    for name in ("day", "load_day"):
        if str(series.get(name)).isdecimal():
            series[name] = int(series[name])
    if "where" in series:
        series["where"] = _conditions(series["where"])
    system = with_series(system, **series) if series else system
    return with_prices(system, **prices) if (prices := flags.taken(given, PLANT_FLAGS)) else system


def _conditions(texts: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for text in texts:
        column, sign, value = text.partition("=")
        if not sign or conditions.setdefault(column.strip(), value) != value:
            raise InputError(f"--where takes COLUMN=VALUE, with one value for each column; not {text!r}")
    return conditions
