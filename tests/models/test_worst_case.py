"""The worst case, against a literal model that has every vertex of the set."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import count, product
from random import Random

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import linprog

import pbux
from pbux.authoring import Operator
from pbux.models import AdaptiveRobust, Cost, RobustResponse
from pbux.parallel.clock import Clock
from pbux.solvers.decomposition.worst_case import route
from tests.support import seeds, system_of

HOURS, SHED = 3, 300


def drawn(seed):
    """A slow unit that is always on, a peaker to commit, wind, and a store."""
    rng = Random(seed)
    data = {
        "demand": [rng.uniform(70, 130) for _ in range(HOURS)],
        "wind": [rng.uniform(20, 50) for _ in range(HOURS)],
        "ramp": rng.choice([8, 15]),
        "energy": rng.choice([0, 15]),
        "no_load": rng.choice([100, 900]),
        "swing": rng.choice([0, 12]),
    }
    slow = {"p_max": 90, "cost_linear": 10, "must_run": True, "initial_hours": 9, "initial_power": 60}
    system = system_of(
        {
            "slow": slow | {"ramp_up": data["ramp"], "ramp_down": data["ramp"]},
            "peaker": {"p_min": 10, "p_max": 40, "cost_linear": 50, "cost_no_load": data["no_load"]},
            "wind": {"p_max": 50},
        },
        hours={"demand": data["demand"], "demand_deviation": data["swing"]},
        unit_hours={"unit": "wind", "hour": [1, 2, 3], "p_max": data["wind"], "p_max_deviation": 18},
        storage={"storage": ["s"], "energy_max": data["energy"], "charge_max": 10, "discharge_max": 10},
    )
    budgets = {"deviations_per_hour": rng.choice([1, 2]), "deviations_in_all": rng.choice([1, 2, 3])}
    return data, system, Cost(worst_case=True, shed_price=SHED, surplus_price=5, **budgets)


def dispatch_cost(data, on, lost, extra):
    """The columns of each hour are slow, peaker, wind, the store's output, shed and surplus."""
    step, running = np.eye(HOURS) - np.eye(HOURS, k=-1), np.tril(np.ones((HOURS, HOURS)))
    ramps, taken = np.kron(step, [1, 0, 0, 0, 0, 0]), np.kron(running, [0, 0, 0, 1, 0, 0])
    before, every = 60 * np.eye(HOURS)[0], np.ones(HOURS)
    bounds = [
        each
        for t in range(HOURS)
        for each in (
            (0, 90),
            (10 * on[t], 40 * on[t]),
            (0, data["wind"][t] - lost[t]),
            (-10, 10),
            (0, None),
            (0, None),
        )
    ]
    found = linprog(
        np.tile([10, 50, 0, 0, SHED, 5], HOURS),
        np.vstack([ramps, -ramps, taken, -taken]),
        np.r_[data["ramp"] + before, data["ramp"] - before, 0 * every, data["energy"] * every],
        np.kron(np.eye(HOURS), [1, 1, 1, 1, 1, -1]),
        data["demand"] + extra,
        bounds,
    )
    return found.fun + data["no_load"] * sum(on)


def vertices(data, model):
    for hours in product(product((0, 1), (0, 1, -1) if data["swing"] else (0,)), repeat=HOURS):
        counts = np.abs(hours).sum(axis=1)
        if counts.max() <= model.deviations_per_hour and counts.sum() <= model.deviations_in_all:
            yield (np.array(hours) * [18, data["swing"]]).T


@pytest.mark.parametrize("seed", seeds([0, 5], 100))
def test_it_is_the_least_of_the_dearest_vertices(seed):
    data, system, model = drawn(seed)
    every = list(vertices(data, model))
    least = min(max(dispatch_cost(data, on, *each) for each in every) for on in product((0, 1), repeat=HOURS))
    result = pbux.solve(system, model, gap=1e-6)
    assert result.status == "optimal" and result.objective == pytest.approx(least, rel=2e-6)
    on, random = result.on.sel(unit="peaker").values, np.random.default_rng(seed)
    inside = (every[at] * random.random((2, HOURS)) for at in random.integers(len(every), size=20))
    assert max(dispatch_cost(data, on, *each) for each in inside) <= result.objective + 1e-6


