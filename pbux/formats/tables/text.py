"""The one reader of a table as people save it: which sheet, which row is its header, and its columns."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from pbux.errors import InputError, first_few, warn
from pbux.formats.files import PathLike, as_path
from pbux.formats.tables import measures, numbers, packed, times, workbook
from pbux.formats.tables.cells import TOTAL, Cell, CellGrid, as_text, check_cells, parse_csv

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
    above: tuple[str, ...] = ()  # the cells above the header


def read_grids(path: PathLike, names: list[str], sheet: str | None = None) -> list[CellGrid]:
    """The cells of a file, or of each file in an archive."""
    grids = []
    for source, content in packed.contents(as_path(path)).items():
        if content.startswith(workbook.MAGIC):
            grids += _chosen(workbook.parse(content, source), source, names, sheet)
        elif sheet is None:
            grids.append(parse_csv(content, source))
        else:
            raise InputError(f"{source}: this is no workbook, so it has no sheet {sheet!r}")
    return grids


def _chosen(book: dict[str, CellGrid], source: str, names: list[str], sheet: str | None) -> list[CellGrid]:
    """The sheet of this title. Else the first with a known column, and those that continue it in time."""
    if sheet is not None:
        if found := [grid for title, grid in book.items() if title.casefold() == str(sheet).casefold()]:
            return found
        raise InputError(f"{source}: there is no sheet {sheet!r}, but {first_few(map(repr, book), 20)}")
    grids = [grid for grid in book.values() if grid.rows] or [CellGrid({}, source)]
    known = (grid for grid in grids if any(count_known(row, names) for row in _top(grid).values()))
    first = next(known, grids[0])
    header, by_start = _opening(first, names)[0], dict[tuple[Cell, ...], CellGrid]()
    for grid in (first, *grids):
        titles, start = _opening(grid, names)
        if grid is first or (titles == header and start):
            by_start.setdefault(start, grid)
    if len(by_start) < len(grids):
        warn(f"{first.source} is read, and {len(grids) - len(by_start)} of the workbook's sheets are not")
    return list(by_start.values())


def _opening(grid: CellGrid, names: list[str]) -> tuple[list[Cell], tuple[Cell, ...]]:
    """A sheet's header, and the dates and times in the row below it."""
    with suppress(InputError):  # it has no header
        top = header_row(grid, names)
        below = next((row for number, row in grid.rows.items() if number > top), [])
        return grid.rows[top], tuple(filter(times.match, below))
    return [], ()


def joined(sheets: list[Sheet], path: PathLike) -> Sheet:
    """The files of an archive or the sheets of a workbook, such as the months of a year, as one table."""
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
    return Sheet(columns, rows, f"{path} ({len(sheets)} parts as one table)", first.separator)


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
    top = header_row(grid, names)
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
    above = [
        as_text(cell) for number, row in _top(grid).items() if number < top for cell in row if cell != ""
    ]
    return Sheet(columns, list(body), grid.source, grid.separator, tuple(above))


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


def header_row(grid: CellGrid, names: list[str]) -> int:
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
