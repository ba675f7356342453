"""Reserve products, up and down, which share each unit's room with its spinning reserve."""

from dataclasses import dataclass
from math import inf

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment, output_range
from pbux.blocks.commitment import held as held_by
from pbux.blocks.reserves import offline_reserve_max
from pbux.modelling.algebra import Expression, lags, window
from pbux.modelling.formulation import Formulation
from pbux.system.dataset import over_scenarios
from pbux.system.products import counts_towards, has_products, in_group


@dataclass(frozen=True)
class Products:
    """What is `held` of each product, and its sums by unit and hour. Those are 0 without such a product."""

    held: Expression | None = None
    spinning: Expression | float = 0  # upward, of the products that need the unit on
    standing: Expression | float = 0  # upward, of the other products while it is on
    offline: Expression | float = 0
    down: Expression | float = 0


def products(form: Formulation, units: Commitment) -> Products:
    r"""
    Equations
    ---------
    product_split
        x_{j,t} - x^{off}_{j,t} \ge 0
    cost reserve_cost
        h \, C^{held}_j x_{j,t}
    """
    system = form.system
    if not has_products(system):
        return Products()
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

    def total(chosen: xr.DataArray) -> Expression | float:
        return online.isel(product=chosen.values).sum("product") if chosen.any() else 0

    return Products(held, total(~is_down & ~is_offline), total(is_offline), offline, total(is_down))


def _after_min_down(form: Formulation, units: Commitment, offline: Expression) -> None:
    r"""A unit that min_down keeps off could not start when called.

    Equations
    ---------
    offline_after_min_down
        \sum_j x^{off}_{j,t} \le Q \, (1 - u_t - \sum_{i < T^{down}} w_{t-i})
    """
    system = form.system
    most = offline_reserve_max(system) * (held_by(system)["min_down"] == 0)
    recent = window(units.stop, lags(int(units.min_down.max())) < units.min_down)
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
    system, (low, high) = form.system, output_range(form.system)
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
            _with_faster(system, held) <= in_time.where(binds, 0),
            binds,
            meaning="Where faster products count for it, they share that ramp",
            unit="MW",
        )


def _with_faster(system: xr.Dataset, amount: Expression) -> Expression:
    """An amount by product, with that of the products which count for it."""
    if (system.counts_for == "").all():
        return amount
    return (amount * counts_towards(system)).sum("product").rename(required="product")


def required_products(form: Formulation, products: Products) -> None:
    r"""
    Equations
    ---------
    product_reserve
        \sum_g \sum_{i \in \mathcal{F}_j} x_{g,i,t} + x^{short}_{j,t} \ge X_{j,t}
    cost reserve_shortfall_cost
        h \, C^{short}_j x^{short}_{j,t}
    """
    if products.held is None:
        return
    system = form.system
    held = _with_faster(system, products.held.sum("unit"))
    if (priced := system.product_shortfall_price.notnull()).any():
        shortfall = form.variable("product_shortfall", "product", "hour", where=priced).fillna(0)
        form.cost("reserve_shortfall_cost", system.product_shortfall_price.fillna(0) * form.step * shortfall)
        form.report("product_shortfall", shortfall, "MW", "Reserve not held of each product")
        held = held + shortfall
    form.require(
        "product_reserve",
        held >= system.product_requirement,
        "the reserve is {} MW short",
        system.product_requirement > 0,
        meaning="Enough of each product is held, with those that count for it",
        unit="MW",
    )


def sold_products(form: Formulation, products: Products) -> None:
    r"""
    Equations
    ---------
    revenue product_revenue
        h \, \rho^{held}_{j,t} \, x_{j,t}
    """
    if products.held is not None:
        form.revenue("product_revenue", form.system.product_market_price * form.step * products.held)
