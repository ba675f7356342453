import numpy as np
import pytest
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.backends.dense_rows import DenseRowsLast
from pbux.solvers.backends.highs import Highs
from pbux.solvers.program import Linear, Rows


@pytest.mark.parametrize("seed", range(20))
def test_the_same_optimum_and_duals_as_with_the_rows_in_from_the_start(seed):
    """Every fourth is infeasible."""
    random = np.random.default_rng(seed)
    is_dense = np.isin(np.arange(12), random.choice(12, 3, replace=False))
    matrix = random.uniform(0, 2, (12, 30)) * (is_dense[:, None] | (random.random((12, 30)) < 0.2))
    middle = matrix @ random.uniform(0.2, 0.8, 30) + 500 * is_dense * (seed % 4 == 3)
    lower, upper = middle - random.choice([0, 0.5], 12), middle + random.choice([0.5, np.inf], 12)
    rows = Rows(sparse.csr_array(matrix), lower, upper)
    linear = Linear(random.normal(0, 10, 30), 7.0, np.zeros(30), np.ones(30), np.zeros(30, bool), rows)
    later = Rows(sparse.csr_array(np.ones((1, 30))), np.zeros(1), np.full(1, 16.0))
    plain, last = Highs(linear), DenseRowsLast(linear, is_dense)
    for _ in range(2):
        expected, found = plain.solve_lp(Clock()), last.solve_lp(Clock())
        assert (found.status, found.objective) == (expected.status, pytest.approx(expected.objective))
        if expected.x is None:
            return
        np.testing.assert_allclose(last.duals(), plain.duals(), atol=1e-6)
        np.testing.assert_allclose(found.x, expected.x, atol=1e-6)
        for each in (plain, last):
            each.add_rows(later)
        later = Rows(later.matrix, later.lower, later.upper + 1)
