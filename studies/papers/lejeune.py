"""Lejeune, Dehghanian and Ma, "Profit-based unit commitment models with price-responsive decision-dependent
uncertainty" (2024). The fitting and the times are in files of their own."""

from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from pbux.demand.curves import CURVES
from pbux.models import WillingnessToPay
from pbux.system.editing import scaled
from studies.papers.chapter import Chapter, listed
from studies.papers.evidence import Range, Verdict, equal, positive
from studies.papers.lab import Lab, Solve
from studies.papers.lejeune_fitting import fitting
from studies.papers.lejeune_times import times

SETTING = """
The systems are the bundled ones of the same names. The curves have the paper's Table 2, and the band is 15%.
Solves by pbux have a gap of 0.001%. Three figures in a row are for the linear, the exponential and the logit
curve.
"""
GAP, SHARE = 1e-5, 0.2
CHANGES = (-0.2, -0.1, 0.0, 0.1, 0.2)
# Buses, units, lines, capacity and peak demand.
SYSTEMS = {
    "six-bus": (6, 3, 7, 360, 260),
    "ieee-24": (24, 12, 39, 3375, 2650.5),
    "ieee-39": (39, 10, 47, 1990, 1455),
    "ieee-118": (118, 19, 185, 6859, 5746),
}
# By curve: the optimum, and V-DDS against the rules N and T.
PRINTED = {
    "six-bus": ((154_545, 953, 2_010), (152_877, 283, 256), (158_283, 2_653, 4_726)),
    "ieee-24": ((1_720_470, 9_480, 19_770), (1_703_589, 2_859, 2_499), (1_758_407, 26_489, 47_017)),
    "ieee-39": ((931_782, 5_272, 10_339), (922_313, 1_722, 1_306), (953_073, 14_473, 24_644)),
    "ieee-118": ((3_458_520, 18_446, 37_170), (3_428_113, 5_714, 4_853), (3_526_046, 49_224, 83_246)),
}
RULES = {"N": "energy_price", "T": "band_top"}
Results = dict[Any, xr.Dataset]  # by system, curve and perhaps change


def study(lab: Lab) -> Chapter:
    chapter = Chapter("lejeune", "Lejeune, Dehghanian and Ma", SETTING)
    systems = {name: lab.system(name) for name in SYSTEMS}
    chapter.section("Figure 1", "the market", "This is an illustration, and no result.")
    sizes(chapter, systems)
    fitting(chapter)
    times(chapter, lab)
    base = {
        (name, curve): Solve(systems[name], WillingnessToPay(curve=curve), GAP)
        for name, curve in product(systems, CURVES)
    }
    results = lab.solve(base)
    value_of_solution(chapter, results)
    offers(chapter, [results["six-bus", curve] for curve in CURVES])
    for section, changed in ((volume, with_volume), (elasticity, with_elasticity)):
        solves = {
            (*key, change): changed(base[key], change) if change else base[key]
            for key, change in product(base, CHANGES)
        }
        section(chapter, lab.solve(solves))
    return chapter


def with_volume(solve: Solve, change: float) -> Solve:
    """The fixed demand stays as it is, so the total and the elastic share change together."""
    total = 1 + change * SHARE
    model = WillingnessToPay(curve=solve.model.curve, elastic_share=(1 + change) * SHARE / total)
    return Solve(scaled(solve.system, demand=total), model, GAP)


def with_elasticity(solve: Solve, change: float) -> Solve:
    curve = solve.model.curve
    return Solve(
        solve.system, WillingnessToPay(curve=curve, tau=(1 + change) * CURVES[curve]().parameters["tau"]), GAP
    )


def sizes(chapter: Chapter, systems: dict[str, xr.Dataset]) -> None:
    chapter.section("Table 1", "the systems", "A seller has no use for the network.")
    rows = {
        name: (
            SYSTEMS[name],
            [*(s.sizes.get(dim) for dim in ("node", "unit", "line")), s.p_max.sum(), s.demand.max()],
        )
        for name, s in systems.items()
    }
    chapter.beside(["System", "Buses", "Units", "Lines", "Capacity (MW)", "Peak demand (MW)"], rows, ",.0f")


def vdds(result: xr.Dataset, rule: str) -> Range:
    """A better price could add at most the gap."""
    value = result.vdds.sel(rule=RULES[rule]).item()
    return Range(value, value + Range.of_optimum(result).width)


