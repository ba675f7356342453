"""What every model is, and what the operators' models and the sellers each share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from pbux.blocks.fleet import operator_fleet, seller_fleet
from pbux.blocks.grid import Grid
from pbux.errors import InputError
from pbux.modelling.algebra import Expression
from pbux.modelling.formulation import Formulation
from pbux.models.inheritance import Origin, built_in
from pbux.models.parameters import misdeclared, parameter, specs_of
from pbux.system.checks import probabilities
from pbux.system.dataset import nearest
from pbux.system.deviations import FORECAST, unfit_deviations
from pbux.system.fields import FIELDS
from pbux.system.own_data import own_names
from pbux.system.trips import with_trips

# Solves a system with a model, and gives its marginal prices by node and hour.
Pricer = Callable[[xr.Dataset, "Model"], xr.DataArray]


@dataclass(frozen=True, kw_only=True)
class Model:
    """A frozen dataclass of parameters, and the blocks that it puts together in `formulate`.

    A model of your own is built on one of the seven, on `Operator` or on `Seller`.

    Examples
    --------
    >>> pbux.models.Cost(security=True).parameters["security"]
    True
    """

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ("demand",)  # variables that the system must have
    maximises: ClassVar[bool] = False
    spans_horizon: ClassVar[bool] = False  # it ties all hours together, so it cannot roll
    stands_in_for: ClassVar[Origin | None] = None  # a user's model, of which a result stores the rows

    stochastic: bool = parameter(
        "Commit and price once for all scenarios, and dispatch in each", default=False
    )
    risk_weight: float = parameter("Weight of the conditional value at risk", default=0.0, low=0, high=1)
    risk_level: float = parameter(
        "Probability of the scenarios outside that tail", default=0.95, low=0, below=1
    )

    def __post_init__(self) -> None:
        problems = list(misdeclared(type(self), Model))
        specs = specs_of(type(self))
        for field in () if problems else fields(self):
            value = getattr(self, field.name)
            try:
                if not (value is None and field.default is None):
                    object.__setattr__(self, field.name, self._tidy(field.name, specs[field.name], value))
            except ValueError as rule:
                problems.append(f"{field.name} must be {rule}, not {value!r}")
        if problems := problems or list(self.conflicts()):
            raise InputError(*problems)

    def _tidy(self, name: str, spec: Any, value: Any) -> Any:
        return spec.tidy(value)

    def conflicts(self) -> Iterator[str]:
        """Parameters that do not go together."""
        if self.risk_weight > 0 and not self.stochastic:
            yield "risk_weight needs stochastic=True, since the risk is over scenarios"

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        """Why the model cannot be built on this system."""
        for name in self.needs:
            if name in FIELDS and name not in system:
                yield f"the model {self.name} needs {FIELDS[name].column} in the table {FIELDS[name].table}"
            elif name not in system:
                yield f"the model {self.name} needs a column {name}{nearest(name, own_names(system))}"
        hours = system.sizes["hour"]
        for name, value in self.parameters.items():
            if isinstance(value, tuple) and len(value) != hours:
                yield f"{name} has {len(value)} values, but the system has {hours} hours"
        if self.is_stochastic(system):
            yield from (f"scenarios, probability: {fault.cause}" for fault in probabilities(system))

    @property
    def parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def sense(self) -> int:
        """What turns the objective into a minimisation."""
        return -1 if self.maximises else 1

    def over(self, span: slice) -> Self:
        """The model with its hourly parameters cut to a span."""
        cut: dict[str, Any] = {name: v[span] for name, v in self.parameters.items() if isinstance(v, tuple)}
        return replace(self, **cut)

    def is_stochastic(self, system: xr.Dataset) -> bool:
        return self.stochastic and "scenario" in system.dims

    def is_batch(self, system: xr.Dataset) -> bool:
        return "scenario" in system.dims and not self.is_stochastic(system)

    @property
    def against_worst_case(self) -> bool:
        return False

    @property
    def commits_once(self) -> bool:
        """For all scenarios of a stochastic solve."""
        return True

    def across_scenarios(self, system: xr.Dataset) -> xr.Dataset:
        """The system with what follows from all its scenarios together, before any is solved."""
        return with_trips(system) if self.is_stochastic(system) and self.commits_once else system

    def first_stage(self, result: xr.Dataset, system: xr.Dataset) -> dict[str, xr.DataArray]:
        """What a result decided once beside its commitment, as far as all scenarios of `system` allow it."""
        return {}

    def terms(self, result: xr.Dataset) -> dict[str, xr.DataArray]:
        """The data on which those decisions rest, and which stay as they were in any scenario."""
        return {}

    def prepares(self, system: xr.Dataset) -> bool:
        """Whether `prepare` has a solve of its own to make."""
        return False

    @property
    def output_swings(self) -> bool:
        """Whether units follow deviations, so that output lies anywhere within `swing` of `power`."""
        return False

    def prepare(self, system: xr.Dataset, pricer: Pricer) -> xr.Dataset:
        """The system with any data that the model has to compute first. A result keeps that data."""
        return system

    def initial_conditions(self, whole: xr.Dataset, before: xr.Dataset | None) -> dict[str, xr.DataArray]:
        """What a window of a rolling horizon must know beyond its system, from the result kept before it."""
        return {}

    def over_windows(self, joined: xr.Dataset) -> dict[str, xr.DataArray]:
        """The model's own figures for a whole rolling horizon, from those by hour."""
        return {}

    def formulate(self, form: Formulation) -> None:
        """Write the model's variables, constraints and objective."""
        raise InputError(f"the model {self.name} needs a method formulate(self, form)")

    def audit(self, audit: Any) -> None:
        """Checks of `audit.result` beyond the units' and the stored constraints, as with `audit.at_most`."""


