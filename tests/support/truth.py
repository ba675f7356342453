"""The seven models on the literal rules. Each takes the parameters of its namesake and returns a loss."""

from itertools import combinations, product
from math import exp, inf, log

import numpy as np

from tests.support.linear import ZERO
from tests.support.literal import Literal, hourly


def optimum(model, case, **parameters):
    """The least loss, or None where there is no schedule."""
    literal = Literal(case)
    return literal.minimise(model(literal, case, **parameters))


def at(parameter, t):
    return parameter[t] if isinstance(parameter, list | tuple) else parameter


def dispatch(m, case, seller=False, called=0):
    """Output, spinning and non-spinning reserve by unit and step, and all the units' cost."""
    power, spin, online, offline = ([[m.number() for _ in case.steps] for _ in case.units] for _ in range(4))
    cost = m.switching
    for g, unit in enumerate(case.units):
        if unit.get("p_min", 0) < 0:
            power[g] = [m.number(-inf) for _ in case.steps]
        m.output(case, g, power[g], power[g], spin[g], online[g])
        for t, on in enumerate(m.on[g]):
            p_max, held = (
                hourly(unit, "p_max", t) * (not hourly(unit, "tripped", t)),
                spin[g][t] + online[g][t],
            )
            m.at_most(power[g][t] + held, p_max * on)
            m.at_most(
                offline[g][t] + m.held_offline(g, t), min(unit.get("quick_start_max", 0), p_max) * (1 - on)
            )
            cost += case.duration * m.running_cost(unit, on, power[g][t] + called * held)
            cost += case.duration * (0 if seller else hourly(unit, "reserve_cost", t)) * spin[g][t]
    nonspin = [[a + b for a, b in zip(*pair, strict=True)] for pair in zip(online, offline, strict=True)]
    return power, spin, nonspin, cost


def cost(m, case, load=None, reserve_rule="fixed", network=True, security=False, **prices):
    power, spin, _, total = dispatch(m, case)
    given, storing = m.stores(case)

    def slack(name):
        nonlocal total
        if name not in prices:
            return ZERO
        amount = m.number()
        total += case.duration * prices[name] * amount
        return amount

    for t in case.steps:
        injection = {}
        for node in case.shares:
            demand, shed = (load or case.load)(node, t), slack("shed_price")
            m.at_most(shed, demand)
            injection[node] = shed - slack("surplus_price") - demand
        for row, series in zip(case.units + case.storage, power + given, strict=True):
            injection[row["node"]] += series[t]
        m.network(case, t, injection, network, security)
        held = sum(series[t] for series in spin) + slack("reserve_shortfall_price")
        m.at_most(case.hours[t].get("reserve", 0), held)
        for g in range(len(case.units)) if reserve_rule == "n-1" else ():
            m.at_most(power[g][t] + spin[g][t], held)
    return total + storing


def seller(m, case, reserve_ratio, called=1):
    """What the company has to sell in each step, and its cost less its income from reserve."""
    power, spin, nonspin, loss = dispatch(m, case, seller=True, called=called)
    given, storing = m.stores(case)
    for t, hour in enumerate(case.hours):
        spinning, other = sum(series[t] for series in spin), sum(series[t] for series in nonspin)
        m.at_most(hour.get("reserve", 0), spinning)
        m.at_most(reserve_ratio * sum(hourly(unit, "p_max", t) for unit in case.units), spinning + other)
        loss -= case.duration * (hour.get("spin_price", 0) * spinning + hour.get("nonspin_price", 0) * other)
    return [sum(series[t] for series in power + given) for t in case.steps], loss + storing


def profit(m, case, sales="demand", reserve_ratio=0, reserve_called=0):
    sold, loss = seller(m, case, reserve_ratio, reserve_called)
    for amount, hour in zip(sold, case.hours, strict=True):
        if sales != "free":
            m.at_most(amount, hour["demand"])
            m.at_most(hour["demand"] if sales == "demand" else 0, amount)
        loss -= case.duration * hour["energy_price"] * amount
    return loss


