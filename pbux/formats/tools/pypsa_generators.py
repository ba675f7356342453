"""The generators of a PyPSA network as the tables `units` and `unit_hours`."""

from math import inf, nan

import numpy as np
import pandas as pd

from pbux.errors import warn
from pbux.formats.tools.pypsa_network import PypsaNetwork
from pbux.formats.tools.pypsa_plant import Plant
from pbux.formats.tools.stand_ins import NO_CAPACITY
from pbux.system.fields import ROUNDING


def by_hour(key: str, names: pd.Index, values: dict[str, np.ndarray]) -> pd.DataFrame:
    """A table such as unit_hours, from arrays by snapshot and name."""
    count = len(next(iter(values.values()), ()))
    keys = {key: np.tile(names, count), "hour": np.repeat(np.arange(1, count + 1), len(names))}
    return pd.DataFrame(keys | {column: array.ravel() for column, array in values.items()})


def varying(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: array for name, array in values.items() if (array != array[0]).any()}


def generators(network: PypsaNetwork, plant: Plant, step: float, unlimited: float) -> dict[str, pd.DataFrame]:
    g = network.static["generators"]
    free, is_unlimited = g.committable, np.isinf(g.p_nom)
    network.refuse("generators", g.index[free & is_unlimited], "a committable one needs a finite p_nom")
    hourly = _costs(network, g) | plant.heat
    g, low, high = _as_injections(network, g.assign(p_nom=g.p_nom.mask(is_unlimited, unlimited)))
    network.refuse("generators", g.index[~free & (low > high).any(axis=0)], "p_min_pu is above p_max_pu")
    high = np.where((low > high) & (low > 0), 0, high)  # it cannot run, as in an outage
    out = pd.Series(((high == 0) & (low >= 0)).any(axis=0), g.index)
    ramps = _ramps(network, g, pd.Series(low.min(axis=0), g.index), out)
    low = _ramping_to_rest(low, high, ramps.where(~free, axis=0))
    ramped = ramps.notna().any(axis=1)
    pays_to_switch = (hourly["startup_cost"] != 0).any(axis=0) | (hourly["shutdown_cost"] != 0).any(axis=0)
    is_tied = free & (ramped | pays_to_switch | (g.min_up_time > 1) | (g.min_down_time > 1))
    high = np.where(is_tied.to_numpy() & (high == 0) & (low == 0), NO_CAPACITY, high)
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
            **{name: values[0] for name, values in hourly.items()},
            **plant.labels,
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
    # Only limits by hour let the output before the horizon lie outside them.
    outside = (units.initial_power < units.p_min - ROUNDING) | (units.initial_power > units.p_max + ROUNDING)
    limits = {"p_min": low, "p_max": high}
    hourly = varying(hourly) | (limits if varying(limits) or outside.any() else {})
    listed = np.any([outside, *((values != values[0]).any(axis=0) for values in hourly.values())], axis=0)
    rows = by_hour("unit", g.index[listed], {name: values[:, listed] for name, values in hourly.items()})
    return {"units": units, "unit_hours": rows}


def _costs(network: PypsaNetwork, g: pd.DataFrame) -> dict[str, np.ndarray]:
    """By snapshot and name, and for `sign` times the output."""
    sign, free = g.sign.replace(0, 1).to_numpy(), g.committable.to_numpy()
    costs = {
        "cost_no_load": ("stand_by_cost", free),
        "cost_linear": ("marginal_cost", 1 / sign),
        "cost_quadratic": ("marginal_cost_quadratic", 1 / sign**2),
        "startup_cost": ("start_up_cost", free),
        "shutdown_cost": ("shut_down_cost", free),
    }
    return {name: network.hourly("generators", key) * factor + 0.0 for name, (key, factor) in costs.items()}


def _as_injections(network: PypsaNetwork, g: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The generators in terms of `sign` times their output, with its least and most by snapshot."""
    sign, flipped = g.sign.replace(0, 1), g.sign < 0
    network.refuse("generators", g.index[g.sign == 0], "pbux cannot represent a sign of 0")
    cause = "pbux cannot represent a negative sign on a committable generator"
    network.refuse("generators", g.index[flipped & g.committable], cause)
    ends = [
        network.hourly("generators", key) * (g.p_nom * sign).to_numpy() for key in ("p_min_pu", "p_max_pu")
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
    free, up, down = g.committable, g.up_time_before, g.down_time_before
    for name in g.index[free & (up > 0) & (down > 0)][:5]:
        warn(f"{network.source}, generators {name}: up_time_before is not used, as down_time_before is set")
    return (-down).where(down > 0, up.where(up > 0)).where(free, 1)


def _ramps(network: PypsaNetwork, g: pd.DataFrame, p_min: pd.Series, out: pd.Series) -> pd.DataFrame:
    """In MW per snapshot. Once a ramp or its start or stop limit is set, PyPSA takes the other as p_nom."""
    free, limits = g.committable, dict[str, pd.Series]()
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
