"""A bound on a long horizon, from one floor per window (after Kim, Botterud and Qiu, 2018).

Each row belongs to the window of its last hour. That window's LP, with its margins and cuts, gives the row a
multiplier. The rows' weighted sum is the window's floor, and later LPs see only the costs that the floors
leave. Solving a window as a MIP, at the costs that it has so been given, raises its floor.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf, isfinite

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.parallel.workers import Task, parallel_map
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.branching.covers import cover_rows, knapsack_rows
from pbux.solvers.decomposition.hours.windows import Windows
from pbux.solvers.decomposition.lagrangian import Floor, Lagrangian
from pbux.solvers.decomposition.parts import Part
from pbux.solvers.decomposition.units import root_lp
from pbux.solvers.direct import DirectSearch, Unbounded
from pbux.solvers.guess import Guess
from pbux.solvers.options import Options
from pbux.solvers.program import Program
from pbux.solvers.proof import Proof
from pbux.solvers.tuning import tuning

_MOST_NODES = 100
_STALLED = 0.15  # of the gap. Further rounds of cuts in all windows cost more than branching in a few
_TURNS = 4  # in which the windows are solved as MIPs, with a look at the gap after each


@dataclass(frozen=True)
class Plan:
    """By column: what the windows' LPs would do, and the range that it has had among them."""

    x: ndarray
    low: ndarray
    high: ndarray


@dataclass(frozen=True)
class Answer:
    """Of a part. The plan is by its `columns`; the floors are on those of the whole program."""

    columns: ndarray
    is_infeasible: bool
    plan: Plan | None = None
    floors: dict[range, Floor] = field(default_factory=dict)
    multipliers: ndarray | None = None  # of the program's rows that it has


