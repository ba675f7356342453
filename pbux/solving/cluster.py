"""The user's Dask cluster, and the parts of one solve on it."""

import os
import pickle
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker

from pbux.errors import Error, InputError, warn
from pbux.solvers.decomposition import workers
from pbux.solvers.decomposition.workers import Answer, Task
from pbux.solvers.options import Clock
from pbux.solving.remote import own_version, remote_call


@contextmanager
def parts_on(scheduler: str | Client) -> Iterator[None]:
    """Within this, the windows and scenarios of a solve go to the cluster."""
    refuse_unfit_scheduler(scheduler)
    with connected(scheduler) as client:
        check_workers(client, threads=1)
        before = workers.cluster.set(Cluster(client))
        try:
            yield
        finally:
            workers.cluster.reset(before)


class Cluster:
    def __init__(self, client: Client) -> None:
        self._client, self._call, self._version = client, remote_call(), own_version()

    def run(self, tasks: Iterable[Task[Answer]], clock: Clock) -> Iterator[Answer]:
        """Only some tasks are handed over at a time. When the time is up, those under way are left behind."""
        under_way, waiting = deque[tuple[Task[Answer], Future]](), iter(tasks)
        try:
            room = 2 * max(len(self._client.nthreads()), 1)
            while True:
                while len(under_way) < room and (task := next(waiting, None)) is not None:
                    pickled = cloudpickle.dumps((_within, task, clock.left))
                    under_way.append(
                        (task, self._client.submit(self._call, self._version, pickled, pure=False))
                    )
                if not under_way or not _ends_in_time(under_way[0][1], clock):
                    return
                yield self._answer(*under_way.popleft(), clock)
        except OSError as error:
            raise Error(f"the connection to the scheduler was lost: {error}") from None
        finally:
            for _, future in under_way:
                future.release()

    def _answer(self, task: Task[Answer], future: Future, clock: Clock) -> Answer:
        if future.cancelled():
            raise Error("the scheduler has gone, or has cancelled the solve")
        try:
            answer = future.result()
        except KilledWorker:
            warn("every worker that took one of the parts died, so that part is solved here")
            return task(clock)
        if isinstance(answer, str):  # from a worker that joined later
            raise another_version("a worker", answer)
        return pickle.loads(answer)


def _within(task: Task[Any], seconds: float) -> Any:
    return task(Clock(seconds))


def _ends_in_time(future: Future, clock: Clock) -> bool:
    while not future.done() and clock.left:
        time.sleep(0.01)
    return bool(future.done())


def refuse_unfit_scheduler(scheduler: object) -> None:
    if not isinstance(scheduler, str | Client):
        raise InputError(f"scheduler must be an address or a distributed.Client, not {scheduler!r:.60}")


def another_version(worker: str, version: object) -> InputError:
    return InputError(
        f"{worker} has {version}, but this is {own_version()}; install the same pbux on every worker"
    )


@contextmanager
def connected(scheduler: str | Client) -> Iterator[Client]:
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client


def check_workers(client: Client, threads: int) -> None:
    """The user's cluster is not for pbux to resize."""
    known = client.scheduler_info(n_workers=-1)["workers"]
    if not known:
        warn("the scheduler has no workers yet; pbux waits for them")
    if any(worker["nthreads"] > 1 for worker in known.values()):
        warn("a worker solves one problem at a time, however many threads it has; start it with --nthreads 1")
    for address, version in client.run(remote_call(), None, None, on_error="ignore").items():
        if version != own_version():
            raise another_version(f"the worker at {address}", version)
    # The cores that a worker may use, and those of its machine.
    cores = client.run(lambda: (dask.system.CPU_COUNT, os.cpu_count() or 1), on_error="ignore")
    crowd = Counter(worker["host"] for worker in known.values())
    for address in cores.keys() & known.keys():
        host, (own, machine) = known[address]["host"], cores[address]
        if threads > own or crowd[host] * threads > machine:
            raise InputError(
                f"{host}: {crowd[host]} workers with {threads} solver threads each need more cores than they "
                "have; lower threads, or start fewer workers"
            )
