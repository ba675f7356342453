"""Who solves the parts: threads of this process, or a cluster. Answers come in the order of the questions."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from itertools import takewhile
from typing import Protocol, TypeVar

from pbux.solvers.options import Clock

Answer = TypeVar("Answer")
Task = Callable[[Clock], Answer]


class Cluster(Protocol):
    def run(self, tasks: Iterable[Task[Answer]], clock: Clock) -> Iterator[Answer]: ...


# The cluster that the user gave for the solve under way.
cluster: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


def shared_out(tasks: Iterable[Task[Answer]], threads: int, clock: Clock) -> Iterator[Answer]:
    """The answers end early if the time is up."""
    remote, tasks = cluster.get(), takewhile(lambda _: clock.left, tasks)
    return on_threads(tasks, threads, clock) if remote is None else remote.run(tasks, clock)


def on_threads(tasks: Iterable[Task[Answer]], threads: int, clock: Clock) -> Iterator[Answer]:
    """A task is made only shortly before its turn, so that few parts are in memory at a time."""
    if threads == 1:
        yield from (task(clock) for task in tasks)
        return
    with ThreadPoolExecutor(threads) as pool:
        under_way = deque[Future[Answer]]()
        for task in tasks:
            under_way.append(pool.submit(task, clock))
            if len(under_way) >= 2 * threads:
                yield under_way.popleft().result()
        yield from (future.result() for future in under_way)
