"""The search of one program as a whole, or of one part of a larger one.

Its stages are the LP relaxation with cuts, small MIPs around that LP's solution, a dive, and at last the
whole MIP, less the departures from the LP that are too dear to matter. Each costs more than the one before,
and may prove the gap. Every objective comes from an exact dispatch.
"""

from dataclasses import replace
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.errors import InputError
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import dispatch
from pbux.solvers.approximation.piecewise import blunted
from pbux.solvers.approximation.relaxation import EXACT, Relaxation
from pbux.solvers.backends import gurobi
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.backends.reduced import ReducedMIP
from pbux.solvers.branching.covers import cover_rows, knapsack_rows
from pbux.solvers.branching.neighbourhood import around, costliest_doubt, rounded_up, settled
from pbux.solvers.branching.probing import Departures, probe
from pbux.solvers.branching.root import Relaxed, RootLP
from pbux.solvers.branching.rounding import rounded_one_by_one
from pbux.solvers.decomposition.units import is_large, root_lp
from pbux.solvers.guess import Guess
from pbux.solvers.program import Linear, Rows, stack
from pbux.solvers.proof import FINEST_GAP, MergedProof, Proof
from pbux.solvers.terms import Curve
from pbux.solvers.tuning import tuning

_NODES_NEARBY, _NODES_CHEAP = 50, 1000
_CHEAP = 0.25  # of the gap


class Unbounded(InputError):
    pass


