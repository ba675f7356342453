"""Rules and models that read the user's data, join the balance, or use any variable of the listing."""

import warnings
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
import xarray as xr

import pbux
from pbux.models import AdaptiveRobust, Cost, Profit, RobustResponse
from tests.formats.support import refused
from tests.support import coal_and_gas, system_of, with_scenarios
from tests.support.mixed import draw

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
BLANK = coal_and_gas().assign(steam=("hour", [5, np.nan, 5, 5]))


@pytest.mark.parametrize(
    "write",
    [
        lambda power, steam: power.sum("unit") >= steam,
        lambda power, steam: (steam * power).sum("unit") <= 1e4,
        lambda power, steam: (power * steam).sum("unit") <= 1e4,
        lambda power, steam: power.sum("unit") + steam >= 0,
        lambda power, steam: power.sum() >= steam.sum(),
        lambda power, steam: power.sum() >= (0.1 * BLANK.demand * steam).max("hour"),
        lambda power, steam: pbux.cost(steam * power),
        lambda power, steam: pbux.cost(power + steam),
        lambda power, steam: pbux.cost(steam),
        lambda power, steam: pbux.consumption(steam),
        lambda power, steam: pbux.supply(0.1 * power.sum("unit") - steam),
    ],
)
def test_a_blank_that_is_read_is_named(write):
    class Mine(Cost):
        name = "mine"

        def formulate(self, form):
            super().formulate(form)
            made = write(form.model["power"], form.system.steam)
            if hasattr(made, "kind"):
                getattr(form, made.kind)("mine", made.amount)
            else:
                form.constrain("mine", made)

    with refused("hours, hour 2, steam: the cell is blank"):
        pbux.solve(BLANK, Cost(), rules=[lambda model, system: write(model["power"], system.steam)])
    with refused("hours, hour 2, steam: the cell is blank"):
        pbux.solve(BLANK, Mine())
    assert pbux.solve(BLANK, Cost(), rules=[lambda m, system: write(m["power"], system.steam.fillna(0))])


def test_a_missing_column_and_a_slip_are_named():
    class Mine(Cost):
        needs = ("demand", "stem")

    with refused("needs a column stem; did you mean 'steam'?"):
        pbux.solve(BLANK, Mine())
    with refused("the system has no column 'stem'; did you mean 'steam'?"):
        pbux.solve(BLANK, Cost(), rules=[lambda model, system: pbux.cost(system.stem)])
    slipped = BLANK.assign(steam=("hour", ["5", "5", "n/a", "5"]))
    with refused("hours, hour 3, steam: the cell is no number"):
        pbux.solve(slipped, Cost(), rules=[lambda model, system: pbux.cost(system.steam * model["on"])])


def test_a_sweep_varies_the_users_data():
    def tax(model, system):
        return pbux.cost(system.steam.fillna(0) * model["power"])

    base = pbux.solve(BLANK, Cost()).objective.item()
    swept = pbux.sweep(BLANK, Cost(), rules=[tax], steam=[1, 2], steam_scale=[1, 10], workers=1)
    np.testing.assert_allclose(swept.objective - base, 360 * np.array([[1, 10], [2, 20]]))
    assert swept.steam.dims == ("steam_setting", "steam_scale", "hour") and not pbux.check(swept)
    series = {name: BLANK.steam.copy(data=[0, 0, 0, last]) for name, last in (("a", 1.0), ("b", 2.0))}
    swept = pbux.sweep(BLANK, Cost(), rules=[tax], steam=series, workers=1)
    np.testing.assert_allclose(swept.objective - base, [90, 180])
    with refused("did you mean 'steam_scale'?"):
        pbux.sweep(BLANK, Cost(), steam_scal=[1], workers=1)


def grid():
    return system_of(
        {
            "A": {"p_max": 200, "cost_linear": 10, "node": "a"},
            "B": {"p_max": 200, "cost_linear": 40, "node": "b"},
        },
        hours={"demand": [50, 90]},
        nodes={"node": ["a", "b"], "load_share": [0, 1]},
        lines={"line": ["ab"], "from_node": "a", "to_node": "b", "reactance": 0.1, "limit": 80},
    )


