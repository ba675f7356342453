"""From linopy's variables, rows and expressions to families of labelled coefficients."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from pbux.errors import InputError
from pbux.modelling.edits import Snapshot, bounds_of
from pbux.system.stored_expressions import TERM, Kind, Labelled, StoredExpression, as_keys

if TYPE_CHECKING:
    from linopy import Model

_ANY = -1  # the code of a term that has no variable, or whose variable lacks the dimension


def plain_axes(data: Labelled) -> Labelled:
    """With distinct labels along each dimension, of a type that every format keeps, and no other labels."""
    axes = {dim: data.get_index(dim) for dim in data.dims if dim != TERM}
    data = data.drop_vars(list(data.coords)).drop_attrs()
    for dim, index in axes.items():
        whole = index.dtype.kind in "iu"
        labels = index.values if whole or dim == "scenario" else np.array(list(map(str, index)), object)
        if not pd.Index(labels).is_unique or (dim == "hour" and not whole):
            data, dim, labels = data.rename({dim: f"{dim}_entry"}), f"{dim}_entry", np.arange(len(index))
        data = data.assign_coords({dim: labels})
    return data


class Capture:
    """Reads families off a linopy model."""

    def __init__(self, model: "Model") -> None:
        self.model, self._names = model, list(model.variables)

    def edits(self, since: Snapshot) -> Iterator[StoredExpression]:
        edits = since.edits()
        yield from map(self.variable, edits.variables)
        yield from map(self.rows, edits.rows)
        for name in edits.bounded:
            yield from self.bounds(name, since.bounds[name])

    def variable(self, name: str) -> StoredExpression:
        variable = self.model.variables[name]
        labels, (lower, upper) = variable.labels, bounds_of(variable)
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise InputError(f"the variable {name} has a bound that is not a number")
        data = xr.Dataset(
            {
                "lower": labels.copy(data=np.where(lower == -np.inf, np.nan, lower)),
                "upper": labels.copy(data=np.where(upper == np.inf, np.nan, upper)),
                "exists": labels >= 0,
                "integer": bool(variable.attrs.get("binary") or variable.attrs.get("integer")),
            }
        )
        return StoredExpression("variable", name, plain_axes(data))

    def rows(self, name: str) -> StoredExpression:
        data = self.model.constraints[name].data
        there = data.labels >= 0
        if (data.rhs.isnull() & there).any():
            raise InputError(f"the rows {name!r} hold a coefficient that is not a finite number")
        lower = data.rhs.where(there & (data.sign != "<=") & (data.rhs > -np.inf))
        upper = data.rhs.where(there & (data.sign != ">=") & (data.rhs < np.inf))
        return self._sum("row", name, data.vars.where(there, -1), data.coeffs, lower=lower, upper=upper)

    def bounds(self, name: str, before: ndarray) -> Iterator[StoredExpression]:
        """The bounds of a variable that have changed, as rows."""
        variable = self.model.variables[name]
        labels, terms = variable.labels, variable.labels.expand_dims(TERM, -1)
        for side, old, new in zip(("lower", "upper"), before, bounds_of(variable), strict=True):
            if (changed := (new != old) & np.isfinite(new)).any():
                limits = dict.fromkeys(("lower", "upper"), xr.full_like(labels, np.nan, float))
                limits[side] = labels.copy(data=np.where(changed, new, np.nan))
                yield self._sum("row", f"{side} bound of {name}", terms, xr.ones_like(terms, float), **limits)

    def amount(self, kind: Kind, name: str, amount: Any) -> StoredExpression:
        """Numbers, a variable or a linear expression."""
        if not hasattr(amount, "model"):
            constant = xr.DataArray(amount).astype(float)
            nothing = xr.zeros_like(constant).expand_dims(TERM, -1)
            return self._sum(kind, name, nothing.astype(int) - 1, nothing, constant=constant)
        linear = amount.to_linexpr() if hasattr(amount, "labels") else amount
        return self._sum(kind, name, linear.vars, linear.coeffs, constant=linear.const.fillna(0))

    def _sum(
        self, kind: Kind, name: str, labels: xr.DataArray, coefficients: xr.DataArray, **fields: xr.DataArray
    ) -> StoredExpression:
        data = plain_axes(xr.Dataset({"label": labels, "coefficient": coefficients, **fields}))
        if not data.sizes[TERM]:
            data = data.pad({TERM: (0, 1)}, constant_values=-1)
        sizes = {**{dim: size for dim, size in data.sizes.items() if dim != TERM}, TERM: data.sizes[TERM]}
        label = data.label.variable.set_dims(sizes).astype(int)
        coefficient = data.coefficient.variable.set_dims(sizes).where(label >= 0, 0).astype(float)
        if not np.isfinite(coefficient.values).all():
            raise InputError(f"the rows {name!r} hold a coefficient that is not a finite number")
        del sizes[TERM]
        spread = {key: data[key].variable.set_dims(sizes).astype(float) for key in fields}
        whole = xr.Dataset({"coefficient": coefficient, **spread}, data.coords)
        return StoredExpression(kind, name, whole.assign(self._places(label, whole)))

    @cached_property
    def _by_label(self) -> tuple[ndarray, ndarray]:
        """Which variable each label belongs to, and its flat position there. The last serves label -1."""
        labels = [self.model.variables[name].labels.values.ravel() for name in self._names]
        which, position = np.full((2, max(each.max(initial=0) for each in labels) + 2), _ANY)
        for number, own in enumerate(labels):
            which[own[own >= 0]], position[own[own >= 0]] = number, np.flatnonzero(own >= 0)
        return which, position

    def _places(self, label: xr.Variable, family: xr.Dataset) -> dict[str, xr.Variable]:
        """The fields `variable` and `at.<dim>`."""
        which, position = (known[label.values] for known in self._by_label)
        codes: dict[Hashable, ndarray] = {}
        keys: dict[Hashable, pd.Index] = {}
        for number in np.unique(which[which >= 0]):
            variable, own = plain_axes(self.model.variables[self._names[number]].labels), which == number
            places = np.unravel_index(position[own], variable.shape) if variable.ndim else ()
            for dim, place in zip(variable.dims, places, strict=True):
                axis = pd.Index(as_keys(variable[dim]))
                keys[dim] = keys.get(dim, axis).union(axis, sort=False)
                codes.setdefault(dim, np.full(label.shape, _ANY))[own] = keys[dim].get_indexer(axis)[place]
        fields = {"variable": decoded(label.copy(data=which), np.array(self._names, object))}
        for dim, values in codes.items():
            fields |= labels_unless_own(family, dim, label.copy(data=values), keys[dim])
        return fields


def labels_unless_own(
    family: xr.Dataset, dim: Hashable, codes: xr.Variable, keys: pd.Index
) -> dict[str, xr.Variable]:
    """The field `at.<dim>`, which is left out if each term lies at its entry's own label."""
    if dim in family.dims:
        own = xr.Variable([dim], keys.get_indexer(pd.Index(as_keys(family[dim]))))
        if ((codes == own) | (codes == _ANY)).all():
            return {}
    return {f"at.{dim}": decoded(codes, keys.to_numpy())}


def decoded(codes: xr.Variable, labels: ndarray) -> xr.Variable:
    """The labels with these positions, without the dimensions along which they never change."""
    for dim in codes.dims:
        usual = codes.max([dim]) if codes.sizes[dim] else codes.sum([dim]) + _ANY
        if ((codes == usual) | (codes == _ANY)).all():
            codes = usual
    blank = np.array([np.nan]) if labels.dtype.kind == "f" else np.array([""], object)
    known = np.concatenate([labels, blank])
    return xr.Variable(codes.dims, known[codes.values.ravel()].reshape(codes.shape))
