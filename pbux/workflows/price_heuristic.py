"""A warm start for a large fleet, by Lagrangian relaxation with a subgradient method.

The multipliers are hourly prices of energy and reserve. Each unit schedules itself at those by a coarse
dynamic programme, and the prices move towards balance. Ramps within a run, the network and users' rows are
left out. That is safe, since the result only says where the search looks first.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.running_cost import cost_at
from pbux.blocks.startup_cost import price_of_start
from pbux.modelling.compiled import CompiledModel, Subproblem
from pbux.solvers.decomposition.hours.windows import window_steps
from pbux.solvers.decomposition.separable import Separable
from pbux.solvers.tuning import tuning
from pbux.solvers.warm_start import WarmStart
from pbux.system.heat import all_in
from pbux.system.modes import has_transitions, is_mode, over_modes
from pbux.system.unit_limits import UnitLimits, position

_ROUNDS, _LAST_ROUNDS = 60, 10
_NUDGE = 0.04  # a unit-hour is left free if it flips when prices move by this share
_SPARE = 0.05  # of demand and reserve, in an ample commitment
_LEVELS = 5
_LONGEST_REST = 48
_SWITCH_LIMITS = ("startup_limit", "shutdown_limit")
_OF_STARTS = (
    *("startup_cost", "cold_startup_cost", "startup_heat", "cold_startup_heat"),
    *("fuel_price", "co2_price"),
)


def warm_start_for(compiled: CompiledModel, subproblem: Subproblem) -> WarmStart | None:
    """None where the whole relaxation is quick enough, or units answer to more than a price."""
    form, program = compiled.form, subproblem.program
    if (
        program.width >= tuning().binaries_for_windows
        and (separable := Separable.of(program)) is not None
        and not separable.is_mostly_coupled
    ):
        return None
    steps = window_steps(program)
    if not (steps or program.width >= tuning().columns_for_restricted_lp) or "bid_linear" in form.outputs:
        return None
    if form.stochastic:  # a scenario of middling demand stands for all
        total = form.system.get("demand", xr.DataArray(0)).broadcast_like(form.system.scenario)
        order = np.argsort(total.sum(set(total.dims) - {"scenario"}).values)
        subproblem = replace(subproblem, selection={"scenario": int(order[len(order) // 2])})
    system = form.system.isel(subproblem.selection, drop=True)
    on = (
        subproblem.local(compiled.matrix_index.columns("on"), subproblem.columns)
        .transpose("hour", "unit")
        .values
    )
    # A plant's largest mode stands for it, and which mode is on is left to the search.
    size = system.p_max.max({"hour"} & set(system.p_max.dims))
    is_largest, is_guessed = (size == over_modes(system, size, np.maximum)).values, ~is_mode(system).values
    fleet = RoughFleet(
        system,
        (program.lower[on] > 0) & is_largest,
        (program.upper[on] > 0) & is_largest,
        form.reserve_called if "nonspin" in form.model.variables else None,
    )
    demand = Demand(compiled, subproblem, fleet.power.max(axis=0).sum(axis=1))
    price = fleet.merit_price(demand.at(np.zeros(len(on))))
    # Where free units cover all demand, the merit order says nothing of the currency.
    scale = float(abs(price).mean()) or float(abs(program.cost).mean()) or 1.0

    def by_column(commitment: ndarray) -> ndarray:
        values = np.full(program.width, np.nan)
        values[on] = np.where(is_guessed, commitment, np.nan)
        return values

    warm_start, reserve = WarmStart(None, scale * fleet.step), system.reserve
    if "product_reserve" in form.requirements:
        spinning = (system.product_direction == "up") & ~system.product_offline & (system.counts_for == "")
        reserve = reserve + (system.product_requirement * spinning).sum("product")
    if steps:
        warm_start = replace(
            warm_start, ample=by_column(fleet.covering(demand.at(price) + reserve.values, price))
        )
    at_once = min(2 * steps / len(on), 1) if steps else 1
    if program.width * at_once >= tuning().columns_for_restricted_lp:
        warm_start = replace(
            warm_start, likely=by_column(_likely(fleet, demand, reserve.values, price, scale))
        )
    return warm_start


def _likely(fleet: "RoughFleet", demand: "Demand", reserve: ndarray, price: ndarray, scale: float) -> ndarray:
    """Who runs at the prices that balance demand and reserve, with NaN where that is unclear."""
    prices = np.array([price, np.zeros(len(price))])
    moves, last, seen = np.full(prices.shape, 0.1 * scale), np.zeros(prices.shape), []
    for _ in range(_ROUNDS):
        running, power, spin = fleet.answer(*prices)
        seen.append(running)
        # Only the sign of the imbalance counts: a step grows while it holds, and halves when it turns.
        lack = np.sign([demand.at(prices[0]) - power, reserve - spin])
        lack[1] = np.where(prices[1] > 0, lack[1], lack[1].clip(min=0))
        moves = moves * np.where(lack * last < 0, 0.5, 1 + 0.2 * (lack * last))
        moves = moves.clip(1e-3 * scale, np.maximum(scale, abs(prices) / 4))  # a spike is far from the rest
        prices, last = prices + lack * moves, lack
        prices[1] = prices[1].clip(min=0)
    nudge = _NUDGE * np.maximum(abs(prices[0]), scale / 2)
    seen = [
        *seen[-_LAST_ROUNDS:],
        *(fleet.answer(prices[0] + side * nudge, prices[1])[0] for side in (-1, 1)),
    ]
    return np.where(np.any(seen, axis=0) == np.all(seen, axis=0), seen[0], np.nan)


class Demand:
    """What the balance rows ask of the units, once their other columns have answered to the price."""

    def __init__(self, compiled: CompiledModel, subproblem: Subproblem, capacity: ndarray) -> None:
        program, hours = subproblem.program, len(capacity)
        rows = (
            subproblem.local(compiled.matrix_index.rows("balance"), subproblem.rows)
            .transpose(..., "hour")
            .values
        )
        balance = program.rows[rows.ravel()]
        entries, self._fixed = balance.matrix.tocoo(), balance.lower.reshape(-1, hours).sum(axis=0)
        other = ~np.isin(
            entries.col, subproblem.local(compiled.matrix_index.columns("power"), subproblem.columns)
        )
        columns, self._hour, self._factor = (
            entries.col[other],
            entries.row[other] % hours,
            entries.data[other],
        )
        chance = (
            1
            if program.scenario_index is None
            else program.scenario_index.probability[subproblem.selection["scenario"]]
        )
        self._cost = program.cost[columns] / compiled.form.step / (chance or 1)
        self._ends = [
            ends[columns].clip(-capacity.max(), capacity.max()) for ends in (program.lower, program.upper)
        ]

    def at(self, price: ndarray) -> ndarray:
        chosen = np.where(self._cost < self._factor * price[self._hour], self._ends[1], self._ends[0])
        chosen = np.where(self._cost == 0, np.mean(self._ends, axis=0), chosen)
        return self._fixed - np.bincount(self._hour, self._factor * chosen, len(price))


class RoughFleet:
    """A few ways to run for each unit, as arrays by way, hour and unit."""

    def __init__(self, system: xr.Dataset, must: ndarray, may: ndarray, called: float | None) -> None:
        """`called` is a seller's reserve_called, and None for an operator."""
        limits = UnitLimits(system)
        self.hours, self.step = system.sizes["hour"], limits.step
        self.power, self.spin, self.cost = (
            a.transpose("way", "hour", "unit").values for a in _ways(system, limits, called)
        )
        low, high, can_start, can_stop = (
            each.transpose("hour", "unit").values
            for each in (
                limits.low,
                limits.high,
                limits.can_start | has_transitions(system),
                limits.can_stop_after,
            )
        )
        self.caps = [np.maximum(system[name].values, low) for name in _SWITCH_LIMITS]
        self.up, self.down = limits.min_up.values.astype(int), limits.min_down.values.astype(int)
        self.was_on, self.stop_cost = limits.was_on.values, _usual(system.shutdown_cost).values
        rest = xr.DataArray(np.arange(self.hours + 1) * self.step, dims="rest")
        self.restart = _usual_start(system, rest)
        self.restart = np.where(np.arange(self.hours + 1)[:, None] >= self.down, self.restart, np.inf)
        self.first_start = _usual_start(system, rest + abs(system.initial_hours))
        huge = self._huge = 1e3 * (abs(self.cost).max() + self.first_start.max() + 1)
        self.forcing = np.where(may, huge * must, -huge * self.hours)
        self.size = high * may
        self.barred = [huge * ~can_start, huge * ~can_stop]

    def merit_price(self, demand: ndarray) -> ndarray:
        average = self.cost[_LEVELS - 1] / np.maximum(self.power[_LEVELS - 1], 1e-9) * (self.size > 0)
        order = np.argsort(average, axis=1)
        short = np.cumsum(np.take_along_axis(self.size, order, 1), axis=1) < demand[:, None]
        last = short.sum(axis=1, keepdims=True).clip(max=order.shape[1] - 1)
        return np.take_along_axis(average, np.take_along_axis(order, last, 1), 1)[:, 0]

    def covering(self, need: ndarray, price: ndarray) -> ndarray:
        """Who runs at this price, if the cheapest units that cover the need, and some more, have to."""
        average = self.cost[_LEVELS - 1] / np.maximum(self.power[_LEVELS - 1], 1e-9) * (self.size > 0)
        wanted = average <= self.merit_price(need * (1 + _SPARE))[:, None]
        # A unit has to be on before the hour that needs it, and after, to reach its full output.
        wanted[1:] |= wanted[:-1].copy()
        wanted[:-1] |= wanted[1:].copy()
        return self.answer(price, 0 * price, 1e-3 * self._huge * wanted)[0]

    def answer(self, energy: ndarray, reserve: ndarray, bonus: ndarray | float = 0) -> tuple[ndarray, ...]:
        """Who runs at these prices, and the total output and reserve by hour."""
        margin = energy[:, None] * self.power - self.cost
        profits = self.step * (margin + reserve[:, None] * self.spin)
        way = profits.argmax(axis=0)[None]
        profit, power, spin = (
            np.take_along_axis(array, way, 0)[0] for array in (profits, self.power, self.spin)
        )

        def capped(cap: ndarray) -> ndarray:
            """The profit in the step of a start or before a stop, whose limit holds the reserve too."""
            earned = margin + reserve[:, None] * np.minimum(self.spin, cap - self.power).clip(min=0)
            return self.step * np.where(self.power <= cap + 1e-9, earned, -np.inf).max(axis=0)

        losses = [
            np.where(cap < power + spin, profit - capped(cap), 0) + barred
            for cap, barred in zip(self.caps, self.barred, strict=True)
        ]
        running = self._best_runs(profit + self.forcing + bonus, *losses)
        starts = running & ~np.vstack([self.was_on, running[:-1]])
        stops = running & ~np.vstack([running[1:], running[-1]])
        limit = np.minimum(np.where(starts, self.caps[0], np.inf), np.where(stops, self.caps[1], np.inf))
        power = np.minimum(power, limit)
        return running, (power * running).sum(axis=1), (np.minimum(spin, limit - power) * running).sum(axis=1)

    def _best_runs(self, profit: ndarray, start_loss: ndarray, stop_loss: ndarray) -> ndarray:
        hours, units = self.hours, np.arange(len(self.up))
        earned = np.vstack([np.zeros(len(units)), np.cumsum(profit, axis=0)])
        # The best value with a start at t, less `earned[t]`; and with a stop at t. -1 is before the horizon.
        started, stopped = np.full((2, hours, len(units)), -np.inf)
        began, rested = np.full((2, hours, len(units)), -1)
        best_run, best_start = np.where(self.was_on, 0.0, -np.inf), np.full(len(units), -1)
        for t in range(hours):
            ripe = t - self.up
            value = np.where(ripe >= 0, started[ripe.clip(0), units], -np.inf)
            best_start, best_run = np.where(value > best_run, ripe, best_start), np.maximum(value, best_run)
            stopped[t] = best_run + earned[t] - self.stop_cost - (stop_loss[t - 1] if t else 0)
            began[t] = best_start
            earlier = np.arange(t - 1, max(t - _LONGEST_REST, -1), -1)
            first = np.where(self.was_on, -np.inf, -self.first_start[t])
            options = np.vstack([first, stopped[earlier] - self.restart[t - earlier]])
            rested[t] = np.r_[-1, earlier][options.argmax(axis=0)]
            started[t] = options.max(axis=0) - start_loss[t] - earned[t]
        endings = (
            np.vstack([np.where(self.was_on, earned[-1], 0), started + earned[-1], stopped]).argmax(axis=0)
            - 1
        )
        on_at_end = np.where(endings < 0, self.was_on, endings < hours)
        end = np.where(on_at_end, hours, np.where(endings < 0, -1, endings - hours))
        start = np.where(on_at_end, endings, began[end.clip(0, hours - 1), units])
        running, at = np.zeros((hours, len(units)), bool), np.arange(hours)[:, None]
        while (end >= 0).any():
            running |= (at >= start) & (at < end)
            end = np.where((end >= 0) & (start >= 0), rested[start.clip(0), units], -1)
            start = began[end.clip(0), units]
        return running