@pytest.mark.parametrize("as_model", [False, True])
@pytest.mark.parametrize("options", [{}, {"window": 1}])
def test_a_load_and_a_supply_equal_demand_and_a_unit(as_model, options, tmp_path):
    """20 MW more at b, where up to 15 MW can be bought at 25: 700, and then 800 + 375 + 600."""

    def trade(model, system):
        bought = model.add_variables(0, 15, coords=[system.indexes["hour"]], name="bought")
        return [pbux.supply(bought, "b"), pbux.consumption(20, "b"), pbux.cost(25 * bought)]

    class Trading(Cost):
        name = "trading"

        def formulate(self, form):
            super().formulate(form)
            form.supply("trade", bought := form.variable("bought", "hour", upper=15), "b")
            form.consumption("trade", 20, "b")
            form.cost("trade", 25 * bought)

    result = pbux.solve(
        grid(), Trading() if as_model else Cost(), rules=[] if as_model else [trade], **options
    )
    pbux.save(result, tmp_path / "result.xlsx")
    stored = pbux.load(tmp_path / "result.xlsx")
    assert stored.objective == pytest.approx(2475) and not pbux.check(stored)
    np.testing.assert_allclose(stored.flow, [[70, 80]])
    np.testing.assert_allclose(stored.trade_supply, [[0, 0], [0, 15]])
    np.testing.assert_allclose(pbux.settle(stored).price, [[10, 10], [10, 40]])
    assert {each.rule for each in pbux.check(stored.assign(trade_supply=0 * stored.trade_supply))} >= {
        "balance"
    }
    sheets = openpyxl.load_workbook(tmp_path / "result.xlsx").sheetnames
    assert [name for name in sheets if name[-1].isdigit()] == [] and "stored_rows" in sheets


def test_an_amount_by_unit_lies_at_its_node_and_one_without_a_place_is_refused():
    def own_use(model, system):
        return pbux.consumption(0.2 * model["power"])

    np.testing.assert_allclose(pbux.solve(grid(), Cost(), rules=[own_use]).power, [[62.5, 100], [0, 12.5]])
    with refused("needs a place"):
        pbux.solve(grid(), Cost(), rules=[lambda model, system: pbux.supply(5)])
    with refused("there is no node 'c'"):
        pbux.solve(grid(), Cost(), rules=[lambda model, system: pbux.supply(5, "c")])
    with refused("would limit only the expected output"):
        pbux.solve(grid(), AdaptiveRobust(load_radius=1), rules=[own_use])


def test_money_by_unit_or_store_counts_in_its_margin():
    store = {"storage": ["S"], "energy_max": 10, "charge_max": 10, "discharge_max": 10}
    system = system_of(
        {"A": {"p_max": 50, "cost_linear": 20}}, hours={"energy_price": [10, 60]}, storage=store
    )

    def money(model, system):
        return {
            "aid": pbux.revenue(2 * model["power"]),
            "wear": pbux.cost(model["power"].sum("hour")),
            "fee": pbux.cost(3 * model["charge"]),
            "bonus": pbux.revenue(model["discharge"].sum("hour")),
            "canteen": pbux.consumption(1),
        }

    result = pbux.solve(system, Profit(sales="free"), rules=[money])
    assert (result.unit_margin.item(), result.storage_margin.item()) == pytest.approx((50 * 41, 10 * 48))
    assert result.objective == pytest.approx(50 * 41 + 10 * 48 - 70)
    np.testing.assert_allclose(result.sold_to_market, result.sold)
    paid = pbux.settle(pbux.solve(system.assign(demand=("hour", [9, 9])), Cost(), rules=[money]))
    assert paid.cost.item() == pytest.approx(19 * paid.power.sum())


