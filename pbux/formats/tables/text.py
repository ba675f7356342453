"""The one reader of a table as people save it: its header, its columns and their numbers."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from pbux.errors import InputError, warn
from pbux.formats.files import PathLike, as_path
from pbux.formats.tables import measures, numbers, packed, workbook
from pbux.formats.tables.cells import TOTAL, Cell, CellGrid, Measured, Share, as_text, check_cells, parse_csv
from pbux.system.cells import Table

# In place of a unit: a column of names, one of yes or no, and one of numbers that are never converted.
TEXT, FLAG, NUMBER = "text", "flag", "number"
_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
_OTHER_UNIT = re.compile(r"\b([kG]Wh?|ct|cents)\b|^%$", re.MULTILINE)
_MOST_ABOVE = 50  # rows above the header
_MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Column:
    title: str  # as written
    name: str
    unit: str
    cells: list[Cell]
    selects: bool = False  # the rows were chosen by its value


@dataclass(frozen=True)
class Sheet:
    """A grid cut into columns, with the number in the file of each row."""

    columns: list[Column]
    rows: list[int]
    source: str
    separator: str


def read_table(path: PathLike, expected: Mapping[str, str] | None = None) -> Table:
    """Read a CSV file, or the first sheet of a workbook that has one of the expected columns.

    `expected` maps column names to their units, such as "$/MWh", "1" for a share, TEXT or FLAG. Those columns
    are found however they are spelt, and converted from the unit in their header. All others are named in
    snake_case. A column of numbers holds floats, with NaN for a blank. A cell that is no number stays text,
    for the caller to report by the frame's index, which is the row in the file.
    """
    return to_table(read_sheet(path, expected or {}), expected or {})


def read_sheet(path: PathLike, names: Iterable[str]) -> Sheet:
    names = list(names)
    return joined([to_sheet(grid, names) for grid in read_grids(path, names)], path)


def read_grids(path: PathLike, names: list[str]) -> list[CellGrid]:
    """The cells of a file, or of each file in an archive."""
    return [_grid(content, source, names) for source, content in packed.contents(as_path(path)).items()]


def _grid(content: bytes, source: str, names: list[str]) -> CellGrid:
    is_book = content.startswith(workbook.MAGIC)
    grids = list(workbook.parse(content, source).values()) if is_book else [parse_csv(content, source)]
    grids = [grid for grid in grids if grid.rows] or [CellGrid({}, source)]
    known = (grid for grid in grids if any(count_known(row, names) for row in _top(grid).values()))
    first = next(known, grids[0])
    if len(grids) > 1:
        warn(f"{first.source} is read, and the workbook's other sheets are not")
    return first


def joined(sheets: list[Sheet], path: PathLike) -> Sheet:
    """The files of an archive, such as the days of a month, as one table."""
    first, *others = sheets
    if not others:
        return first
    for other in others:
        if [c.title for c in other.columns] != [c.title for c in first.columns]:
            raise InputError(
                f"{other.source}: its columns differ from those of {first.source}; unpack the one to read"
            )
    columns = [
        replace(column, cells=[cell for sheet in sheets for cell in sheet.columns[at].cells])
        for at, column in enumerate(first.columns)
    ]
    rows = list(range(2, 2 + len(columns[0].cells)))
    check_cells(len(rows) * len(columns), path)
    return Sheet(columns, rows, f"{path} ({len(sheets)} files as one table)", first.separator)


def named(columns: list[Column], title: str) -> list[Column]:
    """The columns with this title, or else those whose title has these words."""
    words = snake_case(title)
    exact = [column for column in columns if title == column.title]
    alike = [column for column in columns if words in (column.name, snake_case(column.title))]
    return exact or alike or [column for column in columns if f"_{words}_" in f"_{snake_case(column.title)}_"]


def snake_case(title: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", title).lower()))


def split_title(title: str, names: Iterable[str]) -> tuple[str, str]:
    """The name and the unit in a header: `P max (MW)`, `Pmax [kW]` and `p_max_kw` all name p_max."""
    known, title, unit = {name.replace("_", ""): name for name in names}, title[:300], ""
    if brackets := list(_BRACKETS.finditer(title)):
        found = next((found for found in brackets if measures.is_unit(found[1])), brackets[-1])
        rest = title[: found.start()] + " " + title[found.end() :]
        if measures.is_unit(found[1]) or snake_case(rest).replace("_", "") in known:
            title, unit = rest, found[1].strip()
    # The unit goes first, since a symbol such as % or $ would vanish from the name.
    for gap in () if unit else re.finditer(r"[\s_,/]+|(?=[%$€£¥¢])", title):
        name, rest = snake_case(title[: gap.start()]).replace("_", ""), title[gap.end() :]
        if name in known and measures.is_unit(rest) and not rest.isdigit():
            whole = snake_case(title).replace("_", "")
            if whole == name or whole not in known:
                return known[name], rest
    name = snake_case(title)
    if not unit and "%" in title and name.replace("_", "") in known:
        unit = "%"
    return known.get(name.replace("_", ""), name or title), unit


def to_sheet(grid: CellGrid, names: Iterable[str], has_numbers: bool = True) -> Sheet:
    """In a table without numbers, no row is taken for one of units."""
    names = list(names)
    top = _header_row(grid, names)
    body = {number: row for number, row in grid.rows.items() if number > top}
    titles = [as_text(cell) for cell in grid.rows[top]]
    check_cells(len(titles) * len(body), grid.source)
    heads = [split_title(title, names) for title in titles]
    if body and has_numbers and _is_units_row(first := body[min(body)], [name in names for name, _ in heads]):
        below = [str(cell).strip("()[]-") for cell in first] + [""] * len(heads)
        heads = [(name, unit or other) for (name, unit), other in zip(heads, below, strict=False)]
        _check_merged_units(grid, min(body))
        del body[min(body)]
    _check_above(grid, top, [unit for _, unit in heads])
    if problems := list(islice(_layout_problems(grid, body, heads, names), _MOST_PROBLEMS)):
        raise InputError(*problems)
    columns = []
    for at, (name, unit) in enumerate(heads):
        cells = [row[at] if at < len(row) else "" for row in body.values()]
        if name:
            columns.append(Column(titles[at], name, unit, cells))
        elif any(cell != "" for cell in cells):
            warn(f"{grid.source}: column {at + 1} has no header and is not used")
    return Sheet(columns, list(body), grid.source, grid.separator)


def _corners(cells: str) -> tuple[bool, range]:
    """Whether a range such as B2:C3 spans several columns, and its rows."""
    left, top, right, bottom = re.findall(r"[A-Z]+|\d+", cells)
    return left != right, range(int(top), int(bottom) + 1)


def _check_merged_units(grid: CellGrid, row: int) -> None:
    for cells in grid.merged:
        wide, rows = _corners(cells)
        if wide and row in rows:
            raise InputError(f"{grid.source}: the cells {cells} are merged; give each column its own unit")


def _top(grid: CellGrid) -> dict[int, list[Cell]]:
    return dict(islice(grid.rows.items(), _MOST_ABOVE))


def count_known(row: list[Cell], names: list[str]) -> int:
    words = (cell for cell in row[:500] if isinstance(cell, str) and cell[:1].isalpha())
    return len({split_title(word, names)[0] for word in words}.intersection(names))


def _header_row(grid: CellGrid, names: list[str]) -> int:
    """The first row with the most expected names, or failing that with the most words."""
    top = _top(grid)
    if not top:
        raise InputError(f"{grid.source}: the table is empty")
    filled = sorted(sum(cell != "" for cell in row) for row in top.values())

    def merit(number: int) -> tuple[bool, int, int, bool]:
        row, below = top[number], top.get(number + 1, [])
        wide = 2 * sum(cell != "" for cell in row) > filled[len(filled) // 2]
        words = sum(isinstance(cell, str) and cell != "" and not cell[0].isdigit() for cell in row)
        return wide, count_known(row, names), words, any(map(numbers.readings, below[:500]))

    best = max(top, key=merit)
    if not count_known(top[best], names) and (not merit(best)[2] or numbers.readings(top[best][-1])):
        wanted = f", such as {', '.join(names[:3])}" if names else ""
        raise InputError(f"{grid.source}: there is no header row with the names of the columns{wanted}")
    return best


def _is_units_row(row: list[Cell], expected: list[bool]) -> bool:
    if any(map(numbers.readings, row)) or len(row) > len(expected):
        return False
    cells = [str(cell).strip("()[]-") for cell in row]
    used = [cell for cell, wanted in zip(cells, expected, strict=False) if wanted and cell]
    return any(map(measures.is_unit, cells[1:])) and all(map(measures.is_unit, used))


def _check_above(grid: CellGrid, top: int, units: list[str]) -> None:
    """A title is skipped, but not a unit that it states, nor what looks like data."""
    for number, row in _top(grid).items():
        if number >= top:
            return
        other = _OTHER_UNIT.search("\n".join(map(as_text, row)))
        if other and not any(other[0].lower() in unit.lower() for unit in units):
            raise InputError(
                f"{grid.source}, row {number}: {other[0]} stands above the header; "
                f"put the unit in the header of each column that it applies to, as in 'name ({other[0]})'"
            )
        if sum(bool(numbers.readings(cell)) for cell in row) > 1:
            warn(f"{grid.source}, row {number}: this row stands above the header and is not used")


def _layout_problems(
    grid: CellGrid, body: dict[int, list[Cell]], heads: list[tuple[str, str]], names: list[str]
) -> Iterator[str]:
    named = max(at for at, (name, _) in enumerate(heads) if name) + 1
    needed = max((at + 1 for at, (name, _) in enumerate(heads) if name in names), default=0)
    # A row that is longer than the rest may have had a number split at its comma.
    longest = max(len(heads), min(map(len, body.values()), default=0))
    for number, row in body.items():
        if len(row) == named:
            continue
        place = f"{grid.source}, row {number}"
        if not grid.separator:
            if any(cell != "" for cell in row[named:]):
                warn(f"{place}: the cells to the right of the last header are not used")
        elif any(row[named:]) or (grid.separator == "," and len(row) > longest):
            hint = "; a number or name that holds a comma needs quotes" if grid.separator == "," else ""
            yield f"{place}: the row has more cells than the header's {named}{hint}"
        elif len(row) < needed:
            yield f"{place}: the row has only {len(row)} of the header's {named} cells; is it cut off?"
    for number, row in islice(reversed(body.items()), 1):
        for cell in row:
            if isinstance(cell, str) and TOTAL.match(cell):
                yield f"{grid.source}, row {number}: delete this totals row, or write '{cell} if it is a name"
    for cells in grid.merged:
        if (rows := _corners(cells)[1])[0] in body or (rows[0] < min(body, default=0) <= rows[-1]):
            yield f"{grid.source}: the cells {cells} are merged; give each its own value"


def to_table(sheet: Sheet, expected: Mapping[str, str]) -> Table:
    """The columns as text or numbers. The decimal mark is the one that the table's other numbers show."""
    read = [_readings(column, expected.get(column.name)) for column in sheet.columns]
    shown = numbers.marks_shown(cell for column in read for cell in column.values())
    problems = list(_unit_problems(sheet, expected))
    series = []
    for column, readings in zip(sheet.columns, read, strict=True):
        unit = expected.get(column.name)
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
        as_names = unit == TEXT or doubtful is not None or (unit is None and not values)
        series.append(_names(column) if as_names else _numbers(column, values, unit))
    if problems:
        raise InputError(*problems)
    frame = pd.concat(series, axis=1, keys=[column.name for column in sheet.columns])
    return Table(frame.set_axis(pd.Index(sheet.rows, dtype=int)), sheet.source)


def _readings(column: Column, unit: str | None) -> dict[Cell, numbers.Readings]:
    """Each distinct cell's readings; none for names, or for an unexpected column with any other text."""
    found: dict[Cell, numbers.Readings] = {}
    for cell in dict.fromkeys(column.cells if unit != TEXT else ()):
        if cell != "":
            found[cell] = numbers.readings(cell)
            if unit is None and not found[cell]:
                return {}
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
    return pd.Series([as_text(cell) for cell in column.cells], dtype=object)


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

    series = pd.Series([number(cell) for cell in column.cells], dtype=object)
    return series if any(isinstance(cell, str) for cell in series) else series.astype(float)
