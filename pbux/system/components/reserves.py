"""Reserve products."""

from functools import partial

import numpy as np
import xarray as xr

from pbux.system.components.component import Component
from pbux.system.components.plant import group_is_known
from pbux.system.faults import Faults, where
from pbux.system.groups import each_naming, meanings
from pbux.system.products import counts_towards, in_group, stores_in_group


def _products(system: xr.Dataset) -> Faults:
    is_down = system.product_direction == "down"
    yield from where(is_down & system.product_offline, "product_offline", "a unit that is off cannot go down")
    for one in each_naming(system, "counts_for"):
        yield from _nesting(one)
        if all(any(meanings(one, name)) for name in one.product_group.values):
            yield from _holders(one)


def _nesting(system: xr.Dataset) -> Faults:
    slower, names = system.counts_for, system.indexes["product"]
    known = slower.isin(names)
    yield from where((slower != "") & ~known, "counts_for", "{} is not in the table reserves", slower)
    at = xr.Variable("product", names.get_indexer(slower.values))
    direction, minutes = (system[f"product_{name}"] for name in ("direction", "minutes"))
    opposed = known & (direction != direction.variable.isel(product=at))
    yield from where(opposed, "counts_for", "{} goes in the other direction", slower)
    faster = known & (minutes > minutes.variable.isel(product=at)) & np.isfinite(minutes)
    yield from where(faster, "counts_for", "{} has fewer minutes, so it is not the slower one", slower)
    circle = known & (counts_towards(system).values[at.values, np.arange(len(names))] > 0)
    yield from where(circle, "counts_for", "through {}, the product counts for itself", slower)


def _holders(system: xr.Dataset) -> Faults:
    may = in_group(system)
    cause = "the unit is not in the product's group, so it holds none"
    for name, default in (("product_max", np.inf), ("product_cost", 0)):
        yield from where(~may & (system[name] != default) & (system[name] != 0), name, cause, fatal=False)
    for name in {"storage_product_max", "storage_product_cost"} & set(system):
        is_given = np.isfinite(system[name]) & (system[name] != 0)
        yield from where(
            ~stores_in_group(system) & is_given, name, cause.replace("unit", "store"), fatal=False
        )
    idle = system.product_offline & ~(may & (system.quick_start_max > 0)).any("unit")
    idle = idle & ~(stores := stores_in_group(system)).any({"storage"} & set(stores.dims))
    yield from where(idle, "product_offline", "no unit of its group has a quick_start_max", fatal=False)


RESERVES = Component(
    table="reserves",
    checks=(_products, partial(group_is_known, "reserves")),
    scaled=("product_requirement",),
    decisions=("reserve_held", "storage_reserve_held"),
    costs=("reserve_cost", "reserve_shortfall_cost"),
)
