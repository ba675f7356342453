"""Probing: a Lagrangian bound on all schedules that change one unit-hour of the LP's commitment.

With the coupling constraints priced, each unit has a small LP of its own. Solved with one integer forced up
or down, it bounds all schedules that make this change. A reduced cost says the same of one column alone, but
misses the start and the minimum run that come with it. Most changes cost more than the gap allows, so those
integers can be fixed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.parallel.workers import on_threads
from pbux.solvers.backends.highs import Highs
from pbux.solvers.branching.root import Relaxed
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.decomposition.units import unit_lp
from pbux.solvers.program import NOBODY, Linear, Program, groups


@dataclass(frozen=True)
class ProbingBounds:
    """No solution with `sides * x[columns] >= sides * values` costs less than `bounds`, entry by entry."""

    columns: ndarray
    sides: ndarray
    values: ndarray
    bounds: ndarray

    def cheaper_than(self, level: float, linear: Linear, keeping: ndarray) -> tuple[Linear, float]:
        """`linear` without the changes that cost `level` or more, and a bound on what it has lost.

        The solution `keeping` stays in it, for the solver to start from.
        """
        dear = (self.bounds >= level) & (self.sides * (keeping[self.columns] - self.values) < -0.5)
        lower, upper = linear.lower.copy(), linear.upper.copy()
        up, down = dear & (self.sides > 0), dear & (self.sides < 0)
        np.minimum.at(upper, self.columns[up], self.values[up] - 1)
        np.maximum.at(lower, self.columns[down], self.values[down] + 1)
        return replace(linear, lower=lower, upper=upper), float(self.bounds[dear].min(initial=inf))


def probe(program: Program, relaxed: Relaxed, enough: float, threads: int, clock: Clock) -> ProbingBounds:
    """A bound need not be raised beyond `enough`. If the time runs out, some probes are missing."""
    rows, multipliers, count = relaxed.rows, relaxed.multipliers, program.unit.max() + 1
    owner = rows.owners(program.unit)
    whole = Lagrangian(program, [ValidInequality.of_rows(rows, multipliers)])
    at_prices = Lagrangian(program, [ValidInequality.of_rows(rows, multipliers * (owner == NOBODY))]).net_cost
    columns_of, rows_of = groups(program.unit, count), groups(owner, count)

    def task(unit: int) -> partial:
        columns, own = columns_of[unit], rows[rows_of[unit]]
        # Its LP takes the place of its inequality, so that the LP's objective is a bound on the whole.
        others = (
            whole.bound
            - ValidInequality.of_rows(own, multipliers[rows_of[unit]]).least
            - whole.least[columns].sum()
        )
        linear = replace(unit_lp(program, columns, own, at_prices), constant=others)
        return partial(_probed, linear, columns, program.undecided[columns], relaxed.x[columns], enough)

    units = np.setdiff1d(program.unit[program.undecided & np.isfinite(whole.bound)], [NOBODY])
    tasks = (task(unit) for unit in units if clock.left)
    found = [each for own in on_threads(tasks, threads, clock) for each in own]
    columns, sides, values, bounds = np.reshape(found, (-1, 4)).T
    return ProbingBounds(columns.astype(int), sides, values, bounds)


def _probed(
    linear: Linear, columns: ndarray, undecided: ndarray, x: ndarray, enough: float, clock: Clock
) -> list[tuple[float, ...]]:
    highs, found = Highs(linear), list[tuple[float, ...]]()

    def work() -> None:
        for side in (1, -1):
            for at in np.flatnonzero(undecided).tolist():
                end = linear.upper[at] if side > 0 else linear.lower[at]
                for value in _further(x[at], side, end):
                    if not clock.left:
                        return
                    bound = highs.bound_with(at, min(value, end), max(value, end))
                    found.append((columns[at], side, value, bound))
                    if bound >= enough:
                        break

    highs.in_own_thread(work)
    return found


def _further(x: float, side: int, end: float) -> Iterator[float]:
    """Whole values beyond `x`, in steps that double: a count of identical units may have many."""
    nearest = side * np.floor(side * x + 1e-6)
    for step in (1, 2, 4, 8, 16):
        if side * (value := nearest + side * step) <= side * end:
            yield value
