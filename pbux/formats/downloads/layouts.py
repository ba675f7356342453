"""The table in a download, whether it has record types, a footer, no header, or an hour in each column."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice, takewhile

from pbux.errors import InputError, warn
from pbux.formats.downloads.description import Description
from pbux.formats.downloads.time_columns import HOUR_NAMES
from pbux.formats.files import PathLike
from pbux.formats.tables import numbers, times
from pbux.formats.tables.cells import Cell, CellGrid, as_text, check_cells
from pbux.formats.tables.text import Column, Sheet, count_known, header_row, joined, read_grids, to_sheet

_HOUR_TITLE = re.compile(r"(?:he|hr?|hour|hour ending|stunde)?[ _]?(\d\d?)", re.IGNORECASE)


def read(path: PathLike, names: list[str], given: Description) -> tuple[Sheet, Description]:
    """The table, and what is known of it once its operator is."""
    grids = (
        _titled(_without_footer(_data_records(grid, names))) for grid in read_grids(path, names, given.sheet)
    )
    sheets = [to_sheet(_first_table(grid, names), names) for grid in grids]
    sheet = joined([_one_hour_per_row(_with_date_from_above(each)) for each in sheets], path)
    if not sheet.rows:
        raise InputError(f"{sheet.source}: the table has no rows")
    return replace(sheet, above=sheets[0].above), given.with_operator(sheets[0])


def _first_table(grid: CellGrid, names: list[str]) -> CellGrid:
    """Without repeats of its header, dates that head a day's rows, and any table after a blank line."""
    header, rows = grid.rows[header_row(grid, names)], dict[int, list[Cell]]()
    top = next(number for number, row in grid.rows.items() if row == header)
    for number, row in grid.rows.items():
        if number > top and number - 1 not in grid.rows and number - 1 > top and row != header:
            is_words = not any(numbers.readings(cell) or times.match(cell) for cell in row)
            if is_words and max(rows) > top + 1 and len(row) > 1:
                warn(f"{grid.source}, row {number}: another table begins here, and is not read")
                break
        is_heading = len(row) == 1 < len(header) - 1 and times.match(row[0]) and not times.has_clock(row)
        if number <= top or not (row == header or is_heading):
            rows[number] = row
    # A column of dates or labels may have no title.
    first = next((row for number, row in rows.items() if number > top), [])
    rows[top] = [
        f"column {at + 1}" if title == "" and cell != "" and not numbers.readings(cell) else title
        for at, (title, cell) in enumerate(zip(header, first + [""] * len(header), strict=False))
    ]
    return replace(grid, rows=rows)


def _with_date_from_above(sheet: Sheet) -> Sheet:
    """A file of one day may have its date alone in a cell above the header."""
    dates = {cell for cell in sheet.above if times.has_date(cell) and not times.has_clock([cell])}
    has_dates = any(
        re.search("date|day|year", column.name) or any(map(times.has_date, column.cells[:30]))
        for column in sheet.columns
    )
    has_hours = any(_HOUR_TITLE.fullmatch(column.title) for column in sheet.columns) or (
        len(sheet.rows) <= 300
        and any(times.has_clock(c.cells) or c.name in HOUR_NAMES for c in sheet.columns)
    )
    if len(dates) != 1 or has_dates or not has_hours:
        return sheet
    date = Column("the date above the header", "date", "", [dates.pop()] * len(sheet.rows))
    return replace(sheet, columns=[date, *sheet.columns])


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
    for number, (first, *hours) in islice(grid.rows.items(), 5):  # numbers alone would pass for data
        if first == "" and len(hours) > 22 and [*map(as_text, hours)][:23] == [*map(str, range(1, 24))]:
            return replace(grid, rows=grid.rows | {number: ["", *(h and f"HE {as_text(h)}" for h in hours)]})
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
    counted = list(hours) in (list(range(24)), *(list(range(1, last + 1)) for last in (23, 24, 25)))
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
