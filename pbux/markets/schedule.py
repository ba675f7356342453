"""A result as the program that it solves, with its commitment fixed."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import fields, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.audit import check
from pbux.errors import Error, InputError, unwarned
from pbux.formats.points import as_result
from pbux.formats.upgrade import waived
from pbux.modelling.compiled import CompiledModel, Subproblem
from pbux.modelling.restriction import in_scenario, selected
from pbux.models import Model
from pbux.models.inheritance import Origin, is_built_in
from pbux.models.stored import model_of, to_attrs
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch, converge
from pbux.solvers.approximation.linearised import linearised, without_products
from pbux.solvers.approximation.relaxation import EXACT, PRECISE, Relaxation
from pbux.solvers.options import Options
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.scaling import Scaling
from pbux.solvers.search import search
from pbux.system.components import assets_in, components_in, listed
from pbux.system.dataset import complete
from pbux.system.deviations import DEVIATIONS
from pbux.system.stored_expressions import StoredExpression, families_of, value_in
from pbux.workflows.problem import Problem
from pbux.workflows.results import SOLVED
from pbux.workflows.scenarios import chunks

_DECIDED = (
    *listed("decisions"),
    "called",
    "elastic_price",
    "elastic_volume",
    "bid_shortfall",
    "storage_bid_shortfall",
)


def model_for(result: xr.Dataset, given: Model | None) -> Model:
    """The model with which a result's problem is built again."""
    stored = model_of(result)
    if given is None:
        if (origin := Origin.of_result(result)) and origin.unstored and is_built_in(type(stored)):
            missing = " and ".join(origin.unstored)
            raise InputError(f"the result does not hold the {missing} of {stored.name}; pass it as `model`")
        return stored
    parameters = as_result(result).attrs["parameters"]
    if not isinstance(given, Model) or not _is_described_by(given, stored.name, parameters):
        raise InputError(f"the result is one of {stored.name} with {parameters}, not of `model`")
    return given


def _is_described_by(model: Model, name: str, parameters: str) -> bool:
    """A parameter that came after the result was stored has its default there."""
    defaults = {field.name: field.default for field in fields(model)}
    return model.name == name and json.loads(to_attrs(model)["parameters"]) == defaults | json.loads(
        parameters
    )


def stored_rules(result: xr.Dataset, model: Model) -> list[StoredExpression]:
    """A user's class writes its own part again, and a stand-in has only what is stored."""
    return [each for each in families_of(result) if is_built_in(type(model)) or not each.of_model]


def with_a_schedule(result: xr.Dataset, model: Model) -> xr.Dataset:
    """One whole result that passes its audit, without the labels that a selection leaves behind."""
    added = json.loads(result.attrs.get("user_constraints", "[]"))
    if added and not families_of(result):
        raise InputError(
            f"the result does not hold the user's own {', '.join(added)}, which shaped its dispatch"
        )
    if swept := set(result.status.dims) - {"scenario"}:
        raise InputError(f"this is a sweep; select one point along {', '.join(sorted(map(str, swept)))}")
    if not result.status.isin(SOLVED).any():
        raise InputError("the result has no schedule")
    with unwarned():
        if findings := check(result, model):
            raise InputError(f"the result fails its audit: {findings[0]}")
    return result.drop_vars([name for name in result.coords if name not in result.dims])


def for_each_schedule(
    result: xr.Dataset,
    model: Model,
    work: Callable[["Schedule"], xr.Dataset],
    stochastic_as_one: bool = False,
    side_by_side: bool = False,
) -> xr.Dataset:
    """What `work` finds for a result, or for each of its solved scenarios.

    With `side_by_side`, it can take many scenarios of a batch as one schedule.
    """
    result = with_a_schedule(result, model)
    solved = result.status.isin(SOLVED)
    if "scenario" not in result.dims or (stochastic_as_one and model.is_stochastic(result)):
        return work(Schedule(result, model, families_of(result)))
    numbers = np.flatnonzero(solved.broadcast_like(result.scenario))
    if side_by_side and model.is_batch(result):
        each, axis = [work(schedule) for schedule in _by_chunk(result, model, numbers)], "scenario"
    else:
        each = [work(schedule) for schedule in _by_scenario(result, model, numbers)]
        axis = result.scenario[numbers]
    found = xr.concat(each, axis, data_vars="all", join="outer")
    return found.reindex(scenario=result.scenario)


def _by_chunk(result: xr.Dataset, model: Model, numbers: ndarray) -> Iterator["Schedule"]:
    for members in chunks(result.isel(scenario=numbers), model):
        own = [selected(family, scenario=list(numbers[members])) for family in families_of(result)]
        yield Schedule(result.isel(scenario=numbers[members]), model, own)


