"""The system as a user's code gets it: which of the user's own data it reads, and any blanks in those."""

from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import first_few, warn
from pbux.system.dataset import nearest
from pbux.system.fields import FIELDS
from pbux.system.own_data import home_of, own_variables

_read: ContextVar[set[str]] = ContextVar("the variables that the user's code has read")
_MOST_SHOWN = 3


class _WithBlanks(xr.DataArray):
    """xarray's sums and means pass over a blank, which would give a wrong number without a word."""

    __slots__ = ()

    def reduce(self, func: Callable[..., Any], *arguments: Any, **settings: Any) -> Any:
        if settings.get("skipna", False) is None and self.isnull().values.any():
            raise ValueError(f"its {func.__name__} is over a NaN")
        return super().reduce(func, *arguments, **settings)


def _reflected(name: str) -> Callable[..., Any]:
    """A subclass that has these of its own gives its type to a result from either side."""
    return lambda self, other: getattr(xr.DataArray, name)(self, other)


for _name in ("__radd__", "__rsub__", "__rmul__", "__rtruediv__"):
    setattr(_WithBlanks, _name, _reflected(_name))


class _Watched(xr.Dataset):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        _read.get(set()).update(map(str, [key] if isinstance(key, Hashable) else key))
        if isinstance(found, xr.DataArray) and key not in FIELDS and found.dtype == float:
            return _WithBlanks(found) if np.isnan(found.values).any() else found
        return found

    def to_dataframe(self, *arguments: Any, **settings: Any) -> pd.DataFrame:
        _read.get(set()).update(map(str, self.data_vars))
        return super().to_dataframe(*arguments, **settings)


_Watched.__name__ = "Dataset"  # as errors in a user's code name it


@contextmanager
def watching(system: xr.Dataset, read: set[str]) -> Iterator[xr.Dataset]:
    """The system to hand over. What is taken from it, or from a selection of it, is added to `read`."""
    token = _read.set(read)
    try:
        yield _Watched(system.data_vars, system.coords, system.attrs) if own_variables(system) else system
    finally:
        _read.reset(token)


def causes(error: Exception, system: xr.Dataset, read: Collection[str]) -> list[str]:
    """What in the user's own data may lie behind an error of the code that read it."""
    if isinstance(error, AttributeError) and isinstance(error.obj, xr.Dataset) and error.name:
        return [f"the system has no column {error.name!r}{nearest(error.name, map(str, system.data_vars))}"]
    is_of_blank = any(words in str(error) for words in ("NaN", "not a number", "finite number"))
    found = []
    for name in (name for name in own_variables(system) if name in read):
        values = system[name]
        if is_of_blank and values.dtype == float:
            cause = "the cell is blank; fill it in, or say what it stands for with .fillna"
            found += _places(values, np.isnan(values.values), cause)
        elif values.dtype == object and (figures := pd.to_numeric(values.values.ravel(), "coerce")).size:
            is_text = np.isnan(figures).reshape(values.shape) & (values.values != "")
            if not np.isnan(figures).all():
                found += _places(values, is_text, "the cell is no number, so the column is text")
    return found


def _places(values: xr.DataArray, where: np.ndarray, cause: str) -> list[str]:
    places = [
        ", ".join(f"{dim} {values[dim].values[i]}" for dim, i in zip(values.dims, at, strict=True))
        for at in np.argwhere(where)[: _MOST_SHOWN + 1]
    ]
    more = ["and more"] * (len(places) > _MOST_SHOWN)
    place = ", ".join(
        filter(None, [home_of(values), "; ".join([*places[:_MOST_SHOWN], *more]), str(values.name)])
    )
    return [f"{place}: {cause}"] if places else []


def warn_of_unread(system: xr.Dataset, read: Collection[str]) -> None:
    if unread := [name for name in own_variables(system) if name not in read]:
        hint = nearest(unread[0], FIELDS) if len(unread) == 1 else ""
        warn(f"not used, since neither the model nor a rule reads it: {first_few(unread, 30)}{hint}")