@pytest.mark.filterwarnings("ignore:the worst case is proven to")
@pytest.mark.parametrize("seed", seeds([0], 100))
def test_corridors_alone_give_true_bounds(seed, monkeypatch):
    data, system, model = drawn(seed)
    exact = pbux.solve(system, model, gap=1e-6).objective
    monkeypatch.setattr(route, "by_listing", lambda *_: None)
    result = pbux.solve(system, model, gap=1e-6)
    on = result.on.sel(unit="peaker").values
    assert result.attrs["proof"] == "corridors" and result.bound <= exact + 1e-6
    assert max(dispatch_cost(data, on, *each) for each in vertices(data, model)) <= result.objective + 1e-6


def windy(ramp=100):
    units = {
        "coal": {"p_max": 100, "cost_linear": 10, "ramp_up": ramp, "must_run": True},
        "wind": {"p_max": 40},
    }
    by_hour = {"unit": "wind", "hour": [1, 2], "p_max_deviation": [20, 30]}
    return system_of(units, hours={"demand": [80, 80]}, unit_hours=by_hour)


def test_the_audit_finds_a_guarantee_that_its_proof_does_not_bear_out():
    result = pbux.solve(windy(), Cost(worst_case=True, deviations_in_all=1))
    assert (result.objective, result.forecast_objective) == (1100, 800)

    def broken(changed):
        return {finding.rule for finding in pbux.check(changed)}

    assert "objective covers the worst case" in broken(result.assign(objective=result.objective - 1))
    assert "every vertex has a dispatch" in broken(result.isel(vertex=[0]))
    assert "balance" in broken(result.assign(vertex_power=0.9 * result.vertex_power))
    # No one dispatch rises by more than 10 MW, but a calm first hour and a poor second one do.
    of_the_mix = pbux.check(result.assign(ramp_up=result.ramp_up.clip(max=29), initial_hours=1.0))
    assert any(each.rule == "ramp_up" and "vertex" in each.where for each in of_the_mix)


def test_a_set_that_no_commitment_withstands_is_explained():
    system = windy().assign(demand=("hour", [80, 125]))
    with pytest.raises(
        pbux.InfeasibleError, match=r"(?s)wind loses up to 30 MW.*hour 2: demand exceeds .* 15 MW"
    ):
        pbux.solve(system, Cost(worst_case=True))


def test_a_rule_holds_in_every_realisation():
    def stock(model, system):
        return model["power"].sel(unit="coal").sum("hour") <= 100

    result = pbux.solve(windy(), Cost(worst_case=True, deviations_in_all=1, shed_price=100), rules=[stock])
    assert result.objective == pytest.approx(1000 + 100 * 10)


def test_the_joint_worst_case_costs_at_least_either_alone():
    system, given = windy(), {"reserve_rule": "fixed", "reference_price": 8, "min_reduction": 0}
    guards = ({"level": 0, "worst_case": True}, {"level": 1}, {"level": 1, "worst_case": True})
    wind, slopes, both = (pbux.solve(system, RobustResponse(**given, **each)) for each in guards)
    assert both.objective > wind.objective > slopes.objective
    assert both.objective == pytest.approx(slopes.objective.item() + 10 * 50, rel=1e-4)


def test_the_scenarios_that_were_found_serve_an_evaluation():
    result = pbux.solve(windy().assign(demand_deviation=4.0), Cost(worst_case=True, deviations_in_all=3))
    found = pbux.evaluate(result, scenarios=result, threads=1)
    assert found.sample_objective.values == pytest.approx(result.scenario_objective.values)
    assert found.sample_objective.max() == pytest.approx(1340)


def test_hours_that_are_kept_deviate_no_more():
    plan = pbux.solve(windy(), Cost())
    assert pbux.solve(windy(), Cost(worst_case=True), after=plan, keep=1).objective == pytest.approx(1100)


def test_a_worst_case_is_swept_asked_why_and_solved_again(tmp_path):
    archive = pbux.sweep(system=windy(), model="cost", worst_case=True, deviations_in_all=[0, 1, 2])
    assert archive.objective.values == pytest.approx([800, 1100, 1300]) and not pbux.check(archive)
    result = pbux.solve(windy(), model := Cost(worst_case=True, shed_price=20))
    assert pbux.why(result, "wind", 1).extra_cost == pytest.approx(200)
    with pytest.warns(pbux.InputWarning, match="is a result"):
        assert pbux.solve(result, model).objective == pytest.approx(1300)


