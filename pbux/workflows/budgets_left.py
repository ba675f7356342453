"""Budgets along a rolling horizon.

A window gets a share of what is left of each period's budget, in proportion to what its units could use in
it. The share is a guide. Where it leaves no schedule, or causes a shortage, it yields as little as it can, up
to the limit from which the later steps can still keep the budget.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from math import inf, nan

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.budgets import BUDGET_PRICE, BUDGET_USED
from pbux.blocks.running_cost import cost_at
from pbux.errors import InfeasibleError
from pbux.system.budgets import COUNTS, Budget, budgets, by_period, share_of
from pbux.system.dataset import complete_with_others, step_length
from pbux.system.heat import all_in, has_fuels, in_heat, of_fuel
from pbux.system.modes import starts_in
from pbux.system.unit_limits import UnitLimits
from pbux.workflows.earlier_result import starting_from
from pbux.workflows.results import labelled

# From a window's system, and the values at which some variables are held, to its result.
Solve = Callable[[xr.Dataset, Mapping[str, xr.DataArray]], xr.Dataset]

_SHORTAGES = ("shed", "surplus", "reserve_shortfall", "product_shortfall")
_DETERRENT = 100  # the price of passing a share, as a multiple of all that this could save


class BudgetsLeft:
    """Its arrays are by budget, scenario and step. A system without scenarios counts as one."""

    def __init__(self, system: xr.Dataset) -> None:
        self._system, self._budgets = system, list(budgets(system))
        shape = (len(self._budgets), system.sizes.get("scenario", 1), system.sizes["hour"])
        self._used, self._least, self._most = np.zeros((3, *shape))
        self._price = np.full(shape, nan)  # in the window that kept the step
        possible = cache(partial(_possible_use, system))
        given = system.duration * system.discharge_max if "discharge_max" in system else None
        for at, budget in enumerate(self._budgets):
            self._least[at], self._most[at] = (
                np.atleast_2d(share_of(budget, *ends).values)
                for ends in zip(possible(budget.of), (None, given), strict=True)
            )

    def within_shares(self, part: xr.Dataset, solve: Solve) -> xr.Dataset:
        if not self._budgets:
            return solve(part, {})
        shared, limited, first = self._with(part, self._share), self._with(part, self._limit), None
        if shared.equals(limited):
            return solve(shared, {})
        with suppress(InfeasibleError):
            first = solve(shared, {})
            if not any(first[name].max() > 1e-5 for name in _SHORTAGES if name in first):
                return first
        unshared = solve(limited, {})
        shortages = {name: unshared[name] for name in _SHORTAGES if name in unshared}
        if first is not None and all(first[name].sum() <= it.sum() + 1e-5 for name, it in shortages.items()):
            return first
        at_full_load = all_in(cost_at, part, UnitLimits(part).high)
        at_stake = float(abs(at_full_load).sum() * step_length(part) + abs(unshared.objective).sum())
        with starting_from(unshared):
            eased = solve(self._with(part, self._share, self._limit, at_stake=at_stake or 1.0), shortages)
        return eased.drop_vars("budget_price", errors="ignore")  # it would be the deterrent

    def _steps_of(self, part: xr.Dataset) -> range:
        first = int(part.hour[0] - self._system.hour[0])
        return range(first, first + part.sizes["hour"])

    def _periods_in(self, steps: range) -> Iterator[tuple[int, str, range, range]]:
        """The position of a budget, a name for one of its periods, that period, and its part in `steps`."""
        for at, budget in enumerate(self._budgets):
            for number, period in enumerate(budget.periods, 1):
                if seen := range(max(period.start, steps.start), min(period.stop, steps.stop)):
                    yield at, f"{budget.name} ({number})", period, seen

    def _with(self, part: xr.Dataset, *kinds: Callable[..., ndarray], at_stake: float = nan) -> xr.Dataset:
        """With a budget of each kind for each period that it sees. With money `at_stake`, a share is soft."""
        origin, positions, spans, figures = int(self._system.hour[0]), [], {}, []
        for at, name, period, seen in self._periods_in(self._steps_of(part)):
            penalty, room = (
                self._budgets[at].penalty.values,
                (self._most[at] - self._least[at])[:, seen].sum(),
            )
            is_hard = np.isnan(np.broadcast_to(penalty, len(self._used[at])))
            penalties = [np.where(is_hard, _DETERRENT * at_stake / (room or 1), penalty)]
            penalties.append(np.where(is_hard, nan, 0))  # a miss is paid for once
            for kind, price, suffix in zip(kinds, penalties, ("", " in all"), strict=False):
                spans[name + suffix] = origin + seen[0], origin + seen[-1], nan
                figures.append([*kind(at, period, seen), price])
                positions.append(at)
        own = part.isel(budget=positions).assign_coords(budget=list(spans))
        for column, name in enumerate(("first_hour", "last_hour", "every")):
            own[f"budget_{name}"] = "budget", np.array([each[column] for each in spans.values()], float)
        for column, name in enumerate(("min", "max", "penalty")):
            values = np.reshape([each[column] for each in figures], (-1, self._used.shape[1]))
            own[f"budget_{name}"] = self._by_scenario(values, "budget")
        return complete_with_others(own)

    def _left(self, at: int, period: range) -> ndarray:
        """Of the min and of the max."""
        budget, used = self._budgets[at], self._used[at][:, period].sum(axis=1)
        return np.array([budget.low.values - used, budget.high.values - used])

    def _limit(self, at: int, period: range, seen: range) -> ndarray:
        """The least and the most that leave the budget within reach of the later steps."""
        least, most = (ends[at][:, seen].sum(axis=1) for ends in (self._least, self._most))
        later = [ends[at, :, seen.stop : period.stop].sum(axis=1) for ends in (self._most, self._least)]
        low, high = self._left(at, period) - later
        rounding = 1e-6 * (1 + abs(self._used[at][:, period].sum(axis=1)))
        high = np.where(high > least - rounding, np.maximum(high, least), high)
        low = np.where(low < most + rounding, np.minimum(low, most), low)
        return np.array([np.minimum(low, high), high])

    def _share(self, at: int, period: range, seen: range) -> ndarray:
        """What the units must use anyway, and a part of the rest. Counts are rounded outwards."""
        limits, of = self._limit(at, period, seen), self._budgets[at].of
        if seen.stop == period.stop:
            return limits
        least, rest = self._least[at], slice(seen.start, period.stop)
        room, spare = self._most[at] - least, self._left(at, period) - least[:, rest].sum(axis=1)
        part = room[:, seen].sum(axis=1) / room[:, rest].sum(axis=1).clip(min=1e-12)
        low, high = least[:, seen].sum(axis=1) + spare * np.where(np.isfinite(spare), part, 1)
        if of in COUNTS:
            whole = 1 if of == "starts" else step_length(self._system)
            low, high = whole * np.floor(low / whole + 1e-9), whole * np.ceil(high / whole - 1e-9)
        return np.array([low, high]).clip(*limits)

    def _by_scenario(self, values: ndarray, dim: str) -> xr.DataArray:
        """An array whose last axis is by scenario."""
        if "scenario" not in self._system.dims:
            return xr.DataArray(values[:, 0], dims=dim)
        return xr.DataArray(values, {"scenario": self._system.scenario.values}, (dim, "scenario"))

    def spend(self, kept: xr.Dataset) -> None:
        """Take note of the kept steps of a window."""
        if not self._budgets:
            return
        steps, step = self._steps_of(kept), step_length(kept)
        amounts = {"energy": step * kept.power, "starts": starts_in(kept), "hours_on": step * kept.on}
        amounts |= {"heat": kept.heat, "co2": kept.emissions} if has_fuels(kept) else {}
        given = step * kept.discharge if "discharge_max" in kept else None
        for at, name, _, seen in self._periods_in(steps):
            used = share_of(self._budgets[at], amounts[self._budgets[at].of], given).values
            self._used[at][:, seen] = np.atleast_2d(used)[:, np.array(seen) - steps.start]
            if "budget_price" in kept:
                self._price[at][:, seen] = kept.budget_price.sel(budget=name, period=1).values.reshape(-1, 1)

    def up_to(self, steps: int) -> xr.Dataset:
        """The system's first steps. A budget that they cut short has lost its min."""
        system = self._system.isel(hour=slice(steps))
        if not self._budgets:
            return system
        is_cut = xr.Variable("budget", [budget.periods[-1].stop > steps for budget in self._budgets])
        last = system.budget_last_hour.clip(max=int(system.hour[-1]))
        system = system.assign(budget_min=system.budget_min.where(~is_cut, -inf), budget_last_hour=last)
        return system.isel(budget=[budget.periods[0].start < steps for budget in self._budgets])

    def _sums(self, values: ndarray, budget: Budget) -> xr.DataArray:
        own = values[self._system.indexes["budget"].get_loc(budget.name)]
        sums = np.array([np.nansum(own[:, period], axis=1) for period in budget.periods])
        return self._by_scenario(sums, "period").assign_coords(period=budget.axes["period"])

    def over(self, whole: xr.Dataset) -> dict[str, xr.DataArray]:
        """The figures of the joined horizon."""
        if not (listed := list(budgets(whole))):
            return {}
        used, prices, count = (
            by_period(whole, [self._sums(values, each) for each in listed])
            for values in (self._used, self._price, np.isfinite(self._price))
        )
        price = prices / count.where(count > 0)
        return {"budget_used": labelled(used, *BUDGET_USED), "budget_price": labelled(price, *BUDGET_PRICE)}


