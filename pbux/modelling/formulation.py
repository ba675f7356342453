"""What blocks write into: a linopy model, its nonlinear terms, the objective's parts and the outputs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.modelling.algebra import Expression, Variable
from pbux.modelling.declarations import Amount, Baseline, Heat, Output, Shortcut, as_amount
from pbux.modelling.edits import Snapshot
from pbux.modelling.injections import SIGNS, Direction, inject
from pbux.modelling.matrix_index import flatten
from pbux.solvers.single_unit.fleet import AS_DECLARED, Fleet
from pbux.solvers.terms import SQUARE, Affine, Curve, LazyRows, Logarithm, Shape, Term
from pbux.system.dataset import over_scenarios, probability, step_length
from pbux.system.stored_expressions import StoredExpression, variables_in
from pbux.system.unit_limits import UnitLimits

if TYPE_CHECKING:
    from pbux.modelling.linopy_model import LinopyModel


def _by_label(values: xr.DataArray, coords: xr.Coordinates, name: str) -> xr.Variable:
    """Data for the variable `name`, in the order of its labels."""
    if further := [str(dim) for dim in values.dims if dim not in coords]:
        raise InputError(
            f"{name} has no dimension {further[0]}, so its limits and parameters cannot vary by it"
        )
    for dim in set(values.dims) & set(values.xindexes):
        if not values.xindexes[dim].equals(coords.xindexes[dim]):
            if not coords.indexes[dim].isin(values.indexes[dim]).all():
                raise InputError(f"{name}: its limits or parameters lack some of its labels along {dim}")
            values = values.sel({dim: coords[dim].values})
    return values.variable


def _refuse_taken(name: str, names: Iterable[str], kind: str) -> None:
    if name in names:
        raise InputError(f"the model has a {kind} named {name!r} already; give yours another name")


@dataclass
class Formulation:
    """A model under construction, which `formulate` is given. `system` has its data, and `model` is linopy's.

    With scenarios, every variable gains that dimension by itself.

    Examples
    --------
    >>> class Peaky(pbux.models.Cost):
    ...     name = "peaky"
    ...     def formulate(self, form):
    ...         super().formulate(form)
    ...         peak = form.variable("peak", "unit")
    ...         form.constrain("peak", form.model["power"] <= peak, unit="MW")
    ...         form.cost("peak_charge", 3 * peak)
    >>> pbux.solve(pbux.load("chen"), Peaky()).peak.dims
    ('unit',)
    """

    system: xr.Dataset
    model: "LinopyModel"
    stochastic: bool = False
    sense: int = 1  # -1 if the objective is maximised
    # For all scenarios of a stochastic solve; or by scenario and unit, where some have trips of their own.
    commits_once: bool | xr.DataArray = True
    risk_weight: float = 0.0
    risk_level: float = 0.0
    reserve_called: float = 0.0  # the share of a seller's online reserve that burns fuel
    additions: Sequence[StoredExpression] = ()  # from users' rules, or from a result
    lines_in_full: bool = False  # as rows, in place of limits that enter once they are broken
    is_open: bool = False  # a user's model, or the user, writes into it
    read: set[str] = field(default_factory=set)  # the system's variables that the user's code has read
    late_injections: dict[str, int] = field(default_factory=dict)  # that the balance lacks, with their signs
    has_balance: bool = False  # one of pbux's, which takes users' injections
    in_other_money: set[str] = field(default_factory=set)  # variables that may not count in $
    inherited: Any = None  # what a user's model took over from one of pbux's
    terms: list[Term] = field(default_factory=list)
    lazy: LazyRows | None = None
    fleet: Fleet | None = None
    amounts: list[Amount] = field(default_factory=list)
    preferences: list[Any] = field(default_factory=list)
    from_stores: Expression | None = None  # their net output, once their rows are written
    in_store: Expression | None = None  # of the dispatches that are then left, one with the most of this
    outputs: dict[str, Output] = field(default_factory=dict)
    shortcuts: list[Shortcut] = field(default_factory=list)
    baselines: dict[str, Baseline] = field(default_factory=dict)
    # For an output that is no variable: what turns its values into those of variables.
    settings: dict[str, Callable[[xr.DataArray], dict[str, xr.DataArray]]] = field(default_factory=dict)
    heat: list[Heat] = field(default_factory=list)  # of running, and of starts
    unpaid: list[str] = field(default_factory=list)  # rows that steer the units, and whose price no one pays
    reads_duals: bool = False  # an output needs them
    risk_unit: float = 1.0  # of money in the rows of the risk
    requirements: dict[str, str] = field(default_factory=dict)
    # The least and most of variables whose bounds are kept slack, for the explanation's sake.
    ranges: dict[str, tuple[xr.DataArray, xr.DataArray]] = field(default_factory=dict)
    private: dict[str, str] = field(default_factory=dict)  # variables that bear no user's row, and why
    variable_meanings: dict[str, str] = field(default_factory=dict)  # blank: as the result reports it
    row_meanings: dict[str, tuple[str, str]] = field(default_factory=dict)  # with the unit of their sides
    decided_once: set[str] = field(default_factory=set)  # the variables of the first stage
    _vouched: tuple[Snapshot, int, int] | None = None  # the rows, and how many amounts and terms there were

    def allow_shortcuts(self) -> None:
        """Vouch that all so far leaves the shortcuts valid. Whatever comes later and touches one lifts it."""
        self._vouched = Snapshot(self.model), len(self.amounts), len(self.terms)

    def valid_shortcuts(self, fixed: set[str]) -> tuple[list[Shortcut], Fleet | None]:
        """Those that hold with some variables `fixed`, and the units' figures if those hold too."""
        touched = self._touched() | fixed
        shortcuts = [shortcut for shortcut in self.shortcuts if touched.isdisjoint(shortcut.unless)]
        return shortcuts, self.fleet if touched.isdisjoint(AS_DECLARED) else None

    def needed_baselines(self) -> list[str]:
        touched = self._touched() if self.baselines else set()
        return [name for name, it in self.baselines.items() if touched & set(it.only_if) or not it.only_if]

    def _touched(self) -> set[str]:
        """The variables that anything bears on since `allow_shortcuts`."""
        if self._vouched is None:
            return set(self.model.variables)
        snapshot, amounts, terms = self._vouched
        money = [a.money for a in self.amounts[amounts:] if not isinstance(a.money, xr.DataArray)]
        labels = [
            (each.labels if hasattr(each, "labels") else each.vars).values.ravel()
            for each in (*money, *self.preferences)
        ]
        return snapshot.touched(*labels, *(term.columns() for term in self.terms[terms:]))

    @property
    def step(self) -> float:
        return step_length(self.system)

    @cached_property
    def limits(self) -> UnitLimits:
        return UnitLimits(self.system)

    @cached_property
    def has_own_commitment(self) -> xr.DataArray:
        """By scenario and unit. Scenarios that share a commitment need its rows only in the first of them."""
        if not isinstance(shared := self.commits_once, xr.DataArray):
            return xr.DataArray(True)
        return ~shared | (shared.cumsum("scenario") == 1)

    def refuse_private(self, variables: set[str]) -> None:
        if name := min(variables & self.private.keys(), default=""):
            raise InputError(f"no row may be added on {name}: {self.private[name]}")

    def meaning_of(self, variable: str) -> str:
        output = self.outputs.get(variable)
        unit = f" ({output.units})" if output and output.units != "1" else ""
        return self.variable_meanings.get(variable) or (output.long_name + unit if output else "")

    def expected(self, values: xr.DataArray) -> xr.DataArray:
        """The expectation where scenarios are solved together; in a batch each keeps its own value."""
        if self.stochastic and "scenario" in values.dims:
            return (probability(self.system) * values).sum("scenario")
        return values

    def variable(
        self,
        name: str,
        *dims: str | xr.DataArray,
        lower: xr.DataArray | float = 0,
        upper: xr.DataArray | float = inf,
        where: xr.DataArray | None = None,
        binary: bool = False,
        once: bool | xr.DataArray = False,
        meaning: str = "",
    ) -> Variable:
        """A variable over dimensions of the system or new axes.

        `once` makes it the same in all scenarios, within the limits of each; or in those that it marks.
        """
        _refuse_taken(name, self.model.variables, "variable")
        apart = "scenario" in self.system.dims and not (once is True and self.stochastic)
        if once is True:
            self.decided_once.add(name)
        if once is True and self.stochastic:
            lower = over_scenarios(lower, "max") if isinstance(lower, xr.DataArray) else lower
            upper = over_scenarios(upper, "min") if isinstance(upper, xr.DataArray) else upper
        axes = [
            self.system[dim] if isinstance(dim, str) else dim
            for dim in (*(["scenario"] if apart else []), *dims)
        ]
        coords = xr.Coordinates({axis.name: axis.values for axis in axes})
        sizes = {axis.name: len(axis) for axis in axes}
        blank = xr.DataArray(np.broadcast_to(0.0, list(sizes.values())), coords, list(sizes))

        def spread(values: xr.DataArray | float, dtype: type) -> xr.DataArray:
            given = (
                _by_label(values, coords, name)
                if isinstance(values, xr.DataArray)
                else xr.Variable((), values)
            )
            return blank.copy(deep=False, data=given.set_dims(sizes).values.astype(dtype))

        bounds = spread(lower, float), spread(1 if binary and upper is inf else upper, float)
        mask = None if where is None else spread(where, bool)
        self.variable_meanings[name] = meaning
        if isinstance(once, xr.DataArray):
            self.model.shared[name] = spread(once, bool).values
        return self.model.add_columns(name, *bounds, mask, binary)

    def constrain(
        self, name: str, rows: Any, where: xr.DataArray | None = None, *, meaning: str = "", unit: str = ""
    ) -> None:
        """A family of rows. The listing shows its `meaning`, and its marginal is in $ per `unit`."""
        _refuse_taken(name, self.model.constraints, "family of rows")
        if name in self.system.attrs.get("waived", ()):  # by a result of an earlier format, being priced
            where = xr.DataArray(False)
        self.model.add_rows(rows, name, where)
        self.row_meanings[name] = meaning, unit

    def require(
        self,
        name: str,
        rows: Any,
        complaint: str,
        where: xr.DataArray | None = None,
        *,
        meaning: str = "",
        unit: str = "",
    ) -> None:
        """Rows that the data may make impossible. The explanation puts what they miss into `complaint`."""
        self.constrain(name, rows, where, meaning=meaning, unit=unit)
        self.requirements[name] = complaint

    def cost(self, part: str, amount: Expression | xr.DataArray | float) -> None:
        """Add a cost in each step to a named term of the objective."""
        self.amounts.append(Amount(part, 1, self._on_own_axes(as_amount(amount))))

    def revenue(self, part: str, amount: Expression | xr.DataArray | float) -> None:
        """Add a revenue in each step to a named term of the objective."""
        self.amounts.append(Amount(part, -1, self._on_own_axes(as_amount(amount))))

    def supply(self, name: str, amount: Expression | xr.DataArray | float, node: str | None = None) -> None:
        """Add MW to the balance. On a network the amount is by node, unit or store, or lies at `node`."""
        self._inject(name, "supply", amount, node)

    def consumption(
        self, name: str, amount: Expression | xr.DataArray | float, node: str | None = None
    ) -> None:
        """Likewise to the load."""
        self._inject(name, "consumption", amount, node)

    def _inject(self, name: str, direction: Direction, amount: Any, node: str | None) -> None:
        _refuse_taken(name := f"{name}_{direction}", self.model.constraints, "family of rows")
        if all(family.name != name for family in self.additions if family.injection):
            _refuse_taken(name, self.model.variables, "variable")
            self.late_injections[name] = SIGNS[direction]
        inject(self.model, self.system, name, as_amount(amount), node)
        self.row_meanings[name] = f"What is added to the {direction}", "MW"

    def in_units_of(self, money: float, *names: str) -> float:
        """The unit of variables in money: one that suits the solver, or $ if a user may write on them."""
        self.in_other_money |= set(names) if money != 1 else set()
        return 1.0 if self.is_open or variables_in(self.additions) & set(names) else money

    def prefer_least(self, amount: Expression) -> None:
        """Among the best dispatches of the commitment that is found, take one with the least sum of this."""
        self.preferences.append(1 * amount)

    def _on_own_axes(self, money: Any) -> Any:
        """Money is added up by position, so it needs all of the system's labels, in their order."""
        for dim in {"scenario", "unit", "hour"} & set(money.dims) & set(self.system.dims):
            labels, own = money.indexes.get(dim), self.system.indexes[dim]
            if labels is None or not (labels.is_unique and labels.isin(own).all()):
                money = money.rename({dim: f"{dim}_entry"})
            elif not labels.equals(own):
                money = (1 * money).reindex({dim: own}).fillna(0)
        return money

    def report(self, name: str, source: Any, units: str, long_name: str) -> None:
        """Make an expression, or an array, a variable of the result."""
        self.outputs[name] = Output(source, units, long_name)

    def over(self, like: Variable, values: Any) -> Any:
        """Numbers or an expression, one per entry of the variable `like`, in the solver's flat form."""
        dims, sizes = like.labels.dims, dict(like.labels.sizes)
        if isinstance(values, xr.DataArray | float | int):
            return (
                _by_label(xr.DataArray(values), like.labels.coords, like.name)
                .set_dims(sizes)
                .values.astype(float)
                .ravel()
            )
        return flatten(values, dims, sizes)

    def curve(
        self,
        value: Variable,
        sign: Literal[">=", "<=", "="],
        shape: Shape,
        argument: Expression,
        within: tuple[Any, Any],
        scale: Expression | None = None,
        cone: bool = False,
        is_smooth: bool = False,
        **parameters: Any,
    ) -> None:
        """Declare that a variable is at least, at most or exactly a function of `argument`."""
        if shape is not SQUARE and not hasattr(argument, "labels"):  # chords are over one column
            name, axes = (
                f"{value.name}_argument",
                (value.coords[dim] for dim in value.dims if dim != "scenario"),
            )
            plain = self.variable(
                name, *axes, lower=-inf, once=value.name in self.decided_once, meaning="What a curve is of"
            )
            self.constrain(name, plain == argument, meaning="The argument of a curve")
            argument = plain
        count = value.labels.size
        one = Affine(np.zeros((count, 0), int), np.zeros((count, 0)), np.ones(count))
        low, high = (self.over(value, end) for end in within)
        flat = {name: self.over(value, values) for name, values in parameters.items()}
        scaled = one if scale is None else self.over(value, scale)
        labels = value.labels.values.ravel()
        self.terms.append(
            Curve(labels, sign, shape, self.over(value, argument), scaled, low, high, flat, cone, is_smooth)
        )

    def square(self, value: Variable, weight: Any, argument: Expression, **how: Any) -> None:
        """Declare `value >= weight * argument**2 / scale`."""
        self.curve(value, ">=", SQUARE, argument, weight=weight, **how)

    def pair(self, kind: Callable[..., Term], value: Variable, first: Variable, second: Variable) -> None:
        """Declare a Product or an Exclusive."""
        columns = (self.over(value, variable).columns[:, 0] for variable in (value, first, second))
        self.terms.append(kind(*columns))

    def log_revenue(self, part: str, like: Variable, logarithm: Expression, factor: xr.DataArray) -> None:
        """Maximise `logarithm` in place of the revenue `factor * exp(logarithm)`."""
        self.amounts.append(Amount(part, -1, logarithm, factor))
        labels = like.labels.values.ravel()
        self.terms.append(
            Logarithm(labels, self.over(like, logarithm), self.over(like, self.expected(factor)))
        )
