"""Seeded plants with fuels, costs by hour and budgets, and the literal model of them.

A unit's `heat` is a row in the form of its costs. So it is followed from point to point by binaries, and each
commitment's starts are read off it, whether heat is paid for or rewarded.
"""

import warnings
from dataclasses import dataclass
from math import inf
from random import Random

import pandas as pd

import pbux
from tests.support.cases import random_case, some, tables
from tests.support.linear import ZERO
from tests.support.literal import Case, Literal, start_cost

TWINS = {
    "cost_no_load": "heat_no_load",
    "cost_linear": "heat_linear",
    "cost_quadratic": "heat_quadratic",
    "startup_cost": "startup_heat",
    "cold_startup_cost": "cold_startup_heat",
}
HOURLY_COSTS = (
    "cost_no_load",
    "cost_linear",
    "cost_quadratic",
    "startup_cost",
    "shutdown_cost",
    "reserve_cost",
)


@dataclass
class Plant:
    case: Case
    prices: dict  # of each fuel, by step
    co2: dict
    co2_price: list
    budgets: list

    def members(self, budget):
        name = budget.get("group")
        return [
            g
            for g, unit in enumerate(self.case.units)
            if name in (None, unit["unit"], unit.get("fuel"), unit.get("technology"), unit.get("site"))
        ]

    def periods(self, budget):
        steps = self.case.steps[budget.get("first_hour", 1) - 1 : budget.get("last_hour")]
        length = round(budget["every"] / self.case.duration) if "every" in budget else len(steps)
        return [steps[at : at + length] for at in range(0, len(steps), length)]


def random_heat(rng, unit, kinds):
    kind = rng.choice(kinds)
    heat = {"cost_no_load": rng.choice([0, 20, 60]), "cost_linear": rng.randint(4, 11)}
    if kind == "quadratic":
        heat["cost_quadratic"] = rng.randint(1, 9) / 200
    if kind == "curve":
        top = unit["p_max"] + 10
        points = [p for p, _ in unit["curve"]] if "curve" in unit else [0, top // 3, 2 * top // 3, top]
        slopes = [rng.randint(2, 14) for _ in points[1:]]
        slopes, curve = sorted(slopes) if rng.random() < 0.7 else slopes, [(points[0], rng.choice([0, 50]))]
        for power, slope in zip(points[1:], slopes, strict=True):
            curve.append((power, curve[-1][1] + slope * (power - curve[-1][0])))
        heat = {"curve": curve}
    if rng.random() < 0.4:
        hours = [h for h, _ in unit["tiers"]] if "tiers" in unit else [1, 2, 4]
        return heat | {"tiers": list(zip(hours, sorted(rng.sample(range(120), len(hours))), strict=True))}
    return heat | some(rng, 0.7, startup_cost=rng.randint(0, 60), cold_startup_cost=rng.randint(30, 120))


def random_budget(rng, plant, name, with_floors):
    case, of = plant.case, rng.choice(["energy", "heat", "co2", "starts", "hours_on"])
    budget = {"budget": name, "of": of} | some(
        rng, 0.8, group=rng.choice(["g0", "g1", "gas", "steam", "east"])
    )
    budget |= some(rng, 0.3, first_hour=2, last_hour=len(case.hours) - 1, every=2 * case.duration)
    hours = case.duration * len(plant.periods(budget)[0]) * max(len(plant.members(budget)), 1)
    usual = {"energy": 25 * hours, "heat": 220 * hours, "co2": 14 * hours, "hours_on": hours / 1.5}.get(of, 1)
    side = "min" if rng.random() < 0.35 and (with_floors or of not in ("heat", "co2")) else "max"
    price = {"energy": 15, "heat": 2, "co2": 30}.get(of, 150)
    return budget | {side: round(usual * rng.uniform(0.4, 1.6), 1)} | some(rng, 0.45, price=price)


def random_plant(seed, budgets=2, hourly_costs=0.4, fuels=True, **sizes):
    """Heat is either quadratic at times, or it may be rewarded. The two together are refused."""
    rng, case = Random(f"plant {seed}"), random_case(20_000 + seed, **sizes)
    is_rewarded = rng.random() < 0.5
    kinds = (
        ["linear"] if sizes.get("linear") else ["linear", "curve", "curve" if is_rewarded else "quadratic"]
    )
    prices = {
        fuel: [rng.choice([-2 * is_rewarded, 0, 1, 2, 2.5, 4]) for _ in case.steps]
        for fuel in ("gas", "coal")
    }
    co2_price = [rng.choice([0, 20, 45]) for _ in case.steps]
    plant = Plant(case, prices if fuels else {}, {"gas": 0.053, "coal": 0.095}, co2_price, [])
    for g, unit in enumerate(case.units):
        unit |= {"technology": "steam" if g % 2 == 0 else "turbine"} | ({"site": "east"} if g < 2 else {})
        if fuels and unit["unit"] != "peaker":
            unit |= {"fuel": ["gas", "coal"][g % 2], "heat": random_heat(rng, unit, kinds)}
        for name in (name for name in HOURLY_COSTS if rng.random() < hourly_costs):
            replaced = "tiers" in unit if name == "startup_cost" else name[:5] == "cost_" and "curve" in unit
            if not replaced and not (name == "cost_quadratic" and sizes.get("linear")):
                scale = {"cost_quadratic": 0.003, "cost_linear": 1, "reserve_cost": 0.1}.get(name, 8)
                for t in rng.sample(case.steps, 2):
                    changes = unit.setdefault("hourly", {})
                    changes[t] = changes.get(t, {}) | {name: scale * rng.randint(0, 40)}
    plant.budgets = [random_budget(rng, plant, f"b{at}", is_rewarded) for at in range(budgets)]
    return plant


def plant_tables(plant):
    case, frames = plant.case, tables(plant.case)
    units = frames["units"] = frames["units"].drop(columns=["heat", "site"], errors="ignore")
    frames["groups"] = pd.DataFrame({"group": "east", "unit": ["g0", "g1"]})
    frames |= {"budgets": pd.DataFrame(plant.budgets)} if plant.budgets else {}
    if not plant.prices:
        return frames
    heats = [unit.get("heat", {}) for unit in case.units]
    frames["units"] = units.assign(
        **{twin: [heat.get(cost) for heat in heats] for cost, twin in TWINS.items()}
    )
    for table, listed, key in (("cost_curves", "curve", "power"), ("startup_costs", "tiers", "hours_off")):
        rows = [
            (unit["unit"], float(at), value)
            for unit, heat in zip(case.units, heats, strict=True)
            for at, value in heat.get(listed, ())
        ]
        if rows:
            own = pd.DataFrame(rows, columns=["unit", key, "heat"])
            frames[table] = own.merge(frames[table].astype({key: float}), "outer") if table in frames else own
    frames["hours"]["co2_price"] = plant.co2_price
    frames["fuels"] = pd.DataFrame({"fuel": list(plant.co2), "co2": list(plant.co2.values())})
    rows = [(fuel, t + 1, prices[t]) for fuel, prices in plant.prices.items() for t in case.steps]
    return frames | {"fuel_hours": pd.DataFrame(rows, columns=["fuel", "hour", "price"])}


def plant_system(plant):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbux.InputWarning)
        return pbux.make_system(**plant_tables(plant))


