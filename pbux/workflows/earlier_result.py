"""`start=`: an earlier result of a like system as a warm start. It changes nothing that is proven."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.errors import InputError, warn
from pbux.modelling.compiled import CompiledModel, Subproblem
from pbux.solvers.warm_start import WarmStart

_start: ContextVar[xr.Dataset | None] = ContextVar("the result that the solve starts from", default=None)


def checked_start(start: object, system: xr.Dataset) -> xr.Dataset | None:
    if start is None:
        return None
    if not isinstance(start, xr.Dataset) or "on" not in start or not {"unit", "hour"} <= set(start.on.dims):
        raise InputError("start must be a result that has a schedule, from pbux.solve or pbux.load")
    if not start.unit.isin(system.unit.values).any():
        warn("start is not used, since none of its units is in the system")
    # Another day of the same length has other labels, but the same shape.
    return (
        start.assign_coords(hour=system.hour.values) if start.sizes["hour"] == system.sizes["hour"] else start
    )


@contextmanager
def starting_from(start: xr.Dataset | None) -> Iterator[None]:
    """Within this, each solve starts from the hours and scenarios of `start` that it has."""
    before = _start.set(start)
    try:
        yield
    finally:
        _start.reset(before)


def current_start() -> xr.Dataset | None:
    return _start.get()


def with_start(own: WarmStart | None, compiled: CompiledModel, subproblem: Subproblem) -> WarmStart | None:
    """A unit's step is likely where the earlier result and the price heuristic agree."""
    if (start := current_start()) is None:
        return own
    near, program = _by_column(start, compiled, subproblem), subproblem.program
    commitment = np.where(program.integer, near.round(), np.nan)
    if own is None:
        return WarmStart(None, 1.0, near=near)
    ample = None if own.ample is None else np.where(np.isnan(commitment), own.ample, commitment)
    likely = own.likely
    if likely is not None:
        likely = np.where((likely == commitment) | np.isnan(commitment), likely, np.nan)
    return replace(own, likely=likely, ample=ample, near=near)


def _by_column(start: xr.Dataset, compiled: CompiledModel, subproblem: Subproblem) -> ndarray:
    """The values of the variables that both have, and NaN for the rest."""
    x = np.full(subproblem.program.width, np.nan)
    for name in set(compiled.form.model.variables) & set(start.data_vars):
        columns, values = compiled.matrix_index.columns(name), start[name]
        has_ours = (
            "scenario" in columns.dims
            and "scenario" in values.dims
            and columns.scenario.isin(values.scenario.values).all()
        )
        values = values if has_ours else values.isel(scenario=0, drop=True, missing_dims="ignore")
        if set(values.dims) <= set(columns.dims) & set(values.indexes) and values.dtype.kind in "biuf":
            where, known = compiled.places({name: values.astype(float).reset_coords(drop=True)}, subproblem)
            x[where] = known
    return x
