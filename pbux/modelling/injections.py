"""A user's own supply or consumption in the balance.

Each becomes a variable by hour, and by node if it has one, with a row that makes it equal to the user's
amount. So it is stored, cut to windows and scenarios, audited and priced as any other variable and row are.
"""

from typing import Any, Literal

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.modelling.algebra import group_sum
from pbux.system.components import ASSETS

Direction = Literal["supply", "consumption"]
SIGNS = {"supply": 1, "consumption": -1}


def inject(model: Any, system: xr.Dataset, name: str, amount: Any, node: str | None) -> None:
    """Write the row `name`, and the variable of that name unless the model has it already."""
    amount = _by_node(amount.to_linexpr() if hasattr(amount, "labels") else amount, system, node)
    kept = [dim for dim in ("scenario", "node", "hour") if dim in (amount if dim == "node" else system).dims]
    if summed := [dim for dim in amount.dims if dim not in (*kept, "_term")]:
        amount = amount.sum(summed)
    for dim in set(kept) & set(amount.dims):
        if len(unknown := amount.indexes[dim].difference(system.indexes[dim])):
            raise InputError(f"{name}: there is no {dim} {unknown.tolist()[0]!r}")
    axes = {dim: (amount if dim == "node" else system).indexes[dim] for dim in kept}
    if name not in model.variables:
        model.add_variables(coords=list(axes.values()), name=name)
    amount = amount.reindex({dim: axes[dim] for dim in kept if dim in amount.dims}).fillna(0)
    model.add_constraints(model[name] - amount == 0, name=name)


def _by_node(amount: Any, system: xr.Dataset, node: str | None) -> Any:
    """An amount by unit or store lies at their nodes."""
    if node is not None:
        if "node" in amount.dims:
            raise InputError("the amount is by node already, so it takes no `node`")
        return amount * xr.DataArray([1.0], {"node": np.array([str(node)], object)})
    for asset in (each for each in ASSETS if each.dim in amount.dims and "node" not in amount.dims):
        nodes = system[asset.nodes[0]].sel({asset.dim: amount.indexes[asset.dim]})
        if nodes.ndim > 1:
            raise InputError(f"{asset.nodes[0]} differs between scenarios, so give the amount by node")
        names, group = np.unique(nodes.values, return_inverse=True)
        into = xr.DataArray(names, {"node": names}, name="node")
        if isinstance(amount, xr.DataArray):
            return (amount * (nodes == into)).sum(asset.dim)
        return group_sum(amount, asset.dim, group, into)
    return amount
