"""The three theorems of Bertsimas and Koulouras, their tables, and the intra-day step."""

import json
from contextlib import suppress
from random import Random

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.cli import run
from pbux.models import AdaptiveRobust, Cost
from pbux.system.editing import with_hours
from tests.support import seeds, system_of
from tests.support.cases import as_system, random_case
from tests.support.linear import Milp

DUAL = {"budget": np.inf, "box": 1, "ellipsoid": 2}
PRIMAL = {"budget": 1, "box": np.inf, "ellipsoid": 2}


@pytest.fixture(scope="module")
def scarf():
    return pbux.solve(pbux.load("scarf"), AdaptiveRobust(load_radius=20))


def test_day_ahead_payments_on_scarf(scarf):
    settled = pbux.settle(scarf, "adaptive")
    assert 322 - 1e-6 <= settled.payment.sum() <= 332 + 1e-6
    assert settled.price.values == pytest.approx(3)
    assert settled.payment.sum() + settled.intraday_bound == pytest.approx(378)


@pytest.mark.slow
def test_day_ahead_payments_on_scarf_with_uncertain_capacity():
    result = pbux.solve(pbux.load("scarf"), AdaptiveRobust(load_radius=20, capacity_radius=0.5))
    assert 348.75 - 1e-6 <= pbux.settle(result, "adaptive").payment.sum() <= 357.75 + 1e-6


@pytest.mark.slow
def test_tables_xv_and_xvi():
    result = pbux.solve(
        pbux.load("chen"), AdaptiveRobust(load_radius=[10, 10, 2], capacity_radius=[0, 7.5, 0.5])
    )
    settled = pbux.settle(result, "adaptive")
    assert settled.power.values == pytest.approx(np.array([[72.5, 72.5, 97.5], [22.5, 27.5, 32.5]]))
    assert settled.payment.values == pytest.approx([2425, 5215])
    assert settled.price.values[0, :2] == pytest.approx([10, 10])
    assert settled.price.values[0, 2] >= 130 - 1e-6


def norm_at_most(model, entries, order):
    """A number that is at least the norm, or for the 2-norm a few millionths below it."""
    if order == 1:
        return sum(norm_at_most(model, [entry], np.inf) for entry in entries)
    size = model.number()
    if order == np.inf:
        for entry in entries:
            model.at_most(entry, size), model.at_most(-entry, size)
        return size
    size = entries[0]
    for entry in entries[1:]:
        longer = model.number()
        for angle in np.linspace(0, 2 * np.pi, 2000, endpoint=False):
            model.at_most(np.cos(angle) * size + np.sin(angle) * entry, longer)
        size = longer
    return size


DRAWS = [
    pytest.param((norm, seed), marks=[pytest.mark.slow] * (seed > 0)) for seed in range(4) for norm in DUAL
]


@pytest.fixture(scope="module", params=DRAWS, ids=str)
def priced(request):
    norm, seed = request.param
    rng = np.random.default_rng(seed)
    units = {
        f"g{g}": {
            "p_max": rng.integers(15, 40),
            "cost_no_load": rng.integers(10, 90),
            "cost_linear": rng.uniform(1, 9),
        }
        for g in range(4)
    }
    nodes = {"node": ["a", "b"], "load_share": [1, 2]}
    model = AdaptiveRobust(norm=norm, load_radius=rng.uniform(2, 5), capacity_radius=rng.uniform(0.3, 1.5))
    result = pbux.solve(
        system_of(units, hours={"demand": [rng.uniform(25, 40)]}, nodes=nodes), model, gap=1e-7
    )
    settled = pbux.settle(result, "adaptive").isel(hour=0)
    # A unit that is off before the hour starts whenever it is on.
    return settled.assign(rho=settled.commitment_price.sel(decision=["on", "start"]).sum("decision")), model


def rule_value(s, price):
    return (price("load") * s.load_rule).sum("load_node") + (price("capacity") * s.capacity_rule).sum(
        "source_unit"
    )


