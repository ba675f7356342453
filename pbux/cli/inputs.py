"""The flags that say where a system's prices and load come from."""

from typing import Annotated, Any

import xarray as xr
from cyclopts import Group, Parameter

import pbux
from pbux.cli import flags
from pbux.errors import InputError
from pbux.formats.downloads.series import with_series

_GROUP = Group("Prices and load from a download", sort_key=3)
SERIES_FLAGS = flags.of_function(with_series, _GROUP)
FreeUnits = Annotated[bool, Parameter(negative="", help="Let the units of a MATPOWER case stop and start.")]


def read_system(source: str, free_units: bool, given: dict[str, Any]) -> xr.Dataset:
    system, series = pbux.load(source, free_units=free_units), flags.taken(given, SERIES_FLAGS)
    for name in ("day", "load_day"):
        if str(series.get(name)).isdecimal():
            series[name] = int(series[name])
    if "where" in series:
        series["where"] = _conditions(series["where"])
    return with_series(system, **series) if series else system


def _conditions(texts: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for text in texts:
        column, sign, value = text.partition("=")
        if not sign or conditions.setdefault(column.strip(), value) != value:
            raise InputError(f"--where takes COLUMN=VALUE, with one value for each column; not {text!r}")
    return conditions