@pytest.mark.parametrize("money", [1, 1e6])
def test_a_limit_on_the_conditional_value_at_risk(money):
    """Gas is needed only when it is cold. Without it the mean is least, but the cold day costs 5,500."""
    units = {
        "coal": {"p_max": 100, "cost_linear": 10 * money},
        "gas": {"p_max": 100, "cost_linear": 20 * money, "startup_cost": 2000 * money},
    }
    system = with_scenarios(system_of(units, hours={"demand": [100]}), mild=1, warm=1, hot=1, cold=1.5)
    model = Cost(stochastic=True, risk_weight=0.01, risk_level=0.75, shed_price=90 * money)

    def tail(model, system):
        return model["value_at_risk"] + model["loss_beyond_threshold"].sum() <= 4500 * money

    def threshold(model, system):
        return model["value_at_risk"] >= 6000 * money

    for rules, mean, risk in (([], 2125, 5500), ([tail], 3250, 4000), ([threshold], 2125, 6000)):
        result = pbux.solve(system, model, rules=rules, gap=0)
        assert result.objective / money == pytest.approx(0.99 * mean + 0.01 * risk)
        assert result.status == "optimal" and not pbux.check(result)
        assert pbux.marginals(result).data_vars and pbux.settle(result).price.notnull().all()


@pytest.mark.parametrize("money", [1, 1e6])
def test_a_rule_on_the_duals_of_the_robust_model(money):
    """Nothing is reduced, and a threshold of 7 costs the budget of two entries."""
    system = coal_and_gas().assign(cost_linear=lambda system: money * system.cost_linear)
    model = RobustResponse(reserve_rule="fixed", level=0.5, reference_price=500 * money)
    result = pbux.solve(system, model, rules=[lambda m, _: m["loss_threshold"] >= 7 * money], gap=0)
    assert result.objective / money == pytest.approx(540 * 20 + 14) and not pbux.check(result)
    assert pbux.check(result.assign({"value.loss_excess": result["value.loss_excess"] + money}))
    assert pbux.settle(result).price.notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3, 5, 27])
def test_a_rule_may_use_any_variable_of_the_listing(seed):
    """Money on a variable that only adds up a cost may move it away from its true value."""
    case = draw(seed)
    with warnings.catch_warnings(action="ignore"):
        built = pbux.build(case.system, case.model).built.form
    for name in sorted(set(built.model.variables) - built.private.keys() - {"on", "power", "start", "stop"}):

        def pushed(model, system, money, name=name):
            axes = [model[name].indexes[dim] for dim in model[name].dims]
            size = money if built.meaning_of(name).endswith("($)") else 1
            gain = model.add_variables(-np.inf, 1, coords=axes, name="gain")
            return [size * gain - model[name] <= 0, pbux.revenue(30 * money * gain)]

        try:
            result = replace(case, rules=(pushed,)).solve(gap=1e-2)
        except pbux.InputError as error:
            assert f"{name} is only an upper bound" in str(error) and case.model.name == "adaptive"
        else:
            assert result is None or not pbux.check(result), name


def cooled(gas_basin="south"):
    units = {
        "coal": {"p_max": 100, "cost_linear": 10, "basin": "north", "water (m3/MWh)": 2},
        "gas": {"p_max": 100, "cost_linear": 30, "basin": gas_basin, "water (m3/MWh)": 1},
    }
    basins = {"basin": ["north", "south"], "intake_max (m\N{SUPERSCRIPT THREE})": [120, 500]}
    return system_of(units, hours={"demand": [100]}, basins=basins)


def test_units_belong_to_a_set_of_the_users(tmp_path):
    def intake(model, system):
        drawn = (system.unit_basin == system.basin) * system.water * model["power"]
        return drawn.sum("unit") <= system.intake_max

    pbux.save(cooled(), tmp_path / "river")
    xr.testing.assert_equal(pbux.load(tmp_path / "river"), cooled())
    assert pbux.solve(cooled(), Cost(), rules=[intake]).objective == pytest.approx(60 * 10 + 40 * 30)
    with pytest.raises(pbux.InputError, match=r"units, row 2, basin: there is no basin 'sout'"):
        cooled("sout")
