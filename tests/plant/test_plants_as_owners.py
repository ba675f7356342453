"""Plants and trajectories in accounts, prices, bids, windows and trips, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.models import Cost, Profit
from tests.support import system_of

TAKER = Profit(sales="free")
CHANGES = [("", "small", 0), ("small", "large", 70), ("large", "small", 0), ("small", "", 0)]


def combined_cycle(hours, changes=CHANGES, small=(), large=(), others=(), **tables):
    modes = {
        "small": {
            "plant": "cc",
            "p_min": 50,
            "p_max": 50,
            "cost_linear": 40,
            "startup_cost": 500,
            **dict(small),
        },
        "large": {"plant": "cc", "p_min": 80, "p_max": 120, "cost_linear": 20, **dict(large)},
    }
    rows = pd.DataFrame(changes, columns=["from_unit", "to_unit", "cost"])
    return system_of(modes | dict(others), hours=hours, transitions=rows, **tables)


def coal(prices, min_down=3, **tables):
    rows = {"unit": "coal", "phase": ["start", "Start", "stop"], "hours": [2, 1, 1], "power": [40, 10, 30]}
    unit = {"p_min": 100, "p_max": 100, "cost_linear": 30, "min_down": min_down}
    return system_of({"coal": unit}, **{"hours": {"energy_price": prices}, "trajectories": rows} | tables)


def test_accounts_are_by_plant_and_a_change_is_no_start():
    result = pbux.solve(combined_cycle({"energy_price": [30, 60, 60]}), TAKER)
    assert result.plant_margin.sel(plant="cc") == pytest.approx(-500 - 500 - 70 + 2 * 120 * 40)
    assert (result.plant_starts.item(), result.plant_hours_on.item()) == (1, 3)
    assert result.mode_change.sel(transition="small to large").values.tolist() == [0, 1, 0]


def test_one_mode_s_profit_covers_the_loss_of_another_before_any_uplift():
    """Alone, the small mode would be owed its start."""
    system = combined_cycle({"demand": [60, 150, 150]}, others={"gas": {"p_max": 200, "cost_linear": 40}})
    priced = pbux.settle(pbux.solve(system, Cost()), ["marginal", "convex-hull"])
    assert (priced.cost - priced.revenue).sel(scheme="marginal", unit="small") == pytest.approx(500)
    assert priced.plant_uplift.values == pytest.approx(0, abs=1e-5)


def test_a_plant_bids_as_one():
    system = combined_cycle({"energy_price": [0]}, small={"initial_hours": 5})
    system = system.assign(energy_price=xr.DataArray([15.0, 90], {"scenario": ["low", "high"]}))
    bids = pbux.bid_table(pbux.solve(system, Profit(sales="free", bid=True)))
    assert set(bids.unit) == {"cc"} and bids.volume.max() == 120


def test_the_word_off_stands_for_a_blank():
    typed = [(first or "off", then or "Off", cost) for first, then, cost in CHANGES]
    assert combined_cycle({"demand": [1]}, typed).to_unit.values.tolist() == ["small", "large", "small", ""]


def test_a_plant_that_trips_finds_its_own_way_back():
    system = combined_cycle({"demand": [120] * 4}, large={"initial_hours": 5})
    out = xr.DataArray([[0] * 4, [0, 1, 0, 0]], {"scenario": ["fine", "trip"], "hour": system.hour})
    system = system.assign(p_max=system.p_max * (1 - out))
    result = pbux.solve(system, Cost(stochastic=True, shed_price=1000))
    assert result.power.sum("unit").sel(scenario="trip").values == pytest.approx([120, 0, 50, 120])
    assert pbux.evaluate(result, scenarios=system).sample_objective.values == pytest.approx(
        result.scenario_objective
    )


def test_a_start_that_is_under_way_goes_on_in_the_next_window():
    system = coal([5, 5, 5, 90, 90, 5, 5])
    whole = pbux.solve(system, TAKER)
    assert whole.power.values[0] == pytest.approx([0, 10, 40, 100, 100, 30, 0])
    assert pbux.solve(system, TAKER, window=1, look_ahead=4).power.values == pytest.approx(whole.power.values)
    later = pbux.solve(coal([-50] * 7).isel(hour=slice(2, None)), TAKER, after=whole)
    assert later.power.values[0] == pytest.approx([40, 100, 30, 0, 0])


def test_a_trip_has_no_trajectory_also_in_the_next_window():
    system = coal([90, 90, 5, 5]).assign(initial_hours=9.0, tripped=("hour", [0, 1, 0, 0]))
    system["trajectory_hours"] = 1.5 * system.trajectory_hours
    result = pbux.solve(system.assign(min_down=5), TAKER, window=2)
    assert result.power.values[0] == pytest.approx([100, 0, 0, 0])


def test_a_walk_that_ends_early_leaves_no_start_half_made():
    system = coal([5, 5, 5, 5, 5, 900, 5]).assign(reserve=("hour", [0] * 6 + [500]))
    with pytest.warns(pbux.InputWarning, match="The result ends with hour 2"):
        result = pbux.solve(system, TAKER, window=2, look_ahead=2)
    assert not pbux.check(result)


def test_a_start_cannot_be_aborted_within_kept_hours():
    plan = pbux.solve(system := coal([5, 5, 5, 90, 90, 5]), TAKER)
    tripped = system.assign(tripped=system.hour == 3)
    with pytest.raises(pbux.InputError, match="coal is out before the start"):
        pbux.solve(tripped, TAKER, after=plan, keep=2)
    assert not pbux.solve(tripped.isel(hour=slice(2, None)), TAKER, after=plan).power[0, 0]


@pytest.mark.parametrize(
    ("edit", "rule"),
    [
        (lambda r: r.assign(on=r.on.copy(data=[[1, 1, 0], [0, 1, 1]])), "one_mode"),
        (lambda r: r.assign(on=r.on.copy(data=[[0, 0, 0], [0, 1, 1]])), "transitions"),
        (lambda r: r.assign(transition_ramp=r.transition_cost * 0 + 60), "the transition's ramp"),
    ],
)
def test_the_audit_sees_a_broken_rule_of_a_plant(edit, rule):
    result = pbux.solve(combined_cycle({"energy_price": [30, 60, 60]}), TAKER)
    assert rule in {each.rule for each in pbux.check(edit(result))}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"changes": CHANGES[::3]}, "units, row 2, unit large, plant: the mode cannot be reached"),
        (
            {"small": {"initial_hours": 2}, "large": {"initial_hours": 1}},
            "row 1, unit small, initial_hours: another mode",
        ),
        (
            {"changes": [*CHANGES, ("small", "huge", 0)]},
            "row 5, .* to_unit: 'huge' is not in the table units",
        ),
        ({"changes": [*CHANGES, CHANGES[1]]}, "row 5: transition small to large is a duplicate"),
        ({"large": {"plant": "other"}}, "row 2, .* 'large' is a mode of 'other', and 'small' of 'cc'"),
        ({"others": {"cc": {"p_max": 5}}}, "'cc' is the name of another unit or store"),
    ],
)
def test_a_plant_that_cannot_be_is_refused(changes, message):
    with pytest.raises(pbux.InputError, match=message):
        combined_cycle({"demand": [1]}, **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"min_down": 2}, "row 1, unit coal, min_down: 2 h is shorter than the unit's trajectories"),
        (
            {"trajectories": [{"unit": "coal", "phase": "up", "hours": 1, "power": 5}]},
            "'up' is none of start, stop",
        ),
        ({"trajectories": [{"unit": "coal", "phase": "stop", "hours": 0, "power": 5}]}, "so above 0"),
        (
            {"trajectories": [{"unit": "coal", "phase": "stop", "hours": 1, "power": 150}]},
            "150 is above p_max",
        ),
    ],
)
def test_a_trajectory_that_cannot_be_is_refused(changes, message):
    with pytest.raises(pbux.InputError, match=message):
        coal([1], **changes)


def test_an_infeasible_system_names_the_trajectory():
    with pytest.raises(pbux.InfeasibleError, match="no time for its trajectory"):
        pbux.solve(coal([1, 1]).assign(demand=("hour", np.array([0.0, 100]))), Cost())
