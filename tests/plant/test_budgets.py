"""Budgets in a rolling horizon, in prices, in the audit and in the report, and when they cannot be kept."""

import numpy as np
import pytest

import pbux
from pbux.cli.summary import summary
from pbux.models import AdaptiveRobust, Cost, Profit
from tests.support import seeds, system_of
from tests.support.plant import plant_system, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")


def plant(*budgets, demand=(100,) * 6, gas=200):
    """Coal costs 20 $/MWh and emits 1 t. Gas costs 32 $/MWh and emits 0.4 t."""
    units = {
        "A": {"p_max": 200, "fuel": "coal", "technology": "<b>steam", "heat_linear": 10},
        "B": {"p_max": gas, "fuel": "gas", "technology": "turbine", "heat_linear": 8},
    }
    fuels = {"fuel": ["coal", "gas"], "price": [2, 4], "co2": [0.1, 0.05]}
    rows = [{"budget": f"b{at}", **budget} for at, budget in enumerate(budgets)]
    return system_of(units, hours={"demand": demand, "energy_price": 50}, fuels=fuels, budgets=rows)


COAL = {"of": "energy", "group": "coal"}


def test_periods_and_their_prices():
    system = plant(COAL | {"every": 2, "first_hour": 2, "max": 150}, {"of": "starts", "max": 5})
    result = pbux.solve(system, Cost())
    np.testing.assert_allclose(result.budget_used[0], [150, 150, 100])
    np.testing.assert_allclose(result.budget_price, [[12, 12, 0], [np.nan] * 3], atol=1e-6)
    assert "Budget b0: 100.00 to 150.00 MWh used in each of 3 periods" in "\n".join(summary(result))


@pytest.mark.slow
def test_a_rolling_horizon_shares_what_is_left():
    result = pbux.solve(plant(COAL | {"max": 300}, demand=(20, 20, 100, 100, 100, 100)), Cost(), window=2)
    np.testing.assert_allclose(result.power[0].values.reshape(3, 2).sum(axis=1), [40, 130, 130])
    assert (result.budget_used.item(), result.budget_price.item()) == pytest.approx((300, 8))


@pytest.mark.slow
def test_a_window_takes_more_than_its_share_if_it_must():
    system = plant(COAL | {"max": 300}, demand=(200, 200, 50, 50, 50, 50), gas=100)
    assert pbux.solve(system, Cost(), window=2).power[0, :2].sum() == pytest.approx(2 * 100)


@pytest.mark.slow
@pytest.mark.parametrize("model", [Cost(), Profit()], ids=["cost", "profit"])
def test_a_rolling_horizon_pays_for_its_own_miss_only(model):
    system = plant(COAL | {"max": 300, "price": 5}, demand=(150, 150, 10, 10, 10, 10))
    result = pbux.solve(system, model, window=2, look_ahead=1)
    assert result.parts.sel(part="budget_cost") == pytest.approx(model.sense * 5 * 40)


@pytest.mark.slow
def test_a_rolling_horizon_that_ends_early_keeps_its_hours():
    system = plant(
        COAL | {"min": 500}, COAL | {"first_hour": 5, "max": 900}, demand=(100, 100, 100, 100, 900, 9)
    )
    result = pbux.solve(system, Cost(), window=2)
    assert (result.status, result.budget_used.item(), pbux.check(result)) == ("partial", 400, [])


@pytest.mark.parametrize("seed", seeds([], 40))
def test_rolling_is_never_better_than_one_horizon(seed):
    system = plant_system(random_plant(1300 + seed, steps=8, lines=0, storage=0))
    system = system.assign(budget_penalty=system.budget_penalty.fillna(200))
    model = Cost(shed_price=300, surplus_price=60, reserve_shortfall_price=90)
    try:
        whole, rolled = pbux.solve(system, model), pbux.solve(system, model, window=3, look_ahead=seed % 3)
    except pbux.InfeasibleError:
        pytest.skip("the units' own rules clash")
    assert pbux.check(rolled) == [] and (rolled.status == "partial" or rolled.objective >= whole.bound - 1e-4)


