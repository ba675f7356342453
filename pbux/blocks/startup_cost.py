"""The cost of starts, by how long the unit was off, and of stops.

Each start may be matched with an earlier stop for a discount on the coldest price (Knueven, Ostrowski and
Watson, "A novel matching formulation for startup costs in unit commitment", 2020).
"""

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment, position
from pbux.modelling.algebra import Expression, Variable, lags, window
from pbux.modelling.formulation import Formulation


def price_of_start(system: xr.Dataset, hours_off: xr.DataArray) -> xr.DataArray:
    hot = hours_off <= system.min_down + system.cold_start_hours + 1e-9
    price = xr.where(hot, system.startup_cost, system.cold_startup_cost.fillna(system.startup_cost))
    for tier in range(system.sizes.get("tier", 0)):
        lag, cost = (system[name].isel(tier=tier, drop=True) for name in ("hours_off", "tier_cost"))
        price = xr.where((hours_off >= lag - 1e-9) if tier else lag.notnull(), cost, price)
    return price


def switching_cost(form: Formulation, units: Commitment) -> None:
    system = form.system
    coldest = price_of_start(system, xr.DataArray(np.inf))
    cost = coldest * units.start
    if (discount := _discounts(form, units, coldest)) is not None:
        cost = cost - discount
    form.cost("startup_cost", cost)
    form.cost("shutdown_cost", system.shutdown_cost * units.stop)


def _discounts(form: Formulation, units: Commitment, coldest: xr.DataArray) -> Expression | None:
    system, at = form.system, position(form.system)
    lag = lags(min(system.sizes["hour"] - 1, _steps_until_cold(form)), first=1)
    saving = (coldest - price_of_start(system, lag * form.step)).where(lag >= units.min_down, 0)
    first_off = (at * form.step - system.initial_hours).where(system.initial_hours < 0, np.inf)
    first_saving = coldest - price_of_start(system, first_off)
    if not saving.any() and not first_saving.any():
        return None

    def anywhere(flags: xr.DataArray) -> xr.DataArray:
        return flags.any("scenario") if "scenario" in flags.dims else flags

    # Where a longer rest can make a start cheaper, the best match is not the true one, and has to be forced.
    forced = anywhere(_not_monotone(system))
    paired = (anywhere(saving != 0) | forced) & (lag >= units.min_down)
    reach = max(int((lag * paired).max()), 1)
    lag, saving, paired = (array.isel(lag=slice(reach)) for array in (lag, saving, paired & (lag <= at)))
    initial = anywhere(first_saving != 0)

    match = form.variable(
        "restart",
        "unit",
        "hour",
        lag.lag,
        upper=1,
        where=paired,
        once=True,
        meaning="Whether a start follows a stop so many steps before",
    )
    first = form.variable(
        "first_start",
        "unit",
        "hour",
        upper=1,
        where=initial,
        once=True,
        meaning="Whether this is the first start of a unit that began off",
    ).fillna(0)
    matched = match.sum("lag") + first
    form.constrain(
        "start_has_one_stop",
        matched <= units.start,
        paired.any("lag") | initial,
        meaning="A start is matched with at most one stop",
        unit="1",
    )
    restarted = window(match, xr.ones_like(lag).assign_coords(lag=-lag.values))
    form.constrain(
        "stop_has_one_start",
        restarted <= units.stop,
        paired.any(["lag", "hour"]),
        meaning="A stop is matched with at most one start",
        unit="1",
    )
    form.constrain(
        "one_first_start",
        first.sum("hour") <= 1,
        initial.any("hour"),
        meaning="Only one start is the first",
        unit="1",
    )
    if forced.any():
        _force_matches(form, units, match, matched, (forced & paired, forced & initial))
    return (match * saving).sum("lag") + first_saving * first


def _steps_until_cold(form: Formulation) -> int:
    system = form.system
    hours = float((system.min_down + system.cold_start_hours).max())
    if "tier" in system.dims:
        hours = max(hours, float(system.hours_off.fillna(0).max()))
    return int(min(hours / form.step + 1, system.sizes["hour"]))


def _not_monotone(system: xr.Dataset) -> xr.DataArray:
    falls = system.cold_startup_cost < system.startup_cost
    if "tier" in system.dims:
        tiered = system.tier_cost.notnull().any("tier")
        falls = xr.where(tiered, (system.tier_cost.diff("tier") < 0).any("tier"), falls)
    return falls


def _force_matches(
    form: Formulation,
    units: Commitment,
    match: Variable,
    matched: Expression,
    where: tuple[xr.DataArray, ...],
) -> None:
    """A start is matched with the latest stop before it."""
    lag = match.labels.lag
    up_to = xr.DataArray(lag.values, {"up_to": lag.values})
    as_recent = (match * (lag <= up_to).astype(float)).sum("lag")
    stopped = window(units.stop, (lag == up_to).astype(float))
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
