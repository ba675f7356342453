"""`pbux.why`: what it costs to reverse one decision of a schedule."""

import json
from numbers import Integral
from typing import Any, Literal

import numpy as np
import xarray as xr

from pbux.errors import InfeasibleError, InputError, first_few, spans, unwarned
from pbux.formats.points import as_result
from pbux.markets.schedule import model_for, stored_rules
from pbux.models import Model
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.system.dataset import complete, expectation, nearest
from pbux.system.deviations import FORECAST
from pbux.system.keywords import refusing_unknown
from pbux.system.unit_limits import UnitLimits
from pbux.workflows.carrying_on import history
from pbux.workflows.comparing import compare
from pbux.workflows.earlier_result import starting_from
from pbux.workflows.problem import raise_for
from pbux.workflows.results import PARTIAL, SOLVED, labelled
from pbux.workflows.setting_up import make_options, one_solve
from pbux.workflows.solve import Horizon

_FORCED = {
    "must_run": "its must_run holds it on",
    "min_up": "its min_up, from a start before the horizon, holds it on",
    "shutdown_limit": "it cannot come down from initial_power to its shutdown_limit, which holds it on",
    "min_down": "its min_down, from a stop before the horizon, holds it off",
    "initial_trajectory": "a start that began before the horizon settles its state",
    "outage": "it is out (tripped, or a p_max of 0)",
}


@refusing_unknown("an option")
def why(
    result: xr.Dataset,
    unit: str,
    hour: int,
    *,
    scenario: str | None = None,
    model: Model | None = None,
    solver: Literal["highs", "gurobi"] = Options.solver,
    gap: float | None = None,
    time_limit: float | None = Options.time_limit,
) -> xr.Dataset:
    """Solve again with a unit that is off made to run, or one that is on made to stop.

    `extra_cost` is what the objective loses, and `extra_cost_by_part` and `extra_cost_by_unit` say where. If
    no such schedule exists, it is NaN, and `reason` names the limit.

    Parameters
    ----------
    result
        Of `pbux.solve`. Its rules, windows and kept steps hold again.
    unit
        Its name.
    hour
        The step in which the decision is reversed.
    scenario
        Which one, where each has a commitment of its own.
    model
        Your own, if the result cannot hold all of it.
    solver
        HiGHS comes with pbux. Gurobi needs the extra `gurobi` and a licence.
    gap
        Relative gap to prove. By default that which the result was asked for.
    time_limit
        Seconds after which to stop with the best schedule so far.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("ten-unit"), pbux.models.Cost())
    >>> pbux.why(result, result.unit.values[-1], 1).extra_cost.item() > 0
    True
    """
    model = model_for(result, model)
    result = _selected(as_result(result), model, unit, hour, scenario)
    gap = json.loads(result.attrs.get("options", "{}")).get("gap", Options.gap) if gap is None else gap
    options, clock = make_options(solver=solver, gap=gap, time_limit=time_limit), Clock()
    place = {"unit": unit, "hour": hour} | ({"scenario": scenario} if "scenario" in result.on.dims else {})
    is_on = bool(result.on.sel(place) > 0.5)
    answer = xr.Dataset(attrs={**place, "was_on": int(is_on)})
    fixed = history(result, int(result.attrs.get("keep", 0)))
    fixed["on"] = fixed["on"].reindex(hour=result.hour.values).copy()
    fixed["on"].loc[place] = float(not is_on)

    system = complete(result)
    rules = stored_rules(result, model)
    if model.against_worst_case:  # it finds its own scenarios again
        rules = stored_rules(result.sel(scenario=[FORECAST]), model)
    horizon = Horizon(system, model, result.attrs.get("window"), result.attrs.get("look_ahead", 0))
    try:
        _refuse_forced(system, place)
        with one_solve(clock, options, 1), starting_from(result), unwarned():
            other = horizon.solve(rules, options, clock, fixed)
        if (status := other.attrs.get("ended_as", other.status.item())) not in SOLVED:
            raise_for(status, other.reason.item())
    except InfeasibleError as error:
        reason = str(error).replace("added bounds", "as asked")
        return answer.assign(_verdict(xr.DataArray(np.nan), reason))
    return answer.assign(_losses(compare(result, other), model.sense))


