"""Aggregation of identical units: one unit stands for several, with a count in place of each binary.

The sum of their schedules obeys the rows of one of them with all limits multiplied, so the merged program is
a relaxation, and its bound holds. It is exact under the conditions of Knueven, Ostrowski and Watson,
"Exploiting identical generators in unit commitment" (2018); the disaggregation shows whether it was. The
units are compared in the matrix, so a line or a user's row that tells two apart keeps them apart.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.backends.highs import Highs
from pbux.solvers.program import NOBODY, Linear, Program, Rows, groups
from pbux.solvers.terms import Curve, Logarithm
from pbux.solvers.tuning import tuning

_NOISE = 1e-5


class MergedUnits:
    def __init__(self, program: Program, families: list[list[int]]) -> None:
        columns_of, first = groups(program.unit, program.unit.max() + 1), np.arange(program.width)
        for head, *others in families:
            for other in others:
                first[columns_of[other]] = columns_of[head]
        self._kept, self._column, counts = np.unique(first, return_inverse=True, return_counts=True)
        self._count = counts.astype(float)
        self._program, self._families, self._columns_of = program, families, columns_of
        self.merged = self._merge(program)

    def _merge(self, program: Program) -> Program:
        kept, count = np.isin(np.arange(program.width), self._kept), self._count
        size = np.zeros(program.unit.max() + 2)  # by unit, with NOBODY last
        size[program.unit[self._kept]], size[NOBODY] = count, 1
        times = size[program.row_unit]
        matrix = program.rows.matrix @ sparse.diags_array(kept * 1.0)
        matrix.eliminate_zeros()
        scaled = Rows(matrix, *(times.clip(min=1) * end for end in (program.rows.lower, program.rows.upper)))
        part = replace(program, rows=scaled).part(self._kept, np.flatnonzero(times))
        if (lazy := program.lazy) is not None:
            entries = replace(
                lazy.entries, coefficients=lazy.entries.coefficients * kept[lazy.entries.columns]
            )
            lazy = replace(lazy, entries=entries).renumbered(self._column)
        return replace(
            part, constant=program.constant, lower=count * part.lower, upper=count * part.upper, lazy=lazy
        )

    def of_part(self, columns: ndarray) -> "MergedUnits":
        """For the same columns of each unit, such as those of the first stage."""
        program = self._program
        rows = np.flatnonzero(program.rows.owners(1 * np.isin(np.arange(program.width), columns)) == 1)
        return MergedUnits(program.part(columns, rows), self._families)

    def summed(self, x: ndarray) -> ndarray:
        return np.bincount(self._column, x)

    def shared(self, merged: ndarray) -> ndarray:
        """An equal share for each unit."""
        return (merged / self._count)[self._column]

    def disaggregate(self, merged: ndarray, clock: Clock) -> ndarray | None:
        """Integers for each unit that add up to the counts. None where no such schedules were found."""
        program, x = self._program, self.shared(merged)
        for family in self._families:
            columns = self._columns_of[family[0]]
            one = program.part(columns, np.flatnonzero(program.row_unit == family[0]))
            schedules = _disaggregated(one, merged[self._column[columns]], len(family), clock)
            if schedules is None:
                return None
            for unit, schedule in zip(family, schedules, strict=True):
                x[self._columns_of[unit]] = schedule
        return x


def _disaggregated(one: Program, total: ndarray, count: int, clock: Clock) -> list[ndarray] | None:
    """Take schedules off the total, several alike at a time, so that the rest can be shared out too."""
    schedules: list[ndarray] = []
    every, switches = np.ones(one.width, bool), one.upper <= 1
    total = np.where(one.integer, total.round(), total)
    while (uneven := one.fractional(total / count)).any():
        most = int(np.minimum(total, count - total)[uneven].min())
        # Where ramps keep the output from adding up, the dispatch may still find another.
        tries = [(every, most >> halvings) for halvings in range(most.bit_length())] + [(switches, 1)]
        for adding_up, alike in tries:
            if (x := Highs(_leaving_room(one, total, count, alike, adding_up)).solve(clock).x) is not None:
                break
        else:
            return None
        schedules += [x] * alike
        total, count = total - alike * np.where(one.integer, x.round(), x), count - alike
    return schedules + [total / count] * count


def _leaving_room(one: Program, total: ndarray, count: int, alike: int, adding_up: ndarray) -> Linear:
    """Schedules of which `alike` can go from the total, with the rest obeying the rows on `adding_up`."""

    def narrowed(sums: ndarray, lower: ndarray, upper: ndarray, where: ndarray) -> tuple[ndarray, ndarray]:
        least, most = ((sums - (count - alike) * end) / alike for end in (upper, lower))
        least, most = (least - _NOISE).clip(lower, upper), (most + _NOISE).clip(lower, upper)
        return np.where(where, least, lower), np.where(where, most, upper)

    rows = one.rows
    sides = narrowed(rows.matrix @ total, rows.lower, rows.upper, abs(rows.matrix) @ ~adding_up == 0)
    bounds = narrowed(total, one.lower, one.upper, adding_up)
    return Linear(np.zeros(one.width), 0.0, *bounds, one.integer, Rows(rows.matrix, *sides))


def merge_identical(program: Program) -> MergedUnits | None:
    """None where too few units are alike to gain from it."""
    units = np.setdiff1d(program.unit[program.undecided], [NOBODY]).tolist()
    families, units_in_all = [units], len(units)
    if units_in_all < 2:
        return None
    for describe in (_by_columns, _by_rows, _by_terms):  # the cheapest look first
        families = _divided(families, describe(program))
        if (
            units_in_all - sum(len(family) - 1 for family in families)
            > tuning().units_left_by_merging * units_in_all
        ):
            return None
    return MergedUnits(program, families)


Description = Callable[[int], Hashable]


def _divided(families: list[list[int]], describe: Description) -> list[list[int]]:
    alike: dict[Hashable, list[int]] = {}
    for number, family in enumerate(families):
        for unit in family:
            alike.setdefault((number, describe(unit)), []).append(unit)
    return [family for family in alike.values() if len(family) > 1]


def _key(*arrays: ndarray) -> Hashable:
    return tuple(np.ascontiguousarray(array + 0.0).tobytes() for array in arrays)


def _entries(matrix: sparse.csr_array) -> tuple[ndarray, ...]:
    matrix.sort_indices()
    return matrix.indptr, matrix.indices, matrix.data


def _by_columns(program: Program) -> Description:
    columns_of = groups(program.unit, program.unit.max() + 1)
    fields = (program.cost, program.tiebreak, program.lower, program.upper, program.integer)
    return lambda unit: _key(*(field[columns_of[unit]] for field in fields))


def _by_rows(program: Program) -> Description:
    """A unit's own rows, and its part in those that it shares."""
    columns_of, rows_of = (groups(of, program.unit.max() + 1) for of in (program.unit, program.row_unit))
    shared = [program.rows.matrix[program.row_unit == NOBODY]]
    if program.lazy is not None:
        shared.append(program.lazy.entries.matrix(program.width))
    by_column = sparse.vstack(shared).T.tocsr()

    def describe(unit: int) -> Hashable:
        columns, own = columns_of[unit], program.rows[rows_of[unit]]
        own.matrix.indices = np.searchsorted(columns, own.matrix.indices).astype(own.matrix.indptr.dtype)
        return _key(own.lower, own.upper, *_entries(own.matrix), *_entries(by_column[columns]))

    return describe


def _by_terms(program: Program) -> Description:
    """Only a curve that grows in proportion to a unit's own columns holds for a sum of units too."""
    columns_of, owner = groups(program.unit, program.unit.max() + 1), program.unit
    tables, apart = [], set[int]()
    for term in program.terms:
        if isinstance(term, Curve):
            parts, columns = (term.argument, term.scale), term.used_columns()
            scales = (owner[columns] == owner[term.value, None]).all(axis=1) & term.has_tangents
            scales &= (term.argument.constant == 0) & (term.scale.constant == 0)
            apart.update(owner[columns[~scales]].ravel().tolist())
            figures = [*(part.coefficients for part in parts), term.low, term.high, *term.parameters.values()]
            tables.append((groups(owner[term.value], len(columns_of)), columns, np.column_stack(figures)))
        elif not isinstance(term, Logarithm):  # a logarithm is of curves, which are seen above
            apart.update(owner[np.r_[term.value, term.first, term.second]].tolist())

    def describe(unit: int) -> Hashable:
        if unit in apart:
            return unit
        return tuple(
            _key(np.searchsorted(columns_of[unit], columns[of[unit]]), figures[of[unit]])
            for of, columns, figures in tables
        )

    return describe
