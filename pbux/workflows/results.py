"""From a solution's values to the result: the system with the decisions added."""

import json
from functools import cache
from importlib.metadata import version
from math import inf, isfinite, nan

import numpy as np
import xarray as xr

from pbux.errors import warn
from pbux.modelling.compiled import Values
from pbux.modelling.objective import over_scenarios
from pbux.models import Model
from pbux.models.inheritance import Origin, is_built_in
from pbux.models.stored import to_attrs
from pbux.solvers.options import Options
from pbux.solvers.outcome import Outcome
from pbux.solvers.state import CONTRADICTION, relative_gap
from pbux.system.components import COMPONENTS
from pbux.system.dataset import expectation
from pbux.system.stored_expressions import RISK_VARIABLES

PARTIAL = "partial"  # the status of a rolling horizon that ended early
RISK = "risk_adjustment"  # the one part of the objective that no scenario has
SOLVED = ("optimal", "feasible", PARTIAL)


def labelled(values: xr.DataArray, units: str, long_name: str) -> xr.DataArray:
    first = ("scenario", "scheme", "sample", *(each.dim for each in COMPONENTS), "plant")
    order = [dim for dim in dict.fromkeys(first) if dim in values.dims]
    last = [dim for dim in ("hour", "to_hour", "step") if dim in values.dims]
    values = values.transpose(*order, ..., *last)
    values = values.copy(deep=False, data=np.array(values.values))
    for coordinate in values.coords.variables.values():
        coordinate.attrs = {}
    values.attrs = {"units": units, "long_name": long_name}
    return values


def make_result(
    values: Values,
    outcomes: list[Outcome],
    model: Model,
    options: Options,
    is_window: bool,
    written_on: set[str],
) -> xr.Dataset:
    """`written_on` are the variables in users' rows and money."""
    form, outputs = values.compiled.form, {}
    for name, output in form.outputs.items():
        source = output.source
        array = source(values) if callable(source) else values(source)
        solved = isinstance(source, xr.DataArray) or bool(values.solved.all())
        outputs[name] = labelled(
            array if solved else array.where(values.solved), output.units, output.long_name
        )
    money = _money(values, model, is_window, bool(written_on & set(RISK_VARIABLES) and form.risk_weight))
    result = form.system.assign({**outputs, **money, **verdict(money["objective"], outcomes, model, options)})
    return result.assign_attrs(
        provenance(model, options), user_constraints=json.dumps(values.compiled.changes)
    )


def _money(values: Values, model: Model, is_window: bool, has_own_tail: bool) -> dict[str, xr.DataArray]:
    form = values.compiled.form
    names = list(dict.fromkeys(part for part, _ in values.paid))
    axis = xr.DataArray(np.array(names, object), dims="part", name="part")
    parts, hourly = (
        model.sense * xr.concat([values.total(*kept, parts=(name,)) for name in names], axis) + 0.0
        for kept in ((), ("hour",))
    )
    costs = tuple(amount.part for amount in form.amounts if amount.sign > 0)
    money = objective_from(parts, hourly, form.system, model, _tail(values) if has_own_tail else None)
    money["unit_cost"] = labelled(
        values.total("unit", "hour", parts=costs), "$", "Cost of the unit in the step"
    )
    return money | ({"hourly_parts": hourly} if is_window else {})


def _tail(values: Values) -> xr.DataArray:
    """The conditional value at risk by its variables, which a user's rows may hold away from their best."""
    form = values.compiled.form
    threshold, beyond = (values(form.model[name]) for name in RISK_VARIABLES)
    return threshold + expectation(form.system, beyond) / (1 - form.risk_level)


