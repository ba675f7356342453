"""A PyPSA network as the system that has the same optimum. What pbux cannot represent is refused by name."""

from math import inf, nan

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.tools.pypsa_attributes import COSTS, component_of
from pbux.formats.tools.pypsa_files import COMPONENTS, PypsaNetwork, typed
from pbux.formats.tools.pypsa_lines import branches, links, refuse_unset
from pbux.formats.tools.pypsa_plant import Plant
from pbux.system.cells import Table
from pbux.system.fields import ROUNDING
from pbux.system.tables import from_tables


def to_system(network: PypsaNetwork) -> xr.Dataset:
    _raise_problems(network)
    parts = {component: component_of(network, component) for component in COMPONENTS}
    plant = Plant(network, parts["generators"], parts["storage_units"])
    step = _step(network, stores=len(parts["storage_units"]) > 0, generators=len(plant.budgets) > 0)
    _raise_problems(network)
    lines = branches(network, parts)
    tables = {
        "hours": _hours(network, step),
        "nodes": pd.DataFrame({"node": parts["buses"].index}),
        "node_hours": _demand(network, parts["loads"], parts["buses"]),
        "lines": lines.drop(columns="unset"),
        "links": links(network, parts["links"]),
        "storage": _storage(network, parts["storage_units"], step),
        "storage_hours": _inflow(network, parts["storage_units"]),
        **_generators(network, parts["generators"], plant, step),
        **plant.tables(),
    }
    used = pd.concat([parts[name].bus for name in ("generators", "loads", "storage_units")]).unique()
    if tables["lines"].empty and tables["links"].empty and len(used) > 1:
        network.refuse(
            "buses", pd.Index(used), "no line or link joins them, and pbux would make them one node"
        )
    _raise_problems(network)
    numbered = {name: frame.set_axis(pd.RangeIndex(1, len(frame) + 1)) for name, frame in tables.items()}
    system = from_tables(
        {name: Table(frame, f"{network.source} ({name})") for name, frame in numbered.items()}
    )
    refuse_unset(network, system, lines.unset.to_numpy(bool))
    _raise_problems(network)
    return system


def _raise_problems(network: PypsaNetwork) -> None:
    if network.problems:
        raise InputError(*network.problems)


def _step(network: PypsaNetwork, **in_use: bool) -> float:
    """`in_use` says which weightings matter, beside that of the objective."""
    snapshots = network.snapshots.rename(columns={"weightings": "objective"})
    if "period" in snapshots or snapshots.index.size == 0:
        raise InputError(f"{network.source}: pbux needs snapshots, and cannot represent investment periods")
    columns = [snapshots.get(key, pd.Series([1.0])) for key in ("objective", *filter(in_use.get, in_use))]
    weights = pd.concat([typed(column, 1, f"{network.source}, snapshots") for column in columns])
    if weights.nunique() > 1 or not 0 < weights.iloc[0] < inf:
        raise InputError(f"{network.source}, snapshots: pbux needs all weightings to be equal and above 0")
    return float(weights.iloc[0])


def _hours(network: PypsaNetwork, step: float) -> pd.DataFrame:
    hours = pd.DataFrame({"hour": range(1, len(network.snapshots) + 1), "duration": step})
    labels = network.snapshots.get("snapshot", network.snapshots.index).astype(str)
    stamps = pd.Series(list(labels)).str.extract(r"^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d))?")
    return hours if stamps[0].isna().any() else hours.assign(time=stamps[0] + "T" + stamps[1].fillna("00:00"))


def _long(key: str, names: pd.Index, **values: np.ndarray) -> pd.DataFrame:
    count = len(next(iter(values.values())))
    keys = {key: np.tile(names, count), "hour": np.repeat(np.arange(1, count + 1), len(names))}
    return pd.DataFrame(keys | {column: array.ravel() for column, array in values.items()})


def _demand(network: PypsaNetwork, loads: pd.DataFrame, buses: pd.DataFrame) -> pd.DataFrame:
    by_load = pd.DataFrame(network.hourly("loads", loads, "p_set").T, loads.index).mul(-loads.sign, axis=0)
    by_bus = by_load.groupby(loads.bus).sum() if len(loads) else by_load.reindex(buses.index, fill_value=0.0)
    return _long("node", by_bus.index, demand=by_bus.to_numpy().T)


