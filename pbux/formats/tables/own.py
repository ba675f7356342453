"""The user's own columns and tables as people type them: which columns are keys, and what is no table."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from unicodedata import normalize

import xarray as xr

from pbux.errors import InputError
from pbux.formats.tables import measures, numbers, times
from pbux.formats.tables.cells import as_text
from pbux.formats.tables.text import Column, Sheet, snake_case
from pbux.formats.tables.values import NUMBER, TEXT, to_table
from pbux.system.cells import Table
from pbux.system.export import KEY_MARK, TEXT_MARK
from pbux.system.fields import DIMS, KEYS
from pbux.system.misnamed import meant
from pbux.system.own_data import own_names, own_variables

_MARKED = re.compile(rf"(.+?)\s*\(({KEY_MARK}|{TEXT_MARK})\)", re.IGNORECASE)
# No column of pbux's is in these, but a user's may be, as in `water (m3/MWh)`.
_IN_OTHER_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*/[^()\[\]]*|h?m3)[)\]]")
# Files that lie beside a system's tables, for a command to read or as it wrote them.
_BESIDE = ("price", "prices", "load", "demand", "bids", "summary")


def refuse_misnamed_table(title: str, source: object, present: Collection[str]) -> None:
    if table := meant(title, [name for name in KEYS if name not in present]):
        raise InputError(f"{source}: pbux calls this table {table!r}; rename it, or take it away")


def with_marks(sheet: Sheet) -> Sheet:
    """With the mark of a title such as `week (key)` as the column's unit, and no unit in a name."""

    def marked(column: Column) -> Column:
        if found := _MARKED.fullmatch(column.title):
            return replace(column, name=snake_case(found[1]), unit=found[2].lower())
        if not column.unit and (found := _IN_OTHER_UNIT.fullmatch(normalize("NFKC", column.title))):
            return replace(column, name=snake_case(found[1]))
        return column

    return replace(sheet, columns=list(map(marked, sheet.columns)))


def as_marked(sheet: Sheet, expected: Mapping[str, str]) -> dict[str, str]:
    """What is expected of each column, with the user's own that are to stay text."""
    return {column.name: TEXT for column in sheet.columns if column.unit == TEXT_MARK} | dict(expected)


def own_units(sheet: Sheet) -> dict[str, str]:
    return {column.name: column.unit for column in sheet.columns if measures.is_unit(column.unit)}


def _share_of_numbers(column: Column) -> float:
    filled = {cell for cell in column.cells if cell != ""}
    return sum(bool(numbers.readings(cell)) or cell in ("inf", "-inf") for cell in filled) / (
        len(filled) or 1
    )


def _is_flag(column: Column) -> bool:
    return {as_text(cell).lower() for cell in column.cells} <= {"", "true", "false", "yes", "no"}


def keys_in(sheet: Sheet, sets: Collection[str]) -> list[str]:
    """Its leading columns of labels. `sets` are the first columns of the user's other tables."""
    keys: list[str] = []
    for column in sheet.columns:
        is_known = column.unit == KEY_MARK or column.name in (*DIMS, *sets)
        is_label = not _share_of_numbers(column) and not _is_flag(column) and column.unit != TEXT_MARK
        if not (is_known or is_label or (not keys and len(sheet.rows) > 1)):
            break
        keys.append(column.name)
    return keys


def by_hour(sheet: Sheet) -> Sheet:
    """A first column `time` stands for `hour`, as in pbux's tables."""
    first, *others = sheet.columns
    if first.name != "time" or any(column.name == "hour" for column in others):
        return sheet
    return replace(sheet, columns=[replace(first, name="hour"), *others])


def own_table(sheet: Sheet, keys: list[str]) -> Table:
    names = [column.name for column in sheet.columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{sheet.source}, {twice[0]}: this column stands twice")
    for column in sheet.columns[len(keys) :]:
        if column.unit == KEY_MARK or column.name == "hour":
            raise InputError(f"{sheet.source}, {column.name}: a key must stand before the columns of values")
    expected = as_marked(sheet, dict.fromkeys(keys, TEXT))
    table = to_table(sheet, expected)
    for column in sheet.columns:
        if column.name not in expected and _share_of_numbers(column) >= 0.5:
            _require_numbers(sheet, column)
    return replace(table, keys=tuple(keys), units=own_units(sheet))


def _require_numbers(sheet: Sheet, column: Column) -> None:
    """One slip would turn the whole column into text."""
    for row, cell in zip(sheet.rows, column.cells, strict=True):
        if cell not in ("", "inf", "-inf") and not numbers.readings(cell):
            raise InputError(
                f"{sheet.source}, row {row}, {column.name}: {cell!r} is not a number; "
                f"if the column is text, end its title with ({TEXT_MARK})"
            )
    to_table(sheet, {column.name: NUMBER})  # it reports a number that has two readings


def why_no_table(name: str, sheet: Sheet, keys: list[str], shared: Collection[str]) -> str:
    """Why a file or sheet only lies beside the tables. `shared` are the columns of the user's others."""
    if any(column.unit in (KEY_MARK, TEXT_MARK) for column in sheet.columns):
        return ""
    if name in _BESIDE:
        return "by its name it is for a command, such as with --prices or --load"
    has_figures = any(
        _share_of_numbers(c) or (_is_flag(c) and any(c.cells)) for c in sheet.columns[len(keys) :]
    )
    is_known = any(key in (*DIMS, *shared) for key in keys) and (
        len(sheet.columns) > 1 or keys[0] not in DIMS
    )
    return "" if sheet.rows and (has_figures or is_known) else "it has neither figures nor a known key"


def has_times(sheet: Sheet, keys: list[str]) -> bool:
    """Among its keys, as a download has."""
    return any(times.match(c.cells[0]) for c in sheet.columns[: len(keys)] if c.cells and c.unit != KEY_MARK)


def as_tables_keep(system: xr.Dataset) -> xr.Dataset:
    """Without the units of measure that a title could not state."""
    for name in own_names(system):
        if name != snake_case(name):
            raise InputError(
                f"{name!r} would read back from a table as {snake_case(name)!r}; rename it, or write .nc"
            )
    unknown = (name for name in own_variables(system) if not measures.is_unit(system[name].attrs["units"]))
    return system.assign({name: system[name].assign_attrs(units="1") for name in unknown})
