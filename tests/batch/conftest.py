import pytest

import pbux
from pbux.batch import work


@pytest.fixture
def solves(monkeypatch):
    """The model of each solve that a worker in this process makes."""
    made = []

    def counted(system, model, **options):
        made.append(model)
        return pbux.solve(system, model, **options)

    monkeypatch.setattr(work, "solve", counted)
    return made
