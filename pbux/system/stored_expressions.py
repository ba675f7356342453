"""What users add to a model, as labelled coefficients: data, which another process can audit and price.

A result keeps each family in variables named `<kind>.<name>.<field>`, such as `row.crew.upper`.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeVar, cast
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from pbux.errors import InputError
from pbux.system.fields import DIMS, FIELDS
from pbux.system.own_data import own_dims

TERM = "_term"
MONEY = {"cost": 1, "revenue": -1}  # the sign of each kind in a loss
# Pairs of pbux's variables that make up a part of the objective. Unless a user writes on one, the audit can
# work that part out without them; otherwise a result holds both.
RISK_VARIABLES, ROBUST_DUALS = ("value_at_risk", "loss_beyond_threshold"), ("loss_threshold", "loss_excess")
Kind = Literal["variable", "row", "cost", "revenue", "load"]
ArrayOf = Callable[[str], xr.DataArray]  # an array over the dimensions of the variable with that name
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_STORED = re.compile(r"(variable|row|cost|revenue|load|value)(\d*)\.([^.]+)(?:\.(.+))?")
_BLANKS = {"coefficient": 0.0, "constant": 0.0, "factor": 0.0, "exists": False}


@dataclass(frozen=True)
class StoredExpression:
    """Variables, rows, money or a load, over any dimensions.

    A variable has the fields `lower`, `upper`, `exists` and `integer`. All others are sums of terms, each a
    `coefficient` times the `variable` at the labels `at.<dim>`, or else at the entry's own label. A row lies
    between `lower` and `upper`, where NaN is no limit. Money and a load have a `constant`.
    """

    kind: Kind
    name: str
    data: xr.Dataset
    meaning: str = ""
    unit: str = ""
    of_model: bool = False  # a user's model wrote it, and not a rule or an edit
    injection: int = 0  # of a variable: 1 if it is a supply in the balance, and -1 if a load

    @property
    def like(self) -> xr.DataArray:
        """An array with the family's dimensions and labels."""
        return self.data["constant" if "constant" in self.data else "lower"]

    @property
    def uses(self) -> set[str]:
        return {self.name} if self.kind == "variable" else set(self.data["variable"].values.flat) - {""}

    def having(self, **fields: xr.DataArray) -> Self:
        return replace(self, data=self.data.assign(fields))

    def at(self, dim: Hashable) -> xr.DataArray | None:
        """The label of each term's variable along a dimension, in the form that `as_keys` gives."""
        if f"at.{dim}" in self.data:
            return self.data[f"at.{dim}"]
        return self.data[dim].copy(data=as_keys(self.data[dim])) if dim in self.data.dims else None

    def look_up(self, array_of: ArrayOf, blank: float) -> xr.DataArray:
        """For each term, the entry of its variable's array."""
        coefficient, names = self.data.coefficient, self.data["variable"].variable
        sizes, found = dict(coefficient.sizes), np.full(coefficient.shape, blank)
        for name in self.uses:
            chosen = (names == name).set_dims(sizes).values & (coefficient.values != 0)
            if chosen.any():
                array = array_of(name)
                index = tuple(
                    self._positions(array, dim).set_dims(sizes).values[chosen] for dim in array.dims
                )
                if any((positions < 0).any() for positions in index):
                    raise InputError(f"{self.name} has a term in {name} at a label that is not there")
                found[chosen] = array.values[index]
        return coefficient.copy(data=found)

    def _positions(self, array: xr.DataArray, dim: Hashable) -> xr.Variable:
        if (at := self.at(dim)) is None:
            return xr.Variable((), -1)
        positions = pd.Index(as_keys(array[dim])).get_indexer(at.values.ravel())
        return xr.Variable(at.dims, positions.reshape(at.shape))

    def terms(self, value_of: ArrayOf) -> xr.DataArray:
        """The value of each term."""
        return self.data.coefficient * self.look_up(value_of, 0.0)


def as_keys(axis: xr.DataArray) -> ndarray:
    """Labels in a form that every format keeps: hours as numbers, and all others as text."""
    if axis.name == "hour":
        return axis.values.astype(float)
    return np.array([str(label) for label in pd.Index(axis.values)], object)


def variables_in(families: Iterable[StoredExpression]) -> set[str]:
    return {name for family in families for name in family.uses}


def blanks(data: xr.Dataset) -> dict[Hashable, Any]:
    """What each field holds where there is no entry."""
    return {
        name: _BLANKS.get(str(name), "" if field.dtype == object else np.nan)
        for name, field in data.data_vars.items()
    }


def fits(data: xr.Dataset | xr.DataArray, dim: Hashable, system: xr.Dataset) -> bool:
    """Whether a dimension is the system's own, or a part of it."""
    is_shared = dim in system.indexes and (dim in DIMS or dim in own_dims(system))
    return is_shared and bool(data.indexes[dim].isin(system.indexes[dim]).all())


def on_axes_of(system: xr.Dataset, data: Labelled, blank: Any = 0.0) -> Labelled:
    """With all of the system's labels along the dimensions that are its own."""
    axes = {dim: system[dim].values for dim in data.dims if fits(data, dim, system)}
    return data.reindex(axes, fill_value=blanks(data) if isinstance(data, xr.Dataset) else blank)


def is_stored(name: Hashable) -> bool:
    """Whether a variable or dimension of a result belongs to a stored family."""
    return _STORED.fullmatch(str(name)) is not None


