"""The checks of lines, links, interfaces, stores and reserve products."""

import numpy as np
import xarray as xr

from pbux.system.faults import Fault, Faults, where
from pbux.system.groups import each_naming, meanings
from pbux.system.products import counts_towards, has_products, in_group


def _nodes(system: xr.Dataset) -> Faults:
    for name in ("unit_node", "storage_node", "from_node", "to_node", "link_from", "link_to"):
        if name in system:
            nodes = system[name]
            known = system.indexes["node"].get_indexer(nodes.values.ravel()).reshape(nodes.shape) >= 0
            yield from where(nodes == "", name, "a system with lines or links needs the node")
            yield from where((nodes != "") & ~known, name, "{} is not among the nodes", nodes)


def _lines(system: xr.Dataset) -> Faults:
    if "line" not in system.dims:
        return
    yield from where(system.reactance == 0, "reactance", "0 joins two nodes into one; merge them")
    loop = (system.from_node == system.to_node) & (system.to_node != "")
    yield from where(loop, "to_node", "the line starts and ends at {}", system.to_node)
    if "secured" in system and "contingency" in system:
        yield from where(system.secured & ~system.contingency, "secured", "the line is no contingency")


def _links(system: xr.Dataset) -> Faults:
    if "link_from" not in system:
        return
    loop = (system.link_from == system.link_to) & (system.link_to != "")
    yield from where(loop, "link_to", "the link starts and ends at {}", system.link_to)
    yield from where(system.link_efficiency == 0, "link_efficiency", "it must be above 0")
    low, high = system.flow_min, system.flow_max
    yield from where(low > high, "flow_min", "{} is above flow_max, {}", low, high)
    endless = (low < 0) & np.isinf(high) & ((system.link_efficiency < 1) | (system.link_cost != 0))
    yield from where(endless, "flow_max", "a link that runs both ways, with losses or a cost, needs it")


def _interfaces(system: xr.Dataset) -> Faults:
    if "interface_max" not in system:
        return
    low, high = system.interface_min, system.interface_max
    yield from where(low > high, "interface_min", "{} is above max, {}", low, high)
    neither = np.isinf(low) & np.isinf(high)
    yield from where(neither, "interface_max", "without min or max, the flow is only reported", fatal=False)
    empty = ~system.interface_weight.any("line") if "line" in system.dims else low == low
    for fault in where(empty, "interface_max", "the interface has no line in interface_lines"):
        yield Fault("interfaces", "", fault.cause, fault.labels)


def _storage(system: xr.Dataset) -> Faults:
    if "storage" not in system.dims:
        return
    for name in ("charge_efficiency", "discharge_efficiency"):
        yield from where(system[name] == 0, name, "it must be above 0")
    for name in ("energy", "charge", "discharge"):
        if (low := system.get(f"{name}_min")) is not None:
            high = system[f"{name}_max"]
            above = (low > high) & ((high > 0) | (name == "energy"))  # no power at all is an outage
            yield from where(above, f"{name}_min", f"{{}} is above {name}_max, {{}}", low, high)
    both = system.cyclic & system.final_level.notnull()
    yield from where(both, "final_level", "a cyclic store ends at its initial level; leave this blank")


def _levels(system: xr.Dataset) -> Faults:
    if "storage" not in system.dims:
        return
    last, final = system.isel(hour=-1, drop=True), system.final_level
    most = last.energy_max
    yield from where(final > most, "final_level", "{} is above energy_max, {}", final, most)
    if "energy_min" in system:
        least = last.energy_min
        yield from where(final < least, "final_level", "{} is below energy_min, {}", final, least)
    # Hourly limits say nothing about the level before the first hour, which may hold a standing loss on top.
    loss = system.standing_loss.isel(hour=0, drop=True, missing_dims="ignore").clip(0, 1)
    kept = ((1 - loss) ** system.duration.min() - 1e-12) * ("hour" not in system.energy_max.dims)
    above = system.initial_level * kept.where(~system.cyclic, 1) > most
    yield from where(above, "initial_level", "{} is above energy_max, {}", system.initial_level, most)


def _products(system: xr.Dataset) -> Faults:
    if not has_products(system):
        return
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
    idle = system.product_offline & ~(may & (system.quick_start_max > 0)).any("unit")
    yield from where(idle, "product_offline", "no unit of its group has a quick_start_max", fatal=False)


GRID_CHECKS = (_nodes, _lines, _links, _interfaces, _storage, _levels, _products)
