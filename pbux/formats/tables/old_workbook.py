"""The raw cells of an .xls workbook, the format of Excel 97."""

import datetime
import io
from typing import Any

from pbux.errors import InputError
from pbux.formats.tables.cells import CellGrid, check_cells, sheet_cell

MAGIC = b"\xd0\xcf\x11\xe0"


def read(content: bytes, source: object) -> dict[str, CellGrid]:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except Exception as error:  # a damaged file surfaces as any error of xlrd
        raise InputError(f"{source}: not an .xls workbook, or a damaged or encrypted one: {error}") from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 1e6:
            is_time = cell.value <= 1
            return (
                datetime.timedelta(cell.value)
                if is_time
                else xlrd.xldate_as_datetime(cell.value, book.datemode)
            )
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def shown(cell: Any) -> str:
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return getattr(style, "format_str", None) or ""

    check_cells(sum(sheet.row_len(at) for sheet in book.sheets() for at in range(sheet.nrows)), source)
    grids = {}
    for sheet in book.sheets():
        grid = grids[sheet.name] = CellGrid({}, f"{source}, sheet {sheet.name}")
        for number, row in enumerate(sheet.get_rows(), 1):
            grid.add(number, [sheet_cell(value(cell), shown(cell)) for cell in row])
        grid.merged = [
            f"{xlrd.cellname(top, left)}:{xlrd.cellname(below - 1, right - 1)}"
            for top, below, left, right in sheet.merged_cells
        ]
    return grids
