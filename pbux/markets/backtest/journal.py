"""Finished days on disk: one file each beside the output, until that holds them all."""

import hashlib
import inspect
import os
import pickle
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
from pbux.markets.backtest.days import EarlierDays, Forecaster


def _digest(*things: Any) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:32]


def _identity(forecast: Forecaster) -> str:
    """Of its code and of the values that it names. It is new each time where those cannot be told."""
    if isinstance(forecast, EarlierDays):
        return str(forecast.count)
    with suppress(Exception):  # pickle raises whatever an object does
        read, file = inspect.getclosurevars(forecast), Path(forecast.__code__.co_filename)
        named = (*read.nonlocals.values(), *read.globals.values(), forecast.__defaults__)
        values = [each for each in named if not (inspect.ismodule(each) or inspect.isroutine(each))]
        code = file.read_bytes() if file.is_file() else inspect.getsource(forecast)
        return _digest(forecast.__qualname__, code, hashlib.sha256(pickle.dumps(values)).digest())
    return uuid.uuid4().hex


class Journal:
    """Each day's file is named by all that led to it, so none is taken for a run that would differ."""

    def __init__(self, folder: Path | None, settings: Any, forecast: Forecaster) -> None:
        self._folder, self._key = folder, _digest(settings)
        self._forecaster = "" if folder is None else _identity(forecast)

    def finished(self, scenarios: xr.DataArray | None = None) -> xr.Dataset | None:
        """The next day, if the same forecaster has been through it, or another has given these scenarios."""
        if self._folder is None or not (path := self._folder / f"{self._key}.nc").exists():
            return None
        with suppress(InputError):  # a damaged day is decided again
            day = netcdf.read(path)
            if day.forecaster == self._forecaster or (
                scenarios is not None and day.scenarios == _digest(scenarios.values.tolist())
            ):
                self._key = _digest(self._key, day.stamp)
                return day.drop_attrs(deep=False)
        return None

    def keep(self, day: xr.Dataset, scenarios: xr.DataArray) -> None:
        if self._folder is not None:
            # A solve with a time limit may not repeat itself, so the later days follow this very file.
            about = {"forecaster": self._forecaster, "scenarios": _digest(scenarios.values.tolist())}
            day = day.drop_attrs(deep=False).assign_attrs(about, stamp=uuid.uuid4().hex)
            netcdf.write(day, self._folder / f"{self._key}.nc")
            self._key = _digest(self._key, day.stamp)

    def clear(self) -> None:
        for path in self._folder.glob("[0-9a-f]" * 32 + ".nc") if self._folder else ():
            path.unlink()
        for draft in self._folder.glob(".pbux-*") if self._folder else ():
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def journal_of(out: PathLike | None, settings: Any, forecast: Forecaster) -> Iterator[Journal]:
    """Without an output, it keeps nothing."""
    if out is None:
        yield Journal(None, settings, forecast)
        return
    check_target(out)
    real = Path(os.path.realpath(as_path(out)))
    with locked_folder(folder := real.with_name(f"{real.name}.days"), f"{out}: another run is writing this"):
        yield Journal(folder, settings, forecast)
