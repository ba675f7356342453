"""The table budgets. What a unit in a header converts to depends on what each row is of."""

from collections.abc import Mapping
from dataclasses import replace

from pbux.formats.tables.cells import as_text
from pbux.formats.tables.text import NUMBER, Sheet, to_table
from pbux.system.cells import Table
from pbux.system.fields import BUDGET_UNITS


def to_budgets(sheet: Sheet, expected: Mapping[str, str]) -> Table:
    as_numbers = {**expected, **dict.fromkeys(("first_hour", "last_hour", "min", "max", "price"), NUMBER)}
    table = to_table(sheet, as_numbers)
    kinds = [[as_text(cell).lower() for cell in each.cells] for each in sheet.columns if each.name == "of"]
    if len(kinds) != 1 or not table.frame.columns.is_unique:
        return table  # the checks of the system will say so
    frame = table.frame.astype(object)
    for kind, unit in BUDGET_UNITS.items():
        rows = [of == kind for of in kinds[0]]
        for name, wanted in (("min", unit), ("max", unit), ("price", "$" if unit == "1" else f"$/{unit}")):
            if name in frame and frame[name][rows].notna().any():
                # The whole table is read again, since its other numbers show the decimal mark.
                frame.loc[rows, name] = to_table(sheet, {**as_numbers, name: wanted}).frame[name][rows]
    return replace(table, frame=frame.infer_objects())