def penalties(result: xr.Dataset) -> xr.DataArray:
    """By step: what is paid for missing a budget, at the end of each period."""
    paid = xr.zeros_like(result.hour, float)
    for budget in budgets(result):
        used = result.budget_used.sel(budget=budget.name, period=budget.axes["period"], drop=True)
        missed = (used - budget.high).clip(min=0) + (budget.low - used).clip(min=0)
        ends = result.hour.values[[period[-1] for period in budget.periods]]
        due = (budget.penalty.fillna(0) * missed).rename(period="hour").assign_coords(hour=ends)
        paid = paid + due.reindex(hour=result.hour, fill_value=0)
    return paid


def _possible_use(system: xr.Dataset, of: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the most by unit and step, from each step's limits alone."""
    limits = UnitLimits(system)
    if of == "starts":
        return 0.0 * limits.available, 1.0 * limits.available
    ends = [limits.low, limits.high] if of != "hours_on" else [1.0 * limits.available] * 2
    if of in ("heat", "co2"):
        factor = limits.available * (of_fuel(system, "fuel_co2") if of == "co2" else 1)
        ends = [factor * cost_at(in_heat(system), output) for output in ends]
    least, most = ends[0].clip(max=ends[1]), ends[0].clip(min=ends[1])
    least, most = (
        least.where(system.must_run, least.clip(max=0)),
        most.where(system.must_run, most.clip(min=0)),
    )
    return limits.step * least, limits.step * most
