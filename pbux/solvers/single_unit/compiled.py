"""Runs the dynamic programme: as plain Python while there is little to do, and then compiled by numba.

Both do the same arithmetic. The first compilation on a machine takes some seconds, and is kept on disk. It is
only a saving, so neither a short time limit nor a cache that is full or damaged ends a solve.
"""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.single_unit import costs, programme
from pbux.solvers.single_unit.programme import Unit
from pbux.solvers.tuning import tuning

_SECONDS_TO_SPARE = 30  # with less time left, nothing is compiled: that takes 10 to 20 s
_SECONDS_PER_STEP = 3e-5  # the least that plain Python takes
_seen = 0

# The commitment, its cost, and by scenario the output and the load.
Schedule = tuple[ndarray, float, ndarray, ndarray]


def scheduler_for(unit_steps: int, in_all: int, clock: Clock) -> Callable[[Unit], Schedule | None]:
    """For so many unit-steps now, which are a part of those that are known to come."""
    global _seen
    _seen += unit_steps
    return partial(
        _as_python if max(_seen, in_all) < tuning().unit_steps_for_compiling else _as_compiled, clock
    )


def _as_python(clock: Clock, unit: Unit) -> Schedule | None:
    """None if it would not end in time. Lists are quicker than arrays here."""
    if _SECONDS_PER_STEP * unit.low.size > clock.left + 1:
        return None
    on, power, load = (each.tolist() for each in _blank(unit))
    cost = programme.best_schedule(Unit(*(np.asarray(each).tolist() for each in unit)), on, power, load)
    return np.array(on), cost, np.array(power), np.array(load)


def _as_compiled(clock: Clock, unit: Unit) -> Schedule | None:
    """Arrays are copied, since numba would compile anew for another layout."""
    on, power, load = _blank(unit)
    unit = Unit._make(np.array(each, order="C") if isinstance(each, ndarray) else each for each in unit)
    function = _dispatcher()
    if not function.signatures and not _compile(function, (unit, on, power, load), clock):
        return _as_python(clock, unit)
    return on, function(unit, on, power, load), power, load


class _OutOfTime(BaseException):
    """numba would take an Exception for a fault in the code that it compiles."""


def _compile(function: Any, arguments: tuple[Any, ...], clock: Clock) -> bool:
    """Load it from the cache, or compile it for as long as that leaves time for plain Python."""
    from numba import typeof
    from numba.core import event

    class Watch(event.Listener):
        def on_start(self, _: Any) -> None:
            if clock.left < _SECONDS_TO_SPARE:
                raise _OutOfTime

        def on_end(self, _: Any) -> None:
            pass

    with suppress(_OutOfTime), event.install_listener("numba:run_pass", Watch()):
        for _ in range(2):
            try:
                function.compile(tuple(map(typeof, arguments)))
            except Exception:  # from a damaged file, or after compiling from a full disk
                if not function.signatures:
                    with suppress(OSError):
                        function.recompile()  # it empties the cache
    return bool(function.signatures)


def _blank(unit: Unit) -> tuple[ndarray, ndarray, ndarray]:
    return np.zeros(len(unit.on_cost)), np.zeros(unit.low.shape), np.zeros(unit.low.shape)


@cache
def _dispatcher() -> Any:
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
