"""A model built on a system, open to the user's own rows, and its certified solve."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Integral
from time import perf_counter
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
import xarray as xr

from pbux.audit import certify
from pbux.errors import Error, InfeasibleError, InputError, NoSolutionError, each_warning_once, unwarned
from pbux.formats.files import PathLike
from pbux.modelling.capture import Capture, plain_axes
from pbux.modelling.compiled import BuiltModel, CompiledModel, Subproblem, Values
from pbux.modelling.curve_checks import check_curves
from pbux.modelling.listing import Lister, Listing
from pbux.modelling.memory import within_memory
from pbux.modelling.names import Names
from pbux.modelling.reading import causes, warn_of_unread
from pbux.modelling.restore import add_variables
from pbux.modelling.rules import Rule, as_rules
from pbux.modelling.swing import refuse_without_swing
from pbux.models import Model
from pbux.models.inheritance import NO_BASE, own_part
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.options import Options
from pbux.system.keywords import refusing_unknown
from pbux.system.stored_expressions import StoredExpression, variables_in
from pbux.workflows.accounts import with_accounts
from pbux.workflows.duals import nodal_prices
from pbux.workflows.earlier_result import checked_start, starting_from
from pbux.workflows.effort import size_of, with_history, with_sizes
from pbux.workflows.export import PIECES, check_export, export
from pbux.workflows.formulating import formulated, varying_structure, written_rules
from pbux.workflows.results import make_result, provenance
from pbux.workflows.setting_up import cores_for, make_options, one_solve, validated
from pbux.workflows.subproblems import solve_each
from pbux.workflows.user_constraints import fitted, with_additions
from pbux.workflows.worst_case import WorstCaseSolve

if TYPE_CHECKING:
    import linopy


def build(system: xr.Dataset, model: Model, *, rules: Sequence[Rule] = ()) -> "Problem":
    """Build a model without solving it: to list its equations, export it, or edit `problem.model`.

    Parameters
    ----------
    system
        The data, from `pbux.load` or `pbux.make_system`.
    model
        A model from `pbux.models`, or your own.
    rules
        Functions of the linopy model and the system, as for `pbux.solve`.

    Examples
    --------
    >>> problem = pbux.build(pbux.load("chen"), pbux.models.Cost())
    >>> _ = problem.model.add_constraints(problem.model["start"].sum("unit") <= 2, name="crew")
    >>> problem.solve().status.item()
    'optimal'
    """
    with each_warning_once(), within_memory():
        system, rules = validated(system, model), as_rules(rules)
        return Problem(prepared(system, model, Options(), Clock()), model, rules=rules, editable=True)


def prepared(system: xr.Dataset, model: Model, options: Options, clock: Clock) -> xr.Dataset:
    def pricer(system: xr.Dataset, first: Model) -> xr.DataArray:
        if varying_structure(system):  # as with trips, one build cannot hold the scenarios
            apart = system.drop_vars("probability", errors="ignore")
            each = [pricer(apart.sel(scenario=name, drop=True), first) for name in system.scenario.values]
            return xr.concat(each, system.scenario)
        compiled, prices = Problem(system, first).compile(), []
        for subproblem, outcome in solve_each(
            compiled, options, Clock(clock.left / 2, clock), first.sense, for_prices=True
        ):
            if outcome.incumbent is None:
                why = f"the first solve with {first.name}, for the reference prices, has no schedule"
                raise_for(
                    outcome.status,
                    f"{why} (give a reference price to do without): {outcome.reason}",
                )
            prices.append(nodal_prices(compiled, subproblem, outcome.incumbent))
        return xr.concat(prices, system.scenario) if compiled.is_batch else prices[0]

    return model.prepare(system, pricer)


def raise_for(status: str, reason: str) -> NoReturn:
    raise {"infeasible": InfeasibleError, "no_solution": NoSolutionError}.get(status, Error)(reason)


def holding(problem: "Problem", decisions: Mapping[str, xr.DataArray]) -> "Problem":
    """With whichever of a result's variables are the problem's too, in the hours that both have."""
    form, own = problem.built.form, {}
    for name, values in decisions.items():
        is_variable = name in form.model.variables and set(values.dims) <= set(
            plain_axes(form.model[name].labels).dims
        )
        if is_variable or name in form.settings:
            own[name] = values.reindex(hour=problem.system.hour.values) if "hour" in values.dims else values
    return problem.fix({name: values for name, values in own.items() if values.notnull().any()})


class Problem:
    """A model on a system, as `pbux.build` gives it.

    Examples
    --------
    >>> problem = pbux.build(pbux.load("chen"), pbux.models.Cost())
    >>> "balance(2):  power(G1,2) + power(G2,2) = 100" in str(problem.equations("balance", hour=2))
    True
    """

    def __init__(
        self,
        system: xr.Dataset,
        model: Model,
        additions: Sequence[StoredExpression] = (),
        rules: Sequence[Rule] = (),
        editable: bool = False,
    ) -> None:
        """`additions` are what rules have written on a larger problem; `rules` have yet to be run."""
        from pbux.modelling.linopy_model import keep_strict_in_users_hands, strictly

        self.system, self.definition, self._editable = system, model, editable
        self._fixed: dict[str, xr.DataArray] = {}
        started, form = perf_counter(), formulated(system, model, additions, editable)
        if rules:
            written, read = written_rules(list(rules), form, system, model), form.read
            if form.in_other_money & variables_in(written) or any(each.injection for each in written):
                form = formulated(system, model, written, editable)
            else:
                form.additions = [*form.additions, *written]
                add_variables(form)
            form.read |= read
        try:
            self._origin, self._own = own_part(model, form)
        except InputError as error:
            raise InputError(*causes(error, system, form.read), *error.problems) from None
        self._added = self._own if self._origin and self._origin.base != NO_BASE else []
        with strictly():
            self.built = BuiltModel(form, editable, [each.name for each in self._added if each.kind == "row"])
        self._build_seconds = perf_counter() - started
        if editable:
            keep_strict_in_users_hands()

    @property
    def model(self) -> "linopy.Model":
        """Its variables are named as in a result. What is added to it holds on every route."""
        return self.built.form.model

    def fix(self, decisions: Mapping[str, xr.DataArray]) -> "Problem":
        """The problem with some variables of a result held at given values, except where those are NaN."""
        other, settings = copy(self), self.built.form.settings
        other._fixed = dict(self._fixed)
        for name, values in decisions.items():
            implied = settings[name](values.fillna(0)) if name in settings else {name: values}
            other._fixed |= {key: each.where(values.notnull()) for key, each in implied.items()}
        return other

    def compile(self) -> CompiledModel:
        return CompiledModel(self.built, fixed=self._fixed)

    @refusing_unknown("an option")
    def solve(
        self,
        *,
        solver: Literal["highs", "gurobi"] = Options.solver,
        gap: float = Options.gap,
        time_limit: float | None = Options.time_limit,
        threads: int | None = None,
        whole: bool = Options.whole,
        solver_options: Mapping[str, Any] | None = None,
        scheduler: Any = None,
        start: xr.Dataset | None = None,
    ) -> xr.Dataset:
        """Solve, with the options of `pbux.solve`."""
        options = make_options(
            solver=solver,
            gap=gap,
            time_limit=time_limit,
            threads=threads,
            whole=whole,
            solver_options=solver_options,
        )
        start, cores = checked_start(start, self.system), cores_for(threads, self.system, self.definition)
        if not self._edits():  # which may have read anything
            warn_of_unread(self.system, self.built.form.read)
        with one_solve(clock := Clock(), options, cores, scheduler), starting_from(start):
            return self.result(options, clock)

    def equations(
        self, family: str | None = None, *, unit: str | None = None, hour: int | None = None, first: int = 3
    ) -> Listing:
        """Each family of variables, rows, nonlinear terms and money, with its `first` entries written out.

        `family`, `unit` and `hour` narrow the listing.
        """
        if not (isinstance(first, Integral) and first >= 0):
            raise InputError(f"first must be a whole number, at least 0, not {first!r}")
        compiled, model = CompiledModel(self.built, shortcuts=False), self.definition
        places = {dim: label for dim, label in (("unit", unit), ("hour", hour)) if label is not None}
        goal = ("maximise" if model.maximises else "minimise") + " over scenarios" * compiled.form.stochastic
        sizes = f"{compiled.program.width:,} variables and {len(compiled.program.rows):,} rows"
        title = f"{model.name} on {self.system.attrs.get('name', 'a system')}: {goal}, with {sizes}"
        return Lister(compiled, family, places, first).listing(title)

    def __repr__(self) -> str:
        return repr(self.equations())

    def _repr_html_(self) -> str:
        return self.equations()._repr_html_()

    def export(self, path: PathLike, *, pieces: int = PIECES) -> list[str]:
        """Write the whole problem as .mps or .lp, with each nonlinear term in so many linear `pieces`.

        Returns sentences that say how those terms were approximated, and by how much at most.
        """
        from pbux.modelling.linopy_model import strictly

        if self.definition.against_worst_case:
            raise InputError("worst_case is a sequence of problems, so no one file holds it")
        path, additions = check_export(path, pieces), [*self.built.form.additions, *self._edits()]
        with unwarned(), strictly():
            built = BuiltModel(
                formulated(self.system, self.definition, additions, self._editable, lines_in_full=True), False
            )
        return export(
            self._checked(CompiledModel(built, shortcuts=False)), self.definition.maximises, path, pieces
        )

    def _checked(self, compiled: CompiledModel) -> CompiledModel:
        for family in [*self._added, *self._edits()] if self.definition.output_swings else ():
            refuse_without_swing(family)
        if self._origin is not None or self._editable:
            check_curves(compiled.program, Names(compiled).column)
        return compiled

    def _edits(self) -> list[StoredExpression]:
        return list(Capture(self.model).edits(self.built.snapshot)) if self._editable else []

    def result(
        self, options: Options, clock: Clock, values_of: Iterable[str] = (), is_window: bool = False
    ) -> xr.Dataset:
        """The audited result. The time limit counts from the start of `clock`, or anew for each scenario.

        In that of a window, hourly_parts are by scenario even where those are solved together.
        """
        if self.definition.against_worst_case:
            result = self._guaranteed(options, clock)
        else:
            result = self._solved(options, clock, values_of, is_window)
        certify(result, self.definition)
        return result

    def _guaranteed(self, options: Options, clock: Clock) -> xr.Dataset:
        """The search for the worst case, and then the dispatch of the scenarios that it has found."""
        search = WorstCaseSolve(compiled := self._checked(self.compile()), self.definition, options, clock)
        if search.outcome.incumbent is None and not search.outcome.infeasible:
            raise NoSolutionError(search.why_not())
        additions = search.in_each_scenario([*self.built.form.additions, *self._edits()])
        scenarios = Problem(search.system, self.definition, additions)
        scenarios = scenarios.fix(self._fixed | search.first_stage() | search.deviations())
        try:
            result = scenarios._solved(Options(gap=min(options.gap / 10, 1e-6)), Clock(), is_quiet=True)
        except InfeasibleError as error:
            raise InfeasibleError(search.why_not(str(error))) from None
        result = with_sizes(search.with_guarantee(result), [size_of(compiled.program)], self._build_seconds)
        result = with_history(result, [search.outcome], self.definition.sense)
        return result.assign_attrs(provenance(self.definition, options) | self._attrs)

    @property
    def _attrs(self) -> dict[str, str]:
        return self._origin.as_attrs() if self._origin else {}

    def _solved(
        self,
        options: Options,
        clock: Clock,
        values_of: Iterable[str] = (),
        is_window: bool = False,
        is_quiet: bool = False,
    ) -> xr.Dataset:
        started, compiled, model = perf_counter(), self._checked(self.compile()), self.definition
        seconds = self._build_seconds + perf_counter() - started
        families = [*compiled.form.additions, *fitted([*self._own, *self._edits()], self.system, model)]
        outcomes, sizes = [], []
        like = self.system.scenario.drop_attrs() if compiled.is_batch else xr.DataArray(0)

        def blank() -> Values:
            return Values(compiled, np.zeros(compiled.program.width), xr.zeros_like(like, bool))

        def record(into: Values, subproblem: Subproblem, best: Dispatch | None) -> None:
            if best is not None:
                into.x[subproblem.columns] = best.x
                into.solved[subproblem.selection] = True
                if into.duals is not None and len(best.duals):
                    into.duals[subproblem.rows] = best.duals

        values = replace(blank(), baselines={name: blank() for name in compiled.baselines})
        values.duals = np.full(len(compiled.program.rows), np.nan) if compiled.form.reads_duals else None
        for subproblem, outcome in solve_each(compiled, options, clock, None if is_quiet else model.sense):
            if outcome.incumbent is None and not compiled.is_batch:
                raise_for(outcome.status, outcome.reason)
            record(values, subproblem, outcome.incumbent)
            for name, best in outcome.baselines.items():
                record(values.baselines[name], subproblem, best)
            outcomes.append(outcome)
            sizes.append(size_of(subproblem.program))
        result = make_result(values, outcomes, model, options, is_window, variables_in(families))
        result = with_history(with_sizes(result, sizes, seconds), outcomes, model.sense)
        result = result.assign({name: self.system[name] for name in varying_structure(self.system)})
        return with_accounts(with_additions(result, values, families, values_of)).assign_attrs(self._attrs)
