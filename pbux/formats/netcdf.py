"""netCDF files: a system, or a result with all that it holds."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from pbux.errors import InputError
from pbux.formats.files import accessing, read_bytes, replacing
from pbux.formats.upgrade import check_version, upgraded

_CLASSIC = (b"CDF\x01", b"CDF\x02")
MAGIC = (b"\x89HDF", *_CLASSIC, b"CDF\x05")
MOST_VALUES = 1_000_000_000
_BEST_COMPRESSION = 2000  # zlib reaches 1032 to 1, so a file that claims more does not hold its values


def read(path: Path) -> Any:
    """All of a file in memory, unchecked: a Dataset, or a DataTree for a sweep in groups.

    xarray gets the bytes, never the path. The netCDF library can crash on a file that is open elsewhere in
    the process, refuses one that another program has locked, and misreads paths beyond ASCII on Windows.
    """
    if not read_bytes(path, 4):
        raise InputError(f"{path}: the file is empty")
    with accessing(path):
        content = path.read_bytes()
    lazily: dict[str, Any] = {"decode_cf": False, "create_default_indexes": False}
    try:
        if content.startswith(_CLASSIC):  # the netCDF library would read zeros past a cut-off end
            opened = {"/": xr.open_dataset(content, engine="scipy", **lazily)}
        else:
            opened = xr.open_groups(content, engine="netcdf4", **lazily)
        with opened["/"]:
            _check_header(opened, path)
            groups = {name: _decoded(group.load(), path) for name, group in opened.items()}
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file surfaces as any error of HDF5, netCDF4 or xarray
        raise InputError(
            f"{path}: not a netCDF file, or one that is cut off, damaged or being written"
        ) from None
    try:
        return xr.DataTree.from_dict(groups) if len(groups) > 1 else groups["/"]
    except ValueError as error:
        raise InputError(f"{path}: the groups do not fit together: {error!s:.200}") from None


def _decoded(raw: xr.Dataset, path: Path) -> xr.Dataset:
    try:
        data = xr.decode_cf(raw, decode_timedelta=False).load().drop_encoding()
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: a variable cannot be decoded by its attributes: {error!s:.200}") from None
    texts = {name: text.astype(object) for name, text in data.variables.items() if text.dtype.kind == "U"}
    return upgraded(data.assign(texts))


def _check_header(groups: dict[str, xr.Dataset], path: Path) -> None:
    """Refuses, before anything is loaded, a file that is too new or too large."""
    check_version(groups["/"].attrs, path)
    if len(groups) > 1 and ("swept" not in groups["/"].attrs or any(name.count("/") > 1 for name in groups)):
        raise InputError(f"{path}: the file has groups, which pbux reads only in the archive of a sweep")
    if (values := _count_values(groups, path)) > _BEST_COMPRESSION * path.stat().st_size:
        raise InputError(f"{path}: the file declares {values:,} values, more than it can hold")


def _count_values(groups: dict[str, xr.Dataset], path: Path) -> int:
    values = sum(variable.size for group in groups.values() for variable in group.variables.values())
    if values > MOST_VALUES:
        raise InputError(f"{path}: {values:,} values are beyond the limit of {MOST_VALUES:,}")
    return values


def write(data: xr.Dataset | xr.DataTree, path: Path) -> None:
    nodes = data.subtree if isinstance(data, xr.DataTree) else [xr.DataTree(data)]
    groups = {node.path: upgraded(node.to_dataset().drop_encoding()) for node in nodes}
    _count_values(groups, path)
    # Compressing a small array takes more room than it saves.
    encoding = {
        name: {
            key: {"zlib": True}
            for key, array in group.variables.items()
            if array.dtype.kind in "biuf" and array.size > 256
        }
        for name, group in groups.items()
    }
    # Each group repeats the swept coordinates, so that it can be opened alone.
    to_netcdf = partial(
        xr.DataTree.from_dict(groups).to_netcdf,
        engine="netcdf4",
        encoding=encoding,
        write_inherited_coords=True,
    )
    with replacing(path) as draft:
        try:
            if os.name == "nt" and not str(draft).isascii():
                draft.write_bytes(to_netcdf())  # not in general: such a file cannot be appended to
            else:
                to_netcdf(draft)
        except (TypeError, ValueError) as error:  # a value that netCDF lacks
            raise InputError(f"{path}: cannot be written: {error}") from None
        except (RuntimeError, OSError) as error:
            with draft.open("ab") as file:  # HDF5 does not say that a disk is full, but the system will
                file.write(bytes(1 << 24))
            raise InputError(f"{path}: cannot be written: {error}") from None
