"""Separation of line limits by PTDF and LODF: the rows that a solution breaks on monitored elements.

An element is a line or an interface. A `time` is a scenario's step, numbered through all scenarios. The
injections have `cases`: case 0 is the expected injection, and each other is its response to one uncertain
quantity. Contingencies are no cases.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.modelling.balls import DUAL_ORDER, Ball, worst_direction
from pbux.solvers.terms import Violations
from pbux.system.network import MonitoredElements, Network

_TOLERANCE = 1e-6
_NEAR = 0.1  # an element over its limit in one hour gets a row wherever it is within this share of it
_MOST_AT_A_TIME = 8  # elements of one hour in a round. Their relief mostly relieves the others
_TIMES_AT_ONCE, _KEPT_FACTORS = 48, 25_000_000
INTACT = -1
LIMITS = {
    "line_limit": "The flow on a line is within its limit, either way",
    "emergency_limit": "After the loss of any other line, the flow is within emergency_limit",
    "interface_min": "The flow through an interface is at least its min",
    "interface_max": "The flow through an interface is at most its max",
}


@dataclass(frozen=True)
class UncertainSet:
    cases: slice  # of the injections: their response to each uncertain quantity
    radius: ndarray  # by hour
    ball: Ball


@dataclass(frozen=True)
class _Worst:
    """By element and time: the row that is broken most. It may be for an `outage`, with its `lodf`."""

    excess: ndarray
    side: ndarray  # 1 at the upper limit, -1 at the lower
    limit: ndarray  # times the side
    outage: ndarray
    lodf: ndarray

    def __getitem__(self, at: tuple[ndarray | slice, ndarray | slice]) -> "_Worst":
        return _Worst(*(getattr(self, field.name)[at] for field in fields(self)))


@dataclass(frozen=True)
class LineLimits:
    """Called with injections by scenario, hour, case and node."""

    network: Network
    monitored: MonitoredElements
    emergency_limit: ndarray | None  # by line and hour, like the other limits
    contingencies: ndarray  # by line: whether its outage counts
    sets: tuple[UncertainSet, ...] = ()

    def __call__(
        self, injection: ndarray, overload: ndarray | float = 0, first_hour: int = 0
    ) -> Violations | None:
        """`overload` has the values of the priced slacks, by scenario, hour and element."""
        (cases, nodes), count = injection.shape[2:], len(self.monitored.upper)
        flows, radii = self._flows(injection)
        worst = self._worst(flows, radii, first_hour + _hour_by_time(injection))
        paid = np.broadcast_to(overload, (*injection.shape[:2], count)).reshape(-1, count).T
        element, time = _watched(worst.excess - paid, worst.limit)
        if not len(element):
            return None

        worst = worst[element, time]
        flow = flows[element, time] + worst.lodf[:, None] * flows[worst.outage, time]
        weight = np.zeros_like(flow)  # of each case in the row
        weight[:, 0] = worst.side
        for each, radius in zip(self.sets, radii, strict=True):
            weight[:, each.cases] = radius[time, None] * worst_direction(flow[:, each.cases], each.ball)
        _, first, pair = np.unique(
            np.c_[element, worst.outage], axis=0, return_index=True, return_inverse=True
        )
        lines = self._lines_of(element[first], worst.outage[first], worst.lodf[first])
        factors = self.network.shift_factors(lines)
        factors = sparse.csr_array(np.where(abs(factors) > 1e-11, factors, 0))
        row, case = np.nonzero(weight)
        entries = (sparse.diags_array(weight[row, case]) @ factors[pair[row]]).tocoo()
        # Each row is: the sum over cases and nodes of weight * PTDF * injection is at most the limit.
        column = ((time * cases)[row] + case)[entries.row] * nodes + entries.col  # in the flat injections
        where = (row[entries.row], column)
        # The direction in the uncertainty set tells two rows apart. Adding 0.0 turns -0.0 into 0.0.
        directions = (each.round(9).tobytes() for each in weight[:, 1:] + 0.0)
        return Violations(
            keys=list(zip(element, time, worst.outage, worst.side, directions, strict=True)),
            weights=sparse.csr_array((entries.data, where), (len(element), injection.size)),
            upper=worst.limit - worst.side * (lines @ self.network.shifter_flow)[pair],
            slots=time * count + element,
        )

    def tightest(self, injection: ndarray) -> Callable[[int, int, int], tuple[int, int, ndarray]]:
        """By scenario, hour and element: the outage that overloads it most, the side, each node's part."""
        worst = self._worst(*self._flows(injection), _hour_by_time(injection))

        def row(scenario: int, hour: int, element: int) -> tuple[int, int, ndarray]:
            own = worst[np.array([element]), np.array([scenario * injection.shape[1] + hour])]
            factors = self.network.shift_factors(self._lines_of(np.array([element]), own.outage, own.lodf))
            return own.outage[0], own.side[0], own.side * factors[0]

        return row

    def _lines_of(self, element: ndarray, outage: ndarray, lodf: ndarray) -> sparse.csr_array:
        """The flow of each element after an outage, as weights on the flows before it."""
        weights = self.monitored.weights
        return (weights[element] + sparse.diags_array(lodf) @ weights[outage.clip(min=0)]).tocsr()

    def _flows(self, injection: ndarray) -> tuple[ndarray, list[ndarray]]:
        """Flows by element, time and case, and each set's radius by time."""
        flows = self.network.flows(injection.reshape(-1, *injection.shape[2:]).transpose(2, 0, 1))
        flows[..., 0] += self.network.shifter_flow[:, None]
        flows = (self.monitored.weights @ flows.reshape(len(flows), -1)).reshape(-1, *flows.shape[1:])
        return flows, [np.tile(each.radius, len(injection)) for each in self.sets]

    def _deviation(self, flows: ndarray, radii: list[ndarray]) -> ndarray | float:
        """The most by which the sets move each flow."""
        return sum(
            radius * np.linalg.norm(flows[..., each.cases], DUAL_ORDER[each.ball], axis=-1)
            for each, radius in zip(self.sets, radii, strict=True)
        )

    def _worst(self, flows: ndarray, radii: list[ndarray], hour: ndarray) -> _Worst:
        expected, lower, upper = (
            flows[..., 0],
            at_hours(self.monitored.lower, hour),
            at_hours(self.monitored.upper, hour),
        )
        side = np.where(expected - upper >= lower - expected, 1, -1)
        limit = np.where(side > 0, upper, -lower)
        excess = side * expected + self._deviation(flows, radii) - limit
        worst = _Worst(excess, side, limit, np.full(side.shape, INTACT), np.zeros(side.shape))
        for first in range(0, flows.shape[1], _TIMES_AT_ONCE) if self.emergency_limit is not None else ():
            span = slice(first, first + _TIMES_AT_ONCE)
            self._apply_contingencies(
                worst[:, span], flows[:, span], [each[span] for each in radii], hour[span]
            )
        return worst

    def _apply_contingencies(
        self, worst: _Worst, flows: ndarray, radii: list[ndarray], hour: ndarray
    ) -> None:
        """A pair of line and outage is worked out by hour only if their peaks come near the limit."""
        assert self.emergency_limit is not None
        limited = self._limited_after_loss
        limit = np.broadcast_to(at_hours(self.emergency_limit[limited], hour), (len(limited), len(hour)))
        peak = (abs(flows[..., 0]) + self._deviation(flows, radii)).max(axis=1)
        room = (1 - _NEAR) * limit.min(axis=1) - peak[limited]
        for contingencies, lodfs in self._outages():
            which, contingency = np.nonzero(abs(lodfs) * peak[contingencies] > room[:, None])
            line, outage, lodf = limited[which], contingencies[contingency], lodfs[which, contingency]
            after = flows[line] + lodf[:, None, None] * flows[outage]
            excess = abs(after[..., 0]) + self._deviation(after, radii) - limit[which]
            pair, time = np.nonzero(excess > worst.excess[line])
            order = np.argsort(excess[pair, time])  # so the largest is written last
            pair, time = pair[order], time[order]
            at = line[pair], time
            worst.excess[at], worst.side[at] = excess[pair, time], np.where(after[pair, time, 0] < 0, -1, 1)
            worst.limit[at], worst.outage[at], worst.lodf[at] = (
                limit[which[pair], time],
                outage[pair],
                lodf[pair],
            )

    def _outages(self) -> Iterable[tuple[ndarray, ndarray]]:
        is_small = len(self.contingencies) * self.contingencies.sum() <= _KEPT_FACTORS
        return self._kept_lodf if is_small else self._lodf_batches()

    def _lodf_batches(self) -> Iterator[tuple[ndarray, ndarray]]:
        """In batches, for the lines that have an emergency limit."""
        for contingencies, lodfs in self.network.lodf(self.contingencies):
            yield contingencies, lodfs[self._limited_after_loss]

    @cached_property
    def _limited_after_loss(self) -> ndarray:
        return np.flatnonzero((np.asarray(self.emergency_limit) < np.inf).any(axis=1))

    @cached_property
    def _kept_lodf(self) -> list[tuple[ndarray, ndarray]]:
        return list(self._lodf_batches())

    def __getstate__(self) -> dict[str, object]:
        """The factors take longer to send to a worker than to work out."""
        return {name: value for name, value in vars(self).items() if name != "_kept_lodf"}


def _hour_by_time(injection: ndarray) -> ndarray:
    return np.tile(np.arange(injection.shape[1]), len(injection))


def at_hours(limit: ndarray, hour: ndarray) -> ndarray:
    """A limit with one column holds in all hours."""
    return limit if limit.shape[1] == 1 else limit[:, hour]


def _watched(excess: ndarray, limit: ndarray) -> tuple[ndarray, ...]:
    """The elements and times that get a row.

    The most violated elements of each time are chosen, and each gets a row wherever it is near its limit.
    """
    broken = np.flatnonzero((excess > _TOLERANCE).any(axis=1))
    largest = np.argsort(-excess[broken], axis=0, kind="stable")[:_MOST_AT_A_TIME]
    chosen = broken[np.unique(largest[np.take_along_axis(excess[broken], largest, 0) > _TOLERANCE])]
    which, time = np.nonzero(excess[chosen] > -_NEAR * abs(limit[chosen]))
    return chosen[which], time
