"""Branch and bound, with each node's LP started from the basis of its parent.

HiGHS separates cuts before it branches, and again at each node. With many continuous columns that takes most
of its time. But a unit that is on in part is so for some hours in a row, and one branch in their middle
settles them all. So after the root's cuts a few dozen plain LPs often do, and HiGHS gets what is left open.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.backends.highs import Run
from pbux.solvers.backends.presolve import Presolve, Vertex
from pbux.solvers.program import NOBODY, Linear, Program

_DEVEX = 1  # steepest-edge weights take longer to set up than a node to solve
_PRIOR = 0.1  # the weight of all units' pseudocosts in those of one, in steps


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
    estimate: float = -inf  # of its LP's objective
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


class Tree:
    def __init__(self, mip: Linear, program: Program, gap: float, start: Vertex | None = None) -> None:
        """`mip` has the program's columns first. Each unit's integers come in the order of their steps."""
        self._presolve, self._gap, further = Presolve(mip), gap, (0, len(mip.cost) - program.width)
        linear = self._presolve.linear
        unit = np.pad(program.unit, further, constant_values=NOBODY)[self._presolve.columns]
        self._integers = np.flatnonzero(linear.integer)[np.argsort(unit[linear.integer], kind="stable")]
        self._unit = unit[self._integers]
        idle = np.pad(program.penalties, further)
        self._highs: Any = self._presolve.lp(idle, start, simplex_dual_edge_weight_strategy=_DEVEX)
        size = linear.rows.largest_by_column()[self._integers]  # of a unit's `on`, that is its capacity
        self._pseudocosts = Pseudocosts(self._unit, size.clip(min=1))
        self._node = Node(linear.lower[self._integers], linear.upper[self._integers])

    def solve(self, clock: Clock, known: float, nodes: int, enough: Callable[[float, float], bool]) -> Run:
        """Depth first, then on from the best estimate, for an objective below the `known` one.

        It stops after so many `nodes` without a better one, or if that and the bound are `enough`.
        """
        best, waiting, left = Run("stopped"), list[Node](), nodes
        child: Node | None = self._node
        closed = inf  # the least bound of any leaf
        while (child or waiting) and left:
            node = child or waiting.pop(int(np.argmin([each.estimate for each in waiting])))
            cutoff, run = self._cutoff(known), Run("done", bound=node.bound)
            if node.bound < cutoff:
                run, left = self._solve_lp(node, known, clock, is_child=node is child), left - 1
            if run.status in ("stopped", "unbounded"):
                return best
            child, children = None, self._children(node, run)
            if run.x is not None and not children and run.objective < known:
                earlier = [] if best.x is None else [*best.earlier[-3:], best.x]
                best = Run("stopped", self._presolve.restored(run.x), run.objective, earlier=earlier)
                known, left = run.objective, nodes
            if children and run.bound < cutoff:
                child = children[0]
                waiting.append(children[1])
            else:
                closed = min(closed, run.bound)
            best.bound = min([closed, *(each.bound for each in (*waiting, child) if each)])
            if enough(best.objective, best.bound):
                break
        return best if child or waiting else replace(best, status="done" if closed < inf else "infeasible")

    def _cutoff(self, objective: float) -> float:
        """A bound that proves it, with some room for rounding."""
        return objective - max(0.999 * self._gap * abs(objective), 1e-7) if objective < inf else inf

    def _solve_lp(self, node: Node, cutoff: float, clock: Clock, is_child: bool) -> Run:
        changed = (node.lower != self._node.lower) | (node.upper != self._node.upper)
        self._highs.set_bounds(self._integers[changed], node.lower[changed], node.upper[changed])
        if not is_child:
            self._highs.go_back_to(node.basis)
        self._node, run = node, self._highs.solve_lp(clock, cutoff)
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
        column, basis = int(middles[chosen]), self._highs.basis()
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[column], upper[column] = np.ceil(x[column]), np.floor(x[column])
        sides = (node.lower, upper), (lower, node.upper)
        return [
            Node(
                *sides[up],
                run.bound,
                run.bound + costs[up, chosen],
                Branch(column, bool(up), distances[up, chosen]),
                basis,
            )
            for up in np.argsort(costs[:, chosen])
        ]
