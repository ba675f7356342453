"""The reserve that each unit holds, and its limits.

`spin` is a built-in upward product that needs the unit on, and a seller's `nonspin` one that may be held off
line too. They share each unit's headroom with the products of the table reserves.
"""

from dataclasses import dataclass
from math import inf
from typing import cast

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment
from pbux.blocks.modes import plant_total
from pbux.blocks.trajectories import share_of_step
from pbux.modelling.algebra import Expression, lags, total
from pbux.modelling.formulation import Formulation
from pbux.system.dataset import over_scenarios
from pbux.system.modes import is_first, is_mode, over_modes
from pbux.system.products import counts_towards, has_products, in_group
from pbux.system.trajectories import has_trajectory


@dataclass(frozen=True)
class Reserves:
    """Sums by unit and hour over some products. Each is 0 where there is no such product."""

    spinning: Expression | float = 0  # upward, of the products that need the unit on
    non_spinning: Expression | float = 0  # upward, of the other products while the unit is on
    offline: Expression | float = 0
    down: Expression | float = 0

    def __add__(self, other: "Reserves") -> "Reserves":
        return Reserves(*map(total, vars(self).values(), vars(other).values()))

    @property
    def upward(self) -> Expression:
        """All that is held while on, and so takes headroom."""
        return total(cast(Expression, self.spinning), self.non_spinning)


def reserves(form: Formulation, units: Commitment, with_nonspin: bool = False) -> Reserves:
    """All products, within the limits (6d) to (6f) of Su et al."""
    spin = form.variable("spin", "unit", "hour")
    form.report("spin", spin, "MW", "Spinning reserve")
    held = Reserves(spinning=spin)
    if with_nonspin:
        held += _nonspin(form)
    else:
        form.report("nonspin", lambda value: 0 * value(spin), "MW", "Non-spinning reserve")
    if has_products(form.system):
        held += _products(form, units)
    _offline_limit(form, units, held.offline)
    _online_limit(form, units, held.upward)
    return held


def _nonspin(form: Formulation) -> Reserves:
    r"""
    Equations
    ---------
    nonspin_split : Su (6a)
        r^{non}_t - r^{on}_t \ge 0
    """
    nonspin = form.variable("nonspin", "unit", "hour")
    online = form.variable("nonspin_online", "unit", "hour")
    offline = nonspin - online
    form.constrain("nonspin_split", offline >= 0, meaning="Offline reserve is not negative", unit="MW")
    form.report("nonspin", nonspin, "MW", "Non-spinning reserve")
    form.report("nonspin_online", online, "MW", "Part of the non-spinning reserve that is held while on")
    return Reserves(non_spinning=online, offline=offline)


def _products(form: Formulation, units: Commitment) -> Reserves:
    r"""
    Equations
    ---------
    product_split
        x_{j,t} - x^{off}_{j,t} \ge 0
    cost reserve_cost
        A unit's cost of holding a product.
        h \, C^{held}_j x_{j,t}
    """
    system = form.system
    may = in_group(system) & over_scenarios(system.product_max > 0, "any")
    is_down, is_offline = system.product_direction == "down", system.product_offline

    variable = form.variable("reserve_held", "product", "unit", "hour", where=may)
    online = held = variable.fillna(0)
    offline: Expression | float = 0
    if is_offline.any():
        while_off = form.variable(
            "product_while_off",
            "product",
            "unit",
            "hour",
            where=may & is_offline,
            meaning="Held while off (MW)",
        ).fillna(0)
        online, offline = held - while_off, while_off.sum("product")
        form.constrain(
            "product_split",
            online >= 0,
            may & is_offline,
            meaning="Online reserve is not negative",
            unit="MW",
        )
        _after_min_down(form, units, offline)

    _limits(form, units, held, may)
    form.cost("reserve_cost", system.product_cost * form.step * held)
    form.report("reserve_held", variable, "MW", "Reserve held of each product")

    def summed(chosen: xr.DataArray) -> Expression | float:
        return online.isel(product=chosen.values).sum("product") if chosen.any() else 0

    return Reserves(summed(~is_down & ~is_offline), summed(is_offline), offline, summed(is_down))


