"""Reserve products, links, interfaces, overloads and reservoirs in all models, against the literal model."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.models import (
    AdaptiveRobust,
    Cost,
    DemandResponse,
    ElasticDemand,
    Profit,
    RobustResponse,
    WillingnessToPay,
)
from tests.support import SHORT_WINDOWS, seeds, truth
from tests.support.cases import agree
from tests.support.grid import LiteralGrid, closed, grid_system, optimum, random_grid

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
SLACK = {"shed_price": 300, "surplus_price": 60}
MODELS = [
    (Cost, truth.cost, {"security": True, **SLACK}),
    (Profit, truth.profit, {"sales": "free"}),
    (AdaptiveRobust, truth.adaptive, {"norm": "budget", "load_radius": 3, "capacity_radius": 0}),
    (Cost, truth.cost, {}),
    (DemandResponse, truth.response, {"utility": 60, **SLACK}),
    (RobustResponse, truth.robust, {"reference_price": 20, "level": 0, "security": True, **SLACK}),
    (WillingnessToPay, truth.wtp, {"curve": "linear", "volume": "expected"}),
    (ElasticDemand, truth.elastic, {"max_price": 90, "slope": 0.4}),
    (Cost, truth.cost, {"network": False, **SLACK}),
    (Cost, truth.cost, SLACK),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(range(2), 200))
def test_every_model(seed):
    kind, literal, parameters = MODELS[seed % len(MODELS)]
    node_prices = 0.8 * (kind is Cost and not parameters)
    grid = random_grid(seed, steps=4, linear=kind is AdaptiveRobust, node_prices=node_prices)
    parameters = {name: value for name, value in parameters.items() if name != "security" or grid.case.lines}
    loss = optimum(literal, grid, issubclass(kind, pbux.authoring.Seller), **parameters)
    agree(grid_system(grid), kind(**parameters), loss, whole=seed % 7 == 6)


@pytest.mark.parametrize("seed", seeds([], 30))
def test_scenarios_together_and_apart(seed, tune):
    tune(columns_for_aggregation=0)
    grid, factors = random_grid(300 + seed, steps=3, linear=True), {"low": 0.8, "mid": 1.0, "high": 1.15}
    cases = [
        replace(grid.case, hours=[hour | {"demand": factor * hour["demand"]} for hour in grid.case.hours])
        for factor in factors.values()
    ]
    system = grid_system(grid)
    system["demand"] = system.demand * xr.DataArray(list(factors.values()), {"scenario": list(factors)})
    risk, literal = {"risk_weight": 0.4 * (seed % 2), "risk_level": 0.5}, LiteralGrid(grid)
    loss = literal.minimise(
        truth.stochastic(literal, closed(truth.cost), cases, [1 / 3] * 3, **risk, **SLACK)
    )
    agree(system, Cost(stochastic=True, **risk, **SLACK), loss)
    apart = [optimum(truth.cost, replace(grid, case=case), **SLACK) for case in cases]
    found = pbux.solve(system, Cost(**SLACK), gap=1e-7, threads=1).objective
    np.testing.assert_allclose(found, np.array(apart, float), atol=0.01)


@pytest.mark.parametrize("seed", seeds([], 30))
def test_windows_of_hours(seed, tune):
    tune(**SHORT_WINDOWS | {"window_hours": 2, "overlap_hours": 1})
    grid = random_grid(400 + seed, steps=7)
    agree(
        grid_system(grid),
        Cost(security=bool(grid.case.lines), **SLACK),
        optimum(truth.cost, grid, security=True, **SLACK),
    )


@pytest.mark.parametrize("seed", seeds([], 30))
def test_an_export_has_the_same_optimum(seed, tmp_path):
    import highspy

    grid = random_grid(500 + seed, steps=3, linear=True)
    kind, literal, parameters = MODELS[0 if seed % 3 else 2]
    parameters = parameters | {"security": bool(grid.case.lines)}
    pbux.build(grid_system(grid), kind(**parameters)).export(tmp_path / "grid.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-8)
    highs.readModel(str(tmp_path / "grid.mps"))
    highs.run()
    found = highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None
    assert found == pytest.approx(optimum(literal, grid, **parameters), abs=0.01)


@pytest.mark.parametrize("seed", seeds([], 30))
def test_a_rolling_horizon_is_audited_whole_and_costs_no_less(seed):
    grid = random_grid(600 + seed, steps=6, storage=0.9)
    least = optimum(truth.cost, grid, **SLACK)
    try:
        result = pbux.solve(grid_system(grid), Cost(**SLACK), window=2, look_ahead=4, gap=1e-7)
    except pbux.InfeasibleError:
        assert least is None
    else:  # each window sees to the end
        assert result.objective.item() == pytest.approx(least, abs=0.01)
        short = pbux.solve(grid_system(grid), Cost(**SLACK), window=2, look_ahead=1)
        assert short.status == "partial" or short.objective >= least - 0.01
