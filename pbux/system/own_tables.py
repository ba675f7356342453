"""The user's own columns and tables as variables of a system."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from pbux.system.cells import OWN, Table, keys_of
from pbux.system.conversions import Frames
from pbux.system.dataset import complete
from pbux.system.faults import Fault
from pbux.system.fields import DIMS, FIELDS, KEYS, LISTS
from pbux.system.own_data import clash, is_taken, misnamed, table_name_for, without_members
from pbux.system.reserved import RESULT_VARIABLES
from pbux.system.spreading import Axes, known_rows, numbered_rows, spread


@dataclass(frozen=True)
class _Column:
    table: str
    name: str
    values: xr.DataArray  # NaN or None where the cell is blank, or has no row

    @property
    def keys(self) -> list[str]:
        return [str(dim) for dim in self.values.dims if dim != "scenario"]


def with_own_tables(
    system: xr.Dataset, tables: Mapping[str, Table], frames: Frames, faults: list[Fault]
) -> xr.Dataset:
    """With a variable for each column of the user's, and a dimension for each new key."""
    own_keys = {name: list(tables[name].keys or ()) for name in frames if name not in KEYS}
    axes = _axes(system, frames, own_keys, faults)
    alike, new_axes = defaultdict(list), {dim: axis for dim, axis in axes.items() if dim not in system.dims}
    for name, frame in frames.items():
        keys = own_keys[name] if name in own_keys else keys_of(name, frame)
        if all(key in axes for key in keys):
            frame = _with_references(name, frame, keys, new_axes, faults)
            for column in _columns(name, frame, keys, axes, faults):
                unit = (tables[name].units or {}).get(column.name) if name in tables else ""
                column.values.attrs = {"units": unit or "1"}
                alike[column.name].append(column)
    variables = dict(pair for each in alike.values() for pair in _named(each, system, faults))
    coords = {dim: axis.to_numpy() for dim, axis in new_axes.items()}
    for name in variables.keys() & coords.keys():
        faults.append(Fault(alike[name][0].table, name, "another table has this name as a key; rename one"))
        del variables[name]
    return complete(system.assign_coords(coords).assign(variables)) if variables or coords else system


def _axes(system: xr.Dataset, frames: Frames, keys: dict[str, list[str]], faults: list[Fault]) -> Axes:
    """A table with a new key alone lists that key's labels. Without one, all that are named count."""
    axes = {str(dim): axis for dim, axis in system.indexes.items()}
    for key in dict.fromkeys(key for each in keys.values() for key in each if key not in axes):
        having = [name for name in keys if key in keys[name]]
        if is_taken(key):
            faults.append(Fault(having[0], key, without_members(key) if key in DIMS else clash(key)))
            continue
        if len({frames[name][key].dtype for name in having}) > 1:
            frames.update({name: frames[name].astype({key: str}).astype({key: object}) for name in having})
        listing = [name for name in having if set(keys[name]) <= {key, "scenario"}]
        axes[key] = pd.Index(pd.concat([frames[name][key] for name in listing or having]).unique())
        for name in having:
            labels = frames[name][key]
            for row, label in labels[~labels.isin(axes[key])].drop_duplicates().head(50).items():
                faults.append(Fault(name, key, f"'{label}' is not in the table {listing[0]}", row=row))
            frames[name] = frames[name][labels.isin(axes[key])]
    return axes


def _with_references(
    table: str, frame: pd.DataFrame, keys: list[str], new_axes: Axes, faults: list[Fault]
) -> pd.DataFrame:
    """A column named after a new key holds its labels. As `node` does, `basin` becomes `unit_basin`."""
    owner = next((key for key in keys if key != "scenario"), None)
    for key, axis in new_axes.items() if owner else ():
        name = f"{OWN}{owner}_{key}"
        if name not in frame:
            frame = frame.rename(columns={OWN + key: name})
        if name in frame:
            labels = frame[name].dropna()
            for row, label in labels[~labels.isin([*axis, ""])].drop_duplicates().head(50).items():
                faults.append(Fault(table, key, f"there is no {key} '{label}'", row=row))
    return frame


def _columns(
    table: str, frame: pd.DataFrame, keys: list[str], axes: Axes, faults: list[Fault]
) -> Iterator[_Column]:
    """A table of several keys and nothing else marks the combinations that it lists."""
    if table not in KEYS:
        frame = known_rows(table, frame, keys, axes, faults)
        if len(frame.columns) == len(keys) > 1:
            frame = frame.assign(**{OWN + table: pd.array([True] * len(frame), "boolean")})
    names = [column for column in frame if column.startswith(OWN)]
    if names and table in LISTS and len(frame):
        frame, keys = numbered_rows(table, frame, keys), [*keys, LISTS[table][1]]
    for name in names if len(frame) else ():
        cells = frame[name].astype(object).where(frame[name].notna() & (frame[name] != ""), None)
        frame = frame.assign(**{name: frame[name] if frame[name].dtype == float else cells})
        values = (
            spread(frame, keys, name, axes) if keys else xr.DataArray(frame[name].to_numpy()[:1].reshape(()))
        )
        yield _Column(table, name.removeprefix(OWN), values.transpose("scenario", ..., missing_dims="ignore"))


def _named(
    columns: list[_Column], system: xr.Dataset, faults: list[Fault]
) -> Iterator[tuple[str, xr.DataArray]]:
    """The variables for the columns of one name.

    Its cells by hour take the place of those without, as in unit_hours. Where it still stands in several
    tables, or is a label under one of pbux's names, it is told apart as pbux's own are, such as `unit_node`.
    """
    merged: list[tuple[_Column, xr.DataArray]] = []
    for column in sorted(columns, key=lambda each: len(each.keys)):
        at = [at for at, (base, _) in enumerate(merged) if base.keys and [*base.keys, "hour"] == column.keys]
        if at:
            merged[at[0]] = column, _over(column.values, merged[at[0]][1])
        else:
            merged.append((column, column.values))
    names = set()
    for column, values in merged:
        name, is_number = column.name, values.dtype == float
        if len(merged) > 1 or (is_taken(name) and not (is_number and name in (*FIELDS, *RESULT_VARIABLES))):
            name = f"{column.keys[0] if len(column.keys) == 1 else column.table}_{name}"
        if column.table not in KEYS and (field := misnamed(column.name, values.dims, system)):
            cause = f"pbux calls this {FIELDS[field].column!r}, in the table {FIELDS[field].table}; rename it"
        elif is_taken(name) or (is_number and column.name in (*FIELDS, *RESULT_VARIABLES)):
            cause = clash(column.name if is_taken(column.name) else name)
        else:
            cause = "another table with the same key has this column too" * (name in names)
        if cause:
            faults.append(Fault(column.table, column.name, cause))
            continue
        names.add(name)
        is_own_table = column.table not in (*KEYS, table_name_for(values.dims))
        values = _over(values, system[name]) if name in system else values  # rows with a date come later
        yield name, values.assign_attrs({"table": column.table} if is_own_table else {})


def _over(hourly: xr.DataArray, base: xr.DataArray) -> xr.DataArray:
    unit = base.attrs["units"] if hourly.attrs["units"] == "1" else hourly.attrs["units"]
    return hourly.fillna(base).assign_attrs(units=unit)