def value_of_solution(chapter: Chapter, results: Results) -> None:
    chapter.section(
        "Tables 5 and 6",
        "the value of the decision-dependent solution",
        "In $, by curve. Z is the optimum. N and T are its gains over the paper's rules N (the fixed price) "
        "and T (the top of the band).",
    )
    rows = {}
    for name, printed in PRINTED.items():
        own = [results[name, curve] for curve in CURVES]
        ours = [(each.objective.item(), *(vdds(each, rule).low for rule in RULES)) for each in own]
        rows[name] = np.ravel(printed), np.ravel(ours)
    chapter.beside(["System", *(f"{term}{at}" for at in (1, 2, 3) for term in ("Z", *RULES))], rows, ",.0f")
    values = {(*key, rule): vdds(result, rule) for key, result in results.items() for rule in RULES}
    chapter.finding(
        "V-DDS is positive on every system, for every curve and rule",
        f"It is {Range.spanning(*values.values()):,.0f} $",
        positive(*values.values()),
    )
    leads = [
        values[name, "logit", rule] - value
        for (name, curve, rule), value in values.items()
        if curve != "logit"
    ]
    chapter.finding("It is largest for the logit", f"By {Range.spanning(*leads):,.0f} $", positive(*leads))
    paper = (value / z for z, value, _ in PRINTED["ieee-24"])
    ours = (
        values["ieee-24", curve, "N"].low / results["ieee-24", curve].objective.item() for curve in CURVES
    )
    chapter.finding(
        f"On 24 buses it is {listed(paper, '.2%')} of profit against rule N",
        f"{listed(ours, '.2%')}, at other prices",
        Verdict.NOT_COMPARABLE,
    )


def offers(chapter: Chapter, results: list[xr.Dataset]) -> None:
    chapter.section(
        "Tables 7 and 8",
        "prices, acceptance and elastic revenue",
        "On `six-bus`, as means over the hours. The paper's Table 7 repeats two prices of its Table 8.",
    )
    printed = {
        "wtp": ((41.96, 0.5091, 12804.37), (41.46, 0.4492, 11213.58), (44.02, 0.6085, 15658.16)),
        "rule N": ((41.46, 0.4740, 11851.74), (41.46, 0.4302, 11004.74), (41.46, 0.5751, 13888.56)),
        "rule T": ((44.02, 0.3952, 10793.65), (44.02, 0.3818, 11051.84), (44.02, 0.4640, 11881.05)),
    }
    rows = {}
    for (pricing, figures), (at, curve) in product(printed.items(), enumerate(CURVES)):
        result = results[at]
        ours = [
            result.elastic_price.mean(),
            result.acceptance.mean(),
            result.parts.sel(part="elastic_revenue"),
        ]
        if pricing != "wtp":
            ruled = result.sel(rule=RULES[pricing[-1]])
            ours = [ruled.rule_price.mean(), ruled.rule_acceptance.mean(), ruled.rule_revenue.sum()]
        rows[f"{pricing}, {curve}"] = figures[at], [float(figure) for figure in ours]
    chapter.beside(
        ["Pricing", "Price ($/MWh)", "Acceptance", "Elastic revenue ($)"], rows, [".2f", ".2%", ",.0f"]
    )
    paper, ours = (
        [rows[f"wtp, {c}"][side][2] / rows[f"rule N, {c}"][side][2] - 1 for c in CURVES] for side in (0, 1)
    )
    chapter.finding(
        f"Elastic revenue is {listed(paper, '.1%')} above rule N's",
        f"{listed(ours, '.1%')}, at other prices",
        Verdict.NOT_COMPARABLE,
    )
    leads = [rows[f"rule T, {curve}"][1][2] - rows[f"rule N, {curve}"][1][2] for curve in CURVES]
    chapter.finding(
        "Rule T earns less than rule N with the linear and the logit curve",
        f"{listed(leads[::2], '+,.0f')} $",
        positive(*(Range.around(-lead) for lead in leads[::2])),
    )
    chapter.finding(
        "With the exponential curve it earns a little more",
        f"{leads[1]:+,.0f} $. The sign depends on where prices lie against 1/`tau`",
        positive(Range.around(leads[1])),
    )


def _by_hour(chapter: Chapter, results: Results, changed: str) -> None:
    description = f"Acceptance and price on ieee-24 by hour, at five levels of {changed}"
    with chapter.figure(description, 2, 3, sharex=True, sharey="row") as (above, below):
        for curve, acceptance, price in zip(CURVES, above, below, strict=True):
            for change in CHANGES:
                result = results["ieee-24", curve, change]
                acceptance.plot(result.hour, result.acceptance, label=f"{change:+.0%}")
                price.plot(result.hour, result.elastic_price)
            price.plot(result.hour, result.energy_price, "k:", label="Fixed price")
            acceptance.set(title=curve.capitalize())
            price.set(xlabel="Hour")
        above[0].set(ylabel="Acceptance"), below[0].set(ylabel="Price ($/MWh)")
        above[1].legend(fontsize="x-small", ncols=2), below[0].legend(fontsize="x-small")


def _falls(results: Results, name: str, curve: str) -> list[Range]:
    profits = (Range.of_optimum(results[name, curve, change]) for change in CHANGES)
    return [before - after for before, after in pairwise(profits)]


