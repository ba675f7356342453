"""Liu and Tomsovic, "Robust unit commitment considering uncertain demand response" (2015)."""

from dataclasses import replace
from itertools import groupby, pairwise, product
from typing import Any

import numpy as np
import xarray as xr

import pbux
from pbux.markets.evaluation import SHORTFALL_PRICE
from pbux.models import RobustResponse
from pbux.models.base import Pricer
from studies.papers.chapter import Chapter, listed
from studies.papers.evidence import Range, positive
from studies.papers.lab import Lab, Solve, committed_capacity, unit_hours

SETTING = """
The system is the whole day of `rts-26`, with the paper's parameters and 50 seeded samples. The paper's
changes to that system could not be obtained. Its gap of 0.1% is as large as the effects here, so every solve
has a gap of 0.002%, about 15 $. All have the same reference prices, from a first solve to 0.01%. Prices are
means over the nodes.

Prices can differ between schedules that are equally good within the gap. So each model whose prices are
compared is also solved with `whole=True`, and held to fewer and to more unit-hours. A range covers all pairs
of those schedules that are within the gap of the best.
"""
GAP = 2e-5
LEVELS = np.linspace(0, 1, 21).round(2).tolist()
PRINTED_WELFARE = [
    *(-440_791.28, -422_897.75, -422_889.20, -422_929.87, -423_076.85, -423_074.24, -423_074.24),
    *(-423_070.14, -423_211.38, -423_211.38, *[-423_472.23] * 11),
]
MODELS = {
    "deterministic": RobustResponse(level=0),
    "robust": RobustResponse(level=0.4),
    "robust for welfare": RobustResponse(level=0.4, objective="welfare"),
}
PRICE_FIGURES = (
    ("Figure 5", "robust", "uniform"),
    ("Figure 8", "robust for welfare", "uniform"),
    ("Figure 9", "robust", "normal"),
    ("Figure 10", "robust", "wide"),
)


def study(lab: Lab) -> Chapter:
    chapter, system = Chapter("liu", "Liu and Tomsovic", SETTING), lab.system("rts-26")
    solves = {name: Solve(system, model, GAP) for name, model in MODELS.items()}
    chapter.section("Figures 1 and 2", "the demand curve", "These illustrate the model, and are no results.")
    by_level = lab.solve({level: Solve(system, RobustResponse(level=level), GAP) for level in LEVELS})
    social_cost(chapter, by_level)
    welfare(chapter, lab, system, by_level)
    commitments(chapter, lab, solves)
    for label, name, distribution in PRICE_FIGURES:
        prices(chapter, lab, label, {each: solves[each] for each in ("deterministic", name)}, distribution)
    return chapter


def sampled(result: xr.Dataset, distribution: str) -> xr.Dataset:
    return pbux.evaluate(result, distribution=distribution)[
        ["welfare", "price", "sample_slope", "sample_shortfall"]
    ]


def social_cost(chapter: Chapter, by_level: dict[float, xr.Dataset]) -> None:
    chapter.section("Figure 3", "the robust level")
    costs = {level: Range.of_optimum(result) for level, result in by_level.items()}
    with chapter.figure(
        "The worst-case social cost by robust level, between its bound and its objective"
    ) as axes:
        axes.fill_between(
            LEVELS, *zip(*((cost.low, cost.high) for cost in costs.values()), strict=True), alpha=0.3
        )
        axes.plot(LEVELS, [cost.high for cost in costs.values()], ".-")
        axes.set(xlabel="Robust level", ylabel="Social cost ($)")
    levels = (0, 0.1, 0.2, 0.4)
    rises = [costs[later] - costs[level] for level, later in pairwise(levels)]
    chapter.finding(
        "The worst-case cost rises with the level, ever more slowly",
        f"{listed((costs[level].high for level in (*levels, 1)), ',.0f')} $ at {listed((*levels, 1), 'g')}",
        positive(*rises, rises[0] - rises[1], rises[1] - (costs[0.3] - costs[0.2])),
    )


