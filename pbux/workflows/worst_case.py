"""`worst_case=True`: from a model to its uncertainty set, and from a guarantee to the result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.errors import spans, warn
from pbux.modelling.capture import plain_axes
from pbux.modelling.compiled import CompiledModel
from pbux.modelling.restriction import per_scenario
from pbux.models import Model
from pbux.parallel.clock import Clock
from pbux.solvers.decomposition.worst_case.budget_set import BudgetSet
from pbux.solvers.decomposition.worst_case.route import search_worst_case
from pbux.solvers.options import Options
from pbux.system.deviations import DEVIATIONS, FORECAST
from pbux.system.stored_expressions import StoredExpression, value_name, with_value
from pbux.workflows.earlier_result import with_start
from pbux.workflows.price_heuristic import warm_start_for
from pbux.workflows.results import RISK, labelled, verdict

_MOST_SCENARIOS = 8  # that a result holds beside the forecast
_OF_BUDGETS = ("over_budget", "under_budget")  # their hour is only that in which they are paid


class WorstCaseSolve:
    """The search. Its `system` has the scenarios that were found, and `decisions` hold them and the plan."""

    def __init__(self, compiled: CompiledModel, model: Model, options: Options, clock: Clock) -> None:
        self._compiled, self._model, self._options = compiled, model, options
        self._clock = Clock(options.time_limit, clock)
        self._clock.started, self._set = clock.started, self._budget_set()
        (subproblem,), settled = compiled.subproblems(), np.zeros(compiled.program.width, bool)
        settled[self._columns(*_OF_BUDGETS)] = True
        warm_start = (
            None if options.whole or options.solver != "highs" else warm_start_for(compiled, subproblem)
        )
        warm_start = with_start(warm_start, compiled, subproblem)
        self._found = search_worst_case(
            compiled.program, self._set, settled, options, self._clock, model.sense, warm_start
        )
        self.outcome, vertices = self._found.outcome, self._found.vertices
        vertices = vertices if self.outcome.incumbent is None else vertices[:_MOST_SCENARIOS]
        names = [f"worst {at}" for at in range(1, len(vertices) + 1)]
        self._vertices = np.array([*vertices, np.zeros(len(self._set.columns))])
        self.system = compiled.form.system.assign_coords(scenario=np.array([*names, FORECAST], object))

    def _columns(self, *names: str) -> ndarray:
        compiled, known = self._compiled, self._compiled.form.model.variables
        columns = (compiled.matrix_index.columns(name).values.ravel() for name in names if name in known)
        every = np.concatenate([np.zeros(0, int), *columns])
        return every[every >= 0]

    def _budget_set(self) -> BudgetSet:
        program, columns, given = self._compiled.program, self._columns(*DEVIATIONS), self._model.parameters
        budgets = (given["deviations_per_hour"], given["deviations_in_all"])
        per_hour, in_all = (len(columns) if each is None else min(each, len(columns)) for each in budgets)
        by_entry = program.upper[columns], program.hour[columns], program.lower[columns] < 0
        return BudgetSet(columns, *by_entry, self._compiled.form.system.sizes["hour"], per_hour, in_all)

    def _values(self, name: str, rows: ndarray, labels: ndarray) -> xr.DataArray:
        """A variable of the second stage, in a scenario for each row of values by column."""
        columns = self._compiled.matrix_index.columns(name).isel(scenario=0, drop=True)
        values = np.where(columns.values >= 0, rows[:, columns.values], 0)
        return plain_axes(columns.expand_dims(scenario=labels).copy(data=values))

    def deviations(self) -> dict[str, xr.DataArray]:
        rows = np.zeros((len(self._vertices), self._compiled.program.width))
        rows[:, self._set.columns] = self._vertices * self._set.size
        names = DEVIATIONS.keys() & set(self._compiled.form.model.variables)
        return {name: self._values(name, rows, self.system.scenario.values) for name in sorted(names)}

    def first_stage(self) -> dict[str, xr.DataArray]:
        if (best := self.outcome.incumbent) is None:
            return {}
        index, variables = self._compiled.matrix_index, self._compiled.form.model.variables
        once = (name for name in variables if "scenario" not in variables[name].dims)
        return {name: plain_axes(index.value(variables[name], best.x)) for name in once}

    def in_each_scenario(self, families: Sequence[StoredExpression]) -> list[StoredExpression]:
        """What rules have written for the forecast holds in every scenario."""
        forecast, each = self._compiled.form.system, []
        for family in families:
            if "scenario" in family.data.dims or "at.scenario" in family.data:
                data = per_scenario(family, forecast).data.isel(scenario=np.zeros(len(self._vertices), int))
                family = replace(family, data=data.assign_coords(scenario=self.system.scenario.values))
            each.append(family)
        return each

    def why_not(self, cause: str = "") -> str:
        """`cause` explains why the scenarios that were found have no schedule."""
        if not self.outcome.infeasible:
            if self._found.is_stuck:
                return (
                    "no commitment was proven to withstand every deviation; give shed_price and surplus_price"
                )
            ended = "it was interrupted" if self._clock.interrupted else "the time limit came"
            return f"{ended} before a commitment was proven to withstand every deviation"
        if len(self._vertices) == 1:
            return cause
        cases = (
            f"In {name}, {in_words(self.deviations(), name)}." for name in self.system.scenario.values[:-1]
        )
        return "\n".join(["no one commitment withstands all these deviations.", *cases, cause])

    def with_guarantee(self, result: xr.Dataset) -> xr.Dataset:
        """`result` is the dispatch of the scenarios. What the guarantee adds to their dearest is a part."""
        guarantee, sense = self._found.guarantee, self._model.sense
        assert guarantee is not None
        objective = result.objective.copy(
            data=sense * max(guarantee.objective, sense * result.objective.item())
        )
        margin = (objective - result.objective).expand_dims(part=np.array([RISK], object))
        parts = xr.concat([result.parts, margin], "part")
        hourly = result.hourly_parts.reindex(part=parts.part, fill_value=0)
        unguarded = min(
            self._found.at_forecast, sense * result.scenario_objective.sel(scenario=FORECAST).item()
        )
        outcome = replace(self.outcome, seconds=self._clock.elapsed)
        found = verdict(objective, [outcome], self._model, self._options)
        if found["status"] != "optimal" and self._found.is_stuck:
            warn(
                f"the worst case is proven to {float(found['gap']):.3%} only: ramps, stores or budgets "
                "tie its hours and the set has too many vertices to enumerate, or its dispatch has binaries"
            )
        found |= {"objective": objective, "parts": parts, "hourly_parts": hourly, **self._proof(result)}
        found["forecast_objective"] = labelled(
            xr.DataArray(sense * unguarded), "$", "Objective of a plan for the forecast alone"
        )
        proof = "corridors" if guarantee.mixes else "vertices"
        return result.drop_dims("part").assign(found).assign_attrs(proof=proof)

    def _proof(self, result: xr.Dataset) -> dict[str, xr.DataArray]:
        """The second stage at each vertex, for the audit."""
        assert self._found.guarantee is not None
        rows, form = self._found.guarantee.dispatches, self._compiled.form
        proof = xr.Dataset(coords=form.system.coords).assign_coords(scenario=np.arange(1, len(rows) + 1))
        for name, variable in form.model.variables.items():
            stored = value_name(name) if value_name(name) in result else name
            if "scenario" in variable.dims and stored in result:
                values = self._values(name, rows, proof.scenario.values)
                values = labelled(values, result[stored].units, f"{result[stored].long_name}, at the vertex")
                proof = (
                    proof.assign({name: values})
                    if name in form.outputs and stored == name
                    else with_value(proof, name, values, stored == name)
                )
        return {
            f"vertex_{name}": values.rename(scenario="vertex") for name, values in proof.data_vars.items()
        }


def in_words(deviations: xr.Dataset | dict[str, xr.DataArray], scenario: str) -> str:
    """What deviates in one scenario."""
    clauses = []
    for name in (name for name in DEVIATIONS if name in deviations):
        values = deviations[name].sel(scenario=scenario, drop=True).transpose(..., "hour")
        labels = values[values.dims[0]].values if values.ndim > 1 else [""]
        for label, row in zip(labels, np.atleast_2d(values.values), strict=True):
            who = label if name == "capacity_lost" else f"demand at node {label}" if label else "demand"
            rise = "loses up to" if name == "capacity_lost" else "rises by up to"
            for verb, amounts in ((rise, row), ("falls by up to", -row)):
                if len(hours := values.hour.values[amounts > 1e-9]):
                    clauses.append(f"{who} {verb} {amounts.max():.6g} MW in hour {spans(hours)}")
    return (
        "; ".join(clauses[:8]) + (f"; and {len(clauses) - 8} more" if clauses[8:] else "")
        or "nothing deviates"
    )
