"""A head start for small programs that have nothing to do with each other, such as the days of a batch.

For one of them, the calls take longer than the arithmetic. So several stand side by side in one program, for
one relaxation, one rounding and one dispatch. The optimum of that LP is each one's own optimum, and so its
bound.
"""

from math import inf

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import dispatch
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.branching.covers import cover_rows, knapsack_rows
from pbux.solvers.branching.neighbourhood import rounded_up
from pbux.solvers.branching.root import RootLP
from pbux.solvers.decomposition.untied import Untied
from pbux.solvers.options import Options
from pbux.solvers.program import Program
from pbux.solvers.proof import Proof
from pbux.solvers.scaling import rate_for
from pbux.solvers.terms import Curve, Exclusive
from pbux.solvers.tuning import tuning

# A schedule, if there is one yet, and a bound without the objective's constant.
HeadStart = tuple[ndarray | None, float]


def how_many(one: Program) -> int:
    """Programs like this one that it pays to put side by side."""
    plain = all(
        isinstance(term, Exclusive) or (isinstance(term, Curve) and term.has_tangents) for term in one.terms
    )
    suits = (
        one.width <= tuning().columns_of_a_small_scenario
        and plain
        and rate_for(one) == 1
        and Untied.of(one) is None
    )
    return tuning().columns_side_by_side // one.width if suits else 1


def head_starts(program: Program, gap: float, clock: Clock) -> dict[int, HeadStart]:
    """By scenario."""
    relaxation = Relaxation(program, reduce=True)
    proof = Proof(program, Options(gap=gap / 2), clock)  # what holds on average has to hold for most
    rounds = list(RootLP(proof, relaxation, knapsack_rows(program, cover_rows(program))).rounds())
    if not rounds or proof.bound == inf:
        return {}
    rounded = rounded_up(program, rounds[0].x, clock)
    found = None if rounded is None else dispatch(relaxation, program.with_whole_switches(rounded), clock)
    bounds = np.bincount(program.scenario, program.cost * rounds[-1].x)
    return {
        int(at): (None if found is None else found.x[program.scenario == at], float(bounds[at]))
        for at in np.unique(program.scenario)
    }
