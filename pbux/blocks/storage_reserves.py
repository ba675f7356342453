"""The reserve products that stores hold, within their power and their energy."""

from math import inf

import numpy as np
import xarray as xr

from pbux.modelling.algebra import Expression, earlier
from pbux.modelling.formulation import Formulation
from pbux.system.dataset import or_default
from pbux.system.products import stores_in_group


def hold_products(
    form: Formulation, output: Expression, levels: tuple[Expression, Expression], initial: xr.DataArray
) -> None:
    r"""`levels` are those before and after each step, and `initial` is that before the first, if known.

    Equations
    ---------
    storage_product_max
        x_{j,t} \le \overline{X}_j
    storage_power_up, storage_power_down
        Reserve fits within the store's power, and may come from drawing less.
        p^{out}_t - p^{in}_t + \sum_{j \text{ up}} x_{j,t} \le P^{out},
        \quad p^{in}_t - p^{out}_t + \sum_{j \text{ down}} x_{j,t} \le P^{in}
    storage_energy_up, storage_energy_down
        The level can sustain the reserve, at the step's end and, for a short sustain, near its beginning.
        e_t - \sum_{j \text{ up}} T^{hold}_j x_{j,t} / \eta^{out} \ge \underline{E},
        \quad e_t + \sum_{j \text{ down}} T^{hold}_j \eta^{in} x_{j,t} \le \overline{E}
    cost reserve_cost
        A store's cost of holding a product.
        h \, C^{held}_j x_{j,t}
    """
    system, may = form.system, stores_in_group(form.system)
    variable = form.variable("storage_reserve_held", "product", "storage", "hour", where=may)
    form.report("storage_reserve_held", variable, "MW", "Reserve that the store holds of each product")
    held = 1 * variable.fillna(0)
    if "storage_product_cost" in system:
        form.cost("reserve_cost", system.storage_product_cost * form.step * held)
    if (binds := may & (or_default(system, "storage_product_max") < inf)).any():
        most = system.storage_product_max.where(binds, 0)
        form.constrain(
            "storage_product_max", held <= most, binds, meaning="A store holds at most its max", unit="MW"
        )

    sides = (
        ("up", 1, system.discharge_max, or_default(system, "energy_min"), 1 / system.discharge_efficiency),
        ("down", -1, system.charge_max, system.energy_max, system.charge_efficiency),
    )
    for way, sign, power, limit, per_mwh in sides:
        if not (binds := (own := may & (system.product_direction == way)).any("product")).any():
            continue
        form.constrain(
            f"storage_power_{way}",
            (held * (1.0 * own)).sum("product") + sign * output <= power,
            binds,
            meaning=f"A store has the power to go {way} by what it holds",
            unit="MW",
        )
        into_step, hours = _moments(form, own.any("storage"))
        now = (sign * limit).broadcast_like(system.hour)
        # A limit that tightens, or that the initial level misses, binds in full only at the end of the step.
        before = np.minimum(now, earlier(now, (sign * initial).fillna(now.isel(hour=0, drop=True))))
        room = (1 - into_step) * (sign * levels[0] - before) + into_step * (sign * levels[1] - now)
        form.constrain(
            f"storage_energy_{way}",
            (held * (hours * own * per_mwh)).sum("product") <= room,
            binds,
            meaning="Its level allows that for the hours of sustain",
            unit="MWh",
        )


def _moments(form: Formulation, chosen: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The shares of a step at which the level of a called store can be at its furthest.

    And by product, the hours for which it has been delivered by then.
    """
    sustain = or_default(form.system, "product_sustain")
    brief = np.unique(sustain.values[chosen.values & (sustain.values > 0) & (sustain.values < form.step)])
    into_step = xr.DataArray(np.r_[brief / form.step, 1], {"moment": np.arange(1, len(brief) + 2)})
    return into_step, sustain.clip(max=(into_step * form.step).where(into_step < 1, inf))
