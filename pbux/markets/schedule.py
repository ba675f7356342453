"""A result as the program that it solves, with its commitment fixed."""

import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.audit import check
from pbux.errors import Error, InputError, InputWarning
from pbux.modelling.assembly import Assembly
from pbux.models import Model
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.options import Clock, Options
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.search import search
from pbux.solving.problem import Problem
from pbux.solving.results import SOLVED
from pbux.system.dataset import complete


def for_each_schedule(
    result: xr.Dataset, model: Model, work: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """What `work` finds for a result, or for each solved scenario of a batch."""
    if added := json.loads(result.attrs.get("user_constraints", "[]")):
        raise InputError(
            f"the result does not hold the user's own {', '.join(added)}, which shaped its dispatch"
        )
    if model.is_stochastic(result):
        raise InputError("a stochastic result has no one dispatch; solve the scenario that came true")
    if swept := set(result.status.dims) - {"scenario"}:
        raise InputError(f"this is a sweep; select one point along {', '.join(sorted(map(str, swept)))}")
    solved = result.status.isin(SOLVED)
    if not solved.any():
        raise InputError("the result has no schedule")
    if findings := check(result):
        raise InputError(f"the result fails its audit: {findings[0]}")
    result = result.drop_vars([name for name in result.coords if name not in result.dims])
    if "scenario" not in solved.dims:
        return work(result)
    labels = result.scenario[solved]
    each = [work(result.sel(scenario=label, drop=True)) for label in labels.values]
    return xr.concat(each, labels, data_vars="all", join="outer").reindex(scenario=result.scenario)


def rebuilt(system: xr.Dataset, model: Model) -> Assembly:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the solve has said all that
        return Assembly(Problem(system, model).built)


class Schedule:
    def __init__(self, result: xr.Dataset, model: Model) -> None:
        self.result = result
        system = complete(result).assign({name: result[name] for name in ("base_price",) if name in result})
        self.assembly = rebuilt(system, model)
        (self.subproblem,) = self.assembly.subproblems()
        self.program = self.subproblem.program

    def _with(self, program: Program, *names: str) -> Program:
        for name in names:
            if name in self.assembly.form.model.variables:
                program = self.assembly.fix(program, name, self.result[name])
        return program

    @cached_property
    def x(self) -> ndarray:
        """The result's decisions, with the values that they imply for all other columns."""
        program = self._with(self.program, "on", "called", "power", "spin", "charge", "discharge")
        # An audited schedule may miss a row by more than the solver would accept.
        rows = replace(program.rows, lower=program.rows.lower - 1e-6, upper=program.rows.upper + 1e-6)
        for tried in (program, replace(program, rows=rows)):
            if (best := search(tried, Options(gap=0), Clock()).best) is not None:
                return best.x
        raise Error("the result's schedule does not fit its model, which is a fault of pbux")

    @cached_property
    def with_integers(self) -> Program:
        integers = np.flatnonzero(self.program.integer)
        return self.program.fixed(integers, self.x[integers].round())

    @cached_property
    def committed(self) -> Program:
        """The program with every integer as in the result, and each store working in the same direction."""
        program = self.with_integers
        if "storage" in self.result.dims:
            charging, discharging = self.result.charge > 1e-6, self.result.discharge > 1e-6
            program = self.assembly.fix(program, "charging", charging.where(charging | discharging))
        return program

    @cached_property
    def row_owner(self) -> ndarray:
        """The unit or store whose own rule each row is. The other rows are priced."""
        along = self.assembly.translation.row_position
        return np.where((along("unit") >= 0) | (along("storage") >= 0), self.program.row_unit, NOBODY)

    def column_prices(self, dispatch: Dispatch, without: ndarray | None = None) -> ndarray:
        """What the priced rows pay for one more of each column."""
        duals = np.where(self.row_owner == NOBODY, dispatch.duals, 0)
        if without is not None:
            duals[without] = 0
        prices, lazy = self.program.rows.matrix.T @ duals, self.program.lazy
        if lazy is not None and dispatch.lazy_prices is not None:
            prices += lazy.entries.matrix(self.program.width).T @ dispatch.lazy_prices
        return prices

    def by_owner(self, amounts: ndarray) -> ndarray:
        """Amounts by column, summed for each unit and then each store."""
        count = self.result.sizes["unit"] + self.result.sizes.get("storage", 0)
        return np.bincount(self.program.unit + 1, amounts, count + 1)[1:]

    def of(self, name: str, values: ndarray) -> xr.DataArray:
        """Values by column, in the shape of a variable."""
        columns = self.assembly.translation.columns(name)
        return columns.copy(data=np.where(columns >= 0, values[columns], 0))
