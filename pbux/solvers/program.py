"""A mixed-integer program as matrices and nonlinear terms. It is all that the solvers see of a model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.single_unit.fleet import Fleet
from pbux.solvers.terms import Curve, Exclusive, LazyRows, Product, Term, within
from pbux.solvers.tuning import tuning

T = TypeVar("T")
_AUDITED = 1e-5  # by how much a schedule that passes the audit may miss a limit
NOBODY = -1


@dataclass(frozen=True)
class Rows:
    matrix: sparse.csr_array
    lower: ndarray
    upper: ndarray

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, keep: ndarray) -> "Rows":
        return Rows(self.matrix[keep], self.lower[keep], self.upper[keep])

    def excess(self, x: ndarray) -> ndarray:
        activity = self.matrix @ x
        return np.maximum(self.lower - activity, activity - self.upper)

    def allowing(self, x: ndarray, where: ndarray | bool = True) -> "Rows":
        """With the sides of some rows moved out as far as `x` needs."""
        activity = np.where(where, self.matrix @ x, np.nan)
        return Rows(self.matrix, np.fmin(self.lower, activity), np.fmax(self.upper, activity))

    def largest_by_column(self) -> ndarray:
        """The size of each column's largest entry, or 0."""
        largest = np.zeros(self.matrix.shape[1])
        np.maximum.at(largest, self.matrix.indices, abs(self.matrix.data))
        return largest

    def extremes(self, of_column: ndarray) -> tuple[ndarray, ndarray]:
        """The lowest and highest label among each row's columns. Those labelled NOBODY do not count."""
        labels = of_column.astype(np.int32)[self.matrix.indices]
        # Without its sign, NOBODY is above every label.
        return self._reduced(np.minimum, labels.view(np.uint32)), self._reduced(np.maximum, labels)

    def owners(self, of_column: ndarray) -> ndarray:
        """The label that all columns of a row share, or NOBODY."""
        labels = of_column.astype(np.int32)[self.matrix.indices]
        lowest = self._reduced(np.minimum, labels)
        return np.where(lowest == self._reduced(np.maximum, labels), lowest, NOBODY)

    def _reduced(self, how: np.ufunc, by_entry: ndarray) -> ndarray:
        by_row, filled = np.full(len(self), NOBODY, np.int32), np.diff(self.matrix.indptr) > 0
        if filled.any():
            by_row[filled] = how.reduceat(by_entry, self.matrix.indptr[:-1][filled]).view(np.int32)
        return by_row


def stack(blocks: list[Rows], width: int) -> Rows:
    """The blocks one below the other, widened to `width` columns."""
    matrices = [block.matrix for block in blocks]
    starts = np.cumsum(np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)]))
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    entries = (
        np.concatenate([m.data for m in matrices]),
        np.concatenate([m.indices for m in matrices]),
        starts,
    )
    return Rows(
        sparse.csr_array(entries, (len(starts) - 1, width)),
        np.concatenate([block.lower for block in blocks]),
        np.concatenate([block.upper for block in blocks]),
    )


@dataclass(frozen=True)
class Linear:
    """A mixed-integer linear program."""

    cost: ndarray
    constant: float
    lower: ndarray
    upper: ndarray
    integer: ndarray
    rows: Rows

    @property
    def undecided(self) -> ndarray:
        return self.integer & (self.lower < self.upper)

    def without_integers(self) -> Self:
        return replace(self, integer=np.zeros_like(self.integer))

    def fractional(self, x: ndarray) -> ndarray:
        return self.integer & (abs(x - x.round()) > 1e-6)

    def allows(self, x: ndarray) -> bool:
        """Whether `x` keeps to the rows and the bounds, within the solvers' tolerance."""
        excess = self.rows.excess(x)
        rounding = 1e-11 * (abs(self.rows.matrix[excess > 1e-6]) @ abs(x))
        beyond = np.r_[excess[excess > 1e-6] - rounding, np.maximum(self.lower - x, x - self.upper).max()]
        return bool((beyond <= 1e-6).all())

    def between(self, lower: ndarray, upper: ndarray) -> Self:
        """With tighter bounds. Where they would contradict the present ones, those hold."""
        return replace(
            self, lower=lower.clip(self.lower, self.upper), upper=upper.clip(self.lower, self.upper)
        )


@dataclass(frozen=True)
class ScenarioIndex:
    """How a stochastic program repeats itself: a column, or row, has the same number in each scenario."""

    probability: ndarray
    of_column: ndarray
    of_row: ndarray


