"""The entries of a UnitCommitment.jl file, and the tables that are filled from them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from pbux.errors import InputError
from pbux.formats.tools.records import Record, check_keys, named, number
from pbux.system.fields import KEYS, OVERRIDES

_BY_HOUR = {base: table for table, base in OVERRIDES.items()}


@dataclass
class Entry:
    """One object of a section. What is asked of it counts as used."""

    name: str
    place: str
    given: Record
    steps: int
    used: set[str] = field(default_factory=set)

    def get(self, key: str, default: Any = None) -> Any:
        """Without a default, the key is needed. As in that package, null is the default."""
        self.used.add(key)
        value = self.given.get(key)
        if value is None and default is None:
            raise InputError(f"{self.place} lacks {key}")
        return default if value is None else value

    def refuse(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.place}, {key}: {cause}")

    def number(self, key: str, default: float | None = None) -> float:
        value = self.get(key, default)
        return default if default is not None and value is default else number(value, f"{self.place}, {key}")

    def text(self, key: str, default: str | None = None) -> str:
        if not isinstance(value := self.get(key, default), str):
            raise self.refuse(key, f"{value!r:.40} is not text")
        return value

    def listed(self, key: str, default: list | None = None) -> list:
        if not isinstance(values := self.get(key, default), list):
            raise self.refuse(key, "this must be a list")
        return values

    def series(self, key: str, default: float | None = None) -> ndarray:
        value = self.get(key, default)
        return np.full(self.steps, value) if value is default else self.by_step(key, value)

    def by_step(self, key: str, value: Any) -> ndarray:
        if not isinstance(value, list):
            return np.full(self.steps, number(value, f"{self.place}, {key}"))
        if len(value) != self.steps:
            raise self.refuse(
                key, f"the list has {len(value)} values, but the horizon has {self.steps} steps"
            )
        return np.array([number(each, f"{self.place}, {key}") for each in value])

    def steady(self, key: str, default: float | None = None) -> float:
        values = self.series(key, default)
        if (values != values[0]).any():
            raise self.refuse(key, "pbux cannot represent this when it varies in time")
        return float(values[0])


@dataclass
class Instance:
    case: Record
    source: str
    steps: int = 1
    step: float = 1.0  # hours
    _rows: dict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))
    _by_hour: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    def entries(self, section: str) -> Iterator[Entry]:
        for name, given in named(self.case, section).items():
            yield from self.entry(name, f"{section}, {name}", given)

    def entry(self, name: str, place: str, given: Any) -> Iterator[Entry]:
        """The one entry. When the reader is done with it, a key that it did not ask for gets a warning."""
        if not isinstance(given, dict):
            raise InputError(f"{place} must be a JSON object")
        yield (entry := Entry(name, place, given, self.steps))
        check_keys(given, place, (), sorted(entry.used), self.source)

    def add(self, table: str, *keys: str, **columns: Any) -> None:
        """A row. Columns that vary by step go to the table's twin by hour."""
        row = dict(zip(KEYS[table], keys, strict=False))
        series = {name: values for name, values in columns.items() if isinstance(values, ndarray)}
        varying = {name: values for name, values in series.items() if (values != values[0]).any()}
        if varying:
            self.add_by_hour(_BY_HOUR[table], *keys, **varying)
        self._rows[table].append(row | columns | {name: values[0] for name, values in series.items()})

    def add_by_hour(self, table: str, *keys: str, **columns: ndarray) -> None:
        labels = dict(zip(KEYS[table], (*keys, np.arange(1, self.steps + 1)), strict=True))
        self._by_hour[table].append(pd.DataFrame(labels | columns))

    def tables(self) -> dict[str, pd.DataFrame]:
        frames = {table: pd.DataFrame(rows).replace(np.inf, np.nan) for table, rows in self._rows.items()}
        for table, parts in self._by_hour.items():
            frames[table] = pd.concat(parts).groupby(list(KEYS[table]), sort=False, as_index=False).first()
        return {table: frame.set_axis(pd.RangeIndex(1, len(frame) + 1)) for table, frame in frames.items()}
