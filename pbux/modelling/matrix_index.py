"""From a linopy model to a Program, and back from columns to labelled arrays."""

from collections.abc import Hashable, Iterable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy import sparse

from pbux.errors import InputError
from pbux.solvers.program import NOBODY, Program, Rows, ScenarioIndex, stack
from pbux.solvers.terms import Affine, LazyRows, Term
from pbux.system.components import ASSETS
from pbux.system.modes import payers


def flatten(expression: Any, dims: tuple[Hashable, ...], sizes: Mapping[Any, int]) -> Affine:
    """A linopy variable or expression, broadcast over `dims`, as functions of variable labels."""
    shape = {dim: sizes[dim] for dim in dims}
    if hasattr(expression, "labels"):
        labels = expression.labels.variable.set_dims(shape).values.reshape(-1, 1)
        return Affine(labels, (labels >= 0).astype(float), np.zeros(len(labels)))
    constant = np.nan_to_num(expression.const.variable.set_dims(shape).values.ravel())
    terms = {**shape, "_term": expression.nterm}
    labels, coefficients = (
        array.variable.set_dims(terms).values.reshape(len(constant), -1)
        for array in (expression.vars, expression.coeffs)
    )
    return Affine(labels, np.where(labels >= 0, coefficients, 0), constant)


def refuse_special_sets(model: Any) -> None:
    if len(model.semi_continuous) or len(model.variables.sos) or len(model.indicator_constraints):
        raise InputError("pbux takes linear rows over continuous, integer and binary variables only")


