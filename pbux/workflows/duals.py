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
        return price.expand_dims(node=system.node.values, axis=-2)
    price = price.isel(island=Network(system).island).rename(island="node").transpose(..., "node", "hour")
    if dispatch.lazy_prices is not None and (lazy := subproblem.program.lazy) is not None:
        by_lines = dispatch.lazy_prices.reshape(lazy.shape)[:, :, 0].transpose(0, 2, 1) / compiled.form.step
        price = price + by_lines.reshape(price.shape)
    return price.assign_coords(node=system.node.values)
