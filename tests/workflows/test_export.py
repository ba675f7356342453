"""An exported problem, read by solvers that know nothing of pbux."""

import re

import highspy
import pyscipopt
import pytest

import pbux
from pbux.models import (
    AdaptiveRobust,
    Cost,
    DemandResponse,
    ElasticDemand,
    Profit,
    RobustResponse,
    WillingnessToPay,
)
from tests.support import coal_and_gas, seeds, system_of, with_scenarios
from tests.support.cases import as_system, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
SOFT = {"shed_price": 300, "surplus_price": 200, "reserve_shortfall_price": 90}
LINEAR = [
    Cost(security=True, **SOFT),
    Profit(sales="up-to"),
    DemandResponse(utility=70, **SOFT),
    RobustResponse(**SOFT),
    AdaptiveRobust(load_radius=4, capacity_radius=2, security=True, **SOFT),
    AdaptiveRobust(load_radius=2, norm="box", **SOFT),
]


def by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 1e-9)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal() if scip.getStatus() == "optimal" else None


def crew(model, system):
    return model["start"].sum("unit") <= 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 30))
def test_a_linear_problem_has_the_same_optimum_in_highs_and_scip(tmp_path, seed):
    system = as_system(random_case(seed, steps=4, linear=True, lines=1))
    problem = pbux.build(system, LINEAR[seed % len(LINEAR)], rules=[crew])
    try:
        optimum = pytest.approx(problem.solve(gap=0).objective.item(), rel=1e-6, abs=1e-3)
    except pbux.InfeasibleError:
        optimum = None
    for path in (tmp_path / "a.mps", tmp_path / "a.lp"):
        assert problem.export(path) == []
        assert by_highs(path) == optimum and by_scip(path) == optimum


def test_names_are_readable_distinct_and_safe(tmp_path):
    units = {
        name: {"p_max": 40, "cost_linear": 10 + n} for n, name in enumerate(["a b", "a:b", "é\nEnd", "1e3"])
    }
    problem = pbux.build(system_of(units, hours={"demand": [150]}), Cost())
    free = problem.model.add_variables(0, name="inflow")
    problem.model.add_constraints(problem.model["power"].sel(unit="a b").sum() + free <= 35, name="end")
    for path in (tmp_path / "a.mps", tmp_path / "a.LP"):
        problem.export(path)
        assert "power(a_b,1)~2" in path.read_text() and "balance(1)" in path.read_text()
        assert by_highs(path) == pytest.approx(35 * 10 + 40 * 11 + 40 * 12 + 35 * 13) == by_scip(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        Cost(stochastic=True, risk_weight=0.5, risk_level=0.5),
        WillingnessToPay(stochastic=True),
        WillingnessToPay(stochastic=True, formulation="original"),
        ElasticDemand(stochastic=True, max_price=80, slope=2),
    ],
)
def test_the_stated_error_of_an_approximation_holds(tmp_path, model):
    system = with_scenarios(coal_and_gas([150, 230]), a=1, b=0.9)
    problem = pbux.build(system.assign(cost_quadratic=system.cost_quadratic + 0.05), model)
    exact, errors = problem.solve(gap=1e-8).objective.item(), []
    for pieces in (4, 32):
        notes = problem.export(tmp_path / "a.lp", pieces=pieces)
        errors.append(float(re.search(r"within (\S+) \$", notes[-1])[1]))
        assert -1e-3 <= model.sense * (exact - by_highs(tmp_path / "a.lp")) <= errors[-1]
        assert notes[-1] in (tmp_path / "a.lp").read_text()
    assert errors[1] < errors[0] / 10


@pytest.mark.slow
def test_what_cannot_be_exported_is_refused(tmp_path):
    system = coal_and_gas()
    for data, model, name, why in (
        (with_scenarios(system, a=1, b=2), Cost(), "a.lp", "one problem per scenario"),
        (system, WillingnessToPay(formulation="log"), "a.lp", "use 'concave'"),
        (system, AdaptiveRobust(norm="ellipsoid", capacity_radius=1), "a.lp", "cone"),
        (system, Cost(), "a.gms", ".mps or .lp"),
    ):
        with pytest.raises(pbux.InputError, match=why):
            pbux.build(data, model).export(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_a_name_that_the_lines_need_is_refused(tmp_path):
    problem = pbux.build(pbux.load("six-bus").isel(hour=[0]), Cost())
    problem.model.add_variables(0, 1, name="flow")
    with pytest.raises(pbux.InputError, match="a variable named 'flow' already"):
        problem.export(tmp_path / "a.lp")
