"""Faults of a system as data, so that all of them are reported at once, each with its place."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError, warn
from pbux.system.fields import FIELDS, LIST_DIMS, OVERRIDES

MISSING = "this column is missing"
WARNED = "pbux_warned"
_MOST_PER_CHECK = 50


@dataclass(frozen=True)
class Fault:
    table: str
    column: str
    cause: str
    labels: tuple[tuple[str, Any], ...] = ()
    row: int | None = None
    fatal: bool = True


Faults = Iterator[Fault]


def where(mask: xr.DataArray, name: str, cause: str, *shown: xr.DataArray, fatal: bool = True) -> list[Fault]:
    """One fault of variable `name` for each true entry of `mask`; `shown` fills the braces of `cause`."""
    if not mask.values.any():
        return []
    field = FIELDS[name]
    mask, *values = xr.broadcast(mask, *shown)
    for dim in [dim for dim in ("scenario", "hour") if dim in mask.dims and dim not in field.dims]:
        if (mask.all(dim) == mask.any(dim)).all():
            mask, *values = (array.isel({dim: 0}, drop=True) for array in (mask, *values))
    by_hour = {base: table for table, base in OVERRIDES.items() if "hour" in mask.dims}
    table = by_hour.get(field.table, field.table)
    found = np.argwhere(mask.values)
    faults = [
        Fault(
            table,
            field.column,
            cause.format(*(_plain(value.values[tuple(at)]) for value in values)),
            tuple((str(dim), mask[dim].values[i]) for dim, i in zip(mask.dims, at, strict=True)),
            fatal=fatal,
        )
        for at in found[:_MOST_PER_CHECK]
    ]
    if len(found) > _MOST_PER_CHECK:
        more = f"{len(found) - _MOST_PER_CHECK} more entries have the same fault"
        faults.append(Fault(table, field.column, more, fatal=fatal))
    return faults


def _plain(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float | np.floating) else repr(str(value))


def report(
    faults: Iterable[Fault], system: xr.Dataset, locate: Callable[[Fault], str] = lambda fault: fault.table
) -> None:
    """Warn of the harmless faults and raise one error with all the others.

    The system remembers its warnings, so that one given on loading is not given again on solving. They are
    kept in its `encoding`, which follows it through xarray's edits and is never saved.
    """
    errors, earlier = [], system.encoding.get(WARNED, frozenset())
    given = set(earlier)
    for fault in _distinct(faults):
        labels = [f"{dim} {label}" for dim, label in fault.labels if dim not in LIST_DIMS]
        place = ", ".join(part for part in (locate(fault), *labels, fault.column) if part)
        if fault.fatal:
            errors.append(f"{place}: {fault.cause}")
        elif (gist := (fault.column, *labels, fault.cause)) not in earlier:
            given.add(gist)
            warn(f"{place}: {fault.cause}")
    if given:
        system.encoding = {**system.encoding, WARNED: frozenset(given)}
    if errors:
        raise InputError(*errors)


def _distinct(faults: Iterable[Fault]) -> Iterator[Fault]:
    """A cell that could not be read fails later checks too. Only its first fault is news."""
    seen, absent = set(), set()
    for fault in faults:
        if (fault.table, fault.column) in absent:
            continue
        if fault.cause == MISSING:
            absent.add((fault.table, fault.column))
        cell = (fault.table, fault.column, frozenset(fault.labels) or (fault.row, fault.cause))
        if cell not in seen:
            yield fault
            if fault.fatal or not fault.labels:
                seen.add(cell)
