"""Balance and line flows, from a power flow of the audit's own."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pbux.audit.findings import Audit

# Injections by node in response to uncertain quantities, and what takes their flows to the worst case.
Deviation = tuple[xr.DataArray, Callable[[xr.DataArray], xr.DataArray]]


def demand_by_node(result: xr.Dataset) -> xr.DataArray:
    if "node_demand" in result:
        return result.node_demand
    return result.demand * result.load_share / result.load_share.sum("node")


def _summed(values: xr.DataArray, dim: str, matrix: sparse.csr_array, into: xr.DataArray) -> xr.DataArray:
    values = values.transpose(dim, ...)
    sums = (matrix @ values.values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    return xr.DataArray(sums, {into.name: into.values, **{d: values[d].values for d in values.dims[1:]}})


def at_nodes(result: xr.Dataset, values: xr.DataArray, dim: str) -> xr.DataArray:
    node = result.indexes["node"].get_indexer(result[f"{dim}_node"].values)
    count = len(node)
    placing = sparse.csr_array((np.ones(count), (node, np.arange(count))), (result.sizes["node"], count))
    return _summed(values, dim, placing, result.node)


class PowerFlow:
    def __init__(self, result: xr.Dataset) -> None:
        self.result, nodes = result, result.indexes["node"]
        identity = sparse.eye_array(len(nodes), format="csr")
        self.ends = (
            identity[nodes.get_indexer(result.from_node.values)]
            - identity[nodes.get_indexer(result.to_node.values)]
        )
        self.per_radian = 100 / result.reactance.values
        _, island = connected_components(abs(self.ends).T @ abs(self.ends))
        first = np.unique(island, return_index=True)[1]
        self.islands = sparse.csr_array((np.ones(len(nodes)), (island, np.arange(len(nodes)))))
        self.island_names = xr.DataArray(nodes.values[first], dims="island", name="island")
        # Grounding one node of each island fixes its angle, and changes nothing in a balanced island.
        grounding = identity[first].T @ identity[first] * abs(self.per_radian).mean()
        self.solver = splu(
            (self.ends.T @ sparse.diags_array(self.per_radian) @ self.ends + grounding).tocsc()
        )

    def by_island(self, injection: xr.DataArray) -> xr.DataArray:
        return _summed(injection, "node", self.islands, self.island_names)

    def flows(self, injection: xr.DataArray, shifters: bool) -> xr.DataArray:
        injection = injection.transpose("node", ...)
        shift = (shifters * self.per_radian * np.deg2rad(self.result.phase_shift.values))[:, None]
        angles = self.solver.solve(injection.values.reshape(len(injection), -1) + self.ends.T @ shift)
        flows = self.per_radian[:, None] * (self.ends @ angles) - shift
        coords = {
            "line": self.result.line.values,
            **{dim: injection[dim].values for dim in injection.dims[1:]},
        }
        return xr.DataArray(flows.reshape(-1, *injection.shape[1:]), coords)

    def takeover(self, lost: np.ndarray) -> xr.DataArray:
        """What each line gains per MW that a lost one carried. Losses that split the network are left out."""
        names = self.result.line.values
        moved = self.per_radian[:, None] * (self.ends @ self.solver.solve(self.ends[lost].toarray().T))
        elsewhere = 1 - moved[lost, np.arange(len(lost))]
        meshed = abs(elsewhere) > 1e-9
        shares = np.where(
            np.arange(len(names))[:, None] == lost[meshed], -1, moved[:, meshed] / elsewhere[meshed]
        )
        return xr.DataArray(shares, {"line": names, "lost": names[lost[meshed]]})


def check_network(audit: Audit, injection: xr.DataArray, deviations: list[Deviation]) -> None:
    result, size = audit.result, abs(audit.result.demand)
    flow = PowerFlow(result)
    audit.equal("balance", flow.by_island(injection), 0, size=size)
    flows = flow.flows(injection, shifters=True)
    audit.equal("flow follows the injections", result.flow, flows, size=size)
    responses = [flow.flows(response, shifters=False) for response, _ in deviations]
    for response, worst in deviations:
        audit.equal("balance under deviations", worst(flow.by_island(response)), 0, size=size)

    def largest(after: Callable[[xr.DataArray], xr.DataArray]) -> xr.DataArray:
        margins = (worst(after(response)) for response, (_, worst) in zip(responses, deviations, strict=True))
        return sum(margins, abs(after(flows)))

    audit.at_most("line limit", largest(lambda flows: flows), result.limit)
    if not audit.model.security:
        return
    at_once = max(1, 5_000_000 // max(each.size for each in (flows, *responses)))
    for first in range(0, result.sizes["line"], at_once):
        shares = flow.takeover(np.arange(first, min(first + at_once, result.sizes["line"])))

        def after_loss(flows: xr.DataArray, shares: xr.DataArray = shares) -> xr.DataArray:
            return flows + shares * flows.rename(line="lost").sel(lost=shares.lost)

        audit.at_most("emergency_limit", largest(after_loss), result.emergency_limit.fillna(result.limit))