def elastic(m, case, max_price, slope, elastic_share=0.2, reserve_ratio=0, offers=None):
    sold, loss = seller(m, case, reserve_ratio)
    offers = {} if offers is None else offers
    for t, hour in enumerate(case.hours):
        top, k, share = at(max_price, t), at(slope, t), at(elastic_share, t)
        most, fixed = min(share * hour["demand"], top / k), (1 - share) * hour["demand"]
        volume = m.number(0, most)
        m.equal(volume, offers.setdefault(t, volume))
        m.equal(sold[t], fixed + volume)
        square = m.convex(volume, lambda d, k=k: k * d * d, lambda d, k=k: 2 * k * d, 0, most)
        loss -= case.duration * (hour["energy_price"] * fixed + top * volume - square)
    return loss


def demand_curve(curve, tau=None, nu=4.83):
    """Acceptance in the price, the price in the acceptance, and that inverse's slope."""
    tau = tau or {"linear": 0.0117, "exponential": 0.0197, "logit": 0.0967}[curve]
    return {
        "linear": (lambda p: max(1 - tau * p, 0), lambda q: (1 - q) / tau, lambda q: -1 / tau),
        "exponential": (lambda p: exp(-tau * p), lambda q: -log(q) / tau, lambda q: -1 / (tau * q)),
        "logit": (
            lambda p: 1 / (1 + exp(tau * p - nu)),
            lambda q: (nu - log(q / (1 - q))) / tau,
            lambda q: -1 / (tau * q * (1 - q)),
        ),
    }[curve]


def wtp(m, case, curve, volume, band=0.15, elastic_share=0.2, reserve_ratio=0, offers=None, centre=None):
    sold, loss = seller(m, case, reserve_ratio)
    offers = {} if offers is None else offers
    accept, price, slope = demand_curve(curve)
    for t, hour in enumerate(case.hours):
        market = centre[t] if centre else hour["energy_price"]
        offered = at(elastic_share, t) * hour["demand"]
        if market <= 0:
            q, income = accept(0), market * accept(0)
        else:
            low, high = accept(market * (1 + at(band, t))), accept(market * (1 - at(band, t)))
            q = offers.setdefault(t, m.number(low, high))
            weight = offered + 1  # so that the tangents' tolerance is in dollars
            forgone = m.convex(
                q,
                lambda q, w=weight: -w * q * price(q),
                lambda q, w=weight: -w * (price(q) + q * slope(q)),
                low,
                high,
            )
            income = forgone * (-1 / weight)
        fixed = hour["demand"] - offered
        m.equal(sold[t], fixed + offered * (q if volume == "expected" else 1))
        loss -= case.duration * (hour["energy_price"] * fixed + offered * income)
    return loss


def stochastic(m, model, cases, probabilities, risk_weight=0, risk_level=0.95, **parameters):
    """The mix of the expected loss and the mean of its worst tail."""
    threshold = m.number(-inf)
    total = risk_weight * threshold
    for case, probability in zip(cases, probabilities, strict=True):
        loss, beyond = model(m, case, **parameters), m.number()
        m.at_most(loss - threshold, beyond)
        total += probability * ((1 - risk_weight) * loss + risk_weight / (1 - risk_level) * beyond)
    return total


def response(m, case, utility=None, penalty=10, sigma=0.05, coupling="relaxed", curtailment=True, **operator):
    d, e = [hour["demand"] for hour in case.hours], case.elasticity
    pairs = [(t, k) for t in case.steps for k in case.steps if t != k]
    moved, loss, served = {pair: m.number(-inf) for pair in pairs}, ZERO, []
    for t in case.steps:
        others = [k for k in case.steps if k != t]
        given_up = m.number(0, inf if curtailment else 0) + sum(moved[t, k] for k in others)
        served.append(m.number((1 - sigma) * d[t], (1 + sigma) * d[t]))
        m.equal(served[t], d[t] - given_up + sum(moved[k, t] for k in others))
        worth = case.hours[t]["energy_price"] if utility is None else at(utility, t)
        loss -= case.duration * worth * served[t]
        for k in others:
            residual = moved[t, k] + e[k][t] * d[k] / (e[t][t] * d[t]) * given_up
            error = m.number(0, 0 if coupling == "exact" else inf)
            m.at_most(residual, error)
            if coupling != "one-sided":
                m.at_most(-residual, error)
            loss += case.duration * penalty * error
    return loss + cost(m, case, lambda node, t: case.load(node, t) / d[t] * served[t], **operator)


