"""Reading a file within limits, and writing one whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import permutations
from pathlib import Path

import locket

from pbux.errors import InputError
from pbux.system.fields import KEYS

PathLike = str | os.PathLike[str]
MOST_BYTES = 500_000_000  # of a text file, or of a workbook once unpacked


_outputs: ContextVar[tuple[Path, ...]] = ContextVar("what the command under way will write", default=())


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"{path!r:.60} is not a path")
    return Path(os.path.expanduser(path))


@contextmanager
def accessing(path: Path, verb: str = "read") -> Iterator[None]:
    """Turn what the operating system refuses into an InputError."""
    try:
        yield
    except OSError as error:
        # Windows denies access to a file that another program has open, as Excel does.
        in_use = (
            "; it may be in use by another program"
            if os.name == "nt" and isinstance(error, PermissionError)
            else ""
        )
        raise InputError(f"{path}: cannot be {verb}: {error.strerror or error}{in_use}") from None


def is_replaced_by(file: Path, output: Path) -> bool:
    """Whether they are one file, or `output` is a folder of tables that may have one of that name."""
    file, output = (Path(os.path.realpath(each)) for each in (file, output))
    name = file.name.lower().replace("_", "")
    is_table = name.startswith(("by", "pbuxresult")) or name in {
        f"{each}.csv".replace("_", "") for each in KEYS
    }
    return _is_same(file, output) or (is_table and name.endswith(".csv") and _is_same(file.parent, output))


def _is_same(one: Path, other: Path) -> bool:
    """A disk may ignore letter case, and that shows only once the files exist."""
    return one.samefile(other) if one.exists() and other.exists() else str(one).lower() == str(other).lower()


@contextmanager
def reserving(*outputs: PathLike | None, resumed: PathLike | None = None) -> Iterator[None]:
    """While a command reads its inputs: none of its outputs may replace one of those, or another output.

    The `resumed` output is read too, to go on from what it holds.
    """
    paths = [as_path(each) for each in (*outputs, resumed) if each is not None]
    for one, other in permutations(paths, 2):
        with accessing(one, "written"):
            if is_replaced_by(one, other):
                raise InputError(f"{one}: another output of this command, {other}, would replace it")
    token = _outputs.set(tuple(as_path(each) for each in outputs if each is not None))
    try:
        yield
    finally:
        _outputs.reset(token)


def read_bytes(path: Path, first: int = -1) -> bytes:
    """The content of a file, or its `first` bytes."""
    with accessing(path):
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: this is not a file")
        if output := next((each for each in _outputs.get() if is_replaced_by(path, each)), None):
            raise InputError(f"{path}: this is an input, so the output {output} needs another name")
        if first < 0 and size > MOST_BYTES:
            raise InputError(f"{path}: {size:,} bytes is beyond the limit of {MOST_BYTES:,}")
        with path.open("rb") as file:
            return file.read(first)


def check_written(what: str, count: int, most: int, path: object) -> None:
    """Tables that a reader would refuse are not written."""
    if count > most:
        raise InputError(f"{path}: {count:,} {what} are beyond the limit of {most:,} for tables; write .nc")


def check_writable(path: PathLike, *, folder: bool = False) -> None:
    """Raise InputError unless a file, or a `folder`, can be written at `path`."""
    path = as_path(path)
    with accessing(path, "written"):
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise InputError(f"{path}: cannot be written: the folder {path.parent} does not exist")
        if target.exists() and not (target.is_dir() if folder else target.is_file()):
            raise InputError(f"{path}: cannot be written: it is not a {'folder' if folder else 'plain file'}")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: cannot be written: it is read-only")
        os.rmdir(_scratch(target))


@contextmanager
def replacing(path: PathLike, *, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a temporary path. The file or folder written there takes the place of `path` if all goes well.

    A folder that exists keeps its other files, except those named in `stale`.
    """
    path = as_path(path)
    with accessing(path, "written"):
        target = Path(os.path.realpath(path))
        scratch = _scratch(target)
        try:
            draft = scratch / (target.name or "draft")
            yield draft
            if draft.is_dir() and target.is_dir():
                _exchange(draft, target, stale)
            else:
                if target.is_file() and draft.is_file():
                    shutil.copymode(target, draft)
                draft.replace(target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def locked_folder(folder: Path, complaint: str) -> Iterator[None]:
    """A folder for this run alone, which goes if it ends up empty. A kill frees the lock."""
    lock = locket.lock_file(folder / "lock", timeout=0)
    with accessing(folder, "written"):
        folder.mkdir(exist_ok=True)
        try:
            lock.acquire()
        except locket.LockError:
            raise InputError(complaint) from None
    try:
        yield
    finally:
        # Removed while it is held, so that no other run can lock a file that is about to go.
        removed = _remove_if_empty(folder)
        lock.release()
        if not removed and os.name == "nt":  # Windows removes no open file, so there this is safe
            _remove_if_empty(folder)


def _remove_if_empty(folder: Path) -> bool:
    with suppress(OSError):
        if [path.name for path in folder.iterdir()] == ["lock"]:
            (folder / "lock").unlink()
            folder.rmdir()
            return True
    return False


def _scratch(target: Path) -> Path:
    """A hidden folder on the target's file system, where a rename is atomic."""
    # Not mkdtemp: on Windows, what is made in there stays private to its owner after it is moved out.
    scratch = (target if target.is_dir() else target.parent) / f".pbux-{uuid.uuid4().hex[:12]}"
    scratch.mkdir()
    return scratch


def _exchange(draft: Path, target: Path, stale: Iterable[str]) -> None:
    """Move the old files aside and the new ones in, and undo both if a move fails."""
    new, aside = sorted(file.name for file in draft.iterdir()), _scratch(target)
    old = sorted({*new, *stale})
    moves = [(target / name, aside / name) for name in old] + [(draft / name, target / name) for name in new]
    done = []
    try:
        for source, goal in moves:
            if source.is_file():  # asked only now: on a disk that ignores case, two names may be one file
                source.replace(goal)
                done.append((source, goal))
    except BaseException:
        for source, goal in reversed(done):
            goal.replace(source)
        aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)
