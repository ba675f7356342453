import json

import pytest

import pbux
from pbux.models import Cost
from tests.formats.samples import instance
from tests.formats.support import pglib, refused, warned, write


def load(folder, case=None, **cheap):
    case = case or instance()
    case["thermal_generators"]["cheap"].update(cheap)
    return pbux.load(write(folder / "day.json", json.dumps(case)))


def test_the_optimum_by_hand(tmp_path):
    """The cheap unit starts cold and its ramp binds from p_min: 50 MW, then 80 MW beside 20 of wind."""
    system = load(tmp_path)
    assert system.attrs["name"] == "day"
    assert system.p_min.sel(unit="wind").values.tolist() == [0, 5]
    assert system.reserve_within_ramp.values.tolist() == [True, True, False]
    assert pbux.solve(system, Cost()).objective == pytest.approx(200 + 10 * (50 + 80) + 50 * (50 + 30))


def test_a_slow_ramp_down_limits_the_last_hour_only_without_reserve(tmp_path):
    with refused("cheap: ramp_shutdown_limit"):
        load(tmp_path, ramp_down_limit=15)
    system = load(tmp_path, instance() | {"reserves": [0, 0]}, ramp_down_limit=15)
    assert system.shutdown_limit.sel(unit="cheap") == 35


def test_an_unknown_key_is_announced(tmp_path):
    with warned("did you mean 'must_run'"):
        assert not load(tmp_path, mustrun=1).must_run.sel(unit="cheap")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ramp_up_limit": "30"}, "ramp_up_limit: '30' is not a finite number"),
        ({"ramp_up_limit": float("nan")}, "nan is not a finite number"),
        ({"unit_on_t0": 1}, "disagree"),
        ({"startup": []}, "at least one entry"),
        ({"startup": [{"lag": 1, "cost": 9}, {"lag": 2, "cost": 1}]}, "may fall"),
        ({"startup": [{"lag": 2, "cost": 1}, {"lag": 3, "cost": 9}]}, "first lag"),
        ({"power_output_maximum": 110}, "must run from"),
        (
            {"piecewise_production": [{"mw": p, "cost": c} for p, c in ((20, 0), (30, 90), (120, 99))]},
            "convex",
        ),
    ],
)
def test_refusals(tmp_path, change, cause):
    with refused("day.json: cheap", cause):
        load(tmp_path, **change)


def test_the_shape_of_the_file(tmp_path):
    with refused("demand: this must be a list of 1e+09 numbers"):
        load(tmp_path, instance() | {"time_periods": 10**9})
    with refused("'dear' stands twice"):
        pbux.load(write(tmp_path / "a.json", json.dumps(instance()).replace("cheap", "dear")))


@pytest.mark.slow
def test_every_instance_of_pglib_uc_loads_without_a_warning():
    files = sorted(pglib("uc").rglob("*.json"))
    assert len(files) == 56
    with warned():
        assert all(pbux.load(file).sizes["hour"] == 48 for file in files)
