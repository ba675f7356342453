"""A system or a result as named tables: what a CSV folder and a workbook have in common."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.files import check_written
from pbux.formats.tables import budgets, cells, dates, results, times
from pbux.formats.tables.cells import CellGrid, as_text, escape
from pbux.formats.tables.text import FLAG, NUMBER, TEXT, snake_case, to_sheet, to_table
from pbux.system.cells import Table
from pbux.system.dataset import nearest
from pbux.system.export import to_tables
from pbux.system.fields import KEYS, OVERRIDES, columns
from pbux.system.misnamed import meant
from pbux.system.tables import from_tables

_HOUR = pd.Timedelta(hours=1)


def table_name(title: str) -> str | None:
    """The table that a file or sheet of this title holds."""
    return {name.replace("_", ""): name for name in KEYS}.get(snake_case(title).replace("_", ""))


def leave_unused(title: str, source: object, present: Collection[str]) -> None:
    """A file or sheet that is none of the tables, beside those that are `present`."""
    if table := meant(title, [name for name in KEYS if name not in present]):
        raise InputError(f"{source}: pbux calls this table {table!r}; rename it, or take it away")
    warn(f"{source}: this is not one of a system's tables and is not used{nearest(title, KEYS)}")


def read_system(grids: list[tuple[str, CellGrid]], source: object) -> xr.Dataset:
    """The system in the grids, each of which comes with the name of its table."""
    names = [name for name, _ in grids]
    problems = [f"{source}: the table {name} is missing" for name in ("units", "hours") if name not in names]
    problems += [f"{source}: the table {name} stands twice" for name in KEYS if names.count(name) > 1]
    tables = {}
    for name, grid in grids:
        try:
            tables[name] = _table(name, grid)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return from_tables(_with_numbered_hours(tables))


def _table(name: str, grid: CellGrid) -> Table:
    kinds = {"text": TEXT, "flag": FLAG}
    expected = dict.fromkeys([*KEYS[name], "scenario"], TEXT)
    expected |= {column: kinds.get(field.kind, field.unit) for column, field in columns(name).items()}
    if "hour" in expected:
        expected.setdefault("time", TEXT)
    if name in OVERRIDES:
        expected["date"] = TEXT
    sheet = to_sheet(grid, expected, has_numbers=name != "groups")
    if name == "budgets":
        return budgets.to_budgets(sheet, expected)
    if name == "elasticity":
        expected |= {column.name: "1" for column in sheet.columns if column.name not in expected}
    if not sheet.rows and name not in ("units", "hours"):
        warn(f"{grid.source}: the table has no rows")
    if "hour" in expected and all(column.name != "hour" for column in sheet.columns):
        renamed = [replace(c, name="hour") if c.name == "time" else c for c in sheet.columns]
        sheet = replace(sheet, columns=renamed)
    if "hour" in expected and any(
        c.name == "hour" and c.cells and not times.match(c.cells[0]) for c in sheet.columns
    ):
        expected["hour"] = NUMBER
    table = to_table(sheet, expected)
    return dates.with_plain_dates(table, in_hour_too=name == "fuel_hours") if name in OVERRIDES else table


def _with_numbered_hours(tables: dict[str, Table]) -> dict[str, Table]:
    """Hours that are given as times become 1, 2, ..., with `time` and `duration` beside them."""
    hours = tables["hours"]
    if "hour" not in hours.frame or not hours.frame.columns.is_unique or hours.frame.empty:
        return tables
    if not times.match(hours.frame.hour.iloc[0]):
        return tables
    stamps = times.parse(hours.frame.hour, hours.source)
    axis = _time_axis(_instants(stamps), hours.source)
    frame = (
        hours.frame if "time" in hours.frame else hours.frame.assign(time=times.labels(list(stamps.clock)))
    )
    if len(axis) > 1:
        step = ((axis[1] - axis[0]) % (24 * _HOUR) or axis[1] - axis[0]) / _HOUR
        given = pd.to_numeric(frame.get("duration", pd.Series(step)), errors="coerce")
        if not np.allclose(given.fillna(step), step):
            raise InputError(f"{hours.source}, duration: the times are {step:g} hours apart; leave it blank")
        frame = frame.assign(duration=frame.duration.fillna(step) if "duration" in frame else step)
    tables = {**tables, "hours": replace(hours, frame=frame)}
    return {name: _numbered(table, axis) for name, table in tables.items()}


def _instants(stamps: pd.DataFrame) -> pd.Series:
    return stamps.clock - stamps.offset.fillna(pd.Timedelta(0))


def _time_axis(instants: pd.Series, source: str) -> pd.DatetimeIndex:
    written = pd.DatetimeIndex(instants.unique())
    steps = written[1:] - written[:-1]
    undated = written[0].year == times.NO_DATE.year
    if (
        undated
        and (steps < pd.Timedelta(0)).sum() == 1 < len(steps)
        and (steps % (24 * _HOUR)).nunique() == 1
    ):
        warn(f"{source}, hour: the times pass midnight, and are taken in the order of the rows")
        return written
    axis = written.sort_values()
    steps = axis[1:] - axis[:-1]
    for at in np.flatnonzero(steps != steps.min())[:1]:
        row = instants.index[instants == axis[at + 1]][0]
        raise InputError(
            f"{source}, row {row}, hour: this is {steps[at] / _HOUR:g} hours after the time before it, not "
            f"{steps.min() / _HOUR:g}; across a clock change, number the hours or give their UTC offsets"
        )
    return axis


def _numbered(table: Table, axis: pd.DatetimeIndex) -> Table:
    frame = table.frame
    if list(frame.columns).count("hour") != 1 or frame.empty:
        return table
    if not times.match(frame.hour.iloc[0]):
        if (pd.to_numeric(frame.hour, errors="coerce") == 0).any():
            raise InputError(f"{table.source}, hour: the table hours has times, so count from 1 or use them")
        return table
    found = axis.get_indexer(_instants(times.parse(frame.hour, table.source)))
    for row in frame.index[found < 0][:1]:
        raise InputError(f"{table.source}, row {row}, hour: {frame.hour[row]!r} is not in the table hours")
    return replace(table, frame=frame.assign(hour=found + 1))


def to_rows(data: xr.Dataset, path: object) -> dict[str, list[list[Any]]]:
    """Each table as rows of plain values, with the header first and "" for a blank."""
    if "model" not in data.attrs and data.hour.values[0] == 0:
        warn("the hours count from 0, and will count from 1 when the tables are read")
    tables: Mapping[str, pd.DataFrame] = results.to_tables(data) if "model" in data.attrs else to_tables(data)
    check_written(
        "cells", sum(frame.size + frame.shape[1] for frame in tables.values()), cells.MOST_CELLS, path
    )
    return {
        name: [[_plain(cell, name) for cell in row] for row in [frame.columns, *frame.to_numpy(object)]]
        for name, frame in tables.items()
    }


def _plain(cell: Any, table: str) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, str) and (
        cell != as_text(escape(cell)).strip() or re.search("[\0-\x1f\ud800-\udfff\ufffe\uffff]", cell)
    ):
        raise InputError(f"{table}: {cell!r} would not read back from a table; rename it, or write .nc")
    if isinstance(cell, float) and not np.isfinite(cell):
        return "" if np.isnan(cell) else str(cell)
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell
