import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.models import Cost
from pbux.system.editing import scaled, with_hours, with_scenarios


def series(count, **columns):
    hours = pd.DataFrame({"hour": 1 + np.arange(count), "demand": 1.0 + np.arange(count), **columns})
    return pbux.make_system(units=pd.DataFrame({"unit": ["G"], "p_max": [500]}), hours=hours)


def test_days_without_times_are_blocks_of_24_hours():
    system = series(100, duration=0.5)
    system["p_max"] = system.p_max + system.hour
    with pytest.warns(pbux.InputWarning, match="1 of 3 days are left out"):
        batch = pbux.days(system)
    assert batch.scenario.values.tolist() == ["1", "2"]
    assert batch.hour.values.tolist() == list(range(1, 49))
    assert batch.demand.values.ravel().tolist() == list(range(1, 97))
    assert batch.p_max.sel(scenario="2", unit="G", hour=1) == 549
    assert batch.duration.dims == ("hour",)


@pytest.mark.parametrize(
    ("first", "skipped", "kept"), [("2025-03-08", 47, "2025-03-10"), ("2025-11-01", 49, "2025-11-03")]
)
def test_days_stay_at_midnight_across_a_clock_change(first, skipped, kept):
    times = pd.date_range(first, periods=skipped + 24, freq="h", tz="America/New_York")
    with pytest.warns(pbux.InputWarning, match="2[35] hours"):
        batch = pbux.days(series(len(times), time=[time.isoformat(timespec="minutes") for time in times]))
    assert batch.scenario.values.tolist() == [first, kept]
    assert batch.demand.sel(hour=1).values.tolist() == [1, skipped + 1]
    assert batch.time.sel(scenario=kept, hour=1).item().startswith(f"{kept}T00:00")


def test_one_day_keeps_its_elasticity():
    system = pbux.load("six-bus")
    day = pbux.days(system).isel(scenario=0, drop=True)
    xr.testing.assert_equal(day, system)


def test_days_refuses_times_that_contradict_the_duration():
    times = pd.date_range("2025-01-01", periods=48, freq="30min").strftime("%Y-%m-%dT%H:%M")
    with pytest.raises(pbux.InputError, match="do not rise by duration"):
        pbux.days(series(48).assign(time=("hour", times)))


def test_copies_repeat_the_units_and_widen_the_lines():
    system = pbux.load("six-bus").assign(reserve=10.0)
    triple = pbux.copies(system, 3)
    assert triple.unit.values[[0, 1, 3, 8]].tolist() == ["G1#1", "G2#1", "G1#2", "G3#3"]
    assert triple.unit_node.values.tolist() == 3 * system.unit_node.values.tolist()
    for name, factor in {
        "demand": 3,
        "reserve": 3,
        "limit": 3,
        "reactance": 1 / 3,
        "energy_price": 1,
    }.items():
        np.testing.assert_allclose(triple[name], factor * system[name])
    xr.testing.assert_identical(pbux.copies(pbux.load("six-bus"), 1), pbux.load("six-bus"))


@pytest.mark.slow
def test_copies_of_a_congested_dispatch_cost_and_carry_n_times_as_much():
    system = pbux.load("six-bus").isel(hour=[16]).assign(must_run=True, initial_power=np.nan)
    one, three = (pbux.solve(pbux.copies(system, n), Cost(), gap=0) for n in (1, 3))
    assert np.isclose(abs(one.flow), one.limit.broadcast_like(one.flow)).any()
    assert three.objective.item() == pytest.approx(3 * one.objective.item())
    np.testing.assert_allclose(three.flow, 3 * one.flow, atol=1e-3)


def test_noise_is_seeded_and_one_factor_per_unit():
    system = pbux.load("ten-unit")
    plain, noisy = pbux.copies(system, 4), pbux.copies(system, 4, noise=0.1, seed=3)
    factor = noisy.cost_linear / plain.cost_linear
    assert (abs(factor - 1) <= 0.1).all() and len(np.unique(factor)) == 40
    np.testing.assert_allclose(noisy.cold_startup_cost, factor * plain.cold_startup_cost)
    assert noisy.identical(pbux.copies(system, 4, noise=0.1, seed=3))
    assert not noisy.equals(pbux.copies(system, 4, noise=0.1, seed=4))


def test_scaling_changes_only_what_it_names():
    system = pbux.load("ten-unit")
    expected = system.assign(demand=1.5 * system.demand, cost_quadratic=2 * system.cost_quadratic)
    xr.testing.assert_equal(scaled(system, demand=1.5, quadratic=2), expected)
    with pytest.warns(pbux.InputWarning, match="changes nothing"):
        scaled(series(2), quadratic=2)


def test_hours_are_cut_or_repeated():
    assert with_hours(series(3), 2).demand.values.tolist() == [1, 2]
    assert with_hours(series(3), 7).demand.values.tolist() == [1, 2, 3, 1, 2, 3, 1]
    with pytest.warns(pbux.InputWarning, match="elasticity"):
        assert "elasticity" not in with_hours(pbux.load("six-bus"), 48)


def test_a_larger_batch_begins_with_the_smaller(pair):
    small, large = (with_scenarios(pair, n, noise=0.1) for n in (2, 5))
    xr.testing.assert_equal(large.isel(scenario=slice(2)), small)
    assert 0 < abs(large.energy_price / pair.energy_price - 1).max() <= 0.1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0,), "at least 1"),
        ((2.5,), "whole"),
        ((2, 1), "below 1"),
        ((2, 0.1, -1), "seed"),
        ((10**9,), "limit"),
    ],
)
def test_copies_refuses(pair, arguments, cause):
    with pytest.raises(pbux.InputError, match=cause):
        pbux.copies(pair, *arguments)
