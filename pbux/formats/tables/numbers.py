"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import re
import unicodedata
from collections.abc import Iterable
from math import isfinite

from pbux.formats.tables.cells import Cell, Share

Readings = dict[str, float]  # a cell's value under each decimal mark that fits it
FLAGS = {
    **dict.fromkeys(["true", "yes", "y", "wahr", "ja", "vrai", "oui"], 1.0),
    **dict.fromkeys(["false", "no", "n", "falsch", "nein", "faux", "non"], 0.0),
}
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(\d*|[1-9]\d{{0,2}}([{group} '])\d{{3}}(\2\d{{3}})*(?!.*[eE]))"  # plain, or in groups of three
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})


def readings(cell: Cell) -> Readings:
    """`1,234` has two readings, `12,5` has one, and `high` has none."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    if not cell.isascii():
        # Only spaces and full-width forms are folded: a footnote mark, as in 10², must not become a digit.
        wide = (unicodedata.normalize("NFKC", c) if c.isspace() or c >= "\uff00" else c for c in cell)
        cell = "".join(wide).translate(_PLAIN)
    if cell.endswith("%") and cell.count("%") == 1:
        return {mark: Share(value / 100) for mark, value in readings(cell[:-1].rstrip()).items()}
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(cell):
            value = float((cell.replace(match[2], "") if match[2] else cell).replace(mark, "."))
            if isfinite(value):
                found[mark] = value
    return found


def marks_shown(cells: Iterable[Readings]) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    return {mark for cell in cells if len(cell) == 1 for mark in cell}


def choose(cell: Readings, shown: set[str], separator: str) -> float | None:
    """The value of a cell, given the marks that its table shows; None if it could be either."""
    if len(set(cell.values())) == 1:
        return next(iter(cell.values()))
    has_point = abs(cell["."]) < abs(cell[","])
    if separator == "," and has_point:
        return None if "," in shown else cell["."]
    return cell[next(iter(shown))] if len(shown) == 1 else None
