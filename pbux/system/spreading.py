"""The rows of a table as arrays over its keys."""

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.system.dataset import MOST_ENTRIES
from pbux.system.faults import Fault
from pbux.system.fields import LISTS, table_of

Axes = dict[str, pd.Index]


def known_rows(
    name: str, frame: pd.DataFrame, keys: list[str], axes: Axes, faults: list[Fault]
) -> pd.DataFrame:
    for key in keys:
        known = frame[key].isin(axes[key])
        for row, label in frame[key][~known].drop_duplicates().head(50).items():
            faults.append(Fault(name, key, f"'{label}' is not in the table {table_of(key)}", row=row))
        frame = frame[known]
    return frame


def spread(frame: pd.DataFrame, keys: list[str], column: str, axes: Axes) -> xr.DataArray:
    """A column as an array over its keys, without `scenario` if it is the same in all."""
    shape = [len(axes[key]) for key in keys]
    if np.prod(shape, dtype=float) > MOST_ENTRIES:
        sizes = " by ".join(f"{size} {key}s" for size, key in zip(shape, keys, strict=True))
        raise InputError(f"{column} over {sizes} is beyond the limit of {MOST_ENTRIES:,} entries")
    values = np.full(shape, np.nan, dtype=float if frame[column].dtype.kind == "f" else object)
    values[tuple(axes[key].get_indexer(frame[key]) for key in keys)] = frame[column].to_numpy()
    array = xr.DataArray(values, {key: axes[key].to_numpy() for key in keys}, keys)
    if "scenario" in keys and len(keys) > 1:
        first = array.isel(scenario=0, drop=True)
        if ((array == first) | (array.isnull() & first.isnull())).all():
            return first
    return array


def numbered_rows(table: str, frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A table with several rows per key, with each row's place along the table's dimension."""
    order, dim = LISTS[table]
    frame = frame.sort_values(list(order))
    return frame.assign(**{dim: frame.groupby(keys).cumcount()})
