"""The rules and costs of each unit, read off the schedule."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pbux.audit.findings import Audit, before, total


@dataclass(frozen=True)
class History:
    on: xr.DataArray
    starts: xr.DataArray
    stops: xr.DataArray
    lasted: xr.DataArray  # hours that the previous step's state had lasted by its end


def history(audit: Audit) -> History:
    result = audit.result
    on = result.on > 0.5
    was_on = before(on, result.initial_hours > 0)
    begins = (result.hour - int(result.hour[0])) * audit.step
    changed_at = xr.where(on != was_on, begins, -abs(result.initial_hours)).transpose(..., "hour")
    latest = changed_at.copy(data=np.maximum.accumulate(changed_at.values, axis=-1))
    return History(on, on & ~was_on, ~on & was_on, begins - before(latest, -abs(result.initial_hours)))


def in_outage(result: xr.Dataset) -> xr.DataArray:
    return (result.p_max == 0) & ~((result.p_min < 0) & result.must_run)


def check_commitment(audit: Audit, past: History) -> None:
    result, out = audit.result, in_outage(audit.result)
    audit.equal("on is 0 or 1", result.on, 1.0 * past.on)
    excused = out
    if audit.model.is_stochastic(result) and "scenario" in out.dims:
        # One commitment serves all scenarios. A unit that needs none may idle through an outage in some.
        excused = out.any("scenario")
        out = xr.where((result.p_min <= 0) | result.must_run, out.all("scenario"), excused)
    audit.never("outage", past.on & out)
    audit.never("must_run", result.must_run & ~excused & ~past.on)
    audit.at_least("min_up", past.lasted, result.min_up, past.stops)
    audit.at_least("min_down", past.lasted, result.min_down, past.starts)


def check_output(
    audit: Audit,
    past: History,
    online_reserve: xr.DataArray,
    swing: xr.DataArray | float = 0,
    margin: xr.DataArray | float = 0,
) -> None:
    """Output may lie `swing` to either side of `power`, and take `margin` more of p_max."""
    result = audit.result
    running, size = past.on & ~in_outage(result), abs(result.p_max)
    lowest, highest = result.power - swing, result.power + swing
    audit.at_least("p_min", lowest, result.p_min * running, size=size)
    audit.at_most("p_max", result.power + margin + online_reserve, result.p_max * running, size=size)
    audit.at_least("spin is not negative", result.spin, 0)
    audit.at_most("spin_max", online_reserve, result.spin_max, size=size)

    rising = highest + result.spin * result.reserve_within_ramp
    first = result.initial_power
    stays_on = past.on & ~past.starts & ((result.hour > int(result.hour[0])) | first.notnull())
    audit.at_most("ramp_up", rising - before(lowest, first), result.ramp_up * audit.step, stays_on, size)
    audit.at_most("ramp_down", before(highest, first) - lowest, result.ramp_down * audit.step, stays_on, size)
    audit.at_most("startup_limit", rising, result.startup_limit, past.starts, size)
    last = before(rising, (first + result.initial_spin * result.reserve_within_ramp).fillna(0))
    audit.at_most("shutdown_limit", last, result.shutdown_limit, past.stops, size)


def hourly_cost(result: xr.Dataset, load: xr.DataArray) -> xr.DataArray:
    """What it costs per hour to be on at `load`."""
    cost = result.cost_no_load + result.cost_linear * load + result.cost_quadratic * load**2
    for point in range(result.sizes.get("point", 0)):
        here = result[["curve_power", "curve_cost"]].isel(point=point, drop=True)
        if point == 0:
            cost = xr.where(here.curve_cost.notnull(), here.curve_cost, cost)
            continue
        last = result[["curve_power", "curve_cost"]].isel(point=point - 1, drop=True)
        share = ((load - last.curve_power) / (here.curve_power - last.curve_power)).clip(0, 1)
        cost = cost + (share * (here.curve_cost - last.curve_cost)).fillna(0)
    return cost


def switching_cost(audit: Audit, past: History) -> xr.DataArray:
    result = audit.result
    cold = (
        past.lasted > result.min_down + result.cold_start_hours + 1e-9
    ) & result.cold_startup_cost.notnull()
    price = xr.where(cold, result.cold_startup_cost, result.startup_cost)
    if "tier" in result.dims:
        tier = ((result.hours_off <= past.lasted + 1e-9).sum("tier") - 1).clip(min=0)
        tiered = result.tier_cost.where(
            xr.DataArray(np.arange(result.sizes["tier"]), dims="tier") == tier
        ).sum("tier", min_count=1)
        price = tiered.fillna(price)
    return total(price * past.starts + result.shutdown_cost * past.stops)


def check_storage(audit: Audit) -> tuple[xr.DataArray, xr.DataArray]:
    """Returns what each store gives net, and the cost."""
    result, step = audit.result, audit.step
    charge, discharge, level, opening = (
        result.charge,
        result.discharge,
        result.storage_level,
        result.opening_level,
    )
    for name, amount in (("charge_max", charge), ("discharge_max", discharge), ("energy_max", level)):
        audit.at_most(name, amount, result[name])
        audit.at_least(f"{amount.name} is not negative", amount, 0)
    audit.at_most("no charge while discharging", np.minimum(charge, discharge), 0)
    gained = step * (charge * result.charge_efficiency - discharge / result.discharge_efficiency)
    kept = before(level, opening) * (1 - result.standing_loss) ** step
    audit.equal("storage balance", level, kept + gained, size=result.energy_max)
    free = result.cyclic & result.initial_level.isnull()
    audit.equal("initial_level", opening, result.initial_level.fillna(0), ~free)
    final = xr.where(result.cyclic, opening, result.final_level)
    if "steps_after" not in result:  # else it is a window, and the joined horizon is audited
        audit.equal("final_level", level.isel(hour=-1, drop=True), final, final.notnull())
    return discharge - charge, total(step * (charge * result.charge_cost + discharge * result.discharge_cost))


def alone(audit: Audit) -> xr.DataArray:
    """The units' rules, for a model whose money and balance are all in its stored rows."""
    result = audit.result
    if {"on", "power", "spin"} <= set(result.data_vars):
        check_commitment(audit, past := history(audit))
        check_output(audit, past, result.spin)
    if "storage_level" in result:
        check_storage(audit)
    return xr.DataArray(0.0)
