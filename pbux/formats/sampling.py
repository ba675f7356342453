"""Making scenarios around a forecast, and reducing them."""

from collections.abc import Mapping
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from pbux.errors import InputError, first_few, warn
from pbux.formats.files import PathLike
from pbux.formats.tables.text import snake_case
from pbux.formats.tables.values import TEXT, read_table
from pbux.system.dataset import check_size, checked, nearest, probability, step_length
from pbux.system.fields import FIELDS
from pbux.system.groups import meanings
from pbux.system.unit_limits import UnitLimits

_SERIES = ("demand", "energy_price", "spin_price", "nonspin_price", "co2_price")
_LABELS = ("hour", "time", "date")  # columns of past errors that only say when
_MOST_REDUCED = 10_000  # scenarios. Their distances take 800 MB


def sample(
    system: xr.Dataset,
    count: int | None = None,
    *,
    spread: Mapping[str, float] | None = None,
    persistence: float = 0.8,
    errors: pd.DataFrame | PathLike | None = None,
    capacity: Mapping[str, float] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """The system with equally likely scenarios around its forecast.

    What errs is named: `demand`, `energy_price`, `spin_price`, `nonspin_price`, `co2_price`, or the p_max of
    a unit, group or technology. The units of one name err together, in proportion to their p_max.

    Parameters
    ----------
    system
        The forecast.
    count
        How many scenarios. By default 50, or one for each day of `errors`.
    spread
        By name: the standard deviation of normal errors, as a share of the forecast.
    persistence
        Their correlation from one hour to the next.
    errors
        A table or file of past outcomes less their forecasts, with a column for each name and a row for each
        step. A scenario takes a run of rows that begins at the same time of day as the first.
    capacity
        By name: the MW that each of its units gives at most. By default its highest p_max.
    seed
        Of the draws.

    Examples
    --------
    >>> pbux.sample(pbux.load("six-bus"), 20, spread={"demand": 0.03}).demand.sizes["scenario"]
    20
    """
    system, spread, capacity = checked(system), dict(spread or {}), dict(capacity or {})
    if "scenario" in system.dims:
        raise InputError("the system has scenarios already; select the forecast, with .sel(scenario=...)")
    if not spread and errors is None:
        raise InputError("give spread or errors, to say what errs and by how much")
    _require("persistence", persistence, 0, 1)
    _require("seed", seed, 0, whole=True)
    if count is not None:
        _require("count", count, 1, whole=True)
        check_size({**system.sizes, "scenario": count})
    random = np.random.default_rng(seed)
    past = {} if errors is None else _from_the_past(system, errors, count, random)
    count = len(next(iter(past.values()))) if past else count or 50
    labels = {"scenario": np.array([f"s{at + 1}" for at in range(count)], object), "hour": system.hour.values}
    varied = {name: system[name] for name in (*_SERIES, "p_max") if name in system}
    for name, amounts in past.items():
        field, forecast = _forecast(system, name)
        whole = forecast.sum("unit") if field == "p_max" else forecast
        share = (forecast / whole.where(whole != 0)).fillna(0) if field == "p_max" else 1
        varied[field] = varied[field] + share * xr.DataArray(amounts, labels)
    for name, size in spread.items():
        _require(f"the spread of {name}", size, 0)
        field, forecast = _forecast(system, name)
        noise = _autoregressive(random, (count, system.sizes["hour"]), persistence ** step_length(system))
        varied[field] = varied[field] + size * abs(forecast) * xr.DataArray(noise, labels)
    varied = {name: values for name, values in varied.items() if "scenario" in values.dims}
    return checked(system.assign(_within_reason(system, varied, capacity)))


def _require(name: str, value: Any, low: float, high: float = inf, whole: bool = False) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and isfinite(value) and low <= value <= high):
        most = f" and at most {high:g}" * isfinite(high)
        raise InputError(f"{name} must be a {'whole ' * whole}number, at least {low:g}{most}, not {value!r}")


def _units(system: xr.Dataset, name: str) -> xr.DataArray:
    if not name or (found := next(meanings(system, name), None)) is None:
        raise InputError(
            f"{name!r} is no series, unit, group or technology{nearest(str(name), _names(system))}"
        )
    return system.unit.copy(data=found[1])


