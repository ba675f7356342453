"""The rows, variables and money that a result stores for users' rules and models."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import xarray as xr

from pbux.audit import units
from pbux.audit.findings import Audit, total
from pbux.errors import InputError
from pbux.system.stored_expressions import MONEY, TERM, StoredExpression, families_of, on_axes_of, value_in


class UserConstraints:
    def __init__(self, audit: Audit) -> None:
        self.audit, self.families = audit, families_of(audit.result)

    @cached_property
    def _past(self) -> units.History:
        return units.history(self.audit)

    def _value(self, name: str) -> xr.DataArray:
        """Starts and stops follow from `on`, so that an edited commitment is seen."""
        result = self.audit.result
        if name in ("on", "start", "stop") and "on" in result:
            past = self._past
            return 1.0 * {"on": past.on, "start": past.starts, "stop": past.stops}[name]
        return value_in(result, name)

    def _of_kind(self, *kinds: str) -> Iterable[StoredExpression]:
        return (family for family in self.families if family.kind in kinds)

    def _amount(self, family: StoredExpression) -> xr.DataArray:
        amount = family.terms(self._value).sum(TERM, skipna=False) + family.data.constant
        return family.data.factor * np.exp(amount) if "factor" in family.data else amount

    def check(self) -> None:
        audit = self.audit
        for family in self._of_kind("row"):
            terms, data = family.terms(self._value), family.data
            size = abs(terms).sum(TERM) + abs(data.coefficient).max(TERM)
            self._within(family.name, terms.sum(TERM, skipna=False), data, size)
        for family in self._of_kind("variable"):
            value, data = on_axes_of(audit.result, value_in(audit.result, family.name)), family.data
            self._within(f"a bound of {family.name}", value, data, abs(value))
            if data.integer:
                audit.equal(f"{family.name} is whole", value, value.round(), size=0)

    def _within(self, rule: str, value: xr.DataArray, limits: xr.Dataset, size: xr.DataArray) -> None:
        self.audit.at_least(rule, value, limits.lower, limits.lower.notnull(), size)
        self.audit.at_most(rule, value, limits.upper, limits.upper.notnull(), size)

    def loss(self) -> xr.DataArray:
        """The money of the rules and of the user's model, by scenario."""
        amounts = (MONEY[each.kind] * total(self._amount(each)) for each in self._of_kind(*MONEY))
        return sum(amounts, xr.DataArray(0.0))

    def load(self) -> xr.DataArray:
        for family in self._of_kind("load"):
            return self._amount(family)
        raise InputError("the result is not whole: it lacks the load that its model served")
