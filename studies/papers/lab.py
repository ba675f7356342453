"""Runs the solves of a study, side by side if asked, and tells a real difference from one within the gap."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr
from joblib import Memory, Parallel, delayed

import pbux
from pbux.models import Model
from pbux.system.editing import with_hours
from studies.papers.evidence import Verdict

Key = TypeVar("Key", bound=Hashable)
Answer = TypeVar("Answer")
Measure = Callable[[Any, xr.Dataset], Any]  # of a result or of a linopy model, and of the system

_TIME_LIMIT = 300  # seconds. A solve that is stopped only widens a range
_TRIAL_HOURS = 3


@dataclass(frozen=True)
class Solve:
    system: xr.Dataset
    model: Model
    gap: float
    whole: bool = False
    held: tuple[Measure, int, float] | None = None  # a measure, held above (1) or below (-1) a value


@dataclass(frozen=True)
class Lab:
    workers: int = 1
    cache: Path | None = None
    trial: bool = False

    def system(self, source: str | Path) -> xr.Dataset:
        with warnings.catch_warnings(action="ignore", category=pbux.InputWarning):
            system = pbux.load(source)
        return (
            with_hours(system.drop_dims("price_hour", errors="ignore"), _TRIAL_HOURS)
            if self.trial
            else system
        )

    def each(
        self, work: Callable[..., Answer], arguments: Mapping[Key, tuple[Any, ...]]
    ) -> dict[Key, Answer]:
        kept = Memory(self.cache, verbose=0).cache(work)
        answers = Parallel(self.workers, batch_size=1)(delayed(kept)(*each) for each in arguments.values())
        return dict(zip(arguments, answers, strict=True))

    def solve(self, solves: Mapping[Key, Solve]) -> dict[Key, xr.Dataset]:
        return self.each(_solved, {key: (solve,) for key, solve in solves.items()})

    def has_more(self, measure: Measure, first: Solve, second: Solve) -> Verdict:
        """On the claim that the first optimum has more of a measure than the second.

        Each is solved again, held on the other's side of the midpoint. If both then have a bound that is
        worse than the schedule that they had, no optimum lies on that side.
        """
        solves = dict(enumerate((first, second)))
        results = self.solve(solves)
        amounts = [float(measure(result, result)) for result in results.values()]
        if amounts[0] == amounts[1]:
            return Verdict.TOO_CLOSE
        sides = (-1, 1) if amounts[0] > amounts[1] else (1, -1)
        for at in sorted(solves, key=lambda at: results[at].seconds.item()):  # the quicker may settle it
            crossed = replace(solves[at], held=(measure, sides[at], sum(amounts) / 2))
            bound = self.each(_bound, {at: (crossed,)})[at]
            if not solves[at].model.sense * (bound - results[at].objective.item()) > 0:
                return Verdict.TOO_CLOSE
        return Verdict.CONFIRMED if amounts[0] > amounts[1] else Verdict.NOT_CONFIRMED


def unit_hours(schedule: Any, system: xr.Dataset) -> Any:
    return schedule["on"].sum()


def committed_capacity(schedule: Any, system: xr.Dataset) -> Any:
    return (schedule["on"] * system.p_max).sum()


def _solved(solve: Solve) -> xr.Dataset:
    """`build` makes any reference prices in the same way for all solves."""

    def held(model: Any, system: xr.Dataset) -> Any:
        measure, side, value = solve.held
        return side * measure(model, system) >= side * value

    with warnings.catch_warnings(action="ignore", category=pbux.InputWarning):
        problem = pbux.build(solve.system, solve.model, rules=[held] * (solve.held is not None))
        return problem.solve(gap=solve.gap, whole=solve.whole, time_limit=_TIME_LIMIT)


def _bound(solve: Solve) -> float:
    try:
        return _solved(solve).bound.item()
    except pbux.InfeasibleError:
        return solve.model.sense * float("inf")
