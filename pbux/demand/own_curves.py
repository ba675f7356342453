"""What samples show of a user's acceptance curve.

Acceptance never rises with the price, so between two prices that differ by a millionth, revenue cannot
stray by more than that. This is within the solvers' tolerances, and a bound may rest on such samples.
"""

from typing import Literal

import numpy as np
from numpy import ndarray

from pbux.demand.curves import AcceptanceCurve
from pbux.errors import InputError

_SPACING, _MOST_SAMPLES = 1e-6, 10_000_000
_ROUNDING = 1e-14


class Samples:
    def __init__(self, curve: AcceptanceCurve, low: ndarray, high: ndarray) -> None:
        """Across the bands from `low` to `high`, which are above 0."""
        count = min(np.log(high.max() / low.min()) / _SPACING, _MOST_SAMPLES)
        self._price = np.geomspace(low.min(), high.max(), int(count) + 3)
        self._chance = chance = curve.acceptance(self._price)
        if chance.shape != self._price.shape:
            raise InputError("the curve's acceptance must give a probability for each price in an array")
        self._first = np.searchsorted(self._price, low)
        self._last = np.searchsorted(self._price, high, "right") - 1
        if self._in_a_band(~((chance >= 0) & (chance <= 1)), reach=0):
            raise InputError("the curve's acceptance must give a probability from 0 to 1 for each price")
        if self._in_a_band(np.diff(chance) > 1e-12, reach=1):
            raise InputError("the curve's acceptance rises with the price within the band")

    def _in_a_band(self, marked: ndarray, reach: int) -> bool:
        """Each mark is of a sample and the `reach` after it."""
        at = np.flatnonzero(marked)
        return bool(
            (np.searchsorted(at, self._first) < np.searchsorted(at, self._last - reach, "right")).any()
        )

    def jumps(self) -> bool:
        fall = np.pad(-np.diff(self._chance), 1)
        return self._in_a_band(fall[1:-1] > 4 * np.maximum(fall[:-2], fall[2:]) + 1e-9, reach=1)

    def is_concave(self, formulation: Literal["concave", "log"]) -> bool:
        """Revenue in the acceptance, or the logarithm of acceptance in the price."""
        price, chance = self._price, self._chance
        with np.errstate(divide="ignore", invalid="ignore"):
            x, y = (-chance, price * chance) if formulation == "concave" else (price, np.log(chance))
            run, rise = np.diff(x), np.diff(y)
            turn = rise[1:] * run[:-1] - rise[:-1] * run[1:]  # above 0 where the slope grows
            noise = _ROUNDING * ((1 + abs(y[2:])) * (run[1:] + run[:-1]) + abs(x[2:] * rise[1:]))
            return not (self._in_a_band(turn > noise, reach=2) or self.jumps())
