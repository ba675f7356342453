"""netCDF files: a system, or a result with all that it holds."""

import io
import mmap
import os
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import NetCDF4DataStore

from pbux.errors import InputError
from pbux.formats.files import accessing, read_bytes, replacing
from pbux.formats.upgrade import check_version, upgraded

_CLASSIC = (b"CDF\x01", b"CDF\x02")
MAGIC = (b"\x89HDF", *_CLASSIC, b"CDF\x05")
MOST_VALUES = 1_000_000_000
_BEST_COMPRESSION = 2000  # zlib reaches 1032 to 1, so a file that claims more does not hold its values


def read(path: Path) -> Any:
    """All of a file in memory, unchecked: a Dataset, or a DataTree for a sweep in groups.

    The netCDF library gets the bytes, never the path. It can crash on a file that is open elsewhere in the
    process, refuses one that another program has locked, and misreads paths beyond ASCII on Windows.
    """
    import netCDF4  # slow to import, and most runs never need it

    if not read_bytes(path, 4):
        raise InputError(f"{path}: the file is empty")
    with accessing(path), path.open("rb") as stream:
        mapped = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        with netCDF4.Dataset("memory", memory=mapped) as file:
            _check_header(file, path)
            # The netCDF library reads zeros past the end of a truncated classic file, where scipy stops.
            if mapped[:4] in _CLASSIC:
                return _decoded(xr.load_dataset(io.BytesIO(mapped[:]), engine="scipy", decode_cf=False), path)
            groups = {name: _decoded(_raw(group), path) for name, group in {"/": file, **file.groups}.items()}
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file surfaces as any error of HDF5, netCDF4 or xarray
        cause = (
            "another program is writing it"
            if _is_locked(path)
            else "not a netCDF file, or one that is cut off or damaged"
        )
        raise InputError(f"{path}: {cause}") from None
    finally:
        with suppress(BufferError):  # netCDF4 keeps its hold on a file that it failed to open
            mapped.close()
    try:
        return xr.DataTree.from_dict(groups) if len(groups) > 1 else groups["/"]
    except ValueError as error:
        raise InputError(f"{path}: the groups do not fit together: {error!s:.200}") from None


def _raw(group: Any) -> xr.Dataset:
    variables, attrs = NetCDF4DataStore(group).load()
    return xr.Dataset({name: variable.load() for name, variable in variables.items()}, attrs=attrs)


def _decoded(raw: xr.Dataset, path: Path) -> xr.Dataset:
    try:
        return upgraded(_plain(xr.decode_cf(raw, decode_timedelta=False).load()))
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: a variable cannot be decoded by its attributes: {error!s:.200}") from None


def _is_locked(path: Path) -> bool:
    """HDF5 holds this lock while it writes."""
    with suppress(ImportError, OSError), path.open("rb") as stream:
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _plain(data: xr.Dataset) -> xr.Dataset:
    data = data.drop_encoding()
    texts = {name: text.astype(object) for name, text in data.variables.items() if text.dtype.kind == "U"}
    return data.assign(texts)


def _check_header(file: Any, path: Path) -> None:
    """Refuses, before anything is loaded, a file that is too new or too large."""
    check_version(file.__dict__, path)
    groups = list(file.groups.values())
    if groups and ("swept" not in file.ncattrs() or any(group.groups for group in groups)):
        raise InputError(f"{path}: the file has groups, which pbux reads only in the archive of a sweep")
    shapes = [variable.shape for group in (file, *groups) for variable in group.variables.values()]
    lengths = [len(dim) for group in (file, *groups) for dim in group.dimensions.values()]
    _check_size(max([sum(map(prod, shapes)), *lengths]), path)


def _check_values(values: int, path: Path) -> None:
    if values > MOST_VALUES:
        raise InputError(f"{path}: {values:,} values are beyond the limit of {MOST_VALUES:,}")


def _check_size(values: int, path: Path) -> None:
    _check_values(values, path)
    if values > _BEST_COMPRESSION * path.stat().st_size:
        raise InputError(f"{path}: the file declares {values:,} values, more than it can hold")


def write(data: xr.Dataset | xr.DataTree, path: Path) -> None:
    # Each group repeats the swept coordinates, so that it can be opened alone.
    nodes = data.subtree_with_keys if isinstance(data, xr.DataTree) else ()
    groups: dict[str, Any] = {name.removeprefix("."): node.to_dataset() for name, node in nodes} or {"": data}
    _check_values(sum(each.size for group in groups.values() for each in group.variables.values()), path)
    with replacing(path) as draft:
        try:
            _write_groups(groups, draft)
        except (TypeError, ValueError) as error:  # a value that netCDF lacks
            raise InputError(f"{path}: cannot be written: {error}") from None
        except (RuntimeError, OSError) as error:
            with draft.open("ab") as file:  # HDF5 does not say that a disk is full, but the system will
                file.write(bytes(1 << 24))
            raise InputError(f"{path}: cannot be written: {error}") from None


def _write_groups(groups: dict[str, xr.Dataset], path: Path) -> None:
    import netCDF4

    # A file made in memory cannot be appended to later, so that is only for paths that netCDF4 cannot take.
    by_path = str(path).isascii() or (os.name != "nt" and str(path).isprintable())
    file = netCDF4.Dataset(path, "w") if by_path else netCDF4.Dataset("memory", "w", memory=1)
    try:
        for name, data in groups.items():
            data = upgraded(data.drop_encoding())
            for key, value in data.attrs.items():
                if value is None or isinstance(value, bool | dict):
                    raise TypeError(f"netCDF cannot hold the attribute {key} = {value!r:.40}")
            # Compressing a small array takes more room than it saves.
            packed = [
                n for n, array in data.variables.items() if array.dtype.kind in "biuf" and array.size > 256
            ]
            store = NetCDF4DataStore(file.createGroup(name) if name else file, mode="w")
            data.compute().dump_to_store(store, encoding={n: {"zlib": True} for n in packed})
    finally:
        content = file.close()
    if not by_path:
        path.write_bytes(content)
