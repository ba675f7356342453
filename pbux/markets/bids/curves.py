"""Bid curves at all prices. The scenarios fix a curve only at their own.

Between and beyond those, it follows the owner's best response in the nearest scenario, and is kept rising.
The profit of that response is convex in the price. Its breakpoints come from intersecting the profit lines of
the responses found so far (Eisner and Severance, 1976), so each step's price is the cost of its extra volume.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.markets.bids.responses import Owner, Portfolio, Response
from pbux.modelling.compiled import CompiledModel, Values
from pbux.solvers.program import NOBODY
from pbux.system.components import assets_in
from pbux.system.modes import first_modes, over_modes

_SAME = 1e-6  # MW
_DEEPEST = 5  # halvings of a range of prices
_JUST_ABOVE = 1e-4  # as a share of the largest price of the hour's scenarios
_PERSISTENCE = 0.8  # the share of a price's move beyond all scenarios that the other hours make too

Span = tuple[float, float]


@dataclass(frozen=True)
class Step:
    price: float
    volume: float
    held: ndarray  # the reserve that goes with it, by product


class _InScenarios(dict[int, Owner]):
    """An owner in those scenarios that are asked for."""

    def __init__(self, portfolio: Portfolio, number: int) -> None:
        self._make = partial(Owner, portfolio, number)

    def __missing__(self, scenario: int) -> Owner:
        return self.setdefault(scenario, self._make(scenario))


class Curves:
    """Bidders are numbered through the units and then the stores. A plant is its first mode."""

    def __init__(
        self, compiled: CompiledModel, x: ndarray, parameters: Mapping[str, Any], history: int = 0
    ) -> None:
        self._portfolio = portfolio = Portfolio(compiled, x, parameters["imbalance_price"], history)
        self._cap = parameters["price_cap"]
        form, program, system = compiled.form, compiled.program, compiled.form.system
        values, assets = Values(compiled, x, xr.DataArray(True)), assets_in(system)
        readers: list[Any] = [form.outputs[f"{each.prefix}bid_volume"].source for each in assets]
        # By bidder, hour and step. The steps are the scenarios in the order of their prices.
        self._solved = np.concatenate([read(values).values for read in readers])
        self._order = np.argsort(portfolio.prices.T, axis=1, kind="stable")
        most = [
            over_modes(system, form.limits.high, np.maximum),
            *([system.discharge_max] if assets[1:] else []),
        ]
        sizes = {dim: system.sizes[dim] for dim in ("scenario", "hour")}
        self._available = np.concatenate(
            [
                each.variable.set_dims({it.dim: system.sizes[it.dim], **sizes}).values
                for it, each in zip(assets, most, strict=True)
            ]
        )
        of_member = np.r_[first_modes(system), system.sizes["unit"] : len(self._solved), NOBODY]
        self._bidder = of_member[portfolio.members]
        self.products, self._product = _products(compiled)
        outputs = np.flatnonzero(portfolio.output)
        cost = np.bincount(program.unit[outputs], (program.cost * portfolio.output)[outputs]) / np.bincount(
            program.unit[outputs]
        ).clip(min=1)
        # The cheapest owners have the first claim on a shared limit.
        self._owners = sorted(np.unique(program.unit[outputs]), key=cost.__getitem__)

    def within(self, spans: Mapping[int, Span]) -> dict[tuple[int, int], list[Step]]:
        """By bidder and the position of each hour: the steps of its curve over that hour's span of prices."""
        curves = {}
        for number in self._owners:
            owners = _InScenarios(self._portfolio, number)
            bidders = np.unique(self._bidder[self._portfolio.program.unit == number])
            is_store = number >= self._portfolio.system.sizes["unit"]
            for hour, span in spans.items():
                ends = self._portfolio.prices[self._order[hour, [0, -1]], hour]
                needed = _widened(span, *ends) if is_store else span
                found = list(self._steps(owners, bidders, hour, needed))
                for at, bidder in enumerate(bidders):
                    steps = _rising(
                        Step(max(price, needed[0]), volume[at], held[at]) for price, volume, held in found
                    )
                    if is_store:
                        volumes = self._solved[bidder, hour, [0, -1]]
                        steps = list(_with_persistence(steps, ends, volumes, self._cap))
                    curves[bidder, hour] = _rising(
                        replace(each, price=max(each.price, span[0]))
                        for each in steps
                        if each.price <= span[1]
                    )
            for each in owners.values():
                each.claim()
        return curves

    def _steps(
        self, owners: Mapping[int, Owner], bidders: ndarray, hour: int, span: Span
    ) -> Iterator[tuple[float, ndarray, ndarray]]:
        """A price, and from there on the volume and the reserve of each of one owner's bidders."""
        order, (floor, cap) = self._order[hour], span
        prices, solved = self._portfolio.prices[order, hour], self._solved[bidders, hour].T
        # Where availability differs, all that may be there is offered. A shortfall is an imbalance.
        available = self._available[bidders][:, order, hour].sum(axis=0)
        fullest = np.flatnonzero(available >= available.max() - _SAME)
        margin = _JUST_ABOVE * (abs(prices).max() or 1)

        def point(at: int) -> tuple[ndarray, ndarray]:
            return solved[at], self._by_bidder(own := owners[order[at]], own.x, bidders, hour)[1]

        for below, (low, high) in enumerate(pairwise([-np.inf, *prices, np.inf]), -1):
            if high <= floor or low > cap or low == high:
                continue
            ends = [point(at) if 0 <= at < len(order) else None for at in (below, below + 1)]
            if ends[0] is not None:
                yield low, *ends[0]
                if ends[1] is not None and (ends[1][0] - ends[0][0] <= _SAME).all():
                    continue
            begins, middle = low + min(margin, (high - low) / 2), low / 2 + high / 2
            for first, last, near in ((begins, middle, low), (max(middle, begins), high, high)):
                if np.isfinite(near) and first <= min(last, cap):
                    own = owners[order[fullest[abs(prices[fullest] - near).argmin()]]]
                    for price, found in _responses(own, hour, min(max(first, floor), last), min(last, cap)):
                        if price < high:
                            yield price, *_between(self._by_bidder(own, found.x, bidders, hour), *ends)

    def _by_bidder(self, owner: Owner, x: ndarray, bidders: ndarray, hour: int) -> tuple[ndarray, ndarray]:
        columns, x = owner.columns[owner.hour == hour], x[owner.hour == hour]
        amounts = (self._bidder[columns] == bidders[:, None]) * x
        return amounts @ self._portfolio.output[columns], amounts @ (
            self._product[columns, None] == np.arange(len(self.products))
        )


