"""Subproblems of a program, cut along one of its axes: units, hours or scenarios.

A part has the columns at some positions on the axis, and rows that the caller chooses. Where those rows reach
other columns, it gets copies of them. For a Lagrangian bound the copies are free and priced; for a schedule
they are fixed.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import dispatch
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.direct import DirectSearch, Unbounded
from pbux.solvers.options import Options
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.state import SearchState
from pbux.solvers.terms import LazyRows
from pbux.solvers.warm_start import WarmStart

_MOST_NODES = 20


@dataclass(frozen=True)
class Part:
    program: Program
    columns: ndarray  # in the whole program
    own: ndarray  # which of them are no copies

    def costing(self, cost: ndarray) -> "Part":
        """With its columns' entries in a cost of the whole program."""
        return replace(self, program=replace(self.program, cost=cost[self.columns]))

    def fixed(self, which: ndarray, x: ndarray) -> "Part":
        """With some of its columns at their values in a solution of the whole program."""
        return replace(self, program=self.program.fixed(np.flatnonzero(which), x[self.columns[which]]))


class Axis:
    def __init__(self, program: Program, position: ndarray) -> None:
        """`position` is by column. A column at NOBODY is in a part only as a copy."""
        self.program, self.position = program, position
        self.first, self.last = program.rows.extremes(position)  # by row
        self._order = np.argsort(position, kind="stable")
        self._sorted = position[self._order]

    def columns(self, span: range) -> ndarray:
        return np.sort(self._order[slice(*np.searchsorted(self._sorted, [span.start, span.stop]))])

    def rows_ending_in(self, span: range) -> ndarray:
        return (self.last >= span.start) & (self.last < span.stop)

    def rows_reaching(self, span: range) -> ndarray:
        return (self.last >= span.start) & (self.first < span.stop)

    def part(
        self, span: range, rows: ndarray, lazy: LazyRows | None = None, further: ndarray | None = None
    ) -> Part:
        """`rows` marks those that it gets. It has copies of the `further` columns in any case."""
        rows, wanted = np.flatnonzero(rows), np.zeros(self.program.width, bool)
        wanted[self.columns(span)] = wanted[self.program.rows.matrix[rows].indices] = True
        if lazy is not None:
            wanted[lazy.columns()] = True
        if further is not None:
            wanted[further] = True
        columns = np.flatnonzero(wanted)
        position = self.position[columns]
        inside = (position >= span.start) & (position < span.stop)
        return Part(self.program.part(columns, rows, lazy), columns, inside)


@dataclass(frozen=True)
class Attempt:
    """A way to a solution of a part. It proves nothing."""

    program: Program
    gap: float
    near: ndarray | None = None  # a likely solution, if the program's bounds hold it close to that
    warm_start: WarmStart | None = None
    rough: bool = False  # the first dispatch will do
    incumbent: ndarray | None = None  # the solution to beat

    def solution(self, clock: Clock) -> ndarray | None:
        program, state = self.program, SearchState(self.program, Options(gap=self.gap), clock)
        needs_search = bool(program.undecided.any())
        if not needs_search:
            relaxation = Relaxation(program, reduce=True)
            state.incumbent = dispatch(relaxation, program.lower, clock, self.rough)
            # A dispatch that had to shut a store's switch may have chosen the wrong side.
            needs_search = not self.rough and (relaxation.integer != program.integer).any()
        if self.incumbent is not None:
            state.offer_whole(self.incumbent)
        if needs_search:
            search = DirectSearch(state, self.warm_start, _MOST_NODES)
            with suppress(Unbounded):
                if self.near is not None:
                    search.run_from(self.near)
                elif self.warm_start is not None:
                    search.run_briefly()
                else:
                    search.run()
        return None if state.incumbent is None else state.incumbent.x


def first_solution(columns: ndarray, attempts: list[Attempt], clock: Clock) -> tuple[ndarray, ndarray | None]:
    """A part's columns, and its solution from the first attempt that has one."""
    solutions = (attempt.solution(clock) for attempt in attempts if clock.left)
    return columns, next((x for x in solutions if x is not None), None)


def refitted(program: Program, x: ndarray, free: ndarray) -> ndarray:
    """`x` with the best values for its continuous `free` columns. As it was, if there are none."""
    free = free & ~program.integer
    if program.lazy is not None:
        free[program.lazy.columns()] = False
    if not free.any():
        return x
    tables = [term.used_columns() for term in program.terms]
    in_terms = np.concatenate([np.zeros(0, int), *(each[free[each].any(axis=1)].ravel() for each in tables)])
    rows = abs(program.rows.matrix) @ free > 0
    part = Axis(program, np.where(free, 0, NOBODY)).part(range(1), rows, further=in_terms)
    found, x = Attempt(part.fixed(~part.own, x).program, 0.0).solution(Clock()), x.copy()
    if found is not None:
        x[part.columns] = found
    return x
