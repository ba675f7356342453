"""Mixed-integer rounding cuts on the rows that couple units (Marchand and Wolsey, 2001).

Most of the LP's gap comes from units that are on in part, to just cover an hour. Rounding that hour's rows
takes this away, in a tenth of the time that HiGHS needs to find the same cuts among all the rows.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.branching.covers import cover_rows
from pbux.solvers.branching.knapsacks import Knapsacks, Limits, as_knapsacks, limits_of, with_lower_sides
from pbux.solvers.program import NOBODY, Linear, Program, Rows, stack

_MOST_PER_ROW, _MOST_FLIPS, _MOST_SIZES = 3, 6, 10
_LEAST_DEPTH = 1e-4
_LEAST_FRACTION = 0.005  # closer to a whole number, rounding errors could decide which way a side is rounded
_TIGHT = 1e-4
_ENTRIES_AT_ONCE = 5000  # it bounds the memory


class Rounding:
    """The separator of one program."""

    def __init__(self, program: Program) -> None:
        self._program = program

    @cached_property
    def covers(self) -> Rows:
        return cover_rows(self._program)

    @cached_property
    def _shared(self) -> tuple[Rows, Rows]:
        """Rows on the commitment of several units, and the other coupling rows of single hours."""
        program = self._program
        rows = program.rows[program.row_unit == NOBODY]
        has_binaries = abs(rows.matrix) @ ((program.unit != NOBODY) & program.integer) > 0
        on_binaries = stack([self.covers, with_lower_sides(rows[has_binaries])], program.width)
        is_hourly = (rows.owners(program.hour) != NOBODY) & (rows.extremes(program.unit)[1] != NOBODY)
        return on_binaries, with_lower_sides(rows[is_hourly & ~has_binaries])

    @cached_property
    def _limits(self) -> tuple[Limits, Limits]:
        return limits_of(self._program)

    def cuts(self, x: ndarray, lazy: Sequence[Rows]) -> Rows | None:
        """Rows that `x` breaks, and that hold for all whole solutions. The `lazy` rows may be wider."""
        program, fractional = self._program, self._program.fractional(x)
        if not fractional.any():
            return None
        on_binaries, hourly = self._shared
        near = on_binaries.matrix @ x - on_binaries.lower < abs(on_binaries.matrix) @ fractional + _TIGHT
        others = [hourly, *(with_lower_sides(Rows(b.matrix[:, : len(x)], b.lower, b.upper)) for b in lazy)]
        rows = stack([on_binaries[near], *(each[each.excess(x) > -_TIGHT] for each in others)], len(x))
        return rounding_cuts(as_knapsacks(rows, program.integer, self._limits, x), program, x)


def rounding_cuts(knapsacks: Knapsacks, program: Linear, x: ndarray) -> Rows | None:
    """Rows that `x` breaks. They hold wherever the knapsacks do, with whole values within their bounds."""
    rows, slack = knapsacks.integers, knapsacks.slack @ x + knapsacks.slack_constant
    sizes, is_free = abs(rows.matrix), np.isinf(program.lower) & np.isinf(program.upper)
    reach = sizes @ program.fractional(x)
    chosen = np.flatnonzero((reach > np.maximum(slack - rows.excess(x), 0)) & (sizes @ is_free == 0))
    norms = (knapsacks.slack**2).sum(axis=1) ** 0.5
    batch, cuts = np.diff(sizes.indptr)[chosen].cumsum() // _ENTRIES_AT_ONCE, []
    for own in (chosen[batch == each] for each in np.unique(batch)):
        whole, row, weight = _Roundings(rows[own], program, x).deepest(slack[own], norms[own])
        matrix = whole.matrix + sparse.diags_array(weight) @ knapsacks.slack[own[row]]
        cuts.append(Rows(matrix, whole.lower - weight * knapsacks.slack_constant[own[row]], whole.upper))
    return stack(cuts, len(x)) if any(cuts) else None


class _Roundings:
    """Each row is tried with some divisors, and some choices of the bounds to measure its columns from."""

    def __init__(self, rows: Rows, program: Linear, x: ndarray) -> None:
        entries, self._shape = rows.matrix.tocoo(), rows.matrix.shape
        self._row, self._column, factor, x = entries.row, entries.col, entries.data, x[entries.col]
        lower, upper = np.ceil(program.lower[entries.col] - 1e-6), np.floor(program.upper[entries.col] + 1e-6)
        fractional, nearer = abs(x - x.round()) > 1e-6, x - lower > upper - x
        rank = np.full(len(x), _MOST_FLIPS)
        rank[fractional] = ranks(self._row[fractional])
        one_flipped = nearer[:, None] ^ (rank[:, None] == np.arange(_MOST_FLIPS))
        from_upper = np.c_[nearer, nearer | fractional, nearer & ~fractional, one_flipped]
        from_upper = (from_upper | np.isinf(lower)[:, None]) & np.isfinite(upper)[:, None]
        # These are by entry and choice.
        self._origin = np.where(from_upper, upper[:, None], lower[:, None])
        self._sign = np.where(from_upper, -1, 1) * (lower < upper)[:, None]
        self._factor, self._distance = self._sign * factor[:, None], self._sign * (x[:, None] - self._origin)
        self._needed = rows.lower[:, None] - np.add.reduceat(
            factor[:, None] * self._origin, rows.matrix.indptr[:-1]
        )
        self._divisors = _divisors(self._row, abs(factor), fractional, lower < upper)

    def deepest(self, slack: ndarray, norm: ndarray) -> tuple[Rows, ndarray, ndarray]:
        """The cuts without their slack, the row that each is of, and the weight of that row's slack."""
        row, divisor = self._divisors
        needed = self._needed[row] / divisor[:, None]
        usable = (abs(needed - needed.round()) > _LEAST_FRACTION) & (abs(needed) < 1e5)
        fraction = np.where(usable, needed % 1, 1)
        weight = 1 / (divisor[:, None] * fraction)
        # Only a column that is off its bound counts in the violation, and few are.
        which, at = self._entries(row, np.flatnonzero((self._distance > 1e-9).any(axis=1)))
        given = _rounded(self._factor[at] / divisor[which, None], fraction[which]) * self._distance[at]
        given = np.add.reduceat(given, np.flatnonzero(ranks(which) == 0)) + weight * slack[row, None]
        pair, choice = np.nonzero(usable & (np.ceil(needed) - given > _LEAST_DEPTH))
        row, divisor, weight = row[pair], divisor[pair], weight[pair, choice]
        side, violation = np.ceil(needed)[pair, choice], (np.ceil(needed) - given)[pair, choice]

        which, at = self._entries(row, np.arange(len(self._row)))
        place = at, choice[which]
        cut = self._sign[place] * _rounded(
            self._factor[place] / divisor[which], fraction[pair, choice][which]
        )
        depth = violation / np.hypot(np.bincount(which, cut**2, len(row)) ** 0.5 + 1e-9, weight * norm[row])
        side = side + np.bincount(which, cut * self._origin[place], len(row))
        kept = _best_of(row, choice, depth.round(9))
        matrix = sparse.csr_array(
            (cut, self._column[at], np.searchsorted(which, np.arange(len(row) + 1))),
            (len(row), self._shape[1]),
        )
        return Rows(matrix[kept], side[kept], np.full(len(kept), np.inf)), row[kept], weight[kept]

    def _entries(self, rows: ndarray, among: ndarray) -> tuple[ndarray, ndarray]:
        """For each of `rows` in turn, its entries `among` these: its place in `rows`, and the entry."""
        starts = np.searchsorted(self._row[among], np.arange(self._shape[0] + 1))
        counts = np.diff(starts)[rows]
        which = np.repeat(np.arange(len(rows)), counts)
        return which, among[np.arange(len(which)) + (starts[rows] - counts.cumsum() + counts)[which]]


