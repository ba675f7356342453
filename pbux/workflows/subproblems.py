"""The solves of a compiled model: one, or one for each scenario of a batch."""

from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from math import isfinite, nan

from pbux.modelling.compiled import CompiledModel, Subproblem
from pbux.parallel.clock import Clock
from pbux.parallel.workers import Task, parallel_map
from pbux.solvers.options import Options, progress
from pbux.solvers.outcome import FAILED, Outcome
from pbux.solvers.side_by_side import how_many
from pbux.solvers.tuning import tuning
from pbux.workflows.earlier_result import with_start
from pbux.workflows.infeasibility.explanation import explain, plain_reason
from pbux.workflows.price_heuristic import warm_start_for
from pbux.workflows.results import report_disproved
from pbux.workflows.searching import Searches, search_scenarios

INTERRUPTED = "it was interrupted before a schedule was found"
_tally: ContextVar[tuple[set[Hashable], int] | None] = ContextVar("scenarios done, and in all", default=None)


@contextmanager
def tally(count: int) -> Iterator[None]:
    """Within this, progress says how many of so many scenarios are done."""
    before = _tally.set((set(), count))
    try:
        yield
    finally:
        _tally.reset(before)


def count_as_done(scenarios: list[Hashable]) -> None:
    if (so_far := _tally.get()) is not None:
        done, count = so_far
        done.update(scenarios)
        progress.debug(
            "%(stage)s", {"stage": f"{len(done)} of {count} scenarios", "objective": nan, "bound": nan}
        )


def solve_each(
    compiled: CompiledModel, options: Options, clock: Clock, sense: int | None, for_prices: bool = False
) -> Iterator[tuple[Subproblem, Outcome]]:
    """The time limit counts from the start of `clock`, or anew for each scenario. No `sense`, no progress."""
    if compiled.is_batch:
        yield from _solve_scenarios(compiled, options, clock, for_prices)
        return
    (subproblem,), own = compiled.subproblems(), Clock(options.time_limit, clock)
    own.started = clock.started
    # In a batch this look would take longer than the searches, so there it waits for a failure.
    if reason := plain_reason(compiled, subproblem):
        yield subproblem, Outcome(seconds=own.elapsed, status="infeasible", reason=reason)
    else:
        found = _searches(compiled, subproblem, options, for_prices).alone(own, sense)
        yield subproblem, _explained(compiled, subproblem, found, own)


def _solve_scenarios(
    compiled: CompiledModel, options: Options, clock: Clock, for_prices: bool
) -> Iterator[tuple[Subproblem, Outcome]]:
    subproblems, under_way = compiled.subproblems(), deque[Subproblem]()
    labels = compiled.form.system.scenario.values.tolist()
    if options.solver == "highs":  # so that no answer depends on the number of workers
        options = replace(options, threads=1)

    def tasks() -> Iterator[Task[list[Outcome]]]:
        for first in subproblems:
            may_join = options.solver == "highs" and not options.whole and not for_prices
            group = [first, *islice(subproblems, how_many(first.program) - 1 if may_join else 0)]
            under_way.extend(group)
            each = {one.selection["scenario"]: _searches(compiled, one, options, for_prices) for one in group}
            yield partial(search_scenarios, each, compiled.side_by_side(group) if len(group) > 1 else None)

    # A scenario that is alone shares out its own parts.
    answers = parallel_map(tasks(), clock) if len(labels) > 1 else (task(clock) for task in tasks())
    for found in chain.from_iterable(answers):
        left = options.time_limit and max(options.time_limit - found.seconds, 0)
        count_as_done([labels[under_way[0].selection["scenario"]]] if not for_prices else [])
        subproblem = under_way.popleft()
        yield subproblem, _explained(compiled, subproblem, found, Clock(left, clock))
    for subproblem in (*under_way, *subproblems):
        yield subproblem, Outcome(status="no_solution", reason=INTERRUPTED)


def _searches(
    compiled: CompiledModel, subproblem: Subproblem, options: Options, for_prices: bool
) -> Searches:
    form, compared = compiled.form, () if for_prices else compiled.baselines
    baselines = {name: compiled.places(form.baselines[name].fixed, subproblem) for name in compared}
    warm_start = None if options.whole or options.solver != "highs" else warm_start_for(compiled, subproblem)
    warm_start = with_start(warm_start, compiled, subproblem)
    preference, in_store = (
        None if weights is None or for_prices else weights[subproblem.columns]
        for weights in (compiled.preference, compiled.in_store)
    )
    priced = for_prices or form.reads_duals or preference is not None
    priced |= in_store is not None and subproblem.program.width <= tuning().columns_for_a_quick_dispatch
    return Searches(subproblem.program, options, warm_start, baselines, priced, preference, in_store)


def _explained(compiled: CompiledModel, subproblem: Subproblem, outcome: Outcome, clock: Clock) -> Outcome:
    """With the cause, if there is no schedule."""
    if outcome.incumbent is not None and outcome.disproved is not None:
        report_disproved(compiled.form.sense * outcome.disproved)
    if outcome.incumbent is not None or outcome.status == FAILED:
        return outcome
    explaining, reason = Clock(), plain_reason(compiled, subproblem) if compiled.is_batch else ""
    if reason or outcome.infeasible:
        reason = reason or explain(compiled, subproblem, clock)
        return Outcome(seconds=outcome.seconds + explaining.elapsed, status="infeasible", reason=reason)
    return outcome if isfinite(outcome.bound) else replace(outcome, bound=nan)
