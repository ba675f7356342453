"""The dynamic programme for a price taker's units, against the whole MIP and a closed form."""

from dataclasses import replace
from itertools import pairwise
from random import Random

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Profit
from pbux.parallel.clock import Clock
from pbux.solvers.decomposition import separable
from pbux.solvers.options import Options
from pbux.solvers.search import search
from pbux.solvers.single_unit.subproblems import UnitSubproblems
from tests.support import seeds, system_of, timeless
from tests.support.cases import as_system, random_hours, random_store, random_unit
from tests.support.literal import Case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
slow = pytest.mark.slow
TAKER = Profit(sales="free")


@pytest.fixture
def settled(monkeypatch):
    """For each solve, whether the programme settled each unit."""
    found, by_programme = [], separable._by_programme

    def recorded(state, parts):
        x, least, is_settled = by_programme(state, parts)
        found.append(is_settled[parts.part_of[:-1]])
        return x, least, is_settled

    monkeypatch.setattr(separable, "_by_programme", recorded)
    return found


def prices(rng, steps):
    """Spells of high and of low prices, so that units start and stop."""
    hours = [{k: v for k, v in hour.items() if "price" in k} for hour in random_hours(rng, steps, 0)]
    shifts = np.repeat([rng.choice([-25, 0, 25]) for _ in hours], rng.randint(1, 5))
    return [
        hour | {"energy_price": hour["energy_price"] + shift}
        for hour, shift in zip(hours, shifts, strict=False)
    ]


def takers(seed, units=6, steps=16):
    rng, duration = Random(seed), [1, 0.25, 0.5, 2][seed % 4]
    fleet = [random_unit(rng, f"g{g}", steps, duration, False) | {"node": "n0"} for g in range(units)]
    return Case(fleet, prices(rng, steps), duration)


def is_described(unit):
    slopes = [(d - b) / (c - a) for (a, b), (c, d) in pairwise(unit.get("curve", []))]
    return not unit.get("reserve_within_ramp") and (np.diff(slopes) >= 0).all()


def outcome(system, model=TAKER, **options):
    try:
        return pbux.solve(system, model, gap=0, **options)
    except pbux.InfeasibleError:
        return None


def agrees(system, model=TAKER, **options):
    whole, apart = outcome(system, model, whole=True, **options), outcome(system, model, **options)
    assert (whole is None) == (apart is None)
    if whole is not None:
        assert apart.status == "optimal"
        assert [apart.objective, apart.bound] == pytest.approx([whole.objective.item()] * 2, abs=2e-3)
    return apart


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=slow) for seed in range(2, 21))])
def test_each_unit_agrees_with_its_whole_mip(seed):
    """Over 300 units that it describes. For the others it gives a bound, or nothing."""
    case = takers(seed, units=44)
    program = CompiledModel(
        pbux.build(as_system(case), replace(TAKER, reserve_called=seed % 2)).built
    ).program
    cost = separable.Separable.of(program).net_cost
    answers, x, exact = UnitSubproblems(program, program.fleet, cost, Clock()), np.zeros(program.width + 1), 0
    for number, unit in enumerate(case.units):
        columns = np.flatnonzero(program.unit == number)
        alone = replace(program.part(columns, np.flatnonzero(program.row_unit == number)), cost=cost[columns])
        if (alone.lower > alone.upper).any():
            continue
        least, whole = answers.answer(number, x), search(alone, Options(gap=0, whole=True), Clock())
        if not is_described(unit):
            assert least == np.inf or least <= whole.bound + 1e-3
            continue
        assert least == pytest.approx(whole.bound, abs=1e-3)
        if least < np.inf:
            own, exact = alone.exact(x[columns]), exact + 1
            assert alone.allows(own) and alone.objective(own) == pytest.approx(least, abs=1e-6)
    assert exact >= 15


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([1], 40))
def test_scenarios_share_the_commitment(seed, settled):
    case, rng = takers(seed, units=4, steps=10), Random(seed)
    cases = [replace(case, hours=prices(rng, 10)) for _ in range(3)]
    system = as_system(*cases, probabilities=[0.2, 0.3, 0.5])
    system = system.assign(cost_linear=system.cost_linear * xr.DataArray([1, 0.8, 1.3], dims="scenario"))
    if agrees(system, Profit(sales="free", stochastic=True)) is not None:
        assert settled[0][[is_described(unit) for unit in case.units]].all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([1, 2, 3], 30))
