"""What a worker does with one job. It reads and writes no file."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from time import perf_counter

import psutil
import xarray as xr

from pbux.batch import follow_ups
from pbux.batch.plan import Job
from pbux.errors import as_fault
from pbux.models import Model
from pbux.parallel.clock import Clock
from pbux.solvers.outcome import FAILED
from pbux.system.dataset import checked
from pbux.workflows.results import SOLVED, labelled
from pbux.workflows.scenarios import unsolved
from pbux.workflows.setting_up import one_solve
from pbux.workflows.solve import Horizon

Results = dict[str, xr.Dataset]  # by the fingerprint of each point


def work(job: Job, _: Clock) -> Results:
    """Every point of the job gets a result, which holds the reason if it has no schedule."""
    import_module("linopy")  # else the first point of each worker would count the import as its own time
    result = _solved(job) if job.solved is None else job.solved
    return {key: _followed_up(result, job.model, asked) for key, asked in job.follow_ups.items()}


def lost(job: Job, error: BaseException) -> Results:
    """The outcome of a job that no worker could finish."""
    result = unsolved(job.system, job.model, job.options, as_fault(error), float("nan"))
    return dict.fromkeys(job.follow_ups, result)


def solve(job: Job) -> xr.Dataset:
    with one_solve(clock := Clock(), job.options, cores=job.options.threads):
        return Horizon(checked(job.system), job.model, **job.rolling).solve(job.rules, job.options, clock)


def _solved(job: Job) -> xr.Dataset:
    started, used_before = perf_counter(), _processor_time()
    with _memory_samples() as samples:
        try:
            result = solve(job)
        except Exception as error:  # one point's fault must not end the sweep
            result = unsolved(job.system, job.model, job.options, as_fault(error), perf_counter() - started)
    used = xr.DataArray(_processor_time() - used_before)
    return result.assign(
        cpu_seconds=labelled(used, "s", "Processor time to build, solve and audit"),
        memory=labelled(xr.DataArray(max(samples) / 1e6), "MB", "Peak memory of the worker's process"),
    )


def _followed_up(result: xr.Dataset, model: Model, asked: dict) -> xr.Dataset:
    solved = result.status.isin(SOLVED)
    try:
        return follow_ups.apply(result, model, asked) if solved.any() else result
    except Exception as error:  # the schedule is kept
        reason = f"the schedule could not be priced or evaluated: {as_fault(error)}"
        return result.assign(
            status=result.status.where(~solved, FAILED), reason=result.reason.where(~solved, reason)
        )


def _processor_time() -> float:
    """With that of its own workers, which have ended."""
    return sum(os.times()[:4])


@contextmanager
def _memory_samples() -> Iterator[list[int]]:
    """The process's resident bytes, ten times a second. The system's own peak cannot be reset."""
    process, over = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not over.wait(0.1):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield samples
    finally:
        over.set()
