"""Which units and steps each budget counts, and the budgets of a horizon that was cut or stretched."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isnan

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.errors import InputError, warn
from pbux.system.dataset import step_length
from pbux.system.fields import BUDGET_UNITS
from pbux.system.groups import members, stores_among

COUNTS = ("starts", "hours_on")


@dataclass(frozen=True)
class Budget:
    name: str
    of: str
    units: ndarray  # which of the system's it counts
    stores: ndarray  # likewise. They count in a budget of energy, by what they give
    periods: list[range]  # positions of steps. The last may be shorter than the others
    low: xr.DataArray  # these three may vary by scenario
    high: xr.DataArray
    penalty: xr.DataArray

    @property
    def axes(self) -> dict[str, ndarray]:
        return {"budget": np.array([self.name], object), "period": np.arange(1, len(self.periods) + 1)}


def budgets(system: xr.Dataset) -> Iterator[Budget]:
    """Periods end with the horizon, so a budget that lies beyond it has none."""
    origin, steps = int(system.hour[0]), system.sizes["hour"]
    for at, name in enumerate(system.budget.values if "budget_of" in system else ()):
        of, group, first, last, every = (
            system.variables[f"budget_{column}"].values[at]
            for column in ("of", "group", "first_hour", "last_hour", "every")
        )
        start = 0 if isnan(first) else int(first) - origin
        stop = steps if isnan(last) else min(int(last) - origin + 1, steps)
        length = steps if isnan(every) else round(every / step_length(system))
        periods = [range(begin, min(begin + length, stop)) for begin in range(start, stop, length)]
        limits = (system[f"budget_{end}"].isel(budget=at, drop=True) for end in ("min", "max", "penalty"))
        stores = stores_among(system, group) & (of == "energy")
        yield Budget(name, of, members(system, group), stores, periods, *limits)


def counted_in(of: str) -> str:
    """The unit of a budget, as a sentence has it."""
    return of if BUDGET_UNITS[of] == "1" else BUDGET_UNITS[of]


def share_of(budget: Budget, amount: xr.DataArray, given: xr.DataArray | None) -> xr.DataArray:
    """By step: the sum of an amount by unit, and of the energy that is `given` by store, over its members."""
    by_step = amount.isel(unit=budget.units).sum("unit")
    if given is not None and budget.stores.any():
        by_step = by_step + given.isel(storage=budget.stores).sum("storage")
    return by_step.transpose(..., "hour")


def use_of(budget: Budget, amount: xr.DataArray, given: xr.DataArray | None) -> xr.DataArray:
    """The same for each period."""
    by_step = share_of(budget, amount, given).isel(hour=slice(budget.periods[-1].stop))
    sums = np.add.reduceat(by_step.values, [period.start for period in budget.periods], axis=-1)
    coords = {**by_step.isel(hour=0, drop=True).coords, "period": budget.axes["period"]}
    return xr.DataArray(sums, coords, (*by_step.dims[:-1], "period"))


def by_period(system: xr.Dataset, of_each: list[xr.DataArray]) -> xr.DataArray:
    """A figure of all budgets, with NaN beyond the periods of one."""
    whole = xr.concat(of_each, "budget", join="outer", coords="minimal")
    return whole.assign_coords(budget=system.budget.values).transpose(..., "budget", "period")


def counted(system: xr.Dataset, *kinds: str) -> xr.DataArray:
    """Which units a budget of one of these kinds counts."""
    units = [each.units for each in budgets(system) if each.of in kinds]
    return system.unit.copy(data=np.any([np.zeros(system.sizes["unit"], bool), *units], axis=0))


def with_heat_rewarded(system: xr.Dataset) -> xr.DataArray:
    """Which units could help to meet a budget by burning more than they need."""
    rewarded = np.zeros(system.sizes["unit"], bool)
    for each in budgets(system):
        if each.of in ("heat", "co2") and "fuel_co2" in system:
            factors = system.fuel_co2 if each.of == "co2" else xr.ones_like(system.fuel_co2)
            has_floor = each.low > (0 if (factors >= 0).all() else -inf)
            helps = (has_floor & (factors > 0)) | ((each.high < inf) & (factors < 0))
            fuels = system.fuel.values[helps.any(set(helps.dims) - {"fuel"})]
            rewarded |= each.units & np.isin(system.unit_fuel.values, fuels)
    return system.unit.copy(data=rewarded)


def on_other_steps(system: xr.Dataset, steps: int, step: float) -> xr.Dataset:
    """Before a system gets so many steps of this length, numbered from 1: its budgets as they read then."""
    if "budget_of" not in system:
        return system
    before, ends = step_length(system), ("budget_first_hour", "budget_last_hour")
    if step != before and any(system[end].notnull().any() for end in ends):
        raise InputError(
            "budgets: first_hour and last_hour are steps, and the steps would change their length"
        )
    is_open = system.budget_every.isnull() & system.budget_last_hour.isnull()
    if steps * step != system.sizes["hour"] * before and is_open.any():
        names = ", ".join(system.budget.values[is_open.any(set(is_open.dims) - {"budget"})][:5])
        warn(f"budgets {names}: the same limits now hold over a horizon of {steps * step:g} hours")
    return system.assign({end: system[end] + 1 - int(system.hour[0]) for end in ends})
