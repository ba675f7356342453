"""Supply meets demand: on one copper plate, or in each island of a DC network within its line limits."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pbux.blocks.deviations import extra_demand
from pbux.blocks.line_limits import Response, line_limits, overloads
from pbux.blocks.links import links
from pbux.blocks.storage import storage
from pbux.errors import InputError
from pbux.modelling.algebra import Expression, group_sum
from pbux.modelling.formulation import Formulation
from pbux.modelling.lazy_lines import LineLimits, UncertainSet
from pbux.modelling.matrix_index import flatten
from pbux.solvers.terms import Affine, LazyRows
from pbux.system.components import assets_in
from pbux.system.dataset import has_network, node_demand
from pbux.system.network import MonitoredElements, Network, by_line_and_hour, contingencies

# The block of each asset beside the units. It writes the rows, and returns the net output by member.
_ASSETS = {"storage": storage}


class Grid:
    """Quantities "by place" are by node on a network, and totals on a copper plate."""

    def __init__(
        self, form: Formulation, network: bool = False, security: bool = False, worst_case: bool = False
    ) -> None:
        self.form, self.system, self.security = form, form.system, security
        self.network = Network(form.system) if network and has_network(form.system) else None
        self.place = () if self.network is None else ("node",)
        self._worst_case = worst_case

    @cached_property
    def extra_demand(self) -> Any:
        return extra_demand(self.form, self.network is not None, self._worst_case)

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
        for asset in assets_in(self.system)[1:]:
            supply = supply + self.by_place(_ASSETS[asset.table](self.form), asset.dim)
        if self.network is not None and "link_from" in self.system:
            supply = supply + links(self.form)
        return supply

    def imbalance(self, load: Any, shed_price: float | None, surplus_price: float | None) -> Any:
        r"""The load that supply has to meet, once some may be shed or dumped at a price.

        Equations
        ---------
        shed_max
            d^{shed}_t \le (\hat{D}_t)^+
        cost shed_cost
            The value of lost load.
            h \, C^{shed} d^{shed}_t
        cost surplus_cost
            The penalty for output that is dumped.
            h \, C^{dump} d^{dump}_t
        """
        form = self.form
        if not isinstance(extra := self.extra_demand, int):
            load = load + extra if isinstance(extra, xr.DataArray) else extra + load
        if (price := self._price("shed_price", shed_price)) is not None:
            may = (self.demand > 0) & price.notnull()
            shed = form.variable("shed", *self.place, "hour", upper=xr.where(may, np.inf, 0))
            form.constrain(
                "shed_max", shed - load <= 0, may, meaning="No more is shed than there is", unit="MW"
            )
            form.cost("shed_cost", price.fillna(0) * form.step * shed)
            form.report("shed", shed, "MW", "Load shed")
            load = -shed + load
        if (price := self._price("surplus_price", surplus_price)) is not None:
            where = price.notnull() if price.dims else None
            surplus = 1 * form.variable("surplus", *self.place, "hour", where=where).fillna(0)
            form.cost("surplus_cost", price.fillna(0) * form.step * surplus)
            form.report("surplus", surplus, "MW", "Output dumped")
            load = surplus + load
        return load

    def _price(self, name: str, of_model: float | None) -> xr.DataArray | None:
        """The model's price, or else those of the nodes."""
        if of_model is not None:
            return xr.DataArray(of_model)
        by_node = self.system.get(f"node_{name}")
        if by_node is None or by_node.isnull().all():
            return None
        if self.network is not None:
            return by_node
        if name == "shed_price":
            loaded = node_demand(self.system) > 0
            by_node = by_node.isel(node=loaded.any(set(loaded.dims) - {"node"}).values)
            if len(np.unique(by_node)) > 1:
                raise InputError("nodes, shed_price: without the network, it must be the same at all loads")
        return by_node.min() if by_node.notnull().any() else None

    def balance(self, injection: Expression, responses: tuple[Response, ...] = ()) -> None:
        r"""
        Equations
        ---------
        balance : Su (3b), (3c), Liu (6), Sijabat (2)
            \sum_g p_{g,t} + \sum_{\text{stores}} (p^{out}_t - p^{in}_t) + \sum_{\text{links}} f^{net}_t
            \quad = \hat{D}_t - d^{shed}_t + d^{dump}_t
        """
        form, network = self.form, self.network
        injection, form.has_balance = sum(self._users_injections(), injection), True
        form.require(
            "balance",
            self.by_island(injection) == 0,
            "supply misses demand by {} MW",
            meaning="Supply meets demand",
            unit="MW",
        )
        if network is None or "line" not in self.system.dims:
            return
        losses = contingencies(self.system, self.security)
        overload = overloads(form, bool(losses.any()))
        if form.lines_in_full:
            line_limits(form, network, injection, responses, losses, overload)
        else:
            self._limit_lazily(network, injection, responses, losses, overload)
            self._report_flows(network, injection, losses)

    def _users_injections(self) -> Iterator[Expression]:
        for family in (each for each in self.form.additions if each.injection):
            amount = family.injection * self.form.model[family.name].fillna(0)
            if "node" in amount.dims:
                yield self.by_place(amount.reindex(node=self.system.indexes["node"]).fillna(0), "node")
            elif self.network is None:
                yield amount
            else:
                raise InputError(
                    f"on a network, {family.name} needs a place: give its `node`, or keep it by node"
                )

    def _limit_lazily(
        self,
        network: Network,
        injection: Expression,
        responses: tuple[Response, ...],
        losses: np.ndarray,
        overload: dict[str, Expression],
    ) -> None:
        system, monitored = self.system, MonitoredElements.of(self.system)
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
        is_secure = self.security or losses.any()
        emergency = by_line_and_hour(system.emergency_limit.fillna(system.limit)) if is_secure else None
        is_limited = (monitored.lower > -np.inf) | (monitored.upper < np.inf)
        is_limited = np.array(np.broadcast_to(is_limited, (len(is_limited), sizes["hour"])))
        is_limited[: sizes["line"]] |= emergency is not None and emergency < np.inf
        slack = [flatten(each, ("scenario", "hour", dim), sizes) for dim, each in overload.items()]
        self.form.lazy = LazyRows(
            entries=_side_by_side(cases, times[0] * times[1]),
            shape=(*times, first, sizes["node"]),
            slots=(*times, len(is_limited)),
            separate=LineLimits(network, monitored, emergency, losses, tuple(sets)),
            is_hard=is_limited.T & np.isnan(monitored.price),
            splits_by_hour=not sets,
            slack=_side_by_side(slack, times[0] * times[1]) if slack else None,
        )

    def _report_flows(self, network: Network, injection: Expression, losses: np.ndarray) -> None:
        form, system = self.form, self.system

        def flow(value: Any) -> xr.DataArray:
            by_node = value(injection).transpose("node", ...)
            flows = (network.flows(by_node.values).T + network.shifter_flow).T
            coords = {"line": system.line.values, **{dim: by_node[dim].values for dim in by_node.dims[1:]}}
            return xr.DataArray(flows, coords)

        def through(value: Any) -> xr.DataArray:
            return xr.dot(system.interface_weight, flow(value), dim="line")

        form.report("flow", flow, "MW", "Flow from from_node to to_node")
        if "interface_max" in system:
            form.report("interface_flow", through, "MW", "Weighted sum of the flows on the interface's lines")
        if self.security or losses.any():
            bridges = system.reactance.copy(data=network.bridges & losses)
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
