"""A part of a horizon as a system of its own, which begins where the parts before it have left off."""

from math import nan

import xarray as xr

from pbux.system.dataset import complete, step_length


def window_of(system: xr.Dataset, span: slice, kept: list[xr.Dataset]) -> xr.Dataset:
    part = system.isel(hour=span).drop_vars(["elasticity", "price_hour"], errors="ignore")
    if kept:
        part = part.assign(_state_after(kept[-1]))
    if "storage" not in system.dims:
        return complete(part)
    if kept:  # a cycle closes on the first opening level
        closing = _within_capacity(kept[0].opening_level, system)
        part = part.assign(final_level=system.final_level.where(~system.cyclic, closing), cyclic=False)
    later = system.isel(hour=slice(span.stop, None))
    return complete(part).assign(_reach(later) if later.sizes["hour"] else {})


def _reach(later: xr.Dataset) -> dict[str, xr.DataArray]:
    """What is left of a store's level by the end of the later steps, and the most that those add or take."""
    step = step_length(later)
    retained = ((1 - later.standing_loss) ** step).broadcast_like(later.hour)
    from_then_on = retained.isel(hour=slice(None, None, -1)).cumprod("hour").sortby("hour")
    weight = step * from_then_on.shift(hour=-1, fill_value=1)
    most_in = later.charge_efficiency * later.charge_max + later.get("inflow", 0)
    return {
        "retained_after": retained.prod("hour"),
        "most_in_after": (weight * most_in).sum("hour"),
        "most_out_after": (weight * later.discharge_max / later.discharge_efficiency).sum("hour"),
    }


def _within_capacity(level: xr.DataArray, system: xr.Dataset) -> xr.DataArray:
    return level.clip(0, system.energy_max.isel(hour=-1, drop=True, missing_dims="ignore"))


def _state_after(result: xr.Dataset) -> dict[str, xr.DataArray]:
    last = result.isel(hour=-1, drop=True)
    on, step = last.on > 0.5, step_length(result)
    unchanged = (result.on == last.on).isel(hour=slice(None, None, -1)).cumprod("hour").sum("hour")
    since_before = (unchanged == result.sizes["hour"]) & ((result.initial_hours > 0) == on)
    hours = unchanged * step + abs(result.initial_hours).where(since_before, 0)
    state = {
        "initial_hours": hours.where(on, -hours),
        "initial_power": last.power * on,
        "initial_spin": last.spin.clip(min=0) * on,
    }
    if "reserve_held" in last:
        is_spinning = (last.product_direction == "up") & ~last.product_offline
        state["initial_spin"] += (last.reserve_held.clip(min=0) * is_spinning).sum("product") * on
    if "storage" in result.dims:
        state["initial_level"] = _within_capacity(last.storage_level, result)
    return state


def cut_short(system: xr.Dataset, first: xr.Dataset) -> xr.Dataset:
    """The first hours of a horizon whose end was not reached, so the stores have no final levels."""
    if "storage" not in system.dims:
        return system
    system = complete(system.assign(final_level=system.final_level * nan, cyclic=system.cyclic & False))
    return system.assign(initial_level=system.initial_level.copy(data=first.opening_level.values))
