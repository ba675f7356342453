"""A table's cells as typed columns, with a fault for each cell that cannot be read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pbux.system.faults import MISSING, Fault
from pbux.system.fields import DATED, DIMS, KEYS, LISTS, OVERRIDES, Field, columns
from pbux.system.misnamed import meant
from pbux.system.modes import transition_name

_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_MOST_PER_COLUMN = 50
OWN = "own:"  # before the name of a typed column that is not one of pbux's


@dataclass(frozen=True)
class Table:
    """Cells as text or numbers under pbux's column names. The index holds each row's number in `source`."""

    frame: pd.DataFrame
    source: str
    attrs: Mapping[str, str] | None = None  # for the system
    units: Mapping[str, str] | None = None  # of the user's own columns, as their titles state them
    keys: tuple[str, ...] | None = None  # of a table that is the user's own


def keys_of(table: str, frame: pd.DataFrame) -> list[str]:
    keys = list(KEYS[table])
    if table in DATED and "date" in frame:
        keys = [*(key for key in keys if key != "hour" or key in frame), "date"]
    return [*keys, "scenario"] if "scenario" in frame and table != "scenarios" else keys


def read_cells(table: str, frame: pd.DataFrame, faults: list[Fault]) -> pd.DataFrame | None:
    """The typed rows that have a usable key; None if the table lacks a key column."""
    frame = frame.rename(columns=lambda column: _text(column).strip())
    for column in frame.columns[frame.columns.duplicated()]:
        faults.append(Fault(table, column, "this column stands twice"))
    frame = frame.loc[:, ~frame.columns.duplicated()]
    if table == "transitions" and "transition" not in frame:
        ends = (frame.get(end, pd.Series("", frame.index)).map(_text) for end in ("from_unit", "to_unit"))
        frame = frame.assign(transition=list(map(transition_name, *ends)))
    keys, fields = keys_of(table, frame), columns(table)
    if table == "elasticity":
        fields = {column: fields[table] for column in frame.columns if column not in keys}
    own = [column for column in frame if column not in (*keys, *fields)]
    faults += filter(None, (_misplaced(table, column, frame) for column in own))
    needed = [column for column, field in fields.items() if field.required and table not in OVERRIDES]
    needed = [] if table == "node_hours" and "demand_deviation" in frame else needed
    missing = [column for column in (*keys, *needed) if column not in frame]
    faults += [Fault(table, column, MISSING) for column in missing]
    if set(missing) & set(keys):
        return None
    typed = _keys(table, frame, keys, faults)
    frame = frame.loc[typed.index]
    for column, field in fields.items():
        if column in frame:
            typed[column] = _column(table, frame[column], field, typed[keys], faults)
        elif column in missing:
            typed[column] = "" if field.kind == "text" else np.nan
    typed = typed.assign(**{OWN + column: _own_column(frame[column]) for column in own})
    return _without_duplicates(table, typed, keys, faults)


def read_own_cells(table: str, frame: pd.DataFrame, keys: list[str], faults: list[Fault]) -> pd.DataFrame:
    """Likewise for a table of the user's own. A new key has whole numbers, if it has nothing else."""
    typed = _keys(table, frame, keys, faults)
    for key in (key for key in keys if key not in DIMS):
        if typed[key].str.fullmatch(r"-?(0|[1-9]\d{0,14})").all():
            typed[key] = typed[key].astype(np.int64)
    own = {OWN + column: _own_column(frame[column]) for column in frame if column not in keys}
    typed = typed.assign(**own)
    return _without_duplicates(table, typed, keys, faults) if keys else typed


def _own_column(cells: pd.Series) -> pd.Series:
    """Numbers, yes or no, or else text."""
    if cells.dtype.kind in "iuf":
        return cells.astype(float)
    text = cells.map(_text).astype(object)
    words = set(text.str.lower()) - {""}
    if words and words <= _FLAGS.keys():
        return text.str.lower().map(_FLAGS).astype("boolean")
    if (
        words & {"inf", "-inf"}
        and (numbers := pd.to_numeric(text, errors="coerce")).count() == (text != "").sum()
    ):
        return numbers
    return text


