from itertools import combinations, product
from math import inf

import numpy as np
import pandas as pd
import pytest

import pbux
from pbux.models import Cost
from tests.support import seeds, shared
from tests.support.cases import as_system, random_case
from tests.support.linear import ZERO, Milp
from tests.support.literal import Case, Literal, hourly, start_cost

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")


class Stretches(Literal):
    """One unit without outages, over too many hours to list its commitments: a chain of runs and rests."""

    def __init__(self, case):
        Milp.__init__(self)
        (unit,), hours, self.switching = case.units, len(case.hours), ZERO
        was_on, picks = unit["initial_hours"] > 0, {}
        spans = [(on, a, b) for on in (True, False) for a, b in combinations(range(hours + 1), 2)]
        for on, first, end in [*spans, *((was_on, -1, end) for end in range(hours + 1))]:
            length = end - first if first >= 0 else end + abs(unit["initial_hours"])
            if end == hours or length >= unit["min_up" if on else "min_down"]:
                picks[on, first, end] = pick = self.binary()
                self.switching += pick * (0 if on or end == hours else start_cost(unit, length))
        self.equal(sum(pick for (_, first, _), pick in picks.items() if first < 0), 1)
        for state, t in product((True, False), range(hours)):
            ending = sum(pick for (on, _, end), pick in picks.items() if (on, end) == (state, t))
            self.equal(ending, sum(p for (on, first, _), p in picks.items() if (on, first) == (not state, t)))
        self.on = [
            [sum((p for (on, a, b), p in picks.items() if on and a <= t < b), ZERO) for t in case.steps]
        ]


def alone(case, unit):
    """One unit's literal model, with its cost, output and reserve."""
    own = Case([unit], case.hours, case.duration)
    model = Literal(own) if len(own.hours) < 10 else Stretches(own)
    power, spin = ([model.number() for _ in own.steps] for _ in range(2))
    model.output(own, 0, power, power, spin)
    cost = model.switching
    for t, on in enumerate(model.on[0]):
        model.at_most(power[t] + spin[t], hourly(unit, "p_max", t) * on)
        cost += case.duration * (
            model.running_cost(unit, on, power[t]) + unit.get("reserve_cost", 0) * spin[t]
        )
    return model, cost, power, spin


def best_profit(case, unit, energy, reserve):
    model, cost, power, spin = alone(case, unit)
    earned = sum(case.duration * (energy[t] * power[t] + reserve[t] * spin[t]) for t in case.steps)
    return -model.minimise(cost - earned)


def lagrangian(case, energy, reserve):
    owed = sum(
        energy[t] * hour["demand"] + reserve[t] * hour.get("reserve", 0) for t, hour in enumerate(case.hours)
    )
    return case.duration * owed - sum(best_profit(case, unit, energy, reserve) for unit in case.units)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([5], 25))
def test_the_prices_maximise_the_dual_of_a_literal_model(seed):
    case = random_case(seed, steps=4, lines=0, storage=0)
    try:
        settled = pbux.settle(pbux.solve(as_system(case), Cost(), gap=0), "convex-hull")
    except pbux.InfeasibleError:
        pytest.skip("this seed has no schedule")
    energy, reserve = settled.price.values[0], settled.reserve_price.values
    value = settled.dual_value.item()
    assert settled.dual_gap <= 1e-6
    assert lagrangian(case, energy, reserve) == pytest.approx(value, abs=0.01)
    for nudge in np.random.default_rng(seed).normal(0, 0.5, (4, 2, 4)):
        assert lagrangian(case, energy + nudge[0], (reserve + nudge[1]).clip(min=0)) <= value + 0.01
    best = [best_profit(case, unit, energy, reserve) for unit in case.units]
    assert settled.lost_opportunity.values == pytest.approx(
        best - (settled.revenue - settled.cost).values, abs=0.01
    )


@pytest.mark.parametrize("seed", seeds([], 20))
def test_lost_opportunity_and_slack_rows_make_up_the_duality_gap(seed):
    case = random_case(seed, steps=4, lines=1, storage=0.5)
    case.lines = [line | {"phase_shift": 0} for line in case.lines]
    try:
        settled = pbux.settle(pbux.solve(as_system(case), Cost(), gap=0), "convex-hull")
    except pbux.InfeasibleError:
        pytest.skip("this seed has no schedule")
    price, step = settled.price.fillna(0), case.duration
    spare_reserve = (settled.reserve_price * (settled.spin.sum("unit") - settled.reserve)).sum() * step
    across = price.sel(node=settled.to_node) - price.sel(node=settled.from_node)
    spare_lines = (most_rent(case, price) - (across * settled.flow).sum()) * step
    lost = settled.lost_opportunity.sum() + np.sum(settled.get("storage_lost_opportunity", 0))
    assert lost + spare_reserve + spare_lines == pytest.approx(
        settled.objective.item() - settled.dual_value.item(), abs=0.01
    )
    assert settled.slack_value.item() == pytest.approx((spare_reserve + spare_lines).item(), abs=0.01)


def most_rent(case, price):
    """The most that the network could earn by carrying power between these prices."""
    model, rent = Milp(), ZERO
    for t in case.steps:
        angle = {node: model.number(-1e4, 1e4) for node in case.shares}
        for line in case.lines:
            start, end, limit = line["from_node"], line["to_node"], line.get("limit", inf)
            flow = model.number(-limit, limit)
            model.equal(flow * line["reactance"], angle[start] - angle[end])
            rent += flow * (price.sel(node=end)[t] - price.sel(node=start)[t]).item()
    return -model.minimise(-rent)


def literal_case(folder):
    units, hours, curves, tiers = (
        pd.read_csv(folder / f"{name}.csv") for name in ("units", "hours", "cost_curves", "startup_costs")
    )
    fleet = [row.dropna().to_dict() for _, row in units.iterrows()]
    for unit in fleet:
        for key, table, column in (("curve", curves, "power"), ("tiers", tiers, "hours_off")):
            if len(own := table[table.unit == unit["unit"]]):
                unit[key] = list(zip(own[column], own.cost, strict=True))
    return Case(fleet, hours.to_dict("records"), 1)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "egrets"), [(1, 4195062.031)])
def test_egrets_cases(number, egrets):
    """Egret's convex-hull LP gives less: it lets a unit above its shut-down limit stop in part in hour 1.

    No prices give more than the hull's value, so the literal model shows that this is above Egret's.
    """
    folder = shared(f"peers/egret/case-{number}")
    settled = pbux.settle(pbux.solve(pbux.load(folder), Cost(), gap=0.01), "convex-hull")
    reached = lagrangian(literal_case(folder), settled.price.values[0], settled.reserve_price.values)
    assert settled.dual_gap <= 1e-6
    assert settled.dual_value.item() == pytest.approx(reached, rel=1e-6)
    assert reached > egrets * 1.0005


@pytest.mark.slow
@pytest.mark.parametrize("name", ["six-bus", "ten-unit"])
def test_the_gap_to_the_dual_is_what_is_lost_on_a_day_with_quadratic_costs(name):
    priced = pbux.settle(pbux.solve(pbux.load(name), Cost()), "convex-hull")
    assert priced.dual_gap <= 1e-7 and priced.slack_value >= -0.01
    assert (
        0.97 * priced.objective < priced.dual_value <= priced.objective - priced.lost_opportunity.sum() + 0.01
    )
