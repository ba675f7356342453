"""The root LP: a cutting-plane loop that adds tangents, lazy rows and rounding cuts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from pbux.solvers.approximation.relaxation import Cuts, Relaxation
from pbux.solvers.backends.highs import Run
from pbux.solvers.backends.presolve import Vertex
from pbux.solvers.branching.cuts import Rounding
from pbux.solvers.program import Rows
from pbux.solvers.state import SearchState

_MOST_ROUNDS, _MOST_CUT_ROUNDS = 30, 12


@dataclass(frozen=True)
class Relaxed:
    """A solution of the LP, and the range that each column has had in the last few of them."""

    x: ndarray
    objective: float
    low: ndarray
    high: ndarray
    rows: Rows  # the program's, then those that were added
    duals: ndarray
    multipliers: ndarray  # the duals, or better ones for the rows of single units
    bound: float
    cuts: Rows  # those that bind
    vertex: Vertex | None  # on the program's columns and rows
    is_slow_to_improve: bool = False  # it is near the LP's optimum, and further rounds take long


class RootLP:
    stalled = 0.02  # of the gap: a round of cuts that gains less is the last

    def __init__(self, state: SearchState, relaxation: Relaxation, rounding: Rounding | None) -> None:
        """Without `rounding` there are no cuts. An infeasible LP raises the bound to infinity."""
        self.state, self.relaxation, self._rounding = state, relaxation, rounding
        self._low = self._high = np.zeros(0)

    def rounds(self) -> Iterator[Relaxed]:
        """Ever tighter solutions: one before the cuts, and one after."""
        run = self._solve()
        if run.x is None:
            self.state.raise_bound(run.bound)
            return
        yield self._relaxed(run)
        if (tighter := self._cut(run)) is not run:
            if tighter.x is None:
                self.state.raise_bound(tighter.bound)
            else:
                yield self._relaxed(tighter)

    def _solve(self) -> Run:
        for _ in range(_MOST_ROUNDS):
            run = self.relaxation.solve_lp(self.state.clock)
            if run.x is None:
                return run
            allowed = 0.1 * self.state.gap * abs(run.objective)
            if not self.relaxation.refine(run.x, self.state.tolerance(run.objective), in_all=allowed):
                break
        else:
            run = self.relaxation.solve_lp(self.state.clock)
        if run.x is not None:
            self._low = self._high = run.x
        return run

    def _cut(self, run: Run) -> Run:
        """Rounds of cuts, as long as they pay."""
        program, state = self.state.program, self.state
        for _ in range(0 if self._rounding is None else _MOST_CUT_ROUNDS):
            assert run.x is not None and self._rounding is not None
            if not (cuts := self._rounding.cuts(run.x[: program.width], self.relaxation.lazy_blocks)):
                break
            self.relaxation.refine(run.x, state.tolerance(run.objective))
            self.relaxation.blocks.append(Cuts(cuts.matrix, cuts.lower, cuts.upper))
            before, run = run.objective, self.relaxation.solve_lp(state.clock)
            if run.x is None:
                break
            self._low, self._high = np.minimum(self._low, run.x), np.maximum(self._high, run.x)
            if run.objective - before < self.stalled * max(state.gap, 1e-4) * abs(before):
                break
        return run

    def _relaxed(self, run: Run) -> Relaxed:
        assert run.x is not None
        width, rows = self.state.program.width, self.relaxation.linear().rows
        duals = self.relaxation.duals()
        x, low, high = (each[:width] for each in (run.x, self._low, self._high))
        rows = replace(rows, matrix=rows.matrix[:, :width]) if rows.matrix.shape[1] > width else rows
        if (vertex := None if self.relaxation.segments else self.relaxation.vertex()) is not None:
            vertex = Vertex(x, vertex.columns[:width], vertex.rows[: len(self.state.program.rows)])
        is_cut = np.concatenate(
            [np.full(len(each), isinstance(each, Cuts)) for each in self.relaxation.blocks]
        )
        cuts = rows[np.flatnonzero(is_cut & (duals[: len(is_cut)] != 0))]
        return Relaxed(x, run.objective, low, high, rows, duals, duals, run.objective, cuts, vertex)
