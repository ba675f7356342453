"""A task as another process runs it: one of this machine, or a Dask worker."""

import pickle
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

import cloudpickle
from threadpoolctl import threadpool_limits

from pbux.errors import unwarned
from pbux.parallel.clock import Clock
from pbux.parallel.workers import Reply

# linopy's options and Python's warning filters are global, so the threads of a Dask worker take turns.
_turn = threading.Lock()
_limiting_blas = threading.Lock()  # the limit is the process's, so only the first who asks sets and lifts it


def run(task: bytes, seconds: float, solve: str) -> bytes:
    """From a pickled task to its pickled `Reply`. A Dask worker may serve several solves, known by name."""
    clock = Clock(seconds, _clock_of(solve))
    with _turn, one_blas_thread(), unwarned() as warnings:
        answer = pickle.loads(task)(clock)
        return cloudpickle.dumps(Reply(answer, tuple(sorted(warnings))))


def stop(solve: str) -> None:
    _clock_of(solve).interrupt()


@lru_cache(maxsize=1000)
def _clock_of(solve: str) -> Clock:
    return Clock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """After each product of long vectors, BLAS would spin on every core, and so on those of other workers."""
    with ExitStack() as stack:
        if _limiting_blas.acquire(blocking=False):
            stack.callback(_limiting_blas.release)
            stack.enter_context(threadpool_limits.wrap(limits=1, user_api="blas"))
        yield
