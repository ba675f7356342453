"""MATPOWER case files, as MATPOWER's DC optimal power flow. A file is parsed and never executed."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.tools.matlab import CaseFile
from pbux.system.cells import Table
from pbux.system.fields import BASE_MVA, ROUNDING
from pbux.system.network import Network
from pbux.system.tables import from_tables

# The columns that a DC model uses, counted from 0. Those after the first `_WIDTHS` may be absent.
_COLUMNS = {
    "bus": {"bus": 0, "type": 1, "load": 2, "shunt": 4},
    "gen": {"bus": 0, "status": 7, "p_max": 8, "p_min": 9, "ramp_30": 18},
    "branch": {"start": 0, "end": 1, "x": 3, "rate_a": 5, "rate_c": 7, "tap": 8, "shift": 9, "status": 10}
    | {"angle_min": 11, "angle_max": 12},
}
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}
_LABELS = {"version", "baseMVA", "areas", "bus_name", "gentype", "genfuel"}
_BEYOND = {"dcline", "A", "N", "H", "Cw", "if", "reserves", "softlims"}
_REFERENCE, _ISOLATED, _PIECEWISE, _POLYNOMIAL = 3, 4, 1, 2
_TINY_REACTANCE = 1e-6


def read(path: Path, free_units: bool = False) -> xr.Dataset:
    _check_fields(case := CaseFile(path))
    base = _matrix(case, "baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{path}: baseMVA must be one positive number")
    bus, gen, branch = (_named(_matrix(case, name), name, path) for name in _COLUMNS)
    costs = _matrix(case, "gencost")
    if len(costs) not in (len(gen), 2 * len(gen)):  # a second half prices reactive power
        raise InputError(f"{path}: gencost has {len(costs)} rows, but gen has {len(gen)}")
    isolated = bus.bus[bus.type == _ISOLATED]
    bus, gen = bus[bus.type != _ISOLATED], gen[(gen.status > 0) & ~gen.bus.isin(isolated)]
    branch = branch[(branch.status != 0) & ~branch.start.isin(isolated) & ~branch.end.isin(isolated)]
    if branch.empty and len(bus) > 1:
        raise InputError(f"{path}: no branch is in service, and pbux would join buses without lines into one")
    units, curves = _units(_within_finite_limits(gen, bus, path), costs, free_units, path)
    tables = {
        "units": Table(units, f"{path}, gen"),
        "cost_curves": Table(curves, f"{path}, points of gencost"),
        "lines": Table(_lines(branch, base.item(), path), f"{path}, branch"),
    }
    system = from_tables(
        tables | {name: Table(frame, f"{path}, bus") for name, frame in _demand(bus).items()}
    )
    _warn_of_references(system, bus, path)
    return system


def _check_fields(case: CaseFile) -> None:
    if str(case.fields.get("version", "2")).strip("'\"") != "2":
        raise InputError(f"{case.path}: only version 2 of MATPOWER's format is read")
    for name in sorted(case.fields.keys() - _LABELS - _WIDTHS.keys()):
        if name.split(".")[0] in _BEYOND and str(case.fields[name]).strip("[] \n\t"):
            raise InputError(f"{case.path}: pbux cannot represent mpc.{name}")
        warn(f"{case.path}: mpc.{name} is not used")


def _matrix(case: CaseFile, name: str) -> np.ndarray:
    if (width := case.matrix(name).shape[1]) < _WIDTHS.get(name, 1):
        raise InputError(f"{case.path}: mpc.{name} has {width} columns, but needs {_WIDTHS.get(name, 1)}")
    return case.matrix(name)


def _within_finite_limits(gen: pd.DataFrame, bus: pd.DataFrame, path: Path) -> pd.DataFrame:
    limits = gen[["p_min", "p_max"]]
    if not (endless := limits.abs() > 1e100).any(axis=None):
        return gen
    everything = (
        bus[["load", "shunt"]].abs().to_numpy().sum() + limits.mask(endless, 0).abs().to_numpy().sum()
    )
    far = 10 ** np.ceil(np.log10(100 * max(everything, 1)))
    warn(
        f"{path}, gen, {_rows(endless.any(axis=1))}: a limit of Inf is taken as {far:,.0f} MW, "
        "at least 100 times all load and other capacity"
    )
    return gen.assign(**limits.clip(-far, far))


def _warn_of_references(system: xr.Dataset, bus: pd.DataFrame, path: Path) -> None:
    if (is_reference := bus.type == _REFERENCE).sum() < 2:
        return
    island = pd.Series(Network(system).island, bus.index)
    if (shared := is_reference & (is_reference.groupby(island).transform("sum") > 1)).any():
        warn(
            f"{path}, bus, {_rows(shared)}: these reference buses share an island. MATPOWER holds the angle "
            "of each, and pbux of only one, so its cost may be below MATPOWER's"
        )


def _named(matrix: np.ndarray, name: str, path: Path) -> pd.DataFrame:
    given = {column: matrix[:, at] if at < matrix.shape[1] else 0.0 for column, at in _COLUMNS[name].items()}
    frame = pd.DataFrame(given, index=pd.RangeIndex(1, len(matrix) + 1))
    limits = frame.columns.str.startswith(("rate", "angle", "ramp", "p_m"))
    for row, column in np.argwhere(frame.isna().to_numpy() | ((frame.abs() > 1e100).to_numpy() & ~limits))[
        :1
    ]:
        raise InputError(f"{path}, {name}, row {row + 1}, {frame.columns[column]}: not a finite number")
    return frame


def _demand(bus: pd.DataFrame) -> dict[str, pd.DataFrame]:
    demand = bus.load + bus.shunt  # a shunt draws its rating at the voltage of 1 that a DC model assumes
    nodes, hours = pd.DataFrame({"node": bus.bus}), pd.DataFrame({"hour": [1], "demand": demand.sum()})
    if demand.sum() > 0:
        return {"nodes": nodes.assign(load_share=demand / demand.sum()), "hours": hours}
    return {"nodes": nodes, "hours": hours, "node_hours": nodes.assign(hour=1, demand=demand)}


def _units(gen: pd.DataFrame, costs: np.ndarray, free: bool, path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = pd.Series([f"G{row}" for row in gen.index], gen.index, dtype=object)
    terms, points = np.zeros((len(gen), 3)), []
    for at, (row, p_min, p_max) in enumerate(zip(gen.index, gen.p_min, gen.p_max, strict=True)):
        place = f"{path}, gencost, row {row}"
        values = _cost_values(costs[row - 1], place)
        if costs[row - 1, 0] == _PIECEWISE:
            curve = _curve(values.reshape(-1, 2), p_min, p_max, place)
            points += [(names[row], *point) for point in curve]
            idle_cost = np.interp(0, *curve.T)
        elif values[:-3].any():
            raise InputError(f"{place}: pbux takes polynomials up to degree 2")
        else:
            terms[at, : len(values[-3:])] = values[::-1][:3]
            idle_cost = terms[at, 0]
        if p_min == p_max == 0 and idle_cost and not free:
            warn(f"{place}: a unit without capacity is off, so its fixed {idle_cost:g} $/h is not paid")
    ramp = (2 * gen.ramp_30).where((gen.ramp_30 > 0) & (gen.ramp_30 < 1e100))
    units = pd.DataFrame({"unit": names, "node": gen.bus, "p_min": gen.p_min, "p_max": gen.p_max})
    units[["cost_no_load", "cost_linear", "cost_quadratic"]] = terms
    if free:
        units[["startup_cost", "shutdown_cost"]] = costs[gen.index - 1, 1:3]
    units = units.assign(ramp_up=ramp, ramp_down=ramp, initial_hours=1, must_run=(gen.p_min < 0) | (not free))
    curves = pd.DataFrame(points, columns=["unit", "power", "cost"])
    return units, curves.set_axis(curves.index + 1)


def _cost_values(cost: np.ndarray, place: str) -> np.ndarray:
    model, count = cost[0], cost[3]
    if model not in (_PIECEWISE, _POLYNOMIAL) or not (abs(cost) < 1e100).all():
        raise InputError(f"{place}: the model must be 1 or 2, and every number finite")
    needed = count * 2 if model == _PIECEWISE else count
    if count % 1 or count < (2 if model == _PIECEWISE else 0) or needed > len(cost) - 4:
        raise InputError(f"{place}: the row does not hold the {count:g} terms or points that it announces")
    return cost[4 : 4 + int(needed)]


def _curve(points: np.ndarray, p_min: float, p_max: float, place: str) -> np.ndarray:
    """MATPOWER continues the outer segments as far as the unit's limits."""
    if (np.diff(points[:, 0]) <= 0).any():
        raise InputError(f"{place}: the output must rise from point to point")
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    if (np.diff(slopes) < -ROUNDING * (1 + abs(slopes[1:]))).any():
        warn(f"{place}: the curve is not convex; pbux follows it, where MATPOWER takes its highest segment")
    points = points.copy()
    for end, power in ((0, min(p_min, points[0, 0])), (-1, max(p_max, points[-1, 0]))):
        points[end] = power, points[end, 1] + slopes[end] * (power - points[end, 0])
    return points


