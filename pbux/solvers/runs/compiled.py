"""Runs the dynamic programme: as plain Python while there is little to do, and then compiled by numba.

Both do the same arithmetic. The first compilation on a machine takes some seconds, and is kept on disk.
"""

import inspect
import zlib
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy import ndarray

from pbux.solvers.runs import costs, programme
from pbux.solvers.runs.programme import Unit

WORTH_COMPILING = 30_000  # unit-steps in this process
_seen = 0

# The commitment, its cost, and by scenario the output and the load.
Schedule = tuple[ndarray, float, ndarray, ndarray]


def scheduler_for(unit_steps: int, in_all: int) -> Callable[[Unit], Schedule]:
    """For so many unit-steps now, which are a part of those that are known to come."""
    global _seen
    _seen += unit_steps
    return _as_python if max(_seen, in_all) < WORTH_COMPILING else _as_compiled


def _as_python(unit: Unit) -> Schedule:
    """Lists are quicker than arrays here."""
    on, power, load = (each.tolist() for each in _blank(unit))
    cost = programme.best_schedule(Unit(*(np.asarray(each).tolist() for each in unit)), on, power, load)
    return np.array(on), cost, np.array(power), np.array(load)


def _as_compiled(unit: Unit) -> Schedule:
    """Arrays are copied, since numba would compile anew for another layout."""
    on, power, load = _blank(unit)
    unit = Unit._make(np.array(each, order="C") if isinstance(each, ndarray) else each for each in unit)
    return on, _compiled()(unit, on, power, load), power, load


def _blank(unit: Unit) -> tuple[ndarray, ndarray, ndarray]:
    return np.zeros(len(unit.on_cost)), np.zeros(unit.low.shape), np.zeros(unit.low.shape)


@cache
def _compiled() -> Callable[..., float]:
    import numba
    from numba.extending import register_jitable

    for module in (costs, programme):
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(function)
    source = "".join(map(inspect.getsource, (costs, programme)))

    def best_schedule(unit: Unit, on: ndarray, power: ndarray, load: ndarray) -> float:
        # numba's cache watches this file and what this function closes over, but not the files that it calls.
        return programme.best_schedule(unit, on, power, load) if version else 0.0

    version = 1 + zlib.crc32(source.encode())
    try:
        return numba.njit(best_schedule, cache=True)
    except RuntimeError:  # there is nowhere to keep it
        return numba.njit(best_schedule)
