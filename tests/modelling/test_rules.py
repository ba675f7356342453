"""Users' rules mean the same on every route, and a result keeps them."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.models import Cost, Profit, WillingnessToPay
from pbux.system.stored_expressions import families_of
from tests.support import coal_and_gas, with_scenarios

SYSTEM = coal_and_gas()  # 540 MWh in all


def fuel(model, system, most=400):
    """Coal has fuel for so many MWh."""
    return model["power"].sel(unit="coal").sum("hour") <= most


def gentle(model, system):
    coal = model["power"].sel(unit="coal")
    return coal.shift(hour=1) - coal <= 20


def peak(model, system):
    """A charge on coal's highest output, in whole blocks of 100 MW."""
    blocks = model.add_variables(0, 5, name="blocks", integer=True)
    return [model["power"].sel(unit="coal") <= 100 * blocks, pbux.cost(5000 * blocks)]


def tax(model, system):
    return pbux.cost(2 * model["power"])


def test_a_rule_binds_and_is_named():
    result = pbux.solve(SYSTEM, Cost(), rules=[fuel])
    assert result.objective == pytest.approx(400 * 20 + 140 * 50 + 100)
    assert result.user_constraints == '["fuel"]' and result.format_version == 3
    assert families_of(result)[0].meaning == "Coal has fuel for so many MWh."
    assert pbux.solve(SYSTEM, Cost()).format_version == 3


