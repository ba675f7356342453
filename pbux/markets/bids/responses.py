"""What a unit, plant or river would do if one hour of a scenario had another price.

It schedules its whole horizon again, at the scenario's other prices. A limit that it shares with others holds
with those as they were. If that limit spans hours and binds, as a gas contract may, it is priced instead.

A store can only move energy from other hours, whose bids clear too. So it pays the imbalance in those.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy import sparse

from pbux.markets.schedule import PricedDispatch
from pbux.modelling.compiled import CompiledModel
from pbux.solvers.program import NOBODY, Program, Rows, stack
from pbux.solvers.resolving import Resolver
from pbux.system.components import assets_in

_ACROSS_SCENARIOS = (
    "risk",
    *(f"{prefix}bid_{row}" for prefix in ("", "storage_") for row in ("rises", "is_one")),
)


class Portfolio:
    """A solution `x` of a model with bids, as the separate problems of its owners in each scenario."""

    def __init__(self, compiled: CompiledModel, x: ndarray, imbalance_price: float, history: int = 0) -> None:
        """The first `history` steps stay as they are."""
        form, index, program = compiled.form, compiled.matrix_index, compiled.program
        self.system, self.step, self.x, self.imbalance_price = form.system, form.step, x, imbalance_price
        self.prices = (
            form.system.energy_price.broadcast_like(form.system.scenario).transpose("scenario", "hour").values
        )
        money = [each.sign * each.money for each in form.amounts if not isinstance(each.money, xr.DataArray)]
        balance, is_kept = (
            index.rows("balance").transpose("scenario", "hour").values,
            np.ones(len(program.rows), bool),
        )
        for rows in (index.rows(name).values for name in _ACROSS_SCENARIOS if name in form.model.constraints):
            is_kept[rows[rows >= 0]] = False
        past = np.flatnonzero((program.hour < history) & (program.hour != NOBODY))
        self._with_balance = replace(
            program.fixed(past, x[past]), cost=compiled.by_column(money), rows=program.rows[is_kept]
        )
        is_kept[balance] = False
        earned = program.rows.matrix[balance.ravel()].T @ (self.step * self.prices.ravel())
        self.program = replace(
            self._with_balance, cost=self._with_balance.cost - earned, rows=program.rows[is_kept]
        )
        self._is_balance = ~is_kept[np.union1d(np.flatnonzero(is_kept), balance)]
        self.by_column, self.activity = self.program.rows.matrix.tocsc(), self.program.rows.matrix @ x
        self.members, self.output = index.members(form.system), np.zeros(program.width)
        for name, sign in (each for asset in assets_in(form.system) for each in asset.output.items()):
            self.output[index.columns(name).values] = sign
        # By scenario and hour: how far the owners so far may take each shared row down and up.
        self.claimed: dict[tuple[int, int], ndarray] = defaultdict(lambda: np.zeros((2, len(self.activity))))

    @cached_property
    def is_shared(self) -> ndarray:
        """By row."""
        rows = self.program.rows
        return (self.program.row_unit == NOBODY) | (rows.owners(self.program.scenario) == NOBODY)

    @cached_property
    def duals(self) -> ndarray:
        """Of the shared rows that span hours, with the commitment fixed. The others have 0."""
        first, last = self.program.rows.extremes(self.program.hour)
        if not (spans := self.is_shared & (first != last)).any():
            return np.zeros(len(spans))
        program = self._with_balance
        fixed = np.flatnonzero(program.integer | ((program.scenario == NOBODY) & (program.unit == NOBODY)))
        held = program.fixed(fixed, np.where(program.integer, self.x.round(), self.x)[fixed])
        duals = PricedDispatch(replace(held, rows=held.rows.allowing(self.x))).solve().duals
        return np.where(spans, duals[~self._is_balance], 0)


@dataclass(frozen=True)
class Response:
    """A schedule, as a line in the price of one step: it earns `price * volume - cost` per hour of that."""

    x: ndarray  # by column of the owner
    volume: float
    cost: float


class Owner:
    """In one scenario."""

    def __init__(self, portfolio: Portfolio, owner: int, scenario: int) -> None:
        self._portfolio, self._scenario, program = portfolio, scenario, portfolio.program
        self.columns = columns = np.flatnonzero((program.unit == owner) & (program.scenario == scenario))
        matrix = portfolio.by_column[:, columns].tocsr()
        self._rows = rows = np.flatnonzero(np.diff(matrix.indptr))
        self._matrix: sparse.csr_array = matrix[rows]
        self.x, self.hour, self._output = (
            portfolio.x[columns],
            program.hour[columns],
            portfolio.output[columns],
        )
        duals, others = portfolio.duals[rows], portfolio.activity[rows] - self._matrix @ self.x
        self._cost, is_priced = program.cost[columns] - self._matrix.T @ duals, abs(duals) > 1e-9
        self._is_shared = portfolio.is_shared[rows] & ~is_priced
        others = np.where(portfolio.is_shared[rows], others, 0)
        # A priced row only keeps the owner from passing the limit all by itself.
        self._lower = np.where(is_priced, -np.inf, program.rows.lower[rows] - others)
        self._upper = program.rows.upper[rows] - np.where(is_priced, others.clip(max=0), others)
        self._part = program.part(columns, rows[:0])
        is_store = owner >= portfolio.system.sizes["unit"]
        giving = np.flatnonzero(self._output * is_store)
        _, first, slot = np.unique(
            np.c_[portfolio.members[columns], self.hour][giving],
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        # By store and hour: its net output, and the hour.
        self._net = sparse.csr_array((self._output[giving], (slot, giving)), (len(first), len(columns)))
        self._hour_of_net = self.hour[giving[first]]
        self._resolvers: dict[bytes, Resolver] = {}
        self._found: dict[int, list[ndarray]] = defaultdict(list)

    def as_solved(self, hour: int) -> Response:
        return self._response(self.x, hour)

    def at(self, hour: int, price: float) -> Response:
        rise = price - self._portfolio.prices[self._scenario, hour]
        cost = self._cost - rise * self._portfolio.step * self._output * (self.hour == hour)
        x = self._resolver(hour).best(np.r_[cost, self._imbalance_cost(hour)])[: len(cost)]
        if self._is_shared.any():
            self._found[hour].append(self._matrix @ (x - self.x))
        return self._response(x, hour)

    def _response(self, x: ndarray, hour: int) -> Response:
        volume, portfolio = float(self._output * (self.hour == hour) @ x), self._portfolio
        cost = self._cost @ x + self._imbalance_cost(hour) @ abs(self._net @ (x - self.x))
        return Response(x, volume, cost / portfolio.step + portfolio.prices[self._scenario, hour] * volume)

    def _imbalance_cost(self, hour: int) -> ndarray:
        return self._portfolio.imbalance_price * self._portfolio.step * (self._hour_of_net != hour)

    def _resolver(self, hour: int) -> Resolver:
        claimed = np.zeros((2, len(self._rows)))
        if (self._scenario, hour) in self._portfolio.claimed:
            claimed = self._portfolio.claimed[self._scenario, hour][:, self._rows] * self._is_shared
        if (key := claimed.tobytes()) not in self._resolvers:
            rows = Rows(self._matrix, self._lower - claimed[0], self._upper - claimed[1]).allowing(self.x)
            known = np.pad(self.x, (0, len(self._hour_of_net)))
            self._resolvers[key] = Resolver(self._with_imbalances(rows), known)
        return self._resolvers[key]

    def _with_imbalances(self, rows: Rows) -> Program:
        """With a column that is at least each net output's distance from the scenario's."""
        program = replace(self._part, cost=self._cost).with_columns(self._imbalance_cost(NOBODY))
        blocks, count = [rows], len(self._hour_of_net)
        for net in (self._net, -self._net) if count else ():
            matrix = sparse.hstack([net, -sparse.eye_array(count)]).tocsr()
            blocks.append(Rows(matrix, np.full(count, -np.inf), net @ self.x))
        return replace(program, rows=stack(blocks, program.width))

    def claim(self) -> None:
        """What its responses take of shared limits is no longer there for the owners after it."""
        for hour, moves in self._found.items():
            taken = np.array([np.min(moves, axis=0).clip(max=0), np.max(moves, axis=0).clip(min=0)])
            self._portfolio.claimed[self._scenario, hour][:, self._rows] += taken * self._is_shared
