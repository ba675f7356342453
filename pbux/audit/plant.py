"""Heat, emissions and budgets, read off the schedule."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from pbux.audit import units
from pbux.audit.findings import Audit, members, stores_among


def check(audit: Audit, past: units.History, heat_per_hour: Callable[[], xr.DataArray]) -> xr.DataArray:
    """Returns what is paid for going over or under budgets."""
    result, step = audit.result, audit.step
    if "fuel_price" not in result and "budget_of" not in result:
        return xr.DataArray(0.0)
    amounts = {"energy": step * result.power, "starts": 1.0 * past.starts, "hours_on": step * past.on}
    if "fuel_price" in result:
        amounts["heat"] = step * heat_per_hour() * past.on + units.starting(result, past, "heat")
        amounts["co2"] = amounts["heat"] * units.by_fuel(result, result.fuel_co2)
    if "fuel_price" in result and audit.has_figures:
        audit.equal("heat", result.heat, amounts["heat"], size=100 + abs(amounts["heat"]))
        audit.equal("emissions", result.emissions, amounts["co2"], size=10 + abs(amounts["co2"]))
    paid = xr.DataArray(0.0)
    for at in range(result.sizes["budget"] if "budget_of" in result else 0):
        paid = paid + _check_budget(audit, result.isel(budget=[at]), amounts)
    return audit.at_the_end(paid)


def _check_budget(audit: Audit, one: xr.Dataset, amounts: dict[str, xr.DataArray]) -> xr.DataArray:
    by_hour = amounts[one.budget_of.item()].isel(unit=members(one, one.budget_group.item())).sum("unit")
    if one.budget_of.item() == "energy" and "discharge_max" in one:
        given = one.discharge.isel(storage=stores_among(one, one.budget_group.item()))
        by_hour = by_hour + audit.step * given.sum("storage")
    hours = one.hour.values
    first, last = (
        np.fmax(one.budget_first_hour.item(), hours[0]),
        np.fmin(one.budget_last_hour.item(), hours[-1]),
    )
    inside = (hours >= first) & (hours <= last)
    elapsed = (hours[inside] - first) * float(audit.step.values.flat[0])
    period = 1 + np.nan_to_num(elapsed / one.budget_every.item() + 1e-7).astype(int)
    numbers, begins = np.unique(period, return_index=True)

    def by_period(amounts: xr.DataArray) -> xr.DataArray:
        counted = amounts.isel(hour=inside).transpose(..., "hour")
        sums = np.add.reduceat(counted.values, begins, axis=-1)
        used = xr.DataArray(sums, counted.isel(hour=0, drop=True).coords, (*counted.dims[:-1], "period"))
        return used.assign_coords(period=numbers)

    most = by_period(audit.most(by_hour))
    least, size = by_period(audit.least(by_hour)) if audit.mixes else most, 10 + abs(most)
    if audit.has_figures:
        audit.equal("budget_used", one.budget_used.sel(period=numbers), most, size=size)
    is_hard = one.budget_penalty.isnull()
    audit.at_most("the budget's max", most, one.budget_max, is_hard, size)
    audit.at_least("the budget's min", least, one.budget_min, is_hard, size)
    missed = (most - one.budget_max).clip(min=0) + (one.budget_min - least).clip(min=0)
    return (one.budget_penalty.fillna(0) * missed).sum(["budget", "period"], skipna=False)
