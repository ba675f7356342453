"""Sijabat and Fitri, "Formulation of the optimization problem for unit commitment with price elasticity-based
demand response", IJECBE 2 (2024)."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np
import xarray as xr

from pbux.errors import warn
from pbux.modelling.algebra import Expression
from pbux.modelling.compiled import Values
from pbux.modelling.declarations import Baseline
from pbux.modelling.formulation import Formulation
from pbux.models.base import Operator, by_hour
from pbux.models.inheritance import built_in
from pbux.models.parameters import Hourly, parameter
from pbux.system.components import listed
from pbux.system.dataset import over_scenarios
from pbux.system.fields import ROUNDING

_GENERATION = listed("costs")


@dataclass(frozen=True, kw_only=True)
class DemandResponse(Operator):
    """Maximise welfare when demand is curtailed and shifted under a matrix of price elasticities.

    Examples
    --------
    >>> morning = pbux.load("rts-26").isel(hour=slice(4))
    >>> result = pbux.solve(morning, pbux.models.DemandResponse(sigma=0.01))
    >>> result.shifted.dims
    ('hour', 'to_hour')
    """

    name = "response"
    needs = ("demand", "elasticity")
    maximises = True
    spans_horizon = True

    utility: Hourly | None = parameter(
        "Worth of demand served; unless given, energy_price", "$/MWh", None, kind="hourly", low=0
    )
    penalty: float = parameter("Price of a coupling error", "$/MWh", 10.0, low=0)
    sigma: float = parameter("Share by which demand may change in an hour", default=0.05, low=0, high=1)
    coupling: str = parameter(
        "Penalise errors in (14) on both sides, or on one as in (18), or allow none",
        default="relaxed",
        choices=("relaxed", "one-sided", "exact"),
    )
    curtailment: bool = parameter("Let demand be curtailed, and not only shifted", default=True)

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        yield from super().validate(system)
        if self.utility is None and "energy_price" not in system:
            yield "the model response needs the worth of demand: give utility, or energy_price in hours"
        if {"demand", "elasticity"} <= set(system.data_vars):
            faults = {
                "elasticity, hour {}: the self-elasticity must be negative": _own_elasticity(system) >= 0,
                "hours, hour {}, demand: it must be above 0, as responses are relative": system.demand <= 0,
            }
            for message, wrong in faults.items():
                yield from map(message.format, system.hour.values[wrong.any(set(wrong.dims) - {"hour"})])

    def first_stage(self, result: xr.Dataset, system: xr.Dataset) -> dict[str, xr.DataArray]:
        room = self.sigma * over_scenarios(system.demand, "min")
        change = over_scenarios(abs(result.served - result.demand), "max")
        share = (room / change.where(change > room + ROUNDING)).fillna(1).min()
        return {"curtailed": share * result.curtailed, "shifted": share * result.shifted}

    @built_in
    def formulate(self, form: Formulation) -> None:
        r"""
        Equations
        ---------
        given_up
            d^{off}_t = d^{cut}_t + \sum_{k \ne t} d^{move}_{t,k}
        served : Sijabat (13)
            \hat{D}_t = D_t - d^{off}_t + \sum_{k \ne t} d^{move}_{k,t}
        revenue utility : Sijabat (16)
            The value of the demand that is served.
            h \, M^{use}_t \hat{D}_t
        """
        system, demand = form.system, form.system.demand
        to_hour = xr.DataArray(system.hour.values, {"to_hour": system.hour.values}, name="to_hour")
        pair = system.hour != to_hour
        is_certain = "scenario" not in (*demand.dims, *system.elasticity.dims)  # then so is all that follows
        curtailed = form.variable("curtailed", "hour", upper=inf if self.curtailment else 0, once=True)
        shifted = form.variable("shifted", "hour", to_hour, lower=-inf, where=pair, once=True)
        least, most = (1 - self.sigma) * demand, (1 + self.sigma) * demand
        served = form.variable("served", "hour", lower=least, upper=most, once=is_certain)
        # As a variable of its own, this sum keeps the rows of (14) short.
        given_up = form.variable(
            "given_up", "hour", lower=-inf, once=True, meaning="Demand curtailed or moved away (MW)"
        )
        form.constrain(
            "given_up",
            given_up == curtailed + shifted.sum("to_hour"),
            meaning="What is given up is curtailed or shifted",
            unit="MW",
        )
        form.constrain(
            "served",
            served + given_up - shifted.sum("hour").rename(to_hour="hour") == demand,
            meaning="Demand less what leaves, plus what arrives, is served",
            unit="MW",
        )

        cross = system.elasticity.rename(hour="to_hour", price_hour="hour") * demand.rename(hour="to_hour")
        mismatch = shifted.fillna(0) + given_up * (pair * cross / (_own_elasticity(system) * demand))
        self._couple(form, mismatch, pair, is_certain)
        utility = system.energy_price if self.utility is None else by_hour(system, self.utility)
        form.revenue("utility", utility * form.step * served)
        grid = self.grid(form)
        self.serve(form, grid, served * (grid.demand / demand))
        if not isinstance(grid.extra_demand, int):
            form.revenue("utility", grid.extra_demand * (utility * form.step))

        if not self.worst_case:  # a comparison on the scenarios that were found would prove nothing
            form.baselines["without"] = Baseline({"curtailed": 0, "shifted": 0})
        form.report("served", served, "MW", "Demand served")
        form.report("curtailed", curtailed, "MW", "Demand curtailed")
        form.report("shifted", shifted, "MW", "Demand moved from hour to to_hour by the price in hour")
        _report_comparison(form, served)

    def _couple(self, form: Formulation, mismatch: Expression, pair: xr.DataArray, once: bool) -> None:
        r"""
        Equations
        ---------
        coupling : Sijabat (14)
            d^{move}_{t,k} + \frac{\varepsilon_{k,t} D_k}{\varepsilon_{t,t} D_t} \, d^{off}_t = 0
        coupling_above, coupling_below : Sijabat (18)
            The error is at least the mismatch. The paper has only the side above.
            |d^{move}_{t,k} + \frac{\varepsilon_{k,t} D_k}{\varepsilon_{t,t} D_t} d^{off}_t| \le \gamma_{t,k}
        cost coupling_penalty : Sijabat (17)
            The penalty for those errors.
            h \, C^{err} \gamma_{t,k}
        """
        if self.coupling == "exact":
            form.constrain(
                "coupling",
                mismatch == 0,
                pair,
                meaning="(14): shifts follow the cross-elasticities",
                unit="MW",
            )
        else:
            error = form.variable(
                "error", "hour", pair.to_hour, where=pair, once=once, meaning="Size of a coupling error (MW)"
            ).fillna(0)
            form.constrain(
                "coupling_above",
                mismatch <= error,
                pair,
                meaning="(18): the error is at least the mismatch",
                unit="MW",
            )
            if self.coupling == "relaxed":
                form.constrain(
                    "coupling_below",
                    mismatch + error >= 0,
                    pair,
                    meaning="The error is at least minus the mismatch",
                    unit="MW",
                )
            form.cost("coupling_penalty", self.penalty * form.step * error)

        def total(value: Values) -> xr.DataArray:
            counted = value(mismatch).clip(min=0) if self.coupling == "one-sided" else abs(value(mismatch))
            return counted.sum(["hour", "to_hour"])

        form.report("coupling_error", total, "MW", "Sum of the coupling errors that are penalised")


def _own_elasticity(system: xr.Dataset) -> xr.DataArray:
    return system.elasticity.where(system.hour == system.price_hour).sum("price_hour")


def _report_comparison(form: Formulation, served: Expression) -> None:
    system = form.system
    form.report("generation_cost", lambda value: value.total(parts=_GENERATION), "$", "Cost of supply")
    if form.baselines:
        form.report(
            "cost_without_response",
            lambda value: value.baselines["without"].total(parts=_GENERATION),
            "$",
            "Cost of supplying the demand as it is",
        )
    matrix = system.elasticity.transpose(..., "hour", "price_hour")
    invertible = np.linalg.cond(matrix.values) < 1e12
    if not invertible.all():
        warn(
            "elasticity: the matrix cannot be inverted, so the prices of the inverse demand function are lost"
        )
    if not invertible.any():
        return
    usable = np.where(invertible[..., None, None], matrix.values, np.eye(system.sizes["hour"]))
    inverse = matrix.copy(data=np.where(invertible[..., None, None], np.linalg.inv(usable), np.nan))

    def ratio(value: Values) -> xr.DataArray:
        change = (value(served) / system.demand - 1).rename(hour="price_hour")
        return 1 + (inverse * change).sum("price_hour", skipna=False)

    form.report("price_ratio", ratio, "1", "Price of the inverse demand function, over the initial price")
    if "energy_price" in system:
        form.report(
            "response_price",
            lambda value: system.energy_price * ratio(value),
            "$/MWh",
            "Inverse demand price",
        )
