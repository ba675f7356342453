"""The master: the first stage against the dearest of the vertices that are known. It is a relaxation.

Most vertices differ in a few hours only. So the rows that tie hours together are relaxed by Lagrangian
multipliers, each hour has one dispatch for each way in which it is known to deviate, and the cost is that of
the longest path through the hours within the budget. A vertex that this understates enters whole.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.decomposition.lagrangian import ValidInequality
from pbux.solvers.decomposition.worst_case.budget_set import BudgetSet
from pbux.solvers.decomposition.worst_case.extensive_form import ExtensiveForm, ties_hours, with_rows
from pbux.solvers.program import NOBODY, Program

_MONEY = 128  # the unit of the new columns, so that their rows are of a size with the others


@dataclass
class Master:
    single: Program
    budget_set: BudgetSet
    vertices: list[ndarray] = field(default_factory=list)
    whole: list[ndarray] = field(default_factory=list)  # those of them that keep the rows across hours
    is_unbounded_by_hour: bool = False  # such a row is all that limits a revenue, so every vertex keeps them

    def __post_init__(self) -> None:
        self.is_first = self.single.scenario == NOBODY
        self.ties = ties_hours(self.single, self.is_first)
        self.multipliers = np.zeros(len(self.single.rows))

    @property
    def is_by_hour(self) -> bool:
        return len(self.vertices) > 1 and not self.is_unbounded_by_hour

    def has_whole(self, vertex: ndarray) -> bool:
        return any((vertex == each).all() for each in (self.whole if self.is_by_hour else self.vertices))

    def has_hours_of(self, vertex: ndarray) -> bool:
        first = self.budget_set.first_alike(np.array([*self.vertices, vertex]))[-1]
        return bool((first < len(self.vertices)).all())

    def add(self, vertex: ndarray) -> None:
        self.whole += [vertex] * self.has_hours_of(vertex)
        self.vertices.append(vertex)

    def lagrangian(self) -> tuple[ndarray, float]:
        """The cost by column, and the constant, with the rows across hours priced."""
        priced, cost = (
            ValidInequality.of_rows(self.single.rows, self.multipliers * self.ties),
            self.single.cost.copy(),
        )
        cost[priced.columns] -= priced.costs
        return cost, priced.least

    def program(self, of_mean: float = 0) -> tuple[Program, ExtensiveForm]:
        """A small share `of_mean` is the mean cost of the vertices, which is less than that of the dearest.

        Without it the dispatches that are not the dearest cost nothing, and the simplex method stalls.
        """
        budget_set, hours = self.budget_set, self.budget_set.hours
        by_hour, whole = (self.vertices, self.whole) if self.is_by_hour else ([], self.vertices)
        form = ExtensiveForm(self.single, self.is_first, budget_set, by_hour, whole)
        program, costs = form.program, form.hourly_costs(self.single.cost, slice(len(by_hour), None))
        totals = sparse.kron(sparse.eye_array(len(whole)), np.ones((1, hours))) @ costs
        if len(form.vertices) == 1:
            program.cost[:] += totals.toarray()[0]
            return program, form
        cost, constant = self.lagrangian()
        mean = form.hourly_costs(cost, slice(len(by_hour))).sum(axis=0) + costs.sum(axis=0)
        mean[form.column[0, self.is_first]] += len(by_hour) * (cost - self.single.cost)[self.is_first]
        weight = of_mean / len(form.vertices)
        program = replace(
            program,
            cost=program.cost + weight * mean,
            constant=program.constant + weight * len(by_hour) * constant,
        )
        # The first new column is the cost of the second stage.
        matrix = sparse.hstack([-totals / _MONEY, np.ones((len(whole), 1))])
        program = with_rows(
            program, np.full(1, _MONEY * (1 - of_mean)), np.full(1, -np.inf), matrix, np.zeros(len(whole))
        )
        return self._with_longest_path(program, form, len(by_hour)) if by_hour else program, form

    def _with_longest_path(self, program: Program, form: ExtensiveForm, copies: int) -> Program:
        """A column for the cost of an hour with so many deviations, and one for each state of the path."""
        budget_set, (cost, constant), hours = self.budget_set, self.lagrangian(), self.budget_set.hours
        counts = budget_set.by_hour(form.vertices[:copies]) * budget_set.ties_hours
        still_to_come = counts.min(axis=0)[::-1].cumsum()[::-1] - counts.min(axis=0)
        columns: dict[tuple[str, int, int], int] = {}

        def column(*key: object) -> int:
            return columns.setdefault(key, program.width + len(columns))  # type: ignore[arg-type]

        blocks = np.flatnonzero(form.is_new[:copies])
        rows = [{column("hour", at % hours, counts.flat[at]): 1} for at in blocks]
        spent = {0}
        for hour in range(hours):
            steps = [(so_far, count) for so_far in sorted(spent) for count in np.unique(counts[:, hour])]
            steps = [step for step in steps if sum(step) + still_to_come[hour] <= budget_set.in_all]
            for so_far, count in steps:
                earlier = {column("path", hour - 1, so_far): -1} if hour else {}
                rows.append(
                    {column("path", hour, so_far + count): 1, column("hour", hour, count): -1, **earlier}
                )
            spent = set(map(sum, steps))
        rows += [{column("total", 0, 0): 1, column("path", hours - 1, each): -1} for each in sorted(spent)]
        rows.append({program.width - 1: 1, column("total", 0, 0): -1})

        matrix = sparse.dok_array((len(rows), program.width + len(columns)))
        for at, entries in enumerate(rows):
            for where, factor in entries.items():
                matrix[at, where] = factor
        paid = form.hourly_costs(cost, slice(copies))[blocks]
        on_first_stage = np.zeros((1, paid.shape[1]))
        on_first_stage[0, form.column[0, self.is_first]] = (cost - self.single.cost)[self.is_first]
        between = sparse.csr_array((len(rows) - len(blocks) - 1, paid.shape[1]))
        paid = sparse.vstack([paid, between, on_first_stage]).tocsr()
        paid.resize(matrix.shape)
        least = np.r_[np.zeros(len(rows) - 1), constant]
        return with_rows(
            program,
            np.zeros(len(columns)),
            np.full(len(columns), -np.inf),
            matrix.tocsr() - paid / _MONEY,
            least / _MONEY,
        )
