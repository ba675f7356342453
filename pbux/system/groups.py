"""Sets of units by name: a group, a technology, a fuel or one unit. A blank is all units."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy import ndarray

NAMING = ("budget_group", "in_group", "technology", "unit_fuel")  # what decides which units a budget counts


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
