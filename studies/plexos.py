"""RTS-GMLC from 5 to 18 July 2020 as one horizon, beside the solution by PLEXOS in its repository.

The second run drops the stores and charges starts and stops as that one did.
"""

import pandas as pd
import xarray as xr

import pbux
from pbux.models import Cost

# Sums of the files in FormattedData/PLEXOS/PLEXOS_Solution, with line limits. Energy is in GWh.
PLEXOS = {"cost": 27_012_409, "Coal": 570.252, "NG": 445.453, "Oil": 0.422, "Nuclear": 134.188}
PLEXOS |= {"Hydro": 219.104, "Solar": 255.255, "Wind": 169.275, "mean price": 21.79}


def like_plexos(system: xr.Dataset) -> xr.Dataset:
    """No CSP plant and no battery. Each start is cold, and each stop costs as much again."""
    cold = system.tier_heat.max("tier").fillna(0)
    price = system.fuel_price.sel(fuel=system.unit_fuel).drop_vars("fuel")
    stop = cold * price * (system.hour > 1)  # all units begin on, and the first hour only sorts them
    return system.drop_dims(["storage", "tier"]).assign(startup_heat=cold, shutdown_cost=stop)


def figures(system: xr.Dataset) -> dict[str, float]:
    result = pbux.settle(pbux.solve(system, Cost(), gap=1e-3))
    by_unit = result.power.sum("hour").to_series() / 1000
    energy = by_unit.groupby(result.unit_fuel.to_series().replace("Oil ST", "Oil")).sum()
    if "storage" in result.dims:
        energy["Solar"] += result.discharge.sel(storage="212_CSP_1").sum().item() / 1000
    found = {"cost": result.objective.item(), **energy, "mean price": result.price.mean().item()}
    return found | {"gap, %": 100 * result.gap.item(), "seconds": result.seconds.item()}


if __name__ == "__main__":
    fortnight = pbux.with_series(pbux.load("rts-gmlc"), day="2020-07-05", days=14)
    runs = {"pbux": figures(fortnight), "like PLEXOS": figures(like_plexos(fortnight)), "PLEXOS": PLEXOS}
    print(pd.DataFrame(runs).to_string(float_format="{:,.2f}".format, na_rep=""))