@pytest.mark.slow
def test_theorem_1_as_printed_holds_for_each_unit(priced):
    s, model = priced

    def norm(rule, dim):
        return rule.reduce(np.linalg.norm, dim, ord=DUAL[model.norm])

    by_load, own = model.load_radius * norm(s.load_rule, "load_node"), s.on * (s.unit == s.source_unit)
    uniform = (
        s.price[0] * s.power
        + (s.rho - s.own_capacity_price) * s.on
        + s.p_max_price * (by_load + model.capacity_radius * norm(own - s.capacity_rule, "source_unit"))
        + s.p_min_price * (by_load + model.capacity_radius * norm(s.capacity_rule, "source_unit"))
    )
    assert uniform.values == pytest.approx((s.cost_no_load * s.on + s.cost_linear * s.power).values, abs=0.01)
    assert s.payment.values == pytest.approx(uniform.values, abs=1e-6)
    assert s.limit_payment.values == pytest.approx(0, abs=1e-6)
    # The row of u in the dual (7).
    assert (s.price[0] - s.p_max_price + s.p_min_price).values == pytest.approx(s.cost_linear.values)


@pytest.mark.filterwarnings("ignore:adaptive needs linear bids", "error:the payment of")
@pytest.mark.parametrize("seed", seeds([], 20))
def test_theorem_1_holds_with_ramps_lines_reserve_and_an_initial_state(seed):
    rng = Random(f"payments {seed}")
    model = AdaptiveRobust(
        norm=rng.choice(["budget", "box"]),
        load_radius=rng.uniform(0.5, 2),
        capacity_radius=rng.choice([0, 0.2]),
        reserve_rule=rng.choice(["fixed", "n-1"]),
        shed_price=500,
        surplus_price=500,
        reserve_shortfall_price=100,
    )
    for draw in range(9000 + 20 * seed, 9020 + 20 * seed):  # the first that has a schedule
        with suppress(pbux.InfeasibleError):
            result = pbux.solve(as_system(random_case(draw, steps=4)), model)
            break
    settled = pbux.settle(result, ["pay-as-bid", "adaptive"])
    assert settled.payment[1].values == pytest.approx(settled.payment[0].values, abs=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:the payment of")
def test_theorem_1_holds_under_rules_and_money_of_a_user():
    def ramp_up(model, system):
        return (model["power"] + 0 * model["swing"]).sel(unit=["G1", "G2"]).sum("unit") >= 22

    def own_limit(model, system):
        return model["power"].sel(unit="G1") <= 9

    def subsidy(model, system):
        return pbux.revenue(0.25 * model["power"].sel(unit=["G2"]))

    result = pbux.solve(
        pbux.load("scarf"), AdaptiveRobust(load_radius=20), rules=[ramp_up, own_limit, subsidy]
    )
    settled = pbux.settle(result, "adaptive")
    assert settled.payment.values == pytest.approx(settled.cost.values)


@pytest.mark.slow
def test_the_duals_do_not_pay_the_bids_of_a_dispatch_that_is_not_the_best():
    """The first hour, taken alone, leaves the slow unit too low for the second."""
    units = {
        "slow": {"p_max": 100, "cost_linear": 2, "ramp_up": 10, "must_run": 1},
        "cheap": {"p_max": 50, "cost_linear": 1},
        "dear": {"p_max": 100, "cost_linear": 9},
    }
    rolled = pbux.solve(
        system_of(units, hours={"demand": [60, 120]}), AdaptiveRobust(load_radius=1), window=1
    )
    with pytest.warns(pbux.InputWarning, match="the payment of cheap differs from its bid"):
        settled = pbux.settle(rolled, "adaptive")
    assert abs(settled.payment - settled.cost).max() > 1


def test_the_terms_in_sigma_and_zeta_are_the_value_of_the_rules(priced):
    """By (5) and (6): at their prices, net of their cost."""
    s, _ = priced
    for_rules = rule_value(s, lambda kind: s[f"{kind}_rule_price"] - s.cost_linear * s[f"priced_{kind}"])
    uniform = s.price[0] * s.power + s.rho * s.on + for_rules
    bids = s.cost_no_load * s.on + s.cost_linear * s.power
    assert uniform.values == pytest.approx(bids.values, abs=0.01)


def test_theorem_2_in_the_worst_case_both_payments_sum_to_the_objective(priced):
    s, model = priced
    for kind, radius in (("load", model.load_radius), ("capacity", model.capacity_radius)):
        assert np.linalg.norm(s[f"priced_{kind}"], PRIMAL[model.norm]) <= radius * (1 + 1e-3)
    as_bid = s.cost_no_load * s.on + s.cost_linear * (
        s.power + rule_value(s, lambda kind: s[f"priced_{kind}"])
    )
    uniform = s.rho * s.on + s.price[0] * s.power + rule_value(s, lambda kind: s[f"{kind}_rule_price"])
    assert uniform.values == pytest.approx(as_bid.values, abs=0.01)
    assert as_bid.sum() == pytest.approx(s.objective.item(), abs=0.01)


@pytest.mark.slow
def test_theorem_3_no_unit_gains_by_scheduling_itself(priced):
    settled, model = priced
    for g, name in enumerate(settled.unit.values):
        s, own, order = settled.sel(unit=name), Milp(), DUAL[model.norm]
        x, u = own.binary(), own.number()
        v, z = ([own.number(-np.inf) for _ in s[dim]] for dim in ("load_node", "source_unit"))
        by_load = model.load_radius * norm_at_most(own, v, order)
        relative = [x * float(k == g) - entry for k, entry in enumerate(z)]
        own.at_most(
            u + by_load + model.capacity_radius * norm_at_most(own, relative, order), s.p_max.item() * x
        )
        own.at_most(by_load + model.capacity_radius * norm_at_most(own, z, order), u)
        profit = (s.price[0] - s.cost_linear).item() * u + (s.rho - s.cost_no_load).item() * x
        for kind, rule in (("load", v), ("capacity", z)):
            margins = (s[f"{kind}_rule_price"] - s.cost_linear * s[f"priced_{kind}"]).values
            profit += sum(margin * entry for margin, entry in zip(margins, rule, strict=True))
        assert -own.minimise(-profit) == pytest.approx(0, abs=0.02)


def test_the_rule_bounds_the_intra_day_cost_and_meets_it_in_the_worst_case(scarf):
    deviations = xr.DataArray([-20, 0, 7, 20, 23, 40.0], dims="sample")
    with pytest.warns(pbux.InputWarning, match="2 of 6 realisations lie outside"):
        day = pbux.evaluate(scarf, load_deviation=deviations)
    assert day.within_set.values.tolist() == [True] * 4 + [False] * 2
    assert day.rule_power.sum(["unit", "hour"]).values == pytest.approx(40 + deviations.values)
    inside = day.isel(sample=slice(4))
    assert (inside.redispatch_cost <= inside.rule_cost + 1e-6).all()
    assert (inside.rule_cost <= day.intraday_bound + 1e-6).all()
    assert day.redispatch_cost[3] == pytest.approx(day.intraday_bound.item())
    # Four units of 7 MW at 2 $/MWh run before two of 16 MW at 3 $/MWh.
    day_ahead = (scarf.cost_linear * scarf.power).sum().item()
    assert (inside.redispatch_cost + day_ahead).values == pytest.approx([40, 92, 113, 152])
    assert inside.price.isel(node=0, hour=0).values[:3] == pytest.approx([2, 3, 3])
    assert day.redispatch_power.isel(sample=-1).isnull().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "worst", "step"),
    [
        (49.5, 49.5, 10.5),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in (("least", 46, 14), ("most", 56, 4), (1000, 56, 4))
        ),
    ],
)
def test_figure_1_under_each_choice_of_the_dispatch(target, worst, step):
    """The four units at 2 $/MWh hold from 14 to 24 of their 28 MW, and what they have left runs first."""
    result = pbux.solve(pbux.load("scarf"), AdaptiveRobust(load_radius=20, intraday_target=target))
    assert result.objective.item() == pytest.approx(378, abs=1e-7)
    more = np.array([0.5, step - 0.1, step + 0.1, 19.9, 20])
    day = pbux.evaluate(result, load_deviation=xr.DataArray(more, dims="sample"), redispatch="up")
    assert day.redispatch_cost.values == pytest.approx(2 * more + (more - step).clip(min=0))
    assert day.price.isel(node=0, hour=0).values[:4] == pytest.approx([2, 2, 3, 3])
    assert (day.redispatch_cost[-1].item(), day.intraday_bound.item()) == pytest.approx((worst, worst))
    assert (day.redispatch_power >= result.power - 1e-7).all()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["batch", "rolled", "ellipsoid"])
