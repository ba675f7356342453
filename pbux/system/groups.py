"""Units and stores by name: a group, a technology, a fuel, a plant or one alone. A blank is all units."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy import ndarray

# What decides which units a budget counts, and which may hold a reserve product.
NAMING = ("budget_group", "product_group", "in_group", "storage_in_group", "technology", "unit_fuel")


def meanings(system: xr.Dataset, name: str) -> Iterator[tuple[str, ndarray]]:
    """Each kind of thing that has this name, and which units it stands for. A store is the last resort."""
    found = {"all": np.ones(system.sizes["unit"], bool)} if name == "" else {}
    if "in_group" in system and name in system.indexes["group"]:
        found["group"] = system.in_group.sel(group=name).values
    kinds = {"technology": "technology", "fuel": "unit_fuel", "plant": "unit_plant", "unit": "unit"}
    for kind, labels in kinds.items() if name else ():
        if labels in system.variables:
            among = system.variables[labels].values == name
            if among.any() or (kind == "fuel" and name in system.indexes.get("fuel", ())):
                found[kind] = among
    if not found and name in system.indexes.get("storage", ()):
        found["store"] = np.zeros(system.sizes["unit"], bool)
    return iter(found.items())


def members(system: xr.Dataset, name: str) -> ndarray:
    return next(meanings(system, name))[1]


def stores_among(system: xr.Dataset, name: str) -> ndarray:
    """Which stores the name stands for."""
    kind, stores = next(meanings(system, name))[0], np.asarray(system.indexes.get("storage", ()), object)
    if kind == "group" and "storage_in_group" in system:
        return system.storage_in_group.sel(group=name).values
    return (stores == name) & (kind == "store")


def each_naming(system: xr.Dataset, *further: str) -> list[xr.Dataset]:
    """The system, or each of its scenarios if they differ in what names units, or in `further` variables."""
    if any("scenario" in system[name].dims for name in (*NAMING, *further) if name in system):
        return [system.isel(scenario=at, drop=True) for at in range(system.sizes["scenario"])]
    return [system]
