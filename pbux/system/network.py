"""The DC power flow of a system, from one sparse factorisation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from pbux.errors import InputError
from pbux.system.dataset import or_default
from pbux.system.fields import BASE_MVA

_OUTAGES_AT_ONCE = 256


def ends(system: xr.Dataset, *names: str) -> list[ndarray]:
    """The positions of the nodes in each of these variables. None, if the system lacks it."""
    return [
        system.indexes["node"].get_indexer(system[name].values if name in system else []) for name in names
    ]


def _components(start: ndarray, end: ndarray, nodes: int) -> ndarray:
    joined = sparse.csr_array((np.ones(len(start)), (start, end)), (nodes, nodes))
    return connected_components(joined, directed=False)[1]


def interconnections(system: xr.Dataset) -> ndarray:
    """By node, a number that it shares with those that lines or links join it to."""
    start, end, link_start, link_end = ends(system, "from_node", "to_node", "link_from", "link_to")
    return _components(np.r_[start, link_start], np.r_[end, link_end], system.sizes["node"])


def contingencies(system: xr.Dataset, security: bool) -> ndarray:
    """Which lines the schedule must be able to lose, one at a time."""
    return (or_default(system, "secured") | (or_default(system, "contingency") & security)).values


@dataclass(frozen=True)
class MonitoredElements:
    """The flows that have limits: each line, and then each interface, as a weighted sum of lines."""

    weights: sparse.csr_array
    lower: ndarray  # by element and hour, or with one column for all hours
    upper: ndarray
    price: ndarray  # of an overload; NaN where the limits are hard

    @classmethod
    def of(cls, system: xr.Dataset) -> "MonitoredElements":
        limit, price = by_line_and_hour(system.limit), or_default(system, "overload_price").values
        lines = sparse.eye_array(len(limit), format="csr")
        if "interface_max" not in system:
            return cls(lines, -limit, limit, price)
        sums = sparse.csr_array(system.interface_weight.transpose("interface", "line").values)
        ends = (np.outer(system[f"interface_{end}"], np.ones(limit.shape[1])) for end in ("min", "max"))
        return cls(
            sparse.vstack([lines, sums], format="csr"),
            np.r_[-limit, next(ends)],
            np.r_[limit, next(ends)],
            np.r_[price, system.interface_overload_price.values],
        )


def by_line_and_hour(limit: xr.DataArray) -> ndarray:
    return limit.transpose("line", ...).values.reshape(limit.sizes["line"], -1)


class Network:
    """Flows from injections. The first node of each island takes up that island's imbalance."""

    def __init__(self, system: xr.Dataset) -> None:
        nodes = system.indexes["node"]
        self.start, self.end = ends(system, "from_node", "to_node")
        lines = np.arange(len(self.start))
        self.incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(lines)), (np.tile(lines, 2), np.r_[self.start, self.end])),
            shape=(len(lines), len(nodes)),
        )
        self.island = _components(self.start, self.end, len(nodes))
        self.references = np.unique(self.island, return_index=True)[1]
        self._others = np.setdiff1d(np.arange(len(nodes)), self.references)
        if not len(lines):  # links alone
            return
        susceptance = 1 / system.reactance.values
        self._branch = (sparse.diags_array(susceptance) @ self.incidence[:, self._others]).tocsr()
        forced = -BASE_MVA * susceptance * np.radians(system.phase_shift.values)
        self.shifter_flow = forced - self.flows(self.incidence.T @ forced)

    @cached_property
    def _factors(self) -> SuperLU:
        try:
            return splu((self.incidence[:, self._others].T @ self._branch).tocsc())
        except RuntimeError:
            raise InputError("lines, reactance: the reactances cancel, so the flows are undefined") from None

    def __getstate__(self) -> dict[str, object]:
        """The factors cannot be pickled, so a worker makes its own."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def flows(self, injection: ndarray) -> ndarray:
        """Flow by line for each column of injections by node, without `shifter_flow`."""
        columns = injection[self._others].reshape(len(self._others), -1)
        return (self._branch @ self._factors.solve(columns)).reshape(-1, *injection.shape[1:])

    def shift_factors(self, weights: sparse.csr_array) -> ndarray:
        """For each weighted sum of the lines' flows, its change per MW injected at each node."""
        factors = np.zeros((weights.shape[0], len(self.island)))
        factors[:, self._others] = self._factors.solve((weights @ self._branch).toarray().T, trans="T").T
        return factors

    def lodf(self, losses: ndarray) -> Iterator[tuple[ndarray, ndarray]]:
        """In batches: lost lines among `losses`, and the share of each one's flow that every line takes."""
        losable = np.flatnonzero(losses & ~self.bridges)
        for first in range(0, len(losable), _OUTAGES_AT_ONCE):
            outage = losable[first : first + _OUTAGES_AT_ONCE]
            own = (outage, np.arange(len(outage)))
            transfer = self.flows(self.incidence[outage].toarray().T)
            if (abs(1 - transfer[own]) < 1e-9).any():
                raise InputError("lines, reactance: the reactances cancel once a line is lost")
            shares = transfer / (1 - transfer[own])
            shares[own] = -1
            yield outage, shares

    @cached_property
    def bridges(self) -> ndarray:
        """Which lines split their island when lost: those on no cycle, found by depth-first search."""
        touching = self.incidence.T.tocsr()
        depth = np.full(len(self.island), -1)
        reach = depth.copy()  # the shallowest depth that a node's subtree touches
        bridge = np.zeros(len(self.start), bool)

        def lines_at(node: int) -> Iterator[int]:
            return iter(touching.indices[touching.indptr[node] : touching.indptr[node + 1]])

        for root in self.references:
            depth[root] = reach[root] = 0
            path = [(root, -1, lines_at(root))]
            while path:
                node, came_by, lines = path[-1]
                line = next(lines, None)
                if line is None:
                    path.pop()
                    if path:
                        bridge[came_by] = reach[node] == depth[node]
                        reach[path[-1][0]] = min(reach[path[-1][0]], reach[node])
                elif line != came_by:
                    other = self.start[line] + self.end[line] - node
                    if depth[other] < 0:
                        depth[other] = reach[other] = len(path)
                        path.append((other, line, lines_at(other)))
                    else:
                        reach[node] = min(reach[node], depth[other])
        return bridge
