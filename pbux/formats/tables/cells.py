"""The raw cells of a CSV file, whatever its encoding, separator and line ends."""

import csv
import datetime
import io
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import chardet

from pbux.errors import InputError, warn
from pbux.formats.files import read_bytes
from pbux.formats.tables import measures

MOST_CELLS = 50_000_000  # of one CSV file or workbook
Cell = str | float
TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt):?\Z", re.IGNORECASE)
# What a spreadsheet would run as a formula, or pbux take for a totals row, is written behind an apostrophe.
_GUARDED = re.compile(rf"'*([=+\-@`]|{TOTAL.pattern})", re.IGNORECASE)
# With more code pages to choose from, a few accents among figures are taken for another script.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932")


class Share(float):
    """A number that its cell shows in percent: 0.95 for 95%."""


class Measured(float):
    """A number that its cell's format shows with a unit, as in 200 kW."""

    unit = ""


@dataclass
class CellGrid:
    """The rows that are not empty, by their number in the file. A blank cell is ""."""

    rows: dict[int, list[Cell]]
    source: str
    separator: str = ""  # a sheet has none
    merged: list[str] = field(default_factory=list)  # a sheet's merged ranges, such as B2:C2

    def add(self, number: int, cells: list[Cell]) -> None:
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            self.rows[number] = cells


def _trimmed(text: str) -> str:
    """Fixed-width exports pad with NUL, which NumPy drops from a label and pandas does not."""
    return text.rstrip("\0 ").strip()


def sheet_cell(value: Any, number_format: str) -> Cell:
    """A workbook's cell, as its format shows it."""
    if value is None or isinstance(value, str | bool):
        return "" if value is None else _trimmed(str(value))
    if isinstance(value, int | float):
        is_percent, unit = _format_shows(number_format)
        if is_percent or unit == "%":
            return Share(value if is_percent else value / 100)
        if not unit:
            return float(value)
        measured = Measured(value)
        measured.unit = unit
        return measured
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime.datetime):
        # It is stored as a fraction of a day, so often just short of the minute.
        return (value + datetime.timedelta(seconds=30)).isoformat(timespec="minutes")
    return str(value)


@lru_cache(256)
def _format_shows(number_format: str) -> tuple[bool, str]:
    """Whether a format multiplies by 100, and the unit that it merely appends as text."""
    tokens = re.findall(r'"[^"]*"|[\\_*].|\[[^\]]*\]|.', number_format)
    tokens = tokens[: [*tokens, ";"].index(";")]  # the part for positive numbers
    text = "".join(token.strip('"\\') for token in tokens if token[0] in '"\\').strip()
    return "%" in tokens, text if measures.is_unit(text) else ""


def escape(text: str) -> str:
    return "'" + text if _GUARDED.match(text) else text


def _unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _GUARDED.match(text) else text


def as_text(cell: Cell) -> str:
    """Names that look the same are the same, however their accents and spaces are encoded."""
    if isinstance(cell, str):
        return _unescape(cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\xa0", " "))
    return str(int(cell)) if cell.is_integer() else repr(float(cell))


def check_cells(count: int, source: object) -> None:
    if count > MOST_CELLS:
        raise InputError(f"{source}: the table is beyond the limit of {MOST_CELLS:,} cells")


def read_csv(path: Path) -> CellGrid:
    return parse_csv(read_bytes(path), path)


def parse_csv(content: bytes, path: object) -> CellGrid:
    text = decode(content, path)
    separator = _separator(text)
    check_cells(text.count(separator) + max(text.count("\n"), text.count("\r")), path)
    lines = io.StringIO(text, newline=None)
    # Spaces after a closing quote are common and harmless, but a quote that never closes swallows rows.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: dict[int, list[Cell]] = {}
    number = 1
    try:
        for row in reader:
            if reader.line_num > number or (row and row[-1].endswith("\n")):
                _check_quotes(row, separator, f"{path}, row {number}")
            cells: list[Cell] = [_trimmed(cell) for cell in row]
            if any(cells) and not row[0].startswith(("```", "sep=") if not rows else "```"):
                rows[number] = cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: not a CSV table: {error}") from None
    return CellGrid(rows, str(path), separator)


def _check_quotes(row: list[str], separator: str, place: str) -> None:
    if any(cell.count(separator) > 1 or cell.endswith("\n") for cell in row if "\n" in cell):
        raise InputError(f"{place}: a quotation mark opens here and is not closed on this line")


def write_csv(rows: Iterable[Iterable[object]], path: Path) -> None:
    rows = [[escape(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    # Excel shows UTF-8 correctly only behind a byte-order mark, which other tools dislike.
    text = "".join(cell for row in rows for cell in row if isinstance(cell, str))
    with path.open("w", encoding="utf-8" if text.isascii() else "utf-8-sig", newline="") as file:
        quoting: Any = csv.QUOTE_NONNUMERIC if re.search("[;|]", text) else csv.QUOTE_MINIMAL
        csv.writer(file, lineterminator="\n", quoting=quoting).writerows(rows)


def decode(content: bytes, path: object) -> str:
    """The text of a file. A code page can only be guessed, so the guess is announced."""
    found = chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, no_match_encoding=None
    )
    if (encoding := found["encoding"]) is None:
        raise InputError(f"{path}: this is not text in a known encoding; save it as CSV in UTF-8")
    text = content.decode(encoding, "replace")
    if not encoding.lower().startswith(("ascii", "utf")):
        example = next(re.finditer(r"\w{0,20}[^\0-\x7f].{0,10}|\Z", text))[0]
        warn(f"{path}: not UTF-8, so read as {encoding}, giving {example!r}; if it is wrong, save as UTF-8")
    return text


def _separator(text: str) -> str:
    """The mark that splits the most lines in a row. A comma is last, as it is also a decimal mark."""
    if declared := re.match(r'"?sep=([,;|\t])', text):
        return declared[1]
    lines = re.sub(r'"[^"]*"', "x", text[:200_000]).splitlines()[:200]

    def lines_split(separator: str) -> int:
        counts = [line.count(separator) for line in lines if line.strip()]
        # A title may hold the mark by chance, so only an unbroken run of lines counts.
        return max((len(list(run)) for split, run in groupby(counts, bool) if split), default=0)

    best = max("\t;,|", key=lines_split)
    return best if lines_split(best) else ","
