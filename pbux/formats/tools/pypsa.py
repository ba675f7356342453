"""A PyPSA network as the system that has the same optimum. What pbux cannot represent is refused by name."""

import re
from functools import partial
from math import inf

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.tools.pypsa_generators import by_hour, generators, varying
from pbux.formats.tools.pypsa_lines import branches, links, refuse_unset
from pbux.formats.tools.pypsa_network import PypsaNetwork
from pbux.formats.tools.pypsa_plant import Plant
from pbux.formats.tools.stand_ins import unlimited_capacity
from pbux.system.cells import Table
from pbux.system.tables import from_tables

# What the columns of pbux's tables are made from, for the messages of its checks.
_IN_PYPSA = {
    "unit_hours": "generators",
    "units": "generators",
    "node_hours": "loads",
    "nodes": "buses",
    "storage_hours": "storage_units",
    "line_hours": "lines",
    "link_hours": "links",
    "from_node": "bus0",
    "to_node": "bus1",
    "node": "bus",
    "p_min": "p_min_pu * p_nom",
    "p_max": "p_max_pu * p_nom",
    "cost_quadratic": "marginal_cost_quadratic",
    "startup_cost": "start_up_cost",
    "shutdown_cost": "shut_down_cost",
    "ramp_up": "ramp_limit_up",
    "ramp_down": "ramp_limit_down",
    "startup_limit": "ramp_limit_start_up * p_nom",
    "shutdown_limit": "ramp_limit_shut_down * p_nom",
    "initial_power": "p_init",
    "energy_max": "max_hours * p_nom",
    "charge_max": "-p_min_pu * p_nom",
    "discharge_max": "p_max_pu * p_nom",
    "charge_efficiency": "efficiency_store",
    "discharge_efficiency": "efficiency_dispatch",
    "initial_level": "state_of_charge_initial",
    "reactance": "x",
    "limit": "s_max_pu * s_nom",
    "flow_min": "p_min_pu * p_nom",
    "flow_max": "p_max_pu * p_nom",
    "budgets": "global_constraints",
}


def to_system(network: PypsaNetwork) -> xr.Dataset:
    network.raise_problems()
    plant, static, unlimited = Plant(network), network.static, _unlimited(network)
    step = _step(network, stores=len(static["storage_units"]) > 0, generators=len(plant.budgets) > 0)
    lines = branches(network)
    unset = lines["lines"].pop("unset").to_numpy()
    tables = {
        "hours": _hours(network, step),
        "nodes": pd.DataFrame({"node": static["buses"].index}),
        "node_hours": _demand(network),
        **lines,
        **links(network, unlimited),
        **_storage(network, step, unlimited),
        **generators(network, plant, step, unlimited),
        **plant.tables(),
    }
    used = pd.concat([static[name].bus for name in ("generators", "loads", "storage_units")]).unique()
    if tables["lines"].empty and tables["links"].empty and len(used) > 1:
        network.refuse(
            "buses", pd.Index(used), "no line or link joins them, and pbux would make them one node"
        )
    network.raise_problems()
    sources = {name: f"{network.source}, {_IN_PYPSA.get(name, name)}" for name in tables}
    sources["storage"] = sources["storage_hours"]
    try:
        system = from_tables(
            {name: Table(frame.reset_index(drop=True), sources[name]) for name, frame in tables.items()}
        )
    except InputError as error:
        raise InputError(*(_translated(problem, str(network.source)) for problem in error.problems)) from None
    refuse_unset(network, system, unset)
    network.raise_problems()
    return system


def _translated(problem: str, source: str) -> str:
    said = re.sub(r", row \d+(, (unit|storage|line|link)(?= ))?", "", problem.removeprefix(source))
    return source + re.sub(r"\w+", lambda word: _IN_PYPSA.get(word[0], word[0]), said)


def _unlimited(network: PypsaNetwork) -> float:
    """What stands for a p_nom of inf."""
    sizes = [network.static[name].p_nom for name in ("generators", "storage_units")]
    return unlimited_capacity(np.concatenate([*sizes, abs(network.hourly("loads", "p_set")).max(axis=0)]))


def _step(network: PypsaNetwork, **in_use: bool) -> float:
    """`in_use` says which weightings matter, beside that of the objective."""
    weights = np.unique(network.weightings.filter(["objective", *filter(in_use.get, in_use)]))
    if len(weights) != 1 or not 0 < weights[0] < inf:
        raise InputError(f"{network.source}, snapshots: pbux needs all weightings to be equal and above 0")
    return float(weights[0])


def _hours(network: PypsaNetwork, step: float) -> pd.DataFrame:
    snapshots = network.weightings.index
    hours = pd.DataFrame({"hour": range(1, len(snapshots) + 1), "duration": step})
    is_dated = isinstance(snapshots, pd.DatetimeIndex)
    return hours.assign(time=snapshots.strftime("%Y-%m-%dT%H:%M")) if is_dated else hours


def _demand(network: PypsaNetwork) -> pd.DataFrame:
    loads, buses = network.static["loads"], network.static["buses"]
    by_load = pd.DataFrame(network.hourly("loads", "p_set").T, loads.index).mul(-loads.sign, axis=0)
    by_bus = by_load.groupby(loads.bus).sum() if len(loads) else by_load.reindex(buses.index, fill_value=0.0)
    return by_hour("node", by_bus.index, {"demand": by_bus.to_numpy().T})


def _storage(network: PypsaNetwork, step: float, unlimited: float) -> dict[str, pd.DataFrame]:
    s, of = network.static["storage_units"], partial(network.hourly, "storage_units")
    size, cyclic, inflow = s.p_nom.replace(inf, unlimited), s.cyclic_state_of_charge, of("inflow")
    energy = (size * s.max_hours).replace(inf, unlimited * step * len(inflow))
    hourly = {
        "charge_max": -of("p_min_pu") * size.to_numpy() + 0.0,
        "discharge_max": of("p_max_pu") * size.to_numpy(),
    }
    for way, attribute in (("charge", "efficiency_store"), ("discharge", "efficiency_dispatch")):
        is_idle = (hourly[f"{way}_max"] == 0) & (of(attribute) == 0)  # as for a reservoir without a pump
        hourly[f"{way}_efficiency"] = np.where(is_idle, 1, of(attribute))
    hourly |= {"standing_loss": of("standing_loss"), "discharge_cost": of("marginal_cost")}
    # PyPSA spares the initial level the first step's standing loss. pbux does not, so it starts higher.
    initial = s.state_of_charge_initial.where(~cyclic & (s.state_of_charge_initial != 0))
    network.refuse(
        "storage_units", s.index[initial > energy], "state_of_charge_initial is above the capacity"
    )
    hourly |= {"spill_cost": of("spill_cost")} if inflow.any() and of("spill_cost").any() else {}
    storage = pd.DataFrame(
        {
            "storage": s.index,
            "node": s.bus,
            "energy_max": energy,
            **{name: values[0] for name, values in hourly.items()},
            "initial_level": initial / (1 - hourly["standing_loss"][0]) ** step,
            "cyclic": cyclic,
            "simultaneous": True,
        }
    )
    hourly = varying(hourly) | ({"inflow": inflow} if inflow.any() else {})
    return {"storage": storage, "storage_hours": by_hour("storage", s.index, hourly)}