def test_the_column_for_nodes_needs_no_demand_beside_it(tmp_path):
    by_node = {"node": ["system"], "hour": 2, "demand_deviation": 5}
    system = system_of(
        {"coal": {"p_max": 100, "cost_linear": 10}}, hours={"demand": [80, 80]}, node_hours=by_node
    )
    pbux.save(system, tmp_path / "system")
    assert pbux.solve(pbux.load(tmp_path / "system"), Cost(worst_case=True)).objective == pytest.approx(1650)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.drop_vars("p_max_deviation"), "needs p_max_deviation"),
        (lambda s: s.assign(p_min=15.0), "unit wind, hour 2, p_max_deviation: it takes p_max below p_min"),
        (lambda s: s.assign(demand_deviation=81.0), "hour 1, demand_deviation: it is more than the demand"),
        (lambda s: s.assign(demand=s.demand * xr.DataArray([1, 2], dims="scenario")), "its own scenarios"),
        (lambda s: pbux.copies(s, 40), "lower deviations_per_hour"),
    ],
)
def test_what_has_no_worst_case_is_refused(change, message):
    with pytest.raises(pbux.InputError, match=message):
        pbux.solve(change(windy()), Cost(worst_case=True, deviations_in_all=9))


def test_ways_of_solving_that_do_not_fit_are_refused(tmp_path):
    for attempt, message in {
        lambda: AdaptiveRobust(worst_case=True): "not for adaptive",
        lambda: Cost(worst_case=True, stochastic=True): "choose one",
        lambda: Cost(deviations_in_all=1): "need worst_case",
        lambda: pbux.solve(windy(), Cost(worst_case=True), window=1): "cannot roll",
        lambda: pbux.build(windy(), Cost(worst_case=True)).export(tmp_path / "a.lp"): "no one file",
    }.items():
        with pytest.raises(pbux.InputError, match=message):
            attempt()


@dataclass(frozen=True, kw_only=True)
class Exporting(Operator):
    name = "exporting"

    def formulate(self, form):
        sold = form.variable("sold", "hour")
        form.revenue("exports", 30 * sold)
        form.constrain("quota", sold.sum("hour") <= 10)
        grid = self.grid(form)
        self.serve(form, grid, grid.demand)


def test_a_users_model_whose_revenue_only_a_row_across_hours_limits():
    """Either hour's loss needs the peaker on, and the quota is worth 300 $."""
    units = {
        "peaker": {"p_max": 50, "cost_linear": 10, "cost_no_load": 7},
        "wind": {"p_max": 40, "p_max_deviation": 20},
    }
    system = system_of(units, hours={"demand": [40, 35]})
    result = pbux.solve(system, Exporting(worst_case=True, deviations_in_all=1))
    assert result.status == "optimal" and result.objective == pytest.approx(2 * 7 + 200 - 300)


@pytest.mark.filterwarnings("ignore:the worst case is proven to")
@pytest.mark.parametrize("seed", seeds([1], 100))
def test_no_bound_is_false_when_the_clock_runs_out(seed, monkeypatch):
    _, system, model = drawn(seed)
    exact, looks, left = pbux.solve(system, model, gap=1e-6).objective, count(), Clock.left.fget
    moment = Random(seed).randint(100, 600)

    def with_a_limit(clock):
        return 0.0 if np.isfinite(left(clock)) and next(looks) > moment else left(clock)

    monkeypatch.setattr(Clock, "left", property(with_a_limit))
    with suppress(pbux.NoSolutionError):
        result = pbux.solve(system, model, gap=1e-6, time_limit=600)
        assert result.bound - 1e-3 <= exact <= result.objective + 1e-2


@pytest.mark.filterwarnings("ignore:the worst case is proven to")
def test_the_guarantee_covers_a_deviation_too_small_for_a_store_to_serve():
    """The store gives 10 MW or nothing. So 50 and 60 MW cost nothing, and at 55 MW some load is shed."""
    store = {"storage": ["s"], "energy_max": 10, "initial_level": 10, "charge_max": 0, "discharge_max": 10}
    system = system_of(
        {"coal": {"p_min": 50, "p_max": 50, "must_run": True}},
        hours={"demand": [55], "demand_deviation": 5},
        storage=store | {"discharge_min": 10},
    )
    assert pbux.solve(system, Cost(shed_price=100)).objective == pytest.approx(500)
    assert pbux.solve(system, Cost(shed_price=100, worst_case=True)).objective >= 500
