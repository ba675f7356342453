"""The sellers' rules. Each function returns the loss, which is minus the profit, by scenario."""

import numpy as np
import xarray as xr

from pbux.audit import assets, modes, plant, products, units
from pbux.audit.findings import Audit, total
from pbux.errors import warn
from pbux.models.stored import Unstored
from pbux.system.stored_expressions import net_injection


def supply(audit: Audit, sales: xr.DataArray) -> xr.DataArray:
    """The cost of delivering `sales`, less what reserve earns."""
    result, past = audit.result, units.history(audit)
    online, offline = result.spin + result.nonspin_online, result.nonspin - result.nonspin_online
    units.check_commitment(audit, past)
    units.check_output(audit, past, online, offline_reserve=offline)
    audit.at_least("nonspin is not negative", np.minimum(result.nonspin_online, offline), 0)
    audit.at_least("reserve", result.spin.sum("unit"), result.reserve)
    if audit.model.reserve_ratio:
        largest = modes.of_plant(result, result.p_max.where(~units.in_outage(result), 0), "max")
        needed = audit.model.reserve_ratio * _once_per_plant(result, largest).sum("unit")
        audit.at_least("reserve_ratio", (result.spin + result.nonspin).sum("unit"), needed)
    load = result.power + audit.model.reserve_called * online
    fuel = units.hourly_cost(result, load) * past.on
    earned = result.spin * result.spin_price + result.nonspin * result.nonspin_price
    output = result.power.sum("unit")
    loss = total(audit.step * (fuel - earned)) + units.switching_cost(audit, past)
    loss = loss + plant.check(audit, past, lambda: units.running(result, load, "heat"))
    loss = loss + products.check(audit, past.resting) + products.required(audit) - products.earned(audit)
    outputs, cost = assets.check(audit)
    output, loss = sum((given.sum(dim) for dim, given in outputs.items()), output), loss + cost
    if audit.model.parameters.get("bid") is True and hasattr(audit.model, "sales"):
        for name, given in {"bid": result.power, **{f"{dim}_bid": it for dim, it in outputs.items()}}.items():
            short = result.get(f"{name}_shortfall", 0 * given)
            audit.at_least(f"{name}_shortfall is not negative", short, 0)
            _check_bids(audit, name, _by_plant(result, given + short) if name == "bid" else given + short)
            loss = loss + total(audit.step * audit.model.imbalance_price * short)
    if "contract_price" in result:
        volume, is_financial = result.contract_volume, result.contract_is_financial
        audit.at_least("the contract's min", volume, result.contract_min)
        audit.at_most("the contract's max", volume, result.contract_max)
        sales = sales + volume.where(~is_financial, 0).sum("contract")
        price = result.contract_price.fillna(0) - is_financial * result.get("energy_price", 0)
        loss = loss - total(audit.step * price * volume)
    if "cleared" in result and "backtest" in result.attrs:
        missed = abs(result.cleared - _by_plant(result, result.power)).sum("unit")
        for dim, given in outputs.items():
            missed = missed + abs(result[f"{dim}_cleared"] - given).sum(dim)
        audit.equal("imbalance", result.imbalance, missed)
        loss = loss + total(audit.step * result.imbalance_price * missed)
    audit.equal("balance", output + net_injection(result), sales)
    return loss


def _once_per_plant(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """Only at its first mode."""
    place = result.unit.copy(data=np.arange(result.sizes["unit"]))
    return values.where(place == modes.of_plant(result, place, "min"), 0)


def _by_plant(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    return _once_per_plant(result, modes.of_plant(result, values))


def _check_bids(audit: Audit, name: str, output: xr.DataArray) -> None:
    """The curves never fall, and each scenario's price clears to its output."""
    result, volume = audit.result, audit.result[f"{name}_volume"]
    price = result.bid_price if name == "bid" else result.bid_price.isel(unit=0, drop=True)
    for steps in (price, volume):
        audit.at_least(f"{steps.name} does not fall", steps.diff("step"), 0)
    cleared = volume.where(price <= result.energy_price).max("step")
    audit.equal(f"{name}_volume clears to the output", cleared, output)


def profit(audit: Audit) -> xr.DataArray:
    result = audit.result
    if audit.model.sales != "free":
        audit.at_most("sales", result.sold, result.demand)
        audit.at_least(
            "sales",
            result.sold,
            result.demand if audit.model.sales == "demand" else result.demand.clip(max=0),
        )
    return supply(audit, result.sold) - total(audit.step * result.energy_price * result.sold)


def _with_elastic(audit: Audit, sold: xr.DataArray) -> xr.DataArray:
    result = audit.result
    fixed = (1 - audit.hourly(audit.model.elastic_share)) * result.demand
    revenue = result.energy_price * fixed + result.elastic_price * sold
    return supply(audit, fixed + result.elastic_volume) - total(audit.step * revenue)


def elastic(audit: Audit) -> xr.DataArray:
    result, model = audit.result, audit.model
    volume, price = result.elastic_volume, result.elastic_price
    audit.equal("demand curve", price, audit.hourly(model.max_price) - audit.hourly(model.slope) * volume)
    audit.at_least("price and volume are not negative", np.minimum(price, volume), 0)
    audit.at_most("elastic_share", volume, audit.hourly(model.elastic_share) * result.demand)
    return _with_elastic(audit, volume)


def wtp(audit: Audit) -> xr.DataArray:
    result, model = audit.result, audit.model
    centre, price = result.get("band_centre", result.energy_price), result.elastic_price
    if model.is_stochastic(result):
        centre = centre.broadcast_like(result.scenario).weighted(chances(result)).mean("scenario")
    audit.at_most("band", abs(price - centre), audit.hourly(model.band) * centre.clip(min=0))
    audit.equal("acceptance follows the curve", result.acceptance, _acceptance(audit, price.clip(min=0)))
    offered = audit.hourly(model.elastic_share) * result.demand
    audit.equal(
        "elastic_volume",
        result.elastic_volume,
        offered * (result.acceptance if model.volume == "expected" else 1),
    )
    variance = (price * offered * audit.step) ** 2 * result.acceptance * (1 - result.acceptance)
    return _with_elastic(audit, result.acceptance * offered) + model.acceptance_risk * total(variance)


def _acceptance(audit: Audit, price: xr.DataArray) -> xr.DataArray:
    model = audit.model
    if isinstance(model.curve, Unstored):
        warn(
            f"acceptance is not checked against the curve {model.curve.name}, which the result does not hold"
        )
        return audit.result.acceptance
    if not isinstance(model.curve, str):
        return price.copy(data=model.curve.acceptance(price.values))
    given = {name: audit.hourly(values) for name, values in model.curve_on(audit.result).parameters.items()}
    if model.curve == "logit":
        return xr.DataArray(np.exp(-np.logaddexp(0, given["tau"] * price - given["nu"])))
    fall = given["tau"] * price
    return (1 - fall).clip(min=0) if model.curve == "linear" else xr.apply_ufunc(np.exp, -fall)


def chances(result: xr.Dataset) -> xr.DataArray:
    weights = result.probability if "probability" in result else xr.ones_like(result.scenario, float)
    return weights / weights.sum()
