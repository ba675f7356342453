"""A batch on several processes, or on a cluster."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import closing

import cloudpickle
import loky
import numpy as np
import psutil
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import pbux
from pbux.models import Cost, WillingnessToPay
from pbux.parallel import processes, remote, workers
from pbux.parallel.clock import Clock
from pbux.solvers.state import SearchState
from pbux.workflows import searching
from tests.support import timeless, with_scenarios

slow = pytest.mark.slow


def days(count):
    factors = {f"d{day}": factor for day, factor in enumerate(np.linspace(0.7, 1, count))}
    return with_scenarios(pbux.load("six-bus"), **factors)


@pytest.fixture
def helpers(monkeypatch):
    """The id of the process that each task was sent to. This process waits until others have two."""
    asked, shared = [], threading.Event()
    submit, here = loky.ProcessPoolExecutor.submit, processes.Processes.run_here

    def submitting(executor, function, *arguments):
        future = submit(executor, function, *arguments)
        if function is remote.run:
            asked.extend(executor._processes)
        if len(asked) >= 2:
            shared.set()
        return future

    monkeypatch.setattr(processes, "FIRST_AFTER", 0)
    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", submitting)
    monkeypatch.setattr(
        processes.Processes, "run_here", lambda *given: shared.wait(20) is not None and here(*given)
    )
    return asked


def same(*results):
    for other in results[1:]:
        xr.testing.assert_equal(timeless(results[0]), timeless(other))


@slow
@pytest.mark.parametrize("chunk", [100_000, 700], ids=["scenarios", "chunks"])
def test_the_workers_make_no_difference(chunk, helpers, client, tune):
    tune(unit_hours_per_build=chunk)
    tune(columns_side_by_side=12_000 if chunk == 700 else 4000)
    system, model = days(40), WillingnessToPay()
    results = [
        pbux.solve(system, model, **how) for how in ({"threads": 1}, {"threads": 2}, {"scheduler": client})
    ]
    assert len(helpers) >= 2 and (results[0].status == "optimal").all()
    assert not any(map(psutil.pid_exists, helpers))
    same(*results)


def test_a_small_batch_starts_no_process(pair, monkeypatch):
    monkeypatch.setattr(processes.Processes, "_start", lambda *_: pytest.fail("a process was started"))
    batch = pbux.solve(with_scenarios(pair, a=1, b=0.5), Cost(), threads=4)
    assert batch.objective.values.tolist() == [4100, 1600]


def test_blas_keeps_to_one_thread_in_a_solve_and_no_longer(pair, monkeypatch):
    def blas_threads(*_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    if not blas_threads():
        pytest.skip("this BLAS has no threads that can be set")
    seen = []
    monkeypatch.setattr(SearchState, "begin", lambda *_: seen.append(blas_threads()))
    with threadpool_limits(2, "blas"):
        pbux.solve(pair, Cost())
        assert seen and all(threads == {1} for threads in seen)
        assert pickle.loads(remote.run(cloudpickle.dumps(blas_threads), 60, "a")).answer == {1}
        assert blas_threads() == {2}


@pytest.mark.slow
def test_side_by_side_each_day_has_its_own_optimum():
    system, model = days(4), WillingnessToPay()
    batch, whole = pbux.solve(system, model), pbux.solve(system, model, gap=1e-7, whole=True)
    assert (batch.status == "optimal").all()
    assert (batch.bound >= whole.objective - 1e-3).all() and (batch.objective <= whole.bound + 1e-3).all()


@slow
def test_a_killed_worker_loses_nothing(helpers, monkeypatch, tune):
    tune(columns_of_a_small_scenario=0)
    submit = loky.ProcessPoolExecutor.submit

    def killing(executor, function, *arguments):
        if function is remote.run and len(helpers) == 1:
            os.kill(helpers[0], signal.SIGKILL)
        return submit(executor, function, *arguments)

    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", killing)
    with pytest.warns(pbux.InputWarning, match="died"):
        batch = pbux.solve(days(8), Cost(), threads=2)
    same(batch, pbux.solve(days(8), Cost(), threads=1))


def test_a_fault_costs_only_its_own_scenario(pair, monkeypatch):
    search = searching.search

    def failing(program, *arguments, **named):
        if 70 in program.rows.lower:
            raise MemoryError("no room")
        return search(program, *arguments, **named)

    monkeypatch.setattr(searching, "search", failing)
    batch = pbux.solve(with_scenarios(pair, a=1, b=0.5, c=1), Cost())
    assert batch.status.values.tolist() == ["optimal", "failed", "optimal"]
    assert batch.reason[1] == "MemoryError: no room" and pbux.check(batch) == []


def test_a_failed_audit_costs_only_its_own_scenario(pair, monkeypatch):
    def certify(result, model):
        if "b" in result.scenario:
            raise pbux.Error("the schedule failed its audit")

    monkeypatch.setattr("pbux.workflows.problem.certify", certify)
    batch = pbux.solve(with_scenarios(pair, a=1, b=0.5), Cost())
    assert batch.status.values.tolist() == ["optimal", "failed"] and batch.objective[0] == 4100


@slow
@pytest.mark.parametrize("chunk", [100_000, 1500], ids=["scenarios", "chunks"])
def test_an_interrupt_keeps_the_finished_scenarios(chunk, helpers, monkeypatch, tune, caplog):
    tune(unit_hours_per_build=chunk)
    done = []

    def interrupt(record):
        done.append(int(record.args["stage"].split()[0]))
        if len(done) == 1:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(caplog.handler, "emit", interrupt)
    with caplog.at_level(logging.DEBUG, "pbux.progress"):
        batch = pbux.solve(days(300), WillingnessToPay(), threads=2)
    assert done[0] <= (batch.status == "optimal").sum() < 300
    assert "interrupted" in batch.reason[-1].item() and pbux.check(batch) == []


@slow
@pytest.mark.parametrize("on_a_cluster", [True, False])
def test_a_task_elsewhere_hands_over_what_it_has(on_a_cluster, client):
    from pbux.parallel.cluster import Cluster

    def until_stopped(clock):
        while clock.left:
            pass
        return os.getpid(), clock.interrupted

    clock, elsewhere = (
        Clock(100),
        Cluster(client) if on_a_cluster else processes.Processes(1, works_too=False),
    )
    threading.Timer(0.5, clock.interrupt).start()
    with closing(elsewhere), workers.working_on(elsewhere):
        ((process, was_told),) = workers.parallel_map([until_stopped], clock)
    assert was_told and (on_a_cluster or process != os.getpid())


@slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = """import numpy as np, pbux, xarray as xr
print("begun")
class Dear(pbux.models.Cost):
    name = "dear"
    def formulate(self, form):
        super().formulate(form)
        form.cost("toll", 1 * form.model["power"])
system = pbux.load("six-bus")
factor = xr.DataArray(np.linspace(0.7, 1, 12), dims="scenario").assign_coords(scenario=range(12))
system = system.assign(demand=system.demand * factor, min_up=1 + factor.scenario)
batch = pbux.solve(system, Dear(), threads=2)
print(int((batch.status == "optimal").sum()))
"""
    (tmp_path / "script.py").write_text(script)
    run = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["begun", "12"]
