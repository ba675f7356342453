"""Stores: the checks of their data, and how their level passes from one window to the next."""

from math import inf, nan

import xarray as xr

from pbux.system.components.component import Component, Variables
from pbux.system.faults import Faults, where
from pbux.system.fields import FIELDS
from pbux.system.rivers import arrived, gain, has_rivers, mouths


def _limits(system: xr.Dataset) -> Faults:
    for name in ("charge_efficiency", "discharge_efficiency"):
        yield from where(system[name] == 0, name, "it must be above 0")
    for name in ("energy", "charge", "discharge"):
        if (low := system.get(f"{name}_min")) is not None:
            high = system[f"{name}_max"]
            above = (low > high) & ((high > 0) | (name == "energy"))  # no power at all is an outage
            yield from where(above, f"{name}_min", f"{{}} is above {name}_max, {{}}", low, high)
    if "final_value" in system:
        chooses = system.cyclic & system.initial_level.isnull() & (system.final_value != 0)
        cause = "the store would earn it just by choosing to begin full; give its initial_level"
        yield from where(chooses, "final_value", cause)
    both = system.cyclic & system.final_level.notnull()
    yield from where(both, "final_level", "a cyclic store ends at its initial level; leave this blank")


def _names(system: xr.Dataset) -> Faults:
    """In the tables groups and reserve_units, such a name means the unit."""
    is_twice = system.storage.isin(system.unit.values)
    for name in {"storage_in_group", "storage_product_max", "storage_product_cost"} & set(system):
        is_listed = system[name] != FIELDS[name].default
        yield from where(is_twice & is_listed, name, "a unit has the name of this store; rename one")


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


def _towards_final_level(system: xr.Dataset, seen: slice, first: xr.Dataset | None) -> Variables:
    """A cycle closes on the first window's opening level. A window only has to leave that within reach."""
    conditions = _reach(system, seen) if seen.stop < system.sizes["hour"] else {}
    if first is not None:
        closing = _within_capacity(first.opening_level, system)
        conditions["final_level"] = system.final_level.where(~system.cyclic, closing)
        conditions["cyclic"] = system.cyclic & False
    return conditions


def _reach(system: xr.Dataset, seen: slice) -> Variables:
    """What is left of a store's level by the end of the later steps, and the most that those add or take."""
    later, step = system.isel(hour=slice(seen.stop, None)), float(system.duration.values.flat[0])
    retained = ((1 - later.standing_loss) ** step).broadcast_like(later.hour)
    from_then_on = retained.isel(hour=slice(None, None, -1)).cumprod("hour").sortby("hour")
    weight = from_then_on.shift(hour=-1, fill_value=1)
    most_in = step * (later.charge_efficiency * later.charge_max + later.get("inflow", 0))
    most_out = step * later.discharge_max / later.discharge_efficiency
    of_river = {}
    if has_rivers(system):
        in_time = arrived(system, int(later.hour[-1]) - later.hour)
        of_river["most_released_after"] = (in_time * (most_out + step * later.get("inflow", 0))).sum("hour")
        lifted = (step * later.charge_efficiency * later.charge_max).rename(storage="upper")
        most_out = most_out + (gain(system) * lifted).sum("upper")
    conditions = of_river | {
        "retained_after": retained.prod("hour"),
        "most_in_after": (weight * most_in).sum("hour"),
        "most_out_after": (weight * most_out).sum("hour"),
    }

    # The later limits on the level, traced back to the window's last step.
    window, so_far = system.isel(hour=seen), retained.cumprod("hour")
    so_far, is_last = so_far.where(so_far > 1e-9), window.hour == window.hour.values[-1]
    if "energy_min" in system:
        least = (later.energy_min / so_far - (most_in / so_far).cumsum("hour")).fillna(0).max("hour")
        if "downstream" in system:  # the river may still bring it
            least = least.where(~system.storage.isin(system.downstream.values), 0)
        conditions["energy_min"] = window.energy_min.clip(min=least.clip(max=window.energy_max) * is_last)
    if "hour" in system.energy_max.dims:
        most = (later.energy_max / so_far + (most_out / so_far).cumsum("hour")).fillna(inf).min("hour")
        conditions["energy_max"] = window.energy_max.clip(max=most.where(is_last, inf))
        conditions["final_energy_max"] = later.energy_max.isel(hour=-1, drop=True)
    return conditions


def _without_final_level(system: xr.Dataset, first: xr.Dataset) -> Variables:
    return {
        "final_level": system.final_level * nan,
        "cyclic": system.cyclic & False,
        "initial_level": first.opening_level,
    }


def _directions(result: xr.Dataset) -> Variables:
    charging, discharging = result.charge > 1e-6, result.discharge > 1e-6
    return {"charging": charging.where(charging | discharging)}


def stored_value(result: xr.Dataset) -> xr.DataArray:
    """By store and step. It is earned in the last."""
    return result.get("final_value", 0) * result.storage_level * (result.hour == result.hour.values[-1])


def _running_cost(result: xr.Dataset) -> xr.DataArray:
    per_hour = result.charge * result.charge_cost + result.discharge * result.discharge_cost
    per_hour = per_hour + result.get("spill", 0) * result.get("spill_cost", 0)
    if "storage_reserve_held" in result:
        per_hour = per_hour + (result.storage_reserve_held * result.get("storage_product_cost", 0)).sum(
            "product"
        )
    return per_hour * result.duration - stored_value(result)


STORAGE = Component(
    table="storage",
    checks=(_limits, _levels, _names),
    nodes=("storage_node",),
    decisions=("charge", "discharge", "spill"),
    costs=("storage_cost", "stored_value"),
    head=mouths,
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
