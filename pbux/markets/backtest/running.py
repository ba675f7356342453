"""A back-test: day after day from scenarios, and then the joined schedule at the real prices."""

import json
from collections.abc import Sequence
from dataclasses import replace
from math import inf, isfinite, nan
from numbers import Integral, Real
from typing import Literal

import numpy as np
import xarray as xr

from pbux.audit import certify
from pbux.demand import offer
from pbux.errors import InputError, NoSolutionError, each_warning_once
from pbux.markets.backtest.days import Forecaster, forecaster, price_scenarios, without_gaps
from pbux.markets.backtest.deciding import DONE, Day, certain
from pbux.modelling.rules import Rule
from pbux.models import Model, Profit, WillingnessToPay
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options, progress
from pbux.system.components import ASSETS, assets_in
from pbux.system.dataset import complete
from pbux.system.days import day_of, spans_of_days
from pbux.system.fields import ROUNDING
from pbux.system.keywords import refusing_unknown
from pbux.system.stored_expressions import StoredExpression, variables_in
from pbux.workflows.problem import Problem, make_options, one_solve, validated
from pbux.workflows.results import labelled
from pbux.workflows.solve import Horizon
from pbux.workflows.walk import Walk

_AFTER_INTERRUPT = 20.0  # seconds for the foresight
_DECIDING = ("bid", "risk_weight", "risk_level", "acceptance_risk")
_ADDED = {
    **{
        f"{each.prefix}cleared": ("MW", f"Net output at which the {each.noun}'s bid cleared")
        for each in ASSETS
    },
    "asked_price": ("$/MWh", "Price that was decided for the elastic demand, before the real band held it"),
}


@refusing_unknown("an option")
def backtest(
    system: xr.Dataset,
    model: Model,
    *,
    scenarios: int | Forecaster = 10,
    warm_up: int = 14,
    imbalance_price: float = 10.0,
    look_ahead: int = 0,
    rules: Sequence[Rule] = (),
    solver: Literal["highs", "gurobi"] = Options.solver,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    threads: int | None = None,
) -> xr.Dataset:
    """What a seller would have earned, had it decided each day without knowing that day's energy_price.

    The result is that of the days after the warm-up, at the real prices. Its `objective` is the profit made,
    and `foresight` a bound on the profit with all prices known.

    Parameters
    ----------
    system
        Its `energy_price` is what happened. All its other data count as known.
    model
        Profit or WillingnessToPay.
    scenarios
        So many of the last days are each day's price scenarios. Or a function of the system's earlier steps
        and of the coming ones, which gives a row of prices for each scenario.
    warm_up
        Days that only serve as the past.
    imbalance_price
        In $/MWh, on top of buying or selling at energy_price, where a unit cannot follow its cleared bid.
    look_ahead
        Steps beyond the day that each decision sees, with scenarios for them too.
    rules
        As for `pbux.solve`. They hold across the days.
    solver
        HiGHS comes with pbux. Gurobi needs the extra `gurobi` and a licence.
    gap
        Relative gap of each solve.
    time_limit
        Seconds for each solve.
    threads
        Cores for each solve.

    Examples
    --------
    >>> from pbux.system.editing import with_hours
    >>> days = with_hours(pbux.load("six-bus"), 48)
    >>> result = pbux.backtest(days, pbux.models.Profit(sales="free"), scenarios=1, warm_up=1)
    >>> round((result.objective / result.foresight).item(), 3)
    1.0
    """
    clock, options = Clock(), make_options(solver=solver, gap=gap, time_limit=time_limit, threads=threads)
    with each_warning_once():
        system = _validated(system, model, imbalance_price, look_ahead)
        forecast, days = forecaster(system, scenarios, warm_up), spans_of_days(system)[warm_up:]
        horizon = slice(days[0].start, days[-1].stop)
        traded = complete(system.drop_dims("price_hour", errors="ignore").isel(hour=horizon))
        model, longest = model.over(horizon), max(day.stop - day.start for day in days)
        families = Horizon(traded, certain(model), longest, look_ahead).written(rules)
        if on_offer := variables_in(families) & set(offer.VARIABLES):
            raise InputError(
                f"a back-test takes no rule on {min(on_offer)}, since the real band may move the offer"
            )
        walk = Walk(traded, model, families)
        with one_solve(clock, options, threads or 1):
            names = _trade(walk, system, days, look_ahead, forecast, options, clock)
            result = _settled(walk, names, imbalance_price, options, clock)
    how = {name: value for name, value in model.parameters.items() if name in _DECIDING}
    how |= {
        "scenarios": getattr(scenarios, "__name__", scenarios),
        "warm_up": warm_up,
        "look_ahead": look_ahead,
    }
    return result.assign_attrs(backtest=json.dumps(how, default=str))


