"""Why reserve is held: an operator requires it, and a seller is paid for it."""

from typing import Any

import numpy as np
import xarray as xr

from pbux.blocks.reserves import with_faster
from pbux.blocks.storage import storage
from pbux.modelling.algebra import Expression, total
from pbux.modelling.declarations import Shortcut
from pbux.modelling.formulation import Formulation
from pbux.system.modes import is_first, over_modes
from pbux.system.products import has_products, stores_in_group


def operator_reserve(
    form: Formulation, output: Expression, n_minus_one: bool, shortfall_price: float | None
) -> None:
    r"""Hold `reserve`, and under the n-1 rule enough to replace any one unit: (9) of Liu and Tomsovic.

    Equations
    ---------
    n_minus_one : Liu (9)
        p_t + r_t \le N_t
    cost reserve_cost : Liu (1)
        The cost of holding spinning reserve.
        h \, C^{spin} r_t
    cost reserve_shortfall_cost
        The penalty for holding too little.
        h \, C^{short} r^{short}_t
    """
    system, spin = form.system, form.model["spin"]
    form.cost("reserve_cost", system.reserve_cost * form.step * spin)
    held = spin.sum("unit")
    if shortfall_price is not None:
        shortfall = form.variable("reserve_shortfall", "hour")
        form.cost("reserve_shortfall_cost", shortfall_price * form.step * shortfall)
        form.report("reserve_shortfall", shortfall, "MW", "Spinning reserve not held")
        held = held + shortfall
    if n_minus_one:
        needed = form.variable(
            "reserve_needed", "hour", lower=system.reserve, meaning="Reserve that replaces any one unit (MW)"
        )
        form.constrain(
            "n_minus_one",
            output + spin <= needed,
            meaning="The reserve needed can replace each unit",
            unit="MW",
        )
        _require_spin(form, held, needed, " under the n-1 rule")
    else:
        _require_spin(form, held, system.reserve, where=system.reserve > 0)
        form.shortcuts.append(Shortcut("spin", system.reserve == 0, 0, unless=("spin",)))
    if has_products(system):
        _require_products(form)


def sold_reserve(form: Formulation, ratio: float, called: float) -> None:
    r"""The reserve of Su et al., and the products.

    Equations
    ---------
    reserve_ratio : Su (6g)
        \sum_g (r_{g,t} + r^{non}_{g,t}) \ge R \sum_g \overline{P}_g
    revenue spin_revenue : Su (2)
        The revenue from spinning reserve.
        h \, \rho^{spin}_t r_t
    revenue nonspin_revenue : Su (2)
        The revenue from non-spinning reserve.
        h \, \rho^{non}_t r^{non}_t
    revenue product_revenue
        The revenue from each reserve product.
        h \, \rho^{held}_{j,t} \, x_{j,t}
    """
    system, spin, nonspin = form.system, form.model["spin"], form.model["nonspin"]
    if (is_needed := system.reserve > 0).any():
        _require_spin(form, spin.sum("unit"), system.reserve, where=is_needed)
    if ratio > 0:
        capacity = (over_modes(system, form.limits.high, np.maximum) * is_first(system)).sum("unit")
        enough = (spin + nonspin).sum("unit") >= ratio * capacity
        form.require(
            "reserve_ratio",
            enough,
            "reserve is {} MW short of reserve_ratio",
            meaning="All reserve is at least a share of the capacity",
            unit="MW",
        )
    spinning_is_better: xr.DataArray = (
        system.spin_price >= system.nonspin_price
    ) & ~system.reserve_within_ramp
    reserves = ("spin", "nonspin", "nonspin_online")
    form.shortcuts.append(Shortcut("nonspin_online", spinning_is_better, 0, reserves))
    if not called and not ratio:  # else a unit would hold any amount of what neither costs nor earns
        is_useless = (system.spin_price <= 0) & (system.nonspin_price <= 0) & (system.reserve == 0)
        form.shortcuts.append(Shortcut("spin", is_useless, 0, reserves))
    form.revenue("spin_revenue", system.spin_price * form.step * spin)
    form.revenue("nonspin_revenue", system.nonspin_price * form.step * nonspin)
    if has_products(system):
        for held in _holdings(form).values():
            form.revenue("product_revenue", system.product_market_price * form.step * held)
        if system.product_requirement.any():
            _require_products(form)


def _holdings(form: Formulation) -> dict[str, Expression]:
    """What is held of each product, by the dimension of those who hold it."""
    held = {"unit": form.model["reserve_held"].fillna(0)}
    if stores_in_group(form.system).any():
        storage(form)
        held["storage"] = form.model["storage_reserve_held"].fillna(0)
    return held


def _require_spin(
    form: Formulation, held: Expression, needed: Any, rule: str = "", where: xr.DataArray | None = None
) -> None:
    r"""Only an operator has a shortfall and the n-1 rule.

    Equations
    ---------
    reserve
        \sum_g r_{g,t} + r^{short}_t \ge \max(S_t, N_t)
    """
    complaint = "spinning reserve is {} MW short" + rule
    form.require(
        "reserve", held >= needed, complaint, where, meaning="Enough spinning reserve is held", unit="MW"
    )


def _require_products(form: Formulation) -> None:
    r"""
    Equations
    ---------
    product_reserve
        \sum_g \sum_{i \in \mathcal{F}_j} x_{g,i,t} + x^{short}_{j,t} \ge X_{j,t}
    cost reserve_shortfall_cost
        The penalty for holding too little of a product.
        h \, C^{short}_j x^{short}_{j,t}
    """
    system = form.system
    held = with_faster(system, total(*(each.sum(dim) for dim, each in _holdings(form).items())))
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
