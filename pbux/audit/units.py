"""The rules and costs of each unit, read off the schedule."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from pbux.audit import modes, products
from pbux.audit.findings import Audit, before, total
from pbux.audit.trajectories import Trajectories, trajectories


@dataclass(frozen=True)
class History:
    on: xr.DataArray
    enters: xr.DataArray  # by a start, or by a change of mode
    leaves: xr.DataArray  # likewise. A trip is neither
    starts: xr.DataArray
    stops: xr.DataArray
    lasted: xr.DataArray  # hours that the previous step's state had lasted by its end
    cooled: xr.DataArray  # the same for a start, which for a plant with transitions counts from its last stop
    resting: xr.DataArray  # off, and for less than min_down when the step begins
    paths: Trajectories


def history(audit: Audit) -> History:
    result = audit.result
    on = result.on > 0.5
    was_on = before(on, result.initial_hours > 0)
    starts = enters = on & ~was_on
    stops = leaves = ~on & was_on & ~_tripped(result)
    lasted, so_far = _lasted(audit, on, result.initial_hours)
    cooled = lasted
    if "from_unit" in result:
        is_listed, any_on = modes.listed(result), modes.of_plant(result, on) > 0
        starts = enters & ~(is_listed & (modes.of_plant(result, was_on) > 0))
        stops = leaves & ~(is_listed & any_on)
        of_plant = _lasted(audit, any_on, modes.of_plant(result, result.initial_hours, "max"))[0]
        cooled = of_plant.where(is_listed, lasted)
    resting = ~on & (so_far < result.min_down - 1e-9)
    paths = trajectories(audit, starts, stops, in_outage(result))
    return History(on, enters, leaves, starts, stops, lasted, cooled, resting, paths)


def _lasted(audit: Audit, on: xr.DataArray, initial: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """When each step begins: how long the previous step's state, and its own, have lasted."""
    begins = (on.hour - int(on.hour[0])) * audit.step
    changed_at = xr.where(on != before(on, initial > 0), begins, -abs(initial)).transpose(..., "hour")
    latest = changed_at.copy(data=np.maximum.accumulate(changed_at.values, axis=-1))
    return begins - before(latest, -abs(initial)), begins - latest


def in_outage(result: xr.Dataset) -> xr.DataArray:
    return ((result.p_max == 0) & ~((result.p_min < 0) & result.must_run)) | _tripped(result)


def _tripped(result: xr.Dataset) -> xr.DataArray:
    return result.tripped > 0 if "tripped" in result else xr.DataArray(False)


def check_commitment(audit: Audit, past: History) -> None:
    result, out = audit.result, in_outage(audit.result)
    audit.equal("on is 0 or 1", result.on, 1.0 * past.on)
    tripped = _tripped(result) & (result.hour == result.hour)
    excused = out | _rests_after_trip(audit, tripped) if "tripped" in result else out
    if audit.model.is_stochastic(result) and "scenario" in out.dims and audit.model.commits_once:
        # One commitment serves all scenarios. A unit that needs none may idle through an outage in some.
        anywhere = (out & ~tripped).any("scenario")
        excused = excused | anywhere
        out = tripped | xr.where((result.p_min <= 0) | result.must_run, out.all("scenario"), anywhere)
    if audit.model.is_stochastic(result) and audit.model.commits_once and "scenario" in result.on.dims:
        _check_plan(audit, past, tripped, out)
    audit.never("outage", past.on & out)
    audit.never("must_run", result.must_run & ~(excused | past.paths.is_warming | past.on))
    audit.at_least("min_up", past.lasted, result.min_up, past.leaves)
    audit.at_least("min_down", past.lasted, result.min_down, past.enters)
    modes.check_changes(audit, tripped, past.on + past.paths.share)
    if past.paths.is_broken is not None:
        audit.never("the start's trajectory", past.paths.is_broken)
        if audit.has_figures:
            audit.equal("under_way follows on", result.under_way, past.paths.under_way)


