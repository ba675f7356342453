"""Scenarios solved together, with risk, and solved apart."""

from copy import deepcopy
from random import Random

import numpy as np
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
from tests.support import seeds, system_of, truth
from tests.support.cases import agree, as_system, random_case
from tests.support.literal import Literal

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
CHANCES = [0.5, 0.3, 0.2]
SHORTFALL = {"shed_price": 200, "surplus_price": 30, "reserve_shortfall_price": 50}
MODELS = [
    (Cost, truth.cost, SHORTFALL),
    (Profit, truth.profit, {"sales": "free"}),
    (WillingnessToPay, truth.wtp, {"curve": "logit", "volume": "expected"}),
    (ElasticDemand, truth.elastic, {"max_price": 80, "slope": 1.5}),
    (WillingnessToPay, truth.wtp, {"curve": "exponential", "volume": "offered"}),
]


def scenarios(case, seed):
    """Three variants of a case, in demand, price and what the first unit can give."""
    rng, cases = Random(seed), [deepcopy(case) for _ in CHANCES]
    for each in cases:
        for hour in each.hours:
            hour["demand"] = round(hour["demand"] * rng.uniform(0.8, 1.2))
            hour["energy_price"] += rng.randint(-15, 15)
        unit = each.units[0]
        unit["hourly"] = unit.get("hourly", {}) | {2: {"p_max": unit["p_max"] - rng.randint(0, 10)}}
    return cases


def together(literal, rule, cases, **parameters):
    if rule in (truth.wtp, truth.elastic):
        parameters["offers"] = {}
    if rule is truth.wtp:
        prices = [[hour["energy_price"] for hour in case.hours] for case in cases]
        parameters["centre"] = list(np.dot(CHANCES, prices))
    return truth.stochastic(literal, rule, cases, CHANCES, **parameters)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 30))
def test_stochastic_against_the_literal_model(seed):
    rng, (model, rule, parameters) = Random(seed), MODELS[seed % 5]
    cases = scenarios(random_case(7000 + seed, units=2, steps=4), seed)
    parameters = parameters | {
        "risk_weight": rng.choice([0, 0.4, 0.4, 1]),
        "risk_level": rng.choice([0, 0.6, 0.95]),
    }
    literal = Literal(cases[0])
    loss = literal.minimise(together(literal, rule, cases, **parameters))
    if rule is truth.wtp and seed % 2:
        parameters["formulation"] = "original"
    agree(as_system(*cases, probabilities=CHANCES), model(stochastic=True, **parameters), loss)


@pytest.mark.slow
def test_stochastic_against_enumeration():
    cases = scenarios(random_case(7100, units=2, steps=3, linear=True), 0)
    parameters, literal = {"risk_weight": 0.5, "risk_level": 0.7, **SHORTFALL}, Literal(cases[0])
    loss = literal.enumerated(together(literal, truth.cost, cases, **parameters))
    assert loss is not None
    agree(as_system(*cases, probabilities=CHANCES), Cost(stochastic=True, **parameters), loss)


@pytest.mark.slow
@pytest.mark.parametrize(("index", "count"), [(0, 1), (1, 2), (2, 2), (3, 1)])
def test_identical_scenarios_give_the_deterministic_optimum(index, count):
    (model, rule, parameters), case = MODELS[index], random_case(7200, units=2, steps=4)
    loss = truth.optimum(rule, case, **parameters)
    system = as_system(*[case] * count, probabilities=[1 / count] * count)
    result = agree(system, model(stochastic=True, risk_weight=0.3, **parameters), loss)
    assert result.scenario_objective.values == pytest.approx([result.objective.item()] * count)


@pytest.mark.slow
def test_more_weight_on_risk_never_raises_the_expected_profit():
    """At its minimum, a unit loses 50 * (cost - 10) if the price is 10; it gains 100 * (50 - cost) at 50."""
    units = {f"g{cost}": {"p_min": 50, "p_max": 100, "cost_linear": cost} for cost in (5, 20, 30)}
    system = system_of(units, hours={"hour": 1, "scenario": ["low", "high"], "energy_price": [10, 50]})
    models = [Profit(sales="free", stochastic=True, risk_weight=w, risk_level=0.5) for w in (0, 0.5, 1)]
    results = [pbux.solve(system, model) for model in models]
    by_scenario = [result.scenario_objective.sel(scenario=["low", "high"]).values for result in results]
    assert np.array(by_scenario) == pytest.approx(np.array([[-1000, 9500], [0, 7500], [500, 4500]]))
    assert [result.objective.item() for result in results] == pytest.approx([4250, 1875, 500])


