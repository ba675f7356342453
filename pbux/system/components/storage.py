"""Stores: the checks of their data, and how their level passes from one window to the next."""

from math import nan

import xarray as xr

from pbux.system.components.component import Component, Variables
from pbux.system.faults import Faults, where


def _limits(system: xr.Dataset) -> Faults:
    for name in ("charge_efficiency", "discharge_efficiency"):
        yield from where(system[name] == 0, name, "it must be above 0")
    for name in ("energy", "charge", "discharge"):
        if (low := system.get(f"{name}_min")) is not None:
            high = system[f"{name}_max"]
            above = (low > high) & ((high > 0) | (name == "energy"))  # no power at all is an outage
            yield from where(above, f"{name}_min", f"{{}} is above {name}_max, {{}}", low, high)
    both = system.cyclic & system.final_level.notnull()
    yield from where(both, "final_level", "a cyclic store ends at its initial level; leave this blank")


def _levels(system: xr.Dataset) -> Faults:
    last, final = system.isel(hour=-1, drop=True), system.final_level
    most = last.energy_max
    yield from where(final > most, "final_level", "{} is above energy_max, {}", final, most)
    if "energy_min" in system:
        least = last.energy_min
        yield from where(final < least, "final_level", "{} is below energy_min, {}", final, least)
    # Hourly limits say nothing about the level before the first hour, which may hold a standing loss on top.
    loss = system.standing_loss.isel(hour=0, drop=True, missing_dims="ignore").clip(0, 1)
    kept = ((1 - loss) ** system.duration.min() - 1e-12) * ("hour" not in system.energy_max.dims)
    above = system.initial_level * kept.where(~system.cyclic, 1) > most
    yield from where(above, "initial_level", "{} is above energy_max, {}", system.initial_level, most)


def _within_capacity(level: xr.DataArray, system: xr.Dataset) -> xr.DataArray:
    return level.clip(0, system.energy_max.isel(hour=-1, drop=True, missing_dims="ignore"))


def _level_after(result: xr.Dataset) -> Variables:
    return {"initial_level": _within_capacity(result.storage_level.isel(hour=-1, drop=True), result)}


def _towards_final_level(system: xr.Dataset, later: xr.Dataset, first: xr.Dataset | None) -> Variables:
    """A cycle closes on the first window's opening level. A window only has to leave that within reach."""
    conditions = _reach(later) if later.sizes["hour"] else {}
    if first is not None:
        closing = _within_capacity(first.opening_level, system)
        conditions["final_level"] = system.final_level.where(~system.cyclic, closing)
        conditions["cyclic"] = system.cyclic & False
    return conditions


def _reach(later: xr.Dataset) -> Variables:
    """What is left of a store's level by the end of the later steps, and the most that those add or take."""
    step = float(later.duration[0])
    retained = ((1 - later.standing_loss) ** step).broadcast_like(later.hour)
    from_then_on = retained.isel(hour=slice(None, None, -1)).cumprod("hour").sortby("hour")
    weight = step * from_then_on.shift(hour=-1, fill_value=1)
    most_in = later.charge_efficiency * later.charge_max + later.get("inflow", 0)
    return {
        "retained_after": retained.prod("hour"),
        "most_in_after": (weight * most_in).sum("hour"),
        "most_out_after": (weight * later.discharge_max / later.discharge_efficiency).sum("hour"),
    }


def _without_final_level(system: xr.Dataset, first: xr.Dataset) -> Variables:
    return {
        "final_level": system.final_level * nan,
        "cyclic": system.cyclic & False,
        "initial_level": system.initial_level.copy(data=first.opening_level.values),
    }


def _directions(result: xr.Dataset) -> Variables:
    charging, discharging = result.charge > 1e-6, result.discharge > 1e-6
    return {"charging": charging.where(charging | discharging)}


def _running_cost(result: xr.Dataset) -> xr.DataArray:
    return (result.charge * result.charge_cost + result.discharge * result.discharge_cost) * result.duration


STORAGE = Component(
    table="storage",
    checks=(_limits, _levels),
    nodes=("storage_node",),
    decisions=("charge", "discharge", "spill"),
    costs=("storage_cost",),
    directions=_directions,
    output={"discharge": 1, "charge": -1},
    noun="store",
    prefix="storage_",
    running_cost=_running_cost,
    state=("storage_level", "opening_level"),
    initial_conditions=_level_after,
    final_conditions=_towards_final_level,
    cut_short=_without_final_level,
)
