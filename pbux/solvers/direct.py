"""Branch and bound on a whole program, or on one part of a larger one.

The stages are the root LP with cuts, the primal heuristics, a small tree, and at last HiGHS or Gurobi on the
whole MIP. Each costs more than the one before, and may prove the gap.
"""

from dataclasses import replace
from functools import partial
from math import inf

import numpy as np
from numpy import ndarray

from pbux.errors import InputError
from pbux.solvers.approximation.relaxation import EXACT
from pbux.solvers.backends import gurobi
from pbux.solvers.backends.highs import Run
from pbux.solvers.branching.root import RootLP
from pbux.solvers.branching.tree import Tree
from pbux.solvers.heuristics import Heuristics
from pbux.solvers.outer_approximation import OuterApproximation
from pbux.solvers.program import Linear
from pbux.solvers.state import FINEST_GAP, SearchState, relative_gap
from pbux.solvers.terms import Curve
from pbux.solvers.tuning import tuning
from pbux.solvers.warm_start import WarmStart

_NODES_OF_A_PROOF = 50  # without progress
_GOOD = 5  # gaps


class Unbounded(InputError):
    pass


class DirectSearch:
    def __init__(
        self, state: SearchState, warm_start: WarmStart | None = None, most_nodes: int | None = None
    ) -> None:
        """With `most_nodes`, HiGHS gives up after so many once it has a schedule. At 0 it is not called."""
        self.state, self.program, self.options = state, state.program, state.options
        self._warm_start, self._most_nodes = warm_start, most_nodes
        self.outer = OuterApproximation(state)
        self._heuristics = Heuristics(self.outer, warm_start)

    def run(self) -> None:
        near = None if self._warm_start is None else self._warm_start.near
        is_whole = near is not None and (near == near.round())[self.program.integer].all()
        if near is not None and is_whole and self.state.incumbent is None:
            self.outer.try_commitment(np.nan_to_num(near))
        if self.options.solver == "highs" and not self.options.whole:
            if (relaxed := self._heuristics.search_near_relaxation()) is not None:
                self._heuristics.branch_once(relaxed)
                self._heuristics.search_after_probing(relaxed)
                self._search_tree()
                if self._most_nodes is None:
                    self._heuristics.rens_by_highs(relaxed)
        elif self.options.solver == "highs" and (self.program.terms or self.program.lazy is not None):
            for relaxed in RootLP(self.state, self.outer.relaxation, None).rounds():
                self.outer.note(relaxed)
        if self._most_nodes != 0:
            self._search_whole()

    def run_briefly(self) -> None:
        """For a schedule alone. The whole MIP is the last resort."""
        self._heuristics.search_near_relaxation(widely=False)
        if self.state.incumbent is None:
            self._search_whole()

    def run_from(self, near: ndarray) -> None:
        """For a small program: branch and bound at once, with tangents around a likely solution.

        With a warm start's cuts, the plain tree is quicker than HiGHS.
        """
        self.outer.expect(near)
        if self._warm_start is not None:
            self.outer.relaxation.start_with(self._warm_start)
            for relaxed in RootLP(self.state, self.outer.relaxation, self.outer.rounding).rounds():
                self.outer.note(relaxed)
            self._search_tree()
        if self._warm_start is None or self.state.incumbent is None:
            self._search_whole()

    def _search_tree(self) -> None:
        """The whole MIP by plain branch and bound, for as long as a small tree does."""
        state, gap = self.state, self._gap_of_a_mip()
        while not state.finished:
            linear, elsewhere = self._what_is_left()
            if linear.undecided.sum() >= tuning().binaries_for_one_branch:
                return
            state.begin(f"branching on {linear.undecided.sum()} binaries")
            tree = Tree(linear, self.program, gap, self.outer.vertex)
            # A poor schedule leaves too many nodes open to take them in the order of their bounds.
            is_good = relative_gap(state.objective, state.bound) < _GOOD * max(state.gap, 1e-3)
            run = (tree.prove if is_good else tree.search)(
                state.clock, state.objective, _NODES_OF_A_PROOF, partial(self._is_proven, gap, elsewhere)
            )
            if run.status == "infeasible":  # that needs a second opinion
                return
            state.raise_bound(min(run.bound, elsewhere))
            is_done = run.status == "done" or self._is_proven(gap, elsewhere, run.objective, run.bound)
            if not (self.outer.take(run) and is_done):
                return

    def _gap_of_a_mip(self) -> float:
        return self.state.gap * (0.9 if self.program.each(Curve) else 1)

    def _what_is_left(self) -> tuple[Linear, float]:
        """The relaxation without what probing has ruled out, and a bound on that."""
        state, linear = self.state, self.outer.relaxation.linear()
        if self._heuristics.probing_bounds is None or state.incumbent is None:
            return linear, inf
        keeping = self.program.with_whole_switches(state.incumbent.x)
        return self._heuristics.probing_bounds.cheaper_than(state.sufficient, linear, keeping)

    def _is_proven(self, gap: float, elsewhere: float, found: float, bound: float) -> bool:
        state = self.state
        state.show(found, min(bound, elsewhere))
        proven_before = gap > state.gap / 2 and state.proves(found + self.outer.slack(found), state.bound)
        return proven_before or state.suffices(bound)

    def _search_whole(self) -> None:
        state, gap, strict = self.state, self._gap_of_a_mip(), False
        while not state.finished:
            state.begin("the whole MIP")
            run = self._solve_master(gap, strict)
            if run.status == "unbounded":
                raise Unbounded("the objective has no bound: a variable that earns a revenue needs a limit")
            if run.status == "infeasible" and state.incumbent is not None and not strict:
                strict = True
                continue
            state.raise_bound(run.bound)
            learnt = self.outer.take(run)
            if self._most_nodes is not None and state.incumbent is not None:
                return
            if learnt:
                continue
            if gap > FINEST_GAP and run.x is not None:
                gap = gap / 2 if gap > state.gap / 4 else 0.0
                self.outer.tolerance = max(EXACT, self.outer.tolerance / 10)
            elif not strict:
                strict, self.outer.tolerance = True, EXACT
            else:
                return

    def _solve_master(self, gap: float, strict: bool) -> Run:
        state, (linear, elsewhere), start = self.state, self._what_is_left(), None
        enough = partial(self._is_proven, gap, elsewhere)
        if self.options.solver == "gurobi":
            return gurobi.solve(self.outer.relaxation, gap, self.options, state.clock, enough)
        if state.incumbent is not None and not self.outer.relaxation.segments:
            start = self.program.with_whole_switches(state.incumbent.x)
        options = {
            "mip_rel_gap": gap,
            "mip_abs_gap": 1e-7,
            "mip_feasibility_tolerance": 1e-9 if strict else 1e-6,
        }
        run = self.outer.mip(linear, None if strict else self._most_nodes, **options).solve(
            state.clock, start, enough
        )
        return run if run.status == "infeasible" else replace(run, bound=min(run.bound, elsewhere))
