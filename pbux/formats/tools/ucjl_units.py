"""The generators, price-sensitive loads and stores of a UnitCommitment.jl file."""

from math import inf
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.errors import first_few, warn
from pbux.formats.tools.records import Record, named, number
from pbux.formats.tools.stand_ins import NO_CAPACITY
from pbux.formats.tools.ucjl_entries import Entry, Instance
from pbux.system.fields import ROUNDING

_POWER, _COST = "Production cost curve (MW)", "Production cost curve ($)"
_ALWAYS_THERE = {"must_run": 1.0, "initial_hours": 1, "spin_max": 0}


def generators(instance: Instance, products: list[str] | None) -> None:
    """Without `products`, the file has the one reserve of version 0.2."""
    raised: list[str] = []
    for unit in instance.entries("Generators"):
        kind = unit.text("Type", "Thermal").lower()
        if kind == "thermal":
            row = _thermal(instance, unit) | _eligibility(instance, unit, products)
            if row["startup_limit"] < (least := row["p_min"].max()):
                raised, row["startup_limit"] = [*raised, unit.name], least
        elif kind == "profiled":
            limits = unit.series("Minimum power (MW)", 0.0), unit.series("Maximum power (MW)")
            row = _flexible(instance, unit, *limits, unit.series("Cost ($/MW)"))
        else:
            raise unit.refuse("Type", f"{kind!r:.40} is neither Thermal nor Profiled")
        instance.add("units", unit.name, node=unit.text("Bus"), **row)
    if raised:
        names = first_few(raised)
        warn(f"{instance.source}: as in that package, the Startup limit of {names} is raised to p_min")


def price_sensitive_loads(instance: Instance) -> None:
    """Each is a unit whose output is negative, so its revenue lowers the cost."""
    for load in instance.entries("Price-sensitive loads"):
        demand = load.series("Demand (MW)")
        row = _flexible(instance, load, -demand + 0.0, 0 * demand, load.series("Revenue ($/MW)"))
        name = load.name + (" (load)" if load.name in named(instance.case, "Generators") else "")
        instance.add("units", name, node=load.text("Bus"), **row)


def _flexible(instance: Instance, entry: Entry, low: ndarray, high: ndarray, cost: ndarray) -> Record:
    if (low > high).any():
        raise entry.refuse(f"step {np.argmax(low > high) + 1}", "the least power is above the most")
    return {"p_min": low, "p_max": high, "cost_linear": cost / instance.step, **_ALWAYS_THERE}


def _thermal(instance: Instance, unit: Entry) -> Record:
    step, status = instance.step, unit.number("Initial status (h)")
    power = unit.number("Initial power (MW)")
    row: Record = _production(instance, unit) | {
        "min_up": unit.number("Minimum uptime (h)", 1.0),
        "min_down": unit.number("Minimum downtime (h)", 1.0),
        "ramp_up": unit.number("Ramp up limit (MW)", inf) / step,
        "ramp_down": unit.number("Ramp down limit (MW)", inf) / step,
        "startup_limit": unit.number("Startup limit (MW)", inf),
        "shutdown_limit": unit.number("Shutdown limit (MW)", inf),
        "initial_hours": status,
        "initial_power": 0.0 if status < 0 and abs(power) <= 1e-3 else power,
        "reserve_within_ramp": 1.0,
    }
    delays, costs = unit.listed("Startup delays (h)", [1.0]), unit.listed("Startup costs ($)", [0.0])
    if len(delays) != len(costs):
        raise unit.refuse("Startup costs ($)", "there must be one for each of the Startup delays (h)")
    for delay, cost in zip(delays, costs, strict=True) if any(costs) else ():
        hours_off, cost = (number(each, f"{unit.place}, Startup costs and delays") for each in (delay, cost))
        instance.add("startup_costs", unit.name, hours_off=hours_off, cost=cost)

    is_on, is_off = _commitment(unit)
    is_tied = any(costs) or max(row["min_up"], row["min_down"]) > step or np.any(row.get("cost_no_load", 1))
    is_tied |= min(row[name] for name in ("ramp_up", "ramp_down", "startup_limit", "shutdown_limit")) < inf
    has_none = row["p_max"] == 0
    is_held_on = 0 < status < row["min_up"] or (is_on.any() and np.any(row.get("cost_no_load", 0)))
    if is_held_on if has_none.all() else is_tied:
        row["p_max"] = np.where(has_none, NO_CAPACITY, row["p_max"])
    if (is_on & is_off).any():
        raise unit.refuse("Commitment status", "the unit must run, and must not")
    if status > 0 and not row["p_min"][0] - ROUNDING <= power <= row["p_max"][0] + ROUNDING:
        # Only limits by hour let the output before the horizon lie outside them.
        instance.add_by_hour("unit_hours", unit.name, p_max=row["p_max"] * ~is_off)
    return row | {"p_max": row["p_max"] * ~is_off, "must_run": 1.0 * is_on}


