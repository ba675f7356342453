"""Sums that linopy has no single call for. Unlike its `shift` and `groupby`, they never drop a row."""

from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.solvers.program import groups

# A linopy variable or linear expression. linopy is slow to import, so it is not named here.
Expression = Any


def expression(labels: xr.Variable, coefficients: xr.Variable, coords: Any, model: Any) -> Expression:
    """The sum over the dimension `_term` of coefficients times the variables with these labels."""
    from linopy import LinearExpression

    labels, coefficients = xr.core.variable.broadcast_variables(labels, coefficients)
    used = (labels.values >= 0) & (coefficients.values != 0)
    data = {
        "vars": (labels.dims, np.where(used, labels.values, -1)),
        "coeffs": (labels.dims, np.where(used, coefficients.values, 0.0)),
    }
    return LinearExpression(
        xr.Dataset(data, {dim: coords[dim] for dim in labels.dims if dim != "_term"}), model
    )


def lags(count: int, first: int = 0, by: int = 1) -> xr.DataArray:
    values = first + by * np.arange(max(count, 1))
    return xr.DataArray(values, {"lag": values})


def window(variable: Expression, weights: xr.DataArray) -> Expression:
    """The sum over `lag` of `weights` times the variable that many steps earlier, inside the horizon."""
    labels, hours = variable.labels.variable, variable.sizes["hour"]
    source = xr.Variable("hour", np.arange(hours)) - weights.lag.variable.to_base_variable()
    indexers = {"hour": source.clip(0, hours - 1)}
    if "lag" in labels.dims:
        indexers["lag"] = xr.Variable("lag", np.arange(weights.sizes["lag"]))
    inside = (source >= 0) & (source < hours)
    parts = (labels.isel(indexers), weights.variable * inside)
    renamed = [xr.Variable([d if d != "lag" else "_term" for d in p.dims], p.values) for p in parts]
    return expression(renamed[0], renamed[1], {**weights.coords, **variable.labels.coords}, variable.model)


def earlier(values: Expression, first: Any = 0) -> Expression:
    """An array or expression one step earlier, with `first` before the horizon."""
    shifted = values.shift(hour=1).fillna(0)
    if not np.any(first):
        return shifted
    hour = values.coords["hour"]
    return shifted + first * (hour == int(hour[0]))  # linopy's fillna does not broadcast by label


def group_sum(values: Expression, dim: str, group: ndarray, into: xr.DataArray) -> Expression:
    """Sum along `dim` into the entries of the axis `into`; `group` gives each member's position there."""
    values = values.to_linexpr() if hasattr(values, "labels") else values
    members = groups(group, len(into))
    padded = np.full((len(into), max(map(len, members))), -1)
    for position, own in enumerate(members):
        padded[position, : len(own)] = own
    index = xr.Variable((into.name, "_member"), padded)
    labels, coefficients, constant = (
        array.variable.isel({dim: index}) * (index >= 0)
        for array in (values.vars, values.coeffs, values.const)
    )

    def merged(array: xr.Variable) -> xr.Variable:
        array = array.transpose(..., "_member", "_term")
        return xr.Variable((*array.dims[:-2], "_term"), array.values.reshape(*array.shape[:-2], -1))

    coords = {**values.const.coords, into.name: into.values}
    total = expression(merged(labels), merged(coefficients), coords, values.model)
    return (
        total + xr.DataArray(constant.sum("_member"), total.const.coords) if constant.values.any() else total
    )
