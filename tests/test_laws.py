"""Laws that hold for any system, model and way of solving, and so need no reference model."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import count, product
from random import Random

import gurobipy
import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.parallel.clock import Clock
from pbux.system.dataset import node_demand
from pbux.system.fields import FIELDS
from tests.support import ALL_ROUTES, seeds
from tests.support.mixed import MODELS, SELLERS, STEPS, draw, draw_worst_case

pytestmark = [
    pytest.mark.filterwarnings("error:.*(disprove|fault of pbux).*:pbux.InputWarning"),
    pytest.mark.filterwarnings("ignore:(?!.*(disprove|fault of pbux)):pbux.InputWarning"),
]


WITHIN = 8


def law(*quick):
    """The laws that take one more solve also have a seed in the everyday run."""
    return pytest.mark.parametrize("seed", seeds(quick, 300), scope="module")  # seed by seed


@lru_cache(8)
def solved(seed):
    case = draw(seed)
    return case, case.solve()


def interval(case, result):
    """Where the least loss lies, in dollars and with the solvers' tolerances. inf: no schedule exists."""
    if result is None:
        return xr.DataArray(np.inf), xr.DataArray(np.inf)
    assert result.status.isin(["optimal", "feasible", "infeasible", "no_solution"]).all(), (
        result.reason.values
    )
    moved = abs(result.parts).sum("part").max() / case.money
    noise = 2e-6 * moved + 1e-3
    low, high = (case.model.sense * result[name] / case.money for name in ("bound", "objective"))
    low = (low - noise).where(result.status != "infeasible", np.inf).fillna(-np.inf)
    return low.reset_coords(drop=True), (high + noise).fillna(np.inf).reset_coords(drop=True)


def assert_no_worse(one, other):
    """Each is a case with its result. No bound of the one lies beyond a schedule of the other."""
    (low, _), (_, high) = interval(*one), interval(*other)
    assert (low <= high).all(), f"a bound of {low.values} lies beyond a schedule of {high.values}"


def assert_same(one, other):
    for _, result in (one, other):
        assert result is None or result.status.isin(["optimal", "infeasible"]).all(), result.gap.values
    assert_no_worse(one, other)
    assert_no_worse(other, one)


def with_result(case, **options):
    return case, case.solve(**options)


def without_scenarios(case, label="mid"):
    system = case.system.drop_vars("probability", errors="ignore")
    if "scenario" in system.dims:
        system = system.sel(scenario=label, drop=True)
    shared = {"stochastic": False, "risk_weight": 0.0, "bid": False}
    return replace(case.but(**{k: v for k, v in shared.items() if hasattr(case.model, k)}), system=system)


@law(0)
def test_scaling_all_money_scales_the_objective(seed):
    case = solved(seed)[0]
    other = Random(seed).choice([1e-6, 1e-2, 1e4, 1e7]) if case.money == 1 else 1
    assert_same(solved(seed), with_result(case.in_currency(other / case.money)))


@law(1)
def test_names_and_order_change_nothing(seed):
    case, random = solved(seed)[0], np.random.default_rng(seed)
    dims = [
        dim
        for dim in ("unit", "node", "scenario", "line", "storage", "product", "transition")
        if dim in case.system.dims
    ]
    system = case.system.isel({dim: random.permutation(case.system.sizes[dim]) for dim in dims})
    names = {old: f"=é {old[::-1]}" for dim in ("unit", "node") for old in system[dim].values}
    renamed = np.vectorize(lambda old: names.get(old, old), otypes=[object])
    texts = {name: text for name, text in system.variables.items() if text.dtype.kind in "OU"}
    system = system.assign({name: (text.dims, renamed(text.values)) for name, text in texts.items()})
    assert_same(solved(seed), with_result(replace(case, system=system)))


def priced_shortfall(case):
    unset = [name for name, value in case.model.parameters.items() if value is None]
    # The model's price would replace those of the nodes, which may be lower.
    names = [name for name in unset if name.endswith("_price") and f"node_{name}" not in case.system]
    case = case.but(**dict.fromkeys(names, 200 * case.money))
    blank = [name for name in ("budget_penalty", "product_shortfall_price") if name in case.system]
    return case.having(**{name: case.system[name].fillna(100 * case.money) for name in blank})


