"""What is known of a download beside its cells: the user's flags, and its operator's habits."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any, Literal

import pandas as pd

from pbux.errors import InputError
from pbux.formats.downloads.clock_changes import ZONES
from pbux.formats.tables import times
from pbux.formats.tables.cells import as_text
from pbux.formats.tables.text import Column, Sheet, snake_case


@dataclass(frozen=True)
class Description:
    """`kind` begins the names of the flags that are this file's alone, as in `price_column`."""

    kind: str
    column: str | None = None
    sheet: str | None = None
    unit: str | None = None
    time_column: str | None = None
    time_format: str | None = None
    time_marks: Literal["start", "end"] | None = None
    time_zone: str | None = None
    day_first: bool | None = None
    usually_day_first: bool | None = None  # with this operator

    def __post_init__(self) -> None:
        if self.time_marks not in (None, "start", "end"):
            raise InputError(f"time_marks must be start or end, not {self.time_marks!r:.60}")
        try:
            pd.Timestamp(0, tz=None if self.time_zone is None else str(self.time_zone))
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"time_zone must be a name such as Europe/Berlin, not {self.time_zone!r:.60}"
            ) from None

    @property
    def zones(self) -> list[str]:
        return [self.time_zone] if self.time_zone else list(ZONES)

    def with_operator(self, sheet: Sheet) -> "Description":
        titles = {snake_case(title) for title in (*sheet.above, *(column.title for column in sheet.columns))}
        habits = next(
            (each for each in _operators() if titles.issuperset(map(snake_case, each["titles"]))), {}
        )
        column = habits.get(f"{self.kind}_column")
        column = self.column or (column if column and snake_case(column) in titles else None)
        is_usual = column == habits.get(f"{self.kind}_column")  # the unit is that column's
        return replace(
            self,
            column=column,
            unit=self.unit or (habits.get(f"{self.kind}_unit") if is_usual else None),
            time_marks=self.time_marks or habits.get("time_marks"),
            usually_day_first=habits.get("day_first"),
        )

    def times_in(self, column: Column, sheet: Sheet) -> pd.DataFrame:
        """As `times.parse`, with an index from 0."""
        cells = pd.Series(map(as_text, column.cells), sheet.rows, object, name=column.title)
        try:
            parsed = times.parse(cells, sheet.source, self.day_first)
        except times.DayOrMonth as doubt:
            if self.usually_day_first is None:
                raise InputError(f"{doubt}, or set day_first to true or false") from None
            parsed = times.parse(cells, sheet.source, self.usually_day_first)
        return parsed.reset_index(drop=True)


@cache
def _operators() -> list[dict[str, Any]]:
    return tomllib.loads(files(__package__).joinpath("operators.toml").read_text("utf-8"))["files"]
