"""A batch: scenarios that are built together in chunks, and solved apart."""

from collections.abc import Iterator
from math import nan

import numpy as np
import xarray as xr

from pbux.errors import Error, InfeasibleError, NoSolutionError
from pbux.models import Model
from pbux.solvers.options import Clock, Options
from pbux.solving.problem import Problem, prepared, varying_structure
from pbux.solving.results import Ending, labelled, provenance, verdict

# Scenarios are built together until they have this many unit-hours or node-hours, which bounds the memory.
_CHUNK = 20_000
FAILED = "failed"  # the status of a sweep's point that ended in a fault


def solve_batch(system: xr.Dataset, model: Model, options: Options, clock: Clock) -> xr.Dataset:
    return _joined(system, [_solve_chunk(chunk, model, options, clock) for chunk in _chunks(system, model)])


def solve_together(system: xr.Dataset, model: Model, options: Options, clock: Clock) -> xr.Dataset:
    system = prepared(system, model, options, Clock(options.time_limit, clock))
    return Problem(system, model).result(options, clock)


def _chunks(system: xr.Dataset, model: Model) -> Iterator[xr.Dataset]:
    """Scenarios that can share one build."""
    shaping = [system[name].values for name in varying_structure(system)]
    alike: dict[str, list[int]] = {}
    for at in range(system.sizes["scenario"]):
        alike.setdefault(repr([values[at].tolist() for values in shaping]), []).append(at)
    sizes = system.sizes
    most = 1 if model.prepares else max(1, _CHUNK // (max(sizes["unit"], sizes["node"]) * sizes["hour"]))
    for members in alike.values():
        for first in range(0, len(members), most):
            yield system.isel(scenario=members[first : first + most])


def _solve_chunk(chunk: xr.Dataset, model: Model, options: Options, clock: Clock) -> xr.Dataset:
    own = Clock(parent=clock)
    try:
        if clock.interrupted:
            raise NoSolutionError("it was interrupted before a schedule was found")
        return solve_together(chunk, model, options, own)
    except (InfeasibleError, NoSolutionError) as error:
        return unsolved(chunk, model, options, error, own.elapsed)


def unsolved(system: xr.Dataset, model: Model, options: Options, error: Error, seconds: float) -> xr.Dataset:
    """The result that records an error in place of a schedule."""
    status = {InfeasibleError: "infeasible", NoSolutionError: "no_solution"}.get(type(error), FAILED)
    batch = "scenario" in system.dims and not model.is_stochastic(system)
    blank = xr.full_like(system.scenario, nan, float) if batch else xr.DataArray(nan)
    objective = labelled(blank, "$", "Exact objective of the schedule")
    endings = [Ending(status, seconds / blank.size, reason=str(error))] * blank.size
    result = system.assign({"objective": objective, **verdict(objective, endings, model, options)})
    return result.assign_attrs(provenance(model, options), user_constraints="[]")


def _joined(system: xr.Dataset, results: list[xr.Dataset]) -> xr.Dataset:
    if len(results) == 1:
        return results[0]
    joined = system.assign_attrs(results[0].attrs)
    for name in dict.fromkeys(name for result in results for name in result.data_vars if name not in system):
        having = [result for result in results if name in result]
        arrays = [result[name] for result in having]
        if all("scenario" not in array.dims and array.equals(arrays[0]) for array in arrays):
            joined[name] = arrays[0]
            continue
        arrays = [a.broadcast_like(result.scenario) for a, result in zip(arrays, having, strict=True)]
        whole = xr.concat(arrays, "scenario", join="outer").transpose("scenario", ...)
        joined = joined.merge(
            whole.reindex(scenario=np.asarray(system.scenario)).rename(name), join="left", compat="override"
        )
    return joined
