import numpy as np
import pytest
import xarray as xr

import pbux
from pbux import models
from pbux.workflows import scenarios

slow = pytest.mark.slow
MODELS = [
    pytest.param(models.Cost(), marks=slow),
    pytest.param(models.WillingnessToPay(volume="expected"), marks=slow),
    pytest.param(models.ElasticDemand(max_price=60, slope=0.5), marks=slow),
    pytest.param(models.DemandResponse(utility=30), marks=slow),
    pytest.param(models.RobustResponse(reserve_rule="fixed"), marks=slow),
    pytest.param(models.AdaptiveRobust(load_radius=3), marks=slow),
]


def by_scenario(**values):
    return xr.DataArray(list(values.values()), {"scenario": list(values)})


def assert_as_one_by_one(system, model, batch):
    assert batch.scenario.values.tolist() == system.scenario.values.tolist()
    assert pbux.check(batch) == []
    for name in system.scenario.values:
        within = batch.sel(scenario=name)
        if within.status == "infeasible":
            with pytest.raises(pbux.InfeasibleError) as raised:
                pbux.solve(system.sel(scenario=name), model)
            assert within.reason.item() == str(raised.value)
            assert within.objective.isnull() and within.power.isnull().all()
            continue
        alone = pbux.solve(system.sel(scenario=name), model, gap=0)
        assert within.status == alone.status == "optimal"
        for figure in ("objective", "bound", "vdds", "cost_without_response"):
            if figure in alone:
                np.testing.assert_allclose(within[figure], alone[figure], rtol=1e-6, atol=1e-2)
        np.testing.assert_allclose(within.power, alone.power, atol=0.05)


@pytest.mark.filterwarnings("ignore:.*adaptive needs linear bids")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_batch_equals_its_scenarios_one_by_one(model):
    system = pbux.load("six-bus").isel(hour=slice(3))
    system = system.assign(
        demand=system.demand * by_scenario(low=0.95, absurd=9, high=1.2),
        energy_price=system.energy_price * by_scenario(low=0.9, absurd=1, high=1.3),
        cost_linear=system.cost_linear * by_scenario(low=1.1, absurd=1, high=0.8),
    )
    batch = pbux.solve(system, model, gap=0)
    assert batch.status.values.tolist() == ["optimal", "infeasible", "optimal"]
    assert_as_one_by_one(system, model, batch)


@slow
def test_fields_that_shape_the_rows_may_vary(pair):
    system = pair.assign(
        demand=pair.demand.copy(data=[140, 100, 80]), p_min=10.0, min_up=by_scenario(a=1, b=3, c=1, d=2)
    )
    batch = pbux.solve(system, models.Cost(), gap=0)
    assert batch.objective.values.tolist() == pytest.approx([4100, 4500, 4100, 4300])
    assert_as_one_by_one(system, models.Cost(), batch)


@pytest.mark.slow
def test_chunks_are_joined_in_order(pair, monkeypatch, tune):
    built, problem = [], scenarios.Problem
    tune(unit_hours_per_build=12)
    monkeypatch.setattr(scenarios, "Problem", lambda *given: built.append(given[0]) or problem(*given))
    batch = pbux.solve(
        pair.assign(demand=pair.demand * by_scenario(z=1, y=0.5, x=9)), models.Cost(), threads=1
    )
    assert [chunk.sizes["scenario"] for chunk in built] == [2, 1]
    np.testing.assert_allclose(batch.objective, [4100, 1600, np.nan])
    assert batch.status.sel(scenario="x") == "infeasible"
    assert pbux.check(batch) == []
