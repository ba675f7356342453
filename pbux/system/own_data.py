"""A modeller's own sets and parameters: the dimensions and variables of a system that pbux does not know.

They follow the system wherever it goes. A result lists them in an attribute, to tell them from its decisions.
"""

import json
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.system.fields import DIMS, FIELDS, KEYS, table_of
from pbux.system.misnamed import meant
from pbux.system.reserved import RESULT_DIMS, RESULT_VARIABLES

OWN_DATA = "own_data"
_OURS = {*FIELDS, *DIMS, *RESULT_VARIABLES, *RESULT_DIMS}


def own_names(data: xr.Dataset) -> list[str]:
    """Of variables and dimensions. A label that a selection has left behind is neither."""
    there = [
        *data.dims,
        *(name for name, each in data.variables.items() if each.ndim or name in data.data_vars),
    ]
    if "model" in data.attrs:
        return [name for name in _listed(data) if name in there]
    return sorted({str(name) for name in there if name not in _OURS})


def _listed(data: xr.Dataset) -> list[str]:
    try:
        return [str(name) for name in json.loads(data.attrs.get(OWN_DATA, "[]"))]
    except (TypeError, ValueError):
        raise InputError(f"the attribute `{OWN_DATA}` is not a JSON list") from None


def own_variables(data: xr.Dataset) -> list[str]:
    return [name for name in own_names(data) if name not in data.dims]


def own_dims(data: xr.Dataset) -> list[str]:
    return [name for name in own_names(data) if name in data.dims]


def is_taken(name: str) -> bool:
    return name in _OURS or name.startswith("vertex_") or "." in name


def clash(name: str) -> str:
    """Why a name that `is_taken` cannot be the user's."""
    if name in FIELDS:
        return (
            f"pbux has this name for a column of the table {FIELDS[name].table}; rename it, or move it there"
        )
    return "pbux has this name for a part of a result; rename it"


def misnamed(name: str, dims: Iterable[Hashable], data: xr.Dataset) -> str | None:
    """The field that a variable is plainly meant as. One that holds only its default counts as absent."""
    absent = [
        known
        for known, field in FIELDS.items()
        if set(dims) <= {*field.dims, "scenario", "hour"}
        and (known not in data or np.all(data[known] == field.default))
    ]
    return meant(name, absent)


def unfit_names(data: xr.Dataset) -> Iterator[str]:
    """Of a dataset that is to be a system. Those that it lists have passed as columns of their tables."""
    seen = _listed(data)
    for name, values in () if "model" in data.attrs else data.variables.items():
        if name in (*FIELDS, *DIMS) or not (values.ndim or name in data.data_vars):
            continue
        if name not in (*seen, *data.dims) and (field := misnamed(str(name), values.dims, data)):
            yield f"variable {name!r}: pbux calls this {field!r}; rename it, or drop it"
        elif not isinstance(name, str) or is_taken(name):
            yield f"variable {name!r}: {clash(str(name))}"
        elif taken := [dim for dim in values.dims if dim not in DIMS and is_taken(str(dim))]:
            yield f"variable {name!r}, dimension {taken[0]!r}: {clash(str(taken[0]))}"
        elif name in data.indexes and (index := data.indexes[name]).has_duplicates:
            yield f"dimension {name!r}: {index[index.duplicated()][0]} is a duplicate"


def with_own_data(system: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """The completed `system` with the own data of what it was made from, as numbers, flags or text."""
    if not (names := own_names(data)):
        return system
    variables = {name: _typed(name, data.variables[name]) for name in names if name not in data.dims}
    for name, variable in variables.items():
        for dim in (dim for dim in DIMS if dim in variable.dims and dim not in system.dims):
            raise InputError(f"variable {name!r}: {without_members(dim)}")
    coords = {dim: _labels(data, dim) for dim in names if dim in data.dims}
    return system.assign_coords(coords).assign(variables).assign_attrs({OWN_DATA: json.dumps(names)})


def without_members(dim: str) -> str:
    return f"{dim} is a key of pbux's, and needs the table {table_of(dim)}; or give yours another name"


def _typed(name: str, given: xr.Variable) -> xr.Variable:
    values, kind = np.array(given.values), pd.api.types.infer_dtype(given.values.ravel())
    if kind == "boolean":
        values = np.where(pd.isna(values), False, values).astype(bool)
    elif kind in ("integer", "floating", "mixed-integer-float"):
        values = np.where(pd.isna(values), np.nan, values).astype(float)
    else:
        values = np.where(pd.isna(values), "", _as_text(values)).astype(object)
    attrs = {key: str(given.attrs[key]) for key in ("long_name", "units", "table") if key in given.attrs}
    return xr.Variable(given.dims, values, {"long_name": name, "units": "1", **attrs})


def _as_text(values: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(values, "m") if values.dtype.kind == "M" else values.astype(str)


def _labels(data: xr.Dataset, dim: str) -> np.ndarray:
    """Whole numbers or text, which every format keeps."""
    labels = data[dim].values
    return labels.astype(np.int64) if labels.dtype.kind in "iu" else _as_text(labels).astype(object)


def home_of(variable: xr.DataArray) -> str:
    """The table that it came from, or the one for its dimensions."""
    keys = {*variable.dims} - {"scenario"} or {*variable.dims}
    ours = (table for table in KEYS if keys == {*KEYS[table]})
    return variable.attrs.get("table") or next(ours, None) or table_name_for(variable.dims)


def table_name_for(dims: Iterable[Hashable]) -> str:
    keys = [str(dim) for dim in dims if dim != "scenario"]
    return "_".join([*keys, "data"]) if keys else "parameters"