def _rests_after_trip(audit: Audit, tripped: xr.DataArray) -> xr.DataArray:
    """must_run waits for min_down from the beginning of a trip, which may lie before the horizon."""
    result = audit.result
    now = (result.hour - int(result.hour[0])) * audit.step
    earlier = result.initial_hours.where(result.initial_hours < 0, -np.inf)
    began = xr.where(tripped & ~before(tripped, False), now, earlier).transpose(..., "hour")
    return now - began.copy(data=np.maximum.accumulate(began.values, axis=-1)) < result.min_down - 1e-9


def _check_plan(audit: Audit, past: History, tripped: xr.DataArray, out: xr.DataArray) -> None:
    """Only a trip, and the unit's limits on starting again, part a scenario's commitment from the plan."""
    result = audit.result
    if "planned" not in result or "scenario" in result.planned.dims:
        return audit.never("on is decided once", xr.DataArray(True))
    planned, was_on = result.planned > 0.5, before(past.on, result.initial_hours > 0)
    has_tripped = tripped.cumsum("hour") > 0
    for name in {"initial_hours", "initial_trajectory"} & set(result):
        began = result[name].fillna(0).broadcast_like(result.scenario)
        has_tripped = has_tripped | (began != began.isel(scenario=0)).any("scenario")
    has_tripped = modes.of_plant(result, has_tripped) > 0
    has_path = result.trajectory_hours.notnull().any("leg") if "leg" in result.dims else False
    # A window knows only that the scenarios begin apart, and not in which of them the trip was.
    is_free = (has_tripped.any("scenario") if "window_gap" in result else has_tripped) & (
        xr.DataArray(result.get("unit_plant", "") != "") | has_path
    )
    now = result.hour * audit.step
    stop_at = now.where(~planned, np.inf).transpose(..., "hour")
    next_stop = stop_at.copy(data=np.minimum.accumulate(stop_at.values[..., ::-1], axis=-1)[..., ::-1])
    is_held_off = (
        past.resting | (next_stop - now < result.min_up - 1e-9) | (result.p_min > result.startup_limit)
    )
    audit.never("on only as planned", past.on & ~planned & ~(is_free & (modes.of_plant(result, planned) > 0)))
    audit.never(
        "on as planned", planned & ~past.on & ~out & ~is_free & ~(has_tripped & ~was_on & is_held_off)
    )


def check_output(
    audit: Audit,
    past: History,
    online_reserve: xr.DataArray,
    swing: xr.DataArray | float = 0,
    margin: xr.DataArray | float = 0,
    offline_reserve: xr.DataArray | float = 0,
) -> None:
    """Output may lie `swing` to either side of `power`, and take `margin` more of p_max."""
    result = audit.result
    running, size = past.on & ~in_outage(result), abs(result.p_max)
    power = result.power - past.paths.power
    lowest, highest = power - swing, power + swing
    held = products.held_by_unit(result)
    online_reserve = online_reserve + held.online
    audit.at_least("p_min", lowest - held.down, result.p_min * running, size=size)
    audit.at_most("p_max", power + margin + online_reserve, result.p_max * running, size=size)
    if audit.model.against_worst_case and "capacity_lost" in result:
        needed, lost = result.power + online_reserve + held.offline, result.capacity_lost
        audit.at_most("p_max less capacity_lost", needed, result.p_max - lost, lost > 0, size)
    audit.at_least("spin is not negative", result.spin, 0)
    audit.at_most("spin_max", online_reserve, result.spin_max, size=size)
    quick_start = np.minimum(result.quick_start_max, result.p_max.clip(min=0)) * ~(past.on | _tripped(result))
    offline = offline_reserve + held.offline + 0 * quick_start
    audit.at_most("quick_start_max", offline, quick_start * modes.may_start(result))
    if "unit_plant" in result or "leg" in result.dims:
        taken = (offline / quick_start.where(quick_start > 0)).fillna(0) + past.on + past.paths.share
        audit.at_most("offline_at_rest", modes.of_plant(result, taken), 1, offline > 1e-5)

    rising = highest + (result.spin + held.spinning) * result.reserve_within_ramp
    was_on = result.initial_hours > 0
    first, moved = result.initial_power.where(was_on, 0), result.get("initial_swing", 0) * was_on
    stays_on = past.on & ~past.enters & ((result.hour > int(result.hour[0])) | first.notnull())
    rise, fall = (
        rising - before(audit.least(lowest), first - moved),
        before(audit.most(highest), first + moved) - lowest,
    )
    audit.at_most("ramp_up", rise, result.ramp_up * audit.step, stays_on, size)
    audit.at_most("ramp_down", fall, result.ramp_down * audit.step, stays_on, size)
    if "from_unit" in result:
        modes.check_ramps(audit, _tripped(result), rise, fall)
    audit.at_most("startup_limit", rising, result.startup_limit, past.starts, size)
    last = before(rising, (first + moved + result.initial_spin * result.reserve_within_ramp).fillna(0))
    audit.at_most("shutdown_limit", last, result.shutdown_limit, past.stops, size)