def welfare(chapter: Chapter, lab: Lab, system: xr.Dataset, by_level: dict[float, xr.Dataset]) -> None:
    chapter.section("Table 1", "welfare over the samples", "In $, without the worth of the fixed demand.")
    samples = lab.each(sampled, {level: (result, "uniform") for level, result in by_level.items()})
    base, gap = samples[0].welfare, max(Range.of_optimum(result).width for result in by_level.values())
    gains = {level: Range.of_mean(each.welfare - base).widened(gap) for level, each in samples.items()}
    figures = {
        level: (f"{printed:,.0f}", f"{samples[level].welfare.mean().item():,.0f}", f"{gains[level]:,.0f}")
        for level, printed in zip(LEVELS, PRINTED_WELFARE, strict=True)
    }
    chapter.table(
        ["From level", "Paper", "pbux", "Gain over level 0, with its error"],
        ([f"{next(levels):.2f}", *row] for row, levels in groupby(LEVELS, figures.get)),
    )
    scale, most = abs(base.mean().item()), most_to_gain(lab, system, by_level[0], samples[0])
    short = max(each.sample_shortfall.max().item() for each in samples.values())
    chapter.say(
        f"""
        No schedule can gain more than {most.high:,.0f} $, which is {most.high / scale:.2%}, even if it knew
        each sample's slope. The best welfare is convex in the slope, so proven bounds at five slopes bound it
        at all others.

        The paper explains its gain by capacity that falls short, at 500 $/MW. But in the printed model the
        slope is only in the objective, so the deterministic dispatch stays feasible under every slope. Here
        the largest shortfall in any sample is {short:z.1f} MW.
        """
    )
    chapter.finding(
        "A robust schedule gains up to 4.06% in mean welfare",
        f"No schedule can gain more than {most.high / scale:.2%} on this data, even with each slope known",
        positive(Range(-np.inf, most.high) - 0.0406 * scale),
    )
    for level in (0.1, 0.4):
        chapter.finding(
            f"At level {level} mean welfare is higher than the deterministic schedule's",
            f"The difference is {gains[level]:+,.0f} $",
            positive(gains[level]),
        )


class SamePrices(RobustResponse):
    """With a price on shortfall, the first solve could find another commitment within its gap."""

    def prepare(self, system: xr.Dataset, pricer: Pricer) -> xr.Dataset:
        return RobustResponse().prepare(system, pricer)


def most_to_gain(lab: Lab, system: xr.Dataset, deterministic: xr.Dataset, samples: xr.Dataset) -> Range:
    """A bound on the mean gain of any schedule over the deterministic one."""
    known = SamePrices(
        level=0, slope_deviation=0, objective="welfare", reserve_shortfall_price=SHORTFALL_PRICE
    )
    slopes = np.linspace(0.1, 0.3, 5).round(2).tolist()
    best = lab.solve({slope: Solve(system, replace(known, slope=slope), GAP) for slope in slopes})
    if any(abs(result.base_price - deterministic.base_price).max() > 1e-6 for result in best.values()):
        raise RuntimeError("the solves have different reference prices, so their welfare cannot be compared")
    bounds = np.interp(samples.sample_slope, slopes, [result.bound.item() for result in best.values()])
    gains = bounds - samples.welfare.values
    return Range(0, Range.of_mean(gains).high)


def commitments(chapter: Chapter, lab: Lab, solves: dict[str, Solve]) -> None:
    solves = solves | {
        f"{name}, 40% responsive": replace(solves[name], model=replace(solves[name].model, elastic_share=0.4))
        for name in ("deterministic", "robust")
    }
    results = lab.solve(solves)

    def compare(
        claim: str, more: str, fewer: str, measure: Any = unit_hours, unit: str = "unit-hours"
    ) -> None:
        amounts = {name: float(measure(results[name], results[name])) for name in (more, fewer)}
        measured = " against ".join(f"{amount:,.0f} ({name})" for name, amount in amounts.items())
        chapter.finding(claim, f"{measured} {unit}", lab.has_more(measure, solves[more], solves[fewer]))

    def show(label: str, caption: str, *names: str) -> None:
        chapter.section(label, caption)
        with chapter.figure("The units and the capacity that are on in each hour", 1, 2) as (count, capacity):
            for name, style in zip(names, ("-", "--", ":", "-."), strict=False):
                on = results[name].on
                count.step(on.hour, on.sum("unit"), style, where="mid", label=name.capitalize())
                capacity.step(on.hour, (on * results[name].p_max).sum("unit"), style, where="mid")
            count.set(xlabel="Hour", ylabel="Units on")
            capacity.set(xlabel="Hour", ylabel="Capacity on (MW)")
            count.legend(fontsize="x-small")

    show("Figure 4", "the robust commitment", "deterministic", "robust")
    compare("The robust schedule commits more units", "robust", "deterministic")
    compare("It commits more capacity", "robust", "deterministic", committed_capacity, "MWh")
    show("Figure 6", "more responsive demand", *(name for name in solves if "welfare" not in name))
    compare("With 40% of responsive demand, fewer units are committed", "robust", "robust, 40% responsive")
    compare(
        "The robust schedule then still commits more capacity",
        *("robust, 40% responsive", "deterministic, 40% responsive", committed_capacity, "MWh"),
    )
    show("Figure 7", "the variant that maximises welfare", "deterministic", "robust for welfare")
    compare("The welfare variant commits fewer units", "deterministic", "robust for welfare")