class Bounds:
    def __init__(self, proof: Proof, windows: Windows, guess: Guess | None) -> None:
        self.proof, self.program, self.windows, self._guess = proof, proof.program, windows, guess
        self.plan = Plan(*np.full((3, self.program.width), np.nan))
        self._floors, self._of_long_ties = dict[range, Floor](), list[Floor]()
        self._local = np.ones(len(self.program.rows), bool)
        self._local[windows.long_ties] = False

    def relax(self, spanning: Windows) -> bool:
        """The LPs of these windows, each of which spans one or more of ours. False if one has no solution."""
        if len(self.windows.long_ties) and not self._price_long_ties(spanning):
            return False
        done = np.zeros(spanning.steps, bool)
        for wave in spanning.waves(spanning.spans):
            net_cost = self._lagrangian().net_cost
            regions = [spanning.with_margins(span, done) for span in wave]
            tasks = (
                self._task(_relaxed, self._part(region).costing(net_cost), self._inside(span))
                for region, span in zip(regions, wave, strict=True)
            )
            for span, answer in self._answers(wave, tasks):
                self._floors |= answer.floors
                done[span] = answer.plan is not None
                self.proof.begin(f"the bound, {done.mean():.0%} of the hours")
            if not all(done[span].all() for span in wave):
                break
        if self.proof.bound < inf:
            self._evaluate()
        return bool(done.all())

    def _price_long_ties(self, spanning: Windows) -> bool:
        """Their multipliers, and what each window may use of them, come from the LP of their stretch."""
        windows, multipliers = self.windows, np.zeros(len(self.program.rows))
        kept = ~self._local | ~self._spared(spanning)

        def rows(span: range) -> ndarray:
            return windows.axis.rows_ending_in(span) & kept

        self.proof.begin("the prices of the rows that tie the windows")
        tasks = (self._task(_relaxed, windows.part(span, rows(span)), []) for span in windows.stretches)
        for span, answer in self._answers(windows.stretches, tasks):
            if answer.multipliers is None:
                return False
            multipliers[rows(span)] = answer.multipliers
        self._of_long_ties = [Floor.of_rows(self.program.rows, multipliers * ~self._local)]
        return not self.proof.finished

    def _spared(self, spanning: Windows) -> ndarray:
        """The rows across cuts, where the ties are dense. They slow the LP, and hardly change its prices."""
        axis, matrix = self.windows.axis, self.program.rows.matrix
        if np.diff(matrix.indptr)[self.windows.long_ties].max() < tuning().entries_of_a_dense_row:
            return np.zeros(len(self._local), bool)
        cuts = [span.start for span in spanning.spans]
        crosses = np.searchsorted(cuts, axis.first, "right") < np.searchsorted(cuts, axis.last, "right")
        return crosses & (abs(matrix) @ self.windows.stored == 0)

    def with_long_ties_priced(self) -> Program:
        """The program without those rows, and with their prices in its costs."""
        program, (ties,) = self.program, self._of_long_ties
        cost, rows = Lagrangian(program, [ties]).net_cost, program.rows[self._local]
        return replace(program, cost=cost, constant=program.constant + ties.least, rows=rows, twins=None)

    def branch(self) -> None:
        """Solve windows as MIPs, until the gap is proven. Those furthest from the schedule go first."""
        proof, spans = self.proof, self.windows.spans
        if proof.finished or not self._floors.keys() >= set(spans):
            return
        lagrangian = self._evaluate()
        if proof.best is not None:
            x = proof.best.x
            by_step = np.bincount(self.program.hour + 1, lagrangian.net_cost * x - lagrangian.least)[1:]
            spans = sorted(spans, key=lambda span: -self._floors[span].slack(x) - by_step[span].sum())
        count = max(-(-len(spans) // _TURNS), 2)
        for first in range(0, len(spans), count):
            if proof.finished or not isfinite(lagrangian.bound):
                return
            turn = spans[first : first + count]
            tasks = (self._task(_branched, self._priced(span, lagrangian), [span]) for span in turn)
            for number, (span, answer) in enumerate(self._answers(turn, tasks), first + 1):
                proof.begin(f"branching, window {number} of {len(spans)}")
                if not answer.is_infeasible and answer.floors[span].least > self._worth(span, lagrangian):
                    self._floors |= answer.floors
            if proof.bound < inf:
                lagrangian = self._evaluate()

    def _lagrangian(self) -> Lagrangian:
        return Lagrangian(self.program, [*self._of_long_ties, *self._floors.values()])

    def _evaluate(self) -> Lagrangian:
        lagrangian = self._lagrangian()
        self.proof.raise_bound(lagrangian.bound)
        return lagrangian

    def _inside(self, span: range) -> list[range]:
        return [each for each in self.windows.spans if each.start in span]

    def _part(self, span: range, further: ndarray | None = None) -> Part:
        return self.windows.part(span, self.windows.axis.rows_ending_in(span) & self._local, further)

    def _priced(self, span: range, lagrangian: Lagrangian) -> Part:
        """A window at the costs of its floor, and with what all floors leave on its own columns."""
        floor = self._floors[span]
        part = self._part(span, further=floor.columns)
        cost = lagrangian.net_cost[part.columns] * part.own
        cost[np.searchsorted(part.columns, floor.columns)] += floor.costs
        # With this constant the window's objective is its share of the whole, and so is its gap.
        constant = lagrangian.bound * len(span) / self.windows.steps - self._worth(span, lagrangian)
        return replace(part, program=replace(part.program, cost=cost, constant=constant))

    def _worth(self, span: range, lagrangian: Lagrangian) -> float:
        """What a window adds to the bound: its floor, and the least of what is left on its own columns."""
        return self._floors[span].least + lagrangian.least[self.windows.axis.columns(span)].sum()

    def _task(self, work: Callable[..., Answer], part: Part, spans: list[range]) -> Task[Answer]:
        guess = self._guess and self._guess.mapped(lambda values: values[part.columns])
        return partial(work, part, spans, self.proof.options.gap, guess)

    def _answers(self, spans: list[range], tasks: Iterable[Task[Answer]]) -> Iterator[tuple[range, Answer]]:
        """Each adds to the plan. The far half of a margin is bent by its open end, and does not count."""
        plan, near = self.plan, self.windows.margin // 2
        answers = parallel_map(tasks, self.proof.clock)
        for span, answer in zip(spans, answers, strict=False):
            if answer.is_infeasible:  # a part is a relaxation
                self.proof.raise_bound(inf)
            if (found := answer.plan) is not None:
                columns, hour = answer.columns, self.program.hour[answer.columns]
                seen = (hour >= span.start - near) & (hour < span.stop + near)
                plan.low[columns[seen]] = np.fmin(plan.low[columns], found.low)[seen]
                plan.high[columns[seen]] = np.fmax(plan.high[columns], found.high)[seen]
                new = np.isnan(plan.x[columns]) & ((hour >= span.start) & (hour < span.stop) | (hour < 0))
                plan.x[columns[new]] = found.x[new]
            yield span, answer


def _relaxed(part: Part, spans: list[range], gap: float, guess: Guess | None, clock: Clock) -> Answer:
    """The LP of a part, and a floor for each of its `spans`. Without any, it needs no cuts."""
    program, count = part.program, len(part.program.rows)
    proof = Proof(program, Options(gap=gap), clock)
    knapsacks = knapsack_rows(program, cover_rows(program)) if spans else None
    root = root_lp(proof, Relaxation(program, reduce=True), knapsacks, guess)
    root.stalled = _STALLED
    rounds = list(root.rounds())
    if not rounds or proof.infeasible:
        return Answer(part.columns, proof.infeasible)
    lp = rounds[-1]
    first, last = (hours.clip(0) for hours in lp.rows.extremes(program.hour))
    if spans:  # a cut that reaches into the next hour stays with the window that it came from
        last[count:] = np.where(first < spans[-1].stop, last.clip(max=spans[-1].stop - 1), last)[count:]
    floors = {
        span: Floor.of_rows(lp.rows, lp.multipliers * ((last >= span.start) & (last < span.stop)))
        for span in spans
    }
    floors = {span: floor.in_whole(part.columns) for span, floor in floors.items()}
    return Answer(part.columns, False, Plan(lp.x, lp.low, lp.high), floors, lp.multipliers[:count])


def _branched(part: Part, spans: list[range], gap: float, guess: Guess | None, clock: Clock) -> Answer:
    program = part.program
    proof = Proof(program, Options(gap=gap / 2), clock)
    with suppress(Unbounded):
        DirectSearch(proof, guess, _MOST_NODES).run()
    floor = Floor(part.columns, program.cost, min(proof.bound, proof.objective) - program.constant)
    plan = None if proof.best is None else Plan(proof.best.x, proof.best.x, proof.best.x)
    return Answer(part.columns, proof.infeasible, plan, {spans[0]: floor})
