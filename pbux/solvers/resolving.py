"""A small program, such as one plant's, solved again and again at other costs.

Its LP is nearly integral and starts from the last basis, so a short depth-first search is far quicker than
a call to the MIP solver.
"""

from dataclasses import replace
from itertools import count

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.relaxation import EXACT, Relaxation
from pbux.solvers.backends.highs import Highs
from pbux.solvers.options import Options
from pbux.solvers.program import Program
from pbux.solvers.scaling import Scaling
from pbux.solvers.search import search
from pbux.solvers.terms import Exclusive

_TANGENTS = 6  # parts into which they cut a quadratic cost
_MOST_NODES = 60


class Resolver:
    """Its solutions are feasible and have exact costs. They are optimal up to the tangents on any curves."""

    def __init__(self, program: Program, known: ndarray) -> None:
        """`known` is a solution."""
        self._scaling = Scaling(program)
        self._program, self._known = self._scaling.program, [self._scaling.forth(known)]
        relaxation = Relaxation(self._program)
        relaxation.spread((np.arange(1, _TANGENTS) / _TANGENTS).tolist(), EXACT)
        self._linear = relaxation.linear()
        self._lp, self._pairs = Highs(self._linear.without_integers()), self._program.each(Exclusive)

    def best(self, cost: ndarray) -> ndarray:
        cost = self._scaling.costs(cost)
        self._lp.set_costs(np.arange(len(cost)), cost)
        incumbent, self._nodes = min(self._known, key=cost.__matmul__), count()
        self._least = float(cost @ incumbent)
        found = self._searched(self._linear.lower.copy(), self._linear.upper.copy())
        if next(self._nodes) > _MOST_NODES:
            whole = search(
                replace(self._program, cost=cost), Options(whole=True), Clock(), priced=False
            ).incumbent
            found = found if whole is None else whole.x
        if found is not None:
            self._known = [
                self._known[0],
                *self._known[1:][-8:],
                incumbent := self._program.exact(found[: len(cost)]),
            ]
        return self._scaling.x_back(incumbent)

    def _searched(self, lower: ndarray, upper: ndarray) -> ndarray | None:
        """The best solution within these bounds, if it beats the incumbent."""
        if next(self._nodes) > _MOST_NODES:
            return None
        run = self._lp.solve_lp(Clock())
        if run.x is None or run.objective >= self._least - 1e-9 * (1 + abs(self._least)):
            return None
        doubt = abs(run.x - run.x.round()) * self._linear.fractional(run.x)
        for pair in self._pairs:
            doubt[pair.value[pair.broken(run.x)]] = 1e-3
        if not doubt.any():
            self._least = run.objective
            return run.x
        at, best = np.array([doubt.argmax()]), None
        below, ends = np.minimum(np.floor(run.x[at]), upper[at] - 1), (lower[at], upper[at])
        branches = [(lower[at], below), (below + 1, upper[at])]
        for branch in branches[:: 1 if run.x[at] - below < 0.5 else -1]:
            lower[at], upper[at] = branch
            self._lp.set_bounds(at, *branch)
            found = self._searched(lower, upper)
            best = best if found is None else found
        lower[at], upper[at] = ends
        self._lp.set_bounds(at, *ends)
        return best