def looser_limits(case):
    names = (
        "ramp_up",
        "ramp_down",
        "startup_limit",
        "shutdown_limit",
        "limit",
        "spin_max",
        "quick_start_max",
    )
    case = case.having(**{name: 1.5 * case.system[name] for name in names if name in case.system})
    return replace(case.having(min_up=case.system.min_up / 2), rules=case.rules)


def idle_store(case):
    """It is empty, and may stay so."""
    system = case.system
    store = {
        "energy_max": 30.0,
        "charge_max": 15.0,
        "discharge_max": 15.0,
        "storage_node": system.node.values[0],
    }
    if "storage" not in system.dims:
        return case.having(storage=["new"], **{name: ("storage", [value]) for name, value in store.items()})
    blanks = {name: FIELDS[name].default for name in system.data_vars if "storage" in system[name].dims}
    blanks = {name: np.nan if value is None else value for name, value in blanks.items()}
    return replace(
        case, system=system.reindex(storage=[*system.storage.values, "new"], fill_value=blanks | store)
    )


@law()
def test_one_more_option_never_makes_the_optimum_worse(seed):
    widen = Random(seed).choice([priced_shortfall, looser_limits, idle_store])
    assert_no_worse(with_result(widen(solved(seed)[0])), solved(seed))


@law(1)
def test_an_empty_rule_changes_nothing(seed):
    """It does lift the shortcuts, and the dynamic programme."""

    def slack(model, system, money):
        names = [name for name in ("on", "start", "power", "spin") if name in model.variables]
        return {f"slack_{name}": model[name] <= 1e4 for name in names}

    case = solved(seed)[0]
    assert_same(solved(seed), with_result(replace(case, rules=(*case.rules, slack))))


@law()
def test_every_route_proves_the_same(seed, tune):
    case = solved(seed)[0]
    assert_same(solved(seed), with_result(case, whole=not case.options.get("whole")))
    tune(**ALL_ROUTES)
    assert_same(solved(seed), with_result(case, whole=False))


@law()
def test_a_start_changes_nothing_that_is_proven(seed, tune):
    case, result = solved(seed)
    if result is None or "on" not in result:
        pytest.skip("it has no schedule")
    is_flipped = np.random.default_rng(seed).random(result.on.shape) < 0.2 * (seed % 3)
    start = result.assign(on=result.on.where(~is_flipped, 1 - result.on))
    if seed % 2:
        tune(**ALL_ROUTES, columns_for_restricted_lp=0)
    assert_same(solved(seed), with_result(case, start=start))


@law()
def test_gurobi_proves_the_same(seed):
    case = solved(seed)[0]
    try:
        other = with_result(case, solver="gurobi")
    except pbux.Error as error:
        assert "licen" in str(error)
        pytest.skip("beyond Gurobi's free licence")
    if other[1] is not None and any("licen" in reason for reason in other[1].reason.values.flat):
        pytest.skip("beyond Gurobi's free licence")
    assert_same(solved(seed), other)


@law(0)
def test_no_bound_is_false_when_the_clock_runs_out(seed, monkeypatch, tune):
    case, rng, looks, left = solved(seed)[0], Random(seed), count(), Clock.left.fget
    moment = int(2 ** rng.uniform(2, 9))  # counted in looks at the clock, so that a failure can be repeated
    monkeypatch.setattr(Clock, "left", property(lambda clock: left(clock) if next(looks) < moment else 0.0))
    if rng.random() < 0.5:
        tune(**ALL_ROUTES)
    with suppress(pbux.NoSolutionError):
        stopped = with_result(case, time_limit=600)
        assert_no_worse(stopped, solved(seed))
        assert_no_worse(solved(seed), stopped)


@law(1)
def test_equal_scenarios_give_the_deterministic_answer(seed):
    one = without_scenarios(case := solved(seed)[0])
    field = "demand" if "demand" in one.system else "energy_price"
    twice = one.having(**{field: one.system[field].expand_dims(scenario=np.array(["a", "b"], object))})
    if hasattr(case.model, "stochastic"):
        takes_risk = case.model.parameters.get("formulation") != "log"
        twice = twice.but(stochastic=True, risk_weight=Random(seed).choice([0, 0.5]) * takes_risk)
    assert_same(solved(seed) if "scenario" not in case.system.dims else with_result(one), with_result(twice))


