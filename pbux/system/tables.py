"""From tables to a checked system."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.system.cells import OWN, Table, keys_of, read_cells, read_own_cells
from pbux.system.checks import find_faults, probabilities
from pbux.system.components import ASSETS
from pbux.system.conversions import Frames, fill_blanks, heat_from_rates, limits_from_volumes
from pbux.system.dataset import check_size, complete, step_length
from pbux.system.dated_rows import drop_repeated_dates, hours_from_dates
from pbux.system.faults import Fault, report, where
from pbux.system.fields import (
    FIELDS,
    KEYS,
    LISTS,
    NAMING_STORES,
    ONLY_NODE,
    OVERRIDES,
    PAIRS,
    ROUNDING,
    columns,
    of_stores,
)
from pbux.system.idling import MINIMUM_TIMES
from pbux.system.own_tables import with_own_tables
from pbux.system.spreading import Axes, known_rows, numbered_rows, spread

Placing = Callable[[xr.Dataset], xr.Dataset]  # adds the rows that have a date to a system that has its days
_DEFINED_BY = {keys[0]: table for table, keys in reversed(KEYS.items()) if table != "scenarios"}
# A table of names alone counts by one of its fields.
_TELLING = {
    "fuels": "fuel_price",
    "reserves": "product_requirement",
    "interfaces": "interface_max",
    "contracts": "contract_price",
}


def from_tables(tables: Mapping[str, Table]) -> xr.Dataset:
    """The system that the tables describe. One InputError reports all their faults."""
    return _checked(tables, *_typed(tables))


def _checked(tables: Mapping[str, Table], frames: Frames, faults: list[Fault]) -> xr.Dataset:
    ours = {name: frames.pop(name) for name in list(frames) if name in KEYS}
    system = _assemble(ours, faults)
    frames.update(ours)
    system = with_own_tables(system, tables, frames, faults)
    report(faults, system, partial(_locate, tables, frames))
    return system.assign_attrs(
        {key: value for table in tables.values() for key, value in (table.attrs or {}).items()}
    )


def without_dated_rows(tables: Mapping[str, Table]) -> tuple[xr.Dataset, Placing | None]:
    """The system before its days are chosen, and what places the rows that have a date once they are."""
    frames, faults = _typed(tables)
    dated = {name: frames.pop(name) for name in OVERRIDES if "date" in frames.get(name, ())}
    blank = {name: _is_blank(frames["units"], name) for name in MINIMUM_TIMES if "units" in frames}
    if "fuel_hours" in dated:  # a fuel may have no price but by date
        blank["fuel_price"] = _is_blank(frames["fuels"], "price")
        frames["fuels"] = (
            frames["fuels"].assign(price=frames["fuels"].get("price", np.nan)).fillna({"price": 0})
        )
    undated = _checked(tables, frames, faults)

    def with_dated_rows(system: xr.Dataset) -> xr.Dataset:
        faults, step = list[Fault](), step_length(undated)
        hours = system[["duration", *filter(system.__contains__, ["time"])]].to_dataframe().reset_index()
        placed, axes = {**dated, "hours": hours}, {str(dim): axis for dim, axis in system.indexes.items()}
        hours_from_dates(placed, faults, round(step / step_length(system)))
        for name, names in blank.items():
            if name == "fuel_price" or step < 1:  # what a blank minimum time stands for depends on the rows
                system = system.assign({name: system[name].where(~system[FIELDS[name].dims[0]].isin(names))})
        for name in dated.keys() & placed.keys():
            placed[name] = known_rows(name, placed[name], keys_of(name, placed[name]), axes, faults)
            system = _overridden(system, name, placed[name], axes)[0]
        rows = {name: frame for name, frame in placed.items() if name in dated}
        system = with_own_tables(complete(system), tables, rows, faults)
        report([*faults, *find_faults(system)], system, partial(_locate, tables, frames | placed))
        return system

    return undated, with_dated_rows if dated else None


def _is_blank(frame: pd.DataFrame, column: str) -> pd.Series:
    """The names of the rows in which it is."""
    return frame.iloc[:, 0][frame[column].isna()] if column in frame else frame.iloc[:, 0]


def _typed(tables: Mapping[str, Table]) -> tuple[Frames, list[Fault]]:
    """The tables that have rows, and the faults of their cells. It raises if nothing can be assembled."""
    if missing := missing_tables(tables):
        raise InputError(*(f"the table {name} is missing" for name in missing))
    faults: list[Fault] = []
    typed = {
        name: read_cells(name, table.frame, faults)
        if table.keys is None
        else read_own_cells(name, table.frame, list(table.keys), faults)
        for name, table in tables.items()
    }
    frames = {name: frame for name, frame in typed.items() if frame is not None and len(frame)}
    empty = missing_tables(frames)
    faults += [Fault(name, "", "the table has no rows") for name in empty if typed.get(name, 0) is not None]
    if "lines" in frames and "nodes" not in tables:
        faults.append(Fault("lines", "", "lines need the table nodes"))
    if "fuel_hours" in frames and "fuels" not in frames:  # it names the fuels, which then emit nothing
        frames["fuels"] = frames["fuel_hours"][["fuel"]].drop_duplicates()
    if empty or any(frame is None for frame in typed.values()):
        report(faults, xr.Dataset(), partial(_locate, tables, frames))
    _drop_orphans(frames, faults)
    _count_hours_from_one(frames)
    drop_repeated_dates(frames)
    heat_from_rates(frames, faults)
    limits_from_volumes(frames, faults)
    fill_blanks(frames, faults)
    return frames, faults


def missing_tables(present: Collection[str]) -> list[str]:
    """A system needs hours, and units or another asset that gives power."""
    has_plant = any(asset.table in present for asset in ASSETS if asset.output)
    return [name for name in ("units", "hours") if name not in present and (name == "hours" or not has_plant)]


def _drop_orphans(frames: Frames, faults: list[Fault]) -> None:
    """Tables whose keys another table would have to define."""
    for name in [name for name in frames if name in KEYS]:
        spared = ("node", "scenario", *["unit"] * (name in NAMING_STORES and "storage" in frames))
        needed = [_DEFINED_BY[key] for key in KEYS[name] if key not in spared]
        for absent in [table for table in needed if table not in frames][:1]:
            faults.append(Fault(name, "", f"this needs rows in the table {absent}"))
            del frames[name]


def _locate(tables: Mapping[str, Table], frames: Frames, fault: Fault) -> str:
    if fault.table not in tables:
        return fault.table
    row, frame = fault.row, frames.get(fault.table)
    if row is None and frame is not None and (labels := [pair for pair in fault.labels if pair[0] in frame]):
        rows = frame.index[np.all([frame[dim] == label for dim, label in labels], axis=0)]
        row = rows[0] if len(rows) else None
    return tables[fault.table].source + ("" if row is None else f", row {row}")


def _assemble(frames: Frames, faults: list[Fault]) -> xr.Dataset:
    hours_from_dates(frames, faults)
    axes = _axes(frames)
    if "nodes" not in frames:
        _merge_nodes(frames, axes, faults)
    check_size({dim: len(axis) for dim, axis in axes.items()})
    data = xr.Dataset(
        _taken_for_stores(frames, axes, faults), {dim: it.to_numpy() for dim, it in axes.items()}
    )
    for name in frames:
        frames[name] = known_rows(name, frames[name], keys_of(name, frames[name]), axes, faults)
    for name, frame in frames.items():
        if name in LISTS:
            data.update(_lists(name, frame, axes))
        elif name == "elasticity":
            data.update(_elasticity(frame, axes, faults))
        elif name == "groups":
            data["in_group"] = spread(frame.assign(member=1.0), keys_of(name, frame), "member", axes)
        elif name not in (*OVERRIDES, "node_hours"):
            _check_whole(name, frame, axes, faults)
            for column, field in columns(name).items():
                if column in frame:
                    data[field.name] = spread(frame, keys_of(name, frame), column, axes)
    for name in frames.keys() & _TELLING.keys():
        data[_TELLING[name]] = data.get(_TELLING[name], np.nan)
    if "node_hours" in frames:
        by_node = frames["node_hours"]
        if "demand_deviation" in by_node:
            data["node_demand_deviation"] = spread(
                by_node, keys_of("node_hours", by_node), "demand_deviation", axes
            )
        if "demand" in by_node:
            _place_demand(data, by_node, axes, faults)
    system = complete(data)
    for name in sorted(frames.keys() & OVERRIDES.keys() - {"unit_hours"}):
        system = _overridden(system, name, frames[name], axes)[0]
    if "unit_hours" in frames:
        system = _with_unit_hours(system, frames["unit_hours"], axes, faults)
        # What a blank minimum time stands for depends on the hourly limits too.
        system = complete(system.assign({name: data.get(name, np.nan) for name in MINIMUM_TIMES}))
    faults += [replace(fault, fatal=True) for fault in probabilities(system)]
    faults += [fault for fault in find_faults(system) if fault not in faults]
    return system


def _taken_for_stores(frames: Frames, axes: Axes, faults: list[Fault]) -> dict[str, xr.DataArray]:
    """The variables for the rows that name a store as their unit. Those rows leave their frames."""
    variables = {}
    for name in frames.keys() & NAMING_STORES:
        frame, units = frames[name], axes.setdefault("unit", pd.Index([], dtype=object))
        is_store = frame.unit.isin(axes.get("storage", ())) & ~frame.unit.isin(units)
        keys = ["storage" if key == "unit" else key for key in keys_of(name, frame)]
        rows = frame[is_store].rename(columns={"unit": "storage"}).assign(unit=1.0)  # it is in the group
        rows, frames[name] = known_rows(name, rows, keys if len(rows) else [], axes, faults), frame[~is_store]
        for field in of_stores(name) if len(rows) else ():
            if field.column in rows:
                variables[field.name] = spread(rows, keys, field.column, axes)
        for column in (each for each in rows if each.startswith(OWN) and rows[each].fillna(0).any()):
            faults.append(
                Fault(name, column.removeprefix(OWN), "for a store, give it in a table of your own")
            )
    return variables


def _with_unit_hours(system: xr.Dataset, frame: pd.DataFrame, axes: Axes, faults: list[Fault]) -> xr.Dataset:
    """A unit's own row is checked too, unless unit_hours replaces one of its figures in every hour."""
    hourly, replaced = _overridden(system, "unit_hours", frame, axes)
    faults += [fault for fault in find_faults(system) if replaced.isdisjoint(fault.labels)]
    return hourly


