"""The raw cells of a workbook, sheet by sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pbux.errors import InputError, warn
from pbux.formats.files import MOST_BYTES, check_written, read_bytes, replacing
from pbux.formats.tables import old_workbook
from pbux.formats.tables.cells import CellGrid, check_cells, escape, sheet_cell
from pbux.formats.tables.overview import Page
from pbux.formats.tables.packed import check_unpacked

MAGIC = (b"PK\x03\x04", old_workbook.MAGIC)
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767  # of the format
_CALCULATE = "open the workbook in a spreadsheet program and save it"
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def read(path: Path) -> dict[str, CellGrid]:
    return parse(read_bytes(path), path)


def parse(content: bytes, source: object) -> dict[str, CellGrid]:
    if content.startswith(old_workbook.MAGIC):
        return old_workbook.read(content, source)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # it reports the styles that it skips
            return _sheets(content, source)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # a damaged file surfaces as any error of zip, zlib, XML or openpyxl
        raise InputError(f"{source}: not an .xlsx workbook, or a damaged one ({error!r:.80})") from None


def _sheets(content: bytes, source: object) -> dict[str, CellGrid]:
    import openpyxl  # slow to import, and most runs never need it

    archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(sum(part.file_size for part in archive.infolist()), source)
    _count_cells(archive, source)
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved, keep_links=False)
        for saved in (True, False)
    )
    grids, count, results = {}, 0, dict[str, Any]()
    for sheet in values.worksheets:
        grid = grids[sheet.title] = CellGrid({}, f"{source}, sheet {sheet.title}")
        for number, row in _rows(sheet, grid.source):
            check_cells(count := count + len(row), source)  # the gaps in a row are filled
            grid.add(number, [sheet_cell(cell.value, cell.number_format or "") for cell in row])
        # openpyxl's streaming mode shows neither merged cells nor whether a sheet has formulas.
        xml = archive.read(sheet._worksheet_path)
        grid.merged = [cells.decode() for cells in _MERGED.findall(xml)]
        if re.search(rb"<(\w+:)?f[ >/]", xml):
            results |= _formula_results(sheet, formulas[sheet.title], grid.source)
    if results:
        _check_calculated(
            results, b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
        )
    return grids


def _count_cells(archive: zipfile.ZipFile, source: object) -> None:
    count = 0
    for name in (name for name in archive.namelist() if not name.endswith("calcChain.xml")):
        with archive.open(name) as part:
            while block := part.read(1 << 22):
                prefixed = b":c " in block or b":c>" in block  # rare, and slower to count
                count += len(re.findall(rb"<\w+:c[ >]", block)) if prefixed else 0
                check_cells(count := count + block.count(b"<c>") + block.count(b"<c "), source)


def _rows(sheet: Any, source: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # the declared size may be anything, and would be padded out
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MOST_ROWS:
            raise InputError(f"{source}: the sheet is beyond the limit of {_MOST_ROWS:,} rows")
        if row:
            yield number, row


def _formula_results(values: Any, formulas: Any, source: str) -> dict[str, Any]:
    """The saved value of each formula. One that no spreadsheet has calculated would read as a blank."""
    results = {}
    for (_, saved), (_, written) in zip(_rows(values, source), _rows(formulas, source), strict=True):
        for value, formula in zip(saved, written, strict=True):
            if formula.data_type == "f":
                results[place := f"{source}, cell {formula.coordinate}"] = value.value
                if value.value is None and value.data_type == "n":
                    raise InputError(f"{place}: the formula has no saved value; {_CALCULATE}")
    return results


def _check_calculated(results: dict[str, Any], settings: bytes) -> None:
    """A script that cannot calculate saves 0 for each formula, and leaves the work to the spreadsheet."""
    zeros = [place for place, value in results.items() if not value]
    if re.search(rb'calcMode="manual"', settings) and re.search(rb'calcOnSave="(0|false)"', settings):
        warn(f"{next(iter(results))}: saved without calculating, so the formulas may be out of date")
    if zeros and re.search(rb'fullCalcOnLoad="(1|true)"', settings):
        cause = (
            f"{zeros[0]}: this and {len(zeros) - 1} more formulas were saved uncalculated, as 0; {_CALCULATE}"
        )
        if len(zeros) == len(results):
            raise InputError(cause)
        warn(cause)


def write(tables: Mapping[str, list[list[Any]]], path: Path, pages: Mapping[str, Page]) -> None:
    """The `pages` come first."""
    import openpyxl

    for name, rows in tables.items():
        longest = max((len(cell) for row in rows for cell in row if isinstance(cell, str)), default=0)
        if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS or longest >= _LONGEST_TEXT:
            raise InputError(f"{path}: the table {name} is too large for a sheet; write .nc or a CSV folder")
    book, packed = openpyxl.Workbook(write_only=True), io.BytesIO()
    with replacing(path) as draft:
        try:
            for name, page in pages.items():
                _write_page(book.create_sheet(name), page)
            for name, rows in tables.items():
                sheet = book.create_sheet(name)
                sheet.freeze_panes = "A2"
                for row in rows:
                    sheet.append([_typed(openpyxl.cell.WriteOnlyCell(sheet), value) for value in row])
                sheet.close()
            book.save(packed)
        except BaseException:
            _abandon(book)
            raise
        check_written(
            "bytes", sum(part.file_size for part in zipfile.ZipFile(packed).infolist()), MOST_BYTES, path
        )
        draft.write_bytes(packed.getbuffer())


def _write_page(sheet: Any, page: Page) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    for at, column in enumerate(zip(*page.rows, strict=True), 1):
        widest = max(len(f"{value:,.2f}" if isinstance(value, float) else value) for value in column)
        sheet.column_dimensions[get_column_letter(at)].width = min(widest + 3, 60)
    sheet.freeze_panes = "B2"
    for number, row in enumerate(page.rows):
        cells = [WriteOnlyCell(sheet) for _ in row]
        for at, (cell, value) in enumerate(zip(cells, row, strict=True)):
            if value != "":
                cell.value = value
                cell.data_type = "s" if isinstance(value, str) else "n"  # =text is no formula
            cell.number_format, cell.font = page.number_format, Font(name="Calibri", bold=number in page.bold)
            cell.alignment = Alignment(horizontal="right" if at else "left")
        sheet.append(cells)
    sheet.close()


def _abandon(book: Any) -> None:
    """Each sheet streams into a temporary file, and would fail again when it is collected."""
    for sheet in book.worksheets:
        for stream in (sheet._rows, sheet._writer):
            with suppress(Exception):
                stream.close()
        with suppress(Exception):
            sheet._writer.cleanup()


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