def robust(m, case, reference_price, level, slope=0.2, slope_deviation=0.1, blocks=4, **rest):
    """The worst case is the largest over all the subsets, each written out."""
    share, least = rest.pop("elastic_share", 0.2), rest.pop("min_reduction", 0.5)
    reduction, area, loss = {}, [], ZERO
    for node, t in product(case.shares, case.steps):
        if (most := share * case.load(node, t)) <= 0:
            continue
        called, edges = m.binary(), np.linspace(least * most, most, blocks + 1)
        amount, under = edges[0] * called, edges[0] ** 2 / 2 * called
        for b in range(blocks):
            block = m.number()
            m.at_most(block, (edges[b + 1] - edges[b]) * called)
            amount, under = amount + block, under + (edges[b] + edges[b + 1]) / 2 * block
        reduction[node, t] = amount
        area.append(case.duration * under)
        loss += case.duration * (at(reference_price, t) * amount + slope * under)
    worst, (whole, part) = m.number(), divmod(level * len(area), 1)
    for subset in combinations(range(len(area)), int(whole)):
        for extra in [area[i] for i in range(len(area)) if i not in subset] or [ZERO]:
            m.at_most(slope_deviation * (sum(area[i] for i in subset) + part * extra), worst)
    rest.setdefault("reserve_rule", "n-1")
    return loss + worst + cost(m, case, lambda n, t: case.load(n, t) - reduction.get((n, t), 0), **rest)


def corners(norm, size, radius):
    if radius == 0:
        return np.zeros((1, size))
    signs = (
        np.vstack([np.eye(size), -np.eye(size)]) if norm == "budget" else list(product((-1, 1), repeat=size))
    )
    return radius * np.array(signs)


def adaptive(m, case, norm, load_radius, capacity_radius, network=True, security=False, reserve_rule="fixed"):
    """Every row at every corner of the budget or box sets, with a full V and Z. Costs must be linear."""
    units, total = range(len(case.units)), m.switching
    lowest, highest, spin = ([[m.number() for _ in case.steps] for _ in units] for _ in range(3))
    for g in units:
        m.output(case, g, lowest[g], highest[g], spin[g])
    given, storing = m.stores(case)
    loaded = [node for node, share in case.shares.items() if share]
    for t in case.steps:
        rules = [[m.number(-inf) for _ in range(1 + len(loaded) + len(units))] for _ in units]
        worst, held = m.number(-inf), sum(spin[g][t] for g in units)
        m.at_most(case.hours[t].get("reserve", 0), held)
        sets = (
            corners(norm, len(loaded), at(load_radius, t)),
            corners(norm, len(units), at(capacity_radius, t)),
        )
        for d, r in product(*sets):
            injection = {node: ZERO - case.load(node, t) for node in case.shares}
            for node, deviation in zip(loaded, d, strict=True):
                injection[node] -= deviation
            for store, series in zip(case.storage, given, strict=True):
                injection[store["node"]] += series[t]
            running = ZERO
            for g, unit in enumerate(case.units):
                power, on = sum(a * b for a, b in zip(rules[g], [1, *d, *r], strict=True)), m.on[g][t]
                m.at_most(lowest[g][t], power)
                m.at_most(power, highest[g][t])
                m.at_most(power + spin[g][t], (hourly(unit, "p_max", t) + r[g]) * on)
                if reserve_rule == "n-1":
                    m.at_most(power + spin[g][t], held)
                injection[unit["node"]] += power
                running += m.running_cost(unit, on, power) + unit.get("reserve_cost", 0) * spin[g][t]
            m.at_most(running, worst)
            m.network(case, t, injection, network, security)
        total += case.duration * worst
    return total + storing
