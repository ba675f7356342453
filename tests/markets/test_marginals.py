"""A marginal is the slope of the objective, and prices take rules and scenarios."""

from functools import partial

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
from tests.support import coal_and_gas, seeds, system_of, with_scenarios
from tests.support.cases import as_system, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")


def budget(model, system, most, variable="power", unit=None):
    return (model[variable] if unit is None else model[variable].sel(unit=unit)).sum("hour") <= most


def slopes(solve, at, step):
    """The two one-sided differences."""
    below, here, above = (solve(at + side * step).objective.item() for side in (-1, 0, 1))
    return sorted([(here - below) / step, (above - here) / step])


def smooth_fleet(seed):
    random = np.random.default_rng(seed)
    units = {
        f"g{n}": {
            "p_min": 5,
            "p_max": random.uniform(90, 140),
            "cost_no_load": random.uniform(10, 80),
            "cost_linear": 12 + 7 * n + random.uniform(0, 4),
            "cost_quadratic": random.uniform(0.01, 0.05),
            "startup_cost": 200,
            "ramp_up": 70,
        }
        for n in range(3)
    }
    hours = {"demand": random.uniform(110, 170, 4), "energy_price": random.uniform(35, 50, 4)}
    return system_of(units, hours=hours | {"duration": random.choice([0.5, 1])})


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 10))
@pytest.mark.parametrize(
    "model",
    [Cost(), Profit(sales="free"), pytest.param(WillingnessToPay(volume="expected"), marks=pytest.mark.slow)],
    ids=lambda model: model.name,
)
def test_a_rules_marginal_is_the_difference_of_two_solves(model, seed):
    def solve(most):
        return pbux.solve(system, model, rules=[partial(budget, most=most, unit="g0")], gap=0)

    system = smooth_fleet(seed)
    marginal = pbux.marginals(solve(200))["budget"].item()
    assert abs(marginal) > 1 and np.sign(marginal) == -model.sense
    assert marginal == pytest.approx((solve(200.5).objective - solve(199.5).objective).item(), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "variable", "most"),
    [
        (WillingnessToPay(), "acceptance", 2.2),
        (WillingnessToPay(formulation="original"), "elastic_price", 152),
        (ElasticDemand(max_price=80, slope=2), "elastic_price", 180),
    ],
)
def test_a_rule_on_the_offer_has_its_slope(model, variable, most):
    def solve(most):
        return pbux.solve(system, model, rules=[partial(budget, most=most, variable=variable)], gap=1e-8)

    system, step = smooth_fleet(0), most / 1000
    marginal = pbux.marginals(solve(most))["budget"].item()
    difference = (solve(most + step).objective - solve(most - step).objective).item() / (2 * step)
    assert marginal > 0.1 and marginal == pytest.approx(difference, rel=2e-2)


@pytest.mark.slow
def test_a_product_has_the_marginal_of_its_concave_form():
    pytest.importorskip("gurobipy")
    cap = partial(budget, most=180, variable="elastic_price")
    model = ElasticDemand(max_price=80, slope=2, formulation="bilinear")
    result = pbux.solve(coal_and_gas([150] * 4), model, rules=[cap], solver="gurobi", gap=1e-8)
    assert pbux.marginals(result)["budget"] == pytest.approx(50 - 45, abs=0.01)  # of (p - 20) (80 - p) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        Cost(security=True),
        DemandResponse(utility=70),
        RobustResponse(reserve_rule="fixed", reference_price=30),
        AdaptiveRobust(load_radius=3),
    ],
    ids=lambda model: model.name,
)
def test_on_any_system_it_lies_between_the_slopes_under_the_same_commitment(model):
    system = as_system(random_case(1, steps=4, linear=True, lines=1, storage=0))
    model = type(model)(
        **model.parameters | {"shed_price": 300, "surplus_price": 200, "reserve_shortfall_price": 90}
    )
    free = pbux.solve(system, model, gap=0)
    unit = free.power.sum("hour").idxmax().item()

    def held(model, system):
        return [model[name] == free[name] for name in ("on", "called") if name in free]

    def solve(most):
        return pbux.solve(system, model, rules=[partial(budget, most=most, unit=unit), held], gap=0)

    at = free.power.sel(unit=unit).sum().item() - 0.7
    low, high = slopes(solve, at, 0.1)
    assert low - 1e-3 <= pbux.marginals(solve(at))["budget"] <= high + 1e-3