def _production(instance: Instance, unit: Entry) -> Record:
    powers, costs = unit.listed(_POWER), unit.listed(_COST)
    if not powers or len(powers) != len(costs):
        raise unit.refuse(_COST, f"there must be one for each point of the {_POWER}, and at least one")
    power = np.array([unit.by_step(_POWER, point) for point in powers])
    cost = np.array([unit.by_step(_COST, point) for point in costs]) / instance.step
    widths, rises = np.diff(power, axis=0), np.diff(cost, axis=0)
    if (widths < 0).any():
        raise unit.refuse(_POWER, "the output must rise from point to point")
    slopes = np.divide(rises, widths, out=np.zeros_like(rises), where=widths > 0)
    row: Record = {"p_min": power[0], "p_max": power[-1]}
    if len(power) <= 2:
        return row | {
            "cost_linear": slopes.sum(axis=0),
            "cost_no_load": cost[0] - slopes.sum(axis=0) * power[0],
        }
    if (power != power[:, :1]).any() or (cost != cost[:, :1]).any():
        raise unit.refuse(_COST, "pbux cannot represent a curve of over two points that varies in time")
    is_wide = widths[:, 0] > 0  # a segment without width is never used
    if (np.diff(slopes[is_wide, 0]) * widths[is_wide, 0][1:] < -ROUNDING * abs(cost).max()).any():
        warn(f"{instance.source}, {unit.place}: the curve is not convex; pbux follows it as it is")
    heights = np.cumsum(np.r_[cost[0, 0], rises[is_wide, 0]])
    for point, height in zip(power[np.r_[True, is_wide], 0], heights, strict=True):
        instance.add("cost_curves", unit.name, power=point, cost=height)
    return row


def _commitment(unit: Entry) -> tuple[ndarray, ndarray]:
    """The steps in which the unit must be on, and off."""
    key = "Commitment status"
    status: list[Any] = unit.listed(key, [None] * unit.steps)
    if len(status) != unit.steps or not all(each is None or isinstance(each, bool) for each in status):
        raise unit.refuse(key, f"this must be a list of {unit.steps} times true, false or null")
    is_on, is_off = (np.array([each is wanted for each in status]) for wanted in (True, False))
    return is_on | (unit.series("Must run?", 0.0) != 0), is_off


def _eligibility(instance: Instance, unit: Entry, products: list[str] | None) -> Record:
    if products is None:
        return {} if unit.steady("Provides spinning reserves?", 1.0) else {"spin_max": 0}
    eligible = unit.listed("Reserve eligibility", [])
    if unknown := [name for name in eligible if name not in products]:
        raise unit.refuse("Reserve eligibility", f"{unknown[0]!r:.40} is not among the Reserves")
    for name in products:
        if name not in eligible:
            instance.add("reserve_units", name, unit.name, max=0.0)
    return {}


def stores(instance: Instance) -> None:
    step = instance.step
    for store in instance.entries("Storage units"):
        low, high = store.series("Minimum level (MWh)", 0.0), store.series("Maximum level (MWh)")
        low[-1] = max(low[-1], store.number("Last period minimum level (MWh)", -inf))
        high[-1] = min(high[-1], store.number("Last period maximum level (MWh)", inf))
        if (((loss := store.series("Loss factor", 0.0)) < 0) | (loss > 1)).any():
            raise store.refuse("Loss factor", "it must lie from 0 to 1")
        row = {
            "node": store.text("Bus"),
            "energy_min": low,
            "energy_max": high,
            "standing_loss": loss if step == 1 else 1 - (1 - loss) ** (1 / step),
            "initial_level": store.number("Initial level (MWh)", 0.0),
            "simultaneous": store.series("Allow simultaneous charging and discharging", 1.0),
        }
        for way in ("charge", "discharge"):
            row[f"{way}_min"] = store.series(f"Minimum {way} rate (MW)", 0.0)
            row[f"{way}_max"] = store.series(f"Maximum {way} rate (MW)")
            row[f"{way}_cost"] = store.series(f"{way.title()} cost ($/MW)") / step
            row[f"{way}_efficiency"] = store.series(f"{way.title()} efficiency", 1.0)
        instance.add("storage", store.name, **row)
