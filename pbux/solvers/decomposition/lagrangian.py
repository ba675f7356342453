"""Lagrangian relaxation: the one place where pbux works out a bound of its own.

It relaxes valid inequalities. A sum of rows times their multipliers is one, and so is a solver's bound for a
subproblem. Their coefficients are subtracted from the objective, and what is left is minimised over each
column's bounds. Any multipliers give a valid bound, so a poor choice weakens it and cannot falsify it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from pbux.solvers.program import Linear, Rows

# The solver's dual tolerance, and the rounding of a sum. A net cost below both together is 0.
_DUAL_TOLERANCE, _ROUNDING = 1e-7, 1e-11


@dataclass(frozen=True)
class ValidInequality:
    """`costs @ x[columns] >= least` for every solution `x`."""

    columns: ndarray
    costs: ndarray
    least: float
    sizes: ndarray | float = 0.0  # of the figures that were summed into each cost

    @classmethod
    def of_rows(cls, rows: Rows, multipliers: ndarray) -> "ValidInequality":
        """A multiplier with the wrong sign for its row, or one that is no number, counts as 0."""
        side = np.where(multipliers > 0, rows.lower, rows.upper)
        priced = np.flatnonzero(np.isfinite(side) & np.isfinite(multipliers) & (multipliers != 0))
        matrix, multipliers = rows.matrix[priced], multipliers[priced]
        sizes = abs(matrix).T @ abs(multipliers)
        columns = np.flatnonzero(sizes)
        return cls(
            columns, (matrix.T @ multipliers)[columns], float(multipliers @ side[priced]), sizes[columns]
        )

    def in_whole(self, columns: ndarray) -> "ValidInequality":
        """The inequality of a part, whose columns are these in the whole program."""
        return replace(self, columns=columns[self.columns])

    def slack(self, x: ndarray) -> float:
        return float(self.costs @ x[self.columns]) - self.least


class Lagrangian:
    def __init__(self, linear: Linear, inequalities: Iterable[ValidInequality]) -> None:
        self.net_cost, sizes, proven = linear.cost.copy(), np.zeros(len(linear.cost)), linear.constant
        for inequality in inequalities:
            np.subtract.at(self.net_cost, inequality.columns, inequality.costs)
            sizes[inequality.columns] += inequality.sizes
            proven += inequality.least
        best = np.where(self.net_cost > 0, linear.lower, linear.upper)
        best[np.isinf(best) & (abs(self.net_cost) <= _DUAL_TOLERANCE + _ROUNDING * sizes)] = 0
        self.least = self.net_cost * best  # of each column, between its own bounds
        self.bound = proven + float(self.least.sum())
