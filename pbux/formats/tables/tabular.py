"""A system or a result as named tables: what a CSV folder and a workbook have in common."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.files import check_written
from pbux.formats.tables import budgets, cells, hours, measures, numbers, own, results, times
from pbux.formats.tables.cells import CellGrid, as_text, escape
from pbux.formats.tables.text import Column, Sheet, snake_case, to_sheet
from pbux.formats.tables.values import FLAG, NUMBER, TEXT, to_table
from pbux.system.cells import Table
from pbux.system.currency import currency, in_currency, with_currency
from pbux.system.dataset import FUEL_UNIT, nearest
from pbux.system.export import to_tables
from pbux.system.fields import KEYS, columns
from pbux.system.tables import missing_tables

SET_ASIDE = "_"  # before the name of a file or sheet that is not to be read


def table_name(title: str) -> str | None:
    """The table that a file or sheet of this title holds."""
    return {name.replace("_", ""): name for name in KEYS}.get(snake_case(title).replace("_", ""))


def read_tables(grids: list[tuple[str, CellGrid]], source: object) -> dict[str, Table]:
    """A system's tables from their grids, each of which comes with the title of its file or sheet."""
    names = [table_name(title) or snake_case(title) for title, _ in grids]
    problems = [f"{source}: the table {name} stands twice" for name in {*names} if names.count(name) > 1]
    sheets = {}
    for name, (title, grid) in zip(names, grids, strict=True):
        if name in KEYS:
            with _collecting(problems):
                sheets[name] = to_sheet(grid, units_in(name), has_numbers=name != "groups")
                if not sheets[name].rows and name not in missing_tables(set(names) - {name}):
                    warn(f"{grid.source}: the table has no rows")
        elif grid.rows and not title.startswith(SET_ASIDE):
            own.refuse_misnamed_table(title, grid.source, names)
            try:
                has_numbers = any(map(numbers.readings, chain.from_iterable(grid.rows.values())))
                sheets[name] = to_sheet(grid, (), has_numbers)
            except InputError as error:
                _leave_unused(name, grid.source, error.problems[0].removeprefix(grid.source).lstrip(":, "))
    return typed_tables(sheets, problems, may_lie_beside=True)


def _leave_unused(name: str, source: str, why: str) -> None:
    hint = nearest(name, KEYS)
    warn(f"{source}: this is not one of a system's tables and is not used, since {why}{hint}")


def typed_tables(
    sheets: dict[str, Sheet], problems: list[str], may_lie_beside: bool = False
) -> dict[str, Table]:
    """One InputError reports the `problems` so far, and those of all tables.

    Files and sheets `may_lie_beside` the tables, such as notes or a download. Those are left out.
    """
    tables, unit = {}, _unit_of_prices(sheets["fuels"]) if "fuels" in sheets else ""
    sheets = {name: own.with_marks(sheet) for name, sheet in sheets.items()}
    for name, sheet in sheets.items():
        if name == "fuel_hours" and unit:  # a price without a unit has that of the table fuels
            priced_in = [replace(c, unit=c.unit or unit) if c.name == "price" else c for c in sheet.columns]
            sheet = replace(sheet, columns=priced_in)
        if name in KEYS:
            with _collecting(problems):
                tables[name] = replace(_table(name, sheet), units=own.own_units(sheet))
    others = {name: own.by_hour(sheet) for name, sheet in sheets.items() if name not in KEYS}
    for name in others:
        with _collecting(problems):
            tables |= _own_table(name, others, tables.get("hours"), may_lie_beside)
    if problems:
        raise InputError(*problems)
    priced = [name for name in ("fuels", "fuel_hours") if name in tables and "price" in tables[name].frame]
    if priced and (unit := _unit_of_prices(sheets[priced[0]])):
        tables[priced[0]] = replace(tables[priced[0]], attrs={FUEL_UNIT: unit})
    stated = xr.Dataset()
    for name, sheet in sheets.items():
        for column in sheet.columns if name in KEYS else ():
            if "$" in units_in(name).get(column.name, ""):
                stated = with_currency(stated, measures.currency(_stated_unit(column)), sheet.source)
    if stated.attrs:
        name, table = next(iter(tables.items()))
        tables[name] = replace(table, attrs={**(table.attrs or {}), **stated.attrs})
    return hours.with_numbered_hours(tables)


