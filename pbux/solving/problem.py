"""A model built on a system, open to the user's own rows, and its certified solve."""

import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from math import isfinite
from typing import Any

import numpy as np
import xarray as xr

from pbux.audit import certify
from pbux.errors import InfeasibleError, InputError, NoSolutionError, each_warning_once, warn
from pbux.modelling.assembly import Assembly, BuiltModel, Subproblem, Values
from pbux.modelling.formulation import Formulation
from pbux.models import MODELS, Model
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.backends import gurobi
from pbux.solvers.options import Clock, Options
from pbux.solvers.search import search
from pbux.solving.duals import nodal_prices
from pbux.solving.infeasibility.explanation import explain, plain_reason
from pbux.solving.results import Ending, make_result
from pbux.solving.starting_guess import guess_commitment
from pbux.system.dataset import checked, nearest
from pbux.system.fields import FIELDS

MOST_UNIT_HOURS = 20_000_000


def build(system: xr.Dataset, model: Model) -> "Problem":
    """Build `model` on `system`. Add linopy rows to `problem.model`, then call `problem.solve()`."""
    with each_warning_once():
        return Problem(prepared(admitted(system, model), model, Options(), Clock()), model, editable=True)


@contextmanager
def one_solve(clock: Clock) -> Iterator[None]:
    """What the scenarios, windows and comparisons of one call share."""
    with clock.catching_interrupt(), gurobi.one_licence(), each_warning_once():
        yield


