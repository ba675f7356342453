"""Heat, as a second kind of cost.

Each cost of a unit has a twin in heat. So whatever works out a cost from a system also works out the heat, if
it is given `in_heat(system)`. A unit pays its cost, plus its heat times `heat_price`.
"""

from collections.abc import Callable
from typing import Any

import xarray as xr

from pbux.system.fields import HEAT_OF


def has_fuels(system: xr.Dataset) -> bool:
    return "fuel_price" in system


def in_heat(system: xr.Dataset) -> xr.Dataset:
    """The system with each twin in the place of its cost."""
    return system.assign({cost: system[heat] for cost, heat in HEAT_OF.items() if heat in system})


def ledgers(system: xr.Dataset) -> list[xr.Dataset]:
    """The system, and with fuels its twin in heat."""
    return [system, in_heat(system)] if has_fuels(system) else [system]


def of_fuel(system: xr.Dataset, name: str) -> xr.DataArray:
    """A figure of each unit's fuel, and 0 for a unit without one."""
    at = system.unit_fuel.copy(data=system.indexes["fuel"].get_indexer(system.unit_fuel.values))
    return system[name].drop_vars("fuel").isel(fuel=at).where(at >= 0, 0)


def carbon_price(system: xr.Dataset) -> xr.DataArray:
    """What each unit pays for the CO2 of one MMBtu."""
    return of_fuel(system, "fuel_co2") * system.co2_price


def heat_price(system: xr.Dataset) -> xr.DataArray:
    """All that each unit pays for one MMBtu."""
    return of_fuel(system, "fuel_price") + carbon_price(system)


def all_in(cost: Callable[..., xr.DataArray], system: xr.Dataset, *arguments: Any) -> xr.DataArray:
    """`cost(system, *arguments)` with fuel and CO2 included."""
    own = cost(system, *arguments)
    return own + heat_price(system) * cost(in_heat(system), *arguments) if has_fuels(system) else own
