"""A sweep written as a TOML file. The file is data: nothing in it is run."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pbux.batch import sweeps
from pbux.batch.grid import CASE, MAPPINGS, OF_FUEL, SweepAxis, SweepGrid, by_fuel
from pbux.errors import InputError
from pbux.formats import bundled
from pbux.formats.files import PathLike, accessing, as_path, read_bytes
from pbux.formats.tables.cells import decode
from pbux.modelling.rules import Rule
from pbux.models import Model
from pbux.solvers.backends.user_options import names_a_file

MOST_BYTES = 1_000_000
_PATHS = ("system", "prices", "load", "co2_price")


def run_study(
    path: PathLike,
    *,
    rules: Sequence[Rule] = (),
    models: Sequence[type[Model]] = (),
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Any:
    """Run a study file, which may name the user's `models`. The rest is as for `pbux.sweep`."""
    grid, text = read_study(path)
    return sweeps.run(_with_code(grid, rules, models), text, out, workers, scheduler)


def _with_code(grid: SweepGrid, rules: Sequence[Rule], models: Sequence[type[Model]]) -> SweepGrid:
    known, used = {kind.name: kind for kind in models}, set()

    def resolved(name: str, value: Any) -> Any:
        if name == "rules":
            raise InputError("a study file is data, so it cannot name rules; give their file with --rules")
        if name == CASE and isinstance(value, dict):
            return {key: resolved(key, each) for key, each in value.items()}
        if name == "model" and isinstance(value, str) and value in known:
            used.add(value)
            return known[value]
        return value

    axes = {
        name: SweepAxis(axis.labels, [resolved(name, v) for v in axis.values])
        for name, axis in grid.axes.items()
    }
    only = {"model": models[0].name} if len(models) == 1 and "model" not in axes else {}
    fixed = resolved(CASE, only | grid.fixed)
    if name := min(known.keys() - used, default=""):
        raise InputError(f'the study does not use the model {name}; write model = "{name}" in it')
    return SweepGrid(fixed | ({"rules": rules} if rules else {}), axes)


def read_study(path: PathLike) -> tuple[SweepGrid, str]:
    """The study's grid, with paths taken from the file's folder, and the file's text."""
    with accessing(path := as_path(path)):
        path = path if path.is_file() else bundled.study(str(path)) or path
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
        name: SweepAxis(axis.labels, [_located(name, value, path.parent) for value in axis.values])
        for name, axis in grid.axes.items()
    }
    return SweepGrid(_located(CASE, grid.fixed, path.parent), axes), text


def _grid(fixed: dict[str, Any]) -> SweepGrid:
    swept, cases = fixed.pop("sweep", {}), fixed.pop(CASE, None)
    if not isinstance(swept, dict) or CASE in swept or not isinstance(cases, dict | None):
        raise InputError("write the swept values under [sweep], and each case under [case.NAME]")
    fixed, swept = by_fuel(fixed), by_fuel(swept)
    problems = [
        f"[{name}] is not a table of a study, which has [sweep] and [case.NAME]"
        for name, value in fixed.items()
        if isinstance(value, dict) and name not in MAPPINGS
    ]
    problems += [
        f"[sweep] {name}: write a list of values, or move it to the top of the file to fix it"
        for name, values in swept.items()
        if not isinstance(values, list | dict)
    ]
    if problems:
        raise InputError(*problems)
    return SweepGrid.of(fixed, swept if cases is None else {CASE: cases, **swept})


def _located(name: str, value: Any, folder: Path) -> Any:
    if name == CASE:
        return {
            key: _located(key, each, folder) if key != CASE else each for key, each in by_fuel(value).items()
        }
    if name == "solver_options" and isinstance(value, dict) and (files := list(filter(names_a_file, value))):
        raise InputError(
            f"a study file is data, so it cannot have the solver write a file, as with {files[0]}"
        )
    if not (name in _PATHS or name.startswith(OF_FUEL)) or not isinstance(value, str):
        return value
    with accessing(path := folder / as_path(value)):
        return (
            bundled.source(value)
            if name == "system" and value in bundled.names() and not path.exists()
            else path
        )
