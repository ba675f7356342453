"""Real processes on loopback, and what happens when they are killed."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import psutil
import pytest
from distributed import Client

import pbux
from pbux.models import WillingnessToPay

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SCALES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
COSTS = [3200 * scale for scale in SCALES]


@contextmanager
def running(*arguments, cwd):
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, start_new_session=True)
    signal.signal(signal.SIGINT, previous)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def until(condition, patience=300):
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def finished(folder):
    return sorted((folder / "out.nc.points").glob("*.nc"))


def listening(process):
    return {link.laddr.ip for link in process.net_connections() if link.status == psutil.CONN_LISTEN}


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def study(pair, tmp_path):
    pbux.save(pair, tmp_path / "pair.nc")
    (tmp_path / "study.toml").write_text(
        f'system = "pair.nc"\nmodel = "cost"\n[sweep]\ndemand_scale = {SCALES}'
    )
    return ["-m", "pbux", "study", "study.toml", "--out", "out.nc"]


@pytest.fixture
def scheduler(tmp_path_factory):
    """The address of a scheduler with two workers, none of which runs in the study's folder."""
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    shared = [*LOOPBACK, "--scheduler-file", file]
    with ExitStack() as stack:
        stack.enter_context(running("-m", "dask", "scheduler", "--port", 0, *shared, cwd=folder))
        for _ in range(2):
            stack.enter_context(
                running("-m", "dask", "worker", "--no-nanny", "--nthreads", 1, *shared, cwd=folder)
            )
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"]


@pytest.mark.skipif(os.cpu_count() < 2, reason="two workers need two cores")
def test_a_worker_killed_in_mid_study_costs_nothing(study, scheduler, tmp_path):
    with Client(scheduler, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
        ids = client.run(os.getpid)
        with running(*study, "--scheduler", scheduler, cwd=tmp_path) as run:
            until(lambda: finished(tmp_path))
            busy = until(lambda: [worker for worker, tasks in client.processing().items() if tasks])
            os.kill(ids[busy[0]], signal.SIGKILL)
            assert run.wait(300) == 0
        assert len(client.nthreads()) == 1
    np.testing.assert_allclose(pbux.load(tmp_path / "out.nc").objective, COSTS)


def test_a_killed_study_is_finished_by_a_second_run(study, tmp_path):
    with running(*study, "--workers", 1, cwd=tmp_path) as run:
        until(lambda: len(finished(tmp_path)) >= 2)
        family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
        assert not any(map(listening, family))
        with pytest.raises(pbux.InputError, match="another run"):
            pbux.sweep("chen", "cost", out=tmp_path / "out.nc")
        run.kill()
        until(lambda: all(map(has_ended, family)))
    kept = [pbux.load(path) for path in finished(tmp_path)]
    assert 2 <= len(kept) < len(SCALES) and not (tmp_path / "out.nc").exists()

    again = subprocess.run([sys.executable, *study], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert again.stderr.startswith(f"{len(kept)} of 6 points are done")
    archive = pbux.load(tmp_path / "out.nc")
    np.testing.assert_allclose(archive.objective, COSTS)
    # A point solved again would not take the very same time.
    assert {result.seconds.item() for result in kept} < set(archive.seconds.values)
    assert not (tmp_path / "out.nc.points").exists()


def test_ctrl_c_keeps_the_finished_points_and_no_others(study, tmp_path):
    with running(*study, "--workers", 1, cwd=tmp_path) as run:
        until(lambda: finished(tmp_path))
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait(300) == 4
    assert {pbux.load(path).status.item() for path in finished(tmp_path)} == {"optimal"}


def test_a_plain_script_sweeps_once_without_a_main_guard(tmp_path):
    script = 'import pbux\nprint("begun")\nprint(pbux.sweep("scarf", "cost", gap=[0]).objective.item())'
    (tmp_path / "script.py").write_text(script)
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert (run.stdout.split(), run.stderr) == (["begun", "260.0"], "")


def test_a_point_that_kills_its_workers_is_recorded(pair):
    class Fatal:
        def acceptance(self, price):
            os._exit(1)

    environment = dict(os.environ)
    swept = pbux.sweep(pair, WillingnessToPay(), curve={"fatal": Fatal(), "logit": "logit"}, workers=1)
    assert swept.status.values.tolist() == ["failed", "optimal"]
    assert dict(os.environ) == environment
    assert "died" in swept.reason.values[0]


def test_the_loss_of_the_scheduler_ends_the_study_and_keeps_its_points(study, scheduler, tmp_path):
    with Client(scheduler, set_as_default=False) as client:
        victim = client.run_on_scheduler(os.getpid)
    with running(*study, "--scheduler", scheduler, cwd=tmp_path) as run:
        until(lambda: finished(tmp_path))
        os.kill(victim, signal.SIGKILL)
        assert run.wait(300) == 1
    assert {pbux.load(path).status.item() for path in finished(tmp_path)} == {"optimal"}
