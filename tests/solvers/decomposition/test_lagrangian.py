"""The bound holds for any multipliers, and the LP's own duals give the LP's optimum."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pbux.parallel.clock import Clock
from pbux.solvers.backends.highs import Highs
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.program import Linear, Rows


@pytest.mark.parametrize("seed", range(20))
def test_any_multipliers_give_a_bound(seed):
    rng = np.random.default_rng(seed)
    matrix, inside = rng.integers(-3, 4, (6, 8)).astype(float), rng.uniform(0, 3, 8)
    lower, upper = (matrix @ inside + side * rng.choice([0, 1, np.inf], 6) for side in (-1, 1))
    cost, most = rng.normal(0, 10, 8), np.full(8, 3.0)
    cost[0], most[0] = 50, np.inf
    linear = Linear(
        cost, 7.0, np.zeros(8), most, np.zeros(8, bool), Rows(sparse.csr_array(matrix), lower, upper)
    )
    best = 7 + milp(cost, constraints=LinearConstraint(matrix, lower, upper), bounds=Bounds(0, most)).fun
    (lp := Highs(linear)).solve_lp(Clock())

    def bound(multipliers):
        return Lagrangian(linear, [ValidInequality.of_rows(linear.rows, multipliers)]).bound

    assert bound(lp.duals()) == pytest.approx(best)
    for size in (1e-3, 1, 1e3):
        assert bound(lp.duals() + rng.normal(0, size, 6)) <= best + 1e-9
    assert bound(np.array([np.nan, np.inf, -np.inf, 0, 1, -1])) <= best + 1e-9
    halves = [
        ValidInequality.of_rows(linear.rows, lp.duals() * (np.arange(6) % 2 == half)) for half in (0, 1)
    ]
    assert Lagrangian(linear, halves).bound == pytest.approx(best)