def _forecast(system: xr.Dataset, name: str) -> tuple[str, xr.DataArray]:
    """The field that errs, and its forecast. That is 0 for the units which the name leaves out."""
    if name not in _SERIES:
        return "p_max", UnitLimits(system).high.clip(min=0) * _units(system, name)
    if name not in system:
        raise InputError(f"the system has no {name} to draw around")
    return name, system[name]


def _autoregressive(random: np.random.Generator, shape: tuple[int, int], correlation: float) -> ndarray:
    """Stationary AR(1) noise with a variance of 1."""
    shocks = random.normal(size=shape)
    shocks[:, 1:] *= (1 - correlation**2) ** 0.5
    return lfilter([1], [1, -correlation], shocks)


def _names(system: xr.Dataset) -> list[str]:
    labels = (system[each].values for each in ("unit", "group", "technology") if each in system.variables)
    return list(dict.fromkeys([*_SERIES, *filter(None, np.concatenate(list(labels)))]))


def _read_errors(system: xr.Dataset, path: PathLike) -> tuple[pd.DataFrame, str]:
    """A header names a unit however it is spelt, unless the system has several that are spelt alike."""
    alike: dict[str, list[str]] = {}
    for name in _names(system):
        alike.setdefault(name if name in _SERIES else snake_case(name).replace("_", ""), []).append(name)
    units = {key: FIELDS[key].unit if key in _SERIES else "MW" for key in alike}
    table = read_table(path, units | dict.fromkeys(_LABELS, TEXT))
    for names in (alike[key] for key in table.frame if len(alike.get(key, ())) > 1):
        raise InputError(f"{table.source}: a header could be {' or '.join(names)}; rename one in the system")
    return table.frame.rename(columns={key: names[0] for key, names in alike.items()}), table.source


