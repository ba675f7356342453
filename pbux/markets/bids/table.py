"""Bid curves as the table that a desk sends."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from math import ceil, floor, isfinite
from numbers import Integral, Real

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.points import as_result
from pbux.markets.bids.curves import Curves, Step
from pbux.markets.schedule import Schedule, model_for, with_a_schedule
from pbux.models import Model
from pbux.system.components import assets_in
from pbux.system.dataset import expectation, has_units
from pbux.system.modes import is_mode
from pbux.system.stored_expressions import families_of


def bid_table(
    result: xr.Dataset, *, steps: int | None = None, tick: float | None = None, model: Model | None = None
) -> pd.DataFrame:
    """One row per unit, plant or store, hour and step: from `price` on, `volume` MW are offered in all.

    A curve begins at `price_floor`, and its last step holds up to `price_cap`. The delivery `time` follows,
    if there is one, and for each reserve product the MW that go with the step, and their price.

    Parameters
    ----------
    result
        Of `Profit(sales="free", bid=True)`.
    steps
        The most that a curve may have. Those that matter least go, so that less is sold or bought.
    tick
        Prices become multiples of it, rounded so that nothing is sold cheaper or bought dearer.
    model
        Needed only for a model of your own with nonlinear terms, which a result does not hold.

    Examples
    --------
    >>> system = pbux.load("six-bus").isel(hour=[17]).drop_vars("demand")
    >>> system = system.assign_coords(scenario=["low", "high"]).assign(energy_price=("scenario", [5, 80]))
    >>> bids = pbux.bid_table(pbux.solve(system, pbux.models.Profit(sales="free", bid=True)))
    >>> list(bids.columns[:6])
    ['unit', 'hour', 'step', 'price', 'volume', 'spin_volume']
    """
    check_format(steps, tick)
    return bids_in(result, None, steps, tick, model)


def check_format(steps: int | None, tick: float | None) -> None:
    if steps is not None and not (isinstance(steps, Integral) and steps >= 2):
        raise InputError(f"the steps of a bid must be a whole number, at least 2, not {steps!r}")
    if tick is not None and not (isinstance(tick, Real) and isfinite(tick) and tick > 0):
        raise InputError(f"the tick of a price must be a number above 0, not {tick!r}")


def bids_in(
    result: xr.Dataset,
    hours: Iterable[int] | None,
    steps: int | None = None,
    tick: float | None = None,
    model: Model | None = None,
) -> pd.DataFrame:
    """The table for the hours at some positions, or for all."""
    if not isinstance(result, xr.Dataset) or "bid_volume" not in (result := as_result(result)):
        raise InputError("this result has no bids; solve the model profit with bid")
    model = model_for(result, model)
    if "scenario" not in (result := with_a_schedule(result, model)).dims:
        raise InputError("bids come from all scenarios together; give the whole result")
    schedule, span = Schedule(result, model, families_of(result)), _span(result, model)
    curves = Curves(schedule.compiled, schedule.x, model.parameters, int(result.attrs.get("keep", 0)))
    found = curves.within(dict.fromkeys(range(result.sizes["hour"]) if hours is None else hours, span))
    names = [name for asset in assets_in(result) for name in result[asset.dim].values]
    names[: result.sizes["unit"]] = result.unit.where(~is_mode(result), result.get("unit_plant")).values
    prices, rows = result.energy_price.broadcast_like(result.scenario).transpose("hour", ...).values, []
    for (bidder, hour), curve in sorted(found.items()):
        curve = _fewer(
            _on_ticks([_without_noise(each, prices[hour]) for each in curve], tick, span[1]),
            steps,
            prices[hour],
        )
        rows += [
            [names[bidder], hour, number, each.price, each.volume, *each.held]
            for number, each in enumerate(curve if bidder or has_units(result) else (), 1)
        ]
    table = pd.DataFrame(rows).rename(columns=dict(enumerate(["unit", "hour", "step", "price", "volume"])))
    return _labelled(table, result, curves.products)


def _span(result: xr.Dataset, model: Model) -> tuple[float, float]:
    """A scenario's price beyond the floor or the cap shows that the market's are others."""
    given, price = (model.parameters["price_floor"], model.parameters["price_cap"]), result.energy_price
    span = min(given[0], float(price.min())), max(given[1], float(price.max()))
    if span != given:
        warn(
            f"the scenarios have prices beyond price_floor or price_cap, so the bids run from {span[0]:g} to "
            f"{span[1]:g}; give the limits of your market"
        )
    return span


def _labelled(table: pd.DataFrame, result: xr.Dataset, products: dict[str, xr.DataArray]) -> pd.DataFrame:
    """It comes with the positions of the hours, and with a numbered column for each product."""
    at = table.hour.to_numpy()
    further = {"time": result.time.values[at]} if "time" in result and result.time.ndim == 1 else {}
    for column, (name, price) in enumerate(products.items(), 5):
        further[f"{name}_volume"] = table.pop(column).round(6) + 0.0
        further[f"{name}_price"] = expectation(result, price).broadcast_like(result.hour).values[at]
    return table.assign(hour=result.hour.values[at], volume=table.volume.round(6) + 0.0, **further)


def _without_noise(step: Step, scenarios: np.ndarray) -> Step:
    """A scenario's price stays as it is, so that it still clears to its point."""
    short = float(f"{step.price:.9g}")
    is_noisy = abs(short - step.price) <= 1e-11 * abs(short) and step.price not in scenarios
    return replace(step, price=short) if is_noisy else step


def _on_ticks(curve: list[Step], tick: float | None, cap: float) -> list[Step]:
    """A step that buys less begins earlier, and one that sells more later. So a store passes through 0."""
    steps = [replace(curve[0], price=_rounded(curve[0].price, tick, up=True))]
    for before, step in pairwise(curve):
        if before.volume < -1e-6 and step.volume > 1e-6:
            steps.append(Step(_rounded(step.price, tick, up=False), 0.0, 0 * step.held))
        steps.append(replace(step, price=_rounded(step.price, tick, up=step.volume > 1e-6)))
    steps = [replace(each, price=max(each.price, steps[0].price)) for each in steps if each.price <= cap]
    return [each for each, after in pairwise(steps) if after.price > each.price] + (steps[-1:] or curve[:1])


def _rounded(price: float, tick: float | None, up: bool) -> float:
    if tick is None:
        return price
    ticks = ceil(price / tick - 1e-9) if up else floor(price / tick + 1e-9)
    return float(f"{ticks * tick:.14g}")


def _fewer(curve: list[Step], most: int | None, prices: np.ndarray) -> list[Step]:
    """Each round drops the step that moves the least volume over the likely prices, towards no trade."""

    def likely(price: float) -> float:
        return float(np.arcsinh((price - prices.mean()) / (np.ptp(prices) or abs(prices.mean()) or 1)))

    while most is not None and len(curve) > most:
        options = []
        for at, (step, after) in enumerate(pairwise(curve)):
            width = likely(after.price) - likely(step.price)
            if step.volume < -1e-6 and after.volume <= 1e-6:
                merged = [*curve[:at], replace(after, price=step.price), *curve[at + 2 :]]
                options.append((width * (after.volume - step.volume), merged))
            elif at and curve[at - 1].volume >= -1e-6:
                options.append(
                    (width * (step.volume - curve[at - 1].volume), [*curve[:at], *curve[at + 1 :]])
                )
        curve = min(options, key=lambda each: each[0])[1]
    return curve
