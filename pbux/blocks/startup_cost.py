"""The cost of starts, by how long the unit was off, and of stops.

Each start may be matched with an earlier stop for a discount on the coldest price (Knueven, Ostrowski and
Watson, "A novel matching formulation for startup costs in unit commitment", 2020).
"""

from functools import reduce
from operator import or_

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment
from pbux.blocks.fuel import charge
from pbux.blocks.modes import transition_cost
from pbux.modelling.algebra import Expression, Variable, earlier, group_sum, lags, window
from pbux.modelling.formulation import Formulation
from pbux.system.budgets import with_heat_rewarded
from pbux.system.dataset import step_length
from pbux.system.heat import has_fuels, heat_price, in_heat, ledgers
from pbux.system.modes import as_one, first_modes, has_transitions
from pbux.system.unit_limits import position

# On the coldest price: for a start so many steps after a stop, and for the first start.
Savings = tuple[xr.DataArray, xr.DataArray]


def price_of_start(system: xr.Dataset, hours_off: xr.DataArray) -> xr.DataArray:
    hot = hours_off <= system.min_down + system.cold_start_hours + 1e-9
    price = xr.where(hot, system.startup_cost, system.cold_startup_cost.fillna(system.startup_cost))
    for tier in range(system.sizes.get("tier", 0)):
        lag, cost = (system[name].isel(tier=tier, drop=True) for name in ("hours_off", "tier_cost"))
        price = xr.where(cost.notnull() & ((hours_off >= lag - 1e-9) | (tier == 0)), cost, price)
    return price


def switching_cost(form: Formulation, units: Commitment) -> None:
    r"""
    Equations
    ---------
    cost startup_cost : Su (2)
        The cost of a cold start, less the discount for a shorter rest.
        C^{start}_\infty v_t - \sum_i (C^{start}_\infty - C^{start}_i) \, m_{t,i}
        \quad - (C^{start}_\infty - C^{first}_t) \, m^{first}_t
    cost shutdown_cost : Su (2)
        The cost of a stop.
        C^{stop} w_t
    """
    system, books = form.system, ledgers(form.system)
    lag = lags(min(system.sizes["hour"] - 1, _steps_until_cold(form)), first=1)
    coldest = [price_of_start(ledger, xr.DataArray(np.inf)) for ledger in books]
    savings = [_savings(ledger, units, lag, price) for ledger, price in zip(books, coldest, strict=True)]
    spent = [price * units.start for price in coldest]
    if (matches := _matches(form, units, lag, savings)) is not None:
        restart, first = matches
        for at, (saving, first_saving) in enumerate(savings):
            saving = saving.isel(lag=slice(restart.sizes["lag"]))
            spent[at] = spent[at] - ((restart * saving).sum("lag") + first_saving * first)
    charge(form, "startup_cost", spent, lambda own, value: _paid_for_starts(own, value(units.on).round()))
    form.cost("shutdown_cost", system.shutdown_cost * ~form.limits.tripped * units.stop)
    if units.changes:
        transition_cost(form, units.changes)


def _savings(system: xr.Dataset, units: Commitment, lag: xr.DataArray, coldest: xr.DataArray) -> Savings:
    step, initial_hours = step_length(system), as_one(system, system.initial_hours)
    first_off = (position(system) * step - initial_hours).where(initial_hours < 0, np.inf)
    saving = (coldest - price_of_start(system, lag * step)).where(lag >= _shortest_rest(system, units), 0)
    return saving, coldest - price_of_start(system, first_off)


def _shortest_rest(system: xr.Dataset, units: Commitment) -> xr.DataArray:
    """A plant with transitions cools from its last stop, which may be that of another mode."""
    return units.min_down.where(~has_transitions(system), 1)


def _as_one(system: xr.Dataset, amount: Expression) -> Expression:
    """For each mode of such a plant, the sum over all of them."""
    if "from_unit" not in system:
        return amount
    first = np.where(has_transitions(system), first_modes(system), np.arange(system.sizes["unit"]))
    return (
        group_sum(amount, "unit", first, system.unit).isel(unit=first).assign_coords(unit=system.unit.values)
    )


def _paid_for_starts(system: xr.Dataset, on: xr.DataArray) -> xr.DataArray:
    step, at = step_length(system), position(system)
    began_off = as_one(system, system.initial_hours).clip(max=0)
    was_on = as_one(system, earlier(on, 1.0 * (system.initial_hours > 0)))
    on_until = xr.where(was_on > 0, at * step, began_off).transpose(..., "hour")
    off_since = on_until.copy(data=np.maximum.accumulate(on_until.values, axis=-1))
    return price_of_start(system, at * step - off_since) * (on > was_on)