def _generators(network: PypsaNetwork, g: pd.DataFrame, plant: Plant, step: float) -> dict[str, pd.DataFrame]:
    by_hour = _running_costs(network, g) | plant.heat
    g, low, high = _as_injections(network, g)
    free = g.committable != 0
    out = pd.Series(((high == 0) & (low >= 0)).any(axis=0), g.index)
    ramps = _ramps(network, g, pd.Series(low.min(axis=0), g.index), out)
    low = _ramping_to_rest(low, high, ramps.where(~free, axis=0))
    ramped = ramps.notna().any(axis=1)
    tied = (
        ramped
        | (g[["start_up_cost", "shut_down_cost"]] != 0).any(axis=1)
        | (g.min_up_time > 1)
        | (g.min_down_time > 1)
    )
    cause = "with no capacity in a snapshot, PyPSA may keep it on where pbux must stop it"
    network.refuse("generators", g.index[free & out & tied], cause)
    network.refuse(
        "generators", g.index[~free & ((high == 0) & (low > 0)).any(axis=0)], "p_min_pu is above p_max_pu"
    )
    stranded = ~free & (high[0] == 0) & (low[0] == 0) & (g.p_init < -ramps.up)
    network.refuse(
        "generators", g.index[stranded], "ramp_limit_up cannot bring p_init to 0 in the first snapshot"
    )
    before = _initial_steps(network, g)
    units = pd.DataFrame(
        {
            "unit": g.index,
            "node": g.bus,
            "p_min": low.min(axis=0),
            "p_max": high.max(axis=0),
            "must_run": ~free,
            **{name: values[0] for name, values in by_hour.items()},
            **plant.labels,
            "startup_cost": g.start_up_cost.where(free, 0),
            "shutdown_cost": g.shut_down_cost.where(free, 0),
            "min_up": g.min_up_time.where(free, 1).clip(lower=1) * step,
            "min_down": g.min_down_time.where(free, 1).clip(lower=1) * step,
            "initial_hours": before * step,
            "initial_power": g.p_init.where((before > 0) & ramped),
            "ramp_up": ramps.up / step,
            "ramp_down": ramps.down / step,
            "startup_limit": ramps.start,
            "shutdown_limit": ramps.stop,
        }
    )
    by_hour = {name: values for name, values in by_hour.items() if (values != values[0]).any()}
    if not by_hour or (low != low[0]).any() or (high != high[0]).any():
        by_hour |= {"p_min": low, "p_max": high}
    varies = np.any([values != values[0] for values in by_hour.values()], axis=(0, 1))
    hourly = _long("unit", g.index[varies], **{name: values[:, varies] for name, values in by_hour.items()})
    return {"units": units, "unit_hours": hourly}


def _running_costs(network: PypsaNetwork, g: pd.DataFrame) -> dict[str, np.ndarray]:
    """By snapshot and name, and for `sign` times the output."""
    sign = g.sign.replace(0, 1).to_numpy()
    factors = (g.committable.to_numpy() != 0, 1 / sign, 1 / sign**2)
    return {
        name: network.hourly("generators", g, attribute) * factor + 0.0
        for (name, attribute), factor in zip(COSTS.items(), factors, strict=True)
    }


