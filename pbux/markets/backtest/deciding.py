"""One day of a back-test: what is decided from scenarios, and what is done once the prices are known."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pbux.formats.additions import Family
from pbux.modelling.assembly import Assembly, Values
from pbux.modelling.capture import plain_axes
from pbux.modelling.formulation import Formulation
from pbux.modelling.restriction import per_scenario
from pbux.models import Model
from pbux.models.base import by_hour
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.solvers.terms import Curve
from pbux.solving.problem import Problem, raise_for
from pbux.solving.subproblems import solve_each
from pbux.system.dataset import complete

_DISPATCH = ("power", "charge", "discharge")
# What the seller has done in a day. The last are its promises, which no price changes.
_PROMISED = ("contract_volume", "elastic_price")
DONE = ("on", *_DISPATCH, "spin", "nonspin", "nonspin_online", "reserve_held", "spill", *_PROMISED)
_STATE = ("storage_level", "opening_level")


def certain(model: Model) -> Model:
    """The model once the prices are known. Its objective is the profit alone."""
    off = {"bid": False, "stochastic": False, "risk_weight": 0.0, "acceptance_risk": 0.0}
    return replace(model, **{name: value for name, value in off.items() if name in model.parameters})


def with_fixed(assembly: Assembly, decisions: dict[str, xr.DataArray]) -> Assembly:
    for name, values in decisions.items():
        setting = assembly.form.settings.get(name)
        for variable, at in (setting(values) if setting else {name: values}).items():
            assembly.program = assembly.fix(assembly.program, variable, at)
    return assembly


@dataclass(frozen=True)
class Day:
    system: xr.Dataset  # with the real prices
    model: Any
    rules: Sequence[Family]
    variables: Iterable[str]  # those that the rules need to know
    options: Options
    clock: Clock

    def run(self, scenarios: xr.DataArray) -> dict[str, xr.DataArray]:
        """Only what follows the decision reads the real prices."""
        unknown = self.system.drop_vars("energy_price")
        if self.model.parameters.get("bid"):
            planned = self._decided(unknown.assign(energy_price=scenarios), self.model)
            cleared = self._cleared(planned)
            return self._nearest(planned, cleared) | cleared
        planned = self._one_schedule(unknown, scenarios)
        if "elastic_price" not in planned:
            return planned
        real, asked = self.system.energy_price, planned["elastic_price"]
        width = by_hour(self.system, self.model.band) * real.clip(min=0)
        planned |= {"asked_price": asked, "elastic_price": asked.clip(real - width, real + width)}
        if self.model.volume == "offered":
            return planned
        targets = {"cleared": planned["power"]}
        if "charge" in planned:
            targets["storage_cleared"] = planned["discharge"] - planned["charge"]
        return self._nearest(planned, targets) | {"asked_price": asked}

    def _one_schedule(self, unknown: xr.Dataset, scenarios: xr.DataArray) -> dict[str, xr.DataArray]:
        """Its profit is linear in the prices, so without a risk their mean stands for them all."""
        if not self.model.risk_weight:
            return self._decided(unknown.assign(energy_price=scenarios.mean("scenario")), self.model)
        problem = self._problem(unknown.assign(energy_price=scenarios), self.model)
        form = problem.built.form
        for name in (name for name in _DISPATCH if name in form.outputs):
            amount = 1 * form.model[name]
            form.constrain(f"one_{name}", amount - amount.isel(scenario=0, drop=True) == 0)
        found = self._solved(Assembly(problem.built))
        return {
            name: values.isel(scenario=0, drop=True, missing_dims="ignore") for name, values in found.items()
        }

    def _decided(self, system: xr.Dataset, model: Model) -> dict[str, xr.DataArray]:
        return self._solved(Assembly(self._problem(system, model).built))

    def _cleared(self, bids: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
        """The volume of the last step that the price reaches. The first step holds at any price."""
        price = bids["bid_price"].isel(unit=0, drop=True)
        is_reached = (price <= self.system.energy_price) | (price.step == 1)
        names = {"cleared": "bid_volume", "storage_cleared": "storage_bid_volume"}
        return {name: bids[of].where(is_reached).max("step") for name, of in names.items() if of in bids}

    def _nearest(
        self, planned: dict[str, xr.DataArray], targets: dict[str, xr.DataArray]
    ) -> dict[str, xr.DataArray]:
        """The outputs that miss the targets by the fewest MWh, and then the most profit with those."""
        problem = self._problem(self.system, certain(self.model))
        model = problem.model
        misses = [_miss(problem.built.form, "unit", model["power"] - targets["cleared"])]
        if "storage_cleared" in targets:
            given = model["discharge"] - model["charge"]
            misses.append(_miss(problem.built.form, "storage", given - targets["storage_cleared"]))
        promised = {name: planned[name] for name in _PROMISED if name in planned}
        assembly = with_fixed(Assembly(problem.built), promised)
        priced = assembly.program
        cost = np.zeros(priced.width)
        cost[np.concatenate([assembly.translation.columns(name).values.ravel() for name in misses])] = 1
        in_rows = abs(priced.rows.matrix).sum(axis=0) > 0
        terms = [term for term in priced.terms if not isinstance(term, Curve) or in_rows[term.value].any()]
        assembly.program = replace(priced, cost=cost, constant=0.0, terms=tuple(terms), fleet=None)
        nearest = self._solved(assembly, whole=True)
        assembly.program = replace(priced, fleet=None)
        outputs = {name: nearest[name] for name in _DISPATCH if name in nearest}
        return self._solved(with_fixed(assembly, outputs), whole=True)

    def _problem(self, system: xr.Dataset, model: Model) -> Problem:
        system = complete(system)
        rules = (
            [per_scenario(each, system) for each in self.rules] if "scenario" in system.dims else self.rules
        )
        return Problem(system, model, rules)

    def _solved(self, assembly: Assembly, whole: bool = False) -> dict[str, xr.DataArray]:
        assembly.form.baselines.clear()
        options = replace(self.options, whole=whole or self.options.whole)
        (solved,) = solve_each(assembly, options, Clock(parent=self.clock), sense=None)
        if solved.best is None:
            raise_for(solved.ending.status, solved.ending.reason)
        form, value = assembly.form, Values(assembly, solved.best.x, xr.DataArray(True))
        found = {name: plain_axes(value(form.model[name])) for name in self.variables}
        for name in form.outputs.keys() & {*DONE, *_STATE, "bid_price", "bid_volume", "storage_bid_volume"}:
            source = form.outputs[name].source
            found[name] = source(value) if callable(source) else value(source)
        return found


def _miss(form: Formulation, dim: str, difference: Any) -> str:
    """The name of a new variable that is at least the size of the difference."""
    miss = form.variable(name := f"{dim}_miss", dim, "hour")
    form.constrain(f"{name}_above", difference <= miss)
    form.constrain(f"{name}_below", -difference <= miss)
    return name