def _misplaced(table: str, column: str, frame: pd.DataFrame) -> Fault | None:
    """A column that is none of the table's is the user's own, unless it was plainly meant as one of them."""
    known = [*KEYS[table], *columns(table)]
    of_base = columns(OVERRIDES[table]).get(column) if table in OVERRIDES else None
    if of_base is not None and of_base.kind != "text":
        return Fault(table, column, f"it cannot vary by hour; give it in the table {OVERRIDES[table]}")
    absent = [name for name in known if name not in frame]
    if (field := meant(column, absent)) and table != "elasticity":
        unit = columns(table)[field].unit if field in columns(table) else ""
        named = f"{field!r} (in {unit})" if unit not in ("", "1") else repr(field)
        return Fault(table, column, f"pbux calls this {named}; rename the column, or delete it")
    return None


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, pd.Timestamp):
        return cell.isoformat(timespec="minutes")
    return "" if pd.isna(cell) else str(cell)


def dates_of(labels: pd.Series) -> pd.Series:
    """The year-month-day with which each label begins, or NaN."""
    days = labels.astype(str).str[:10]
    is_date = pd.to_datetime(days, format="%Y-%m-%d", errors="coerce").notna() & (days.str.len() == 10)
    return days.astype(object).where(is_date)


def _numbers(cells: pd.Series, flag: bool = False) -> tuple[pd.Series, pd.Series]:
    """The numbers, NaN where there is none, and which cells are blank."""
    if cells.dtype.kind in "biuf":
        return cells.astype(float), cells.isna()
    text = cells.map(_text).astype(object).str.strip().str.lower()

    def number(cell: str) -> float:
        try:
            return _FLAGS[cell] if flag and cell in _FLAGS else float(cell.replace("_", "?"))
        except ValueError:
            return np.nan

    numbers = text.map(number).astype(float)
    return numbers.where(np.isfinite(numbers)), text == ""


def _keys(table: str, frame: pd.DataFrame, keys: list[str], faults: list[Fault]) -> pd.DataFrame:
    typed, usable = pd.DataFrame(index=frame.index), np.ones(len(frame), bool)
    for key in keys:
        if key == "hour":
            hours, _ = _numbers(frame[key])
            bad, cause = ~((hours % 1 == 0) & (hours.abs() < 1e15)), "{!r} is not a whole number"
            typed[key] = hours.where(~bad, 0).astype(np.int64)
        elif key == "date":
            typed[key] = dates_of(frame[key].map(_text))
            bad, cause = typed[key].isna(), "{!r} is not a date as year-month-day"
        else:
            typed[key] = frame[key].map(_text).astype(object)
            bad, cause = typed[key].str.strip() == "", "the name is blank"
        for row in frame.index[bad][:_MOST_PER_COLUMN]:
            faults.append(Fault(table, key, cause.format(_text(frame.at[row, key])), row=row))
        usable &= ~bad.to_numpy()
    return typed[usable]


def _column(table: str, cells: pd.Series, field: Field, keys: pd.DataFrame, faults: list[Fault]) -> pd.Series:
    if field.kind == "text":
        values = cells.map(_text).astype(object)
        blank, bad, cause = values == "", values.isna(), ""
    else:
        values, blank = _numbers(cells, flag=field.kind == "flag")
        bad, cause = values.isna() & ~blank, "{!r} is not a finite number"
        if field.default == np.inf:
            cause += "; leave the cell blank for no limit"
        if field.kind == "flag":
            bad, cause = ~values.isin([0, 1]) & ~blank, "{!r} is neither true nor false"
    if field.default is None and table not in OVERRIDES:
        bad = bad | blank
    for row in cells.index[bad][:_MOST_PER_COLUMN]:
        why = "the cell is blank" if blank[row] else cause.format(_text(cells[row]))
        faults.append(Fault(table, str(cells.name), why, tuple(keys.loc[row].items()), row))
    return values if field.kind == "text" else values.where(~bad)


def _without_duplicates(
    table: str, typed: pd.DataFrame, keys: list[str], faults: list[Fault]
) -> pd.DataFrame:
    if table in LISTS:
        keys = [*keys, *LISTS[table][0]]
        typed = typed.dropna(subset=keys)
    again = typed.duplicated(keys)
    for row in typed.index[again][:_MOST_PER_COLUMN]:
        name = ", ".join(f"{key} {_text(typed.at[row, key])}" for key in keys)
        hint = "" if table in KEYS else "; to make the next column a key too, end its title with (key)"
        faults.append(Fault(table, "", f"{name} is a duplicate of an earlier row{hint}", row=row))
    return typed[~again]
