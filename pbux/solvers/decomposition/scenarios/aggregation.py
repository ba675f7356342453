"""Scenario aggregation: each group of scenarios is replaced by its mean.

The mean of some scenarios' rows holds for the mean of their columns, if those have the same coefficients and
costs in each. The aggregated program is then a relaxation, by Jensen's inequality. A mean hides the scenarios
of high demand, so each scenario also keeps its cover rows: the committed capacity plus the load that it sheds
meets its demand. The group sheds at least the mean of what its members shed.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.program import NOBODY, Program, Rows, stack
from pbux.solvers.terms import Affine, Curve, LazyRows, Term

_ROUNDING = 1e-12


class Aggregation:
    def __init__(self, program: Program, covers: Rows, group: ndarray) -> None:
        """`group` is by scenario, from 0. If a group's members are not alike, its mean is no relaxation."""
        assert program.scenario_index is not None
        self._program, self._scenario_index, self._group = program, program.scenario_index, group
        self.is_relaxation = True
        chance = np.where(program.scenario_index.probability > 0, program.scenario_index.probability, 1)
        self._share = np.r_[chance / np.bincount(group, chance)[group], 1]  # by scenario, with NOBODY last
        self._size = np.r_[np.bincount(group)[group], 1]
        self._head, self.column = self._merged(program.scenario, program.scenario_index.of_column)
        self._weight, self._width = self._share[program.scenario], len(self._head)
        # A column that is fixed in all members is a constant, so its coefficients may differ.
        varies = np.bincount(self.column, (program.lower < program.upper) | (program.scenario == NOBODY)) > 0
        self._varies = varies[self.column]
        self._constants = np.where(self._varies, 0, program.lower)
        self.program = self._with_cover_rows(self._merge(), covers)

    def _merged(self, scenario: ndarray, index: ndarray) -> tuple[ndarray, ndarray]:
        """Entries with one `index` in one group merge. Returns the first of each set, and each one's set."""
        together = index * len(self._group) + self._group[scenario]
        key = np.where(scenario == NOBODY, np.arange(len(index)) - len(index), together)
        return np.unique(key, return_index=True, return_inverse=True)[1:]

    def mean(self, x: ndarray) -> ndarray:
        """Values by column as those of the merged program, with NaN for the columns that it adds."""
        return np.r_[self._mean(x), np.full(self.program.width - self._width, np.nan)]

    def _mean(self, x: ndarray) -> ndarray:
        return np.bincount(self.column, self._weight * x, self._width)

    def _merge(self) -> Program:
        program, head = self._program, self._head
        scenario = program.scenario[head]
        return Program(
            cost=self._on_means(sparse.csr_array(program.cost[None])).toarray()[0],
            constant=program.constant + program.cost @ self._constants,
            lower=self._mean(program.lower),
            upper=self._mean(program.upper),
            integer=program.integer[head] & (self._size[scenario] == 1),
            rows=self._mean_rows(),
            unit=program.unit[head],
            hour=program.hour[head],
            scenario=np.where(scenario == NOBODY, NOBODY, self._group[scenario]),
            tiebreak=np.bincount(self.column, program.tiebreak),
            terms=tuple(kept for term in program.terms if len((kept := self._term(term)).value)),
            lazy=program.lazy and self._lazy(program.lazy),
            step=program.step,
        )

    def _mean_rows(self) -> Rows:
        """A row that only some of a group have is dropped. One across scenarios stays as it is."""
        rows = self._program.rows
        first, last = rows.extremes(self._program.scenario)
        scenario = np.where(first == last, last, NOBODY)
        head, merged = self._merged(scenario, self._scenario_index.of_row)
        averaging = sparse.csr_array((self._share[scenario], (merged, np.arange(len(rows)))))
        averaging = averaging[np.flatnonzero(np.bincount(merged) == self._size[scenario[head]])]
        constant = rows.matrix @ self._constants
        sides = (averaging @ (side - constant) for side in (rows.lower, rows.upper))
        return Rows(self._on_means(averaging @ rows.matrix), *sides)

    def _on_means(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """On the merged columns. That is exact if each member's entry is its share of their sum."""
        matrix, width = matrix @ sparse.diags_array(1.0 * self._varies), len(self.column)
        merging = sparse.csr_array((np.ones(width), (np.arange(width), self.column)), (width, self._width))
        merged = matrix @ merging @ sparse.diags_array(1 / self._mean(np.ones(width)))
        exact = merged @ merging.T @ sparse.diags_array(self._weight)
        self.is_relaxation &= not (abs(exact - matrix) > _ROUNDING * abs(matrix)).nnz
        merged.eliminate_zeros()
        merged.sort_indices()
        return merged

    def _term(self, term: Term) -> Term:
        """A convex curve holds for the mean. Any other term of a group is dropped, which relaxes it."""
        value, size = self.column[term.value], self._size[self._program.scenario[term.value]]
        _, first, index, count = np.unique(value, return_index=True, return_inverse=True, return_counts=True)
        if not isinstance(term, Curve) or not term.has_tangents:
            return term.restricted(self.column, np.flatnonzero(size == 1))
        parts = (term.argument, term.scale)
        columns = [self.column[term.used_columns()], *term.parameters.values()]
        figures = np.column_stack([*columns, *(p.coefficients for p in parts), *(p.constant for p in parts)])
        self.is_relaxation &= bool((figures == figures[first][index]).all())
        low, high = term.low.copy(), term.high.copy()
        np.minimum.at(low, first[index], term.low)
        np.maximum.at(high, first[index], term.high)
        return replace(term, low=low, high=high).restricted(self.column, first[count == size[first]])

    def _lazy(self, lazy: LazyRows) -> LazyRows:
        count, first = len(self._group), np.unique(self._group, return_index=True)[1]
        averaging = sparse.csr_array((self._share[:-1], (self._group, np.arange(count))))

        def on_means(sums: Affine) -> Affine:
            sums, terms = sums.renumbered(self.column), sums.columns.shape[1]
            tables = [each.reshape(count, -1) for each in (sums.columns, sums.coefficients)]
            self.is_relaxation &= all((each == each[first][self._group]).all() for each in tables)
            columns, coefficients = (each[first].reshape(-1, terms) for each in tables)
            return Affine(columns, coefficients, (averaging @ sums.constant.reshape(count, -1)).ravel())

        return replace(
            lazy,
            entries=on_means(lazy.entries),
            slack=lazy.slack and on_means(lazy.slack),
            shape=(len(first), *lazy.shape[1:]),
            slots=(len(first), *lazy.slots[1:]),
        )

    def _with_cover_rows(self, merged: Program, covers: Rows) -> Program:
        """Each scenario's cover rows, with a new column for what it lacks, such as the load that it sheds.

        That column stands for those without a limit. The scenario's other columns count at their most.
        """
        program = self._program
        first, last = covers.extremes(program.scenario)
        covers = covers[(first == last) & ((self._size[last] > 1) | (last == NOBODY))]
        entries, count, scenario = covers.matrix.tocoo(), len(covers), covers.extremes(program.scenario)[1]
        row, column, factor = entries.row, entries.col, entries.data
        at_lower, at_upper = factor * program.lower[column], factor * program.upper[column]
        once = program.scenario[column] == NOBODY
        slack = ~once & (at_upper == np.inf) & np.isfinite(at_lower)
        given = np.select([once, slack], [0, at_lower], np.maximum(at_lower, at_upper))
        needed = covers.lower - np.bincount(row, given, count)
        hour = np.full(count, NOBODY)
        hour[row[slack]] = program.hour[column[slack]]
        lacking = np.unique(row[slack])  # the rows that get a column
        width = self._width + len(lacking)
        own = np.r_[row[once], lacking], np.r_[self.column[column[once]], self._width : width]
        matrix = sparse.csr_array((np.r_[factor[once], np.ones(len(lacking))], own), (count, width))
        own_covers = Rows(matrix, needed, np.full(count, np.inf))[np.isfinite(needed)]

        # In each hour a group's slack is at least the mean of what its members lack.
        time, link = np.unique(np.c_[self._group[scenario], hour][lacking], axis=0, return_inverse=True)
        link_of_row = np.zeros(count, int)
        link_of_row[lacking] = link
        pairs, pair = np.unique(
            np.c_[link_of_row[row], self.column[column]][slack], axis=0, return_inverse=True
        )
        largest = np.zeros(len(pairs))
        np.maximum.at(largest, pair, factor[slack])
        own = np.r_[pairs[:, 0], link], np.r_[pairs[:, 1], self._width : width]
        matrix = sparse.csr_array((np.r_[largest, -self._share[scenario[lacking]]], own), (len(time), width))
        least = np.bincount(pairs[:, 0], largest * merged.lower[pairs[:, 1]], len(time))
        self.is_relaxation &= len(np.unique(np.c_[scenario, hour][lacking], axis=0)) == len(lacking)
        links = Rows(matrix, least, np.full(len(time), np.inf))
        widened = merged.with_columns(np.zeros(len(lacking)), hour[lacking])
        return replace(widened, rows=stack([merged.rows, own_covers, links], width))