@pytest.mark.slow
def test_the_families_of_pbux_have_marginals_in_stated_units():
    units = {
        "far": {"p_max": 200, "cost_linear": 20, "node": "a"},
        "near": {"p_max": 200, "cost_linear": 50, "node": "b"},
    }
    system = system_of(
        units,
        hours={"demand": [50, 150], "duration": 0.5},
        nodes={"node": ["a", "b"], "load_share": [0, 1]},
        lines={"line": ["x", "y"], "from_node": "b", "to_node": "a", "reactance": 0.1, "limit": [40, 500]},
    )
    found = pbux.marginals(pbux.solve(system, Cost()))
    assert found.line_limit.sel(line="x").values == pytest.approx([0, -2 * 30 * 0.5])
    assert found.balance.values.ravel() == pytest.approx([10, 10])
    assert (found.line_limit.units, found.min_up.units) == ("$/MW", "$") and not found.min_up.any()
    secure = system.assign(emergency_limit=system.limit.copy(data=[60, 500]))
    found = pbux.marginals(pbux.solve(secure, Cost(security=True)))
    assert (
        found.emergency_limit.sel(line="x").values == pytest.approx([0, -15]) and not found.line_limit.any()
    )


@pytest.mark.slow
def test_a_units_own_rule_is_no_lost_opportunity():
    result = pbux.solve(coal_and_gas(), Cost(), rules=[partial(budget, most=100, unit="coal")])
    priced = pbux.settle(result, ["marginal", "convex-hull"])
    marginal = priced.sel(scheme="marginal")
    assert marginal.price.values == pytest.approx(50) and marginal.revenue.sel(unit="coal") == pytest.approx(
        5000
    )
    assert marginal.lost_opportunity.sel(unit="coal") == pytest.approx(0, abs=1e-6)
    assert 24_000 <= priced.dual_value.max() <= result.objective + 1e-6


def test_no_one_is_paid_the_price_of_a_shared_rule():
    def carbon(model, system):
        return (model["power"] * system.p_max.copy(data=[1, 0.4])).sum("unit") <= 100

    priced = pbux.settle(pbux.solve(coal_and_gas([150]), Cost(), rules=[carbon]))
    assert priced.price == pytest.approx(70)  # 5/3 MWh more of gas, and 2/3 less of coal
    assert priced.revenue.values == pytest.approx(70 * priced.power.values.ravel())


@pytest.mark.slow
def test_a_stochastic_result_is_priced_in_each_scenario():
    system = with_scenarios(coal_and_gas([150, 180]), low=1, high=1.25)
    result = pbux.solve(system, Cost(stochastic=True, risk_weight=0.5, risk_level=0.5))
    priced = pbux.settle(result, ["marginal", "pay-as-bid", "convex-hull"]).sel(scheme="marginal")
    assert priced.price.squeeze("node").values == pytest.approx(np.array([[20, 20], [20, 50]]))
    assert priced.cost.sum("unit").values == pytest.approx(result.scenario_objective.values)
    assert pbux.marginals(result).balance.sel(hour=2).values == pytest.approx([0.25 * 20, 0.75 * 50])


@pytest.mark.slow
def test_a_rule_across_scenarios_is_priced_with_the_others_as_they_are():
    def shared(model, system):
        reserved = model.add_variables(0, name="price")
        coal = model["power"].sel(unit="coal")
        return [coal.sum() <= 250, coal <= reserved, pbux.cost(reserved)]

    result = pbux.solve(
        with_scenarios(coal_and_gas([150]), a=1, b=1.2), Cost(stochastic=True), rules=[shared]
    )
    priced = pbux.settle(result)
    assert priced.price.values.ravel() == pytest.approx([50, 50]) and pbux.check(priced) == []


@pytest.mark.slow
def test_evaluation_keeps_to_rules_or_refuses_them():
    rules = [partial(budget, most=100, unit="coal")]
    robust = pbux.solve(coal_and_gas(), RobustResponse(reserve_rule="fixed"), rules=rules)
    assert pbux.evaluate(robust, samples=2).price.values == pytest.approx(50)
    with pytest.raises(pbux.InputError, match="budget is written for the expected one"):
        pbux.evaluate(
            pbux.solve(coal_and_gas(), AdaptiveRobust(load_radius=1), rules=rules), load_deviation=1
        )
