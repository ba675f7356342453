"""Lexicographic optimisation: a second LP chooses among a commitment's equally good dispatches."""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch, dispatch
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.program import Program, Rows, stack

# Shares of the objective that may be given up. The last is for cones, whose cuts only approach them.
_LEEWAYS = (0.0, 1e-10, 1e-8)


def preferred(program: Program, best: Dispatch, preference: ndarray) -> Dispatch | None:
    """A dispatch as good as `best`, with the least `preference @ x`. The duals of `best` hold for it too."""
    cost = (program.cost * best.x).sum()
    scale = max(abs(program.cost).max(), 1e-9)
    for leeway in _LEEWAYS:
        most = np.array([cost + leeway * abs(cost)]) / scale
        as_good = Rows(sparse.csr_array(program.cost[None] / scale), np.array([-np.inf]), most)
        second = replace(program, cost=preference, rows=stack([program.rows, as_good], program.width))
        if (found := dispatch(Relaxation(second), best.x, Clock())) is not None:
            return replace(best, x=found.x, objective=best.objective + (program.cost * found.x).sum() - cost)
    return None
