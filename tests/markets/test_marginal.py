from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.models import Cost, DemandResponse, Profit
from tests.support import seeds, system_of, truth, with_scenarios
from tests.support.cases import as_system, random_case
from tests.support.literal import Literal

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")


@pytest.fixture(scope="module")
def chen():
    result = pbux.solve(pbux.load("chen"), Cost())
    return pbux.settle(result, ["marginal", "pay-as-bid", "convex-hull"])


def test_tables_iii_to_v_of_bertsimas_and_koulouras():
    settled = pbux.settle(pbux.solve(pbux.load("scarf"), Cost()))
    assert settled.on.values.ravel().tolist() == [0, 0, 1, 1, 1, 1, 1, 1]
    assert settled.price.values == pytest.approx(2)
    assert np.sort(settled.power.values.ravel()) == pytest.approx([0, 0, 5, 7, 7, 7, 7, 7])
    assert np.sort(settled.payment) == pytest.approx([0, 0, 40, 44, 44, 44, 44, 44])
    rho = settled.commitment_price.sel(decision="on") * settled.on
    for side_payment in (settled.uplift, settled.commitment_payment, rho.sum("hour")):
        assert side_payment.values == pytest.approx([0, 0, 30, 30, 30, 30, 30, 30])


def test_tables_xii_to_xiv(chen):
    assert chen.power.values == pytest.approx(np.array([[75, 75, 100], [20, 25, 30]]))
    marginal, bid, hull = (chen.sel(scheme=name) for name in chen.scheme.values)
    assert marginal.price.values[0, :2] == pytest.approx([10, 10])
    assert 90 - 1e-6 <= marginal.price.values[0, 2] <= 130 + 1e-6
    assert marginal.payment.values == pytest.approx([2500, 4840])
    assert bid.payment.values == pytest.approx([2500, 4840])
    assert hull.price.values[0] == pytest.approx([10, 10, 276])
    assert hull.dual_value == pytest.approx(6975)
    assert hull.uplift.values == pytest.approx([0, 365])
    # The paper's uplifts are minus each unit's best profit.
    assert (hull.cost - hull.payment).values == pytest.approx([-26600, -4255])


def test_a_settled_result_can_be_saved_checked_and_settled_again(chen, tmp_path):
    pbux.save(chen, tmp_path / "priced.nc")
    again = pbux.settle(pbux.load(tmp_path / "priced.nc"), "pay-as-bid")
    assert pbux.check(again) == []
    assert "dual_value" not in again and "scheme" not in again.dims


