import pytest

from pbux.batch import work


@pytest.fixture
def solves(monkeypatch):
    """The model of each solve that a worker in this process makes."""
    made, solve = [], work.solve
    monkeypatch.setattr(work, "solve", lambda job: made.append(job.model) or solve(job))
    return made
