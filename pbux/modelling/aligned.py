"""A short way through linopy's arithmetic, for operands whose labels agree already.

linopy aligns and copies its operands several times in each operation, which is most of the time of a small
solve. These functions do the same on the bare arrays. Each gives None for any other case, and linopy takes
that.
"""

from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from linopy import Constraint, LinearExpression, Model, Variable

_TERM = "_term"
Axes = dict[Hashable, tuple[xr.Variable, xr.Index]]  # the labels of each dimension, and their index


def expression(
    labels: xr.Variable, factors: xr.Variable, constant: xr.Variable, axes: Axes, model: Model
) -> LinearExpression:
    sizes: dict[Hashable, int] = {**labels.sizes, **factors.sizes, **constant.sizes}
    terms = {_TERM: sizes.pop(_TERM, 1)}
    variables = {
        "coeffs": _spread(factors, sizes | terms),
        "vars": _spread(labels, sizes | terms),
        "const": _spread(constant, sizes),
    }
    new = LinearExpression.__new__(LinearExpression)
    new._data, new._model, new._csr = _dataset(variables, axes, {"name": None}), model, None
    return new


def _scaled(variable: Variable, coefficient: Any = 1, **_: Any) -> LinearExpression | None:
    factor, coords = _numbers(coefficient), _common(variable.data, coefficient)
    if factor is None or coords is None:
        return None
    labels = variable.data.variables["labels"]
    constant = xr.Variable(labels.dims, np.where(labels.values >= 0, 0.0, np.nan))  # NaN where it is absent
    return expression(labels, constant + factor, constant, coords, variable.model)


def _sum(one: LinearExpression, other: Any) -> LinearExpression | None:
    other = other.to_linexpr() if isinstance(other, Variable) else other
    is_linear = isinstance(other, LinearExpression) and other.model is one.model
    coords = _common(one.data, other.data if is_linear else other)
    labels, factors, constant = _arrays(one)
    added = _arrays(other)[2] if is_linear else _numbers(other)
    if coords is None or added is None or np.isnan((total := constant + added).values).any():
        return None
    if is_linear:
        other_labels, other_factors, _ = _arrays(other)
        labels, factors = _joined(labels, other_labels, total), _joined(factors, other_factors, total)
    return expression(labels, factors, total, coords, one.model)


def _product(one: LinearExpression, other: Any) -> LinearExpression | None:
    factor, coords = _numbers(other), _common(one.data, other)
    if factor is None or coords is None:
        return None
    labels, factors, constant = _arrays(one)
    return expression(labels, factors * factor, constant * factor, coords, one.model)


def _summed(one: LinearExpression, dim: Any = None, **settings: Any) -> LinearExpression | None:
    labels, factors, constant = _arrays(one)
    if settings or not isinstance(dim, str) or dim not in constant.dims or np.isnan(constant.values).any():
        return None
    if (coords := _common(one.data)) is None or not labels.size:
        return None
    kept = {each: size for each, size in constant.sizes.items() if each != dim}
    labels, factors = (
        xr.Variable((*kept, _TERM), each.transpose(*kept, dim, _TERM).values.reshape(*kept.values(), -1))
        for each in (labels, factors)
    )
    axes = {each: coords[each] for each in kept}
    return expression(labels, factors, constant.sum(dim, skipna=False), axes, one.model)


def _filled(one: LinearExpression, value: Any) -> LinearExpression | None:
    if not isinstance(value, Real) or (coords := _common(one.data)) is None:
        return None
    labels, factors, constant = _arrays(one)
    filled = constant.copy(data=np.where(np.isnan(constant.values), float(value), constant.values))
    return expression(labels, factors, filled, coords, one.model)


def _rows(lhs: LinearExpression, sign: Any, rhs: Any, join: Any = None) -> Constraint | None:
    is_plain = isinstance(rhs, Variable | LinearExpression) or _numbers(rhs) is not None
    if not (is_plain and join is None and isinstance(sign, str) and (_arrays(lhs)[0].values >= 0).any()):
        return None
    if (difference := _sum(lhs, -1 * rhs)) is None:
        return None
    labels, factors, constant = _arrays(difference)
    variables = {"coeffs": factors.copy(), "vars": labels.copy(), "rhs": -constant}
    variables |= {
        name: _spread(xr.Variable((), value), dict(constant.sizes))
        for name, value in (("sign", sign), ("scaling", 1.0))
    }
    return Constraint(_dataset(variables, axes_of(difference.data)), lhs.model, skip_broadcast=True)


