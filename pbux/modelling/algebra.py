"""Sums over earlier steps and over groups, for linopy.

linopy's own `shift` and `groupby` drop the constraint at the edge of the horizon, or of an empty group. These
keep it.
"""

from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, overload

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.solvers.program import groups

if TYPE_CHECKING:
    from linopy import LinearExpression, Model, Variable

    Expression: TypeAlias = Variable | LinearExpression
else:  # linopy is slow to import, and at run time these only stand in annotations
    Expression, LinearExpression, Variable = map(TypeVar, ("Expression", "LinearExpression", "Variable"))


def expression(
    labels: xr.Variable, coefficients: xr.Variable, coords: Any, model: "Model"
) -> LinearExpression:
    """The sum over the dimension `_term` of coefficients times the variables with these labels."""
    from pbux.modelling import aligned

    labels, coefficients = xr.core.variable.broadcast_variables(labels, coefficients)
    used = (labels.values >= 0) & (coefficients.values != 0)
    axes = xr.Coordinates({dim: coords[dim] for dim in labels.dims if dim != "_term"})
    labels = labels.copy(data=np.where(used, labels.values, -1))
    factors = labels.copy(data=np.where(used, coefficients.values, 0.0))
    return aligned.expression(labels, factors, xr.Variable((), 0.0), aligned.axes_of(axes), model)


def total(first: Expression, *others: Expression | float) -> Expression:
    """The sum of expressions. A term that is the number 0 is skipped, which saves time."""
    for other in others:
        first = first if isinstance(other, int | float) and other == 0 else first + other
    return first


def lags(count: int, first: int = 0, by: int = 1) -> xr.DataArray:
    """Offsets in steps, from which to make the weights of `window`, as in `lags(8) < min_up`.

    Parameters
    ----------
    count
        How many. Less than 1 counts as 1.
    first
        The first lag.
    by
        The step between them. A negative lag looks ahead.

    Examples
    --------
    >>> pbux.authoring.lags(3).values.tolist()
    [0, 1, 2]
    """
    values = first + by * np.arange(max(count, 1))
    return xr.DataArray(values, {"lag": values})


def window(variable: Variable, weights: xr.DataArray) -> LinearExpression:
    """The sum over `lag` of `weights` times the variable that many steps earlier, inside the horizon.

    Parameters
    ----------
    variable
        With the dimension `hour`.
    weights
        Along `lag`, and any dimensions of the variable.

    Examples
    --------
    >>> model = pbux.build(pbux.load("chen"), pbux.models.Cost()).model
    >>> recent_starts = pbux.authoring.window(model["start"], pbux.authoring.lags(3) < 3)
    """
    # result[t] = sum over k of weights[k] * variable[t - k], with each lag as one term of the expression.
    labels, hours = variable.labels.variable, variable.sizes["hour"]
    earlier_step = xr.Variable("hour", np.arange(hours)) - weights.lag.variable.to_base_variable()
    indexers = {"hour": earlier_step.clip(0, hours - 1)}
    if "lag" in labels.dims:  # as for restarts: lag k then takes variable[t - k, k]
        indexers["lag"] = xr.Variable("lag", np.arange(weights.sizes["lag"]))
    inside = (earlier_step >= 0) & (earlier_step < hours)
    parts = (labels.isel(indexers), weights.variable * inside)
    renamed = [xr.Variable([d if d != "lag" else "_term" for d in p.dims], p.values) for p in parts]
    return expression(renamed[0], renamed[1], {**weights.coords, **variable.labels.coords}, variable.model)


@overload
def earlier(values: xr.DataArray, first: xr.DataArray | float = 0) -> xr.DataArray: ...
@overload
def earlier(values: Expression, first: xr.DataArray | float = 0) -> LinearExpression: ...
def earlier(values: Any, first: xr.DataArray | float = 0) -> Any:
    """An array or expression one step earlier, with `first` before the horizon.

    Parameters
    ----------
    values
        With the dimension `hour`.
    first
        A number or an array.

    Examples
    --------
    >>> pbux.authoring.earlier(pbux.load("chen").demand, 80).values.tolist()
    [80.0, 95.0, 100.0]
    """
    shifted = values.shift(hour=1).fillna(0)
    if not np.any(first):
        return shifted
    hour = values.coords["hour"]
    return shifted + first * (hour == int(hour[0]))  # linopy's fillna does not broadcast by label


def group_sum(values: Expression, dim: str, group: ndarray, into: xr.DataArray) -> LinearExpression:
    """Sum along a dimension into groups.

    Parameters
    ----------
    values
        A variable or an expression.
    dim
        The dimension of the members.
    group
        Each member's position along `into`.
    into
        A named axis.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> model = pbux.build(pbux.load("chen"), pbux.models.Cost()).model
    >>> site = xr.DataArray(["north"], dims="site", name="site")
    >>> by_site = pbux.authoring.group_sum(model["power"], "unit", np.array([0, 0]), site)
    """
    values = values.to_linexpr() if hasattr(values, "to_linexpr") else values
    members = groups(group, len(into))
    padded = np.full((len(into), max(map(len, members))), -1)
    for position, own in enumerate(members):
        padded[position, : len(own)] = own
    index = xr.Variable((into.name, "_member"), padded)
    labels, coefficients, constant = (
        array.variable.isel({dim: index}).where(index >= 0, padding)
        for array, padding in ((values.vars, -1), (values.coeffs, 0), (values.const, 0))
    )

    def merged(array: xr.Variable) -> xr.Variable:
        array = array.transpose(..., "_member", "_term")
        return xr.Variable((*array.dims[:-2], "_term"), array.values.reshape(*array.shape[:-2], -1))

    coords = {**values.const.coords, into.name: into.values}
    total = expression(merged(labels), merged(coefficients), coords, values.model)
    return (
        total + xr.DataArray(constant.sum("_member"), total.const.coords) if constant.values.any() else total
    )
