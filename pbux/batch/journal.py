"""Finished points on disk: one file each beside the archive, until the archive holds them all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import locket
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats import netcdf
from pbux.formats.files import PathLike, accessing, as_path, check_writable
from pbux.formats.points import Archive, as_result, points, record
from pbux.solving.results import FAILED

_POINT_FILES = "[0-9a-f]" * 32 + ".nc"


class Journal:
    def __init__(self, out: Path) -> None:
        self.out = out
        real = Path(os.path.realpath(out))
        self.folder = real.with_name(f"{real.name}.points")

    def finished(self, wanted: set[str]) -> dict[str, xr.Dataset]:
        """The results with these fingerprints that earlier runs left. One that failed is tried again."""
        found = self._archived(wanted)
        for path in self.folder.glob(_POINT_FILES):
            if path.stem in wanted:
                try:
                    found[path.stem] = netcdf.read(path)
                except InputError as error:
                    warn(f"{error}; this point is solved again")
        return {key: result for key, result in found.items() if not (result.status == FAILED).any()}

    def keep(self, fingerprint: str, result: xr.Dataset) -> None:
        netcdf.write(result, self.folder / f"{fingerprint}.nc")

    def close_with(self, archive: Archive) -> None:
        netcdf.write(archive, self.out)
        # A power cut must not find the points deleted and the archive still in a cache.
        with accessing(self.out, "written"), self.out.open("rb+") as file:
            os.fsync(file.fileno())
        for path in self.folder.glob(_POINT_FILES):
            path.unlink()
        for draft in self.folder.glob(".pbux-*"):
            shutil.rmtree(draft, ignore_errors=True)

    def _archived(self, wanted: set[str]) -> dict[str, xr.Dataset]:
        if not self.out.exists() or not self.out.stat().st_size:
            return {}
        archive = netcdf.read(self.out)
        if "swept" not in archive.attrs:
            raise InputError(f"{self.out}: this file is not the archive of a sweep; move it or name another")
        earlier = {record(point)["fingerprint"]: point for _, point in points(archive)}
        if stale := earlier.keys() - wanted:
            warn(
                f"{self.out}: {len(stale)} of its {len(earlier)} points have changed or are not in this "
                "sweep, and their old results will be gone when it ends"
            )
        return {key: as_result(point) for key, point in earlier.items() if key in wanted}


@contextmanager
def journal_of(out: PathLike) -> Iterator[Journal]:
    """The journal of an archive, for this run alone. The system frees the lock if the process is killed."""
    journal = Journal(as_path(out))
    if journal.out.suffix.lower() != ".nc":
        raise InputError(f"{journal.out}: an archive is a netCDF file, so its name must end in .nc")
    check_writable(journal.out)
    lock = locket.lock_file(journal.folder / "lock", timeout=0)
    with accessing(journal.folder, "written"):
        journal.folder.mkdir(exist_ok=True)
        try:
            lock.acquire()
        except locket.LockError:
            raise InputError(f"{journal.out}: another run is writing this archive") from None
    try:
        yield journal
    finally:
        # Removed while it is held, so that no other run can lock a file that is about to go.
        removed = _remove_if_empty(journal.folder)
        lock.release()
        if not removed and os.name == "nt":  # Windows removes no open file, so there this is safe
            _remove_if_empty(journal.folder)


def _remove_if_empty(folder: Path) -> bool:
    with suppress(OSError):
        if [path.name for path in folder.iterdir()] == ["lock"]:
            (folder / "lock").unlink()
            folder.rmdir()
            return True
    return False
