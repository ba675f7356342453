"""Modes, trajectories, rivers, stores in groups and limits by hour, mixed into any drawn system."""

from itertools import permutations

import numpy as np
import xarray as xr

from pbux.system.dataset import complete
from pbux.system.fields import FIELDS
from tests.support.cases import some


def with_real_plant(rng, system):
    for add in (_modes, _trajectories, _river, _stores_in_groups, _limits_by_hour):
        if rng.random() < 0.3:
            system = complete(add(rng, system))
    return system


def _modes(rng, system):
    plain = system.unit.values[(system.p_min >= 0).all(set(system.p_min.dims) - {"unit"})][:3].tolist()
    if len(plain) < 2:
        return system
    names = rng.sample(plain, rng.randint(2, len(plain)))
    is_mode = system.unit.isin(names)
    goes_off = is_mode & (system.initial_hours > 0) & (system.unit != names[0])
    system = system.assign(
        unit_plant=xr.where(is_mode, "works", ""),
        must_run=system.must_run & (~is_mode | (system.unit == names[0])),
        initial_hours=system.initial_hours.where(~goes_off, -system.initial_hours),
        initial_power=system.initial_power.where(~goes_off),
        initial_spin=system.initial_spin.where(~goes_off, 0),
    )
    if rng.random() < 0.25:
        return system
    chain = ["", *names]
    needed = {pair for a, b in zip(chain, names, strict=False) for pair in ((a, b), (b, a))}
    rows = [pair for pair in permutations(chain, 2) if pair in needed or rng.random() < 0.5]
    columns = {
        "from_unit": [row[0] for row in rows],
        "to_unit": [row[1] for row in rows],
        "transition_cost": [rng.choice([0, 30, 200]) for _ in rows],
        "transition_ramp": [rng.choice([np.inf, np.inf, 70] + [25] * all(row)) for row in rows],
    }
    if "fuel_price" in system:
        burns = [system.unit_fuel.sel(unit=then or first).item() != "" for first, then in rows]
        columns["transition_heat"] = [rng.choice([0, 15]) * each for each in burns]
    labels = [f"{first or 'off'} to {then or 'off'}" for first, then in rows]
    return system.assign_coords(transition=labels).assign({k: ("transition", v) for k, v in columns.items()})


def _trajectories(rng, system):
    step, count = system.duration.values[0], system.sizes["unit"]
    phase, hours, power = np.full((count, 3), "", object), *np.full((2, count, 3), np.nan)
    rest, initial = system.min_down.values.copy(), np.full(count, np.nan)
    for at in rng.sample(range(min(count, 3)), rng.randint(1, 2)):
        rows = rng.choice([[("start", 1)], [("stop", 1.5)], [("start", 0.5), ("start", 2), ("stop", 1)]])
        top = float(system.p_max.isel(unit=at).max())
        for leg, (name, steps) in enumerate(rows):
            phase[at, leg], hours[at, leg], power[at, leg] = (
                name,
                steps * step,
                round(rng.uniform(0, 0.3) * top),
            )
        rest[at] = max(rest[at], step * sum(dict(rows).values()))
        is_alone = "unit_plant" not in system or system.unit_plant.values[at] == ""
        if rows[0][0] == "start" and is_alone and system.initial_hours[at] < -rest[at] and rng.random() < 0.4:
            initial[at] = step
    lists = {"trajectory_phase": phase, "trajectory_hours": hours, "trajectory_power": power}
    used = np.isfinite(hours).any(axis=0)
    system = system.assign({name: (("unit", "leg"), values[:, used]) for name, values in lists.items()})
    return system.assign(
        min_down=("unit", rest), **some(rng, np.isfinite(initial).any(), initial_trajectory=("unit", initial))
    )


