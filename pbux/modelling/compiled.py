"""A finished formulation, with whatever the user added, as programs to solve and values to read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.errors import InputError
from pbux.modelling.capture import plain_axes
from pbux.modelling.declarations import Amount
from pbux.modelling.edits import Snapshot
from pbux.modelling.formulation import Formulation
from pbux.modelling.matrix_index import MatrixIndex
from pbux.modelling.objective import over_scenarios, set_objective
from pbux.modelling.restore import add_money, add_rows
from pbux.solvers.program import NOBODY, Program, groups
from pbux.system.dataset import probability
from pbux.system.fields import DIMS

# Values by the name of a variable. NaN leaves an entry free.
Decisions = Mapping[str, xr.DataArray | float]


@dataclass(frozen=True)
class Subproblem:
    """One independent solve: a scenario of a batch, or the whole model."""

    program: Program
    columns: ndarray
    rows: ndarray
    selection: dict[str, int]  # picks its scenario with `isel`

    def local(self, indices: xr.DataArray, among: ndarray) -> xr.DataArray:
        """Columns or rows of the whole model as those of this subproblem."""
        indices = indices.isel(self.selection, drop=True, missing_dims="ignore")
        return indices.copy(data=np.where(indices >= 0, np.searchsorted(among, indices), NOBODY))


class BuiltModel:
    """A formulation as its model left it, so that a user's later changes can be told apart."""

    def __init__(self, form: Formulation, in_full: bool, own_rows: Sequence[str] = ()) -> None:
        """`own_rows` are those that a user's model has added to its base."""
        self.own_rows = [name for name in own_rows if name in form.model.constraints]
        add_money(form)
        self.form, self.objective = form, set_objective(form)
        add_rows(form)
        self.snapshot = Snapshot(form.model, in_full)
        beside = {
            "the nonlinear terms": form.terms,
            "the line limits": form.lazy,
            "the objective's constant": self.objective.constant.any(),
        }
        form.model.left_out = [name for name, there in beside.items() if there]


class CompiledModel:
    def __init__(self, built: BuiltModel, shortcuts: bool = True, fixed: Decisions | None = None) -> None:
        form, objective = built.form, built.objective
        self.form, self._constants, self.weight = form, objective.constant, objective.weight
        edits = built.snapshot.edits()
        rules = [each.name for each in form.additions if each.kind == "row" and not each.of_model]
        self.changes, self.added_rows = rules + edits.names, [*built.own_rows, *rules, *edits.rows]
        form.refuse_private(built.snapshot.touched(bounds=False))
        self.matrix_index = matrix_index = MatrixIndex(form.model, dict(form.system.indexes))
        columns = matrix_index.column[objective.labels]
        cost, tiebreak = (
            np.bincount(columns, w, matrix_index.width) for w in (objective.coefficients, objective.tiebreak)
        )
        program = matrix_index.program(
            form.system, cost, float(objective.constant.sum()), form.terms, form.lazy
        )
        scenario_index = (
            matrix_index.scenario_index(probability(form.system).values) if form.stochastic else None
        )
        valid, fleet = form.valid_shortcuts(set(fixed or ())) if shortcuts else ([], None)
        fleet = fleet and fleet.renumbered(matrix_index.column)
        self.program = replace(
            program, tiebreak=tiebreak, step=form.step, scenario_index=scenario_index, fleet=fleet
        )
        if fixed:
            self.program = self.program.held(*self.places(fixed))
        for each in valid:
            self.program = self.fix(self.program, {each.variable: xr.where(each.where, each.value, np.nan)})

    @property
    def is_batch(self) -> bool:
        return "scenario" in self.form.system.dims and not self.form.stochastic

    @cached_property
    def baselines(self) -> list[str]:
        return self.form.needed_baselines()

    @cached_property
    def preference(self) -> ndarray | None:
        """By column: what chooses among equally good dispatches."""
        return self.by_column(self.form.preferences) if self.form.preferences else None

    @cached_property
    def in_store(self) -> ndarray | None:
        return None if self.form.in_store is None else self.by_column([self.form.in_store])

    def by_column(self, amounts: Sequence[Any]) -> ndarray:
        """The coefficients of the sum of some expressions."""
        weights = np.zeros(self.program.width)
        for amount in amounts:
            used = amount.vars.values >= 0
            np.add.at(weights, self.matrix_index.column[amount.vars.values[used]], amount.coeffs.values[used])
        return weights

    def fix(self, program: Program, decisions: Decisions, subproblem: Subproblem | None = None) -> Program:
        return program.fixed(*self.places(decisions, subproblem)) if decisions else program

    def places(self, decisions: Decisions, subproblem: Subproblem | None = None) -> tuple[ndarray, ndarray]:
        """The columns that some decisions fix, and their values."""
        places = [self._places(name, xr.DataArray(values), subproblem) for name, values in decisions.items()]
        return np.concatenate([each[0] for each in places]), np.concatenate([each[1] for each in places])

    def _places(
        self, name: str, values: xr.DataArray, subproblem: Subproblem | None
    ) -> tuple[ndarray, ndarray]:
        columns = self.matrix_index.columns(name)
        like = (
            plain_axes(columns) if set(values.dims) - set(DIMS) else columns
        )  # as a result labels a user's axes
        values = columns.copy(
            data=values.reindex_like(like).broadcast_like(like).transpose(*like.dims).values
        )
        if subproblem is not None:
            columns = subproblem.local(columns, subproblem.columns)
            values = values.isel(subproblem.selection, missing_dims="ignore")
        chosen = (columns.values >= 0) & ~np.isnan(values.values)
        return columns.values[chosen], values.values[chosen]

    def subproblems(self) -> Iterator[Subproblem]:
        program = self.program
        if not self.is_batch:
            yield Subproblem(program, np.arange(program.width), np.arange(len(program.rows)), {})
            return
        of_column = program.scenario
        of_row = program.rows.owners(of_column)
        empty = np.diff(program.rows.matrix.indptr) == 0
        of_row[empty] = self.matrix_index.row_position("scenario")[empty]
        if (of_column == NOBODY).any() or (of_row[~empty] == NOBODY).any():
            raise InputError(
                "the scenarios of a batch are solved apart, so no row or variable may span them; "
                "keep the dimension scenario in each, or use stochastic=True"
            )
        count, everywhere = len(self._constants), np.flatnonzero(of_row == NOBODY)
        for at, (columns, rows) in enumerate(
            zip(groups(of_column, count), groups(of_row, count), strict=True)
        ):
            rows = np.union1d(rows, everywhere) if len(everywhere) else rows
            lazy = program.lazy and program.lazy.part(scenarios=slice(at, at + 1))
            fleet = program.fleet and program.fleet.of_scenario(at)
            part = replace(program.part(columns, rows, lazy, fleet), constant=float(self._constants[at]))
            yield Subproblem(part, columns, rows, {"scenario": at})

    def side_by_side(self, scenarios: list[Subproblem]) -> Program:
        """Scenarios of a batch that follow each other, as one program."""
        span = slice(scenarios[0].selection["scenario"], scenarios[-1].selection["scenario"] + 1)
        columns = np.sort(np.concatenate([each.columns for each in scenarios]))
        rows = np.unique(np.concatenate([each.rows for each in scenarios]))
        return self.program.part(columns, rows, self.program.lazy and self.program.lazy.part(scenarios=span))


