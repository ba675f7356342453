"""A plan in other scenarios, and what the scenarios are worth, against figures worked out by hand."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pbux
from pbux.authoring import Operator
from pbux.cli.app import run
from pbux.models import Cost, DemandResponse, Profit, RobustResponse, WillingnessToPay
from tests.support import coal_and_gas, system_of, with_scenarios


def one_hour():
    """Coal gives 100 MW at 10 $/MWh. The peaker gives 50 MW at 30 $/MWh, and costs 500 $ to have on."""
    units = {
        "coal": {"p_max": 100, "cost_linear": 10},
        "peaker": {"p_max": 50, "cost_linear": 30, "cost_no_load": 500},
    }
    return system_of(units, hours={"demand": [100]})


def test_vss_and_evpi_of_a_peaker():
    result = pbux.solve(with_scenarios(one_hour(), low=0.6, high=1.4), Cost(stochastic=True, shed_price=100))
    value = pbux.stochastic_value(result, threads=1)
    hedged, for_the_mean, knowing = (1100 + 2700) / 2, (600 + 5000) / 2, (600 + 2700) / 2
    for end in ("", "_low", "_high"):
        assert value[f"vss{end}"] == pytest.approx(for_the_mean - hedged, abs=0.5)
        assert value[f"evpi{end}"] == pytest.approx(hedged - knowing, abs=0.5)
    firm = pbux.solve(result.drop_vars("on"), Cost(stochastic=True))
    with pytest.warns(pbux.InputWarning, match="no dispatch in scenario high"):
        assert pbux.stochastic_value(firm, threads=1).vss == np.inf


def test_the_interval_is_students():
    plan, factors = pbux.solve(one_hour(), Cost()), {"a": 0.5, "b": 0.8, "c": 1.0, "d": 1.1}
    found = pbux.evaluate(plan, scenarios=with_scenarios(one_hour(), **factors), shed_price=100, threads=1)
    costs = [500, 800, 1000, 2000]
    assert found.sample_objective.values == pytest.approx(costs)
    assert found.sample_shed.values == pytest.approx([0, 0, 0, 10])
    assert found.sample_std == pytest.approx(np.std(costs, ddof=1))
    interval = stats.ttest_1samp(costs, 0).confidence_interval()
    assert [found.sample_mean_low, found.sample_mean_high] == pytest.approx(list(interval))


def test_weighted_scenarios_are_no_draws_and_get_no_interval():
    weighted = with_scenarios(one_hour(), a=0.5, b=1.0).assign(probability=("scenario", [0.2, 0.8]))
    found = pbux.evaluate(pbux.solve(one_hour(), Cost()), scenarios=weighted, threads=1)
    assert [found.sample_mean, found.sample_std] == pytest.approx([900, 200])
    assert np.isnan([found.sample_mean_low, found.sample_mean_high]).all()


def test_a_scenario_without_a_dispatch_cannot_hide_in_a_mean(tmp_path):
    with pytest.warns(pbux.InputWarning, match="no dispatch in 1 of 2"):
        found = pbux.evaluate(
            pbux.solve(one_hour(), Cost()), scenarios=with_scenarios(one_hour(), a=1, b=1.2), threads=1
        )
    assert (
        found.sample_objective.mean() == np.inf and "by 20 MW" in found.sample_reason.sel(sample="b").item()
    )
    for name in ("found.xlsx", "found", "found.nc"):
        pbux.save(found, tmp_path / name)
        xr.testing.assert_equal(pbux.load(tmp_path / name), found)
    pbux.report.write_report(found, tmp_path / "page.html")
    assert "1 have no dispatch" in (tmp_path / "page.html").read_text("utf-8")


def test_each_scenario_of_a_batch_is_a_plan():
    system = with_scenarios(one_hour(), low=0.6, high=1.4)
    found = pbux.evaluate(pbux.solve(system, Cost(shed_price=100), threads=1), scenarios=system, threads=1)
    assert found.sample_objective.values == pytest.approx(np.array([[600, 5000], [1100, 2700]]))


def test_wtp_has_one_band_for_one_day():
    system = coal_and_gas().assign(energy_price=38 * xr.DataArray([0.6, 1.4], {"scenario": ["a", "b"]}))
    system = system.assign(probability=("scenario", [0.5, 0.5]))
    hedged, batch = (
        pbux.solve(system, WillingnessToPay(stochastic=each), threads=1) for each in (True, False)
    )
    assert (batch.band_top == hedged.band_top).all()
    assert batch.objective.mean() == pytest.approx(hedged.objective.item(), rel=1e-4)
    assert pbux.stochastic_value(hedged, threads=1).evpi_high >= 0


@pytest.mark.parametrize(
    "model", [DemandResponse(utility=0, sigma=0.1), RobustResponse(reserve_rule="fixed", reference_price=1)]
)
def test_a_programme_is_cut_back_to_what_all_scenarios_allow(model):
    system = coal_and_gas().assign(
        elasticity=(("hour", "price_hour"), -0.2 * np.eye(4)), price_hour=[1, 2, 3, 4]
    )
    plan = pbux.solve(system, model)
    with pytest.warns(pbux.InputWarning, match="differs from the plan"):
        found = pbux.evaluate(plan, scenarios=with_scenarios(system, a=0.8, b=1), threads=1)
    best = pbux.solve(
        with_scenarios(system, a=0.8, b=1), type(model)(**model.parameters | {"stochastic": True})
    )
    assert found.sample_mean == pytest.approx(best.objective.item(), rel=1e-4)


@dataclass(frozen=True, kw_only=True)
class Importing(Operator):
    name = "importing"

    def formulate(self, form):
        bought = form.variable("bought", "hour", upper=30, once=True)
        form.cost("imports", 5 * bought)
        grid = self.grid(form)
        self.serve(form, grid, -bought + grid.demand)


def test_a_users_first_stage_is_kept():
    plan, low = pbux.solve(one_hour(), Importing(surplus_price=0)), with_scenarios(one_hour(), a=0.1)
    with pytest.raises(pbux.InputError, match="pass it as `model`"):
        pbux.evaluate(plan, scenarios=low)
    assert pbux.evaluate(
        plan, scenarios=low, model=Importing(surplus_price=0)
    ).sample_objective == pytest.approx(150)
    hedged = pbux.solve(
        with_scenarios(one_hour(), a=0.1, b=0.1, c=1), Importing(surplus_price=0, stochastic=True)
    )
    assert pbux.stochastic_value(hedged, threads=1).vss == pytest.approx((3 * 150 + 700 - 3 * 50 - 900) / 3)


def test_bids_gain_over_one_volume_at_any_price():
    system = (
        one_hour().drop_vars("demand").assign(energy_price=xr.DataArray([5, 25], {"scenario": ["a", "b"]}))
    )
    value = pbux.stochastic_value(result := pbux.solve(system, Profit(sales="free", bid=True)), threads=1)
    assert (value.vss, value.evpi) == pytest.approx((250, 0))
    with pytest.raises(pbux.InputError, match="backtest"):
        pbux.evaluate(result, scenarios=system)


def test_what_does_not_fit_is_refused():
    plan = pbux.solve(one_hour(), Cost())
    for given, message in (
        ({"scenarios": coal_and_gas()}, "they have 4 steps"),
        ({"scenarios": one_hour().isel(unit=[0])}, "the unit peaker is in only one"),
        ({"scenarios": one_hour(), "samples": 3}, "one or the other"),
        ({"shed_price": 3}, "is for an evaluation on"),
    ):
        with pytest.raises(pbux.InputError, match=message):
            pbux.evaluate(plan, threads=1, **given)
    with pytest.raises(pbux.InputError, match="stochastic=True"):
        pbux.stochastic_value(plan)


def test_from_a_forecast_to_a_value_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pbux.save(one_hour(), "system")
    for command in (
        "sample system --count 6 --spread demand=0.2 --out many.nc",
        "reduce many.nc --count 2 --out few",
        "solve cost few --stochastic --shed-price 100 --out plan.nc",
        "evaluate plan.nc --scenarios many.nc --threads 1",
    ):
        assert run(command.split()) == 0
    assert "In 6 other scenarios: mean" in capsys.readouterr().out
    assert run(["stochastic-value", "plan.nc", "--threads", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["evpi"] >= 0