def _overridden(
    system: xr.Dataset, table: str, frame: pd.DataFrame, axes: Axes
) -> tuple[xr.Dataset, set[tuple[str, str]]]:
    """With the cells of a table by hour. And the rows of which it replaces a cell in all hours."""
    key, replaced = KEYS[table][0], set()
    for column, field in columns(table).items():
        if column in frame and frame[column].notna().any():
            hourly = spread(frame, keys_of(table, frame), column, axes)
            whole = hourly.notnull().all([dim for dim in hourly.dims if dim != key])
            replaced |= {(key, label) for label in whole[key].values[whole.values]}
            system = system.assign({field.name: hourly.fillna(system.get(field.name, field.default))})
    return complete(system), replaced


def _count_hours_from_one(frames: Frames) -> None:
    if frames["hours"].hour.min() != 0:
        return
    for name, frame in frames.items():
        steps = [column for column in ("hour", "first_hour", "last_hour") if column in frame]
        frames[name] = frame.assign(**{column: frame[column] + 1 for column in steps})
    if "elasticity" in frames:
        later = {column: str(int(column) + 1) for column in frames["elasticity"] if column.isdecimal()}
        frames["elasticity"] = frames["elasticity"].rename(columns=later)


def _axes(frames: Frames) -> Axes:
    axes = {dim: pd.Index(frames[name][dim].unique()) for dim, name in _DEFINED_BY.items() if name in frames}
    axes["hour"] = axes["hour"].sort_values()
    naming = [frames["scenarios"]] if "scenarios" in frames else frames.values()
    if scenarios := [frame.scenario for frame in naming if "scenario" in frame]:
        axes["scenario"] = pd.Index(pd.concat(scenarios).unique())
    return axes


