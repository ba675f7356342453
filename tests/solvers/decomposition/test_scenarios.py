"""Groups of scenarios, forced on systems that the whole MIP can solve too."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Cost, Profit, WillingnessToPay
from pbux.parallel.clock import Clock
from pbux.solvers.branching.covers import cover_rows
from pbux.solvers.decomposition.scenarios.aggregation import Aggregation
from pbux.solvers.decomposition.scenarios.recourse import Recourse
from pbux.solvers.options import Options
from pbux.solvers.search import search
from pbux.solvers.tuning import Tuning
from tests.support import ALL_ROUTES, seeds, system_of, with_scenarios
from tests.support.cases import as_system, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
MODELS = [
    Cost(stochastic=True, shed_price=500, surplus_price=50),
    WillingnessToPay(stochastic=True, risk_weight=0.5, risk_level=0.7),
    Cost(stochastic=True),
    Profit(stochastic=True, sales="up-to", risk_weight=1, risk_level=0.6),
    Cost(stochastic=True, shed_price=300, reserve_shortfall_price=80, risk_weight=0.3, risk_level=0.8),
    Profit(stochastic=True, sales="free"),
    Cost(stochastic=True, shed_price=300, surplus_price=0, reserve_rule="n-1"),
]


def scenarios_of(seed, count=8, steps=4):
    """Demand differs. In some cases so do prices, and a unit's limits, down to an outage."""
    case, rng, cases = random_case(seed, units=3, steps=steps), Random(seed), []
    for _ in range(count):
        hours = [hour | {"demand": hour["demand"] * rng.uniform(0.85, 1.15)} for hour in case.hours]
        if seed % 3 == 1:
            hours = [hour | {"energy_price": hour["energy_price"] + rng.choice([0, 10])} for hour in hours]
        units = list(case.units)
        if seed % 4 == 2 and rng.random() < 0.5:
            change = {"p_max": rng.choice([0, units[0]["p_max"] - 10])}
            units[0] = units[0] | {"hourly": {rng.randrange(steps): change}}
        cases.append(replace(case, hours=hours, units=units))
    weights = [rng.choice([0, 1, 1, 2, 5]) for _ in cases[1:]] + [1]
    return as_system(*cases, probabilities=[weight / sum(weights) for weight in weights])


def expected_output(model, system):
    return (system.probability * model["power"].sel(unit="g1")).sum() <= 100


def worst_output(model, system):
    return model["power"].sel(unit="g2").sum("hour") <= 150


def two_alike(model, system):
    output = model["power"].sel(unit="g0", hour=2)
    return output.sel(scenario="s0") - output.sel(scenario="s1") == 0


RULES = [[], [], [expected_output], [worst_output], [two_alike]]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0, 2], 150))
@pytest.mark.parametrize("gap_for_benders", [0, np.inf])
def test_it_agrees_with_the_whole_mip(seed, gap_for_benders, seen, tune, agrees_with_the_whole_mip):
    """Every tenth case is long enough for its means to go by windows."""
    tune(**ALL_ROUTES | {"gap_for_benders": gap_for_benders})
    system = scenarios_of(seed, steps=12 if seed % 10 == 9 else 4)
    problem = pbux.build(system, MODELS[seed % len(MODELS)], rules=RULES[seed % len(RULES)])
    result = agrees_with_the_whole_mip(problem, gap=[1e-3, 1e-5][seed % 4 == 3])
    assert (
        result is None or seen.reached("the mean") or not CompiledModel(problem.built).program.undecided.any()
    )


def program_and_means(system, model):
    program = CompiledModel(pbux.build(system, model).built).program
    return program, Aggregation(program, cover_rows(program), np.zeros(system.sizes["scenario"], int))


def test_the_mean_keeps_the_tail():
    """The mean demand needs one unit. The highest needs two, or sheds 20 MW at 1,000 $, one time in three."""
    unit = {"p_max": 100, "cost_linear": 10, "cost_no_load": 500}
    system = with_scenarios(
        system_of({"a": unit, "b": unit}, hours={"demand": [80]}), low=0.5, mid=1, high=1.5
    )
    _, means = program_and_means(system, Cost(stochastic=True, shed_price=1000))
    assert means.is_relaxation
    assert search(means.program, Options(), Clock()).bound == pytest.approx(80 * 10 + 2 * 500)