def at_step(unit, t):
    return unit | unit.get("hourly", {}).get(t, {})


class LiteralPlant(Literal):
    def __init__(self, plant):
        super().__init__(plant.case)
        self.plant, self.switching, self.amounts = plant, ZERO, {}
        for g, picks in enumerate(self.choices):
            for pattern, pick in picks.items():
                self._switch(g, pattern, pick)

    def _add(self, of, g, t, amount):
        self.amounts[of, g, t] = self.amounts.get((of, g, t), ZERO) + amount

    def _burn(self, g, t, heat):
        """Returns what it costs."""
        plant, fuel = self.plant, self.plant.case.units[g]["fuel"]
        self._add("heat", g, t, heat)
        self._add("co2", g, t, plant.co2[fuel] * heat)
        return (plant.prices[fuel][t] + plant.co2[fuel] * plant.co2_price[t]) * heat

    def _switch(self, g, pattern, pick):
        unit, duration = self.plant.case.units[g], self.plant.case.duration
        initial = unit.get("initial_hours", -inf)
        state, since = initial > 0, abs(initial)
        for t, on in enumerate(pattern):
            if on and not state:
                self._add("starts", g, t, pick)
                self.switching += start_cost(at_step(unit, t), since) * pick
                if "heat" in unit:
                    times = {name: unit[name] for name in ("min_down", "cold_start_hours") if name in unit}
                    self.switching += self._burn(g, t, start_cost(unit["heat"] | times, since) * pick)
            elif state and not on:
                self.switching += at_step(unit, t).get("shutdown_cost", 0) * pick
            state, since = on, duration + (since if on == state else 0)

    def output(self, case, g, lowest, highest, spin, beside=None):
        super().output(case, g, lowest, highest, spin, beside)
        for t in case.steps:
            self._add("energy", g, t, case.duration * lowest[t])
            self._add("hours_on", g, t, case.duration * self.on[g][t])

    def running_cost(self, unit, on, burnt):
        g = self.plant.case.units.index(unit)
        t, duration = next(t for t, each in enumerate(self.on[g]) if each is on), self.plant.case.duration
        cost = super().running_cost(at_step(unit, t), on, burnt)
        if "heat" not in unit:
            return cost
        heat = super().running_cost(unit["heat"] | {"p_max": unit["p_max"]}, on, burnt)
        return cost + self._burn(g, t, duration * heat) * (1 / duration)

    def budgets(self):
        """Keeps them, and returns what is paid for misses."""
        paid = ZERO
        for budget in self.plant.budgets:
            for period in self.plant.periods(budget):
                places = [(budget["of"], g, t) for g in self.plant.members(budget) for t in period]
                used = sum((self.amounts.get(place, ZERO) for place in places), ZERO)
                missed = self.number(0, inf if "price" in budget else 0)
                self.at_most(used - budget["max"] if "max" in budget else ZERO + budget["min"] - used, missed)
                paid += budget.get("price", 0) * missed
        return paid


def optimum(model, plant, **parameters):
    literal = LiteralPlant(plant)
    loss = model(literal, plant.case, **parameters)
    return literal.minimise(loss + literal.budgets())
