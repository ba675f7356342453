"""Finished days on disk: one file each beside the output, until that holds them all."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from pbux.errors import InputError
from pbux.formats import check_target, netcdf
from pbux.formats.files import PathLike, as_path, locked_folder


def _digest(*things: Any) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:32]


class Journal:
    """Each day's file is named by all that led to it, so none is taken for a run that would differ."""

    def __init__(self, folder: Path | None, settings: Any) -> None:
        self._folder, self._key = folder, _digest(settings)

    def finished(self, scenarios: xr.DataArray) -> xr.Dataset | None:
        """The next day, if an earlier run has decided it on these very scenarios."""
        if self._folder is None or not (path := self._folder / f"{self._key}.nc").exists():
            return None
        with suppress(InputError):  # a damaged day is decided again
            day = netcdf.read(path)
            if day.scenarios == _digest(scenarios.values.tolist()):
                self._key = _digest(self._key, day.stamp)
                return day.drop_attrs(deep=False)
        return None

    def keep(self, day: xr.Dataset, scenarios: xr.DataArray) -> None:
        if self._folder is not None:
            # A solve with a time limit may not repeat itself, so the later days follow this very file.
            about = {"scenarios": _digest(scenarios.values.tolist()), "stamp": uuid.uuid4().hex}
            netcdf.write(day.drop_attrs(deep=False).assign_attrs(about), self._folder / f"{self._key}.nc")
            self._key = _digest(self._key, about["stamp"])

    def clear(self) -> None:
        for path in self._folder.glob("[0-9a-f]" * 32 + ".nc") if self._folder else ():
            path.unlink()
        for draft in self._folder.glob(".pbux-*") if self._folder else ():
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def journal_of(out: PathLike | None, settings: Any) -> Iterator[Journal]:
    """Without an output, it keeps nothing."""
    if out is None:
        yield Journal(None, settings)
        return
    check_target(out)
    real = Path(os.path.realpath(as_path(out)))
    with locked_folder(folder := real.with_name(f"{real.name}.days"), f"{out}: another run is writing this"):
        yield Journal(folder, settings)
