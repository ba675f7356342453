"""A warm start: what is known of a program before its search. A bad guess costs only time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from pbux.solvers.program import Rows


@dataclass(frozen=True)
class WarmStart:
    """The arrays are by column, with NaN where they say nothing."""

    likely: ndarray | None  # the value that an integer very likely has
    price: float  # the usual size of the dual of a coupling constraint
    ample: ndarray | None = None  # a commitment with capacity to spare, which probably has a dispatch
    near: ndarray | None = None  # a solution that is up against the lines which will bind
    cuts: Rows | None = None  # no guess: every whole solution keeps to them

    def mapped(self, to_other_columns: Callable[[ndarray], ndarray]) -> "WarmStart":
        """For an aggregated program, of which the cuts say nothing."""
        likely, ample, near = (
            None if each is None else to_other_columns(each) for each in (self.likely, self.ample, self.near)
        )
        return WarmStart(likely, self.price, ample, near)

    def of_part(self, columns: ndarray) -> "WarmStart":
        own = self.mapped(lambda values: values[columns])
        if self.cuts is None:
            return own
        matrix = self.cuts.matrix[:, columns]
        is_inside = np.diff(matrix.indptr) == np.diff(self.cuts.matrix.indptr)
        return replace(own, cuts=replace(self.cuts, matrix=matrix)[is_inside])
