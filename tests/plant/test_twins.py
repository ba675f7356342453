"""The same problem written another way has the same optimum."""

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.models import AdaptiveRobust, Cost, ElasticDemand, Profit, WillingnessToPay
from tests.support import seeds, system_of
from tests.support.plant import TWINS, plant_system, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
SLACK = {"shed_price": 300, "surplus_price": 60, "reserve_shortfall_price": 90}
MODELS = [
    Cost(**SLACK),
    Profit(sales="free"),
    AdaptiveRobust(load_radius=2, **SLACK),
    WillingnessToPay(volume="expected"),
    Cost(stochastic=True, risk_weight=0.4, risk_level=0.6, **SLACK),
    Profit(sales="free", stochastic=True),
    Profit(sales="up-to"),
]


def solved(system, model, **options):
    try:
        return pbux.solve(system, model, gap=1e-7, threads=1, **options)
    except pbux.InfeasibleError:
        return None


def assert_same(one, other):
    assert (one is None) == (other is None)
    if one is not None:
        np.testing.assert_allclose(one.objective, other.objective, rtol=1e-6, atol=1e-3)


def in_scenarios(system, seed):
    """Fuel and carbon prices by scenario, for the stochastic models and as a batch for the last."""
    if seed % len(MODELS) < 4:
        return system
    factor = xr.DataArray([0.5, 1, 1.7], {"scenario": ["low", "usual", "high"]})
    return system.assign(fuel_price=system.fuel_price * factor, co2_price=system.co2_price * (2 - factor))


def multiplied_out(system):
    price = sum(
        (system.unit_fuel == fuel)
        * (system.fuel_price + system.fuel_co2 * system.co2_price).sel(fuel=fuel, drop=True)
        for fuel in system.fuel.values
    )
    filled = system.assign(
        cold_startup_cost=system.cold_startup_cost.fillna(system.startup_cost),
        cold_startup_heat=system.cold_startup_heat.fillna(system.startup_heat),
    )
    costs = {cost: filled[cost] + price * filled[heat] for cost, heat in TWINS.items()}
    return system.assign(costs).drop_dims("fuel").drop_vars([*TWINS.values(), "co2_price"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([2, 4], 70))
def test_fuels_against_costs_multiplied_out(seed):
    system = plant_system(random_plant(700 + seed, budgets=0, lines=0.2))
    system = system.drop_dims(["point", "tier"], errors="ignore")
    system = system.assign(
        fuel_price=abs(system.fuel_price), heat_linear=system.heat_linear + 3 * (system.unit_fuel != "")
    )
    system, model = in_scenarios(system, seed), MODELS[seed % len(MODELS)]
    assert_same(solved(system, model), solved(multiplied_out(system), model))


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 70))
def test_a_budget_against_a_rule(seed):
    plant = random_plant(900 + seed, linear=True, lines=0.2)
    for budget in plant.budgets:
        budget.pop("price", None)
    system = plant_system(plant).drop_dims("tier", errors="ignore")
    system = in_scenarios(system.assign(cold_startup_heat=np.nan), seed)
    step, model = plant.case.duration, MODELS[seed % len(MODELS)]

    def by_hand(model, system):
        heat = step * (system.heat_no_load * model["on"] + system.heat_linear * model["power"])
        heat = heat + system.startup_heat * model["start"]
        factor = system.unit.copy(data=[plant.co2.get(fuel, 0) for fuel in system.unit_fuel.values])
        amounts = {"heat": heat, "co2": factor * heat, "energy": step * model["power"]}
        amounts |= {"starts": 1 * model["start"], "hours_on": step * model["on"]}
        rows = {}
        for budget in plant.budgets:
            for at, period in enumerate(plant.periods(budget)):
                own = amounts[budget["of"]].isel(unit=plant.members(budget), hour=list(period))
                used = own.sum(["unit", "hour"])
                rows[f"{budget['budget']}_{at}"] = (
                    used <= budget["max"] if "max" in budget else used >= budget["min"]
                )
        return rows

    assert_same(solved(system, model), solved(system.drop_dims("budget"), model, rules=[by_hand]))


