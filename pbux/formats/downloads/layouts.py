"""The table in a download, whether it has record types, a footer, no header, or an hour in each column."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice, takewhile

from pbux.errors import InputError
from pbux.formats.files import PathLike
from pbux.formats.tables import numbers, times
from pbux.formats.tables.cells import Cell, CellGrid, as_text, check_cells
from pbux.formats.tables.text import Column, Sheet, count_known, joined, read_grids, to_sheet

_HOUR_TITLE = re.compile(r"(?:he|hr?|hour|hour ending|stunde)?[ _]?(\d\d?)", re.IGNORECASE)


def read(path: PathLike, names: list[str]) -> Sheet:
    grids = [_titled(_without_footer(_data_records(grid, names))) for grid in read_grids(path, names)]
    return _one_hour_per_row(joined([to_sheet(grid, names) for grid in grids], path))


def _data_records(grid: CellGrid, names: list[str]) -> CellGrid:
    """Where a letter gives each row's type, the commonest is data, and the wide row before it its header."""

    def is_untyped(numbered: tuple[int, list[Cell]]) -> bool:
        return not re.fullmatch("[A-Za-z]", str(numbered[1][0]))

    titles = len(list(takewhile(is_untyped, islice(grid.rows.items(), 10))))
    if len(grid.rows) == titles or any(map(is_untyped, islice(grid.rows.items(), titles, None))):
        return grid
    ((data, _),) = Counter(row[0] for row in grid.rows.values()).most_common(1)
    tables: dict[tuple[Cell, ...], dict[int, list[Cell]]] = {}
    above, rows = list[int](), dict[int, list[Cell]]()
    if sum(row[0] == data for row in grid.rows.values()) < 0.5 * len(grid.rows):
        return grid  # the letters name nodes
    for number, row in islice(grid.rows.items(), titles, None):
        if row[0] != data:
            above.append(number)
            continue
        if above:
            top = max(above, key=lambda at: sum(cell != "" for cell in grid.rows[at]))
            rows, above = tables.setdefault(tuple(grid.rows[top]), {top: grid.rows[top][1:]}), []
        elif not tables:
            return grid
        rows[number] = row[1:]
    if not tables or any(any(map(numbers.readings, header[-1:])) for header in tables):
        return grid
    known = {header: count_known(list(header), names) for header in tables}
    best = [header for header in tables if known[header] == max(known.values())]
    if len(best) > 1:
        starts = ", ".join(str(min(tables[header])) for header in best)
        raise InputError(f"{grid.source}: tables begin in rows {starts}; name a column that only one has")
    return replace(grid, rows=tables[best[0]])


def _without_footer(grid: CellGrid) -> CellGrid:
    """A last row with one cell of words, below a wider table, holds no data."""
    rows = dict(grid.rows)
    if not any(len(row) > 1 and any(map(numbers.readings, row[:50])) for row in rows.values()):
        return grid
    for number, (first, *others) in reversed(grid.rows.items()):
        if any(cell != "" for cell in others) or str(first)[:1].isdigit():
            break
        del rows[number]
    return replace(grid, rows=rows)


def _titled(grid: CellGrid) -> CellGrid:
    """Dated rows of numbers without a header get one: `column 1`, `column 2` and so on."""
    for number, row in islice(grid.rows.items(), 50):
        cells = [as_text(cell) for cell in row if cell != ""]
        if len(cells) < 2:
            continue
        by_parts = len(cells) > 4 and re.fullmatch(r"(19|20)\d\d \d\d? \d\d?", " ".join(cells[:3]))
        if not (by_parts or times.match(cells[0])) or not all(
            times.match(c) or numbers.readings(c) for c in cells
        ):
            break
        titles: list[Cell] = ["year", "month", "day"] if by_parts else []
        titles += [f"column {at + 1}" for at in range(len(titles), len(cells))]
        return replace(
            grid, rows={number - 1: titles} | {at: r for at, r in grid.rows.items() if at >= number}
        )
    return grid


def _one_hour_per_row(sheet: Sheet) -> Sheet:
    """Columns `HE 1` to `HE 24` become the two columns `hour` and `value`."""
    hours = {int(found[1]): c for c in sheet.columns if (found := _HOUR_TITLE.fullmatch(c.title))}
    others = [column for column in sheet.columns if not _HOUR_TITLE.fullmatch(column.title)]
    counted = list(hours) in (list(range(24)), list(range(1, 25)), list(range(1, 26)))
    if not counted or any(c.name == "hour" or times.has_clock(c.cells) for c in others):
        return sheet  # the numbers name nodes
    check_cells(len(hours) * len(sheet.rows) * (len(others) + 2), sheet.source)
    columns = [replace(c, cells=[cell for cell in c.cells for _ in hours]) for c in others]
    values = [cell for row in zip(*(c.cells for c in hours.values()), strict=True) for cell in row]
    columns += [
        Column("hour", "hour", "", [*map(float, hours)] * len(sheet.rows)),
        Column("by hour", "by_hour", next(iter(hours.values())).unit, values),
    ]
    return replace(sheet, columns=columns, rows=[row for row in sheet.rows for _ in hours])
