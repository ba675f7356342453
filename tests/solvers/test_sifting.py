"""An LP without its penalty columns has SciPy's optimum, also after further rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pbux
from pbux.parallel.clock import Clock
from pbux.solvers.backends.sifting import Sifted
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.program import Linear, Rows


@pytest.mark.parametrize("seed", range(20))
def test_penalties_enter_where_they_pay_or_are_needed(seed):
    """Ten units and 300 loads that may be shed meet a balance. Two of the five lines may be overloaded."""
    random = np.random.default_rng(seed)
    cost = np.r_[random.uniform(10, 90, 10), random.uniform(60, 900, 300), 200, 400]
    upper = np.r_[random.uniform(20, 90, 10), np.full(300, 2.0), np.inf, np.inf]
    lines = np.c_[random.uniform(-1, 1, (5, 310)), -np.eye(5)[:, :2]]
    demand, limits = random.uniform(200, 900), random.uniform(-60, 40, 5)
    matrix = sparse.csr_array(np.r_[[np.r_[np.ones(310), 0, 0]], lines])
    rows = Rows(matrix, np.r_[demand, np.full(5, -np.inf)], np.r_[demand, limits])
    linear = Linear(cost, 0.0, 0 * cost, upper, np.zeros(312, bool), rows)
    lp = Sifted(replace(linear, rows=rows[np.arange(2)]), idle=np.arange(312) >= 10)
    lp.solve_lp(Clock())
    lp.add_rows(rows[np.arange(2, 6)])
    run = lp.solve_lp(Clock())
    best = milp(cost, constraints=LinearConstraint(matrix, rows.lower, rows.upper), bounds=Bounds(0, upper))
    assert linear.allows(run.x) and run.objective == pytest.approx(best.fun) == cost @ run.x
    assert Lagrangian(linear, [ValidInequality.of_rows(rows, lp.duals())]).bound == pytest.approx(best.fun)


@pytest.mark.slow
def test_a_secure_grid_that_is_infeasible_without_its_penalties():
    """HiGHS never proves that LP infeasible. The optimum is that of a solve without sifting."""
    model = pbux.models.Cost(security=True, shed_price=1000, surplus_price=1000)
    result = pbux.solve(pbux.load("ieee-118"), model, time_limit=120)
    assert result.status == "optimal" and result.objective == pytest.approx(1_680_348, rel=1e-4)
