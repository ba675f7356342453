"""From families of labelled coefficients back into a formulation."""

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.modelling.algebra import Expression, LinearExpression, expression
from pbux.modelling.formulation import Formulation
from pbux.system.stored_expressions import MONEY, StoredExpression


def add_variables(form: Formulation) -> None:
    """Those that it does not have yet."""
    for family in _of_kind(form, "variable"):
        if family.name in form.model.variables:
            continue
        data = family.data
        lower, upper = data.lower.fillna(-np.inf), data.upper.fillna(np.inf)
        form.model.add_variables(lower, upper, name=family.name, mask=data.exists, integer=bool(data.integer))
        form.variable_meanings[family.name] = family.meaning


def add_money(form: Formulation) -> None:
    for family in _of_kind(form, *MONEY):
        (form.cost if family.kind == "cost" else form.revenue)(family.name, _amount(form, family))


def add_rows(form: Formulation) -> None:
    for family in _of_kind(form, "row"):
        lower, upper = family.data.lower, family.data.upper
        sign = xr.where(lower == upper, "=", xr.where(lower.notnull(), ">=", "<="))
        side = lower.fillna(upper)
        rows = _sum(form, family).to_constraint(sign, side.fillna(0))
        form.constrain(family.name, rows, side.notnull(), meaning=family.meaning, unit=family.unit)


def stored_load(form: Formulation) -> Expression:
    """What a user's model had the units serve or deliver."""
    loads = _of_kind(form, "load")
    if not loads:
        raise InputError("the result is not whole: it lacks the load that its model served")
    return _amount(form, loads[0])


def _of_kind(form: Formulation, *kinds: str) -> list[StoredExpression]:
    return [family for family in form.additions if family.kind in kinds]


def _amount(form: Formulation, family: StoredExpression) -> Expression:
    return _sum(form, family) + family.data.constant


def _sum(form: Formulation, family: StoredExpression) -> LinearExpression:
    def labels(name: str) -> xr.DataArray:
        form.refuse_private({name})
        if name not in form.model.variables:
            raise InputError(
                f"{family.name} is written on {name}, which this model lacks in some of its solves"
            )
        return form.model.variables[name].labels

    found = family.look_up(labels, -1).variable
    return expression(found, family.data.coefficient.variable, family.data.coords, form.model)
