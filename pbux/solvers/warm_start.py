"""A warm start: what is likely true of the commitment. It steers the search, so a bad one costs only time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from numpy import ndarray


@dataclass(frozen=True)
class WarmStart:
    """Both arrays are by column, with NaN where they say nothing."""

    likely: ndarray | None  # the value that an integer very likely has
    price: float  # the usual size of the dual of a coupling constraint
    ample: ndarray | None = None  # a commitment with capacity to spare, which probably has a dispatch

    def mapped(self, to_other_columns: Callable[[ndarray], ndarray]) -> "WarmStart":
        likely, ample = (
            None if each is None else to_other_columns(each) for each in (self.likely, self.ample)
        )
        return replace(self, likely=likely, ample=ample)
