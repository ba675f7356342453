"""Seeded grids with products, links, interfaces, overloads and reservoirs, and their literal model."""

import warnings
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf, radians
from random import Random

import pandas as pd

import pbux
from tests.support.cases import random_case, some, tables
from tests.support.linear import ZERO
from tests.support.literal import BIG, Case, Literal, hourly, survivable

NODES = ("n0", "n1", "n2", "n3")


@dataclass
class Grid:
    """A product has `requirement` and `price` by step, and `offers` by unit. A store has `hourly`."""

    case: Case
    products: list = field(default_factory=list)
    links: list = field(default_factory=list)
    interfaces: list = field(default_factory=list)
    node_prices: dict = field(default_factory=dict)  # column: node: price

    def may_hold(self, product, unit):
        return product.get("group") in (None, unit["unit"], unit["technology"])

    def helping(self, name):
        """The products that count for this one, itself included."""
        faster = [each["product"] for each in self.products if each.get("counts_for") == name]
        return [name, *(helper for each in faster for helper in self.helping(each))]


def random_products(rng, case):
    products = []
    for name, minutes in (("fast", 10), ("slow", 20), ("slowest", 45), ("down", 30)):
        product = {"product": name, "direction": "down" if name == "down" else "up", "offers": {}}
        product |= some(rng, 0.6, minutes=minutes, shortfall_price=rng.choice([5, 40, 200]))
        product |= some(rng, 0.3, group=rng.choice(["steam", "turbine", "g1"]))
        product |= some(rng, 0.5 * name.startswith("slow"), offline=1)
        product["requirement"] = [rng.choice([0, 2, 5, 12]) for _ in case.steps]
        product["price"] = [rng.choice([0, 3, 12, 30]) for _ in case.steps]
        for unit in rng.sample(case.units, 2):
            product["offers"][unit["unit"]] = some(
                rng, 0.7, max=rng.choice([0, 3, 9]), cost=rng.randint(-1, 8)
            )
        products.append(product)
    for faster, slower in pairwise(products[:3]):
        faster |= some(rng, 0.6, counts_for=slower["product"])
    return products


def random_link(rng, name, start, end):
    link = {"link": name, "from_node": start, "to_node": end, "flow_max": rng.choice([10, 40, 90, 90])}
    return link | some(
        rng, 0.65, flow_min=rng.choice([-80, -80, -20, 3]), efficiency=0.8, cost=rng.randint(-2, 6)
    )


def random_interface(rng, name, lines):
    weights = {line["line"]: rng.choice([1, 1, -1, 0.5]) for line in rng.sample(lines, 2)}
    limits = {"min": rng.randint(-50, 3), "max": rng.randint(5, 60)}
    limits.pop(rng.choice(["min", "max", ""]), None)
    return {
        "interface": name,
        "weights": weights,
        **limits,
        **some(rng, 0.6, overload_price=rng.choice([4, 70])),
    }


def enrich_store(rng, store, steps):
    store |= some(rng, 0.3, energy_min=4, charge_min=4, discharge_min=5, simultaneous=1)
    store["hourly"] = {t: {"inflow": rng.choice([0, 6, 45])} for t in steps}
    changes = {"energy_max": 33, "charge_max": 0, "discharge_efficiency": 0.7, "standing_loss": 0.2}
    for t in rng.sample(steps, 2):
        store["hourly"][t] |= some(rng, 0.4, **changes, discharge_cost=9)
    if store.get("final_level", 9) < 4:
        store["final_level"] = 4
    if store.get("cyclic") and "initial_level" in store:
        store["initial_level"] = 20


def random_grid(seed, products=0.7, node_prices=0.0, case=None, **sizes):
    rng = Random(f"grid {seed}")
    case = case or random_case(40_000 + seed, **{"lines": 0.85, "storage": 0.5, **sizes})
    grid = Grid(case)
    for g, unit in enumerate(case.units):
        unit["technology"] = "turbine" if g % 2 else "steam"
    grid.products = random_products(rng, case) if rng.random() < products else []
    for store in case.storage:
        enrich_store(rng, store, case.steps)
    if case.lines and rng.random() < 0.25:
        case.lines = []
        grid.links = [random_link(rng, f"to {node}", "n1", node) for node in NODES if node != "n1"]
    if case.lines:
        grid.links = [random_link(rng, f"k{k}", *rng.sample(NODES, 2)) for k in range(rng.randint(0, 2))]
        grid.interfaces = [random_interface(rng, f"i{i}", case.lines) for i in range(rng.randint(0, 2))]
        is_chosen = rng.random() < 0.5
        for line in case.lines:
            line |= some(rng, 0.6, overload_price=rng.choice([3, 25, 400]))
            line |= {"contingency": rng.randint(0, 1)} if is_chosen else {}
            line |= some(rng, 0.15 * line.get("contingency", 1), secured=1)
    if len(case.shares) > 1 and rng.random() < node_prices:
        grid.node_prices = {
            name: {node: rng.randint(*ends) for node in rng.sample(NODES, 3)}
            for name, ends in (("shed_price", (30, 300)), ("surplus_price", (0, 60)))
        }
    return grid


