"""Tables 3 and 4 of Lejeune, Dehghanian and Ma: the valid inequalities, on the paper's own rows."""

from itertools import product
from statistics import mean

from pbux.models import WillingnessToPay
from pbux.system.editing import with_scenarios
from studies.papers import on_scip
from studies.papers.chapter import Chapter
from studies.papers.evidence import Range, Verdict, positive
from studies.papers.lab import Lab, Solve

GAP, TIME_LIMIT, LARGEST, STRONGER = 1e-4, 60, "illinois-200", 0.1
FORMS = list(product(("M1", "RM2", "RM3"), (False, True)))  # without and with the inequalities
HEADER = ["S" * strengthened + name for name, strengthened in FORMS]
TABLE_3 = {
    "six-bus": (0.12, 0.10, 0.09, 0.10, 0.09, 0.11),
    "ieee-24": (3.27, 2.38, 3.00, 2.35, 2.95, 2.43),
    "ieee-39": (43.39, 18.32, 42.93, 20.45, 44.57, 20.15),
    "ieee-118": (1.51, 1.11, 1.69, 1.14, 1.79, 1.16),
}
TABLE_4 = (
    (3600, 1908, 3600, 1806, 3600, 1795),
    (3155, 2063, 3600, 2674, 3000, 2473),
    (3600, 3600, 3600, 3600, 3600, 3600),
    (2321, 318, 2392, 510, 2434, 407),
    (3600, 2544, 3600, 2672, 3600, 2102),
    (3600, 3600, 3600, 3600, 3600, 3600),
)


def times(chapter: Chapter, lab: Lab) -> None:
    limit, each_system = (1, 1) if lab.trial else (TIME_LIMIT, 3)
    counts = dict.fromkeys(TABLE_3, each_system) | {LARGEST: len(TABLE_4)}
    chapter.section(
        "Tables 3 and 4",
        "the valid inequalities",
        f"""
        pbux's formulation implies the inequalities, so this study runs the weaker one on SCIP. That is
        the one of Su et al., since the supplement that has this paper's could not be obtained. An S adds
        (20), (21) and (23); (22) [is not valid](../profit.md#differences-from-the-papers). An instance has
        demand and prices within 3% of the day's. The gap is 0.01% and the limit {limit} s, where the paper
        had an hour on Gurobi and Baron.

        Seconds, as means over three instances, and then for each of six on `{LARGEST}`. The last column is
        pbux's own `wtp` with the linear curve, on HiGHS.
        """,
    )
    instances = {
        (name, at): with_scenarios(lab.system(name), count, noise=0.03).isel(scenario=at, drop=True)
        for name, count in counts.items()
        for at in range(count)
    }
    runs = lab.each(
        on_scip.offering,
        {
            (key, form): (system, *form, False, GAP, limit)
            for key, system in instances.items()
            for form in FORMS
        },
    )
    ours = lab.solve(
        {key: Solve(system, WillingnessToPay(curve="linear"), GAP) for key, system in instances.items()}
    )
    for key, result in ours.items():
        on_scip.require_agreement(result, *(runs[key, form] for form in FORMS[:2]))

    def seconds(*keys: tuple[str, int]) -> list[float]:
        on_pbux = mean(ours[key].seconds.item() for key in keys)
        return [*(mean(runs[key, form].seconds for key in keys) for form in FORMS), on_pbux]

    rows = {
        name: ([*row, None], seconds(*(key for key in instances if key[0] == name)))
        for name, row in TABLE_3.items()
    }
    chapter.beside(["System", *HEADER, "pbux"], rows, ".2f", ours="here")
    rows = {str(at): ([*row, None], seconds((LARGEST, at))) for at, row in enumerate(TABLE_4)}
    chapter.beside(["Instance", *HEADER, "pbux"], rows, ".0f", ours="here")
    for claim, names, printed in (
        ("on 39 buses", ["ieee-39"], ", where the paper has 2.2"),
        ("on 200 buses", [LARGEST], ", where the paper has 2.3"),
        ("in general", counts, ""),
    ):
        keys = [(key, name) for key in instances if key[0] in names for name, _ in FORMS[::2]]
        faster = on_scip.speedup(
            *([runs[key, (name, strong)] for key, name in keys] for strong in (False, True))
        )
        measured = f"They make a solve {faster:.2f} times as fast{printed}"
        chapter.finding(f"The valid inequalities cut the time {claim}", measured, positive(faster - 1))
    stopped = sum(not run.proven for (key, _), run in runs.items() if key[0] == LARGEST)
    chapter.finding(
        "On 200 buses many solves pass an hour",
        f"{stopped} of {len(TABLE_4) * len(FORMS)} pass {limit} s, on other data and another solver",
        Verdict.NOT_COMPARABLE,
    )
    relaxations(chapter, lab, {name: (instances[name, 0], ours[name, 0]) for name in counts})


def relaxations(chapter: Chapter, lab: Lab, first_instances: dict) -> None:
    chapter.say(
        "The continuous relaxation of M1 and SM1, in $ above the optimum, on each system's first instance:"
    )
    bounds = lab.each(
        on_scip.offering,
        {
            (name, strengthened): (system, "M1", strengthened, True, 1e-6, TIME_LIMIT)
            for name, (system, _) in first_instances.items()
            for strengthened in (False, True)
        },
    )
    rows, closed = [], []
    for name, (_, result) in first_instances.items():
        weak, strong = (bounds[name, strengthened].optimum for strengthened in (False, True))
        above = [bound - Range.of_optimum(result) for bound in (weak, strong)]
        rows.append([name, *(f"{each:z,.0f}" for each in above), f"{weak - strong:z,.0f}"])
        if above[0].low > 0:  # elsewhere there may be no gap to close
            closed.append(weak - strong - Range(STRONGER * above[0].low, STRONGER * above[0].high))
    chapter.table(["System", "M1", "SM1", "The inequalities gain"], rows)
    most = max((bounds[name, False].optimum - bounds[name, True].optimum).high for name in first_instances)
    best = Range(
        max((each.low for each in closed), default=0), max((each.high for each in closed), default=0)
    )
    chapter.finding(
        "They strengthen the relaxation considerably. Taken as a tenth of its gap, on any system",
        f"They lower the LP bound by at most {most:,.0f} $",
        positive(best),
    )
