"""What it is worth to plan for scenarios, and to know which will come (Birge and Louveaux, 2011, ch. 4)."""

import json
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from pbux.errors import InfeasibleError, InputError, unwarned, warn
from pbux.formats.points import as_result
from pbux.markets.out_of_sample import dispatched, objectives, one_at_a_time, users_first_stage
from pbux.markets.schedule import model_for, stored_rules, with_a_schedule
from pbux.markets.variables import STOCHASTIC_VALUE
from pbux.modelling.objective import over_scenarios
from pbux.modelling.restriction import per_scenario
from pbux.models import Model
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.system.dataset import complete, expectation, probability
from pbux.system.fields import FIELDS
from pbux.system.keywords import refusing_unknown
from pbux.system.stored_expressions import StoredExpression, families_of
from pbux.system.unit_limits import UnitLimits
from pbux.workflows.results import labelled
from pbux.workflows.setting_up import make_options, one_solve
from pbux.workflows.solve import Horizon


@refusing_unknown("an option")
def stochastic_value(
    result: xr.Dataset,
    *,
    model: Model | None = None,
    solver: Literal["highs", "gurobi"] = Options.solver,
    gap: float | None = None,
    time_limit: float | None = Options.time_limit,
    threads: int | None = None,
) -> xr.Dataset:
    """The result with `vss` and `evpi` added, each from its `_low` to its `_high`, given the gaps.

    `vss` is what the plan gains over that for the mean scenario, and is infinite if that has no dispatch in
    some scenario. `evpi` is what knowing the scenario would gain. Both are in the result's measure of risk.

    Parameters
    ----------
    result
        Of a model with stochastic=True.
    model
        Your own, if the result cannot hold all of it.
    solver
        HiGHS comes with pbux. Gurobi needs the extra `gurobi` and a licence.
    gap
        Relative gap to prove in each solve. By default that which the result was asked for.
    time_limit
        Seconds for each solve.
    threads
        Cores to use. By default all.

    Examples
    --------
    >>> import xarray as xr
    >>> system = pbux.load("chen")
    >>> system["demand"] = system.demand * xr.DataArray([0.7, 1.1], {"scenario": ["mild", "cold"]})
    >>> result = pbux.solve(system, pbux.models.Cost(stochastic=True, shed_price=500))
    >>> bool(pbux.stochastic_value(result).evpi >= 0)
    True
    """
    model = model_for(result, model)
    result = with_a_schedule(as_result(result), model)
    if not model.stochastic or "scenario" not in result.dims:
        raise InputError("stochastic_value needs a result with scenarios, solved with stochastic=True")
    if held := {"window", "keep", "backtest"} & result.attrs.keys():
        raise InputError(f"stochastic_value compares optima, and a result with `{held.pop()}` is none")
    gap = json.loads(result.attrs.get("options", "{}")).get("gap", Options.gap) if gap is None else gap
    options = make_options(solver=solver, gap=gap, time_limit=time_limit)
    system, rules = complete(result).assign(model.terms(result)), stored_rules(result, model)
    if tying := [each.name for each in families_of(result) if "at.scenario" in each.data]:
        raise InputError(f"{tying[0]} ties scenarios together, so they cannot be solved one by one")
    apart, alone = [per_scenario(each, system) for each in rules], one_at_a_time(model)

    def loss(values: xr.DataArray) -> float:
        losses = (model.sense * values).where(probability(system) > 0, 0)
        if np.isfinite(losses).all():
            return float(over_scenarios(system, losses, model.risk_weight, model.risk_level))
        return float(losses.sum(skipna=False))

    with one_solve(clock := Clock(), options, threads):
        with unwarned():
            foresight = Horizon(system, alone).solve(apart, options, clock)
            try:
                mean = Horizon(_mean_scenario(system), alone).solve(
                    [_mean_rule(each, system) for each in rules], options, Clock(parent=clock)
                )
            except InfeasibleError as error:
                raise InfeasibleError(f"the mean scenario has no schedule: {error}") from None
        followed = dispatched(mean, system, model, apart, users_first_stage(result, model), options)
    if len(lost := followed.scenario[followed.status == "infeasible"]):
        why = followed.reason.sel(scenario=lost[0]).item()
        warn(f"the plan for the mean has no dispatch in scenario {lost[0].item()}, so vss is infinite: {why}")
    here, least = (model.sense * result[name].item() for name in ("objective", "bound"))
    known, planned = loss(objectives(foresight, model)), loss(objectives(followed, model))
    known_bound, planned_bound = loss(foresight.bound), planned if len(lost) else loss(followed.bound)
    # Each of these schedules is one for the problem before it too, so an order that the gaps upset is mended.
    here = min(here, planned) if planned == planned else here
    known = min(known, here) if known == known else known
    found = {
        "vss": planned - here,
        "vss_low": max(planned_bound - here, 0),
        "vss_high": planned - least,
        "evpi": here - known,
        "evpi_low": max(least - known, 0),
        "evpi_high": here - known_bound,
        "wait_and_see": model.sense * known,
        "mean_plan_objective": model.sense * planned,
    }
    return result.assign(
        {name: labelled(xr.DataArray(float(it)), *STOCHASTIC_VALUE[name]) for name, it in found.items()}
    )


def _mean_scenario(system: xr.Dataset) -> xr.Dataset:
    """A unit that trips has its mean p_max while it is in service, and is out if that is the likelier."""
    chance, in_service = probability(system), ~UnitLimits(system).tripped
    likeliest = system.isel(scenario=int(chance.values.argmax()), drop=True).drop_vars(
        "probability", errors="ignore"
    )
    means = {}
    for name in (name for name in likeliest.data_vars if "scenario" in system[name].dims):
        values, field = system[name], FIELDS.get(str(name))
        if values.dtype == bool:
            means[name] = expectation(system, 1.0 * values) > 0.5
        elif values.dtype != object and (field is None or not field.structural):
            weight = chance * (in_service if name in ("p_min", "p_max") else 1)
            mean = (values.where(weight > 0, 0) * weight).sum("scenario", skipna=False) / weight.sum(
                "scenario"
            )
            means[name] = mean.fillna(likeliest[name])
    return likeliest.assign(means)


def _mean_rule(family: StoredExpression, system: xr.Dataset) -> StoredExpression:
    data = family.data
    numbers = {
        name: expectation(system, data[name])
        for name in data.data_vars
        if data[name].dtype == float and name != "at.hour"
    }
    first = data.isel(scenario=0, drop=True, missing_dims="ignore")
    return replace(
        family, data=first.assign({name: it.transpose(*first[name].dims) for name, it in numbers.items()})
    )