@pytest.mark.parametrize(
    ("budget", "reason"),
    [
        ({"of": "co2", "max": 200}, "budget b0, period 1: its max is exceeded by 40 t"),
        (
            {"of": "heat", "group": "gas", "every": 3, "min": 2500},
            "budget b0, period 2: its min is missed by 100 MMBtu",
        ),
        ({"of": "starts", "max": 0}, "budget b0, period 1: its max is exceeded by 1 starts"),
    ],
)
def test_an_impossible_budget_is_named(budget, reason):
    with pytest.raises(pbux.InfeasibleError, match=reason):
        pbux.solve(plant(budget), Cost())


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["marginal", "convex-hull"])
def test_prices_include_fuel_and_carbon_and_no_one_pays_for_the_cap(scheme):
    """One more MWh takes 5/3 of gas and -2/3 of coal."""
    system = plant({"of": "co2", "max": 400}).assign(co2_price=5)
    priced = pbux.settle(pbux.solve(system, Cost()), scheme)
    price = 5 / 3 * 34 - 2 / 3 * 25
    np.testing.assert_allclose(priced.price, price)
    np.testing.assert_allclose(priced.revenue, price * priced.power.sum("hour"))
    np.testing.assert_allclose(priced.cost, [25, 34] * priced.power.sum("hour"))


@pytest.mark.slow
def test_the_audit_finds_what_is_wrong():
    result = pbux.solve(plant({"of": "co2", "max": 400}), Cost())
    changes = {
        "heat": {"heat": result.heat + 1},
        "emissions": {"emissions": 0 * result.emissions},
        "budget_used": {"budget_used": result.budget_used - 1},
        "the budget's max": {"budget_max": result.budget_max - 1},
        "the budget's min": {"budget_min": result.budget_max + 1},
        "objective": {"fuel_price": result.fuel_price + 0.1},
    }
    for rule, change in changes.items():
        assert {found.rule for found in pbux.check(result.assign(change))} == {rule}


@pytest.mark.slow
def test_the_intraday_step_pays_for_fuel_and_refuses_a_budget_on_amounts():
    model = AdaptiveRobust(load_radius=10)
    result = pbux.solve(plant({"of": "starts", "max": 2}).assign(startup_heat=7), model)
    assert pbux.evaluate(result, load_deviation=10).redispatch_cost.item() == pytest.approx(6 * 10 * 20)
    with pytest.raises(pbux.InputError, match="the budget b0 is written for the expected one"):
        pbux.evaluate(pbux.solve(plant(COAL | {"max": 900}), model), load_deviation=10)


def test_a_model_with_units_of_its_own_refuses_budgets():
    class Bare(pbux.authoring.Model):
        name = "bare"

        def formulate(self, form):
            form.cost("some", form.variable("x", "hour"))

    with pytest.raises(pbux.InputError, match="cannot keep the table budgets"):
        pbux.solve(plant(COAL | {"max": 900}), Bare())


@pytest.mark.slow
def test_the_report(tmp_path):
    result = pbux.solve(plant({"of": "co2", "max": 400}), Cost())
    layers = {trace.name: sum(trace.y) for trace in pbux.report.dispatch(result).data}
    assert layers == pytest.approx({"&lt;b&gt;steam": 800 / 3, "turbine": 1000 / 3, "Demand": 600})
    assert sum(sum(trace.y) for trace in pbux.report.emissions(result).data) == pytest.approx(400)
    assert {trace.name for trace in pbux.report.fuel_burnt(result).data} == {"coal", "gas"}
    pbux.report.write_report(result, tmp_path / "page.html")
    cells = ["b0", "1\N{EN DASH}6", "t", "\N{EN DASH}", "400.00", "400.00", "20.00"]
    row = "".join(f"<td>{cell}</td>" for cell in cells)
    assert row in (tmp_path / "page.html").read_text("utf-8")
