import pandas as pd
import pytest

import pbux
from pbux.batch import work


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


@pytest.fixture
def solves(monkeypatch):
    """The model of each solve that a worker in this process makes."""
    made = []

    def counted(system, model, **options):
        made.append(model)
        return pbux.solve(system, model, **options)

    monkeypatch.setattr(work, "solve", counted)
    return made
