"""Benders cuts, one for each scenario and hour (the multicut method of Birge and Louveaux, 1988).

Under a given commitment, only stores and ramps tie a scenario's hours together. The stores stay in the master
and the ramps are relaxed. An hour's cost then depends on few things, so a few rounds of cuts describe it
well. Each cut is a Lagrangian bound, and holds whatever the duals.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.parallel.workers import on_threads
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.backends.highs import DEVEX, Basis
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.decomposition.parts import Axis, Part
from pbux.solvers.program import NOBODY, Program, Rows, stack
from pbux.solvers.terms import Curve

_SLACK_PRICE = 100  # times the largest cost of a unit's dispatch
_MOST_ROUNDS = 10  # of tangents and lines in one LP


def in_master(program: Program) -> ndarray | None:
    """The first stage and the stores. None if more than a unit's own rows ties the other columns' hours."""
    is_kept = (program.scenario == NOBODY) | program.stored
    first, last = program.rows.extremes(np.where(is_kept, NOBODY, program.hour))
    lowest, highest = program.rows.extremes(np.where(is_kept, NOBODY, program.scenario))
    is_tied = (lowest < highest) | ((first < last) & (program.row_unit == NOBODY))
    is_hourly = not is_tied.any() and (program.hour[~is_kept] != NOBODY).all()
    return is_kept if is_hourly and program.needs_only_tangents else None


class Recourse:
    """The `master` has the columns that are kept, and then the cost of each hour of each scenario."""

    def __init__(self, program: Program, is_kept: ndarray, threads: int) -> None:
        kept, hours, count = np.flatnonzero(is_kept), program.hour.max() + 1, program.scenario.max() + 1
        axis = Axis(program, np.where(is_kept, NOBODY, program.scenario))
        first, last = program.rows.extremes(np.where(is_kept, NOBODY, program.hour))
        master = program.part(kept, np.flatnonzero(axis.last == NOBODY))
        master = master.with_columns(np.ones(count * hours), np.tile(np.arange(hours), count))
        master.lower[len(kept) :] = -np.inf
        self.master = replace(master, rows=stack([master.rows], master.width), constant=program.constant)
        self.costs, self._threads, self._scenarios = slice(len(kept), None), threads, []
        for at in range(count):
            lazy = program.lazy and program.lazy.part(scenarios=slice(at, at + 1))
            part = axis.part(range(at, at + 1), (axis.last == at) & (first == last), lazy)
            costs = len(kept) + at * hours + np.arange(hours)
            self._scenarios.append(_Scenario(part, np.searchsorted(kept, part.columns[~part.own]), costs))

    def cuts(self, x: ndarray, tolerance: float, clock: Clock) -> Rows | None:
        """At a point of the master, in the order of its costs. None if any LP has no solution in time."""
        tasks = (partial(each.cuts, x, tolerance) for each in self._scenarios)
        found = [rows for rows in on_threads(tasks, self._threads, clock) if rows is not None]
        return stack(found, self.master.width) if len(found) == len(self._scenarios) else None

    def objective(self, x: ndarray, cuts: Rows) -> float:
        """With the costs that the `cuts` at `x` show."""
        return self.master.objective(x) + float((cuts.lower - cuts.matrix @ x).sum())


class _Scenario:
    """Its basis and its lines live on. Slack at a price takes the place of feasibility cuts."""

    def __init__(self, part: Part, in_master: ndarray, costs: ndarray) -> None:
        self._copies, self._in_master, self._costs = np.flatnonzero(~part.own), in_master, costs
        program, cost = part.program, part.program.cost * part.own
        curves = tuple(
            c.restricted(np.arange(len(cost)), np.flatnonzero(part.own[c.value])) for c in program.each(Curve)
        )
        hour = np.where(part.own, program.hour, NOBODY)
        program = replace(program, cost=cost, hour=hour, terms=tuple(c for c in curves if len(c.value)))
        price = max(_SLACK_PRICE * abs(cost[program.unit != NOBODY]).max(initial=0), 2 * abs(cost).max())
        self._relaxation = Relaxation(program.elastic(price))
        self._basis: Basis | None = None

    def cuts(self, x: ndarray, tolerance: float, clock: Clock) -> Rows | None:
        relaxation, program, hours = self._relaxation, self._relaxation.program, len(self._costs)
        program.lower[self._copies] = program.upper[self._copies] = x[self._in_master]
        if self._basis is not None:
            relaxation.lp(**DEVEX).go_back_to(self._basis)
        for count in range(_MOST_ROUNDS + 1):
            if not clock.left or (found := relaxation.solve_lp(clock).x) is None:
                return None
            if count == _MOST_ROUNDS or not relaxation.refine(found, tolerance):
                break
        rows, duals = stack(relaxation.blocks, program.width), relaxation.duals()
        self._basis = relaxation.lp().basis()
        relaxation.forget_basis()  # the solvers of all scenarios would take more memory than the program
        rows, duals = rows[duals != 0], duals[duals != 0]
        side, (first, last) = np.where(duals > 0, rows.lower, rows.upper), rows.extremes(program.hour)
        priced = np.flatnonzero(np.isfinite(side) & (first == last) & (last != NOBODY))
        rows, duals = rows[priced], duals[priced]
        by_hour = sparse.csr_array((duals, (last[priced], np.arange(len(priced)))), (hours, len(priced)))
        least = Lagrangian(program, [ValidInequality.of_rows(rows, duals)]).least
        lower = by_hour @ side[priced] + np.bincount(program.hour + 1, least, hours + 1)[1:]
        entries = (by_hour @ rows.matrix)[:, self._copies].tocoo()
        where = np.r_[entries.row, :hours], np.r_[self._in_master[entries.col], self._costs]
        matrix = sparse.csr_array((np.r_[entries.data, np.ones(hours)], where), (hours, len(x)))
        return Rows(matrix, lower, np.full(hours, np.inf)) if np.isfinite(lower).all() else None
