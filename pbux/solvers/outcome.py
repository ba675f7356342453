"""How a search ended."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, nan

from pbux.solvers.approximation.dispatch import Dispatch

FAILED = "failed"  # the status of a scenario, or of a sweep's point, that ended in a fault


@dataclass(frozen=True)
class Outcome:
    incumbent: Dispatch | None = None
    bound: float = nan  # of the minimisation; inf if it is infeasible
    rate: float = 1.0  # the unit of money that it was searched in
    disproved: float | None = None  # a bound that was dropped, since a schedule beats it
    seconds: float = 0.0
    history: Sequence[tuple[float, float, float]] = ()  # seconds, objective and bound at each improvement
    # Without a schedule: the result's status, and why. With one, the exact objective decides the status.
    status: str = ""
    reason: str = ""
    baselines: dict[str, Dispatch | None] = field(default_factory=dict)  # further solves, for comparison

    @property
    def infeasible(self) -> bool:
        return self.incumbent is None and self.bound == inf
