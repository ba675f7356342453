"""The data of the dynamic programme: each unit's limits and columns. Any further row only restricts them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from numpy import ndarray

# The figures hold only while nothing else bears on these variables, which stand for costs.
AS_DECLARED = ("restart", "first_start", "segment_power", "quadratic_cost")


@dataclass(frozen=True)
class Fleet:
    """Every array begins with the axes scenario and unit, and is named as its variable or its limit is.

    `columns` go on by step, then by segment or lag, and are NOBODY where there is none.
    """

    columns: dict[str, ndarray]
    limits: dict[str, ndarray]
    in_all: int  # unit-steps, with those of the scenarios that were built together with these

    @property
    def commits_once(self) -> bool:
        """With bids, each scenario has a commitment of its own."""
        return bool((self.columns["on"] == self.columns["on"][:1]).all())

    def renumbered(self, new: ndarray) -> "Fleet":
        return replace(self, columns={name: new[columns] for name, columns in self.columns.items()})

    def of_scenario(self, at: int) -> "Fleet":
        return self._each(lambda array: array[at : at + 1])

    def of_unit(self, at: int) -> "Fleet":
        """Without the axis of the units."""
        return self._each(lambda array: array[:, at])

    def _each(self, cut: Callable[[ndarray], ndarray]) -> "Fleet":
        columns, limits = (
            {name: cut(each) for name, each in of.items()} for of in (self.columns, self.limits)
        )
        return Fleet(columns, limits, self.in_all)
