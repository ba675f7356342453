"""A diving heuristic: the integers of a sub-MIP are rounded one by one, with an LP after each.

HiGHS separates cuts before it looks for schedules. With many continuous columns that takes most of its time,
and a sub-MIP, which gives no bound, has no use for them. Here each LP starts from the last one's basis.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pbux.parallel.clock import Clock
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.backends.presolve import Presolve
from pbux.solvers.program import Linear


def dive(part: Linear, will_do: Callable[[float, float], bool], clock: Clock) -> Run | None:
    """Each goes to its cheaper side. Those of large units go first, so that small ones can make up for them.

    It gives up as soon as `will_do(objective, that of the first LP)` is false, since rounding only adds cost.
    """
    presolve = Presolve(part)
    linear = presolve.linear
    highs = Highs(replace(linear, integer=np.zeros_like(linear.integer)))
    lower, upper = linear.lower.copy(), linear.upper.copy()
    size = linear.rows.largest_by_column()  # of a unit's `on`, that is its capacity

    def solved_with(column: int, low: float, high: float) -> Run:
        highs.set_bounds(np.array([column]), np.array([low]), np.array([high]))
        return highs.solve_lp(clock)

    run = highs.solve_lp(clock)
    reachable = run.objective
    while run.x is not None and will_do(run.objective, reachable):
        if not (fractional := linear.fractional(run.x)).any():
            return Run("stopped", presolve.restored(run.x), run.objective)
        column = int(np.where(fractional, size + abs(run.x - run.x.round()), -1).argmax())
        sides = (lower[column], np.floor(run.x[column])), (np.ceil(run.x[column]), upper[column])
        down, up = (solved_with(column, *side) for side in sides)
        lower[column], upper[column] = sides[up.objective <= down.objective]
        run = up if up.objective <= down.objective else solved_with(column, *sides[0])
    return None
