"""Demand reductions against the worst slopes within a budget."""

from itertools import combinations
from random import Random

import numpy as np
import pytest

import pbux
from pbux.models import RobustResponse
from tests.support import seeds, system_of, truth
from tests.support.cases import agree, as_system, random_case, some

LEVELS = (0, 0.25, 0.5, 1)


@pytest.fixture(scope="module")
def town():
    """The line is full in the second hour, so the prices are 10 at the plant and 10, then 45, in the town."""
    return system_of(
        {
            "coal": {"node": "plant", "p_max": 400, "cost_linear": 10},
            "gas": {"node": "town", "p_max": 400, "cost_linear": 45},
        },
        hours={"demand": [90, 240], "energy_price": [2, 3]},
        nodes={"node": ["plant", "town"], "load_share": [1, 2]},
        lines=[{"line": "a", "from_node": "plant", "to_node": "town", "reactance": 0.1, "limit": 100}],
    )


def solve(system, **parameters):
    model = RobustResponse(**{"reserve_rule": "fixed", "reference_price": 5, **parameters})
    return pbux.solve(system, model, gap=1e-8)


@pytest.fixture(scope="module")
def by_level(town):
    return {level: solve(town, level=level) for level in LEVELS}


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 20))
def test_against_the_maximum_over_all_subsets(seed):
    rng, case = Random(f"robust {seed}"), random_case(9000 + seed, steps=3)
    parameters = {"level": rng.choice([0, 0.2, 0.4, 0.5, 1]), "reference_price": rng.choice([8, [30, 5, 18]])}
    parameters |= some(
        rng, 0.5, slope=1.0, slope_deviation=0.8, blocks=2, min_reduction=rng.choice([0, 0.3, 1])
    )
    parameters |= some(rng, 0.5, elastic_share=0.5, reserve_rule="fixed", shed_price=150, surplus_price=40)
    agree(as_system(case), RobustResponse(**parameters), truth.optimum(truth.robust, case, **parameters))


@pytest.mark.slow
def test_the_ends_are_deterministic_and_cost_rises_between(town, by_level):
    costs = [by_level[level].objective.item() for level in LEVELS]
    assert (np.diff(costs) > 0).all()
    assert costs[0] == pytest.approx(solve(town, slope_deviation=0).objective.item())
    assert costs[-1] == pytest.approx(solve(town, slope=0.3, slope_deviation=0).objective.item())


@pytest.mark.slow
def test_the_result_names_the_worst_slopes(by_level):
    result = by_level[0.5]
    area = (result.reduction**2 / 2).values.ravel()  # every reduction ends on the edge of a block
    worst = max(combinations(range(4), 2), key=lambda subset: area[list(subset)].sum())
    assert result.worst_slope.values.ravel() == pytest.approx([0.3 if i in worst else 0.2 for i in range(4)])
    assert result.parts.sel(part="worst_case_cost").item() == pytest.approx(0.1 * area[list(worst)].sum())
    assert ((result.reduction > 0) == (result.called == 1)).all()


def test_welfare_fears_the_flattest_slopes(town):
    """With every slope at its flattest, welfare is the worth of all elastic demand less the social cost."""
    welfare, cost = solve(town, objective="welfare", level=1), solve(town, slope=0.1, level=0)
    elastic = 0.2 * np.outer([1 / 3, 2 / 3], [90, 240])
    worth = (5 * elastic + 0.1 * elastic**2 / 2).sum()
    assert welfare.objective.item() == pytest.approx(worth - cost.objective.item())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "prices"), [("lmp", [[10, 10], [10, 45]]), ("energy_price", [[2, 3], [2, 3]])]
)
def test_reference_prices(town, source, prices):
    assert solve(town, reference_price=source).base_price.values == pytest.approx(np.array(prices))
