"""Bid curves: in each hour, no less is offered at a higher price (Fleten and Kristoffersen, 2007)."""

from typing import Any

import numpy as np
import xarray as xr

from pbux.blocks.modes import plant_total
from pbux.modelling.algebra import Expression, expression
from pbux.modelling.formulation import Formulation
from pbux.system.components import assets_in
from pbux.system.components.component import Component
from pbux.system.dataset import over_scenarios
from pbux.system.modes import is_first, over_modes
from pbux.system.rivers import is_fed
from pbux.system.trips import differs


def bid_curves(form: Formulation, imbalance_price: float) -> None:
    r"""Each scenario's price is a point of the curves. The volume there is its output and any shortfall.

    Equations
    ---------
    *bid_rises
        p_{s,t} + p^{short}_{s,t} \ge p_{k,t} + p^{short}_{k,t} \quad \text{where } \rho_{s,t} \ge \rho_{k,t}
    *bid_is_one
        p_{s,t} + p^{short}_{s,t} = p_{k,t} + p^{short}_{k,t} \quad \text{where } \rho_{s,t} = \rho_{k,t}
    """
    system, model = form.system, form.model
    price = system.energy_price.broadcast_like(system.scenario).transpose("hour", "scenario")
    steps = {"hour": system.hour.values, "step": np.arange(1, system.sizes["scenario"] + 1)}
    rising = xr.Variable(("hour", "step"), np.argsort(price.values, axis=1, kind="stable"))

    def by_step(values: xr.DataArray) -> xr.DataArray:
        picked = values.variable.isel(scenario=rising, hour=xr.Variable("hour", np.arange(len(rising))))
        coords = {dim: steps[str(dim)] if dim in steps else values[dim].values for dim in picked.dims}
        return xr.DataArray(picked, coords).transpose(..., "hour", "step")

    def offered(name: str) -> Expression:
        labels = by_step(model[name].labels)
        return expression(
            labels.variable.set_dims(("_term", *labels.dims)), xr.Variable((), 1), labels.coords, model
        )

    bid_price = by_step(price)
    is_same_price = bid_price == bid_price.shift(step=1)

    def curve(name: str, volume: Expression) -> None:
        rise, later = volume - volume.shift(step=1).fillna(0), bid_price.step > 1
        form.constrain(
            f"{name}_rises", rise >= 0, later, meaning="No less is offered at a higher price", unit="MW"
        )
        form.constrain(
            f"{name}_is_one", rise <= 0, is_same_price, meaning="One price has one volume", unit="MW"
        )

        def volumes(value: Any) -> xr.DataArray:
            found = value(volume).transpose(..., "step").round(9)
            return found.copy(
                data=np.maximum.accumulate(found.values, axis=-1) + 0.0
            )  # without rounding's dips

        form.report(f"{name}_volume", volumes, "MW", "All that is offered from bid_price on")

    form.report("bid_price", bid_price.broadcast_like(system.unit), "$/MWh", "Price of a step of the bid")
    for asset in assets_in(system):
        volume = asset.net_output({name: offered(name) for name in asset.output})
        if _shortfall(form, asset, imbalance_price):
            volume = volume + offered(f"{asset.prefix}bid_shortfall")
        curve(f"{asset.prefix}bid", plant_total(system, volume))


def _shortfall(form: Formulation, asset: Component, price: float) -> bool:
    r"""A scenario may fall short of its bid by what it lacks against the others. Returns whether any may.

    Equations
    ---------
    cost imbalance_cost
        The penalty for what is not delivered.
        h \, C^{imb} p^{short}_t
    """
    most, is_apart = _availability(form, asset)
    if not (lacking := over_scenarios(most, "max") - most * ~is_apart).any():
        return False
    name, where = f"{asset.prefix}bid_shortfall", over_scenarios(lacking > 0, "any")
    shortfall = form.variable(name, asset.dim, "hour", upper=lacking.clip(min=0), where=where)
    form.cost("imbalance_cost", price * form.step * shortfall.fillna(0))
    form.report(name, shortfall, "MW", "By how much output falls short of the bid")
    return True


def _availability(form: Formulation, asset: Component) -> tuple[xr.DataArray, xr.DataArray]:
    """The most that each member can give. And whether the scenarios differ in a way that outlasts an hour."""
    system = form.system
    if asset.dim == "unit":
        most = over_modes(system, form.limits.high, np.maximum) * is_first(system)
        return most, over_modes(system, differs(form.limits.available).any("hour"), np.logical_or)
    is_apart = system.storage != system.storage
    for name in {"inflow", "energy_max"} & set(system):
        is_apart = is_apart | differs(system[name].broadcast_like(system.hour)).any("hour")
    return system.discharge_max, is_apart | (is_fed(system) & is_apart.any())
