"""`start=`: its schedule is taken if it fits, and a hint that does not fit changes no answer."""

import numpy as np
import pytest

import pbux
from pbux.cli import run
from pbux.models import Cost
from tests.support import coal_and_gas, system_of, with_scenarios

OPTIMUM = 20 * (150 + 180 + 120 + 90)


def with_gas_on(system):
    """A poor schedule: 10 MW of gas in each hour cost 30 $/MWh more, and its start 100 $."""
    return pbux.solve(system, Cost(), rules=[lambda model, _: model["on"].sel(unit="gas") >= 1])


def test_a_schedule_that_is_within_the_gap_is_kept():
    system = coal_and_gas()
    start = with_gas_on(system)
    assert start.objective == pytest.approx(OPTIMUM + 4 * 10 * 30 + 100)
    assert pbux.solve(system, Cost(), start=start, gap=0.5).objective == start.objective
    assert pbux.solve(system, Cost(), start=start, whole=True).objective == pytest.approx(OPTIMUM)


def test_another_day_of_the_same_length_is_matched_by_position():
    system = coal_and_gas()
    start = with_gas_on(system).assign_coords(hour=[25, 26, 27, 28])
    assert pbux.build(system, Cost()).solve(start=start, gap=0.5).on.sel(unit="gas").all()


@pytest.mark.parametrize("part", [{"unit": [1]}, {"hour": [0, 1]}], ids=["one unit", "two hours"])
@pytest.mark.parametrize("how", [{}, {"window": 2}])
def test_a_start_may_lack_units_or_hours(part, how):
    start = with_gas_on(coal_and_gas()).isel(part)
    assert pbux.solve(coal_and_gas(), Cost(), start=start, **how).objective == pytest.approx(OPTIMUM)


def test_scenarios_start_from_their_own_or_else_from_the_first():
    batch = with_scenarios(coal_and_gas(), low=0.5, high=1)
    starts = pbux.solve(batch, Cost()), with_gas_on(coal_and_gas())
    for start in starts:
        assert pbux.solve(batch, Cost(), start=start).objective.values == pytest.approx(
            [OPTIMUM / 2, OPTIMUM]
        )
        assert pbux.solve(batch, Cost(stochastic=True), start=start).objective == pytest.approx(
            0.75 * OPTIMUM
        )
        assert pbux.solve(coal_and_gas(), Cost(), start=start).objective == pytest.approx(OPTIMUM)


def test_steps_that_a_units_own_rules_forbid_are_freed(tune):
    """The start has gas on at once, but now it has to rest for two more hours."""
    tune(columns_for_restricted_lp=0)
    start = with_gas_on(system := coal_and_gas())
    resting = system.assign(min_down=("unit", [1, 3]), initial_hours=("unit", [5, -1]))
    result = pbux.solve(resting, Cost(), start=start)
    assert result.objective == pytest.approx(OPTIMUM) and not np.any(result.on.sel(unit="gas"))


def test_what_is_no_result_is_refused_and_one_of_other_units_is_noted():
    for start in (coal_and_gas(), "earlier.nc"):
        with pytest.raises(pbux.InputError, match="start must be a result"):
            pbux.solve(coal_and_gas(), Cost(), start=start)
    other = pbux.solve(system_of({"g": {"p_max": 9}}, hours={"demand": [5]}), Cost())
    with pytest.warns(pbux.InputWarning, match="none of its units"):
        assert pbux.solve(coal_and_gas(), Cost(), start=other).objective == pytest.approx(OPTIMUM)


def test_the_command_reads_it_from_a_file(tmp_path, capsys):
    system, start, out = (str(tmp_path / name) for name in ("system.nc", "start.nc", "out.nc"))
    pbux.save(coal_and_gas(), system)
    pbux.save(with_gas_on(coal_and_gas()), start)
    assert run(["solve", "cost", system, "--start", start, "--gap", "0.5", "--out", out]) == 0
    assert pbux.load(out).on.sel(unit="gas").all()
    assert run(["solve", "cost", system, "--start", system]) == 2
    assert "system.nc: --start takes a result" in " ".join(capsys.readouterr().err.split())
