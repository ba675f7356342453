"""Users' additions along a rolling horizon: what each window must keep to, given the hours before it."""

import json
from collections.abc import Sequence
from typing import Any

import xarray as xr

from pbux.errors import InputError
from pbux.modelling.formulation import Formulation
from pbux.modelling.restriction import OverTime, joined
from pbux.models import Model
from pbux.system.stored_expressions import (
    StoredExpression,
    families_of,
    value_in,
    variables_in,
    with_families,
    without_families,
)


def refuse_timeless(
    rules: Sequence[StoredExpression], system: xr.Dataset, sample: Formulation, window: int, look_ahead: int
) -> None:
    """Raise InputError for rules that mean nothing in windows of this length."""
    problems = [why for family in rules for why in OverTime(family, system).validate(window, look_ahead)]
    for name in sorted(variables_in(rules) & set(sample.model.variables)):
        if "hour" not in (dims := sample.model[name].dims) or "lag" in dims:
            problems.append(f"a rule is written on {name}, which each window of a rolling horizon has anew")
    if problems:
        raise InputError(*problems)


def refuse_across_hours(model: Model, own: Sequence[StoredExpression], sample: Formulation) -> None:
    """A user's model writes its `own` part anew in each window."""

    def stays_in_its_hour(family: StoredExpression) -> bool:
        hourly: list[Any] = [family.like, *(sample.model[name] for name in family.uses)]
        return "at.hour" not in family.data and all("hour" in array.dims for array in hourly)

    if across := {family.name for family in own if not stays_in_its_hour(family)}:
        raise InputError(
            f"the model {model.name} cannot roll, since each window would start "
            f"{', '.join(sorted(across))} anew; write what ties hours together as a rule"
        )


class RulesOverTime:
    def __init__(self, rules: Sequence[StoredExpression], system: xr.Dataset) -> None:
        self.variables = variables_in(rules)
        self._rules = [OverTime(family, system) for family in rules]
        self._past: dict[str, xr.DataArray] = {}
        self._own: list[list[StoredExpression]] = []  # what a user's model wrote in each window

    def within(self, part: xr.Dataset) -> list[StoredExpression]:
        first, last = int(part.hour[0]), int(part.hour[-1])
        return [due for rule in self._rules for due in rule.within(first, last, self._past.__getitem__)]

    def keep(self, result: xr.Dataset) -> xr.Dataset:
        """Take note of the kept hours of a window, and return them without their families."""
        for name in self.variables:
            known = [self._past[name]] if name in self._past else []
            self._past[name] = xr.concat([*known, value_in(result, name)], "hour")
        self._own.append([family for family in families_of(result) if family.of_model])
        return without_families(result)

    def stored_in(self, whole: xr.Dataset) -> xr.Dataset:
        rules = self.within(whole)
        whole = with_families(whole, [*rules, *joined(self._own, "hour")])
        names = [family.name for family in rules if family.kind == "row"]
        return whole.assign_attrs(user_constraints=json.dumps(names))
