"""Budgets: in each period, what some units make, burn or emit, or how often they run, lies within limits.

Each budget has its own families of rows, since one may be over a year and the next over an hour.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment
from pbux.blocks.fuel import emissions_of, heat_of
from pbux.blocks.storage import storage
from pbux.modelling.algebra import Expression, expression
from pbux.modelling.compiled import Values
from pbux.modelling.formulation import Formulation
from pbux.system.budgets import COUNTS, Budget, budgets, by_period, counted_in, use_of
from pbux.system.fields import BUDGET_UNITS
from pbux.system.heat import of_fuel

BUDGET_USED = "1", "Use of the budget in the period, in MWh, MMBtu, t, starts or h"
BUDGET_PRICE = "$", "Shadow price of the budget"
_MISSED = {"max": "its max is exceeded by {}", "min": "its min is missed by {}"}


def keep_budgets(form: Formulation, units: Commitment, power: Expression) -> None:
    if "budget_of" not in form.system:
        return
    amount, listed = cache(partial(_amount, form, units, power)), list(budgets(form.system))
    given = None
    if any(budget.stores.any() for budget in listed):
        storage(form)
        given = form.step * form.model["discharge"]
    over, under = (_misses(form, listed, side) for side in ("over", "under"))
    for budget in filter(lambda each: each.periods, listed):
        used = _summed(form, amount(budget.of), "unit", budget.units, budget)
        if given is not None and budget.stores.any():
            used = used + _summed(form, given, "storage", budget.stores, budget)
        _limit(form, budget, "max", used - over(budget), budget.high)
        _limit(form, budget, "min", used + under(budget), budget.low)

    def used_exactly(value: Values) -> xr.DataArray:
        @cache
        def by_step(of: str) -> xr.DataArray:
            exact = {"heat": heat_of, "co2": emissions_of}
            found = exact[of](form, value) if of in exact else value(amount(of))
            return found.round(9) + 0 if of in COUNTS else found

        energy = None if given is None else value(given)
        return by_period(form.system, [use_of(budget, by_step(budget.of), energy) for budget in listed])

    def prices(value: Values) -> xr.DataArray:
        return by_period(form.system, [_price(form, budget, value) for budget in listed])

    form.reads_duals = any(budget.of not in COUNTS for budget in listed)
    form.report("budget_used", used_exactly, *BUDGET_USED)
    form.report("budget_price", prices, *BUDGET_PRICE)


def _amount(form: Formulation, units: Commitment, power: Expression, of: str) -> Expression:
    """By unit and step."""
    if of in ("heat", "co2"):
        heat = sum((each.burnt for each in form.heat[1:]), form.heat[0].burnt)
        return heat if of == "heat" else of_fuel(form.system, "fuel_co2") * heat
    return 1 * units.start if of == "starts" else form.step * (power if of == "energy" else units.on)


def _summed(
    form: Formulation, amount: Expression, dim: str, members: np.ndarray, budget: Budget
) -> Expression:
    """Over the budget's units or stores, and the steps of each period."""
    starts, stops = (np.array([getattr(each, end) for each in budget.periods]) for end in ("start", "stop"))
    step = xr.Variable(("period", "step"), starts[:, None] + np.arange(len(budget.periods[0])))
    inside = step < xr.Variable("period", stops)

    def gathered(array: xr.DataArray) -> xr.Variable:
        own = array.variable.isel({dim: np.flatnonzero(members)}).isel(hour=step * inside) * inside
        own = own.transpose(..., "period", dim, "step", "_term")
        terms = own.values.reshape(*own.shape[:-3], -1)
        # One more term, of 0, since a budget may count no unit.
        terms = np.pad(terms, [(0, 0)] * (terms.ndim - 1) + [(0, 1)])
        return xr.Variable((*own.dims[:-4], "budget", "period", "_term"), terms[..., None, :, :])

    coords = dict(form.system.indexes) | budget.axes
    return expression(gathered(amount.data.vars), gathered(amount.data.coeffs.fillna(0)), coords, form.model)


def _misses(form: Formulation, listed: list[Budget], side: str) -> Callable[[Budget], Expression | int]:
    r"""What goes over or under a budget that has a price. It is paid for in the period's last step.

    Equations
    ---------
    cost budget_cost
        The penalty for missing a budget that has a price.
        C^{miss} (U^{over} + U^{under})
    """
    system = form.system
    limit = system.budget_max if side == "over" else system.budget_min
    is_priced = system.budget_penalty.notnull() & np.isfinite(limit)
    if not is_priced.any():
        return lambda budget: 0
    ends = {budget.name: [period[-1] for period in budget.periods] for budget in listed}
    is_end = [np.isin(np.arange(system.sizes["hour"]), each) for each in ends.values()]
    where = is_priced & xr.DataArray(is_end, [system.budget, system.hour])
    missed = form.variable(
        f"{side}_budget",
        "budget",
        "hour",
        where=where,
        meaning=f"Use {side} the budget of the period that ends",
    ).fillna(0)
    form.cost("budget_cost", system.budget_penalty.fillna(0) * missed)

    def of(budget: Budget) -> Expression:
        own = missed.sel(budget=[budget.name]).isel(hour=ends[budget.name])
        return own.rename(hour="period").assign_coords(period=budget.axes["period"])

    return of


def _limit(form: Formulation, budget: Budget, end: str, used: Expression, limit: xr.DataArray) -> None:
    r"""
    Equations
    ---------
    budget_*_max
        What a budget's units use in a period is at most its max.
        \sum_{g,t} U_{g,t} - U^{over} \le \overline{U}
    budget_*_min
        It is at least its min.
        \sum_{g,t} U_{g,t} + U^{under} \ge \underline{U}
    """
    if not (given := xr.apply_ufunc(np.isfinite, limit)).any():
        return
    name, unit, limit = _family(budget, end), BUDGET_UNITS[budget.of], limit.where(given, 0)
    form.require(
        name,
        used <= limit if end == "max" else used >= limit,
        f"{_MISSED[end]} {counted_in(budget.of)}",
        given,
        meaning=f"The {budget.of} of each period keeps to the budget's {end}",
        unit=unit,
    )
    form.unpaid.append(name)


def _family(budget: Budget, end: str) -> str:
    return f"budget_{budget.name}_{end}"


def _price(form: Formulation, budget: Budget, value: Values) -> xr.DataArray:
    """Above 0 where the max binds, and below where the min does."""
    price = xr.DataArray(0.0, {"period": budget.axes["period"]}, ["period"])
    if budget.of in COUNTS:
        return np.nan * price
    for name in (_family(budget, end) for end in _MISSED):
        if name in form.model.constraints:
            price = price - value.marginal(name).isel(budget=0, drop=True)
    return price
