"""Nodes, lines, links and interfaces."""

import numpy as np
import xarray as xr

from pbux.system.components.component import Component, Variables
from pbux.system.faults import Fault, Faults, where


def _lines(system: xr.Dataset) -> Faults:
    yield from where(system.reactance == 0, "reactance", "0 joins two nodes into one; merge them")
    loop = (system.from_node == system.to_node) & (system.to_node != "")
    yield from where(loop, "to_node", "the line starts and ends at {}", system.to_node)
    if "secured" in system and "contingency" in system:
        yield from where(system.secured & ~system.contingency, "secured", "the line is no contingency")


def _links(system: xr.Dataset) -> Faults:
    loop = (system.link_from == system.link_to) & (system.link_to != "")
    yield from where(loop, "link_to", "the link starts and ends at {}", system.link_to)
    yield from where(system.link_efficiency == 0, "link_efficiency", "it must be above 0")
    low, high = system.flow_min, system.flow_max
    yield from where(low > high, "flow_min", "{} is above flow_max, {}", low, high)
    endless = (low < 0) & np.isinf(high) & ((system.link_efficiency < 1) | (system.link_cost != 0))
    yield from where(endless, "flow_max", "a link that runs both ways, with losses or a cost, needs it")


def _interfaces(system: xr.Dataset) -> Faults:
    low, high = system.interface_min, system.interface_max
    yield from where(low > high, "interface_min", "{} is above max, {}", low, high)
    neither = np.isinf(low) & np.isinf(high)
    yield from where(neither, "interface_max", "without min or max, the flow is only reported", fatal=False)
    empty = ~system.interface_weight.any("line") if "line" in system.dims else low == low
    for fault in where(empty, "interface_max", "the interface has no line in interface_lines"):
        yield Fault("interfaces", "", fault.cause, fault.labels)


def _link_directions(result: xr.Dataset) -> Variables:
    """A model without a network has no flows."""
    if "link_flow" not in result:
        return {}
    return {"link_forward": (result.link_flow > 0).where(abs(result.link_flow) > 1e-6)}


NODES = Component(table="nodes", costs=("shed_cost", "surplus_cost"))
LINES = Component(
    table="lines",
    checks=(_lines,),
    nodes=("from_node", "to_node"),
    scaled=("limit", "emergency_limit"),
    costs=("overload_cost",),
)
LINKS = Component(
    table="links",
    checks=(_links,),
    nodes=("link_from", "link_to"),
    scaled=("flow_min", "flow_max"),
    decisions=("link_flow",),
    costs=("link_cost",),
    directions=_link_directions,
)
INTERFACES = Component(
    table="interfaces",
    checks=(_interfaces,),
    scaled=("interface_min", "interface_max"),
    costs=("overload_cost",),
)
