"""Seeded tiny systems that draw every feature, and how to hold pbux's answer against the truth."""

import warnings
from random import Random

import numpy as np
import pandas as pd
import pytest

import pbux
from tests.support.literal import Case


def some(rng, chance, **columns):
    """Each of the columns with that chance."""
    return {name: value for name, value in columns.items() if rng.random() < chance}


def random_unit(rng, name, steps, duration, linear):
    low, high = rng.choice([0, 10, 20, 30]), rng.randrange(50, 101, 10)
    unit = {"unit": name, "p_min": low, "p_max": high}
    times = [duration * n for n in (0, 1, 1.5, 2, 2, 3, 3, 4, steps + 2)]
    unit |= some(rng, 0.7, min_up=rng.choice(times), min_down=rng.choice(times))
    unit |= some(rng, 0.5, ramp_up=rng.randint(5, 45) / duration, ramp_down=rng.randint(5, 45) / duration)
    unit |= some(
        rng, 0.5, startup_limit=rng.choice([low, low + 15, low + 35, 120]), shutdown_cost=rng.randint(0, 90)
    )
    unit |= some(rng, 0.5, shutdown_limit=rng.choice([max(low - 5, 0), low, low, low + 15, low + 35, 120]))
    unit |= some(rng, 0.35, spin_max=rng.randint(0, 40), quick_start_max=rng.randint(5, 110))
    unit |= some(rng, 0.35, reserve_cost=rng.randint(1, 6), reserve_within_ramp=1)
    unit |= some(rng, 0.07, must_run=1)
    unit |= some(rng, 0.85, initial_hours=duration * rng.choice([-6, -3, -1.5, -1, 1, 1.5, 2, 3, 6, 9]))
    if unit.get("initial_hours", -1) > 0:
        unit |= some(rng, 0.7, initial_power=rng.randint(low, high - 10))
    if "initial_power" in unit:
        unit |= some(rng, 0.3, initial_spin=rng.randint(1, 10))
    if rng.random() < 0.35:
        changes = [{"p_max": 0}, {"p_max": 0}, {"p_max": high - 15}, {"p_min": low + 5}, {"p_min": low // 2}]
        changes += [{"must_run": 1}, {"p_max": high + 10}]
        unit["hourly"] = {t: rng.choice(changes) for t in rng.sample(range(steps), rng.randint(1, 3))}
    return unit | random_running_cost(rng, low, high, linear) | random_start_cost(rng, duration)


def random_running_cost(rng, low, high, linear):
    kind = "linear" if linear else rng.choice(["linear", "quadratic", "convex", "any"])
    no_load = rng.choice([0, 50, 200, 400])
    if kind in ("linear", "quadratic"):
        square = rng.randint(1, 20) / 100 * (kind == "quadratic")
        return {"cost_no_load": no_load, "cost_linear": rng.randint(-3, 40), "cost_quadratic": square}
    first = rng.choice([0, low // 2])
    points = [first, *sorted(rng.sample(range(first + 1, high), rng.randint(0, 3))), high + 10]
    slopes = [rng.randint(-3, 45) for _ in points[1:]]
    costs = no_load + np.cumsum([0, *np.diff(points) * (sorted(slopes) if kind == "convex" else slopes)])
    return {"curve": list(zip(points, costs.tolist(), strict=True))}


def random_start_cost(rng, duration):
    if rng.random() < 0.5:
        hot = {
            "startup_cost": rng.randint(0, 300),
            "cold_start_hours": duration * rng.choice([0, 0, 1, 1.5, 2]),
        }
        return some(rng, 0.7, **hot, cold_startup_cost=rng.randint(0, 600))
    hours = sorted(rng.sample([0, 1, 1.5, 2, 3, 4, 5, 8], rng.randint(1, 4)))
    costs = [rng.randint(0, 400) for _ in hours]
    costs = sorted(costs) if rng.random() < 0.5 else costs
    return {"tiers": [(duration * h, cost) for h, cost in zip(hours, costs, strict=True)]}


def random_lines(rng):
    """A loop of three nodes, at times with a parallel line. The fourth node is a spur or an island."""
    ends = [("n0", "n1"), ("n2", "n1"), ("n0", "n2")]
    ends += [pair for pair in [("n1", "n0"), ("n2", "n3"), ("n3", "n2")] if rng.random() < 0.5]
    lines = []
    for start, end in ends:
        line = {"line": f"l{len(lines)}", "from_node": start, "to_node": end}
        line["reactance"] = rng.choice([0.1, 0.15, 0.2, 0.3, -0.03 if len(lines) == 1 else 0.1])
        line |= some(rng, 0.7, limit=rng.randint(20, 70), emergency_limit=rng.randint(35, 100))
        lines.append(line | some(rng, 0.25, phase_shift=rng.choice([-2, 1, 3])))
    return lines


def random_store(rng, name):
    store = {
        "storage": name,
        "energy_max": 40,
        "charge_max": rng.randint(5, 30),
        "discharge_max": rng.randint(5, 30),
    }
    store |= some(rng, 0.7, charge_efficiency=0.8, discharge_efficiency=0.9, initial_level=rng.randint(0, 40))
    store |= some(
        rng, 0.4, standing_loss=0.05, charge_cost=rng.randint(-3, 3), discharge_cost=rng.randint(0, 3)
    )
    return store | rng.choice([{}, {"cyclic": 1}, {"final_level": rng.randint(0, 30)}])


def random_hours(rng, steps, capacity):
    hours, level = [], rng.uniform(0.2, 0.6)
    for _ in range(steps):
        level = min(max(level + rng.uniform(-0.25, 0.25), 0.12), 0.7)
        price = rng.choice([-20, 0, *(rng.randint(5, 70) for _ in range(8))])
        hour = {"demand": round(level * capacity), "energy_price": price}
        hours.append(
            hour
            | some(
                rng,
                0.4,
                reserve=rng.randint(1, 15),
                spin_price=rng.randint(0, 35),
                nonspin_price=rng.randint(0, 25),
            )
        )
    return hours


def random_case(seed, units=3, steps=6, linear=False, lines=0.5, storage=0.4):
    """`lines` and `storage` are chances. A dear, flexible unit is mostly added, or few would be feasible."""
    rng = Random(seed)
    duration = rng.choice([1, 1, 0.5, 0.5, 2])
    fleet = [random_unit(rng, f"g{g}", steps, duration, linear) for g in range(units)]
    case = Case(fleet, random_hours(rng, steps, sum(unit["p_max"] for unit in fleet)), duration)
    if rng.random() < 0.8:
        fleet.append({"unit": "peaker", "p_max": 150, "cost_linear": 60, "must_run": 1, "initial_hours": 5})
    case.storage = [random_store(rng, f"s{s}") for s in range(2) if rng.random() < storage / (1 + s)]
    if rng.random() < lines:
        case.lines = random_lines(rng)
        case.shares = {
            "n0": rng.choice([0, 1]),
            "n1": 2,
            "n2": rng.choice([0, 2]),
            "n3": rng.choice([0, 0, 1]),
        }
    for row in fleet + case.storage:
        row["node"] = rng.choice(list(case.shares)[: 2 if row.get("unit") == "peaker" else 4])
    case.elasticity = [
        [-rng.uniform(0.1, 0.3) if t == k else rng.uniform(0, 0.04) for k in range(steps)]
        for t in range(steps)
    ]
    return case


def tables(case):
    units, numbers = case.units, [t + 1 for t in case.steps]
    rows = {
        "units": [{k: v for k, v in u.items() if k not in ("curve", "tiers", "hourly")} for u in units],
        "hours": [{"hour": t + 1, "duration": case.duration, **case.hours[t]} for t in case.steps],
        "nodes": [{"node": node, "load_share": share} for node, share in case.shares.items()],
        "lines": case.lines,
        "storage": case.storage,
        "unit_hours": [
            {"unit": u["unit"], "hour": t + 1, **row} for u in units for t, row in u.get("hourly", {}).items()
        ],
        "cost_curves": [
            {"unit": u["unit"], "power": p, "cost": c} for u in units for p, c in u.get("curve", ())
        ],
        "startup_costs": [
            {"unit": u["unit"], "hours_off": h, "cost": c} for u in units for h, c in u.get("tiers", ())
        ],
        "elasticity": [
            {"hour": t + 1, **dict(zip(map(str, numbers), row, strict=True))}
            for t, row in enumerate(case.elasticity or ())
        ],
    }
    return {name: pd.DataFrame(table) for name, table in rows.items() if table}


def as_system(*cases, probabilities=None):
    """One case, or several that differ in `hours` and `hourly` as scenarios."""
    each = [tables(case) for case in cases]
    frames = each[0]
    if len(cases) > 1 or probabilities:
        names = [f"s{s}" for s in range(len(cases))]
        for table in ("hours", "unit_hours"):
            if parts := [
                own[table].assign(scenario=name)
                for own, name in zip(each, names, strict=True)
                if table in own
            ]:
                frames[table] = pd.concat(parts)
        if probabilities:
            frames["scenarios"] = pd.DataFrame({"scenario": names, "probability": probabilities})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbux.InputWarning)
        return pbux.make_system(**frames)


def agree(system, model, loss, gap=1e-6, **options):
    """pbux proves the optimum `loss`, or says why there is none. Returns the result or the reason."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbux.InputWarning)
        if loss is None:
            with pytest.raises(pbux.InfeasibleError, match=r"hour|store") as caught:
                pbux.solve(system, model, gap=gap, **options)
            return str(caught.value)
        result = pbux.solve(system, model, gap=gap, **options)
    objective, bound = model.sense * result.objective.item(), model.sense * result.bound.item()
    noise = 0.005  # dollars that the truth's tangents may miss
    assert loss - noise <= objective <= loss + noise + gap * abs(objective)
    assert bound <= loss + noise
    assert result.status == "optimal"
    return result
