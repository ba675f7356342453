"""The raw cells of an .xlsx workbook, sheet by sheet."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pbux.errors import InputError
from pbux.formats.files import MOST_BYTES, read_bytes, replacing
from pbux.formats.grid import Cell, Grid, Share, check_cells, escape

MAGIC = b"PK\x03\x04"
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767  # of the format
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+(\d+):[A-Z]+\d+)"')


def read(path: Path) -> dict[str, Grid]:
    content = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl reports the styles and drawings that it skips
            return _sheets(content, path)
    except InputError:
        raise
    except Exception:  # a damaged file surfaces as any error of zip, zlib, XML or openpyxl
        raise InputError(f"{path}: not an .xlsx workbook, or a damaged one") from None


def _sheets(content: bytes, path: Path) -> dict[str, Grid]:
    import openpyxl  # slow to import, and most runs never need it

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
        raise InputError(f"{path}: unpacked, the workbook is beyond the limit of {MOST_BYTES:,} bytes")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved, keep_links=False)
        for saved in (True, False)
    )
    grids, count = {}, 0
    for sheet in values.worksheets:
        grid = grids[sheet.title] = Grid({}, f"{path}, sheet {sheet.title}")
        for number, row in _rows(sheet, grid.source):
            check_cells(count := count + len(row), path)
            cells = [_cell(cell) for cell in row]
            while cells and cells[-1] == "":
                cells.pop()
            if cells:
                grid.rows[number] = cells
        # openpyxl's streaming mode shows neither merged cells nor whether a sheet has formulas.
        xml = archive.read(sheet._worksheet_path)
        grid.merged = {cells.decode(): int(first) for cells, first in _MERGED.findall(xml)}
        if re.search(rb"<(\w+:)?f[ >/]", xml):
            _check_formulas(sheet, formulas[sheet.title], grid.source)
    return grids


def _rows(sheet: Any, source: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # the declared size may be anything, and would be padded out
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MOST_ROWS:
            raise InputError(f"{source}: the sheet is beyond the limit of {_MOST_ROWS:,} rows")
        if row:
            yield number, row


def _check_formulas(values: Any, formulas: Any, source: str) -> None:
    """A formula that no spreadsheet has calculated would read as a blank."""
    for (_, saved), (_, written) in zip(_rows(values, source), _rows(formulas, source), strict=True):
        for value, formula in zip(saved, written, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise InputError(
                    f"{source}, cell {formula.coordinate}: the formula has no saved value; "
                    "open the workbook in a spreadsheet program and save it"
                )


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value).strip()
    if isinstance(value, int | float):
        return Share(value) if re.search(r'(?<!["\\])%', cell.number_format) else float(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(
        value, datetime.datetime
    ):  # stored as a fraction of a day, so often just short of the minute
        return (value + datetime.timedelta(seconds=30)).isoformat(timespec="minutes")
    return str(value)


def write(tables: Mapping[str, list[list[Any]]], path: Path) -> None:
    import openpyxl

    for name, rows in tables.items():
        longest = max((len(cell) for row in rows for cell in row if isinstance(cell, str)), default=0)
        if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS or longest >= _LONGEST_TEXT:
            raise InputError(f"{path}: the table {name} is too large for a sheet; write .nc or a CSV folder")
    book = openpyxl.Workbook(write_only=True)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in rows:
            sheet.append([_typed(openpyxl.cell.WriteOnlyCell(sheet), value) for value in row])
    with replacing(path) as draft:
        book.save(draft)


def _typed(cell: Any, value: Any) -> Any:
    """Left to itself, openpyxl takes =text for a formula and rounds a number to 16 digits."""
    if isinstance(value, str) and value:
        cell.value = value if value[0] in "=+-@" else escape(value)
        cell.data_type = "s"
        cell.quotePrefix = value[0] in "=+-@"
    elif isinstance(value, float):
        cell.value, cell.data_type = repr(value), "n"
    else:
        return None if value == "" else value
    return cell