def _validated(system: xr.Dataset, model: Model, imbalance_price: float, look_ahead: int) -> xr.Dataset:
    if type(model) not in (Profit, WillingnessToPay):
        raise InputError(
            f"a back-test takes the models profit and wtp, not {getattr(model, 'name', model)!r}"
        )
    if not (isinstance(imbalance_price, Real) and isfinite(imbalance_price) and imbalance_price >= 0):
        raise InputError(f"imbalance_price must be a number, at least 0, not {imbalance_price!r}")
    if not (isinstance(look_ahead, Integral) and look_ahead >= 0):
        raise InputError(f"look_ahead must be a whole number of steps, at least 0, not {look_ahead!r}")
    system = validated(without_gaps(system), certain(model))
    if "scenario" in system.dims:
        raise InputError("a back-test takes one series of real prices, and makes its own scenarios")
    if "budget_of" in system:
        raise InputError("a back-test cannot keep the table budgets, since it decides one day at a time")
    return system


def _trade(
    walk: Walk,
    history: xr.Dataset,
    days: list[slice],
    look_ahead: int,
    forecast: Forecaster,
    options: Options,
    clock: Clock,
) -> list[str]:
    """Decide day after day, and return the names of those that were done. `days` are steps of `history`."""
    offset, names = days[0].start, day_of(history)[[day.start for day in days]].tolist()

    def decide(seen: slice, model: Model, rules: Sequence[StoredExpression], part: xr.Dataset) -> xr.Dataset:
        stage = f"day {names[len(walk.kept)]}, {len(walk.kept) + 1} of {len(days)}"
        progress.debug("%(stage)s", {"stage": stage, "objective": nan, "bound": nan})
        scenarios = price_scenarios(forecast, history, slice(offset + seen.start, offset + seen.stop))
        done = Day(part, model, rules, walk.rules.variables, options, clock).run(scenarios)
        if clock.interrupted:
            raise NoSolutionError
        return part.assign(done)

    steps = (slice(day.start - offset, day.stop - offset) for day in days)
    walk.run(zip((f"the day {name}" for name in names), steps, strict=True), look_ahead, decide, clock)
    return names[: len(walk.kept)]


def _settled(
    walk: Walk, days: list[str], imbalance_price: float, options: Options, clock: Clock
) -> xr.Dataset:
    """What was done, at the real prices, beside what foresight would have earned."""
    system, first = walk.horizon(), walk.kept[0]
    model, rules = certain(walk.model).over(slice(system.sizes["hour"])), walk.rules.within(system)
    done = {name: walk.joined(name) for name in (*DONE, *walk.rules.variables) if name in first}
    added = {name: labelled(walk.joined(name), *about) for name, about in _ADDED.items() if name in first}
    if "cleared" in added:
        added |= _imbalance(system.assign(done | added), imbalance_price)

    problem = Problem(system.assign(added).assign_attrs(backtest="{}"), model, rules)
    problem.built.form.baselines.clear()
    result = problem.fix(done).result(replace(options, time_limit=None, whole=True), Clock())
    result = result.drop_dims("rule", errors="ignore")  # they compare prices that were not known

    progress.debug("%(stage)s", {"stage": "the profit with foresight", "objective": nan, "bound": nan})
    knowing = Problem(system, model, rules)
    knowing.built.form.baselines.clear()
    try:
        best = knowing.result(options, Clock(_AFTER_INTERRUPT) if clock.interrupted else Clock(parent=clock))
    except NoSolutionError:
        best = result.assign(bound=inf, hourly_parts=nan * result.hourly_parts)
    lengths = {name: day.sizes["hour"] for name, day in zip(days, walk.kept, strict=True)}
    result = walk.with_status(result.assign(_beside(result, best, lengths)), clock)
    certify(result, model)
    return result


def _imbalance(done: xr.Dataset, price: float) -> dict[str, xr.DataArray]:
    missed = xr.DataArray(0.0)
    for asset in assets_in(done):
        missed = missed + abs(done[f"{asset.prefix}cleared"] - asset.net_output(done)).sum(asset.dim)
    return {
        "imbalance": labelled(
            missed, "MW", "By how much the units and stores miss their cleared bids, in all"
        ),
        "imbalance_price": labelled(
            xr.DataArray(float(price)), "$/MWh", "Paid for that, on top of energy_price"
        ),
    }


def _beside(result: xr.Dataset, best: xr.Dataset, steps: dict[str, int]) -> dict[str, xr.DataArray]:
    """The profit by day, and that with foresight. `steps` has the length of each day."""
    firsts, days = np.cumsum([0, *steps.values()])[:-1], {"day": np.array(list(steps), object)}

    def by_day(of: xr.Dataset) -> xr.DataArray:
        return xr.DataArray(np.add.reduceat(of.hourly_parts.sum("part", skipna=False).values, firsts), days)

    foresight = best.bound.drop_attrs()
    if 0 < result.objective - foresight <= ROUNDING * abs(foresight):
        foresight = result.objective
    return {
        "foresight": labelled(foresight, "$", "Bound on the profit with all prices known"),
        "daily_profit": labelled(by_day(result), "$", "Profit made on the day"),
        "daily_foresight": labelled(
            by_day(best), "$", "Profit on the day, in the schedule that knows all prices"
        ),
    }
