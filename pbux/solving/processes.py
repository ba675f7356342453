"""Further processes of this machine, for the parts of one solve or batch.

This process works too, and starts a helper only once it has been busy for a while. A helper is a new
interpreter that never sees the user's script, so it needs no main guard. The pools of the standard library
do, and cannot tell a task under way to stop and hand over what it has.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from pbux.errors import Error, warn
from pbux.solvers.decomposition.workers import Answer, Task, on_threads, working_on
from pbux.solvers.options import Clock
from pbux.solving.helper import STOP, answer_of

FIRST_AFTER = 0.3  # seconds of work before the first helper is started; the others follow ever faster
_GLANCE = 0.02  # seconds between looks at the clock
_MOST_DEATHS = 5


def free_cores() -> int:
    """By affinity and the container's limit. A process that is itself one of a pool keeps to one."""
    from dask.system import cpu_count

    return 1 if multiprocessing.parent_process() is not None else cpu_count()


class Helper:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pbux.solving.helper"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for this process to pass on
        )
        self._replies = SimpleQueue[bytes | None]()
        threading.Thread(target=self._listen, daemon=True).start()

    def ask(self, pickled: bytes, clock: Clock) -> bytes | None:
        """None if it has died."""
        self._send((pickled, clock.left))
        was_told = False
        while True:
            with suppress(Empty):
                return self._replies.get(timeout=_GLANCE)
            if clock.interrupted and not was_told:
                was_told = True
                self._send(STOP)

    def _send(self, message: Any) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # the listener reports its death
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with suppress(EOFError, pickle.UnpicklingError), self._process.stdout as replies:
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)

    def close(self) -> None:
        assert self._process.stdin is not None
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()


class Processes:
    def __init__(self, count: int | None) -> None:
        """Without a `count`, there is one for each free core."""
        self._count, self._helpers, self._deaths = count, list[Helper](), 0
        self._idle = SimpleQueue[Helper | None]()  # None is this process
        self._idle.put(None)
        self._here, self._changing = threading.Lock(), threading.Lock()
        self._busy: Clock | None = None
        self._is_closed = False

    def __len__(self) -> int:
        self._count = self._count or free_cores()
        return self._count

    def run(self, tasks: Iterable[Task[Answer]], clock: Clock) -> Iterator[Answer]:
        self._busy = self._busy or Clock()
        return on_threads((partial(self._answer, task) for task in tasks), len(self), clock)

    def close(self) -> None:
        with self._changing:
            self._is_closed = True
            for helper in self._helpers:
                helper.close()

    def _answer(self, task: Task[Answer], clock: Clock) -> Answer:
        """What a helper cannot take or finish is done here, where an error has its traceback too."""
        worker, reply = self._next_idle(task), None
        if worker is None:
            try:
                return self._answer_here(task, clock)
            finally:
                self._idle.put(None)
        if (pickled := _pickled(task)) is not None and (reply := worker.ask(pickled, clock)) is None:
            if not self._is_closed:
                warn("a worker's process died, so its part is solved again")
            self._bury(worker)
        else:
            self._idle.put(worker)
        return answer_of(reply) if reply else self._answer_here(task, clock)

    def _answer_here(self, task: Task[Answer], clock: Clock) -> Answer:
        with self._here, working_on(None):
            if self._is_closed:
                raise Error("the solve has ended")
            return task(clock)

    def _next_idle(self, task: Task[Any]) -> Helper | None:
        while True:
            with suppress(Empty):
                return self._idle.get(block=False)
            with self._changing:
                count = len(self._helpers) + 1
                is_due = self._busy is not None and self._busy.elapsed >= FIRST_AFTER * count**0.5
                if is_due and count < len(self) and self._deaths < _MOST_DEATHS and not self._is_closed:
                    self._start_helper(task)
            with suppress(Empty):
                return self._idle.get(timeout=_GLANCE)

    def _start_helper(self, task: Task[Any]) -> None:
        """It counts as idle once it has imported what such a task needs."""
        try:
            self._helpers.append(helper := Helper())
        except OSError as error:
            self._deaths = _MOST_DEATHS
            return warn(f"no further process could be started: {error}")

        def rehearse() -> None:
            if helper.ask(_pickled(partial(_nothing, task)) or b"", Clock()) is None:
                self._bury(helper)
            else:
                self._idle.put(helper)

        threading.Thread(target=rehearse, daemon=True).start()

    def _bury(self, helper: Helper) -> None:
        with self._changing:
            helper.close()
            self._helpers.remove(helper)
            self._deaths += 1


def _nothing(*_: object) -> None:
    pass


def _pickled(task: Task[Any]) -> bytes | None:
    """None if a user's model or curve holds what cannot leave this process."""
    try:
        return cloudpickle.dumps(task)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
