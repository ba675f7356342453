"""Rivers, and stores that hold products and count in budgets, against an LP that is written tick by tick."""

from random import Random

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pbux
from pbux.models import Cost, Profit
from tests.support import seeds, system_of

STEPS, TICKS = 6, 4
TAKER = Profit(sales="free")
KINDS = ("charge", "discharge", "spill", "up", "down")


def drawn(seed):
    rng = Random(seed)
    step = rng.choice([1, 0.5, 2])
    stores = [
        {
            "storage": name,
            "energy_max": 30 * step,
            "charge_max": rng.choice([0, 15]),
            "discharge_max": rng.choice([10, 25]),
            "charge_efficiency": rng.choice([1, 0.8]),
            "discharge_efficiency": rng.choice([1, 0.9]),
            "initial_level": rng.choice([0, 10, 30]) * step,
            "inflow": rng.choice([0, 5, 30]),
            "spill_cost": rng.choice([0, 8]),
            "simultaneous": True,
            "downstream": below,
            "downstream_delay": rng.choice([0, 1, 4, 9]) * step / TICKS if below else 0,
            "downstream_gain": rng.choice([1, 0.6]) if below else 1,
        }
        for name, below in zip(
            "abc", rng.choice([("b", "c", ""), ("c", "c", ""), ("", "a", "")]), strict=True
        )
    ]
    products = {
        way: (rng.choice([0, 9, 30]), rng.choice([1, 2, 4, 8]) * step / TICKS) for way in ("up", "down")
    }
    arriving = (rng.choice([2, 5]) * step / TICKS, rng.choice([0, 20]))
    return (
        step,
        stores,
        products,
        arriving,
        rng.choice([20, 1e3]) * step,
        [rng.randint(-20, 90) for _ in range(STEPS)],
    )