def _as_injections(network: PypsaNetwork, g: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The generators in terms of `sign` times their output, with its least and most by snapshot."""
    sign, flipped = g.sign.replace(0, 1), g.sign < 0
    network.refuse("generators", g.index[g.sign == 0], "pbux cannot represent a sign of 0")
    cause = "pbux cannot represent a negative sign on a committable generator"
    network.refuse("generators", g.index[flipped & (g.committable != 0)], cause)
    ends = [
        network.hourly("generators", g, key) * (g.p_nom * sign).to_numpy() for key in ("p_min_pu", "p_max_pu")
    ]
    low, high = np.where(flipped, ends[::-1], ends) + 0.0
    for pair in (["ramp_limit_up", "ramp_limit_down"], ["ramp_limit_start_up", "ramp_limit_shut_down"]):
        g = g.assign(**{own: g[own].where(~flipped, g[other]) for own, other in (pair, pair[::-1])})
    return g.assign(p_nom=g.p_nom * sign.abs(), p_init=g.p_init * sign), low, high


def _ramping_to_rest(low: np.ndarray, high: np.ndarray, ramps: pd.DataFrame) -> np.ndarray:
    """A snapshot with no room is a stop to pbux, which no ramp reaches. So its neighbours get a floor."""
    up, down = (ramps[way].fillna(inf).to_numpy() for way in ("up", "down"))
    while True:
        rests, floor = (high == 0) & (low == 0), low.copy()
        floor[:-1] = np.where(rests[1:], np.maximum(floor[:-1], -up), floor[:-1])
        floor[1:] = np.where(rests[:-1], np.maximum(floor[1:], -down), floor[1:])
        if np.array_equal(floor, low, equal_nan=True):
            return low
        low = floor + 0.0


def _initial_steps(network: PypsaNetwork, g: pd.DataFrame) -> pd.Series:
    """Snapshots on (+) or off (-) before the first; NaN is long off."""
    free, up, down = g.committable != 0, g.up_time_before, g.down_time_before
    for name in g.index[free & (up > 0) & (down > 0)][:5]:
        warn(f"{network.source}, generators {name}: up_time_before is not used, as down_time_before is set")
    return (-down).where(down > 0, up.where(up > 0)).where(free, 1)


def _ramps(network: PypsaNetwork, g: pd.DataFrame, p_min: pd.Series, out: pd.Series) -> pd.DataFrame:
    """In MW per snapshot. Once a ramp or its start or stop limit is set, PyPSA takes the other as p_nom."""
    free, limits = g.committable != 0, dict[str, pd.Series]()
    for way, switch, attribute in (("up", "start", "start_up"), ("down", "stop", "shut_down")):
        pair = g[[f"ramp_limit_{way}", f"ramp_limit_{attribute}"]]
        ramp, jump = (pair[key].fillna(1).where(pair.notna().any(axis=1)) * g.p_nom for key in pair)
        network.refuse(
            "generators",
            g.index[free & (jump - ramp > p_min + ROUNDING)],
            f"ramp_limit_{attribute} (1 if unset) is above p_min_pu + ramp_limit_{way}, which in PyPSA also "
            "forces a least output at a start or stop; pbux cannot represent that, so lower it",
        )
        # To pbux an hour without capacity is a stop and a start, across which the ramps must still hold.
        limits |= {way: ramp, switch: jump.where(free, ramp.where(out))}
    return pd.DataFrame(limits).replace(inf, nan)


def _storage(network: PypsaNetwork, s: pd.DataFrame, step: float) -> pd.DataFrame:
    cyclic, energy = s.cyclic_state_of_charge != 0, s.p_nom * s.max_hours
    # PyPSA spares the initial level the first step's standing loss. pbux does not, so it starts higher.
    initial = (s.state_of_charge_initial / (1 - s.standing_loss) ** step).where(
        ~cyclic & (s.state_of_charge_initial != 0)
    )
    cause = "state_of_charge_initial is above the capacity"
    network.refuse("storage_units", s.index[~cyclic & (s.state_of_charge_initial > energy)], cause)
    return pd.DataFrame(
        {
            "storage": s.index,
            "node": s.bus,
            "energy_max": energy,
            "charge_max": -s.p_min_pu * s.p_nom,
            "discharge_max": s.p_max_pu * s.p_nom,
            "charge_efficiency": s.efficiency_store,
            "discharge_efficiency": s.efficiency_dispatch,
            "standing_loss": s.standing_loss,
            "discharge_cost": s.marginal_cost,
            "initial_level": initial,
            "cyclic": cyclic,
        }
    )


def _inflow(network: PypsaNetwork, s: pd.DataFrame) -> pd.DataFrame:
    inflow = network.hourly("storage_units", s, "inflow")
    fed = inflow.any(axis=0)
    network.refuse("storage_units", s.index[fed & (s.spill_cost != 0)], "pbux cannot represent spill_cost")
    return _long("storage", s.index[fed], inflow=inflow[:, fed])
