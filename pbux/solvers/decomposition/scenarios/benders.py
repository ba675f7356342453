"""Benders decomposition of a two-stage program whose scenarios differ too much for their means.

The master's LP is solved first, with cuts taken between its solution and the best point so far (in-out
separation, Ben-Ameur and Neto, 2007). Then each commitment that its MIP gives is dispatched, and cut at.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np
from numpy import ndarray

from pbux.solvers.approximation.relaxation import Cuts, Relaxation
from pbux.solvers.branching.cuts import ranks, rounding_cuts
from pbux.solvers.branching.knapsacks import as_knapsacks, limits_of
from pbux.solvers.branching.rens import rounded_up
from pbux.solvers.decomposition.identical_units import merge_identical
from pbux.solvers.decomposition.scenarios.recourse import Recourse, in_master
from pbux.solvers.direct import DirectSearch, Unbounded
from pbux.solvers.program import Rows, stack
from pbux.solvers.state import AuxiliarySearch, SearchState, relative_gap
from pbux.solvers.warm_start import WarmStart

_MOST_ROUNDS, _MOST_ROUNDINGS = 60, 6
_NEGLIGIBLE = 0.02  # of the gap
_NEAREST = 4  # cuts of each cost that are rounded, and that the MIP starts with
_EARLY = 0.05  # a gap of the LP's at which its solution is worth rounding up, while the schedule is poor


def search_by_benders(state: SearchState, start: ndarray, dispatch: Callable[[ndarray], object]) -> None:
    """From any solution. `dispatch` offers the schedule of a first stage.

    It ends when the search is finished, or when the master has nothing more to learn.
    """
    if (is_kept := in_master(state.program)) is not None:
        with suppress(Unbounded):
            Benders(state, is_kept, dispatch).run(start)


class Benders:
    def __init__(self, state: SearchState, is_kept: ndarray, dispatch: Callable[[ndarray], object]) -> None:
        self.state, self._is_kept, self._dispatch = state, is_kept, dispatch
        program, self._identical = state.program, merge_identical(state.program)
        if self._identical is not None:
            program, is_kept = self._identical.merged, self._identical.summed(is_kept) > 0
            self._identical = self._identical.of_part(np.flatnonzero(self._is_kept))
        self._recourse = Recourse(program, is_kept, state.options.threads)
        self._master = self._recourse.master
        self._limits = limits_of(self._master)
        self._relaxation = Relaxation(self._master, reduce=True)
        self._pool, self._rounded = list[Rows](), list[Rows]()

    def run(self, start: ndarray) -> None:
        start = (
            start[self._is_kept] if self._identical is None else self._identical.summed(start[self._is_kept])
        )
        x = self._solve_lp(np.pad(start, (0, self._master.width - len(start))))
        for _ in range(_MOST_ROUNDINGS):
            if x is None or self.state.finished or not (cuts := self._rounding(x)):
                break
            self._rounded.append(cuts)
            self._relaxation.blocks.append(Cuts(cuts.matrix, cuts.lower, cuts.upper))
            if (x := self._relaxed()) is not None and self._separate(x, x) is not None:
                x = self._relaxed()
        if x is not None:
            self._solve_mip(x)

    def _relaxed(self) -> ndarray | None:
        run = self._relaxation.solve_lp(self.state.clock)
        self.state.raise_bound(run.bound)
        if run.x is not None:
            self._relaxation.refine(run.x, self.state.tolerance(run.objective))
        return run.x

    def _separate(self, point: ndarray, x: ndarray) -> float | None:
        """Add the cuts at `point` that `x` breaks. Returns the objective at that point."""
        state, size = self.state, self.state.bound if self.state.bound > -inf else self.state.objective
        if (cuts := self._recourse.cuts(point, state.tolerance(size), state.clock)) is None:
            return None
        new = cuts[cuts.excess(x) > _NEGLIGIBLE * state.gap * abs(size) / len(cuts)] if self._pool else cuts
        self._pool.append(new)
        self._relaxation.blocks.append(new)
        return self._recourse.objective(point, cuts)

    def _solve_lp(self, best: ndarray) -> ndarray | None:
        state, least = self.state, self._separate(best, best)
        for count in range(1, _MOST_ROUNDS):
            state.begin(f"Benders cuts, round {count}")
            if least is None or (x := self._relaxed()) is None or state.finished:
                return None
            gap = relative_gap(least, self._master.objective(x))
            if gap < _EARLY and relative_gap(state.objective, state.bound) > 2 * _EARLY:
                self._offer(rounded_up(self._master, x, state.clock))
            if gap < max(state.gap, 1e-4) / 2:
                return x
            # Once the cuts near the best point no longer reach the solution, that itself is cut at.
            point = (best + x) / 2 if len(self._pool[-1]) > len(x[self._recourse.costs]) / 10 else x
            if (objective := self._separate(point, x)) is None:
                return None
            if objective < least:
                best, least = point, objective
        return x

    def _nearest(self, x: ndarray) -> tuple[Rows, ndarray]:
        """The few cuts of each cost that are nearest to binding, in order, and which cost each is of."""
        pool = stack(self._pool, self._master.width)
        cost = pool.matrix[:, self._recourse.costs].indices
        order = np.lexsort((-pool.excess(x), cost))
        order = order[ranks(cost[order]) < _NEAREST]
        return pool[order], cost[order]

    def _rounding(self, x: ndarray) -> Rows | None:
        """The difference of two cuts is a knapsack, with the first one's slack (Bodur and Luedtke, 2017)."""
        cuts, cost = self._nearest(x)
        binding = np.repeat(np.flatnonzero(cuts.excess(x) > -1e-3), _NEAREST)
        other = (np.searchsorted(cost, cost[binding]) + np.arange(len(binding)) % _NEAREST).clip(
            max=len(cost) - 1
        )
        is_pair = (cost[other] == cost[binding]) & (other != binding)
        first, second = cuts[binding[is_pair]], cuts[other[is_pair]]
        difference = Rows(second.matrix - first.matrix, second.lower - first.lower, first.upper)
        rows = as_knapsacks(difference, self._master.integer, self._limits, x)
        rows = replace(
            rows, slack=rows.slack + first.matrix, slack_constant=rows.slack_constant - first.lower
        )
        return rounding_cuts(rows, self._master, x)

    def _solve_mip(self, x: ndarray) -> None:
        state, master, width = self.state, self._master, self._master.width
        rounded = stack([master.rows[np.zeros(0, int)], *self._rounded], width)
        warm_start = WarmStart(None, 1.0, cuts=rounded[rounded.excess(x) > -1e-6])
        self._pool = [self._nearest(x)[0]]
        most_nodes: int | None = 0  # while cuts are missing, HiGHS would branch in vain
        while not state.finished:
            program = replace(master, rows=stack([master.rows, *self._pool], width))
            own = AuxiliarySearch(state, program, 0.8 * state.options.gap, "the master", share=0.8)
            DirectSearch(own, warm_start, most_nodes).run()
            if own.incumbent is None or state.finished:
                return
            self._offer(x := own.incumbent.x)
            if state.finished or (objective := self._separate(x, x)) is None:
                return
            if objective - own.objective < 0.1 * state.gap * abs(objective):
                if most_nodes is None:
                    return
                most_nodes = None

    def _offer(self, x: ndarray | None) -> None:
        if x is not None:
            x = x[: self._recourse.costs.start]
            x = x if self._identical is None else self._identical.disaggregate(x, self.state.clock)
        if x is not None:
            whole = np.zeros(len(self._is_kept))
            whole[self._is_kept] = x
            self._dispatch(whole)
