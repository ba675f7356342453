"""Branch and bound, with each node's LP started from the basis of its parent.

HiGHS separates cuts before it branches, and again at each node. With many continuous columns that takes most
of its time. But a unit that is on in part is so for some hours in a row, and one branch in their middle
settles them all. So after the root's cuts a few dozen plain LPs often do, and HiGHS gets what is left open.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.backends.highs import DEVEX, Run
from pbux.solvers.backends.presolve import Presolve, Vertex
from pbux.solvers.program import NOBODY, Linear, Program

_FIRST_REACH, _DOUBLING = 1.5e-3, 30  # a share of the objective; nodes
_PROGRESS = 0.2
_PATIENCE = 10  # times the root's LP. HiGHS can stall for minutes on a node that is infeasible
_PRIOR = 0.1  # the weight of all units' pseudocosts in those of one, in steps

Enough = Callable[[float, float], bool]  # it sees the best objective that was found, and the bound


@dataclass(frozen=True)
class Branch:
    """On the middle one of some steps in a row in which a unit has one fractional value."""

    column: int  # among the integers
    is_up: bool
    distance: float  # to the next whole value, summed over those steps


@dataclass(frozen=True)
class Node:
    lower: ndarray  # of the integers
    upper: ndarray
    bound: float = -inf
    estimate: float = 0.0  # of its LP's objective
    depth: int = 0
    branch: Branch | None = None
    basis: object = None  # its parent's


class Pseudocosts:
    """What rounding a unit's step down or up has cost. Until that is known, it goes with the unit's size."""

    def __init__(self, unit: ndarray, size: ndarray) -> None:
        self._unit, self._size = np.unique(unit, return_inverse=True)[1], size
        self._gain, self._distance = np.zeros((2, 2, len(unit) + 1))  # by side and unit, with all units last

    def record(self, branch: Branch, gain: float) -> None:
        for owner in (self._unit[branch.column], -1):
            self._gain[int(branch.is_up), owner] += max(gain, 0)
            self._distance[int(branch.is_up), owner] += branch.distance * self._size[branch.column]

    def of(self, columns: ndarray) -> ndarray:
        """Down, then up."""
        usual = (self._gain[:, -1].sum() + 1e-9) / (self._distance[:, -1].sum() + 1e-9)
        gain, distance = (each[:, self._unit[columns]] for each in (self._gain, self._distance))
        size = self._size[columns]
        return size * (gain + _PRIOR * size * usual) / (distance + _PRIOR * size)


def _next(estimates: ndarray, known: float, count: int) -> int:
    """Depth first, among the nodes that are near the best estimate. What counts as near grows with time.

    Of the last three it takes the best, so it turns to the sibling of a node that has cost too much.
    """
    least = estimates.min()
    reach = min(_FIRST_REACH * abs(least) * 2 ** min(count / _DOUBLING, 50), max(known - least, 0) / 2)
    last = np.flatnonzero(estimates <= least + reach)[:-4:-1]
    return int(last[estimates[last].argmin()])


class Tree:
    def __init__(self, mip: Linear, program: Program, gap: float, start: Vertex | None = None) -> None:
        """`mip` has the program's columns first. Each unit's integers come in the order of their steps."""
        self._presolve, self._gap, further = Presolve(mip), gap, (0, len(mip.cost) - program.width)
        linear = self._presolve.linear
        unit = np.pad(program.unit, further, constant_values=NOBODY)[self._presolve.columns]
        self._integers = np.flatnonzero(linear.integer)[np.argsort(unit[linear.integer], kind="stable")]
        self._unit = unit[self._integers]
        idle = np.pad(program.penalties, further)
        self._highs: Any = self._presolve.lp(idle, start, **DEVEX)
        size = linear.rows.largest_by_column()[self._integers]  # of a unit's `on`, that is its capacity
        self._pseudocosts = Pseudocosts(self._unit, size.clip(min=1))
        self._basis: object = None
        self._patience: float | None = None  # seconds for a node
        self._node = Node(linear.lower[self._integers], linear.upper[self._integers])
        self._waiting, self._closed = [self._node], inf  # the least bound of any leaf
        self._best, self._known = Run("stopped"), inf  # the latter counts a schedule from elsewhere too

    def search(self, clock: Clock, known: float, nodes: int, enough: Enough) -> Run:
        """For an objective below the `known` one. It gives up after so many `nodes` without a better one."""
        self._known, count, depth = known, 0, 0
        while count < nodes + depth:  # one plunge does not count
            estimates, before = np.array([each.estimate for each in self._waiting]), self._known
            node = self._waiting.pop(_next(estimates, self._known, count))
            if not self._goes_on_after(node, enough, clock):
                break
            count, depth = count + 1 if self._known == before else 0, max(depth, node.depth)
        return self._best

    def prove(self, clock: Clock, known: float, nodes: int, enough: Enough) -> Run:
        """Best bound first. It gives up once so many `nodes` close too little of what is still open."""
        self._known, bounds = known, [-inf] * nodes
        while True:
            node = self._waiting.pop(int(np.argmin([each.bound for each in self._waiting])))
            if not self._goes_on_after(node, enough, clock):
                return self._best
            bounds.append(bound := self._best.bound)
            if bound - bounds[-nodes - 1] < _PROGRESS * (self._cutoff() - bound):
                return self._best

    def _goes_on_after(self, node: Node, enough: Enough, clock: Clock) -> bool:
        """Solve a node and branch on it."""
        best, cutoff, run = self._best, self._cutoff(), Run("done", bound=node.bound)
        if node.bound < cutoff:
            run = self._solve_lp(node, clock)
        children = self._children(node, run)
        if run.x is not None and not children and run.objective < self._known:
            best.earlier = [] if best.x is None else [*best.earlier[-3:], best.x]
            best.x = self._presolve.restored(run.x)
            best.objective = self._known = run.objective
        if children and run.bound < cutoff:
            self._waiting += reversed(children)
        else:  # an LP that was stopped leaves its parent's bound
            self._closed = min(self._closed, max(run.bound, node.bound))
        best.bound = min([self._closed, *(each.bound for each in self._waiting)])
        if not self._waiting:
            best.status = "done" if best.bound < inf else "infeasible"
        return bool(self._waiting and clock.left) and not enough(best.objective, best.bound)

    def _cutoff(self) -> float:
        """A bound that proves the best objective, with some room for rounding."""
        return self._known - max(0.999 * self._gap * abs(self._known), 1e-7) if self._known < inf else inf

    def _solve_lp(self, node: Node, clock: Clock) -> Run:
        changed = (node.lower != self._node.lower) | (node.upper != self._node.upper)
        self._highs.set_bounds(self._integers[changed], node.lower[changed], node.upper[changed])
        if node.basis is not self._basis:
            self._highs.go_back_to(node.basis)
        own = Clock(self._patience, clock)
        self._node, self._basis, run = node, None, self._highs.solve_lp(own, self._known)
        self._patience = self._patience or _PATIENCE * max(own.elapsed, 0.2)
        if node.branch is not None and run.objective < inf:
            self._pseudocosts.record(node.branch, run.objective - node.bound)
        return run

    def _children(self, node: Node, run: Run) -> list[Node]:
        """The more promising first. There are none of a whole solution."""
        x = np.zeros(0) if run.x is None else run.x[self._integers].clip(node.lower, node.upper)
        fractional = np.flatnonzero(abs(x - x.round()) > 1e-6)
        if not len(fractional):
            return []
        unit = self._unit[fractional]
        goes_on = (np.diff(fractional) == 1) & (np.diff(unit) == 0) & (abs(np.diff(x[fractional])) <= 1e-6)
        firsts = np.flatnonzero(np.r_[True, ~goes_on])
        steps = np.diff(np.r_[firsts, len(fractional)])
        middles = fractional[firsts + steps // 2]
        distances = steps * np.array([x[middles] % 1, -x[middles] % 1])
        costs = distances * self._pseudocosts.of(middles)
        chosen = int(costs.prod(axis=0).argmax())
        column, self._basis = int(middles[chosen]), self._highs.basis()
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[column], upper[column] = np.ceil(x[column]), np.floor(x[column])
        sides = (node.lower, upper), (lower, node.upper)

        def child(up: int, beyond: float) -> Node:
            branch = Branch(column, bool(up), distances[up, chosen])
            return Node(*sides[up], run.bound, run.bound + beyond, node.depth + 1, branch, self._basis)

        cheaper = int(costs[:, chosen].argmin())
        return [child(cheaper, 0), child(1 - cheaper, costs[1 - cheaper, chosen])]
