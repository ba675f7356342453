"""netCDF files: a system, or a result with all that it holds."""

from pathlib import Path

import xarray as xr

from pbux.errors import InputError
from pbux.formats.files import replacing
from pbux.system.dataset import checked
from pbux.system.fields import FORMAT_VERSION


def read(path: Path) -> xr.Dataset:
    try:
        data = xr.load_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{path}: not a netCDF file, or a damaged one") from None
    if (version := data.attrs.get("format_version", 1)) > FORMAT_VERSION:
        raise InputError(f"{path}: format_version {version} is newer than this pbux reads; upgrade pbux")
    texts = {name: v.astype(object) for name, v in data.variables.items() if v.dtype.kind == "U"}
    data = data.assign(texts).drop_encoding()
    return data if "model" in data.attrs else checked(data)


def write(data: xr.Dataset, path: Path) -> None:
    data = data.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    packed = [name for name, v in data.variables.items() if v.dtype.kind in "biuf" and v.size > 256]
    with replacing(path) as draft:
        data.to_netcdf(draft, engine="netcdf4", encoding={name: {"zlib": True} for name in packed})