def with_families(result: xr.Dataset, families: Sequence[StoredExpression]) -> xr.Dataset:
    variables, seen = {}, Counter[tuple[str, str]]()
    for family in families:
        seen[family.kind, family.name] += 1  # a part of the objective may have several amounts
        count = seen[family.kind, family.name]
        prefix = f"{family.kind}{count if count > 1 else ''}.{_escaped(family.name)}"
        about = {"meaning": family.meaning, "unit": family.unit, "of_model": int(family.of_model)}
        about |= {"injection": family.injection} if family.injection else {}
        for field, array in _apart(family.data, result, prefix).data_vars.items():
            key = f"at.{_escaped(str(field)[3:])}" if str(field).startswith("at.") else field
            attrs = {"units": "1", "long_name": f"The {family.kind} {family.name}: {field}"}
            variables[f"{prefix}.{key}"] = array.assign_attrs(
                attrs | (about if field == family.like.name else {})
            )
    return result.assign(variables)


def without_families(result: xr.Dataset) -> xr.Dataset:
    """The values of users' variables stay."""
    names = [name for name in result.variables if is_stored(name) and not str(name).startswith("value.")]
    return result.drop_vars(names)


def families_of(result: xr.Dataset) -> list[StoredExpression]:
    """The families that a result stores."""
    grouped: dict[tuple[str, ...], dict[str, xr.DataArray]] = {}
    for name in result.data_vars:
        if (found := _STORED.fullmatch(str(name))) and found[1] != "value" and found[4]:
            array = _rejoined(result[name].reset_coords(drop=True))
            grouped.setdefault(found.groups()[:3], {})[unquote(found[4])] = array
    families = []
    for (kind, _, name), fields in sorted(grouped.items()):
        data = xr.Dataset(fields).transpose(..., TERM, missing_dims="ignore")
        _check_whole(kind, unquote(name), data)
        family = StoredExpression(cast(Kind, kind), unquote(name), data)
        about = family.like.attrs
        meaning, unit = (str(about.get(key, "")) for key in ("meaning", "unit"))
        marks = bool(about.get("of_model")), int(about.get("injection", 0))
        families.append(StoredExpression(family.kind, family.name, data.drop_attrs(), meaning, unit, *marks))
    return families


def _check_whole(kind: str, name: str, data: xr.Dataset) -> None:
    needed = ["exists", "integer"] if kind == "variable" else ["coefficient", "variable"]
    needed += ["lower", "upper"] if kind in ("variable", "row") else ["constant"]
    if missing := [field for field in needed if field not in data]:
        raise InputError(f"the result is not whole: the {kind} {name} lacks its field {missing[0]}")
    for field, array in data.data_vars.items():
        is_text = field == "variable" or (str(field).startswith("at.") and field != "at.hour")
        is_by_term = field in ("coefficient", "variable") or str(field).startswith("at.")
        fits_terms = TERM in array.dims if field == "coefficient" else is_by_term or TERM not in array.dims
        if array.dtype.kind not in ("OUT" if is_text else "biuf") or not fits_terms:
            raise InputError(f"the field {field} of the {kind} {name} is not as pbux wrote it")


def value_name(variable: str) -> str:
    """Where a result keeps the values of a variable that it does not report under the variable's name."""
    return f"value.{_escaped(variable)}"


def with_value(result: xr.Dataset, name: str, values: xr.DataArray, own_name: bool) -> xr.Dataset:
    """With a variable's values; under `own_name` if that name and those of its dimensions are free."""
    foreign = [dim for dim in values.dims if not fits(values, dim, result)]
    taken = {*FIELDS, *DIMS, *result.variables}
    if own_name and name not in foreign and all(_is_free(each, taken) for each in (name, *foreign)):
        return result.assign({name: on_axes_of(result, values)})
    return result.assign({value_name(name): _apart(values, result, value_name(name))})


def _is_free(name: Hashable, taken: set[Hashable]) -> bool:
    return name not in taken and str(name).isidentifier()


def value_in(result: xr.Dataset, name: str) -> xr.DataArray:
    for key in (value_name(name), name):
        if key in result.data_vars:
            return _rejoined(result[key].reset_coords(drop=True))
    raise InputError(f"the result is not whole: it lacks the values of the variable {name}")


def injections(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """What users have added to the balance, in MW by hour and by any node. A load is negative."""
    return {
        family.name: family.injection * on_axes_of(result, value_in(result, family.name))
        for family in families_of(result)
        if family.injection
    }


def net_injection(result: xr.Dataset) -> xr.DataArray:
    """Of all those, over all nodes."""
    totals = (each.sum({"node"} & set(each.dims), skipna=False) for each in injections(result).values())
    return sum(totals, xr.DataArray(0.0))


def _escaped(name: Hashable) -> str:
    return quote(str(name), safe="").replace(".", "%2E")


def _apart(data: Labelled, result: xr.Dataset, prefix: str) -> Labelled:
    """Dimensions that are not the system's get names of their own, so that they meet no other family's."""
    own = {
        dim: f"{prefix}.term" if dim == TERM else f"{prefix}.by.{_escaped(dim)}"
        for dim in data.dims
        if not fits(data, dim, result)
    }
    apart = on_axes_of(result, data).rename(own)
    return apart.assign_coords(
        {dim: np.arange(apart.sizes[dim]) for dim in apart.dims if dim not in apart.coords}
    )


def _rejoined(array: xr.DataArray) -> xr.DataArray:
    found = {dim: match[4] for dim in array.dims if (match := _STORED.fullmatch(str(dim)))}
    names = {
        dim: TERM if rest == "term" else unquote(rest.removeprefix("by.")) for dim, rest in found.items()
    }
    return array.rename(names).drop_vars(TERM, errors="ignore")
