"""Users' families in one part of a problem: some scenarios, or the hours of a window; and joined again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.modelling.capture import decoded, labels_unless_own
from pbux.system.stored_expressions import (
    MONEY,
    RISK_VARIABLES,
    TERM,
    ArrayOf,
    StoredExpression,
    as_keys,
    blanks,
    fits,
    on_axes_of,
)


def selected(family: StoredExpression, **positions: Any) -> StoredExpression:
    return replace(family, data=family.data.isel(positions, drop=True, missing_dims="ignore"))


def folded(family: StoredExpression, known: xr.DataArray, value_of: ArrayOf) -> StoredExpression:
    """With the `known` terms as constants."""
    data = family.data
    total = family.having(coefficient=data.coefficient.where(known, 0)).terms(value_of).sum(TERM)
    rest = family.having(coefficient=data.coefficient.where(~known, 0))
    if family.kind == "row":
        return rest.having(lower=data.lower - total, upper=data.upper - total)
    return rest.having(constant=data.constant + total)


def only(family: StoredExpression, where: xr.DataArray) -> StoredExpression:
    """Without the entries elsewhere."""
    names = {"coefficient", "lower", "upper", "constant"} & set(family.data)
    blank = blanks(family.data)
    fields = {name: family.data[name].where(where, blank[name]) for name in names}
    return family.having(
        **{name: v.transpose(..., TERM, missing_dims="ignore") for name, v in fields.items()}
    )


def per_scenario(family: StoredExpression, system: xr.Dataset) -> StoredExpression:
    """For a batch: with the dimension scenario, and each entry on the variables of its own scenario."""
    scenario = system.scenario.drop_attrs()
    data, whose = on_axes_of(system, family.data), xr.ones_like(scenario, bool)
    if "at.scenario" in data:
        elsewhere = (data.coefficient != 0) & (data["at.scenario"] != "")
        whose = ~(elsewhere & (data["at.scenario"] != scenario.copy(data=as_keys(scenario)))).any(TERM)
    if not (whose.all() if "scenario" in data.dims else whose.any("scenario").all()):
        raise InputError(
            f"{family.name} spans scenarios, but those of a batch are solved apart; keep the dimension "
            'scenario, as in .sum(["unit", "hour"]), or use stochastic=True'
        )
    full = {"coefficient", "lower", "upper", "constant", "factor", "exists"} & set(data)
    spread = {name: data[name].broadcast_like(scenario).transpose("scenario", ...) for name in full}
    family = replace(family, data=data.drop_vars("at.scenario", errors="ignore").assign(spread))
    return family if whose.all() else only(family, whose)


def refuse_summed_scenarios(family: StoredExpression) -> None:
    """A stochastic model weighs the scenarios itself."""
    if family.kind in MONEY and "at.scenario" in family.data:
        raise InputError(
            f"the {family.kind} {family.name} mixes scenarios, which the objective weighs itself; "
            'keep the dimension scenario, as in .sum(["unit", "hour"])'
        )


def in_scenario(family: StoredExpression, result: xr.Dataset, at: int, value_of: ArrayOf) -> StoredExpression:
    """One scenario of a stochastic result, with all the others as they are."""
    family = replace(family, data=on_axes_of(result, family.data))
    if family.kind != "variable" and family.uses & set(RISK_VARIABLES):  # which one scenario does not have
        is_risk = family.data["variable"].isin(RISK_VARIABLES)
        rest = ((family.data.coefficient != 0) & ~is_risk).any(TERM) | (family.kind != "row")
        family = only(folded(family, is_risk, value_of), rest)
    if "at.scenario" in family.data:
        label, used = family.data["at.scenario"], family.data.coefficient != 0
        here = label == as_keys(result.scenario)[at]
        family = only(
            folded(family, ~here & (label != ""), value_of), (used & (here | (label == ""))).any(TERM)
        )
    return selected(family, scenario=at)


class OverTime:
    """A family along a rolling horizon. A row holds in the windows that see its last hour."""

    def __init__(self, family: StoredExpression, system: xr.Dataset) -> None:
        self.family = family = replace(family, data=on_axes_of(system, family.data))
        self._first_hour = int(system.hour[0])
        self.hourly = "hour" in family.like.dims and fits(family.data, "hour", system)
        own = family.like.hour if self.hourly else xr.DataArray(self._first_hour)
        self.first = self.last = own.broadcast_like(family.like)
        if family.kind != "variable" and (hour := family.at("hour")) is not None:
            hour = hour.where(family.data.coefficient != 0)
            self.first = hour.fillna(np.inf).min(TERM).where(hour.notnull().any(TERM), own)
            self.last = hour.fillna(-np.inf).max(TERM).where(hour.notnull().any(TERM), own)

    def validate(self, window: int, look_ahead: int) -> Iterator[str]:
        """Why the family has no meaning in windows of this length."""
        family = self.family
        if family.kind == "row" and not self.hourly:
            begins = self.first - (self.first - self._first_hour) % window
            if (too_long := self.last >= begins + window + look_ahead).any():
                first, last = (int(end.values[too_long.values][0]) for end in (self.first, self.last))
                yield (
                    f"the rule {family.name} ties hours {first} to {last} together, and no window of the "
                    "rolling horizon sees them all; give it the dimension hour, or solve without a window"
                )
        elif family.kind != "row" and not self.hourly:
            yield f"the {family.kind} {family.name} needs the dimension hour to be shared among windows"
        elif family.kind in MONEY and (self.last > family.like.hour).any():
            yield f"the {family.kind} {family.name} depends on later hours, which a window has not decided"

    def within(self, first: int, last: int, past: ArrayOf) -> Iterator[StoredExpression]:
        """What holds from hour `first` to `last`, if anything. `past` has the values before that."""
        family = self.family
        decided = self.last if family.kind == "row" else family.like.hour
        due = (decided >= first) & (decided <= last)
        if not due.any():
            return
        if self.hourly:
            hours = np.flatnonzero(due.any([dim for dim in due.dims if dim != "hour"]))
            family, due = selected(family, hour=hours), due.isel(hour=hours)
        if family.kind == "row":
            family = only(family, due)
        if family.kind != "variable" and (hour := family.at("hour")) is not None:
            family = folded(family, hour < first, past)
        yield family


def joined(parts: Sequence[Sequence[StoredExpression]], dim: str) -> list[StoredExpression]:
    """The families of several scenarios or windows, as one."""
    alike: dict[tuple[str, str, int], list[StoredExpression]] = {}
    for families in parts:
        for at, family in enumerate(families):
            repeat = sum((each.kind, each.name) == (family.kind, family.name) for each in families[:at])
            alike.setdefault((family.kind, family.name, repeat), []).append(family)
    return [replace(each[0], data=_concatenated(each, dim)) for each in alike.values()]


def _concatenated(families: list[StoredExpression], dim: str) -> xr.Dataset:
    blank = {name: value for each in families for name, value in blanks(each.data).items()}
    if families[0].kind == "variable":
        parts = [each.data.drop_vars("integer") for each in families]
        whole = xr.concat(parts, dim, data_vars="all", join="outer", fill_value=blank)
        return whole.assign(integer=families[0].data.integer)
    places = [str(name) for name in blank if name == "variable" or str(name).startswith("at.")]
    parts = [_by_term(each, {name: blank[name] for name in places}) for each in families]
    whole = xr.concat(parts, dim, data_vars="all", join="outer", fill_value=blank)
    whole = whole.drop_vars(TERM).transpose(..., TERM)
    compact = whole.drop_vars(places)
    for name in places:
        labels = whole[name].variable
        keys = pd.Index(labels.values.ravel()).dropna().unique().drop("", errors="ignore")
        codes = labels.copy(data=keys.get_indexer(labels.values.ravel()).reshape(labels.shape))
        if name == "variable":
            compact[name] = decoded(codes, keys.to_numpy())
        else:
            compact = compact.assign(labels_unless_own(whole, name.removeprefix("at."), codes, keys))
    return compact


def _by_term(family: StoredExpression, blank: dict[str, Any]) -> xr.Dataset:
    """With these fields spelt out for each term."""
    data, used = family.data.copy(), family.data.coefficient != 0
    for name, nothing in blank.items():
        labels = data[name] if name == "variable" else family.at(name.removeprefix("at."))
        if labels is None:
            labels = xr.DataArray(np.array(nothing, object if nothing == "" else float))
        data[name] = labels.broadcast_like(used).where(used, nothing)
    return data.assign_coords({TERM: np.arange(data.sizes[TERM])})
