"""The choice of a decomposition for a program.

Scenarios, and then identical units, are aggregated into a smaller program, which is searched in the same way.
A long horizon is decomposed in time. Whatever gap those leave goes to `direct`, which ends with branch and
bound on the whole MIP.
"""

from dataclasses import replace
from functools import partial
from math import inf

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import converge, dispatch
from pbux.solvers.approximation.relaxation import Relaxation, refuse_products, rests_on_samples
from pbux.solvers.backends.highs import tuned_by
from pbux.solvers.decomposition.hours.route import dispatch_by_windows, search_by_windows
from pbux.solvers.decomposition.hours.windows import Windows, window_steps
from pbux.solvers.decomposition.identical_units import MergedUnits, merge_identical
from pbux.solvers.decomposition.parts import refitted
from pbux.solvers.decomposition.scenarios.route import has_many_scenarios, search_aggregated
from pbux.solvers.decomposition.separable import Separable, search_separately
from pbux.solvers.direct import DirectSearch
from pbux.solvers.options import Options
from pbux.solvers.outcome import Outcome
from pbux.solvers.outer_approximation import OuterApproximation
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.scaling import Scaling
from pbux.solvers.side_by_side import RootResult
from pbux.solvers.state import AuxiliarySearch, SearchState
from pbux.solvers.terms import Curve, Logarithm
from pbux.solvers.tuning import tuning
from pbux.solvers.warm_start import WarmStart

_GRACE, _GRACE_OF_LIMIT = 4.0, 0.05  # seconds, and at most this share of the time limit


def search(
    program: Program,
    options: Options,
    clock: Clock,
    sense: float | None = None,
    warm_start: WarmStart | None = None,
    priced: bool = True,
    start: ndarray | None = None,
    root_result: RootResult | None = None,
) -> Outcome:
    """Minimise. With a `sense` (1, or -1 for a negated profit), progress is logged.

    Unless it is to be `priced`, a schedule from parts comes without duals, which take one LP of the whole.
    `start` is a schedule of a program that differs in its bounds. What its units do may be right here too.
    A `root_result` is a schedule and a bound from `side_by_side`.
    """
    if options.solver == "highs":
        refuse_products(program)
    if (program.lower > program.upper).any():
        return Outcome(None, inf)
    if (in_money := _in_money(program)) is None:
        return Outcome(None, -inf)
    program = in_money
    scaling, history = Scaling(program), []
    while True:
        state = SearchState(scaling.program, options, clock, sense and sense * scaling.rate)
        if start is not None:
            state.offer_whole(refitted(state.program, scaling.forth(start), state.program.unit == NOBODY))
        if root_result is not None and scaling.rate == 1:
            _search_on(state, *root_result)
        with tuned_by(options):
            take_route(state, warm_start and replace(warm_start, price=warm_start.price / scaling.rate))
        history += state.history(scaling.rate)
        if state.incumbent is None or (finer := scaling.rate_after(state.incumbent.x)) is None:
            break
        start, scaling = scaling.back(state.incumbent).x, Scaling(program, finer)
    best, rate, bound = state.incumbent, scaling.rate, min(state.bound, state.objective)
    if priced and best is not None and not len(best.duals):
        best = dispatch(Relaxation(state.program, reduce=True), best.x, Clock()) or best
    if rests_on_samples(program, native=options.solver == "gurobi"):
        bound = inf if state.infeasible and _is_infeasible_anyway(program, options, clock) else -inf
    return Outcome(
        best and scaling.back(best),
        rate * bound,
        rate,
        state.disproved and rate * state.disproved,
        history=history,
    )


def take_route(state: SearchState, warm_start: WarmStart | None, briefly: bool = False) -> None:
    if state.options.whole or state.options.solver != "highs":
        return DirectSearch(state, warm_start).run()
    if not state.finished and (separable := Separable.of(state.program)) is not None:
        search_separately(state, separable, warm_start, _search)
    _dispatch_alone(state)
    if not state.finished:
        _search(state, warm_start, briefly)


