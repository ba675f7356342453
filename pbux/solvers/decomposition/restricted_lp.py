"""The LP relaxation of a large program, by column generation from a guess at the commitment.

The restricted LP fixes the unit-hours of which the guess is sure. At its duals on the rows that couple units,
the whole LP falls apart into one small LP per unit, which shows the unit-hours that should be freed. Their
duals complete a set of multipliers for all rows, and the Lagrangian at those is the round's bound.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.backends.highs import Highs
from pbux.solvers.decomposition.lagrangian import Lagrangian
from pbux.solvers.options import Clock, log
from pbux.solvers.program import NOBODY, Linear, Program, Rows, groups

LARGE = 4000  # binaries; below that, the whole relaxation is quick enough
_COLUMNS_AT_ONCE = 3000  # of the units' own LPs
_FIRST_SLACK_PRICE = 60  # times the usual price. It rises wherever that proves too low


@dataclass(frozen=True)
class Guess:
    values: ndarray  # by column: the value that an integer very likely has, or NaN
    price: float  # the usual size of a coupling row's dual


def is_large(program: Program) -> bool:
    return bool(program.undecided.sum() >= LARGE)


def around(linear: Linear, x: ndarray, free: ndarray) -> Linear:
    """The program with its integers as in `x`, except the `free` ones."""
    fixed = np.flatnonzero(linear.integer[: len(free)] & ~free)
    lower, upper = linear.lower.copy(), linear.upper.copy()
    lower[fixed] = upper[fixed] = x[fixed].round()
    return replace(linear, lower=lower, upper=upper)


def rounded_up(program: Program, x: ndarray, clock: Clock) -> ndarray | None:
    """Whole values at or above those of `x` that each unit's own rows allow. It mostly has a dispatch."""
    x = x[: program.width]
    units = np.unique(program.unit[program.fractional(x)])
    columns = np.flatnonzero(np.isin(program.unit, units[units != NOBODY]))
    if not len(columns):
        return x
    own = program.part(columns, np.flatnonzero(np.isin(program.row_unit, units[units != NOBODY])))
    lower = np.where(own.integer, np.ceil(x[columns] - 1e-6), own.lower)
    found = Highs(replace(own, lower=lower, cost=1.0 * own.integer), mip_rel_gap=0.05).solve(clock).x
    if found is None:
        return None
    x = x.copy()
    x[columns] = found
    return np.where(program.integer, np.ceil(x - 1e-6), x)


