"""Reads the table `budgets`, whose column `of` sets the unit of measure of each row's min, max and price."""

from collections.abc import Mapping
from dataclasses import replace

from pbux.formats.tables.cells import as_text
from pbux.formats.tables.text import Sheet
from pbux.formats.tables.values import NUMBER, to_table
from pbux.system.cells import Table
from pbux.system.fields import BUDGET_UNITS


def to_budgets(sheet: Sheet, units_by_column: Mapping[str, str]) -> Table:
    """`units_by_column` has the unit of measure that each of the other columns is converted to."""
    as_numbers = {
        **units_by_column,
        **dict.fromkeys(("first_hour", "last_hour", "min", "max", "price"), NUMBER),
    }
    table = to_table(sheet, as_numbers)
    of_columns = [
        [as_text(cell).lower() for cell in each.cells] for each in sheet.columns if each.name == "of"
    ]
    if len(of_columns) != 1 or not table.frame.columns.is_unique:
        return table  # the checks of the system report a column that is missing or stands twice
    frame = table.frame.astype(object)
    for kind, unit in BUDGET_UNITS.items():
        rows = [of == kind for of in of_columns[0]]
        for name, wanted in (("min", unit), ("max", unit), ("price", "$" if unit == "1" else f"$/{unit}")):
            if name in frame and frame[name][rows].notna().any():
                # The whole table is read again, since its other numbers show the decimal mark.
                frame.loc[rows, name] = to_table(sheet, {**as_numbers, name: wanted}).frame[name][rows]
    return replace(table, frame=frame.infer_objects())