@law()
def test_a_batch_equals_a_loop_and_foresight_beats_a_plan(seed):
    case, result = solved(seed)
    if "scenario" not in case.system.dims:
        pytest.skip("it has no scenarios")
    if case.model.is_stochastic(case.system) and result is not None:  # whose outages are marked as trips
        case = case.having(**{name: result[name] for name in {"tripped"} & set(result)})
    batch = replace(without_scenarios(case), system=case.system)
    each = batch.solve() if case.model.is_stochastic(case.system) else result
    for label in case.system.scenario.values:
        assert_same((batch, each.sel(scenario=[label])), with_result(without_scenarios(case, label)))
    if not case.model.is_stochastic(case.system) or result is None:
        return
    chance = case.system.get("probability", xr.ones_like(case.system.scenario, float) / 3)
    assert (chance * interval(batch, each)[0]).sum() <= interval(case, result)[1]
    with suppress(pbux.InfeasibleError):  # the mean scenario may have no schedule
        value, noise = (
            pbux.stochastic_value(result, threads=1),
            np.subtract(*interval(case, result)[::-1]) * case.money,
        )
        assert value.vss_high >= -noise and value.evpi_high >= -noise


@law(3)
def test_a_plan_in_its_own_scenarios_has_its_own_objective(seed):
    case, result = solved(seed)
    if result is None or not case.model.commits_once or case.model.is_batch(case.system):
        pytest.skip("it has no one plan")
    try:
        found = pbux.evaluate(result, scenarios=case.system, threads=1)
    except pbux.InputError as error:
        assert "own scenarios" in str(error)
        pytest.skip("a rule differs by scenario")
    own = result.get("scenario_objective", result.objective).values.ravel()
    moved = float(abs(result.parts).sum()) + case.money
    assert found.sample_objective.values == pytest.approx(own, abs=2e-4 * moved)


def vertices(case):
    """As scenarios, with every entry at either end or at its forecast. And then some points within."""
    system, names = case.system, ("p_max_deviation", "demand_deviation", "node_demand_deviation")
    entries = [(name, at) for name in names if name in system for at in np.argwhere(system[name].values)]
    hours = np.array([at[system[name].dims.index("hour")] for name, at in entries], int)
    most = [
        np.inf if it is None else it for it in (case.model.deviations_per_hour, case.model.deviations_in_all)
    ]
    signs = np.array(
        [
            each
            for each in product(*((0, 1) if name == names[0] else (0, 1, -1) for name, _ in entries))
            if np.abs(each).sum() <= most[1] and np.bincount(hours, np.abs(each), STEPS).max() <= most[0]
        ]
    )
    random = np.random.default_rng(0)
    signs = np.r_[signs, random.choice(signs, WITHIN) * random.random((WITHIN, len(entries)))]
    moves = {
        name: 0 * system.get(name, 0 * system.hour).expand_dims(scenario=np.arange(len(signs)))
        for name in names
    }
    for (name, at), sign in zip(entries, signs.T, strict=True):
        moves[name].values[(slice(None), *at)] = sign * system[name].values[tuple(at)]
    by_node = node_demand(system) * (1 + (moves[names[1]] / system.demand).fillna(0)) + moves[names[2]]
    return system.assign(
        p_max=system.p_max - moves[names[0]], node_demand=by_node, demand=by_node.sum("node")
    )


