"""A back-test under way: day after day from scenarios, and then the joined schedule at the real prices."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, nan

import numpy as np
import xarray as xr

from pbux.audit import certify
from pbux.errors import NoSolutionError, located
from pbux.markets.backtest.days import Forecaster, price_scenarios
from pbux.markets.backtest.deciding import DONE, Day, certain
from pbux.markets.backtest.journal import Journal
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options, progress
from pbux.system.components import ASSETS, assets_in
from pbux.system.dataset import complete
from pbux.system.days import day_of
from pbux.system.fields import ROUNDING
from pbux.system.modes import pooled
from pbux.workflows.problem import Problem
from pbux.workflows.results import labelled
from pbux.workflows.walk import Walk, Window

_AFTER_INTERRUPT = 20.0  # seconds for the foresight
_ADDED = {
    **{
        f"{each.prefix}cleared": ("MW", f"Net output at which the {each.noun}'s bid cleared")
        for each in ASSETS
    },
    "asked_price": ("$/MWh", "Price that was decided for the elastic demand, before the real band held it"),
}


@dataclass(frozen=True)
class Desk:
    walk: Walk  # it has no prices
    history: xr.Dataset  # with the warm-up, and the real prices
    days: list[slice]  # of the history
    forecast: Forecaster
    journal: Journal
    variables: set[str]  # of the rules, and of a user's model
    options: Options
    clock: Clock

    @cached_property
    def names(self) -> list[str]:
        return day_of(self.history)[[day.start for day in self.days]].tolist()

    def trade(self, look_ahead: int) -> None:
        offset = self.days[0].start
        steps = (slice(day.start - offset, day.stop - offset) for day in self.days)
        windows = zip((f"the day {name}" for name in self.names), steps, strict=True)
        self.walk.run(windows, look_ahead, self._day, self.clock)

    def _day(self, window: Window) -> xr.Dataset:
        at = len(self.walk.kept)
        stage = f"day {self.names[at]}, {at + 1} of {len(self.days)}"
        progress.debug("%(stage)s", {"stage": stage, "objective": nan, "bound": nan})
        # Asked for a finished day too: a forecaster may read files, which can have changed since.
        scenarios = self._scenarios(window)
        if (done := self.journal.finished(scenarios)) is None:
            real = self.history.energy_price[self.days[at]]

            def decide(each: Window) -> xr.Dataset:
                day = Day(each, self.variables, self.options, self.clock)
                return each.system[["hour"]].assign(day.run(scenarios, real))

            done = self.walk.within_budgets(decide, window).sel(hour=real.hour)
            if self.clock.interrupted:
                raise NoSolutionError
            self.journal.keep(done, scenarios)
        return window.system.sel(hour=done.hour).assign(done)

    def _scenarios(self, window: Window) -> xr.DataArray:
        """An error in the forecaster ends the back-test with the days that it has finished."""
        offset, day = self.days[0].start, window.kept.stop - window.kept.start
        seen = slice(offset + window.seen.start, offset + window.seen.stop)
        try:
            return price_scenarios(self.forecast, self.history, seen, day)
        except Exception as error:
            if not self.walk.kept:
                raise
            code = getattr(self.forecast, "__code__", None)
            raise NoSolutionError(located(error, code, "its forecast failed")) from error

    def settled(self, imbalance_price: float) -> xr.Dataset:
        """What was done, at the real prices, beside what foresight would have earned."""
        walk, first, clock = self.walk, self.walk.kept[0], self.clock
        system = walk.horizon()
        system = complete(system.assign(energy_price=self.history.energy_price))
        model, rules = certain(walk.model).over(slice(system.sizes["hour"])), walk.rules.within(system)
        done = {name: walk.joined(name) for name in (*DONE, *self.variables) if name in first}
        added = {name: labelled(walk.joined(name), *it) for name, it in _ADDED.items() if name in first}
        if "cleared" in added:
            added |= _imbalance(system.assign(done | added), imbalance_price)

        problem = Problem(system.assign(added).assign_attrs(backtest="{}"), model, rules)
        problem.built.form.baselines.clear()
        result = problem.fix(done).result(replace(self.options, time_limit=None, whole=True), Clock())
        result = result.drop_dims("rule", errors="ignore")  # they compare prices that were not known

        progress.debug("%(stage)s", {"stage": "the profit with foresight", "objective": nan, "bound": nan})
        knowing = Problem(system, model, rules)
        knowing.built.form.baselines.clear()
        try:
            left = Clock(_AFTER_INTERRUPT) if clock.interrupted else Clock(parent=clock)
            best = knowing.result(self.options, left)
        except NoSolutionError:
            best = result.assign(bound=inf, hourly_parts=nan * result.hourly_parts)
        lengths = {name: day.sizes["hour"] for name, day in zip(self.names, walk.kept, strict=False)}
        result = walk.with_status(result.assign(_beside(result, best, lengths)), clock)
        certify(result, model)
        return result


def _imbalance(done: xr.Dataset, price: float) -> dict[str, xr.DataArray]:
    missed = xr.DataArray(0.0)
    for asset in assets_in(done):
        missed = missed + abs(done[f"{asset.prefix}cleared"] - pooled(done, asset.net_output(done))).sum(
            asset.dim
        )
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
