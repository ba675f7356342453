"""Further processes of this machine, from loky. They need no main guard, and listen on no port.

Each has an executor of its own, since loky ends all processes of an executor when one of them dies.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from pbux.errors import Error, warn
from pbux.parallel import remote
from pbux.parallel.clock import Clock
from pbux.parallel.workers import GLANCE, Reply, Task, WorkerDied, Workers

FIRST_AFTER = 0.3  # seconds of work before a solve starts its first process; the others follow ever faster
_SOLVE = "local"
# A file in the user's folder must not pass for a library, and a large model is no leak.
_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


def machine_cores() -> int:
    """By affinity and the container's limit."""
    import loky

    return loky.cpu_count()


def free_cores() -> int:
    """A process that is itself one of a pool keeps to one."""
    return 1 if multiprocessing.parent_process() is not None else machine_cores()


class Processes(Workers):
    def __init__(self, count: int, works_too: bool = True) -> None:
        """If this process `works_too`, it starts others only once it has been busy for a while."""
        super().__init__(count)
        self._works_too, self._may_start, self._is_closed = works_too, True, False
        self._executors, self._changing = list[Any](), threading.Lock()
        self._idle = SimpleQueue[Any]()  # executors, and None for this process
        self._busy: Clock | None = None
        # Workers see these pipes close: the first at Ctrl-C, and both if this process is killed.
        self._stop, self._alive = (multiprocessing.Pipe(duplex=False) for _ in range(2))
        if works_too:
            self._idle.put(None)

    def _run(self, task: Task[Any], clock: Clock) -> Reply:
        executor = self._next_idle(task)
        try:
            if executor is None or (pickled := _pickled(task)) is None:
                return Reply(self.run_here(task, clock))
            return pickle.loads(executor.submit(remote.run, pickled, clock.left, _SOLVE).result())
        except BrokenExecutor:
            self._discard(executor)
            raise WorkerDied from None
        finally:
            if executor is None or executor in self._executors:
                self._idle.put(executor)

    def _next_idle(self, task: Task[Any]) -> Any:
        self._busy, patience = self._busy or Clock(), 0.0
        while not self._is_closed:
            with suppress(Empty):
                return self._idle.get(timeout=patience)
            with self._changing:
                count, patience = len(self._executors) + self._works_too, GLANCE
                is_due = not self._works_too or self._busy.elapsed >= FIRST_AFTER * count**0.5
                if is_due and count < len(self) and self._may_start and not self._is_closed:
                    self._start(task)
        raise Error("the solve has ended")

    def _start(self, task: Task[Any]) -> None:
        """It counts as idle once it has imported what such a task needs."""
        import loky

        def on_ready(rehearsal: Future) -> None:
            if rehearsal.cancelled() or isinstance(rehearsal.exception(), BrokenExecutor):
                self._give_up("it died as it started")
            else:
                self._idle.put(executor)

        try:
            pipes = self._stop[0], self._alive[0]
            executor = loky.ProcessPoolExecutor(1, initializer=_set_up, initargs=pipes, env=_ENVIRONMENT)
            self._executors.append(executor)
            executor.submit(_rehearse, _pickled(task)).add_done_callback(on_ready)
        except (OSError, AssertionError, NotImplementedError) as error:  # a daemon may have no children
            self._give_up(error)

    def _give_up(self, cause: object) -> None:
        if self._may_start and not self._is_closed:
            self._may_start = False
            if not self._works_too:
                self._idle.put(None)
            warn(f"no further process could be started: {cause}")

    def _discard(self, executor: Any) -> None:
        with self._changing:
            if executor in self._executors:
                self._executors.remove(executor)
                executor.shutdown(kill_workers=True)

    def is_worth_waiting(self, clock: Clock) -> bool:
        if clock.interrupted:
            self._may_start = False
            self._stop[1].close()
        return True

    def close(self) -> None:
        super().close()
        with self._changing:
            self._is_closed = True
        for executor in list(self._executors):
            self._discard(executor)
        for end in (*self._stop, *self._alive):
            end.close()


def _pickled(task: Task[Any]) -> bytes | None:
    """None if a user's model or curve holds what cannot leave this process."""
    try:
        return cloudpickle.dumps(task)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None


def _set_up(stop: Connection, alive: Connection) -> None:
    """In a new worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to pass on
    gc.set_threshold(200_000)  # as on the command line
    os.dup2(2, 1)  # the parent's standard output may be JSON

    def watch() -> None:
        with suppress(EOFError, OSError):
            stop.recv()
        remote.stop(_SOLVE)
        with suppress(EOFError, OSError):
            alive.recv()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _rehearse(task: bytes | None) -> None:
    if task is not None:
        pickle.loads(task)
