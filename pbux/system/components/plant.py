"""Fuels and heat, groups of units, and budgets."""

from difflib import get_close_matches
from functools import partial
from unicodedata import normalize

import numpy as np
import xarray as xr

from pbux.system.components.component import Component
from pbux.system.faults import Fault, Faults, where
from pbux.system.fields import HEAT_OF, KEYS, ROUNDING
from pbux.system.groups import each_naming, meanings, members, stores_among
from pbux.system.heat import has_fuels


def _by_unit(flags: xr.DataArray) -> xr.DataArray:
    return flags.any(set(flags.dims) - {"unit"})


def _burns(system: xr.Dataset) -> xr.DataArray:
    given = [_by_unit(system[name].fillna(0) != 0) for name in HEAT_OF.values() if name in system]
    return sum(given, xr.zeros_like(system.unit, int)) > 0


def without_fuels(system: xr.Dataset) -> Faults:
    """What needs the table fuels, in a system that may lack it."""
    if "co2_price" in system and system.co2_price.any() and not np.any(system.get("fuel_co2", 0)):
        yield Fault("hours", "co2_price", "it changes nothing, since no fuel has co2", fatal=False)
    if not has_fuels(system) and HEAT_OF.values() & system.data_vars.keys():
        yield from where(_burns(system), "unit_fuel", "the unit has heat, which needs the table fuels")


def _fuels(system: xr.Dataset) -> Faults:
    fuel, burns = system.unit_fuel, _burns(system)
    known = fuel.isin(system.fuel.values)
    yield from where(burns & (fuel == ""), "unit_fuel", "the unit has heat, but no fuel")
    yield from where((fuel != "") & ~known, "unit_fuel", "{} is not in the table fuels", fuel)
    costly = (system.fuel_price.fillna(0) != 0) | (system.fuel_co2 != 0)
    costly = fuel.isin(system.fuel.values[costly.any(set(costly.dims) - {"fuel"})])
    yield from where(
        costly & ~burns, "unit_fuel", "the unit has no heat, so it burns no {}", fuel, fatal=False
    )
    yield from where(system.fuel_price.isnull(), "fuel_price", "the fuel has no price")


def _heat(system: xr.Dataset) -> Faults:
    plain = system.p_max != 0
    if "curve_heat" in system:
        heat, before = system.curve_heat, system.curve_heat.shift(point=1)
        cause = "the heat falls from {} to {}; give heat per hour, not a heat rate"
        yield from where(heat < before - ROUNDING, "curve_heat", cause, before, heat)
        plain = plain & heat.isnull().all("point")
    low = system.p_min
    slope = system.heat_linear + 2 * system.heat_quadratic * low
    yield from where(plain & (slope < -ROUNDING), "heat_linear", "with {}, heat falls", system.heat_linear)
    least = system.heat_no_load + system.heat_linear * low + system.heat_quadratic * low**2
    negative = plain & (low >= 0) & (least < -ROUNDING)
    yield from where(negative, "heat_no_load", "with {}, the heat at p_min is negative", system.heat_no_load)


def _budgets(system: xr.Dataset) -> Faults:
    low, high = system.budget_min, system.budget_max
    yield from where(low > high, "budget_min", "{} is above max, {}", low, high)
    neither = np.isinf(low) & np.isinf(high)
    yield from where(neither, "budget_max", "without min or max, the budget is only counted", fatal=False)
    if not has_fuels(system):
        of = system.budget_of
        yield from where(of.isin(["heat", "co2"]), "budget_of", "{} needs the table fuels", of)
    elif not system.fuel_co2.any():
        yield from where(system.budget_of == "co2", "budget_of", "no fuel has co2", fatal=False)


def _periods(system: xr.Dataset) -> Faults:
    first, last, hours = system.budget_first_hour, system.budget_last_hour, system.hour.values
    for name, hour in (("budget_first_hour", first), ("budget_last_hour", last)):
        yield from where(hour % 1 > 0, name, "{} is not a whole number", hour)
        cause = f"{{}} lies outside the horizon, which is from hour {hours[0]} to {hours[-1]}"
        yield from where((hour < hours[0]) | (hour > hours[-1]), name, cause, hour)
    yield from where(first > last, "budget_first_hour", "{} is after last_hour, {}", first, last)
    every, step = system.budget_every, system.duration.isel(hour=0, drop=True)
    steps = every / step
    misfit = (abs(steps - steps.round()) > ROUNDING) | (steps.round() < 1)
    yield from where(misfit, "budget_every", "{} h is not a whole number of steps of {} h", every, step)


def _groups(system: xr.Dataset) -> Faults:
    has_stores = system.storage_in_group.any("storage") if "storage_in_group" in system else False
    yield from where(~(system.in_group.any("unit") | has_stores), "in_group", "the group has no unit")


def _stores_in_budgets(system: xr.Dataset) -> Faults:
    for one in each_naming(system, "budget_of"):
        for label, of, name in zip(
            one.budget.values, one.budget_of.values, one.budget_group.values, strict=True
        ):
            if of != "energy" and not _ambiguity(one, name) and stores_among(one, name).any():
                cause, units = (
                    f"a store has no {of}, and counts only by the energy it gives",
                    members(one, name),
                )
                yield Fault("budgets", "of", cause, (("budget", label),), fatal=not units.any())


def group_is_known(table: str, system: xr.Dataset) -> Faults:
    """For a table with the column `group`."""
    key = KEYS[table][0]
    for one in each_naming(system):
        for label, name in zip(one[key].values, one[f"{key}_group"].values, strict=True):
            if cause := _ambiguity(one, name):
                yield Fault(table, "group", cause, ((key, label),))


def spellings(system: xr.Dataset) -> Faults:
    """A group that is spelt in two ways is two groups, and a budget would miss some of its units."""
    for table, column in (("groups", "group"), ("units", "technology")):
        first: dict[str, str] = {}
        for name in dict.fromkeys(system[column].values.flat) if column in system.variables else ():
            letters = "".join(filter(str.isalnum, normalize("NFKC", name).casefold()))
            if letters and first.setdefault(letters, name) != name:
                yield Fault(table, column, f"{first[letters]!r} and {name!r} count as two", fatal=False)


def _ambiguity(system: xr.Dataset, name: str) -> str:
    """Why a name stands for no one set of units."""
    sets = dict(meanings(system, name))
    if len({units.tobytes() for units in sets.values()}) > 1:
        return f"{name!r} could be a {' or a '.join(sets)}, whose units differ; rename one"
    if sets:
        return ""
    known = (
        system[each].values
        for each in ("group", "technology", "unit_fuel", "unit_plant", "unit", "storage")
        if each in system
    )
    close = get_close_matches(name, np.concatenate(list(known)).tolist(), n=1)
    return f"{name!r} is no group, technology, fuel, plant, unit or store" + "".join(
        f"; did you mean {c!r}?" for c in close
    )


FUELS = Component(table="fuels", checks=(_fuels, _heat), costs=("fuel_cost", "co2_cost"))
GROUPS = Component(table="groups", checks=(_groups,))
BUDGETS = Component(
    table="budgets",
    checks=(_budgets, _periods, partial(group_is_known, "budgets"), _stores_in_budgets),
    costs=("budget_cost",),
)
