"""Supply meets demand: on one copper plate, or in each island of a DC network within its line limits."""

from typing import Any

import numpy as np
import xarray as xr

from pbux.blocks.line_limits import Response, line_limits
from pbux.blocks.storage import storage
from pbux.modelling.algebra import Expression, group_sum
from pbux.modelling.formulation import Formulation
from pbux.modelling.lazy_lines import LineLimits, UncertainSet
from pbux.modelling.translation import flatten
from pbux.solvers.terms import Affine, LazyRows
from pbux.system.dataset import node_demand
from pbux.system.network import Network


class Grid:
    """Quantities "by place" are by node on a network, and totals on a copper plate."""

    def __init__(self, form: Formulation, network: bool = False, security: bool = False) -> None:
        self.form, self.system, self.security = form, form.system, security
        self.network = Network(form.system) if network and "line" in form.system.dims else None
        self.place = () if self.network is None else ("node",)

    @property
    def demand(self) -> xr.DataArray:
        return self.system.demand if self.network is None else node_demand(self.system)

    def by_place(self, amount: Expression, dim: str) -> Expression:
        """An amount by unit, store or node, summed by place."""
        if self.network is None:
            return amount.sum(dim)
        if dim == "node":
            return amount
        nodes = self.system.indexes["node"].get_indexer(self.system[f"{dim}_node"].values)
        return group_sum(amount, dim, nodes, self.system.node)

    def by_island(self, amount: Expression) -> Expression:
        """An amount by place, summed in each island. An island has the name of its first node."""
        if self.network is None:
            return amount
        names = self.system.node.values[self.network.references]
        return group_sum(
            amount, "node", self.network.island, xr.DataArray(names, dims="island", name="island")
        )

    def supply(self, power: Expression) -> Expression:
        supply = self.by_place(power, "unit")
        if "storage" in self.system.dims:
            supply = supply + self.by_place(storage(self.form), "storage")
        return supply

    def imbalance(self, load: Any, shed_price: float | None, surplus_price: float | None) -> Any:
        """The load that supply has to meet, once some may be shed or dumped at a price."""
        form = self.form
        if shed_price is not None:
            shed = form.variable("shed", *self.place, "hour", upper=xr.where(self.demand > 0, np.inf, 0))
            form.constrain(
                "shed_max",
                shed - load <= 0,
                self.demand > 0,
                meaning="No more is shed than there is",
                unit="MW",
            )
            form.cost("shed_cost", shed_price * form.step * shed)
            form.report("shed", shed, "MW", "Load shed")
            load = -shed + load
        if surplus_price is not None:
            surplus = form.variable("surplus", *self.place, "hour")
            form.cost("surplus_cost", surplus_price * form.step * surplus)
            form.report("surplus", surplus, "MW", "Output dumped")
            load = surplus + load
        return load

    def balance(self, injection: Expression, responses: tuple[Response, ...] = ()) -> None:
        self.form.require(
            "balance",
            self.by_island(injection) == 0,
            "supply misses demand by {} MW",
            meaning="Supply meets demand",
            unit="MW",
        )
        if self.network is not None and self.form.lines_in_full:
            line_limits(self.form, self.network, injection, responses, self.security)
        elif self.network is not None:
            self._limit_lines(self.network, injection, responses)

    def _limit_lines(self, network: Network, injection: Expression, responses: tuple[Response, ...]) -> None:
        form, system = self.form, self.system
        sizes = {"scenario": 1, **{str(dim): size for dim, size in system.sizes.items()}}
        cases = [flatten(injection, ("scenario", "hour", "node"), sizes)]
        sets, first = [], 1
        for response in responses:
            count = response.injection.sizes[response.dim]
            dims = ("scenario", "hour", response.dim, "node")
            cases.append(flatten(response.injection, dims, {**sizes, response.dim: count}))
            sets.append(UncertainSet(slice(first, first + count), response.radius.values, response.ball))
            first += count
        times = (sizes["scenario"], sizes["hour"])
        emergency = system.emergency_limit.fillna(system.limit).values if self.security else None
        limits = LineLimits(network, system.limit.values, emergency, tuple(sets))
        entries = _side_by_side(cases, times[0] * times[1])
        shape, slots = (*times, first, sizes["node"]), (*times, sizes["line"])
        form.lazy = LazyRows(entries, shape, slots, limits, same_every_hour=not sets)

        def flow(value: Any) -> xr.DataArray:
            by_node = value(injection).transpose("node", ...)
            flows = (network.flows(by_node.values).T + network.shifter_flow).T
            coords = {"line": system.line.values, **{dim: by_node[dim].values for dim in by_node.dims[1:]}}
            return xr.DataArray(flows, coords)

        form.report("flow", flow, "MW", "Flow from from_node to to_node")
        if self.security:
            bridges = system.limit.copy(data=network.bridges)
            form.report(
                "splits_network", bridges, "1", "Lines left out of security: their loss splits the network"
            )


def _side_by_side(cases: list[Affine], times: int) -> Affine:
    """For each time, the entries of all cases one after the other."""
    width = max(case.columns.shape[1] for case in cases)

    def joined(arrays: list[np.ndarray]) -> np.ndarray:
        padded = (np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays)
        return np.hstack([array.reshape(times, -1) for array in padded]).reshape(-1, width)

    constant = np.hstack([case.constant.reshape(times, -1) for case in cases]).ravel()
    return Affine(joined([c.columns for c in cases]), joined([c.coefficients for c in cases]), constant)
