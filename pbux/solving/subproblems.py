"""The solves of an assembly: one, or one for each scenario of a batch, on whichever workers there are."""

from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from math import isfinite, nan

from pbux.modelling.assembly import Assembly, Subproblem
from pbux.parallel.clock import Clock
from pbux.parallel.workers import Task, parallel_map
from pbux.solvers.options import Options, progress
from pbux.solvers.outcome import FAILED, Outcome
from pbux.solvers.side_by_side import how_many
from pbux.solving.infeasibility.explanation import explain, plain_reason
from pbux.solving.results import report_disproved
from pbux.solving.searching import Searches, search_scenarios
from pbux.solving.starting_guess import guess_commitment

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
    assembly: Assembly, options: Options, clock: Clock, sense: int | None, for_prices: bool = False
) -> Iterator[tuple[Subproblem, Outcome]]:
    """The time limit counts from the start of `clock`, or anew for each scenario. No `sense`, no progress."""
    if assembly.is_batch:
        yield from _solve_scenarios(assembly, options, clock, for_prices)
        return
    (subproblem,), own = assembly.subproblems(), Clock(options.time_limit, clock)
    own.started = clock.started
    # In a batch this look would take longer than the searches, so there it waits for a failure.
    if reason := plain_reason(assembly, subproblem):
        yield subproblem, Outcome(seconds=own.elapsed, status="infeasible", reason=reason)
    else:
        found = _searches(assembly, subproblem, options, for_prices).alone(own, sense)
        yield subproblem, _explained(assembly, subproblem, found, own)


def _solve_scenarios(
    assembly: Assembly, options: Options, clock: Clock, for_prices: bool
) -> Iterator[tuple[Subproblem, Outcome]]:
    subproblems, under_way = assembly.subproblems(), deque[Subproblem]()
    labels = assembly.form.system.scenario.values.tolist()
    if options.solver == "highs":  # so that no answer depends on the number of workers
        options = replace(options, threads=1)

    def tasks() -> Iterator[Task[list[Outcome]]]:
        for first in subproblems:
            may_join = options.solver == "highs" and not options.whole and not for_prices
            group = [first, *islice(subproblems, how_many(first.program) - 1 if may_join else 0)]
            under_way.extend(group)
            each = {one.selection["scenario"]: _searches(assembly, one, options, for_prices) for one in group}
            yield partial(search_scenarios, each, assembly.side_by_side(group) if len(group) > 1 else None)

    # A scenario that is alone shares out its own parts.
    answers = parallel_map(tasks(), clock) if len(labels) > 1 else (task(clock) for task in tasks())
    for found in chain.from_iterable(answers):
        left = options.time_limit and max(options.time_limit - found.seconds, 0)
        count_as_done([labels[under_way[0].selection["scenario"]]] * (not for_prices))
        subproblem = under_way.popleft()
        yield subproblem, _explained(assembly, subproblem, found, Clock(left, clock))
    for subproblem in (*under_way, *subproblems):
        yield subproblem, Outcome(status="no_solution", reason=INTERRUPTED)


def _searches(assembly: Assembly, subproblem: Subproblem, options: Options, for_prices: bool) -> Searches:
    form, compared = assembly.form, () if for_prices else assembly.baselines
    baselines = {name: assembly.places(form.baselines[name].fixed, subproblem) for name in compared}
    guess = None if options.whole or options.solver != "highs" else guess_commitment(assembly, subproblem)
    preference = assembly.preference[subproblem.columns] if form.preferences else None
    priced = for_prices or form.reads_duals or preference is not None
    return Searches(subproblem.program, options, guess, baselines, priced, preference)


def _explained(assembly: Assembly, subproblem: Subproblem, outcome: Outcome, clock: Clock) -> Outcome:
    """With the cause, if there is no schedule."""
    if outcome.best is not None and outcome.disproved is not None:
        report_disproved(assembly.form.sense * outcome.disproved)
    if outcome.best is not None or outcome.status == FAILED:
        return outcome
    explaining, reason = Clock(), plain_reason(assembly, subproblem) if assembly.is_batch else ""
    if reason or outcome.infeasible:
        reason = reason or explain(assembly, subproblem, clock)
        return Outcome(seconds=outcome.seconds + explaining.elapsed, status="infeasible", reason=reason)
    return outcome if isfinite(outcome.bound) else replace(outcome, bound=nan)
