"""Stores in cascade: where the water of each goes, and when it gets there."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from pbux.system.trajectories import energy_until


def has_rivers(system: xr.Dataset) -> bool:
    return "downstream" in system and bool((system.downstream.values != "").any())


def is_fed(system: xr.Dataset) -> xr.DataArray:
    """By store: water comes to it from another, or from before the horizon."""
    fed = system.storage.isin(system.downstream.values if "downstream" in system else [])
    if "arrival" not in system.dims:
        return fed
    return fed | system.arrival_power.notnull().any(set(system.arrival_power.dims) - {"storage"})


def next_down(system: xr.Dataset) -> ndarray:
    """By store: the position of the one downstream, or -1."""
    if "downstream" not in system:
        return np.full(system.sizes["storage"], -1)
    return system.indexes["storage"].get_indexer(pd.Index(system.downstream.values, dtype=object))


def mouths(system: xr.Dataset) -> ndarray:
    """By store: the position of the last one of its river."""
    below, at = next_down(system), np.arange(system.sizes["storage"])
    for _ in range(len(at) if (below >= 0).any() else 0):
        at = np.where(below[at] >= 0, below[at], at)
    return at


def gain(system: xr.Dataset) -> xr.DataArray:
    """By store and by the store `upper`: the MWh that it gets of each MWh that leaves the one just above."""
    feeds = (system.downstream.rename(storage="upper") == system.storage).astype(float)
    return feeds * system.downstream_gain.rename(storage="upper") if "downstream_gain" in system else feeds


def gain_from_all_above(system: xr.Dataset) -> xr.DataArray:
    """Likewise of each MWh that leaves any store further up the river."""
    direct = path = summed = gain(system)
    while (
        path := xr.dot(path.rename(upper="between"), direct.rename(storage="between"), dim="between")
    ).any():
        summed = summed + path
    return summed


def arrived(system: xr.Dataset, steps: xr.DataArray) -> xr.DataArray:
    """By store: the share of a step's release that is downstream by the end of so many `steps` later.

    The flow is even within a step, so a delay that is no whole number of steps splits it between two.
    """
    delay = (
        system.get("downstream_delay", xr.zeros_like(system.storage, float)) / system.duration.values.min()
    )
    return (steps + 1 - delay).round(9).clip(0, 1)


def steps_under_way(system: xr.Dataset) -> int:
    return int(
        np.ceil(np.max(np.asarray(system.get("downstream_delay", 0))) / system.duration.values.min() - 1e-9)
    )


def from_before(system: xr.Dataset, steps: xr.DataArray) -> xr.DataArray:
    """By store: the MWh of the table arrivals that have come after so many steps of the horizon."""
    if "arrival" not in system.dims:
        return xr.zeros_like(system.storage, float) + xr.zeros_like(steps, float)
    time = steps * system.duration.values.min()
    return energy_until(time, system.arrival_hours, system.arrival_power, "arrival")
