"""Runs the jobs of a sweep: on processes of this machine, or on the user's cluster."""

from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, closing
from functools import partial
from numbers import Integral
from typing import Any

from pbux.batch.plan import Job
from pbux.batch.work import lost, work
from pbux.errors import Error, InputError
from pbux.parallel.clock import Clock
from pbux.parallel.processes import Processes, machine_cores
from pbux.parallel.workers import Reply, WorkerDied, Workers, as_completed

_ON_A_CLUSTER = 64  # jobs that the scheduler holds at least, with the system of each


def validate_workers(workers: int | None, scheduler: Any, threads: int) -> None:
    if scheduler is not None:
        from pbux.parallel.cluster import validate_scheduler  # slow to import

        if workers is not None:
            raise InputError("workers is the number of local processes; with a scheduler, leave it out")
        validate_scheduler(scheduler)
    elif workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"workers must be a whole number, at least 1, not {workers!r}")
    elif (needed := (workers or 1) * threads) > machine_cores():
        raise InputError(f"workers times threads is {needed}, above the {machine_cores()} cores here")


def run_jobs(jobs: list[Job], count: int | None, scheduler: Any) -> Generator[Reply, None, None]:
    """The results of each job, as it ends. A job whose worker died gets one more run, alone."""
    if not jobs:
        return
    with _workers_for(jobs, count, scheduler) as workers:
        suspects = []  # Dask blames a worker's death on every job that waited there too
        for job, reply in _replies(workers, jobs):
            if reply is None:
                suspects.append(job)
            else:
                yield reply
        for suspect in suspects:
            ((job, reply),) = _replies(workers, [suspect])
            yield reply or Reply(
                lost(job, Error("every worker that took this point died; it may need more memory"))
            )


def _workers_for(jobs: list[Job], count: int | None, scheduler: Any) -> AbstractContextManager[Workers]:
    threads = max(job.options.threads for job in jobs)
    if scheduler is None:
        return closing(Processes(min(count or machine_cores() // threads, len(jobs)), works_too=False))
    from pbux.parallel.cluster import cluster_at

    return cluster_at(scheduler, threads, _ON_A_CLUSTER)


def _replies(workers: Workers, jobs: list[Job]) -> Iterator[tuple[Job, Reply | None]]:
    """None if the job's worker died."""
    for number, _, future in as_completed(workers, (partial(work, job) for job in jobs), Clock()):
        try:
            reply = workers.reply(future)
        except WorkerDied:
            reply = None
        except Error:  # of the cluster, since `work` records a point's own
            raise
        except Exception as error:  # such as a user's class that a worker cannot import
            reply = Reply(lost(jobs[number], error))
        yield jobs[number], reply
