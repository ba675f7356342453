"""The one place where pbux works out a bound of its own.

Give each row a multiplier and move it into the objective. No solution costs less than the least of what is
left, whatever the multipliers are. So a fault in finding them weakens the bound, and cannot falsify it.
"""

from collections.abc import Iterable

import numpy as np
from numpy import ndarray

from pbux.solvers.program import Linear

# The solver's dual tolerance, and the rounding of a sum. A net cost below both together is 0.
_DUAL_TOLERANCE, _ROUNDING = 1e-7, 1e-11


class Lagrangian:
    """A minimisation with its rows priced. A row with the multiplier 0 is dropped, or left to a part."""

    def __init__(self, linear: Linear, multipliers: ndarray) -> None:
        rows = linear.rows
        side = np.where(multipliers > 0, rows.lower, rows.upper)
        priced = np.isfinite(side) & np.isfinite(multipliers)
        multipliers = np.where(priced, multipliers, 0)
        self.constant = linear.constant + float(multipliers[priced] @ side[priced])
        self.net_cost = linear.cost - rows.matrix.T @ multipliers

        best = np.where(self.net_cost > 0, linear.lower, linear.upper)
        noise = _DUAL_TOLERANCE + _ROUNDING * (abs(rows.matrix).T @ abs(multipliers))
        best[np.isinf(best) & (abs(self.net_cost) <= noise)] = 0
        self.least = self.net_cost * best  # of each column, between its own bounds

    def bound(self, parts: Iterable[tuple[ndarray, float]] = ()) -> float:
        """Each part is some columns, and a proven least of their net cost under rows that touch no others."""
        alone, proven = np.ones(len(self.least), bool), 0.0
        for columns, least in parts:
            assert alone[columns].all(), "parts share no column"
            alone[columns], proven = False, proven + least
        return self.constant + proven + float(self.least[alone].sum())
