"""The search of one program as a whole, or of one part of a larger one.

Its stages are the LP relaxation with cuts, ever larger problems around that LP's solution, and at last the
whole MIP. Each costs more than the one before, and may prove the gap. Every objective comes from an exact
dispatch.
"""

from dataclasses import replace
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.errors import InputError
from pbux.solvers.approximation.dispatch import dispatch
from pbux.solvers.approximation.piecewise import blunted
from pbux.solvers.approximation.relaxation import EXACT, Relaxation
from pbux.solvers.backends import gurobi
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.branching.covers import cover_rows, knapsack_rows
from pbux.solvers.branching.neighbourhood import around, rounded_up, settled
from pbux.solvers.branching.root import Relaxed, RootLP
from pbux.solvers.decomposition.units import root_lp
from pbux.solvers.guess import Guess
from pbux.solvers.options import Clock
from pbux.solvers.program import Linear, Rows, stack
from pbux.solvers.proof import FINEST_GAP, Proof
from pbux.solvers.terms import Curve

_NODES_NEARBY = 50
# The hours around each doubt in which a unit is free, and the largest share of the binaries that is worth it.
_NEIGHBOURHOODS = ((0, 0.6), (2, 0.4), (inf, 0.15))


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
        self._tried: set[bytes] = set()

    def run(self) -> None:
        if self.options.solver == "highs" and not self.options.whole:
            self._search_near_relaxation()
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

    def _search_near_relaxation(self) -> None:
        proof, program, relaxed = self.proof, self.program, None
        proof.begin("the relaxation")
        root = root_lp(proof, self.relaxation, knapsack_rows(program, self._covers), self._guess)
        for relaxed in root.rounds():
            self._note(relaxed)
            if proof.best is None and (first := rounded_up(program, relaxed.x, proof.clock)) is not None:
                self.try_commitment(first)
            elif not proof.finished and not program.fractional(relaxed.x).any():
                self.try_commitment(relaxed.x)
            if proof.finished:
                return
            proof.begin("the relaxation")
        if relaxed is None:
            return
        self._search_around(relaxed)

    def _search_around(self, relaxed: Relaxed) -> None:
        proof, program, searched = self.proof, self.program, 0
        for reach, most in _NEIGHBOURHOODS:
            whole = self.relaxation.linear()
            near = around(program, whole, relaxed, reach)
            count = near.undecided.sum()
            if proof.finished or count > most * whole.undecided.sum():
                return
            for part in [settled(program, near, relaxed)] * (reach == 0) + [near]:
                if count > searched and not proof.finished:
                    proof.begin(f"{count} binaries near the relaxation")
                    self._search_within(part)
            searched = count

    def _search_within(self, part: Linear) -> None:
        """A part of the program gives schedules, but no bound. Stop once it has the best that it can give."""
        proof = self.proof

        def enough(found: float, reachable: float) -> bool:
            proof.show(objective=found)
            in_vain = isfinite(reachable) and not proof.proves(reachable, proof.bound)
            good = proof.proves(found + self._slack(found), reachable if in_vain else proof.bound)
            return good or reachable >= proof.objective

        highs = self._mip(part, mip_rel_gap=proof.gap / 4, mip_max_nodes=_NODES_NEARBY)
        self._take(highs.solve(Clock(0.6 * proof.clock.left, proof.clock), enough=enough))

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
        proof = self.proof

        def enough(found: float, bound: float) -> bool:
            proof.show(found, bound)
            proven_before = gap > proof.gap / 2 and proof.proves(found + self._slack(found), proof.bound)
            return proven_before or proof.suffices(bound)

        if self.options.solver == "gurobi":
            return gurobi.solve(self.relaxation, gap, self.options.threads, proof.clock, enough)
        linear, start = self.relaxation.linear(), None
        if proof.best is not None and not self.relaxation.segments:
            start = self.program.with_whole_switches(proof.best.x)
        options = {
            "mip_rel_gap": gap,
            "mip_abs_gap": 1e-7,
            "mip_feasibility_tolerance": 1e-9 if strict else 1e-6,
        }
        if self._most_nodes is not None and not strict:
            options["mip_max_nodes"] = self._most_nodes
        return self._mip(linear, **options).solve(proof.clock, start, enough)

    def _mip(self, linear: Linear, **options: Any) -> Highs:
        rows = stack([blunted(linear.rows, self.program.each(Curve)), self._covers], len(linear.cost))
        return Highs(replace(linear, rows=rows), self.options.threads, **options)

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