def test_scenarios_with_other_prices_give_no_bound():
    """At the mean price of 20 the unit earns nothing, though it earns 1,000 $ in one scenario of three."""
    system = with_scenarios(
        system_of({"g": {"p_max": 100, "cost_linear": 20}}, hours={"demand": [100]}), a=1, b=1, c=1
    )
    system = system.assign(energy_price=(("scenario", "hour"), [[10], [20], [30]]))
    assert not program_and_means(system, Profit(stochastic=True, sales="up-to"))[1].is_relaxation
    assert program_and_means(system, Profit(stochastic=True, sales="demand"))[1].is_relaxation


def test_benders_cuts_bound_scenarios_with_other_prices(seen):
    """For 600 $ the unit earns 1,000 $ at a price of 30 and 3,000 $ at 50. The mean price is 25."""
    unit = {"p_max": 100, "cost_linear": 20, "cost_no_load": 600}
    system = with_scenarios(system_of({"g": unit}, hours={"demand": [100]}), a=1, b=1, c=1, d=1)
    system = system.assign(energy_price=(("scenario", "hour"), [[5], [15], [30], [50]]))
    result = pbux.solve(system, Profit(stochastic=True, sales="up-to"))
    assert [result.objective, result.bound] == pytest.approx([4000 / 4 - 600] * 2)
    assert seen.reached("Benders cuts") and not seen.reached("groups")


@pytest.mark.parametrize("seed", seeds([0, 2], 40))
def test_no_benders_cut_is_above_the_cost_of_any_commitment(seed):
    """Cuts from fractional points, against SciPy's dispatch of the whole program at whole ones."""
    model = [MODELS[0], MODELS[2], MODELS[6]][seed % 3]
    program = CompiledModel(pbux.build(scenarios_of(seed, count=3), model).built).program
    program, is_kept, random = (
        replace(program, terms=(), lazy=None),
        program.scenario < 0,
        np.random.default_rng(seed),
    )
    recourse = Recourse(program, is_kept, threads=1)
    rows, points = LinearConstraint(program.rows.matrix, program.rows.lower, program.rows.upper), []
    for _ in range(4):
        cost = program.cost + program.integer * random.normal(0, 3000, program.width)
        found = milp(
            cost, constraints=rows, bounds=Bounds(program.lower, program.upper), integrality=program.integer
        )
        points += [found.x] if found.success else []
    if not points:
        pytest.skip("it has no schedule")
    padding = (0, recourse.master.width - is_kept.sum())
    cuts = recourse.cuts(np.pad(np.mean(points, axis=0)[is_kept], padding), 1e-7, Clock())
    for x in points:
        assert recourse.objective(np.pad(x[is_kept], padding), cuts) <= program.objective(x) + 1e-5


def test_an_interrupt_during_the_dispatches_leaves_the_rough_ones(seen, interrupt_at):
    system = with_scenarios(pbux.load("ten-unit").isel(hour=slice(4)), low=0.95, mid=1, high=1.05)
    interrupt_at("the dispatch of scenario 1 ")
    result = pbux.solve(system, Cost(stochastic=True, shed_price=1000), gap=1e-7)
    assert result.status == "feasible" and pbux.check(result) == []
    assert seen.reached("a first dispatch of scenario 3") and not seen.reached("the dispatch of scenario 3")


@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same_answer(seen, client, tune):
    tune(penalties_for_sifting=Tuning.penalties_for_sifting)  # as in the workers
    system = with_scenarios(
        pbux.load("ieee-24").isel(hour=slice(6)), **{f"s{n}": 0.9 + n / 50 for n in range(8)}
    )
    problem = pbux.build(system, Cost(stochastic=True, shed_price=1000))
    first, *others = (problem.solve(gap=0.01, **how) for how in ({}, {"threads": 3}, {"scheduler": client}))
    assert seen.reached("scenario 8 of 8") and not seen.reached("the whole MIP")
    for other in others:
        assert np.array_equal(first.power, other.power) and first.bound == other.bound