def hourly_cost(result: xr.Dataset, load: xr.DataArray) -> xr.DataArray:
    """What it costs per hour to be on at `load`, with fuel and CO2."""
    cost = running(result, load, "cost")
    return cost + heat_price(result) * running(result, load, "heat") if "fuel_price" in result else cost


def running(result: xr.Dataset, load: xr.DataArray, of: Literal["cost", "heat"]) -> xr.DataArray:
    amount = result[f"{of}_no_load"] + result[f"{of}_linear"] * load + result[f"{of}_quadratic"] * load**2
    for point in range(result.sizes.get("point", 0)):
        power, here = (result[name].isel(point=point, drop=True) for name in ("curve_power", f"curve_{of}"))
        if point == 0:
            amount = xr.where(here.notnull(), here, amount)
            continue
        start, last = (
            result[name].isel(point=point - 1, drop=True) for name in ("curve_power", f"curve_{of}")
        )
        amount = amount + (((load - start) / (power - start)).clip(0, 1) * (here - last)).fillna(0)
    return amount


def switching_cost(audit: Audit, past: History) -> xr.DataArray:
    result = audit.result
    cost = starting(result, past, "cost") + result.shutdown_cost * past.stops
    return total(
        cost + heat_price(result) * starting(result, past, "heat") if "fuel_price" in result else cost
    )


def starting(result: xr.Dataset, past: History, of: Literal["cost", "heat"]) -> xr.DataArray:
    """Of starts, and of transitions."""
    hot, cold = result[f"startup_{of}"], result[f"cold_startup_{of}"]
    is_cold = past.cooled > result.min_down + result.cold_start_hours + 1e-9
    amount = xr.where(is_cold & cold.notnull(), cold, hot)
    if "tier" in result.dims:
        tier = ((result.hours_off <= past.cooled + 1e-9).sum("tier") - 1).clip(min=0)
        tiers = xr.DataArray(np.arange(result.sizes["tier"]), dims="tier")
        amount = result[f"tier_{of}"].where(tiers == tier).sum("tier", min_count=1).fillna(amount)
    if "from_unit" not in result:
        return amount * past.starts
    changes = result[f"transition_{of}"] * modes.made(result, _tripped(result))
    return amount * past.starts + modes.by_payer(result, changes)


def by_fuel(result: xr.Dataset, figure: xr.DataArray) -> xr.DataArray:
    return xr.dot(1.0 * (result.unit_fuel == result.fuel), figure, dim="fuel")


def heat_price(result: xr.Dataset) -> xr.DataArray:
    return by_fuel(result, result.fuel_price + result.fuel_co2 * result.co2_price)
