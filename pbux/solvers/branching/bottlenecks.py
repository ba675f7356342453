"""Mixed-integer rounding cuts on the limit of a line that few units stand behind.

The LP runs such a unit in part: it is on just enough for what the line takes, and so saves no-load cost and
stays below its least output. With each output written as the committed capacity less the headroom, the line's
row is a knapsack over the binaries, and rounding it takes that away.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.branching.cuts import rounding_cuts
from pbux.solvers.program import NOBODY, Program, Rows, stack

_FEW = 30  # columns of units in a row


class Bottlenecks:
    def __init__(self, program: Program) -> None:
        self._program = program

    def cuts(self, relaxation: Relaxation, x: ndarray) -> Rows | None:
        program, width = self._program, self._program.width
        blocks = relaxation.lazy_blocks
        if not blocks:
            return None
        lines = stack([Rows(-each.matrix[:, :width], -each.upper, -each.lower) for each in blocks], width)
        lines = lines[(lines.matrix != 0) @ (1 * (program.unit != NOBODY)) <= _FEW]
        if not len(lines):
            return None
        output, on, capacity = self._capacities
        is_loaded = (x[output] > capacity * x[on] / 2) & (program.lower < program.upper)[on]
        output, on, capacity = output[is_loaded], on[is_loaded], capacity[is_loaded]
        # It turns outputs into unused capacities, and those back into outputs.
        signs, lower, upper = np.ones(width), program.lower.copy(), program.upper.copy()
        signs[output], lower[output], upper[output] = -1, 0, np.inf
        swap = sparse.diags_array(signs) + sparse.csr_array((capacity, (output, on)), (width, width))
        knapsacks = replace(lines, matrix=lines.matrix @ swap)
        found = rounding_cuts(knapsacks, replace(program, lower=lower, upper=upper), swap @ x)
        return found and replace(found, matrix=found.matrix @ swap)

    @cached_property
    def _capacities(self) -> tuple[ndarray, ndarray, ndarray]:
        """Columns that a row holds to at most `capacity` times an integer, with the least such factor."""
        program, matrix = self._program, self._program.rows.matrix
        room, taken = (matrix < 0).astype(np.int16), (matrix > 0).astype(np.int16)
        is_alone = (
            (room.sum(axis=1) == 1) & (room @ program.integer == 1) & (taken @ (program.lower < 0) == 0)
        )
        entries = matrix[is_alone & (program.rows.upper == 0)].tocoo()
        on, size = entries.col[entries.data < 0], -entries.data[entries.data < 0]
        limited = (entries.data > 0) & ~program.integer[entries.col]
        row, output = entries.row[limited], entries.col[limited]
        capacity = size[row] / entries.data[limited]
        order = np.argsort(capacity, kind="stable")
        least = order[np.unique(output[order], return_index=True)[1]]
        return output[least], on[row[least]], capacity[least]