@pytest.mark.parametrize("seed", seeds([0, 1], 120))
def test_the_worst_case_is_that_of_all_vertices(seed, tmp_path):
    """For cost, the dearest of all scenarios is a value at risk, which one MIP minimises."""
    case = draw_worst_case(seed)
    result, every = case.solve(), vertices(case)
    count = every.sizes["scenario"] - WITHIN
    if case.model.name == "cost" and count <= 40:
        budgets = dict.fromkeys(("deviations_per_hour", "deviations_in_all"))
        whole = case.but(
            worst_case=False, stochastic=True, risk_weight=1, risk_level=1 - 0.5 / count, **budgets
        )
        rules = tuple(rule for rule in case.rules if rule.__name__ != "water")  # it reads p_max
        if rules == case.rules:
            assert_same((case, result), with_result(replace(whole, system=every.isel(scenario=slice(count)))))
    if result is None:
        return
    assert result.status == "optimal"
    losses = (
        case.model.sense * pbux.evaluate(result, scenarios=every, threads=1).sample_objective / case.money
    )
    low, high = interval(case, result)
    assert low <= losses[:count].max() and losses.max() <= high
    for name in ("result.xlsx", "result", "result.nc")[seed % 3 :]:
        pbux.save(result, tmp_path / name)
        xr.testing.assert_equal(stored := pbux.load(tmp_path / name), result)
    assert not pbux.check(stored) and pbux.marginals(stored).data_vars
    pbux.report.write_report(pbux.settle(stored), tmp_path / "page.html")


def for_rolling(case):
    return replace(
        case, rules=tuple(rule for rule in case.rules if rule.__name__ in ("crew", "tax", "sites"))
    )


@law()
def test_one_window_is_the_whole_and_rolling_is_no_better(seed):
    case, rng = for_rolling(solved(seed)[0]), Random(seed)
    if case.model.spans_horizon:
        with pytest.raises(pbux.InputError, match=case.model.name):
            case.solve(window=2)
        return
    whole = with_result(case)
    assert_same(whole, with_result(case, window=STEPS))
    rolled = case.solve(window=rng.choice([1, 2, 4]), look_ahead=rng.choice([0, 2]))
    if rolled is not None and (rolled.status == "feasible").any():  # a window may leave the next no schedule
        assert not pbux.check(rolled)
        assert_no_worse(whole, (case, rolled))


@law(0)
def test_keeping_hours_of_an_optimal_plan_keeps_its_objective(seed):
    case, result = solved(seed)
    if result is None or not (result.status == "optimal").all():
        pytest.skip("it has no schedule")
    if case.model.stochastic and case.model.parameters.get("norm") == "ellipsoid":
        pytest.xfail("with hours kept, the cones of all scenarios can leave the search without a schedule")
    again = case.solve(after=result, keep=(keep := Random(seed).randint(0, STEPS)))
    assert_same(solved(seed), (case, again))
    for name in {"on", "power", "spin", "charge", "elastic_price", "served"} & set(result.data_vars):
        assert abs(again[name] - result[name]).isel(hour=slice(keep)).sum() < 1e-4


@law()
def test_a_day_of_a_back_test_knows_no_later_price(seed):
    case, rng = for_rolling(solved(seed)[0]), Random(seed)
    if case.model.name not in SELLERS:
        pytest.skip("it is no seller")
    system = without_scenarios(case).system
    # Two steps make a day. The last one's prices change.
    times = [f"2030-01-0{7 + step // 2} {22 + step % 2}:00" for step in range(STEPS)]
    system, model = system.assign(time=("hour", times)), case.model
    if model.parameters.get("sales") == "free":
        model = replace(model, bid=rng.random() < 0.7)

    def forecast(past, coming):
        return [factor * coming.price_forecast.values + 20 * case.money for factor in (0.5, 1.2)]

    options = {"scenarios": forecast, "warm_up": 0, "look_ahead": rng.choice([0, 1, 4]), "gap": 1e-5}
    days = []
    for factor in (1, 3):
        later = system.assign(energy_price=system.energy_price * xr.where(system.hour > 4, factor, 1))
        try:
            result = pbux.backtest(later, model, rules=case.written_rules, **options)
        except pbux.InfeasibleError:
            pytest.skip("its first day has no schedule")
        assert not pbux.check(result) and result.objective <= result.foresight
        days.append(result[["on", "power", "spin", *{"charge", "cleared"} & set(result)]].sel(hour=slice(4)))
    xr.testing.assert_allclose(*days, atol=1e-6)


