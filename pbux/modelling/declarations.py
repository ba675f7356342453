"""What a model declares beside its variables and rows: money, outputs, shortcuts and comparisons."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.modelling.algebra import Expression


@dataclass(frozen=True)
class Output:
    """A variable of the result: an array, an expression, or a function of the solution's `Values`."""

    source: xr.DataArray | Expression | Callable[[Any], xr.DataArray]
    units: str
    long_name: str


@dataclass(frozen=True)
class Amount:
    """Money in a named part of the objective: numbers or an expression."""

    part: str
    sign: int  # +1 paid, -1 earned
    money: xr.DataArray | Expression
    logarithm_of: xr.DataArray | None = None  # if given, the money is this times the exponential


@dataclass(frozen=True)
class Heat:
    """What units burn in each step. The expression may overstate it where nothing depends on it."""

    burnt: Expression
    exactly: Callable[[Any], xr.DataArray]  # from the solution's `Values`


@dataclass(frozen=True)
class Shortcut:
    """A variable can be fixed without loss, as long as nothing else bears on the variables `unless`."""

    variable: str
    where: xr.DataArray
    value: xr.DataArray | float
    unless: tuple[str, ...]


@dataclass(frozen=True)
class Baseline:
    """A further solve for comparison. With `only_if`, it is made only if something else bears on those."""

    fixed: dict[str, Any]  # the values of some variables
    only_if: tuple[str, ...] = ()


def as_amount(amount: Any) -> xr.DataArray | Expression:
    import linopy

    if isinstance(amount, linopy.Variable | linopy.LinearExpression):
        return amount
    if isinstance(amount, xr.DataArray | Real) and np.isfinite(numbers := xr.DataArray(amount)).all():
        return numbers.astype(float)
    raise InputError(
        "money is a linear expression or finite numbers, and so is a supply or a load; "
        "a model declares a square with form.square"
    )
