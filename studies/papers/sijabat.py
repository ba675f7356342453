"""Sijabat and Fitri, "Formulation of the optimization problem for unit commitment with price elasticity-based
demand response" (2024)."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

import pbux
from pbux.authoring import Formulation
from pbux.models import DemandResponse
from studies.papers.chapter import Chapter, listed
from studies.papers.evidence import Range, Verdict, positive
from studies.papers.lab import Lab, Solve

SETTING = """
The system is `six-bus` without its network, with stand-in elasticities. The penalty is the paper's 10 $/MWh,
and demand may change by 5%. The paper gives its utilities only as pictures. Here Case 2 has 50 $/MWh, above
any unit's marginal cost, in hours 12 and 17, when demand is high. Every solve has a gap of
0.00001%, about a cent.

Unless a table says otherwise, the coupling is `relaxed`, which penalises errors on both sides. The paper's
(18) is `one-sided`.
"""
GAP, PEAKS, SMALL = 1e-7, [12, 17], 0.1
COUPLINGS, PENALTIES = ("one-sided", "relaxed", "exact"), (1, 10, 100, 1000)
UTILITIES = {
    "Case 1": 0,
    "Case 2": [50 * (hour in PEAKS) for hour in range(1, 25)],
    "15 $/MWh": 15,
    "30 $/MWh": 30,
}
CASES, CONSTANT = list(UTILITIES)[:2], "30 $/MWh"


def residual(schedule: Any, system: xr.Dataset) -> Any:
    """Of (14), for each pair of hours. `schedule` is a result or a linopy model."""
    elasticity = system.elasticity.rename(hour="to_hour").rename(price_hour="hour")
    pair = elasticity.hour != elasticity.to_hour
    shifted = schedule["shifted"].fillna(0)
    price_change = -(schedule["curtailed"] + shifted.sum("to_hour")) / (
        system.demand * elasticity.where(~pair).sum("to_hour")
    )
    return shifted - price_change * (elasticity * system.demand.rename(hour="to_hour") * pair)


class LeastError(DemandResponse):
    """Errors that cost nothing may have any size, so take the dispatch with the least."""

    def formulate(self, form: Formulation) -> None:
        super().formulate(form)
        error, size = (
            residual(form.model, form.system),
            form.variable("size", "hour", form.model["shifted"].coords["to_hour"]),
        )
        form.constrain("size_above", size >= error)
        form.constrain("size_below", size >= -error)
        form.prefer_least(size)


def study(lab: Lab) -> Chapter:
    chapter = Chapter("sijabat", "Sijabat and Fitri", SETTING)
    by_coupling = solved(
        lab, {(u, c): {"utility": UTILITIES[u], "coupling": c} for u, c in product(UTILITIES, COUPLINGS)}
    )
    relaxed = {name: by_coupling[name, "relaxed"] for name in UTILITIES}
    two_cases(chapter, {name: relaxed[name] for name in CASES})
    errors(chapter, lab, by_coupling)
    with_and_without(chapter, lab, relaxed[CONSTANT])
    costs(chapter, lab, by_coupling)
    return chapter


def solved(lab: Lab, parameters: Mapping[Any, dict[str, Any]]) -> dict[Any, xr.Dataset]:
    system = pbux.load("six-bus")
    return lab.solve(
        {key: Solve(system, LeastError(network=False, **each), GAP) for key, each in parameters.items()}
    )


def mismatch(result: xr.Dataset) -> float:
    """The errors on both sides, whichever of them were penalised."""
    return abs(residual(result, result)).sum().item()


def moved(result: xr.Dataset) -> float:
    return abs(result.shifted).sum().item()


def saving(result: xr.Dataset) -> Range:
    """As a share of the cost without response. Each of the two solves is within the gap."""
    return Range.around(1 - result.generation_cost / result.cost_without_response, 3 * GAP)


def two_cases(chapter: Chapter, cases: dict[str, xr.Dataset]) -> None:
    chapter.section("Figures 1 to 4", "the utility, and the demand that follows")
    with chapter.figure("Utility, final demand, and shifted and curtailed demand by hour", 2, 2) as axes:
        utility, demand, shifted, curtailed = axes.flat
        for name, result in cases.items():
            arrived = result.shifted.sum("hour").rename(to_hour="hour")
            utility.step(result.hour, np.broadcast_to(UTILITIES[name], 24), where="mid", label=name)
            demand.plot(result.hour, result.served)
            shifted.plot(result.hour, result.shifted.sum("to_hour") - arrived)
            curtailed.plot(result.hour, result.curtailed)
        demand.plot(result.hour, result.demand, "k:", label="Base demand")
        utility.set(title="1. Utility", ylabel="$/MWh")
        demand.set(title="2. Final demand", ylabel="MW")
        shifted.set(title="3. Shifted away, net", xlabel="Hour", ylabel="MW")
        curtailed.set(title="4. Curtailed", xlabel="Hour", ylabel="MW")
        utility.legend(), demand.legend()
    first, second = ((result.served / result.demand - 1).sel(hour=PEAKS).values for result in cases.values())
    chapter.finding(
        "Without utility, demand falls in the two hours of high demand",
        f"It changes by {listed(first, '+.1%')}",
        positive(*(Range.around(-change, 1e-4) for change in first)),
    )
    chapter.finding(
        "A utility in those hours keeps their demand up",
        f"It changes by {listed(second, '+.1%')}",
        positive(*(Range.around(change, 1e-4) for change in second - first)),
    )


def errors(chapter: Chapter, lab: Lab, results: dict[tuple[str, str], xr.Dataset]) -> None:
    chapter.section(
        "Table 1",
        "the error of the coupling",
        """
        In MW, summed over all pairs of hours. The paper's figure for Case 2 is misprinted as 1.9.8448. It
        counts the errors that are penalised; the next column has those on both sides, and is the least that
        an equally good dispatch has.
        """,
    )
    printed = {("Case 1", "one-sided"): "1.33926", ("Case 2", "one-sided"): "1.9.8448"}
    chapter.table(
        ["Utility", "Coupling", "Penalised, paper", "Penalised", "All errors", "Shifted"],
        (
            [
                *key,
                printed.get(key, ""),
                *(f"{v:.1f}" for v in (r.coupling_error.item(), mismatch(r), moved(r))),
            ]
            for key, r in results.items()
        ),
    )
    for coupling, words in (("one-sided", "Under (18) as printed"), ("relaxed", "With both sides penalised")):
        each = [results[name, coupling] for name in UTILITIES]
        worst = max(each, key=lambda result: mismatch(result) - SMALL * moved(result))
        chapter.finding(
            f"{words}, the error stays small. Taken as below a tenth of what is shifted",
            f"It reaches {mismatch(worst):,.0f} MW, against {moved(worst):,.0f} MW shifted",
            positive(Range.around(SMALL * moved(worst) - mismatch(worst), 0.01)),
        )
    chapter.say(f"The penalty, at a utility of {CONSTANT}:")
    grid = product(COUPLINGS[:2], PENALTIES)
    by_penalty = solved(
        lab, {(c, w): {"utility": UTILITIES[CONSTANT], "coupling": c, "penalty": w} for c, w in grid}
    )
    chapter.table(
        ["Coupling", "Penalty ($/MWh)", "All errors", "Shifted", "Saving in generation cost"],
        (
            [*key, f"{mismatch(r):.1f}", f"{moved(r):.1f}", f"{saving(r).middle:.2%}"]
            for key, r in by_penalty.items()
        ),
    )


def with_and_without(chapter: Chapter, lab: Lab, result: xr.Dataset) -> None:
    chapter.section("Figures 5 to 7", "a constant utility", f"The utility, which is Figure 5, is {CONSTANT}.")
    plain = solved(lab, {"without": {"sigma": 0}})["without"]
    with chapter.figure("Demand and each unit's output, with and without response", 1, 2) as (demand, output):
        for each, style, label in ((plain, ":", "without response"), (result, "-", "with response")):
            demand.plot(each.hour, each.served, "k" + style, label=label.capitalize())
            for at, unit in enumerate(each.unit.values):
                output.plot(
                    each.hour, each.power.sel(unit=unit), f"C{at}{style}", label=unit * (style == "-")
                )
        demand.set(title="6. Demand", xlabel="Hour", ylabel="MW")
        output.set(title="7. Output", xlabel="Hour")
        demand.legend(), output.legend()
    change = result.served - result.demand
    at_peak, at_night = (
        change[at].item() for at in (result.demand.argmax("hour"), result.demand.argmin("hour"))
    )
    chapter.finding(
        "With a constant utility, demand moves from the peak into the night",
        f"{at_peak:+.1f} MW at the peak, and {at_night:+.1f} MW in the lowest hour",
        positive(Range.around(-at_peak, 0.01), Range.around(at_night, 0.01)),
    )


def costs(chapter: Chapter, lab: Lab, results: dict[tuple[str, str], xr.Dataset]) -> None:
    chapter.section("Table 2", "the cost of generation")
    result = results[CONSTANT, "relaxed"]
    ours = [result.generation_cost, result.cost_without_response, saving(result).middle]
    header, specs = ["", "With response", "Without", "Saving"], [",.0f", ",.0f", ".2%"]
    chapter.beside(header, {"Cost ($)": ([259_250, 264_400, 1 - 259_250 / 264_400], ours)}, specs)
    chapter.say(
        "The saving under each utility and coupling, and with `curtailment=False`, where demand can only "
        "move:"
    )
    only_shifted = solved(
        lab, {(u, c): {"utility": UTILITIES[u], "coupling": c, "curtailment": False} for u, c in results}
    )
    chapter.table(
        ["Utility", "Coupling", "Saving", "Energy served", "Saving without curtailment", "Its errors (MW)"],
        (
            [
                *key,
                f"{saving(r).middle:.2%}",
                f"{(r.served.sum() / r.demand.sum()).item():.2%}",
                f"{saving(only_shifted[key]).middle:z.2%}",
                f"{mismatch(only_shifted[key]):.1f}",
            ]
            for key, r in results.items()
        ),
    )
    savings = [saving(results[CONSTANT, coupling]) for coupling in COUPLINGS]
    chapter.finding(
        "Response lowers the cost of generation",
        f"At {CONSTANT} by {listed((each.middle for each in savings), '.2%')}, under the couplings "
        f"{', '.join(COUPLINGS)}",
        positive(*savings),
    )
    *with_errors, exact = (saving(only_shifted[CONSTANT, coupling]) for coupling in COUPLINGS)
    chapter.finding(
        "Shifting does so too, without any curtailment",
        f"By {listed((each.middle for each in with_errors), '.2%')}, but only through errors in the "
        "coupling. "
        f"With none it saves {exact.middle:z.2%}",
        positive(*with_errors),
    )
    chapter.finding("The saving is 1.9%", "It depends on the utility and the units", Verdict.NOT_COMPARABLE)
