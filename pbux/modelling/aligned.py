"""linopy's variables and expressions, with a short way for operands whose labels agree already.

linopy aligns and copies its operands several times in each operation, which was most of the time of a small
solve. Here the same arithmetic is done on the bare arrays. Whatever is not that plain case goes to linopy.
"""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import linopy
import numpy as np
import xarray as xr

_TERM = "_term"


class Variable(linopy.Variable):
    __slots__ = ()

    def to_linexpr(self, coefficient: Any = 1, **how: Any) -> linopy.LinearExpression:
        factor, coords = _numbers(coefficient), _common(self.data, coefficient)
        if factor is None or coords is None:
            return super().to_linexpr(coefficient, **how)
        labels = self.data.variables["labels"]
        constant = labels.copy(data=np.where(labels.values >= 0, 0.0, np.nan))  # NaN where it is absent
        return Expression.of(labels, constant + factor, constant, coords, self.model)


class Expression(linopy.LinearExpression):
    __slots__ = ()

    @classmethod
    def of(
        cls,
        labels: xr.Variable,
        factors: xr.Variable,
        constant: xr.Variable,
        coords: xr.Coordinates,
        model: Any,
    ) -> "Expression":
        sizes: dict[Hashable, int] = {**labels.sizes, **factors.sizes, **constant.sizes}
        terms = {_TERM: sizes.pop(_TERM, 1)}
        variables = {
            "coeffs": _spread(factors, sizes | terms),
            "vars": _spread(labels, sizes | terms),
            "const": _spread(constant, sizes),
        }
        new = cls.__new__(cls)
        new._data, new._model, new._csr = xr.Dataset(variables, coords, {"name": None}), model, None
        return new

    def __add__(self, other: Any) -> Any:
        other = other.to_linexpr() if isinstance(other, Variable) else other
        is_linear = isinstance(other, linopy.LinearExpression) and other.model is self.model
        coords = _common(self.data, other.data if is_linear else other)
        labels, factors, constant = _arrays(self)
        added = _arrays(other)[2] if is_linear else _numbers(other)
        if coords is None or added is None or np.isnan((total := constant + added).values).any():
            return super().__add__(other)
        if is_linear:
            labels, factors = (
                _side_by_side(*pair, dict(total.sizes))
                for pair in zip((labels, factors), _arrays(other), strict=False)
            )
        return self.of(labels, factors, total, coords, self.model)

    def __mul__(self, other: Any) -> Any:
        factor, coords = _numbers(other), _common(self.data, other)
        if factor is None or coords is None:
            return super().__mul__(other)
        labels, factors, constant = _arrays(self)
        return self.of(labels, factors * factor, constant * factor, coords, self.model)

    def __neg__(self) -> "Expression":
        return self * -1

    def to_constraint(self, sign: Any, rhs: Any, join: Any = None) -> Any:
        if join is None and isinstance(sign, str) and (self.data.variables["vars"].values >= 0).any():
            is_linear = isinstance(rhs, linopy.Variable | linopy.LinearExpression)
            if (is_linear or _numbers(rhs) is not None) and isinstance(left := self - rhs, Expression):
                labels, factors, constant = _arrays(left)
                variables = {"coeffs": factors.copy(), "vars": labels.copy(), "rhs": -constant}
                for name, value in {"sign": sign, "scaling": 1.0}.items():
                    variables[name] = constant.copy(data=np.full(constant.shape, value))
                return linopy.Constraint(
                    xr.Dataset(variables, left.data.coords), self.model, skip_broadcast=True
                )
        return super().to_constraint(sign, rhs, join)

    def fillna(self, value: Any) -> Any:
        if not isinstance(value, Real) or (coords := _common(self.data)) is None:
            return super().fillna(value)
        labels, factors, constant = _arrays(self)
        filled = constant.copy(data=np.where(np.isnan(constant.values), float(value), constant.values))
        return self.of(labels, factors, filled, coords, self.model)


def add_rows(model: linopy.Model, rows: Any, name: str, where: xr.DataArray | None) -> None:
    """`model.add_constraints`."""
    if type(rows) is linopy.Constraint and rows.model is model and not rows.is_assigned:
        data, side = rows.data, rows.data.variables["rhs"]
        mask = xr.Variable((), True) if where is None else _numbers(where)
        is_plain = mask is not None and set(mask.dims) <= set(side.dims) and np.isfinite(side.values).all()
        if (
            is_plain
            and mask is not None
            and name not in model.constraints
            and _common(data, where) is not None
        ):
            data = xr.Dataset(
                {**data.data_vars.variables, "labels": side.copy(data=np.full(side.shape, -1))}, data.coords
            )
            data = model._allocate_constraint_labels(
                data, name, xr.DataArray(_spread(mask, dict(side.sizes)))
            )
            model.constraints.add(linopy.Constraint(data, model, name, skip_broadcast=True))
            return
    model.add_constraints(rows, name=name, mask=where)


def _arrays(expression: linopy.LinearExpression) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    variables = expression.data.variables
    return variables["vars"], variables["coeffs"], variables["const"]


def _numbers(operand: Any) -> xr.Variable | None:
    """A number or an array of them, if all are finite."""
    if not isinstance(operand, Real | xr.DataArray):
        return None
    numbers = (
        operand.variable.to_base_variable() if isinstance(operand, xr.DataArray) else xr.Variable((), operand)
    )
    is_plain = numbers.dtype.kind in "biuf" and _TERM not in numbers.dims
    return numbers.astype(float) if is_plain and np.isfinite(numbers.values).all() else None


def _common(*operands: Any) -> xr.Coordinates | None:
    """The axes of all, if each has labels, these agree, and nothing else is labelled."""
    variables, indexes = dict[Hashable, xr.Variable](), dict[Hashable, Any]()
    for operand in (each for each in operands if isinstance(each, xr.Dataset | xr.DataArray)):
        own, labels = operand.xindexes, operand.coords.variables
        if not set(labels) == set(own) == set(operand.dims) - {_TERM}:
            return None
        for dim, index in own.items():
            if not indexes.setdefault(dim, index).equals(index):
                return None
            variables.setdefault(dim, labels[dim])
    return xr.Coordinates(variables, indexes)


def _spread(array: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
    return xr.Variable(tuple(sizes), array.set_dims(sizes).values, fastpath=True)


def _side_by_side(one: xr.Variable, other: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
    both = [each.set_dims(sizes | {_TERM: each.sizes[_TERM]}).values for each in (one, other)]
    return xr.Variable((*sizes, _TERM), np.concatenate(both, axis=-1), fastpath=True)
