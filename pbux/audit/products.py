"""Reserve products: what each unit may hold, and what all must."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pbux.audit.findings import Audit, members, total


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
    audit.at_most("the ramp in the product's minutes", _counted(result), in_time)
    return total(audit.step * result.product_cost * held)


def required(audit: Audit) -> xr.DataArray | float:
    """Returns what shortfalls cost."""
    result = audit.result
    if "product_direction" not in result:
        return 0.0
    short, price = result.get("product_shortfall", 0 * result.hour), result.product_shortfall_price
    audit.at_least("product_shortfall is not negative", short, 0)
    audit.at_most("no shortfall without a price", short + 0 * price.fillna(0), 0, price.isnull())
    audit.at_least("product_reserve", _counted(result).sum("unit") + short, result.product_requirement)
    return total(audit.step * price.fillna(0) * short)


def earned(audit: Audit) -> xr.DataArray | float:
    result = audit.result
    if "product_direction" not in result:
        return 0.0
    return total(audit.step * result.product_market_price * result.reserve_held)


def _counted(result: xr.Dataset) -> xr.DataArray:
    """What is held of each product, and of those that count for it."""
    counted = passed_on = result.reserve_held
    slower = 1.0 * (result.counts_for == result["product"].rename(product="slower"))
    for _ in range(result.sizes["product"] - 1 if slower.any() else 0):
        passed_on = xr.dot(passed_on, slower, dim="product").rename(slower="product")
        counted = counted + passed_on
    return counted
