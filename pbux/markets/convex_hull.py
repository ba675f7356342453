"""Convex-hull prices by column generation (Andrianesis, Bertsimas, Caramanis and Hogan, 2021).

The master starts as the LP relaxation. Where its solution is a real schedule for a unit, that point is in the
unit's hull already. Any other unit becomes a mixture of real schedules, generated as prices call for them.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.markets.response import SelfSchedules, solve_relaxed, undecided
from pbux.markets.schedule import Schedule
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.approximation.relaxation import PRECISE, LazyBlock, Relaxation
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.program import NOBODY, Rows, stack


@dataclass(frozen=True)
class Hull:
    prices: Dispatch
    dual_value: float  # of the Lagrangian at these prices
    gap: float  # to the best that any prices could reach


class Master:
    def __init__(self, schedule: Schedule, alone: SelfSchedules) -> None:
        self.program, self.alone = schedule.program, alone
        self.relaxation = Relaxation(self.program)
        self.shared, self.priced = schedule.row_owner == NOBODY, np.zeros(self.program.width, bool)
        self.priced[self.program.rows.matrix[self.shared].indices] = True
        self.first_row: dict[int, int] = {}  # of each replaced owner: its weights sum to 1, then its links

    def mix(self, owner: int) -> None:
        """Cut the owner's own rows loose, and tie its priced columns to a mixture."""
        columns, rows = self.alone.columns[owner], self.alone.rows[owner]
        linked, switches = columns[self.priced[columns]], columns[self.program.integer[columns]]
        count = len(linked)
        links = sparse.csr_array(
            (np.ones(count), (1 + np.arange(count), linked)), (1 + count, self.program.width)
        )
        self.first_row[owner] = sum(map(len, self.relaxation.blocks))
        self.relaxation.blocks.append(Rows(links, np.r_[1, np.zeros(count)], np.r_[1, np.zeros(count)]))
        lp = self.relaxation.lp(**PRECISE)
        lp.set_row_bounds(rows, np.full(len(rows), -inf), np.full(len(rows), inf))
        lp.set_costs(columns, np.zeros(len(columns)))
        lp.set_bounds(switches, np.zeros(len(switches)), np.zeros(len(switches)))
        lp.set_bounds(linked, np.full(count, -inf), np.full(count, inf))

    def offer(self, owner: int, own: ndarray) -> None:
        columns = self.alone.columns[owner]
        entries = np.r_[1, -own[self.priced[columns]]]
        used = np.flatnonzero(abs(entries) > 1e-10)
        cost = float(self.program.cost[columns] @ own)
        self.relaxation.lp().add_column(cost, self.first_row[owner] + used, entries[used])

    def dual_value(self, duals: ndarray) -> float:
        """The Lagrangian at the prices in `duals`, with every owner at its own best."""
        program, blocks = self.program, self.relaxation.blocks
        priced = [self.shared, *(np.full(len(block), isinstance(block, LazyBlock)) for block in blocks[1:])]
        multipliers = np.concatenate(priced) * np.pad(duals, (0, sum(map(len, blocks)) - len(duals)))
        coupling = ValidInequality.of_rows(stack(blocks, program.width), multipliers)
        net_cost, owned = Lagrangian(program, [coupling]).net_cost, np.flatnonzero(program.unit != NOBODY)
        least = float(net_cost[owned] @ self.alone.all_best(net_cost)[owned])
        return Lagrangian(program, [coupling, ValidInequality(owned, net_cost[owned], least)]).bound


def _distance(upper_bound: float, lower_bound: float) -> float:
    return max(upper_bound - lower_bound, 0) / max(abs(upper_bound), 1e-9)


def convex_hull(schedule: Schedule, alone: SelfSchedules, gap: float, clock: Clock) -> Hull:
    program, master = schedule.program, Master(schedule, alone)
    best, upper_bound = None, program.objective(schedule.x)
    while True:
        x = solve_relaxed(master.relaxation)
        lp = master.relaxation.lp()
        value, duals = lp.highs.getObjectiveValue(), lp.duals()
        prices = Dispatch(x, value, *master.relaxation.split_duals(duals))
        net_cost = program.cost - schedule.column_prices(prices)
        fresh = [owner for owner in undecided(program, x) if owner not in master.first_row]
        if not fresh:
            upper_bound = min(upper_bound, value)
        lower_bound, offered = value, False
        for owner, first in master.first_row.items():
            own = alone.best(owner, net_cost)
            gain = duals[first] - net_cost[alone.columns[owner]] @ own
            lower_bound -= max(gain, 0)
            if gain > 1e-6 + 1e-11 * abs(value):
                master.offer(owner, own)
                offered = True
        if best is None or lower_bound >= best[1]:
            best = (prices, lower_bound, duals)
        if _distance(upper_bound, best[1]) <= gap or not (fresh or offered) or not clock.left:
            dual_value = master.dual_value(best[2])
            return Hull(best[0], dual_value, _distance(upper_bound, dual_value))
        for owner in fresh:
            master.mix(owner)
            master.offer(owner, schedule.x[alone.columns[owner]])
            master.offer(owner, alone.best(owner, net_cost))
        lp.go_on(still_feasible=not fresh)
