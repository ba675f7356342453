"""A sweep written as a TOML file. The file is data: nothing in it is run."""

import tomllib
from pathlib import Path
from typing import Any

from pbux.batch import sweeps
from pbux.batch.grid import CASE, Axis, Grid
from pbux.errors import InputError
from pbux.formats import bundled
from pbux.formats.files import PathLike, accessing, as_path, read_bytes
from pbux.formats.tables.cells import decode

MOST_BYTES = 1_000_000
_PATHS = ("system", "prices", "load")


def run_study(
    path: PathLike, *, out: PathLike | None = None, workers: int | None = None, scheduler: Any = None
) -> Any:
    """Run a study file. The other arguments and the answer are those of `pbux.sweep`."""
    grid, text = read_study(path)
    return sweeps.run(grid, text, out, workers, scheduler)


def read_study(path: PathLike) -> tuple[Grid, str]:
    """The study's grid, with paths taken from the file's folder, and the file's text."""
    path = as_path(path)
    if len(content := read_bytes(path, MOST_BYTES + 1)) > MOST_BYTES:
        raise InputError(f"{path}: a study file is limited to {MOST_BYTES:,} bytes")
    text = decode(content, path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        grid = _grid(tomllib.loads(text))
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not a TOML file: {error}") from None
    axes = {
        name: Axis(axis.labels, [_located(name, value, path.parent) for value in axis.values])
        for name, axis in grid.axes.items()
    }
    return Grid(_located(CASE, grid.fixed, path.parent), axes), text


def _grid(fixed: dict[str, Any]) -> Grid:
    swept, cases = fixed.pop("sweep", {}), fixed.pop(CASE, None)
    if not isinstance(swept, dict) or CASE in swept or not isinstance(cases, dict | None):
        raise InputError("write the swept values under [sweep], and each case under [case.NAME]")
    problems = [
        f"[{name}] is not a table of a study, which has [sweep] and [case.NAME]"
        for name, value in fixed.items()
        if isinstance(value, dict) and name != "where"
    ]
    problems += [
        f"[sweep] {name}: write a list of values, or move it to the top of the file to fix it"
        for name, values in swept.items()
        if not isinstance(values, list | dict)
    ]
    if problems:
        raise InputError(*problems)
    return Grid.of(fixed, swept if cases is None else {CASE: cases, **swept})


def _located(name: str, value: Any, folder: Path) -> Any:
    if name == CASE:
        return {key: _located(key, each, folder) if key != CASE else each for key, each in value.items()}
    if name not in _PATHS or not isinstance(value, str):
        return value
    with accessing(path := folder / as_path(value)):
        return (
            bundled.folder(value)
            if name == "system" and value in bundled.names() and not path.exists()
            else path
        )
