"""Cost and the sellers on seeded tiny systems, against the literal model."""

from dataclasses import replace
from random import Random

import pytest

from pbux.models import Cost, ElasticDemand, Profit, WillingnessToPay
from tests.support import seeds, truth
from tests.support.cases import agree, as_system, random_case, some
from tests.support.literal import Literal


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(range(3), 80))
def test_cost(seed):
    rng, case = Random(f"cost {seed}"), random_case(seed)
    parameters = some(rng, 0.5 * bool(case.lines), security=True)
    parameters |= some(rng, 0.5, shed_price=rng.choice([45, 300]), surplus_price=rng.choice([0, 80]))
    parameters |= some(rng, 0.25, reserve_rule="n-1", reserve_shortfall_price=rng.choice([3, 100]))
    if "security" not in parameters:
        parameters |= some(rng, 0.15, network=False)
    loss = truth.optimum(truth.cost, case, **parameters)
    agree(as_system(case), Cost(**parameters), loss, whole=seed % 4 == 3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 50))
def test_profit(seed):
    """Free sales under swinging prices make units start and stop, where tightened rows could cut too deep."""
    rng, case = Random(f"profit {seed}"), random_case(1000 + seed, steps=7, lines=0.2)
    parameters = {"sales": rng.choice(["free", "free", "up-to", "demand"])} | some(
        rng, 0.3, reserve_ratio=0.1
    )
    parameters |= some(rng, 0.6, reserve_called=rng.choice([0.3, 1]))
    loss = truth.optimum(truth.profit, case, **parameters)
    agree(as_system(case), Profit(**parameters, valid_inequalities=seed % 2 == 1), loss)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 30))
def test_wtp(seed):
    rng, case = Random(f"wtp {seed}"), random_case(2000 + seed, steps=4, lines=0.2)
    parameters = {
        "curve": ["linear", "exponential", "logit"][seed % 3],
        "volume": rng.choice(["offered", "expected"]),
    }
    parameters |= some(rng, 0.5, band=[0, 0.1, 0.2, 0.15], elastic_share=[0.3, 0, 0.5, 1], reserve_ratio=0.05)
    formulation = rng.choice(["concave", "original", *["log"] * (parameters["volume"] == "offered")])
    loss = truth.optimum(truth.wtp, case, **parameters)
    agree(as_system(case), WillingnessToPay(**parameters, formulation=formulation), loss)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 15))
def test_elastic(seed):
    rng, case = Random(f"elastic {seed}"), random_case(3000 + seed, steps=4, lines=0.2)
    parameters = {"max_price": rng.choice([70, [20, 90, 60, 45]]), "slope": rng.choice([0.4, [3, 0.1, 1, 8]])}
    parameters |= some(rng, 0.5, elastic_share=[0.3, 0, 0.5, 1], reserve_ratio=0.05)
    agree(as_system(case), ElasticDemand(**parameters), truth.optimum(truth.elastic, case, **parameters))


@pytest.mark.parametrize("seed", seeds([0], 15))
def test_cost_equals_the_best_of_all_commitments(seed):
    case = random_case(4000 + seed, units=2, steps=4)
    literal = Literal(case)
    loss = literal.enumerated(truth.cost(literal, case, surplus_price=50))
    agree(as_system(case), Cost(surplus_price=50), loss)


def lone_units(seed, count, rule, parameters):
    """Units of one random system, each as a case of its own with its optimum. The infeasible are left out."""
    case, rng = random_case(13_000 + seed, units=count, steps=7, lines=0, storage=0), Random(seed)
    for hour in case.hours:
        hour["demand"] = rng.choice([0, 0, 25, 60, 110, 110])
        hour["reserve"] = 200 * (rule is truth.cost and rng.random() < 0.5)
    losses = {
        unit["unit"]: truth.optimum(rule, replace(case, units=[unit]), **parameters) for unit in case.units
    }
    case.units = [unit for unit in case.units if losses[unit["unit"]] is not None]
    return case, sum(loss for loss in losses.values() if loss is not None)


@pytest.mark.parametrize("seed", seeds([], 12))
def test_many_units_that_sell_apart(seed):
    """With free sales the units do not meet, so one build tries the tightened rows on many."""
    case, loss = lone_units(seed, 30, truth.profit, {"sales": "free"})
    agree(as_system(case), Profit(sales="free"), loss, gap=1e-8)


@pytest.mark.parametrize("seed", seeds([], 12))
def test_many_units_on_islands_of_their_own(seed):
    parameters = {"shed_price": 50, "surplus_price": 25, "reserve_shortfall_price": 8}
    case, loss = lone_units(100 + seed, 30, truth.cost, parameters)
    count = len(case.units)
    case.units = [unit | {"node": unit["unit"]} for unit in case.units]
    case.shares = {unit["node"]: 1 for unit in case.units} | {"spur": 0}
    case.lines = [{"line": "l", "from_node": case.units[0]["node"], "to_node": "spur", "reactance": 0.1}]
    case.hours = [hour | {name: count * hour[name] for name in ("demand", "reserve")} for hour in case.hours]
    agree(as_system(case), Cost(**parameters), loss, gap=1e-8)
