"""A back-test: day after day from scenarios, and then the joined schedule at the real prices."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, nan
from numbers import Integral, Real
from typing import Literal

import numpy as np
import xarray as xr

from pbux.audit import certify
from pbux.demand import offer
from pbux.errors import InfeasibleError, InputError, NoSolutionError, each_warning_once, warn
from pbux.formats.additions import variables_in
from pbux.markets.backtest.days import (
    Forecaster,
    day_of,
    forecaster,
    price_scenarios,
    spans_of_days,
    without_gaps,
)
from pbux.markets.backtest.deciding import DONE, Day, certain, with_fixed
from pbux.modelling.assembly import Assembly
from pbux.modelling.rules import Rule
from pbux.models import Model, Profit, WillingnessToPay
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options, progress
from pbux.solving.carried import CarriedAdditions
from pbux.solving.handover import cut_short, window_of
from pbux.solving.problem import Problem, admitted, make_options, one_solve
from pbux.solving.results import PARTIAL, labelled
from pbux.solving.solve import Horizon
from pbux.system.dataset import complete
from pbux.system.fields import ROUNDING
from pbux.system.keywords import refusing_unknown

_AFTER_INTERRUPT = 20.0  # seconds for the foresight
_DECIDING = ("bid", "risk_weight", "risk_level", "acceptance_risk")
_ADDED = {
    "cleared": ("MW", "Output at which the unit's bid cleared"),
    "storage_cleared": ("MW", "Net output at which the store's bid cleared"),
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
        system = _admitted(system, model, imbalance_price, look_ahead)
        forecast, days = forecaster(system, scenarios, warm_up), spans_of_days(system)[warm_up:]
        horizon = slice(days[0].start, days[-1].stop)
        traded = complete(system.drop_dims("price_hour", errors="ignore").isel(hour=horizon))
        model, longest = model.over(horizon), max(day.stop - day.start for day in days)
        families = Horizon(traded, certain(model), longest, look_ahead).written(rules)
        if on_offer := variables_in(families) & set(offer.VARIABLES):
            raise InputError(
                f"a back-test takes no rule on {min(on_offer)}, since the real band may move the offer"
            )
        desk = Desk(traded, model, CarriedAdditions(families, traded, model), options)
        with one_solve(clock, options, threads or 1):
            done, reason = desk.trade(system, days, look_ahead, forecast, clock)
            result = desk.settled(done, reason, imbalance_price, clock)
    how = {name: value for name, value in model.parameters.items() if name in _DECIDING}
    how |= {
        "scenarios": getattr(scenarios, "__name__", scenarios),
        "warm_up": warm_up,
        "look_ahead": look_ahead,
    }
    return result.assign_attrs(backtest=json.dumps(how, default=str))


def _admitted(system: xr.Dataset, model: Model, imbalance_price: float, look_ahead: int) -> xr.Dataset:
    if type(model) not in (Profit, WillingnessToPay):
        raise InputError(
            f"a back-test takes the models profit and wtp, not {getattr(model, 'name', model)!r}"
        )
    if not (isinstance(imbalance_price, Real) and isfinite(imbalance_price) and imbalance_price >= 0):
        raise InputError(f"imbalance_price must be a number, at least 0, not {imbalance_price!r}")
    if not (isinstance(look_ahead, Integral) and look_ahead >= 0):
        raise InputError(f"look_ahead must be a whole number of steps, at least 0, not {look_ahead!r}")
    system = admitted(without_gaps(system), certain(model))
    if "scenario" in system.dims:
        raise InputError("a back-test takes one series of real prices, and makes its own scenarios")
    if "budget_of" in system:
        raise InputError("a back-test cannot keep the table budgets, since it decides one day at a time")
    return system


@dataclass(frozen=True)
class Desk:
    system: xr.Dataset  # over the days that are traded
    model: Model
    rules: CarriedAdditions
    options: Options

    def trade(
        self, history: xr.Dataset, days: list[slice], look_ahead: int, forecast: Forecaster, clock: Clock
    ) -> tuple[list[xr.Dataset], str]:
        """What was done on each day, and why it ended early if it did."""
        done, names, offset = list[xr.Dataset](), day_of(history), days[0].start
        for day in days:
            stage = f"day {names[day.start]}, {len(done) + 1} of {len(days)}"
            progress.debug("%(stage)s", {"stage": stage, "objective": nan, "bound": nan})
            seen = slice(day.start, min(day.stop + look_ahead, days[-1].stop))
            span = slice(seen.start - offset, seen.stop - offset)
            part = window_of(self.system, span, done)
            today = Day(
                part,
                self.model.over(span),
                self.rules.within(part),
                self.rules.variables,
                self.options,
                clock,
            )
            try:
                found = today.run(price_scenarios(forecast, history, seen))
                if clock.interrupted:
                    raise NoSolutionError
            except (InfeasibleError, NoSolutionError) as error:
                why = "was interrupted" if clock.interrupted else f"has no schedule: {error}"
                reason = f"the day {names[day.start]} {why}"
                if not done:
                    raise type(error)(reason) from None
                warn(f"{reason}. The result ends with the day before")
                return done, reason
            kept = part.assign(found).isel(hour=slice(day.stop - day.start))
            done.append(self.rules.keep(kept).assign_attrs(day=names[day.start]))
        return done, ""

    def settled(
        self, done: list[xr.Dataset], reason: str, imbalance_price: float, clock: Clock
    ) -> xr.Dataset:
        names = [name for name in (*DONE, *_ADDED, *self.rules.variables) if name in done[0]]
        joined = {name: xr.concat([day[name] for day in done], "hour") for name in names}
        system = complete(self.system.isel(hour=slice(joined["on"].sizes["hour"])))
        system = cut_short(system, done[0]) if reason else system
        model, rules = certain(self.model).over(slice(system.sizes["hour"])), self.rules.within(system)
        added = {name: labelled(joined.pop(name), *about) for name, about in _ADDED.items() if name in joined}
        if "cleared" in added:
            added |= _imbalance(joined, added, imbalance_price)

        problem = Problem(system.assign(added).assign_attrs(backtest="{}"), model, rules)
        problem.built.form.baselines.clear()
        assembly = with_fixed(Assembly(problem.built, shortcuts=False), joined)
        result = problem.result(
            replace(self.options, time_limit=None, whole=True), Clock(), assembly=assembly
        )
        result = result.drop_dims("rule", errors="ignore")  # they compare prices that were not known

        progress.debug("%(stage)s", {"stage": "the profit with foresight", "objective": nan, "bound": nan})
        knowing = Problem(system, model, rules)
        knowing.built.form.baselines.clear()
        try:
            best = knowing.result(
                self.options, Clock(_AFTER_INTERRUPT) if clock.interrupted else Clock(parent=clock)
            )
        except NoSolutionError:
            best = result.assign(bound=inf, hourly_parts=nan * result.hourly_parts)
        result = result.assign(_beside(result, best, done))
        ending = {"status": PARTIAL if reason else "feasible", "reason": reason, "bound": nan, "gap": nan}
        for name, value in {**ending, "seconds": clock.elapsed}.items():
            result[name] = result[name].copy(data=np.array(value, result[name].dtype))
        certify(result, model)
        return result


def _imbalance(
    done: dict[str, xr.DataArray], cleared: dict[str, xr.DataArray], price: float
) -> dict[str, xr.DataArray]:
    missed = abs(cleared["cleared"] - done["power"]).sum("unit")
    if "charge" in done:
        missed = missed + abs(cleared["storage_cleared"] - done["discharge"] + done["charge"]).sum("storage")
    return {
        "imbalance": labelled(
            missed, "MW", "By how much the units and stores miss their cleared bids, in all"
        ),
        "imbalance_price": labelled(
            xr.DataArray(float(price)), "$/MWh", "Paid for that, on top of energy_price"
        ),
    }


def _beside(result: xr.Dataset, best: xr.Dataset, done: list[xr.Dataset]) -> dict[str, xr.DataArray]:
    """The profit by day, and that with foresight."""
    firsts = np.cumsum([0, *(day.sizes["hour"] for day in done[:-1])])
    days = {"day": np.array([day.attrs["day"] for day in done], object)}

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