def _with_store(rng, system, name):
    store = {"energy_max": 40.0, "charge_max": rng.choice([0.0, 10.0]), "discharge_max": 20.0}
    store |= {
        "initial_level": rng.choice([0.0, 25.0]),
        "storage_node": rng.choice(system.node.values.tolist()),
    }
    store |= some(rng, 0.3, final_level=15.0) | {"discharge_efficiency": 0.9}
    if "storage" not in system.dims:
        return complete(
            system.assign_coords(storage=[name]).assign({k: ("storage", [v]) for k, v in store.items()})
        )
    blanks = {each: FIELDS[each].default for each in system.data_vars if "storage" in system[each].dims}
    blanks = {each: np.nan if value is None else value for each, value in blanks.items()}
    return complete(system.reindex(storage=[*system.storage.values, name], fill_value=blanks | store))


def _river(rng, system):
    system = _with_store(rng, _with_store(rng, system, "upper"), "lower")
    store, step = system.storage, system.duration.values[0]
    above = (
        {"upper": "lower"} | some(rng, 0.5, lower=store.values[0]) if store.size > 2 else {"upper": "lower"}
    )
    flows_on, is_dam = store.isin(list(above)), store.isin(["upper", "lower"])
    system = system.assign(
        downstream=("storage", [above.get(name, "") for name in store.values]),
        downstream_delay=flows_on * step * rng.choice([0, 0.5, 1, 2.25]),
        downstream_gain=xr.where(flows_on, rng.choice([0.7, 1.3]), 1.0),
        inflow=system.get("inflow", 0) + is_dam * rng.choice([4, 30]),
        spill_cost=is_dam * rng.choice([0, 6]),
    )
    if rng.random() < 0.4:
        rows = xr.where(store == "lower", xr.DataArray([1, 1], dims="arrival"), np.nan)
        system = system.assign(arrival_hours=rows * step * [1.5, 8], arrival_power=rows * [12, 3])
    return system


def _stores_in_groups(rng, system):
    system = system if "storage" in system.dims else _with_store(rng, system, "battery")
    first, step = system.storage == system.storage[0], system.duration.values[0]
    if "in_group" in system:
        system = system.reindex(group=[*system.group.values, "flexible"], fill_value={"in_group": True})
    else:
        system = system.assign_coords(group=["flexible"]).assign(in_group=system.unit == system.unit)
    system["storage_in_group"] = (system.group == "flexible") & first
    if "product_group" not in system:
        system = system.assign_coords(product=["raise", "lower"]).assign(
            product_direction=("product", ["up", "down"]),
            product_requirement=8.0,
            product_market_price=7.0,
            product_shortfall_price=90.0,
            product_group="",
        )
    system = complete(system)
    is_open = system.product_group == ""
    system = system.assign(
        product_group=system.product_group.where(~is_open, "flexible"),
        product_sustain=("product", [step * rng.choice([0.25, 1, 2]) for _ in system["product"]]),
        storage_product_max=xr.where(is_open & first, rng.choice([np.inf, 5]), np.inf),
        storage_product_cost=(is_open & first) * rng.choice([0, 2]),
    )
    budget = {"budget_of": "energy", "budget_group": system.storage.values[0], "budget_max": 25 * step}
    if "budget_of" not in system:
        return system.assign_coords(budget=["cycles"]).assign(budget)
    blanks = {each: FIELDS[each].default for each in system.data_vars if "budget" in system[each].dims}
    return system.reindex(budget=[*system.budget.values, "cycles"], fill_value=blanks | budget)


def _limits_by_hour(rng, system):
    def by_hour(*factors):
        return system.hour.copy(data=[rng.choice(factors) for _ in system.hour])

    share = by_hour(0.6, 1, 1.5)
    names = [name for name in ("limit", "emergency_limit", "flow_min", "flow_max") if name in system]
    system = system.assign({name: system[name] * share for name in names})
    if "link_cost" in system:
        system = system.assign(
            link_cost=system.link_cost * share, link_efficiency=system.link_efficiency**share
        )
    return system