def _stated_unit(column: Column) -> str:
    """In the title, or in the cells' format."""
    return column.unit or getattr(next(iter(column.cells), 0), "unit", "")


def _own_table(
    name: str, sheets: dict[str, Sheet], steps: Table | None, may_lie_beside: bool
) -> dict[str, Table]:
    """The table, unless it is none. `steps` is the table hours."""
    sheet, others = sheets[name], [sheet for other, sheet in sheets.items() if other != name]
    keys = own.keys_in(sheet, [key for other in others for key in own.keys_in(other, ())[:1]])
    shared = [column.name for other in others for column in other.columns]
    why = own.why_no_table(name, sheet, keys, shared) if may_lie_beside else ""
    if not why and may_lie_beside and own.has_times(sheet, keys):
        why = "its times are not those of the table hours"
        with suppress(InputError):
            tables = {name: own.own_table(sheet, keys)} | ({"hours": steps} if steps else {})
            if keys[0] == "hour" and hours.with_numbered_hours(tables)[name].frame.hour.dtype.kind == "i":
                why = ""
    if why:
        _leave_unused(name, sheet.source, why)
    return {} if why else {name: own.own_table(sheet, keys)}


@contextmanager
def _collecting(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def _unit_of_prices(fuels: Sheet) -> str:
    """Unless it is pbux's own."""
    stated = (_stated_unit(column) for column in fuels.columns if column.name == "price")
    return next((unit for unit in stated if measures.factor(unit, "$/MMBtu") not in (None, 1)), "")


def units_in(name: str) -> dict[str, str]:
    """The columns that a table may have, each with its unit of measure."""
    kinds = {"text": TEXT, "flag": FLAG}
    expected = dict.fromkeys([*KEYS[name], "scenario"], TEXT)
    expected |= {column: kinds.get(field.kind, field.unit) for column, field in columns(name).items()}
    if "hour" in expected:
        expected = {**expected, "time": TEXT} | ({} if name == "elasticity" else {"date": TEXT})
    return expected


def _table(name: str, sheet: Sheet) -> Table:
    expected = own.as_marked(sheet, units_in(name))
    if name == "budgets":
        return budgets.to_budgets(sheet, expected)
    if name == "elasticity":
        expected |= {column.name: "1" for column in sheet.columns if column.name not in expected}
    if "hour" not in expected:
        return to_table(sheet, expected)
    titled = {column.name for column in sheet.columns}
    for stand_in in ("time", "date") if name == "hours" else ("time",):
        if "hour" not in titled and stand_in in titled:
            renamed = [replace(c, name="hour") if c.name == stand_in else c for c in sheet.columns]
            sheet, titled = replace(sheet, columns=renamed), {"hour"}
    first = [column.cells[0] for column in sheet.columns if column.name == "hour" and column.cells]
    if first and not times.match(times.in_format(first, times.MONTHS)[0]):
        expected["hour"] = NUMBER
    table = to_table(sheet, expected)
    return table if name == "elasticity" else hours.with_plain_dates(table, name)


def to_rows(data: xr.Dataset, path: object) -> dict[str, list[list[Any]]]:
    """Each table as rows of plain values, with the header first and "" for a blank."""
    if "model" not in data.attrs and data.hour.values[0] == 0:
        warn("the hours count from 0, and will count from 1 when the tables are read")
    tables: Mapping[str, pd.DataFrame] = (
        results.to_tables(data) if "model" in data.attrs else to_tables(own.as_tables_keep(data))
    )
    if "model" not in data.attrs and measures.currency(currency(data)) not in (None, "usd"):
        tables = {
            name: frame.rename(columns=_titles_in_currency(data, name)) for name, frame in tables.items()
        }
    check_written(
        "cells", sum(frame.size + frame.shape[1] for frame in tables.values()), cells.MOST_CELLS, path
    )
    return {
        name: [[_plain(cell, name) for cell in row] for row in [frame.columns, *frame.to_numpy(object)]]
        for name, frame in tables.items()
    }


def _titles_in_currency(system: xr.Dataset, table: str) -> dict[str, str]:
    units = units_in(table) if table in KEYS else {}
    return {
        column: f"{column} ({in_currency(system, unit)})" for column, unit in units.items() if "$" in unit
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
