"""From a system back to its tables, so that `make_system(**to_tables(system))` is the same system."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pbux.system.components import assets_in
from pbux.system.dataset import has_units
from pbux.system.fields import (
    DIMS,
    FIELDS,
    KEYS,
    LISTS,
    NAMING_STORES,
    ONLY_NODE,
    OVERRIDES,
    PAIRS,
    Field,
    columns,
    of_stores,
)
from pbux.system.idling import MINIMUM_TIMES
from pbux.system.modes import transition_name
from pbux.system.own_data import own_dims, own_variables, table_name_for
from pbux.system.spacing import implied_duration

KEY_MARK, TEXT_MARK = "key", "text"  # in brackets after the title of a user's column
_LONGEST_NAME = 31  # of a sheet


def to_tables(system: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of a system whose defaults are filled in.

    NaN is a blank cell. A column that holds only defaults is left out.
    """
    hourly = {
        table: [
            each for each in columns(table).values() if "hour" in getattr(system.get(each.name), "dims", ())
        ]
        for table in OVERRIDES
    }
    names = [field.name for fields in hourly.values() for field in fields]
    # The main table gets the largest value of what varies by hour, and the table by hour overrides it.
    without_hours = system.assign({name: system[name].max("hour", skipna=False) for name in names})
    tables = {name: _table(without_hours, name) for name in KEYS if _has(system, name)}
    tables |= {table: _by_hour(system, table, fields) for table, fields in hourly.items() if fields}
    for name in NAMING_STORES:
        tables |= _with_stores(system, name, tables)
    if "from_unit" in system:
        rows = tables["transitions"]
        if rows.transition.tolist() == list(map(transition_name, rows.from_unit, rows.to_unit)):
            del rows["transition"]
    if system.node.values.tolist() == [ONLY_NODE] and (system.load_share == 1).all():
        for asset in assets_in(system):
            tables[asset.table] = tables[asset.table].drop(columns="node")
        if not _own_columns(system, "nodes"):
            del tables["nodes"]
    ours = {name: tables[name] for name in KEYS if name in tables and (name != "units" or has_units(system))}
    return ours | _own_tables(system, {field.name for name in ours for field in _own_columns(system, name)})


