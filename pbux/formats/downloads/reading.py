"""One column of an operator's download, with the time of each row."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pbux.errors import InputError, first_few, warn
from pbux.formats.downloads import layouts, time_columns
from pbux.formats.downloads.clock_changes import DAY, ZONES
from pbux.formats.downloads.description import Description
from pbux.formats.downloads.operating_day import TimeReader
from pbux.formats.downloads.time_columns import HOUR_NAMES, TimeColumns
from pbux.formats.files import PathLike
from pbux.formats.tables import measures, numbers, times
from pbux.formats.tables.cells import Cell, as_text
from pbux.formats.tables.text import Column, Sheet, named, snake_case
from pbux.formats.tables.values import to_table

# One line for each file, on the columns and the convention that were used.
notes = logging.getLogger("pbux.input")
# By kind: the unit wanted, and the names under which a column needs no naming.
_KINDS = {"price": ("$/MWh", ("energy_price", "price")), "load": ("MW", ("demand", "load"))}
_MISSING = {"", "-", "--", "n/a", "n/e", "nd", ".", "na", "nan", "null", "#n/a"}


@dataclass(frozen=True)
class Download:
    """`rows` has `value`, the `clock` time at which its step begins, its `offset` from UTC, and its `row`."""

    rows: pd.DataFrame
    source: str
    timed: bool  # False if the file only counts its rows
    energy: bool  # True if the values are MWh per step
    ending: bool = False  # True if the times were written as the ends of their steps
    zones: tuple[str, ...] = ZONES  # whose clock changes the file may follow
    currency: str | None = None  # that its prices state

    @property
    def dated(self) -> bool:
        return self.timed and self.rows.clock.iloc[0].year != times.NO_DATE.year


def read_all(
    paths: dict[str, PathLike], given: dict[str, Description], where: Mapping[str, object], step: pd.Timedelta
) -> dict[str, Download]:
    """A file without times is taken to have steps of length `step`."""
    sheets, known = {}, {}
    for name, path in paths.items():
        titles = [snake_case(title) for title in (given[name].column, given[name].time_column) if title]
        names = [*_KINDS[given[name].kind][1], *HOUR_NAMES, "time", "date", *titles]
        sheets[name], known[name] = layouts.read(path, names, given[name])
    sheets = _narrowed(sheets, where)
    timed = {name: time_columns.find(sheet, known[name]) for name, sheet in sheets.items()}
    form = next(iter(given.values())).time_format
    if form and not any(each.has_format for each in timed.values()):
        sources = " and ".join(sheet.source for sheet in sheets.values())
        raise InputError(f"{sources}: no column has all its times in the time_format {form!r}")
    return {name: _read(sheet, timed[name], known[name], step) for name, sheet in sheets.items()}


def _narrowed(sheets: dict[str, Sheet], where: Mapping[str, object]) -> dict[str, Sheet]:
    """The rows that have these values. Each condition holds in every file that has its column."""
    for title, value in where.items():
        having = {
            name: found for name, sheet in sheets.items() if (found := named(sheet.columns, str(title)))
        }
        if not having:
            titles = _listed([c.title for sheet in sheets.values() for c in sheet.columns], 40)
            sources = " and ".join(dict.fromkeys(sheet.source for sheet in sheets.values()))
            raise InputError(f"{sources}: where names {title!r}, but the columns are {titles}")
        sheets = sheets | {
            name: _rows_with(sheets[name], found, str(value)) for name, found in having.items()
        }
    return sheets


def _rows_with(sheet: Sheet, found: list[Column], value: str) -> Sheet:
    if len(found) > 1:
        raise InputError(f"{sheet.source}: where could mean any of {_listed([c.title for c in found], 40)}")
    (column,), value = found, value.strip()
    texts = {cell: as_text(cell) for cell in dict.fromkeys(column.cells)}
    wanted = {cell for cell, text in texts.items() if text == value}
    wanted = wanted or {cell for cell, text in texts.items() if text.casefold() == value.casefold()}
    if not wanted:
        raise InputError(
            f"{sheet.source}, {column.title}: no row has {value!r}, but {_listed([*texts.values()], 20)}"
        )
    kept = [at for at, cell in enumerate(column.cells) if cell in wanted]
    columns = [
        replace(c, cells=[c.cells[at] for at in kept], selects=c.selects or c is column)
        for c in sheet.columns
    ]
    return replace(sheet, columns=columns, rows=[sheet.rows[at] for at in kept])


def _listed(texts: list[str], most: int) -> str:
    return first_few(map(repr, texts), most)


def _read(sheet: Sheet, timed: TimeColumns, given: Description, step: pd.Timedelta) -> Download:
    unit, usual = _KINDS[given.kind]
    chosen = _with_unit(value_column(sheet, given, usual, timed.titles), given, sheet)
    timed.counters = [counter for counter in timed.counters if counter.title != chosen.title]
    blank = np.array([str(cell).lower() in _MISSING for cell in chosen.cells])
    timing = TimeReader(sheet, timed, given, blank).timing()
    rows = _counted(sheet, timed, step) if timing is None else timing.rows
    _refuse_repeats(sheet, rows, {chosen.title, *timed.titles})
    energy = unit == "MW" and measures.factor(chosen.unit, "MWh") is not None
    values = values_of(sheet, chosen, "MWh" if energy else unit, f"{given.kind}_unit").to_numpy()
    rows = rows.assign(value=values[rows.index], row=np.array(sheet.rows)[rows.index])
    if rows.clock.iloc[0] > rows.clock.iloc[-1]:
        rows = rows[::-1]  # a repeated hour must stay in the order in which it passed
    source = f"{sheet.source}, {chosen.title}"
    notes.info("%s: %s", source, timing.convention if timing else "no times, so each row is one step")
    return Download(
        rows,
        source,
        timing is not None,
        energy,
        bool(timing and timing.ending),
        tuple(given.zones),
        measures.currency(chosen.unit or stated_unit(chosen, sheet, unit)),
    )


def value_column(sheet: Sheet, given: Description, usual: tuple[str, ...], of_times: set[str]) -> Column:
    """The column that was named, one with a usual name, or the only one with numbers."""
    title = given.column
    numeric = [c for c in sheet.columns if not c.selects and any(map(numbers.readings, c.cells[:1000]))]
    numeric = numeric or [c for c in sheet.columns if any(map(numbers.readings, c.cells))]
    others = [c for c in numeric if c.title not in of_times] or numeric[-1:]
    others = [c for c in others if c.name not in HOUR_NAMES]
    found = named(sheet.columns, title) if title else [c for c in numeric if c.name in usual] or others
    if found and all((c.cells, c.unit) == (found[0].cells, found[0].unit) for c in found):
        return found[0]
    if not others:
        raise InputError(f"{sheet.source}: no column holds numbers")
    cause = f"{len(found) or 'no'} columns match {title!r}" if title else "several columns hold numbers"
    choices = _listed([column.title for column in found or others], 40)
    raise InputError(f"{sheet.source}: {cause}; set {given.kind}_column to one of {choices}")


def _refuse_repeats(sheet: Sheet, rows: pd.DataFrame, used: set[str]) -> None:
    """Name the columns that tell apart rows of one time. A clock change repeats only one hour."""
    repeated = rows.clock[rows.clock.duplicated(keep=False)]
    hours = repeated.dt.floor("h").drop_duplicates()
    if not len(repeated) or (repeated.value_counts().max() == 2 and hours.dt.normalize().is_unique):
        return
    repeated, settling = repeated[repeated.isin(repeated.unique()[:200])], []
    for column in sheet.columns:
        cells = pd.Series([as_text(column.cells[at]) for at in repeated.index], repeated.index)
        at_one_time = cells.groupby(repeated).nunique().max()
        # Labels come back at every time, where figures are new each time.
        is_figure = cells.str.fullmatch(r"-?\d*[.,]\d+").any() or cells.nunique() > 2 * at_one_time
        if column.title not in used and at_one_time > 1 and not is_figure:
            settling.append(f"{column.title} ({_listed(list(cells.unique()), 5)})")
    if settling:
        at = repeated.index[repeated.duplicated()][0]
        raise InputError(
            f"{sheet.source}: row {sheet.rows[at]} repeats the time {times.labels([repeated[at]])[0]}. "
            "Choose one series with --where COLUMN=VALUE (where={...} in Python); "
            f"the rows differ in {'; '.join(settling)}"
        )


def stated_unit(column: Column, sheet: Sheet, wanted: str) -> str:
    """That in its title, or in a column that labels the rows."""
    labels = (c.cells for c in sheet.columns if c.selects or c.name in ("unit", "units", "uom"))
    beside = (measures.stated_in(as_text(cells[0])) for cells in labels if len(set(cells)) == 1)
    fitting = (unit for unit in beside if measures.factor(unit, wanted))
    return column.unit or measures.stated_in(column.title) or next(fitting, "")


def _with_unit(column: Column, given: Description, sheet: Sheet) -> Column:
    wanted, place = _KINDS[given.kind][0], f"{sheet.source}, {column.title}"
    stated = stated_unit(column, sheet, wanted)
    unit = given.unit or stated
    if measures.factor(stated, wanted) not in (None, measures.factor(unit, wanted)):
        warn(f"{place}: it is taken in {unit}, as {given.kind}_unit says, though the file states {stated}")
    if given.kind == "price" and not given.unit:
        if measures.factor(unit, "$") == 1:
            warn(f"{place}: the price is taken to be per MWh; if it is not, set price_unit")
            unit = ""
        elif given.column and column.title.lower() == "mw":  # some reports call every figure so
            warn(f"{place}: in spite of its title, it is taken as a price per MWh")
            unit = ""
    return replace(column, unit=unit)


def values_of(sheet: Sheet, chosen: Column, unit: str, flag: str) -> pd.Series:
    """In `unit`, by the row in the file. `flag` is the one that states the column's own unit."""
    if chosen.unit and measures.factor(chosen.unit, unit) is None:
        raise InputError(
            f"{sheet.source}, {chosen.title}: the unit {chosen.unit!r} cannot be converted to {unit}; "
            f"if it is another, set {flag}"
        )

    def blanked(column: Column, name: str) -> Column:
        cells: list[Cell] = ["" if str(cell).lower() in _MISSING else cell for cell in column.cells]
        return replace(column, name=name, cells=cells)

    # The other columns come along because they may show which mark is the decimal one.
    others = [blanked(c, f"_{at}") for at, c in enumerate(sheet.columns) if c.title != chosen.title]
    columns = [blanked(chosen, chosen.name), *others]
    values = to_table(replace(sheet, columns=columns), {chosen.name: unit}).frame.iloc[:, 0]
    if values.dtype == object:
        row, cell = next((row, cell) for row, cell in values.items() if isinstance(cell, str))
        raise InputError(f"{sheet.source}, row {row}, {chosen.title}: {cell!r:.60} is not a finite number")
    return values


def _counted(sheet: Sheet, timed: TimeColumns, step: pd.Timedelta) -> pd.DataFrame:
    counts = pd.Series(np.arange(len(sheet.rows)))
    for column in timed.counters:
        own = time_columns.from_zero(column, sheet)
        if column.name in HOUR_NAMES:
            counts = own
        elif time_columns.counts_periods(column) and not own.is_unique and (own.max() + 1) * step != DAY:
            raise InputError(
                f"{sheet.source}, {column.title}: these periods begin again, so they need a column of dates"
            )
    return pd.DataFrame({"clock": times.NO_DATE + counts * step, "offset": pd.Timedelta(0)})
