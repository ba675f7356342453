"""Units that nothing ties, such as a price taker's. Each is solved alone, and their bounds add up.

A row is no tie if a free column of its own takes up whatever the others leave: that column's cost is the
row's price. The dynamic programme then answers for each unit that it describes. It sees no row that was
added, so its answer stands only if it keeps those too. The rest go to the solver: alone, or with those that
they are tied to.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.parallel.workers import parallel_map
from pbux.solvers.decomposition.lagrangian import Floor, Lagrangian
from pbux.solvers.guess import Guess
from pbux.solvers.options import Options
from pbux.solvers.program import NOBODY, Program, groups
from pbux.solvers.proof import Proof
from pbux.solvers.runs.answers import Answers
from pbux.solvers.terms import Logarithm

Search = Callable[[Proof, Guess | None], None]


class Untied:
    def __init__(self, program: Program, priced: ndarray, takers: ndarray) -> None:
        """Each of the `priced` rows has its free column in `takers`."""
        self._takers, self._priced_rows = takers, program.rows[priced]
        self._factors = self._priced_rows.matrix[np.arange(len(priced)), takers]
        self.prices = Floor.of_rows(self._priced_rows, program.cost[takers] / self._factors)
        self.net_cost = Lagrangian(program, [self.prices]).net_cost
        is_tie = program.row_unit == NOBODY
        is_tie[priced] = False
        tied = [program.unit[program.rows.matrix[is_tie].indices], [NOBODY]]
        for owners in (program.unit[term.used_columns()] for term in program.terms):
            tied.append(owners[(owners != owners[:, :1]).any(axis=1)].ravel())
        # By unit, with NOBODY last. Those that are tied make the last part.
        self.count = program.unit.max() + 2
        self.part_of = np.arange(self.count)
        self.part_of[np.concatenate(tied)] = self.count - 1
        self.of_column, self.of_row = self.part_of[program.unit], self.part_of[program.row_unit]
        self.of_column[takers] = self.of_row[priced] = NOBODY
        self.is_mostly_tied = (self.of_column == self.count - 1).mean() > 0.5

    @classmethod
    def of(cls, program: Program) -> "Untied | None":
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


def search_apart(proof: Proof, untied: Untied, guess: Guess | None, search: Search) -> None:
    program = proof.program
    x, least = _by_programme(proof, untied)
    columns, rows = (groups(of, untied.count) for of in (untied.of_column, untied.of_row))
    rest = [part for part in np.flatnonzero(np.isnan(least)).tolist() if len(columns[part])]
    if untied.is_mostly_tied and untied.count - 1 in rest:
        return  # the other routes know more of the program than of a part
    floors = [untied.prices]
    floors += [
        Floor(own, untied.net_cost[own], each)
        for own, each in zip(columns, least, strict=True)
        if not np.isnan(each)
    ]

    def task(part: int) -> partial:
        alone = replace(program.part(columns[part], rows[part]), cost=untied.net_cost[columns[part]])
        own_guess = guess and guess.mapped(lambda values: values[columns[part]])
        return partial(
            _searched, alone, proof.options.gap / 2, own_guess, search, len(rest) - rest.index(part)
        )

    missing = len(rest)
    for part, (found, bound) in zip(rest, parallel_map(map(task, rest), proof.clock), strict=False):
        proof.begin(f"the units apart, {len(rest) - missing + 1} of {len(rest)}")
        floors.append(Floor(columns[part], untied.net_cost[columns[part]], bound))
        if bound == inf:
            return proof.raise_bound(inf)
        if found is not None:
            x[columns[part]], missing = found, missing - 1
    if not missing:
        proof.offer_whole(untied.completed(x))
    proof.raise_bound(Lagrangian(program, floors).bound)


def _by_programme(proof: Proof, untied: Untied) -> tuple[ndarray, ndarray]:
    """A solution, and by part its least cost. That is NaN unless the programme has settled the part."""
    program, x = proof.program, np.zeros(proof.program.width + 1)
    if program.fleet is None:
        return x[:-1], np.full(untied.count, np.nan)
    proof.begin("the units' runs")
    answers = Answers(program, program.fleet, untied.net_cost, proof.clock)
    by_unit = [answers.answer(unit, x) if proof.clock.left else inf for unit in range(untied.count - 1)]
    least = np.bincount(untied.part_of, [*by_unit, 0], untied.count)
    x = program.exact(x[:-1])
    outside = (x < program.lower - 1e-6) | (x > program.upper + 1e-6) | (program.unit == NOBODY)
    unsettled = np.r_[untied.of_row[program.rows.excess(x) > 1e-6], untied.of_column[outside]]
    least[unsettled[unsettled != NOBODY]] = inf
    return x, np.where(least < inf, least, np.nan)


def _searched(
    program: Program, gap: float, guess: Guess | None, search: Search, parts_left: int, clock: Clock
) -> tuple[ndarray | None, float]:
    """It leaves some time to the parts after it."""
    proof = Proof(program, Options(gap=gap), Clock(clock.left * min(2 / (parts_left + 1), 1), clock))
    search(proof, guess)
    return None if proof.best is None else proof.best.x, min(proof.bound, proof.objective)
