"""pglib-uc JSON files, as the model in that library's MODEL.tex."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.tools.records import Record, check_keys, named, number
from pbux.system.cells import Table
from pbux.system.fields import ROUNDING
from pbux.system.tables import from_tables

_RENAMED = {
    "must_run": "must_run",
    "power_output_minimum": "p_min",
    "power_output_maximum": "p_max",
    "ramp_up_limit": "ramp_up",
    "ramp_down_limit": "ramp_down",
    "ramp_startup_limit": "startup_limit",
    "ramp_shutdown_limit": "shutdown_limit",
    "time_up_minimum": "min_up",
    "time_down_minimum": "min_down",
    "power_output_t0": "initial_power",
}
_INITIAL = ("unit_on_t0", "time_up_t0", "time_down_t0")
_LISTS = {"piecewise_production": ("mw", "cost"), "startup": ("lag", "cost")}
_LIMITS = ("power_output_minimum", "power_output_maximum")


def to_system(case: Any, path: Path) -> xr.Dataset:
    try:
        tables = _tables(case, path.name)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    return from_tables({name: Table(frame, f"{path} ({name})") for name, frame in tables.items()})


def _tables(case: Any, source: str) -> dict[str, pd.DataFrame]:
    needed = ("time_periods", "demand", "thermal_generators")
    check_keys(case, "the pglib-uc instance", needed, ("reserves", "renewable_generators"), source)
    count = number(case["time_periods"], "time_periods")
    hours = {"demand": _series(case["demand"], "demand", count)}
    if "reserves" in case:
        hours["reserve"] = _series(case["reserves"], "reserves", count)
    units, points, tiers, hourly = [], [], [], []
    for name, given in named(case, "thermal_generators").items():
        check_keys(given, name, (*_RENAMED, *_INITIAL, *_LISTS), ("name",), source)
        unit = _thermal(name, given, has_reserve=any(hours.get("reserve", ())))
        units.append(unit)
        points += [(name, *point) for point in _curve(name, given, unit)]
        tiers += [(name, *tier) for tier in _tiers(name, given, unit)]
    for name, given in named(case, "renewable_generators").items():
        check_keys(given, name, _LIMITS, ("name",), source)
        low, high = (_series(given[key], f"{name}, {key}", count) for key in _LIMITS)
        units.append({"unit": name, "p_max": max(high), "must_run": 1.0, "initial_hours": 1, "spin_max": 0})
        hourly += [(name, hour, *limits) for hour, limits in enumerate(zip(low, high, strict=True), 1)]
    tables = {
        "units": pd.DataFrame(units),
        "hours": pd.DataFrame({"hour": range(1, int(count) + 1), **hours}),
        "cost_curves": pd.DataFrame(points, columns=["unit", "power", "cost"]),
        "startup_costs": pd.DataFrame(tiers, columns=["unit", "hours_off", "cost"]),
        "unit_hours": pd.DataFrame(hourly, columns=["unit", "hour", "p_min", "p_max"]),
    }
    return {name: frame.set_axis(frame.index + 1) for name, frame in tables.items()}


def _thermal(name: str, given: Record, has_reserve: bool) -> Record:
    unit: Record = {column: number(given[key], f"{name}, {key}") for key, column in _RENAMED.items()}
    on, up, down = (number(given[key], f"{name}, {key}") for key in _INITIAL)
    if on not in (0, 1) or (up if on else down) <= 0 or (down if on else up) != 0:
        raise InputError(f"{name}: unit_on_t0 {on:g}, time_up_t0 {up:g} and time_down_t0 {down:g} disagree")
    # The library's ramps act on the output above p_min, so they also bind at a start and before a stop.
    unit["startup_limit"] = min(unit["startup_limit"], unit["p_min"] + unit["ramp_up"])
    last_output = unit["p_min"] + unit["ramp_down"]
    if min(unit["shutdown_limit"], unit["p_max"]) > last_output + ROUNDING:
        if has_reserve:
            raise InputError(
                f"{name}: ramp_shutdown_limit is above power_output_minimum + ramp_down_limit, so output and "
                "reserve have two limits before a stop, where pbux has one"
            )
        unit["shutdown_limit"] = last_output
    return {"unit": name, **unit, "initial_hours": up if on else -down, "reserve_within_ramp": 1.0}


def _curve(name: str, given: Record, unit: Record) -> np.ndarray:
    points = _pairs(name, given, "piecewise_production")
    power, cost = points.T
    place = f"{name}, piecewise_production"
    if (np.diff(power) <= 0).any():
        raise InputError(f"{place}: mw must rise from point to point")
    if max(abs(power[0] - unit["p_min"]), abs(power[-1] - unit["p_max"])) > ROUNDING:
        raise InputError(f"{place}: mw must run from power_output_minimum to power_output_maximum")
    share = (power[1:-1] - power[:-2]) / (power[2:] - power[:-2])
    if (cost[1:-1] - (cost[:-2] + share * (cost[2:] - cost[:-2])) > ROUNDING * (1 + abs(cost[1:-1]))).any():
        raise InputError(f"{place}: the costs are not convex, as the model of pglib-uc needs them")
    return points


def _tiers(name: str, given: Record, unit: Record) -> np.ndarray:
    """The library lets a start choose any colder tier, and has no tier for a rest below the first lag."""
    tiers = _pairs(name, given, "startup")
    if (np.diff(tiers, axis=0) < 0).any():
        raise InputError(f"{name}, startup: neither lag nor cost may fall from one tier to the next")
    if len(tiers) > 1 and tiers[0, 0] > max(unit["min_down"], 1):
        raise InputError(f"{name}, startup: the first lag is above time_down_minimum")
    return tiers


def _pairs(name: str, given: Record, key: str) -> np.ndarray:
    items, place = given[key], f"{name}, {key}"
    if not isinstance(items, list) or not items:
        raise InputError(f"{place}: this must be a list with at least one entry")
    for item in items:
        if not isinstance(item, dict) or item.keys() != set(_LISTS[key]):
            raise InputError(f"{place}: each entry must have {' and '.join(_LISTS[key])}, and no more")
    return np.array([[number(item[part], f"{place}, {part}") for part in _LISTS[key]] for item in items])


def _series(values: Any, place: str, count: float) -> list[float]:
    if not isinstance(values, list) or not values or len(values) != count:
        raise InputError(f"{place}: this must be a list of {count:g} numbers, as time_periods says")
    return [number(value, place) for value in values]