def _after_min_down(form: Formulation, units: Commitment, offline: Expression) -> None:
    r"""A unit that min_down keeps off could not start when called.

    Equations
    ---------
    offline_after_min_down
        \sum_j x^{off}_{j,t} \le Q \, (1 - u_t - \sum_{i < T^{down}} w_{t-i})
    """
    system = form.system
    most = form.limits.offline_reserve * form.limits.has_rested
    recent = units.exits(lags(int(units.min_down.max())) < units.min_down)
    form.constrain(
        "offline_after_min_down",
        offline + most * (recent + units.on) <= most,
        (system.quick_start_max > 0) & (system.min_down > 0),
        meaning="A unit holds an offline product only once its min_down is over",
        unit="MW",
    )


def _limits(form: Formulation, units: Commitment, held: Expression, may: xr.DataArray) -> None:
    r"""They are rows and no bounds, so that each has a marginal.

    Equations
    ---------
    product_max
        x_{j,t} \le \min(\overline{X}_j, X^{ramp}_j) \, u_t \quad \text{(if offline, without } u_t \text{)}
    product_ramp
        \sum_{i \in \mathcal{F}_j} x_{i,t} \le X^{ramp}_j
    """
    system, low, high = form.system, form.limits.low, form.limits.high
    ramp = xr.where(system.product_direction == "down", system.ramp_down, system.ramp_up)
    in_time = (ramp * system.product_minutes / 60).fillna(inf)
    has_faster, is_offline = system["product"].isin(system.counts_for.values), system.product_offline
    most = np.minimum(system.product_max, in_time.where(~has_faster, inf))
    if (binds := may & (most < (high - low).where(~is_offline, inf))).any():
        most = most.where(binds, 0)
        form.constrain(
            "product_max",
            held - most * ~is_offline * units.on <= most * is_offline,
            binds,
            meaning="A unit holds at most its max, and its ramp in the product's minutes",
            unit="MW",
        )
    if (binds := has_faster & (in_time < inf)).any():
        form.constrain(
            "product_ramp",
            with_faster(system, held) <= in_time.where(binds, 0),
            binds,
            meaning="Where faster products count for it, they share that ramp",
            unit="MW",
        )


def with_faster(system: xr.Dataset, amount: Expression) -> Expression:
    """An amount by product, with that of the products which count for it."""
    if (system.counts_for == "").all():
        return amount
    return (amount * counts_towards(system)).sum("product").rename(required="product")


def _online_limit(form: Formulation, units: Commitment, reserve: Expression) -> None:
    r"""
    Equations
    ---------
    spin_max : Su (6d)
        r^{up}_t \le \overline{R} \, u_t
    """
    if (binds := form.system.spin_max < form.limits.high - form.limits.low).any():
        form.constrain(
            "spin_max",
            reserve <= form.system.spin_max.where(binds, 0) * units.on,
            binds,
            meaning="Reserve held while on is at most spin_max",
            unit="MW",
        )


def _offline_limit(form: Formulation, units: Commitment, reserve: Expression | float) -> None:
    r"""
    Equations
    ---------
    quick_start_max : Su (6e), (6f)
        r^{off}_t \le Q \, (1 - u_t)
    offline_at_rest
        A plant holds offline reserve in one mode, and only while all modes rest.
        \sum_g (r^{off}_{g,t} / Q_g + u_{g,t} + u^{path}_{g,t}) \le 1
    """
    if isinstance(reserve, int | float):
        return
    system, quick_start = form.system, form.limits.offline_reserve
    form.constrain(
        "quick_start_max",
        reserve + units.on * quick_start <= quick_start,
        meaning="Offline reserve is at most quick_start_max when off",
        unit="MW",
    )
    most = over_modes(system, quick_start, np.maximum)
    if (binds := (most > 0) & is_first(system) & (is_mode(system) | has_trajectory(system))).any():
        busy = total(1 * units.on, share_of_step(form, units.start, units.stop))
        form.constrain(
            "offline_at_rest",
            plant_total(system, reserve * (most / quick_start.where(quick_start > 0, inf)) + most * busy)
            <= most,
            binds,
            meaning="Offline reserve needs the whole plant at rest",
            unit="MW",
        )