@law()
def test_bids_rise_and_pass_through_their_scenarios(seed):
    case = draw(len(MODELS) * seed + MODELS.index("profit"))
    system = case.system.drop_vars(["demand", "node_demand"], errors="ignore")
    if "scenario" not in system.dims:
        system["energy_price"] = system.energy_price * xr.DataArray([0.7, 1.6], {"scenario": ["low", "high"]})
    if (result := replace(case, system=system).but(sales="free", bid=True).solve()) is None:
        pytest.skip("it has no schedule")
    bids = pbux.bid_table(result)
    assert (bids.groupby(["unit", "hour"])[["price", "volume"]].diff().dropna() > 0).all(axis=None)
    solved = result.bid_volume.sum("unit") + result.get("storage_bid_volume", 0 * result.hour).sum(
        {"storage"} & {*result.dims}
    )
    for hour, step in product(result.hour.values, result.step.values):
        at = {"hour": hour, "step": step}
        reached = bids[(bids.hour == hour) & (bids.price <= result.bid_price.sel(at)[0].item())]
        assert reached.groupby("unit").volume.last().sum() == pytest.approx(solved.sel(at).item(), abs=1e-3)


@law(1)
def test_a_result_is_stored_checked_priced_and_drawn(seed, tmp_path):
    result = solved(seed)[1]
    if result is None or not (result.status == "optimal").any():
        pytest.skip("no schedule exists")
    for name in ("result.xlsx", "result", "result.nc"):
        pbux.save(result, tmp_path / name)
        xr.testing.assert_equal(stored := pbux.load(tmp_path / name), result)
    assert not pbux.check(stored)
    assert pbux.marginals(stored).data_vars
    pbux.report.write_report(stored, tmp_path / "page.html")
    assert "plotly" in (tmp_path / "page.html").read_text("utf-8")


@law()
def test_another_solver_reads_both_exports_alike(seed, tmp_path):
    case = without_scenarios(solved(seed)[0])
    case = case.in_currency(1 / case.money)  # a file is not scaled for its reader
    case = case.but(shed_price=5000) if getattr(case.model, "shed_price", None) else case
    if case.model.parameters.get("formulation") == "log":
        case = case.but(formulation="concave")
    if case.model.parameters.get("norm") == "ellipsoid":
        case = case.but(norm="box")
    problem, found = pbux.build(case.system, case.model, rules=case.written_rules), []
    with gurobipy.Env(params={"OutputFlag": 0, "MIPGap": 1e-7, "Threads": 1}) as licence:
        for name in ("problem.lp", "problem.mps"):
            approximated = problem.export(tmp_path / name)
            read = gurobipy.read(str(tmp_path / name), licence)
            if max(read.NumVars, read.NumConstrs) > 2000:
                pytest.skip("beyond Gurobi's free licence")
            read.optimize()
            found.append(case.model.sense * read.ObjVal if read.SolCount else np.inf)
    low, high = interval(case, case.solve())
    assert found[0] == pytest.approx(found[1], rel=1e-5, abs=1e-3)
    assert (-np.inf if approximated else low) <= found[0] <= high


@pytest.mark.slow
def test_the_many_cuts_of_an_ellipsoid_give_no_false_bound():
    """With its presolve, HiGHS proves 166.086 here, which a later schedule disproves with a warning."""
    case = draw(258, as_batch=True)
    result = without_scenarios(case, case.system.scenario.values[0]).solve(whole=True)
    assert result.status == "optimal" and result.bound <= 166.029
    assert not pbux.check(result)


@pytest.mark.slow
def test_marginals_do_not_wait_for_cones_that_cost_nothing():
    case = draw(258, as_batch=True)
    result = without_scenarios(case, case.system.scenario.values[1]).solve()
    assert np.isfinite(pbux.marginals(result).balance).all()


@pytest.mark.slow
def test_the_generator_draws_everything():
    cases = [*map(draw, range(210)), *map(draw_worst_case, range(30))]
    in_use = {
        name
        for case in cases
        for name, values in case.system.data_vars.items()
        if name in FIELDS and ((values != FIELDS[name].default) & values.notnull()).any()
    }
    assert not FIELDS.keys() - in_use
    for kind in pbux.models.MODELS.values():
        models = [case.model for case in cases if type(case.model) is kind]
        steady = {name for name in models[0].parameters if len({getattr(each, name) for each in models}) == 1}
        # The one needs Gurobi, and the others are refused.
        apart = {
            "elastic": {"formulation"},
            "adaptive": {"worst_case", "deviations_per_hour", "deviations_in_all"},
        }
        assert steady <= apart.get(kind.name, set()), kind
