"""The points of a sweep's archive, each as the result that it was before they were stacked."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.formats.upgrade import upgraded

Archive = xr.Dataset | xr.DataTree
# One JSON object per point. It is a variable, so that it outlives any way of selecting a point.
RECORD = "point_record"


def swept(data: Archive) -> list[str]:
    """The swept dimensions that `data` still has; none for a single result or a selected point."""
    return [dim for dim in _all_swept(data) if dim in data.dims]


def is_archive(data: object) -> bool:
    """Whether `data` holds points of a sweep that have yet to be selected."""
    if isinstance(data, xr.DataTree):
        return "swept" in data.attrs
    return isinstance(data, xr.Dataset) and bool(_unselected(data))


def record(point: xr.Dataset) -> dict[str, Any]:
    """What sets a point apart from the others: its `fingerprint`, its `attrs`, and what it `lacks`."""
    if RECORD not in point.variables:
        raise InputError(
            f"this part of a sweep has no {RECORD}; keep that variable, or take the point from its group"
        )
    if dims := _unselected(point):
        raise InputError(f"this is a sweep over {', '.join(dims)}; select one point first, with .sel")
    try:
        found = json.loads(point[RECORD].item())
        return {key: kind(found[key]) for key, kind in _RECORD.items()}
    except (KeyError, TypeError, ValueError):
        raise InputError(f"the variable {RECORD} is not as pbux wrote it") from None


_RECORD: dict[str, Any] = {"fingerprint": str, "attrs": dict, "lacks": list, "labels": dict}


def as_result(point: xr.Dataset) -> xr.Dataset:
    """A selected point with its own attributes, and without the blanks that aligned it with the others.

    Any other result is only brought up to date, in case it was opened without pbux.
    """
    if "swept" not in point.attrs:
        return upgraded(point)
    own = record(point)
    result = point.drop_vars([RECORD, *own["lacks"], *_all_swept(point)], errors="ignore")
    result = result.sel({dim: labels for dim, labels in own["labels"].items() if dim in result.indexes})
    used = {"scenario", *(dim for array in result.data_vars.values() for dim in array.dims)}
    result = result.drop_vars([name for name in result.coords if name not in used])
    result.attrs = {key: value for key, value in point.attrs.items() if key not in ("swept", "study")}
    return upgraded(result.assign_attrs(own["attrs"]))


def points(archive: Archive) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """The labels of each point, and the point as selected."""
    dims = swept(archive)
    labels = [archive.coords[dim].values.tolist() for dim in dims]
    groups = {name: node.to_dataset() for name, node in getattr(archive, "children", {}).items()}
    for at in np.ndindex(*map(len, labels)):
        where = dict(zip(dims, at, strict=True))
        data = groups[archive["group"].isel(where).item()] if groups else archive
        if isinstance(data, xr.DataTree):
            data = data.to_dataset()
        point = data.isel(where, missing_dims="ignore")
        yield {dim: names[i] for dim, names, i in zip(dims, labels, at, strict=True)}, point


def _unselected(data: xr.Dataset) -> list[str]:
    return [str(dim) for dim in data[RECORD].dims] if RECORD in data.variables else swept(data)


def _all_swept(data: Archive) -> list[str]:
    try:
        return [str(dim) for dim in json.loads(data.attrs.get("swept", "[]"))]
    except (TypeError, ValueError):
        raise InputError("the attribute `swept` is not a JSON list") from None
