"""Lagrangian decomposition in time (after Kim, Botterud and Qiu, 2018).

Each row belongs to the window of its last hour. That window's LP, with its margins and cuts, gives the row a
multiplier. The rows times their multipliers sum to one valid inequality per window, and later LPs see only
the reduced costs that those leave. Solving a window as a MIP, with its inequality as the objective, raises
that inequality's right-hand side.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf, isfinite

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.parallel.workers import Task, parallel_map
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.branching.cuts import Rounding
from pbux.solvers.decomposition.hours.windows import Windows
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.decomposition.parts import Part
from pbux.solvers.decomposition.units import root_lp
from pbux.solvers.direct import DirectSearch, Unbounded
from pbux.solvers.options import Options
from pbux.solvers.program import Program, Rows, stack
from pbux.solvers.state import SearchState, relative_gap
from pbux.solvers.tuning import tuning
from pbux.solvers.warm_start import WarmStart

ROUGH = 0.03  # a gap that two rounds of column generation reach, without cuts
_MOST_NODES = 100
_STALLED = 0.15  # of the gap. Further rounds of cuts in all windows cost more than branching in a few
_TURNS = 4  # in which the windows are solved as MIPs, with a look at the gap after each


@dataclass(frozen=True)
class WindowSolutions:
    """By column: what the windows' LPs would do, and the range that it has had among them."""

    x: ndarray
    low: ndarray
    high: ndarray


@dataclass(frozen=True)
class WindowBound:
    """What a part returns. Its solution is by its `columns`, and its inequalities by the whole program's."""

    columns: ndarray
    is_infeasible: bool
    plan: WindowSolutions | None = None
    inequalities: dict[range, ValidInequality] = field(default_factory=dict)
    multipliers: ndarray | None = None  # of the program's rows that it has
    cuts: Rows | None = None


