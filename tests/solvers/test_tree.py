"""Branch and bound, against a closed form and SciPy's optimum."""

from itertools import product
from math import inf

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pbux.parallel.clock import Clock
from pbux.solvers.branching.tree import Tree
from pbux.solvers.program import NOBODY, Program, Rows


def one_hour(capacity, no_load, marginal, demand, constant=0.0):
    """The columns are each unit's `on`, then each unit's power, then the load that is shed."""
    count = len(capacity)
    zeros, ones = np.zeros(count), np.ones(count)
    matrix = np.r_[np.c_[-np.diag(capacity), np.eye(count), zeros], [np.r_[zeros, ones, 1]]]
    rows = Rows(sparse.csr_array(matrix), np.r_[zeros - np.inf, demand], np.r_[zeros, demand])
    cost, upper = np.r_[no_load, marginal * ones, 60], np.r_[ones, capacity, 0.05 * demand]
    unit, nothing = np.r_[range(count), range(count), NOBODY], np.zeros(len(cost), int)
    return Program(
        cost, constant, 0 * cost, upper, np.r_[ones, zeros, 0] > 0, rows, unit, nothing, nothing - 1, 0 * cost
    )


def searched(program, gap=0.0, known=inf, nodes=10_000, how=Tree.search):
    return how(Tree(program, program, gap), Clock(), known, nodes, lambda found, bound: False)


FLEET = [100, 100, 20, 20], [500, 550, 120, 130], 10


def test_small_units_make_up_for_a_large_one_that_the_lp_runs_in_part():
    """The LP runs the second large unit at 30%. Rounding that up would cost 300 $ more."""
    run = searched(one_hour(*FLEET, 130))
    assert run.status == "done" and run.x[:4] == pytest.approx([1, 0, 1, 1])
    assert run.objective == pytest.approx(500 + 120 + 130 + 10 * 130) == run.bound


def test_what_cannot_beat_the_known_objective_is_only_a_bound():
    run = searched(one_hour(*FLEET, 130), known=2040)
    assert run.status == "done" and run.x is None and 2040 - 1e-6 <= run.bound <= 2050
    assert searched(one_hour(*FLEET, 260)).status == "infeasible"


@pytest.mark.parametrize("sifted", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_bound_and_solution_enclose_the_optimum_wherever_the_search_stops(seed, sifted):
    random = np.random.default_rng(seed)
    capacity, constant = random.uniform(10, 200, 12), random.choice([0, -9e4, 9e4])
    costs = random.uniform(50, 2900, 12), random.uniform(10, 30, 12)
    program = one_hour(capacity, *costs, 0.6 * capacity.sum(), constant)
    vars(program)["penalties"] = sifted & (program.unit == NOBODY)
    rows = LinearConstraint(program.rows.matrix, program.rows.lower, program.rows.upper)
    bounds, exactly = Bounds(program.lower, program.upper), {"mip_rel_gap": 0}
    best = milp(program.cost, constraints=rows, bounds=bounds, integrality=program.integer, options=exactly)
    optimum = best.fun + constant
    for gap, nodes, how in product([0, 0.01], [1, 7, 10_000], [Tree.search, Tree.prove]):
        run = searched(program, gap, nodes=nodes, how=how)
        assert run.bound <= optimum + 1e-6 and optimum <= run.objective + 1e-6
        if run.x is not None:
            assert program.allows(run.x) and not program.fractional(run.x).any()
            assert run.objective == pytest.approx(program.objective(run.x))
        if nodes > 7:
            assert run.status == "done" and run.objective - run.bound <= gap * abs(run.objective) + 1e-6
