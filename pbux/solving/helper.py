"""A task in another process: on a Dask worker, or in a helper, which runs this file."""

import gc
import os
import pickle
import signal
import sys
import threading
from functools import lru_cache
from queue import SimpleQueue
from typing import Any

import cloudpickle

from pbux.errors import unwarned, warn
from pbux.solvers.decomposition.workers import Task, one_blas_thread
from pbux.solvers.options import Clock

STOP = "stop"
# linopy's options and Python's warning filters are global, so the threads of a worker take turns.
TURN = threading.Lock()


def reply_to(task: Task[Any], clock: Clock) -> bytes:
    with TURN, one_blas_thread(), unwarned() as warnings:
        return cloudpickle.dumps((task(clock), sorted(warnings)))


def reply_within(task: Task[Any], seconds: float, solve: str) -> bytes:
    """On a Dask worker, which may work for several solves. Each has a name."""
    return reply_to(task, Clock(seconds, _clock_of(solve)))


def stop(solve: str) -> None:
    _clock_of(solve).interrupt()


@lru_cache(maxsize=1000)
def _clock_of(solve: str) -> Clock:
    return Clock()


def answer_of(reply: bytes) -> Any:
    """Its warnings are given here."""
    answer, warnings = pickle.loads(reply)
    for message in warnings:
        warn(message)
    return answer


def _serve() -> None:
    """Answer each task on standard input. One that fails gets an empty reply."""
    gc.set_threshold(200_000)  # as on the command line
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies, tasks = os.fdopen(os.dup(1), "wb"), SimpleQueue[tuple[bytes, Clock]]()
    os.dup2(2, 1)  # what users' code prints must not pass for a reply
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()
    while True:
        pickled, clock = tasks.get()
        try:
            reply = reply_to(pickle.loads(pickled), clock)
        except Exception:
            reply = b""
        pickle.dump(reply, replies)
        replies.flush()


def _listen(tasks: SimpleQueue[tuple[bytes, Clock]]) -> None:
    clock = Clock()
    try:
        while True:
            if (message := pickle.load(sys.stdin.buffer)) == STOP:
                clock.interrupt()
            else:
                tasks.put((message[0], clock := Clock(message[1])))
    finally:
        os._exit(0)  # the process that asked has gone


if __name__ == "__main__":
    _serve()
