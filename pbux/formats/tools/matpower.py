"""MATPOWER case files, as MATPOWER's DC optimal power flow. A file is parsed and never executed."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, first_few, warn
from pbux.formats.tools.matlab import CaseFile
from pbux.formats.tools.matpower_extensions import RESERVES, links, reserves
from pbux.formats.tools.matpower_matrices import PIECEWISE, WIDTHS, cost_values, has, matrix, table
from pbux.formats.tools.stand_ins import unlimited_capacity
from pbux.system.cells import Table
from pbux.system.fields import BASE_MVA, ROUNDING
from pbux.system.network import Network
from pbux.system.tables import from_tables

_METADATA_FIELDS = {"version", "baseMVA", "areas", "bus_name", "gentype", "genfuel"}
_UNSUPPORTED_FIELDS = {"A", "N", "H", "Cw", "if", "reserves", "softlims"}
_REFERENCE, _ISOLATED = 3, 4
_TINY_REACTANCE = 1e-6


def read(path: Path, free_units: bool = False) -> xr.Dataset:
    """One hour, as in the DC optimal power flow: every unit is on, unless `free_units` lets it stop.

    A dispatchable load, whose PMIN is negative, is on in any case.
    """
    _check_fields(case := CaseFile(path))
    base = matrix(case, "baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{path}: baseMVA must be one positive number")
    bus, gen, branch, dcline = (table(case, name) for name in ("bus", "gen", "branch", "dcline"))
    costs = matrix(case, "gencost")
    if len(costs) not in (len(gen), 2 * len(gen)):  # a second half prices reactive power
        raise InputError(f"{path}: gencost has {len(costs)} rows, but gen has {len(gen)}")
    isolated = bus.bus[bus.type == _ISOLATED]
    bus, gen = bus[bus.type != _ISOLATED], gen[(gen.status > 0) & ~gen.bus.isin(isolated)]
    branch, dcline = (
        each[(each.status != 0) & ~each.start.isin(isolated) & ~each.end.isin(isolated)]
        for each in (branch, dcline)
    )
    bus = bus.assign(load=bus.load + bus.bus.map(dcline.groupby("end").fixed_loss.sum()).fillna(0))
    if branch.empty and dcline.empty and len(bus) > 1:
        raise InputError(f"{path}: no branch is in service, and pbux would join buses without lines into one")
    units, curves = _units(_within_finite_limits(gen, bus, path), costs, free_units, path)
    tables = {
        "units": Table(units, f"{path}, gen"),
        "cost_curves": Table(curves, f"{path}, points of gencost"),
        "links": Table(links(case, dcline), f"{path}, dcline"),
    }
    tables |= {
        name: Table(frame, f"{path}, branch") for name, frame in _lines(branch, base.item(), path).items()
    }
    tables |= {name: Table(frame, f"{path}, reserves") for name, frame in reserves(case, gen).items()}
    system = from_tables(
        tables | {name: Table(frame, f"{path}, bus") for name, frame in _demand(bus).items()}
    )
    _warn_of_references(system, bus, path)
    return system


def _check_fields(case: CaseFile) -> None:
    if str(case.fields.get("version", "2")).strip("'\"") != "2":
        raise InputError(f"{case.path}: only version 2 of MATPOWER's format is read")
    for name in sorted(case.fields.keys() - _METADATA_FIELDS - WIDTHS.keys() - set(RESERVES)):
        if name.split(".")[0] in _UNSUPPORTED_FIELDS and has(case, name):
            raise InputError(f"{case.path}: pbux cannot represent mpc.{name}")
        warn(f"{case.path}: mpc.{name} is not used")


def _within_finite_limits(gen: pd.DataFrame, bus: pd.DataFrame, path: Path) -> pd.DataFrame:
    limits = gen[["p_min", "p_max"]]
    if not (is_infinite := limits.abs() > 1e100).any(axis=None):
        return gen
    big_m = unlimited_capacity(np.r_[bus.load, bus.shunt, gen.p_min, gen.p_max])
    warn(
        f"{path}, gen, {_rows(is_infinite.any(axis=1))}: a limit of Inf is taken as {big_m:,.0f} MW, "
        "at least 100 times all load and other capacity"
    )
    return gen.assign(**limits.clip(-big_m, big_m))


def _warn_of_references(system: xr.Dataset, bus: pd.DataFrame, path: Path) -> None:
    if (is_reference := bus.type == _REFERENCE).sum() < 2:
        return
    island = pd.Series(Network(system).island, bus.index)
    if (shared := is_reference & (is_reference.groupby(island).transform("sum") > 1)).any():
        warn(
            f"{path}, bus, {_rows(shared)}: these reference buses share an island. MATPOWER holds the angle "
            "of each, and pbux of only one, so its cost may be below MATPOWER's"
        )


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
        values = cost_values(costs[row - 1], place)
        if costs[row - 1, 0] == PIECEWISE:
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


def _lines(branch: pd.DataFrame, base: float, path: Path) -> dict[str, pd.DataFrame]:
    """The tables of the branches.

    A line has one limit for both directions. So where its angle limits differ, it also becomes an interface.
    """
    reactance = branch.x * branch.tap.replace(0, 1) * (BASE_MVA / base)
    if (zero := reactance == 0).any():
        warn(f"{path}, branch, {_rows(zero)}: a reactance of 0 is taken as {_TINY_REACTANCE:g} per unit")
        reactance = reactance.mask(zero, _TINY_REACTANCE)
    reverse_limit, forward_limit = _limits(branch, reactance)
    limit, uneven = np.maximum(reverse_limit, forward_limit), reverse_limit != forward_limit
    emergency = branch.rate_c.where(
        (branch.rate_c != 0) & (branch.rate_c != limit) & (branch.rate_c < np.inf)
    )
    ends = {"line": branch.index, "from_node": branch.start, "to_node": branch.end, "reactance": reactance}
    limits = {"limit": limit.replace(np.inf, np.nan), "emergency_limit": emergency}
    angles = pd.DataFrame({"interface": [f"angle {row}" for row in branch.index]}, branch.index)
    return {
        "lines": pd.DataFrame({**ends, **limits, "phase_shift": branch["shift"]}),
        "interfaces": angles.assign(min=-reverse_limit, max=forward_limit).replace([-np.inf, np.inf], np.nan)[
            uneven
        ],
        "interface_lines": angles.assign(line=branch.index, weight=np.sign(reactance))[uneven],
    }


def _limits(branch: pd.DataFrame, reactance: pd.Series) -> list[pd.Series]:
    """The most MW in reverse and forward, from the rating and the limits on the angle difference."""
    rating, unset = branch.rate_a.replace(0, np.inf), (branch.angle_min == 0) & (branch.angle_max == 0)
    reverse_angle = (branch["shift"] - branch.angle_min).mask(unset | (branch.angle_min <= -360), np.inf)
    forward_angle = (branch.angle_max - branch["shift"]).mask(unset | (branch.angle_max >= 360), np.inf)
    return [
        np.minimum(BASE_MVA * np.radians(angle) / reactance.abs(), rating)
        for angle in (reverse_angle, forward_angle)
    ]


def _rows(mask: pd.Series) -> str:
    rows = mask.index[mask]
    return f"row {first_few(rows)}"
