"""Plants with modes: which units belong together, and which changes their transitions allow.

A figure of a whole plant, such as its bid or its uplift, stands with its first mode.
"""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

End = Literal["from_unit", "to_unit"]


def transition_name(from_unit: str, to_unit: str) -> str:
    return f"{from_unit or 'off'} to {to_unit or 'off'}"


def has_plants(system: xr.Dataset) -> bool:
    return "unit_plant" in system and bool((system.unit_plant.values != "").any())


def is_mode(system: xr.Dataset) -> xr.DataArray:
    return system.unit_plant != "" if "unit_plant" in system else system.unit != system.unit


def first_modes(system: xr.Dataset) -> ndarray:
    """By unit: the position of its plant's first mode, or else its own."""
    own = np.arange(system.sizes["unit"])
    if "unit_plant" not in system:
        return own
    _, first, plant = np.unique(system.unit_plant.values, return_index=True, return_inverse=True)
    return np.where(system.unit_plant.values == "", own, first[plant])


def is_first(system: xr.Dataset) -> xr.DataArray:
    """A plant's first mode, or a unit on its own."""
    return system.unit.copy(data=first_modes(system) == np.arange(system.sizes["unit"]))


def over_modes(system: xr.Dataset, values: xr.DataArray, how: np.ufunc = np.add) -> xr.DataArray:
    """For each unit: the values of all modes of its plant, added up or reduced in another way."""
    if "unit" not in values.dims or not has_plants(system):
        return values
    first, by_unit = first_modes(system), values.transpose("unit", ...)
    reduced, is_later = by_unit.values.copy(), first != np.arange(len(first))
    how.at(reduced, first[is_later], by_unit.values[is_later])
    return by_unit.copy(data=reduced[first]).transpose(*values.dims)


def pooled(system: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """With the sum of each plant at its first mode, and 0 at its others."""
    if "unit" not in values.dims or not has_plants(system):
        return values
    return over_modes(system, values) * is_first(system) + 0.0


def by_plant(system: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """The sums along a new dimension `plant`. Units on their own are left out."""
    chosen = (is_first(system) & is_mode(system)).values
    sums = over_modes(system, values).isel(unit=chosen).rename(unit="plant")
    return sums.assign_coords(plant=system.unit_plant.values[chosen])


def as_plants(system: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """Along `unit`, with each plant as one unit that has its name."""
    if "unit" not in values.dims or not has_plants(system):
        return values
    names, chosen = system.unit_plant.where(is_mode(system), system.unit), is_first(system).values
    return over_modes(system, values).isel(unit=chosen).assign_coords(unit=names.values[chosen])


def ends(system: xr.Dataset, end: End) -> ndarray:
    """By transition: the position of the unit at that end, or -1 for off."""
    return system.indexes["unit"].get_indexer(pd.Index(system[end].values, dtype=object))


def payers(system: xr.Dataset) -> ndarray:
    """By transition: the unit that bears its cost and heat. That is the mode entered, if there is one."""
    return np.where(system.to_unit.values == "", ends(system, "from_unit"), ends(system, "to_unit"))


def has_transitions(system: xr.Dataset) -> xr.DataArray:
    """By unit: its plant has rows in transitions, and so makes no other changes."""
    if "from_unit" not in system:
        return xr.DataArray(False)
    is_named = system.unit.isin([*system.from_unit.values, *system.to_unit.values])
    return over_modes(system, is_named, np.logical_or)


def may_switch(system: xr.Dataset, end: End) -> xr.DataArray:
    """By unit: its plant may stop from it (`from_unit`), or start into it (`to_unit`)."""
    if "from_unit" not in system:
        return xr.DataArray(True)
    other = system["from_unit" if end == "to_unit" else "to_unit"].values
    return ~has_transitions(system) | system.unit.isin(system[end].values[other == ""])


def as_one(system: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """For the modes of a plant with transitions, the largest of their values. It starts and rests as one."""
    if "from_unit" not in system:
        return values
    return over_modes(system, values, np.maximum).where(has_transitions(system), values)


def starts_in(result: xr.Dataset) -> xr.DataArray:
    """1 where a unit starts. A change of mode is no start."""
    was_on = result.on.shift(hour=1).fillna(1.0 * (result.initial_hours > 0))
    return (result.on - as_one(result, was_on)).clip(min=0)