class Bounds:
    def __init__(
        self, state: SearchState, windows: Windows, warm_start: WarmStart | None, gap: float
    ) -> None:
        """The `warm_start` gains what the LPs find. They are as exact as this `gap` needs."""
        self.state, self.program, self.windows, self.warm_start = state, state.program, windows, warm_start
        self.gap, self._cuts = gap, list[Rows]()
        self.plan = WindowSolutions(*np.full((3, self.program.width), np.nan))
        self._inequalities, self._of_linking_rows = dict[range, ValidInequality](), list[ValidInequality]()
        self._local = np.ones(len(self.program.rows), bool)
        self._local[windows.linking_rows] = False

    def relax(self, spanning: Windows) -> bool:
        """The LPs of these windows, each of which spans one or more of ours. False if one has no solution."""
        if len(self.windows.linking_rows) and not self._price_linking_rows(spanning):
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
                self._inequalities |= answer.inequalities
                self._cuts += [] if answer.cuts is None else [answer.cuts]
                done[span] = answer.plan is not None
                self.state.begin(f"the bound, {done.mean():.0%} of the hours")
            if not all(done[span].all() for span in wave):
                break
        if self.state.bound < inf:
            self._evaluate()
        if done.all() and self.warm_start is not None:
            plan, cuts = self.plan, stack(self._cuts, self.program.width)
            is_sure = self.program.integer & (plan.high - plan.low < 1e-6) & ~self.program.fractional(plan.x)
            likely = np.where(is_sure, plan.x.round(), np.nan)
            self.warm_start = replace(self.warm_start, likely=likely, near=plan.x, cuts=cuts)
        return bool(done.all())

    def _price_linking_rows(self, spanning: Windows) -> bool:
        """Their multipliers, and what each window may use of them, come from the LP of their stretch."""
        windows, multipliers = self.windows, np.zeros(len(self.program.rows))
        kept = ~self._local | ~self._spared(spanning)

        def rows(span: range) -> ndarray:
            return windows.axis.rows_ending_in(span) & kept

        self.state.begin("the multipliers of the linking rows")
        tasks = (self._task(_relaxed, windows.part(span, rows(span)), []) for span in windows.stretches)
        for span, answer in self._answers(windows.stretches, tasks):
            if answer.multipliers is None:
                return False
            multipliers[rows(span)] = answer.multipliers
        self._of_linking_rows = [ValidInequality.of_rows(self.program.rows, multipliers * ~self._local)]
        return not self.state.finished

    def _spared(self, spanning: Windows) -> ndarray:
        """The rows across cuts, if a linking row is dense. They slow the LP, and hardly move its duals."""
        axis, matrix = self.windows.axis, self.program.rows.matrix
        if np.diff(matrix.indptr)[self.windows.linking_rows].max() < tuning().entries_of_a_dense_row:
            return np.zeros(len(self._local), bool)
        cuts = [span.start for span in spanning.spans]
        crosses = np.searchsorted(cuts, axis.first, "right") < np.searchsorted(cuts, axis.last, "right")
        return crosses & (abs(matrix) @ self.program.stored == 0)

    def with_linking_rows_priced(self) -> Program:
        """The program without those rows, and with their prices in its costs."""
        program, (coupling,) = self.program, self._of_linking_rows
        cost, rows = Lagrangian(program, [coupling]).net_cost, program.rows[self._local]
        return replace(
            program, cost=cost, constant=program.constant + coupling.least, rows=rows, scenario_index=None
        )

    def turns(self) -> list[list[range]]:
        """The windows in a few groups. Those in which the schedule is furthest from the bound go first."""
        spans, lagrangian = self.windows.spans, self._lagrangian()
        if not self._inequalities.keys() >= set(spans) or not isfinite(lagrangian.bound):
            return []
        if self.state.incumbent is not None:
            x = self.state.incumbent.x
            by_step = np.bincount(self.program.hour + 1, lagrangian.net_cost * x - lagrangian.least)[1:]
            spans = sorted(spans, key=lambda span: -self._inequalities[span].slack(x) - by_step[span].sum())
        count = max(-(-len(spans) // _TURNS), 2)
        return [spans[first : first + count] for first in range(0, len(spans), count)]

    def branch(self, briefly: bool = False) -> None:
        """Solve windows as MIPs, until the gap is proven."""
        state, work, number = self.state, partial(_branched, most_nodes=0 if briefly else _MOST_NODES), 0
        for turn in () if state.finished else self.turns():
            if state.finished or not isfinite((lagrangian := self._lagrangian()).bound):
                return
            tasks = (self._task(work, self._priced(span, lagrangian), [span]) for span in turn)
            for span, answer in self._answers(turn, tasks):
                state.begin(f"branching, window {(number := number + 1)} of {len(self.windows.spans)}")
                if not answer.is_infeasible and answer.inequalities[span].least > self._worth(
                    span, lagrangian
                ):
                    self._inequalities |= answer.inequalities
            if state.bound < inf:
                self._evaluate()

    def _lagrangian(self) -> Lagrangian:
        return Lagrangian(self.program, [*self._of_linking_rows, *self._inequalities.values()])

    def _evaluate(self) -> None:
        self.state.raise_bound(self._lagrangian().bound)

    def _inside(self, span: range) -> list[range]:
        return [each for each in self.windows.spans if each.start in span]

    def _part(self, span: range, further: ndarray | None = None) -> Part:
        return self.windows.part(span, self.windows.axis.rows_ending_in(span) & self._local, further)

    def _priced(self, span: range, lagrangian: Lagrangian) -> Part:
        """A window whose objective is its inequality, plus the reduced costs of its own columns."""
        inequality = self._inequalities[span]
        part = self._part(span, further=inequality.columns)
        cost = lagrangian.net_cost[part.columns] * part.own
        cost[np.searchsorted(part.columns, inequality.columns)] += inequality.costs
        # With this constant the window's objective is its share of the whole, and so is its gap.
        constant = lagrangian.bound * len(span) / self.windows.steps - self._worth(span, lagrangian)
        return replace(part, program=replace(part.program, cost=cost, constant=constant))

    def _worth(self, span: range, lagrangian: Lagrangian) -> float:
        """What a window adds to the bound: its right-hand side, and the least that its own columns cost."""
        return self._inequalities[span].least + lagrangian.least[self.windows.axis.columns(span)].sum()

    def _task(self, work: Callable[..., WindowBound], part: Part, spans: list[range]) -> Task[WindowBound]:
        return partial(work, part, spans, self.gap, self.warm_start and self.warm_start.of_part(part.columns))

    def _answers(
        self, spans: list[range], tasks: Iterable[Task[WindowBound]]
    ) -> Iterator[tuple[range, WindowBound]]:
        """Each adds to the plan. The far half of a margin is bent by its open end, and does not count."""
        plan, near = self.plan, self.windows.margin // 2
        answers = parallel_map(tasks, self.state.clock)
        for span, answer in zip(spans, answers, strict=False):
            if answer.is_infeasible:  # a part is a relaxation
                self.state.raise_bound(inf)
            if (found := answer.plan) is not None:
                columns, hour = answer.columns, self.program.hour[answer.columns]
                seen = (hour >= span.start - near) & (hour < span.stop + near)
                plan.low[columns[seen]] = np.fmin(plan.low[columns], found.low)[seen]
                plan.high[columns[seen]] = np.fmax(plan.high[columns], found.high)[seen]
                new = np.isnan(plan.x[columns]) & ((hour >= span.start) & (hour < span.stop) | (hour < 0))
                plan.x[columns[new]] = found.x[new]
            yield span, answer


def _relaxed(
    part: Part, spans: list[range], gap: float, warm_start: WarmStart | None, clock: Clock
) -> WindowBound:
    """The LP of a part, and an inequality for each of its `spans`. Without any, it needs no cuts."""
    program, count = part.program, len(part.program.rows)
    state = SearchState(program, Options(gap=gap), clock)
    is_rough = gap >= ROUGH
    rounding = Rounding(program) if spans and not is_rough else None
    root = root_lp(state, Relaxation(program, reduce=True), rounding, warm_start)
    root.stalled = _STALLED
    lp = None
    for lp in root.rounds():
        if is_rough and lp.is_slow_to_improve and relative_gap(lp.objective, lp.bound) < gap / 4:
            break
    if lp is None or state.infeasible:
        return WindowBound(part.columns, state.infeasible)
    first, last = (hours.clip(0) for hours in lp.rows.extremes(program.hour))
    if spans:  # a cut that reaches into the next hour stays with the window that it came from
        last[count:] = np.where(first < spans[-1].stop, last.clip(max=spans[-1].stop - 1), last)[count:]
    inequalities = {
        span: ValidInequality.of_rows(lp.rows, lp.multipliers * ((last >= span.start) & (last < span.stop)))
        for span in spans
    }
    inequalities = {span: inequality.in_whole(part.columns) for span, inequality in inequalities.items()}
    entries = (lp.cuts.matrix.data, part.columns[lp.cuts.matrix.indices], lp.cuts.matrix.indptr)
    cuts = replace(lp.cuts, matrix=sparse.csr_array(entries, (len(lp.cuts), part.columns[-1] + 1)))
    plan = WindowSolutions(lp.x, lp.low, lp.high)
    return WindowBound(part.columns, False, plan, inequalities, lp.multipliers[:count], cuts)


def _branched(
    part: Part, spans: list[range], gap: float, warm_start: WarmStart | None, clock: Clock, most_nodes: int
) -> WindowBound:
    program = part.program
    state = SearchState(program, Options(gap=gap / 2), clock)
    with suppress(Unbounded):
        DirectSearch(state, warm_start, most_nodes).run()
    inequality = ValidInequality(
        part.columns, program.cost, min(state.bound, state.objective) - program.constant
    )
    plan = (
        None
        if state.incumbent is None
        else WindowSolutions(state.incumbent.x, state.incumbent.x, state.incumbent.x)
    )
    return WindowBound(part.columns, state.infeasible, plan, {spans[0]: inequality})
