"""The operators' rules. Each function returns the loss, which is cost or minus welfare, by scenario."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from pbux.audit import assets, plant, products, units
from pbux.audit.findings import Audit, total
from pbux.audit.network import Deviation, at_nodes, check_network, demand_by_node, extra_demand, is_networked
from pbux.system.stored_expressions import ROBUST_DUALS, injections, net_injection, value_in, value_name


def _supply(audit: Audit, load: xr.DataArray) -> xr.DataArray:
    """The cost of meeting `load`, given by node."""
    result, past = audit.result, units.history(audit)
    units.check_output(audit, past, result.spin)
    fuel = total(audit.step * units.hourly_cost(result, result.power) * past.on)
    over_budget = plant.check(audit, past, lambda: units.running(result, result.power, "heat"))
    return fuel + over_budget + _beside_fuel(audit, past, load + extra_demand(audit), result.power, [])


def _beside_fuel(
    audit: Audit, past: units.History, load: xr.DataArray, highest: xr.DataArray, deviations: list[Deviation]
) -> xr.DataArray:
    result, model = audit.result, audit.model
    units.check_commitment(audit, past)
    audit.equal("no non-spinning reserve", result.nonspin, 0)
    cost = units.switching_cost(audit, past) + total(audit.step * result.reserve_cost * result.spin)
    cost = cost + products.check(audit, past.resting) + products.required(audit)
    injection, held = at_nodes(result, result.power, "unit") - load, result.spin.sum("unit")
    outputs, paid = assets.check(audit)
    injection, cost = (
        sum((at_nodes(result, given, dim) for dim, given in outputs.items()), injection),
        cost + paid,
    )
    networked = is_networked(audit)
    if not networked:
        injection, load = injection.sum("node"), load.sum("node")
    injection = injection + (sum(injections(result).values()) if networked else net_injection(result))
    priced = {}
    for name in ("shed", "surplus", "reserve_shortfall"):
        if getattr(model, f"{name}_price") is not None or (name in result and f"node_{name}_price" in result):
            price = priced[name] = _price_of(audit, name)
            audit.at_least(f"{name} is not negative", result[name], 0)
            audit.at_most(f"no {name} without a price", result[name], 0, price.isnull())
            cost = cost + total(audit.step * price.fillna(0) * result[name])
    if "shed" in priced:
        audit.at_most("no more is shed than there is", result.shed, load.clip(min=0))
        injection = injection + result.shed
    if "surplus" in priced:
        injection = injection - result.surplus
    if "reserve_shortfall" in priced:
        held = held + result.reserve_shortfall
    audit.at_least("reserve", held, result.reserve)
    if model.reserve_rule == "n-1":
        audit.at_least("n-1 reserve", held, (highest + result.spin).max("unit"))
    if networked:
        cost = cost + check_network(audit, injection, deviations)
    else:
        audit.equal("balance", injection, 0, size=result.demand)
        for response, worst in deviations:
            audit.equal("balance under deviations", worst(response.sum("node")), 0, size=result.demand)
    return cost


def _price_of(audit: Audit, name: str) -> xr.DataArray:
    """The model's, or else each node's. A copper plate dumps where that is cheapest."""
    if (price := getattr(audit.model, f"{name}_price")) is not None:
        return xr.DataArray(price)
    by_node = audit.result[f"node_{name}_price"]
    if is_networked(audit):
        return by_node
    loaded = (demand_by_node(audit.result) > 0).any("hour")
    return by_node.where(loaded).max("node") if name == "shed" else by_node.min("node")


def cost(audit: Audit) -> xr.DataArray:
    return _supply(audit, demand_by_node(audit.result))


def serving(audit: Audit, load: xr.DataArray) -> xr.DataArray:
    """The load of a user's model is by node on a network, and otherwise a total."""
    result = audit.result
    nodes = 1 if is_networked(audit) else result.sizes["node"]
    return _supply(audit, (load / nodes).broadcast_like(demand_by_node(result)))


def response(audit: Audit) -> xr.DataArray:
    result, model = audit.result, audit.model
    demand, shifted = result.demand, result.shifted
    given_up = result.curtailed + shifted.sum("to_hour")
    audit.at_least("curtailed is not negative", result.curtailed, 0)
    if not model.curtailment:
        audit.at_most("curtailment", result.curtailed, 0)
    audit.at_most("sigma", abs(result.served - demand), model.sigma * demand, size=demand)
    audit.equal("served", result.served, demand - given_up + shifted.sum("hour").rename(to_hour="hour"))
    # Demand in to_hour answers to the price in hour, whose change the fall in that hour's own demand reveals.
    elasticity = result.elasticity.rename(hour="to_hour").rename(price_hour="hour")
    itself = shifted.hour == shifted.to_hour
    price_change = -given_up / (demand * elasticity.where(itself).sum("to_hour"))
    error = (shifted - elasticity * demand.rename(hour="to_hour") * price_change).where(~itself, 0)
    if model.coupling == "exact":
        audit.equal("coupling", error, 0, size=demand)
    penalised = {"relaxed": abs(error), "one-sided": error.clip(min=0), "exact": 0 * error}[model.coupling]
    utility = result.energy_price if model.utility is None else audit.hourly(model.utility)
    loss = total(audit.step * model.penalty * penalised) - total(audit.step * utility * result.served)
    loss = loss - total(audit.step * utility * extra_demand(audit))
    return loss + _supply(audit, demand_by_node(result) * result.served / demand)


