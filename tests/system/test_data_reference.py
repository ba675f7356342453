"""The tables of docs/data.md come from FIELDS. Run this file as a script to write them again."""

import math
import re
from pathlib import Path

from pbux.system.fields import KEYS, OVERRIDES, columns

PAGE = Path(__file__).resolve().parents[2] / "docs" / "data.md"
BLOCK = re.compile(r"(<!-- fields of (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def blank(field):
    if field.default is None:
        return "required" if field.required else "no blanks"
    if field.name in ("contingency", "interface_weight"):
        return "allowed"
    if field.kind == "flag" or field.choices:
        return field.default or "no"
    if field.kind == "text" or not math.isfinite(field.default):
        return "no limit" if field.default == math.inf or field.column == "min" else "allowed"
    return f"{field.default:g}"


def values(field):
    if field.choices:
        return ", ".join(f"`{choice}`" for choice in field.choices)
    if field.kind != "number":
        return {"flag": "yes or no", "text": "text"}[field.kind]
    if field.high < math.inf:
        return f"{field.low:g} to {field.high:g}"
    return f"from {field.low:g}" if field.low > -math.inf else "any"


def table(name):
    rows = [("column", "unit", "values", "blank", "meaning"), ("---",) * 5]
    for column, field in columns(name).items():
        meaning = field.meaning + (f". Variable `{field.name}`" if field.name != column else "")
        rows.append((f"`{column}`", field.unit.replace("$", r"\$"), values(field), blank(field), meaning))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def generated():
    return BLOCK.sub(lambda block: f"{block[1]}\n{table(block[2])}\n{block[3]}", PAGE.read_text("utf-8"))


def test_the_reference_has_every_field_as_it_is():
    page = PAGE.read_text("utf-8")
    assert {block[2] for block in BLOCK.finditer(page)} == KEYS.keys() - {*OVERRIDES, "groups"}
    assert all(
        f"`{column}`" in page.split("### unit_hours")[1].split("###")[0] for column in columns("unit_hours")
    )
    assert page == generated(), "run: python tests/system/test_data_reference.py"


if __name__ == "__main__":
    PAGE.write_text(generated(), "utf-8")
