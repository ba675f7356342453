"""The user's Dask cluster, and the parts of one solve or batch on it."""

import os
import pickle
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from uuid import uuid4

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker

from pbux.errors import Error, InputError, warn
from pbux.solvers.decomposition.workers import Answer, Task, working_on
from pbux.solvers.options import Clock
from pbux.solving.helper import answer_of, reply_within, stop
from pbux.solving.remote import own_version, remote_call

_PATIENCE = 30.0  # seconds for the tasks under way to hand over what they have, after Ctrl-C


@contextmanager
def cluster_at(scheduler: str | Client) -> Iterator["Cluster"]:
    refuse_unfit_scheduler(scheduler)
    with connected(scheduler) as client:
        check_workers(client, threads=1)
        yield Cluster(client)


class Cluster:
    def __init__(self, client: Client) -> None:
        self._client, self._call, self._version = client, remote_call(), own_version()
        self._name = uuid4().hex
        self._since_stop: Clock | None = None

    def __len__(self) -> int:
        return max(len(self._client.nthreads()), 1)

    def run(self, tasks: Iterable[Task[Answer]], clock: Clock) -> Iterator[Answer]:
        """Only some tasks are handed over at a time. When the time is up, those under way are left behind."""
        in_order, waiting = deque[tuple[Task[Answer], Future]](), iter(tasks)
        try:
            room = 2 * len(self)
            while True:
                for task in islice(waiting, max(room - sum(not each.done() for _, each in in_order), 0)):
                    pickled = cloudpickle.dumps((reply_within, task, clock.left, self._name))
                    in_order.append(
                        (task, self._client.submit(self._call, self._version, pickled, pure=False))
                    )
                if in_order and in_order[0][1].done():
                    yield self._answer(*in_order.popleft(), clock)
                elif in_order and self._may_wait(clock):
                    time.sleep(0.005)
                else:
                    return
        except OSError as error:
            raise Error(f"the connection to the scheduler was lost: {error}") from None
        finally:
            for _, future in in_order:
                future.release()

    def _may_wait(self, clock: Clock) -> bool:
        if not clock.interrupted:
            return bool(clock.left)
        if self._since_stop is None:
            workers = self._client.run(
                self._call, self._version, cloudpickle.dumps((stop, self._name)), on_error="ignore"
            )
            self._since_stop = Clock(_PATIENCE if workers else 0)
        return bool(self._since_stop.left)

    def _answer(self, task: Task[Answer], future: Future, clock: Clock) -> Answer:
        if future.cancelled():
            raise Error("the scheduler has gone, or has cancelled the solve")
        try:
            answer = future.result()
        except KilledWorker:
            warn("every worker that took one of the parts died, so that part is solved here")
            with working_on(None):
                return task(clock)
        if isinstance(answer, str):  # from a worker that joined later
            raise another_version("a worker", answer)
        return answer_of(pickle.loads(answer))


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
