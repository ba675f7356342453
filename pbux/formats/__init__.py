"""Files to and from datasets. One module per format; `load` and `save` pick among them."""

import os
from pathlib import Path

import xarray as xr

from pbux.errors import InputError
from pbux.formats import bundled, folder, netcdf, pglib
from pbux.formats.files import PathLike, accessing, as_path, check_writable
from pbux.system.dataset import checked, nearest

__all__ = ["check_target", "load", "save"]


def load(source: PathLike) -> xr.Dataset:
    """Read a system or a result. `source` is the name of a bundled system, a folder or a file."""
    path = _find(source)
    if path.is_dir():
        data = folder.read(path)
    elif path.suffix.lower() == ".json":
        data = pglib.read(path)
    else:
        data = netcdf.read(path)
    if "model" in data.attrs:
        return data
    whole = Path(os.path.abspath(path))
    name = data.attrs.get("name") or (whole.name if whole.is_dir() else whole.stem)
    return data.assign_attrs(name=name, source=whole.name)


def save(data: xr.Dataset, path: PathLike) -> None:
    """Write a system or a result, whole or not at all: `.nc` is netCDF, no suffix a CSV folder."""
    check_target(path)
    if not isinstance(data, xr.Dataset) or "model" not in data.attrs:
        data = checked(data)
    (netcdf if _kind(path) == ".nc" else folder).write(data, as_path(path))


def check_target(path: PathLike) -> None:
    """Raise InputError unless `save` can write to `path`."""
    check_writable(path, folder=_kind(path) == "folder")


def _kind(target: PathLike) -> str:
    path = as_path(target)
    if path.suffix.lower() == ".nc":
        return path.suffix.lower()
    if not path.suffix or os.fspath(target).endswith(("/", os.sep)) or os.path.isdir(path):
        return "folder"
    raise InputError(f"{path}: pbux writes .nc, .xlsx, or a folder of CSV files (a name without a suffix)")


def _find(source: PathLike) -> Path:
    path = as_path(source)
    with accessing(path):
        if path.exists():
            return path
    if str(source) in bundled.names():
        return bundled.folder(str(source))
    hint = nearest(path.name, bundled.names()) if not path.suffix else ""
    raise InputError(f"{source}: there is no such file, folder or bundled system{hint}")