def by_hour(system: xr.Dataset, value: Any) -> xr.DataArray:
    """A parameter that may vary by hour, over the system's hours.

    Parameters
    ----------
    system
        Gives the hours.
    value
        One number, or one per hour.

    Examples
    --------
    >>> pbux.authoring.by_hour(pbux.load("chen"), 5).values.tolist()
    [5.0, 5.0, 5.0]
    """
    return xr.DataArray(np.full(system.sizes["hour"], value, float), {"hour": system.hour.values})


@dataclass(frozen=True, kw_only=True)
class Stochastic(Model):
    """A further base for a model of your own. It adds nothing, since every model takes `stochastic=True`.

    Examples
    --------
    >>> class Mine(pbux.authoring.Stochastic, pbux.models.Cost):
    ...     name = "mine"
    """


@dataclass(frozen=True, kw_only=True)
class Operator(Model):
    """The base of a model in which the units and stores meet a load, within the limits of the network.

    Examples
    --------
    >>> class Lossy(pbux.authoring.Operator):
    ...     name = "lossy"
    ...     def formulate(self, form):
    ...         grid = self.grid(form)
    ...         self.serve(form, grid, 1.01 * grid.demand)
    >>> round(pbux.solve(pbux.load("chen"), Lossy()).power.sum().item(), 2)
    328.25
    """

    network: bool = parameter(
        "Keep to the lines, links and interfaces, and balance each island", default=True
    )
    security: bool = parameter("Keep to emergency_limit after the loss of any one contingency", default=False)
    reserve_rule: str = parameter(
        "Hold `reserve`, or also enough to replace any one unit", default="fixed", choices=("fixed", "n-1")
    )
    shed_price: float | None = parameter("Price at which load may be shed", "$/MWh", None, low=0)
    surplus_price: float | None = parameter("Price at which output may be dumped", "$/MWh", None, low=0)
    reserve_shortfall_price: float | None = parameter("Price of reserve not held", "$/MWh", None, low=0)
    worst_case: bool = parameter("Commit against the dearest deviations of p_max and demand", default=False)
    deviations_per_hour: int | None = parameter(
        "Most entries that deviate in a step", default=None, kind="whole", low=0
    )
    deviations_in_all: int | None = parameter(
        "Most entries that deviate over the horizon", default=None, kind="whole", low=0
    )

    @property
    def against_worst_case(self) -> bool:
        return self.worst_case

    def is_stochastic(self, system: xr.Dataset) -> bool:
        return (self.stochastic or self.worst_case) and "scenario" in system.dims

    def across_scenarios(self, system: xr.Dataset) -> xr.Dataset:
        if not self.worst_case:
            return super().across_scenarios(system)
        return system.drop_dims("scenario", errors="ignore").assign_coords(
            scenario=np.array([FORECAST], object)
        )

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        if self.security and not self.network:
            yield "security needs the network"
        if self.worst_case and self.stochastic:
            yield "worst_case takes the dearest scenario, and stochastic their mean; choose one"
        if not self.worst_case and {self.deviations_per_hour, self.deviations_in_all} != {None}:
            yield "deviations_per_hour and deviations_in_all need worst_case=True"

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        yield from super().validate(system)
        if self.security and "line" not in system.dims:
            yield "security needs the table lines"
        if "contract_price" in system:
            yield f"the table contracts is for sellers, and the model {self.name} cannot keep it"
        if self.worst_case and "demand" in system:
            yield from unfit_deviations(system)

    def grid(self, form: Formulation) -> Grid:
        return Grid(form, self.network, self.security, self.worst_case)

    @built_in
    def serve(self, form: Formulation, grid: Grid, load: Expression | xr.DataArray) -> None:
        """Units and stores meet a load, given by place."""
        _refuse_misshapen("load", load, by_node=grid.network is not None)
        power = operator_fleet(
            form, self.reserve_rule == "n-1", self.reserve_shortfall_price, self.worst_case
        )
        grid.balance(grid.supply(power) - grid.imbalance(load, self.shed_price, self.surplus_price))


