"""A study's table as a file: all its figures for a spreadsheet, or the main ones typeset for a paper."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pbux.batch.summary import summary
from pbux.errors import InputError
from pbux.formats.files import PathLike, as_path, check_writable, replacing
from pbux.formats.points import Archive
from pbux.formats.tables import workbook
from pbux.formats.tables.cells import write_csv
from pbux.report.sweeps import setting
from pbux.system.dataset import nearest

# What a computational section reports: each column's heading, its factor and its decimals.
_TYPESET = {
    "model_rows": ("Rows", 1, 0),
    "model_columns": ("Columns", 1, 0),
    "model_binaries": ("Binaries", 1, 0),
    "objective": ("Objective", 1, None),
    "gap": ("Gap (%)", 100, 3),
    "seconds": ("Time (s)", 1, 1),
    "memory": ("Memory (MB)", 1, 0),
}
_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # after a line break they would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def write_table(sweep: Archive, path: PathLike, columns: Sequence[str] | None = None) -> None:
    """Write one row for each point of a sweep, or for each scenario of its batches.

    Parameters
    ----------
    sweep
        An archive.
    path
        Ends in `.csv`, `.xlsx`, `.md` or `.tex`. LaTeX needs the package booktabs.
    columns
        Those to write beside the swept settings. By default a spreadsheet has every single figure, and a
        typeset table the model's size, the objective, the gap, the time and the memory.

    Examples
    --------
    >>> pbux.report.write_table(pbux.sweep("chen", "cost", copies=[1, 2], workers=1), "copies.tex")
    """
    path, table = check_table_target(path), summary(sweep)
    suffix, settings = path.suffix.lower(), list(table.columns[: table.columns.get_loc("status")])
    if columns is None and suffix in (".md", ".tex"):
        columns = ["status"] * int((table.status != "optimal").any()) + [
            *filter(table.__contains__, _TYPESET)
        ]
    if unknown := [name for name in columns or () if name not in table]:
        raise InputError(*(f"the table has no column {name!r}{nearest(name, table)}" for name in unknown))
    table = table if columns is None else table[list(dict.fromkeys([*settings, *columns]))]
    rows = [list(table.columns), *([_cell(value) for value in row] for row in table.to_numpy(object))]
    if suffix == ".xlsx":
        return workbook.write({"summary": rows}, path, {})
    with replacing(path) as draft:
        if suffix == ".csv":
            write_csv(rows, draft)
        else:
            typeset = [_typeset(table[name], name in settings) for name in table]
            is_text = [table[name].dtype.kind not in "iuf" for name in table]
            lines = (_latex if suffix == ".tex" else _markdown)(list(zip(*typeset, strict=True)), is_text)
            draft.write_text("\n".join([*lines, ""]), encoding="utf-8")


def check_table_target(path: PathLike) -> Path:
    if as_path(path).suffix.lower() not in (".csv", ".xlsx", ".md", ".tex"):
        raise InputError(f"{path}: a table is written as .csv, .xlsx, .md or .tex")
    check_writable(path)
    return as_path(path)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "".join(letter if letter.isprintable() else " " for letter in value)
    return "" if pd.isna(value) else str(value) if abs(value) == float("inf") else value


def _typeset(column: pd.Series, is_setting: bool) -> list[str]:
    """The heading, and then the cells."""
    plain = str(column.name).replace("_", " ").capitalize(), 1, None
    heading, factor, decimals = plain if is_setting else _TYPESET.get(str(column.name), plain)
    if is_setting or column.dtype.kind not in "iuf":
        return [_cell(heading), *(setting(_cell(value)) for value in column)]
    if decimals is None:  # six digits of the largest
        largest = column.abs().where(column.abs() < float("inf")).max()
        decimals = max(0, 5 - int(f"{largest:e}".partition("e")[2] or 0))
    return [heading, *("" if pd.isna(value) else f"{factor * value:,.{decimals}f}" for value in column)]


def _latex(rows: list[tuple[str, ...]], is_text: list[bool]) -> list[str]:
    def escaped(cell: str) -> str:
        return re.sub(r"^-(?=[\d,.]+$)", "$-$", cell.translate(str.maketrans(_LATEX)))

    header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in rows)
    begin = r"\begin{tabular}{" + "".join("l" if each else "r" for each in is_text) + "}"
    return [begin, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]


def _markdown(rows: list[tuple[str, ...]], is_text: list[bool]) -> list[str]:
    header, *body = ([re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", cell) for cell in row] for row in rows)
    rule = ["---" if each else "---:" for each in is_text]
    return [f"| {' | '.join(row)} |" for row in (header, rule, *body)]
