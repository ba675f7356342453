"""The time limit of a task."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf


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
