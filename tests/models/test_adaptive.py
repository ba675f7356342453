"""Linear decision rules under uncertain load and capacity."""

from random import Random

import numpy as np
import pytest

import pbux
from pbux.models import AdaptiveRobust
from tests.support import seeds, system_of, truth
from tests.support.cases import agree, as_system, random_case, some
from tests.support.literal import Case, hourly, power_flow

ORDER = {"budget": 1, "box": np.inf, "ellipsoid": 2}


@pytest.mark.parametrize("seed", seeds([0], 30))
def test_against_every_corner_of_the_sets(seed):
    rng, norm = Random(f"adaptive {seed}"), ["budget", "box"][seed % 2]
    case = random_case(10_000 + seed, units=2, steps=4, linear=True)
    parameters = {
        "load_radius": rng.choice([0, 3, 3, [5, 0, 2, 8]]),
        "capacity_radius": rng.choice([0, 2, [0, 4, 1, 0]]),
    }
    parameters |= some(rng, 0.2, reserve_rule="n-1") | some(rng, 0.3 * bool(case.lines), security=True)
    loss = truth.optimum(truth.adaptive, case, norm=norm, **parameters)
    agree(as_system(case), AdaptiveRobust(norm=norm, **parameters), loss)


@pytest.mark.parametrize("seed", seeds([0], 6))
def test_without_uncertainty_it_is_cost(seed):
    case = random_case(11_000 + seed, steps=5, linear=True)
    parameters = {"shed_price": 200, "surplus_price": 50}
    agree(as_system(case), AdaptiveRobust(**parameters), truth.optimum(truth.cost, case, **parameters))


def meshed():
    """A loop with a tight line and a phase shifter, and a cheap unit that ramps slowly."""
    case = Case([], [{"demand": demand, "reserve": 5} for demand in (80, 120, 150)])
    case.shares = {"n0": 0, "n1": 1, "n2": 2}
    case.units = [
        {
            "unit": "coal",
            "node": "n0",
            "p_min": 30,
            "p_max": 110,
            "cost_linear": 10,
            "ramp_up": 25,
            "ramp_down": 25,
        },
        {"unit": "gas", "node": "n1", "p_min": 10, "p_max": 60, "cost_linear": 25, "startup_limit": 35},
        {"unit": "oil", "node": "n2", "p_min": 5, "p_max": 60, "cost_linear": 60, "cost_no_load": 100},
    ]
    case.lines = [
        {"line": "a", "from_node": "n0", "to_node": "n1", "reactance": 0.1, "phase_shift": 1},
        {"line": "b", "from_node": "n1", "to_node": "n2", "reactance": 0.1, "limit": 40},
        {"line": "c", "from_node": "n0", "to_node": "n2", "reactance": 0.1, "limit": 60},
    ]
    return case


def on_the_edge(rng, size, radius, norm):
    """Draws that are often near a corner, where limits bind."""
    direction = rng.normal(size=size) ** rng.choice([1, 9])
    direction = np.sign(direction) if norm == "box" else direction
    return radius * direction / np.linalg.norm(direction, ORDER[norm])


@pytest.mark.slow
@pytest.mark.parametrize("norm", ORDER)
def test_sampled_realisations_break_no_limit(norm):
    case, rng, tiny = meshed(), np.random.default_rng(0), 1e-4
    result = pbux.solve(
        as_system(case), AdaptiveRobust(norm=norm, load_radius=6, capacity_radius=3), gap=1e-6
    )
    rules = [
        result[name].transpose("hour", "unit", ...).values for name in ("power", "load_rule", "capacity_rule")
    ]
    on, spin, bids = result.on.values, result.spin.values, result.cost_linear.values
    fullest, dearest = -np.inf, np.full(3, -np.inf)
    for _ in range(300):
        last = None
        for t, (power, by_load, by_capacity) in enumerate(zip(*rules, strict=True)):
            d, r = on_the_edge(rng, 2, 6, norm), on_the_edge(rng, 3, 3, norm)
            power = power + by_load @ d + by_capacity @ r
            for g, unit in enumerate(case.units):
                most = (hourly(unit, "p_max", t) + r[g]) * on[g, t] - spin[g, t]
                assert unit["p_min"] * on[g, t] - tiny <= power[g] <= most + tiny
            assert last is None or abs(power[0] - last[0]) <= 25 + tiny
            injection = power - [case.load(node, t) for node in case.shares] - np.r_[0, d]
            assert abs(injection.sum()) < tiny
            flows = power_flow(case.lines, dict(zip(case.shares, injection, strict=True)))
            fullest, last = max(fullest, *(abs(flows) - [np.inf, 40, 60])), power
            dearest[t] = max(dearest[t], bids @ power)
    assert -0.5 < fullest < tiny

    worst = result.power + (result.load_rule * result.worst_load).sum("load_node")
    worst = worst + (result.capacity_rule * result.worst_capacity).sum("source_unit")
    worst_cost = (result.cost_linear * worst).sum("unit").values
    assert (dearest <= worst_cost + 0.01).all()
    assert result.objective.item() == pytest.approx(worst_cost.sum() + 100 * on[2].sum())


@pytest.mark.slow
def test_the_ellipsoid_lies_between_the_budget_and_the_box():
    case, radii = meshed(), {"load_radius": 6, "capacity_radius": 3}
    least, most = (truth.optimum(truth.adaptive, case, norm=norm, **radii) for norm in ("budget", "box"))
    assert (
        least + 1
        < pbux.solve(as_system(case), AdaptiveRobust(norm="ellipsoid", **radii)).objective
        < most - 1
    )


@pytest.mark.slow
def test_an_ellipsoid_of_capacities_is_dispatched_in_few_rounds(monkeypatch):
    """Most of Z costs nothing on scarf. Without a tie-break, its cuts took over 55 rounds."""
    monkeypatch.setattr("pbux.solvers.approximation.dispatch._MOST_ROUNDS", 45)
    model = AdaptiveRobust(norm="ellipsoid", load_radius=20 / 5**0.5, capacity_radius=0.5)
    result = pbux.solve(pbux.load("scarf"), model, time_limit=120)
    assert result.objective.item() == pytest.approx(402.118034, abs=1e-5)


def test_the_dispatch_of_tables_xv_and_xvi():
    model = AdaptiveRobust(load_radius=[10, 10, 2], capacity_radius=[0, 7.5, 0.5])
    result = pbux.solve(pbux.load("chen"), model)
    assert result.power.values == pytest.approx(np.array([[72.5, 72.5, 97.5], [22.5, 27.5, 32.5]]))


def test_a_curved_cost_is_bid_as_its_chord():
    system = system_of(
        {"square": {"p_min": 10, "p_max": 30, "cost_quadratic": 1}, "points": {"p_min": 5, "p_max": 15}},
        hours={"demand": [30]},
        cost_curves={"unit": "points", "power": [0, 10, 20], "cost": [0, 100, 400]},
    )
    with pytest.warns(pbux.InputWarning, match="square, points bid the chord"):
        result = pbux.solve(system, AdaptiveRobust(load_radius=1))
    assert result.bid_linear.values.ravel() == pytest.approx([40, 20])
    assert result.bid_no_load.values.ravel() == pytest.approx([-300, -50])
    assert result.bid_is_chord.all()
    assert "capacity_rule" not in result