def _merge_nodes(frames: Frames, axes: Axes, faults: list[Fault]) -> None:
    """Without the table nodes there is one node, unless node_hours, lines or links name several."""
    tables = (frames[name] for name in ("node_hours", "lines", "links") if name in frames)
    if naming := [
        frame[column] for frame in tables for column in frame.filter(["node", "from_node", "to_node"])
    ]:
        axes["node"] = pd.Index(pd.concat(naming).unique())
        return
    placed = [each.table for each in ASSETS if "node" in frames.get(each.table, ())]
    named = {node for name in placed for node in frames[name].node} - {""}
    if len(named) > 1:
        cause = "without the table nodes, everything stands at one node"
        faults.append(Fault("units", "node", cause, fatal=False))
    axes["node"] = pd.Index([named.pop() if len(named) == 1 else ONLY_NODE], dtype=object)
    for name in placed:
        frames[name] = frames[name].drop(columns="node")


def _check_whole(name: str, frame: pd.DataFrame, axes: Axes, faults: list[Fault]) -> None:
    """A table with a scenario column has all its rows in every scenario."""
    key = KEYS[name][0]
    if "scenario" in frame and key != "scenario" and name not in PAIRS:
        rows = frame.scenario.value_counts().reindex(axes["scenario"], fill_value=0)
        for scenario in rows.index[rows < len(axes[key])][:50]:
            absent = axes[key].difference(frame[key][frame.scenario == scenario])
            faults.append(Fault(name, key, f"scenario {scenario} has no row for {key} {absent[0]}"))