def test_an_outage_in_one_scenario():
    """Wind idles through a calm. A unit with a minimum trips, which the other scenario does not notice."""
    units = {
        "wind": {"p_max": 30},
        "coal": {"p_min": 20, "p_max": 50, "cost_linear": 10},
        "gas": {"p_max": 100, "cost_linear": 40},
    }
    system = system_of(
        units,
        hours={"demand": [80, 80]},
        unit_hours={"unit": ["wind", "coal"], "hour": [1, 2], "scenario": "bad", "p_max": 0},
        scenarios={"scenario": ["good", "bad"]},
    )
    result = pbux.solve(system, Cost(stochastic=True))
    assert result.scenario_objective.sel(scenario=["good", "bad"]).values == pytest.approx([1000, 3700])
    assert result.planned.sel(unit="coal").values.tolist() == [1, 1]


def tripping(hours, **coal):
    """Coal at 10 $/MWh serves 50 MW for six hours, and gas at 40 $/MWh stands in."""
    steady = {"p_min": 20, "p_max": 50, "cost_linear": 10, "initial_hours": 1, "initial_power": 50}
    return system_of(
        {
            "coal": steady | {"startup_cost": 70, "shutdown_cost": 999} | coal,
            "gas": {"p_max": 50, "cost_linear": 40},
        },
        hours={"demand": [50] * 6},
        unit_hours={"unit": "coal", "hour": hours, "scenario": "bad", "p_max": 0},
        scenarios={"scenario": ["good", "bad"], "probability": [0.9, 0.1]},
    )


@pytest.mark.parametrize(
    ("coal", "on"),
    [
        ({"min_up": 4, "ramp_down": 5, "shutdown_limit": 20}, [1, 0, 1, 1, 1, 1]),
        ({"min_down": 3}, [1, 0, 0, 0, 1, 1]),
        ({"min_down": 3, "must_run": True}, [1, 0, 0, 0, 1, 1]),
    ],
)
def test_a_unit_that_trips_comes_back_as_soon_as_it_may(coal, on):
    system, expected = tripping([2], **coal), [3000, 3070 + 1500 * on.count(0)]
    for options in ({}, {"window": 2}):
        result = pbux.solve(system, Cost(stochastic=True), **options)
        assert result.on.sel(unit="coal").values.tolist() == [[1] * 6, on]
        assert result.scenario_objective.values == pytest.approx(expected)
    plan = pbux.solve(system.sel(scenario="good", drop=True), Cost())
    assert pbux.evaluate(plan, scenarios=system, threads=1).sample_objective.values == pytest.approx(expected)


def test_the_reference_price_of_robust_is_the_mean_over_a_trip():
    system = tripping([2]).assign(demand=("hour", [40.0] * 6))
    result = pbux.solve(system, RobustResponse(stochastic=True, reserve_rule="fixed"))
    assert result.base_price.values.ravel() == pytest.approx([10, 0.9 * 10 + 0.1 * 40, 10, 10, 10, 10])


def test_the_audit_holds_each_scenario_to_the_plan():
    result = pbux.solve(tripping([2]), Cost(stochastic=True))
    idle = result.assign(planned=result.planned.where(result.hour < 6, 0))
    assert {finding.rule for finding in pbux.check(idle)} == {"on only as planned"}
    assert [finding.rule for finding in pbux.check(result.drop_vars("planned"))] == ["on is decided once"]


APART = [
    *MODELS[:4],
    (DemandResponse, truth.response, {"utility": 30, "sigma": 0.1}),
    (RobustResponse, truth.robust, {"reference_price": 20, "level": 0.25, "reserve_rule": "fixed"}),
    (AdaptiveRobust, truth.adaptive, {"norm": "budget", "load_radius": 4, "capacity_radius": [0, 2, 2]}),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 14))
def test_a_batch_solves_each_scenario_on_its_own(seed):
    """The second scenario has far too much demand, and the others go on."""
    model, rule, parameters = APART[seed % 7]
    cases = scenarios(random_case(7300 + seed, units=2, steps=3, linear=model is AdaptiveRobust), seed)
    cases[1].hours[1]["demand"] = 2000
    result = pbux.solve(as_system(*cases), model(**parameters), gap=1e-7)
    for case, name in zip(cases, ["s0", "s1", "s2"], strict=True):
        loss, own = truth.optimum(rule, case, **parameters), result.sel(scenario=name)
        if loss is None:
            assert own.status == "infeasible"
            assert "hour" in own.reason.item()
            assert own.power.isnull().all()
        else:
            assert model(**parameters).sense * own.objective.item() == pytest.approx(loss, abs=0.01)
