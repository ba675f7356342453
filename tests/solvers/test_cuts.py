"""No cut takes away a whole solution of its row, by enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from pbux.solvers.branching.cuts import rounding_cuts
from pbux.solvers.program import Linear, Rows


def one_row(factors, side):
    return Rows(sparse.csr_array(np.array([factors], float)), np.array([side], float), np.array([np.inf]))


def test_cuts_hold_for_every_whole_solution():
    rng, checked = np.random.default_rng(0), 0
    for _ in range(300):
        factors = np.r_[rng.choice([-1, 1, 1, 1], 5) * rng.integers(5, 120, 5) / rng.choice([1, 7]), 1, -2]
        lower = np.r_[rng.integers(-1, 2, 5), rng.choice([0, -3]), rng.choice([0, -np.inf])]
        upper = np.r_[lower[:5] + rng.integers(0, 3, 5), rng.choice([9, np.inf]), 4]
        x = np.r_[rng.uniform(lower[:5], upper[:5]), lower[5], rng.choice([0, 4])]
        x[:5] = np.where(rng.random(5) < 0.6, x[:5].round(), x[:5])
        row = one_row(factors, factors @ x)
        cuts = rounding_cuts(row, Linear(0 * x, 0.0, lower, upper, np.arange(7) < 5, row), x)
        if cuts is None:
            continue
        # For given integers, the corners of what the row leaves of the two continuous columns.
        whole = np.array(
            list(product(*(np.arange(a, b + 1) for a, b in zip(lower[:5], upper[:5], strict=True))))
        )
        rest, (low, high) = row.lower[0] - whole @ factors[:5], np.clip([lower[5:], upper[5:]], -1e4, 1e4)
        corners = [(y + 0 * rest, z + 0 * rest) for y in (low[0], high[0]) for z in (low[1], high[1])]
        corners += [(rest + 2 * z, z + 0 * rest) for z in (low[1], high[1])]
        corners += [(y + 0 * rest, (y - rest) / 2) for y in (low[0], high[0])]
        points = np.vstack([np.c_[whole, y, z] for y, z in corners])
        inside = (points >= lower - 1e-9).all(axis=1) & (points <= upper + 1e-9).all(axis=1)
        points = points[inside & (points @ factors >= row.lower[0] - 1e-9)]
        assert (cuts.matrix @ points.T >= cuts.lower[:, None] - 1e-6).all()
        assert (cuts.excess(x) > 0).all()
        checked += 1
    assert checked > 100


def test_two_and_a_half_units_are_three():
    row = one_row([100] * 4, 250)
    linear = Linear(np.zeros(4), 0.0, np.zeros(4), np.ones(4), np.ones(4, bool), row)
    cuts = rounding_cuts(row, linear, np.array([1, 1, 0.5, 0]))
    assert cuts.matrix.toarray()[-1] / cuts.lower[-1] == pytest.approx([1 / 3] * 4)
