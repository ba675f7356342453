"""Windows of three hours, forced on systems that the whole MIP can solve too."""

import logging

import numpy as np
import pytest

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Cost, Profit, WillingnessToPay
from pbux.parallel.clock import Clock
from pbux.solvers.decomposition.hours.bounds import ROUGH, Bounds
from pbux.solvers.decomposition.hours.route import dispatch_by_windows
from pbux.solvers.decomposition.hours.windows import Windows
from pbux.solvers.options import Options
from pbux.solvers.state import SearchState
from pbux.system.editing import with_hours
from tests.support import coal_and_gas, seeds
from tests.support.cases import as_system, random_case
from tests.support.plant import plant_system, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
MODELS = [
    Cost(shed_price=500, surplus_price=50),
    Profit(sales="up-to"),
    Cost(),
    WillingnessToPay(volume="expected"),
    Cost(reserve_rule="n-1", reserve_shortfall_price=80, shed_price=500, surplus_price=50),
    Profit(sales="free", reserve_ratio=0.3),
    Cost(shed_price=300),
]


def budget(model, system):
    return model["power"].sel(unit=["g0", "g1"]).sum() <= 40 * system.sizes["hour"]


def starts_in_all(model, system):
    return model["start"].sum() <= 4


def energy_in_each_third(model, system):
    third = (system.hour - 1) // (system.sizes["hour"] // 3)
    return model["power"].sel(unit="g2").groupby(third.rename("third")).sum() <= 250


def peak_charge(model, system):
    peak = model.add_variables(lower=0, name="peak")
    return {"below_peak": model["power"].sel(unit="g1") <= peak, "peak_cost": pbux.cost(30 * peak)}


RULES = [[], [budget], [], [starts_in_all, energy_in_each_third], [], [peak_charge]]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0, 13], 150))
def test_it_agrees_with_the_whole_mip(seed, seen, agrees_with_the_whole_mip):
    """The cases have minimum times longer than a window, start-up tiers, ramps, outages, stores and lines."""
    system = as_system(random_case(seed, units=4, steps=18))
    problem = pbux.build(system, MODELS[seed % len(MODELS)], rules=RULES[seed % len(RULES)])
    result = agrees_with_the_whole_mip(problem, gap=[1e-3, 1e-5][seed % 4 == 3])
    assert (
        result is None or seen.reached("of the hours") or seen.stages == ["the single-unit dynamic programme"]
    )


@pytest.mark.parametrize("rules", [[], [budget]])
def test_windows_alone_prove_an_easy_horizon(rules, seen):
    """Coal may give 40 MW an hour under the budget, and gas gives the rest."""
    system = coal_and_gas([100] * 12).assign_coords(unit=["g0", "gas"])
    rules = [lambda model, _: model["power"].sel(unit="g0").sum() <= 480] if rules else []
    result = pbux.solve(system, Cost(), rules=rules, gap=0.01)
    assert result.objective == pytest.approx(480 * 20 + 720 * 50 + 100 if rules else 1200 * 20, rel=0.01)
    assert result.status == "optimal" and not seen.reached("the relaxation")


def test_an_hour_that_no_schedule_meets_is_explained(seen):
    system = coal_and_gas([100] * 7 + [390] + [100] * 4).assign(ramp_up=("unit", [50, 50]))
    system = system.assign(startup_limit=("unit", [100, 50]))
    with pytest.raises(pbux.InfeasibleError, match="hour 8"):
        pbux.solve(system, Cost())
    assert seen.reached("the bound")


def test_only_a_row_over_a_fixed_stretch_is_a_long_tie():
    system = with_hours(pbux.load("ten-unit"), 96).assign(min_up=("unit", [40] + [8] * 9))
    problem = pbux.build(system, Cost())
    power = problem.model["power"]
    problem.model.add_constraints(power.sel(hour=slice(25, 48)).sum() <= 1e6, name="one_day")
    problem.model.add_constraints(power.sel(hour=slice(40, 60)).sum() <= 1e6, name="across")
    compiled = CompiledModel(problem.built)
    windows = Windows(compiled.program, 24)
    assert windows.linking_rows.tolist() == [compiled.matrix_index.rows("across").item()]
    assert windows.stretches == [range(24), range(24, 72), range(72, 96)]


def test_an_interrupt_leaves_the_first_schedule(interrupt_at, caplog):
    interrupt_at("the bound")
    with caplog.at_level(logging.DEBUG, "pbux.progress"):
        result = pbux.solve(pbux.load("ten-unit"), Cost())
    assert result.status == "feasible" and result.bound <= 563937.69 <= result.objective
    assert "a first schedule, 50% of the hours" in caplog.text


def test_a_slow_fleet_has_a_good_schedule_after_the_rough_pass(seen, monkeypatch):
    relax = Bounds.relax

    def only_roughly(bounds, spanning):
        if bounds.gap < ROUGH:
            bounds.state.clock.interrupt()
        return relax(bounds, spanning)

    monkeypatch.setattr(Bounds, "relax", only_roughly)
    result = pbux.solve(pbux.load("ten-unit"), Cost())
    assert seen.reached("a better schedule") and not seen.reached("a schedule near the bound")
    assert result.bound <= 563937.69 <= result.objective <= 1.01 * 563937.69


def test_a_commitment_without_a_dispatch_keeps_its_units_and_gets_more(seen):
    """Gas idles in hour 8 for nothing, and is missing in hour 9."""
    system = coal_and_gas([100] * 8 + [250] + [100] * 3).assign(cost_no_load=("unit", [0, 7]))
    compiled = CompiledModel(pbux.build(system, Cost()).built, shortcuts=False)
    program, on = compiled.program, compiled.matrix_index.columns("on").values
    commitment = np.zeros(program.width)
    commitment[on[0]] = commitment[on[1, 7]] = 1
    state = SearchState(program, Options(), Clock())
    dispatch_by_windows(state, Windows(program, 3), commitment)
    assert np.flatnonzero(state.incumbent.x[on[1]] > 0.5).tolist() == [7, 8]


@pytest.mark.slow
def test_threads_and_a_cluster_give_the_same_answer(seen, client):
    problem = pbux.build(pbux.load("ieee-24"), Cost())
    first, *others = (problem.solve(gap=5e-3, **how) for how in ({}, {"threads": 3}, {"scheduler": client}))
    assert seen.reached("of the hours") and not seen.reached("the whole MIP")
    assert client.cluster.scheduler.n_tasks >= 8
    for other in others:
        assert np.array_equal(first.power, other.power) and first.bound == other.bound


@pytest.mark.slow
def test_a_schedule_from_windows_can_be_priced(seen):
    result = pbux.solve(
        pbux.load("rts-26"), pbux.models.RobustResponse(reference_price="lmp", level=0), gap=1e-2
    )
    assert seen.reached("of the hours") and pbux.check(pbux.settle(result)) == []


@pytest.mark.parametrize("seed", seeds([], 40))
def test_a_plant_with_budgets_agrees_with_the_whole_mip(seed, agrees_with_the_whole_mip, tune):
    tune(columns_for_dense_rows=0, entries_of_a_dense_row=16)
    system = plant_system(random_plant(1500 + seed, steps=14, lines=0.2))
    result = agrees_with_the_whole_mip(pbux.build(system, MODELS[seed % len(MODELS)]))
    if result is not None:
        is_count = result.budget_of.isin(["starts", "hours_on"])
        assert (result.budget_price.isel(period=0).isnull() == is_count).all()
