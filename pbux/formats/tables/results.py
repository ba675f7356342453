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

INDEX = "pbux_result"
_COLUMNS = ["name", "value", "table", "kind", "dimensions", "type", "attributes"]
_LONGEST_NAME = 31  # of a sheet


def to_tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    for dim, labels in result.indexes.items():
        if not labels.is_unique:
            raise InputError(f"{dim} has a label twice, so its rows could not be told apart; write .nc")
    index, tables = [], dict[str, pd.DataFrame]()
    names: dict[tuple, str] = {}
    for name, variable in sorted(result.variables.items(), key=lambda item: item[1].ndim):
        dims, values = variable.dims, _cells(str(name), variable.values.ravel())
        if dims and dims not in names:
            names[dims] = _table_name(dims, list(tables))
            keys = pd.MultiIndex.from_product([_cells("", result[dim].values) for dim in dims], names=dims)
            tables[names[dims]] = keys.to_frame(index=False)
        if dims:
            tables[names[dims]][name] = values
        kind = "coordinate" if name in result.coords else "variable"
        dtype = "text" if variable.dtype.kind in "OUT" else str(variable.dtype)
        described = (kind, _json(dims), dtype, _json(variable.attrs))
        index.append((name, "" if dims else values[0], names.get(dims, ""), *described))
    for name, value in upgraded(result).attrs.items():
        index.append((name, _json(value), "", "attribute", "", "", ""))
    return {INDEX: pd.DataFrame(index, columns=_COLUMNS, dtype=object), **tables}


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
    return {name for name in _frame(index).get("table", ()) if name.startswith("by_") and name.isidentifier()}


def from_tables(grid: Callable[[str], CellGrid], source: object) -> xr.Dataset:
    """The result that `to_tables` wrote. `grid` fetches a table by its name."""
    index = _frame(grid(INDEX))
    try:
        attrs = {row.name: json.loads(row.value) for row in index[index.kind == "attribute"].itertuples()}
        check_version(attrs, source)
        frames = {name: _frame(grid(name)) for name in table_names(grid(INDEX))}
        entries = list(index[index.kind != "attribute"].itertuples())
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
    variables = {}
    for entry in entries:
        dims, cells = json.loads(entry.dimensions), np.array(entry.value, object)
        if dims:
            frame = frames[entry.table]
            labels = [axes.setdefault(dim, pd.Index(frame[dim].unique())) for dim in dims]
            shape = [len(axis) for axis in labels]
            at = np.ravel_multi_index([axes[dim].get_indexer(frame[dim]) for dim in dims], shape)
            if len(at) != np.prod(shape, dtype=float) or len(np.unique(at)) < len(at):
                raise ValueError(f"{entry.table} lacks a row, or has one twice")
            cells = frame[entry.name].to_numpy()[np.argsort(at)].reshape(shape)
        values = _values(entry.name, cells, entry.type)
        variables[entry.name] = xr.Variable(dims, values, dict(json.loads(entry.attributes)))
    return variables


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