@pytest.mark.slow
def test_a_rule_may_give_variables_money_and_several_families():
    def several(model, system):
        model.add_constraints(model["on"].sel(unit="gas", hour=4) == 1)
        model["power"].update(upper=xr.DataArray([170, np.inf], [system.unit]))
        return {"floor": model["power"].sel(unit=["gas"]) >= 15, "grant": pbux.revenue(7)}

    result = pbux.solve(SYSTEM, Cost(), rules=[peak, several, tax])
    coal = 100 + 100 + 100 + 75
    assert result.blocks == 1
    assert result.objective == pytest.approx(20 * coal + 50 * (540 - coal) + 100 + 5000 + 2 * 540 - 7)
    assert result.parts.sel(part=["peak", "tax", "grant"]).values == pytest.approx([5000, 1080, -7])
    assert result.unit_cost.sel(unit="coal").sum() == pytest.approx(22 * coal)
    assert {"peak", "floor", "several", "several: upper bound of power"} <= set(pbux.marginals(result))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["a.nc", *(pytest.param(n, marks=pytest.mark.slow) for n in ("a.xlsx", "folder"))]
)
def test_another_process_audits_and_prices_the_stored_rows(tmp_path, name):
    def daily(model, system):
        day = ((system.hour - 1) // 2).rename("day.no")
        return {"é / x": model["power"].sel(unit=["coal"]).groupby(day).sum() <= 300}

    def crew(model, system):
        return model["start"].sel(unit="gas").sum() <= 1

    result = pbux.solve(SYSTEM, Cost(), rules=[daily, crew, tax])
    pbux.save(result, tmp_path / name)
    stored = pbux.load(tmp_path / name)
    assert stored.format_version == 3 and pbux.check(stored) == []
    assert pbux.marginals(stored)["é / x"].sel(unit="coal").values == pytest.approx([-30, 0])
    plain = pbux.solve(SYSTEM, Cost())
    found = pbux.check(stored.assign(on=plain.on, power=plain.power))
    assert ("é / x", {"unit": "coal", "day.no": 0}, 30) in [(f.rule, f.where, f.excess) for f in found]
    twice = stored.on.copy(data=[[1, 1, 1, 1], [1, 0, 1, 0]])
    assert "crew" in [finding.rule for finding in pbux.check(stored.assign(on=twice))]
    with pytest.raises(pbux.InputError, match="row crew lacks its field upper"):
        pbux.check(stored.drop_vars("row.crew.upper"))
    with pytest.raises(pbux.InputError, match="upper of the row crew is not as pbux wrote it"):
        pbux.check(stored.assign({"row.crew.upper": "1"}))


def test_single_entries_add_up_and_money_goes_by_label():
    def by_name(model, system):
        return (
            sum(model["power"].sel(unit=name, hour=hour) for name, hour in (("coal", 1), ("coal", 2))) <= 300
        )

    def toll(model, system):
        return pbux.cost(model["power"].sel(unit=["gas", "coal"], hour=[4, 3]))

    result = pbux.solve(SYSTEM, Cost(), rules=[by_name, toll])
    assert result.objective == pytest.approx(10800 + 30 * 30 + 100 + 210)
    assert result.unit_cost.sel(unit="coal", hour=[3, 4]).values == pytest.approx([21 * 120, 21 * 90])


def test_rows_added_to_the_problem_are_stored_too():
    problem = pbux.build(SYSTEM, Cost())
    problem.model.add_constraints(fuel(problem.model, SYSTEM), name="fuel")
    assert pbux.marginals(problem.solve())["fuel"] == pytest.approx(-30)


@pytest.mark.slow
@pytest.mark.parametrize("chunk", [1, 20_000])
def test_a_batch_equals_its_scenarios_solved_alone(tune, chunk):
    tune(unit_hours_per_build=chunk)
    system = with_scenarios(SYSTEM, low=0.5, none=5, high=1.1)
    batch = pbux.solve(system, Cost(), rules=[fuel, peak, gentle])
    assert batch.status.values.tolist() == ["optimal", "infeasible", "optimal"] and pbux.check(batch) == []
    for name in ("low", "high"):
        alone = pbux.solve(system.sel(scenario=name, drop=True), Cost(), rules=[fuel, peak, gentle])
        assert batch.objective.sel(scenario=name) == pytest.approx(alone.objective.item())
        assert batch.blocks.sel(scenario=name) == alone.blocks


@pytest.mark.slow
def test_a_rule_may_name_one_scenario_of_a_batch_but_not_span_them():
    system = with_scenarios(SYSTEM, a=1, b=1)
    result = pbux.solve(system, Cost(), rules=[lambda m, s: fuel(m, s).sel(scenario="b")])
    assert result.objective.values == pytest.approx([10800, 15100])
    with pytest.raises(pbux.InputError, match="rule_1 spans scenarios"):
        pbux.solve(system, Cost(), rules=[lambda m, s: m["power"].sum() <= 1e4])


@pytest.mark.slow
def test_a_stochastic_rule_may_span_scenarios():
    def on_average(model, system):
        return model["power"].sel(unit="coal").sum() / 2 <= 400

    system = with_scenarios(SYSTEM, low=0.8, high=1.2)
    result = pbux.solve(system, Cost(stochastic=True), rules=[on_average, tax])
    assert result.objective == pytest.approx(400 * 20 + 140 * 50 + 100 + 2 * 540)
    assert pbux.marginals(result)["on_average"] == pytest.approx(-30)
    with pytest.raises(pbux.InputError, match="mixes scenarios"):
        pbux.solve(system, Cost(stochastic=True), rules=[lambda m, s: pbux.cost(m["power"].sum())])


@pytest.mark.slow
def test_a_rolling_horizon_carries_a_rule_across_windows():
    def so_far(model, system):
        return model["power"].sel(unit="coal").cumsum("hour") <= 140 * system.hour

    def rising(model, system):
        rise = model.add_variables(0, coords=[system.indexes["hour"]], name="rise")
        gas = model["power"].sel(unit="gas")
        return {"rise": rise >= gas - gas.shift(hour=1).fillna(0), "wear": pbux.cost(rise)}

    result = pbux.solve(SYSTEM, Cost(), rules=[so_far, rising], window=1)
    assert result.power.sel(unit="coal").values == pytest.approx([140, 140, 120, 90])
    assert result.rise.values == pytest.approx([10, 30, 0, 0]) and pbux.check(result) == []
    assert result.objective == pytest.approx(490 * 20 + 50 * 50 + 100 + 40)
    assert "so_far" in pbux.marginals(result)


@pytest.mark.slow
def test_a_rolled_rule_looks_ahead_and_a_daily_one_fits_its_window():
    def daily(model, system):
        return model["power"].sel(unit="coal").groupby(((system.hour - 1) // 2).rename("day")).sum() <= 200

    for rules, how in (([daily], {"window": 2}), ([gentle], {"window": 1, "look_ahead": 3})):
        whole = pbux.solve(SYSTEM, Cost(), rules=rules).objective.item()
        restart = 100 * (rules == [daily])  # a window does not know that the next needs gas too
        assert (
            whole - 1e-6 <= pbux.solve(SYSTEM, Cost(), rules=rules, **how).objective <= whole + restart + 1e-6
        )


@pytest.mark.slow
def test_a_rolled_rule_that_cannot_be_kept_ends_the_horizon():
    with pytest.warns(pbux.InputWarning, match="'gentle' is missed by 40"):
        result = pbux.solve(SYSTEM, Cost(), rules=[gentle], window=2)
    assert result.status == "partial" and result.sizes["hour"] == 2 and pbux.check(result) == []


@pytest.mark.parametrize(
    ("rule", "why"), [(fuel, "fuel ties hours 1 to 4 together"), (peak, "blocks needs the dimension hour")]
)
def test_what_means_nothing_when_rolling_is_refused(rule, why):
    with pytest.raises(pbux.InputError, match=why):
        pbux.solve(SYSTEM, Cost(), rules=[rule], window=2)


@pytest.mark.slow
def test_a_rule_holds_on_the_route_for_large_systems(tune):
    def crew(model, system):
        return model["start"].sum("unit") <= 2

    system = pbux.copies(pbux.load("ten-unit"), 2, noise=0.05, seed=0).isel(hour=slice(6))
    whole = pbux.solve(system, Cost(), rules=[crew], whole=True)
    tune(columns_for_restricted_lp=0)
    result = pbux.solve(system, Cost(), rules=[crew])
    assert result.bound <= whole.objective + 1e-6 and result.objective <= whole.objective * (1 + 1e-4)


def test_a_seller_takes_rules_with_parameters():
    result = pbux.solve(SYSTEM, Profit(sales="free"), rules=[partial(fuel, most=100)])
    assert result.objective == pytest.approx(100 * 40 + 800 * 10 - 100)


def changes_the_system(model, system):
    system["demand"] = 2 * system.demand
    return fuel(model, system)


@pytest.mark.parametrize(
    ("rule", "why"),
    [
        (lambda m, s: None, "returns nothing"),
        (lambda m, s: s.demand <= 100, "without a variable"),
        (lambda m, s: m["power"].sum(), "compared with nothing"),
        (lambda m, s: m["powr"] <= 1, "no variable 'powr', but on, start.*did you mean 'power'"),
        (
            lambda m, s: m["power"].sel(unit="oil") <= 1,
            r"test_rules.py, line \d+, the rule rule_1: .* such unit as 'oil'",
        ),
        (lambda m, s: m["power"].sel(hour=[1, 99]) <= 1, "there is no such hour$"),
        (lambda m, s: 20 <= m["power"] <= 100, "neither true nor false"),
        (lambda m, s: [pbux.cost(m["power"]), m["power"] <= 500][1], "only if the rule returns them"),
        (lambda m, s: pbux.cost(m["power"] * m["power"]), "linear"),
        (lambda m, s: m["power"] * m["on"] <= 1, "rule_1"),
        (lambda m, s: m["power"] <= s.initial_power, "NaN"),
        (lambda m, s: {"balance": m["power"] <= 1}, "has the name balance"),
        (lambda m, s: m.add_objective(m["power"].sum()), "the objective cannot be changed"),
        (changes_the_system, "changes the system"),
        ("fuel.py", "list of functions"),
    ],
)
def test_a_faulty_rule_is_refused_with_its_place(rule, why):
    with pytest.raises(pbux.InputError, match=why):
        pbux.solve(SYSTEM, Cost(), rules=[rule])


def test_a_rule_on_the_price_needs_a_formulation_that_has_it():
    for formulation, why in (("concave", "formulation='original' it has"), ("log", "use 'original'")):
        with pytest.raises(pbux.InputError, match=why):
            pbux.solve(
                SYSTEM,
                WillingnessToPay(formulation=formulation),
                rules=[lambda m, s: m["elastic_price"] <= 55],
            )


@pytest.mark.slow
def test_the_value_of_the_offer_counts_a_rule_on_it():
    def fee(model, system):
        return [pbux.cost(100 * model["acceptance"]), model["acceptance"] >= 0.2]

    result = pbux.solve(SYSTEM, WillingnessToPay(), rules=[fee]).sel(rule="energy_price")
    plain = pbux.solve(SYSTEM, WillingnessToPay()).sel(rule="energy_price")
    assert result.rule_objective == pytest.approx(plain.rule_objective - 100 * plain.rule_acceptance.sum())


def test_an_impossible_rule_is_named():
    with pytest.raises(pbux.InfeasibleError, match="'fuel' is missed by 1"):
        pbux.solve(SYSTEM, Cost(), rules=[partial(fuel, most=-1)])