def _lists(name: str, frame: pd.DataFrame, axes: Axes) -> dict[str, xr.DataArray]:
    if frame.empty:
        return {}
    dim, keys = LISTS[name][1], keys_of(name, frame)
    frame = numbered_rows(name, frame, keys)
    axes = {**axes, dim: pd.RangeIndex(frame[dim].max() + 1)}
    given = {column: field for column, field in columns(name).items() if column in frame}
    return {field.name: spread(frame, [*keys, dim], column, axes) for column, field in given.items()}


def _elasticity(frame: pd.DataFrame, axes: Axes, faults: list[Fault]) -> dict[str, xr.DataArray]:
    keys, hours = keys_of("elasticity", frame), [str(hour) for hour in axes["hour"]]
    given = frame.columns.difference(keys)
    if set(given) != set(hours) or frame.hour.nunique() != len(hours):
        cause = (
            f"the shape is wrong: {frame.hour.nunique()} rows and {len(given)} columns, but it needs a row "
            f"and a column for each hour from {hours[0]} to {hours[-1]}"
        )
        faults.append(Fault("elasticity", "", cause))
        return {}
    long = frame.melt(keys, var_name="price_hour")
    long["price_hour"] = long.price_hour.astype(int)
    return {"elasticity": spread(long, [*keys, "price_hour"], "value", {**axes, "price_hour": axes["hour"]})}


def _place_demand(data: xr.Dataset, frame: pd.DataFrame, axes: Axes, faults: list[Fault]) -> None:
    """Rows of node_hours replace demand times load_share. Without shares, a node without rows has none."""
    given = spread(frame, keys_of("node_hours", frame), "demand", axes)
    if "demand" in data and "load_share" in data and (data.load_share.sum("node") > 0).all():
        demand = given.fillna(data.load_share.fillna(0) / data.load_share.sum("node") * data.demand)
    else:
        demand = given.where(given.notnull().any("hour"), 0)
        faults += where(demand.isnull(), "node_demand", "the node has rows for other hours, but not this one")
    total = demand.sum("node")
    if "demand" in data and (abs(data.demand - total) > ROUNDING * (1 + abs(total))).any():
        faults.append(
            Fault("hours", "demand", "replaced by the sum of node_hours, which differs", fatal=False)
        )
    data.update({"node_demand": demand, "demand": total})