class MatrixIndex:
    """The columns and rows of a linopy model. linopy's own matrices drop rows without variables."""

    def __init__(self, model: Any, axes: dict[str, Any]) -> None:
        self.model, self._axes = model, axes
        variables = [variable for _, variable in model.variables.items()]
        refuse_special_sets(model)
        self._variables = variables
        self._stands_for = {
            name: _standing_for(model[name].labels.values, it) for name, it in model.shared.items()
        }
        self._used = [self.is_column(variable.name) for variable in variables]
        labels = self._gather(lambda variable: variable.labels)
        last = max(variable.labels.values.max(initial=0) for variable in variables)
        self.column = np.full(last + 2, NOBODY, np.int32)  # by label; the last entry serves label -1
        self.column[labels] = np.arange(len(labels))
        for name, first in self._stands_for.items():
            self.column[model[name].labels.values] = self.column[first]
        self.width = len(labels)
        self._row_labels: dict[str, tuple[int, xr.DataArray]] = {}

    def is_column(self, name: str) -> ndarray:
        """By entry of a variable: it is not masked, and no earlier scenario's entry stands for it."""
        labels = self.model.variables[name].labels.values
        return (labels >= 0) & (labels == self._stands_for.get(name, labels))

    def _gather(self, of: Any) -> ndarray:
        pairs = zip(self._variables, self._used, strict=True)
        return np.concatenate([_like(of(variable), variable.labels)[used] for variable, used in pairs])

    def position(self, dim: str) -> ndarray:
        """Where each column lies along a dimension of the system."""
        position = self._gather(lambda variable: self._along(variable.labels, dim))
        if dim == "scenario":
            for name, shared in self.model.shared.items():
                columns = self.columns(name).values
                position[columns[shared & (columns >= 0)]] = NOBODY
        return position

    def _bounds(self) -> tuple[ndarray, ndarray]:
        lower, upper = (self._gather(attrgetter(end)).astype(float) for end in ("lower", "upper"))
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise InputError("a variable has a bound that is not a number")
        for name in self.model.shared:
            variable, columns = self.model[name], self.columns(name).values
            np.maximum.at(lower, columns[columns >= 0], _like(variable.lower, variable.labels)[columns >= 0])
            np.minimum.at(upper, columns[columns >= 0], _like(variable.upper, variable.labels)[columns >= 0])
        return lower, upper

    def row_position(self, dim: str) -> ndarray:
        families = (labels for _, labels in self._row_labels.values())
        return np.concatenate(
            [_like(self._along(labels, dim), labels)[labels.values >= 0] for labels in families]
        )

    def scenario_index(self, probability: ndarray) -> ScenarioIndex:
        of_column = _scenario_index(zip((each.labels for each in self._variables), self._used, strict=True))
        of_row = _scenario_index((labels, labels.values >= 0) for _, labels in self._row_labels.values())
        return ScenarioIndex(probability, of_column, of_row)

    def _along(self, labels: xr.DataArray, dim: str) -> xr.Variable | int:
        if dim not in labels.dims or dim not in self._axes:
            return NOBODY
        return xr.Variable(dim, self._axes[dim].get_indexer(labels[dim].values))

    def program(
        self, system: xr.Dataset, cost: ndarray, constant: float, terms: list[Term], lazy: LazyRows | None
    ) -> Program:
        blocks, first = [], 0
        for name, constraint in self.model.constraints.items():
            data = constraint.data
            blocks.append(self._rows(name, data))
            self._row_labels[name] = (first, data.labels)
            first += len(blocks[-1])
        lower, upper = self._bounds()
        return Program(
            cost=cost,
            constant=constant,
            lower=lower,
            upper=upper,
            integer=self._gather(lambda v: bool(v.attrs.get("binary") or v.attrs.get("integer"))),
            rows=stack(blocks, self.width),
            unit=self._owners(system),
            hour=self.position("hour"),
            scenario=self.position("scenario"),
            tiebreak=np.zeros(self.width),
            terms=tuple(kept for term in terms if len((kept := term.restricted(self.column)).value)),
            lazy=lazy and lazy.renumbered(self.column),
        )

    def members(self, system: xr.Dataset) -> ndarray:
        """By column: whose it is. The members of all assets are numbered through, with the units first."""
        members, first = np.full(self.width, NOBODY), 0
        for dim in (asset.dim for asset in ASSETS if asset.dim in self._axes):
            member = self.position(dim)
            members, first = np.where(member >= 0, first + member, members), first + len(self._axes[dim])
        if "from_unit" in system:
            transition = self.position("transition")
            members = np.where(transition >= 0, payers(system)[transition], members)
        return members

    def _owners(self, system: xr.Dataset) -> ndarray:
        """The modes of a plant have one owner, and so have the stores of a river."""
        heads = np.zeros(0, int)
        for asset in (asset for asset in ASSETS if asset.dim in self._axes):
            heads = np.r_[heads, len(heads) + asset.head(system)]
        return np.r_[heads, NOBODY][self.members(system)]

    def _rows(self, name: str, data: xr.Dataset) -> Rows:
        used = data.labels.values >= 0
        labels, coefficients = (
            data[part].transpose(*data.labels.dims, ...).values[used] for part in ("vars", "coeffs")
        )
        side, signs = _like(data.rhs, data.labels)[used], _like(data.sign, data.labels)
        is_most, is_least = ((signs == sign)[used] for sign in ("<=", ">="))
        coefficients = np.where(labels >= 0, coefficients, 0)
        if not np.isfinite(coefficients).all() or np.isnan(side).any():
            raise InputError(f"the rows {name!r} hold a coefficient that is not a finite number")
        matrix: sparse.csr_array = Affine(self.column[labels], coefficients, side).matrix(self.width)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Rows(matrix, np.where(is_most, -np.inf, side), np.where(is_least, np.inf, side))

    def columns(self, name: str) -> xr.DataArray:
        """The columns of a variable, NOBODY where it is masked."""
        labels = self.model.variables[name].labels
        return labels.copy(deep=False, data=self.column[labels.values]).drop_attrs(deep=False)

    def rows(self, name: str) -> xr.DataArray:
        """The rows of a constraint, NOBODY where it is masked."""
        first, labels = self._row_labels[name]
        used = labels.values >= 0
        rows = np.where(used, first + np.cumsum(used).reshape(used.shape) - 1, NOBODY)
        return labels.copy(deep=False, data=rows).drop_attrs(deep=False)

    def value(self, expression: Any, x: ndarray) -> xr.DataArray:
        """A variable or expression at `x`; 0 where it is masked."""
        like = expression.labels if hasattr(expression, "labels") else expression.const
        values = flatten(expression, like.dims, dict(like.sizes)).renumbered(self.column)(x)
        return xr.DataArray(values.reshape(like.shape), like.coords, like.dims)


def _standing_for(labels: ndarray, shared: ndarray) -> ndarray:
    """Each entry's own label, or where it is shared that of the first scenario which shares it."""
    return np.where(shared, np.take_along_axis(labels, shared.argmax(axis=0)[None], axis=0), labels)


def _scenario_index(families: Iterable[tuple[xr.DataArray, ndarray]]) -> ndarray:
    """A number for each entry, which it shares with those that differ from it in the scenario alone."""
    numbers, first = [], 0
    for labels, used in families:
        sizes = {dim: size for dim, size in labels.sizes.items() if dim != "scenario"}
        own = first + np.arange(np.prod(list(sizes.values()), dtype=int)).reshape(list(sizes.values()))
        numbers.append(_like(xr.Variable(list(sizes), own), labels)[used])
        first += own.size
    return np.concatenate(numbers)


def _like(values: Any, like: xr.DataArray) -> ndarray:
    if isinstance(values, xr.DataArray | xr.Variable):
        return xr.Variable(values.dims, values.values).set_dims(dict(like.sizes)).values
    return np.broadcast_to(values, like.shape)