def test_the_choice_holds_in_each_scenario_and_window(how):
    system, target = with_hours(pbux.load("scarf"), 2), [47, 55]
    radius = 20 / 5**0.5 if how == "ellipsoid" else 20
    model = AdaptiveRobust(
        norm="ellipsoid" if how == "ellipsoid" else "budget", load_radius=radius, intraday_target=target
    )
    system = system.expand_dims(scenario=["a", "b"]) if how == "batch" else system
    result = pbux.solve(system, model, window=1 if how == "rolled" else None, threads=1)
    assert abs(result.hourly_parts.sel(part="adaptive_cost") - xr.DataArray(target, dims="hour")).max() < 1e-5
    assert result.attrs["format_version"] == 3


def test_output_that_may_only_rise_cannot_follow_a_fall_in_load(scarf):
    day = pbux.evaluate(scarf, load_deviation=xr.DataArray([-1, 0.0], dims="sample"), redispatch="up")
    assert day.redispatch_cost.values == pytest.approx([np.nan, 0], nan_ok=True)
    with pytest.raises(pbux.InputError, match="redispatch must be both or up, not 'down'"):
        pbux.evaluate(scarf, load_deviation=1, redispatch="down")


@pytest.mark.slow
def test_the_command_and_a_sweep_take_redispatch(scarf, tmp_path, capsys):
    pbux.save(scarf, path := str(tmp_path / "scarf.nc"))
    assert run(["evaluate", path, "--load-deviation", "1", "--redispatch", "up", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["redispatch_cost"] == pytest.approx([2])
    model = AdaptiveRobust(load_radius=20, intraday_target=49.5)
    archive = pbux.sweep(pbux.load("scarf"), model, load_deviation=1, redispatch=["up", "both"], workers=1)
    assert archive.redispatch_cost.values.ravel() == pytest.approx([2, 3 - 10.5])


@pytest.mark.slow
def test_the_uplifts_of_table_xiii_take_back_each_unit_s_best_profit():
    settled = pbux.settle(pbux.solve(pbux.load("chen"), Cost()), "convex-hull")
    assert settled.commitment_payment.values == pytest.approx([-26600, -4255])
    assert (settled.revenue + settled.commitment_payment + settled.uplift).values == pytest.approx(
        [2500, 4840]
    )


def test_lost_capacity_is_made_up_by_the_others(scarf):
    cheap = scarf.unit[(scarf.on[:, 0] == 1) & (scarf.cost_linear == 2)][0].item()
    with pytest.warns(pbux.InputWarning, match="outside"):
        day = pbux.evaluate(scarf, capacity_deviation=xr.DataArray([-3.0], {"unit": [cheap]}))
    assert day.redispatch_power.sel(unit=cheap).item() == pytest.approx(4)
    with pytest.raises(pbux.InputError, match="unit G99 is not in the result"):
        pbux.evaluate(scarf, capacity_deviation=xr.DataArray([-3.0], {"unit": ["G99"]}))
    with pytest.raises(pbux.InputError, match="takes load_deviation"):
        pbux.evaluate(scarf, samples=3)