def linear_dispatch(seed, **budget):
    draw = np.random.default_rng(seed).uniform
    units = {
        f"{fuel}{at}": {"fuel": fuel, "p_max": draw(60, 90), "heat_linear": draw(7, 11), "must_run": True}
        for fuel in ("coal", "gas")
        for at in range(3)
    }
    hours = {"demand": draw(100, 220, 6), "energy_price": draw(50, 90, 6), "duration": [1, 0.5][seed % 2]}
    fuels = {"fuel": ["coal", "gas"], "price": [draw(1, 2), draw(3.5, 5)], "co2": [0.095, 0.053]}
    return system_of(units, hours=hours, fuels=fuels, **({"budgets": [budget]} if budget else {}))


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0, 1], 40))
def test_a_cap_against_a_carbon_price(seed):
    """At the cap's price the same dispatch is optimal, and costs the price of the cap's tonnes more."""
    model = [Cost(), Profit(sales="free"), Profit()][seed % 3]
    cap = 0.85 * pbux.solve(linear_dispatch(seed), model).emissions.sum().item()
    capped = solved(linear_dispatch(seed, budget="cap", of="co2", max=cap), model)
    price = capped.budget_price.item()
    taxed = solved(linear_dispatch(seed).assign(co2_price=price), model)
    assert price > 1 and capped.budget_used.item() == pytest.approx(cap)
    assert taxed.objective.item() - model.sense * price * cap == pytest.approx(capped.objective.item())


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [Cost(), Cost(stochastic=True), Cost(stochastic=True, risk_weight=0.5, risk_level=0.6)],
    ids=["batch", "stochastic", "risk"],
)
def test_each_scenario_has_the_price_that_it_would_have_alone(model):
    system = linear_dispatch(0, budget="cap", of="co2", max=600)
    factor = xr.DataArray([0.8, 1, 1.3], {"scenario": ["a", "b", "c"]})
    system = system.assign(fuel_price=system.fuel_price * factor, probability=factor.copy(data=[0.7, 0, 0.3]))
    alone = [solved(system.sel(scenario=name, drop=True), Cost()).budget_price.item() for name in "abc"]
    assert min(alone) > 1
    np.testing.assert_allclose(solved(system, model).budget_price.values.ravel(), alone, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("money", [1, pytest.param(150_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("limit", [{"of": "heat", "max": 4000}, {"of": "energy", "group": "gas", "min": 500}])
def test_the_price_is_the_slope_of_the_objective(limit, money):
    """With quadratic heat, also in a currency of little worth."""
    system = linear_dispatch(2, budget="b", **{"group": "coal"} | limit).assign(
        heat_quadratic=limit["of"] == "heat"
    )
    system = system.assign(heat_quadratic=0.01 * system.heat_quadratic, fuel_price=money * system.fuel_price)
    ends = [
        system.assign(budget_min=system.budget_min + by, budget_max=system.budget_max + by)
        for by in (-0.1, 0.1)
    ]
    less, more = (solved(each, Cost()).objective.item() for each in ends)
    result = solved(system, Cost())
    assert abs(result.budget_price.item()) > 0.1 * money
    assert result.budget_price.item() == pytest.approx((less - more) / 0.2, rel=1e-3)
    (name,) = (name for name in pbux.marginals(result) if name.startswith("budget_b"))
    assert pbux.marginals(result)[name].item() == pytest.approx(-result.budget_price.item(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 15))
def test_gurobi_agrees(seed):
    pytest.importorskip("gurobipy")
    model = [Cost(**SLACK), Profit(sales="free"), ElasticDemand(max_price=90, slope=0.4)][seed % 3]
    system = plant_system(random_plant(1100 + seed, units=2, steps=4, lines=0, storage=0))
    assert_same(solved(system, model), solved(system, model, solver="gurobi"))
