"""The adversary: for a first stage, the dearest vertex that can be found quickly. It proves nothing."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy import ndarray

from pbux.solvers.decomposition.worst_case.guarantees import tolerance_for
from pbux.solvers.decomposition.worst_case.master import Master
from pbux.solvers.decomposition.worst_case.redispatch import Realised, Redispatch
from pbux.solvers.program import Program
from pbux.solvers.state import SearchState


class Adversary:
    def __init__(self, state: SearchState, master: Master, plan: ndarray) -> None:
        """The `plan` may be fractional."""
        self._state, self._master, self._plan, program = state, master, plan, state.program
        rounded = np.where(program.integer & ~program.fractional(plan), plan.round(), plan)
        self.committed = program.held(np.flatnonzero(master.is_first), rounded[master.is_first])
        self.redispatch = self._redispatch(self.committed)

    def _redispatch(self, program: Program) -> Redispatch:
        redispatch = Redispatch(program, self._master.budget_set, tolerance_for(self._state))
        redispatch.expect(self._plan)
        return redispatch

    def dearest(self) -> Realised | None:
        """None if time is up, or the plan has no dispatch whatever the deviations."""
        budget_set = self._master.budget_set
        # Deviations in every other hour strain the ramps, which the duals of a calm day do not show.
        uneven = [budget_set.steepest((-1.0) ** (budget_set.hour + odd)) for odd in (0, 1)]
        known = self._master.vertices[-2:] or [budget_set.forecast]
        return self.climbed([*known, *uneven, *self._dearest_by_hour()])

    def climbed(self, starts: Iterable[ndarray], best: Realised | None = None) -> Realised | None:
        found = (best, *(self.redispatch.climb(start, self._state.clock) for start in starts))
        return max(filter(None, found), key=lambda each: each.cost, default=None)

    def _dearest_by_hour(self) -> list[ndarray]:
        """The vertex that costs most once the rows across hours are priced."""
        master, rows = self._master, self._master.budget_set.hourly_vertices()
        apart = replace(self.committed, cost=master.lagrangian()[0], rows=self.committed.rows[~master.ties])
        if not (found := self._redispatch(apart).at_each(rows, self._state.clock)):
            return []
        return [master.budget_set.dearest_mix(rows, np.array([each.by_hour for each in found]))[1]]