def _rounded(scaled: ndarray, fraction: ndarray) -> ndarray:
    """The MIR function, for a side with this fractional part."""
    whole = np.floor(scaled)
    return whole + np.minimum((scaled - whole) / fraction, 1)


def ranks(labels: ndarray) -> ndarray:
    """Each one's place among its equals, in sorted labels."""
    return np.arange(len(labels)) - np.searchsorted(labels, labels)


def _distinct(rows: ndarray, values: ndarray) -> tuple[ndarray, ndarray]:
    """By row, and from the largest value down."""
    order = np.lexsort((-values, rows))
    rows, values = rows[order], values[order]
    is_new = (np.diff(rows, prepend=-1) != 0) | (np.diff(values, prepend=0) != 0)
    return rows[is_new], values[is_new]


def _divisors(row: ndarray, size: ndarray, fractional: ndarray, free: ndarray) -> tuple[ndarray, ndarray]:
    """The largest sizes of a row's fractional columns, their halves and quarters, and some of the rest."""
    rows, partial = _distinct(row[fractional], size[fractional])
    rows, partial = (each[ranks(rows) < _MOST_SIZES] for each in (rows, partial))
    others, sizes = _distinct(row[free], size[free])
    sampled = ranks(others) % (1 + np.bincount(others)[others] // _MOST_SIZES) == 0
    return _distinct(
        np.r_[rows, rows, rows, others[sampled]], np.r_[partial, partial / 2, partial / 4, sizes[sampled]]
    )


def _best_of(row: ndarray, choice: ndarray, depth: ndarray) -> ndarray:
    """The deepest cut of each choice, and of those each row's few deepest that differ."""
    order = np.lexsort((-depth, row))
    order = order[np.sort(np.unique(row[order] * (3 + _MOST_FLIPS) + choice[order], return_index=True)[1])]
    differs = (np.diff(row[order], prepend=-1) != 0) | (np.diff(depth[order], prepend=0) != 0)
    order = order[differs & (depth[order] > _LEAST_DEPTH)]
    return order[ranks(row[order]) < _MOST_PER_ROW]
