"""A window leaves the future well off, and one plan carries on from another."""

from random import Random

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.models import AdaptiveRobust, Cost, Profit
from tests.formats.support import refused, warned
from tests.support import coal_and_gas, seeds, system_of, truth, with_scenarios
from tests.support.cases import agree, as_system, random_case

SOFT = {"shed_price": 300, "surplus_price": 60, "reserve_shortfall_price": 90}
OIL = {"oil": {"p_max": 100, "cost_linear": 100}}
DAM = {"storage": ["dam"], "energy_max": 1000, "charge_max": 0, "discharge_max": 60}


@pytest.mark.parametrize("seed", seeds([3], 400))
def test_trips_and_final_values_match_the_literal_model(seed):
    rng, case = Random(seed), random_case(61_000 + seed, units=2, lines=0, storage=0.5)
    for unit in case.units[:2]:
        for t in rng.sample(range(6), rng.randint(1, 2)):
            changes = unit.setdefault("hourly", {})
            changes[t] = changes.get(t, {}) | {"tripped": 1}
    for store in case.storage:
        store |= {"final_value": rng.randint(-5, 70)} if "initial_level" in store else {}
    if seed % 2:
        model = Profit(sales="free", valid_inequalities=seed % 4 == 1)
        agree(as_system(case), model, truth.optimum(truth.profit, case, sales="free", reserve_called=0))
    else:
        agree(as_system(case), Cost(**SOFT), truth.optimum(truth.cost, case, **SOFT))


@pytest.mark.slow
def test_a_trip_that_only_some_scenarios_have_leaves_the_unit_on_in_the_others():
    system = with_scenarios(coal_and_gas(), a=1, b=1)
    system["tripped"] = (system.unit == "coal") & (system.hour == 4) & (system.scenario == "b")
    assert pbux.solve(system, Cost()).objective.values.tolist() == pytest.approx([10_800, 13_600])
    hedged = pbux.solve(system, Cost(stochastic=True))  # gas stands by in both, at 10 MW or more
    assert hedged.scenario_objective.values.tolist() == pytest.approx([10_800 + 100 + 300, 13_600])
    assert hedged.on.sel(unit="coal", hour=4).values.tolist() == [1, 0]


def test_water_is_not_spilled_while_there_is_room():
    inflow = {"storage": "dam", "hour": [1, 2], "inflow": 70}
    system = system_of(OIL, hours={"demand": [20, 20, 50, 50]}, storage=DAM, storage_hours=inflow)
    assert pbux.solve(system, Cost(), window=2).objective == pytest.approx(0)


@pytest.mark.slow
@pytest.mark.parametrize("quick", [0, 10**6])
def test_free_wind_fills_a_store_before_it_is_curtailed(quick, tune):
    tune(columns_for_a_quick_dispatch=quick)
    battery = DAM | {"charge_max": 30, "charge_efficiency": 0.5, "initial_level": 70}
    calm = {"unit": "wind", "hour": [3, 4], "p_max": 0}
    units = OIL | {"wind": {"p_max": 70}}
    system = system_of(units, hours={"demand": [20, 20, 50, 50]}, storage=battery, unit_hours=calm)
    assert pbux.solve(system, Cost(), window=2).objective == pytest.approx(0)


@pytest.mark.slow
def test_at_equal_prices_a_store_gives_late():
    """The first window may use the water in any of its steps. Only the last step cannot do without."""
    system = system_of(OIL, hours={"demand": [50, 50, 50, 150]}, storage=DAM | {"initial_level": 50})
    assert pbux.solve(system, Cost(), window=1, look_ahead=1).objective == pytest.approx(25_000)


@pytest.mark.slow
def test_final_value_steers_each_window_and_is_earned_once():
    units = {"gas": {"p_max": 100, "cost_linear": 30}} | OIL
    dam = DAM | {"initial_level": 100, "final_value": 40}
    result = pbux.solve(system_of(units, hours={"demand": [80, 80, 130, 80]}, storage=dam), Cost(), window=1)
    assert result.discharge.values.ravel() == pytest.approx([0, 0, 30, 0])
    assert result.parts.sel(part="stored_value") == pytest.approx(-40 * 70)
    assert result.objective == pytest.approx(30 * 340 - 40 * 70)
    with refused("final_value", "begin full"):
        system_of(units, hours={"demand": [1]}, storage=DAM | {"cyclic": 1, "final_value": 9})


