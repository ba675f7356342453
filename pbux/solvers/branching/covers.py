"""Cover rows: in each hour, the committed capacity covers what is asked of all units together.

Each is a sum of rows of the program, so it cuts nothing off. But it is a knapsack over the binaries, and
strong cuts follow from it. No dispatch gets these rows, since they would blur its duals.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.program import NOBODY, Program, Rows


def cover_rows(program: Program) -> Rows:
    """One for each hour of each scenario. All have a lower side only."""
    rows, hour = program.rows, program.hour
    time = np.where(hour == NOBODY, NOBODY, hour + (hour.max() + 1) * program.scenario.clip(0))
    times, of_units = time.max() + 1, (program.unit != NOBODY) & ~program.integer
    when = rows.extremes(time)[1]
    asks = (program.row_unit == NOBODY) & (rows.owners(program.hour) != NOBODY) & (rows.matrix @ of_units > 0)
    asks &= np.isfinite(rows.lower)
    limits, outputs = _capacity_rows(program, of_units & (asks @ rows.matrix > 0), time)
    # What takes none of that capacity, such as downward reserve, would only slacken the sum.
    takes_capacity = of_units & (rows.matrix[limits].sum(axis=0) > 0)
    asked = _adder(np.flatnonzero(asks & (rows.matrix @ takes_capacity > 0)), when, times)
    total = asked @ rows.matrix
    when[limits] = outputs
    limits = _with_largest_loss(program, total, limits, when)
    offered = _adder(limits, when, times)
    matrix = total - offered @ rows.matrix
    matrix.eliminate_zeros()
    lower = asked @ rows.lower - offered @ rows.upper
    return Rows(matrix, lower, np.full(times, np.inf))[np.unique(outputs)]


def _capacity_rows(program: Program, wanted: ndarray, time: ndarray) -> tuple[ndarray, ndarray]:
    """For each binary and time, the row in which it alone makes room for the most `wanted` columns."""
    matrix = program.rows.matrix
    room, taken = (matrix < 0).astype(np.int16), (matrix > 0).astype(np.int16)
    count = taken @ wanted
    alone = (room.sum(axis=1) == 1) & (room @ (program.integer & (program.hour != NOBODY)) == 1)
    rows = np.flatnonzero(alone & (count > 0) & np.isfinite(program.rows.upper))
    rows = rows[np.argsort(-count[rows], kind="stable")]
    when = program.rows[rows].extremes(np.where(wanted, time, NOBODY))[1].astype(np.int64)
    first = np.unique(when * program.width + room[rows].indices, return_index=True)[1]
    return rows[first], when[first]


def _with_largest_loss(program: Program, total: sparse.csr_array, limits: ndarray, when: ndarray) -> ndarray:
    """Under the n-1 rule, what is asked includes a column that is at least each unit's output and reserve.

    That row then takes the place of the largest unit's capacity row, and the column cancels.
    """
    matrix = program.rows.matrix
    asked_for = (program.unit == NOBODY) & ~program.integer & ((total < 0).sum(axis=0) > 0)
    if not asked_for.any():
        return limits
    room = (matrix < 0).astype(np.int16)
    lowest, highest = program.rows.extremes(program.unit)
    alone = (room.sum(axis=1) == 1) & (room @ asked_for == 1) & np.isfinite(program.rows.upper)
    losses = np.flatnonzero(alone & (lowest == highest) & (lowest != NOBODY) & np.isinf(program.rows.lower))
    if not len(losses):
        return limits
    loss_of = np.full(program.width, NOBODY)  # by the first column that the row limits
    loss_of[(matrix[losses] > 0).argmax(axis=1)] = losses
    capacity = matrix[limits]
    instead = loss_of[(capacity.multiply(~program.integer).tocsr() > 0).argmax(axis=1)]
    by_size = np.argsort(capacity.min(axis=1).toarray(), kind="stable")
    by_size = by_size[instead[by_size] != NOBODY]
    largest = by_size[np.unique(when[limits[by_size]], return_index=True)[1]]
    when[instead[largest]] = when[limits[largest]]
    return np.r_[np.delete(limits, largest), instead[largest]]


def _adder(rows: ndarray, when: ndarray, times: int) -> sparse.csr_array:
    """Sums `rows` by time."""
    return sparse.csr_array((np.ones(len(rows)), (when[rows], rows)), (times, len(when)))
