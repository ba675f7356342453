"""Budgets along a rolling horizon.

A window gets what is left of a period's budget, in proportion to the steps that it sees of those that the
period has left. Counts are rounded outwards. If that leaves no schedule, the shares of hard limits are eased.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from math import inf, nan

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InfeasibleError
from pbux.system.budgets import COUNTS, Budget, budgets, by_period
from pbux.system.dataset import complete, step_length
from pbux.system.heat import has_fuels
from pbux.workflows.results import labelled

_EASINGS = (1, 1.25, 2, 4, inf)  # factors on a share, in turn


class BudgetsLeft:
    def __init__(self, system: xr.Dataset, sense: int) -> None:
        self._system, self._sense, self._budgets = system, sense, list(budgets(system))
        # By budget and step: its use, and its price in the window that kept the step.
        self._used, self._price = np.zeros((2, len(self._budgets), system.sizes["hour"]))
        self._attrs: dict[str, dict] = {}

    def within_shares(self, part: xr.Dataset, solve: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
        if not self._budgets:
            return solve(part)
        tries = (self._with_budgets(part, easing) for easing in _EASINGS)
        for shared, eased in pairwise(tries):
            if not shared.equals(eased):
                with suppress(InfeasibleError):
                    return solve(shared)
        return solve(eased)

    def _steps_of(self, part: xr.Dataset) -> range:
        first = int(part.hour[0] - self._system.hour[0])
        return range(first, first + part.sizes["hour"])

    def _periods_in(self, steps: range) -> Iterator[tuple[int, str, range, range]]:
        """The position of a budget, a name for one of its periods, that period, and its part in `steps`."""
        for at, budget in enumerate(self._budgets):
            for number, period in enumerate(budget.periods, 1):
                if seen := range(max(period.start, steps.start), min(period.stop, steps.stop)):
                    yield at, f"{budget.name} ({number})", period, seen

    def _with_budgets(self, part: xr.Dataset, easing: float) -> xr.Dataset:
        """With one budget for each period that it sees."""
        origin, rows, positions = int(self._system.hour[0]), {}, []
        for at, name, period, seen in self._periods_in(self._steps_of(part)):
            share = len(seen) / (period.stop - seen.start)
            low, high = self._limits(self._budgets[at], self._used[at, period].sum(), share, easing)
            rows[name] = (origin + seen[0], origin + seen[-1], nan, low, high)
            positions.append(at)
        names = [f"budget_{column}" for column in ("first_hour", "last_hour", "every", "min", "max")]
        table = pd.DataFrame(list(rows.values()), columns=names, dtype=float)
        own = part.isel(budget=positions).assign_coords(budget=list(rows))
        own = complete(own.assign({name: ("budget", table[name].to_numpy()) for name in names}))
        initial_conditions = {
            name: array for name, array in part.data_vars.items() if "budget" not in array.dims
        }
        return own.assign(initial_conditions)

    def _limits(self, budget: Budget, used: float, share: float, easing: float) -> tuple[float, float]:
        low, high = float(budget.low) - used, float(budget.high) - used
        if -1e-6 * (1 + abs(used)) < high < 0:  # it is spent, to within rounding
            high = 0.0
        if share == 1:
            return min(low, high), high
        left, low, high = high, share * low, share * high
        if budget.penalty.isnull():
            low, high = (low / easing if low > 0 else low), (min(high * easing, left) if left > 0 else high)
        if budget.of in COUNTS:
            whole = 1 if budget.of == "starts" else step_length(self._system)
            low, high = (
                whole * np.floor(low / whole + 1e-9),
                min(whole * np.ceil(high / whole - 1e-9), left),
            )
        return min(low, high), high

    def spend(self, kept: xr.Dataset) -> None:
        """Take note of the kept steps of a window."""
        if "budget_used" not in kept:
            return
        step, on = step_length(kept), kept.on.transpose("unit", "hour").values
        before = np.column_stack([kept.initial_hours.values > 0, on[:, :-1]])
        amounts = {"energy": step * kept.power.values, "starts": on > before, "hours_on": step * on}
        amounts |= {"heat": kept.heat.values, "co2": kept.emissions.values} if has_fuels(kept) else {}
        steps = self._steps_of(kept)
        for at, name, _, seen in self._periods_in(steps):
            budget = self._budgets[at]
            self._used[at, seen] = amounts[budget.of][budget.units].sum(axis=0)[np.array(seen) - steps.start]
            self._price[at, seen] = kept.budget_price.sel(budget=name, period=1)
        self._attrs = {name: kept[name].attrs for name in ("budget_used", "budget_price")}

    def up_to(self, steps: int) -> xr.Dataset:
        """The system's first steps. A budget that they cut short has lost its min."""
        system = self._system.isel(hour=slice(steps))
        if not self._budgets:
            return system
        is_cut = xr.Variable("budget", [budget.periods[-1].stop > steps for budget in self._budgets])
        last = system.budget_last_hour.clip(max=int(system.hour[-1]))
        system = system.assign(budget_min=system.budget_min.where(~is_cut, -inf), budget_last_hour=last)
        return system.isel(budget=[budget.periods[0].start < steps for budget in self._budgets])

    def over(self, whole: xr.Dataset, hourly_parts: xr.DataArray) -> dict[str, xr.DataArray]:
        """The figures of the joined horizon. It pays for missing its own budgets, not the windows' shares."""
        if "budget_of" not in whole:
            return {}
        paid, used, prices = np.zeros(whole.sizes["hour"]), [], []
        for budget in budgets(whole):
            at, axis = self._system.indexes["budget"].get_loc(budget.name), {"period": budget.axes["period"]}
            used.append(xr.DataArray([self._used[at, period].sum() for period in budget.periods], axis))
            prices.append(xr.DataArray([self._price[at, period].mean() for period in budget.periods], axis))
            missed = (used[-1] - budget.high).clip(min=0) + (budget.low - used[-1]).clip(min=0)
            paid[[period[-1] for period in budget.periods]] += (budget.penalty.fillna(0) * missed).values
        found = {
            name: labelled(by_period(whole, each), self._attrs[name]["units"], self._attrs[name]["long_name"])
            for name, each in (("budget_used", used), ("budget_price", prices))
        }
        is_budgets = hourly_parts.part == "budget_cost"
        signed = whole.hour.copy(data=self._sense * paid + 0.0)
        return found | {"hourly_parts": hourly_parts.where(~is_budgets, signed)}