@pytest.mark.slow
def test_a_later_floor_on_the_level_stays_within_reach():
    floor = {"storage": ["dam"], "hour": 4, "energy_min": 100}
    dam = DAM | {"initial_level": 100, "inflow": 10}
    system = system_of(OIL, hours={"demand": [60] * 4}, storage=dam, storage_hours=floor)
    assert pbux.solve(system, Cost(), window=1).objective == pytest.approx(100 * (240 - 40))


@pytest.mark.slow
@pytest.mark.parametrize("price", [np.nan, 9000])
def test_a_share_yields_before_load_is_shed_and_no_further(price):
    """Coal is needed for 60 and then for 40 MWh, which is all of its budget. It is cheaper than the oil."""
    units = {"coal": {"p_max": 100, "cost_linear": 10}} | OIL
    budgets = {"budget": ["cap"], "of": "energy", "group": "coal", "max": 100, "price": price}
    system = system_of(units, hours={"demand": [160, 140]}, budgets=budgets)
    for model in (Cost(), Cost(shed_price=3000)):
        result = pbux.solve(system, model, window=1)
        assert (result.objective, result.budget_used.item()) == pytest.approx((21_000, 100))


@pytest.mark.slow
def test_a_minimum_stays_within_reach_of_an_outage():
    units = {"dear": {"p_max": 100, "cost_linear": 40}, "cheap": {"p_max": 100, "cost_linear": 10}}
    budgets = {"budget": ["take"], "of": "energy", "group": "dear", "min": 200}
    outage = {"unit": "dear", "hour": [5, 6, 7, 8], "p_max": 0}
    system = system_of(units, hours={"demand": [80] * 8}, budgets=budgets, unit_hours=outage)
    assert pbux.solve(system, Cost(), window=2).objective == pytest.approx(200 * 40 + 440 * 10)


@pytest.mark.slow
def test_a_rolled_batch_equals_a_loop_and_records_a_failure():
    system = with_scenarios(coal_and_gas(), low=1, high=1.5, far=2.3)
    batch = pbux.solve(system, Cost(), window=1)
    for label in ("low", "high"):
        alone = pbux.solve(system.sel(scenario=label, drop=True), Cost(), window=1)
        assert batch.objective.sel(scenario=label) == pytest.approx(alone.objective)
    assert batch.status.values.tolist() == ["feasible", "feasible", "infeasible"]
    assert "the window from hour 2" in batch.reason.values[2] and pbux.check(batch) == []


@pytest.mark.slow
def test_a_stochastic_horizon_rolls_with_one_commitment():
    """Gas is on in the first two steps for the sake of one scenario, and gives 10 MW in the other."""
    system = with_scenarios(coal_and_gas(), low=1, high=1.5)
    result = pbux.solve(system, Cost(stochastic=True, risk_weight=0.5, risk_level=0.5), window=1)
    low, high = 20 * 520 + 50 * 20 + 100, 20 * 715 + 50 * 95 + 100
    assert result.scenario_objective.values == pytest.approx([low, high])
    assert result.objective == pytest.approx(0.25 * low + 0.75 * high) and "scenario" not in result.on.dims


@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("seed", seeds([], 120))
def test_three_solves_in_a_chain_equal_a_rolling_run(seed):
    case = random_case(62_000 + seed, steps=9, storage=0.8, linear=seed % 3 == 2)
    for store in case.storage:
        store.pop("cyclic", None), store.pop("final_level", None)
    system = as_system(case).drop_dims("price_hour")
    model = [Cost(**SOFT), Profit(sales="free"), AdaptiveRobust(load_radius=2, **SOFT)][seed % 3]
    ahead, days = seed % 2, []
    try:
        rolled = pbux.solve(system, model, window=3, look_ahead=ahead, gap=1e-7)
    except pbux.InfeasibleError:
        pytest.skip("the units' own rules clash")
    for first in range(0, rolled.sizes["hour"], 3):
        part = system.isel(hour=slice(first, first + 3 + ahead))
        days.append(pbux.solve(part, model, after=days[-1] if days else None, gap=1e-7))
    chained = xr.concat([day[["power", "hourly_parts"]].isel(hour=slice(3)) for day in days], "hour")
    np.testing.assert_allclose(chained.power, rolled.power, atol=1e-4)
    assert chained.hourly_parts.sum() == pytest.approx(rolled.objective.item(), abs=1e-3)


