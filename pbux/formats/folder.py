"""A folder of CSV files, one per table."""

from pathlib import Path

import xarray as xr

from pbux.formats.files import replacing
from pbux.formats.text import read_table
from pbux.system.export import to_tables
from pbux.system.fields import KEYS
from pbux.system.tables import from_tables


def read(path: Path) -> xr.Dataset:
    files = {name: path / f"{name}.csv" for name in KEYS}
    return from_tables({name: read_table(file) for name, file in files.items() if file.exists()})


def write(data: xr.Dataset, path: Path) -> None:
    with replacing(path, stale=[f"{name}.csv" for name in KEYS]) as draft:
        draft.mkdir()
        for name, frame in to_tables(data).items():
            frame.to_csv(draft / f"{name}.csv", index=False)
