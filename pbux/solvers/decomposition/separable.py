"""Separable programs, such as a price taker's: each unit is solved alone, and their bounds add up.

A row does not couple the units if a free column of its own takes up whatever they leave, since that column's
cost is then the row's multiplier. The single-unit dynamic programme solves each unit that it covers. It sees
no bid curve and no row that a user added, so its schedule stands only if it keeps those too. If not, its cost
is still a bound, and its commitment is dispatched under those rows. Any unit that this leaves unproven goes
to the MIP solver, alone or with those that it is coupled to.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.parallel.workers import parallel_map
from pbux.solvers.approximation.dispatch import dispatch
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.options import Options
from pbux.solvers.program import NOBODY, Program, groups
from pbux.solvers.single_unit.subproblems import UnitSubproblems
from pbux.solvers.state import SearchState
from pbux.solvers.terms import Logarithm
from pbux.solvers.warm_start import WarmStart

Search = Callable[[SearchState, WarmStart | None], None]


class Separable:
    def __init__(self, program: Program, priced: ndarray, takers: ndarray) -> None:
        """Each of the `priced` rows has its free column in `takers`."""
        self._takers, self._priced_rows = takers, program.rows[priced]
        self._factors = self._priced_rows.matrix[np.arange(len(priced)), takers]
        self.prices = ValidInequality.of_rows(self._priced_rows, program.cost[takers] / self._factors)
        self.net_cost = Lagrangian(program, [self.prices]).net_cost
        is_coupling = program.row_unit == NOBODY
        is_coupling[priced] = False
        coupled = [program.unit[program.rows.matrix[is_coupling].indices], [NOBODY]]
        for owners in (program.unit[term.used_columns()] for term in program.terms):
            coupled.append(owners[(owners != owners[:, :1]).any(axis=1)].ravel())
        # By unit, with NOBODY last. Those that are coupled make the last part.
        self.count = program.unit.max() + 2
        self.part_of = np.arange(self.count)
        self.part_of[np.concatenate(coupled)] = self.count - 1
        self.of_column, self.of_row = self.part_of[program.unit], self.part_of[program.row_unit]
        self.of_column[takers] = self.of_row[priced] = NOBODY
        self.is_mostly_coupled = (self.of_column == self.count - 1).mean() > 0.5

    @classmethod
    def of(cls, program: Program) -> "Separable | None":
        """None unless some of the rows across units have such a column."""
        is_free = (
            (program.lower == -inf) & (program.upper == inf) & ~program.integer & (program.unit == NOBODY)
        )
        if not is_free.any() or program.lazy is not None or program.each(Logarithm) or program.tiebreak.any():
            return None
        rows = program.rows
        is_free &= np.bincount(rows.matrix.indices, minlength=program.width) == 1
        for term in program.terms:
            is_free[term.used_columns()] = False
        equalities = np.flatnonzero((program.row_unit == NOBODY) & (rows.lower == rows.upper))
        entries = rows.matrix[equalities].tocoo()
        priced, first = np.unique(entries.row[is_free[entries.col]], return_index=True)
        return (
            cls(program, equalities[priced], entries.col[is_free[entries.col]][first])
            if len(priced)
            else None
        )

    def completed(self, x: ndarray) -> ndarray:
        """With the free columns at what the units leave."""
        x[self._takers] = 0
        x[self._takers] = (self._priced_rows.lower - self._priced_rows.matrix @ x) / self._factors
        return x


def search_separately(
    state: SearchState, separable: Separable, warm_start: WarmStart | None, search: Search
) -> None:
    program = state.program
    x, least, is_settled = _by_programme(state, separable)
    columns, rows = (groups(of, separable.count) for of in (separable.of_column, separable.of_row))
    rest = [part for part in np.flatnonzero(~is_settled).tolist() if len(columns[part])]
    if separable.is_mostly_coupled and separable.count - 1 in rest:
        return  # the other routes know more of the program than of a part

    def bound() -> float:
        by_part = (
            ValidInequality(own, separable.net_cost[own], each)
            for own, each in zip(columns, least, strict=True)
            if each > -inf
        )
        return Lagrangian(program, [separable.prices, *by_part]).bound

    def alone(part: int) -> Program:
        return replace(program.part(columns[part], rows[part]), cost=separable.net_cost[columns[part]])

    # The gap is that of the whole. Half of it is for the parts whose commitment from the programme will do.
    whole = bound() if rest and np.isfinite(least[rest]).all() else -inf
    room = state.gap / 2 * abs(whole)
    for part in list(rest) if whole > -inf else ():
        if not state.clock.left:
            break
        kept = dispatch(Relaxation(alone(part), reduce=True), x[columns[part]], state.clock)
        if kept is not None and (miss := kept.objective - least[part]) <= room:
            x[columns[part]], room = kept.x, room - miss
            rest.remove(part)

    def task(part: int) -> partial:
        # With this constant, a unit that earns little needs no finer proof than the others.
        own = replace(alone(part), constant=whole / len(rest) - least[part] if whole > -inf else 0.0)
        start = warm_start and warm_start.mapped(lambda values: values[columns[part]])
        gap, parts_left = state.options.gap / 2, len(rest) - rest.index(part)
        return partial(_searched, own, gap, start, least[part], search, parts_left)

    missing = len(rest)
    for part, (found, proven) in zip(rest, parallel_map(map(task, rest), state.clock), strict=False):
        state.begin(f"the units apart, {len(rest) - missing + 1} of {len(rest)}")
        least[part] = proven
        if proven == inf:
            return state.raise_bound(inf)
        if found is not None:
            x[columns[part]], missing = found, missing - 1
    if not missing:
        state.offer_whole(separable.completed(x))
    state.raise_bound(bound())


def _by_programme(state: SearchState, separable: Separable) -> tuple[ndarray, ndarray, ndarray]:
    """A solution. And by part a bound on its cost, and whether that solution keeps all its rows."""
    program, x = state.program, np.zeros(state.program.width + 1)
    if program.fleet is None:
        return x[:-1], np.full(separable.count, -inf), np.zeros(separable.count, bool)
    state.begin("the single-unit dynamic programme")
    answers = UnitSubproblems(program, program.fleet, separable.net_cost, state.clock)
    by_unit = [answers.answer(unit, x) if state.clock.left else inf for unit in range(separable.count - 1)]
    least = np.bincount(separable.part_of, [*by_unit, 0], separable.count)
    unowned = separable.of_column[program.unit == NOBODY]
    least[unowned[unowned != NOBODY]] = inf
    x, is_settled = program.exact(x[:-1]), least < inf
    outside = (x < program.lower - 1e-6) | (x > program.upper + 1e-6)
    broken = np.r_[separable.of_row[program.rows.excess(x) > 1e-6], separable.of_column[outside]]
    is_settled[broken[broken != NOBODY]] = False
    return x, np.where(least < inf, least, -inf), is_settled


def _searched(
    program: Program,
    gap: float,
    warm_start: WarmStart | None,
    least: float,
    search: Search,
    parts_left: int,
    clock: Clock,
) -> tuple[ndarray | None, float]:
    """Neither bound has the program's constant in it. It leaves some time to the parts after it."""
    state = SearchState(program, Options(gap=gap), Clock(clock.left * min(2 / (parts_left + 1), 1), clock))
    state.raise_bound(least + program.constant)
    search(state, warm_start)
    found = None if state.incumbent is None else state.incumbent.x
    return found, min(state.bound, state.objective) - program.constant