def _profit_change(results: Results, name: str, curve: str) -> float:
    return (
        results[name, curve, CHANGES[-1]].objective / results[name, curve, CHANGES[0]].objective
    ).item() - 1


def _price_change(results: Results, name: str, curve: str) -> float:
    """The most by which any hour's price moves."""
    prices = np.array([results[name, curve, change].elastic_price for change in CHANGES])
    return np.ptp(prices, axis=0).max()


def volume(chapter: Chapter, results: Results) -> None:
    chapter.section("Figures 2 and 3", "the elastic volume")
    _by_hour(chapter, results, "the elastic volume")
    moved = max(_price_change(results, *key) for key in product(SYSTEMS, CURVES))
    chapter.finding(
        "Price and acceptance do not change with the elastic volume",
        f"No price moves by more than {moved:.3f} $/MWh",
        equal(moved, 0, within=0.02),
    )
    leads = np.array(
        [(r.elastic_price - r.energy_price).values for key, r in results.items() if key[0] == "ieee-24"]
    )
    price = results["ieee-24", "logit", 0.0].energy_price.values
    at_peak, at_night = (
        Range(leads[:, at].min(), leads[:, at].max()).widened(0.01) for at in (price.argmax(), price.argmin())
    )
    chapter.finding(
        "The offer is below the fixed price at the peak, and above it off the peak",
        f"{at_peak:+.1f} $/MWh in the dearest hour, and {at_night:+.1f} in the cheapest",
        positive(-at_peak, at_night),
    )

    chapter.section(
        "Table 9",
        "profit by elastic volume",
        """
        The paper's supplement could not be obtained. All of the volume is generated, and only the accepted
        part is paid. So profit falls exactly where a further MWh is expected to earn less than it costs, in
        fuel and in reserve that can no longer be sold. The last two columns have both, in $/MWh, from -20% to
        +20%.
        """,
    )
    rows = []
    for name, curve in product(SYSTEMS, CURVES):
        least, most = (results[name, curve, change] for change in (CHANGES[0], CHANGES[-1]))
        energy = (most.elastic_volume - least.elastic_volume).sum().item()
        earned = (most.parts - least.parts).sel(part="elastic_revenue").item() / energy
        cost = earned - (most.objective - least.objective).item() / energy
        profits = (f"{results[name, curve, change].objective.item():,.0f}" for change in CHANGES)
        rows.append([name, curve, *profits, f"{earned:.2f}", f"{cost:.2f}"])
    chapter.table(["System", "Curve", *(f"{change:+.0%}" for change in CHANGES), "Earns", "Costs"], rows)
    for name in SYSTEMS:
        by_curve = [positive(*_falls(results, name, curve)) for curve in CURVES]
        for verdict in dict.fromkeys(by_curve):
            curves = [curve for curve, own in zip(CURVES, by_curve, strict=True) if own == verdict]
            changes = listed((_profit_change(results, name, curve) for curve in curves), "+.2%")
            chapter.finding(
                f"Profit falls with each step in volume: `{name}`, {', '.join(curves)}",
                f"{changes} in all",
                verdict,
            )


def elasticity(chapter: Chapter, results: Results) -> None:
    chapter.section(
        "Figure 4", "the price sensitivity", "The lower row is Figures 8 to 10 of the paper's supplement."
    )
    _by_hour(chapter, results, "tau")
    means = [
        [results["ieee-24", curve, change].acceptance.mean().item() for change in CHANGES] for curve in CURVES
    ]
    chapter.finding(
        "Acceptance falls as `tau` grows",
        f"On average from {listed((each[0] for each in means), '.0%')} to "
        f"{listed((each[-1] for each in means), '.0%')}",
        positive(*(Range.around(fall, 5e-4) for fall in -np.diff(means).ravel())),
    )
    moved = _price_change(results, "ieee-24", "logit")
    chapter.finding(
        "The logit's price does not change with `tau`",
        f"It moves by up to {moved:.1f} $/MWh. The best price is inversely proportional to `tau` until the "
        "band stops it",
        equal(moved, 0, within=0.02),
    )
    chapter.section(
        "Table 10", "profit by price sensitivity", "In $. The paper's supplement could not be obtained."
    )
    chapter.table(
        ["System", "Curve", *(f"{change:+.0%}" for change in CHANGES)],
        (
            [*key, *(f"{results[*key, change].objective.item():,.0f}" for change in CHANGES)]
            for key in product(SYSTEMS, CURVES)
        ),
    )
    changes = [-_profit_change(results, *key) for key in product(SYSTEMS, CURVES)]
    chapter.finding(
        "Profit falls as `tau` grows, on every system",
        f"By {Range(min(changes), max(changes)):.1%}, from -20% to +20%",
        positive(*(fall for key in product(SYSTEMS, CURVES) for fall in _falls(results, *key))),
    )
