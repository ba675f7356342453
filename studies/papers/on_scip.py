"""The papers' printed formulations, timed on SCIP, so that only the formulation differs."""

from dataclasses import dataclass
from math import isfinite

import numpy as np
import xarray as xr

from studies.papers.evidence import Range
from studies.peers.printed import Company, Row

_OF_UNITS = (
    *("p_min", "p_max", "cost_no_load", "cost_linear", "cost_quadratic", "startup_cost", "shutdown_cost"),
    *("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "min_up", "min_down", "must_run"),
    *("initial_hours", "initial_power", "spin_max", "quick_start_max"),
)
_OF_HOURS = ("demand", "reserve", "energy_price", "spin_price", "nonspin_price")


@dataclass(frozen=True)
class Timed:
    optimum: Range
    seconds: float
    proven: bool


def offering(
    system: xr.Dataset, formulation: str, strengthened: bool, relaxed: bool, gap: float, time_limit: float
) -> Timed:
    company = Company(*_tables(system), strengthened, relaxed)
    company.offer(formulation)
    return _timed(company, gap, time_limit)


def selling(
    system: xr.Dataset, curve: tuple[float, float, float], bilinear: bool, gap: float, time_limit: float
) -> Timed:
    company = Company(*_tables(system))
    company.sell_on_curve(*curve, bilinear)
    company.model.setParam("nlp/disable", True)  # with its NLP solver, SCIP has crashed on the bilinear form
    return _timed(company, gap, time_limit)


def speedup(before: list[Timed], after: list[Timed]) -> Range:
    """The geometric mean of paired ratios. A solve that was stopped counts with the time that it ran."""
    logs = Range.of_mean(
        np.log([one.seconds / other.seconds for one, other in zip(before, after, strict=True)])
    )
    return Range(float(np.exp(logs.low)), float(np.exp(logs.high)))


def require_agreement(result: xr.Dataset, *runs: Timed) -> None:
    """The printed model and pbux's have the same optimum, so no bound may pass another's objective."""
    ranges = [Range.of_optimum(result), *(run.optimum for run in runs)]
    if max(each.low for each in ranges) > min(each.high for each in ranges) + 1e-6 * abs(ranges[0].high):
        raise RuntimeError(f"pbux and the printed model contradict each other: {ranges}")


def _tables(system: xr.Dataset) -> tuple[list[Row], list[Row]]:
    def rows(names: tuple[str, ...]) -> list[Row]:
        table = system[[name for name in names if name in system]].to_dataframe().astype(float)
        return [
            {name: value for name, value in row.items() if isfinite(value)} for _, row in table.iterrows()
        ]

    return rows(_OF_UNITS), rows(_OF_HOURS)


def _timed(company: Company, gap: float, time_limit: float) -> Timed:
    model = company.model
    company.finish(gap, time_limit)
    model.optimize()
    seconds, proven = model.getSolvingTime(), model.getStatus() in ("optimal", "gaplimit")
    return Timed(
        Range(model.getPrimalbound() if model.getNSols() else -np.inf, model.getDualbound()), seconds, proven
    )
