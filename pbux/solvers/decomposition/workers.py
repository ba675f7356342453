"""Who solves the parts of a problem, or of a batch. Answers come in the order of the questions."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from itertools import takewhile
from typing import Protocol, TypeVar

from threadpoolctl import threadpool_limits

from pbux.solvers.options import Clock

Answer = TypeVar("Answer")
Task = Callable[[Clock], Answer]


class Workers(Protocol):
    """Processes of this machine, or a cluster."""

    def __len__(self) -> int: ...

    def run(self, tasks: Iterable[Task[Answer]], clock: Clock) -> Iterator[Answer]: ...


_workers: ContextVar[Workers | None] = ContextVar("the workers of the solve under way", default=None)
_limiting_blas = threading.Lock()  # the limit is the process's, so only the first who asks sets and lifts it


@contextmanager
def working_on(workers: Workers | None) -> Iterator[None]:
    before = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(before)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """After each product of long vectors, BLAS would spin on every core, and so on those of other workers."""
    with ExitStack() as stack:
        if _limiting_blas.acquire(blocking=False):
            stack.callback(_limiting_blas.release)
            stack.enter_context(threadpool_limits.wrap(limits=1, user_api="blas"))
        yield


def count() -> int:
    return 1 if (workers := _workers.get()) is None else len(workers)


def shared_out(tasks: Iterable[Task[Answer]], clock: Clock) -> Iterator[Answer]:
    """The answers end early if the time is up."""
    workers, tasks = _workers.get(), takewhile(lambda _: clock.left, tasks)
    return on_threads(tasks, 1, clock) if workers is None else workers.run(tasks, clock)


def on_threads(tasks: Iterable[Task[Answer]], threads: int, clock: Clock) -> Iterator[Answer]:
    """A task is made only shortly before its turn, so that few parts are in memory at a time."""
    if threads == 1:
        yield from (task(clock) for task in tasks)
        return
    pool, in_order, unfinished = ThreadPoolExecutor(threads), deque[Future[Answer]](), set[Future[Answer]]()
    try:
        for task in tasks:
            in_order.append(pool.submit(copy_context().run, task, clock))
            unfinished.add(in_order[-1])
            if len(unfinished) >= 2 * threads:
                unfinished = wait(unfinished, return_when=FIRST_COMPLETED).not_done
            while in_order and in_order[0].done():
                yield in_order.popleft().result()
        while in_order:
            yield in_order.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
