"""A batch: scenarios that are built together in chunks, and solved apart."""

from collections.abc import Iterator, Sequence
from math import nan

import numpy as np
import xarray as xr

from pbux.errors import Error, InfeasibleError, NoSolutionError
from pbux.formats.additions import Family, families_of, with_families, without_families
from pbux.modelling.restriction import joined, selected
from pbux.modelling.rules import Rule
from pbux.models import Model
from pbux.solvers.options import Clock, Options
from pbux.solving.formulating import varying_structure
from pbux.solving.problem import Problem, prepared
from pbux.solving.results import Ending, labelled, provenance, verdict

# Scenarios are built together until they have this many unit-hours or node-hours, which bounds the memory.
_CHUNK = 20_000
FAILED = "failed"  # the status of a sweep's point that ended in a fault


def solve_batch(
    system: xr.Dataset, model: Model, rules: Sequence[Family], options: Options, clock: Clock
) -> xr.Dataset:
    results = []
    for members in _chunks(system, model):
        own = [selected(family, scenario=members) for family in rules]
        results.append(_solve_chunk(system.isel(scenario=members), model, own, options, clock))
    if len(results) == 1:
        return results[0]
    families = joined([families_of(result) for result in results], "scenario")
    return with_families(_joined(system, list(map(without_families, results))), families)


def solve_together(
    system: xr.Dataset,
    model: Model,
    options: Options,
    clock: Clock,
    additions: Sequence[Family] = (),
    rules: Sequence[Rule] = (),
) -> xr.Dataset:
    system = prepared(system, model, options, Clock(options.time_limit, clock))
    return Problem(system, model, additions, rules).result(options, clock)


def _chunks(system: xr.Dataset, model: Model) -> Iterator[list[int]]:
    """The positions of scenarios that can share one build."""
    shaping = [system[name].values for name in varying_structure(system)]
    alike: dict[str, list[int]] = {}
    for at in range(system.sizes["scenario"]):
        alike.setdefault(repr([values[at].tolist() for values in shaping]), []).append(at)
    sizes = system.sizes
    most = 1 if model.prepares else max(1, _CHUNK // (max(sizes["unit"], sizes["node"]) * sizes["hour"]))
    for members in alike.values():
        for first in range(0, len(members), most):
            yield members[first : first + most]


def _solve_chunk(
    chunk: xr.Dataset, model: Model, rules: Sequence[Family], options: Options, clock: Clock
) -> xr.Dataset:
    own = Clock(parent=clock)
    try:
        if clock.interrupted:
            raise NoSolutionError("it was interrupted before a schedule was found")
        return solve_together(chunk, model, options, own, rules)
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
    batch = system.assign_attrs(max(results, key=lambda result: "parts" in result).attrs)
    for name in dict.fromkeys(name for result in results for name in result.data_vars if name not in system):
        having = [result for result in results if name in result]
        arrays = [result[name] for result in having]
        if all("scenario" not in array.dims and array.equals(arrays[0]) for array in arrays):
            batch[name] = arrays[0]
            continue
        arrays = [a.broadcast_like(result.scenario) for a, result in zip(arrays, having, strict=True)]
        whole = xr.concat(arrays, "scenario", join="outer").transpose("scenario", ...)
        batch = batch.merge(
            whole.reindex(scenario=np.asarray(system.scenario)).rename(name), join="left", compat="override"
        )
    return batch