@dataclass(frozen=True)
class Program(Linear):
    unit: ndarray  # whose each column is: a unit or plant, a store or river (after the units), or NOBODY
    hour: ndarray
    scenario: ndarray  # NOBODY: decided once for all, or there are none
    tiebreak: ndarray  # a small cost that settles columns on which the objective is silent
    terms: tuple[Term, ...] = ()
    lazy: LazyRows | None = None
    step: float = 1.0  # hours
    scenario_index: ScenarioIndex | None = None
    fleet: Fleet | None = None

    @property
    def width(self) -> int:
        return len(self.cost)

    def each(self, kind: type[T]) -> list[T]:
        return [term for term in self.terms if isinstance(term, kind)]

    @cached_property
    def row_unit(self) -> ndarray:
        """The unit whose columns alone a row touches. The other rows couple units."""
        return self.rows.owners(self.unit)

    @property
    def needs_only_tangents(self) -> bool:
        """Whether its LP approximates all its terms, without segments or products."""
        return all(isinstance(t, Exclusive) or (isinstance(t, Curve) and t.has_tangents) for t in self.terms)

    @cached_property
    def stored(self) -> ndarray:
        """The columns of stores."""
        stores = [self.unit[pair.value] for pair in self.each(Exclusive)]
        return np.isin(self.unit, np.setdiff1d(np.concatenate([[NOBODY], *stores]), [NOBODY]))

    @cached_property
    def penalties(self) -> ndarray:
        """The columns of a large network that shed load, dump output or overload a line."""
        marked = np.zeros(self.width, bool)
        if self.lazy is not None:
            marked[self.lazy.columns()] = True
        marked &= (self.unit == NOBODY) & ~self.integer & (self.cost > 0) & (self.lower == 0)
        return marked & (marked.sum() >= tuning().penalties_for_sifting)

    def part(
        self, columns: ndarray, rows: ndarray, lazy: LazyRows | None = None, fleet: Fleet | None = None
    ) -> "Program":
        """The program of some columns, with rows that touch no others, and the terms that lie within them."""
        new = np.full(self.width + 1, NOBODY, np.int32)
        new[columns] = np.arange(len(columns))
        kept = self.rows[rows]
        entries = (kept.matrix.data, new[kept.matrix.indices], kept.matrix.indptr)
        terms = (within(term, new) for term in self.terms)
        return Program(
            cost=self.cost[columns],
            constant=0.0,
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            rows=replace(kept, matrix=sparse.csr_array(entries, (len(kept), len(columns)))),
            unit=self.unit[columns],
            hour=self.hour[columns],
            scenario=self.scenario[columns],
            tiebreak=self.tiebreak[columns],
            terms=tuple(term for term in terms if len(term.value)),
            lazy=lazy and lazy.renumbered(new),
            step=self.step,
            fleet=fleet and fleet.renumbered(new),
        )

    def fixed(self, columns: ndarray, values: ndarray) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def held(self, columns: ndarray, values: ndarray) -> "Program":
        """Fixed at the values of an audited schedule. The bounds still hold, but rounding is forgiven."""
        lower, upper, x = self.lower.copy(), self.upper.copy(), np.zeros(self.width)
        allowed = values.clip(lower[columns], upper[columns])
        x[columns] = values = np.where(abs(allowed - values) <= _AUDITED, allowed, values)
        lower[columns], upper[columns] = (
            np.maximum(lower[columns], values),
            np.minimum(upper[columns], values),
        )
        x = np.where(lower == upper, lower, x)
        is_settled = abs(self.rows.matrix) @ (lower != upper) == 0
        rows = self.rows.allowing(x, is_settled & (self.rows.excess(x) <= _AUDITED))
        return replace(self, lower=lower, upper=upper, rows=rows)

    def elastic(self, price: float) -> "Program":
        """With slack at this price on the lines, and on each coupling row that any unit is in."""
        without_units = self.rows.owners((self.unit == NOBODY).astype(int)) == 1
        rows = np.flatnonzero((self.row_unit == NOBODY) & ~without_units)
        return self.with_slack(rows, np.full(len(rows), price), price)

    def with_slack(self, rows: ndarray, prices: ndarray, lazy_price: float) -> "Program":
        """Further columns, at a price: to add to `rows`, to take from them, and to ease each hard limit."""
        count = len(rows)
        adding = sparse.csr_array((np.ones(count), (rows, np.arange(count))), (len(self.rows), count))
        hour_of_row = self.rows[rows].extremes(self.hour)[1]
        hour_of_limit = np.unravel_index(self.lazy.hard_slots, self.lazy.slots)[1] if self.lazy else rows[:0]
        limits = len(hour_of_limit)
        lazy = self.lazy and self.lazy.eased_from(self.width + 2 * count)
        matrix = sparse.hstack(
            [self.rows.matrix, adding, -adding, sparse.csr_array((len(self.rows), limits))]
        )
        widened = self.with_columns(
            np.r_[prices, prices, np.full(limits, lazy_price)], np.r_[hour_of_row, hour_of_row, hour_of_limit]
        )
        return replace(widened, rows=replace(self.rows, matrix=matrix.tocsr()), lazy=lazy)

    def with_columns(self, cost: ndarray, hour: ndarray | int = NOBODY) -> "Program":
        """Further columns from 0 up, of no unit. The caller gives it rows that are as wide."""
        added = {"cost": cost, "lower": 0, "upper": np.inf, "integer": False, "tiebreak": 0}
        added |= {"unit": NOBODY, "hour": hour, "scenario": NOBODY}
        fields = {name: np.r_[getattr(self, name), np.full(len(cost), new)] for name, new in added.items()}
        return replace(self, scenario_index=None, fleet=None, **fields)

    def exact(self, x: ndarray) -> ndarray:
        """`x` with every term's value on its function."""
        x = x.copy()
        for curve in self.each(Curve):
            x[curve.value] = curve.exact(x)
        for product in self.each(Product):
            x[product.value] = x[product.first] * x[product.second]
        return x

    def with_whole_switches(self, x: ndarray) -> ndarray:
        """`x` with each half-open switch turned to the side that is in use."""
        x = x.copy()
        for pair in self.each(Exclusive):
            switch = x[pair.value]
            x[pair.value] = np.where(
                abs(switch - switch.round()) > 1e-6, x[pair.first] > x[pair.second], switch.round()
            )
        return x

    def objective(self, x: ndarray) -> float:
        return float((self.cost * x).sum()) + self.constant  # `@` would wake the threads of BLAS


def groups(labels: ndarray, count: int) -> list[ndarray]:
    """The positions of each label from 0 to count - 1."""
    order = np.argsort(labels, kind="stable")
    edges = np.searchsorted(labels[order], np.arange(count + 1))
    return np.split(order, edges)[1:-1]
