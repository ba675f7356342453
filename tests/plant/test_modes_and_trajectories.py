"""One plant at given prices, against an enumeration of its modes hour by hour, with an LP for each."""

from itertools import permutations, product
from math import ceil, inf
from random import Random

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pbux
from pbux.models import Cost, Profit
from tests.support import seeds, system_of

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
STEPS, TICKS = 5, 4  # a trajectory changes only at the ticks of a step
TAKER = Profit(sales="free")


def drawn(seed):
    rng = Random(seed)
    step, names = rng.choice([1, 0.5, 2]), list("abc"[: rng.choice([1, 2, 2, 3])])
    on_at_first, units, paths = rng.choice([*names, "", ""]), {}, {}
    for size, name in enumerate(names, 1):
        low, high = 20 * size, 20 * size + rng.choice([15, 50])
        own = {
            phase: [
                (ticks * step / TICKS, rng.randint(0, low))
                for ticks in rng.choice([[], [], [2], [4], [3, 6]])
            ]
            for phase in ("start", "stop")
        }
        paths[name], length = own, sum(rows[-1][0] for rows in own.values() if rows)
        units[name] = {
            "p_min": low,
            "p_max": high,
            "cost_no_load": rng.choice([0, 150]),
            "cost_linear": rng.randint(20, 45),
            "startup_cost": rng.choice([0, 100, 300]),
            "cold_startup_cost": rng.choice([50, 300, 900]),
            "cold_start_hours": rng.choice([0, step]),
            "shutdown_cost": rng.choice([0, 80]),
            "ramp_up": rng.choice([1e3, 12 / step]),
            "ramp_down": rng.choice([1e3, 12 / step]),
            "startup_limit": rng.choice([1e3, low + 5]),
            "shutdown_limit": rng.choice([1e3, low + 5]),
            "min_up": step * rng.choice([1, 1, 2]),
            "min_down": max(length, step * rng.choice([1, 1, 2])),
            "initial_hours": step
            * (rng.choice([1, 3]) if name == on_at_first else -rng.choice([1, 2, 9]) - size / 4),
            "initial_power": rng.choice([low, high]) if name == on_at_first else 0,
        }
    chain, changes = ["", *names], None
    if len(names) > 1 and rng.random() < 0.75:
        changes = {
            pair: (rng.choice([0, 60]), rng.choice([1e3, 1e3, 25 if all(pair) else 45]))
            for pair in permutations(chain, 2)
            if abs(chain.index(pair[0]) - chain.index(pair[1])) == 1 or rng.random() < 0.4
        }
    out = {(rng.choice(names), rng.randrange(STEPS))} if rng.random() < 0.3 else set()
    return step, units, paths, changes, out, [rng.choice([-60, 10, 35, 70, 120]) for _ in range(STEPS)]


def best_profit(case):
    return max(profit_of(modes, *case) for modes in product(["", *case[1]], repeat=STEPS))


