"""Mixed-integer rounding cuts on the cover rows (Marchand and Wolsey, 2001).

Most of the LP's gap comes from units that are on in part, to just cover an hour. Rounding that hour's row
takes this away, in a tenth of the time that HiGHS needs to find the same cuts among all the rows.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.program import Linear, Rows

_MOST_PER_ROW, _MOST_FLIPS, _MOST_SIZES = 3, 6, 10
_LEAST_DEPTH = 1e-4
_LEAST_FRACTION = 0.005  # closer to a whole number, rounding errors could decide which way a side is rounded


def rounding_cuts(covers: Rows, program: Linear, x: ndarray) -> Rows | None:
    """Rows that `x` breaks, and that hold wherever `covers` do, with whole values within their bounds."""
    matrix, cuts = covers.matrix, []
    tight = matrix @ x - covers.lower < abs(matrix) @ program.fractional(x)
    for row in np.flatnonzero(tight):
        entries = slice(*matrix.indptr[row : row + 2])
        columns = matrix.indices[entries]
        bounds = program.lower[columns], program.upper[columns]
        found = _rounded(
            matrix.data[entries], covers.lower[row], *bounds, program.integer[columns], x[columns]
        )
        cuts += [(columns, *cut) for cut in found]
    if not cuts:
        return None
    columns_of, factors, sides = zip(*cuts, strict=True)
    starts = np.r_[0, np.cumsum([len(each) for each in factors])]
    matrix = sparse.csr_array(
        (np.concatenate(factors), np.concatenate(columns_of), starts), (len(cuts), len(x))
    )
    matrix.eliminate_zeros()
    return Rows(matrix, np.array(sides), np.full(len(cuts), np.inf))


def _rounded(
    factors: ndarray, side: float, lower: ndarray, upper: ndarray, integer: ndarray, x: ndarray
) -> list[tuple[ndarray, float]]:
    """The deepest cuts from the row `factors @ x >= side`, each as factors and a lower side."""
    free = lower < upper
    lower, upper = (
        np.where(integer, np.ceil(lower - 1e-6), lower),
        np.where(integer, np.floor(upper + 1e-6), upper),
    )
    fractional = integer & (abs(x - x.round()) > 1e-6)
    if (np.isinf(lower) & np.isinf(upper)).any() or not fractional.any():
        return []
    # Each column is measured from one of its bounds. The axes are: that choice, the divisor, the column.
    nearer = x - lower > upper - x
    one_flipped = nearer ^ (np.flatnonzero(fractional)[:_MOST_FLIPS, None] == np.arange(len(x)))
    from_upper = np.vstack([nearer, nearer | fractional, nearer & ~fractional, one_flipped])
    from_upper = ((from_upper | np.isinf(lower)) & np.isfinite(upper))[:, None]
    origin, sign = np.where(from_upper, upper, lower), np.where(from_upper, -1, 1)
    sizes, partial = (
        np.unique(abs(factors[integer & free])),
        np.unique(abs(factors[fractional]))[-_MOST_SIZES:],
    )
    divisors = np.unique(np.r_[partial, partial / 2, partial / 4, sizes[:: 1 + len(sizes) // _MOST_SIZES]])

    scaled = sign * factors / divisors[:, None]
    needed = (side - (factors * origin).sum(axis=2, keepdims=True)) / divisors[:, None]
    fraction = needed % 1
    usable = (np.minimum(fraction, 1 - fraction) > _LEAST_FRACTION) & (abs(needed) < 1e5)
    fraction = np.where(usable, fraction, 1)
    whole = np.floor(scaled) + np.minimum(scaled % 1 / fraction, 1)
    cut = sign * free * np.where(integer, whole, scaled.clip(min=0) / fraction)
    sides = np.ceil(needed[..., 0]) + (cut * origin).sum(axis=2)
    depth = usable[..., 0] * (sides - cut @ x) / (np.linalg.norm(cut, axis=2) + 1e-9)

    choices, best = np.arange(len(depth)), depth.argmax(axis=1)
    depths, distinct = np.unique(depth[choices, best].round(9), return_index=True)
    deepest = distinct[depths > _LEAST_DEPTH][-_MOST_PER_ROW:]
    return [(cut[choice, best[choice]], sides[choice, best[choice]]) for choice in deepest]
