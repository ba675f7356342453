"""One column of an operator's download, with the time of each row."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pbux.errors import InputError, warn
from pbux.formats import measures, numbers, times
from pbux.formats.files import PathLike
from pbux.formats.grid import Cell, as_text
from pbux.formats.text import NUMBER, Column, Sheet, read_sheet, snake_case, to_table

# By option: the unit wanted, and the names under which a column needs no naming.
_KINDS = {
    "price_column": ("$/MWh", ("energy_price", "price")),
    "load_column": ("MW", ("demand", "load")),
}
_MISSING = {"", "-", "--", "n/a", "n/e", "na", "nan", "null", "#n/a"}
_UTC = re.compile(r"(^|_)(utc|gmt)(_|$)")
_ENDING = re.compile(r"(^|_)(end|ending|ende|bis|to|until|fin)(_|$)")
_STATED_UNIT = re.compile(
    r"""[(\[][^()\[\]]+/[^()\[\]]+  # any ratio in brackets, known or not
      | ([^\s_(\[]+(/|[ _]per[ _]|_(?=.wh)))?(?<![a-z])(?P<power>[kmg]wh?)(?![a-z])""",
    re.VERBOSE,
)
_COUNTERS = ("hour", "hour_ending", "hour_beginning")


@dataclass(frozen=True)
class Download:
    """`rows` has `value`, the `clock` time at which its step begins, and its `offset` from UTC if known."""

    rows: pd.DataFrame
    source: str
    timed: bool  # False if the file only counts its rows
    energy: bool  # True if the values are MWh per step

    @property
    def dated(self) -> bool:
        return self.timed and self.rows.clock.iloc[0].year != times.NO_DATE.year


def read(
    path: PathLike,
    kind: str,
    column: str | None,
    step: pd.Timedelta,
    time_column: str | None,
    day_first: bool | None,
) -> Download:
    """A file without times is taken to have steps of length `step`."""
    unit, usual = _KINDS[kind]
    sheet = read_sheet(path, [*usual, *_COUNTERS, "time", "date"])
    if not sheet.rows:
        raise InputError(f"{sheet.source}: the table has no rows")
    chosen = _with_unit(_value_column(sheet, column, kind, usual), unit, sheet.source)
    energy = unit == "MW" and measures.factor(chosen.unit, "MWh") is not None
    values = _values(sheet, chosen, "MWh" if energy else unit)
    stamps = _stamps(sheet, time_column, day_first)
    rows = (_counted(sheet, step) if stamps is None else stamps).assign(value=values)
    if rows.clock.iloc[0] > rows.clock.iloc[-1]:
        rows = rows[::-1]  # a repeated hour must stay in the order in which it passed
    return Download(rows, f"{sheet.source}, {chosen.title}", stamps is not None, energy)


def _named(columns: list[Column], title: str) -> list[Column]:
    """The columns with this title, or else those whose title has these words."""
    words = snake_case(title)
    exact = [column for column in columns if title == column.title]
    alike = [column for column in columns if words in (column.name, snake_case(column.title))]
    return exact or alike or [column for column in columns if f"_{words}_" in f"_{snake_case(column.title)}_"]


def _value_column(sheet: Sheet, title: str | None, option: str, usual: tuple[str, ...]) -> Column:
    numeric = [c for c in sheet.columns if c.name not in _COUNTERS and any(map(numbers.readings, c.cells))]
    found = _named(sheet.columns, title) if title else [c for c in numeric if c.name in usual] or numeric
    if len(found) == 1:
        return found[0]
    if not numeric:
        raise InputError(f"{sheet.source}: no column holds numbers")
    cause = f"{len(found) or 'no'} columns match {title!r}" if title else "several columns hold numbers"
    choices = ", ".join(repr(column.title) for column in (found or numeric)[:40])
    raise InputError(f"{sheet.source}: {cause}; set {option} to one of {choices}")


def _with_unit(column: Column, wanted: str, source: str) -> Column:
    """A unit may stand anywhere in a title that pbux does not know, as in `Spot ct/kWh`."""
    if not column.unit and (stated := _STATED_UNIT.search(column.title[:300].lower())):
        whole = stated[0].strip("([")
        column = replace(column, unit=whole if "/" in whole or measures.is_unit(whole) else stated["power"])
    if "$" in wanted and measures.factor(column.unit, "$") == 1:
        warn(f"{source}, {column.title}: the price is taken to be per MWh")
        return replace(column, unit="")
    return column


def _values(sheet: Sheet, chosen: Column, unit: str) -> pd.Series:
    def blanked(column: Column, name: str) -> Column:
        cells: list[Cell] = ["" if str(cell).lower() in _MISSING else cell for cell in column.cells]
        return replace(column, name=name, cells=cells)

    # The other columns come along because they may show which mark is the decimal one.
    others = [blanked(column, f"_{at}") for at, column in enumerate(sheet.columns) if column is not chosen]
    columns = [blanked(chosen, chosen.name), *others]
    values = to_table(replace(sheet, columns=columns), {chosen.name: unit}).frame.iloc[:, 0]
    if values.dtype == object:
        row, cell = next((row, cell) for row, cell in values.items() if isinstance(cell, str))
        raise InputError(f"{sheet.source}, row {row}, {chosen.title}: {cell!r:.60} is not a finite number")
    return values


def _counted(sheet: Sheet, step: pd.Timedelta) -> pd.DataFrame:
    counts = _counts(sheet)
    if counts is None:
        counts = pd.Series(np.arange(len(sheet.rows)), sheet.rows)
    return pd.DataFrame({"clock": times.NO_DATE + counts * step, "offset": pd.Timedelta(0)})


def _counts(sheet: Sheet) -> pd.Series | None:
    """The column that numbers the hours, from 0."""
    column = next((column for column in sheet.columns if column.name in _COUNTERS), None)
    if column is None:
        return None
    cells = to_table(replace(sheet, columns=[column]), {column.name: NUMBER}).frame.iloc[:, 0]
    counts = pd.to_numeric(cells, errors="coerce")
    for row in counts.index[~((counts % 1 == 0) & counts.between(0, 1_000_000))][:1]:
        raise InputError(f"{sheet.source}, row {row}, {column.title}: {cells[row]} is not an hour's number")
    return counts.astype(int) - (0 if counts.min() == 0 else 1)


def _stamps(sheet: Sheet, title: str | None, day_first: bool | None) -> pd.DataFrame | None:
    def parse(column: Column) -> pd.DataFrame:
        cells = pd.Series(map(as_text, column.cells), sheet.rows, object, name=column.title)
        stamps = times.parse(cells, sheet.source, day_first, "set day_first to true or false, or ")
        return stamps.assign(offset=pd.Timedelta(0)) if _UTC.search(snake_case(column.title)) else stamps

    timed = _time_columns(sheet)
    full, dates, clocks = (timed.get(parts, []) for parts in ((True, True), (True, False), (False, True)))
    if not timed:
        return None
    column = _one(full or clocks or dates, title, sheet.source)
    stamps = parse(column)
    if len(full) == 2 and stamps.offset.isna().all():
        other = parse(full[full[0] is column])
        stamps["offset"] = stamps.clock - (other.clock - other.offset)
    if not full and not clocks:
        if (counts := _counts(sheet)) is None:
            raise InputError(f"{sheet.source}, {column.title}: the dates need times, or a column `hour`")
        return stamps.assign(clock=stamps.clock + counts * pd.Timedelta(hours=1))
    if not full and dates:
        stamps["clock"] = parse(_one(dates, None, sheet.source)).clock + (stamps.clock - times.NO_DATE)
    return _from_start(stamps, column)


def _time_columns(sheet: Sheet) -> dict[tuple[bool, bool], list[Column]]:
    """The columns that hold times, by whether they have a date and whether a time of day."""
    timed: dict[tuple[bool, bool], list[Column]] = {}
    for column in sheet.columns:
        if found := [found for found in map(times.match, column.cells[:30]) if found]:
            # A workbook's dates all come with the time 00:00.
            parts = (
                any(stamp["date"] for stamp in found),
                any(stamp["hour"] and stamp[0][-6:] != "T00:00" for stamp in found),
            )
            timed.setdefault(parts, []).append(column)
        elif re.search("^(time|timestamp|date|datetime|datum|zeit|mtu)(_|$)", column.name):
            timed.setdefault((False, False), []).append(column)
    if list(timed) == [(False, False)]:  # its rows must not be counted off as if it had no times
        column = timed[False, False][0]
        raise InputError(f"{sheet.source}, {column.title}: {column.cells[0]!r:.60} is not a date or time")
    return timed


def _one(columns: list[Column], title: str | None, source: str) -> Column:
    """Local time goes before UTC, and the start of a step before its end."""
    found = _named(columns, title) if title else columns
    if not found:
        raise InputError(f"{source}: no column of times matches {title!r}")
    for lesser in (_UTC, _ENDING):
        found = [column for column in found if not lesser.search(snake_case(column.title))] or found
    if len(found) > 1:
        choices = ", ".join(repr(column.title) for column in found)
        raise InputError(f"{source}: several columns hold times; set time_column to one of {choices}")
    return found[0]


def _from_start(stamps: pd.DataFrame, column: Column) -> pd.DataFrame:
    """Times that mark the end of each step, as their title or a 24:00 shows, move back by one step."""
    matches = [found for found in map(times.match, column.cells) if found]
    ending = _ENDING.search(snake_case(column.title)) and not matches[0]["end"]
    if not ending and all(found["hour"] != "24" for found in matches):
        return stamps
    step = stamps.clock.drop_duplicates().sort_values().diff().min()
    return stamps.assign(clock=stamps.clock - (pd.Timedelta(hours=1) if pd.isna(step) else step))
