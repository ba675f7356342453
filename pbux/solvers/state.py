"""The state of a search: its incumbent and its best bound. Every route improves one `SearchState`."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite

from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.approximation.relaxation import EXACT
from pbux.solvers.options import Options, log, progress
from pbux.solvers.program import Program
from pbux.solvers.terms import Curve

# The solvers' own tolerances blur anything finer than this.
FINEST_GAP, FINEST_DIFFERENCE = 1e-8, 1e-6
_FAR, _WIDE = 10, 0.02  # in gaps, and as a gap
CONTRADICTION = 1e-6  # a bound is disproved beyond this share of all the money that a schedule moves


def relative_gap(objective: float, bound: float, rate: float = 1.0) -> float:
    """`rate` is the unit of money in which the solvers' tolerances hold."""
    difference = abs(objective - bound)
    if difference <= rate * FINEST_DIFFERENCE + FINEST_GAP * abs(objective) and isfinite(difference):
        return 0.0
    return difference / abs(objective) if objective and isfinite(objective) else inf


class SearchState:
    """With a `sense` (1, or -1 for a negated profit), progress is logged."""

    def __init__(self, program: Program, options: Options, clock: Clock, sense: float | None = None) -> None:
        self.program, self.options, self.clock = program, options, clock
        self._sense, self._stage = sense, ""
        self.gap = options.gap * (1 - 1e-4)  # room for rounding when the result is written
        self.incumbent: Dispatch | None = None
        self.bound = -inf  # inf: there is no solution
        self.disproved: float | None = None
        self._history = [(0.0, inf, -inf)]

    @property
    def objective(self) -> float:
        return inf if self.incumbent is None else self.incumbent.objective

    @property
    def infeasible(self) -> bool:
        return self.incumbent is None and self.bound == inf

    @property
    def finished(self) -> bool:
        return self.bound == inf or self.suffices(self.bound) or not self.clock.left

    @property
    def sufficient(self) -> float:
        """A bound that just proves the incumbent."""
        return self.objective - (1 - 1e-6) * self.gap * abs(self.objective)

    def suffices(self, bound: float) -> bool:
        return self.proves(self.objective, bound)

    def proves(self, objective: float, bound: float) -> bool:
        return isfinite(objective) and (bound >= objective or relative_gap(objective, bound) <= self.gap)

    def tolerance(self, objective: float) -> float:
        """How far each nonlinear term may be off, if all together may be off by a tenth of the gap."""
        count = sum(len(curve.value) for curve in self.program.each(Curve))
        return max(EXACT, 0.1 * self.options.gap * abs(objective) / max(count, 1))

    def offer(self, schedule: Dispatch) -> None:
        if schedule.objective < self.objective:
            self.incumbent = schedule
            self.raise_bound(-inf)

    def offer_whole(self, x: ndarray) -> None:
        """A schedule that was put together from parts. It counts only if it keeps every row."""
        if self.program.allows(x := self.program.exact(x)):
            self.offer(Dispatch(x, self.program.objective(x)))

    def raise_bound(self, bound: float) -> None:
        """A bound that a schedule disproves is dropped, and noted. It must not pass for a gap of 0."""
        most = inf
        if self.incumbent is not None:
            most = self.objective + CONTRADICTION * (10 + abs(self.program.cost) @ abs(self.incumbent.x))
        if max(self.bound, bound) > most:
            self.disproved = max(self.bound, bound)
        self.bound = max((each for each in (self.bound, bound) if each <= most), default=-inf)
        self.show()

    def history(self, rate: float) -> list[tuple[float, float, float]]:
        """The seconds, objective and bound at each improvement, in money of another unit."""
        return [(seconds, rate * best, rate * proven) for seconds, best, proven in self._history[1:]]

    def begin(self, stage: str) -> None:
        self._stage = stage
        if self._sense is not None:
            log.debug("%s; objective %.2f, bound %.2f", stage, self.objective, self.bound)
        self.show()

    def show(self, objective: float = inf, bound: float = -inf) -> None:
        """Note and log the progress, with what a solver that is still running has found."""
        # That solver knows neither the exact curves nor all line limits, so it may not have a schedule yet.
        is_exact = not self.program.terms and self.program.lazy is None
        _, best, proven = self._history[-1]
        news = min(best, self.objective, objective if is_exact else inf), max(proven, self.bound, bound)
        if news != (best, proven):
            self._history.append((self.clock.elapsed, *news))
        if self._sense is not None:
            figures = {"objective": min(objective, self.objective), "bound": max(bound, self.bound)}
            progress.debug(
                "%(stage)s: objective %(objective).2f, bound %(bound).2f",
                {"stage": self._stage} | {name: self._sense * value for name, value in figures.items()},
            )


class AuxiliarySearch(SearchState):
    """Of a smaller program that stands for another. If it is a relaxation, its bounds hold for both."""

    def __init__(
        self,
        whole: SearchState,
        program: Program,
        gap: float,
        label: str,
        share: float,
        is_relaxation: bool = True,
    ) -> None:
        """Its solution is no schedule yet, so it gets only a `share` of the time that is left."""
        super().__init__(
            program, replace(whole.options, gap=gap), Clock(share * whole.clock.left, whole.clock)
        )
        self._whole, self._label, self._is_relaxation = whole, label, is_relaxation
        self.on_far_better: Callable[[ndarray], None] = lambda x: None  # than the whole's schedule

    def offer(self, schedule: Dispatch) -> None:
        is_news = schedule.objective < self.objective and (
            relative_gap(self._whole.objective, schedule.objective) > min(_FAR * max(self.gap, 1e-3), _WIDE)
        )
        super().offer(schedule)
        if is_news and not self.finished:
            self.on_far_better(schedule.x)

    def suffices(self, bound: float) -> bool:
        return super().suffices(bound) or (self._is_relaxation and self._whole.suffices(bound))

    def raise_bound(self, bound: float) -> None:
        super().raise_bound(bound)
        if self._is_relaxation:
            self._whole.raise_bound(self.bound)

    def begin(self, stage: str) -> None:
        self._whole.begin(f"{self._label}: {stage}")

    def show(self, objective: float = inf, bound: float = -inf) -> None:
        self._whole.show(bound=bound if self._is_relaxation else -inf)
