"""The sizes at which a solve takes another route. They change how long it takes, and never what is proven."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Temporal decomposition. Below either size, the whole horizon is quick enough.
    binaries_for_windows: int = 4000
    fewest_windows: int = 3
    window_hours: float = 24  # the period of demand, so that windows are cut at like states
    overlap_hours: float = 8  # what a window sees beyond each end: a usual minimum time
    small_fleet: int = 64  # binaries in a step. Up to this, a window has twice the hours
    columns_for_dispatch_by_windows: int = 400_000

    # Scenario aggregation. Below either size, the extensive form is quick enough.
    columns_for_aggregation: int = 10_000
    fewest_scenarios: int = 3
    gap_for_benders: float = 0.01  # where the mean scenario leaves less, a few groups close it sooner

    # Identical units are merged if at most this share is left. Disaggregating them has a cost too.
    units_left_by_merging: float = 0.75

    # Column generation over the units. Below this, the whole LP is quick enough.
    columns_for_restricted_lp: int = 50_000
    binaries_for_one_branch: int = 10_000  # from here, a node of the whole tree takes too long
    binaries_of_a_quick_mip: int = 1000  # below this, HiGHS solves a sub-MIP in seconds
    binaries_for_probing: int = 400  # below this, the whole MIP takes less time than probing
    # A sub-MIP is worth solving with at most this share of the binaries: those of fractional steps, or all
    # those of units with such a step.
    fractional_steps: float = 0.6
    fractional_units: float = 0.15

    columns_for_a_quick_dispatch: int = 100_000  # up to this, duals are sought just to choose among ties
    penalties_for_sifting: int = 2000  # columns that shed load, dump output or overload a line

    # A dense row makes each simplex step touch all columns. In so wide an LP, such rows are priced first.
    entries_of_a_dense_row: int = 2000
    columns_for_dense_rows: int = 30_000

    # Small scenarios of a batch share one LP, since for each alone the calls take longer than the arithmetic.
    columns_of_a_small_scenario: int = 2000
    columns_side_by_side: int = 12_000
    binaries_of_a_tiny_mip: int = 150  # up to this, the whole MIP is quicker than another relaxation
    unit_hours_per_build: int = 100_000  # or node-hours, of a batch's scenarios. It bounds the memory

    # Up to so many in one process, the dynamic programme runs as plain Python, and numba is not loaded.
    unit_steps_for_compiling: int = 30_000


_DEFAULT = Tuning()
_current: ContextVar[Tuning] = ContextVar("the tuning in force", default=_DEFAULT)


def tuning() -> Tuning:
    return _current.get()


@contextmanager
def tuned(other: Tuning) -> Iterator[None]:
    """For tests and benchmarks, which send a small problem along the route of a large one."""
    before = _current.set(other)
    try:
        yield
    finally:
        _current.reset(before)
