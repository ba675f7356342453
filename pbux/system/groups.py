"""Sets of units by name: a group, a technology, a fuel or one unit. A blank is all units."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy import ndarray

# What decides which units a budget counts, and which may hold a reserve product.
NAMING = ("budget_group", "product_group", "in_group", "technology", "unit_fuel")


def meanings(system: xr.Dataset, name: str) -> Iterator[tuple[str, ndarray]]:
    """Each kind of thing that has this name, and which units it stands for."""
    if name == "":
        yield "all", np.ones(system.sizes["unit"], bool)
        return
    if "in_group" in system and name in system.indexes["group"]:
        yield (
            "group",
            system.in_group.transpose("group", "unit").values[system.indexes["group"].get_loc(name)],
        )
    for kind, labels in (("technology", "technology"), ("fuel", "unit_fuel"), ("unit", "unit")):
        if labels in system.variables:
            among = system.variables[labels].values == name
            if among.any() or (kind == "fuel" and name in system.indexes.get("fuel", ())):
                yield kind, among


def members(system: xr.Dataset, name: str) -> ndarray:
    return next(meanings(system, name))[1]


def each_naming(system: xr.Dataset, *further: str) -> list[xr.Dataset]:
    """The system, or each of its scenarios if they differ in what names units, or in `further` variables."""
    if any("scenario" in system[name].dims for name in (*NAMING, *further) if name in system):
        return [system.isel(scenario=at, drop=True) for at in range(system.sizes["scenario"])]
    return [system]
