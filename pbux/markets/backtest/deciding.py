"""One day of a back-test: what is decided from scenarios, and what is done once the prices are known."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pbux.modelling.capture import plain_axes
from pbux.modelling.compiled import CompiledModel, Values
from pbux.modelling.formulation import Formulation
from pbux.modelling.restriction import per_scenario
from pbux.models import Model
from pbux.models.base import by_hour
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.solvers.terms import Curve
from pbux.system.components import ASSETS, assets_in, listed
from pbux.system.dataset import complete
from pbux.system.stored_expressions import StoredExpression
from pbux.workflows.problem import Problem, raise_for
from pbux.workflows.subproblems import solve_each

_DISPATCH = listed("output")
_PROMISED = ("contract_volume", "elastic_price")  # fixed before the prices are known
# All that the seller has done in a day, once they are.
DONE = tuple(dict.fromkeys([*listed("decisions"), "nonspin", "nonspin_online", *_PROMISED]))
# The outputs that are read from each solve.
_KEPT = {*DONE, *listed("state"), "bid_price", *(f"{each.prefix}bid_volume" for each in ASSETS)}


def certain(model: Model) -> Model:
    """The model once the prices are known. Its objective is the profit alone."""
    off = {"bid": False, "stochastic": False, "risk_weight": 0.0, "acceptance_risk": 0.0}
    return replace(model, **{name: value for name, value in off.items() if name in model.parameters})


@dataclass(frozen=True)
class Day:
    system: xr.Dataset  # with the real prices
    model: Any
    rules: Sequence[StoredExpression]
    variables: Collection[str]  # those that the rules need to know
    options: Options
    clock: Clock

    def run(self, scenarios: xr.DataArray) -> dict[str, xr.DataArray]:
        """What the seller does. It plans on price `scenarios`, and never on the real prices.

        Bids are cleared at the real prices, and the units follow them as closely as they can. Without bids,
        one schedule holds for all scenarios. Under wtp, the price that was asked is then clipped to the band
        around the real price, and if the volume depends on that price, the units are dispatched again.
        """
        unknown = self.system.drop_vars("energy_price")
        if self.model.parameters.get("bid"):
            planned = self._decided(unknown.assign(energy_price=scenarios), self.model)
            cleared = self._cleared(planned)
            return self._redispatched(planned, cleared) | cleared
        planned = self._one_schedule(unknown, scenarios)
        if "elastic_price" not in planned:
            return planned
        real, asked = self.system.energy_price, planned["elastic_price"]
        width = by_hour(self.system, self.model.band) * real.clip(min=0)
        planned |= {"asked_price": asked, "elastic_price": asked.clip(real - width, real + width)}
        if self.model.volume == "offered":
            return planned
        targets = {f"{each.prefix}cleared": each.net_output(planned) for each in assets_in(self.system)}
        return self._redispatched(planned, targets) | {"asked_price": asked}

    def _one_schedule(self, unknown: xr.Dataset, scenarios: xr.DataArray) -> dict[str, xr.DataArray]:
        """One schedule for all scenarios.

        Profit is linear in the prices, so a risk-neutral seller plans at their mean. Otherwise the dispatch
        gets non-anticipativity constraints.
        """
        if not self.model.risk_weight:
            return self._decided(unknown.assign(energy_price=scenarios.mean("scenario")), self.model)
        problem = self._problem(unknown.assign(energy_price=scenarios), self.model)
        form = problem.built.form
        for name in (name for name in _DISPATCH if name in form.outputs):
            amount = 1 * form.model[name]
            form.constrain(f"one_{name}", amount - amount.isel(scenario=0, drop=True) == 0)
        found = self._solved(problem.compile())
        return {
            name: values.isel(scenario=0, drop=True, missing_dims="ignore") for name, values in found.items()
        }

    def _decided(self, system: xr.Dataset, model: Model) -> dict[str, xr.DataArray]:
        return self._solved(self._problem(system, model).compile())

    def _cleared(self, bids: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
        """The volume of the last step that the price reaches. The first step holds at any price."""
        price = bids["bid_price"].isel(unit=0, drop=True)
        is_reached = (price <= self.system.energy_price) | (price.step == 1)
        return {
            f"{each.prefix}cleared": bids[f"{each.prefix}bid_volume"].where(is_reached).max("step")
            for each in assets_in(self.system)
        }

    def _redispatched(
        self, planned: dict[str, xr.DataArray], targets: dict[str, xr.DataArray]
    ) -> dict[str, xr.DataArray]:
        """A lexicographic redispatch: the fewest MWh away from the targets, and then the most profit."""
        problem = self._problem(self.system, certain(self.model))
        misses = [
            _absolute_deviation(
                problem.built.form,
                each.dim,
                each.net_output(problem.model) - targets[f"{each.prefix}cleared"],
            )
            for each in assets_in(self.system)
        ]
        problem = problem.fix({name: planned[name] for name in _PROMISED if name in planned})
        compiled = problem.compile()
        for_profit = compiled.program
        # The first stage has no money in it, so it needs no curve that only the objective reads.
        cost = np.zeros(for_profit.width)
        cost[np.concatenate([compiled.matrix_index.columns(name).values.ravel() for name in misses])] = 1
        in_rows = abs(for_profit.rows.matrix).sum(axis=0) > 0
        terms = [
            term for term in for_profit.terms if not isinstance(term, Curve) or in_rows[term.value].any()
        ]
        compiled.program = replace(for_profit, cost=cost, constant=0.0, terms=tuple(terms), fleet=None)
        nearest = self._solved(compiled, whole=True)
        outputs = {name: nearest[name] for name in _DISPATCH if name in nearest}
        compiled.program = compiled.fix(replace(for_profit, fleet=None), outputs)
        return self._solved(compiled, whole=True)

    def _problem(self, system: xr.Dataset, model: Model) -> Problem:
        system = complete(system)
        rules = (
            [per_scenario(each, system) for each in self.rules] if "scenario" in system.dims else self.rules
        )
        return Problem(system, model, rules)

    def _solved(self, compiled: CompiledModel, whole: bool = False) -> dict[str, xr.DataArray]:
        """`whole` solves the MIP without decomposition."""
        compiled.form.baselines.clear()  # no solve for comparison is wanted
        options = replace(self.options, whole=whole or self.options.whole)
        ((_, outcome),) = solve_each(compiled, options, Clock(parent=self.clock), sense=None)
        if outcome.incumbent is None:
            raise_for(outcome.status, outcome.reason)
        form, value = compiled.form, Values(compiled, outcome.incumbent.x, xr.DataArray(True))
        found = {name: plain_axes(value(form.model[name])) for name in self.variables}
        for name in form.outputs.keys() & _KEPT:
            source = form.outputs[name].source
            found[name] = source(value) if callable(source) else value(source)
        return found


def _absolute_deviation(form: Formulation, dim: str, difference: Any) -> str:
    """The name of a new variable that is at least the size of the difference."""
    miss = form.variable(name := f"{dim}_miss", dim, "hour")
    form.constrain(f"{name}_above", difference <= miss)
    form.constrain(f"{name}_below", -difference <= miss)
    return name
