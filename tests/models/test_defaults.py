"""Input that must not be ignored, and defaults that must give the physical answer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.authoring import Operator, Seller
from pbux.demand.elasticity import with_elasticity
from pbux.models import AdaptiveRobust, Cost, DemandResponse, ElasticDemand, Profit, WillingnessToPay
from tests.support import coal_and_gas, system_of, with_scenarios


@pytest.mark.parametrize(
    ("called", "heat"), [({}, 700), ({"reserve_called": 0.5}, 1750), ({"reserve_called": 1}, 2800)]
)
def test_only_reserve_that_is_called_burns_fuel(called, heat):
    """Holding 300 MW pays more than selling them."""
    system = system_of(
        {"g": {"p_min": 100, "p_max": 400, "fuel": "gas", "heat_linear": 7}},
        hours={"energy_price": [30], "spin_price": 60},
        fuels=[{"fuel": "gas", "price": 3, "co2": 0.05}],
    )
    result = pbux.solve(system, Profit(sales="free", **called))
    found = [result[name].item() for name in ("power", "spin", "heat", "emissions", "objective")]
    assert found == pytest.approx([100, 300, heat, 0.05 * heat, 3000 + 18_000 - 3 * heat])


def test_the_papers_sellers_have_all_of_it_called():
    assert WillingnessToPay().reserve_called == ElasticDemand(max_price=90, slope=1).reserve_called == 1


def test_demand_is_worth_the_energy_price_or_is_asked_for():
    system = with_elasticity(coal_and_gas(), own=-0.2, cross=0.05)
    result = pbux.solve(system, DemandResponse())
    assert result.parts.sel(part="utility") == pytest.approx(60 * result.served.sum().item())
    assert result.served.sum() == pytest.approx(540)
    with pytest.raises(pbux.InputError, match="give utility, or energy_price"):
        pbux.solve(system.drop_vars("energy_price"), DemandResponse())


def test_a_resting_unit_holds_no_offline_product():
    """In hours 1 and 2 the spare unit has to run for the reserve, at 20 * 60 + 80 * 10 $."""
    units = {
        "base": {"p_max": 100, "cost_linear": 10},
        "spare": {"p_min": 20, "p_max": 60, "cost_linear": 60},
        "turbine": {
            "p_max": 50,
            "cost_linear": 90,
            "quick_start_max": 50,
            "min_down": 3,
            "initial_hours": -1,
        },
    }
    reserves = [{"product": "fast", "offline": 1, "requirement": 40}]
    result = pbux.solve(system_of(units, hours={"demand": [100] * 3}, reserves=reserves), Cost())
    assert result.objective == pytest.approx(2 * 2000 + 1000)
    result.reserve_held.loc[{"unit": "turbine", "hour": 2}] = 5
    assert [found.rule for found in pbux.check(result)] == ["offline_after_min_down"]


def test_a_seller_holds_the_requirement_of_a_product():
    reserves = [{"product": "afrr", "requirement": 50}]
    system = system_of(
        {"g": {"p_max": 400, "cost_linear": 20}}, hours={"energy_price": [30]}, reserves=reserves
    )
    result = pbux.solve(system, Profit(sales="free"))
    assert [result.power.item(), result.reserve_held.item()] == pytest.approx([350, 50])


def test_a_demand_that_free_sales_do_not_use_is_announced():
    with pytest.warns(pbux.InputWarning, match="demand: not used"):
        pbux.build(coal_and_gas(), Profit(sales="free"))


def test_probabilities_that_do_not_sum_to_1_are_refused():
    system = with_scenarios(coal_and_gas(), low=0.9, high=1.1).assign(probability=("scenario", [0.7, 0.9]))
    with pytest.raises(pbux.InputError, match=r"sum to 1\.6"), pytest.warns(pbux.InputWarning):
        pbux.solve(system, Cost(stochastic=True))


def test_the_times_give_the_length_of_a_step():
    hours = {"time": pd.date_range("2030-01-01", periods=4, freq="2h"), "demand": 50}
    units = {"g": {"p_max": 100, "cost_linear": 10}}
    assert pbux.solve(system_of(units, hours=hours), Cost()).objective == pytest.approx(4000)
    with pytest.warns(pbux.InputWarning, match="counts as 1 h, but the times are 2 h apart"):
        system_of(units, hours=hours | {"duration": 1})


@pytest.mark.parametrize(
    ("base", "network", "dims", "cause"),
    [
        (Operator, False, ["node"], "must be a total; sum over node"),
        (Operator, True, [], "the load is by node"),
        (Operator, True, ["node", "unit"], "must be by node; sum over unit"),
        (Seller, None, ["unit"], "sales must be a total; sum over unit"),
    ],
)
def test_a_load_of_the_wrong_dimensions_is_refused(base, network, dims, cause):
    @dataclass(frozen=True, kw_only=True)
    class Own(base):
        name = "own"

        def formulate(self, form):
            load = form.variable("extra", *dims, "hour", upper=10)
            self.deliver(form, load) if base is Seller else self.serve(form, self.grid(form), load)

    with pytest.raises(pbux.InputError, match=cause):
        pbux.build(pbux.load("six-bus"), Own() if base is Seller else Own(network=network))


def test_a_ramp_that_a_derating_breaks_is_named():
    unit = {"p_max": 500, "p_min": 200, "ramp_down": 120, "initial_hours": 5, "initial_power": 500}
    system = system_of(
        {"coal": unit | {"shutdown_limit": 200}},
        hours={"energy_price": [30, 30]},
        unit_hours=[{"unit": "coal", "hour": 1, "p_max": 250}],
    )
    with pytest.raises(pbux.InfeasibleError, match=r"^(?!.*min_down).*ramp_down"):
        pbux.solve(system, Profit(sales="free"))


class TestLimitsOnOutputThatSwings:
    """100 MW of demand may be 10 more or less. Coal is cheaper, and gas takes what it may not."""

    system, model = coal_and_gas([100, 100]), AdaptiveRobust(load_radius=10)

    def highest(self, rule):
        result = pbux.solve(self.system, self.model, rules=[rule])
        assert pbux.check(result) == []
        return (result.power + result.swing).sel(unit="coal")

    def test_a_limit_holds_for_the_swing(self):
        np.testing.assert_allclose(self.highest(lambda model, _: model["power"].sel(unit="coal") <= 80), 80)

    def test_so_does_one_on_a_sum_over_hours_or_from_below(self):
        def energy(model, system):
            return -2 * model["power"].sel(unit="coal").sum("hour") >= -300

        assert self.highest(energy).sum() == pytest.approx(150)

    def test_a_row_that_names_the_swing_stands_as_written(self):
        def expected(model, system):
            return (model["power"] + 0 * model["swing"]).sel(unit="coal") <= 80

        assert (self.highest(expected) > 85).all()

    @pytest.mark.parametrize(
        "rule", [lambda model, _: model["power"].sum("unit") <= 500, lambda model, _: model["power"] == 50]
    )
    def test_a_row_whose_swings_may_offset_is_refused(self, rule):
        with pytest.raises(pbux.InputError, match="only the expected output"):
            self.highest(rule)

    def test_so_is_an_edit_without_the_swing(self):
        problem = pbux.build(self.system, self.model)
        problem.model.add_constraints(problem.model["power"] <= xr.DataArray(80), name="cap")
        with pytest.raises(pbux.InputError, match="the rows cap would limit only the expected output"):
            problem.solve()
