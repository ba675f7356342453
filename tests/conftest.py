from contextlib import ExitStack
from dataclasses import replace

import pandas as pd
import pytest

import pbux
from pbux.solvers.tuning import tuned, tuning

# So that an assertion in a helper shows its values, as one in a test does.
pytest.register_assert_rewrite("tests.support")


@pytest.fixture(scope="module")
def client():
    """A worker in this process, which starts at once and sees what a test patches."""
    from distributed import Client

    quiet = {
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "host": "127.0.0.1",
    }
    with Client(
        processes=False, protocol="tcp", n_workers=1, threads_per_worker=1, set_as_default=False, **quiet
    ) as client:
        yield client


@pytest.fixture
def tune():
    """Changes the sizes at which a solve takes another route, for the rest of the test."""
    with ExitStack() as stack:
        yield lambda **sizes: stack.enter_context(tuned(replace(tuning(), **sizes)))


@pytest.fixture(scope="session")
def pair():
    """A cheap unit of 100 MW and a dear one. The least cost is 4,100: 800 + 1,000 + 1,000 + 1,200 + 100."""
    units = {
        "unit": ["cheap", "dear"],
        "p_max": [100, 100],
        "cost_linear": [10, 30],
        "startup_cost": [0, 100],
    }
    hours = {"hour": [1, 2, 3], "demand": [80, 100, 140], "energy_price": [35, 40, 50]}
    return pbux.make_system(units=pd.DataFrame(units), hours=pd.DataFrame(hours)).assign_attrs(name="pair")
