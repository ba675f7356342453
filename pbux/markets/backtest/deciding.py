"""One day of a back-test: what is decided from scenarios, and what is done once the prices are known."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pbux.blocks.modes import plant_total
from pbux.markets.bids.curves import Curves
from pbux.modelling.capture import plain_axes
from pbux.modelling.compiled import CompiledModel, Values
from pbux.modelling.formulation import Formulation
from pbux.modelling.restriction import per_scenario
from pbux.models import Model, WillingnessToPay
from pbux.models.base import by_hour
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.options import Options
from pbux.solvers.terms import Curve
from pbux.system.components import assets_in, listed
from pbux.system.dataset import complete_with_others
from pbux.system.modes import pooled
from pbux.workflows.problem import Problem, raise_for
from pbux.workflows.subproblems import solve_each
from pbux.workflows.walk import Window

_DISPATCH = listed("output")
_PROMISED = ("contract_volume", "elastic_price")  # fixed before the prices are known
# All that the seller has done in a day, once they are.
DONE = tuple(dict.fromkeys([*listed("decisions"), "nonspin", "nonspin_online", *_PROMISED]))
# The outputs that are read from each solve.
_KEPT = {*DONE, *listed("state"), "heat", "emissions"}


def certain(model: Model) -> Model:
    """The model once the prices are known. Its objective is the profit alone."""
    off: dict[str, Any] = {"bid": False, "stochastic": False, "risk_weight": 0.0, "acceptance_risk": 0.0}
    return replace(model, **{name: value for name, value in off.items() if name in model.parameters})


@dataclass(frozen=True)
class Day:
    window: Window  # its system has no energy_price
    variables: Collection[str]  # those of the rules and of a user's model
    options: Options
    clock: Clock

    def run(self, scenarios: xr.DataArray, real: xr.DataArray) -> dict[str, xr.DataArray]:
        """What the seller does. It plans on price `scenarios`, and then learns the day's own `real` prices.

        Bids are cleared at those, and the units follow them as closely as they can. Without bids, one
        schedule holds for all scenarios. Under wtp, the price that was asked is then clipped to the band
        around the real price, and if the volume depends on that price, the units are dispatched again.
        """
        system, model = self.window.system, self.window.model
        known = real.combine_first(scenarios.mean("scenario"))  # the look-ahead stays a forecast
        if model.parameters.get("bid") is True:
            compiled = self._problem(scenarios, model).compile()
            planned = self._read(compiled, best := self._best(compiled))
            cleared = _cleared(Curves(compiled, best.x, model.parameters), real, system)
            return self._redispatched(known, planned, cleared) | cleared
        planned = self._one_schedule(scenarios)
        if not isinstance(model, WillingnessToPay):
            return planned
        asked, width = planned["elastic_price"], by_hour(system, model.band) * known.clip(min=0)
        planned |= {"asked_price": asked, "elastic_price": asked.clip(known - width, known + width)}
        if model.volume == "offered":
            return planned
        outputs = {
            each.prefix: pooled(system, each.net_output(planned)).sel(hour=real.hour)
            for each in assets_in(system)
        }
        targets = {f"{prefix}cleared": output for prefix, output in outputs.items()}
        return planned | self._redispatched(known, planned, targets)

    def _one_schedule(self, scenarios: xr.DataArray) -> dict[str, xr.DataArray]:
        """One schedule for all scenarios.

        Profit is linear in the prices, so a risk-neutral seller plans at their mean. Otherwise the dispatch
        gets non-anticipativity constraints.
        """
        model = self.window.model
        if not model.parameters["risk_weight"]:
            return self._solved(self._problem(scenarios.mean("scenario"), model).compile())
        problem = self._problem(scenarios, model)
        form = problem.built.form
        for name in sorted({*_DISPATCH, *self.variables} & set(form.model.variables)):
            if "scenario" in (amount := 1 * form.model[name]).dims:
                form.constrain(f"one_{name}", amount - amount.isel(scenario=0, drop=True) == 0)
        found = self._solved(problem.compile())
        return {
            name: values.isel(scenario=0, drop=True, missing_dims="ignore") for name, values in found.items()
        }

    def _redispatched(
        self, prices: xr.DataArray, planned: dict[str, xr.DataArray], targets: dict[str, xr.DataArray]
    ) -> dict[str, xr.DataArray]:
        """A lexicographic redispatch: the fewest MWh from the day's targets, and then the most profit."""
        problem, day = self._problem(prices, certain(self.window.model)), targets["cleared"].hour
        misses = [
            _absolute_deviation(
                problem.built.form,
                each.dim,
                each.net_output(problem.model),
                targets[f"{each.prefix}cleared"],
            )
            for each in assets_in(self.window.system)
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
        outputs = {name: nearest[name].sel(hour=day) for name in _DISPATCH if name in nearest}
        compiled.program = compiled.fix(replace(for_profit, fleet=None), outputs)
        return self._solved(compiled, whole=True)

    def _problem(self, prices: xr.DataArray, model: Model) -> Problem:
        system, rules = (
            complete_with_others(self.window.system.assign(energy_price=prices)),
            self.window.rules,
        )
        if "scenario" in system.dims:
            rules = [per_scenario(each, system) for each in rules]
        return Problem(system, model, rules)

    def _solved(self, compiled: CompiledModel, whole: bool = False) -> dict[str, xr.DataArray]:
        return self._read(compiled, self._best(compiled, whole))

    def _best(self, compiled: CompiledModel, whole: bool = False) -> Dispatch:
        """`whole` solves the MIP without decomposition."""
        compiled.form.baselines.clear()  # no solve for comparison is wanted
        options = replace(self.options, whole=whole or self.options.whole)
        ((_, outcome),) = solve_each(compiled, options, Clock(parent=self.clock), sense=None)
        if outcome.incumbent is None:
            raise_for(outcome.status, outcome.reason)
        return outcome.incumbent

    def _read(self, compiled: CompiledModel, best: Dispatch) -> dict[str, xr.DataArray]:
        form, value = compiled.form, Values(compiled, best.x, xr.DataArray(True))
        found = {name: plain_axes(value(form.model[name])) for name in self.variables}
        for name in form.outputs.keys() & _KEPT:
            source = form.outputs[name].source
            found[name] = source(value) if callable(source) else value(source)
        return found | {"objective": xr.DataArray(-best.objective)}


def _cleared(curves: Curves, real: xr.DataArray, system: xr.Dataset) -> dict[str, xr.DataArray]:
    """The volume of each curve at the real price. Only that part of it is worked out."""
    prices, sizes = real.values, [system.sizes[each.dim] for each in assets_in(system)]
    volumes = np.zeros((sum(sizes), len(prices)))
    for at, steps in curves.within({hour: (price, price) for hour, price in enumerate(prices)}).items():
        volumes[at] = steps[-1].volume
    return {
        f"{each.prefix}cleared": xr.DataArray(
            own, {each.dim: system[each.dim].values, "hour": real.hour.values}
        )
        for each, own in zip(assets_in(system), np.split(volumes, np.cumsum(sizes)), strict=False)
    }


def _absolute_deviation(form: Formulation, dim: str, output: Any, target: xr.DataArray) -> str:
    """The name of a new variable that is at least the size of the difference, in the target's hours."""
    from pbux.modelling.linopy_model import strictly

    target = target.reindex(hour=form.system.hour.values)
    miss, where = form.variable(name := f"{dim}_miss", dim, "hour"), target.notnull()
    with strictly():
        difference = plant_total(form.system, output) - target.fillna(0)
        form.constrain(f"{name}_above", difference <= miss, where)
        form.constrain(f"{name}_below", -difference <= miss, where)
    return name
