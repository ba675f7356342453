"""Dantzig-Wolfe pricing of a few dense rows, such as a budget over a week.

One dense row makes each step of the simplex method touch all columns. So such rows are priced first, by
column generation on the LP without them, and enter once the basis is nearly right.
"""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.program import Linear, Rows
from pbux.solvers.tuning import tuning

_MOST_DENSE = 4  # rows
_MOST_ROUNDS, _NEAR = 25, 1e-5
_GROWTH, _FARKAS_ROUND = 1.6, 8  # of the box on the prices, and the round at which feasibility is tested


def dense_rows(linear: Linear) -> ndarray:
    """Those to price first: of a wide LP that has a few.

    Not if such a row has a column without a lower bound, such as a value at risk: the LP without that row
    could be unbounded.
    """
    matrix = linear.rows.matrix
    is_wide = len(linear.cost) >= tuning().columns_for_dense_rows
    is_dense = (np.diff(matrix.indptr) >= tuning().entries_of_a_dense_row) & is_wide
    return is_dense & (
        is_dense.sum() <= _MOST_DENSE and np.isfinite(linear.lower[matrix[is_dense].indices]).all()
    )


class DenseRowsLast:
    def __init__(self, linear: Linear, is_dense: ndarray, **options: Any) -> None:
        self._linear, self._dense = linear, linear.rows[is_dense]
        self._order = np.argsort(np.argsort(is_dense, kind="stable"))  # where each row is in HiGHS
        self._highs = Highs(replace(linear, rows=linear.rows[~is_dense]), **options)
        self._prices: ndarray | None = None
        self._waiting: list[Rows] = []

    def add_rows(self, rows: Rows) -> None:
        self._waiting.append(rows)

    def solve_lp(self, clock: Clock) -> Run:
        if self._prices is None:
            if (prices := self._priced(clock)) is None:
                return Run("infeasible", bound=inf)
            if not clock.left:
                return Run("stopped")
            self._enter(prices)
        while self._waiting:
            self._highs.add_rows(self._waiting.pop(0))
        run = self._highs.solve_lp(clock)
        return run if run.x is None else replace(run, x=run.x[: len(self._linear.cost)])

    def duals(self) -> ndarray:
        duals, count = self._highs.duals(), len(self._order)
        duals[count - len(self._dense) : count] += self._prices
        return np.r_[duals[self._order], duals[count:]]

    def _set_lagrangian_costs(self, prices: ndarray) -> None:
        cost = self._linear.cost - self._dense.matrix.T @ prices
        self._highs.set_costs(np.arange(len(cost)), cost)

    def _enter(self, prices: ndarray) -> None:
        """Add each dense row as `A x - s = 0`, where the new column `s` has the row's limits.

        `s` costs the row's price, which cancels that price's share of the Lagrangian costs. So this is the
        original LP, and the basis is kept.
        """
        dense, first = self._dense, len(self._order) - len(self._dense)
        self._prices = prices
        self._set_lagrangian_costs(prices)
        self._highs.add_rows(Rows(dense.matrix, 0 * prices, 0 * prices))
        for at, price in enumerate(prices):
            self._highs.add_column(price, np.array([first + at]), np.array([-1.0]))
        self._highs.set_bounds(len(self._linear.cost) + np.arange(len(prices)), dense.lower, dense.upper)

    def _priced(self, clock: Clock) -> ndarray | None:
        """Column generation. Returns the last prices of the dense rows, or None if they are infeasible."""
        cost, dense = self._linear.cost, self._dense
        prices, costs, activities = np.zeros(len(dense)), [], []
        # Prices are held within a box, which grows while a row is missed.
        box = 0.4 * (abs(dense.matrix) @ abs(cost) + 1) / (dense.matrix**2).sum(axis=1)
        for count in range(1, _MOST_ROUNDS + 1):
            self._set_lagrangian_costs(prices)
            if (x := self._highs.solve_lp(clock).x) is None:
                break
            costs.append(cost @ x)
            activities.append(dense.matrix @ x)
            lower_bound = costs[-1] + prices @ (_active_bounds(dense, prices) - activities[-1])
            upper_bound, better, is_missed = _restricted_master(
                np.array(costs), np.array(activities), dense, box
            )
            is_near = upper_bound - lower_bound <= _NEAR * abs(lower_bound) and not is_missed.any()
            if is_near or count == _MOST_ROUNDS:
                break
            if count == _FARKAS_ROUND and is_missed.any() and self._proves_infeasible(better, clock):
                return None
            # Else each round would first undo the last one's perturbation, in thousands of steps.
            self._highs.set(dual_simplex_cost_perturbation_multiplier=0.0)
            prices, box = better, np.where(is_missed, _GROWTH * box, box)
        self._highs.set(dual_simplex_cost_perturbation_multiplier=1.0)
        return prices

    def _proves_infeasible(self, prices: ndarray, clock: Clock) -> bool:
        """A Farkas test on the rows' sum at these prices. The simplex method would be slower."""
        dense = self._dense
        weighted, needed = dense.matrix.T @ prices, prices @ _active_bounds(dense, prices)
        self._highs.set_costs(np.arange(len(weighted)), -weighted)
        x = self._highs.solve_lp(clock).x
        return x is not None and weighted @ x < needed - 1e-6 * (abs(weighted) @ abs(x) + abs(prices).sum())


def _active_bounds(rows: Rows, prices: ndarray) -> ndarray:
    return np.select([prices > 0, prices < 0], [rows.lower, rows.upper], 0)


def _restricted_master(
    costs: ndarray, activities: ndarray, dense: Rows, box: ndarray
) -> tuple[float, ndarray, ndarray]:
    """The restricted master over the solutions so far: its objective, duals and violated rows."""
    count, slack = len(costs), np.eye(len(box))
    matrix = np.block(
        [[(activities - activities[-1]).T, slack, -slack], [np.ones(count), np.zeros(2 * len(box))]]
    )
    rows = Rows(
        sparse.csr_array(matrix),
        np.r_[dense.lower - activities[-1], 1],
        np.r_[dense.upper - activities[-1], 1],
    )
    cost = np.r_[costs - costs[-1], box, box]
    master = Highs(
        Linear(cost, costs[-1], 0 * cost, np.full(len(cost), inf), np.zeros(len(cost), bool), rows)
    )
    run = master.solve_lp(Clock())
    assert run.x is not None
    prices = master.duals()[:-1]
    prices[np.isinf(_active_bounds(dense, prices))] = 0  # rounding, on the side without a limit
    return run.objective, prices, run.x[count:].reshape(2, -1).sum(axis=0) > 1e-6
