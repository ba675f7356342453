"""The results of a sweep's points as one dataset, or as one group per shape."""

import json
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.batch.grid import label
from pbux.batch.summary import overview
from pbux.formats.points import RECORD, Archive
from pbux.system.fields import DIMS, FIELDS
from pbux.system.own_data import own_dims, own_names

# Settings that share their name with a variable or a dimension of some result.
_TAKEN = ("gap", "objective", "window", "load_deviation", "capacity_deviation")
_BLANKS = {"b": False, "O": ""}


@dataclass(frozen=True)
class Point:
    fingerprint: str
    result: xr.Dataset


def make_archive(axes: Mapping[str, np.ndarray], points: list[Point], study: str) -> Archive:
    """`points` are in the order of the labels in `axes`, and `study` is the sweep's definition."""
    taken = {*_TAKEN, *(name for point in points for name in (*point.result.variables, *point.result.dims))}
    coords = {f"{name}_setting" if name in taken else name: labels for name, labels in axes.items()}
    numbers = xr.DataArray(np.arange(len(points)).reshape([*map(len, axes.values())]), coords, list(coords))
    apart = _splitting(numbers, [_shape(point.result) for point in points])
    if not apart:
        return _stacked(numbers, points).assign_attrs(study=study)
    groups, names = dict[str, xr.Dataset](), xr.full_like(numbers, "", object)
    for where in _selections(numbers, apart):
        name = _group_name({dim: numbers[dim].values[at] for dim, at in where.items()}, groups)
        groups[name] = _stacked(numbers.isel(where, drop=True), points)
        names[where] = name
    root = _gathered(numbers, [overview(point.result) for point in points])
    root["group"] = names.assign_attrs(units="1", long_name="Group that holds the point")
    attrs = _shared([point.result.attrs for point in points])
    attrs["model"] = ", ".join(dict.fromkeys(point.result.attrs["model"] for point in points))
    root = root.assign_attrs(attrs, swept=json.dumps(list(coords)), study=study)
    return xr.DataTree.from_dict({"/": root, **groups})


def _shape(result: xr.Dataset) -> dict[Hashable, Any]:
    """Two results can be stacked if these agree wherever both have an entry."""
    labels = [
        tuple(result[dim].values.tolist()) if dim in result.dims else None
        for dim in (*DIMS, *own_dims(result))
    ]
    inputs = frozenset({*FIELDS, *own_names(result)} & result.variables.keys())
    unlabelled = {dim: size for dim, size in result.sizes.items() if dim not in result.indexes}
    dims = {name: {dim: unlabelled.get(dim) for dim in each.dims} for name, each in result.variables.items()}
    return {**dims, None: (result.attrs["model"], inputs, *labels)}


def _splitting(numbers: xr.DataArray, shapes: list[dict[Hashable, Any]]) -> list[str]:
    """The swept dimensions along which the shape changes."""

    def alike(members: Iterable[int]) -> bool:
        seen: dict[Hashable, Any] = {}
        return all(
            seen.setdefault(key, value) == value for at in members for key, value in shapes[at].items()
        )

    apart = [str(dim) for dim in numbers.dims]
    for dim in reversed(apart.copy()):
        fewer = [other for other in apart if other != dim]
        if all(alike(numbers.variable[where].values.flat) for where in _selections(numbers, fewer)):
            apart = fewer
    return apart


def _selections(numbers: xr.DataArray, dims: list[str]) -> list[dict[str, int]]:
    return [dict(zip(dims, at, strict=True)) for at in np.ndindex(*(numbers.sizes[dim] for dim in dims))]


def _group_name(labels: dict[str, Any], taken: Iterable[str]) -> str:
    name = ",".join(f"{dim}={label(np.asarray(value).item())}" for dim, value in labels.items())
    name = re.sub(r"[^A-Za-z0-9_=,.+-]", "_", name)[:200]
    while name in taken:
        name += "_"
    return name


