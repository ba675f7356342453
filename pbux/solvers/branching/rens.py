"""RENS (relaxation-enforced neighbourhood search): sub-MIPs over the LP's fractional integers.

Most of the LP's solution is integral already, and the best schedule is near it.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.backends.highs import Highs
from pbux.solvers.backends.presolve import PresolvedLP
from pbux.solvers.branching.root import Relaxed
from pbux.solvers.program import NOBODY, Linear, Program, Rows

_SETTLED = 0.3  # of the usual price: what costs more than this to move stays put in the smallest problem


def rounded_up(program: Program, x: ndarray, clock: Clock) -> ndarray | None:
    """Whole values at or above those of `x` that each unit's own rows allow. It mostly has a dispatch."""
    units = np.setdiff1d(program.unit[program.fractional(x)], [NOBODY])
    columns, x = np.flatnonzero(np.isin(program.unit, units)), x.copy()
    if len(columns):
        own = program.part(columns, np.flatnonzero(np.isin(program.row_unit, units)))
        lower = np.where(own.integer, np.ceil(x[columns] - 1e-6), own.lower)
        least = replace(own, lower=lower, cost=1.0 * own.integer)
        found = PresolvedLP(least.without_integers()).solve_lp(clock).x
        if found is not None and own.fractional(found).any():  # seldom, since a unit's rows are tight
            found = Highs(least, mip_rel_gap=0.05).solve(clock).x
        if found is None:
            return None
        x[columns] = found
    return np.where(program.integer, np.ceil(x - 1e-6), x)


def costliest_fractional(program: Program, x: ndarray) -> int | None:
    """The middle one of the fractional columns of the unit whose rounding moves the most money."""
    fractional = np.flatnonzero(program.fractional(x) & (program.unit != NOBODY))
    if not len(fractional):
        return None
    units, at_stake = program.unit[fractional], abs(program.cost * (x - x.round()))[fractional]
    own = fractional[units == np.bincount(units, at_stake + 1e-9).argmax()]
    return int(own[len(own) // 2])


def whole_range(program: Program, low: ndarray, high: ndarray, reach: float = 0) -> tuple[ndarray, ndarray]:
    """Bounds that hold each integer of a unit between the whole values around `low` and `high`.

    Within `reach` hours of a step in which a unit has more than one such value, that unit is free.
    """
    low, high = _whole_values_around(low, high)
    free = ~program.integer | (program.unit == NOBODY) | np.isnan(low)
    if reach:
        fractional, steps = (
            ~free & (low < high),
            program.hour.max() + 2,
        )  # the last is for columns without one
        is_fractional = np.zeros((program.unit.max() + 2, steps))
        is_fractional[program.unit[fractional], program.hour[fractional]] = 1
        so_far, apart = (
            np.pad(is_fractional.cumsum(axis=1), ((0, 0), (1, 0))),
            int(min(reach / program.step, steps)),
        )
        first, last = ((program.hour + shift).clip(0, steps) for shift in (-apart, apart + 1))
        free |= so_far[program.unit, last] > so_far[program.unit, first]
    return np.where(free, -np.inf, low), np.where(free, np.inf, high)


def _whole_values_around(low: ndarray, high: ndarray) -> tuple[ndarray, ndarray]:
    return np.floor(low + 1e-6), np.ceil(high - 1e-6)


def around(program: Program, linear: Linear, low: ndarray, high: ndarray, reach: float) -> Linear:
    """The program's present relaxation, `linear`, with its integers in their `whole_range`."""
    further = len(linear.cost) - program.width
    lower, upper = whole_range(program, low, high, reach)
    if not reach:  # in the nearest, binaries of no unit stay too, such as the calls on demand
        others = program.integer & (program.unit == NOBODY)
        lower[others], upper[others] = _whole_values_around(low[others], high[others])
    return linear.between(np.r_[lower, np.full(further, -np.inf)], np.r_[upper, np.full(further, np.inf)])


def with_reduced_cost_fixing(program: Program, near: Linear, relaxed: Relaxed) -> Linear:
    """A smaller problem still: units that are far from the margin keep their dispatch too."""
    width, count, rows = program.width, len(program.rows), near.rows
    duals = relaxed.duals[:count]
    prices = abs(duals[(program.row_unit == NOBODY) & (duals != 0)])
    margin = _SETTLED * np.quantile(prices, 0.75) if len(prices) else np.inf
    undecided = np.r_[NOBODY, program.unit[near.undecided[:width]]]
    reduced = program.cost - relaxed.rows.matrix.T @ relaxed.duals
    stays = np.flatnonzero(~np.isin(program.unit, undecided) & (abs(reduced) > margin))
    lower, upper, row_lower, row_upper = (
        each.copy() for each in (near.lower, near.upper, rows.lower, rows.upper)
    )
    lower[stays] = upper[stays] = relaxed.x[stays]
    tight = np.flatnonzero(~np.isin(program.row_unit, undecided) & (abs(duals) > margin))
    row_lower[tight] = row_upper[tight] = np.where(duals[tight] > 0, row_lower[tight], row_upper[tight])
    return replace(near, lower=lower, upper=upper, rows=Rows(rows.matrix, row_lower, row_upper))
