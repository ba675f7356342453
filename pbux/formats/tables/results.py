"""A result as tables: one per set of dimensions, and an index that holds the rest."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.tables.cells import CellGrid, as_text, check_cells, escape
from pbux.formats.tables.numbers import FLAGS
from pbux.formats.upgrade import check_version, upgraded
from pbux.system.fields import FIELDS
from pbux.system.stored_expressions import is_stored

INDEX = "pbux_result"
_COLUMNS = ["name", "value", "table", "kind", "dimensions", "type", "attributes"]
_STORED = "stored_rows"  # the one table for all that users' rules and models have written
_LONGEST_NAME, _MOST_ROWS = 31, 1_000_000  # of a sheet


def to_tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    for dim, labels in result.indexes.items():
        if not labels.is_unique:
            raise InputError(f"{dim} has a label twice, so its rows could not be told apart; write .nc")
    index, tables = [], dict[str, pd.DataFrame]()
    names: dict[tuple, str] = {}
    stored = []
    for name, variable in sorted(result.variables.items(), key=lambda item: item[1].ndim):
        dims, values = variable.dims, _cells(str(name), variable.values.ravel())
        if table := _STORED * bool(dims and is_stored(str(name).removeprefix("vertex_"))):
            stored.append(_entries(result, name, values))
        elif dims:
            if dims not in names:
                names[dims] = _table_name(dims, list(tables))
                tables[names[dims]] = _keys(result, dims).to_frame(index=False)
            tables[table := names[dims]][name] = values
        kind = "coordinate" if name in result.coords else "variable"
        dtype = "text" if variable.dtype.kind in "OUT" else str(variable.dtype)
        described = (kind, _json(dims), dtype, _json(variable.attrs))
        index.append((name, "" if dims else values[0], table, *described))
    for name, value in upgraded(result).attrs.items():
        index.append((name, _json(value), "", "attribute", "", "", ""))
    if stored:
        rows = pd.concat(stored)
        for at, first in enumerate(range(0, len(rows), _MOST_ROWS)):
            tables[name := f"{_STORED}_{at + 1}" if at else _STORED] = rows.iloc[first : first + _MOST_ROWS]
            index.append((name, "", name, "table", "", "", ""))
    return {INDEX: pd.DataFrame(index, columns=_COLUMNS, dtype=object), **tables}


def _keys(result: xr.Dataset, dims: tuple) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([_cells("", result[dim].values) for dim in dims], names=dims)


def _entries(result: xr.Dataset, name: Any, values: np.ndarray) -> pd.DataFrame:
    """Of a variable that belongs to a stored family. A NaN needs no row."""
    labels = [", ".join(map(str, key)) for key in _keys(result, result[name].dims)]
    rows = {
        "name": name,
        "entry": np.arange(1, len(values) + 1),
        "at": [*map(_quoted, labels)],
        "value": values,
    }
    return pd.DataFrame(rows).astype(object).dropna()


def _table_name(dims: tuple, taken: list[str]) -> str:
    name = "_".join(["by", *map(str, dims)])
    usable = len(name) <= _LONGEST_NAME and name.isidentifier() and name.isascii() and name.islower()
    return name if usable and name not in taken else f"by_{len(taken) + 1}"


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))


def _no_limit(name: str) -> float | None:
    default = FIELDS[name].default if name in FIELDS else None
    return default if isinstance(default, float) and np.isinf(default) else None


def _cells(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "Mm":
        return values.astype(str) if values.dtype.kind == "M" else values.astype(np.int64)
    if values.dtype.kind in "OUT":
        return np.array([_quoted(cell) for cell in values], object)
    if values.dtype.kind == "f":
        return np.where(values == _no_limit(name), np.nan, values.astype(float))
    return values


def _quoted(cell: Any) -> Any:
    """Text that a cell would not keep as it is, such as a reason of several lines, goes in as JSON."""
    awkward = isinstance(cell, str) and not (cell.isprintable() and cell == as_text(escape(cell)).strip(' "'))
    return json.dumps(cell) if awkward else cell


def table_names(index: CellGrid) -> set[str]:
    """The tables that an index refers to."""
    names = _frame(index).get("table", ())
    return {name for name in names if name.startswith(("by_", _STORED)) and name.isidentifier()}


def from_tables(grid: Callable[[str], CellGrid], source: object) -> xr.Dataset:
    """The result that `to_tables` wrote. `grid` fetches a table by its name."""
    index = _frame(grid(INDEX))
    try:
        attrs = {row.name: json.loads(row.value) for row in index[index.kind == "attribute"].itertuples()}
        check_version(attrs, source)
        frames = {name: _frame(grid(name)) for name in table_names(grid(INDEX))}
        entries = list(index[~index.kind.isin(["attribute", "table"])].itertuples())
        variables = _variables(entries, frames)
        result = upgraded(xr.Dataset(variables, attrs={"model": attrs["model"], **attrs}))
        return result.set_coords([entry.name for entry in entries if entry.kind == "coordinate"])
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"{source}: the result's tables are not as pbux wrote them ({error!r:.100})"
        ) from None


def _frame(grid: CellGrid) -> pd.DataFrame:
    header, *rows = [[as_text(cell) for cell in row] for row in grid.rows.values()] or [[]]
    check_cells(len(header) * len(rows), grid.source)
    # A sheet leaves out the blanks at the end of a row.
    ragged = any(len(row) > len(header) or (grid.separator and len(row) < len(header)) for row in rows)
    if ragged or grid.separator not in ("", ",") or len(set(header)) < len(header):
        raise InputError(f"{grid.source}: this table of a result is not as pbux wrote it")
    return pd.DataFrame([row + [""] * (len(header) - len(row)) for row in rows], columns=header, dtype=object)


def _variables(entries: list[Any], frames: dict[str, pd.DataFrame]) -> dict[str, xr.Variable]:
    axes: dict[str, pd.Index] = {}
    variables: dict[str, xr.Variable] = {}
    stored = [frame for name, frame in frames.items() if name.startswith(_STORED)]
    by_name = dict(iter(pd.concat(stored).groupby("name"))) if stored else {}
    for entry in sorted(entries, key=lambda entry: (entry.table == _STORED, entry.kind != "coordinate")):
        dims, cells = json.loads(entry.dimensions), np.array(entry.value, object)
        if entry.table == _STORED:
            own = by_name.get(entry.name, stored[0][:0])
            shape = [len(own) if dim == entry.name else variables[dim].size for dim in dims]
            check_cells(int(np.prod(shape, dtype=float)), entry.name)
            cells = np.full(shape, "", object)
            cells.flat[own.entry.to_numpy(int) - 1] = own.value.to_numpy()
        elif dims:
            frame = frames[entry.table]
            labels = [axes.setdefault(dim, pd.Index(frame[dim].unique())) for dim in dims]
            shape = [len(axis) for axis in labels]
            at = np.ravel_multi_index([axes[dim].get_indexer(frame[dim]) for dim in dims], shape)
            if len(at) != np.prod(shape, dtype=float) or len(np.unique(at)) < len(at):
                raise ValueError(f"{entry.table} lacks a row, or has one twice")
            cells = frame[entry.name].to_numpy()[np.argsort(at)].reshape(shape)
        values = _values(entry.name, cells, entry.type)
        variables[entry.name] = xr.Variable(dims, values, dict(json.loads(entry.attributes)))
    return {entry.name: variables[entry.name] for entry in entries}


def _values(name: str, cells: np.ndarray, dtype: str) -> np.ndarray:
    if dtype == "text":
        texts = [json.loads(cell) if cell.startswith('"') else cell for cell in cells.flat]
        return np.array(texts, object).reshape(cells.shape)
    if dtype == "bool":
        return np.array([FLAGS[cell.lower()] for cell in cells.flat], bool).reshape(cells.shape)
    kind = np.dtype(dtype).kind
    if kind not in "fiuMm":
        raise TypeError(f"unknown type {dtype}")
    if kind == "f":
        cells = np.where(cells == "", _no_limit(name) or np.nan, cells)
    return (cells.astype(np.int64) if kind == "m" else cells).astype(dtype)
