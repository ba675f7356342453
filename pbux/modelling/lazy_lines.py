"""Finds the line limits that a solution breaks, also after the loss of a line or at the worst realisation."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.modelling.balls import DUAL_ORDER, Ball, worst_direction
from pbux.solvers.terms import Violations
from pbux.system.network import Network

_TOLERANCE = 1e-6
_NEAR = 0.9  # a line that is over its limit in one hour is watched wherever it is this full
INTACT = -1
LIMITS = {
    "line_limit": "The flow on a line is within its limit, either way",
    "emergency_limit": "After the loss of any other line, the flow is within emergency_limit",
}


@dataclass(frozen=True)
class UncertainSet:
    cases: slice  # of the injections: their response to each uncertain quantity
    radius: ndarray  # by hour
    ball: Ball


@dataclass(frozen=True)
class LineLimits:
    """Called with injections by scenario, hour, case and node. Case 0 is the expected injection."""

    network: Network
    limit: ndarray
    emergency_limit: ndarray | None
    sets: tuple[UncertainSet, ...] = ()

    def __call__(self, injection: ndarray) -> Violations | None:
        cases, nodes = injection.shape[2:]
        flows, radii = self._flows(injection)
        loading = self._largest(flows, radii)
        lost, share = np.full(loading.shape, INTACT), np.zeros(loading.shape)
        found = [self._watched(loading, self.limit, lost, share)]
        if self.emergency_limit is not None:
            loading, lost, share = self._after_worst_loss(flows, radii)
            found.append(self._watched(loading, self.emergency_limit, lost, share))
        line, time, lost, share, limit = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
        if not len(line):
            return None

        flow = flows[line, time] + share[:, None] * flows[lost, time]
        weight = np.zeros_like(flow)  # of each case in the row
        weight[:, 0] = np.where(flow[:, 0] < 0, -1, 1)
        for each, radius in zip(self.sets, radii, strict=True):
            weight[:, each.cases] = radius[time, None] * worst_direction(flow[:, each.cases], each.ball)
        wanted, index = np.unique(np.r_[line, np.maximum(lost, 0)], return_inverse=True)
        known = self.network.shift_factors(wanted)
        factors = known[index[: len(line)]] + share[:, None] * known[index[len(line) :]]
        factors = sparse.csr_array(np.where(abs(factors) > 1e-11, factors, 0))
        row, case = np.nonzero(weight)
        entries = (sparse.diags_array(weight[row, case]) @ factors[row]).tocoo()
        where = (row[entries.row], ((time * cases)[row] + case)[entries.row] * nodes + entries.col)
        forced = self.network.shifter_flow[line] + share * self.network.shifter_flow[lost]
        return Violations(
            keys=list(zip(line, time, lost, (w.round(9).tobytes() for w in weight + 0.0), strict=True)),
            weights=sparse.csr_array((entries.data, where), (len(line), injection.size)),
            upper=limit - weight[:, 0] * forced,
            slots=time * len(self.limit) + line,
        )

    def tightest(self, injection: ndarray) -> tuple[ndarray, Callable[[int, int, int], ndarray]]:
        """By scenario, hour and line: the loss that overloads it most, and how each node adds to that."""
        flows, radii = self._flows(injection)
        lost, share = np.full(flows.shape[:2], INTACT), np.zeros(flows.shape[:2])
        if self.emergency_limit is not None:
            loading, worst, shares = self._after_worst_loss(flows, radii)
            intact = self._largest(flows, radii) - self.limit[:, None]
            worse = loading - self.emergency_limit[:, None] > intact + _TOLERANCE
            lost, share = np.where(worse, worst, lost), worse * shares

        def factors(scenario: int, hour: int, line: int) -> ndarray:
            time = scenario * injection.shape[1] + hour
            lines, weights = np.array([line, lost[line, time]]), np.array([1, share[line, time]])
            return np.sign(weights @ flows[lines, time, 0]) * weights @ self.network.shift_factors(lines)

        return lost.T.reshape(*injection.shape[:2], -1), factors

    def _flows(self, injection: ndarray) -> tuple[ndarray, list[ndarray]]:
        """Flows by line, time and case, and each set's radius by time."""
        flows = self.network.flows(injection.reshape(-1, *injection.shape[2:]).transpose(2, 0, 1))
        flows[..., 0] += self.network.shifter_flow[:, None]
        return flows, [np.tile(each.radius, len(injection)) for each in self.sets]

    def _largest(self, flows: ndarray, radii: list[ndarray]) -> ndarray:
        largest = abs(flows[..., 0])
        for each, radius in zip(self.sets, radii, strict=True):
            largest += radius * np.linalg.norm(flows[..., each.cases], DUAL_ORDER[each.ball], axis=-1)
        return largest

    @staticmethod
    def _watched(loading: ndarray, limit: ndarray, lost: ndarray, share: ndarray) -> tuple[ndarray, ...]:
        over = (loading > limit[:, None] + _TOLERANCE).any(axis=1, keepdims=True)
        line, time = np.nonzero(over & (loading > _NEAR * limit[:, None]))
        return line, time, lost[line, time], share[line, time], limit[line]

    def _after_worst_loss(self, flows: ndarray, radii: list[ndarray]) -> tuple[ndarray, ndarray, ndarray]:
        """By line and time: the largest flow after any loss, the line lost, and its outage factor."""
        worst = np.zeros(flows.shape[:2])
        lost, share = np.full(worst.shape, INTACT), np.zeros(worst.shape)
        for line, shares in self._outages():
            loading = self._largest(flows + shares[:, None, None] * flows[line], radii)
            worse = loading > worst
            worst[worse], lost[worse] = loading[worse], line
            share = np.where(worse, shares[:, None], share)
        return worst, lost, share

    def _outages(self) -> Iterator[tuple[int, ndarray]]:
        small = len(self.limit) <= 5000  # beyond that, the factors take too much memory to keep
        batches: Iterable = self._kept_factors if small else self.network.outage_factors()
        for lost, shares in batches:
            yield from zip(lost, shares.T, strict=True)

    @cached_property
    def _kept_factors(self) -> list[tuple[ndarray, ndarray]]:
        return list(self.network.outage_factors())
