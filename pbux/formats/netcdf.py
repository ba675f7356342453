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


def read(path: Path) -> xr.Dataset:
    """All of a file in memory, unchecked."""
    start = read_bytes(path, 4)
    try:
        _check_size(path)
        # The netCDF library reads zeros past the end of a truncated classic file, where scipy stops.
        engine = "netcdf4" if start == MAGIC[0] else "scipy"
        data = xr.load_dataset(path, engine=engine, decode_timedelta=False).drop_encoding()
    except InputError:
        raise
    except Exception:  # a damaged file surfaces as any error of HDF5, netCDF4 or xarray
        raise InputError(f"{path}: not a netCDF file, or one that is cut off or damaged") from None
    check_version(data.attrs, path)
    texts = {name: text.astype(object) for name, text in data.variables.items() if text.dtype.kind == "U"}
    return data.assign(texts)


def check_version(attrs: Mapping[Any, Any], source: object) -> None:
    version = attrs.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version is {version}, but this pbux reads up to {FORMAT_VERSION}; upgrade pbux"
        )


def _check_size(path: Path) -> None:
    import netCDF4  # slow to import, and most runs never need it

    with netCDF4.Dataset(path) as file:
        shapes = [variable.shape for variable in file.variables.values()]
        values = max([sum(map(prod, shapes)), *map(len, file.dimensions.values())])
        if file.groups:
            raise InputError(f"{path}: the file has groups, which pbux does not read")
    if values > MOST_VALUES:
        raise InputError(f"{path}: {values:,} values are beyond the limit of {MOST_VALUES:,}")
    if values > _BEST_COMPRESSION * path.stat().st_size:
        raise InputError(f"{path}: the file declares {values:,} values, more than it can hold")


def write(data: xr.Dataset, path: Path) -> None:
    data = data.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    # Compressing a small array takes more room than it saves.
    packed = [
        name for name, array in data.variables.items() if array.dtype.kind in "biuf" and array.size > 256
    ]
    with replacing(path) as draft:
        try:
            data.to_netcdf(draft, engine="netcdf4", encoding={name: {"zlib": True} for name in packed})
        except (RuntimeError, TypeError, ValueError) as error:  # a full disk, or a value that netCDF lacks
            raise InputError(f"{path}: cannot be written: {error}") from None
