"""The speed of batches and sweeps, as ratios within one run. Run it on an otherwise idle machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import cyclopts
import highspy
import numpy as np
import xarray as xr

import pbux
from pbux.formats.downloads.series import with_series
from pbux.models import WillingnessToPay

MODEL = WillingnessToPay()


def main(*, prices: Path | None = None, days: int = 364, looped: int = 15, points: int = 40) -> None:
    """Time `wtp` on many days of six-bus, and a sweep on one worker and on two.

    Args:
        prices: A file of hourly prices over many days. Without it the prices are drawn with a fixed seed.
        days: The most days in the batch; at least 10.
        looped: How many of them, evenly spread, are also solved one by one.
        points: Points in the sweep; 0 leaves it out.
    """
    if days < 10 or looped < 1:
        raise SystemExit("days must be at least 10, and looped at least 1")
    year = _year(prices, days)
    pbux.solve(year.isel(scenario=0), MODEL)  # the imports are no part of any time
    _batches(year, looped)
    if points:
        _workers(points)


def _year(prices: Path | None, days: int) -> xr.Dataset:
    system = pbux.load("six-bus")
    if prices is not None:
        return with_series(system, prices=prices, day="all").isel(scenario=slice(days))
    random, coords = (
        np.random.default_rng(0),
        {"scenario": np.arange(1, days + 1), "hour": system.hour.values},
    )
    factor = random.lognormal(0, 0.35, (days, 1)) * random.lognormal(0, 0.1, (days, system.sizes["hour"]))
    return system.assign(energy_price=system.energy_price * xr.DataArray(factor, coords))


def _batches(year: xr.Dataset, looped: int) -> None:
    count = year.sizes["scenario"]
    with _runs_of_highs() as runs:
        batch, seconds = _timed(pbux.solve, year, MODEL)
    print(f"{count} days in {seconds:.1f} s, {int((batch.status == 'optimal').sum())} optimal")
    _show("share of that inside HiGHS", sum(runs) / seconds, at_least=0.75)

    sample = np.unique(np.linspace(0, count - 1, looped).astype(int))
    alone = [_timed(pbux.solve, year.isel(scenario=at), MODEL) for at in sample]
    objectives = [result.objective.item() for result, _ in alone]
    np.testing.assert_allclose(batch.objective[sample], objectives, rtol=2e-4)
    each = float(np.mean([time for _, time in alone]))
    print(f"{len(sample)} of these days one by one: {each:.2f} s each, with the same objectives")
    _show("speed of the batch over the loop, per day", each * count / seconds, at_least=5)

    tenth = year.isel(scenario=slice(0, count // 10 * 10, 10))
    _, less = _timed(pbux.solve, tenth, MODEL)
    print(f"every tenth day, {tenth.sizes['scenario']} in all: {less:.1f} s")
    _show(
        "time for ten times the days", 10 * (seconds / count) / (less / tenth.sizes["scenario"]), at_most=11
    )


def _workers(points: int) -> None:
    """Each time includes starting and stopping the cluster."""
    taus, times = np.linspace(0.07, 0.12, points), []
    for workers in (1, 2):
        archive, seconds = _timed(pbux.sweep, "ieee-24", MODEL, tau=taus, workers=workers)
        optimal = int((archive.status == "optimal").sum())
        print(f"{points} points of ieee-24 with workers={workers}: {seconds:.1f} s, {optimal} optimal")
        times.append(seconds)
    _show("speed of two workers over one", times[0] / times[1], at_least=1.7)


def _timed(function: Any, *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    started = perf_counter()
    return function(*arguments, **keywords), perf_counter() - started


@contextmanager
def _runs_of_highs() -> Iterator[list[float]]:
    """The seconds of each run of HiGHS, with the callbacks that it makes."""
    runs, run = list[float](), highspy.Highs.run

    def timed(highs: highspy.Highs) -> Any:
        status, seconds = _timed(run, highs)
        runs.append(seconds)
        return status

    with patch.object(highspy.Highs, "run", timed):
        yield runs


def _show(what: str, ratio: float, at_least: float = 0, at_most: float = np.inf) -> None:
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    print(f"  {what}: {ratio:.2f} (target {target}: {'met' if at_least <= ratio <= at_most else 'missed'})")


if __name__ == "__main__":
    cyclopts.run(main)
