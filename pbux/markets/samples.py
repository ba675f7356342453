"""A user's samples as a checked array."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.tables.values import TEXT, read_table


def as_samples(name: str, given: Any, result: xr.Dataset, dim: str, listed: str) -> xr.DataArray:
    """`given` over `sample`, and perhaps `hour` and `dim`. A plain list runs along `listed`."""
    try:
        array = (
            given
            if isinstance(given, xr.DataArray)
            else xr.DataArray(np.asarray(given), dims=[listed] * np.ndim(given))
        )
        array = array.astype(float).drop_attrs()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, a list of numbers or a DataArray") from None
    if stray := set(array.dims) - {"sample", "hour", dim}:
        raise InputError(
            f"{name} may vary by sample, hour and {dim}, but not by {', '.join(map(str, stray))}"
        )
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} is empty, or holds a value that is not a finite number")
    array = array.drop_vars([coord for coord in array.coords if coord not in array.dims])
    for axis in {"hour", dim} & set(array.dims):
        known = result.indexes[axis]
        if axis not in array.coords and array.sizes[axis] == len(known):
            array = array.assign_coords({axis: known})
        if axis not in array.coords or (listed == "sample" and array.sizes[axis] != len(known)):
            raise InputError(
                f"{name} has {array.sizes[axis]} values along {axis}, but the result has {len(known)}"
            )
        labels = array.indexes[axis]
        if len(wrong := labels[~labels.isin(known) | labels.duplicated()]):
            raise InputError(f"{name}: {axis} {wrong[0]} is not in the result, or stands twice")
        array = array.reindex({axis: known}, fill_value=0)
    if "sample" not in array.dims:
        array = array.expand_dims("sample")
    return (
        array
        if "sample" in array.coords
        else array.assign_coords(sample=1 + np.arange(array.sizes["sample"]))
    )


def read_samples(path: str, column: str, unit: str, dim: str) -> xr.DataArray:
    """A table with one value per row. Without any key column, the rows are the samples."""
    table = read_table(path, {column: unit, "sample": TEXT, "hour": "1", dim: TEXT})
    frame, keys = table.frame, [key for key in ("sample", "hour", dim) if key in table.frame]
    if column not in frame:
        raise InputError(f"{table.source}, {column}: this column is missing")
    for unused in frame.columns.difference([column, *keys]):
        warn(f"{table.source}, {unused}: this column is unknown and not used")
    problems = []
    for name in {column, "hour"} & set(frame):
        frame[name] = values = pd.to_numeric(frame[name], errors="coerce")
        wrong = frame.index[~np.isfinite(values)][:20]
        problems += [f"{table.source}, row {row}, {name}: this is not a finite number" for row in wrong]
    again = frame.index[frame.duplicated(keys)][:20] if keys else []
    if problems := problems + [f"{table.source}, row {row}: it repeats an earlier row" for row in again]:
        raise InputError(*problems)
    if not keys:
        return xr.DataArray(frame[column].to_numpy(float), dims="sample")
    array = (
        frame.set_index(keys)[column].to_xarray().reindex({key: frame[key].unique().tolist() for key in keys})
    )
    return array.fillna(0) if unit == "MW" else array  # a deviation that is not listed did not happen
