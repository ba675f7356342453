"""A seller's accounts as a table, with a row for each unit, plant and store."""

import numpy as np
import pandas as pd
import xarray as xr

from pbux.system.components import assets_in
from pbux.system.components.storage import stored_value
from pbux.system.dataset import expectation, has_units
from pbux.system.modes import as_plants

FIGURES = ("revenue", "margin", "starts", "hours_on")


def margins(result: xr.Dataset) -> pd.DataFrame:
    """Means over any scenarios. Those that run come first, and a store has no starts or hours on."""
    tables = []
    for asset in assets_in(result)[not has_units(result) :]:
        names = {each: name for each in FIGURES if (name := f"{asset.dim}_{each}") in result}
        tables.append(
            pd.DataFrame(
                {
                    each: as_plants(result, expectation(result, result[name])).to_series()
                    for each, name in names.items()
                }
            )
        )
    table = pd.concat(tables).reindex(columns=FIGURES)
    table.insert(1, "cost", table.revenue - table.margin)
    if "final_value" in result:  # the margin counts what is left in store
        left = expectation(result, stored_value(result).sum("hour")).values
        table.insert(2, "stored_value", np.r_[np.zeros(len(table) - len(left)), left])
        table["cost"] += table.stored_value
    return table.iloc[(table.hours_on == 0).to_numpy().argsort(kind="stable")]
