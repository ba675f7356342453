"""Windows that hand their state on. Every joined result has also passed the audit as one horizon."""

from contextlib import nullcontext

import numpy as np
import pytest

import pbux
from pbux.models import AdaptiveRobust, Cost, DemandResponse, Profit, WillingnessToPay
from tests.support import seeds, system_of, truth
from tests.support.cases import as_system, random_case

BACKUP = {"p_max": 300, "cost_linear": 90}


def test_one_window_is_the_plain_solve():
    result = pbux.solve(pbux.load("chen"), Cost(), window=3, look_ahead=2)
    assert (result.status, result.objective.item(), result.bound.item()) == (
        "optimal",
        pytest.approx(7340),
        pytest.approx(7340),
    )


@pytest.mark.slow
def test_minimum_times_ramps_and_cold_starts_hold_across_borders():
    """Each unit would do otherwise in a window that forgot its past."""
    sized = {"p_min": 10, "p_max": 10, "cost_linear": 20}
    units = {
        "stays_up": {**sized, "min_up": 5},
        "stays_down": {**sized, "min_down": 5, "initial_hours": 9},
        "slow": {
            "p_max": 100,
            "cost_linear": 20,
            "ramp_up": 10,
            "ramp_down": 4,
            "must_run": 1,
            "initial_hours": 1,
            "initial_power": 0,
        },
        "cold": {
            **sized,
            "startup_cost": 1,
            "cold_startup_cost": 50,
            "cold_start_hours": 2,
            "initial_hours": 1,
        },
    }
    system = system_of(units, hours={"energy_price": [90, 5, 5, 5, 5, 90]})
    result = pbux.solve(system, Profit(sales="free"), window=2)
    assert result.on.sel(unit=["stays_up", "stays_down"]).values.tolist() == [[1] * 6, [1, 0, 0, 0, 0, 0]]
    assert result.power.sel(unit="slow").values == pytest.approx([10, 6, 2, 0, 10, 20])
    assert result.parts.sel(part="startup_cost").item() == pytest.approx(-50)
    assert result.status == "feasible"
    assert np.isnan(result.bound) and np.isnan(result.gap)
    assert result.window_gap.size == 3
    assert pbux.check(result) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("seed", seeds([], 20))
def test_windows_that_see_to_the_end_find_the_optimum(seed):
    """By Bellman's principle, this holds only if the state that is handed on is complete."""
    case, parameters = random_case(12_000 + seed, storage=0.7), {"shed_price": 150, "surplus_price": 40}
    loss = truth.optimum(truth.cost, case, **parameters)
    with pytest.raises(pbux.InfeasibleError) if loss is None else nullcontext():
        result = pbux.solve(as_system(case), Cost(**parameters), window=2, look_ahead=6, gap=1e-8)
        assert result.objective.item() == pytest.approx(loss, abs=0.01)


@pytest.mark.slow
def test_storage_levels_are_handed_on_and_close_at_the_end():
    store = {"energy_max": 30, "charge_max": 10, "discharge_max": 10}
    system = system_of(
        {"idle": {"p_max": 1, "cost_linear": 999}},
        hours={"energy_price": [10, 50, 60, 20]},
        storage=[
            {"storage": "cycle", **store, "cyclic": 1, "initial_level": 10},
            {"storage": "target", **store, "final_level": 20},
            {"storage": "free_cycle", **store, "cyclic": 1},
        ],
    )
    result = pbux.solve(system, Profit(sales="free"), window=2, look_ahead=1)
    levels = result.storage_level.values
    assert levels[:2] == pytest.approx(np.array([[20, 10, 0, 10], [10, 20, 10, 20]]))
    assert levels[2, -1] == pytest.approx(result.opening_level.values[2])


@pytest.mark.slow
def test_a_failed_window_keeps_the_finished_ones():
    store = {"storage": "s", "energy_max": 5, "charge_max": 5, "discharge_max": 5, "final_level": 5}
    system = system_of({"gas": BACKUP}, hours={"demand": [50, 60, 70, 400]}, storage=[store])
    with pytest.warns(pbux.InputWarning, match="ends with hour 2"):
        result = pbux.solve(system, Cost(), window=2)
    assert result.objective.item() == pytest.approx(90 * 110)
    assert "the window from hour 3 has no schedule: hour 4: demand exceeds" in result.reason.item()
    assert result.status == "partial" and pbux.check(result) == []
    assert pbux.check(result.assign(power=result.power + 1)) != []


@pytest.mark.slow
def test_a_cycle_with_a_free_level_closes_over_the_horizon_and_not_in_the_first_window():
    store = {"storage": "s", "energy_max": 20, "charge_max": 10, "discharge_max": 10, "cyclic": 1}
    units, hours = {"idle": {"p_max": 1, "cost_linear": 999}}, {"energy_price": [50, 60, 10, 20]}
    result = pbux.solve(system_of(units, hours=hours, storage=[store]), Profit(sales="free"), window=2)
    assert result.objective.item() == pytest.approx(10 * (50 + 60 - 10 - 20))


@pytest.mark.slow
def test_decision_rules_keep_the_ramps_across_a_border():
    """The slow unit follows the load in hour 1, and the second node has load only in hour 2."""
    system = system_of(
        {"slow": {"p_max": 200, "cost_linear": 10, "ramp_up": 30, "must_run": 1}, "gas": BACKUP},
        hours={"hour": [1, 2]},
        nodes={"node": ["a", "b"]},
        node_hours={"node": ["a", "a", "b", "b"], "hour": [1, 2, 1, 2], "demand": [50, 100, 0, 50]},
    )
    result = pbux.solve(system, AdaptiveRobust(norm="box", load_radius=[5, 0]), window=1)
    power, swing = (result[name].sel(unit="slow").values for name in ("power", "swing"))
    assert swing[0] >= 2 * 5 - 1e-6
    assert power[1] == pytest.approx(power[0] - swing[0] + 30)


@pytest.mark.slow
def test_a_rolled_offer_has_its_vdds():
    system = system_of({"gas": BACKUP}, hours={"demand": [50, 60], "energy_price": [40, 55]})
    model = WillingnessToPay(band=[0.1, 0.3])
    rolled, plain = pbux.solve(system, model, window=1), pbux.solve(system, model)
    for name in ("objective", "elastic_price", "vdds", "rule_objective", "profit_std"):
        assert rolled[name].values == pytest.approx(plain[name].values, abs=0.01)


def test_what_cannot_roll_is_refused():
    system = pbux.load("six-bus")
    with pytest.raises(pbux.InputError, match="ties all hours together"):
        pbux.solve(system, DemandResponse(), window=6)
    with pytest.raises(pbux.InputError, match="window must be a whole number"):
        pbux.solve(system, Cost(), window=0)
    with pytest.raises(pbux.InputError, match="look_ahead needs a window"):
        pbux.solve(system, Cost(), look_ahead=3)
