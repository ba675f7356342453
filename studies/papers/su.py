"""Su, Dehghanian and Lejeune, "Price-based unit commitment with decision-dependent uncertainty in hourly
demand" (2022)."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import xarray as xr

import pbux
from pbux.models import ElasticDemand, Profit
from pbux.system.editing import scaled
from studies.papers import on_scip
from studies.papers.chapter import Chapter, listed
from studies.papers.evidence import Range, Verdict, positive, together
from studies.papers.lab import Lab, Solve, unit_hours

SETTING = """
The companies of 3, 12, 19 and 40 units are `six-bus`, `ieee-24`, the 19 largest units of `ieee-118`, and four
copies of `ten-unit` whose costs differ by up to 5% and whose starts are all hot. The demand curve is assumed:
it ends at 60 $/MWh, and its slope is about 130 $/MWh over the peak demand. Case I sells to elastic demand
too, and Case II only to the fixed 80%. Every solve has the paper's gap of 0.001%.
"""
GAP, MAX_PRICE, SHARE, SCIP_LIMIT = 1e-5, 60, 0.2, 20
SLOPES = {3: 0.5, 12: 0.05, 19: 0.03, 40: 0.02}
FACTORS = (0.8, 0.9, 1.0, 1.1, 1.2)
PRINTED_PROFITS = {
    3: (158_444, 147_974),
    12: (1_725_630, 1_632_280),
    19: (3_562_990, 3_483_930),
    40: (1_053_800, 1_003_240),
}
# On Gurobi: the share of bilinear solves that finish, their mean seconds, and those of the concave form.
PRINTED_EFFORT = {
    ("I", 3): (1, 0.1912, 0.03125),
    ("I", 12): (0.8, 761.994, 0.95),
    ("I", 19): (1, 274.75, 24.525),
    ("I", 40): (0, 3600, 833.185),
    ("II", 3): (1, 0.7, 0.078),
    ("II", 12): (1, 559.29, 7.94),
    ("II", 19): (1, 605.665, 3.28),
    ("II", 40): (0, 3600, 1850.17),
}
Cases = dict[tuple[int, str], Any]  # by the number of units, and I or II


def study(lab: Lab) -> Chapter:
    chapter = Chapter("su", "Su, Dehghanian and Lejeune", SETTING)
    ten = lab.system("ten-unit").drop_vars(["cold_startup_cost", "cold_start_hours"])
    companies = {
        3: lab.system("six-bus"),
        12: lab.system("ieee-24"),
        19: lab.system(Path(__file__).with_name("nineteen-units")),
        40: pbux.copies(ten, 4, noise=0.05),
    }
    solves = {}
    for units, system in companies.items():
        solves[units, "I"] = Solve(system, ElasticDemand(max_price=MAX_PRICE, slope=SLOPES[units]), GAP)
        solves[units, "II"] = Solve(scaled(system, demand=1 - SHARE), Profit(reserve_called=1), GAP)
    results = lab.solve(solves)
    chapter.section("Figure 1", "the structure of the model", "This is an illustration, and no result.")
    profits(chapter, results)
    three_units(chapter, lab, solves, results)
    schedules(chapter, lab, solves, results)
    efficiency(chapter, lab, companies)
    return chapter


def profits(chapter: Chapter, results: Cases) -> None:
    chapter.section("Sections 5.1 to 5.4", "the profits")
    rows = {}
    for units, printed in PRINTED_PROFITS.items():
        ours = [results[units, case].objective.item() for case in ("I", "II")]
        rows[f"{units} units"] = tuple(
            [first, second, first / second - 1] for first, second in (printed, ours)
        )
    chapter.beside(["Company", "Case I ($)", "Case II ($)", "Gain"], rows, [",.0f", ",.0f", ".1%"])
    gains = [
        Range.of_optimum(results[units, "I"]) - Range.of_optimum(results[units, "II"]) for units in SLOPES
    ]
    chapter.finding(
        "Case I earns more than Case II",
        "For all four companies it can only gain, since it may sell no elastic demand",
        positive(*gains),
    )
    paper, ours = (listed((row[side][2] for row in rows.values()), ".1%") for side in (0, 1))
    chapter.finding(
        f"It earns {paper} more", f"{ours}, which follows from the assumed curve", Verdict.NOT_COMPARABLE
    )


def valley_filling(schedule: Any, system: xr.Dataset) -> Any:
    """The output in the hour of least demand, beyond its share of the output at the peak."""
    output, demand = schedule["power"].sum("unit"), system.demand
    valley, peak = (int(hour) for hour in (demand.idxmin("hour"), demand.idxmax("hour")))
    return output.sel(hour=valley) - float(demand.min() / demand.max()) * output.sel(hour=peak)


def three_units(chapter: Chapter, lab: Lab, solves: Cases, results: Cases) -> None:
    chapter.section("Figures 2 and 3", "the output of three units")
    with chapter.figure("Each unit's output and the demand, in both cases", 1, 2, sharey=True) as both:
        for axes, case in zip(both, ("I", "II"), strict=True):
            power = results[3, case].power
            for unit in power.unit.values:
                axes.plot(power.hour, power.sel(unit=unit), label=unit)
            axes.plot(power.hour, power.sum("unit"), "k:", label="Demand")
            axes.set(title=f"Case {case}", xlabel="Hour")
        both[0].set(ylabel="MW")
        both[1].legend(fontsize="small")
    outputs = (results[3, case].power.sum("unit") for case in ("I", "II"))
    first, second = ((output.min() / output.max()).item() for output in outputs)
    chapter.finding(
        "Elastic demand fills the valleys",
        f"With 3 units, the lowest output is {first:.0%} of the highest, against {second:.0%}",
        lab.has_more(valley_filling, solves[3, "I"], solves[3, "II"]),
    )


def schedules(chapter: Chapter, lab: Lab, solves: Cases, results: Cases) -> None:
    def show(units: int) -> str:
        with chapter.figure(
            f"Which of the {units} units are on in each hour, in both cases", 1, 2, sharey=True
        ) as both:
            for axes, case in zip(both, ("I", "II"), strict=True):
                on = results[units, case].on.transpose("unit", "hour")
                axes.pcolormesh(on.hour, 1 + np.arange(units), on, cmap="Blues", vmin=-0.1, vmax=1.4)
                axes.set(title=f"Case {case}", xlabel="Hour")
            both[0].set(ylabel="Unit (dark: on)", ylim=(units + 0.5, 0.5))
            both[0].locator_params(integer=True)
        first, second = (results[units, case].on.sum().item() for case in ("I", "II"))
        return f"{first:.0f} unit-hours in Case I, against {second:.0f}"

    chapter.section("Figure 4", "the schedule of 12 units")
    verdict = lab.has_more(unit_hours, solves[12, "I"], solves[12, "II"])
    chapter.finding("The 12-unit company runs more units in Case I", show(12), verdict)
    chapter.section("Tables 1 and 2", "the schedule of 19 units")
    measured = f"{show(19)}. That turns on the size of the elastic demand"
    chapter.finding(
        "The 19-unit company has the same schedule in both cases", measured, Verdict.NOT_COMPARABLE
    )
    chapter.section(
        "Tables B-I and B-II", "the schedule of 40 units", "The paper's appendix could not be obtained."
    )
    chapter.say(f"{show(40)}.")


@dataclass(frozen=True)
class Point:
    system: xr.Dataset
    slope: float
    elastic_scale: float

    def on_pbux(self) -> Solve:
        """The fixed demand stays as it is, so the total and the elastic share change together."""
        total = 1 - SHARE + self.elastic_scale * SHARE
        model = ElasticDemand(
            max_price=MAX_PRICE, slope=self.slope, elastic_share=self.elastic_scale * SHARE / total
        )
        return Solve(scaled(self.system, demand=total), model, GAP)

    def on_scip(self, bilinear: bool, time_limit: float) -> tuple[Any, ...]:
        return self.system, (MAX_PRICE, self.slope, self.elastic_scale), bilinear, GAP, time_limit


def efficiency(chapter: Chapter, lab: Lab, companies: dict[int, xr.Dataset]) -> None:
    limit = 1 if lab.trial else SCIP_LIMIT
    chapter.section(
        "Tables 3 and 4",
        "the bilinear and the concave form",
        f"""
        Study I has five levels of the quadratic cost, and Study II five of the largest elastic demand, both
        assumed as 80% to 120%. The 12 units have linear costs here, and so no Study I. The paper ran Gurobi
        for up to an hour, and Baron, which finished no bilinear solve. Gurobi's free licence is too small, so
        here the printed model runs on SCIP for up to {limit} s. Its NLP solver is off, since it crashed, and
        without that SCIP finds no schedule in the bilinear form. So the gap is that of SCIP's bound over the
        known optimum, which no heuristic would close. The last column is pbux's own `elastic` on HiGHS.
        Figures are means over the levels.
        """,
    )
    points = {}
    for (units, system), factor in product(companies.items(), FACTORS):
        if system.cost_quadratic.any():
            points["I", units, factor] = Point(scaled(system, quadratic=factor), SLOPES[units], 1.0)
        points["II", units, factor] = Point(system, SLOPES[units], factor)
    bilinear, concave = (
        lab.each(on_scip.selling, {key: point.on_scip(form, limit) for key, point in points.items()})
        for form in (True, False)
    )
    ours = lab.solve({key: point.on_pbux() for key, point in points.items()})
    for key, result in ours.items():
        on_scip.require_agreement(result, bilinear[key], concave[key])

    rows = {}
    for (name, units), (finished, *seconds) in PRINTED_EFFORT.items():
        keys = [key for key in points if key[:2] == (name, units)]
        printed = [finished, seconds[0], None, 1, seconds[1], None, None]
        figures = (
            [figure for form in (bilinear, concave) for figure in _means(form, ours, keys)] if keys else []
        )
        rows[f"{name}, {units} units"] = (
            printed,
            [*figures, mean(ours[key].seconds.item() for key in keys)] if keys else [None] * 7,
        )
    header = [
        "Study",
        *(f"{form}: {what}" for form in ("Bilinear", "Concave") for what in ("solved", "s", "gap")),
        "pbux: s",
    ]
    chapter.beside(header, rows, [".0%", ".4g", ".3%"] * 2 + [".1f"], ours="here")

    faster = on_scip.speedup(list(bilinear.values()), list(concave.values()))
    solved = [sum(each.proven for each in form.values()) for form in (bilinear, concave)]
    chapter.finding(
        "The concave form is far faster than the bilinear one",
        f"On SCIP it proves {solved[1]} of {len(points)} within {limit} s, against {solved[0]}. Counting "
        "the time that "
        f"they ran, it is {faster:.1f} times as fast",
        positive(faster - 1),
    )
    seconds = Range.spanning(*(Range.around(result.seconds) for result in ours.values()))
    proven = [
        Verdict.CONFIRMED if result.status == "optimal" else Verdict.TOO_CLOSE for result in ours.values()
    ]
    chapter.finding(
        "The concave form proves 0.001% at every level within an hour",
        f"pbux proves {proven.count(Verdict.CONFIRMED)} of {len(points)}, in {seconds:.1f} s",
        together(*proven),
    )


def _means(runs: dict[Any, on_scip.Timed], optima: dict[Any, xr.Dataset], keys: list[Any]) -> list[float]:
    """The share that is solved, the seconds, and how far the bound is from the optimum."""
    gaps = (runs[key].optimum.high / optima[key].objective.item() - 1 for key in keys)
    return [mean(runs[key].proven for key in keys), mean(runs[key].seconds for key in keys), mean(gaps)]
