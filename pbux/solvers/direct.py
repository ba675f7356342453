"""Primal heuristics and branch and bound, on a whole program or on one part of a larger one.

The stages are the root LP with cuts, RENS around its solution, one branch on a large unit, probing, a small
tree, and at last HiGHS on RENS and on the whole MIP. Each costs more than the one before, and may prove the
gap. Every incumbent comes from an exact dispatch.
"""

from dataclasses import replace
from functools import partial
from math import inf, isfinite
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.errors import InputError
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import dispatch
from pbux.solvers.approximation.piecewise import with_unscaled_cone_cuts
from pbux.solvers.approximation.relaxation import EXACT, Relaxation
from pbux.solvers.backends import gurobi
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.backends.presolve import PresolvedMIP, Vertex
from pbux.solvers.branching.cuts import Rounding
from pbux.solvers.branching.probing import ProbingBounds, probe
from pbux.solvers.branching.rens import around, costliest_fractional, rounded_up, with_reduced_cost_fixing
from pbux.solvers.branching.root import Relaxed, RootLP
from pbux.solvers.branching.tree import Tree
from pbux.solvers.decomposition.units import root_lp
from pbux.solvers.program import Linear, stack
from pbux.solvers.state import FINEST_GAP, AuxiliarySearch, SearchState, relative_gap
from pbux.solvers.terms import Curve
from pbux.solvers.tuning import tuning
from pbux.solvers.warm_start import WarmStart

_NODES_NEARBY, _NODES_OF_A_PROOF = 80, 50  # without progress
_GOOD = 5  # gaps
_CHEAP = 0.25  # of the gap
_LARGE_UNIT = 0.4  # of all columns: each probe of it would take about as long as a node of the whole tree


class Unbounded(InputError):
    pass


