"""Column generation over the units, for the LP relaxation of a large fleet.

The restricted LP fixes the unit-hours of which the warm start is sure. At its duals on the coupling
constraints, the pricing problem is one small LP per unit, which shows the unit-hours to free. The duals of
those LPs complete a set of multipliers for all rows, and the Lagrangian at those is the round's bound.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.parallel.workers import on_threads
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.backends.highs import Highs
from pbux.solvers.branching.cuts import Rounding
from pbux.solvers.branching.root import Relaxed, RootLP
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.program import NOBODY, Linear, Rows, groups
from pbux.solvers.state import SearchState, relative_gap
from pbux.solvers.tuning import tuning
from pbux.solvers.warm_start import WarmStart

_FAR, _SLIGHT = 0.1, 0.1  # as a gap; and as a share of the free integers
_COLUMNS_AT_ONCE = 3000  # of the units' own LPs
_FIRST_SLACK_PRICE = 60  # times the usual price. It rises wherever that proves too low


def root_lp(
    state: SearchState, relaxation: Relaxation, rounding: Rounding | None, warm_start: WarmStart | None
) -> RootLP:
    """The quicker way to the program's LP. Either leaves what it has learnt in `relaxation`."""
    # The rows of segments are on columns that belong to no unit.
    is_large = relaxation.program.width >= tuning().columns_for_restricted_lp and not relaxation.segments
    if warm_start is not None and warm_start.likely is not None and is_large:
        root: RootLP = RestrictedLP(state, relaxation, rounding, warm_start.likely, warm_start.price)
    else:
        root = RootLP(state, relaxation, rounding)
    if warm_start is not None:
        root.relaxation.start_with(warm_start)
    return root


