"""The dispatch of one commitment at any vertex, by an LP that goes on from its last basis."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.backends.presolve import Presolve
from pbux.solvers.decomposition.worst_case.budget_set import BudgetSet
from pbux.solvers.program import NOBODY, Program, Rows, stack

_MOST_ROUNDS = 100  # of tangents and lines in one LP
_MOST_STEPS = 10  # of a local search
_MISSED = 1e-6  # MW


def presolved(program: Program) -> tuple[Program, ndarray]:
    """With the same columns, tighter bounds, and only the rows that can bind. And which rows those are."""
    presolve = Presolve(program)
    lower, upper = presolve.fixed.copy(), presolve.fixed.copy()
    lower[presolve.columns], upper[presolve.columns] = presolve.linear.lower, presolve.linear.upper
    return replace(program, lower=lower, upper=upper, rows=program.rows[presolve.rows]), presolve.rows


def solved(relaxation: Relaxation, tolerance: float, clock: Clock) -> ndarray | None:
    """The LP's solution, once no line is broken and each curve is within the tolerance."""
    for _ in range(_MOST_ROUNDS):
        if (x := relaxation.solve_lp(clock).x) is None or not relaxation.refine(x, tolerance):
            return x
    return None


@dataclass(frozen=True)
class Realised:
    vertex: ndarray
    x: ndarray
    cost: float  # with the price of what is missed
    by_hour: ndarray  # of the columns that are not fixed, likewise
    is_missed: bool  # the dispatch follows the deviations only in part
    slope: ndarray  # of the cost, by entry
    duals: ndarray


class Redispatch:
    """Integers are relaxed. What no dispatch can follow is missed at a price, so each vertex has a cost."""

    def __init__(
        self, program: Program, budget_set: BudgetSet, tolerance: float, firmness: float = 1
    ) -> None:
        self._set, self._tolerance, self._width = budget_set, tolerance, program.width
        self._is_free, self._height = program.lower < program.upper, len(program.rows)
        (program, self._kept), count = presolved(program), len(budget_set.columns)
        self._rows = len(program.rows) + np.arange(count)
        ones = sparse.csr_array(
            (np.ones(count), (np.arange(count), budget_set.columns)), (count, program.width)
        )
        rows = stack([program.rows, Rows(ones, np.zeros(count), np.zeros(count))], program.width)
        costs = abs(program.cost) * self._is_free
        price = firmness * max(100 * costs[program.unit != NOBODY].max(initial=1), 2 * costs.max())
        elastic = replace(program, rows=rows, lazy=None).with_slack(self._rows, np.full(count, price), 0)
        self._relaxation = Relaxation(replace(elastic, lazy=program.lazy))

    def expect(self, x: ndarray) -> None:
        self._relaxation.expect(np.pad(x, (0, self._relaxation.program.width - len(x))), self._tolerance)

    def at(self, vertex: ndarray, clock: Clock) -> Realised | None:
        relaxation, program, values = self._relaxation, self._relaxation.program, vertex * self._set.size
        relaxation.lp().set_row_bounds(self._rows, values, values)
        if (x := solved(relaxation, self._tolerance, clock)) is None:
            return None
        x = program.exact(x)
        missed = x[self._width :]
        missed[missed < _MISSED] = 0
        counts = np.r_[self._is_free, np.ones(len(missed), bool)]
        by_hour = np.bincount(program.hour[counts].clip(min=0), (program.cost * x)[counts], self._set.hours)
        every, duals = relaxation.duals(), np.zeros(self._height)
        duals[self._kept], slope = every[: len(self._kept)], every[self._rows]
        return Realised(
            vertex, x[: self._width], program.objective(x), by_hour, bool(missed.any()), slope, duals
        )

    def at_each(self, rows: ndarray, clock: Clock) -> list[Realised]:
        """None at all, unless each has a cost in time."""
        found = [each for row in rows if clock.left and (each := self.at(row, clock)) is not None]
        return found if len(found) == len(rows) else []

    def climb(self, vertex: ndarray, clock: Clock) -> Realised | None:
        """Local search: go to the vertex that the duals price highest, for as long as that costs more."""
        best = self.at(vertex, clock)
        for _ in range(_MOST_STEPS):
            if best is None or ((vertex := self._set.steepest(best.slope)) == best.vertex).all():
                break
            if (found := self.at(vertex, clock)) is None or found.cost <= best.cost:
                break
            best = found
        return best
