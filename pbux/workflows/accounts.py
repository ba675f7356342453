"""A seller's result as a desk reads it: what each unit earned, and where the output went."""

from functools import partial

import xarray as xr

from pbux.models.stored import stored_parameters
from pbux.system.components import assets_in
from pbux.system.components.component import Component
from pbux.system.components.units import UNITS
from pbux.system.margins import FIGURES
from pbux.system.modes import by_plant, has_plants, starts_in
from pbux.system.stored_expressions import TERM, families_of, fits, net_injection, value_in
from pbux.workflows.results import labelled


def with_accounts(result: xr.Dataset) -> xr.Dataset:
    """A unit earns the market's prices. A variable of the user's keeps its name."""
    if "nonspin_online" not in result or "energy_price" not in result:
        return result
    step, on = result.duration, result.on
    earned = result.energy_price * result.power + result.spin_price * result.spin
    earned = earned + result.nonspin_price * result.nonspin
    if "reserve_held" in result:
        earned = earned + (result.product_market_price * result.reserve_held).sum("product")
    revenue = (step * earned).sum("hour", skipna=False) + users_money(result, "unit", "revenue")

    generated = sum(asset.net_output(result).sum(asset.dim, skipna=False) for asset in assets_in(result))
    contracted, elastic = 0 * generated, 0 * generated + result.get("elastic_volume", 0)
    if "contract_volume" in result:
        contracted = contracted + (result.contract_volume * ~result.contract_is_financial).sum("contract")
    accounts = {
        "unit_revenue": (
            revenue,
            "$",
            "Worth of the unit's output and reserve at the market's prices, and users' revenue",
        ),
        "unit_margin": (revenue - costs(result, UNITS), "$", "unit_revenue less the unit's costs"),
        "unit_starts": (starts_in(result).sum("hour", skipna=False), "1", "Starts of the unit"),
        "unit_hours_on": ((on * step).sum("hour", skipna=False), "h", "Hours that the unit is on"),
        "generated": (generated, "MW", "Output of the units and stores, net"),
        "contracted": (contracted, "MW", "Delivered under physical contracts"),
        "sold_to_market": (
            generated + net_injection(result) - contracted - elastic,
            "MW",
            "Sold at energy_price; negative is bought",
        ),
        "sold_to_elastic": (elastic, "MW", "Generated for the elastic demand"),
    }
    for name in FIGURES if has_plants(result) else ():
        values, unit, _ = accounts[f"unit_{name}"]
        accounts[f"plant_{name}"] = (
            by_plant(result, values),
            unit,
            f"Sum of unit_{name} over the plant's modes",
        )
    for asset in assets_in(result)[1:]:
        earned = result.energy_price * asset.net_output(result)
        if (held := result.get(f"{asset.prefix}reserve_held")) is not None:
            earned = earned + (result.product_market_price * held).sum("product")
        sold = (step * earned).sum("hour", skipna=False)
        sold, name = sold + users_money(result, asset.dim, "revenue"), f"{asset.prefix}revenue"
        accounts[name] = sold, "$", f"Earned by the {asset.noun}, net of what it buys"
        accounts[f"{asset.prefix}margin"] = (
            sold - costs(result, asset),
            "$",
            f"{name} less the {asset.noun}'s costs",
        )
    return result.assign({name: labelled(*each) for name, each in accounts.items() if name not in result})


def costs(result: xr.Dataset, asset: Component) -> xr.DataArray:
    """Of each member over the horizon, with those that users have written by member."""
    if asset is UNITS or asset.running_cost is None:  # unit_cost has the users' costs by hour too
        return result.unit_cost.sum("hour") + users_money(result, asset.dim, "cost", by_hour=False)
    return (
        asset.running_cost(result).sum("hour", skipna=False)
        + _imbalance(result, asset)
        + users_money(result, asset.dim, "cost")
    )


def _imbalance(result: xr.Dataset, asset: Component) -> xr.DataArray | float:
    if (short := result.get(f"{asset.prefix}bid_shortfall")) is None:
        return 0.0
    return (stored_parameters(result)["imbalance_price"] * result.duration * short).sum("hour")


def users_money(result: xr.Dataset, dim: str, kind: str, by_hour: bool = True) -> xr.DataArray:
    """The costs or revenues of users' rules and models that have this dimension, summed along all others."""
    total = xr.DataArray(0.0)
    for family in families_of(result):
        dims = family.like.dims
        if (
            family.kind == kind
            and dim in dims
            and fits(family.data, dim, result)
            and (by_hour or "hour" not in dims)
        ):
            money = family.terms(partial(value_in, result)).sum(TERM, skipna=False) + family.data.constant
            total = total + money.sum(set(money.dims) - {"scenario", dim}, skipna=False)
    return total
