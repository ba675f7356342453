"""A folder of CSV files, one per table."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.files import MOST_BYTES, accessing, check_written, replacing
from pbux.formats.tables import results, tabular
from pbux.formats.tables.cells import read_csv, write_csv
from pbux.system.cells import Table
from pbux.system.fields import KEYS
from pbux.system.tables import missing_tables

_INDEX = f"{results.INDEX}.csv"
_WRITTEN = ".own_tables"  # those that pbux wrote, and so may replace. Any other file is the user's to keep


def read(path: Path) -> xr.Dataset | dict[str, Table]:
    """A result, or the tables of a system."""
    tables = _tables(path)
    if (path / _INDEX).exists() and not tables:
        return results.from_tables(lambda name: read_csv(path / f"{name}.csv"), path)
    grids = [(file.stem, read_csv(file)) for file in tables]
    for file in _others(path, tables):
        try:
            grids.append((file.stem, read_csv(file)))
        except InputError as error:
            warn(f"{error}; the file is not used")
    return tabular.read_tables(grids, path)


def write(data: xr.Dataset, path: Path) -> None:
    stale = _result_files(path) if "model" in data.attrs else _system_files(path)
    tables = tabular.to_rows(data, path)
    with replacing(path, stale=stale) as draft:
        draft.mkdir()
        for name, rows in tables.items():
            write_csv(rows, file := draft / f"{name}.csv")
            check_written("bytes", file.stat().st_size, MOST_BYTES, path)
        if "model" not in data.attrs and (own := [name for name in tables if name not in KEYS]):
            (draft / _WRITTEN).write_text("".join(f"{name}.csv\n" for name in own), "utf-8")


def _files(path: Path) -> list[Path]:
    """Without hidden files, and without the lock files of spreadsheet programs."""
    with accessing(path):
        return sorted(
            file for file in path.glob("*") if not file.name.startswith((".", "~", tabular.SET_ASIDE))
        )


def _tables(path: Path) -> dict[Path, str]:
    named = {file: tabular.table_name(file.stem) for file in _files(path) if file.suffix.lower() == ".csv"}
    return {file: name for file, name in named.items() if name}


def _others(path: Path, tables: dict[Path, str]) -> Iterator[Path]:
    """The files that may be the user's own tables."""
    of_result = {_INDEX, *_result_files(path)} if tables and (path / _INDEX).exists() else set()
    if of_result:
        warn(f"{path}: the system is read, and not the result beside it; give that a folder of its own")
    for file in _files(path):
        name = tabular.table_name(file.name.split(".")[0])
        if name and name not in tables.values():
            warn(f"{file}: this is not used; a folder's table is read only from {name}.csv")
        elif file.suffix.lower() == ".csv" and file not in tables and tables and file.name not in of_result:
            yield file


def _system_files(path: Path) -> list[str]:
    """The tables of the system being replaced: one left behind would become part of the new one."""
    tables = _tables(path)
    if tables and missing_tables(tables.values()):
        raise InputError(f"{next(iter(tables))}: this is in the way, and not part of a system to replace")
    with accessing(path):
        written = (
            (path / _WRITTEN).read_text("utf-8", "replace").splitlines() if (path / _WRITTEN).exists() else []
        )
    return [_WRITTEN, *(file.name for file in _files(path) if file in tables or file.name in written)]


def _result_files(path: Path) -> list[str]:
    with suppress(InputError):
        return [f"{name}.csv" for name in results.table_names(read_csv(path / _INDEX))]
    return []
