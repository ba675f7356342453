"""How to solve, and the clock that says when to stop."""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from typing import Literal

from pbux.errors import InputError

# Records carry `stage`, `objective` and `bound`, for a display to pick up.
progress = logging.getLogger("pbux.progress")
log = logging.getLogger("pbux.search")


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve.

    Parameters
    ----------
    solver
        HiGHS comes with pbux. Gurobi needs the extra `gurobi` and a licence.
    gap
        Relative gap to prove, on the exact objective.
    time_limit
        Seconds after which to stop with the best schedule so far. Default: none.
    threads
        Threads that the solver may use.
    whole
        Hand the whole MIP to the solver at once, undivided and without first searching near its relaxation.
    """

    solver: Literal["highs", "gurobi"] = "highs"
    gap: float = 1e-4
    time_limit: float | None = None
    threads: int = 1
    whole: bool = False

    def __post_init__(self) -> None:
        limit = self.time_limit
        rules = {
            "solver": (self.solver in ("highs", "gurobi"), "highs or gurobi"),
            "gap": (isinstance(self.gap, Real) and 0 <= self.gap < 1, "at least 0 and below 1"),
            "time_limit": (limit is None or (isinstance(limit, Real) and limit > 0), "above 0 seconds"),
            "threads": (isinstance(self.threads, Integral) and 1 <= self.threads <= 1024, "from 1 to 1024"),
            "whole": (self.whole in (True, False), "true or false"),
        }
        if broken := [(name, rule) for name, (holds, rule) in rules.items() if not holds]:
            raise InputError(
                *(f"{name} must be {rule}, not {getattr(self, name)!r}" for name, rule in broken)
            )


class Clock:
    """A deadline that Ctrl-C brings forward to now."""

    def __init__(self, limit: float | None = None, parent: "Clock | None" = None) -> None:
        self.started = time.perf_counter()
        self._limit = inf if limit is None else limit
        self._parent = parent
        self._interrupted = False

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._parent is not None and self._parent.interrupted)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def left(self) -> float:
        own = 0.0 if self._interrupted else max(self._limit - self.elapsed, 0.0)
        return own if self._parent is None else min(own, self._parent.left)

    def interrupt(self) -> None:
        """As Ctrl-C does: stop this clock, and all that it is a part of."""
        self._interrupted = True
        if self._parent is not None:
            self._parent.interrupt()

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C stops the clock; a second one raises as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous or signal.SIG_DFL)
