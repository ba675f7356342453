"""Column-and-constraint generation (Zeng and Zhao, 2013).

The master commits against the dearest of the vertices that are known, which gives the lower bound. A local
search looks for a vertex that this commitment serves worse. Once there is none, or time is short, corridors
or a list of all vertices give the upper bound.
"""

from dataclasses import dataclass, replace
from math import inf, isfinite, nan

import numpy as np
from numpy import ndarray

from pbux.errors import InputError
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.backends.highs import tuned_by
from pbux.solvers.decomposition.parts import Attempt
from pbux.solvers.decomposition.worst_case.adversary import Adversary
from pbux.solvers.decomposition.worst_case.budget_set import BudgetSet
from pbux.solvers.decomposition.worst_case.guarantees import (
    Corridors,
    Guarantee,
    between_vertices,
    by_listing,
    tolerance_for,
)
from pbux.solvers.decomposition.worst_case.master import Master
from pbux.solvers.decomposition.worst_case.redispatch import Realised, solved
from pbux.solvers.direct import Unbounded
from pbux.solvers.options import Options
from pbux.solvers.outcome import Outcome
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.scaling import Scaling
from pbux.solvers.search import take_route
from pbux.solvers.state import AuxiliarySearch, SearchState, relative_gap
from pbux.solvers.terms import Curve
from pbux.solvers.warm_start import WarmStart

# Of the dispatches that prove a guarantee: how many, and how many figures in all.
MOST_VERTICES, MOST_FIGURES = 20_000, 50_000_000
_REACH = 2  # steps
_WIDEST_GAP = 0.01  # of a commitment that is chosen together with its corridors


@dataclass(frozen=True)
class _Stage:
    """How well the master is solved."""

    share: float  # of the gap. The rest is for the corridors
    slack: float  # the share of that by which it may understate a vertex, before that enters whole
    is_whole: bool = True  # or only its LP
    is_proven: bool = True  # or only its heuristics


_STAGES = (
    _Stage(1, 1, False, False),
    _Stage(3, 0.3, True, False),
    _Stage(0.8, 0.5),
    _Stage(0.6, 0.3),
    _Stage(0.1, 0.1),
)


@dataclass(frozen=True)
class WorstCase:
    outcome: Outcome  # its incumbent has the first stage, and the guarantee as its objective
    vertices: list[ndarray]  # those that were found, with the dearest first
    guarantee: Guarantee | None
    at_forecast: float  # the best objective if nothing deviates
    is_stuck: bool  # more time would not have closed the gap


def search_worst_case(
    program: Program,
    budget_set: BudgetSet,
    is_settled: ndarray,
    options: Options,
    clock: Clock,
    sense: int,
    warm_start: WarmStart | None,
) -> WorstCase:
    """`program` has one scenario. Corridors keep the columns that `is_settled` the same at all vertices."""
    _refuse_unfit(program, budget_set)
    scaling = Scaling(replace(program, scenario_index=None))
    state = SearchState(scaling.program, options, clock, sense * scaling.rate)
    warm_start = warm_start and replace(warm_start, price=warm_start.price / scaling.rate)
    route = _Route(state, budget_set, is_settled, warm_start)
    with tuned_by(options):
        route.run()
    best, rate = route.best, scaling.rate
    outcome = Outcome(
        state.incumbent and scaling.back(state.incumbent),
        rate * state.bound,
        rate,
        history=state.history(rate),
    )
    best = best and replace(best, objective=rate * best.objective, dispatches=scaling.x_back(best.dispatches))
    return WorstCase(outcome, route.ranked(), best, rate * route.at_forecast, route.is_stuck)


def _refuse_unfit(program: Program, budget_set: BudgetSet) -> None:
    if (count := budget_set.vertices_of_an_hour) > (most := _most_vertices(program)):
        raise InputError(
            f"worst_case: an hour's entries can deviate in {count:,} ways, and a proof for this system holds "
            f"at most {most:,}; lower deviations_per_hour, or let fewer entries deviate"
        )
    hour = np.where(program.scenario == NOBODY, NOBODY, program.hour)
    for curve in program.each(Curve):
        hours, own = hour[curve.used_columns()], hour[curve.value, None]
        if not ((hours == own) | (hours == NOBODY)).all():
            raise InputError("worst_case: a nonlinear term of the dispatch must lie within one hour")
    if not program.needs_only_tangents:
        raise InputError("worst_case: a nonlinear term must be convex, or the worst case is at no vertex")