def literal_cost(case, on, **parameters):
    model = Literal(case)
    objective = truth.cost(model, case, **parameters)
    return model.minimise(objective, [(model.on[g][t], on[g, t]) for g, t in np.ndindex(on.shape)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([1], 30))
def test_price_is_the_change_in_cost_for_a_little_more_or_less_demand(seed):
    """With all demand at one node, a price lies between the two one-sided slopes of a separate model."""
    case = random_case(seed, steps=4, lines=1, storage=0.3)
    case.units = [{k: v for k, v in unit.items() if k != "curve"} for unit in case.units]
    case.shares = dict.fromkeys(case.shares, 0) | {"n1": 1}
    parameters = {
        "security": seed % 2 == 0,
        "shed_price": 900,
        "surplus_price": 50,
        "reserve_shortfall_price": 80,
    }
    try:
        settled = pbux.settle(pbux.solve(as_system(case), Cost(**parameters), gap=0))
    except pbux.InfeasibleError:
        assert truth.optimum(truth.cost, case, **parameters) is None
        return
    base, step = literal_cost(case, settled.on.values, **parameters), 0.25
    for column, price in (("demand", settled.price.sel(node="n1")), ("reserve", settled.reserve_price)):
        for t in (0, 2):
            slopes = []
            for change in (-step, step):
                hours = [h | {column: h.get(column, 0) + change * (k == t)} for k, h in enumerate(case.hours)]
                changed = literal_cost(replace(case, hours=hours), settled.on.values, **parameters)
                slopes.append((changed - base) / change / case.duration)
            if column == "demand" or case.hours[t].get("reserve"):
                assert slopes[0] - 0.02 <= min(price[t].item(), 900) <= slopes[1] + 0.02
    xr.testing.assert_allclose(settled.energy_component + settled.congestion_component, settled.price)
    at_units = settled.price.sel(node=settled.unit_node).fillna(0)
    earned = (at_units * settled.power + settled.reserve_price * settled.spin).sum("hour") * case.duration
    assert settled.revenue.values == pytest.approx(earned.values, abs=1e-4)


def test_a_price_may_be_negative():
    units = {"wind": {"p_max": 80, "cost_linear": -15}, "gas": {"p_max": 80, "cost_linear": 30}}
    settled = pbux.settle(pbux.solve(system_of(units, hours={"demand": [50, 100]}), Cost()))
    assert settled.price.values[0] == pytest.approx([-15, 30])


@pytest.mark.slow
def test_a_store_is_paid_the_spread():
    units = {"base": {"p_max": 100, "cost_linear": 10}, "peak": {"p_max": 100, "cost_linear": 50}}
    store = {"storage": ["battery"], "energy_max": 10, "charge_max": 20, "discharge_max": 20}
    settled = pbux.settle(pbux.solve(system_of(units, hours={"demand": [50, 150]}, storage=store), Cost()))
    assert settled.storage_revenue.item() == pytest.approx(10 * (50 - 10))
    assert settled.storage_lost_opportunity.item() == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_a_batch_is_priced_scenario_by_scenario():
    system = system_of({"a": {"p_max": 100, "cost_linear": 10, "cost_quadratic": 0.1}}, hours={"demand": [1]})
    demand = xr.DataArray([[20], [500], [70]], {"scenario": ["low", "impossible", "high"], "hour": [1]})
    settled = pbux.settle(pbux.solve(system.assign(demand=demand), Cost()))
    assert settled.price.values.ravel() == pytest.approx([14, np.nan, 24], abs=0.01, nan_ok=True)


def test_what_cannot_be_settled_is_refused_with_the_reason(chen):
    with pytest.raises(pbux.InputError, match="has none; use marginal or"):
        pbux.settle(chen, "adaptive")
    with pytest.raises(pbux.InputError, match="not a scheme"):
        pbux.settle(chen, "uniform")
    with pytest.raises(pbux.InputError, match="fails its audit"):
        pbux.settle(chen.assign(power=chen.power + 1))
    with pytest.raises(pbux.InputError, match="user's own cap"):
        pbux.settle(chen.assign_attrs(user_constraints='["cap"]'))
    for model, scheme, why in (
        (Profit, "marginal", "a seller"),
        (DemandResponse, "convex-hull", "fixed, certain"),
    ):
        with pytest.raises(pbux.InputError, match=why):
            pbux.settle(chen.assign_attrs(model=model.name, parameters="{}"), scheme)


def test_a_batch_is_settled_as_its_scenarios_are_alone():
    """One has no schedule. The others have congestion."""
    day = pbux.load("six-bus").isel(hour=slice(12, 18))
    batch = pbux.solve(with_scenarios(day, a=0.8, none=3, b=1, c=0.93), Cost())
    schemes = ["marginal", "pay-as-bid"]
    together = pbux.settle(batch, schemes)
    assert together.price.sel(scenario="none").isnull().all()
    assert abs(together.congestion_component).max() > 0.1
    for name in "abc":
        alone = pbux.settle(batch.sel(scenario=name, drop=True), schemes)
        for each in ("price", "congestion_component", "revenue", "lost_opportunity", "payment"):
            assert together[each].dims == ("scenario", *alone[each].dims)
            assert together[each].sel(scenario=name).values == pytest.approx(
                alone[each].values, rel=1e-4, abs=0.02
            )
