"""A result's first stage, dispatched in other scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from pbux.errors import Error, InputError, first_few, unwarned, warn
from pbux.markets.schedule import stored_rules
from pbux.modelling.restriction import per_scenario
from pbux.models import Model
from pbux.models.inheritance import is_built_in
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.solvers.outcome import FAILED
from pbux.system.components import assets_in
from pbux.system.dataset import node_demand, over_scenarios, probability, step_length
from pbux.system.idling import needs_no_commitment
from pbux.system.modes import over_modes
from pbux.system.stored_expressions import StoredExpression, families_of, value_in
from pbux.system.trips import commits_anew
from pbux.system.unit_limits import UnitLimits
from pbux.workflows.formulating import sample_of
from pbux.workflows.solve import Horizon

Variables = dict[str, xr.DataArray]
_CONFIDENCE = 0.95


def one_at_a_time(model: Model) -> Model:
    """The model for a batch, in which each scenario is known."""
    off: dict[str, Any] = {"stochastic": False, "risk_weight": 0.0}
    off |= {} if model.commits_once else {"bid": False}
    if model.against_worst_case:
        off |= {"worst_case": False, "deviations_per_hour": None, "deviations_in_all": None}
    return replace(model, **off)


def dispatched(
    plan: xr.Dataset,
    system: xr.Dataset,
    model: Model,
    rules: Sequence[StoredExpression],
    shared: Sequence[str],
    options: Options,
) -> xr.Dataset:
    """The batch of `system` under what `plan` decided once, with the user's variables that are `shared`."""
    system, fixed = system.assign(model.terms(plan)), {name: value_in(plan, name) for name in shared}
    if model.against_worst_case and model.first_stage(plan, plan):
        system = _with_demand_of(plan, system)
    if model.commits_once:
        system, fixed["on"] = _committed(plan, system)
    else:  # a bid of one volume at any price
        fixed |= {name: plan[name] for asset in assets_in(plan) for name in asset.output}
    for name, values in model.first_stage(plan, system).items():
        fixed[name] = values
        if (abs(values - plan[name]) > 1e-4).any():
            warn(f"{name} differs from the plan, to stay within what every scenario's demand allows")
    with unwarned():
        batch = Horizon(system, one_at_a_time(model)).solve(rules, options, Clock(), fixed)
    if (failed := batch.status == FAILED).any():
        raise Error(f"scenario {batch.scenario[failed][0].item()}: {batch.reason[failed][0].item()}")
    return batch


def objectives(batch: xr.Dataset, model: Model) -> xr.DataArray:
    """A scenario without a dispatch has an endless cost, which no mean can pass over."""
    return batch.objective.where(batch.status != "infeasible", model.sense * np.inf)


def _with_demand_of(plan: xr.Dataset, system: xr.Dataset) -> xr.Dataset:
    """In the worst case, a programme is made for the forecast, and other demand does not answer to it."""
    forecast = {name: plan[name] for name in ("demand", "node_demand", "load_share") if name in plan}
    extra = node_demand(system) - node_demand(plan)
    return system.drop_vars("node_demand", errors="ignore").assign(forecast | {"extra_node_demand": extra})