def _without_labels(system: xr.Dataset, frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """A row that is missing or repeated would shift all later days, so any hours must count up."""
    if twice := list(frame.columns[frame.columns.duplicated()]):
        raise InputError(f"{source}, {twice[0]}: this column stands twice")
    if "hour" in frame:
        hours = pd.to_numeric(frame["hour"], errors="coerce")
        is_new_day = (hours == hours.min()) & (hours.shift() == hours.max())
        for row in frame.index[((hours.diff() - 1).abs() > 0) & ~is_new_day]:
            raise InputError(f"{source}, row {row}, hour: it does not follow that of the row before")
    others = frame.columns.difference([*_LABELS, *_names(system)], sort=False)
    remarks = [name for name in others if pd.to_numeric(frame[name], errors="coerce").isna().all()]
    for name in remarks:
        warn(f"{source}, {name}: this column is unknown and not used")
    return frame.drop(columns=[*_LABELS, *remarks], errors="ignore")


def _from_the_past(
    system: xr.Dataset, errors: Any, count: int | None, random: np.random.Generator
) -> dict[str, ndarray]:
    """A block bootstrap, which keeps how errors persist and go together. No run is drawn twice."""
    if isinstance(errors, pd.DataFrame):
        frame, source = errors.set_axis(range(1, len(errors) + 1)), "errors"
    else:
        frame, source = _read_errors(system, errors)
    frame = _without_labels(system, frame, source)
    numbers = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    wrong = np.argwhere(~np.isfinite(numbers.to_numpy()))[:20]
    if problems := [
        f"{source}, row {frame.index[row]}, {frame.columns[at]}: this is not a finite number"
        for row, at in wrong
    ]:
        raise InputError(*problems)
    for name in frame:
        try:
            _forecast(system, name)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    steps = system.sizes["hour"]
    firsts = np.arange(0, len(frame) - steps + 1, max(round(24 / step_length(system)), 1))
    if frame.empty or len(firsts) < (count or 1):
        runs = f"{len(firsts) * (not frame.empty)} runs of {steps} steps that begin a day apart"
        raise InputError(f"{source}: its {len(frame)} rows hold {runs}; {count or 1} needed")
    firsts = firsts if count is None else np.sort(random.choice(firsts, count, replace=False))
    return {str(name): numbers[name].to_numpy()[firsts[:, None] + np.arange(steps)] for name in frame}


def _within_reason(
    system: xr.Dataset, varied: dict[str, xr.DataArray], capacity: dict[str, float]
) -> dict[str, xr.DataArray]:
    """Demand keeps its sign and its nodes' shares. A profile that must be taken moves with its p_max."""
    if "demand" in varied:
        varied["demand"] = varied["demand"].where((system.demand < 0) | (varied["demand"] > 0), 0)
        if "node_demand" in system:
            factor = (varied["demand"] / system.demand.where(system.demand != 0)).fillna(1)
            varied |= {"node_demand": factor * system.node_demand, "demand": factor * system.demand}
    most = system.p_max.broadcast_like(system.hour).max("hour")
    for name, size in capacity.items():
        _require(f"the capacity of {name}", size, 0)
        if len(above := system.unit.values[_units(system, name) & (most > size)]):
            raise InputError(f"the capacity of {name} is below the p_max of {first_few(above)}")
        most = most.where(~_units(system, name), size)
    if "p_max" in varied:
        is_taken = (system.p_min == system.p_max) & (system.p_max > 0)
        errs = varied["p_max"] != system.p_max
        p_max = (
            varied["p_max"].clip(system.p_min.where(~is_taken, 0).clip(min=0), most).where(errs, system.p_max)
        )
        varied |= {"p_max": p_max} | (
            {"p_min": p_max.where(is_taken, system.p_min)} if (is_taken & errs).any() else {}
        )
    return varied


def reduce_scenarios(system: xr.Dataset, count: int) -> xr.Dataset:
    """The scenarios that stand best for all, each with the probability of those that are nearest to it.

    It is the fast forward selection of Heitsch and Römisch (2003), on the Euclidean distance over all that
    varies. Figures in one unit, such as MW, count as they are, and each such kind has the same weight.

    Parameters
    ----------
    system
        With scenarios.
    count
        How many to keep.

    Examples
    --------
    >>> many = pbux.sample(pbux.load("six-bus"), 100, spread={"demand": 0.03})
    >>> round(pbux.reduce_scenarios(many, 5).probability.sum().item(), 9)
    1.0
    """
    system = checked(system)
    _require("count", count, 1, whole=True)
    if not 0 < system.sizes.get("scenario", 0) <= _MOST_REDUCED:
        raise InputError(f"the system must have from 1 to {_MOST_REDUCED:,} scenarios to reduce")
    chance = probability(system).values
    points = _points(system, chance)
    distance, kept, nearest_kept = cdist(points, points), list[int](), np.full(len(chance), np.inf)
    for _ in range(min(count, len(chance))):
        left = np.minimum(distance, nearest_kept) @ chance
        left[kept] = np.inf
        kept.append(int(left.argmin()))
        nearest_kept = np.minimum(nearest_kept, distance[kept[-1]])
    kept.sort()
    heir = distance[kept].argmin(axis=0)
    heir[kept] = np.arange(len(kept))
    return checked(
        system.isel(scenario=kept).assign(probability=("scenario", np.bincount(heir, chance).clip(max=1)))
    )


def _points(system: xr.Dataset, chance: ndarray) -> ndarray:
    """A row for each scenario. A trip counts as the loss of p_max."""
    system = system.assign(p_max=UnitLimits(system).high)
    unseen = {"probability", "tripped", *(["demand"] if "node_demand" in system else [])}
    kinds: dict[str, list[ndarray]] = {}
    for name in sorted(set(map(str, system.data_vars)) - unseen):
        if "scenario" in system[name].dims and system[name].dtype != object:
            values = system[name].transpose("scenario", ...).values.reshape(len(chance), -1).astype(float)
            is_known = np.isfinite(values)
            kinds.setdefault(FIELDS[name].unit if name in FIELDS else name, []).append(
                np.where(is_known, values, 0)
            )
            kinds.setdefault("blank", []).append(1.0 * is_known)
    scaled = [np.zeros((len(chance), 1))]
    for arrays in kinds.values():
        values = np.hstack([each[:, np.ptp(each, axis=0) > 0] for each in arrays])
        if variance := float(chance @ ((values - chance @ values) ** 2).sum(axis=1)):
            scaled.append(values / variance**0.5)
    return np.hstack(scaled)
