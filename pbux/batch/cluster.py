"""Jobs on a Dask cluster: the user's, or a local one that lives as long as the sweep."""

import logging
import os
import pickle
import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from itertools import islice
from numbers import Integral
from typing import Any

import cloudpickle
import dask
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, as_completed

from pbux.batch.plan import Job
from pbux.batch.work import Done, lost, work
from pbux.errors import Error, InputError
from pbux.solving.cluster import another_version, check_workers, connected, refuse_unfit_scheduler
from pbux.solving.remote import own_version, remote_call

_LOOPBACK = "127.0.0.1"
# These sample the solving thread many times a second, for a dashboard that is off.
_QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.system-monitor.gil.enabled": False}


def refuse_unfit(workers: int | None, scheduler: str | Client | None, threads: int) -> None:
    if scheduler is not None:
        if workers is not None:
            raise InputError("workers is the size of a local cluster; with a scheduler, leave it out")
        refuse_unfit_scheduler(scheduler)
    elif workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"workers must be a whole number, at least 1, not {workers!r}")
    elif (workers or 1) * threads > CPU_COUNT:
        raise InputError(
            f"workers times threads is {(workers or 1) * threads}, above the {CPU_COUNT} cores here"
        )


def run(jobs: list[Job], workers: int | None, scheduler: str | Client | None) -> Generator[Done, None, None]:
    """The outcome of each job, as it ends."""
    if not jobs:
        return
    threads = max(job.options.threads for job in jobs)
    if scheduler is None:
        with _local(min(workers or CPU_COUNT // threads, len(jobs))) as client:
            yield from _finished(client, jobs)
    else:
        with connected(scheduler) as client:
            check_workers(client, threads)
            yield from _finished(client, jobs)


def _finished(client: Client, jobs: list[Job]) -> Iterator[Done]:
    """Dask blames a worker's death on every job that waited there too, so each suspect gets a run alone."""
    suspects = []
    for job, outcome in _outcomes(client, jobs):
        if outcome is None:
            suspects.append(job)
        else:
            yield outcome
    for suspect in suspects:
        ((job, outcome),) = _outcomes(client, [suspect])
        yield outcome or lost(job, Error("every worker that took this point died; it may need more memory"))


def _outcomes(client: Client, jobs: list[Job]) -> Iterator[tuple[Job, Done | None]]:
    """Only some jobs are handed over at a time, since the scheduler holds the system of each."""
    waiting, running, ended = iter(jobs), dict[Any, Job](), as_completed(loop=client.loop)
    call, version = remote_call(), own_version()
    try:
        while True:
            room = max(64, 2 * len(client.nthreads())) - len(running)
            for job in islice(waiting, max(room, 0)):
                future = client.submit(call, version, cloudpickle.dumps((work, job)), pure=False)
                running[future] = job
                ended.add(future)
            if not running:
                return
            future = next(ended)
            job = running.pop(future)
            yield job, _outcome(future, job)
            future.release()
    except OSError as error:
        raise Error(f"the connection to the scheduler was lost: {error}") from None
    finally:
        for future in running:
            future.release()


def _outcome(future: Any, job: Job) -> Done | None:
    """None if its workers died."""
    if future.cancelled():
        raise Error("the scheduler has gone, or has cancelled the sweep")
    try:
        answer = future.result()
    except KilledWorker:
        return None
    except Exception as error:
        if future.status != "error":
            raise Error(f"a result could not be fetched from the cluster: {error!r}") from None
        return lost(job, error)
    if isinstance(answer, str):  # from a worker that joined later
        raise another_version("a worker", answer)
    return pickle.loads(answer)


@contextmanager
def _local(workers: int) -> Iterator[Client]:
    with (
        _main_left_alone(),
        _environment_restored(),
        dask.config.set(_QUIET),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",  # Dask always listens here, also without a dashboard
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # Dask would kill a worker above its equal share, though the machine has room
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _main_left_alone() -> Iterator[None]:
    """A new process runs the user's script again, and so its sweep, unless that is named `__main__`."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets variables for its workers, such as OMP_NUM_THREADS, in this process, and leaves them set."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update({name: value for name, value in before.items() if os.environ.get(name) != value})
