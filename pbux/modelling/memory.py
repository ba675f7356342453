"""Refuses a model that cannot fit into memory, before the system ends the process for it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pbux.errors import InputError

MOST_UNIT_HOURS = 20_000_000
BYTES_PER_UNIT_HOUR = 3000  # a year's solve peaks at 2,500 with the plainest units, and 4,600 with usual ones
_ALWAYS_FITS = 10_000  # unit-hours
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_REMEDY = "roll the horizon with a window, or take fewer units, hours or scenarios"


def check_memory(unit_hours: int) -> None:
    if unit_hours > MOST_UNIT_HOURS:
        raise InputError(
            f"{unit_hours:,} unit-hours are beyond the limit of {MOST_UNIT_HOURS:,} for one model; {_REMEDY}"
        )
    needed = BYTES_PER_UNIT_HOUR * unit_hours
    if unit_hours > _ALWAYS_FITS and needed > (limit := memory_limit()):
        raise InputError(
            f"{unit_hours:,} unit-hours need at least {needed / 1e9:.1f} GB of memory, which is beyond the "
            f"limit of {limit / 1e9:.1f} GB here; {_REMEDY}"
        )


def memory_limit() -> int:
    """Bytes: the least of the machine's, the container's and the process's."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [psutil.Process().rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


@contextmanager
def within_memory() -> Iterator[None]:
    """For a model that takes more than the estimate."""
    try:
        yield
    except MemoryError:
        raise InputError(f"the model is beyond the limit of the memory here; {_REMEDY}") from None
