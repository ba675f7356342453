"""A good solution of a MIP without branching: round one integer at a time, and let the LP follow."""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.options import Clock


def dive(mip: Highs, negligible: float, to_beat: float, clock: Clock) -> Run:
    """Each integer is rounded up, unless that costs more than `negligible` and down costs less."""
    small = mip.presolved(clock)
    if small is None:
        return Run("stopped")
    lp = Highs(replace(small, integer=np.zeros_like(small.integer)))
    run = lp.solve_lp(clock)
    while run.x is not None and run.objective < to_beat:
        share = np.where(small.fractional(run.x), run.x % 1, 0)
        if not share.any():
            return Run("stopped", mip.restored(run.x), run.objective)
        column = np.argmax(share, keepdims=True)
        up, down = np.ceil(run.x[column]), np.floor(run.x[column])
        chosen = _with(lp, column, up, clock)
        if chosen.objective > run.objective + negligible:
            other = _with(lp, column, down, clock)
            chosen = other if other.objective < chosen.objective else _with(lp, column, up, clock)
        run = chosen
    return Run("stopped")


def _with(lp: Highs, column: ndarray, value: ndarray, clock: Clock) -> Run:
    lp.set_bounds(column, value, value)
    return lp.solve_lp(clock)
