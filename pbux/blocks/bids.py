"""Bid curves: in each hour, no less is offered at a higher price (Fleten and Kristoffersen, 2007)."""

from typing import Any

import numpy as np
import xarray as xr

from pbux.blocks.modes import plant_total
from pbux.modelling.algebra import Expression, expression
from pbux.modelling.formulation import Formulation
from pbux.system.components import assets_in


def bid_curves(form: Formulation) -> None:
    r"""Each scenario's price is a step of the curves, and its output the volume there.

    Equations
    ---------
    *bid_rises
        p_{s,t} \ge p_{k,t} \quad \text{where } \rho_{s,t} \ge \rho_{k,t}
    *bid_is_one
        p_{s,t} = p_{k,t} \quad \text{where } \rho_{s,t} = \rho_{k,t}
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
        curve(
            f"{asset.prefix}bid",
            plant_total(system, asset.net_output({name: offered(name) for name in asset.output})),
        )