def objective_from(
    parts: xr.DataArray,
    hourly: xr.DataArray,
    system: xr.Dataset,
    model: Model,
    tail: xr.DataArray | None = None,
) -> dict[str, xr.DataArray]:
    """The objective and its parts, from those of each scenario."""
    objective, money = parts.sum("part", skipna=False), {}
    if model.is_stochastic(system):
        money["scenario_objective"] = labelled(objective, "$", "Objective in each scenario")
        if model.against_worst_case:  # so that whatever is a mean elsewhere is the dearest scenario's here
            is_dearest = objective.scenario == (model.sense * objective).idxmax("scenario").item()
            money["probability"] = labelled(1.0 * is_dearest, "1", "1 for the dearest scenario")
            system = system.assign(probability=money["probability"])
        weight, level = model.risk_weight, model.risk_level
        if tail is None:
            objective = model.sense * over_scenarios(system, model.sense * objective, weight, level)
        else:
            objective = (1 - weight) * expectation(system, objective) + weight * model.sense * tail
        parts, hourly = expectation(system, parts), expectation(system, hourly)
        if weight > 0:
            risk = (objective - parts.sum("part")).expand_dims(part=np.array([RISK], object))
            parts = xr.concat([parts, risk], "part")
    hourly = hourly.reindex(part=parts.part, fill_value=0)
    return {
        "objective": labelled(objective, "$", "Exact objective of the schedule"),
        **money,
        "parts": labelled(parts, "$", "Parts of the objective, signed so that they sum to it"),
        "hourly_parts": labelled(hourly, "$", "Parts of the objective that arise in a step"),
    }


def verdict(
    objective: xr.DataArray, outcomes: list[Outcome], model: Model, options: Options
) -> dict[str, xr.DataArray]:
    """Status, bound, gap, time and reason, in the shape of `objective`."""
    losses = model.sense * objective.values.ravel()
    bounds = [_bound(outcome, loss, model.sense) for outcome, loss in zip(outcomes, losses, strict=True)]
    gaps = [
        nan if outcome.status else relative_gap(loss, bound, outcome.rate)
        for outcome, loss, bound in zip(outcomes, losses, bounds, strict=True)
    ]
    statuses = [end.status or SOLVED[not gap <= options.gap] for end, gap in zip(outcomes, gaps, strict=True)]

    def shaped(values: list, dtype: type, units: str, long_name: str) -> xr.DataArray:
        return labelled(
            objective.copy(data=np.array(values, dtype).reshape(objective.shape)), units, long_name
        )

    return {
        "status": shaped(statuses, object, "1", "optimal, feasible, infeasible or no_solution"),
        "bound": shaped(
            [model.sense * bound for bound in bounds], float, "$", "Proven bound on the objective"
        ),
        "gap": shaped(gaps, float, "1", "Relative gap"),
        "seconds": shaped([outcome.seconds for outcome in outcomes], float, "s", "Time taken"),
        "reason": shaped([outcome.reason for outcome in outcomes], object, "1", "Why there is no schedule"),
    }


def _bound(outcome: Outcome, loss: float, sense: int) -> float:
    """The exact objective has the last word. Only rounding is clipped."""
    if outcome.bound > loss + CONTRADICTION * (10 * outcome.rate + abs(loss)):
        report_disproved(sense * outcome.bound)
        return -inf
    return float(np.fmin(outcome.bound, loss))


def report_disproved(bound: float) -> None:
    claim = f"a bound of {bound:.10g}" if isfinite(bound) else "a claim that there is no schedule"
    warn(f"{claim} was disproved by a schedule, and is dropped; look for figures of extreme size in the data")


def provenance(model: Model, options: Options) -> dict[str, str | int]:
    settings = json.dumps(options.as_stored(), default=lambda number: number.item())
    return {
        **to_attrs(model),
        **({} if is_built_in(type(model)) else Origin.of_model(model).as_attrs()),
        "solver": options.solver,
        "options": settings,
        "versions": _versions(options.solver),
    }


@cache
def _versions(solver: str) -> str:
    names = [
        "pbux",
        "linopy",
        "xarray",
        "numpy",
        "scipy",
        "highspy",
        *(["gurobipy"] if solver == "gurobi" else []),
    ]
    return json.dumps({name: version(name) for name in names})
