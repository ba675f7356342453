"""What each unit or store would do on its own at given prices."""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy import ndarray

from pbux.errors import Error
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.relaxation import EXACT, PRECISE, Relaxation
from pbux.solvers.options import Options
from pbux.solvers.program import NOBODY, Program, groups
from pbux.solvers.search import search
from pbux.solvers.terms import Exclusive

_COLUMNS_AT_ONCE = 5000


def undecided(program: Program, x: ndarray) -> ndarray:
    """The owners for whom `x` is no real schedule."""
    broken = [pair.value[pair.broken(x)] for pair in program.each(Exclusive)]
    fractional = np.flatnonzero(program.integer & (abs(x - x.round()) > 1e-7))
    return np.setdiff1d(program.unit[np.concatenate([fractional, *broken])], [NOBODY])


def solve_relaxed(relaxation: Relaxation) -> ndarray:
    """The LP's solution, once its terms are exact and its lazy rows hold."""
    while (x := relaxation.solve_lp(Clock(), **PRECISE).x) is not None:
        if not relaxation.refine(x):
            return relaxation.program.exact(x)
    raise Error("a relaxation of a feasible schedule has no solution, which is a fault of pbux")


class SelfSchedules:
    def __init__(self, program: Program, row_owner: ndarray) -> None:
        self.program = program
        count = program.unit.max() + 1
        self.columns, self.rows = groups(program.unit, count), groups(row_owner, count)
        self._alone = cache(lambda owner: Relaxation(program.part(self.columns[owner], self.rows[owner])))

    def best(self, owner: int, net_cost: ndarray) -> ndarray:
        """One owner's columns at its least net cost. The LP starts from the last call's basis."""
        alone, cost = self._alone(owner), net_cost[self.columns[owner]]
        alone.lp(**PRECISE).set_costs(np.arange(len(cost)), cost)
        x = solve_relaxed(alone)
        if not len(undecided(alone.program, x)):
            return x
        best = search(replace(alone.program, cost=cost), Options(gap=0, whole=True), Clock()).incumbent
        assert best is not None
        return best.x

    def all_best(self, net_cost: ndarray, near: ndarray | None = None) -> ndarray:
        """Every owner's best columns, which may lie `near` some. A few LPs settle most owners."""
        program, x = replace(self.program, cost=net_cost), np.zeros(self.program.width)
        batch = np.cumsum([len(each) for each in self.columns]) // _COLUMNS_AT_ONCE
        for owners in groups(batch, batch.max(initial=0) + 1):
            if len(columns := np.concatenate([np.zeros(0, int), *(self.columns[each] for each in owners)])):
                rows = np.concatenate([self.rows[each] for each in owners])
                relaxation = Relaxation(program.part(columns, rows), reduce=True)
                if near is not None:
                    relaxation.expect(near[columns], EXACT)
                x[columns] = solve_relaxed(relaxation)
        for owner in undecided(self.program, x):
            x[self.columns[owner]] = self.best(owner, net_cost)
        return x
