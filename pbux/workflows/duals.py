"""Prices from the duals of a dispatch."""

import numpy as np
import xarray as xr

from pbux.modelling.compiled import CompiledModel, Subproblem
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.system.network import Network


def row_prices(
    compiled: CompiledModel, subproblem: Subproblem, dispatch: Dispatch, name: str
) -> xr.DataArray:
    """The duals of a family of rows, per hour rather than per step; 0 where there is no row."""
    rows = subproblem.local(compiled.matrix_index.rows(name), subproblem.rows)
    return rows.copy(data=np.where(rows >= 0, dispatch.duals[rows] / compiled.form.step, 0) + 0.0)


def nodal_prices(compiled: CompiledModel, subproblem: Subproblem, dispatch: Dispatch) -> xr.DataArray:
    """What one more MWh costs by node and hour; NaN in an island where nothing could supply it."""
    system = compiled.form.system
    rows = subproblem.local(compiled.matrix_index.rows("balance"), subproblem.rows)
    reachable = np.diff(subproblem.program.rows.matrix.indptr)[rows] > 0
    price = row_prices(compiled, subproblem, dispatch, "balance").where(reachable)
    if "island" not in price.dims:
        return price.expand_dims(node=system.node.values)
    island = Network(system).island
    values = price.transpose("island", "hour").values[island]
    if dispatch.lazy_prices is not None and subproblem.program.lazy is not None:
        values = (
            values
            + dispatch.lazy_prices.reshape(subproblem.program.lazy.shape)[0, :, 0].T / compiled.form.step
        )
    return xr.DataArray(values, {"node": system.node.values, "hour": system.hour.values})