def grid_tables(grid):
    def plain(rows, *nested):
        return [{name: value for name, value in row.items() if name not in nested} for row in rows]

    case = grid.case
    rows = {
        "storage": plain(case.storage, "hourly"),
        "storage_hours": [
            {"storage": store["storage"], "hour": t + 1, **row}
            for store in case.storage
            for t, row in store["hourly"].items()
        ],
        "reserves": plain(grid.products, "requirement", "price", "offers"),
        "reserve_hours": [
            {"product": each["product"], "hour": t + 1, **{n: each[n][t] for n in ("requirement", "price")}}
            for each in grid.products
            for t in case.steps
        ],
        "reserve_units": [
            {"product": each["product"], "unit": unit, **offer}
            for each in grid.products
            for unit, offer in each["offers"].items()
        ],
        "links": grid.links,
        "interfaces": plain(grid.interfaces, "weights"),
        "interface_lines": [
            {"interface": each["interface"], "line": line, "weight": weight}
            for each in grid.interfaces
            for line, weight in each["weights"].items()
        ],
    }
    frames = tables(case) | {name: pd.DataFrame(table) for name, table in rows.items() if table}
    prices = {name: frames["nodes"].node.map(by_node) for name, by_node in grid.node_prices.items()}
    return frames | {"nodes": frames["nodes"].assign(**prices)}


def grid_system(grid):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbux.InputWarning)
        return pbux.make_system(**grid_tables(grid))


def is_resting(unit, pattern, t, duration):
    """Off in step t, and for less than min_down when it begins."""
    last_on = max((k for k in range(t + 1) if pattern[k]), default=None)
    if last_on is None:
        off_for = t * duration + max(-unit.get("initial_hours", -inf), 0)
    else:
        off_for = (t - last_on - 1) * duration
    return not pattern[t] and off_for < unit.get("min_down", 1)


