"""The solves of an assembly: one, or one for each scenario of a batch, on whichever workers there are."""

from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from math import isfinite, nan

import numpy as np

from pbux.errors import Error
from pbux.modelling.assembly import Assembly, Subproblem
from pbux.parallel.clock import Clock
from pbux.parallel.workers import Task, parallel_map
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.options import Options, progress
from pbux.solvers.side_by_side import how_many
from pbux.solving.infeasibility.explanation import explain, plain_reason
from pbux.solving.results import FAILED, Ending, report_disproved
from pbux.solving.searching import Found, Searches, search_scenarios
from pbux.solving.starting_guess import guess_commitment

INTERRUPTED = "it was interrupted before a schedule was found"
_tally: ContextVar[tuple[set[Hashable], int] | None] = ContextVar("scenarios done, and in all", default=None)


@dataclass(frozen=True)
class Solved:
    subproblem: Subproblem
    ending: Ending
    best: Dispatch | None = None
    baselines: dict[str, Dispatch | None] = field(default_factory=dict)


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
) -> Iterator[Solved]:
    """The time limit counts from the start of `clock`, or anew for each scenario. No `sense`, no progress."""
    if assembly.is_batch:
        yield from _solve_scenarios(assembly, options, clock, for_prices)
        return
    (subproblem,), own = assembly.subproblems(), Clock(options.time_limit, clock)
    own.started = clock.started
    # In a batch this look would take longer than the searches, so there it waits for a failure.
    if reason := plain_reason(assembly, subproblem):
        yield Solved(subproblem, Ending("infeasible", own.elapsed, reason=reason))
    else:
        found = _searches(assembly, subproblem, options, for_prices).alone(own, sense)
        yield _solved(assembly, subproblem, found, own)


def _solve_scenarios(
    assembly: Assembly, options: Options, clock: Clock, for_prices: bool
) -> Iterator[Solved]:
    subproblems, under_way = assembly.subproblems(), deque[Subproblem]()
    labels = assembly.form.system.scenario.values.tolist()
    if options.solver == "highs":  # so that no answer depends on the number of workers
        options = replace(options, threads=1)

    def tasks() -> Iterator[Task[list[Found]]]:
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
        yield _solved(assembly, under_way.popleft(), found, Clock(left, clock))
    for subproblem in (*under_way, *subproblems):
        yield Solved(subproblem, Ending("no_solution", 0.0, reason=INTERRUPTED))


def _searches(assembly: Assembly, subproblem: Subproblem, options: Options, for_prices: bool) -> Searches:
    form, baselines = assembly.form, {}
    for name in () if for_prices else assembly.baselines:
        places = [assembly.places(*each, subproblem) for each in form.baselines[name].fixed.items()]
        baselines[name] = (
            np.concatenate([each[0] for each in places]),
            np.concatenate([each[1] for each in places]),
        )
    guess = None if options.whole or options.solver != "highs" else guess_commitment(assembly, subproblem)
    preference = assembly.preference[subproblem.columns] if form.preferences else None
    priced = for_prices or form.reads_duals or preference is not None
    return Searches(subproblem.program, options, guess, baselines, priced, preference)


def _solved(assembly: Assembly, subproblem: Subproblem, found: Found, clock: Clock) -> Solved:
    outcome, explaining = found.outcome, Clock()
    if isinstance(outcome, Error):
        return Solved(subproblem, Ending(FAILED, found.seconds, reason=str(outcome)))
    if outcome.best is not None:
        if outcome.disproved is not None:
            report_disproved(assembly.form.sense * outcome.disproved)
        ending = Ending("", found.seconds, outcome.bound, rate=outcome.rate)
        return Solved(subproblem, ending, outcome.best, found.baselines)
    reason = plain_reason(assembly, subproblem) if assembly.is_batch else ""
    if reason or outcome.infeasible:
        reason = reason or explain(assembly, subproblem, clock)
        return Solved(subproblem, Ending("infeasible", found.seconds + explaining.elapsed, reason=reason))
    bound, reason = (
        outcome.bound if isfinite(outcome.bound) else nan,
        f"{found.stopped} before a schedule was found",
    )
    return Solved(subproblem, Ending("no_solution", found.seconds, bound, reason))