def _matches(
    form: Formulation, units: Commitment, lag: xr.DataArray, savings: list[Savings]
) -> tuple[Variable, Expression] | None:
    r"""The variables that match a start with the stop before it, or with none. None if no rest is cheaper.

    Equations
    ---------
    start_has_one_stop
        \sum_i m_{t,i} + m^{first}_t \le v_t
    stop_has_one_start
        \sum_i m_{t+i,i} \le w_t
    one_first_start
        \sum_t m^{first}_t \le 1
    """
    system, at = form.system, position(form.system)
    is_cheaper, is_first_cheaper = (
        reduce(or_, (each != 0 for each in kind)) for kind in zip(*savings, strict=True)
    )
    if not is_cheaper.any() and not is_first_cheaper.any():
        return None

    def anywhere(flags: xr.DataArray, *dims: str) -> xr.DataArray:
        return flags.any({"scenario", *dims} & set(flags.dims))

    forced = anywhere(_could_pass_for_another(system), "hour")
    paired = (anywhere(is_cheaper, "hour") | forced) & (lag >= _shortest_rest(system, units))
    reach = max(int((lag * paired).max()), 1)
    lag, paired = (array.isel(lag=slice(reach)) for array in (lag, paired & (lag <= at)))
    initial = anywhere(is_first_cheaper)

    match = form.variable(
        "restart",
        "unit",
        "hour",
        lag.lag,
        upper=1,
        where=paired,
        once=form.commits_once,
        meaning="Whether a start follows a stop so many steps before",
    )
    first = form.variable(
        "first_start",
        "unit",
        "hour",
        upper=1,
        where=initial,
        once=form.commits_once,
        meaning="Whether this is the first start of a unit that began off",
    ).fillna(0)
    matched = match.sum("lag") + first
    form.constrain(
        "start_has_one_stop",
        matched <= units.start,
        (paired.any("lag") | initial) & form.has_own_commitment,
        meaning="A start is matched with at most one stop",
        unit="1",
    )
    restarted = window(match, xr.ones_like(lag).assign_coords(lag=-lag.values))
    form.constrain(
        "stop_has_one_start",
        _as_one(system, restarted - units.stop) <= 0,
        paired.any(["lag", "hour"]) & form.has_own_commitment,
        meaning="A stop is matched with at most one start",
        unit="1",
    )
    form.constrain(
        "one_first_start",
        _as_one(system, first.sum("hour")) <= 1,
        initial.any("hour") & form.has_own_commitment,
        meaning="Only one start is the first",
        unit="1",
    )
    if forced.any():
        _force_matches(form, units, match, matched, (forced & paired, forced & initial))
    return match, first


def _steps_until_cold(form: Formulation) -> int:
    system = form.system
    hours = float((system.min_down + system.cold_start_hours).max())
    if "tier" in system.dims:
        hours = max(hours, float(system.hours_off.fillna(0).max()))
    return int(min(hours / form.step + 1, system.sizes["hour"]))


def _could_pass_for_another(system: xr.Dataset) -> xr.DataArray:
    """Where a longer rest can make a start better, the best match is not the true one. That is forced."""
    falls = _changes(system, np.less)
    if has_fuels(system):
        is_rewarded = with_heat_rewarded(system) | (heat_price(system) < 0)
        heat = in_heat(system)
        falls = falls | _changes(heat, np.less) | (_changes(heat, np.greater) & is_rewarded)
    return falls


def _changes(system: xr.Dataset, compare: np.ufunc) -> xr.DataArray:
    """Whether the price of a start anywhere compares so with that after a shorter rest."""
    changes = compare(system.cold_startup_cost, system.startup_cost)
    if "tier" in system.dims:
        tiered = system.tier_cost.notnull().any("tier")
        changes = xr.where(tiered, compare(system.tier_cost.diff("tier"), 0).any("tier"), changes)
    return changes


def _force_matches(
    form: Formulation,
    units: Commitment,
    match: Variable,
    matched: Expression,
    where: tuple[xr.DataArray, ...],
) -> None:
    r"""A start is matched with the latest stop before it.

    Equations
    ---------
    latest_stop
        \sum_{i \le k} m_{t,i} \ge v_t + w_{t-k} - 1
    no_colder_start
        \sum_i m_{t,i} + m^{first}_t \ge v_t
    """
    lag = match.labels.lag
    up_to = xr.DataArray(lag.values, {"up_to": lag.values})
    as_recent = (match * (lag <= up_to).astype(float)).sum("lag")
    stopped = _as_one(form.system, window(units.stop, (lag == up_to).astype(float)))
    form.constrain(
        "latest_stop",
        as_recent >= units.start + stopped - 1,
        where[0].rename(lag="up_to"),
        meaning="A start is matched with the latest stop",
        unit="1",
    )
    form.constrain(
        "no_colder_start",
        matched >= units.start,
        where[1],
        meaning="A start cannot pass for a colder one",
        unit="1",
    )