@dataclass
class Values:
    """A solution of a compiled model. Call it with a variable or an expression to get its value."""

    compiled: CompiledModel
    x: ndarray
    solved: xr.DataArray  # which scenarios of a batch have a schedule
    baselines: dict[str, "Values"] = field(default_factory=dict)
    duals: ndarray | None = None  # by row, if the formulation reads them

    def __call__(self, expression: Any) -> xr.DataArray:
        if isinstance(expression, xr.DataArray):
            return expression
        return self.compiled.matrix_index.value(expression, self.x)

    def marginal(self, family: str) -> xr.DataArray:
        """What a unit more on each row's right-hand side adds to the loss of the row's own scenario."""
        form = self.compiled.form
        if not form.stochastic:
            return self._duals(family)
        weight = form.system.scenario.copy(data=self.compiled.weight)
        in_tail = self._duals("risk") / form.risk_unit if form.risk_weight else 0
        return self._duals(family) / (weight + in_tail)

    def _duals(self, family: str) -> xr.DataArray:
        assert self.duals is not None
        rows = self.compiled.matrix_index.rows(family)
        return rows.copy(data=np.where(rows >= 0, self.duals[rows], 0))

    @cached_property
    def paid(self) -> list[tuple[str, xr.DataArray]]:
        """The money of each amount, with a revenue negative."""

        def money(amount: Amount) -> xr.DataArray:
            value = self(amount.money)
            return value if amount.logarithm_of is None else amount.logarithm_of * np.exp(value)

        return [(amount.part, amount.sign * money(amount)) for amount in self.compiled.form.amounts]

    def total(self, *kept: str, parts: tuple[str, ...] | None = None) -> xr.DataArray:
        """The money paid, by scenario and the dimensions `kept`, of the amounts that have those."""
        system = self.compiled.form.system
        dims = [dim for dim in ("scenario", *kept) if dim in system.dims]
        total = xr.DataArray(0.0, {dim: system[dim].values for dim in dims}, dims)
        for part, money in self.paid:
            if (parts is None or part in parts) and set(kept) <= set(money.dims):
                total = total + money.variable.sum([dim for dim in money.dims if dim not in dims])
        return total.where(self.solved)

    def loss(self, by_scenario: xr.DataArray | None = None) -> xr.DataArray:
        """The objective as a minimisation, from the money paid in each scenario."""
        by_scenario = self.total() if by_scenario is None else by_scenario
        form = self.compiled.form
        if not form.stochastic:
            return by_scenario
        return over_scenarios(form.system, by_scenario, form.risk_weight, form.risk_level)
