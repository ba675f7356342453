"""A coupling row as a mixed knapsack, by bound substitution (Marchand and Wolsey, 2001).

Each output or reserve is written as its nearest limit plus the distance from that. With limits such as
`p_max * on`, the row of a balance, a reserve product or a line becomes one on the binaries. Rounding it cuts
off a unit that is on just enough for what is asked, and so saves no-load cost or stays below p_min.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.program import NOBODY, Program, Rows, stack

_TIE = 1e-7


@dataclass(frozen=True)
class Knapsacks:
    """`integers.matrix @ x + (slack @ x + slack_constant) >= integers.lower`. The slack is never negative."""

    integers: Rows
    slack: sparse.csr_array
    slack_constant: ndarray


@dataclass(frozen=True)
class Limits:
    """By column, on one side: a constant, and `factor * x[switch]` where there is such a variable bound."""

    constant: ndarray
    switch: ndarray  # or NOBODY
    factor: ndarray

    def nearest(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """The distance of `x` from the nearer of the two, and whether that is the variable bound."""
        fixed = abs(x - self.constant)
        variable = np.where(self.switch == NOBODY, np.inf, abs(x - self.factor * x[self.switch]))
        return np.minimum(fixed, variable), (variable <= fixed + _TIE) & (self.switch != NOBODY)


def with_lower_sides(rows: Rows) -> Rows:
    """Each finite side of each row, as a row that has a lower side only."""
    both = stack([rows, Rows(-rows.matrix, -rows.upper, -rows.lower)], rows.matrix.shape[1])
    return Rows(both.matrix, both.lower, np.full(len(both), np.inf))[np.isfinite(both.lower)]


def limits_of(program: Program) -> tuple[Limits, Limits]:
    """Lower and upper, from the units' own rows with one integer. Other columns count at their bounds."""
    has_one = (program.rows.matrix != 0) @ (1 * program.integer) == 1
    rows = with_lower_sides(program.rows[has_one & (program.row_unit != NOBODY)])
    rows.matrix.eliminate_zeros()
    entries = rows.matrix.tocoo()
    is_switch = program.integer[entries.col]
    switch, weight = entries.col[is_switch], entries.data[is_switch]
    row, column, factor = (each[~is_switch] for each in (entries.row, entries.col, entries.data))
    most = factor * np.where(factor > 0, program.upper[column], program.lower[column])
    # The entry and the switch make up the side alone, if none of the others can add anything.
    others = np.bincount(row, most != 0, len(rows))[row] - (most != 0)
    alone = (others == 0) & (rows.lower[row] == 0)

    def on_side(sign: int, own: ndarray) -> Limits:
        at = np.flatnonzero(alone & (sign * factor > 0))
        at = at[np.argsort(sign * weight[row[at]] / factor[at], kind="stable")]
        at = at[np.unique(column[at], return_index=True)[1]]  # the tightest of each column
        limited, by, ratio = column[at], switch[row[at]], -weight[row[at]] / factor[at]
        by, limited, ratio = (
            each[np.isfinite(program.upper - program.lower)[by]] for each in (by, limited, ratio)
        )
        loosest = np.minimum(sign * ratio * program.lower[by], sign * ratio * program.upper[by])
        limits = Limits(own.copy(), np.full(program.width, NOBODY), np.zeros(program.width))
        limits.constant[limited] = sign * np.maximum(sign * own[limited], loosest)
        is_open = program.undecided[by] & (ratio != 0)
        limits.switch[limited[is_open]], limits.factor[limited[is_open]] = by[is_open], ratio[is_open]
        return limits

    return on_side(1, program.lower), on_side(-1, program.upper)


def as_knapsacks(rows: Rows, integer: ndarray, limits: tuple[Limits, Limits], x: ndarray) -> Knapsacks:
    """Of rows with a lower side only. A distance that takes from a row is dropped, which relaxes it."""
    entries = rows.matrix.tocoo()
    row, column, factor = entries.row, entries.col, entries.data
    (above, by_lower), (below, by_upper) = (side.nearest(x) for side in limits)
    from_lower = above[column] < below[column] - np.sign(factor) * _TIE
    is_whole = integer[column]
    is_switched = np.where(from_lower, by_lower[column], by_upper[column]) & ~is_whole

    def chosen(name: str) -> ndarray:
        return np.where(from_lower, *(getattr(side, name)[column] for side in limits))

    constant = np.where(is_switched | is_whole | (factor == 0), 0, chosen("constant")) * factor
    switch, weight = np.where(is_switched, chosen("switch"), column), factor * chosen("factor") * is_switched
    adds = ((factor > 0) == from_lower) & ~is_whole & (limits[0].constant < limits[1].constant)[column]

    def matrix(values: ndarray, columns: ndarray) -> sparse.csr_array:
        at = values != 0
        summed = sparse.csr_array((values[at], (row[at], columns[at])), rows.matrix.shape)
        summed.eliminate_zeros()
        return summed

    # A column without any limit makes the side infinite, and the row is of no use.
    side = rows.lower - np.bincount(row, np.where(np.isinf(constant), np.inf, constant), len(rows))
    return Knapsacks(
        Rows(matrix(np.where(is_whole, factor, weight), switch), side, rows.upper),
        matrix(factor * adds, column) - matrix(weight * adds, switch),
        -np.bincount(row[adds], constant[adds], len(rows)),
    )
