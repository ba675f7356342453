"""Spinning and non-spinning reserve."""

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment, output_range
from pbux.modelling.algebra import Expression
from pbux.modelling.formulation import Formulation, Shortcut

_SHORT = "spinning reserve is {} MW short"


def spin_variable(form: Formulation) -> Expression:
    spin = form.variable("spin", "unit", "hour")
    form.report("spin", spin, "MW", "Spinning reserve")
    return spin


def reserve_limits(
    form: Formulation, units: Commitment, online: Expression, offline: Expression | float
) -> None:
    """On all the upward reserve of a unit: (6d) to (6g) of Su et al."""
    _offline_limit(form, units, offline)
    _online_limit(form, units, online)


def _online_limit(form: Formulation, units: Commitment, reserve: Expression) -> None:
    r"""
    Equations
    ---------
    spin_max : Su (6d)
        r^{up}_t \le \overline{R} \, u_t
    """
    low, high = output_range(form.system)
    if (binds := form.system.spin_max < high - low).any():
        form.constrain(
            "spin_max",
            reserve <= form.system.spin_max.where(binds, 0) * units.on,
            binds,
            meaning="Reserve held while on is at most spin_max",
            unit="MW",
        )


def operator_reserve(
    form: Formulation, spin: Expression, output: Expression, n_minus_one: bool, shortfall_price: float | None
) -> None:
    r"""Hold `reserve`, and under the n-1 rule enough to replace any one unit: (9) of Liu and Tomsovic.

    Equations
    ---------
    reserve
        \sum_g r_{g,t} + r^{short}_t \ge \max(S_t, N_t)
    n_minus_one : Liu (9)
        p_t + r_t \le N_t
    cost reserve_cost : Liu (1)
        h \, C^{spin} r_t
    cost reserve_shortfall_cost
        h \, C^{short} r^{short}_t
    """
    system = form.system
    form.cost("reserve_cost", system.reserve_cost * form.step * spin)
    form.report("nonspin", lambda value: 0 * value(spin), "MW", "Non-spinning reserve")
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
        form.require(
            "reserve",
            held >= needed,
            _SHORT + " under the n-1 rule",
            meaning="Enough spinning reserve is held",
            unit="MW",
        )
    else:
        form.require(
            "reserve",
            held >= system.reserve,
            _SHORT,
            system.reserve > 0,
            meaning="Enough spinning reserve is held",
            unit="MW",
        )
        form.shortcuts.append(Shortcut("spin", system.reserve == 0, 0, unless=("spin",)))


def offline_reserve_max(system: xr.Dataset) -> xr.DataArray:
    return np.minimum(system.quick_start_max, output_range(system)[1].clip(min=0))  # type: ignore[return-value]


def _offline_limit(form: Formulation, units: Commitment, reserve: Expression | float) -> None:
    r"""
    Equations
    ---------
    quick_start_max : Su (6e), (6f)
        r^{off}_t \le Q \, (1 - u_t)
    """
    if not isinstance(reserve, int | float):
        quick_start = offline_reserve_max(form.system)
        form.constrain(
            "quick_start_max",
            reserve + units.on * quick_start <= quick_start,
            meaning="Offline reserve is at most quick_start_max when off",
            unit="MW",
        )


def sold_reserve(form: Formulation, spin: Expression, ratio: float, called: float) -> tuple[Expression, ...]:
    r"""The reserve of Su et al., with their (6a). Returns the non-spinning part held online and offline.

    Equations
    ---------
    nonspin_split : Su (6a)
        r^{non}_t - r^{on}_t \ge 0
    reserve
        \sum_g r_{g,t} \ge S_t
    reserve_ratio : Su (6g)
        \sum_g (r_{g,t} + r^{non}_{g,t}) \ge R \sum_g \overline{P}_g
    revenue spin_revenue : Su (2)
        h \, \rho^{spin}_t r_t
    revenue nonspin_revenue : Su (2)
        h \, \rho^{non}_t r^{non}_t
    """
    system = form.system
    nonspin = form.variable("nonspin", "unit", "hour")
    online = form.variable("nonspin_online", "unit", "hour")
    offline = nonspin - online
    form.constrain("nonspin_split", offline >= 0, meaning="Offline reserve is not negative", unit="MW")
    if (needed := system.reserve > 0).any():
        form.require(
            "reserve",
            spin.sum("unit") >= system.reserve,
            _SHORT,
            needed,
            meaning="Enough spinning reserve is held",
            unit="MW",
        )
    if ratio > 0:
        capacity = output_range(system)[1].sum("unit")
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
    form.report("nonspin", nonspin, "MW", "Non-spinning reserve")
    form.report("nonspin_online", online, "MW", "Part of the non-spinning reserve that is held while on")
    return online, offline
