"""The searches of one subproblem, as a task that needs only the solvers, so that any worker can take it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from pbux.errors import Error, InputError, as_fault, warn
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.backends import gurobi
from pbux.solvers.options import Options
from pbux.solvers.outcome import FAILED, Outcome
from pbux.solvers.preference import fullest, preferred
from pbux.solvers.program import Program
from pbux.solvers.search import search
from pbux.solvers.side_by_side import RootResult, root_results
from pbux.solvers.warm_start import WarmStart


@dataclass(frozen=True)
class Searches:
    program: Program
    options: Options
    warm_start: WarmStart | None
    baselines: dict[str, tuple[ndarray, ndarray]]  # further solves for comparison: columns, and their values
    priced: bool
    preference: ndarray | None = None  # by column, among equally good dispatches
    in_store: ndarray | None = None  # likewise, and after that

    def alone(self, clock: Clock, sense: int | None = None, root_result: RootResult | None = None) -> Outcome:
        outcome = search(
            self.program, self.options, clock, sense, self.warm_start, self.priced, root_result=root_result
        )
        if outcome.incumbent is not None:
            best = self._preferred(outcome.incumbent)
            baselines = self._compared_with(best, clock)
            return replace(outcome, incumbent=best, seconds=clock.elapsed, baselines=baselines)
        why = (
            "it was interrupted" if clock.interrupted else "it ended" if clock.left else "the time limit came"
        )
        return replace(
            outcome, seconds=clock.elapsed, status="no_solution", reason=f"{why} before a schedule was found"
        )

    def _preferred(self, best: Dispatch) -> Dispatch:
        held = np.zeros(self.program.width, bool)
        if self.preference is not None:
            if (chosen := preferred(self.program, best, self.preference)) is None:
                warn("no choice could be made among the equally good dispatches, so this is any one of them")
            best, held = chosen or best, self.preference != 0
        return best if self.in_store is None else fullest(self.program, best, self.in_store, held)

    def _compared_with(self, best: Dispatch, clock: Clock) -> dict[str, Dispatch | None]:
        found = {}
        for name, fixed in self.baselines.items():
            program = self.program.fixed(*fixed)
            outcome = search(
                program, self.options, clock, warm_start=self.warm_start, priced=False, start=best.x
            )
            found[name] = outcome.incumbent
            if not clock.left:
                warn(f"time ran out in the comparison {name!r}, whose figures are missing or unproven")
        return found

    def in_a_batch(self, clock: Clock, root_result: RootResult | None, used: float) -> Outcome:
        """It has its own time limit, and a fault does not end the others."""
        own = Clock(self.options.time_limit, clock)
        own.started -= used
        try:
            with gurobi.one_licence():
                return self.alone(own, None, root_result)
        except InputError:
            raise
        except Exception as error:
            return Outcome(seconds=own.elapsed, status=FAILED, reason=str(as_fault(error)))


def search_scenarios(each: dict[int, Searches], side_by_side: Program | None, clock: Clock) -> list[Outcome]:
    """Each scenario is charged an equal share of the time that they spend together."""
    options, heads = next(iter(each.values())).options, {}
    together = Clock(options.time_limit and options.time_limit * len(each) / 2, clock)
    if side_by_side is not None:
        with suppress(Error):  # the scenario that is to blame will meet it again
            heads = root_results(side_by_side, options.gap, together)
    used = together.elapsed / len(each)
    return [searches.in_a_batch(clock, heads.get(at), used) for at, searches in each.items()]
