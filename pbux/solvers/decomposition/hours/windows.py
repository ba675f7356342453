"""The windows of a temporal decomposition, and the rows that link them.

Most rows across a cut slide along the hours, as ramps and minimum times do. A window that overlaps its
neighbours by a margin sees enough of those. Others, such as a budget, hold over a fixed stretch of hours.
These are the linking rows.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy import ndarray

from pbux.solvers.decomposition.parts import Axis, Part
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.terms import Curve, Product
from pbux.solvers.tuning import tuning

_MEMORY_PER_MARGIN = 4
_STRIDE = 4  # every so many windows are far enough apart to be solved side by side
# A column without an hour that is in no more rows, such as a store's first level, lives in one window.
_FEW_ROWS = 4


def window_steps(program: Program) -> int | None:
    """The length of a window, if the horizon has enough of them, and no term reaches across hours."""
    steps, day, lazy = (
        program.hour.max() + 1,
        max(round(tuning().window_hours / program.step), 1),
        program.lazy,
    )
    if (
        program.undecided.sum() < tuning().binaries_for_windows
        or program.each(Product)
        or (lazy is not None and not lazy.splits_by_hour)
    ):
        return None
    length = day * (
        2 if program.undecided.sum() <= tuning().small_fleet * tuning().window_hours * steps / day else 1
    )
    if steps < tuning().fewest_windows * length or not all(
        curve.has_tangents for curve in program.each(Curve)
    ):
        return None
    hours = (program.hour[term.used_columns()] for term in program.terms)
    return int(length) if all(((each == each[:, :1]) & (each != NOBODY)).all() for each in hours) else None


class Windows:
    def __init__(self, program: Program, length: int) -> None:
        self.program, self.steps = program, int(program.hour.max()) + 1
        self.axis = Axis(program, program.hour)
        self.axis.first, self.axis.last = self.axis.first.clip(0), self.axis.last.clip(0)
        margin = min(round(tuning().overlap_hours / program.step), length // 2)
        sliding, fixed = self._long_rows(margin)
        # A stop that is felt for days, through min_down or a colder start, looks free to a short view.
        memory = (self.axis.last - self.axis.first)[sliding[program.row_unit[sliding] != NOBODY]]
        self._memory = int(memory.max(initial=0)) + 1
        margin = min(max(margin, self._memory // _MEMORY_PER_MARGIN), length // 2)
        # A column without an hour that is in many rows, such as a peak, is for no one window to settle.
        self.timeless = np.flatnonzero(program.hour == NOBODY)
        uses = program.rows.matrix[:, self.timeless].tocoo()
        busy = np.bincount(uses.col, minlength=len(self.timeless)) > _FEW_ROWS
        busy &= (program.lower < program.upper)[self.timeless]
        self.everywhere, on_busy = self.timeless[busy], uses.row[busy[uses.col]]
        self._of_fixed_stretch = np.union1d(fixed, on_busy)
        self.axis.first[on_busy], self.axis.last[on_busy] = 0, self.steps - 1
        self._cut(length, margin)

    @property
    def has_long_memory(self) -> bool:
        """A stop is felt for longer than a window. Its LP cannot price that, and longer ones take a while."""
        return self._memory >= self.length

    def _long_rows(self, margin: int) -> tuple[ndarray, ndarray]:
        """Rows longer than the margin: those with a row of the same owner one step away, and the others."""
        first, last, size = self.axis.first, self.axis.last, self.steps + 1
        rows = np.flatnonzero(last - first >= margin)
        key = (self.program.row_unit[rows].astype(np.int64) * size + first[rows]) * size + last[rows]
        slides = np.any([np.isin(key - step, key) for step in (1, size, size + 1, -size - 1)], axis=0)
        return rows[slides], rows[~slides & ((last - first)[rows] > margin)]

    def _cut(self, length: int, margin: int) -> None:
        self.length, self.margin = length, margin
        cuts = np.arange(length, self.steps - margin, length)
        self.spans = [range(*ends) for ends in pairwise([0, *cuts, self.steps])]
        rows = self._of_fixed_stretch
        begins, ends = (
            np.searchsorted(cuts, hour[rows], "right") for hour in (self.axis.first, self.axis.last)
        )
        self.linking_rows = rows[begins < ends]
        begun, ended = (np.bincount(each, minlength=len(self.spans)).cumsum() for each in (begins, ends))
        separable = cuts[(begun == ended)[:-1]]
        self.stretches = [range(*ends) for ends in pairwise([0, *separable, self.steps])]

    def longer(self, times: int, margin: int | None = None) -> "Windows":
        other = copy(self)
        other._cut(times * self.length, margin or times * self.margin)
        return other

    def waves(self, spans: list[range], in_turn: bool = False) -> Iterator[list[range]]:
        """Spans that may be solved side by side. A store's level is known only from the hours before."""
        stride = len(spans) if in_turn or self.program.stored.any() else min(_STRIDE, len(spans))
        return (spans[first::stride] for first in range(stride))

    def with_margins(self, span: range, done: ndarray, margin: int | None = None) -> range:
        """The span with a margin on each side, as far as those steps are not `done`."""
        margin = self.margin if margin is None else margin
        before, after = done[: span.start][::-1][:margin], done[span.stop :][:margin]
        return range(span.start - np.argmax(np.r_[before, True]), span.stop + np.argmax(np.r_[after, True]))

    def part(self, span: range, rows: ndarray, further: ndarray | None = None) -> Part:
        """It has its share of the objective's constant, so that a relative gap means about the same."""
        program = self.program
        lazy = program.lazy and program.lazy.part(hours=slice(span.start, span.stop))
        part = self.axis.part(span, rows, lazy, further)
        return replace(
            part, program=replace(part.program, constant=program.constant * len(span) / self.steps)
        )
