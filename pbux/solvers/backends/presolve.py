"""Presolve: bound tightening, and the removal of fixed columns and redundant rows.

With most of a commitment fixed, a tenth of the program is left. HiGHS presolves only the first solve of an
LP, and its reductions would not survive the rows that we add. These keep every solution, so they do. They are
quicker too, which pays for a MIP as well.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.backends.dense_rows import DenseRowsLast, dense_rows
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.backends.sifting import Sifted
from pbux.solvers.program import Linear, Rows, stack

_ROUNDING = 1e-9
_MOST_PASSES = 6
_HUGE = 1e7  # for an entry of the matrix
_WITHOUT_PRESOLVE = range(2000, 50_000)  # columns left, at which HiGHS's presolve costs more than it saves


@dataclass(frozen=True)
class TightenedBounds:
    """Entries of rows that were dropped for a bound on their column. The dual is the bound's."""

    rows: ndarray
    columns: ndarray
    coefficients: ndarray
    sides: ndarray  # the sign of the row's dual: 1 if it holds at its lower side, -1 at its upper


class Presolve:
    """`linear` is what is left of `whole`: its `columns` and `rows`."""

    def __init__(self, whole: Linear) -> None:
        self.whole, self._tightened = whole, list[TightenedBounds]()
        self._lower, self._upper = whole.lower.copy(), whole.upper.copy()
        self.rows = self._reduce()
        # An integer that is pinned between two whole values stays, for the solver to see that it cannot be.
        free = self._lower != self._upper
        free |= whole.fractional(np.where(free, 0, self._lower))
        free[0] |= not free.any()  # HiGHS takes no empty program
        self.columns, self.fixed = np.flatnonzero(free), np.where(free, 0, self._lower)
        constant, bounds = whole.constant + whole.cost @ self.fixed, (self._lower[free], self._upper[free])
        rows = self.on_free_columns(whole.rows[self.rows])
        self.linear = Linear(whole.cost[free], constant, *bounds, whole.integer[free], rows)

    def on_free_columns(self, rows: Rows) -> Rows:
        fixed = rows.matrix @ self.fixed
        return Rows(rows.matrix[:, self.columns], rows.lower - fixed, rows.upper - fixed)

    def restored(self, reduced: ndarray) -> ndarray:
        x = self.fixed.copy()
        x[self.columns] = reduced
        return x

    def lp(self, idle: ndarray, start: "Vertex | None", **options: Any) -> Highs | Sifted:
        """A solver for what is left, without integrality. `idle` marks columns that are likely to stay 0."""
        linear = self.linear.without_integers()
        idle = (idle if start is None else idle & ~start.columns)[self.columns] & (linear.lower == 0)
        options = {"presolve": "off" if (~idle).sum() in _WITHOUT_PRESOLVE else "choose"} | options
        solver = Sifted(linear, idle, **options) if idle.any() else Highs(linear, **options)
        if start is not None:
            rows = np.pad(start.rows, (0, len(self.whole.rows) - len(start.rows)))
            solver.start_from(
                start.x[self.columns], (start.columns[self.columns], rows[self.rows]), start.is_near
            )
        return solver

    def with_dropped_rows(self, rows: Rows, duals: ndarray) -> ndarray:
        """Last to first, each dropped row takes as its dual the reduced cost of the bound that it set."""
        for each in reversed(self._tightened):
            reduced, size = self.whole.cost - rows.matrix.T @ duals, np.zeros(len(rows))
            np.maximum.at(size, each.rows, each.sides * reduced[each.columns] / each.coefficients)
            duals[each.rows] += each.sides * size[each.rows]
        return duals

    def _reduce(self) -> ndarray:
        """Tighten the bounds in passes, and return the rows that are still needed."""
        rows, lower, upper = self.whole.rows, self._lower, self._upper
        entries, needed = rows.matrix.tocoo(), np.ones(len(rows), bool)
        row, column, factor = entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data
        row_lower, row_upper = rows.lower.copy(), rows.upper.copy()

        def by_row(values: ndarray, where: ndarray | slice = slice(None)) -> ndarray:
            return np.bincount(row[where], values, len(rows))

        for _ in range(_MOST_PASSES):
            fixed = (lower == upper)[column]
            taken = by_row(factor[fixed] * lower[column[fixed]], fixed)
            row_lower, row_upper = row_lower - taken, row_upper - taken
            live = np.flatnonzero(needed[row] & ~fixed & (factor != 0))
            row, column, factor = row[live], column[live], factor[live]
            ends = factor * lower[column], factor * upper[column]
            ends = np.minimum(*ends), np.maximum(*ends)
            least, most = by_row(ends[0]), by_row(ends[1])
            idle = (least >= row_lower - _ROUNDING) & (most <= row_upper + _ROUNDING)
            with np.errstate(invalid="ignore"):
                forcing = np.select(
                    [abs(most - row_lower) <= _ROUNDING, abs(least - row_upper) <= _ROUNDING], [1, -1]
                )
            possible = (least <= row_upper + _ROUNDING) & (most >= row_lower - _ROUNDING)
            single = (np.bincount(row, minlength=len(rows)) == 1) & possible
            count, needed = needed.sum(), needed & ~idle
            # A row that holds only with all its columns at an end fixes them. A single entry is a bound.
            bounding = np.flatnonzero((needed & (single | (forcing != 0)))[row])
            for side, sides in ((1, row_lower), (-1, row_upper)):
                at = bounding[(single | (forcing == side))[row[bounding]]]
                forced, far_end = forcing[row[at]] == side, ends[side > 0][at]
                limit = np.where(forced, far_end, sides[row[at]]) / factor[at]
                self._tighten(TightenedBounds(row[at], column[at], factor[at], np.full(len(at), side)), limit)
            needed &= ~single & (forcing == 0)
            touching = abs(upper - lower) <= _ROUNDING
            lower[touching] = upper[touching] = lower[touching].clip(
                self.whole.lower[touching], self.whole.upper[touching]
            )
            if needed.sum() >= 0.98 * count:
                break
        return np.flatnonzero(needed)

    def _tighten(self, entries: TightenedBounds, limit: ndarray) -> None:
        raises, columns = entries.sides * entries.coefficients > 0, entries.columns
        tighter = np.where(raises, limit > self._lower[columns], limit < self._upper[columns])
        np.maximum.at(self._lower, columns[raises], limit[raises])
        np.minimum.at(self._upper, columns[~raises], limit[~raises])
        tightest = np.flatnonzero(
            tighter & (limit == np.where(raises, self._lower[columns], self._upper[columns]))
        )
        kept = tightest[np.unique(2 * columns[tightest] + raises[tightest], return_index=True)[1]]
        self._tightened.append(
            TightenedBounds(
                entries.rows[kept], columns[kept], entries.coefficients[kept], entries.sides[kept]
            )
        )


