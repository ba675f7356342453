"""What a figure is known to lie within, and the verdict on a claim that follows from that."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats


class Verdict(StrEnum):
    CONFIRMED = "Confirmed"
    NOT_CONFIRMED = "Not confirmed"
    TOO_CLOSE = "Too close to tell"
    NOT_COMPARABLE = "Not comparable"


@dataclass(frozen=True)
class Range:
    low: float
    high: float

    @classmethod
    def around(cls, value: ArrayLike, error: float = 0.0) -> Self:
        return cls(float(value) - error, float(value) + error)

    @classmethod
    def of_optimum(cls, result: xr.Dataset) -> Self:
        """Between the objective and the proven bound."""
        return cls(*sorted([result.objective.item(), result.bound.item()]))

    @classmethod
    def of_mean(cls, samples: ArrayLike) -> Self:
        """The 95% confidence interval."""
        values = np.ravel(samples)
        return cls.around(values.mean(), float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)))

    @classmethod
    def spanning(cls, *ranges: "Range") -> Self:
        return cls(min(each.low for each in ranges), max(each.high for each in ranges))

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return self.high - self.low

    def widened(self, error: float) -> "Range":
        return Range(self.low - error, self.high + error)

    def __sub__(self, other: "Range | float") -> "Range":
        other = other if isinstance(other, Range) else Range.around(other)
        return Range(self.low - other.high, self.high - other.low)

    def __neg__(self) -> "Range":
        return Range(-self.high, -self.low)

    def __format__(self, spec: str) -> str:
        return " to ".join(dict.fromkeys(format(end, spec) for end in (self.low, self.high)))


def positive(*differences: Range) -> Verdict:
    """On the claim that each difference is above 0."""
    if all(each.low > 0 for each in differences):
        return Verdict.CONFIRMED
    return Verdict.NOT_CONFIRMED if any(each.high < 0 for each in differences) else Verdict.TOO_CLOSE


def equal(measured: Range | ArrayLike, printed: ArrayLike, within: float = 0.005) -> Verdict:
    """On the claim that figures are the printed ones, as far as those have digits."""
    ranges = [measured] if isinstance(measured, Range) else [Range.around(v) for v in np.ravel(measured)]
    misses = [each - value for each, value in zip(ranges, np.ravel(printed), strict=True)]
    return positive(*(side - -within for miss in misses for side in (miss, -miss)))


def together(*verdicts: Verdict) -> Verdict:
    """On the claim that all of these hold."""
    order = (Verdict.NOT_CONFIRMED, Verdict.NOT_COMPARABLE, Verdict.TOO_CLOSE, Verdict.CONFIRMED)
    return min(verdicts, key=order.index)