def equally_good(lab: Lab, solve: Solve) -> list[xr.Dataset]:
    """The solve's own schedule, and others within the gap of it."""
    first = lab.solve({0: solve})[0]
    count = first.on.sum().item()
    others = [replace(solve, whole=True)]
    others += [replace(solve, gap=2.5 * GAP, held=(unit_hours, side, count + 2 * side)) for side in (-1, 1)]
    worse_by = GAP * abs(first.objective)
    found = lab.solve(dict(enumerate(others))).values()
    return [
        first,
        *(each for each in found if solve.model.sense * (each.objective - first.objective) <= worse_by),
    ]


def prices(chapter: Chapter, lab: Lab, label: str, solves: dict[str, Solve], distribution: str) -> None:
    """The first of the two `solves` is the deterministic one."""
    base, name = solves
    chapter.section(label, f"prices of {name} under {distribution} slopes")
    results = {
        (each, at): result for each in solves for at, result in enumerate(equally_good(lab, solves[each]))
    }
    samples = lab.each(sampled, {key: (result, distribution) for key, result in results.items()})
    price = {key: each.price.mean("node").transpose("sample", "hour") for key, each in samples.items()}
    with chapter.figure("The mean, range and standard deviation of the price by hour", 1, 2) as (
        level,
        spread,
    ):
        for each, shift in zip(solves, (-0.15, 0.15), strict=True):
            by_hour, mean = price[each, 0], price[each, 0].mean("sample")
            reach = abs(np.array([by_hour.min("sample") - mean, by_hour.max("sample") - mean]))
            level.errorbar(mean.hour + shift, mean, reach, fmt=".", label=each.capitalize())
            spread.plot(mean.hour, by_hour.std("sample"), ".-")
        level.set(xlabel="Hour", ylabel="Mean and range ($/MWh)")
        spread.set(xlabel="Hour", ylabel="Standard deviation ($/MWh)")
        level.legend(fontsize="small")

    schedules = {each: [price[key].values for key in price if key[0] == each] for each in solves}
    pairs = list(product(schedules[name], schedules[base]))
    chapter.say(f"{len(pairs)} pairs of schedules are compared.")
    rises = name == "robust for welfare"
    verb = "raises" if rises else "lowers"
    for words, statistic in (("mean", np.mean), ("spread", _spread)):
        change = Range.spanning(*(_bootstrapped(statistic, *pair) for pair in pairs))
        chapter.finding(
            f"{distribution.capitalize()} slopes: {name} {verb} the price's {words}",
            f"{change:+.2f} $/MWh, from {statistic(pairs[0][1]):.2f}",
            positive(change if rises else -change),
        )


def _spread(prices: np.ndarray) -> float:
    """The standard deviation over the samples, as a mean over the hours."""
    return prices.std(axis=0).mean()


def _bootstrapped(statistic: Any, first: np.ndarray, second: np.ndarray) -> Range:
    """The 95% interval of a difference. Both meet the same slopes, so samples are drawn in pairs."""
    draws = np.random.default_rng(0).integers(len(first), size=(2000, len(first)))
    return Range(
        *np.quantile([statistic(first[some]) - statistic(second[some]) for some in draws], [0.025, 0.975])
    )
