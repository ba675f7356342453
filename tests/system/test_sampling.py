"""Making and reducing scenarios, against the moments that were asked for and against enumeration."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from tests.support import system_of


def forecast(hours=24, duration=1):
    units = {
        "coal": {"p_max": 100, "p_min": 30},
        "W1": {"p_max": 40, "technology": "wind"},
        "W2": {"p_max": 120, "technology": "wind"},
        "river": {"p_min": 10, "p_max": 10, "must_run": True},
    }
    return system_of(units, hours={"demand": [200] * hours, "energy_price": 50, "duration": duration})


@pytest.mark.parametrize("duration", [1, 0.5])
def test_errors_have_the_spread_and_the_persistence(duration):
    spread = {"demand": 0.05, "energy_price": 0.2}
    drawn = pbux.sample(forecast(duration=duration), 3000, spread=spread, persistence=0.7)
    assert drawn.demand.mean() == pytest.approx(200, abs=0.5)
    assert drawn.demand.std("scenario").values == pytest.approx(10, rel=0.06)
    assert xr.corr(drawn.demand, drawn.demand.shift(hour=round(1 / duration))) == pytest.approx(0.7, abs=0.02)
    assert abs(xr.corr(drawn.demand, drawn.energy_price)) < 0.03


def test_availability_stays_between_p_min_and_the_capacity():
    spread = {"wind": 0.8, "coal": 0.8, "river": 0.5}
    drawn = pbux.sample(forecast(), 50, spread=spread, capacity={"W1": 60})
    ends = [drawn.p_max.min(["scenario", "hour"]).values, drawn.p_max.max(["scenario", "hour"]).values]
    assert np.array(ends).T.tolist() == [[30, 100], [0, 60], [0, 120], [0, 10]]
    assert (drawn.p_min == drawn.p_max).sel(unit="river").all()
    xr.testing.assert_equal(drawn, pbux.sample(forecast(), 50, spread=spread, capacity={"W1": 60}))


def test_past_errors_come_in_whole_days(tmp_path):
    errors = pd.DataFrame({"hour": range(1, 73), "demand": np.arange(72) / 2, "wind": -np.arange(72.0)})
    errors.rename(columns={"demand": "Demand (kW)", "wind": "W2"}).to_csv(
        tmp_path / "errors.csv", index=False
    )
    drawn = pbux.sample(forecast(), errors=errors)
    assert (drawn.demand.values.ravel() == 200 + errors.demand).all()
    assert drawn.p_max.sel(scenario="s2", hour=1).values.tolist() == [100, 34, 102, 10]
    from_file = pbux.sample(forecast(), errors=tmp_path / "errors.csv")
    assert from_file.demand.values.ravel() == pytest.approx(200 + errors.demand.values / 1000)
    assert from_file.p_max.sel(scenario="s2", hour=1).values.tolist() == [100, 40, 96, 10]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "give spread or errors"),
        ({"spread": {"wnd": 0.1}}, "did you mean 'wind'"),
        ({"spread": {"demand": -1}}, "the spread of demand must be a number, at least 0"),
        ({"spread": {"wind": 1}, "capacity": {"wind": 50}}, "below the p_max of W2"),
        ({"errors": pd.DataFrame({"demand": [1] * 30}), "count": 2}, "hold 1 runs of 24 steps"),
        (
            {"errors": pd.DataFrame({"demand": 1, "hour": [1, 2, 2, *range(3, 30)]})},
            "row 3, hour: it does not",
        ),
        ({"errors": pd.DataFrame({"demand": [1, None] * 12})}, "row 2, demand: this is not a finite number"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(pbux.InputError, match=message):
        pbux.sample(forecast(), **given)


def test_reduction_keeps_one_of_each_cluster_with_its_probability():
    demand = xr.DataArray([100, 101, 102, 150, 151, 152, 153, 154, 200], {"scenario": list("abcdefghi")})
    few = pbux.reduce_scenarios(forecast(2).assign(demand=demand), 3)
    assert few.demand.isel(hour=0).values.round(-1).tolist() == [100, 150, 200]
    assert few.probability.values == pytest.approx(np.array([3, 5, 1]) / 9)


def test_the_first_scenario_kept_is_the_nearest_to_all():
    many = pbux.sample(forecast(4), 12, spread={"demand": 0.1})
    apart = np.linalg.norm(many.demand.values[:, None] - many.demand.values, axis=2).sum(axis=1)
    assert pbux.reduce_scenarios(many, 1).scenario.item() == many.scenario[apart.argmin()]
    assert pbux.reduce_scenarios(many, 99).sizes["scenario"] == 12
