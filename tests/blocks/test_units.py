"""What the blocks promise beyond the optimum."""

import pytest

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Cost, Profit
from tests.support import system_of


def test_binaries_only_where_a_choice_is_left():
    """Wind needs no commitment, and a curve that is convex up to rounding needs no order."""
    points = {"convex": [100, 300, 500 - 1e-7, 900], "bent": [100, 500, 600, 900]}
    system = system_of(
        {"wind": {"p_max": 50}, **{name: {"p_min": 10, "p_max": 40} for name in points}},
        hours={"demand": [60, 70]},
        cost_curves=[
            {"unit": name, "power": 10 * (i + 1), "cost": cost}
            for name, costs in points.items()
            for i, cost in enumerate(costs)
        ],
    )
    program = CompiledModel(pbux.build(system, Cost()).built).program
    open_ = program.integer & (program.lower < program.upper)
    assert [int(open_[program.unit == unit].sum()) for unit in range(3)] == [0, 2, 2 + 4]


def test_a_row_on_the_commitment_of_wind_is_honoured():
    units = {"wind": {"p_max": 50}, "gas": {"p_max": 90, "cost_linear": 30}}
    problem = pbux.build(system_of(units, hours={"demand": [60, 40]}), Cost())
    problem.model.add_constraints(problem.model["on"].sel(unit="wind").sum() <= 1, name="bats")
    assert problem.solve().objective.item() == pytest.approx(30 * (10 + 40))


def test_a_full_store_does_not_burn_energy_at_a_negative_price():
    """Charging 10 MW while giving 2.5 MW would earn 750 in each hour. It may only empty first, and refill."""
    store = {"energy_max": 5, "initial_level": 5, "charge_efficiency": 0.5, "discharge_efficiency": 0.5}
    system = system_of(
        {"idle": {"p_max": 1}},
        hours={"energy_price": [-100, -100]},
        storage=[{"storage": "battery", "charge_max": 10, "discharge_max": 10, **store}],
    )
    result = pbux.solve(system, Profit(sales="free"))
    assert result.objective.item() == pytest.approx(750)
    assert result.sold.values == pytest.approx([2.5, -10])


def test_a_pump_that_must_run_has_negative_output():
    units = {
        "pump": {
            "p_min": -30,
            "p_max": -10,
            "cost_linear": 25,
            "must_run": 1,
            "ramp_up": 15,
            "initial_hours": 1,
        },
        "cheap": {"p_max": 80, "cost_linear": 10},
        "dear": {"p_max": 80, "cost_linear": 30},
    }
    result = pbux.solve(system_of(units, hours={"demand": [40, 90]}), Cost())
    assert result.power.sel(unit="pump").values == pytest.approx([-30, -15])


WIND = {"wind": {"p_max": 50}, "gas": {"p_max": 100, "cost_linear": 40}}


@pytest.mark.slow
def test_wind_stays_free_at_short_steps_unless_it_gives_minimum_times(tmp_path):
    lull = {"unit": "wind", "hour": [2], "p_max": 0, "scenario": "calm"}
    tables = {"hours": {"demand": [50] * 6, "duration": 0.25}, "scenarios": {"scenario": ["calm", "windy"]}}
    system = system_of(WIND, unit_hours=lull, **tables)
    assert pbux.solve(system, Cost(stochastic=True)).objective == pytest.approx(40 * 50 / 4 / 2)
    resting = WIND | {"wind": {"p_max": 50, "min_down": 1, "initial_hours": 9}}
    pbux.save(system_of(resting, unit_hours=lull, **tables), tmp_path / "resting")
    costs = pbux.solve(pbux.load(tmp_path / "resting"), Cost()).objective.values
    assert costs == pytest.approx([40 * 50, 0])
    assert list(system_of({"coal": {"p_min": 5, "p_max": 50}}, **tables).min_up.values) == [1]


def test_a_models_own_cost_of_being_on_lifts_the_shortcut():
    class Noisy(Cost):
        def formulate(self, form):
            super().formulate(form)
            form.cost("noise", 5 * form.model["on"])

    program = CompiledModel(pbux.build(system_of(WIND, hours={"demand": [20]}), Noisy()).built).program
    assert program.undecided.sum() == 2
