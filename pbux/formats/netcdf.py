"""netCDF files: a system, or a result with all that it holds."""

from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.formats.files import read_bytes, replacing
from pbux.system.fields import FORMAT_VERSION

MAGIC = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
MOST_VALUES = 1_000_000_000
_BEST_COMPRESSION = 2000  # zlib reaches 1032 to 1, so a file that claims more does not hold its values


def read(path: Path) -> Any:
    """All of a file in memory, unchecked: a Dataset, or a DataTree for a sweep in groups."""
    start = read_bytes(path, 4)
    try:
        if _has_groups(path):
            tree = xr.load_datatree(path, engine="netcdf4", decode_timedelta=False)
            return tree.map_over_datasets(_plain)
        # The netCDF library reads zeros past the end of a truncated classic file, where scipy stops.
        how: dict[str, Any] = (
            {"engine": "netcdf4"} if start == MAGIC[0] else {"engine": "scipy", "mmap": False}
        )
        data = xr.load_dataset(path, decode_timedelta=False, **how)
    except InputError:
        raise
    except Exception:  # a damaged file surfaces as any error of HDF5, netCDF4 or xarray
        raise InputError(f"{path}: not a netCDF file, or one that is cut off or damaged") from None
    return _plain(data)


def _plain(data: xr.Dataset) -> xr.Dataset:
    data = data.drop_encoding()
    texts = {name: text.astype(object) for name, text in data.variables.items() if text.dtype.kind == "U"}
    return data.assign(texts)


def check_version(attrs: Mapping[Any, Any], source: object) -> None:
    version = attrs.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version is {version}, but this pbux reads up to {FORMAT_VERSION}; upgrade pbux"
        )


def _has_groups(path: Path) -> bool:
    """Refuses, before anything is loaded, a file that is too new or too large."""
    import netCDF4  # slow to import, and most runs never need it

    with netCDF4.Dataset(path) as file:
        check_version(file.__dict__, path)
        groups = list(file.groups.values())
        if groups and ("swept" not in file.ncattrs() or any(group.groups for group in groups)):
            raise InputError(f"{path}: the file has groups, which pbux reads only in the archive of a sweep")
        shapes = [variable.shape for group in (file, *groups) for variable in group.variables.values()]
        lengths = [len(dim) for group in (file, *groups) for dim in group.dimensions.values()]
    _check_size(max([sum(map(prod, shapes)), *lengths]), path)
    return bool(groups)


def _check_size(values: int, path: Path) -> None:
    if values > MOST_VALUES:
        raise InputError(f"{path}: {values:,} values are beyond the limit of {MOST_VALUES:,}")
    if values > _BEST_COMPRESSION * path.stat().st_size:
        raise InputError(f"{path}: the file declares {values:,} values, more than it can hold")


def write(data: xr.Dataset | xr.DataTree, path: Path) -> None:
    # Each group repeats the swept coordinates, so that it can be opened alone.
    nodes = data.subtree_with_keys if isinstance(data, xr.DataTree) else ()
    groups: dict[str, Any] = {name.removeprefix("."): node.to_dataset() for name, node in nodes} or {"": data}
    with replacing(path) as draft:
        try:
            for name, group in groups.items():
                _write_group(group, draft, name)
        except (RuntimeError, TypeError, ValueError) as error:  # a full disk, or a value that netCDF lacks
            raise InputError(f"{path}: cannot be written: {error}") from None


def _write_group(data: Any, path: Path, group: str) -> None:
    data = data.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    # Compressing a small array takes more room than it saves.
    packed = [
        name for name, array in data.variables.items() if array.dtype.kind in "biuf" and array.size > 256
    ]
    encoding = {name: {"zlib": True} for name in packed}
    data.to_netcdf(path, "a" if group else "w", group=group or None, engine="netcdf4", encoding=encoding)