def make_options(given: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    if unknown := [name for name in given if name not in known]:
        raise InputError(*(f"{name!r} is not an option{nearest(name, known)}" for name in unknown))
    options = Options(**given)
    if options.solver == "gurobi":
        gurobi.require()
    return options


def admitted(system: xr.Dataset, model: Model) -> xr.Dataset:
    """The checked system, if the model can be built on it."""
    if not isinstance(model, Model):
        examples = ", ".join(f"{each.__name__}()" for each in list(MODELS.values())[:3])
        raise InputError(
            f"a model is an instance from pbux.models, such as {examples}; not {reprlib.repr(model)}"
        )
    system = checked(system)
    if problems := list(model.lacks(system)):
        raise InputError(*problems)
    return system


def prepared(system: xr.Dataset, model: Model, options: Options, clock: Clock) -> xr.Dataset:
    def pricer(system: xr.Dataset, first: Model) -> xr.DataArray:
        problem, own = Problem(system, first), Clock(clock.left / 2, clock)
        assembly, prices = Assembly(problem.built), []
        for subproblem in assembly.subproblems():
            best, ending = problem.solve_subproblem(assembly, subproblem, options, own)
            if best is None:
                why = f"the first solve with {first.name}, for the reference prices, has no schedule"
                raise_for(ending.status, f"{why} (give a reference price to do without): {ending.reason}")
            assert best is not None
            prices.append(nodal_prices(assembly, subproblem, best))
        return xr.concat(prices, system.scenario) if assembly.is_batch else prices[0]

    return model.prepare(system, pricer)


def raise_for(status: str, reason: str) -> None:
    if status in ("infeasible", "no_solution"):
        raise (InfeasibleError if status == "infeasible" else NoSolutionError)(reason)


def varying_structure(system: xr.Dataset) -> list[str]:
    """The fields that differ between scenarios and shape the rows, so that one build cannot hold them."""
    return [
        name
        for name, f in FIELDS.items()
        if f.structural and name in system and "scenario" in system[name].dims
    ]


def with_one_structure(system: xr.Dataset) -> xr.Dataset:
    for name in varying_structure(system):
        first = system[name].isel(scenario=0, drop=True)
        if not system[name].variable.broadcast_equals(first.variable):
            raise InputError(f"{name} differs between scenarios, which `pbux.solve` allows in a batch only")
        system = system.assign({name: first})
    return system


class Problem:
    """`model` is a `linopy.Model`, with variables named as in a result. Added rows hold on every route."""

    def __init__(self, system: xr.Dataset, model: Model, editable: bool = False) -> None:
        from pbux.modelling.linopy_model import LinopyModel, keep_strict_in_users_hands, strictly  # slow

        size = system.sizes["unit"] * system.sizes["hour"] * system.sizes.get("scenario", 1)
        if size > MOST_UNIT_HOURS:
            raise InputError(f"{size:,} unit-hours are beyond the limit of {MOST_UNIT_HOURS:,} for one model")
        self.system, self.definition = system, model
        risk = {
            name: value for name, value in model.parameters.items() if name in ("risk_weight", "risk_level")
        }
        with strictly():
            form = Formulation(with_one_structure(system), LinopyModel(), model.is_stochastic(system), **risk)
            model.formulate(form)
            self.built = BuiltModel(form, in_full=editable)
        if editable:
            keep_strict_in_users_hands()

    @property
    def model(self) -> Any:
        return self.built.form.model

    def solve(self, **options: Any) -> xr.Dataset:
        """Solve, with the options of `pbux.solve`."""
        settings, clock = make_options(options), Clock()
        with one_solve(clock):
            return self.result(settings, clock)

    def result(self, options: Options, clock: Clock) -> xr.Dataset:
        """The audited result. The time limit counts from the start of `clock`, or anew for each scenario."""
        assembly, model = Assembly(self.built), self.definition
        form, endings = assembly.form, []
        like = self.system.scenario.drop_attrs() if assembly.is_batch else xr.DataArray(0)

        def blank() -> Values:
            return Values(assembly, np.zeros(assembly.program.width), xr.zeros_like(like, bool))

        def record(into: Values, subproblem: Subproblem, best: Dispatch | None) -> None:
            if best is not None:
                into.x[subproblem.columns] = best.x
                into.solved[subproblem.selection] = True

        values = replace(blank(), baselines={name: blank() for name in form.baselines})
        for subproblem in assembly.subproblems():
            own = Clock(options.time_limit, clock)
            if not assembly.is_batch:
                own.started = clock.started
            best, ending = self.solve_subproblem(assembly, subproblem, options, own)
            if not assembly.is_batch:
                raise_for(ending.status, ending.reason)
            record(values, subproblem, best)
            for name, baseline in values.baselines.items() if best is not None else ():
                record(baseline, subproblem, _baseline(assembly, subproblem, name, options, own))
            endings.append(replace(ending, seconds=own.elapsed))
        result = make_result(values, endings, model, options)
        result = result.assign({name: self.system[name] for name in varying_structure(self.system)})
        certify(result, model)
        return result

    def solve_subproblem(
        self, assembly: Assembly, subproblem: Subproblem, options: Options, clock: Clock
    ) -> tuple[Dispatch | None, Ending]:
        # In a batch this look would take longer than the searches, so there it waits for a failure.
        if not assembly.is_batch and (reason := plain_reason(assembly, subproblem)):
            return None, Ending("infeasible", clock.elapsed, reason=reason)
        guess = None if options.whole or options.solver != "highs" else guess_commitment(assembly, subproblem)
        outcome = search(subproblem.program, options, clock, self.definition.sense, guess)
        if outcome.best is not None:
            return outcome.best, Ending("", clock.elapsed, outcome.bound)
        if assembly.is_batch and (reason := plain_reason(assembly, subproblem)):
            return None, Ending("infeasible", clock.elapsed, reason=reason)
        if outcome.infeasible:
            return None, Ending("infeasible", clock.elapsed, reason=explain(assembly, subproblem, clock))
        why = (
            "it was interrupted"
            if clock.interrupted
            else "the time limit came"
            if not clock.left
            else "it ended"
        )
        bound = outcome.bound if isfinite(outcome.bound) else np.nan
        return None, Ending("no_solution", clock.elapsed, bound, f"{why} before a schedule was found")


def _baseline(
    assembly: Assembly, subproblem: Subproblem, name: str, options: Options, clock: Clock
) -> Dispatch | None:
    """A further solve for comparison, with some variables fixed and the user's rows in place."""
    program = subproblem.program
    for variable, fixed in assembly.form.baselines[name].items():
        program = assembly.fix(program, variable, fixed, subproblem)
    outcome = search(program, options, clock)
    if not clock.left:
        warn(f"time ran out in the comparison {name!r}, whose figures are missing or unproven")
    return outcome.best
