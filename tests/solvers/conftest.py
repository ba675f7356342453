from types import SimpleNamespace

import pytest

import pbux
from pbux.solvers.state import SearchState
from tests.support import ALL_ROUTES


@pytest.fixture
def seen(monkeypatch, tune):
    """Cuts every problem up, and collects the stages and each bound, even one that is dropped as false."""
    tune(**ALL_ROUTES)
    found, raise_bound, begin = (
        SimpleNamespace(bounds=[], stages=[]),
        SearchState.raise_bound,
        SearchState.begin,
    )

    def raised(state, bound):
        found.bounds += [bound] * (state._sense is not None)
        raise_bound(state, bound)

    def begun(state, stage):
        found.stages += [stage] * (state._sense is not None)
        begin(state, stage)

    monkeypatch.setattr(SearchState, "raise_bound", raised)
    monkeypatch.setattr(SearchState, "begin", begun)
    found.reached = lambda words: any(words in stage for stage in found.stages)
    return found


@pytest.fixture
def interrupt_at(seen, monkeypatch):
    """Ctrl-C, as soon as a stage with these words begins."""
    begin = SearchState.begin

    def arm(words):
        def interrupting(state, stage):
            if words in stage:
                state.clock.interrupt()
            begin(state, stage)

        monkeypatch.setattr(SearchState, "begin", interrupting)

    return arm


@pytest.fixture
def agrees_with_the_whole_mip(seen):
    def outcome(problem, **options):
        seen.bounds.clear()
        seen.stages.clear()
        try:
            return problem.solve(**options)
        except pbux.InfeasibleError:
            return None

    def check(problem, gap=1e-3):
        whole, divided = outcome(problem, gap=1e-5, whole=True), outcome(problem, gap=gap)
        assert (whole is None) == (divided is None)
        if whole is not None:
            sense = problem.definition.sense
            best, noise = sense * whole.objective.item(), 1e-6 * abs(whole.objective.item()) + 1e-4
            assert divided.status == "optimal"
            assert max([sense * divided.bound.item(), *seen.bounds]) <= best + noise
            assert sense * divided.objective.item() >= sense * whole.bound.item() - noise
        return divided

    return check
