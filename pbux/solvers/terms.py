"""Nonlinear terms and lazy constraints: what a model declares beside its linear rows, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy import ndarray
from scipy import sparse


@dataclass(frozen=True)
class Affine:
    """Affine functions of the columns, one per row, padded with zero coefficients."""

    columns: ndarray
    coefficients: ndarray
    constant: ndarray

    def __call__(self, x: ndarray) -> ndarray:
        return (self.coefficients * x[self.columns]).sum(axis=1) + self.constant

    def __getitem__(self, keep: ndarray | slice) -> "Affine":
        return Affine(self.columns[keep], self.coefficients[keep], self.constant[keep])

    def renumbered(self, new: ndarray) -> "Affine":
        return replace(self, columns=np.where(self.coefficients != 0, new[self.columns], 0))

    def used(self, padding: ndarray) -> ndarray:
        return np.where(self.coefficients != 0, self.columns, padding[:, None])

    def matrix(self, width: int) -> sparse.csr_array:
        used = self.coefficients != 0
        starts = np.zeros(len(used) + 1, np.int32)  # with any wider, SciPy would widen the columns too
        np.cumsum(used.sum(axis=1), out=starts[1:])
        return sparse.csr_array((self.coefficients[used], self.columns[used], starts), (len(used), width))


@dataclass(frozen=True)
class Shape:
    """A function of one variable, for `Formulation.curve`.

    Parameters
    ----------
    function
        Takes an array of points, then the term's parameters by name.
    slope
        Its derivative, called likewise.
    curvature
        Tangents serve a convex cost or a concave revenue. Any other takes binaries, and gives no bound.
    native
        The function for Gurobi, which takes gurobipy's `nlfunc` after the point.
    name
        For the listing.

    Examples
    --------
    >>> cube = pbux.authoring.Shape(lambda x: x**3, lambda x: 3 * x**2, "convex", name="cube")
    """

    function: Callable[..., ndarray]
    slope: Callable[..., ndarray]
    curvature: Literal["convex", "concave", "neither"]
    native: Callable[..., Any] | None = None
    name: str = "f"

    def __reduce_ex__(self, protocol: Any) -> Any:
        """The square is known by its identity, also in another process."""
        return "SQUARE" if self is SQUARE else super().__reduce_ex__(protocol)


SQUARE = Shape(lambda x, weight: weight * x * x, lambda x, weight: 2 * weight * x, "convex")


@dataclass(frozen=True)
class Curve:
    """`value` is at least, at most or exactly `scale * function(argument / scale)`.

    Only a square takes a scale other than 1, or an argument other than one column.
    """

    value: ndarray
    sign: Literal[">=", "<=", "="]
    shape: Shape
    argument: Affine
    scale: Affine
    low: ndarray  # the range of argument / scale
    high: ndarray
    parameters: dict[str, ndarray]
    cone: bool = False  # the scale is continuous, and a value that is too low breaks a limit
    is_smooth: bool = False  # the function is known to stay near its samples

    @property
    def has_tangents(self) -> bool:
        return (self.sign, self.shape.curvature) in ((">=", "convex"), ("<=", "concave"))

    @property
    def is_sampled(self) -> bool:
        """Chords enclose it only as far as its samples tell, so no bound is proven."""
        return not (self.has_tangents or self.is_smooth)

    def function(self, points: ndarray, which: ndarray | slice = slice(None)) -> ndarray:
        return self.shape.function(points, **{name: p[which] for name, p in self.parameters.items()})

    def slope(self, points: ndarray, which: ndarray | slice = slice(None)) -> ndarray:
        return self.shape.slope(points, **{name: p[which] for name, p in self.parameters.items()})

    def derivatives(self, points: ndarray, which: ndarray | slice = slice(None)) -> tuple[ndarray, ndarray]:
        """The slope, and the size of its change. Taken just inside the range, whose ends may be steep."""
        low, high = self.low[which], self.high[which]
        step = 1e-6 * (high - low) + 1e-12
        points = np.clip(points, low + 2 * step, high - 2 * step)
        before, after = (self.slope(points + side * step, which) for side in (-1, 1))
        return (before + after) / 2, abs(after - before) / (2 * step)

    def locate(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """The point on the function, and the scale."""
        scale = np.maximum(self.scale(x), 0)
        return np.clip(self.argument(x) / np.maximum(scale, 1e-12), self.low, self.high), scale

    def exact(self, x: ndarray) -> ndarray:
        points, scale = self.locate(x)
        return scale * self.function(points)

    def columns(self) -> ndarray:
        return np.r_[self.value, self.argument.columns.ravel(), self.scale.columns.ravel()]

    def used_columns(self) -> ndarray:
        """By term, padded with the column of its value."""
        return np.column_stack([self.value, self.argument.used(self.value), self.scale.used(self.value)])

    def restricted(self, new: ndarray, among: ndarray | None = None) -> Self:
        keep = np.flatnonzero(new[self.value] >= 0) if among is None else among
        return replace(
            self,
            value=new[self.value[keep]],
            argument=self.argument[keep].renumbered(new),
            scale=self.scale[keep].renumbered(new),
            low=self.low[keep],
            high=self.high[keep],
            parameters={name: values[keep] for name, values in self.parameters.items()},
        )


@dataclass(frozen=True)
class _OnPair:
    value: ndarray
    first: ndarray
    second: ndarray

    def columns(self) -> ndarray:
        return np.r_[self.value, self.first, self.second]

    def used_columns(self) -> ndarray:
        return np.column_stack([self.value, self.first, self.second])

    def restricted(self, new: ndarray, among: ndarray | None = None) -> Self:
        keep = np.flatnonzero(new[self.value] >= 0) if among is None else among
        return type(self)(new[self.value[keep]], new[self.first[keep]], new[self.second[keep]])


class Product(_OnPair):
    """`value` is at most `first * second`. Only Gurobi takes it."""


class Exclusive(_OnPair):
    """`first` and `second` are never both positive.

    The model's rows let `first` through at `value` 1 and `second` at 0. It is made binary only where needed.
    """

    def broken(self, x: ndarray) -> ndarray:
        return np.minimum(x[self.first], x[self.second]) > 1e-7


@dataclass(frozen=True)
class Violations:
    """Rows `weights @ entries <= upper` that a solution breaks or nearly breaks."""

    keys: list[tuple]  # the same row has the same key each time
    weights: sparse.csr_array
    upper: ndarray
    slots: ndarray  # the limit that each row serves, as a flat index into LazyRows.slots


@dataclass(frozen=True)
class LazyRows:
    """Rows on the entries of an expression, too many to list, that enter once violated."""

    entries: Affine
    shape: tuple[int, ...]  # of the entries; the first axis is the scenario
    slots: tuple[int, ...]  # of the limits; the first axis is the scenario
    separate: Callable[..., Violations | None]  # takes the entries, the slack and first_hour
    is_hard: ndarray  # by hour and slot: there is a limit, and the model gives it no slack
    splits_by_hour: bool = False  # `separate` serves any span of hours, which is the second axis
    slack: Affine | None = None  # by how much each limit may be exceeded
    first_hour: int = 0  # of the whole horizon, where this is a part

    def columns(self) -> ndarray:
        sums = [self.entries] if self.slack is None else [self.entries, self.slack]
        return np.concatenate([each.columns[each.coefficients != 0] for each in sums])

    def renumbered(self, new: ndarray) -> Self:
        return replace(
            self, entries=self.entries.renumbered(new), slack=self.slack and self.slack.renumbered(new)
        )

    def broken_by(self, x: ndarray, stretch: float = 1.0) -> Violations | None:
        slack = 0 if self.slack is None else self.slack(x).reshape(self.slots)
        return self.separate(stretch * self.entries(x).reshape(self.shape), slack, self.first_hour)

    @property
    def hard_slots(self) -> ndarray:
        return np.flatnonzero(np.broadcast_to(self.is_hard, self.slots))

    def eased_from(self, first: int) -> Self:
        """With one more column of slack for each hard limit, numbered from `first`."""
        hard, (columns, ones) = self.hard_slots, np.zeros((2, np.prod(self.slots), 1), int)
        columns[hard, 0], ones[hard] = first + np.arange(len(hard)), 1
        if self.slack is not None:
            columns, ones = np.c_[self.slack.columns, columns], np.c_[self.slack.coefficients, ones]
        return replace(self, slack=Affine(columns, 1.0 * ones, np.zeros(len(columns))))

    def part(self, scenarios: slice = slice(None), hours: slice = slice(None)) -> Self:
        count, steps = self.shape[:2]
        times = np.arange(count)[scenarios, None] * steps + np.arange(steps)[hours]

        def at_those_times(sums: Affine) -> Affine:
            size = len(sums.constant) // (count * steps)
            return sums[(size * times[..., None] + np.arange(size)).ravel()]

        shape, slots = ((*times.shape, *each[2:]) for each in (self.shape, self.slots))
        entries, slack = at_those_times(self.entries), self.slack and at_those_times(self.slack)
        own = replace(self, is_hard=self.is_hard[hours], first_hour=self.first_hour + (hours.start or 0))
        return replace(own, entries=entries, shape=shape, slots=slots, slack=slack)


@dataclass(frozen=True)
class Logarithm:
    """The objective holds `logarithm` in place of the money `factor * exp(logarithm)`.

    That has the same optimum only while the curves behind it share no row with anything else.
    """

    value: ndarray
    logarithm: Affine
    factor: ndarray

    def columns(self) -> ndarray:
        return self.logarithm.columns.ravel()

    def used_columns(self) -> ndarray:
        return np.column_stack([self.value, self.logarithm.used(self.value)])

    def restricted(self, new: ndarray, among: ndarray | None = None) -> "Logarithm":
        keep = np.flatnonzero(new[self.value] >= 0) if among is None else among
        return Logarithm(new[self.value[keep]], self.logarithm[keep].renumbered(new), self.factor[keep])


Term = Curve | Product | Exclusive | Logarithm


def within(term: Term, new: ndarray) -> Term:
    """The terms all of whose columns have a `new` number, with those numbers."""
    valued = np.flatnonzero(new[term.value] >= 0)
    whole = (term.restricted(new, valued).used_columns() >= 0).all(axis=1)
    return term.restricted(new, valued[whole])
