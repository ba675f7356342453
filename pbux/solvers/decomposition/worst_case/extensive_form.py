"""One program for several vertices: shared columns once, and a copy of the others for each.

A copy may go without the rows that tie hours together. Its hours then stand alone, and those in which it
deviates as an earlier such copy does are the same columns.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.decomposition.worst_case.budget_set import BudgetSet
from pbux.solvers.program import NOBODY, Program, Rows, stack
from pbux.solvers.terms import Affine, LazyRows, Term

_NEVER = 1e12  # MW of slack for the lines of an hour that another copy stands for


def hour_of(program: Program, is_shared: ndarray) -> ndarray:
    """By column that is not shared. One of no hour, such as an opening level, counts as of the first."""
    return np.where(is_shared, NOBODY, program.hour.clip(min=0))


def ties_hours(program: Program, is_shared: ndarray) -> ndarray:
    """By row."""
    first, last = program.rows.extremes(hour_of(program, is_shared))
    return first < last


def with_rows(
    program: Program, cost: ndarray, lower: ndarray, matrix: sparse.csr_array, least: ndarray
) -> Program:
    """With further columns, and rows on all columns that are at least some amounts."""
    widened = program.with_columns(cost)
    widened.lower[program.width :] = lower
    rows = Rows(sparse.csr_array(matrix), least, np.full(len(least), np.inf))
    return replace(widened, rows=stack([program.rows, rows], widened.width))


class ExtensiveForm:
    """Only the shared columns of its `program` have a cost."""

    def __init__(
        self,
        single: Program,
        is_shared: ndarray,
        budget_set: BudgetSet,
        by_hour: list[ndarray],
        whole: list[ndarray],
    ) -> None:
        """The copies for the vertices `by_hour` come first. Those for the `whole` ones keep every row."""
        self._single, self._hour = single, hour_of(single, is_shared)
        self.vertices, self._hours = np.array([*by_hour, *whole]), budget_set.hours
        first = np.repeat(np.arange(len(self.vertices))[:, None], self._hours, axis=1)
        first[: len(by_hour)] = budget_set.first_alike(self.vertices[: len(by_hour)])
        self.is_new = first == np.arange(len(first))[:, None]  # by copy and hour
        is_own = self.is_new[:, self._hour] & ~is_shared
        copy, origin = np.nonzero(is_own)
        self._origin = np.r_[np.flatnonzero(is_shared), origin]  # by column: which of `single` it is
        numbers = (is_shared.sum() + np.cumsum(is_own) - 1).reshape(is_own.shape)
        numbers = np.take_along_axis(numbers, first[:, self._hour], axis=0)
        self.column = np.where(is_shared, np.cumsum(is_shared) - 1, numbers).astype(np.int32)

        hour, ties = single.rows.extremes(self._hour)[1], ties_hours(single, is_shared)
        blocks = [self._on_copy(single.rows[hour == NOBODY], 0)]
        for at, is_new in enumerate(self.is_new):
            blocks.append(
                self._on_copy(
                    single.rows[(hour != NOBODY) & is_new[hour] & (~ties | (at >= len(by_hour)))], at
                )
            )
        kept = {
            name: getattr(single, name)[self._origin]
            for name in ("lower", "upper", "integer", "unit", "hour")
        }
        self.program = Program(
            cost=(single.cost * is_shared)[self._origin],
            constant=single.constant,
            rows=stack(blocks, len(self._origin)),
            scenario=np.r_[np.full(is_shared.sum(), NOBODY), copy],
            tiebreak=np.zeros(len(self._origin)),
            terms=tuple(each for term in single.terms for each in self._copies_of(term) if len(each.value)),
            lazy=single.lazy and self._lazy(single.lazy),
            step=single.step,
            **kept,
        ).held(self.column[:, budget_set.columns].ravel(), (self.vertices * budget_set.size).ravel())

    def _on_copy(self, rows: Rows, at: int) -> Rows:
        entries = rows.matrix.data.copy(), self.column[at][rows.matrix.indices], rows.matrix.indptr
        matrix = sparse.csr_array(entries, (len(rows), len(self._origin)))
        matrix.sort_indices()
        return replace(rows, matrix=matrix)

    def _copies_of(self, term: Term) -> list[Term]:
        hour = self._hour[term.used_columns()].max(axis=1)
        own = (
            term.restricted(column, np.flatnonzero((hour != NOBODY) & is_new[hour]))
            for column, is_new in zip(self.column, self.is_new, strict=True)
        )
        return [term.restricted(self.column[0], np.flatnonzero(hour == NOBODY)), *own]

    def _lazy(self, lazy: LazyRows) -> LazyRows:
        count, limits = len(self.column), int(np.prod(lazy.slots))

        def repeated(sums: Affine) -> Affine:
            columns = np.vstack([sums.renumbered(column).columns for column in self.column])
            return Affine(columns, np.tile(sums.coefficients, (count, 1)), np.tile(sums.constant, count))

        slack = repeated(
            lazy.slack or Affine(np.zeros((limits, 1), int), np.zeros((limits, 1)), np.zeros(limits))
        )
        slack = replace(slack, constant=np.repeat(_NEVER * ~self.is_new.ravel(), lazy.slots[-1]))
        shape, slots = ((count, *each[1:]) for each in (lazy.shape, lazy.slots))
        return replace(lazy, entries=repeated(lazy.entries), slack=slack, shape=shape, slots=slots)

    def hourly_costs(self, cost: ndarray, copies: slice = slice(None)) -> sparse.csr_array:
        """A `cost` of `single`, without the shared columns, as a row for each hour of each of some copies."""
        paid, column = np.flatnonzero((cost != 0) & (self._hour != NOBODY)), self.column[copies]
        rows = self._hours * np.arange(len(column))[:, None] + self._hour[paid]
        entries = np.tile(cost[paid], len(column)), (rows.ravel(), column[:, paid].ravel())
        return sparse.csr_array(entries, (len(column) * self._hours, len(self._origin)))

    def spread(self, x: ndarray, width: int) -> ndarray:
        """Values of `single` in each copy, with NaN for the columns that were added."""
        return np.r_[x[self._origin], np.full(width - len(self._origin), np.nan)]
