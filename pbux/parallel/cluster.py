"""The user's Dask cluster."""

import os
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import cloudpickle
import dask
from distributed import Client, KilledWorker

from pbux.errors import Error, InputError, warn
from pbux.parallel import remote
from pbux.parallel.clock import Clock
from pbux.parallel.workers import Reply, Task, WorkerDied, Workers

_PATIENCE = 30.0  # seconds for the tasks under way to hand over what they have, after Ctrl-C


@contextmanager
def cluster_at(scheduler: str | Client, threads: int = 1, least_backlog: int = 0) -> Iterator["Cluster"]:
    """For tasks of so many `threads`. A `least_backlog` leaves work for workers that join later."""
    validate_scheduler(scheduler)
    with _connected(scheduler) as client:
        _check_workers(client, threads)
        yield Cluster(client, least_backlog)


class Cluster(Workers):
    def __init__(self, client: Client, least_backlog: int = 0) -> None:
        super().__init__(1)
        self._client, self._executor = client, client.get_executor(pure=False)
        self._call, self._version, self._name = _remote_call(), _own_version(), uuid4().hex
        self._least_backlog = least_backlog
        self._since_stop: Clock | None = None

    def __len__(self) -> int:
        with self._while_connected():
            return max(len(self._client.nthreads()), 1)

    def backlog(self) -> int:
        return max(super().backlog(), self._least_backlog)

    def submit(self, task: Task[Any], clock: Clock) -> Future:
        call = pickle.dumps((remote.run, cloudpickle.dumps(task), clock.left, self._name))
        with self._while_connected():
            return self._executor.submit(self._call, self._version, call)

    def reply(self, finished: Future) -> Reply:
        if finished.cancelled():
            raise Error("the scheduler has gone, or has cancelled the work")
        try:
            reply = finished.result()
        except KilledWorker:
            raise WorkerDied from None
        if isinstance(reply, str):  # from a worker that joined later
            raise _another_version("a worker", reply)
        return pickle.loads(reply)

    def is_worth_waiting(self, clock: Clock) -> bool:
        """When the time is up, the tasks under way are left behind."""
        with self._while_connected():
            if not clock.interrupted:
                return bool(clock.left)
            if self._since_stop is None:
                call = pickle.dumps((remote.stop, self._name))
                told = self._client.run(self._call, self._version, call, on_error="ignore")
                self._since_stop = Clock(_PATIENCE if told else 0)
        return bool(self._since_stop.left)

    @contextmanager
    def _while_connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            yield
        except OSError as error:
            raise Error(f"the connection to the scheduler was lost: {error}") from None


def validate_scheduler(scheduler: object) -> None:
    if not isinstance(scheduler, str | Client):
        raise InputError(f"scheduler must be an address or a distributed.Client, not {scheduler!r:.60}")


@contextmanager
def _connected(scheduler: str | Client) -> Iterator[Client]:
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client


def _check_workers(client: Client, threads: int) -> None:
    """The user's cluster is not for pbux to resize."""
    known = client.scheduler_info(n_workers=-1)["workers"]
    if not known:
        warn("the scheduler has no workers yet; pbux waits for them")
    if any(worker["nthreads"] > 1 for worker in known.values()):
        warn("a worker solves one problem at a time, however many threads it has; start it with --nthreads 1")
    for address, version in client.run(_remote_call(), None, None, on_error="ignore").items():
        if version != _own_version():
            raise _another_version(f"the worker at {address}", version)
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


def _remote_call() -> Callable[[str | None, bytes | None], str | bytes]:
    """A function that needs no pbux to be unpickled, since a nested one is sent whole.

    It takes the version that is wanted and a pickled call, and gives its answer. If the version is
    another, or without a call, it gives the version that it has, as text.
    """

    def call(wanted: str | None, pickled: bytes | None) -> str | bytes:
        import hashlib
        import pathlib
        import pickle

        try:
            import pbux

            # Many commits share a version's number, so the code itself is compared.
            home, digest = pathlib.Path(pbux.__file__).parent, hashlib.sha256()
            for name in sorted(path.relative_to(home).as_posix() for path in home.rglob("*.py")):
                digest.update((home / name).read_bytes().replace(b"\r", b""))
            version = f"pbux {pbux.__version__} (code {digest.hexdigest()[:8]})"
        except ImportError as error:
            version = f"no pbux ({error})"
        if pickled is None or version != wanted:
            return version
        function, *arguments = pickle.loads(pickled)
        return function(*arguments)

    return call


def _own_version() -> str:
    return str(_remote_call()(None, None))


def _another_version(worker: str, version: object) -> InputError:
    return InputError(
        f"{worker} has {version}, but this is {_own_version()}; install the same pbux on every worker"
    )
