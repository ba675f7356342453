"""The record that describes one kind of thing in a system, such as its stores or its links."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.system.faults import Faults
from pbux.system.fields import FIELDS, KEYS

Variables = dict[str, xr.DataArray]


def _nothing(*_: xr.Dataset) -> Variables:
    return {}


@dataclass(frozen=True, kw_only=True)
class Component:
    """What the rest of pbux needs to know of it. Its rows are in `blocks`, and its audit is in `audit`."""

    table: str  # with one row for each of its members
    checks: tuple[Callable[[xr.Dataset], Faults], ...] = ()  # of a complete system that has it
    nodes: tuple[str, ...] = ()  # the fields that name a node
    scaled: tuple[str, ...] = ()  # the fields that `copies` multiplies
    decisions: tuple[str, ...] = ()  # the variables of a result that settle all its others
    costs: tuple[str, ...] = ()  # its parts of the objective, which count as the cost of supply
    # The values of its switches that a result's flows imply. NaN leaves one open.
    directions: Callable[[xr.Dataset], Variables] = _nothing

    # An asset feeds the balance and has an owner. Its members are copied, bid and paid one by one.
    output: Mapping[str, int] = field(default_factory=dict)  # the variables that add up to it, with signs
    # By member: the position of the one that stands for all that it is tied to, such as a plant's first mode.
    head: Callable[[xr.Dataset], ndarray] = lambda _: np.zeros(0, int)
    noun: str = ""  # for one member
    prefix: str = ""  # of the result's variables for its bids and payments
    running_cost: Callable[[xr.Dataset], xr.DataArray] | None = None  # in a result, by member and step

    # From one window of a horizon to the next.
    state: tuple[str, ...] = ()  # what the next window reads of a result, beside the decisions
    initial_conditions: Callable[[xr.Dataset], Variables] = _nothing  # after a result
    # Of a window, from the whole system, the steps it sees, and the first window's result if there is one.
    final_conditions: Callable[[xr.Dataset, slice, xr.Dataset | None], Variables] = lambda *_: {}
    can_end: Callable[[xr.Dataset], bool] = lambda _: True  # whether a horizon may end as this result does
    cut_short: Callable[[xr.Dataset, xr.Dataset], Variables] = _nothing  # from the system and that result

    @property
    def dim(self) -> str:
        return KEYS[self.table][0]

    def is_in(self, data: xr.Dataset) -> bool:
        """Its dimension alone does not tell, since a user's variable may have an axis of that name."""
        return any(each.table == self.table and name in data.variables for name, each in FIELDS.items())

    def net_output(self, values: Any) -> Any:
        """In MW by member. `values` gives a variable by its name, as a result or a linopy model does."""
        first, *others = (sign * values[name] for name, sign in self.output.items())
        return sum(others, first)
