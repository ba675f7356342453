"""Gurobi, for real, on as much as its free licence takes."""

import sys

import pytest
import xarray as xr

import pbux
from pbux.models import AdaptiveRobust, Cost, ElasticDemand, WillingnessToPay
from tests.support import seeds, truth
from tests.support.cases import agree, as_system, random_case

gurobipy = pytest.importorskip("gurobipy")
pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
ROUTES = [("concave", "offered"), ("concave", "expected"), ("log", "offered")]
ROUTES += [("original", "offered"), ("original", "expected")]


@pytest.fixture(scope="module")
def morning():
    return pbux.load("six-bus").isel(hour=slice(8, 12))


def same_optimum(system, model, on_highs=None):
    ours = pbux.solve(system, on_highs or model, gap=1e-7)
    theirs = pbux.solve(system, model, solver="gurobi", gap=1e-6)
    assert theirs.status == "optimal"
    assert theirs.objective.item() == pytest.approx(ours.objective.item(), rel=1e-6)
    assert model.sense * theirs.bound <= model.sense * ours.objective + 1e-7 * abs(ours.objective)
    return ours, theirs


def routes():
    for c, curve in enumerate(["linear", "exponential", "logit"]):
        for r, route in enumerate(ROUTES):
            yield pytest.param(curve, *route, marks=() if r == c == 0 else pytest.mark.slow)


@pytest.mark.slow
@pytest.mark.parametrize(("curve", "formulation", "volume"), list(routes()))
def test_wtp(morning, curve, formulation, volume):
    spiked = morning.assign(energy_price=morning.energy_price.copy(data=[548.53, 42, 51, -5]))
    model = WillingnessToPay(curve=curve, volume=volume, formulation=formulation)
    ours, theirs = same_optimum(spiked, model, WillingnessToPay(curve=curve, volume=volume))
    assert theirs.elastic_price.values == pytest.approx(ours.elastic_price.values, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["concave", "bilinear"])
def test_elastic(morning, formulation):
    curve = {"max_price": 60, "slope": [0.5, 0.2, 1, 4]}
    ours, theirs = same_optimum(
        morning, ElasticDemand(**curve, formulation=formulation), ElasticDemand(**curve)
    )
    assert theirs.elastic_price.values == pytest.approx(ours.elastic_price.values, abs=0.01)


def test_bilinear_is_for_gurobi_only(morning):
    with pytest.raises(pbux.InputError, match=r"(?i)gurobi"):
        pbux.solve(morning, ElasticDemand(max_price=60, slope=0.5, formulation="bilinear"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([1], 10))
def test_cost_with_lazy_lines_and_storage(seed):
    case = random_case(6000 + seed, steps=3, lines=1, storage=0.7)
    parameters = {"security": True, "shed_price": 300, "surplus_price": 60}
    agree(as_system(case), Cost(**parameters), truth.optimum(truth.cost, case, **parameters), solver="gurobi")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("scarf", {"norm": "ellipsoid", "load_radius": 8}),
        ("chen", {"norm": "ellipsoid", "load_radius": [10, 10, 2], "capacity_radius": [0, 5, 0.5]}),
        ("scarf", {"load_radius": 20, "capacity_radius": 0.5}),
        ("scarf", {"norm": "box", "load_radius": 2, "capacity_radius": 0.5}),
        ("chen", {"load_radius": [10, 10, 2], "capacity_radius": [0, 7.5, 0.5]}),
    ],
)
def test_adaptive(name, parameters):
    same_optimum(pbux.load(name), AdaptiveRobust(**parameters))


def test_a_model_beyond_the_free_licence():
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as probe:
        probe.addVars(2001)
        try:
            probe.optimize()
            pytest.skip("this licence has no size limit")
        except gurobipy.GurobiError:
            pass
    with pytest.raises(pbux.InputError, match=r"too large for Gurobi's free licence.*use solver 'highs'"):
        pbux.solve(pbux.load("six-bus"), WillingnessToPay(), solver="gurobi")


def test_a_missing_package(morning, monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(pbux.InputError, match="pip install gurobipy"):
        pbux.solve(morning, Cost(), solver="gurobi")


def test_a_batch_checks_out_one_licence(monkeypatch):
    import gurobipy

    made, environment = [], gurobipy.Env
    monkeypatch.setattr(gurobipy, "Env", lambda **how: made.append(1) or environment(**how))
    system = pbux.load("chen")
    scenarios = system.assign(demand=system.demand * xr.DataArray([0.9, 1], {"scenario": ["a", "b"]}))
    assert (pbux.solve(scenarios, Cost(), solver="gurobi").status == "optimal").all() and made == [1]


def test_ctrl_c_that_gurobi_takes_stops_the_whole_solve(monkeypatch):
    import gurobipy

    class Interrupted(gurobipy.Model):
        def optimize(self, _):
            super().optimize(lambda model, where: model.terminate())

    monkeypatch.setattr(gurobipy, "Model", Interrupted)
    with pytest.raises(pbux.NoSolutionError, match="interrupted"):
        pbux.solve(pbux.load("chen"), Cost(), solver="gurobi")
