"""Relax-and-fix: a schedule for a long horizon, window by window.

Each window is solved with its margins, and with the finished windows fixed. Its integers stay within given
ranges if they can. If it has no schedule even without those, the search backtracks: the hours before are
solved again together with it.

Fix-and-optimise improves a schedule in the same way, with all other hours fixed.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy import ndarray

from pbux.parallel.workers import parallel_map
from pbux.solvers.decomposition.hours.windows import Windows
from pbux.solvers.decomposition.parts import Attempt, Part, first_solution
from pbux.solvers.program import NOBODY
from pbux.solvers.state import SearchState, relative_gap
from pbux.solvers.warm_start import WarmStart

_STEPS_BACK = (0, 1, 3, 9)  # windows
_DETOURS = 0.1  # the share of the windows that may leave the ranges, if there is a schedule already
_ROUGH_GAP, _DETOUR_GAP = 0.02, 0.001


class RelaxAndFix:
    def __init__(
        self,
        state: SearchState,
        windows: Windows,
        stage: str,
        ranges: tuple[ndarray, ndarray],
        plan: ndarray | None = None,
        warm_start: WarmStart | None = None,
        rough: bool = False,
        gap: float | None = None,
    ) -> None:
        """`plan` says what the hours that are not yet done will do with stores and linking rows.

        A `rough` pass takes the first schedule that it finds for each window.
        """
        self.state, self.windows, self.program, self._stage = state, windows, state.program, stage
        self._ranges, self._plan, self._warm_start, self._rough = ranges, plan, warm_start, rough
        self._gap, self._anew = gap or state.options.gap, False
        self.x, self._settled = np.zeros(self.program.width), np.zeros(self.program.width, bool)
        self._planned = self.program.stored.copy()
        self._planned[self.program.rows.matrix[windows.linking_rows].indices] = True
        self._done = np.zeros(windows.steps, bool)

    @property
    def has_schedule(self) -> bool:
        return bool(self._done.all())

    def build(self, may_detour: bool = True) -> bool:
        """Solve all windows, and offer their schedule as an incumbent. True if all kept to the ranges."""
        windows = self.windows
        if not (self._rough or len(windows.linking_rows) or len(windows.timeless)):
            for wave in windows.waves(windows.spans):
                if not self._solve(wave):  # those that were solved side by side may not fit together
                    self._done[np.argmin(self._done) :] = False
                    self._settled &= self._done[self.program.hour]
                    break
        detours = 0
        for span in windows.spans:
            if self._done[span].all() or self._solve([span]):
                continue
            detours += 1
            if (
                detours > max(_DETOURS * len(windows.spans), 1)
                and not windows.has_long_memory
                and relative_gap(self.state.objective, self.state.bound) < _ROUGH_GAP
            ):
                return False
            if not (may_detour and self._solve_freely(span)):
                return False
        self.state.offer_whole(self.x)
        return not detours

    def improve(self, x: ndarray, spans: list[range], anew: bool = False) -> None:
        """Solve windows of a schedule again, each with the margin after it. `anew` does without the plan."""
        windows, self._anew = self.windows, anew
        self.x, self._settled[:], self._done[:] = x.copy(), True, True
        for span in spans:
            if not self.state.finished:
                self._solve([range(span.start, min(span.stop + windows.margin, windows.steps))])
        self.state.offer_whole(self.x)

    def polish(self, x: ndarray) -> None:
        """Dispatch a schedule again across each cut, or over each stretch that linking rows bind."""
        windows, margin = self.windows, max(self.windows.margin, 1)
        self.x, self._settled[:], self._done[:] = x.copy(), True, True
        spans = [
            range(each.start - margin, min(each.start + margin, windows.steps)) for each in windows.spans[1:]
        ]
        if len(windows.linking_rows):
            spans += [span for span in windows.stretches if span not in windows.spans]
        for wave in windows.waves(spans, in_turn=bool(len(windows.linking_rows))):
            self._solve(wave)
        self.state.offer_whole(self.x)

    def _solve_freely(self, span: range) -> bool:
        """Without the ranges, and if need be together with ever more of the hours before."""
        # Without a plan, a linking row may have been used up far back. The LP's plan will do better.
        if self._plan is None and len(self.windows.linking_rows):
            return False
        for further in _STEPS_BACK:
            start = max(span.start - further * self.windows.length, 0)
            if self._solve([range(start, span.stop)], freely=True):
                return True
            if not start or not self.state.clock.left:
                break
        return False

    def _solve(self, spans: list[range], freely: bool = False) -> bool:
        """Solve spans side by side. False if any has no schedule."""
        tasks, state = (self._task(span, freely) for span in spans), self.state
        solved, done = [], self._done.copy()
        for span, (columns, x) in zip(spans, parallel_map(tasks, state.clock), strict=False):
            if x is not None:
                solved.append((span, columns, x))
                done[span] = True
            state.begin(self._stage + (f", {done.mean():.0%} of the hours" if not self.has_schedule else ""))
        # Only now, or what a task is given would depend on how many are under way.
        for span, columns, x in solved:
            hour = self.program.hour[columns]
            kept = (hour >= span.start) & (hour < span.stop) | (hour == NOBODY)
            self.x[columns[kept]], self._settled[columns[kept]] = x[kept], True
        self._done = done
        return len(solved) == len(spans)

    def _task(self, span: range, freely: bool) -> partial:
        windows = self.windows
        region = windows.with_margins(span, self._done)
        part = windows.part(region, windows.axis.rows_reaching(region), further=windows.everywhere)
        part, columns = self._with_the_rest_fixed(part), part.columns
        gap, programs = _ROUGH_GAP if self._rough else self._gap / 3, [part.program]
        planned = self._planned[columns] & ~part.own & ~self._settled[columns]
        if self._plan is not None and planned.any():
            programs.insert(0, part.fixed(planned, self._plan).program)
        warm_start = self._warm_start and self._warm_start.of_part(columns)
        low, high = (each[columns] for each in self._ranges)
        if freely:
            if self._plan is None:  # the ranges are a commitment, and a few more units mostly mend it
                high = np.where(np.isin(self.program.hour[columns], span), np.inf, high)
                programs.insert(0, part.program.between(low, high))
            attempts = [Attempt(each, max(gap, _DETOUR_GAP), warm_start=warm_start) for each in programs]
        else:
            near = None if self._plan is None else self._plan[columns]
            warm_start = None if near is None else warm_start
            known = self.x[columns] if self.has_schedule else None
            attempts = [
                Attempt(
                    each.between(low, high), gap, None if self._anew else near, warm_start, self._rough, known
                )
                for each in programs
            ]
        return partial(first_solution, columns, attempts)

    def _with_the_rest_fixed(self, part: Part) -> Part:
        """Copies cost nothing. A column without an hour is the window's own, unless it is settled."""
        columns = part.columns
        unsettled = (self.program.hour[columns] == NOBODY) & ~self._settled[columns]
        own = part.own | unsettled | np.isin(columns, self.windows.everywhere)
        program = replace(part.program, cost=part.program.cost * own, tiebreak=part.program.tiebreak * own)
        return Part(program, columns, own).fixed(self._settled[columns] & ~own, self.x)
