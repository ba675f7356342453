"""What is known of a commitment beforehand. It says where to look first, so a bad guess costs only time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from numpy import ndarray


@dataclass(frozen=True)
class Guess:
    """Both arrays are by column, with NaN where they say nothing."""

    likely: ndarray | None  # the value that an integer very likely has
    price: float  # the usual size of the dual of a row that ties the units
    ample: ndarray | None = None  # a commitment with capacity to spare, which probably has a dispatch

    def mapped(self, to_other_columns: Callable[[ndarray], ndarray]) -> "Guess":
        likely, ample = (
            None if each is None else to_other_columns(each) for each in (self.likely, self.ample)
        )
        return replace(self, likely=likely, ample=ample)
