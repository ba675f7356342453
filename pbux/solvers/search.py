"""The search for a schedule and the proof of its gap.

It merges identical units, solves the LP relaxation (a large one by `restricted_lp`), searches near that
solution, and only then hands the whole MIP to the solver. Every bound comes from a relaxation of all the
rows, and every objective from an exact dispatch.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.errors import InputError
from pbux.solvers.approximation.dispatch import Dispatch, converge, dispatch
from pbux.solvers.approximation.relaxation import EXACT, Relaxation, refuse_products
from pbux.solvers.backends import gurobi
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.branching.covers import cover_rows
from pbux.solvers.branching.dive import dive
from pbux.solvers.currency import Exchange
from pbux.solvers.decomposition.identical_units import MergedUnits, merge_identical
from pbux.solvers.decomposition.restricted_lp import Guess, RestrictedLP, around, is_large, rounded_up
from pbux.solvers.options import Clock, Options, log, progress
from pbux.solvers.program import NOBODY, Linear, Program, Rows, stack
from pbux.solvers.terms import Curve, Logarithm

# The solvers' own tolerances blur anything finer than this.
FINEST_GAP, FINEST_DIFFERENCE = 1e-8, 1e-6
_CONTRADICTION = 1e-5  # of all the money that a schedule moves
_MOST_ROOT_ROUNDS = 30
_NODES_NEARBY = 50
_REACHES = (0.3, inf)  # the second is for hours in which prices are steep
_GRACE = 4.0  # seconds


def relative_gap(objective: float, bound: float) -> float:
    difference = abs(objective - bound)
    if difference <= FINEST_DIFFERENCE + FINEST_GAP * abs(objective) and isfinite(difference):
        return 0.0
    return difference / abs(objective) if objective and isfinite(objective) else inf


@dataclass(frozen=True)
class Outcome:
    best: Dispatch | None
    bound: float  # inf: there is no solution

    @property
    def infeasible(self) -> bool:
        return self.best is None and self.bound == inf


def search(
    program: Program, options: Options, clock: Clock, sense: float | None = None, guess: Guess | None = None
) -> Outcome:
    """Minimise. With a `sense` (1, or -1 for a negated profit), progress is logged."""
    if options.solver == "highs":
        refuse_products(program)
    if (program.lower > program.upper).any():
        return Outcome(None, inf)
    exchange = Exchange(_in_money(program))
    rate = exchange.rate
    found = Search(exchange.program, options, clock, sense and sense * rate).run(
        guess and replace(guess, price=guess.price / rate)
    )
    return Outcome(found.best and exchange.back(found.best), rate * found.bound)


def _in_money(program: Program) -> Program:
    """Shift the objective by what turns the best logarithms into money. Bounds are then in money too."""
    if not program.each(Logarithm):
        return program
    curves = [curve for curve in program.each(Curve) if curve.sign == "<="]
    columns = np.unique([np.r_[curve.value, curve.argument.columns[:, 0]] for curve in curves])
    apart = program.part(columns, np.array([], int))
    best = converge(Relaxation(apart), Clock())
    assert best is not None
    (term,) = apart.each(Logarithm)
    money = term.factor @ np.exp(term.logarithm(best.x))
    return replace(program, constant=program.constant - money - best.objective)


class Search:
    def __init__(self, program: Program, options: Options, clock: Clock, sense: float | None) -> None:
        self.program, self.options, self.clock, self.sense = program, options, clock, sense
        self.relaxation = Relaxation(program, native=options.solver == "gurobi")
        # Gurobi's commitment is dispatched like any other, which makes its prices exact too.
        self.dispatcher = Relaxation(program) if options.solver == "gurobi" else self.relaxation
        self.best: Dispatch | None = None
        self.bound = -inf
        self.tolerance = EXACT  # how far a term may be off in the relaxation
        self._tried: set[bytes] = set()

    @property
    def objective(self) -> float:
        return inf if self.best is None else self.best.objective

    @property
    def finished(self) -> bool:
        return self.bound == inf or self._proves(self.objective, self.bound) or not self.clock.left

    def _proves(self, objective: float, bound: float) -> bool:
        return isfinite(objective) and (bound >= objective or relative_gap(objective, bound) <= self._gap)

    @property
    def _gap(self) -> float:
        return self.options.gap * (1 - 1e-4)  # room for rounding when the result is written

    def run(self, guess: Guess | None = None) -> Outcome:
        """Each stage is cheaper than the next, and may prove the gap."""
        if self.options.solver == "highs" and not self.options.whole:
            if (identical := merge_identical(self.program)) is not None:
                self._search_merged(identical, guess)
            searched = guess is not None and not self.finished and self._search_restricted(guess)
            if not searched and not self.finished and (x := self._relax()) is not None:
                self._search_near(x)
        elif self.options.solver == "highs" and (self.program.terms or self.program.lazy is not None):
            self._relax()
        self._search_whole()
        return Outcome(self.best, min(self.bound, self.objective))

    def _search_merged(self, identical: MergedUnits, guess: Guess | None) -> None:
        """Search with identical units counted, then name those that make up each count."""
        summed = (
            replace(guess, values=identical.summed(guess.values))
            if guess and is_large(identical.merged)
            else None
        )
        options = replace(self.options, gap=0.98 * self.options.gap)  # the split may add a little
        clock = Clock(0.9 * self.clock.left, self.clock)
        found = Search(identical.merged, options, clock, self.sense).run(summed)
        self._raise_bound(found.bound)
        if found.best is None:
            return
        log.debug("merged: %.2f, bound %.2f", found.best.objective, found.bound)
        # Counts are no schedule yet, so they get a moment even when the time is up.
        clock = self.clock if self.clock.left > _GRACE else Clock(_GRACE)
        if (x := identical.split(found.best.x, clock)) is not None:
            self._try(x, near=identical.shared(found.best.x))
            log.debug("split: %.2f", self.objective)

    def _scale_tolerance(self, objective: float) -> float:
        """The terms together may be off by a tenth of the gap."""
        count = sum(len(curve.value) for curve in self.program.each(Curve))
        self.tolerance = max(EXACT, 0.1 * self.options.gap * abs(objective) / max(count, 1))
        return self.tolerance

    def _relax(self) -> ndarray | None:
        """Solve the LP relaxation, gathering the tangents and lazy rows that the MIP will need."""
        x = None
        for _ in range(_MOST_ROOT_ROUNDS):
            run = self.relaxation.solve_lp(self.clock)
            self._raise_bound(run.bound)
            if run.x is None:
                return None
            x = run.x
            if not self.relaxation.refine(x, self._scale_tolerance(run.objective)):
                break
        log.debug("relaxation: %.2f", self.bound)
        return x

    def _search_near(self, x: ndarray) -> None:
        """Most of the relaxation is whole already. Search among the units where it is not."""
        program = self.program
        undecided = self.relaxation.integer & (program.lower < program.upper)
        fractional = undecided & (abs(x - x.round()) > 1e-6)
        free = np.isin(program.unit, program.unit[fractional]) | (program.unit == NOBODY)
        if not fractional.any():
            self._try(x)
        elif (undecided & free).sum() <= 0.6 * undecided.sum():
            self._search_within(around(self.relaxation.linear(), x, free), self.clock)

    def _search_restricted(self, guess: Guess) -> bool:
        """The same for a large program, whose relaxation is solved only where it is in doubt."""
        if self.relaxation.segments:
            return False
        restricted, x = RestrictedLP(self.program, guess, self.options.threads), None
        for x, bound in restricted.rounds(self.options.gap, self._scale_tolerance, self.clock):
            self._raise_bound(bound)
            self.relaxation.learn_from(restricted.relaxation)
            if self.best is None and (first := rounded_up(self.program, x, self.clock)) is not None:
                self._try(first)
                log.debug("rounded up: %.2f", self.objective)
            relaxed = restricted.elastic.objective(x)
            if relative_gap(relaxed, self.bound) <= 2 * self._gap and not restricted.falls_short(x):
                for reach in _REACHES:  # once the schedule is near the LP's, it is the bound that lags
                    if not self.finished and not self._proves(self.objective, relaxed):
                        self._dive(restricted.near(x, reach))
            if self.finished:
                return True
        if x is None or restricted.falls_short(x):
            return False
        self.relaxation.refine(x[: self.program.width], self.tolerance)
        self._search_within(restricted.near(x, _REACHES[-1]), Clock(0.6 * self.clock.left, self.clock))
        if not self.finished:
            self._search_within(restricted.relaxation.linear(), Clock(0.5 * self.clock.left, self.clock))
        return True

    def _dive(self, part: Linear) -> None:
        run = dive(self._mip(part), 0.002 * self._gap * abs(self.bound), self.objective, self.clock)
        log.debug("dive: %.2f", run.objective)
        self._take(run)

    def _search_within(self, part: Linear, clock: Clock) -> None:
        """A part of the program gives schedules, but no bound. Stop once it has the best that it can give."""

        def enough(found: float, reachable: float) -> bool:
            self._log(min(found, self.objective), self.bound)
            in_vain = isfinite(reachable) and not self._proves(reachable, self.bound)
            good = self._proves(found + self._slack(found), reachable if in_vain else self.bound)
            return good or reachable >= self.objective

        highs = self._mip(part, mip_rel_gap=self._gap / 4, mip_max_nodes=_NODES_NEARBY)
        run = highs.solve(clock, enough=enough)
        self._take(run)
        log.debug("%d binaries nearby: %.2f", part.undecided.sum(), self.objective)

    def _slack(self, objective: float) -> float:
        """What the exact objective may add to that of the relaxation."""
        return 0.1 * self._gap * abs(objective) if self.program.terms else 0.0

    def _search_whole(self) -> None:
        gap, strict = self._gap * (0.9 if self.program.each(Curve) else 1), False
        while not self.finished:
            run = self._solve_master(gap, strict)
            log.debug("whole MIP: %.2f, bound %.2f", run.objective, run.bound)
            if run.status == "unbounded":
                raise InputError("the objective has no bound: a variable that earns money needs a limit")
            if run.status == "infeasible" and self.best is not None and not strict:
                strict = True
                continue
            self._raise_bound(run.bound)
            if self._take(run):
                continue
            if gap > FINEST_GAP and run.x is not None:
                gap, self.tolerance = (
                    (gap / 2 if gap > self._gap / 4 else 0.0),
                    max(EXACT, self.tolerance / 10),
                )
            elif not strict:
                strict, self.tolerance = True, EXACT
            else:
                return

    def _solve_master(self, gap: float, strict: bool) -> Run:
        def enough(found: float, bound: float) -> bool:
            self._log(min(found, self.objective), max(bound, self.bound))
            proven_before = gap > self._gap / 2 and self._proves(found + self._slack(found), self.bound)
            return proven_before or self._proves(self.objective, bound)

        if self.options.solver == "gurobi":
            return gurobi.solve(self.relaxation, gap, self.options.threads, self.clock, enough)
        linear, start = self.relaxation.linear(), None
        if self.best is not None and not self.relaxation.segments:
            start = self.program.with_whole_switches(self.best.x)
        options = {
            "mip_rel_gap": gap,
            "mip_abs_gap": 1e-7,
            "mip_feasibility_tolerance": 1e-9 if strict else 1e-6,
        }
        return self._mip(linear, **options).solve(self.clock, start, enough)

    def _mip(self, linear: Linear, **options: Any) -> Highs:
        rows = stack([linear.rows, self._covers], len(linear.cost))
        return Highs(replace(linear, rows=rows), self.options.threads, **options)

    @cached_property
    def _covers(self) -> Rows:
        return cover_rows(self.program)

    def _take(self, run: Run) -> bool:
        """Dispatch a run's solution and tighten the relaxation there. False if nothing was learnt."""
        if run.x is None:
            return False
        size = (len(self.relaxation.blocks), self.relaxation.integer.sum(), self.objective)
        x = run.x[: self.program.width]
        for candidate in (x, *reversed(run.earlier)):
            if self._try(candidate[: self.program.width]):
                break
        if self.finished:
            return True
        refined = self.relaxation.refine(x, self.tolerance) | self.relaxation.make_exclusive(x)
        return refined or size != (len(self.relaxation.blocks), self.relaxation.integer.sum(), self.objective)

    def _try(self, x: ndarray, near: ndarray | None = None) -> bool:
        """Dispatch the commitment in `x`. False if it has no dispatch."""
        self.dispatcher.learn_from(self.relaxation)
        x = self.program.with_whole_switches(x)
        key = x[self.dispatcher.integer].round().astype(np.int32).tobytes()
        if key in self._tried and self.best is not None:
            return True
        self._tried.add(key)
        found = dispatch(self.dispatcher, x, self.clock, near)
        self.relaxation.learn_from(self.dispatcher)
        if found is None:
            return False
        if found.objective < self.objective:
            self.best = found
            self._raise_bound(-inf)
        if not self.finished:
            self.relaxation.refine(found.x, self.tolerance)
        return True

    def _raise_bound(self, bound: float) -> None:
        """A bound that a schedule disproves is dropped. It must not pass for a gap of 0."""
        disproved = inf
        if self.best is not None:
            disproved = self.objective + _CONTRADICTION * (1 + abs(self.program.cost) @ abs(self.best.x))
        self.bound = max((each for each in (self.bound, bound) if each <= disproved), default=-inf)
        self._log(self.objective, self.bound)

    def _log(self, objective: float, bound: float) -> None:
        if self.sense is not None:
            figures = {"objective": self.sense * objective, "bound": self.sense * bound}
            progress.debug("objective %(objective).2f, bound %(bound).2f", figures)
