"""Reserve products: who may hold each, and which requirements it helps to meet."""

import numpy as np
import xarray as xr

from pbux.system.groups import members, stores_among


def has_products(system: xr.Dataset) -> bool:
    return "product_direction" in system


def in_group(system: xr.Dataset) -> xr.DataArray:
    """By product and unit."""
    among = [members(system, name) for name in system.product_group.values]
    return xr.DataArray(np.array(among), {dim: system[dim].values for dim in ("product", "unit")})


def stores_in_group(system: xr.Dataset) -> xr.DataArray:
    """By product and store. Without either table, it is a plain False."""
    if not has_products(system) or "storage" not in system.dims:
        return xr.DataArray(False)
    among = np.array([stores_among(system, name) for name in system.product_group.values])
    return xr.DataArray(among, {dim: system[dim].values for dim in ("product", "storage")})


def held_in_all(result: xr.Dataset) -> xr.DataArray:
    """By product, of units and stores."""
    held = result.reserve_held.sum("unit")
    return held + result.storage_reserve_held.sum("storage") if "storage_reserve_held" in result else held


def counts_towards(system: xr.Dataset) -> xr.DataArray:
    """1 where `product` helps to meet the requirement of the product `required`: its own, or a slower one."""
    if "scenario" in system.counts_for.dims:
        each = (system.isel(scenario=at, drop=True) for at in range(system.sizes["scenario"]))
        return xr.concat(list(map(counts_towards, each)), system.scenario)
    names = system.indexes["product"]
    slower, counts = names.get_indexer(system.counts_for.values), np.zeros((len(names), len(names)))
    for product in range(len(names)):
        required = product
        while required >= 0 and not counts[product, required]:
            counts[product, required], required = 1, slower[required]
    return xr.DataArray(counts, {"product": system["product"].values, "required": system["product"].values})
