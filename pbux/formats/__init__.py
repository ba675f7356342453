"""Files to and from datasets. One module per format; `load` and `save` pick among them."""

import os
from pathlib import Path

import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats import bundled, netcdf
from pbux.formats.files import PathLike, accessing, as_path, check_writable, read_bytes
from pbux.formats.tables import folder, results, tabular, workbook
from pbux.formats.tables.overview import overview
from pbux.formats.tools import matpower, pglib, pypsa, pypsa_network, records, ucjl
from pbux.system.cells import Table
from pbux.system.dataset import checked, nearest
from pbux.system.tables import Placing, from_tables, missing_tables, without_dated_rows

__all__ = ["check_target", "load", "save"]


def load(source: PathLike, *, free_units: bool = False) -> xr.Dataset:
    """Read a system, checked, or a result, as it was saved.

    Parameters
    ----------
    source
        The name of a bundled system, a folder of CSV files, a workbook, a netCDF file, an instance of
        pglib-uc or UnitCommitment.jl, a MATPOWER case or a PyPSA network.
    free_units
        Let the units of a MATPOWER case stop and start. Without it they all run, as in MATPOWER's optimal
        power flow.

    Examples
    --------
    >>> pbux.load("ten-unit").sizes["unit"]
    10
    """
    path, found = _opened(source, free_units)
    if isinstance(found, dict) and (missing := missing_tables(found)):
        raise InputError(*(f"{path}: the table {name} is missing" for name in missing))
    return _named(from_tables(found) if isinstance(found, dict) else found, path)


def load_undated(source: PathLike) -> tuple[xr.Dataset, Placing | None]:
    """As `without_dated_rows`, for a system that a download gives its days. It needs no table of hours."""
    path, found = _opened(source, free_units=False)
    if not isinstance(found, dict):
        return _named(found, path), None
    system, with_dated_rows = without_dated_rows(
        {"hours": Table(pd.DataFrame({"hour": [1]}), "hours"), **found}
    )
    return _named(system, path), with_dated_rows


def _opened(source: PathLike, free_units: bool) -> tuple[Path, xr.Dataset | dict[str, Table]]:
    path = _find(source)
    is_case = path.suffix.lower() == ".m" and not path.is_dir()
    if free_units and not is_case:
        raise InputError(
            f"{source}: free_units is for MATPOWER cases; other systems have the column must_run"
        )
    with accessing(path):
        return path, matpower.read(path, free_units) if is_case else _read(path)


def _named(data: xr.Dataset, path: Path) -> xr.Dataset:
    if "model" in data.attrs:
        return data
    whole = Path(os.path.abspath(path))
    stem = Path(whole.name.removesuffix(".gz")).stem
    name = str(data.attrs.get("name", "")) or (whole.name if whole.is_dir() else stem)
    return data.assign_attrs(name=name, source=whole.name)


def save(data: xr.Dataset, path: PathLike) -> None:
    """Write a system or a result, whole or not at all.

    Parameters
    ----------
    data
        A system, a result or an archive.
    path
        Ends in `.nc` or `.xlsx`. Without a suffix it is a folder of CSV files.

    Examples
    --------
    >>> pbux.save(pbux.load("chen"), "chen.xlsx")
    >>> pbux.load("chen.xlsx").sizes["hour"]
    3
    """
    check_target(path)
    if isinstance(data, xr.DataTree) and "swept" in data.attrs:
        if _kind(path) != ".nc":
            raise InputError(f"{path}: a sweep in groups is written as .nc; save one group to get tables")
    elif not isinstance(data, xr.Dataset) or "model" not in data.attrs:
        data = checked(data)
    if _kind(path) == ".xlsx":
        workbook.write(
            tabular.to_rows(data, path), as_path(path), overview(data) if "model" in data.attrs else {}
        )
    else:
        (netcdf if _kind(path) == ".nc" else folder).write(data, as_path(path))


def check_target(path: PathLike) -> None:
    """Raise InputError unless `save` can write to `path`."""
    check_writable(path, folder=_kind(path) == "folder")


def _kind(target: PathLike) -> str:
    path = as_path(target)
    if path.suffix.lower() in (".nc", ".xlsx"):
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
        return bundled.source(str(source))
    hint = nearest(path.name, bundled.names()) if not path.suffix else ""
    raise InputError(f"{source}: there is no such file, folder or bundled system{hint}")


def _read(path: Path) -> xr.Dataset | dict[str, Table]:
    if path.is_dir():
        return (
            pypsa.to_system(pypsa_network.PypsaNetwork(path))
            if pypsa_network.is_folder(path)
            else folder.read(path)
        )
    start, suffix = read_bytes(path, 4), path.suffix.lower()
    if not start:
        raise InputError(f"{path}: the file is empty")
    if suffix == ".nc" or start in netcdf.MAGIC:
        return _from_netcdf(path)
    if suffix in (".xlsx", ".xlsm", ".xls"):
        return _from_workbook(path)
    if path.name.lower().endswith((".json", ".json.gz")):
        case = records.parse(path)
        return (ucjl if ucjl.is_instance(case) else pglib).to_system(case, path)
    if suffix == ".csv":
        raise InputError(f"{path}: this is one table; name the folder that holds units.csv and hours.csv")
    raise InputError(f"{path}: pbux reads a folder of CSV files, .xlsx, .nc, .json, .json.gz and MATPOWER .m")


def _from_netcdf(path: Path) -> xr.Dataset:
    data = netcdf.read(path)
    if "swept" not in data.attrs and pypsa_network.is_dataset(data):
        return pypsa.to_system(pypsa_network.PypsaNetwork(path, data))
    try:
        return data if "model" in data.attrs else checked(data)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None


def _from_workbook(path: Path) -> xr.Dataset | dict[str, Table]:
    sheets = workbook.read(path)
    if results.INDEX in sheets:
        return results.from_tables(sheets.__getitem__, path)
    return tabular.read_tables(list(sheets.items()), path)