def _committed(plan: xr.Dataset, system: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
    """The system with each outage that the plan did not foresee as a trip, and who is on. NaN is open."""
    planned, foreseen = plan.get("planned", plan.on) > 0.5, over_scenarios(UnitLimits(plan).available, "any")
    limits = UnitLimits(system)
    idles = over_scenarios(needs_no_commitment(system, limits), "all")
    planned = planned | (~foreseen & (idles | system.must_run))
    if (trips := foreseen & ~limits.available & ~idles).any():
        system = system.assign(tripped=(limits.tripped | trips).transpose(..., "unit", "hour"))
        limits = UnitLimits(system)
    wanted = planned & limits.available
    if not limits.tripped.any():
        return system, 1.0 * wanted
    on = 1.0 * _after_trips(limits, planned, wanted.broadcast_like(system.scenario))
    is_free = commits_anew(system) & over_modes(system, limits.tripped.cumsum("hour") > 0, np.logical_or)
    return system, on.where(~(is_free & over_modes(system, planned, np.logical_or)))


def _after_trips(limits: UnitLimits, planned: xr.DataArray, wanted: xr.DataArray) -> xr.DataArray:
    """A unit that has tripped starts again once it has rested, if the plan leaves it its min_up."""
    wanted = wanted.transpose("hour", "scenario", "unit")

    def spread(values: xr.DataArray) -> np.ndarray:
        return values.broadcast_like(wanted).transpose(*wanted.dims).values

    plan, rest, run = spread(planned), spread(limits.min_down)[0], spread(limits.min_up)[0]
    is_after, may_start = np.isfinite(spread(limits.since_trip)), spread(limits.can_start & limits.has_rested)
    on, was_on, stopped = wanted.values.copy(), spread(limits.was_on)[0], np.full(plan.shape[1:], -np.inf)
    for now in range(len(on)):
        ahead = np.arange(len(on) - now)[:, None, None]
        lasts = (plan[now:] | (ahead >= run)).all(axis=0)
        on[now] &= was_on | ~is_after[now] | (may_start[now] & lasts & (now - stopped >= rest))
        stopped, was_on = np.where(was_on & ~on[now], now, stopped), on[now]
    return wanted.copy(data=on)


def users_first_stage(plan: xr.Dataset, model: Model) -> list[str]:
    """The variables of the user's rules and model that are decided once."""
    variables = [each for each in families_of(plan) if each.kind == "variable"]
    if model.is_stochastic(plan):
        return [each.name for each in variables if "scenario" not in each.data.dims]
    if not any(each.of_model for each in variables):
        return []
    if is_built_in(type(model)):
        raise InputError(
            "the result does not hold which variables of your model are decided once; pass it as `model`"
        )
    once = sample_of(plan.assign(model.terms(plan)), model).decided_once
    return [each.name for each in variables if each.name in once]


def under_scenarios(plan: xr.Dataset, system: xr.Dataset, model: Model, options: Options) -> xr.Dataset:
    """The outcome in each scenario of a checked system, and its statistics."""
    if not model.commits_once:
        raise InputError("bids are no one plan, since each price clears them anew; pbux.backtest tries them")
    system = _like(plan, system)
    rules = [_for_any_scenario(each, plan, system) for each in stored_rules(plan, model)]
    if names := [each.name for each in rules if each.kind != "variable"]:
        warn(
            f"{first_few(names)} hold as the result stores them, and do not follow the data of the scenarios"
        )
    batch = dispatched(plan, system, model, rules, users_first_stage(plan, model), options)
    outcome, chance = objectives(batch, model), probability(system)
    found = {"sample_objective": outcome, "sample_probability": chance, "sample_reason": batch.reason}
    if "shed" in batch:
        found["sample_shed"] = (batch.shed * batch.duration).sum(
            set(batch.shed.dims) - {"scenario"}, skipna=False
        )
    if lost := int(np.isinf(outcome).sum()):
        hint = "; give shed_price to price that" if getattr(model, "shed_price", 0) is None else ""
        warn(
            f"the plan has no dispatch in {lost} of {outcome.size} scenarios, which cost without limit{hint}"
        )
    return xr.Dataset(found | _statistics(outcome, chance)).rename(scenario="sample")


def _statistics(outcome: xr.DataArray, chance: xr.DataArray) -> Variables:
    """Student's interval needs independent draws. Scenarios with weights of their own are none."""
    mean, count = (outcome.where(chance > 0, 0) * chance).sum(skipna=False), outcome.size
    spread = half = xr.DataArray(np.nan)
    if np.isfinite(mean) and count > 1:
        spread = ((outcome.where(chance > 0, mean) - mean) ** 2 * chance).sum() ** 0.5
        if np.allclose(chance, 1 / count):
            spread = spread * (count / (count - 1)) ** 0.5
            half = stats.t.ppf((1 + _CONFIDENCE) / 2, count - 1) * spread / count**0.5
    return {
        "sample_mean": mean,
        "sample_std": spread,
        "sample_mean_low": mean - half,
        "sample_mean_high": mean + half,
    }


def _like(plan: xr.Dataset, system: xr.Dataset) -> xr.Dataset:
    """The scenarios, with the plan's hours and its order of units and nodes."""
    if system.sizes["hour"] != plan.sizes["hour"] or not np.isclose(step_length(system), step_length(plan)):
        ours, theirs = (f"{each.sizes['hour']} steps of {step_length(each):g} h" for each in (plan, system))
        raise InputError(f"scenarios: they have {theirs}, and the result {ours}")
    for dim in ("unit", "node", *({"contract"} & set(plan.dims))):
        if odd := set(plan.indexes[dim]) ^ set(system.indexes.get(dim, ())):
            raise InputError(
                f"scenarios: the {dim} {first_few(sorted(odd))} is in only one of them and the result"
            )
        system = system.sel({dim: plan[dim].values})
    system = system.assign_coords(
        {dim: plan.hour.values for dim in ("hour", "price_hour") if dim in system.dims}
    )
    return system if "scenario" in system.dims else system.assign_coords(scenario=[1])


def _for_any_scenario(family: StoredExpression, plan: xr.Dataset, system: xr.Dataset) -> StoredExpression:
    data = family.data
    if family.kind == "load" and (node_demand(system) != node_demand(plan)).any():
        raise InputError(
            "the result holds the load of your model for its own demand alone; pass it as `model`"
        )
    first = data.isel(scenario=0, drop=True, missing_dims="ignore")
    if "at.scenario" in data or not first.broadcast_equals(data.drop_vars("scenario", errors="ignore")):
        raise InputError(f"{family.name} is written for the result's own scenarios, and holds for no others")
    return per_scenario(replace(family, data=first), system)
