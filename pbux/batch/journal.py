"""Finished points on disk: one file each beside the archive, until the archive holds them all."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import count
from pathlib import Path

import xarray as xr

from pbux.batch.merging import merged, placed
from pbux.errors import InputError, warn
from pbux.formats import netcdf
from pbux.formats.files import PathLike, accessing, as_path, check_writable, locked_folder, replacing
from pbux.formats.points import Archive
from pbux.formats.upgrade import waived
from pbux.solvers.outcome import FAILED

_POINT_FILES = "[0-9a-f]" * 32 + ".nc"


class Journal:
    def __init__(self, out: Path, known_as: Mapping[str, str]) -> None:
        """`known_as` gives the fingerprint of each point of the sweep, by the one that it has in a file."""
        self.out, self._known_as = out, known_as
        self._real = Path(os.path.realpath(out))
        self.folder = self._real.with_name(f"{self._real.name}.points")

    @cached_property
    def _earlier(self) -> Archive | None:
        if not self.out.exists() or not self.out.stat().st_size:
            return None
        archive = netcdf.read(self.out)
        if "swept" not in archive.attrs:
            raise InputError(f"{self.out}: this file is not the archive of a sweep; move it or name another")
        return archive

    def _point_files(self) -> list[Path]:
        """Those of this sweep. Any other is left for the run that it belongs to."""
        return [path for path in self.folder.glob(_POINT_FILES) if path.stem in self._known_as]

    def finished(self) -> dict[str, xr.Dataset]:
        """The results that earlier runs left. One that failed, or lacked rows, is solved again."""
        archived = {} if self._earlier is None else placed(self._earlier, self._known_as)
        found = {point.fingerprint: point.result for point in archived.values()}
        for path in self._point_files():
            try:
                found[self._known_as[path.stem]] = netcdf.read(path)
            except InputError as error:
                warn(f"{error}; this point is solved again")
        return {
            key: result
            for key, result in found.items()
            if key in self._known_as and not (result.status == FAILED).any() and not waived(result)
        }

    def keep(self, fingerprint: str, result: xr.Dataset) -> None:
        netcdf.write(result, self.folder / f"{fingerprint}.nc")

    def close_with(self, archive: Archive) -> None:
        whole = archive if self._earlier is None else merged(archive, self._earlier, self._known_as)
        aside = self._set_aside() if whole is None else None
        netcdf.write(archive if whole is None else whole, self.out)
        # A power cut must not find the points deleted and the archive still in a cache.
        with accessing(self.out, "written"), self.out.open("rb+") as file:
            os.fsync(file.fileno())
        for path in self._point_files():
            path.unlink()
        for draft in self.folder.glob(".pbux-*"):
            shutil.rmtree(draft, ignore_errors=True)
        if aside is not None:
            warn(f"{self.out}: its earlier points make no one grid with this sweep, and are kept in {aside}")

    def _set_aside(self) -> Path:
        """A copy of the earlier archive, under a name that is free."""
        names = (self._real.with_name(f"{self._real.stem}.earlier-{number}.nc") for number in count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        with replacing(aside) as draft:
            shutil.copyfile(self._real, draft)
        return aside


@contextmanager
def journal_of(out: PathLike, known_as: Mapping[str, str]) -> Iterator[Journal]:
    """The journal of an archive, for this run alone. The system frees the lock if the process is killed."""
    journal = Journal(as_path(out), known_as)
    if journal.out.suffix.lower() != ".nc":
        raise InputError(f"{journal.out}: an archive is a netCDF file, so its name must end in .nc")
    check_writable(journal.out)
    with locked_folder(journal.folder, f"{journal.out}: another run is writing this archive"):
        yield journal
