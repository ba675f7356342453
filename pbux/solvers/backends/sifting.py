"""Sifting: penalty columns stay out of the LP until their reduced cost calls them in.

On a large grid each node may shed load and each line be overloaded. Those are most of the columns, and of the
entries of each line's row, though hardly any is ever used.
"""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.backends.highs import Basis, Highs, Run
from pbux.solvers.program import Linear, Rows

_AT_ONCE = 100  # that enter at once. It doubles in each round
_DUAL_TOLERANCE = 1e-9


class Sifted:
    def __init__(self, linear: Linear, idle: ndarray, **options: Any) -> None:
        """The `idle` columns have a cost above 0, and start from 0."""
        self._linear, self._blocks, rows = linear, [linear.rows.matrix], linear.rows
        # An overload is in no balance. It enters with its first row, which could be infeasible without it.
        self._is_overload = idle & ~_used(rows.matrix[rows.lower == rows.upper])
        idle = idle & ~(self._is_overload & _used(rows.matrix))
        self._is_out, self._inside = idle, np.flatnonzero(~idle)
        self._first_count, self._last_objective = len(self._inside), inf
        rows = replace(linear.rows, matrix=linear.rows.matrix[:, ~idle])
        own = {name: getattr(linear, name)[~idle] for name in ("cost", "lower", "upper", "integer")}
        self._highs = Highs(replace(linear, rows=rows, **own), **options)

    def add_rows(self, rows: Rows) -> None:
        self._blocks.append(rows.matrix)
        self._highs.add_rows(replace(rows, matrix=rows.matrix[:, self._inside]))
        self._enter(np.flatnonzero(self._is_out & self._is_overload & _used(rows.matrix)))

    def _enter(self, columns: ndarray) -> None:
        if len(columns):
            matrix = sparse.vstack([block[:, columns] for block in self._blocks]).tocsc()
            self._highs.add_columns(self._linear.cost[columns], self._linear.upper[columns], matrix)
            self._is_out[columns], self._inside = False, np.r_[self._inside, columns]

    def set_bounds(self, columns: ndarray, lower: ndarray, upper: ndarray) -> None:
        """Of columns that are not idle."""
        self._highs.set_bounds(np.searchsorted(self._inside[: self._first_count], columns), lower, upper)

    def solve_lp(self, clock: Clock, cutoff: float = inf) -> Run:
        count = _AT_ONCE
        while (run := self._solve_restricted(clock, cutoff)).status in ("done", "infeasible"):
            # An LP that is infeasible without them gets all.
            wanted = self._wanted()[:count] if run.status == "done" else np.flatnonzero(self._is_out)
            if not len(wanted):
                break
            self._enter(wanted)
            count *= 2
        if run.x is None:
            return run
        x = np.zeros(len(self._is_out))
        x[self._inside] = run.x
        return replace(run, x=x)

    def _solve_restricted(self, clock: Clock, cutoff: float) -> Run:
        """An LP whose cost doubles counts as infeasible, which the dual simplex can take minutes to prove."""
        doubled = self._last_objective + abs(self._last_objective) + 1 if self._is_out.any() else inf
        run = self._highs.solve_lp(clock, min(doubled, cutoff))
        if doubled < cutoff and run.status == "done" and run.x is None:
            return Run("infeasible")
        if run.x is not None:
            self._last_objective = run.objective
        return run

    def _wanted(self) -> ndarray:
        """The most gainful first."""
        duals = np.split(self.duals(), np.cumsum([block.shape[0] for block in self._blocks])[:-1])
        reduced = self._linear.cost - sum(own @ block for own, block in zip(duals, self._blocks, strict=True))
        wanted = np.flatnonzero(self._is_out & (reduced < -_DUAL_TOLERANCE))
        return wanted[np.argsort(reduced[wanted])]

    def duals(self) -> ndarray:
        return self._highs.duals()

    def basis(self) -> tuple[Basis, int]:
        return self._highs.basis(), len(self._inside)

    def go_back_to(self, basis: tuple[Basis, int]) -> None:
        self._highs.go_back_to(basis[0], new_columns=len(self._inside) - basis[1])

    def basic(self) -> tuple[ndarray, ndarray]:
        columns, (inside, rows) = np.zeros(len(self._is_out), bool), self._highs.basic()
        columns[self._inside] = inside
        return columns, rows

    def start_from(self, x: ndarray, basic: tuple[ndarray, ndarray], is_feasible: bool) -> None:
        self._highs.start_from(x[self._inside], (basic[0][self._inside], basic[1]), is_feasible)


def _used(matrix: sparse.csr_array) -> ndarray:
    return np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
