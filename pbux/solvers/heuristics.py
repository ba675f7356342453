"""Primal heuristics near the root LP's solution: rounding, RENS, one branch and a sub-MIP from probing.

A sub-MIP gives schedules, and never a bound. Only the root LP and probing, which steer them, give bounds.
"""

from dataclasses import replace
from functools import partial
from math import inf, isfinite

import numpy as np

from pbux.parallel.clock import Clock
from pbux.solvers.branching.probing import ProbingBounds, probe
from pbux.solvers.branching.rens import around, costliest_fractional, rounded_up, with_reduced_cost_fixing
from pbux.solvers.branching.root import Relaxed
from pbux.solvers.branching.tree import Tree
from pbux.solvers.decomposition.units import root_lp
from pbux.solvers.outer_approximation import OuterApproximation
from pbux.solvers.program import Linear
from pbux.solvers.state import AuxiliarySearch, relative_gap
from pbux.solvers.tuning import tuning
from pbux.solvers.warm_start import WarmStart

_NODES_NEARBY = 80  # without progress
_CHEAP = 0.25  # of the gap
_LARGE_UNIT = 0.4  # of all columns: each probe of it would take about as long as a node of the whole tree


class Heuristics:
    def __init__(self, outer: OuterApproximation, warm_start: WarmStart | None) -> None:
        self.outer, self.state, self.program = outer, outer.state, outer.program
        self._warm_start = warm_start
        self._searched: set[bytes] = set()  # neighbourhoods
        self.probing_bounds: ProbingBounds | None = None

    def search_near_relaxation(self, widely: bool = True) -> Relaxed | None:
        """It returns the LP's last solution."""
        state, program, relaxed, is_searched = self.state, self.program, None, False
        state.begin("the relaxation")
        root = root_lp(state, self.outer.relaxation, self.outer.rounding, self._warm_start)
        for relaxed in root.rounds():
            self.outer.note(relaxed)
            if state.incumbent is None and (first := rounded_up(program, relaxed.x, state.clock)) is not None:
                self.outer.try_commitment(first)
            elif not state.finished and not program.fractional(relaxed.x).any():
                self.outer.try_commitment(relaxed.x)
            # Behind lines that bind, the cuts that are still to come change which units are fractional.
            if relaxed.is_slow_to_improve and not is_searched and not self.outer.relaxation.is_congested:
                self._search_fractional_steps(relaxed)
                is_searched = True
            if state.finished:
                return relaxed
            state.begin("the relaxation")
        if relaxed is not None:
            self._search_fractional_steps(relaxed)
        if relaxed is not None and widely:
            self._search_around(relaxed, reach=inf, most=tuning().fractional_units)
        return relaxed

    def branch_once(self, relaxed: Relaxed) -> None:
        """Fix the costliest fractional unit against the incumbent, and run RENS on the LP of that.

        A large unit that is half on moves all prices once it is decided, and other units with them. In a
        smaller program the whole MIP finds that out soon enough.
        """
        state, program, warm_start, x = self.state, self.program, self._warm_start, relaxed.x
        if state.finished or state.incumbent is None or warm_start is None or warm_start.likely is None:
            return
        if (
            program.undecided.sum() < tuning().binaries_for_one_branch
            or (column := costliest_fractional(program, x)) is None
        ):
            return
        value = np.floor(x[column]) if state.incumbent.x[column] > x[column] else np.ceil(x[column])
        decided = program.fixed(np.array([column]), value)
        branch = AuxiliarySearch(state, decided, state.gap, "one branch", share=0.5, is_relaxation=False)
        confirmed = (abs(warm_start.likely - x) <= 1e-6) & (program.unit != program.unit[column])
        warm_start = replace(warm_start, likely=np.where(confirmed, warm_start.likely, np.nan))
        Heuristics(OuterApproximation(branch), warm_start).search_near_relaxation()
        if branch.incumbent is not None and branch.objective < state.objective:
            self.outer.try_commitment(branch.incumbent.x)

    def search_after_probing(self, relaxed: Relaxed) -> None:
        """A sub-MIP of the cheapest changes. The better its schedule, the more integers probing can fix."""
        state, program = self.state, self.program
        if (
            state.finished
            or state.incumbent is None
            or program.undecided.sum() < tuning().binaries_for_probing
        ):
            return
        if self.outer.relaxation.segments:  # their rows are on columns of their own
            return
        if np.bincount(program.unit + 1)[1:].max(initial=0) > _LARGE_UNIT * program.width:
            return
        state.begin("probing")
        self.probing_bounds = probe(program, relaxed, state.sufficient, state.options.threads, state.clock)
        start, whole = program.with_whole_switches(state.incumbent.x), self.outer.relaxation.linear()
        cheap, needed = (
            self.probing_bounds.cheaper_than(level, whole, start)[0]
            for level in (relaxed.bound + _CHEAP * state.gap * abs(relaxed.bound), state.sufficient)
        )
        if not state.finished and cheap.undecided.sum() < tuning().fractional_steps * needed.undecided.sum():
            self._search_within(cheap, "left by probing", is_wide=True)

    def rens_by_highs(self, relaxed: Relaxed) -> None:
        """RENS with HiGHS's cuts and heuristics, which take seconds here and minutes on the whole MIP."""
        state = self.state
        if state.finished:
            return
        whole = self.outer.relaxation.linear()
        if whole.undecided.sum() < tuning().binaries_for_one_branch:
            return
        near = around(self.program, whole, relaxed.low, relaxed.high, reach=0)
        if 0 < near.undecided.sum() < tuning().binaries_of_a_quick_mip:
            state.begin(f"{near.undecided.sum()} binaries in RENS, by HiGHS")
            mip = self.outer.mip(self._narrowed(near, relaxed), _NODES_NEARBY, mip_rel_gap=state.gap / 10)
            clock = Clock(0.3 * state.clock.left, state.clock)
            self.outer.take(mip.solve(clock, None, partial(self._is_exhausted, False)))

    def _search_fractional_steps(self, relaxed: Relaxed) -> None:
        """Where the LP is not whole. If that gives nothing better, also where the incumbent differs."""
        before = self.state.incumbent
        self._search_around(relaxed, reach=0, most=tuning().fractional_steps)
        if before is not None and self.state.incumbent is before:
            low, high = np.minimum(relaxed.low, before.x), np.maximum(relaxed.high, before.x)
            self._search_around(replace(relaxed, low=low, high=high), reach=0, most=tuning().fractional_steps)

    def _search_around(self, relaxed: Relaxed, reach: float, most: float) -> None:
        if self.state.finished:
            return
        whole = self.outer.relaxation.linear()
        near = around(self.program, whole, relaxed.low, relaxed.high, reach)
        key = np.c_[near.lower, near.upper][near.integer].astype(np.float32).tobytes()
        if key not in self._searched and 0 < near.undecided.sum() <= most * whole.undecided.sum():
            self._searched.add(key)
            self._search_within(self._narrowed(near, relaxed), "in RENS")

    def _narrowed(self, near: Linear, relaxed: Relaxed) -> Linear:
        if self.outer.relaxation.is_congested:  # there it takes units far from the margin to relieve a line
            return near
        return with_reduced_cost_fixing(self.program, near, relaxed)

    def _search_within(self, part: Linear, which: str, is_wide: bool = False) -> None:
        """A part of the program gives schedules, but no bound. Stop once it has the best that it can give."""
        state, enough = self.state, partial(self._is_exhausted, is_wide)
        state.begin(f"{part.undecided.sum()} binaries {which}")
        tree = Tree(part, self.program, state.gap / 10, self.outer.vertex)
        is_close = relative_gap(state.objective, state.bound) < 2 * state.gap  # so a proof may be quicker
        nodes = _NODES_NEARBY // 3 if is_close else _NODES_NEARBY
        self.outer.take(
            tree.search(Clock(0.6 * state.clock.left, state.clock), state.objective, nodes, enough)
        )

    def _is_exhausted(self, is_wide: bool, found: float, reachable: float) -> bool:
        """Whether a sub-MIP's schedule proves the gap, or else is about the best that it can reach."""
        state = self.state
        state.show(objective=found)
        goal = state.bound
        if isfinite(reachable) and not state.proves(reachable, goal):
            # A wide one goes on to within half the gap of what it can reach.
            goal = reachable - (found - reachable) if is_wide else reachable
        return state.proves(found + self.outer.slack(found), goal)
