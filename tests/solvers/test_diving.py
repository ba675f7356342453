"""Rounding by LPs, against a closed form and SciPy's optimum."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pbux.parallel.clock import Clock
from pbux.solvers.branching.diving import dive
from pbux.solvers.program import Linear, Rows


def one_hour(capacity, no_load, marginal, demand):
    """The columns are each unit's `on`, then each unit's power."""
    count = len(capacity)
    zeros, ones = np.zeros(count), np.ones(count)
    matrix = np.r_[np.c_[-np.diag(capacity), np.eye(count)], [np.r_[zeros, ones]]]
    rows = Rows(sparse.csr_array(matrix), np.r_[zeros - np.inf, demand], np.r_[zeros, demand])
    cost = np.r_[no_load, marginal * ones]
    return Linear(cost, 0.0, np.r_[zeros, zeros], np.r_[ones, capacity], np.r_[ones, zeros] > 0, rows)


def at_any_cost(found, reachable):
    return True


def test_small_units_make_up_for_a_large_one_that_the_lp_runs_in_part():
    """The LP runs the second large unit at 30%. Rounding that up would cost 300 $ more."""
    run = dive(one_hour([100, 100, 20, 20], [500, 550, 120, 130], 10, 130), at_any_cost, Clock())
    assert run.x[:4] == pytest.approx([1, 0, 1, 1])
    assert run.objective == pytest.approx(500 + 120 + 130 + 10 * 130)
    assert run.bound == -np.inf


def test_rounding_gives_up_where_it_costs_too_much_or_has_no_solution():
    fleet = [100, 100, 20, 20], [500, 550, 120, 130], 10
    assert dive(one_hour(*fleet, 130), lambda found, lp: found <= lp + 80, Clock()) is None
    assert dive(one_hour(*fleet, 130), lambda found, lp: found <= lp + 90, Clock()) is not None
    assert dive(one_hour(*fleet, 241), at_any_cost, Clock()) is None


@pytest.mark.parametrize("seed", range(10))
def test_what_is_rounded_is_a_solution_at_its_stated_cost(seed):
    random = np.random.default_rng(seed)
    capacity = random.uniform(10, 200, 12)
    part = one_hour(capacity, random.uniform(50, 900, 12), random.uniform(10, 30, 12), 0.6 * capacity.sum())
    rows = LinearConstraint(part.rows.matrix, part.rows.lower, part.rows.upper)
    best = milp(part.cost, constraints=rows, bounds=Bounds(part.lower, part.upper), integrality=part.integer)
    run = dive(part, at_any_cost, Clock())
    assert part.allows(run.x) and not part.fractional(run.x).any()
    assert run.objective == pytest.approx(part.cost @ run.x)
    assert run.objective >= best.mip_dual_bound - 1e-6
