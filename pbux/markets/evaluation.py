"""A fixed schedule in other scenarios, under sampled slopes, or under realised load and capacity."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import xarray as xr

from pbux.errors import Error, InputError
from pbux.formats.points import as_result
from pbux.markets.intraday import deviations, intraday
from pbux.markets.out_of_sample import one_at_a_time, under_scenarios
from pbux.markets.samples import as_samples
from pbux.markets.schedule import PricedDispatch, Schedule, for_each_schedule, model_for, with_a_schedule
from pbux.markets.variables import EVALUATION, attach
from pbux.models import AdaptiveRobust, Model, RobustResponse
from pbux.models.base import Operator, by_hour
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.solvers.search import search
from pbux.solvers.terms import Exclusive
from pbux.system.budgets import COUNTS, budgets
from pbux.system.dataset import checked, node_demand, step_length
from pbux.system.deviations import realised
from pbux.system.stored_expressions import StoredExpression, families_of
from pbux.workflows.duals import nodal_prices
from pbux.workflows.results import SOLVED
from pbux.workflows.setting_up import make_options, one_solve

SHORTFALL_PRICE = 500.0  # section 4.1 of Liu and Tomsovic
_GAP = 1e-6  # where a dispatch has integers of its own
MOST_SAMPLES = 100_000
_DRAWING: dict[str, Any] = {"samples": 50, "distribution": "uniform", "seed": 0}


def evaluate(
    result: xr.Dataset,
    *,
    scenarios: xr.Dataset | None = None,
    shed_price: float | None = None,
    surplus_price: float | None = None,
    reserve_shortfall_price: float | None = None,
    model: Model | None = None,
    threads: int | None = None,
    samples: int = 50,
    distribution: str = "uniform",
    seed: int = 0,
    slopes: Any = None,
    load_deviation: Any = None,
    capacity_deviation: Any = None,
    redispatch: Literal["both", "up"] = "both",
) -> xr.Dataset:
    """The result with outcomes over a dimension `sample` added.

    Parameters
    ----------
    result
        Of any model. Without `scenarios`, of `robust` or `adaptive`.
    scenarios
        A system with the result's units and steps. What the result decided once is dispatched in each of its
        scenarios, which gives `sample_objective`, its mean and its spread. Equally likely scenarios count
        as independent draws, and give a confidence interval of the mean too.
    shed_price
        In those scenarios, in place of the result's own.
    surplus_price
        Likewise.
    reserve_shortfall_price
        Likewise.
    model
        Your own, if the result cannot hold all of it.
    threads
        Cores to use for the scenarios. By default all.
    samples
        For `robust`: how many slopes to draw.
    distribution
        uniform, normal or wide.
    seed
        Of the draws.
    slopes
        Your own, in place of draws.
    load_deviation
        For `adaptive`: realised less expected load in MW. A number or a list by hour is a total, spread as
        demand is. A DataArray may vary by `sample`, `hour` and `node`.
    capacity_deviation
        Likewise for capacity, as a DataArray by `unit`.
    redispatch
        For `adaptive`: output may move both ways, or only up as in the paper's section IV-A.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("scarf"), pbux.models.AdaptiveRobust(load_radius=20))
    >>> pbux.evaluate(result, load_deviation=10).within_set.item()
    True
    """
    model, result = model_for(result, model), as_result(result)
    drawing: dict[str, Any] = {"samples": samples, "distribution": distribution, "seed": seed}
    given = {"slopes": slopes, "load_deviation": load_deviation, "capacity_deviation": capacity_deviation}
    prices = {
        "shed_price": shed_price,
        "surplus_price": surplus_price,
        "reserve_shortfall_price": reserve_shortfall_price,
    }
    prices = {name: price for name, price in prices.items() if price is not None}
    if scenarios is not None:
        if drawing != _DRAWING or redispatch != "both" or any(each is not None for each in given.values()):
            raise InputError(
                "scenarios take the place of samples, slopes and deviations; give one or the other"
            )
        found = _in_scenarios(with_a_schedule(result, model), scenarios, model, prices, threads)
        return attach(result, found, EVALUATION, evaluation=json.dumps(prices, default=float))
    if prices:
        raise InputError(f"{next(iter(prices))} is for an evaluation on `scenarios`")
    work = evaluator(result, model, families_of(result), redispatch=redispatch, **drawing, **given)
    found = for_each_schedule(result, model, work)
    record = drawing if all(value is None for value in given.values()) else {}
    record |= {"redispatch": redispatch} if redispatch == "up" else {}
    return attach(result, found, EVALUATION, evaluation=json.dumps(record, default=int))


def _in_scenarios(
    result: xr.Dataset, scenarios: xr.Dataset, model: Model, prices: dict[str, Any], threads: int | None
) -> xr.Dataset:
    """Each scenario of a batch is a plan of its own."""
    if prices and not isinstance(model, Operator):
        raise InputError(f"{next(iter(prices))} is for an operator's model, and {model.name} is none")
    options, model = make_options(gap=_GAP, threads=threads), replace(model, **prices)
    with one_solve(Clock(), options, threads):
        system = checked(realised(scenarios) if "proof" in getattr(scenarios, "attrs", ()) else scenarios)
        if problems := list(one_at_a_time(model).validate(system)):
            raise InputError(*(f"scenarios: {each}" for each in problems))
        if not model.is_batch(result):
            return under_scenarios(result, system, model, options)
        solved = result.scenario[result.status.isin(SOLVED)]
        each = [
            under_scenarios(result.sel(scenario=at, drop=True), system, model, options)
            for at in solved.values
        ]
    found = xr.concat(each, solved, data_vars="all", join="outer")
    return found.reindex(scenario=result.scenario, fill_value={"sample_reason": ""})


def evaluator(
    system: xr.Dataset,
    model: Model,
    additions: Sequence[StoredExpression],
    *,
    slopes: Any = None,
    load_deviation: Any = None,
    capacity_deviation: Any = None,
    redispatch: str = "both",
    **drawing: Any,
) -> Callable[[Schedule], xr.Dataset]:
    """What evaluates one schedule. It checks the arguments of `evaluate`, and needs no solve to do so."""
    drawing = _DRAWING | drawing
    draws, realised = drawing != _DRAWING, load_deviation is not None or capacity_deviation is not None
    if not isinstance(redispatch, str) or redispatch not in ("both", "up"):
        raise InputError(f"redispatch must be both or up, not {redispatch!r}")
    only_up = redispatch == "up"
    if isinstance(model, RobustResponse):
        if only_up:
            raise InputError("redispatch is for a result of adaptive; robust dispatches each sample anew")
        if realised or (draws and slopes is not None):
            raise InputError("a robust result takes either samples, distribution and seed, or slopes")
        given = _draw(model, *drawing.values()) if slopes is None else slopes
        drawn = as_samples("slopes", given, system, "node", listed="sample")
        if (drawn < 0).any():
            raise InputError("slopes: a slope is negative")
        return lambda one: _under_slopes(one.result, model, one.families, drawn)
    if isinstance(model, AdaptiveRobust):
        if draws or slopes is not None or not realised:
            raise InputError(
                "an adaptive result takes load_deviation, capacity_deviation or both, and nothing else"
            )
        first = system.isel(scenario=0, drop=True, missing_dims="ignore")
        on_amounts = (f"the budget {each.name}" for each in budgets(first) if each.of not in COUNTS)
        if names := [*(each.name for each in additions), *on_amounts]:
            raise InputError(
                f"evaluation dispatches each realisation anew, and {names[0]} is written for the "
                "expected one alone"
            )
        deviations(first, load_deviation, capacity_deviation)
        return lambda one: intraday(one.result, model, load_deviation, capacity_deviation, only_up)
    raise InputError(
        f"the model {model.name} has no uncertain set to draw from; give scenarios, as from pbux.sample"
    )


def _draw(model: RobustResponse, count: int, distribution: str, seed: int) -> np.ndarray:
    """Sections 4.1, 4.4 and 4.5: one slope for all demands in each sample. Negative draws are drawn again."""
    if not (isinstance(count, Integral) and 1 <= count <= MOST_SAMPLES):
        raise InputError(f"samples must be a whole number from 1 to {MOST_SAMPLES:,}, not {count!r}")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed must be a whole number, at least 0, not {seed!r}")
    random = np.random.default_rng(seed)
    spreads = {
        "uniform": lambda: random.uniform(-1, 1, count),
        "normal": lambda: random.normal(0, 2 / 2.88, count),
        "wide": lambda: random.uniform(-1.9, 1.9, count),
    }
    if not isinstance(distribution, str) or distribution not in spreads:
        raise InputError(f"distribution must be one of {', '.join(spreads)}, not {distribution!r}")
    drawn = np.zeros(0)
    while len(drawn) < count:
        more = model.slope + model.slope_deviation * spreads[distribution]()
        drawn = np.r_[drawn, more[more >= 0]]
    return drawn[:count]


def _under_slopes(
    result: xr.Dataset, model: RobustResponse, families: Sequence[StoredExpression], slopes: xr.DataArray
) -> xr.Dataset:
    """Build once without a slope. Each sample then changes the costs of one LP."""
    penalty = SHORTFALL_PRICE if model.reserve_shortfall_price is None else model.reserve_shortfall_price
    flat = replace(
        model, level=0, slope=0, slope_deviation=0, objective="welfare", reserve_shortfall_price=penalty
    )
    schedule = Schedule(result, flat, families)
    columns = schedule.compiled.matrix_index.columns("reduction_area")
    whole_area = (by_hour(result, model.elastic_share) * node_demand(result).clip(min=0)) ** 2 / 2
    weights = (step_length(result) * slopes).broadcast_like(columns).transpose("sample", *columns.dims)
    area, priced = columns.values.ravel(), PricedDispatch(schedule.committed)
    losses, prices, shortfalls = [], [], []
    for weight in weights.values:
        cost = schedule.program.cost.copy()
        cost[area] = weight.ravel()
        if schedule.program.each(Exclusive):  # the direction of a store or link is chosen anew
            dispatch = search(replace(schedule.with_integers, cost=cost), Options(gap=0), Clock()).incumbent
        else:
            dispatch = priced.solve(cost)
        if dispatch is None:
            raise Error("the result's commitment has no dispatch, which is a fault of pbux")
        losses.append(cost @ dispatch.x + schedule.program.constant)
        prices.append(nodal_prices(schedule.compiled, schedule.subproblem, dispatch))
        shortfalls.append(schedule.of("reserve_shortfall", dispatch.x))
    price = xr.concat(prices, slopes["sample"])
    return xr.Dataset(
        {
            "sample_slope": slopes,
            "welfare": (weights * whole_area).sum(["node", "hour"]) - slopes["sample"].copy(data=losses),
            "sample_shortfall": xr.concat(shortfalls, slopes["sample"]),
            "price": price,
            **{
                f"price_{name}": getattr(price, name)("sample", skipna=False)
                for name in ("mean", "std", "min", "max")
            },
        }
    )
