"""The rules of units, stores and lines as they are worded, with loops, and with nothing tightened.

Each unit's commitments are enumerated, and minimum times and start-up costs read off each one. A binary picks
among them. Flows come from angles, with a fresh set of angles for every outage.
"""

from dataclasses import dataclass, field
from itertools import pairwise, product
from math import inf, radians

import numpy as np

from tests.support.linear import ZERO, Milp

BIG = 500  # MW: more than any unit of a tiny system can give


@dataclass
class Case:
    """A system as lists of rows. A unit's may hold `curve`, `tiers` and `hourly` (step: changed columns)."""

    units: list
    hours: list
    duration: float = 1.0
    shares: dict = field(default_factory=lambda: {"n0": 1.0})
    lines: list = field(default_factory=list)
    storage: list = field(default_factory=list)
    elasticity: list | None = None

    @property
    def steps(self):
        return range(len(self.hours))

    def load(self, node, t):
        return self.hours[t]["demand"] * self.shares[node] / sum(self.shares.values())


def hourly(unit, name, t):
    return unit.get("hourly", {}).get(t, {}).get(name, unit.get(name, 0))


def start_cost(unit, hours_off):
    if "tiers" in unit:
        reached = [cost for hours, cost in unit["tiers"] if hours <= hours_off]
        return reached[-1] if reached else unit["tiers"][0][1]
    hot = unit.get("startup_cost", 0)
    is_hot = hours_off <= unit.get("min_down", 1) + unit.get("cold_start_hours", 0)
    return hot if is_hot else unit.get("cold_startup_cost", hot)


def switching_cost(unit, pattern, duration):
    """What the starts and stops of one commitment cost, or None if it is not allowed."""
    initial = unit.get("initial_hours", -inf)
    state, since, cost = initial > 0, abs(initial), 0.0
    has_trips = any(hourly(unit, "tripped", t) for t in range(len(pattern)))
    rests_from = initial if has_trips and not state else -inf
    for t, on in enumerate(pattern):
        tripped = hourly(unit, "tripped", t)
        out = hourly(unit, "p_max", t) == 0 or tripped
        if tripped and not (t and hourly(unit, "tripped", t - 1)):
            rests_from = t * duration
        rests = t * duration - rests_from < unit.get("min_down", 1)
        if (on and out) or (hourly(unit, "must_run", t) and not on and not out and not rests):
            return None
        if state and tripped:
            state, since = on, 0.0
        if on != state:
            if since < unit.get("min_up" if state else "min_down", 1):
                return None
            cost += start_cost(unit, since) if on else unit.get("shutdown_cost", 0)
            state, since = on, 0.0
        since += duration
    return cost


