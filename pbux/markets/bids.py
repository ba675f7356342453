"""Bid curves as the table that a desk uploads."""

import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.points import as_result
from pbux.system.components import assets_in
from pbux.system.modes import as_plants

_SAME = 1e-6  # MW


def bid_table(result: xr.Dataset) -> pd.DataFrame:
    """One row per unit, plant or store, hour and step: from `price` on, `volume` MW are offered in all.

    The first step also holds below its price. A step that adds nothing is left out.

    Parameters
    ----------
    result
        Of `Profit(sales="free", bid=True)`.

    Examples
    --------
    >>> system = pbux.load("six-bus").isel(hour=[17])
    >>> system = system.assign_coords(scenario=["low", "high"]).assign(energy_price=("scenario", [5, 80]))
    >>> bids = pbux.bid_table(pbux.solve(system, pbux.models.Profit(sales="free", bid=True)))
    >>> list(bids.columns)
    ['unit', 'hour', 'step', 'price', 'volume']
    """
    if not isinstance(result, xr.Dataset) or "bid_volume" not in (result := as_result(result)):
        raise InputError("this result has no bids; solve the model profit with bid")
    price, tables = result.bid_price.isel(unit=0, drop=True), []
    for asset in assets_in(result):
        volume = as_plants(result, result[f"{asset.prefix}bid_volume"]).rename({asset.dim: "unit"})
        adds = ~(volume - volume.shift(step=1) <= _SAME)
        steps = xr.Dataset({"price": price, "volume": volume.round(6) + 0.0, "adds": adds})
        rows = steps.reset_coords(drop=True).to_dataframe(["unit", "hour", "step"]).reset_index()
        rows = rows[rows.pop("adds")]
        tables.append(rows.assign(step=rows.groupby(["unit", "hour"]).cumcount() + 1))
    return pd.concat(tables, ignore_index=True)