def _usual(cost: xr.DataArray) -> xr.DataArray:
    return cost.mean({"hour"} & set(cost.dims))


def _usual_start(system: xr.Dataset, rest: xr.DataArray) -> ndarray:
    """By rest and unit, at the mean of what varies by hour."""
    usual = system.assign({name: _usual(system[name]) for name in _OF_STARTS if name in system})
    return all_in(price_of_start, usual, rest).transpose("rest", "unit").values


def _ways(system: xr.Dataset, limits: UnitLimits, called: float | None) -> list[xr.DataArray]:
    """Output, reserve and net cost per hour at a few levels; a seller has each with and without reserve."""
    elapsed, before = position(system) + 1, system.initial_power.where(limits.was_on)
    reach = np.fmin(limits.high, before + elapsed * limits.ramp_up).clip(min=limits.low)
    low = np.fmax(limits.low, before - elapsed * limits.ramp_down).clip(max=reach)
    high = xr.where(system.reserve_within_ramp, reach, limits.high)
    power = low + (reach - low) * xr.DataArray(np.linspace(0, 1, _LEVELS), dims="way")
    ramp = limits.ramp_up.where(system.reserve_within_ramp, np.inf)
    spin = (high - power).clip(max=np.minimum(system.spin_max, ramp))
    if called is None:
        return xr.broadcast(power, spin, all_in(cost_at, system, power) + system.reserve_cost * spin)  # type: ignore[return-value]
    power, spin = xr.concat([power, power], "way"), xr.concat([0 * spin, spin], "way")
    forgone = system.nonspin_price.clip(min=0) * system.quick_start_max
    earned = np.maximum(system.spin_price, system.nonspin_price) * spin
    return xr.broadcast(power, spin, all_in(cost_at, system, power + called * spin) - earned + forgone)  # type: ignore[return-value]