def _by_scenario(result: xr.Dataset, model: Model, numbers: ndarray) -> Iterator["Schedule"]:
    """In a stochastic result, all that the scenarios share is fixed, and so are the other scenarios."""
    families, shared = families_of(result), list[str]()
    if model.is_stochastic(result):
        if not is_built_in(type(model)) and any(f.of_model and "at.scenario" in f.data for f in families):
            raise InputError(
                f"the model {model.name} has rows across scenarios, so it is priced as stored only"
            )
        shared = [f.name for f in families if f.kind == "variable" and "scenario" not in f.data.dims]
        shared += model.first_stage(result, result)
        model = replace(model, stochastic=False, risk_weight=0.0)
        result = result.assign(objective=result.scenario_objective)
    for at in numbers:
        own = [in_scenario(family, result, at, partial(value_in, result)) for family in families]
        yield Schedule(result.isel(scenario=at, drop=True), model, own, shared)


def rebuilt(system: xr.Dataset, model: Model, additions: Sequence[StoredExpression] = ()) -> CompiledModel:
    with unwarned():  # the solve has said all that
        return Problem(system, model, additions).compile()


class PricedDispatch:
    """The exact dispatch of a program without integers, and the LP that gives its duals."""

    def __init__(self, program: Program, at: ndarray | None = None) -> None:
        """With an optimum `at`, it serves for duals alone. Terms that are not convex become tangents."""
        self._scaling = Scaling(program)
        scaled, self._optimum = self._scaling.program, None
        if at is not None:
            at = self._scaling.forth(at)
            self._optimum = scaled.objective(at)
            scaled = linearised(scaled, at)
        self.relaxation = Relaxation(scaled)

    def expect(self, x: ndarray) -> None:
        """Tangents around a likely optimum save the rounds that close in on it."""
        self.relaxation.expect(self._scaling.forth(x), EXACT)

    def solve(self, cost: ndarray | None = None) -> Dispatch:
        """With another `cost`, it goes on from the last basis."""
        if cost is not None:
            self.relaxation.lp(**PRECISE).set_costs(np.arange(len(cost)), self._scaling.costs(cost))
        if (dispatch := converge(self.relaxation, Clock(), optimum=self._optimum)) is None:
            raise Error("the result's commitment has no dispatch, which is a fault of pbux")
        return self._scaling.back(replace(dispatch, duals=dispatch.duals[: len(self._scaling.program.rows)]))

    def reduced_costs(self) -> ndarray:
        return self._scaling.costs_back(self.relaxation.lp().reduced_costs()[: self._scaling.program.width])

    def line_duals(self) -> ndarray:
        """By row of the LP. Only those of rows in MW are in the result's money."""
        return self._scaling.rate * self.relaxation.lp().duals()


