"""The rows, variables and money that a result stores for users' rules and models."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import xarray as xr

from pbux.audit import units
from pbux.audit.findings import Audit
from pbux.errors import InputError
from pbux.models.inheritance import NO_BASE, Origin
from pbux.system.stored_expressions import (
    MONEY,
    RISK_VARIABLES,
    ROBUST_DUALS,
    TERM,
    StoredExpression,
    families_of,
    on_axes_of,
    value_in,
    value_name,
    variables_in,
)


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

    def _by_hour(self, family: StoredExpression, terms: xr.DataArray) -> xr.DataArray:
        """Summed along term_hour, by the hour of each term's variable."""
        hours = self.audit.result.hour.values
        own = xr.DataArray(hours[0]) if (hour := family.at("hour")) is None else hour.fillna(hours[0])
        sums = [terms.where(own == each, 0).sum(TERM, skipna=False) for each in hours]
        return xr.concat(sums, xr.DataArray(hours, dims="term_hour", name="term_hour"))

    def _money(self, family: StoredExpression) -> xr.DataArray:
        def at_the_end(amount: xr.DataArray) -> xr.DataArray:
            return self.audit.at_the_end(amount.sum(set(amount.dims) - {"scenario"}, skipna=False))

        if not self.audit.mixes:
            return at_the_end(self._amount(family))
        by_hour = self._by_hour(family, family.terms(self._value))
        by_hour = by_hour.sum(set(by_hour.dims) - {"scenario", "term_hour"}, skipna=False)
        return by_hour.rename(term_hour="hour") + at_the_end(family.data.constant)

    def check(self) -> None:
        audit = self.audit
        for family in self._of_kind("row"):
            terms, data = family.terms(self._value), family.data
            size = abs(terms).sum(TERM) + abs(data.coefficient).max(TERM)
            if audit.mixes:
                by_hour = self._by_hour(family, terms)
                for extreme in (audit.most, audit.least):
                    self._within(family.name, extreme(by_hour).sum("term_hour", skipna=False), data, size)
            else:
                self._within(family.name, terms.sum(TERM, skipna=False), data, size)
        for family in self._of_kind("variable"):
            value, data = on_axes_of(audit.result, value_in(audit.result, family.name)), family.data
            self._within(f"a bound of {family.name}", value, data, abs(value))
            if data.integer:
                audit.equal(f"{family.name} is whole", value, value.round(), size=0)

    def _within(self, rule: str, value: xr.DataArray, limits: xr.Dataset, size: xr.DataArray) -> None:
        self.audit.at_least(rule, value, limits.lower, limits.lower.notnull(), size)
        self.audit.at_most(rule, value, limits.upper, limits.upper.notnull(), size)

    def auxiliaries(self) -> set[str]:
        """The variables of pbux's in these families that are no decisions: a segment of a cost curve, say."""
        result, own = self.audit.result, {family.name for family in self._of_kind("variable")}
        if (origin := Origin.of_result(result)) and origin.base == NO_BASE:
            return set()
        others = variables_in(self.families) - {*own, "start", "stop", *RISK_VARIABLES, *ROBUST_DUALS}
        return {name for name in others if value_name(name) in result}

    def loss(self) -> xr.DataArray:
        """The money of the rules and of the user's model, by scenario and hour."""
        amounts = (MONEY[each.kind] * self._money(each) for each in self._of_kind(*MONEY))
        return sum(amounts, xr.DataArray(0.0))

    def load(self) -> xr.DataArray:
        for family in self._of_kind("load"):
            return self._amount(family)
        raise InputError("the result is not whole: it lacks the load that its model served")
