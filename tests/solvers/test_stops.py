"""A stop, a short time limit or a bad cache ends nothing but the search."""

import os
import subprocess
import sys
import threading

import highspy
import numpy as np
import pytest
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.backends import highs
from pbux.solvers.program import Linear, Rows

YEAR = """
import sys, pbux
from pbux.solvers.single_unit import compiled
compiled._seen = 10**6
system = pbux.load("ten-unit").drop_vars(["demand", "reserve"])
result = pbux.solve(system, pbux.models.Profit(sales="free"), time_limit=float(sys.argv[1]))
print(result.status.item(), round(result.objective.item()), len(compiled._dispatcher().signatures))
"""


def test_an_instance_that_still_runs_is_left_alone(monkeypatch):
    rows = Rows(sparse.csr_array([[1.0]]), np.ones(1), np.ones(1))
    solver = highs.Highs(Linear(np.ones(1), 0, np.zeros(1), np.ones(1), np.zeros(1, bool), rows))
    clock, released, calls = Clock(), threading.Event(), []

    def stuck(instance):
        calls.append("run")
        clock.interrupt()
        released.wait(30)

    monkeypatch.setattr(highs, "_PATIENCE", 0.01)
    monkeypatch.setattr(highspy.Highs, "run", stuck)
    for name in ("addRows", "changeColsCost", "changeColsBounds"):
        monkeypatch.setattr(highspy.Highs, name, lambda *_, name=name: calls.append(name))
    assert solver.solve_lp(clock).x is None
    solver.add_rows(rows)
    solver.set_costs(np.arange(1), np.ones(1))
    assert solver.solve_lp(Clock()).x is None
    released.set()
    assert calls == ["run"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_compiling_gives_way_to_the_time_limit_and_to_a_full_or_damaged_cache(tmp_path):
    def solved(seconds, before=""):
        done = subprocess.run(
            [sys.executable, "-c", before + YEAR, str(seconds)],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout.split()

    status, objective, compiled = solved(25)
    assert (status, compiled) == ("optimal", "0")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    assert solved(600, full)[:2] == ["optimal", objective]
    indexes = list(tmp_path.rglob("*.nbi"))
    assert indexes
    for index in indexes:
        index.write_bytes(index.read_bytes()[:40])
    assert solved(600) == ["optimal", objective, "1"]