class RestrictedLP(RootLP):
    def __init__(
        self, state: SearchState, whole: Relaxation, rounding: Rounding | None, likely: ndarray, price: float
    ) -> None:
        program, price = state.program, _FIRST_SLACK_PRICE * price
        # Slack keeps a wrong warm start feasible, and its price draws in the units that were missed.
        elastic = program.elastic(price)
        fixed = np.flatnonzero(~np.isnan(likely))
        restricted = elastic.fixed(fixed, likely.clip(program.lower, program.upper)[fixed])
        super().__init__(state, Relaxation(restricted, reduce=True), rounding)
        self._whole, self._slack = whole, slice(program.width, None)

    def rounds(self) -> Iterator[Relaxed]:
        """Ever better solutions, each with a bound. If that leads nowhere, the whole LP takes over."""
        state, cutting, is_near = self.state, False, False
        while state.clock.left:
            run = self._solve()
            if run.status == "unbounded" and self._make_slack_dearer():
                continue
            if run.status == "infeasible" and self._free_what_cannot_be():
                continue
            if cutting and run.x is not None:
                run = self._cut(run)
            if run.x is None or (answered := self._with_units_answers(self._relaxed(run))) is None:
                break
            relaxed, gains, wanted = answered
            falls_short = bool((run.x[self._slack] > 1e-7).any())
            is_far = falls_short or relative_gap(run.objective, relaxed.bound) > _FAR
            freed = self._free(gains, wanted, is_far, 0.03 * state.gap * abs(run.objective))
            self._whole.learn_from(self.relaxation, tangents=True)
            converged = gains.sum() <= 0.1 * state.gap * abs(run.objective) or not freed.any()
            is_near = not falls_short and (
                converged or relative_gap(run.objective, relaxed.bound) <= 2 * state.gap
            )
            low, high = np.where(freed, np.minimum(relaxed.low, wanted), relaxed.low), relaxed.high
            high = np.where(freed, np.maximum(high, wanted), high)
            yield replace(relaxed, low=low, high=high, is_slow_to_improve=is_near)
            if converged and (not self._make_slack_dearer() if falls_short else cutting):
                break
            cutting |= is_near
        if not is_near and state.clock.left:
            yield from RootLP(state, self._whole, self._rounding).rounds()

    def _make_slack_dearer(self) -> bool:
        """False once it is dearer than anything in the program by far: then there may be no schedule."""
        prices = self.relaxation.program.cost[self._slack]  # a view
        if not len(prices) or prices.max() > 100 * abs(self.state.program.cost).max():
            return False
        prices *= 30
        self.relaxation.forget_basis()
        return True

    def _free_what_cannot_be(self) -> bool:
        """Free the fewest steps that let each unit keep to its own rows. False if there are none."""
        program, own, fixed = self.state.program, self.relaxation.program, self._fixed
        columns = np.flatnonzero(np.isin(program.unit, np.setdiff1d(program.unit[fixed], [NOBODY])))
        rows = program.rows[np.isin(program.row_unit, program.unit[columns])]
        likely = own.lower[: program.width]
        away = fixed * np.select([likely == program.lower, likely == program.upper], [1.0, -1.0])
        nearest = _solved(unit_lp(program, columns, rows, away), self.state.clock) if len(columns) else None
        if nearest is None or not len(
            freed := columns[fixed[columns] & (abs(nearest[0] - likely[columns]) > 1e-7)]
        ):
            return False
        own.lower[freed], own.upper[freed] = program.lower[freed], program.upper[freed]
        self.relaxation.forget_basis()
        return True

    @property
    def _fixed(self) -> ndarray:
        program, own = self.state.program, self.relaxation.program
        return (own.lower == own.upper)[: program.width] & (program.lower < program.upper)

    def _with_units_answers(self, relaxed: Relaxed) -> tuple[Relaxed, ndarray, ndarray] | None:
        """Each unit's own LP at these prices: the bound, what each unit would gain, and its solution."""
        program, rows, x = self.state.program, relaxed.rows, relaxed.x
        owner = rows.owners(program.unit)
        net_cost = program.cost - rows.matrix.T @ np.where(owner == NOBODY, relaxed.duals, 0)
        # A unit needs no LP where the restricted LP's duals leave it nothing to gain.
        at_restricted = Lagrangian(program, [ValidInequality.of_rows(rows, relaxed.duals)])
        gaining = self._fixed & (at_restricted.net_cost * x > at_restricted.least + 1e-7)
        units = np.setdiff1d(program.unit[gaining], [NOBODY])
        count = program.unit.max() + 1
        batch = np.full(count + 1, NOBODY)  # by unit, with NOBODY last
        batch[units] = np.cumsum(np.bincount(program.unit + 1)[units + 1]) // _COLUMNS_AT_ONCE
        both = zip(*(groups(batch[of], batch.max() + 1) for of in (program.unit, owner)), strict=True)
        parts = [(columns, own) for columns, own in both if len(columns)]

        wanted, multipliers = x.copy(), relaxed.duals.copy()
        tasks = (partial(_solved, unit_lp(program, columns, rows[own], net_cost)) for columns, own in parts)
        answers = on_threads(tasks, self.state.options.threads, self.state.clock)  # too small to send away
        for (columns, own), answer in zip(parts, answers, strict=True):
            if answer is None:
                return None
            wanted[columns], multipliers[own] = answer
        bound = Lagrangian(program, [ValidInequality.of_rows(rows, multipliers)]).bound
        gains = np.bincount(program.unit + 1, net_cost * (x - wanted), count + 1)[1:].clip(min=0)
        return replace(relaxed, multipliers=multipliers, bound=bound), gains, wanted

    def _free(self, gains: ndarray, wanted: ndarray, is_far: bool, negligible: float) -> ndarray:
        """Free the fixed columns that the units which gain most would change, and say which those are."""
        program, own, order = self.state.program, self.relaxation.program, np.argsort(gains)
        gaining = order[np.cumsum(gains[order]) > max(negligible, 1e-6)]
        if is_far:  # while slack or shedding sets a price nearly every unit gains, and a few are enough
            gaining = gaining[-max(len(gains) // 20, 5) :]
        changed = abs(wanted - own.lower[: program.width]) > 1e-7
        freed = self._fixed & np.isin(program.unit, gaining) & changed
        if len(columns := np.flatnonzero(freed)):
            own.lower[columns], own.upper[columns] = program.lower[columns], program.upper[columns]
            self.relaxation.loosen(slightly=len(columns) <= _SLIGHT * own.undecided.sum())
        return freed


def unit_lp(program: Linear, columns: ndarray, rows: Rows, net_cost: ndarray) -> Linear:
    """The LP of some units' `columns`, in order, under their own `rows`."""
    entries = (rows.matrix.data, np.searchsorted(columns, rows.matrix.indices), rows.matrix.indptr)
    own = replace(rows, matrix=sparse.csr_array(entries, (len(rows), len(columns))))
    bounds = program.lower[columns], program.upper[columns]
    return Linear(net_cost[columns], 0.0, *bounds, np.zeros(len(columns), bool), own)


def _solved(linear: Linear, clock: Clock) -> tuple[ndarray, ndarray] | None:
    highs = Highs(linear)
    x = highs.solve_lp(clock).x
    return None if x is None else (x, highs.duals())