class Schedule:
    decisions = ("on", "start", "stop")

    def __init__(
        self,
        result: xr.Dataset,
        model: Model,
        families: Sequence[StoredExpression],
        fixed: Sequence[str] = (),
    ) -> None:
        self.result, self.model, self.families, self._fixed = result, model, families, fixed

    @cached_property
    def compiled(self) -> CompiledModel:
        prepared = {name: self.result[name] for name in ("base_price",) if name in self.result}
        # A user's class writes its own part again, and a stand-in has only what is stored.
        stored = [each for each in self.families if is_built_in(type(self.model)) or not each.of_model]
        system = complete(self.result).assign(prepared).assign_attrs(waived=waived(self.result))
        return rebuilt(system, self.model, stored)

    @cached_property
    def subproblem(self) -> Subproblem:
        program, rows = self.compiled.program, np.arange(len(self.compiled.program.rows))
        if self.compiled.is_batch:
            program = replace(program, unit=self._side_by_side(program.unit), fleet=None)
        return Subproblem(program, np.arange(program.width), rows, {})

    def _side_by_side(self, unit: ndarray) -> ndarray:
        """Scenarios of a batch each have units of their own."""
        before = sum(map(len, self._owners)) * self.compiled.program.scenario * self.compiled.is_batch
        return np.where(unit == NOBODY, NOBODY, unit + before)

    @property
    def _owners(self) -> list[xr.DataArray]:
        return [self.result[asset.dim] for asset in assets_in(self.result)]

    @cached_property
    def program(self) -> Program:
        deviations = DEVIATIONS if self.model.against_worst_case else ()
        return self._with(self.subproblem.program, *self._fixed, *deviations)

    def _with(self, program: Program, *names: str) -> Program:
        """With these variables as in the result."""
        names = tuple(name for name in names if name in self.compiled.form.model.variables)
        return self.compiled.fix(program, {name: value_in(self.result, name) for name in names})

    @cached_property
    def x(self) -> ndarray:
        """The result's decisions, with the values that they imply for all other columns."""
        own = [family.name for family in self.families if family.kind == "variable"]
        decided = [name for name in _DECIDED if name in self.result]
        program = without_products(self._with(self.program, *decided, *own))
        # An audited schedule may miss a row by more than the solver would accept.
        lower, upper = program.rows.lower, program.rows.upper
        rows = replace(
            program.rows, lower=lower - 1e-6 - 1e-9 * abs(lower), upper=upper + 1e-6 + 1e-9 * abs(upper)
        )
        for tried in (program, replace(program, rows=rows)):
            if (best := search(tried, Options(gap=0), Clock()).incumbent) is not None:
                return best.x
        raise Error("the result's schedule does not fit its model, which is a fault of pbux")

    def scaled(self, scaling: Scaling) -> "Schedule":
        """With `program` and `x` as the solvers see them."""
        scaled = copy(self)
        scaled.x, scaled.program = scaling.forth(self.x), scaling.program
        return scaled

    @cached_property
    def users_rows(self) -> ndarray:
        """And those of budgets, which are of the same kind."""
        rules = (each.name for each in self.families if each.kind == "row")
        return self.rows_of([*self.compiled.form.unpaid, *rules])

    @cached_property
    def with_integers(self) -> Program:
        integers = np.flatnonzero(self.program.integer)
        return self.program.fixed(integers, self.x[integers].round())

    @cached_property
    def committed(self) -> Program:
        """The program with every integer as in the result, and stores and links in the same direction."""
        variables, switches = self.compiled.form.model.variables, dict[str, xr.DataArray]()
        for component in components_in(self.result):
            switches |= component.directions(self.result)
        return self.compiled.fix(
            self.with_integers, {name: switches[name] for name in switches if name in variables}
        )

    @cached_property
    def row_owner(self) -> ndarray:
        """The unit or store whose own rule each row is. The other rows are priced."""
        along = self.compiled.matrix_index.row_position
        own = np.any([along(asset.dim) >= 0 for asset in assets_in(self.result)], axis=0)
        own[self.users_rows] = True
        return np.where(own, self.program.row_unit, NOBODY)

    def column_prices(self, dispatch: Dispatch, without: ndarray | None = None) -> ndarray:
        """What the priced rows pay for one more of each column."""
        duals = np.where(self.row_owner == NOBODY, dispatch.duals, 0)
        if without is not None:
            duals[without] = 0
        prices, lazy = self.program.rows.matrix.T @ duals, self.program.lazy
        if lazy is not None and dispatch.lazy_prices is not None:
            prices += lazy.entries.matrix(self.program.width).T @ dispatch.lazy_prices
        return prices

    def among(self, names: Iterable[str]) -> ndarray:
        """Which columns belong to any of these variables."""
        marked, known = np.zeros(self.program.width, bool), self.compiled.form.model.variables
        for columns in (self.compiled.matrix_index.columns(name).values for name in names if name in known):
            marked[columns[columns >= 0]] = True
        return marked

    def rows_of(self, families: Iterable[str]) -> ndarray:
        matrix_index, known = self.compiled.matrix_index, self.compiled.form.model.constraints
        rows = np.concatenate([[], *(matrix_index.rows(n).values.flat for n in families if n in known)])
        return rows[rows >= 0].astype(int)

    @cached_property
    def _members(self) -> ndarray:
        return self._side_by_side(self.compiled.matrix_index.members(self.compiled.form.system))

    def by_member(self, amounts: ndarray, as_one: bool = False) -> dict[str, xr.DataArray]:
        """Amounts by column, summed for each member of each asset. The keys are the assets' dimensions.

        `as_one` puts all of a plant or a river with the member that stands for it.
        """
        ends = np.cumsum([len(axis) for axis in self._owners])
        scenarios = [self.result.scenario] if self.compiled.is_batch else []
        shape = (*map(len, scenarios), ends[-1])
        sums = np.bincount((self.program.unit if as_one else self._members) + 1, amounts, np.prod(shape) + 1)[
            1:
        ].reshape(shape)
        return {
            str(axis.name): xr.DataArray(own, {each.name: each.values for each in (*scenarios, axis)})
            for axis, own in zip(self._owners, np.split(sums, ends[:-1], axis=-1), strict=True)
        }

    def of(self, name: str, values: ndarray) -> xr.DataArray:
        """Values by column, in the shape of a variable."""
        columns = self.compiled.matrix_index.columns(name)
        return columns.copy(data=np.where(columns >= 0, values[columns], 0))