def _selected(result: xr.Dataset, model: Model, unit: Any, hour: Any, scenario: Any) -> xr.Dataset:
    """Of a batch, only the scenario that is asked about."""
    if "backtest" in result.attrs:
        raise InputError("a back-test decided on forecasts that its result does not hold, so it has no why")
    if "on" not in result or (result.status == PARTIAL).any():
        raise InputError("the result has no schedule for its whole horizon")
    if unit not in result.unit.values.tolist():
        raise InputError(f"there is no unit {unit!r}{nearest(str(unit), result.unit.values)}")
    hours, kept = result.hour.values, int(result.attrs.get("keep", 0))
    if not isinstance(hour, Integral) or hour not in hours:
        raise InputError(f"hour must be a step from {hours[0]} to {hours[-1]}, not {hour!r}")
    if hour < hours[0] + kept:
        raise InputError(f"hour {hour} is history: this plan kept its first {kept} steps")
    result = result.drop_vars([name for name in result.coords if name not in result.dims])
    if "scenario" not in result.on.dims:
        if scenario is not None:
            raise InputError("the result has one commitment, so it takes no scenario")
        return result
    if scenario not in (labels := result.scenario.values.tolist()):
        raise InputError(f"each scenario has its own commitment; give one of {first_few(labels)}")
    if model.is_batch(result):
        result = result.sel(scenario=[scenario]).drop_vars("probability", errors="ignore")
    if result.status.item() not in SOLVED:
        raise InputError(f"the scenario {scenario} has no schedule")
    return result


def _refuse_forced(system: xr.Dataset, place: dict[str, Any]) -> None:
    """What the unit's own data decide, without a solve."""
    for name, forced in UnitLimits(system).forced.items():
        forced = forced.sel(
            {dim: label for dim, label in place.items() if dim in forced.dims and dim != "hour"}
        )
        forced = (forced != 0).all(set(forced.dims) - {"hour"})
        if forced.sel(hour=place["hour"]):
            raise InfeasibleError(f"{_FORCED[name]} in hour {spans(system.hour.values[forced.values])}")


def _verdict(extra_cost: xr.DataArray, reason: str) -> dict[str, xr.DataArray]:
    return {
        "extra_cost": labelled(extra_cost, "$", "What the objective loses"),
        "reason": labelled(xr.DataArray(np.array(reason, object)), "1", "The limit that forbids it"),
    }


def _losses(change: xr.Dataset, sense: int) -> dict[str, xr.DataArray]:
    def mean(values: xr.DataArray) -> xr.DataArray:
        return expectation(change, values) + 0.0

    by_unit = -change.unit_margin if "unit_margin" in change else change.unit_cost.sum("hour")
    ends = [sense * mean(change[f"objective_{end}"]) for end in ("low", "high")][::sense]
    return _verdict(sense * mean(change.objective), "") | {
        "extra_cost_low": labelled(ends[0], "$", "Least that the optimum loses, given the gaps"),
        "extra_cost_high": labelled(ends[1], "$", "Most that the optimum loses, given the gaps"),
        "extra_cost_by_part": labelled(sense * mean(change.parts), "$", "What each part loses"),
        "extra_cost_by_unit": labelled(mean(by_unit), "$", "Rise in the unit's cost, or fall in its margin"),
        "on_change": labelled(mean(change.on), "1", "1 where the unit is on instead, and -1 where it is off"),
        "energy_change": labelled(
            mean((change.power * change.duration).sum("hour")), "MWh", "Change in output"
        ),
    }