def _lines(branch: pd.DataFrame, base: float, path: Path) -> pd.DataFrame:
    reactance = branch.x * branch.tap.replace(0, 1) * (BASE_MVA / base)
    if (zero := reactance == 0).any():
        warn(f"{path}, branch, {_rows(zero)}: a reactance of 0 is taken as {_TINY_REACTANCE:g} per unit")
        reactance = reactance.mask(zero, _TINY_REACTANCE)
    limit = _limit(branch, reactance, path)
    emergency = branch.rate_c.where(
        (branch.rate_c != 0) & (branch.rate_c != limit) & (branch.rate_c < np.inf)
    )
    ends = {"line": branch.index, "from_node": branch.start, "to_node": branch.end, "reactance": reactance}
    limits = {"limit": limit.replace(np.inf, np.nan), "emergency_limit": emergency}
    return pd.DataFrame({**ends, **limits, "phase_shift": branch["shift"]})


def _limit(branch: pd.DataFrame, reactance: pd.Series, path: Path) -> pd.Series:
    """A limit on the angle difference is one on the flow. The tighter of that and the rating holds."""
    rating, unset = branch.rate_a.replace(0, np.inf), (branch.angle_min == 0) & (branch.angle_max == 0)
    back = (branch["shift"] - branch.angle_min).mask(unset | (branch.angle_min <= -360), np.inf)
    ahead = (branch.angle_max - branch["shift"]).mask(unset | (branch.angle_max >= 360), np.inf)
    back, ahead = (np.minimum(BASE_MVA * np.radians(a) / reactance.abs(), rating) for a in (back, ahead))
    if (uneven := back != ahead).any():
        warn(
            f"{path}, branch, {_rows(uneven)}: the angle limits allow more flow one way than the other; "
            "pbux allows the larger flow both ways, so its cost may be below MATPOWER's"
        )
    return np.maximum(back, ahead)


def _rows(mask: pd.Series) -> str:
    rows = mask.index[mask]
    return f"row {', '.join(map(str, rows[:5]))}" + (f" and {len(rows) - 5} more" if len(rows) > 5 else "")