def added(model: Model, rows: Any, name: str, where: xr.DataArray | None) -> Constraint | None:
    """As `model.add_constraints`."""
    if type(rows) is not Constraint or rows.model is not model or rows.is_assigned:
        return None
    side, mask = rows.data.variables["rhs"], _numbers(True if where is None else where)
    if mask is None or set(mask.dims) - set(side.dims) or not np.isfinite(side.values).all():
        return None
    if _common(rows.data, where) is None:
        return None
    labels = side.copy(data=np.full(side.shape, -1))
    data = _dataset({**rows.data.data_vars.variables, "labels": labels}, axes_of(rows.data))
    data = model._allocate_constraint_labels(data, name, xr.DataArray(_spread(mask, dict(side.sizes))))
    model.constraints.add(constraint := Constraint(data, model, name, skip_broadcast=True))
    return constraint


def variable_added(
    model: Model, name: str, lower: xr.DataArray, upper: xr.DataArray, mask: xr.DataArray | None, binary: bool
) -> Variable | None:
    """As `model.add_variables`, for bounds and a mask of one shape."""
    is_binary = not binary or np.isin([lower.values, upper.values], (0, 1)).all()
    if (coords := _common(lower)) is None or not lower.ndim or not is_binary or name in model.variables:
        return None
    first, last = model._xCounter, model._xCounter + lower.size
    labels = model._allocate_labels(first, last).reshape(lower.shape)
    arrays = {"lower": lower.values, "upper": upper.values, "scaling": np.ones(lower.shape)}
    arrays["labels"] = labels if mask is None else np.where(mask.values, labels, -1)
    attrs = {"label_range": (first, last), "name": name, "binary": binary, "integer": False}
    variables = {key: xr.Variable(lower.dims, each) for key, each in arrays.items()}
    data = _dataset(variables, coords, attrs | {"semi_continuous": False})
    model._check_valid_dim_names(data)
    new = Variable.__new__(Variable)
    new._data, new._model, model._xCounter = data, model, last
    model.variables.add(new)
    return new


# The methods of linopy that each stands in for.
SHORT_WAYS: dict[tuple[type, str], Callable[..., Any]] = {
    (Variable, "to_linexpr"): _scaled,
    (LinearExpression, "__add__"): _sum,
    (LinearExpression, "__mul__"): _product,
    (LinearExpression, "__neg__"): lambda one: _product(one, -1),
    (LinearExpression, "sum"): _summed,
    (LinearExpression, "fillna"): _filled,
    (LinearExpression, "to_constraint"): _rows,
}


def _arrays(one: LinearExpression) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    variables = one.data.variables
    return variables["vars"], variables["coeffs"], variables["const"]


def _numbers(operand: Any) -> xr.Variable | None:
    """A number or an array of them, if all are finite."""
    if not isinstance(operand, Real | xr.DataArray):
        return None
    dims, numbers = getattr(operand, "dims", ()), np.asarray(operand)
    is_plain = numbers.dtype.kind in "biuf" and _TERM not in dims
    return xr.Variable(dims, numbers.astype(float)) if is_plain and np.isfinite(numbers).all() else None


def axes_of(data: xr.Dataset | xr.DataArray | xr.Coordinates) -> Axes:
    indexes = data.xindexes
    return {dim: (indexes.variables[dim], index) for dim, index in indexes.items()}


def _common(*operands: Any) -> Axes | None:
    """The axes of all, if each has labels, these agree, and nothing else is labelled."""
    axes: Axes = {}
    for operand in (each for each in operands if isinstance(each, xr.Dataset | xr.DataArray)):
        own = axes_of(operand)
        if not set(operand.coords) == set(own) == set(operand.dims) - {_TERM}:
            return None
        for dim, axis in own.items():
            index = axes.setdefault(dim, axis)[1]
            if index is not axis[1] and not index.equals(axis[1]):
                return None
    return axes


def _dataset(
    variables: Mapping[Any, xr.Variable], axes: Axes, attrs: dict[str, Any] | None = None
) -> xr.Dataset:
    """The constructor would align and copy them all once more."""
    labels = {dim: axis[0] for dim, axis in axes.items()}
    indexes = {dim: axis[1] for dim, axis in axes.items()}
    return xr.Dataset._construct_direct({**variables, **labels}, set(axes), attrs=attrs, indexes=indexes)


def _spread(array: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
    return xr.Variable(tuple(sizes), _values(array, sizes))


def _values(array: xr.Variable, sizes: Mapping[Hashable, int]) -> np.ndarray:
    is_spread = array.dims == tuple(sizes) and array.shape == tuple(sizes.values())
    return array.values if is_spread else array.set_dims(sizes).values


def _joined(one: xr.Variable, other: xr.Variable, like: xr.Variable) -> xr.Variable:
    """The terms of both."""
    both = [_values(each, {**like.sizes, _TERM: each.sizes[_TERM]}) for each in (one, other)]
    return xr.Variable((*like.dims, _TERM), np.concatenate(both, axis=-1))
