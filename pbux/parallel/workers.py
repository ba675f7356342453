"""A parallel map. One loop hands out the tasks, whichever `concurrent.futures` executor takes them."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import Any, TypeVar

from pbux.errors import warn
from pbux.parallel.clock import Clock

Answer = TypeVar("Answer")
Task = Callable[[Clock], Answer]
GLANCE = 0.02  # seconds between looks at the clock


@dataclass(frozen=True)
class Reply:
    """A task's answer, with the warnings that it gave in another process."""

    answer: Any
    warnings: tuple[str, ...] = ()


class WorkerDied(Exception):
    """The process that had a task has gone, such as for lack of memory."""


class Workers:
    """Threads of this process. The subclasses pass each task on to another process."""

    def __init__(self, count: int) -> None:
        self._count, self._threads = count, ThreadPoolExecutor(count)
        self._here = threading.Lock()

    def __len__(self) -> int:
        return self._count

    def backlog(self) -> int:
        """How many tasks to hand over at a time. Each holds its data until it is done."""
        return 2 * len(self)

    def submit(self, task: Task[Any], clock: Clock) -> Future:
        return self._threads.submit(copy_context().run, self._run, task, clock)

    def _run(self, task: Task[Any], clock: Clock) -> Reply:
        return Reply(task(clock))

    def run_here(self, task: Task[Answer], clock: Clock) -> Answer:
        """One at a time, since linopy's options and Python's warning filters are global."""
        with self._here, working_on(None):
            return task(clock)

    def reply(self, finished: Future) -> Reply:
        """Raises WorkerDied, or what the task raised."""
        return finished.result()

    def is_worth_waiting(self, clock: Clock) -> bool:
        """For the tasks under way. After Ctrl-C, this tells them to hand over what they have."""
        return True

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


def as_completed(
    workers: Workers, tasks: Iterable[Task[Any]], clock: Clock
) -> Iterator[tuple[int, Task[Any], Future]]:
    """Each task with its position and its finished future. A task is made only shortly before its turn."""
    waiting, running, done = enumerate(tasks), dict[Future, tuple[int, Task[Any]]](), set[Future]()
    try:
        while True:
            if done or not running:
                for number, task in islice(waiting, max(workers.backlog() - len(running), 0)):
                    running[workers.submit(task, clock)] = number, task
            if not running:
                return
            done = wait(running, GLANCE, FIRST_COMPLETED).done
            for future in sorted(done, key=lambda each: running[each][0]):
                yield *running.pop(future), future
            if running and not workers.is_worth_waiting(clock):
                return
    finally:
        for future in running:
            future.cancel()


_workers: ContextVar[Workers | None] = ContextVar("the workers of the solve under way", default=None)


@contextmanager
def working_on(workers: Workers | None) -> Iterator[None]:
    """Within this, `parallel_map` uses these workers."""
    before = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(before)


def count() -> int:
    return 1 if (workers := _workers.get()) is None else len(workers)


def parallel_map(tasks: Iterable[Task[Answer]], clock: Clock) -> Iterator[Answer]:
    """The answers in the order of the tasks. They end early if the time is up."""
    workers, tasks = _workers.get(), takewhile(lambda _: clock.left, tasks)
    return (task(clock) for task in tasks) if workers is None else _in_order(workers, tasks, clock)


def on_threads(tasks: Iterable[Task[Answer]], threads: int, clock: Clock) -> Iterator[Answer]:
    """For tasks that are too small to send to another process."""
    if threads == 1:
        yield from (task(clock) for task in tasks)
    else:
        with closing(Workers(threads)) as workers:
            yield from _in_order(workers, tasks, clock)


def _in_order(workers: Workers, tasks: Iterable[Task[Answer]], clock: Clock) -> Iterator[Answer]:
    early, due = {}, 0
    for number, task, future in as_completed(workers, tasks, clock):
        early[number] = _answer(workers, task, future, clock)
        while due in early:
            yield early.pop(due)
            due += 1


def _answer(workers: Workers, task: Task[Answer], future: Future, clock: Clock) -> Answer:
    try:
        reply = workers.reply(future)
    except WorkerDied:
        warn("a worker's process died, so its part is solved again")
        return workers.run_here(task, clock)
    for message in reply.warnings:
        warn(message)
    return reply.answer