class Literal(Milp):
    """One commitment, to which a dispatch is added for each scenario."""

    def __init__(self, case):
        super().__init__()
        self.commit(case)

    def commit(self, case):
        self.on, self.choices, self.switching = [], [], ZERO
        for unit in case.units:
            costs = {
                p: switching_cost(unit, p, case.duration) for p in product((0, 1), repeat=len(case.hours))
            }
            picks = {pattern: self.binary() for pattern, cost in costs.items() if cost is not None}
            self.equal(sum(picks.values()), 1)
            self.switching += sum(costs[pattern] * pick for pattern, pick in picks.items())
            self.on.append([self.binary() for _ in case.steps])
            for t in case.steps:
                self.equal(self.on[-1][t], sum(pick for pattern, pick in picks.items() if pattern[t]))
            self.choices.append(picks)

    def enumerated(self, objective):
        """The same minimum without branching: one dispatch for every combination of commitments."""
        values = []
        for picks in product(*(choices.values() for choices in self.choices)):
            values.append(self.minimise(objective, [(pick, 1) for pick in picks]))
        return min((value for value in values if value is not None), default=None)

    def output(self, case, g, lowest, highest, spin, beside=None):
        """Limits on output that lies between `lowest` and `highest`. `beside` is other online reserve."""
        unit, on = case.units[g], self.on[g]
        for t in case.steps:
            held = spin[t] + (beside[t] if beside else 0)
            self.at_most(hourly(unit, "p_min", t) * on[t], lowest[t])
            self.at_most(held, min(unit.get("spin_max", inf), BIG) * on[t])
        self._ramps(case, unit, on, lowest, highest, spin)

    def held_offline(self, g, t):
        """Of reserve products."""
        return ZERO

    def _ramps(self, case, unit, on, lowest, highest, spin):
        counted = unit.get("reserve_within_ramp", 0)
        was_on, initial = int(unit.get("initial_hours", -1) > 0), unit.get("initial_power")
        states = [(was_on, initial, initial, unit.get("initial_spin", 0))]
        states += zip(on, lowest, highest, spin, strict=True)
        for t, ((was, low0, high0, spin0), (now, low, high, spin1)) in enumerate(pairwise(states)):
            if "startup_limit" in unit:
                self.at_most(high + counted * spin1, unit["startup_limit"] + BIG * (1 - now + was))
            if low0 is None or hourly(unit, "tripped", t):
                continue
            unless_both_on = BIG * (2 - was - now)
            if "shutdown_limit" in unit:
                self.at_most(high0 + counted * spin0, unit["shutdown_limit"] + BIG * (1 - was + now))
            if "ramp_up" in unit:
                self.at_most(high + counted * spin1 - low0, unit["ramp_up"] * case.duration + unless_both_on)
            if "ramp_down" in unit:
                self.at_most(high0 - low, unit["ramp_down"] * case.duration + unless_both_on)

    def running_cost(self, unit, on, burnt):
        """Per hour."""
        if "curve" not in unit:
            cost = unit.get("cost_no_load", 0) * on + unit.get("cost_linear", 0) * burnt
            if a := unit.get("cost_quadratic", 0):
                cost += self.convex(burnt, lambda p: a * p * p, lambda p: 2 * a * p, 0, unit["p_max"])
            return cost
        cost = power = chosen = ZERO
        for (p0, c0), (p1, c1) in pairwise(unit["curve"]):
            pick, along = self.binary(), self.number()
            self.at_most(along, pick)
            chosen += pick
            power += p0 * pick + (p1 - p0) * along
            cost += c0 * pick + (c1 - c0) * along
        self.equal(chosen, on)
        self.equal(power, burnt)
        return cost

    def stores(self, case):
        """What each store gives to the grid in each step, and the cost of all."""
        given, cost, dt = [], ZERO, case.duration
        for store in case.storage:
            first = level = self.number(0, store["energy_max"])
            if "initial_level" in store or not store.get("cyclic"):
                self.equal(first, store.get("initial_level", 0))
            given.append([])
            for _ in case.steps:
                charge, discharge, charging = self.number(), self.number(), self.binary()
                self.at_most(charge, store["charge_max"] * charging)
                self.at_most(discharge, store["discharge_max"] * (1 - charging))
                kept, level = (
                    level * (1 - store.get("standing_loss", 0)) ** dt,
                    self.number(0, store["energy_max"]),
                )
                stored = charge * store.get("charge_efficiency", 1)
                self.equal(
                    level, kept + dt * (stored - discharge * (1 / store.get("discharge_efficiency", 1)))
                )
                cost += dt * (
                    store.get("charge_cost", 0) * charge + store.get("discharge_cost", 0) * discharge
                )
                given[-1].append(discharge - charge)
            cost -= store.get("final_value", 0) * level
            if store.get("cyclic") or "final_level" in store:
                self.equal(level, store.get("final_level", first))
        return given, cost

    def network(self, case, t, injection, network=True, security=False):
        """Carry one step's injections, by node."""
        if not (network and case.lines):
            return self.equal(sum(injection.values()), 0)
        self._power_flow(case.lines, injection, lambda line: line.get("limit", inf))
        for left in survivable(case) if security else ():
            self._power_flow(
                left, injection, lambda line: line.get("emergency_limit", line.get("limit", inf))
            )

    def _power_flow(self, lines, injection, limit):
        angle, rest = {node: self.number(-inf) for node in injection}, dict(injection)
        for line in lines:
            start, end = line["from_node"], line["to_node"]
            flow = self.number(-limit(line), limit(line))
            shift = 100 * radians(line.get("phase_shift", 0))
            self.equal(flow * line["reactance"], angle[start] - angle[end] - shift)  # angles in 0.01 rad
            rest[start], rest[end] = rest[start] - flow, rest[end] + flow
        for remainder in rest.values():
            self.equal(remainder, 0)


def survivable(case):
    """The lines that are left, for each loss of a line that does not split the network."""
    for lost in case.lines:
        left, reached = [line for line in case.lines if line is not lost], {lost["from_node"]}
        for line in left * len(left):
            if reached & (ends := {line["from_node"], line["to_node"]}):
                reached |= ends
        if lost["to_node"] in reached:
            yield left


def power_flow(lines, injection):
    """Flows by line, from the injections by node."""
    nodes = list(injection)
    ends = np.array([[(n == line["from_node"]) - (n == line["to_node"]) for n in nodes] for line in lines])
    per_radian = np.array([100 / line["reactance"] for line in lines])
    shift = per_radian * [radians(line.get("phase_shift", 0)) for line in lines]
    angles = np.linalg.pinv(ends.T * per_radian @ ends) @ (list(injection.values()) + ends.T @ shift)
    return per_radian * (ends @ angles) - shift