def _with_stores(system: xr.Dataset, table: str, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A table whose rows are for units or stores, if it has any."""
    parts = [tables[table]] if table in tables else []
    fields = [each for each in (FIELDS["in_group"], *of_stores(table)) if each.table == table]
    if fields := [each for each in fields if each.name in system]:
        for own in ([each] for each in fields) if table == "groups" else [fields]:
            own = [replace(each, column="member") if table == "groups" else each for each in own]
            rows = _unusual(_rows(system, own, list(own[0].dims)), own).drop(
                columns="member", errors="ignore"
            )
            parts.append(rows.rename(columns={"storage": "unit"}))
    if any("scenario" in part for part in parts):
        scenarios = system.scenario.to_dataframe().reset_index(drop=True)
        parts = [part if "scenario" in part else scenarios.merge(part, "cross") for part in parts]
    return {table: pd.concat(parts, ignore_index=True)} if any(map(len, parts)) else {}


def _unusual(frame: pd.DataFrame, fields: list[Field]) -> pd.DataFrame:
    """The rows that hold more than defaults."""
    usual = [frame[each.column].isna() | (frame[each.column] == each.default) for each in fields]
    return frame[~np.all(usual, axis=0)]


def _own_column(system: xr.Dataset, name: str, known: tuple[str, ...] = ()) -> Field:
    """Its title says what its cells could not."""
    values = system[name]
    note = TEXT_MARK if values.dtype == object else values.attrs["units"]
    is_plain = note == "1" and not name.startswith(known)  # hour_day would be read as hour, in days
    return Field("", name if is_plain else f"{name} ({note})", "", "", variable=name)


def _own_columns(system: xr.Dataset, table: str) -> list[Field]:
    """The user's variables that go into one of pbux's tables: those with a row for each of its members."""
    dims = (*KEYS[table], LISTS[table][1]) if table in LISTS else KEYS[table]
    if table == "elasticity" or len(KEYS[table]) > 1:
        return []
    fitting = (
        name
        for name in own_variables(system)
        if "table" not in system[name].attrs
        and ({*system[name].dims} - {"scenario"} or {*system[name].dims}) == {*dims}
    )
    return [_own_column(system, name, (*KEYS[table], *columns(table), "time", "date")) for name in fitting]


def _own_tables(system: xr.Dataset, placed: set[str]) -> dict[str, pd.DataFrame]:
    """For the other variables, and for the dimensions that no variable has alone."""
    alike: dict[tuple[str, tuple], list[Field]] = {}
    for name in (name for name in own_variables(system) if name not in placed):
        dims, table = system[name].dims, system[name].attrs.get("table", "")
        table = table if table.isidentifier() and table not in KEYS else table_name_for(dims)
        alike.setdefault((table, dims), []).append(_own_column(system, name))
    used = {dim for _, dims in alike for dim in dims}
    alike |= {(table_name_for([dim]), (dim,)): [] for dim in own_dims(system) if dim not in used}
    tables: dict[str, pd.DataFrame] = {}
    for (table, dims), fields in alike.items():
        name = table[:_LONGEST_NAME]
        name = f"{name[:-4]}_{len(tables) + 1}" if name in tables else name
        titles = {dim: f"{dim} ({KEY_MARK})" for dim in dims if dim not in DIMS}
        tables[name] = _rows(system, fields, list(map(str, dims))).rename(columns=titles)
    return tables


def _has(system: xr.Dataset, table: str) -> bool:
    if table == "scenarios":
        return "scenario" in system.dims
    if table in PAIRS:
        return any(_must_export(system, field) for field in columns(table).values())
    return table not in OVERRIDES and any(field.name in system for field in columns(table).values())


def _table(system: xr.Dataset, table: str) -> pd.DataFrame:
    fields = [field for field in columns(table).values() if _must_export(system, field)]
    dims = list(fields[0].dims if fields else KEYS[table])
    frame = _rows(system, [*fields, *_own_columns(system, table)], dims)
    if table in LISTS:
        return frame.drop(columns=dims[1]).dropna(subset=LISTS[table][0][-1])
    if table in PAIRS:
        return _unusual(frame, fields)
    if table == "elasticity":
        keys = [key for key in frame if key in ("scenario", "hour")]
        return frame.pivot(index=keys, columns="price_hour", values=table).rename(columns=str).reset_index()
    return frame


def _must_export(system: xr.Dataset, field: Field) -> bool:
    """Whether reading the tables without this column would give another system."""
    if field.name not in system:
        return False
    if field.name in MINIMUM_TIMES and (system.duration < 1).any():  # a blank may be read as one step
        return True
    if field.name == "duration" and implied_duration(system) != 1:
        return True
    if field.required or field.optional or (field.only_with and KEYS[field.only_with][0] not in system.dims):
        return True  # no default would bring it back
    values = system[field.name].values
    return field.default is None or not ((values == field.default) | pd.isna(values)).all()


def _rows(system: xr.Dataset, fields: list[Field], dims: list[str]) -> pd.DataFrame:
    if "scenario" not in dims and any("scenario" in system[field.name].dims for field in fields):
        dims = ["scenario", *dims]
    labels = [system[dim].values for dim in dims]
    frame = pd.MultiIndex.from_product(labels, names=dims).to_frame(index=False) if dims else pd.DataFrame()
    for field in fields:
        values = system[field.name].variable.set_dims({dim: system.sizes[dim] for dim in dims}).values.ravel()
        is_limit = values.dtype == float and field.name in FIELDS  # which is blank if there is none
        frame[field.column] = np.where(np.isinf(values), np.nan, values) if is_limit else values
    return frame


def _by_hour(system: xr.Dataset, table: str, fields: list[Field]) -> pd.DataFrame:
    """The rows of a table such as unit_hours: all hours of each member whose values vary over time.

    So too for a unit whose initial_power lies outside its limits, which only limits by hour allow. If nothing
    varies, all members are written, so that the fields keep their dimension `hour`.
    """
    key, needed = KEYS[table][0], xr.DataArray(False)
    if key == "unit":
        needed = (system.initial_power > system.p_max) | (system.initial_power < system.p_min)
        needed = needed & (system.initial_hours > 0)
    for values in (system[field.name].fillna(np.inf) for field in fields):
        needed = needed | (values != values.isel(hour=0, drop=True))
    needed = needed.any([dim for dim in needed.dims if dim != key])
    return _rows(system.isel({key: needed.values}) if needed.any() else system, fields, [key, "hour"])
