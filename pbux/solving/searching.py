"""The searches of one subproblem, as a task that needs only the solvers, so that any worker can take it."""

from dataclasses import dataclass, field

from numpy import ndarray

from pbux.errors import Error, InputError, as_fault, warn
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.backends import gurobi
from pbux.solvers.guess import Guess
from pbux.solvers.options import Clock, Options
from pbux.solvers.program import Program
from pbux.solvers.search import Outcome, search


@dataclass(frozen=True)
class Found:
    outcome: Outcome | Error  # a fault, in a batch
    seconds: float
    stopped: str  # why it ended, if that was without a schedule
    baselines: dict[str, Dispatch | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Searches:
    program: Program
    options: Options
    guess: Guess | None
    baselines: dict[str, tuple[ndarray, ndarray]]  # further solves for comparison: columns, and their values
    priced: bool

    def alone(self, clock: Clock, sense: int | None = None) -> Found:
        outcome, baselines = search(self.program, self.options, clock, sense, self.guess, self.priced), {}
        for name, fixed in self.baselines.items() if outcome.best is not None else ():
            assert outcome.best is not None
            program = self.program.fixed(*fixed)
            baselines[name] = search(
                program, self.options, clock, None, self.guess, False, outcome.best.x
            ).best
            if not clock.left:
                warn(f"time ran out in the comparison {name!r}, whose figures are missing or unproven")
        stopped = "it ended" if clock.left else "the time limit came"
        return Found(
            outcome, clock.elapsed, "it was interrupted" if clock.interrupted else stopped, baselines
        )

    def in_a_batch(self, clock: Clock) -> Found:
        """It has its own time limit, and a fault does not end the others."""
        own = Clock(self.options.time_limit, clock)
        try:
            with gurobi.one_licence():
                return self.alone(own)
        except InputError:
            raise
        except Exception as error:
            return Found(as_fault(error), own.elapsed, "")