def _dispatch_alone(state: SearchState) -> None:
    """Where a small program has nothing left to commit, the LP of its dispatch is the bound."""
    program = state.program
    if state.finished or program.undecided.any() or program.width > tuning().columns_for_a_quick_dispatch:
        return
    is_convex = all(isinstance(term, Curve) and term.has_tangents and not term.cone for term in program.terms)
    if not is_convex or program.tiebreak.any():
        return
    if (found := dispatch(Relaxation(program, reduce=True), program.lower, state.clock)) is not None:
        state.offer(found)
        state.raise_bound(found.bound)


def _is_infeasible_anyway(program: Program, options: Options, clock: Clock) -> bool:
    """Without the curves that are only sampled."""
    terms = tuple(term for term in program.terms if not (isinstance(term, Curve) and term.is_sampled))
    without = replace(program, cost=0 * program.cost, terms=terms)
    return search(without, options, clock, priced=False).infeasible


def _search_on(state: SearchState, x: ndarray | None, bound: float) -> None:
    if x is not None:
        state.offer_whole(x)
    state.raise_bound(bound + state.program.constant)
    if (
        x is not None
        and not state.finished
        and state.program.undecided.sum() <= tuning().binaries_of_a_tiny_mip
    ):
        DirectSearch(state).run_from(x)


def _search(state: SearchState, warm_start: WarmStart | None, briefly: bool = False) -> None:
    """`briefly` does without the whole MIP, if the heuristics find a schedule."""
    program = state.program
    if has_many_scenarios(program):
        search_aggregated(state, warm_start, _search)
        if warm_start is not None and state.incumbent is not None:
            warm_start = replace(
                warm_start, likely=np.where(program.integer, state.incumbent.x.round(), np.nan)
            )
    elif (identical := merge_identical(program)) is not None:
        _search_merged(state, identical, warm_start, briefly)
        if briefly and state.incumbent is not None:
            return
    if not state.finished and (steps := window_steps(program)):
        warm_start = search_by_windows(state, Windows(program, steps), warm_start)
    if briefly and not state.finished:
        DirectSearch(state, warm_start, most_nodes=0).run()
        if state.incumbent is not None:
            return
    if not state.finished:
        DirectSearch(state, warm_start).run()


def _search_merged(
    state: SearchState, identical: MergedUnits, warm_start: WarmStart | None, briefly: bool
) -> None:
    """Search with identical units counted, then name those that make up each count."""
    counted = AuxiliarySearch(
        state, identical.merged, 0.98 * state.options.gap, "identical units as one", share=0.9
    )
    counted.on_far_better = partial(_disaggregate, state, identical)  # so that the user has a schedule
    _search(counted, warm_start and warm_start.mapped(identical.summed), briefly)
    if counted.incumbent is not None and not state.suffices(state.bound):
        _disaggregate(state, identical, counted.incumbent.x)


def _disaggregate(state: SearchState, identical: MergedUnits, counts: ndarray) -> None:
    state.begin("disaggregating the units")
    # Counts are no schedule yet, so they get a moment even when the time is up.
    grace = min(_GRACE, _GRACE_OF_LIMIT * (state.options.time_limit or inf))
    named = SearchState(
        state.program, state.options, state.clock if state.clock.left > grace else Clock(grace)
    )
    if (x := identical.disaggregate(counts, named.clock)) is None:
        return
    if state.program.width >= tuning().columns_for_dispatch_by_windows and (
        steps := window_steps(state.program)
    ):
        dispatch_by_windows(named, Windows(state.program, steps), x)
    else:
        OuterApproximation(named).try_commitment(x)
    if named.incumbent is not None:
        state.offer(named.incumbent)


def _in_money(program: Program) -> Program | None:
    """Shift the objective by what turns the best logarithms into money. Bounds are then in money too."""
    if not program.each(Logarithm):
        return program
    curves = [curve for curve in program.each(Curve) if curve.sign == "<="]
    columns = np.unique([np.r_[curve.value, curve.argument.columns[:, 0]] for curve in curves])
    apart = program.part(columns, np.array([], int))
    if (best := converge(Relaxation(apart), Clock())) is None:  # it was stopped
        return None
    (term,) = apart.each(Logarithm)
    money = term.factor @ np.exp(term.logarithm(best.x))
    return replace(program, constant=program.constant - money - best.objective)