@dataclass(frozen=True, kw_only=True)
class Seller(Model):
    """The base of a model in which a company sells what its units and stores deliver, for the most profit.

    Examples
    --------
    >>> class Flat(pbux.authoring.Seller):
    ...     name = "flat"
    ...     def formulate(self, form):
    ...         sold = form.variable("sold", "hour", upper=150)
    ...         form.revenue("sales", 40 * form.step * sold)
    ...         self.deliver(form, sold)
    >>> round(pbux.solve(pbux.load("six-bus"), Flat()).sold.max().item())
    150
    """

    needs: ClassVar[tuple[str, ...]] = ("demand", "energy_price")
    maximises = True

    reserve_ratio: float = parameter("Least reserve, as a share of all capacity", default=0.0, low=0, high=1)
    reserve_called: float = parameter(
        "Share of the spin and nonspin held while on that is expected to run, and so burns fuel",
        default=1.0,
        low=0,
        high=1,
    )
    valid_inequalities: bool = parameter("Add the inequalities (20), (21) and (23) of Lejeune", default=False)

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        yield from super().validate(system)
        if "energy_price" not in (*system, *self.needs) and np.any(
            system.get("contract_is_financial", False)
        ):
            yield "a financial contract needs energy_price in the table hours"

    def first_stage(self, result: xr.Dataset, system: xr.Dataset) -> dict[str, xr.DataArray]:
        return {name: result[name] for name in ("contract_volume",) if name in result}

    @built_in
    def deliver(self, form: Formulation, sales: Expression | xr.DataArray) -> None:
        """The company's units and stores supply its sales and contracts. The network plays no part."""
        _refuse_misshapen("sales", sales, by_node=False)
        seller_fleet(form, sales, self.reserve_ratio, self.reserve_called, self.valid_inequalities)


def _refuse_misshapen(name: str, amount: Any, by_node: bool) -> None:
    """The balance would repeat an amount along a dimension that it lacks, and itself along a further one."""
    dims = set(getattr(amount, "dims", ())) - {"_term", "scenario", "hour"}
    if by_node and "node" not in dims:
        raise InputError(f"on a network the {name} is by node, like grid.demand; say where it is taken")
    if further := sorted(map(str, dims - ({"node"} if by_node else set()))):
        shape = "by node" if by_node else "a total"
        raise InputError(
            f"here the {name} must be {shape}; sum over {' and '.join(further)} before adding to it"
        )


def elastic_share() -> Any:
    return parameter("Share of demand that answers to price", default=0.2, kind="hourly", low=0, high=1)


def negative_demand(system: xr.Dataset, model: Model) -> Iterator[str]:
    if "demand" in system and (negative := system.demand < 0).any():
        hour = int(system.hour[negative.any(set(negative.dims) - {"hour"})][0])
        yield f"hours, hour {hour}, demand: it is negative, and the model {model.name} sells a share of it"