def profit_of(modes, step, units, paths, changes, out, prices):
    """-inf if the plant cannot run in these modes."""
    if any((mode, at) in out for at, mode in enumerate(modes)):
        return -inf
    was = next((name for name, unit in units.items() if unit["initial_hours"] > 0), "")
    since = {name: -abs(unit["initial_hours"]) for name, unit in units.items()}  # when it last changed
    bounds = [[units[mode]["p_min"], units[mode]["p_max"]] if mode else [0, 0] for mode in modes]
    bounds.insert(0, [units[was]["initial_power"] if was else 0] * 2)
    money, rows, limits = 0.0, [], []
    passing = [] if was else [(last := max(since, key=since.get), "stop", since[last])]
    for at, mode in enumerate(modes):
        now, (up, down) = at * step, (1e4, 1e4)
        if mode == was != "":
            up, down = (units[mode][name] * step for name in ("ramp_up", "ramp_down"))
        elif mode != was:
            if changes is not None and (was, mode) not in changes:
                return -inf
            cost, up = (0, 1e4) if changes is None else changes[was, mode]
            money, down, is_change = money - cost, up, changes is not None and was and mode
            if (was and now - since[was] < units[was]["min_up"]) or (
                mode and now - since[mode] < units[mode]["min_down"]
            ):
                return -inf
            if was and not is_change:
                money -= units[was]["shutdown_cost"]
                bounds[at][1] = min(bounds[at][1], units[was]["shutdown_limit"])
                passing.append((was, "stop", now))
            if mode and not is_change:
                unit, rest = units[mode], now - (since[mode] if changes is None else max(since.values()))
                money -= unit[
                    "startup_cost"
                    if rest <= unit["min_down"] + unit["cold_start_hours"]
                    else "cold_startup_cost"
                ]
                bounds[at + 1][1] = min(bounds[at + 1][1], unit["startup_limit"])
                passing.append((mode, "start", now - max([0, *(hours for hours, _ in paths[mode]["start"])])))
            since |= dict.fromkeys({was, mode} - {""}, now)
        move = np.eye(STEPS + 1)[at + 1] - np.eye(STEPS + 1)[at]
        rows, limits, was = [*rows, move, -move], [*limits, up, down], mode
        money -= step * units[mode]["cost_no_load"] if mode else 0
    if (earned := on_trajectories(passing, modes, step, paths, out, prices)) == -inf or any(
        a > b for a, b in bounds
    ):
        return -inf
    loss = [
        step * (units[mode]["cost_linear"] - price) if mode else 0
        for mode, price in zip(modes, prices, strict=True)
    ]
    found = linprog([0, *loss], rows, limits, bounds=bounds)
    return money + earned - found.fun if found.success else -inf


def on_trajectories(passing, modes, step, paths, out, prices):
    """What they earn, tick by tick."""
    is_busy, earned, tick = np.repeat([mode != "" for mode in modes], TICKS), 0.0, step / TICKS
    for mode, phase, begins in passing:
        rows, first = paths[mode][phase], round(begins / tick)
        for now in range(first, first + (ceil(rows[-1][0] / tick) if rows else 0)):
            is_out = (mode, now // TICKS) in out
            if phase == "start" and (now < 0 or is_out):
                return -inf
            if is_out or now >= len(is_busy):
                break
            if now >= 0:
                if is_busy[now]:
                    return -inf
                is_busy[now] = True
                earned += (
                    tick
                    * prices[now // TICKS]
                    * next(mw for hours, mw in rows if (now - first) * tick < hours)
                )
    return earned


def as_system(step, units, paths, changes, out, prices, others=None):
    plant = {"plant": "works"} if len(units) > 1 else {}
    rows = [(name, phase, *row) for name, own in paths.items() for phase in own for row in own[phase]]
    tables = {
        "hours": {"energy_price": prices, "duration": step} | ({"demand": 500} if others else {}),
        "trajectories": pd.DataFrame(rows, columns=["unit", "phase", "hours", "power"]),
        "transitions": [
            {"from_unit": first, "to_unit": then, "cost": cost, "ramp": ramp}
            for (first, then), (cost, ramp) in (changes or {}).items()
        ],
        "unit_hours": [{"unit": name, "hour": at + 1, "p_max": 0} for name, at in out]
        + [
            {"unit": name, "hour": at + 1, "cost_linear": it}
            for name in others or ()
            for at, it in enumerate(prices)
        ],
    }
    fleet = {name: unit | plant for name, unit in units.items()} | (others or {})
    return system_of(fleet, **{name: table for name, table in tables.items() if len(table)})


def objective(system, model):
    try:
        return model.sense * pbux.solve(system, model, gap=1e-7).objective.item()
    except pbux.InfeasibleError as error:
        assert "even with" not in str(error)
        return inf


@pytest.mark.parametrize("seed", seeds(range(6), 600))
def test_a_plant_earns_what_enumeration_finds(seed):
    case = drawn(seed)
    best = best_profit(case)
    assert -objective(as_system(*case), TAKER) == pytest.approx(best, abs=1e-3)
    # For an operator, the market is a unit that serves the rest of the demand.
    served = objective(as_system(*case, {"market": {"p_max": 500, "must_run": True}}), Cost())
    assert 500 * case[0] * sum(case[-1]) - served == pytest.approx(best, abs=1e-2)