class DirectSearch:
    def __init__(self, proof: Proof, guess: Guess | None = None, most_nodes: int | None = None) -> None:
        """With `most_nodes`, the whole MIP is given up after so many, unless there is no schedule yet."""
        self.proof, self.program, self.options = proof, proof.program, proof.options
        self._guess, self._most_nodes = guess, most_nodes
        on_gurobi = self.options.solver == "gurobi"
        self.relaxation = Relaxation(self.program, native=on_gurobi, reduce=True)
        # Gurobi's commitment is dispatched like any other, which makes its prices exact too.
        self.dispatcher = Relaxation(self.program, reduce=True) if on_gurobi else self.relaxation
        self.tolerance = EXACT  # how far a term may be off in the relaxation
        self._tried: set[bytes] = set()  # commitments
        self._searched: set[bytes] = set()  # neighbourhoods
        self._departures: Departures | None = None

    def run(self) -> None:
        if self.options.solver == "highs" and not self.options.whole:
            if (relaxed := self._search_near_relaxation()) is not None:
                self._dive(relaxed)
                self._search_cheap_departures(relaxed)
        elif self.options.solver == "highs" and (self.program.terms or self.program.lazy is not None):
            for relaxed in RootLP(self.proof, self.relaxation, None).rounds():
                self._note(relaxed)
        self._search_whole()

    def run_from(self, near: ndarray) -> None:
        """For a small program: the whole MIP at once, with tangents around a likely solution."""
        self.tolerance = self.proof.tolerance(self.program.objective(near))
        self.relaxation.expect(near, 3 * self.tolerance)
        if self.proof.best is not None:
            self._tried.add(self._key(self.proof.best.x))
        self._search_whole()

    def _note(self, relaxed: Relaxed) -> None:
        self.proof.raise_bound(relaxed.bound)
        self.tolerance = self.proof.tolerance(relaxed.objective)

    def _search_near_relaxation(self) -> Relaxed | None:
        """It returns the LP's last solution."""
        proof, program, relaxed, is_searched = self.proof, self.program, None, False
        proof.begin("the relaxation")
        root = root_lp(proof, self.relaxation, knapsack_rows(program, self._covers), self._guess)
        for relaxed in root.rounds():
            self._note(relaxed)
            if proof.best is None and (first := rounded_up(program, relaxed.x, proof.clock)) is not None:
                self.try_commitment(first)
            elif not proof.finished and not program.fractional(relaxed.x).any():
                self.try_commitment(relaxed.x)
            # Behind lines that bind, the cuts that are still to come change which units are in doubt.
            if relaxed.is_slow_to_improve and not is_searched and not self.relaxation.is_congested:
                self._search_hours_in_doubt(relaxed)
                is_searched = True
            if proof.finished:
                return relaxed
            proof.begin("the relaxation")
        if relaxed is not None:
            self._search_hours_in_doubt(relaxed)
            self._search_around(relaxed, reach=inf, most=tuning().fractional_units)
        return relaxed

    def _dive(self, relaxed: Relaxed) -> None:
        """Decide the costliest doubt against the best schedule, and search near the LP of that.

        A large unit that is half on moves all prices once it is decided, and other units with them. In a
        smaller program the whole MIP finds that out soon enough.
        """
        proof, program, guess, x = self.proof, self.program, self._guess, relaxed.x
        if proof.finished or proof.best is None or guess is None or guess.likely is None:
            return
        if not is_large(self.relaxation) or (column := costliest_doubt(program, x)) is None:
            return
        value = np.floor(x[column]) if proof.best.x[column] > x[column] else np.ceil(x[column])
        decided = program.fixed(np.array([column]), value)
        dive = MergedProof(proof, decided, proof.gap, "a dive", share=0.5, is_relaxation=False)
        confirmed = (abs(guess.likely - x) <= 1e-6) & (program.unit != program.unit[column])
        guess = replace(guess, likely=np.where(confirmed, guess.likely, np.nan))
        DirectSearch(dive, guess)._search_near_relaxation()
        if dive.best is not None and dive.objective < proof.objective:
            self.try_commitment(dive.best.x)

    def _search_hours_in_doubt(self, relaxed: Relaxed) -> None:
        """Where the LP is not whole. If that gives nothing better, also where the best schedule differs."""
        before = self.proof.best
        self._search_around(relaxed, reach=0, most=tuning().fractional_steps)
        if before is not None and self.proof.best is before:
            low, high = np.minimum(relaxed.low, before.x), np.maximum(relaxed.high, before.x)
            self._search_around(replace(relaxed, low=low, high=high), reach=0, most=tuning().fractional_steps)

    def _search_around(self, relaxed: Relaxed, reach: float, most: float) -> None:
        if self.proof.finished:
            return
        whole = self.relaxation.linear()
        near = around(self.program, whole, relaxed.low, relaxed.high, reach)
        key = np.c_[near.lower, near.upper][near.integer].astype(np.float32).tobytes()
        if key not in self._searched and 0 < near.undecided.sum() <= most * whole.undecided.sum():
            self._searched.add(key)
            if not self.relaxation.is_congested:  # there it takes units far from the margin to relieve a line
                near = settled(self.program, near, relaxed)
            self._search_within(near, "near the relaxation", _NODES_NEARBY)

    def _search_cheap_departures(self, relaxed: Relaxed) -> None:
        """The better the schedule that they give, the more departures the whole MIP can go without."""
        proof, program = self.proof, self.program
        if proof.finished or proof.best is None or program.undecided.sum() < tuning().binaries_for_probing:
            return
        if self.relaxation.segments:  # their rows are on columns of their own
            return
        proof.begin("the cost of each departure from the relaxation")
        self._departures = probe(program, relaxed, proof.sufficient, self.options.threads, proof.clock)
        start, whole = program.with_whole_switches(proof.best.x), self.relaxation.linear()
        cheap, needed = (
            self._departures.cheaper_than(level, whole, start)[0]
            for level in (relaxed.bound + _CHEAP * proof.gap * abs(relaxed.bound), proof.sufficient)
        )
        if not proof.finished and cheap.undecided.sum() < tuning().fractional_steps * needed.undecided.sum():
            self._search_within(cheap, "that are cheap to change", self._most_nodes or _NODES_CHEAP, start)

    def _search_within(self, part: Linear, which: str, nodes: int, start: ndarray | None = None) -> None:
        """A part of the program gives schedules, but no bound. Stop once it has the best that it can give."""
        proof = self.proof

        def will_do(found: float, reachable: float) -> bool:
            goal = proof.bound
            if isfinite(reachable) and not proof.proves(reachable, goal):
                # A start is to be improved, to within half the gap of what the part can reach.
                goal = reachable if start is None else reachable - (found - reachable)
            return proof.proves(found + self._slack(found), goal)

        def enough(found: float, reachable: float) -> bool:
            proof.show(objective=found)
            return will_do(found, reachable) or reachable >= proof.objective

        proof.begin(f"{part.undecided.sum()} binaries {which}")
        clock = Clock(0.6 * proof.clock.left, proof.clock)
        # In a small fleet each unit weighs too much for rounding to come within the gap.
        is_worth_rounding = start is None and is_large(self.relaxation)
        rounded = rounded_one_by_one(part, will_do, clock) if is_worth_rounding else None
        self._take(rounded or self._mip(part, nodes, mip_rel_gap=proof.gap / 4).solve(clock, start, enough))

    def _slack(self, objective: float) -> float:
        """What the exact objective may add to that of the relaxation."""
        return 0.1 * self.proof.gap * abs(objective) if self.program.terms else 0.0

    def _search_whole(self) -> None:
        proof = self.proof
        gap, strict = proof.gap * (0.9 if self.program.each(Curve) else 1), False
        while not proof.finished:
            proof.begin("the whole MIP")
            run = self._solve_master(gap, strict)
            if run.status == "unbounded":
                raise Unbounded("the objective has no bound: a variable that earns money needs a limit")
            if run.status == "infeasible" and proof.best is not None and not strict:
                strict = True
                continue
            proof.raise_bound(run.bound)
            learnt = self._take(run)
            if self._most_nodes is not None and proof.best is not None:
                return
            if learnt:
                continue
            if gap > FINEST_GAP and run.x is not None:
                gap = gap / 2 if gap > proof.gap / 4 else 0.0
                self.tolerance = max(EXACT, self.tolerance / 10)
            elif not strict:
                strict, self.tolerance = True, EXACT
            else:
                return

    def _solve_master(self, gap: float, strict: bool) -> Run:
        proof, elsewhere = self.proof, inf

        def enough(found: float, bound: float) -> bool:
            proof.show(found, min(bound, elsewhere))
            proven_before = gap > proof.gap / 2 and proof.proves(found + self._slack(found), proof.bound)
            return proven_before or proof.suffices(bound)

        if self.options.solver == "gurobi":
            return gurobi.solve(self.relaxation, gap, self.options.threads, proof.clock, enough)
        linear, start = self.relaxation.linear(), None
        if proof.best is not None and not self.relaxation.segments:
            start = self.program.with_whole_switches(proof.best.x)
            if self._departures is not None:
                linear, elsewhere = self._departures.cheaper_than(proof.sufficient, linear, start)
                proof.begin(f"the whole MIP, with {linear.undecided.sum()} binaries left")
        options = {
            "mip_rel_gap": gap,
            "mip_abs_gap": 1e-7,
            "mip_feasibility_tolerance": 1e-9 if strict else 1e-6,
        }
        run = self._mip(linear, None if strict else self._most_nodes, **options).solve(
            proof.clock, start, enough
        )
        return run if run.status == "infeasible" else replace(run, bound=min(run.bound, elsewhere))

    def _mip(self, linear: Linear, most_nodes: int | None, **options: Any) -> Highs | ReducedMIP:
        if most_nodes is not None:  # strong branching pays only in a large tree
            options |= {"mip_max_nodes": most_nodes, "mip_pscost_minreliable": 0}
        rows = stack([blunted(linear.rows, self.program.each(Curve)), self._covers], len(linear.cost))
        solver = Highs if self.options.whole else ReducedMIP
        return solver(replace(linear, rows=rows), self.options.threads, **options)

    @cached_property
    def _covers(self) -> Rows:
        return cover_rows(self.program)

    def _take(self, run: Run) -> bool:
        """Dispatch a run's solution and tighten the relaxation there. False if nothing was learnt."""
        if run.x is None:
            return False

        def knowledge() -> tuple[float, ...]:
            return len(self.relaxation.blocks), self.relaxation.integer.sum(), self.proof.objective

        before, x = knowledge(), run.x[: self.program.width]
        for candidate in (x, *reversed(run.earlier)):
            if self.try_commitment(candidate[: self.program.width]):
                break
        if self.proof.finished:
            return True
        refined = self.relaxation.refine(x, self.tolerance) | self.relaxation.make_exclusive(x)
        return refined or knowledge() != before

    def _key(self, x: ndarray) -> bytes:
        return x[self.dispatcher.integer].round().astype(np.int32).tobytes()

    def try_commitment(self, x: ndarray) -> bool:
        """Dispatch the commitment in `x`. False if it has no dispatch."""
        proof = self.proof
        self.dispatcher.learn_from(self.relaxation)
        x = self.program.with_whole_switches(x)
        key = self._key(x)
        if key in self._tried and proof.best is not None:
            return True
        self._tried.add(key)
        found = dispatch(self.dispatcher, x, proof.clock)
        self.relaxation.learn_from(self.dispatcher)
        if found is None:
            return False
        proof.offer(found)
        if not proof.finished:
            self.relaxation.refine(found.x, self.tolerance)
        return True