@dataclass(frozen=True)
class Vertex:
    """A basic solution of a whole LP. One with other bounds, or further rows, can start from it."""

    x: ndarray
    columns: ndarray  # whether each is basic
    rows: ndarray
    is_near: bool = False  # it is feasible there and nearly optimal, so the primal simplex is the quicker


class PresolvedLP:
    """It serves in place of `Highs` where rows are added to an LP, and nothing else changes often."""

    def __init__(
        self, linear: Linear, idle: ndarray | None = None, start: Vertex | None = None, **options: Any
    ) -> None:
        """`idle` marks columns that are likely to stay at 0, for sifting."""
        self._options, self._idle = options, np.zeros(len(linear.cost), bool) if idle is None else idle
        self._start(linear, start)

    def _start(self, linear: Linear, start: Vertex | None = None) -> None:
        self._reduction, self._blocks = Presolve(linear), [linear.rows]
        self._highs: Highs | Sifted | DenseRowsLast
        if (is_dense := dense_rows(self._reduction.linear)).any():
            presolve = "off" if len(self._reduction.columns) in _WITHOUT_PRESOLVE else "choose"
            self._highs = DenseRowsLast(self._reduction.linear, is_dense, presolve=presolve, **self._options)
        else:
            self._highs = self._reduction.lp(self._idle, start, **self._options)

    def vertex(self) -> Vertex | None:
        """The last solution, if it came with a basis."""
        if isinstance(self._highs, DenseRowsLast):
            return None
        reduction, duals = self._reduction, self.duals()
        columns, rows = np.zeros(len(self._x), bool), np.ones(len(duals), bool)
        columns[reduction.columns], rows[self._kept_rows()] = self._highs.basic()
        return Vertex(self._x, columns, rows & (duals == 0))

    def _kept_rows(self) -> ndarray:
        return np.r_[self._reduction.rows, len(self._blocks[0]) : sum(map(len, self._blocks))]

    def _rows(self) -> Rows:
        return stack(self._blocks, len(self._reduction.fixed))

    def add_rows(self, rows: Rows) -> None:
        self._blocks.append(rows)
        self._highs.add_rows(self._reduction.on_free_columns(rows))

    def set_bounds(self, columns: ndarray, lower: ndarray, upper: ndarray) -> None:
        whole = self._reduction.whole
        linear = replace(whole, lower=whole.lower.copy(), upper=whole.upper.copy(), rows=self._rows())
        linear.lower[columns], linear.upper[columns] = lower, upper
        self._start(linear)

    def solve_lp(self, clock: Clock) -> Run:
        run = self._highs.solve_lp(clock)
        if run.x is None:
            return run
        self._x = self._reduction.restored(run.x)
        return replace(run, x=self._x)

    def duals(self) -> ndarray:
        rows = self._rows()
        duals = np.zeros(len(rows))
        duals[self._kept_rows()] = self._highs.duals()
        return self._reduction.with_dropped_rows(rows, duals)


class PresolvedMIP:
    """It serves in place of `Highs` for one solve."""

    def __init__(self, linear: Linear, threads: int, **options: Any) -> None:
        self._reduction = Presolve(linear)
        linear, self._unit = _with_balanced_columns(self._reduction.linear)
        self._highs = Highs(linear, threads, **options)

    def solve(self, clock: Clock, start: ndarray | None, enough: Callable[[float, float], bool]) -> Run:
        def restored(x: ndarray) -> ndarray:
            return self._reduction.restored(x * self._unit)

        start = None if start is None else start[self._reduction.columns] / self._unit
        run = self._highs.solve(clock, start, enough)
        return (
            run if run.x is None else replace(run, x=restored(run.x), earlier=[*map(restored, run.earlier)])
        )


def _with_balanced_columns(linear: Linear) -> tuple[Linear, ndarray]:
    """Column scaling, and the new unit of each column.

    The MIP's tolerance is absolute. Times a shed price of 1e9 in a row of CVaR, it is more than any gap.
    """
    rows, largest = linear.rows, linear.rows.largest_by_column().clip(min=1)
    if not (is_huge := (largest > _HUGE) & ~linear.integer).any():
        return linear, np.ones_like(largest)
    unit = np.where(is_huge, 2 ** -np.round(np.log2(largest) / 2), 1)
    rows = Rows(rows.matrix @ sparse.diags_array(unit), rows.lower, rows.upper)
    bounds = {"lower": linear.lower / unit, "upper": linear.upper / unit}
    return replace(linear, cost=linear.cost * unit, rows=rows, **bounds), unit