class LiteralGrid(Literal):
    """After each dispatch, `closed` says what its products and its network have cost."""

    def __init__(self, grid):
        super().__init__(grid.case)
        self.grid, self.paid, self.held, self.offline, self.decided = grid, ZERO, {}, {}, {}

    def output(self, case, g, lowest, highest, spin, beside=None):
        unit, spin, beside = case.units[g], list(spin), list(beside or [ZERO] * len(spin))
        for t, on in enumerate(self.on[g]):
            down = self.offline[g, t] = ZERO
            for product in self.grid.products:
                offer = product["offers"].get(unit["unit"], {})
                online, offline = self.number(), self.number(0, inf if product.get("offline") else 0)
                held = self.held[product["product"], g, t] = online + offline
                self.at_most(held, offer.get("max", BIG) * self.grid.may_hold(product, unit))
                self.paid += case.duration * offer.get("cost", 0) * held
                self.offline[g, t] += offline
                if product["direction"] == "down":
                    down += online
                else:
                    (beside if product.get("offline") else spin)[t] += online
            for product in self.grid.products:
                if (ramp := unit.get(f"ramp_{product['direction']}")) and "minutes" in product:
                    given = sum(self.held[name, g, t] for name in self.grid.helping(product["product"]))
                    self.at_most(given, ramp * product["minutes"] / 60)
            p_max = hourly(unit, "p_max", t)
            self.at_most(highest[t] + spin[t] + beside[t], p_max * on)
            self.at_most(hourly(unit, "p_min", t) * on + down, lowest[t])
            self.at_most(self.offline[g, t], min(unit.get("quick_start_max", 0), p_max) * (1 - on))
            rests = (
                pick
                for pattern, pick in self.choices[g].items()
                if is_resting(unit, pattern, t, case.duration)
            )
            self.at_most(self.offline[g, t], BIG * (1 - sum(rests, ZERO)))
        super().output(case, g, lowest, highest, spin, beside)

    def held_offline(self, g, t):
        return self.offline[g, t]

    def closed(self, case, is_seller):
        for product in self.grid.products:
            for t in case.steps:
                held = {
                    name: sum(self.held[name, g, t] for g in range(len(case.units)))
                    for name in self.grid.helping(product["product"])
                }
                self.paid -= is_seller * case.duration * product["price"][t] * held[product["product"]]
                short = self._at(case, product.get("shortfall_price"))
                self.at_most(product["requirement"][t], sum(held.values()) + short)
        paid, self.paid, self.decided = self.paid, ZERO, {}
        return paid

    def _at(self, case, price, most=inf):
        """An amount that may be had at a price, if there is one."""
        amount = self.number(0, 0 if price is None else most)
        self.paid += case.duration * (price or 0) * amount
        return amount

    def stores(self, case):
        given, cost, dt = [], ZERO, case.duration
        for store in case.storage:
            first = level = self.number()
            if "initial_level" in store or not store.get("cyclic"):
                self.equal(first, store.get("initial_level", 0))
            given.append([])
            for t in case.steps:
                now = store | store["hourly"][t]
                power, works = (
                    {way: make() for way in ("charge", "discharge")} for make in (self.number, self.binary)
                )
                self.at_most(sum(works.values()), 1 + now.get("simultaneous", 0))
                for way, amount in power.items():
                    self.at_most(amount, now[f"{way}_max"] * works[way])
                    self.at_most(now.get(f"{way}_min", 0) * works[way], amount)
                    cost += dt * now.get(f"{way}_cost", 0) * amount
                stored = power["charge"] * now.get("charge_efficiency", 1) + self.number(0, now["inflow"])
                taken = power["discharge"] * (1 / now.get("discharge_efficiency", 1))
                kept = level * (1 - now.get("standing_loss", 0)) ** dt
                level = self.number(now.get("energy_min", 0), now["energy_max"])
                self.equal(level, kept + dt * (stored - taken))
                given[-1].append(power["discharge"] - power["charge"])
            if store.get("cyclic") or "final_level" in store:
                self.equal(level, store.get("final_level", first))
        return given, cost

    def network(self, case, t, injection, network=True, security=False):
        if not (network and (case.lines or self.grid.links)):
            return self.equal(sum(injection.values()), 0)
        if t not in self.decided:  # once for all realisations
            rows = case.lines + self.grid.interfaces
            overloads = {id(row): self._at(case, row.get("overload_price")) for row in rows}
            self.decided[t] = self._delivered(case, t), overloads
        delivered, overloads = self.decided[t]
        injection = {node: amount + delivered[node] for node, amount in injection.items()}
        flows = self._flows(case.lines, injection)
        for line in case.lines:
            self._within(
                flows[line["line"]], -line.get("limit", inf), line.get("limit", inf), overloads[id(line)]
            )
        for each in self.grid.interfaces:
            through = sum(weight * flows[line] for line, weight in each["weights"].items())
            self._within(through, each.get("min", -inf), each.get("max", inf), overloads[id(each)])
        for left in survivable(case):
            (lost,) = (line for line in case.lines if line not in left)
            if lost.get("secured") or (security and lost.get("contingency", 1)):
                flows = self._flows(left, injection)
                for line in left:
                    limit = line.get("emergency_limit", line.get("limit", inf))
                    self._within(flows[line["line"]], -limit, limit, overloads[id(line)])

    def _delivered(self, case, t):
        delivered = dict.fromkeys(case.shares, ZERO)
        for link in self.grid.links:
            forward = self.binary()
            ways = (("from_node", "to_node", forward), ("to_node", "from_node", 1 - forward))
            taken = [self._at(case, link.get("cost", 0)) for _ in ways]
            for (start, end, chosen), amount in zip(ways, taken, strict=True):
                self.at_most(amount, BIG * chosen)
                delivered[link[start]] -= amount
                delivered[link[end]] += link.get("efficiency", 1) * amount
            self._within(taken[0] - taken[1], link.get("flow_min", 0), link["flow_max"], ZERO)
        for node, price in self.grid.node_prices.get("shed_price", {}).items():
            delivered[node] += self._at(case, price, case.load(node, t))
        for node, price in self.grid.node_prices.get("surplus_price", {}).items():
            delivered[node] -= self._at(case, price)
        return delivered

    def _within(self, amount, low, high, beyond):
        if high < inf:
            self.at_most(amount, high + beyond)
        if low > -inf:
            self.at_most(low - beyond, amount)

    def _flows(self, lines, injection):
        angle, rest, flows = {node: self.number(-inf) for node in injection}, dict(injection), {}
        for line in lines:
            start, end = line["from_node"], line["to_node"]
            flow = flows[line["line"]] = self.number(-inf)
            shift = 100 * radians(line.get("phase_shift", 0))
            self.equal(flow * line["reactance"], angle[start] - angle[end] - shift)
            rest[start], rest[end] = rest[start] - flow, rest[end] + flow
        for remainder in rest.values():
            self.equal(remainder, 0)
        return flows


def closed(model, is_seller=False):
    """A model of `truth`, with what the grid adds to its loss."""
    return lambda m, case, **parameters: model(m, case, **parameters) + m.closed(case, is_seller)


def optimum(model, grid, is_seller=False, **parameters):
    literal = LiteralGrid(grid)
    return literal.minimise(closed(model, is_seller)(literal, grid.case, **parameters))