def _products(compiled: CompiledModel) -> tuple[dict[str, xr.DataArray], ndarray]:
    """The price of each kind of reserve that is sold. And by column, which of them it holds."""
    system, index, variables = compiled.form.system, compiled.matrix_index, compiled.form.model.variables
    sold = [(name, system[f"{name}_price"], [index.columns(name)]) for name in ("spin", "nonspin")]
    sold = [each for each in sold if (each[1] > 0).any()]
    held = [index.columns(name) for name in ("reserve_held", "storage_reserve_held") if name in variables]
    for name in system["product"].values if held else ():
        own = {"product": name}
        sold.append((name, system.product_market_price.sel(own, drop=True), [each.sel(own) for each in held]))
    of_column = np.full(compiled.program.width + 1, NOBODY)
    for at, (_, _, columns) in enumerate(sold):
        of_column[np.concatenate([each.values.ravel() for each in columns])] = at
    return {name: price for name, price, _ in sold}, of_column[:-1]


def _responses(owner: Owner, hour: int, low: float, high: float) -> Iterator[tuple[float, Response]]:
    """Each best response between two prices, with the price from which it is the best."""
    found = [owner.as_solved(hour), *(owner.at(hour, price) for price in dict.fromkeys((low, high)))]

    def refine(less: Response, more: Response, depth: int) -> None:
        if depth and more.volume - less.volume > _SAME and low < (price := _break_even(less, more)) < high:
            found.append(between := owner.at(hour, price))
            if less.volume + _SAME < between.volume < more.volume - _SAME:
                refine(less, between, depth - 1)
                refine(between, more, depth - 1)

    refine(found[1], found[-1], _DEEPEST)
    price, best = low, max(found, key=lambda each: (low * each.volume - each.cost, -each.volume))
    while price <= high:
        yield price, best
        if not (larger := [each for each in found if each.volume > best.volume + _SAME]):
            return
        following = min(larger, key=partial(_break_even, best))
        price, best = max(price, _break_even(best, following)), following


def _break_even(less: Response, more: Response) -> float:
    return (more.cost - less.cost) / (more.volume - less.volume)


def _between(
    found: tuple[ndarray, ndarray],
    least: tuple[ndarray, ndarray] | None,
    most: tuple[ndarray, ndarray] | None,
) -> tuple[ndarray, ndarray]:
    """A volume that would pass the point of a neighbouring scenario becomes that point, with its reserve."""
    volume, held = found
    for end, side in ((least, -1), (most, 1)):
        if end is not None:
            passes = side * (volume - end[0]) > 0
            volume, held = np.where(passes, end[0], volume), np.where(passes[:, None], end[1], held)
    return volume, held


def _widened(span: Span, lowest: float, highest: float) -> Span:
    """With the prices whose steps `_with_persistence` moves into the span."""
    low, high = span
    return (
        min(low, highest + (1 - _PERSISTENCE) * (low - highest)) if low > highest else low,
        max(high, lowest + (1 - _PERSISTENCE) * (high - lowest)) if high < lowest else high,
    )


def _with_persistence(steps: list[Step], prices: ndarray, volumes: ndarray, cap: float) -> Iterator[Step]:
    """A store's steps. `prices` and `volumes` are the points of the lowest and the highest scenario.

    A price beyond all scenarios mostly means a dear or a cheap day, on which a store gains little by trading
    more in that hour. So such steps move outwards, though not past the cap. Those at which it stops
    buying or selling stay.
    """
    least, most = min(volumes[0], 0), max(volumes[1], 0)
    yield steps[0]
    for before, step in pairwise(steps):
        below, above = (end + (step.price - end) / (1 - _PERSISTENCE) for end in prices)
        if step.price < prices[0] and before.volume < least - _SAME:
            yield Step(below, min(step.volume, least), step.held if step.volume <= least else 0 * step.held)
        if step.price > prices[1] and step.volume > most + _SAME:
            yield Step(step.price, most, 0 * step.held)
            yield replace(step, price=min(above, max(step.price, cap)))
        else:
            yield step


def _rising(steps: Iterable[Step]) -> list[Step]:
    """Without those that add nothing, or that the next replaces at once."""
    kept: list[Step] = []
    for step in steps:
        if not kept or step.volume > kept[-1].volume + _SAME:
            kept = [*(each for each in kept if each.price < step.price), step]
    return kept