def _stacked(numbers: xr.DataArray, points: list[Point]) -> xr.Dataset:
    members = [points[at] for at in numbers.values.flat]
    results = [point.result for point in members]
    data = _gathered(numbers, results)
    attrs = _shared([result.attrs for result in results])
    records = np.array([_record(point, data, attrs) for point in members], object).reshape(numbers.shape)
    data[RECORD] = (numbers.dims, records, {"units": "1", "long_name": "What sets the point apart, as JSON"})
    return data.assign_attrs(attrs, swept=json.dumps(numbers.dims))


def _gathered(numbers: xr.DataArray, results: list[xr.Dataset]) -> xr.Dataset:
    """The results over the swept dimensions, with blanks where one lacks a variable or a label."""
    axes: dict[Hashable, pd.Index] = {}
    for result in results:
        for dim, index in result.indexes.items():
            known = axes.setdefault(dim, index)
            axes[dim] = known if known.equals(index) else known.union(index, sort=False)
    results = [_on(result, axes) for result in results]
    variables, inputs = {}, {*FIELDS, *own_names(results[0])}
    for name in dict.fromkeys(name for result in results for name in result.data_vars):
        each = [result.variables.get(name) for result in results]
        variables[name] = _input(numbers, each) if name in inputs else _variable(numbers, each)
    coords = {dim: index.to_numpy() for dim, index in axes.items()}
    return xr.Dataset(variables, {**{dim: numbers[dim].values for dim in numbers.dims}, **coords})


def _on(result: xr.Dataset, axes: dict[Hashable, pd.Index]) -> xr.Dataset:
    other = {dim: axes[dim] for dim, index in result.indexes.items() if not index.equals(axes[dim])}
    blanks = {name: _BLANKS.get(array.dtype.kind, np.nan) for name, array in result.data_vars.items()}
    return result.reindex(other, fill_value=blanks) if other else result


def _variable(numbers: xr.DataArray, each: list[Any]) -> xr.Variable:
    first = next(variable for variable in each if variable is not None)
    kind = "O" if first.dtype.kind in "UT" else first.dtype.kind
    blank = np.full(first.shape, _BLANKS.get(kind, np.nan), object if kind == "O" else None)
    values = np.stack([blank if one is None else one.transpose(*first.dims).values for one in each])
    values = values.astype(object) if kind == "O" else values
    return xr.Variable((*numbers.dims, *first.dims), values.reshape(numbers.shape + first.shape), first.attrs)


def _input(numbers: xr.DataArray, each: list[Any]) -> xr.Variable:
    """An input has only the swept dimensions that it varies over."""
    distinct: dict[Any, int] = {}
    contents = (repr(one.values.tolist()) if one.dtype == object else one.values.tobytes() for one in each)
    first = [distinct.setdefault(content, at) for at, content in enumerate(contents)]
    which = xr.Variable(numbers.dims, np.reshape(first, numbers.shape))
    for dim in numbers.dims:
        if (which == which[{dim: 0}]).all():
            which = which[{dim: 0}]
    return _variable(xr.DataArray(which), [each[at] for at in which.values.flat])


def _shared(attrs: list[dict]) -> dict:
    """The attributes that all points have. Of the parameters and the options, those that they share."""
    shared = _common(attrs)
    for name in ("parameters", "options", "versions"):
        shared[name] = json.dumps(_common([json.loads(each[name]) for each in attrs]))
    return shared


def _common(mappings: list[dict]) -> dict:
    return {
        key: value
        for key, value in mappings[0].items()
        if all(key in other and np.array_equal(other[key], value) for other in mappings)
    }


def _record(point: Point, data: xr.Dataset, shared: dict) -> str:
    result = point.result
    own = {
        "fingerprint": point.fingerprint,
        "attrs": {
            key: value for key, value in result.attrs.items() if key not in _common([shared, {key: value}])
        },
        "lacks": [name for name in data.data_vars if name not in result.variables],
        "labels": {
            dim: at.tolist() for dim, at in result.indexes.items() if not at.equals(data.indexes[dim])
        },
    }
    return json.dumps(own, default=lambda value: value.tolist())
