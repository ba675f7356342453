"""What the worst case and an evaluation cost in time, over one solve. Run it on an otherwise idle machine."""

import warnings
from time import perf_counter
from typing import Any, Literal

import cyclopts
import numpy as np
import xarray as xr

import pbux
from pbux.models import Cost
from pbux.system.fields import FIELDS

Part = Literal["ieee-118", "rts-gmlc", "evaluate"]
_SOFT = {"shed_price": 10_000, "surplus_price": 1000, "reserve_shortfall_price": 1000}


def main(*parts: Part, seeds: tuple[int, ...] = (1, 2), time_limit: float = 120) -> None:
    """Time each part; by default, all.

    Args:
        parts: Which to time.
        seeds: They place the wind farms, and choose the day.
        time_limit: Seconds for any one solve.
    """
    warnings.simplefilter("ignore", pbux.InputWarning)
    pbux.solve(pbux.load("chen"), Cost())  # the imports are no part of any time
    for part in parts or ("ieee-118", "rts-gmlc", "evaluate"):
        for seed in seeds if part != "evaluate" else ():
            if part == "ieee-118":
                system = with_wind(with_linear_costs(pbux.load(part)), seed, farms=6, size=300, loss=0.6)
                _worst_cases(f"{part}, seed {seed}", system, [(2, 24), (2, 12), (1, 6)], {}, 1e-3, time_limit)
            else:
                _worst_cases(f"{part}, seed {seed}", _windy_day(seed), [(2, 24)], _SOFT, 1e-2, time_limit)
        if part == "evaluate":
            _evaluate("quadratic costs", pbux.load("ieee-118"))
            _evaluate("linear costs", with_linear_costs(pbux.load("ieee-118")))


def with_linear_costs(system: xr.Dataset) -> xr.Dataset:
    slope = system.cost_linear + system.cost_quadratic * (system.p_min + system.p_max)
    return system.assign(cost_linear=slope, cost_quadratic=0 * slope)


def with_wind(system: xr.Dataset, seed: int, farms: int, size: float, loss: float) -> xr.Dataset:
    """Farms at random nodes. Their made-up forecasts swing from 25% to 85% of their size, out of step."""
    random, names = np.random.default_rng(seed), [f"W{at + 1}" for at in range(farms)]
    blanks = {
        name: FIELDS[str(name)].default for name in system.data_vars if FIELDS[str(name)].default is not None
    }
    system = system.reindex(unit=[*system.unit.values, *names], fill_value=blanks)
    system.unit_node.loc[names] = random.choice(system.node.values, farms, replace=False)
    share = 0.55 + 0.3 * np.sin(
        np.arange(system.sizes["hour"]) / 4 + random.uniform(0, 2 * np.pi, (farms, 1))
    )
    wind = xr.DataArray(size * share, {"unit": names, "hour": system.hour.values}).reindex(unit=system.unit)
    technology = xr.where(system.unit.isin(names), "wind", "thermal")
    return system.assign(
        p_max=wind.fillna(system.p_max), p_max_deviation=loss * wind.fillna(0), technology=technology
    )


def _windy_day(seed: int) -> xr.Dataset:
    day = 20 + 97 * seed % 339
    system = pbux.load("rts-gmlc").isel(hour=slice(24 * day, 24 * (day + 1)))
    return system.assign(p_max_deviation=0.3 * system.p_max * (system.technology == "Wind"))


def _timed(function: Any, *arguments: Any, **options: Any) -> tuple[xr.Dataset, float]:
    started = perf_counter()
    return function(*arguments, threads=1, **options), perf_counter() - started


def _worst_cases(
    title: str, system: xr.Dataset, budgets: list[tuple[int, int]], prices: dict, gap: float, limit: float
) -> None:
    _, plain = _timed(pbux.solve, system, Cost(**prices), gap=gap)
    print(f"{title}: the forecast alone takes {plain:.1f} s", flush=True)
    for per_hour, in_all in budgets:
        model = Cost(worst_case=True, deviations_per_hour=per_hour, deviations_in_all=in_all, **prices)
        result, seconds = _timed(pbux.solve, system, model, gap=gap, time_limit=limit)
        figures = f"objective {result.objective.item():,.0f}, gap {result.gap.item():.3%}"
        print(
            f"  ({per_hour}, {in_all}): {seconds:.1f} s, {seconds / plain:.1f} times; {figures}", flush=True
        )


def _evaluate(title: str, system: xr.Dataset) -> None:
    result, plain = _timed(pbux.solve, system, Cost(shed_price=1000))
    _, seconds = _timed(pbux.evaluate, result, scenarios=pbux.sample(system, 200, spread={"demand": 0.03}))
    print(f"200 scenarios, {title}: {seconds:.1f} s, {seconds / plain:.1f} times one solve of {plain:.1f} s")


if __name__ == "__main__":
    cyclopts.run(main)
