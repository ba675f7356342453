"""A batch: scenarios that are built together in chunks, and solved apart."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np
import xarray as xr

from pbux.errors import Error, InfeasibleError, InputError, NoSolutionError
from pbux.modelling.restriction import joined, selected
from pbux.modelling.rules import Rule
from pbux.models import Model
from pbux.models.base import Seller
from pbux.parallel import workers
from pbux.parallel.clock import Clock
from pbux.solvers.backends import gurobi
from pbux.solvers.options import Options
from pbux.solvers.outcome import FAILED, Outcome
from pbux.solvers.tuning import tuning
from pbux.system.stored_expressions import StoredExpression, families_of, with_families, without_families
from pbux.workflows.earlier_result import starting_from
from pbux.workflows.formulating import varying_structure
from pbux.workflows.problem import Problem, holding, prepared
from pbux.workflows.results import labelled, provenance, verdict
from pbux.workflows.rolling import roll
from pbux.workflows.subproblems import INTERRUPTED, count_as_done, tally


def solve_batch(whole: "Chunk", clock: Clock) -> xr.Dataset:
    """The chunks are the same for any workers. These get whole chunks if there are many, else scenarios."""
    system = whole.system
    each = (
        [[at] for at in range(system.sizes["scenario"])]
        if whole.rolling
        else list(chunks(system, whole.model))
    )
    are_many = len(each) > 1 and len(each) >= min(2 * workers.count(), max(map(len, each)))
    if are_many:
        answers = workers.parallel_map((whole.of(members).solve for members in each), clock)
    else:
        answers = (whole.of(members).solve(clock) for members in each)
    results = []
    with tally(system.sizes["scenario"]):
        for result in answers:
            results.append(result)
            count_as_done(result.scenario.values.tolist())
    results += [whole.of(members).solve(clock) for members in each[len(results) :]]  # after Ctrl-C
    return _joined_with_families(system, results)


@dataclass(frozen=True)
class Chunk:
    system: xr.Dataset
    model: Model
    rules: Sequence[StoredExpression]
    options: Options
    start: xr.Dataset | None
    fixed: Mapping[str, xr.DataArray]
    rolling: tuple[int, int] | None  # the window and the look-ahead

    def of(self, members: Sequence[int]) -> "Chunk":
        rules = [selected(family, scenario=list(members)) for family in self.rules]
        return replace(self, system=self.system.isel(scenario=list(members)), rules=rules)

    def solve(self, clock: Clock) -> xr.Dataset:
        own, count = Clock(parent=clock), self.system.sizes["scenario"]
        try:
            if clock.interrupted:
                raise NoSolutionError(INTERRUPTED)
            if (
                self.system.sizes["unit"] * self.system.sizes["hour"] * count
                > tuning().unit_hours_per_build / 4
            ):
                gc.collect()  # the linopy model of the chunk before refers to itself, and would stay for long
            with gurobi.one_licence(), starting_from(self.start):
                if self.rolling:
                    return roll(
                        self.system, self.model, self.rules, self.options, own, self.fixed, *self.rolling
                    )
                return solve_together(self.system, self.model, self.options, own, self.fixed, self.rules)
        except InputError:
            raise
        except Error as error:
            if count == 1 or isinstance(error, InfeasibleError | NoSolutionError):
                return unsolved(self.system, self.model, self.options, error, own.elapsed)
        # One scenario has failed its audit, and the others are not to be lost with it.
        halves = range(count // 2), range(count // 2, count)
        return _joined_with_families(self.system, [self.of(half).solve(clock) for half in halves])


def _joined_with_families(system: xr.Dataset, results: list[xr.Dataset]) -> xr.Dataset:
    if len(results) == 1:
        return results[0]
    families = joined([families_of(result) for result in results], "scenario")
    return with_families(_joined(system, list(map(without_families, results))), families)


def solve_together(
    system: xr.Dataset,
    model: Model,
    options: Options,
    clock: Clock,
    fixed: Mapping[str, xr.DataArray],
    additions: Sequence[StoredExpression] = (),
    rules: Sequence[Rule] = (),
) -> xr.Dataset:
    system = prepared(system, model, options, Clock(options.time_limit, clock))
    return holding(Problem(system, model, additions, rules), fixed).result(options, clock)


def chunks(system: xr.Dataset, model: Model) -> Iterator[list[int]]:
    """The positions of scenarios that can share one build."""
    shaping = [system[name].values for name in varying_structure(system)]
    alike: dict[str, list[int]] = {}
    for at in range(system.sizes["scenario"]):
        alike.setdefault(repr([values[at].tolist() for values in shaping]), []).append(at)
    sizes = system.sizes
    places = sizes["unit"] if isinstance(model, Seller) else max(sizes["unit"], sizes["node"])
    most = 1 if model.prepares(system) else max(1, tuning().unit_hours_per_build // (places * sizes["hour"]))
    for members in alike.values():
        yield from (each.tolist() for each in np.array_split(members, -(-len(members) // most)))


def unsolved(system: xr.Dataset, model: Model, options: Options, error: Error, seconds: float) -> xr.Dataset:
    """The result that records an error in place of a schedule."""
    status = {InfeasibleError: "infeasible", NoSolutionError: "no_solution"}.get(type(error), FAILED)
    blank = xr.full_like(system.scenario, nan, float) if model.is_batch(system) else xr.DataArray(nan)
    objective = labelled(blank, "$", "Exact objective of the schedule")
    outcomes = [Outcome(seconds=seconds / blank.size, status=status, reason=str(error))] * blank.size
    result = system.assign({"objective": objective, **verdict(objective, outcomes, model, options)})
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
