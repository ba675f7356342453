"""Block-diagonal root LP: small independent programs, such as the days of a batch, relaxed as one.

For one such program, the calls take longer than the arithmetic. So several share one LP, one rounding and one
dispatch. Each block's optimum is a bound for its program, and its dispatch is an incumbent.
"""

from math import inf

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import dispatch
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.branching.cuts import Rounding
from pbux.solvers.branching.rens import rounded_up
from pbux.solvers.branching.root import RootLP
from pbux.solvers.decomposition.separable import Separable
from pbux.solvers.options import Options
from pbux.solvers.program import Program
from pbux.solvers.scaling import rate_for
from pbux.solvers.state import SearchState
from pbux.solvers.tuning import tuning

# A schedule, if there is one yet, and a bound without the objective's constant.
RootResult = tuple[ndarray | None, float]


def how_many(one: Program) -> int:
    """Programs like this one that it pays to put side by side."""
    suits = (
        one.width <= tuning().columns_of_a_small_scenario
        and one.needs_only_tangents
        and rate_for(one) == 1
        and Separable.of(one) is None
    )
    return tuning().columns_side_by_side // one.width if suits else 1


def root_results(program: Program, gap: float, clock: Clock) -> dict[int, RootResult]:
    """By scenario."""
    relaxation = Relaxation(program, reduce=True)
    state = SearchState(program, Options(gap=gap / 2), clock)  # what holds on average has to hold for most
    rounds = list(RootLP(state, relaxation, Rounding(program)).rounds())
    if not rounds or state.bound == inf:
        return {}
    rounded = rounded_up(program, rounds[0].x, clock)
    found = None if rounded is None else dispatch(relaxation, program.with_whole_switches(rounded), clock)
    bounds = np.bincount(program.scenario, program.cost * rounds[-1].x)
    return {
        int(at): (None if found is None else found.x[program.scenario == at], float(bounds[at]))
        for at in np.unique(program.scenario)
    }