def dated(first, demand=(150, 180, 120, 90), every="h"):
    return coal_and_gas(hours={"demand": demand, "time": pd.date_range(first, periods=4, freq=every)})


@pytest.fixture(scope="module")
def plan():
    system = dated("2030-01-01 20:00", (150, 180, 120, 250))
    return pbux.solve(system.assign(min_up=system.min_up.copy(data=[1, 3])), Cost())


@pytest.mark.slow
def test_tomorrow_begins_where_today_ends(plan, tmp_path):
    tomorrow = dated("2030-01-02").assign(min_up=plan.min_up, p_max=plan.p_max.copy(data=[190, 200]))
    result = pbux.solve(tomorrow.isel(unit=[1, 0]), Cost(), after=plan)
    assert result.power.sel(unit="gas").values == pytest.approx([10, 10, 0, 0])
    assert result.initial_power.sel(unit="coal") == pytest.approx(200)  # above its new p_max
    pbux.save(result, tmp_path / "result.nc")
    assert pbux.check(pbux.load(tmp_path / "result.nc")) == []
    assert pbux.solve(dated("2030-01-01 22:00"), Cost(), after=plan).initial_power[0] == pytest.approx(180)


@pytest.mark.slow
def test_a_plan_is_made_again_after_a_trip(plan):
    system = dated("2030-01-01 20:00", (999, 180, 120, 190))
    system["tripped"] = (system.unit == "coal") & (system.hour >= 3)
    with warned("history", "demand"):
        again = pbux.solve(system, Cost(), after=plan, keep=2)
    assert again.power.values == pytest.approx(np.array([[150, 180, 0, 0], [0, 0, 120, 190]]))
    assert again.objective_change == pytest.approx(20 * 330 + 50 * 310 + 100 - plan.objective)
    assert again.on_change.values.tolist() == [[0, 0, -1, -1], [0, 0, 1, 0]]
    with refused("coal is tripped in hour 3, in which it ran; keep at most 2"):
        pbux.solve(system, Cost(), after=plan, keep=3)


@pytest.mark.slow
def test_kept_steps_hold_in_a_batch_and_in_windows(plan):
    system = dated("2030-01-01 20:00", plan.demand.values).assign(cost_linear=("unit", [20.0, 5.0]))
    system["cost_no_load"] = xr.DataArray([0.0, 1.0], {"scenario": ["a", "b"]})
    for options in ({}, {"window": 3}):
        again = pbux.solve(system, Cost(), after=plan, keep=2, **options)
        assert again.power.sel(unit="gas").values == pytest.approx(np.array([[0, 0, 120, 200]] * 2))


@pytest.mark.parametrize(
    ("system", "keep", "cause"),
    [
        (dated("2030-01-02").isel(unit=[0]), None, "the result has the unit gas, and the system has not"),
        (dated("2030-01-02", every="30min"), None, "steps of 1 h, and the system of 0.5 h"),
        (dated("2030-01-03"), None, "begins at 2030-01-03.00:00, which follows no step"),
        (dated("2030-01-01 20:00"), None, "to plan the same hours again, give keep"),
        (dated("2030-01-02"), 1, "keep: the result begins at 2030-01-01"),
        (dated("2030-01-01 20:00"), 5, "from 0 to the horizon's 4, not 5"),
        (dated("2030-01-01 20:00").isel(hour=[0, 1]), 1, "the result has 4 steps, and the system 2"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(plan, system, keep, cause):
    with pytest.raises(pbux.InputError, match=cause):
        pbux.solve(system, Cost(), after=plan, keep=keep)


@pytest.mark.slow
def test_scenarios_that_ended_differently_need_a_choice():
    both = pbux.solve(with_scenarios(coal_and_gas(), low=1, high=1.1), Cost(stochastic=True))
    with refused("select the one that came true"):
        pbux.solve(coal_and_gas(), Cost(), after=both)
    after = pbux.solve(coal_and_gas(), Cost(), after=both.sel(scenario="high"))
    assert after.initial_power[0] == pytest.approx(99)


def test_a_result_in_place_of_a_system_says_where_it_starts(plan):
    with warned("starts from the state in which that result began"):
        assert pbux.solve(plan, Cost()).objective == pytest.approx(plan.objective)
    with refused("keep needs after"):
        pbux.solve(coal_and_gas(), Cost(), keep=1)
    with refused("after must be a result"):
        pbux.solve(coal_and_gas(), Cost(), after=coal_and_gas())
