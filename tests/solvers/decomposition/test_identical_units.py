"""Identical units, counted and split again, against a literal model that keeps them apart."""

from dataclasses import replace

import numpy as np
import pytest

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Cost, Profit
from pbux.solvers.branching.covers import cover_rows
from pbux.solvers.decomposition.identical_units import merge_identical
from tests.support import seeds, system_of, truth
from tests.support.cases import agree, as_system, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")


def program_of(problem):
    return CompiledModel(problem.built).program


def tripled(seed):
    case = random_case(seed, units=2, steps=5)
    fleet = [unit | {"unit": f"{unit['unit']}-{copy}"} for unit in case.units[:2] for copy in range(3)]
    hours = [hour | {"demand": 2.5 * hour["demand"]} for hour in case.hours]
    return replace(case, units=fleet + case.units[2:], hours=hours)


@pytest.mark.parametrize("seed", seeds([], 40))
def test_against_the_literal_model(seed):
    case = tripled(seed)
    if seed % 4:
        agree(as_system(case), Cost(), truth.optimum(truth.cost, case))
    else:
        agree(as_system(case), Profit(sales="up-to"), truth.optimum(truth.profit, case, sales="up-to"))


def test_a_users_row_or_a_line_keeps_twins_apart():
    unit = {"p_min": 10, "p_max": 50, "cost_linear": 10, "cost_no_load": 100, "node": "a"}
    system = system_of(
        {"g0": unit, "g1": unit, "g2": unit, "g3": unit, "g4": unit | {"node": "b"}},
        hours={"demand": [140, 40]},
        nodes={"node": ["a", "b"], "load_share": [1, 0]},
        lines={"line": ["l"], "from_node": "a", "to_node": "b", "reactance": 0.1, "limit": 20},
    )
    problem = pbux.build(system, Cost())
    assert set(merge_identical(program_of(problem)).merged.unit) - {-1} == {0, 4}
    problem.model.add_constraints(problem.model["power"].sel(unit="g0").sum() <= 5, name="fuel")
    assert set(merge_identical(program_of(problem)).merged.unit) - {-1} == {0, 1, 4}
    result = problem.solve()
    assert result.objective == pytest.approx(180 * 10 + 4 * 100)
    assert result.on.sel(unit="g0").sum() == 0


@pytest.mark.parametrize(
    ("count", "published"),
    [
        (2, 1123297.43),
        *(
            pytest.param(*row, marks=pytest.mark.slow)
            for row in [(4, 2242758.28), (6, 3360628.37), (8, 4481512.96), (10, 5599257.73)]
        ),
    ],
)
def test_copies_of_ten_unit_reach_the_best_published_costs(count, published):
    result = pbux.solve(pbux.copies(pbux.load("ten-unit"), count), Cost())
    assert result.status == "optimal" and result.sizes["unit"] == 10 * count
    assert result.bound <= published and result.objective <= published * 1.0001


def test_a_cover_row_asks_for_capacity_to_meet_demand_and_reserve():
    units = {"a": {"p_min": 10, "p_max": 50}, "b": {"p_min": 5, "p_max": 30}}
    problem = pbux.build(system_of(units, hours={"demand": [40, 60], "reserve": [5, 0]}), Cost())
    compiled = CompiledModel(problem.built)
    rows, on = cover_rows(compiled.program), compiled.matrix_index.columns("on")
    assert rows.lower.tolist() == [45, 60]
    assert np.array_equal(rows.matrix.toarray()[:, on.sel(hour=1)], [[50, 30], [0, 0]])
    assert not rows.matrix[:, compiled.matrix_index.columns("power").values.ravel()].nnz


def test_the_first_counts_are_named_while_the_search_goes_on(seen):
    pbux.solve(pbux.copies(pbux.load("ten-unit").isel(hour=slice(6)), 3), Cost(), gap=1e-6)
    later = seen.stages[seen.stages.index("disaggregating the units") :]
    assert any(stage.startswith("identical units as one") for stage in later)