def _most_vertices(program: Program) -> int:
    return min(MOST_VERTICES, max(MOST_FIGURES // program.width, 100))


def _mend(state: SearchState, last: WarmStart, new_hours: ndarray) -> None:
    """The last plan, with its integers free near the hours in which the last vertex is new."""
    program, is_near = state.program, np.convolve(new_hours, np.ones(2 * _REACH + 1))[_REACH:-_REACH] > 0
    kept = np.flatnonzero(program.integer & (program.scenario == NOBODY) & ~is_near[program.hour])
    if last.near is not None and len(kept) and not program.fractional(np.nan_to_num(last.near))[kept].any():
        state.begin("mending the last commitment")
        around, lines = program.fixed(kept, last.near[kept].round()), WarmStart(None, 1.0, near=last.near)
        if (x := Attempt(around, state.gap / 2, warm_start=lines).solution(state.clock)) is not None:
            state.offer_whole(x)


class _Route:
    def __init__(
        self, state: SearchState, budget_set: BudgetSet, is_settled: ndarray, warm_start: WarmStart | None
    ) -> None:
        self.state, self._set, self._warm_start = state, budget_set, warm_start
        self._master = Master(state.program, budget_set)
        self._is_settled, self._tried_together = is_settled | self._master.is_first, False
        self.best: Guarantee | None = None
        self.at_forecast, self.is_stuck = nan, False

    def run(self) -> None:
        """A master is worth proving only once its LP, and then its heuristics, withstand the adversary."""
        state, master, stages, stage = self.state, self._master, list(_STAGES), _Stage(1, 1)
        plan = self._solved(Master(state.program, self._set, [self._set.forecast]), None, stage)
        self.at_forecast = nan if plan is None else plan.objective
        while plan is not None and not state.finished:
            dearer = self._dearer_vertex(plan, stage)
            if state.incumbent is None and self._is_late:
                self._commit_with_corridors(plan.x)
            is_cut_short = isfinite(state.clock.left) and not state.proves(plan.objective, state.bound)
            if dearer is not None or not master.vertices:
                master.add(self._set.forecast if dearer is None else dearer)
            elif len(stages) > 1 and (not stage.is_proven or state.proves(state.objective, plan.objective)):
                stages.pop(0)
            elif not is_cut_short:
                self.is_stuck = bool(state.clock.left)
                return self._commit_with_corridors(plan.x)
            plan = None if state.finished else self._solved(master, plan, stage := stages[0])

    @property
    def _is_late(self) -> bool:
        return self.state.clock.elapsed > self.state.clock.left / 2

    def _solved(self, master: Master, last: Dispatch | None, stage: _Stage) -> Dispatch | None:
        """The master's first stage, with the dispatch of its last vertex."""
        warm_start, of_mean = self._warm_start, 0.0
        if last is not None:
            warm_start = replace(warm_start or WarmStart(None, 1.0), near=last.x)
            # No vertex is likely to cost less than the forecast, so the bound loses at most this.
            allowed = 0.1 * stage.slack * stage.share * self.state.gap * abs(last.objective)
            of_mean = min(0.05, allowed / (abs(last.objective - self.at_forecast) + 1e-9))
        program, form = master.program(of_mean)
        warm_start = warm_start and warm_start.mapped(lambda x: form.spread(x, program.width))
        try:
            found = self._searched(program, warm_start, stage, None if last is None else form.is_new[-1])
        except Unbounded:
            if not master.is_by_hour:
                raise
            master.is_unbounded_by_hour = True
            return self._solved(master, last, stage)
        return found and Dispatch(found.x[form.column[-1]], found.objective)

    def _searched(
        self, program: Program, warm_start: WarmStart | None, stage: _Stage, new_hours: ndarray | None
    ) -> Dispatch | None:
        state, known = self.state, len(self._master.vertices)
        label = f"against {known} worst cases" if known else "the forecast"
        if (program.lower > program.upper).any():
            state.raise_bound(inf)
            return None
        if not stage.is_whole:
            state.begin(f"{label}: the relaxation")
            relaxation = Relaxation(program, reduce=True)
            relaxation.start_with(warm_start or WarmStart(None, 1.0))
            if (
                x := solved(relaxation, tolerance_for(state), Clock(state.clock.left / 2, state.clock))
            ) is not None:
                state.raise_bound(program.objective(x))
                return Dispatch(x, program.objective(program.exact(x)))
        of_time = 0.25 if not known else 0.5 if state.incumbent is None else 0.8
        for share, gap in ((of_time, stage.share * state.gap), (0.7, _WIDEST_GAP)):
            own = AuxiliarySearch(state, program, gap, label, share)
            own.raise_bound(state.bound)
            if stage.is_proven and new_hours is not None and warm_start is not None:
                _mend(own, warm_start, new_hours)
            if not own.finished:
                take_route(own, warm_start, briefly=not stage.is_proven)
            if own.incumbent is not None or state.finished:
                break
        return own.incumbent

    def _dearer_vertex(self, plan: Dispatch, stage: _Stage) -> ndarray | None:
        """One that the master has to learn. It offers a guarantee for the plan, if that is worth the time."""
        state, master, gap = self.state, self._master, stage.share * self.state.gap
        state.begin("looking for a worse case")
        adversary = Adversary(state, master, plan.x)
        if (found := adversary.dearest()) is None:  # a row across hours rules the plan out
            return next((each for each in master.vertices[-1:] if not master.has_whole(each)), None)

        def is_news(found: Realised) -> bool:
            least = gap * (stage.slack if master.has_hours_of(found.vertex) else 0.1)
            is_dearer = found.cost > plan.objective and relative_gap(found.cost, plan.objective) > least
            return (found.is_missed or is_dearer) and not master.has_whole(found.vertex)

        if not stage.is_whole:
            if not found.is_missed:  # those of a whole commitment would be too peaked
                master.multipliers = found.duals
            return found.vertex if is_news(found) else None
        is_pressed = isfinite(state.clock.left) and (state.incumbent is None or self._is_late)
        is_worth_it = is_pressed or not is_news(found) or state.proves(found.cost, state.bound)
        if is_worth_it and not found.is_missed and found.cost < state.objective:
            corridors = Corridors(state, adversary.committed, self._set, self._is_settled)
            guarantee, leads = corridors.guarantee([found.vertex], found.x, state.gap / 4)
            self._offer(guarantee)
            found = adversary.climbed([] if state.finished else leads[-3:], found) or found
        is_small = self._set.vertices_in_all <= _most_vertices(state.program)
        is_open = not state.finished and relative_gap(state.objective, plan.objective) > gap / 10
        if is_small and is_open and not is_news(found):
            state.begin(f"all {self._set.vertices_in_all} vertices")
            if (listed := by_listing(state, adversary.committed, self._set)) is not None:
                self._offer(between_vertices(state, adversary.committed, self._set, listed))
                found = replace(found, vertex=listed.dearest, cost=listed.objective, is_missed=False)
        return found.vertex if is_news(found) else None

    def _offer(self, guarantee: Guarantee | None) -> None:
        if guarantee is not None and guarantee.objective < self.state.objective:
            self.best = guarantee
            self.state.offer(Dispatch(guarantee.dispatches[0], guarantee.objective))

    def _commit_with_corridors(self, near: ndarray) -> None:
        """The master knows nothing of corridors, so its commitment may have none, or dear ones."""
        state = self.state
        if not state.finished and not self._tried_together:
            self._tried_together = True
            gap = max(state.gap / 2, min(relative_gap(state.objective, state.bound) / 4, _WIDEST_GAP))
            corridors = Corridors(state, state.program, self._set, self._is_settled)
            self._offer(corridors.guarantee(self._master.vertices or [self._set.forecast], near, gap)[0])

    def ranked(self) -> list[ndarray]:
        """The vertices that were found, by what they cost the incumbent."""
        if self.best is None:
            return list({each.tobytes(): each for each in self._master.vertices if each.any()}.values())
        redispatch, clock = Adversary(self.state, self._master, self.best.dispatches[0]).redispatch, Clock()
        found = [redispatch.at(each, clock) for each in (*self._master.vertices, self.best.dearest)]
        found.append(redispatch.climb(self.best.dearest, clock))
        distinct = {each.vertex.tobytes(): each for each in found if each is not None and each.vertex.any()}
        return [each.vertex for each in sorted(distinct.values(), key=lambda each: -each.cost)]
