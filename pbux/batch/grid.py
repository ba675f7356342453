"""What a sweep varies: its axes, their labels, and the settings at each point."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.modelling.rules import name_of
from pbux.models import Model

MOST_POINTS = 100_000
CASE = "case"  # the axis whose values are whole sets of settings
MAPPINGS = ("where", "solver_options")  # the settings of which one value is a dict
OF_FUEL = "fuel_price_"  # and a fuel's name: the setting of that fuel's price


@dataclass(frozen=True)
class SweepAxis:
    labels: np.ndarray
    values: list[Any]


@dataclass(frozen=True)
class SweepGrid:
    fixed: dict[str, Any]
    axes: dict[str, SweepAxis]

    @classmethod
    def of(cls, fixed: Mapping[str, Any], swept: Mapping[str, Any]) -> "SweepGrid":
        """`swept` gives each name a sequence of values, or a mapping from labels to values."""
        count = prod(map(_length, swept.values()))
        if count > MOST_POINTS:
            raise InputError(f"a sweep of {count:,} points is beyond the limit of {MOST_POINTS:,}")
        grid = cls(dict(fixed), {name: _axis(name, values) for name, values in swept.items()})
        if problems := list(grid._overlaps()):
            raise InputError(*problems)
        return grid

    def settings(self) -> Iterator[dict[str, Any]]:
        """The settings of each point, with the last axis changing fastest."""
        for values in product(*(axis.values for axis in self.axes.values())):
            chosen = dict(zip(self.axes, values, strict=True))
            case = chosen.pop(CASE, {})
            yield {**self.fixed, **chosen, **case}

    def _overlaps(self) -> Iterator[str]:
        for name in self.axes.keys() & self.fixed.keys():
            yield f"{name} is both fixed and swept"
        cases = self.axes.get(CASE, SweepAxis(np.array([]), []))
        for label, case in zip(cases.labels, cases.values, strict=True):
            if not isinstance(case, Mapping):
                yield f"case {label}: a case is a table of settings, not {case!r:.60}"
                continue
            for name in self.axes.keys() & case.keys():
                yield f"case {label}: {name} is swept, so a case cannot set it"


def by_fuel(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With `fuel_price={"gas": ...}` as one setting per fuel, so that each can be fixed or swept."""
    apart: dict[str, Any] = {}
    for name, value in settings.items():
        is_by_fuel = name == "fuel_price" and isinstance(value, Mapping)
        if is_by_fuel and not any(isinstance(each, Mapping) for each in value.values()):
            apart |= {f"{OF_FUEL}{fuel}": price for fuel, price in value.items()}
        else:
            apart[name] = value
    return apart


def is_swept(value: object, name: str = "") -> bool:
    if name in MAPPINGS and isinstance(value, dict):  # its one value is a dict already
        return any(isinstance(each, dict) for each in value.values())
    if name == "rules" and isinstance(value, list | tuple):  # its one value is a list already
        return any(isinstance(each, list | tuple) for each in value)
    if isinstance(value, np.ndarray | xr.DataArray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range | pd.Index | pd.Series | dict)


def _length(values: Any) -> int:
    try:
        return len(values)
    except OverflowError:  # a range beyond 64 bits
        return MOST_POINTS + 1


def _axis(name: str, given: Any) -> SweepAxis:
    if isinstance(given, Mapping):
        names, values = list(given), list(given.values())
    elif name == CASE:
        raise InputError("each case needs a name, as in case={'low': {...}, 'high': {...}}")
    else:
        names = values = list(given) if isinstance(given, list | tuple) else np.asarray(given).tolist()
    if not values:
        raise InputError(f"{name} is swept over no values")
    labels = _labels([each.item() if isinstance(each, np.generic) else each for each in names])
    index = pd.Index(labels)
    if twice := index[index.duplicated()].tolist():
        raise InputError(f"{name}: two values have the label {twice[0]!r}; drop one, or give each a name")
    return SweepAxis(labels, values)


def _labels(values: list[Any]) -> np.ndarray:
    """Numbers or flags if all values are such, and otherwise text."""
    flags = [isinstance(value, bool) for value in values]
    if all(flags) or (not any(flags) and all(isinstance(value, Real) for value in values)):
        return np.array(values)
    return np.array([label(value) for value in values], object)


def label(value: Any) -> str:
    """A value as a short text."""
    if isinstance(value, xr.Dataset):
        return str(value.attrs.get("name", "system"))
    if isinstance(value, Model) or (isinstance(value, type) and issubclass(value, Model)):
        return value.name
    if callable(value):
        settings = getattr(value, "keywords", None)
        return name_of(value) + (f"({label(settings)})" if settings else "")
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(np.array(value, object)):
        return ",".join(map(label, value)) or "none"
    if isinstance(value, dict):
        return ",".join(f"{key}={label(each)}" for key, each in value.items())
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    plain = isinstance(value, str | Real | os.PathLike) or hasattr(value, "isoformat")
    return str(value) if plain else type(value).__name__
