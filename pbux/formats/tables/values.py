"""A sheet's columns as text and numbers, in pbux's units of measure."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pbux.errors import InputError
from pbux.formats.files import PathLike
from pbux.formats.tables import measures, numbers
from pbux.formats.tables.cells import Cell, Measured, Share, as_text
from pbux.formats.tables.text import Column, Sheet, joined, read_grids, to_sheet
from pbux.system.cells import Table

# In place of a unit: a column of names, one of yes or no, and one of numbers that are never converted.
TEXT, FLAG, NUMBER = "text", "flag", "number"


def read_table(path: PathLike, expected: Mapping[str, str] | None = None) -> Table:
    """Read a CSV file, or the first sheet of a workbook that has one of the expected columns.

    `expected` maps column names to their units, such as "$/MWh", "1" for a share, TEXT or FLAG. Those columns
    are found however they are spelt, and converted from the unit in their header. All others are named in
    snake_case. A column of numbers holds floats, with NaN for a blank. A cell that is no number stays text,
    for the caller to report by the frame's index, which is the row in the file.
    """
    names = list(expected or ())
    return to_table(joined([to_sheet(grid, names) for grid in read_grids(path, names)], path), expected or {})


def to_table(sheet: Sheet, expected: Mapping[str, str]) -> Table:
    """The columns as text or numbers. The decimal mark is the one that the table's other numbers show."""
    read = [_readings(column, expected.get(column.name)) for column in sheet.columns]
    shown = numbers.marks_shown(cell for column in read if column for cell in column.values())
    problems = list(_unit_problems(sheet, expected))
    series = []
    for column, readings in zip(sheet.columns, read, strict=True):
        if (unit := expected.get(column.name)) == TEXT or readings is None:
            series.append(_names(column))
            continue
        values = {
            cell: numbers.choose(ways, shown, sheet.separator) for cell, ways in readings.items() if ways
        }
        doubtful = next((cell for cell, value in values.items() if value is None), None)
        if doubtful is not None and unit is not None:
            low, high = sorted(readings[doubtful].values(), key=abs)
            problems.append(
                f"{sheet.source}, row {sheet.rows[column.cells.index(doubtful)]}, {column.name}: "
                f"{doubtful!r} could be {low:g} or {high:g}; write {high:g}, or {doubtful}0 for the decimal"
            )
        series.append(_numbers(column, values, unit) if doubtful is None else _names(column))
    if problems:
        raise InputError(*problems)
    frame = pd.concat(series, axis=1, keys=[column.name for column in sheet.columns])
    return Table(frame.set_axis(pd.Index(sheet.rows, dtype=int)), sheet.source)


def _readings(column: Column, unit: str | None) -> dict[Cell, numbers.Readings] | None:
    """The readings of each distinct text. None for an unexpected column with a text that is no number."""
    found: dict[Cell, numbers.Readings] = {}
    for cell in dict.fromkeys(column.cells if unit != TEXT else ()):
        if isinstance(cell, str) and cell:
            found[cell] = numbers.readings(cell)
            if unit is None and not found[cell]:
                return None
    return found


def _unit_problems(sheet: Sheet, expected: Mapping[str, str]) -> Iterator[str]:
    used = [c for c in sheet.columns if c.unit and expected.get(c.name, TEXT) not in (TEXT, FLAG, NUMBER)]
    for column in used:
        if measures.factor(column.unit, unit := expected[column.name] or "1") is None:
            wanted = "a plain number" if unit == "1" else unit
            yield f"{sheet.source}, {column.name}: the unit {column.unit!r} cannot be converted to {wanted}"
    if len(currencies := {measures.currency(column.unit) for column in used} - {None}) > 1:
        yield f"{sheet.source}: the headers mix the currencies {' and '.join(sorted(map(str, currencies)))}"


def _names(column: Column) -> pd.Series:
    texts = {cell: as_text(cell) for cell in set(column.cells)}
    return pd.Series([texts[cell] for cell in column.cells], dtype=object)


def _numbers(column: Column, values: Mapping[Cell, float | None], unit: str | None) -> pd.Series:
    converts = unit not in (None, FLAG, NUMBER)
    scale = measures.factor(column.unit, unit or "1") or 1.0 if converts else 1.0
    shares_fit = unit is None or unit == FLAG or measures.factor("%", unit or "1") is not None

    def number(cell: Cell) -> Cell:
        value = values.get(cell) if isinstance(cell, str) else cell
        if cell == "":
            return np.nan
        if value is None:
            return numbers.FLAGS.get(str(cell).lower(), cell) if unit == FLAG else cell
        factor = scale
        if isinstance(value, Share):
            if not shares_fit:
                return f"{100 * value:g}%"
            factor = scale * 100 if converts and "%" in column.unit else scale  # the sign counts once
        elif converts and isinstance(cell, Measured) and (own := measures.factor(cell.unit, unit or "1")):
            if column.unit and not np.isclose(own, scale, atol=0) and measures.factor(cell.unit, "$") != 1:
                return f"{value:g} {cell.unit}"
            factor = scale if column.unit else own
        # Rounding drops the noise of the conversion, so that 4100 kW is exactly the 4.1 MW one would type.
        return float(value) if factor == 1 else float(f"{value * factor:.15g}")

    if scale == 1 and set(map(type, column.cells)) == {float}:  # the usual column of a DataFrame
        return pd.Series(column.cells, dtype=float)
    cells = [number(cell) for cell in column.cells]
    return pd.Series(cells, dtype=object if str in set(map(type, cells)) else float)