class RestrictedLP:
    def __init__(self, program: Program, guess: Guess, threads: int) -> None:
        self._program, self._threads = program, threads
        # Slack keeps a wrong guess feasible, and its price draws in the units that were missed.
        without_units = program.rows.owners((program.unit == NOBODY).astype(int)) == 1
        coupling = np.flatnonzero((program.row_unit == NOBODY) & ~without_units)
        price = _FIRST_SLACK_PRICE * guess.price
        self.elastic = program.with_slack(coupling, np.full(len(coupling), price), price)
        self._slack, self._price = slice(program.width, None), guess.price
        guessed = guess.values.clip(program.lower, program.upper)
        fixed = np.flatnonzero(~np.isnan(guessed))
        self.relaxation = Relaxation(self.elastic.fixed(fixed, guessed[fixed]))
        self._duals, self._wanted = np.zeros(0), np.zeros(self.elastic.width, bool)

    @property
    def _fixed(self) -> ndarray:
        own = self.relaxation.program
        return (own.lower == own.upper) & (self.elastic.lower < self.elastic.upper)

    def falls_short(self, x: ndarray) -> bool:
        return bool((x[self._slack] > 1e-7).any())

    def rounds(
        self, gap: float, tolerance: Callable[[float], float], clock: Clock
    ) -> Iterator[tuple[ndarray, float]]:
        """Ever better solutions of the LP, each with a bound; none if a unit cannot keep to the guess."""
        while True:
            run = self.relaxation.solve_lp(clock)
            if run.status == "unbounded" and self._make_slack_dearer():
                continue
            if run.x is None:
                return
            self._duals = self.relaxation.lp().duals()
            if self.relaxation.refine(run.x, tolerance(run.objective)):
                continue
            if (answers := self._answers_of_units(run.x, clock)) is None:
                return
            best, net_cost, bound = answers
            gains = self._choose(run.x, best, net_cost, 0.03 * gap * abs(run.objective))
            log.debug(
                "restricted LP: %.2f, bound %.2f, %d columns freed", run.objective, bound, self._wanted.sum()
            )
            own, wanted = self.relaxation.program, self._wanted
            own.lower[wanted], own.upper[wanted] = self.elastic.lower[wanted], self.elastic.upper[wanted]
            self.relaxation.forget_basis()
            yield run.x, bound
            settled = gains <= 0.1 * gap * abs(run.objective) or not wanted.any()
            if settled and not (self.falls_short(run.x) and self._make_slack_dearer()):
                return

    def _make_slack_dearer(self) -> bool:
        """False once it is dearer than anything in the program by far: then there may be no schedule."""
        prices = self.elastic.cost[self._slack]  # a view, which the relaxation shares
        if not len(prices) or prices.max() > 100 * abs(self._program.cost).max():
            return False
        prices *= 30
        self.relaxation.forget_basis()
        return True

    def _answers_of_units(self, x: ndarray, clock: Clock) -> tuple[ndarray, ndarray, float] | None:
        """Each unit's own LP at these prices: its solution, each column's net cost, and the bound."""
        program, rows, width = self._program, self.relaxation.linear().rows, self._program.width
        owner = rows.owners(self.elastic.unit)
        whole = replace(program, rows=replace(rows, matrix=rows.matrix[:, :width]))  # all free, and no slack
        net_cost = self.elastic.cost - rows.matrix.T @ np.where(owner == NOBODY, self._duals, 0)
        # A unit needs no LP where the restricted LP's duals leave it nothing to gain.
        at_restricted = Lagrangian(whole, self._duals)
        gaining = self._fixed[:width] & (at_restricted.net_cost * x[:width] > at_restricted.least + 1e-7)
        units = np.setdiff1d(program.unit[gaining], [NOBODY])
        columns_of, rows_of = (groups(of, program.unit.max() + 1) for of in (program.unit, owner))
        batch = np.cumsum([len(columns_of[unit]) for unit in units]) // _COLUMNS_AT_ONCE
        best, multipliers = x.copy(), self._duals.copy()

        def solve(number: int) -> bool:
            columns, own = (
                np.concatenate([of[u] for u in units[batch == number]]) for of in (columns_of, rows_of)
            )
            kept, continuous = rows[own], np.zeros(len(columns), bool)
            kept = replace(kept, matrix=kept.matrix[:, columns])
            bounds = program.lower[columns], program.upper[columns]
            apart = Highs(Linear(net_cost[columns], 0.0, *bounds, continuous, kept))
            if (found := apart.solve_lp(clock).x) is not None:
                best[columns], multipliers[own] = found, apart.duals()
            return found is not None

        with ThreadPoolExecutor(self._threads) as pool:
            if not all(pool.map(solve, np.unique(batch))):
                return None
        return best, net_cost, Lagrangian(whole, multipliers).bound()

    def _choose(self, x: ndarray, best: ndarray, net_cost: ndarray, negligible: float) -> float:
        """Mark the fixed columns that the units which gain most would change. Returns the gain of all."""
        unit = self.elastic.unit
        gains = np.bincount(unit + 1, net_cost * (x - best))[1:].clip(min=0)
        order = np.argsort(gains)
        gaining = order[np.cumsum(gains[order]) > max(negligible, 1e-6)]
        if self.falls_short(x):  # while slack sets a price nearly every unit gains, and a few are enough
            gaining = gaining[-max(len(gains) // 20, 5) :]
        self._wanted = self._fixed & np.isin(unit, gaining) & (abs(best - x) > 1e-7)
        return float(gains.sum())

    def near(self, x: ndarray, reach: float) -> Linear:
        """A small MIP around `x`. What costs more to move than `reach` times the usual price stays put."""
        linear, unit = self.relaxation.linear(), self.elastic.unit
        rows, margin = linear.rows, reach * self._price
        reduced = linear.cost - rows.matrix.T @ self._duals
        moving = self._wanted | linear.fractional(x)
        touched = np.isin(unit, unit[moving]) | (unit == NOBODY)
        near = around(linear, x, touched)
        near.upper[self._slack] = 0  # a commitment that needs slack has no dispatch
        stays = ~touched & (abs(reduced) > margin)
        near.lower[stays] = near.upper[stays] = x[stays]
        tight = (rows.owners(touched.astype(int)) == 0) & (rows.owners(unit) != NOBODY)
        lower = np.where(tight & (self._duals < -margin), rows.upper, rows.lower)
        upper = np.where(tight & (self._duals > margin), rows.lower, rows.upper)
        return replace(near, rows=Rows(rows.matrix, lower, upper))
