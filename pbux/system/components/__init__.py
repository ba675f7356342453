"""The components of a system. Code that treats them alike loops over these lists, and names none."""

from collections.abc import Iterator

import xarray as xr

from pbux.system.components.component import Component
from pbux.system.components.contracts import CONTRACTS
from pbux.system.components.modes import TRANSITIONS
from pbux.system.components.network import INTERFACES, LINES, LINKS, NODES
from pbux.system.components.plant import BUDGETS, FUELS, GROUPS
from pbux.system.components.reserves import RESERVES
from pbux.system.components.rivers import RIVERS
from pbux.system.components.storage import STORAGE
from pbux.system.components.trajectories import TRAJECTORIES
from pbux.system.components.units import UNITS

# A result has its dimensions in this order.
COMPONENTS = (
    *(FUELS, GROUPS, BUDGETS, CONTRACTS, RESERVES, INTERFACES, LINKS),
    *(UNITS, TRANSITIONS, TRAJECTORIES, NODES, LINES, STORAGE, RIVERS),
)
ASSETS = tuple(each for each in COMPONENTS if each.output)  # the units first


def components_in(data: xr.Dataset) -> Iterator[Component]:
    return (each for each in COMPONENTS if each.is_in(data))


def assets_in(data: xr.Dataset) -> list[Component]:
    return [each for each in ASSETS if each.is_in(data)]


def listed(attribute: str) -> tuple[str, ...]:
    """The names that all components have in one of their lists, such as `decisions`."""
    return tuple(dict.fromkeys(name for each in COMPONENTS for name in getattr(each, attribute)))
