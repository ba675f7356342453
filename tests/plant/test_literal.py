"""Fuels, costs by hour and budgets in all seven models, against the literal model."""

import pytest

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
from tests.support import seeds, truth
from tests.support.cases import agree
from tests.support.plant import optimum, plant_system, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
SLACK = {"shed_price": 300, "surplus_price": 60}
MODELS = [
    (Cost, truth.cost, SLACK),
    (Profit, truth.profit, {"sales": "free"}),
    (WillingnessToPay, truth.wtp, {"curve": "linear", "volume": "expected"}),
    (ElasticDemand, truth.elastic, {"max_price": 90, "slope": 0.4}),
    (DemandResponse, truth.response, {"utility": 60, **SLACK}),
    (RobustResponse, truth.robust, {"reference_price": 20, "level": 0, "reserve_rule": "fixed", **SLACK}),
    (AdaptiveRobust, truth.cost, SLACK),  # with sets of no size
    (Profit, truth.profit, {"sales": "up-to"}),
    (Cost, truth.cost, {}),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(range(7), 135))
def test_fuels_costs_by_hour_and_budgets(seed):
    kind, literal, parameters = MODELS[seed % len(MODELS)]
    plant = random_plant(seed, steps=5, lines=0.2, storage=0.2, linear=kind is AdaptiveRobust)
    system, loss = plant_system(plant), optimum(literal, plant, **parameters)
    if loss is None:
        with pytest.raises(pbux.InfeasibleError, match=r"hour|store|budget b\d, period \d: its m.. is"):
            pbux.solve(system, kind(**parameters))
    else:
        agree(system, kind(**parameters), loss, whole=seed % 4 == 3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0, 1], 60))
def test_costs_by_hour(seed):
    """A price taker's units go to the dynamic programme, every other time with fuels."""
    kind, literal, parameters = MODELS[seed % 3 > 0]
    plant = random_plant(500 + seed, budgets=0, hourly_costs=0.8, fuels=seed % 2, steps=7, lines=0, storage=0)
    agree(plant_system(plant), kind(**parameters), optimum(literal, plant, **parameters))
