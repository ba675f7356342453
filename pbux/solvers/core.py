"""The LP relaxation of a large program, solved on the part that is in doubt and proven unit by unit.

With the core's duals on the rows that couple units, the whole LP falls apart into one small LP per unit.
What those gain over the core is all that the core can be off by, so every round gives a valid bound.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from pbux.solvers.highs import Highs
from pbux.solvers.options import Clock, log
from pbux.solvers.program import NOBODY, Linear, Program, Rows, groups
from pbux.solvers.relaxation import Relaxation

LARGE = 4000  # binaries; below that, the whole relaxation is quick enough
_COLUMNS_AT_ONCE = 3000  # of the units' own LPs
_SLACK_PRICE = 60  # times the usual price; at less, slack stays in


@dataclass(frozen=True)
class Hint:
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


class Core:
    def __init__(self, program: Program, hint: Hint, threads: int) -> None:
        self._threads = threads
        # Slack keeps a wrong guess feasible, and its price draws in the units that were missed.
        without_units = program.rows.owners((program.unit == NOBODY).astype(int)) == 1
        coupling = np.flatnonzero((program.row_unit == NOBODY) & ~without_units)
        price = _SLACK_PRICE * hint.price
        self.elastic = program.with_slack(coupling, np.full(len(coupling), price), price)
        self._slack, self._price = slice(program.width, None), hint.price
        fixed = np.flatnonzero(~np.isnan(hint.values) & (program.lower < program.upper))
        self.relaxation = Relaxation(self.elastic.fixed(fixed, hint.values[fixed]))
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
        """Ever better solutions of the LP, each with a bound; none if a unit cannot keep to the hint."""
        while (run := self.relaxation.solve_lp(clock)).x is not None:
            self._duals = self.relaxation.lp().duals()
            if self.relaxation.refine(run.x, tolerance(run.objective)):
                continue
            if (best := self._best_alone(run.x, clock)) is None:
                return
            gains = self._choose(run.x, *best, 0.03 * gap * abs(run.objective))
            log.debug(
                "core: %.2f, bound %.2f, %d columns freed",
                run.objective,
                run.objective - gains,
                self._wanted.sum(),
            )
            own = self.relaxation.program
            own.lower[self._wanted], own.upper[self._wanted] = (
                self.elastic.lower[self._wanted],
                self.elastic.upper[self._wanted],
            )
            self.relaxation.forget_basis()
            yield run.x, run.objective - gains
            if gains <= 0.1 * gap * abs(run.objective) or not self._wanted.any():
                return

    def _best_alone(self, x: ndarray, clock: Clock) -> tuple[ndarray, ndarray] | None:
        """Each unit's own LP at the core's prices: its solution, and the net cost of each column."""
        program, rows = self.elastic, self.relaxation.linear().rows
        owner = rows.owners(program.unit)
        net_cost = program.cost - rows.matrix.T @ np.where(owner == NOBODY, self._duals, 0)
        # Where no fixed column would rather move, the core's own duals prove the unit optimal.
        reduced = program.cost - rows.matrix.T @ self._duals
        units = np.unique(program.unit[self._fixed & (np.where(x > 0.5, reduced, -reduced) > 1e-7)])
        columns_of, rows_of = (groups(of, program.unit.max() + 1) for of in (program.unit, owner))
        batch, best = np.cumsum([len(columns_of[unit]) for unit in units]) // _COLUMNS_AT_ONCE, x.copy()

        def solve(number: int) -> bool:
            columns, own = (
                np.concatenate([of[u] for u in units[batch == number]]) for of in (columns_of, rows_of)
            )
            kept, continuous = rows[own], np.zeros(len(columns), bool)
            kept = replace(kept, matrix=kept.matrix[:, columns])
            apart = Linear(
                net_cost[columns], 0.0, program.lower[columns], program.upper[columns], continuous, kept
            )
            if (found := Highs(apart).solve_lp(clock).x) is not None:
                best[columns] = found
            return found is not None

        with ThreadPoolExecutor(self._threads) as pool:
            return (best, net_cost) if all(pool.map(solve, np.unique(batch))) else None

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