def best_profit(step, stores, products, arriving, budget, prices):
    """Stores a and b are in the group. Water reaches c from before the horizon."""
    shape, tick = (len(KINDS), len(stores), STEPS), step / TICKS
    one = np.eye(np.prod(shape) + 1)[-1]  # an expression is its coefficients and a constant
    x = dict(zip(KINDS, np.eye(len(one))[:-1].reshape(*shape, -1), strict=True))
    profit, at_least_0 = 0 * one, [budget * one - step * x["discharge"][:2].sum(axis=(0, 1))]
    leaving = [
        x["discharge"][k] / store["discharge_efficiency"] + x["spill"][k] for k, store in enumerate(stores)
    ]
    for k, store in enumerate(stores):
        above = [(j, other) for j, other in enumerate(stores) if other["downstream"] == store["storage"]]
        level = store["initial_level"] * one
        for t in range(STEPS):
            net, up, down = x["discharge"][k, t] - x["charge"][k, t], x["up"][k, t], x["down"][k, t]
            coming = store["inflow"] * one
            for now in range(t * TICKS, (t + 1) * TICKS):
                coming = coming + (k == 2 and now * tick < arriving[0]) * arriving[1] * one / TICKS
                for j, other in above:
                    if (then := now - round(other["downstream_delay"] / tick)) >= 0:
                        coming = coming + other["downstream_gain"] * leaving[j][then // TICKS] / TICKS
            lifted = sum(
                it["downstream_gain"] * it["charge_efficiency"] * x["charge"][j, t] for j, it in above
            )
            for ticks in range(1, TICKS + 1):
                level = level + tick * (
                    coming - lifted - leaving[k][t] + store["charge_efficiency"] * x["charge"][k, t]
                )
                hours = {
                    way: it[1] if ticks == TICKS else min(it[1], ticks * tick) for way, it in products.items()
                }
                at_least_0.append(level - hours["up"] * up / store["discharge_efficiency"])
                at_least_0.append(
                    store["energy_max"] * one - level - hours["down"] * down * store["charge_efficiency"]
                )
            at_least_0 += [coming - x["spill"][k, t], *([-up, -down] if k == 2 else [])]
            at_least_0 += [store["discharge_max"] * one - each for each in (net + up, x["discharge"][k, t])]
            at_least_0 += [store["charge_max"] * one - each for each in (down - net, x["charge"][k, t])]
            profit += step * (prices[t] * net + products["up"][0] * up + products["down"][0] * down)
            profit -= step * store["spill_cost"] * x["spill"][k, t]
    rows = np.array(at_least_0)
    return -linprog(-profit[:-1], -rows[:, :-1], rows[:, -1]).fun


def as_system(step, stores, products, arriving, budget, prices):
    return pbux.make_system(
        hours=pd.DataFrame({"hour": range(1, STEPS + 1), "energy_price": prices, "duration": step}),
        storage=pd.DataFrame(stores),
        groups=pd.DataFrame({"group": "pair", "unit": ["a", "b"]}),
        budgets=pd.DataFrame([{"budget": "cycles", "of": "energy", "group": "pair", "max": budget}]),
        arrivals=pd.DataFrame([{"storage": "c", "hours": arriving[0], "power": arriving[1]}]),
        reserves=pd.DataFrame(
            {"product": way, "direction": way, "group": "pair", "price": price, "sustain": sustain}
            for way, (price, sustain) in products.items()
        ),
    )


@pytest.mark.parametrize("seed", seeds(range(5), 300))
def test_the_profit_is_that_of_the_literal_model(seed):
    result = pbux.solve(as_system(*drawn(seed)), TAKER, gap=1e-8)
    assert result.objective.item() == pytest.approx(best_profit(*drawn(seed)), abs=1e-3)
    assert result.storage_margin.sum() == pytest.approx(result.objective.item(), abs=1e-3)


def two_dams(**lower):
    dam = {"energy_max": 100, "charge_max": 0, "discharge_max": 20}
    upper = {"storage": "upper", "initial_level": 60, "downstream": "lower", "downstream_delay": 2.5}
    stores = pd.DataFrame([dam | upper, dam | {"storage": "lower"} | lower])
    return pbux.make_system(storage=stores, hours=pd.DataFrame({"hour": range(1, 9), "energy_price": 10}))


def test_water_under_way_outlasts_windows_that_are_shorter_than_its_delay():
    assert pbux.solve(two_dams(), TAKER, window=1).objective == pytest.approx(1200)
    earlier, given = None, 0
    for hour in range(8):
        earlier = pbux.solve(two_dams().isel(hour=[hour]), TAKER, after=earlier)
        given += earlier.discharge.sum().item()
    assert given == pytest.approx(120)


@pytest.mark.parametrize("window", [1, 2, 3])
def test_a_window_counts_on_the_river_for_a_final_level_and_no_further(window):
    result = pbux.solve(two_dams(final_level=45), TAKER, window=window)
    assert result.status == "feasible" and result.objective == pytest.approx(750)


def test_a_store_is_paid_for_the_product_that_it_holds():
    system = system_of(
        {"coal": {"p_max": 100, "cost_linear": 10}, "gas": {"p_max": 100, "cost_linear": 40}},
        hours={"demand": [120]},
        storage=[
            {"storage": "battery", "energy_max": 9, "charge_max": 50, "discharge_max": 50, "initial_level": 9}
        ],
        groups={"group": "fast", "unit": ["coal", "battery"]},
        reserves=[{"product": "fast", "requirement": 30, "group": "fast", "sustain": 0.5}],
    )
    priced = pbux.settle(pbux.solve(system, Cost()))
    assert priced.storage_reserve_held.item() == pytest.approx(18)
    assert priced.product_price.item() == pytest.approx(30)
    assert priced.storage_revenue.item() == pytest.approx(18 * 30)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"downstream": "upper"},
            "row 1, storage upper, downstream: through 'lower', the river runs in a circle",
        ),
        (
            {"downstream": "lower"},
            "row 2, storage lower, downstream: through 'lower', the river runs in a circle",
        ),
        ({"downstream": "sea"}, "row 2, storage lower, downstream: 'sea' is not in the table storage"),
    ],
)
def test_a_river_that_leads_nowhere_is_refused(changes, message):
    with pytest.raises(pbux.InputError, match=message):
        two_dams(**changes)


def test_a_store_has_no_starts_to_count():
    with pytest.raises(pbux.InputError, match="a store has no starts"):
        pbux.check(
            two_dams()
            .assign_coords(budget=["b"])
            .assign(budget_of="starts", budget_group="upper", budget_max=1)
        )