def robust(audit: Audit) -> xr.DataArray:
    result, model = audit.result, audit.model
    demand, reduction, called = demand_by_node(result), result.reduction, result.called > 0.5
    elastic = audit.hourly(model.elastic_share) * demand.clip(min=0)
    least = model.min_reduction * elastic
    audit.equal("called is 0 or 1", result.called, 1.0 * called)
    audit.at_least("min_reduction", reduction, least * called)
    audit.at_most("elastic_share", reduction, elastic * called)
    audit.equal("served", result.served, result.demand - reduction.sum("node"))
    if model.reference_price != "lmp":
        given = model.reference_price
        price = result.energy_price if given == "energy_price" else audit.hourly(given)
        audit.equal("reference_price", result.base_price, price)
    area = called * least**2 / 2
    for block in range(model.blocks):
        start, end = (least + (elastic - least) * edge / model.blocks for edge in (block, block + 1))
        area = area + (reduction.clip(start, end) - start) * (start + end) / 2
    if model.objective == "welfare":
        area = elastic**2 / 2 - area
        loss = -(result.base_price * (elastic - reduction) + model.slope * area)
    else:
        loss = result.base_price * reduction + model.slope * area
    extra = (model.slope_deviation * area).transpose(..., "node", "hour")
    ranked = -np.sort(-extra.values.reshape(*extra.shape[:-2], -1), axis=-1)
    ranks = xr.DataArray(np.arange(ranked.shape[-1]), dims="rank")
    taken = (model.level * (demand > 0).sum(["node", "hour"]) - ranks).clip(0, 1)
    worst = (xr.DataArray(ranked, dims=(*extra.dims[:-2], "rank")) * taken).sum("rank")
    worst = audit.step * worst
    if value_name(ROBUST_DUALS[0]) in result:  # a user's rows may ask more of them
        threshold, excess = (value_in(result, name) for name in ROBUST_DUALS)
        audit.at_least("the duals are not negative", np.minimum(threshold, excess), 0)
        audit.at_least("worst_case", threshold + excess, audit.step * extra, demand > 0)
        worst = (model.level * threshold * (demand > 0) + excess).sum(["node", "hour"])
    return total(audit.step * loss) + audit.at_the_end(worst) + _supply(audit, demand - reduction)


def _worst(audit: Audit, radius: object, dim: str) -> Callable[[xr.DataArray], xr.DataArray]:
    """The largest value of a linear function of the deviations, given its coefficients along `dim`."""

    def worst(coefficients: xr.DataArray) -> xr.DataArray:
        sizes = abs(coefficients)
        if audit.model.norm == "budget":  # all of the budget on one entry
            return audit.hourly(radius) * sizes.max(dim, skipna=False)
        power = 1 if audit.model.norm == "box" else 2
        return audit.hourly(radius) * (sizes**power).sum(dim, skipna=False) ** (1 / power)

    return worst


def adaptive(audit: Audit) -> xr.DataArray:
    result, model, past = audit.result, audit.model, units.history(audit)
    low, high = (limit.where(~units.in_outage(result), 0) for limit in (result.p_min, result.p_max))
    for end in (low, high):
        bid = result.bid_no_load + result.bid_linear * end
        audit.equal(
            "bids are chords of the cost",
            bid,
            units.hourly_cost(result, end),
            ~units.in_outage(result),
            1e3 + abs(bid),
        )
    deviations: list[Deviation] = []
    swing = margin = xr.zeros_like(result.power)
    cost = ((result.bid_no_load + result.bid_linear * result.power) * past.on).sum("unit")
    if np.any(model.load_radius):
        loaded = (demand_by_node(result) != 0).any("hour") | result.get("is_loaded", False)
        loaded = loaded.rename(node="load_node")
        rule = result.load_rule.reindex(load_node=loaded.load_node, fill_value=0) * loaded
        worst = _worst(audit, model.load_radius, "load_node")
        swing = margin = worst(rule)
        cost = cost + worst((rule * result.bid_linear).sum("unit"))
        some = loaded.any(set(loaded.dims) - {"load_node"})
        response = at_nodes(result, rule.isel(load_node=some), "unit")
        deviations.append(
            (response - (loaded & (result.node == loaded.load_node)).isel(load_node=some), worst)
        )
    if np.any(model.capacity_radius):
        rule, worst = result.capacity_rule, _worst(audit, model.capacity_radius, "source_unit")
        swing = swing + worst(rule)
        margin = margin + worst(rule - past.on * (rule.unit == rule.source_unit))
        cost = cost + worst((rule * result.bid_linear).sum("unit"))
        deviations.append((at_nodes(result, rule, "unit"), worst))
    units.check_output(audit, past, result.spin, swing, margin)

    def heat_as_bid() -> xr.DataArray:
        at_low, at_high = (units.running(result, end, "heat") for end in (low, high))
        return at_low + (at_high - at_low) * ((result.power - low) / (high - low).where(high > low)).fillna(0)

    paid = total(audit.step * cost) + plant.check(audit, past, heat_as_bid)
    return paid + _beside_fuel(audit, past, demand_by_node(result), result.power + swing, deviations)
