"""For each hour, a row that says: the capacity that is on covers what is asked of all units together.

It is a sum of rows of the program, so it cuts nothing off. But it is a knapsack over the binaries, from which
HiGHS derives cuts that it does not find in the parts. Only MIPs get it: in an LP it would blur the duals.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.program import NOBODY, Program, Rows


def cover_rows(program: Program) -> Rows:
    rows, hours = program.rows, program.hour.max() + 1
    of_units = (program.unit != NOBODY) & ~program.integer
    hour = rows.owners(program.hour)
    asks = (program.row_unit == NOBODY) & (hour != NOBODY) & (rows.matrix @ of_units > 0)
    asked = _adder(np.flatnonzero(asks & np.isfinite(rows.lower)), hour, hours)
    total = asked @ rows.matrix
    limits, binaries = _capacity_rows(program, of_units & (total.sum(axis=0) > 0))
    hour[limits] = program.hour[binaries]
    offered = _adder(limits, hour, hours)
    matrix = total - offered @ rows.matrix
    matrix.eliminate_zeros()
    lower = asked @ rows.lower - offered @ rows.upper
    return Rows(matrix, lower, np.full(hours, np.inf))[np.unique(hour[limits])]


def _capacity_rows(program: Program, wanted: ndarray) -> tuple[ndarray, ndarray]:
    """For each binary, the row in which it alone makes room for the most `wanted` columns."""
    matrix = program.rows.matrix
    room, taken = (matrix < 0).astype(int), (matrix > 0).astype(int)
    count = taken @ wanted
    alone = (room.sum(axis=1) == 1) & (room @ (program.integer & (program.hour != NOBODY)) == 1)
    rows = np.flatnonzero(alone & (count > 0) & np.isfinite(program.rows.upper))
    rows = rows[np.argsort(-count[rows], kind="stable")]
    binaries, first = np.unique(room[rows].indices, return_index=True)
    return rows[first], binaries


def _adder(rows: ndarray, hour: ndarray, hours: int) -> sparse.csr_array:
    """Sums `rows` by hour."""
    return sparse.csr_array((np.ones(len(rows)), (hour[rows], rows)), (hours, len(hour)))