def test_bids_are_within_their_gap_of_the_whole_mip(seed):
    case, rng = takers(seed, units=4, steps=8), Random(seed)
    system = as_system(*(replace(case, hours=prices(rng, 8)) for _ in range(3)))
    model = Profit(sales="free", bid=True, reserve_called=seed % 2)
    if (best := agrees(system, model)) is not None:
        rough = pbux.solve(system, model, gap=0.05)
        assert rough.gap <= 0.05
        assert rough.objective - 2e-3 <= best.objective <= rough.bound + 2e-3


def one_start(model, system):
    return model["start"].sel(unit="g0").sum() <= 1


def shared_fuel(model, system):
    return model["power"].sel(unit=["g1", "g2"]).sum() <= 400


def money(model, system):
    odd = system.hour % 2
    return {"toll": pbux.cost(7 * odd * model["power"] + 40 * odd * model["start"] - 3 * model["nonspin"])}


def dear_restarts(model, system):
    return {"wear": pbux.cost(500 * model["restart" if "restart" in model.variables else "stop"].sum("hour"))}


def sales_limit(model, system):
    return model["sold"] <= 150


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 50))
def test_rules_and_stores_go_to_the_solver(seed):
    case = takers(seed, units=4, steps=10)
    case.storage = [random_store(Random(seed), "s") | {"node": "n0"}]
    agrees(
        as_system(case), rules=[[one_start, shared_fuel], [money], [dear_restarts], [sales_limit]][seed % 4]
    )


def test_a_slow_unit_by_hand(settled):
    """It climbs 20, 50, 80 and falls 50, 20. Each MWh earns 40 $ in hour 3, and loses 5 $ in the others."""
    slow = {"p_min": 20, "p_max": 100, "cost_linear": 30, "ramp_up": 30, "ramp_down": 30, "startup_cost": 100}
    units = {"slow": slow | {"startup_limit": 20, "shutdown_limit": 20}}
    result = pbux.solve(system_of(units, hours={"energy_price": [25, 25, 70, 25, 25, 25]}), TAKER)
    assert result.power.values.tolist() == [[20, 50, 80, 50, 20, 0]] and settled[0].all()
    assert result.objective == result.bound == 80 * 40 - 140 * 5 - 100


def test_a_bound_that_was_loosened_is_honoured():
    """Reserve that is bought back, at its price of 0, makes room for 10 MW more."""
    problem = pbux.build(
        system_of({"g": {"p_max": 100, "cost_linear": 30}}, hours={"energy_price": [50]}), TAKER
    )
    problem.model["spin"].update(lower=-10)
    outcomes = []
    for whole in (True, False):
        with pytest.raises(pbux.Error, match="audit") as raised:
            problem.solve(whole=whole)
        outcomes.append(str(raised.value))
    assert outcomes[0] == outcomes[1]


@slow
def test_compiled_it_gives_the_same(tune):
    system, results = as_system(takers(0, units=12, steps=60)).drop_vars("must_run"), []
    for threshold in (np.inf, 0):
        tune(unit_steps_for_compiling=threshold)
        results.append(timeless(pbux.solve(system, TAKER, gap=0.01)))
    xr.testing.assert_identical(*results)


def test_a_scenario_without_probability_still_gets_its_best_dispatch():
    system = system_of(
        {"g": {"p_max": 100, "cost_linear": 30, "cost_no_load": 1}}, hours={"energy_price": [50]}
    )
    axis = {"scenario": ["likely", "unheard_of"]}
    system = system.assign(energy_price=system.energy_price * xr.DataArray([1, 2], axis))
    result = pbux.solve(
        system.assign(probability=xr.DataArray([1.0, 0], axis)), Profit(sales="free", stochastic=True)
    )
    assert result.scenario_objective.values.tolist() == [1999, 6999]