class DirectSearch:
    def __init__(
        self, state: SearchState, warm_start: WarmStart | None = None, most_nodes: int | None = None
    ) -> None:
        """With `most_nodes`, HiGHS gives up after so many once it has a schedule. At 0 it is not called."""
        self.state, self.program, self.options = state, state.program, state.options
        self._warm_start, self._most_nodes = warm_start, most_nodes
        on_gurobi = self.options.solver == "gurobi"
        self.relaxation = Relaxation(self.program, native=on_gurobi, reduce=True)
        # Gurobi's commitment is dispatched like any other, which makes its prices exact too.
        self.dispatcher = Relaxation(self.program, reduce=True) if on_gurobi else self.relaxation
        self._vertex: Vertex | None = None  # of the root LP
        self._rounding = Rounding(self.program)
        self.tolerance = EXACT  # how far a term may be off in the relaxation
        self._tried: set[bytes] = set()  # commitments
        self._searched: set[bytes] = set()  # neighbourhoods
        self._probing_bounds: ProbingBounds | None = None

    def run(self) -> None:
        near = None if self._warm_start is None else self._warm_start.near
        is_whole = near is not None and (near == near.round())[self.program.integer].all()
        if near is not None and is_whole and self.state.incumbent is None:
            self.try_commitment(np.nan_to_num(near))
        if self.options.solver == "highs" and not self.options.whole:
            if (relaxed := self._search_near_relaxation()) is not None:
                self._branch_once(relaxed)
                self._search_after_probing(relaxed)
                self._search_tree()
                self._search_stubborn_neighbourhood(relaxed)
        elif self.options.solver == "highs" and (self.program.terms or self.program.lazy is not None):
            for relaxed in RootLP(self.state, self.relaxation, None).rounds():
                self._note(relaxed)
        if self._most_nodes != 0:
            self._search_whole()

    def run_briefly(self) -> None:
        """For a schedule alone. The whole MIP is the last resort."""
        self._search_near_relaxation(widely=False)
        if self.state.incumbent is None:
            self._search_whole()

    def run_from(self, near: ndarray) -> None:
        """For a small program: branch and bound at once, with tangents around a likely solution.

        With a warm start's cuts, the plain tree is quicker than HiGHS.
        """
        self.tolerance = self.state.tolerance(self.program.objective(near))
        self.relaxation.expect(near, 3 * self.tolerance)
        if self.state.incumbent is not None:
            self._tried.add(self._key(self.state.incumbent.x))
        if self._warm_start is not None:
            self.relaxation.start_with(self._warm_start)
            for relaxed in RootLP(self.state, self.relaxation, self._rounding).rounds():
                self._note(relaxed)
            self._search_tree()
        if self._warm_start is None or self.state.incumbent is None:
            self._search_whole()

    def _note(self, relaxed: Relaxed) -> None:
        self.state.raise_bound(relaxed.bound)
        self._vertex = relaxed.vertex
        self.tolerance = self.state.tolerance(relaxed.objective)

    def _search_near_relaxation(self, widely: bool = True) -> Relaxed | None:
        """It returns the LP's last solution."""
        state, program, relaxed, is_searched = self.state, self.program, None, False
        state.begin("the relaxation")
        root = root_lp(state, self.relaxation, self._rounding, self._warm_start)
        for relaxed in root.rounds():
            self._note(relaxed)
            if state.incumbent is None and (first := rounded_up(program, relaxed.x, state.clock)) is not None:
                self.try_commitment(first)
            elif not state.finished and not program.fractional(relaxed.x).any():
                self.try_commitment(relaxed.x)
            # Behind lines that bind, the cuts that are still to come change which units are fractional.
            if relaxed.is_slow_to_improve and not is_searched and not self.relaxation.is_congested:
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

    def _branch_once(self, relaxed: Relaxed) -> None:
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
        DirectSearch(branch, warm_start)._search_near_relaxation()
        if branch.incumbent is not None and branch.objective < state.objective:
            self.try_commitment(branch.incumbent.x)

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
        whole = self.relaxation.linear()
        near = around(self.program, whole, relaxed.low, relaxed.high, reach)
        key = np.c_[near.lower, near.upper][near.integer].astype(np.float32).tobytes()
        if key not in self._searched and 0 < near.undecided.sum() <= most * whole.undecided.sum():
            self._searched.add(key)
            self._search_within(self._narrowed(near, relaxed), "in RENS")

    def _narrowed(self, near: Linear, relaxed: Relaxed) -> Linear:
        if self.relaxation.is_congested:  # there it takes units far from the margin to relieve a line
            return near
        return with_reduced_cost_fixing(self.program, near, relaxed)

    def _search_after_probing(self, relaxed: Relaxed) -> None:
        """A sub-MIP of the cheapest changes. The better its schedule, the more integers probing can fix."""
        state, program = self.state, self.program
        if (
            state.finished
            or state.incumbent is None
            or program.undecided.sum() < tuning().binaries_for_probing
        ):
            return
        if self.relaxation.segments:  # their rows are on columns of their own
            return
        if np.bincount(program.unit + 1)[1:].max(initial=0) > _LARGE_UNIT * program.width:
            return
        state.begin("probing")
        self._probing_bounds = probe(program, relaxed, state.sufficient, self.options.threads, state.clock)
        start, whole = program.with_whole_switches(state.incumbent.x), self.relaxation.linear()
        cheap, needed = (
            self._probing_bounds.cheaper_than(level, whole, start)[0]
            for level in (relaxed.bound + _CHEAP * state.gap * abs(relaxed.bound), state.sufficient)
        )
        if not state.finished and cheap.undecided.sum() < tuning().fractional_steps * needed.undecided.sum():
            self._search_within(cheap, "left by probing", is_wide=True)

    def _search_within(self, part: Linear, which: str, is_wide: bool = False) -> None:
        """A part of the program gives schedules, but no bound. Stop once it has the best that it can give."""
        state, enough = self.state, partial(self._is_exhausted, is_wide)
        state.begin(f"{part.undecided.sum()} binaries {which}")
        tree = Tree(part, self.program, state.gap / 10, self._vertex)
        is_close = relative_gap(state.objective, state.bound) < 2 * state.gap  # so a proof may be quicker
        nodes = _NODES_NEARBY // 3 if is_close else _NODES_NEARBY
        self._take(tree.search(Clock(0.6 * state.clock.left, state.clock), state.objective, nodes, enough))

    def _search_stubborn_neighbourhood(self, relaxed: Relaxed) -> None:
        """RENS with HiGHS's cuts and heuristics, which take seconds here and minutes on the whole MIP."""
        state = self.state
        if state.finished or self._most_nodes is not None:
            return
        whole = self.relaxation.linear()
        if whole.undecided.sum() < tuning().binaries_for_one_branch:
            return
        near = around(self.program, whole, relaxed.low, relaxed.high, reach=0)
        if 0 < near.undecided.sum() < tuning().binaries_of_a_quick_mip:
            state.begin(f"{near.undecided.sum()} binaries in RENS, by HiGHS")
            mip = self._mip(self._narrowed(near, relaxed), _NODES_NEARBY, mip_rel_gap=state.gap / 10)
            clock = Clock(0.3 * state.clock.left, state.clock)
            self._take(mip.solve(clock, None, partial(self._is_exhausted, False)))

    def _is_exhausted(self, is_wide: bool, found: float, reachable: float) -> bool:
        """Whether a sub-MIP's schedule proves the gap, or else is about the best that it can reach."""
        state = self.state
        state.show(objective=found)
        goal = state.bound
        if isfinite(reachable) and not state.proves(reachable, goal):
            # A wide one goes on to within half the gap of what it can reach.
            goal = reachable - (found - reachable) if is_wide else reachable
        return state.proves(found + self._slack(found), goal)

    def _slack(self, objective: float) -> float:
        """What the exact objective may add to that of the relaxation."""
        return 0.1 * self.state.gap * abs(objective) if self.program.terms else 0.0

    def _search_tree(self) -> None:
        """The whole MIP by plain branch and bound, for as long as a small tree does."""
        state, gap = self.state, self._gap_of_a_mip()
        while not state.finished:
            linear, elsewhere = self._what_is_left()
            if linear.undecided.sum() >= tuning().binaries_for_one_branch:
                return
            state.begin(f"branching on {linear.undecided.sum()} binaries")
            tree = Tree(linear, self.program, gap, self._vertex)
            # A poor schedule leaves too many nodes open to take them in the order of their bounds.
            is_good = relative_gap(state.objective, state.bound) < _GOOD * max(state.gap, 1e-3)
            run = (tree.prove if is_good else tree.search)(
                state.clock, state.objective, _NODES_OF_A_PROOF, partial(self._is_proven, gap, elsewhere)
            )
            if run.status == "infeasible":  # that needs a second opinion
                return
            state.raise_bound(min(run.bound, elsewhere))
            is_done = run.status == "done" or self._is_proven(gap, elsewhere, run.objective, run.bound)
            if not (self._take(run) and is_done):
                return

    def _gap_of_a_mip(self) -> float:
        return self.state.gap * (0.9 if self.program.each(Curve) else 1)

    def _what_is_left(self) -> tuple[Linear, float]:
        """The relaxation without what probing has ruled out, and a bound on that."""
        state, linear = self.state, self.relaxation.linear()
        if self._probing_bounds is None or state.incumbent is None:
            return linear, inf
        keeping = self.program.with_whole_switches(state.incumbent.x)
        return self._probing_bounds.cheaper_than(state.sufficient, linear, keeping)

    def _is_proven(self, gap: float, elsewhere: float, found: float, bound: float) -> bool:
        state = self.state
        state.show(found, min(bound, elsewhere))
        proven_before = gap > state.gap / 2 and state.proves(found + self._slack(found), state.bound)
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
            learnt = self._take(run)
            if self._most_nodes is not None and state.incumbent is not None:
                return
            if learnt:
                continue
            if gap > FINEST_GAP and run.x is not None:
                gap = gap / 2 if gap > state.gap / 4 else 0.0
                self.tolerance = max(EXACT, self.tolerance / 10)
            elif not strict:
                strict, self.tolerance = True, EXACT
            else:
                return

    def _solve_master(self, gap: float, strict: bool) -> Run:
        state, (linear, elsewhere), start = self.state, self._what_is_left(), None
        enough = partial(self._is_proven, gap, elsewhere)
        if self.options.solver == "gurobi":
            return gurobi.solve(self.relaxation, gap, self.options, state.clock, enough)
        if state.incumbent is not None and not self.relaxation.segments:
            start = self.program.with_whole_switches(state.incumbent.x)
        options = {
            "mip_rel_gap": gap,
            "mip_abs_gap": 1e-7,
            "mip_feasibility_tolerance": 1e-9 if strict else 1e-6,
        }
        run = self._mip(linear, None if strict else self._most_nodes, **options).solve(
            state.clock, start, enough
        )
        return run if run.status == "infeasible" else replace(run, bound=min(run.bound, elsewhere))

    def _mip(self, linear: Linear, most_nodes: int | None, **options: Any) -> Highs | PresolvedMIP:
        if most_nodes is not None:  # strong branching pays only in a large tree
            options |= {"mip_max_nodes": most_nodes, "mip_pscost_minreliable": 0}
        if any(curve.cone for curve in self.program.each(Curve)):
            options["presolve"] = "off"  # among a cone's nearly parallel cuts, it has cut off the optimum
        rows = stack(
            [with_unscaled_cone_cuts(linear.rows, self.program.each(Curve)), self._rounding.covers],
            len(linear.cost),
        )
        solver = Highs if self.options.whole else PresolvedMIP
        return solver(replace(linear, rows=rows), self.options.threads, **options)

    def _take(self, run: Run) -> bool:
        """Dispatch a run's solution and tighten the relaxation there. False if nothing was learnt."""
        if run.x is None:
            return False

        def knowledge() -> tuple[float, ...]:
            return len(self.relaxation.blocks), self.relaxation.integer.sum(), self.state.objective

        before, x = knowledge(), run.x[: self.program.width]
        for candidate in (x, *reversed(run.earlier)):
            if self.try_commitment(candidate[: self.program.width]):
                break
        if self.state.finished:
            return True
        refined = self.relaxation.refine(x, self.tolerance) | self.relaxation.make_exclusive(x)
        return refined or knowledge() != before

    def _key(self, x: ndarray) -> bytes:
        return x[self.dispatcher.integer].round().astype(np.int32).tobytes()

    def try_commitment(self, x: ndarray) -> bool:
        """Dispatch the commitment in `x`. False if it has no dispatch."""
        state = self.state
        self.dispatcher.learn_from(self.relaxation)
        x = self.program.with_whole_switches(x)
        key = self._key(x)
        if key in self._tried and state.incumbent is not None:
            return True
        self._tried.add(key)
        found = dispatch(self.dispatcher, x, state.clock)
        self.relaxation.learn_from(self.dispatcher)
        if found is None:
            return False
        state.offer(found)
        if not state.finished:
            self.relaxation.refine(found.x, self.tolerance)
        return True
