"""The uncertainty set: at most so many entries deviate in an hour, and so many in all (Bertsimas and Sim).

A vertex is an array of signs, with 1, 0 or -1 for each entry. The cost of a dispatch is convex in the
deviations, and a loss never lowers it. So the worst case is at a vertex that spends all that it may.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import comb

import numpy as np
from numpy import ndarray

from pbux.solvers.program import groups


@dataclass(frozen=True)
class BudgetSet:
    """The arrays are by entry."""

    columns: ndarray  # which hold the deviations
    size: ndarray
    hour: ndarray
    either_way: ndarray  # as demand does. The others are losses of capacity
    hours: int
    per_hour: int
    in_all: int

    @cached_property
    def _of_hour(self) -> list[ndarray]:
        return groups(self.hour, self.hours)

    @cached_property
    def _most(self) -> list[int]:
        return [min(self.per_hour, self.in_all, len(entries)) for entries in self._of_hour]

    @property
    def forecast(self) -> ndarray:
        return np.zeros(len(self.columns), np.int8)

    @property
    def ties_hours(self) -> bool:
        """Whether the hours compete for the budget."""
        return self.in_all < sum(self._most)

    def _counts(self, hour: int) -> range:
        return range(0 if self.ties_hours else self._most[hour], self._most[hour] + 1)

    def _ways(self, hour: int, count: int) -> int:
        """In which so many of an hour's entries can deviate."""
        loads = int(self.either_way[self._of_hour[hour]].sum())
        losses = len(self._of_hour[hour]) - loads
        return sum(comb(losses, count - some) * comb(loads, some) * 2**some for some in range(count + 1))

    def _patterns(self, hour: int, count: int) -> Iterator[ndarray]:
        for chosen in map(list, combinations(self._of_hour[hour], count)):
            for signs in product(*((1, -1) if either else (1,) for either in self.either_way[chosen])):
                vertex = np.zeros(len(self.columns), np.int8)
                vertex[chosen] = signs
                yield vertex

    @property
    def vertices_of_an_hour(self) -> int:
        """At most."""
        return max(sum(self._ways(at, count) for count in self._counts(at)) for at in range(self.hours))

    def hourly_vertices(self) -> ndarray:
        """Rows of signs, in which each hour runs through its own vertices. No row need be in the set."""
        rows = np.zeros((self.vertices_of_an_hour, len(self.columns)), np.int8)
        for at, entries in enumerate(self._of_hour):
            own = np.array(
                [each[entries] for count in self._counts(at) for each in self._patterns(at, count)]
            )
            rows[:, entries] = own[np.minimum(np.arange(len(rows)), len(own) - 1)]
        return rows

    @property
    def vertices_in_all(self) -> int:
        ways = np.ones(1, object)  # by the number of deviations so far
        for at in range(self.hours):
            own = np.array([self._ways(at, count) for count in range(self._most[at] + 1)], object)
            ways = np.convolve(ways, own)[: self.in_all + 1]
        return int(ways[-1])

    def all_vertices(self) -> ndarray:
        rows, total = np.zeros((1, len(self.columns)), np.int8), min(self.in_all, sum(self._most))
        for at in range(self.hours):
            own = np.array([each for count in self._counts(at) for each in self._patterns(at, count)])
            spent = abs(rows).sum(axis=1)[:, None] + abs(own).sum(axis=1)
            before, now = np.nonzero((spent <= total) & (spent + sum(self._most[at + 1 :]) >= total))
            rows = rows[before] + own[now]
        return rows

    def by_hour(self, rows: ndarray) -> ndarray:
        """How many entries deviate, by row and hour."""
        return np.column_stack([abs(rows[:, entries]).sum(axis=1) for entries in self._of_hour])

    def first_alike(self, rows: ndarray) -> ndarray:
        """By row and hour: the first row that deviates in the same way then."""
        first = np.zeros((len(rows), self.hours), int)
        for at, entries in enumerate(self._of_hour):
            seen: dict[bytes, int] = {}
            first[:, at] = [
                seen.setdefault(row[entries].tobytes(), number) for number, row in enumerate(rows)
            ]
        return first

    def steepest(self, slope: ndarray) -> ndarray:
        """The vertex that a linear cost prices highest. The budgets form a matroid, so greedy is exact."""
        sign = np.where(self.either_way & (slope < 0), -1, 1)
        gain = sign * slope * self.size
        best = [own[np.argsort(-gain[own], kind="stable")[: self.per_hour]] for own in self._of_hour]
        allowed, vertex = np.concatenate(best), np.zeros(len(gain), np.int8)
        chosen = allowed[np.argsort(-gain[allowed], kind="stable")[: self.in_all]]
        vertex[chosen] = sign[chosen]
        return vertex

    def mixed(self, rows: ndarray, row_of_hour: ndarray) -> ndarray:
        return rows[row_of_hour[self.hour], np.arange(len(self.columns))]

    def dearest_mix(self, rows: ndarray, cost: ndarray) -> tuple[float, ndarray]:
        """From `hourly_vertices` and their costs by hour: the most that a vertex costs, and that vertex."""
        if not self.ties_hours:
            return float(cost.max(axis=0).sum()), self.mixed(rows, cost.argmax(axis=0))
        counts, best, choices = self.by_hour(rows), np.zeros(self.in_all + 1), []
        for at in range(self.hours):  # a knapsack, with `best` by the budget that may be spent
            before = np.arange(self.in_all + 1)[:, None] - counts[:, at]
            totals = np.where(before >= 0, best[before.clip(min=0)] + cost[:, at], -np.inf)
            choices.append(totals.argmax(axis=1))
            best = totals.max(axis=1)
        left, chosen = self.in_all, np.zeros(self.hours, int)
        for at in reversed(range(self.hours)):
            chosen[at] = choices[at][left]
            left -= counts[chosen[at], at]
        return float(best[-1]), self.mixed(rows, chosen)
