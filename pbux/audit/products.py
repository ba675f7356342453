"""Reserve products: what each unit may hold, and what all must."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pbux.audit.findings import Audit, before, members, stores_among, total


@dataclass(frozen=True)
class Held:
    """By unit and hour."""

    spinning: xr.DataArray | float = 0.0  # upward, of the products that need the unit on
    online: xr.DataArray | float = 0.0  # all that is upward and held while on
    offline: xr.DataArray | float = 0.0
    down: xr.DataArray | float = 0.0


def held_by_unit(result: xr.Dataset) -> Held:
    if "product_direction" not in result:
        return Held()
    held, on, up = result.reserve_held, result.on > 0.5, result.product_direction == "up"
    spinning, standing = held * (up & ~result.product_offline), held * result.product_offline
    parts = spinning, spinning + standing * on, standing * ~on, held * ~up
    return Held(*(part.sum("product", skipna=False) for part in parts))


def check(audit: Audit, resting: xr.DataArray) -> xr.DataArray | float:
    """Returns what holding them costs."""
    result = audit.result
    if "product_direction" not in result:
        return 0.0
    held = result.reserve_held
    may = xr.DataArray(
        [members(result, name) for name in result.product_group.values], dims=("product", "unit")
    )
    audit.at_least("reserve_held is not negative", held, 0)
    audit.at_most("the product's group", held, 0, ~may)
    audit.at_most("offline_after_min_down", held, 0, resting & result.product_offline)
    audit.at_most("the max in reserve_units", held, result.product_max)
    ramp = result.ramp_up.where(result.product_direction == "up", result.ramp_down)
    in_time = (ramp / 60 * result.product_minutes).fillna(np.inf)
    audit.at_most("the ramp in the product's minutes", _counted(result, held), in_time)
    return total(audit.step * result.product_cost * held)


def check_stores(audit: Audit) -> xr.DataArray | float:
    """Returns what it costs them to hold products."""
    result, step = audit.result, audit.step
    if "storage_reserve_held" not in result:
        return 0.0
    held, level, size = result.storage_reserve_held, result.storage_level, result.energy_max
    may = [stores_among(result, name) for name in result.product_group.values]
    audit.at_least("storage_reserve_held is not negative", held, 0)
    audit.at_most("the product's group", held, 0, ~xr.DataArray(may, dims=("product", "storage")))
    audit.at_most("the max in reserve_units", held, result.get("storage_product_max", np.inf))
    up, down = (held * (result.product_direction == way) for way in ("up", "down"))
    output = result.discharge - result.charge
    audit.at_most("storage_power_up", output + up.sum("product"), result.discharge_max)
    audit.at_most("storage_power_down", down.sum("product") - output, result.charge_max)

    opening, sustain = result.opening_level, result.get("product_sustain", 1 + 0 * result.product_offline)
    low, high = (0 * level + limit for limit in (result.get("energy_min", 0), result.energy_max))
    low_before = np.minimum(low, before(low, opening))
    high_before = np.maximum(high, before(high, opening))
    for hours in np.union1d(sustain.where(sustain < step, np.inf), np.inf):  # after a call as the step begins
        share, delivered = (hours / step).clip(max=1), sustain.clip(max=hours)
        then = share * level + (1 - share) * before(level, opening)
        taken = (up * delivered).sum("product") / result.discharge_efficiency
        added = (down * delivered).sum("product") * result.charge_efficiency
        audit.at_least("storage_energy_up", then - taken, share * low + (1 - share) * low_before, size=size)
        audit.at_most(
            "storage_energy_down", then + added, share * high + (1 - share) * high_before, size=size
        )
    return total(step * result.get("storage_product_cost", 0) * held)


def required(audit: Audit) -> xr.DataArray | float:
    """Returns what shortfalls cost."""
    result = audit.result
    if "product_direction" not in result:
        return 0.0
    short, price = result.get("product_shortfall", 0 * result.hour), result.product_shortfall_price
    audit.at_least("product_shortfall is not negative", short, 0)
    audit.at_most("no shortfall without a price", short + 0 * price.fillna(0), 0, price.isnull())
    audit.at_least("product_reserve", _counted(result, _in_all(result)) + short, result.product_requirement)
    return total(audit.step * price.fillna(0) * short)


def earned(audit: Audit) -> xr.DataArray | float:
    result = audit.result
    if "product_direction" not in result:
        return 0.0
    return total(audit.step * result.product_market_price * _in_all(result))


def _in_all(result: xr.Dataset) -> xr.DataArray:
    held = result.reserve_held.sum("unit")
    return held + result.storage_reserve_held.sum("storage") if "storage_reserve_held" in result else held


def _counted(result: xr.Dataset, held: xr.DataArray) -> xr.DataArray:
    """What is held of each product, and of those that count for it."""
    counted = passed_on = held
    slower = 1.0 * (result.counts_for == result["product"].rename(product="slower"))
    for _ in range(result.sizes["product"] - 1 if slower.any() else 0):
        passed_on = xr.dot(passed_on, slower, dim="product").rename(slower="product")
        counted = counted + passed_on
    return counted
