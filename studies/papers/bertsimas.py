"""Bertsimas and Koulouras, "Adaptive pricing in unit commitment under load and capacity uncertainty"."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

import pbux
from pbux.models import AdaptiveRobust, Cost, Model
from studies.papers.chapter import Chapter, listed
from studies.papers.evidence import Range, Verdict, equal, positive, together
from studies.papers.lab import Lab, Solve

SETTING = """
The data is the paper's own, bundled as `scarf` and `chen`, so the figures should agree. Every solve has a gap
of 0. [Prices](../prices.md#the-papers-terms) says which variable each of the paper's terms is. Identical
units are sorted as in the paper.
"""
TYPES = ["Type", 1, 1, 2, 2, 2, 2, 2, 2]
LOAD = AdaptiveRobust(load_radius=20, intraday_target=378 - 328.5)
CAPACITY = AdaptiveRobust(load_radius=20, capacity_radius=0.5, intraday_target=401.5 - 352)


@dataclass(frozen=True)
class Printed:
    """The three tables that the paper gives for each case of Scarf's example."""

    label: str
    caption: str
    model: Model
    objective: float
    price: float
    on: list[int]
    power: list[float]
    uplift: list[float]
    payment: list[float]


CASES = (
    Printed(
        *("Tables III to V", "certain load", Cost(), 260, 2),
        on=[0, 0, 1, 1, 1, 1, 1, 1],
        power=[0, 0, 5, 7, 7, 7, 7, 7],
        uplift=[0, 0, 30, 30, 30, 30, 30, 30],
        payment=[0, 0, 40, 44, 44, 44, 44, 44],
    ),
    Printed(
        *("Tables VI to VIII", "uncertain load", LOAD, 378, 3),
        on=[1, 1, 1, 0, 0, 1, 1, 1],
        power=[8, 14.5, 7, 0, 0, 3.5, 3.5, 3.5],
        uplift=[53, 53, 23, 0, 0, 26.5, 26.5, 26.5],
        payment=[77, 96.5, 44, 0, 0, 37, 37, 37],
    ),
    Printed(
        *("Tables IX to XI", "uncertain load and capacity", CAPACITY, 402.25, 3),
        on=[1, 1, 1, 1, 1, 1, 1, 0],
        power=[8, 8, 3.5, 3.5, 6.75, 6.75, 3.5, 0],  # in the order of Tables X and XI
        uplift=[53, 53, 26.5, 26.5, 23.25, 23.25, 26.5, 0],
        payment=[77, 77, 37, 37, 43.5, 43.5, 37, 0],
    ),
)


def study(lab: Lab) -> Chapter:
    chapter = Chapter("bertsimas", "Bertsimas and Koulouras", SETTING)
    theorems(chapter, lab)
    chapter.section("Table II", "the units", "This is the data of `scarf`, and no result.")
    for case in CASES:
        scarf(chapter, lab, case)
    intraday(chapter, lab)
    chen_certain(chapter, lab)
    chen_robust(chapter, lab)
    return chapter


def solved(lab: Lab, system: str, model: Model) -> xr.Dataset:
    return lab.solve({system: Solve(pbux.load(system), model, 0)})[system]


def theorems(chapter: Chapter, lab: Lab) -> None:
    chapter.section(
        "Table I",
        "payments from the duals",
        """
        Totals in $ on `scarf`, under each set, with the radius that lets the whole load move by 20 MW. The
        uniform payment is worked out from the duals alone. The last two columns have the largest difference
        for any one unit between that and its bid, day ahead (Theorem 1) and in the worst case (Theorem 2).
        """,
    )
    rows, differences = [], []
    for norm, radius in (("budget", 20), ("ellipsoid", 20 / 5**0.5), ("box", 4)):
        for delta in (0,) if norm == "ellipsoid" else (0, 0.5):  # its cuts would take minutes to a gap of 0
            model = AdaptiveRobust(norm=norm, load_radius=radius, capacity_radius=delta)
            s = pbux.settle(solved(lab, "scarf", model), "adaptive").isel(hour=0)
            rho = s.commitment_price.sel(decision=["on", "start"]).sum("decision")
            at_worst = s.revenue + rho * s.on + (s.load_rule_price * s.load_rule).sum("load_node")
            if delta:
                at_worst += (s.capacity_rule_price * s.capacity_rule).sum("source_unit")
            differences.append(
                [abs(s.payment - s.cost).max(), abs(at_worst - s.cost - s.intraday_payment).max()]
            )
            terms = (s.revenue, (rho - s.own_capacity_price) * s.on, s.swing_payment, s.payment, s.cost)
            totals = [f"{float(term.sum()):.2f}" for term in terms]
            rows.append([norm, delta, *totals, *(f"{float(each):.3f}" for each in differences[-1])])
    header = ["Set", "Delta", "mu u", "(rho - beta) x", "Terms in sigma and zeta", "Uniform", "As bid"]
    chapter.table([*header, "Theorem 1", "Theorem 2"], rows)
    claims = ("Theorem 1: each unit's marginal payment is its bid", "Theorem 2: so it is in the worst case")
    for claim, largest in zip(claims, np.max(differences, axis=0), strict=True):
        chapter.finding(
            claim, f"They differ by at most {largest:.3f} $, under all three sets", equal(largest, 0)
        )


def scarf(chapter: Chapter, lab: Lab, case: Printed) -> None:
    adapts = isinstance(case.model, AdaptiveRobust)
    chapter.section(case.label, case.caption)
    s = pbux.settle(solved(lab, "scarf", case.model), "adaptive" if adapts else "marginal").isel(hour=0)
    ranked = np.lexsort((s.power.values.round(6), s.on.values, s.cost_linear.values))
    s = s.isel(unit=ranked[np.argsort(np.lexsort((case.power, case.on, s.cost_linear.values)))])
    on, power, price = np.array(case.on), np.array(case.power), s.price[0].item()
    rows = {
        "Commitment": (on, s.on),
        "Dispatch": (power, s.power),
        "Commitment cost": (s.cost_no_load * on, s.cost_no_load * s.on),
        "Dispatch cost": (s.cost_linear * power, s.cost_linear * s.power),
        "Paid as bid": (case.payment, s.cost),
        "Price times dispatch": (case.price * power, s.revenue),
        "Uplifts": (case.uplift, s.commitment_payment),
        "Paid at marginal prices": (case.payment, s.payment),
    }
    chapter.beside(TYPES, rows, ".4g")
    chapter.finding(
        f"With {case.caption} the optimum is {case.objective} $",
        f"{Range.of_optimum(s):.6g} $" + _on_printed_schedule(lab, case, s.objective.item()),
        equal(Range.of_optimum(s), case.objective),
    )
    measured = f"Price {price:.4g}, payments of {s.payment.sum().item():.6g} $"
    if adapts:
        most, least = (
            solved(lab, "scarf", replace(case.model, intraday_target=end)).unit_cost.sum().item()
            for end in ("least", "most")
        )
        measured += f", as chosen among equally good dispatches that pay from {least:.6g} to {most:.6g} $"
        chapter.say(
            f"The optimum is not unique. This one has `intraday_target={case.model.intraday_target}`."
        )
    verdict = equal([price, s.payment.sum()], [case.price, sum(case.payment)])
    chapter.finding(f"Price {case.price}, payments of {sum(case.payment):g} $", measured, verdict)


def _on_printed_schedule(lab: Lab, case: Printed, optimum: float) -> str:
    """What the paper's own commitment and dispatch cost under the best rules."""
    if equal(optimum, case.objective) == Verdict.CONFIRMED:
        return ""

    def as_printed(model, system):
        return model["power"] + 0 * model["swing"] == system.p_max.copy(data=case.power)

    result = pbux.solve(pbux.load("scarf"), case.model, rules=[as_printed], gap=0)
    return f". With the printed dispatch, the best decision rules cost {result.objective.item():.6g} $"


def intraday(chapter: Chapter, lab: Lab) -> None:
    chapter.section(
        "Figure 1",
        "the intra-day step",
        'The paper\'s LP is `redispatch="up"`. The day-ahead dispatch is that of Tables VI to VIII.',
    )
    more, result = xr.DataArray(np.linspace(0, 20, 81), dims="sample"), solved(lab, "scarf", LOAD)
    up, both = (pbux.evaluate(result, load_deviation=more, redispatch=way) for way in ("up", "both"))
    with chapter.figure(
        "The intra-day cost lies below that of the decision rule, and meets it at 20 MW"
    ) as axes:
        axes.plot(more, up.rule_cost, label="Adaptive part of the day-ahead cost")
        axes.plot(more, up.redispatch_cost, label="Intra-day dispatch, upward only")
        axes.plot(more, both.redispatch_cost, ":", label="Both ways (not in the paper)")
        axes.set(xlabel="Further load (MW)", ylabel="Cost ($)")
        axes.legend()
    room, worst = up.rule_cost - up.redispatch_cost, up.redispatch_cost[-1].item()
    chapter.finding(
        "The decision rule's cost bounds the intra-day cost, and meets it in the worst case",
        f"At 20 MW both are {worst:.4g} $. Below that it costs up to {room.max().item():.3g} $ more",
        together(positive(Range.around(room.min() + 1e-6)), equal(room[-1], 0)),
    )
    slopes = np.diff(up.redispatch_cost) / np.diff(more)
    step = more[1:][np.isclose(slopes, slopes[0])].max().item()
    chapter.finding(
        "The intra-day price is 2 up to 10 MW more load, then 3",
        f"{slopes[0]:.3g} up to {step:g} MW, then {slopes[-1]:.3g}. The paper's Table VI leaves 10.5 MW of "
        "type 2",
        together(equal(slopes[[0, -1]], [2, 3]), equal(step, 10, within=0.501)),
    )


def chen_certain(chapter: Chapter, lab: Lab) -> None:
    chapter.section("Tables XII to XIV", "three hours with ramps")
    result = solved(lab, "chen", Cost())
    marginal, hull = (pbux.settle(result, scheme) for scheme in ("marginal", "convex-hull"))
    power = [75, 75, 100, 20, 25, 30]
    by_hour = {
        "Dispatch": (power, result.power),
        "Convex-hull price times dispatch": ([750, 750, 27600, 200, 250, 8250], hull.price[0] * result.power),
        "Total cost": ([750, 750, 1000, 2030, 1280, 1530], result.unit_cost),
    }
    by_unit = {
        "Uplifts at convex-hull prices": ([-26600, -4255], hull.commitment_payment),
        "Payments at convex-hull prices": ([2500, 4445], hull.revenue + hull.commitment_payment),
        "Further uplift for the duality gap": ([0, 365], hull.uplift),
        "Paid as bid": ([2500, 4840], hull.cost),
    }
    _chen_tables(chapter, by_hour, by_unit)
    chapter.finding(
        "The optimum is 7,340 $, at prices of 10, 10, 90",
        f"{result.objective.item():,.0f} $, at {listed(marginal.price[0], 'g')}",
        equal([result.objective, *marginal.price[0], *result.power.values.flat], [7340, 10, 10, 90, *power]),
    )
    chapter.finding(
        "Convex-hull prices are 10, 10, 276, with uplifts of -26,600 and -4,255 $ and a duality gap of 365 $",
        f"{listed(hull.price[0], '.5g')}; {listed(hull.commitment_payment, ',.0f')}; "
        f"{hull.uplift.sum().item():.0f}",
        equal(
            [*hull.price[0], *hull.commitment_payment, hull.uplift.sum()], [10, 10, 276, -26600, -4255, 365]
        ),
    )
    paid = hull.revenue + hull.commitment_payment
    chapter.finding(
        "Those prices and uplifts pay 2,500 and 4,445 $",
        f"{listed(paid, ',.0f')}. The paper has 8,250 for 276 times 30, which is 8,280",
        equal(paid, [2500, 4445]),
    )


def chen_robust(chapter: Chapter, lab: Lab) -> None:
    chapter.section("Tables XV to XVII", "three hours under uncertainty")
    model = AdaptiveRobust(load_radius=[10, 10, 2], capacity_radius=[0, 7.5, 0.5])
    s, power = pbux.settle(solved(lab, "chen", model), "adaptive"), [72.5, 72.5, 97.5, 22.5, 27.5, 32.5]
    by_hour = {
        "Dispatch": (power, s.power),
        "Total cost": ([725, 725, 975, 2155, 1405, 1655], s.unit_cost),
        "Price times dispatch": ([725, 725, 12675, 225, 275, 4225], s.price[0] * s.power),
    }
    by_unit = {
        "Paid as bid": ([2425, 5215], s.cost),
        "Uplifts": ([-11700, 490], s.commitment_payment),
        "Paid at marginal prices": ([2425, 5215], s.payment),
    }
    _chen_tables(chapter, by_hour, by_unit)
    chapter.finding(
        "The optimum is 7,860 $, at prices of 10, 10, 130, and pays 2,425 and 5,215 $",
        f"{s.objective.item():,.0f} $, at {listed(s.price[0], 'g')}; {listed(s.payment, ',.0f')}",
        equal(
            [s.objective, *s.price[0], *s.payment, *s.power.values.flat],
            [7860, 10, 10, 130, 2425, 5215, *power],
        ),
    )


def _chen_tables(chapter: Chapter, by_hour: dict, by_unit: dict) -> None:
    flat = {
        name: (paper, ours.transpose("unit", "hour").values.ravel())
        for name, (paper, ours) in by_hour.items()
    }
    chapter.beside(
        ["Unit, hour", *(f"G{unit}, {hour}" for unit in (1, 2) for hour in (1, 2, 3))], flat, ",.6g"
    )
    chapter.beside(["Unit", "G1", "G2"], by_unit, ",.0f")
