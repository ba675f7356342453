"""The search for a schedule and the proof of its gap: which route a program takes.

Scenarios, and then identical units, are merged into a smaller program, which is searched in the same way. A
long horizon is cut into windows. What is left open after those goes to the direct search, which ends on the
whole MIP.
"""

from dataclasses import replace
from functools import partial
from math import inf

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import converge, dispatch
from pbux.solvers.approximation.relaxation import Relaxation, refuse_products, rests_on_samples
from pbux.solvers.decomposition.hours.route import dispatch_by_windows, search_by_windows
from pbux.solvers.decomposition.hours.windows import Windows, window_steps
from pbux.solvers.decomposition.identical_units import MergedUnits, merge_identical
from pbux.solvers.decomposition.parts import refitted
from pbux.solvers.decomposition.scenarios.route import has_many_scenarios, search_by_means
from pbux.solvers.decomposition.untied import Untied, search_apart
from pbux.solvers.direct import DirectSearch
from pbux.solvers.guess import Guess
from pbux.solvers.options import Options
from pbux.solvers.outcome import Outcome
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.proof import MergedProof, Proof
from pbux.solvers.scaling import Scaling
from pbux.solvers.side_by_side import HeadStart
from pbux.solvers.terms import Curve, Logarithm
from pbux.solvers.tuning import tuning

_GRACE, _GRACE_OF_LIMIT = 4.0, 0.05  # seconds, and at most this share of the time limit


def search(
    program: Program,
    options: Options,
    clock: Clock,
    sense: float | None = None,
    guess: Guess | None = None,
    priced: bool = True,
    start: ndarray | None = None,
    head_start: HeadStart | None = None,
) -> Outcome:
    """Minimise. With a `sense` (1, or -1 for a negated profit), progress is logged.

    Unless it is to be `priced`, a schedule from parts comes without duals, which take one LP of the whole.
    `start` is a schedule of a program that differs in its bounds. What its units do may be right here too.
    A `head_start` is a schedule and a bound from `side_by_side`.
    """
    if options.solver == "highs":
        refuse_products(program)
    if (program.lower > program.upper).any():
        return Outcome(None, inf)
    program = _in_money(program)
    scaling = Scaling(program)
    while True:
        proof = Proof(scaling.program, options, clock, sense and sense * scaling.rate)
        if start is not None:
            proof.offer_whole(refitted(proof.program, scaling.forth(start), proof.program.unit == NOBODY))
        if head_start is not None and scaling.rate == 1:
            _search_on(proof, *head_start)
        _take_route(proof, guess and replace(guess, price=guess.price / scaling.rate))
        if proof.best is None or (finer := scaling.rate_after(proof.best.x)) is None:
            break
        start, scaling = scaling.back(proof.best).x, Scaling(program, finer)
    best, rate, bound = proof.best, scaling.rate, min(proof.bound, proof.objective)
    if priced and best is not None and not len(best.duals):
        best = dispatch(Relaxation(proof.program, reduce=True), best.x, Clock()) or best
    if rests_on_samples(program, native=options.solver == "gurobi"):
        bound = inf if proof.infeasible and _is_infeasible_anyway(program, options, clock) else -inf
    return Outcome(
        best and scaling.back(best), rate * bound, rate, proof.disproved and rate * proof.disproved
    )


def _take_route(proof: Proof, guess: Guess | None) -> None:
    if proof.options.whole or proof.options.solver != "highs":
        return DirectSearch(proof).run()
    if not proof.finished and (untied := Untied.of(proof.program)) is not None:
        search_apart(proof, untied, guess, _search)
    if not proof.finished:
        _search(proof, guess)


def _is_infeasible_anyway(program: Program, options: Options, clock: Clock) -> bool:
    """Without the curves that are only sampled."""
    terms = tuple(term for term in program.terms if not (isinstance(term, Curve) and term.is_sampled))
    without = replace(program, cost=0 * program.cost, terms=terms)
    return search(without, options, clock, priced=False).infeasible


def _search_on(proof: Proof, x: ndarray | None, bound: float) -> None:
    if x is not None:
        proof.offer_whole(x)
    proof.raise_bound(bound + proof.program.constant)
    if (
        x is not None
        and not proof.finished
        and proof.program.undecided.sum() <= tuning().binaries_of_a_tiny_mip
    ):
        DirectSearch(proof).run_from(x)


def _search(proof: Proof, guess: Guess | None) -> None:
    program = proof.program
    if has_many_scenarios(program):
        search_by_means(proof, guess, _search)
        if guess is not None and proof.best is not None:
            guess = replace(guess, likely=np.where(program.integer, proof.best.x.round(), np.nan))
    elif (identical := merge_identical(program)) is not None:
        _search_merged(proof, identical, guess)
    if not proof.finished and (steps := window_steps(program)):
        search_by_windows(proof, Windows(program, steps), guess)
    if not proof.finished:
        DirectSearch(proof, guess).run()


def _search_merged(proof: Proof, identical: MergedUnits, guess: Guess | None) -> None:
    """Search with identical units counted, then name those that make up each count."""
    counted = MergedProof(
        proof, identical.merged, 0.98 * proof.options.gap, "identical units as one", share=0.9
    )
    counted.on_far_better = partial(_name_units, proof, identical)  # so that the user has a schedule
    _search(counted, guess and guess.mapped(identical.summed))
    if counted.best is not None and not proof.suffices(proof.bound):
        _name_units(proof, identical, counted.best.x)


def _name_units(proof: Proof, identical: MergedUnits, counts: ndarray) -> None:
    proof.begin("naming the units")
    # Counts are no schedule yet, so they get a moment even when the time is up.
    grace = min(_GRACE, _GRACE_OF_LIMIT * (proof.options.time_limit or inf))
    named = Proof(proof.program, proof.options, proof.clock if proof.clock.left > grace else Clock(grace))
    if (x := identical.split(counts, named.clock)) is None:
        return
    if steps := window_steps(proof.program):
        dispatch_by_windows(named, Windows(proof.program, steps), x)
    else:
        DirectSearch(named).try_commitment(x)
    if named.best is not None:
        proof.offer(named.best)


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
