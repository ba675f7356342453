"""Balance and line flows, from a power flow of the audit's own."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pbux.audit.findings import Audit, total

# Injections by node in response to uncertain quantities, and what takes their flows to the worst case.
Deviation = tuple[xr.DataArray, Callable[[xr.DataArray], xr.DataArray]]


def demand_by_node(result: xr.Dataset) -> xr.DataArray:
    if "node_demand" in result:
        return result.node_demand
    return result.demand * result.load_share / result.load_share.sum("node")


def extra_demand(audit: Audit) -> xr.DataArray:
    """By node: what the worst case, or a sample, adds to the forecast."""
    result, extra = audit.result, xr.DataArray(0.0)
    if "extra_node_demand" in result:
        extra = extra + result.extra_node_demand
    if audit.model.against_worst_case and "extra_demand" in result:
        extra = extra + (
            result.extra_demand * demand_by_node(result) / result.demand.where(result.demand > 0)
        ).fillna(0)
    return extra


def _summed(values: xr.DataArray, dim: str, matrix: sparse.csr_array, into: xr.DataArray) -> xr.DataArray:
    values = values.transpose(dim, ...)
    sums = (matrix @ values.values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    return xr.DataArray(sums, {into.name: into.values, **{d: values[d].values for d in values.dims[1:]}})


def is_networked(audit: Audit) -> bool:
    return audit.model.network and ("line" in audit.result.dims or "link_from" in audit.result)


def at_nodes(result: xr.Dataset, values: xr.DataArray, dim: str, end: str = "node") -> xr.DataArray:
    node = result.indexes["node"].get_indexer(result[f"{dim}_{end}"].values)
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


def check_network(audit: Audit, injection: xr.DataArray, deviations: list[Deviation]) -> xr.DataArray | float:
    """Returns the cost of links and overloads."""
    result, size = audit.result, abs(audit.result.demand)
    cost: xr.DataArray | float = 0.0
    if "link_from" in result:
        delivered, cost = _links(audit)
        injection = injection + delivered
    flow = PowerFlow(result) if "line" in result.dims else None

    def by_island(amount: xr.DataArray) -> xr.DataArray:
        return amount if flow is None else flow.by_island(amount)

    audit.equal("balance", by_island(injection), 0, size=size)
    for response, worst in deviations:
        audit.equal("balance under deviations", worst(by_island(response)), 0, size=size)
    return cost if flow is None else cost + _limits(audit, flow, injection, deviations)


def _links(audit: Audit) -> tuple[xr.DataArray, xr.DataArray]:
    result, flow = audit.result, audit.result.link_flow
    audit.at_least("flow_min", flow, result.flow_min)
    audit.at_most("flow_max", flow, result.flow_max)
    at_start = xr.where(flow > 0, -flow, -flow * result.link_efficiency)
    at_end = xr.where(flow > 0, flow * result.link_efficiency, flow)
    delivered = at_nodes(result, at_start, "link", "from") + at_nodes(result, at_end, "link", "to")
    return delivered, total(audit.step * result.link_cost * abs(flow))


def _overload(audit: Audit, name: str) -> tuple[xr.DataArray | float, xr.DataArray | float]:
    """And its cost."""
    result = audit.result
    if name not in result or f"{name}_price" not in result:
        return 0.0, 0.0
    amount, price = result[name], result[f"{name}_price"]
    audit.at_least(f"{name} is not negative", amount, 0)
    audit.at_most(f"no {name} without a price", amount, 0, price.isnull())
    return amount, total(audit.step * price.fillna(0) * amount)


def _limits(
    audit: Audit, flow: PowerFlow, injection: xr.DataArray, deviations: list[Deviation]
) -> xr.DataArray | float:
    result, size = audit.result, abs(audit.result.demand)
    flows = flow.flows(injection, shifters=True)
    if audit.has_figures:
        audit.equal("flow follows the injections", result.flow, flows, size=size)
    responses = [flow.flows(response, shifters=False) for response, _ in deviations]

    def margin(of: Callable[[xr.DataArray], xr.DataArray]) -> xr.DataArray | int:
        return sum(worst(of(response)) for response, (_, worst) in zip(responses, deviations, strict=True))

    def through(flows: xr.DataArray) -> xr.DataArray:
        return xr.dot(result.interface_weight, flows, dim="line")

    overload, cost = _overload(audit, "overload")
    audit.at_most("line limit", abs(flows) + margin(lambda flows: flows) - overload, result.limit)
    if "interface_max" in result:
        beyond, paid = _overload(audit, "interface_overload")
        if audit.has_figures:
            audit.equal("interface_flow follows the flows", result.interface_flow, through(flows), size=size)
        audit.at_most("the interface's max", through(flows) + margin(through) - beyond, result.interface_max)
        audit.at_least("the interface's min", through(flows) - margin(through) + beyond, result.interface_min)
        cost = cost + paid

    every = xr.ones_like(result.line, bool)
    losses = np.flatnonzero(
        (result.get("contingency", every) & audit.model.security) | result.get("secured", False)
    )
    at_once = max(1, 5_000_000 // max(each.size for each in (flows, *responses)))
    emergency = result.emergency_limit.fillna(result.limit)
    peak, least_room = _worst(abs(flows)), -_worst(abs(flows) - overload - emergency)
    for first in range(0, len(losses), at_once):
        shares = flow.takeover(losses[first : first + at_once])
        if not deviations:  # most lines have room for their share of a lost line's peak
            most_gained = abs(shares.values * peak.sel(line=shares.lost).values).max(axis=1, initial=0)
            shares = shares.isel(line=~(most_gained <= least_room.values))

        def after_loss(flows: xr.DataArray, shares: xr.DataArray = shares) -> xr.DataArray:
            return flows + shares * flows.rename(line="lost").sel(lost=shares.lost)

        loading = abs(after_loss(flows)) + margin(after_loss) - overload
        audit.at_most("emergency_limit", loading, emergency.sel(line=shares.line))
    return cost


def _worst(values: xr.DataArray) -> xr.DataArray:
    """Each line's highest, over hours and scenarios."""
    return values.max([dim for dim in values.dims if dim != "line"], skipna=False)
