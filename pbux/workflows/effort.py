"""What a computational section reports of a solve: the model's size, and the history of the search."""

from collections.abc import Sequence
from math import inf, nan

import numpy as np
import xarray as xr

from pbux.solvers.outcome import Outcome
from pbux.solvers.program import Program

EFFORT = {
    "model_rows": ("1", "Linear constraints, without line limits and cuts"),
    "model_columns": ("1", "Variables of the model as built"),
    "model_binaries": ("1", "Binary and integer variables"),
    "build_seconds": ("s", "Time taken to build the model"),
    "history_seconds": ("s", "Time at which the incumbent or the bound improved"),
    "history_objective": ("$", "Objective of the incumbent at that time"),
    "history_bound": ("$", "Proven bound at that time"),
}
_SIZES, _HISTORY = tuple(EFFORT)[:4], tuple(EFFORT)[4:]
_MOST_EVENTS = 200


def _variable(name: str, values: object, dims: Sequence[str] = ()) -> xr.Variable:
    return xr.Variable(dims, values, dict(zip(("units", "long_name"), EFFORT[name], strict=True)))


def size_of(program: Program) -> tuple[int, int, int]:
    return len(program.rows), program.width, int(program.integer.sum())


def with_sizes(result: xr.Dataset, sizes: Sequence[tuple[int, int, int]], seconds: float) -> xr.Dataset:
    """The scenarios of a batch are built together, and each is charged an equal share."""
    dims, shape = tuple(map(str, result.status.dims)), result.status.shape
    columns = zip(_SIZES, [*zip(*sizes, strict=True), [seconds / len(sizes)] * len(sizes)], strict=True)
    return result.assign({name: _variable(name, np.reshape(each, shape), dims) for name, each in columns})


def over_windows(windows: Sequence[xr.Dataset]) -> dict[str, xr.Variable]:
    """The size of the largest window, and the time taken to build all."""
    figures = {name: np.array([each[name].values for each in windows]) for name in _SIZES}
    return {
        name: windows[0][name].variable.copy(data=each.sum(0) if name == "build_seconds" else each.max(0))
        for name, each in figures.items()
    }


def with_history(result: xr.Dataset, outcomes: Sequence[Outcome], sense: int) -> xr.Dataset:
    """It ends with the result's own figures. Scenarios with fewer events are filled up with NaN."""
    ends = zip(*(result[name].values.flat for name in ("seconds", "objective", "bound")), strict=True)
    each = [_events(outcome, sense, *end) for outcome, end in zip(outcomes, ends, strict=True)]
    count = max(map(len, each))
    events = np.array([np.pad(own, ((0, count - len(own)), (0, 0)), constant_values=nan) for own in each])
    dims, shape = (*map(str, result.status.dims), "event"), (*result.status.shape, count)
    history = {
        name: _variable(name, events[..., at].reshape(shape), dims) for at, name in enumerate(_HISTORY)
    }
    return (
        result.drop_dims("event", errors="ignore")
        .assign_coords(event=np.arange(1, count + 1))
        .assign(history)
    )


def _events(outcome: Outcome, sense: int, seconds: float, objective: float, bound: float) -> np.ndarray:
    """Nothing in it is better than what was proven in the end, so a bound that was dropped is not there."""
    times, losses, bounds = np.reshape(outcome.history, (-1, 3)).T
    losses = np.maximum(np.minimum.accumulate(losses), sense * objective)
    bounds = np.minimum(np.maximum.accumulate(bounds), -inf if np.isnan(bound) else sense * bound)
    events = np.column_stack([times.clip(max=seconds), sense * losses, sense * bounds])
    if len(events) >= _MOST_EVENTS:
        events = events[np.linspace(0, len(events) - 1, _MOST_EVENTS - 1).round().astype(int)]
    events = np.vstack([events, [seconds, objective, bound]])
    return np.where(np.isfinite(events), events, nan)
