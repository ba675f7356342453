import gzip
import json
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pbux
from pbux.cli import run
from pbux.models import Cost
from pbux.system.network import Network
from tests.formats.support import refused, shared, warned, write


def thermal(bus, price, **more):
    curve = {"Production cost curve (MW)": [0, 200], "Production cost curve ($)": [0, 200 * price]}
    return {"Bus": bus, "Type": "Thermal", **curve, "Initial status (h)": 5, "Initial power (MW)": 0, **more}


def line(**more):
    return {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 10, **more}


# Two steps, in each of which b takes 100 MW over two equal lines from the cheap unit.
CASE = {
    "Parameters": {"Version": "0.4", "Time horizon (h)": 2},
    "Buses": {"a": {"Load (MW)": 0}, "b": {"Load (MW)": [100, 100]}},
    "Generators": {"cheap": thermal("a", 10), "dear": thermal("b", 50)},
    "Transmission lines": {"l1": line(), "l2": line()},
}
LOSS = {"Contingencies": {"c": {"Affected lines": ["l2"]}}}
STORE = {"Bus": "b", "Maximum level (MWh)": 40, "Charge cost ($/MW)": 0, "Discharge cost ($/MW)": 1}
STORE |= {"Maximum charge rate (MW)": 30, "Maximum discharge rate (MW)": 30, "Initial level (MWh)": 40}


def merged(case, changes):
    if not (isinstance(case, dict) and isinstance(changes, dict)):
        return deepcopy(changes)
    return case | {key: merged(case.get(key), value) for key, value in changes.items()}


def saved(folder, changes):
    return write(folder / "case.json.gz", gzip.compress(json.dumps(merged(CASE, changes)).encode()))


def cheap(**columns):
    return {"Generators": {"cheap": columns}}


def first_line(**columns):
    return {"Transmission lines": {"l1": columns}}


BY_HAND = {
    "plain": ({}, 2000),
    "a unit stays on through a step without capacity": (
        cheap(
            **{
                "Production cost curve (MW)": [0, [0, 200]],
                "Production cost curve ($)": [0, [0, 2000]],
                "Startup costs ($)": [700],
            }
        ),
        5000 + 1000,
    ),
    "so does sun, whose minimum time is an hour of quarters": (
        {"Parameters": {"Time horizon (h)": 1, "Time step (min)": 30}}
        | cheap(
            **{
                "Production cost curve (MW)": [0, [0, 200]],
                "Production cost curve ($)": [0, 0],
                "Must run?": True,
            }
        ),
        5000,
    ),
    "a unit of 0 MW serves its up time, at its cost": (
        cheap(
            **{"Production cost curve (MW)": [0], "Production cost curve ($)": [30], "Minimum uptime (h)": 6}
        ),
        10000 + 30,
    ),
    "costs are per step": ({"Parameters": {"Time horizon (h)": 1, "Time step (min)": 30}}, 2000),
    "ramps are per step": (
        {"Parameters": {"Time horizon (h)": 1, "Time step (min)": 30}, **cheap(**{"Ramp up limit (MW)": 40})},
        120 * 10 + 80 * 50,
    ),
    "load is shed at the default penalty": ({"Buses": {"b": {"Load (MW)": [100, 405]}}}, 1000 + 12000 + 5000),
    "a surplus pays it too": (
        {
            "Generators": {
                "sun": {
                    "Bus": "b",
                    "Type": "Profiled",
                    "Cost ($/MW)": [2, 3],
                    "Minimum power (MW)": [104, 0],
                    "Maximum power (MW)": 110,
                }
            }
        },
        208 + 4000 + 300,
    ),
    "a blank emergency limit is none": (LOSS | first_line(**{"Normal flow limit (MW)": 50}), 2000),
    "an emergency limit by hour": (
        LOSS | first_line(**{"Emergency flow limit (MW)": [70, 500]}),
        2200 + 1000,
    ),
    "a contingency needs no flag": (LOSS | first_line(**{"Emergency flow limit (MW)": 70}), 2 * (700 + 1500)),
    "a loss that is not listed": (first_line(**{"Emergency flow limit (MW)": 70}), 2000),
    "a cheap overload": (
        LOSS
        | first_line(
            **{"Normal flow limit (MW)": 40, "Emergency flow limit (MW)": 70, "Flow limit penalty ($/MW)": 3}
        ),
        2 * (1000 + 90),
    ),
    "a price-sensitive load": (
        {"Price-sensitive loads": {"p": {"Bus": "b", "Demand (MW)": 20, "Revenue ($/MW)": [30, 5]}}},
        2000 - 20 * 20,
    ),
    "a status": (cheap(**{"Commitment status": [False, None], "Startup costs ($)": [70]}), 5000 + 1070),
    "a curve by step": (cheap(**{"Production cost curve (MW)": [0, [200, 80]]}), 1000 + 2000 + 1000),
    "reserve from the eligible alone": (
        {
            "Reserves": {"r": {"Type": "spinning", "Amount (MW)": 130}},
            **cheap(**{"Reserve eligibility": ["r"]}),
        },
        2 * (700 + 1500),
    ),
    "a shortfall of reserve": (
        {"Reserves": {"r": {"Type": "spinning", "Amount (MW)": 9, "Shortfall penalty ($/MW)": 5}}},
        2090,
    ),
    "the reserve of version 0.2": (
        {"Parameters": {"Version": None}, "Reserves": {"Spinning (MW)": 130}}
        | {"Generators": {"dear": {"Provides spinning reserves?": False}}},
        2 * (700 + 1500),
    ),
    "a store's last level": (
        {"Storage units": {"s": STORE | {"Last period minimum level (MWh)": 15}}},
        2000 - 9 * 25,
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * ("flag" not in n)) for n in BY_HAND]
)
def test_the_optimum_by_hand(tmp_path, name):
    changes, cost = BY_HAND[name]
    with warned():
        system = pbux.load(saved(tmp_path, changes))
    assert system.attrs["name"] == "case"
    assert pbux.solve(system, Cost(), gap=0).objective.item() == pytest.approx(cost)


@pytest.mark.slow
def test_a_flag_drops_the_contingencies(tmp_path, capsys):
    path = saved(tmp_path, BY_HAND["a contingency needs no flag"][0])
    assert not run(["solve", "cost", str(path), "--no-security", "--json"])
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(2000)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Parameters": {"Version": "0.5"}}, "0.2 to 0.4"),
        ({"Parameters": {"Time step (min)": 7}}, "no divisor of 60"),
        ({"Parameters": {"Time horizon (h)": 1e12}}, "beyond the limit"),
        ({"Parameters": {"Power balance penalty ($/MW)": [1, 2]}}, "varies in time"),
        ({"Buses": {"b": {"Load (MW)": [1, 2, 3]}}}, "Buses, b, Load (MW): the list has 3 values"),
        ({"Reserves": {"r": {"Type": "flexiramp", "Amount (MW)": 1}}}, "'flexiramp'"),
        ({"Contingencies": {"c": {"Affected generators": ["cheap"]}}}, "the loss of a generator"),
        ({"Contingencies": {"c": {"Affected lines": ["l1", "l2"]}}}, "several lines"),
        ({"Contingencies": {"c": {"Affected lines": ["l9"]}}}, "'l9' is not among"),
        (first_line(**{"Flow limit penalty ($/MW)": [5, 6]}), "l1, Flow limit penalty"),
        (cheap(Bus="nowhere"), "'nowhere' is not among the nodes"),
        (cheap(**{"Reserve eligibility": ["r"]}), "'r' is not among"),
        (cheap(**{"Initial power (MW)": None}), "lacks Initial power"),
        (
            cheap(**{"Production cost curve (MW)": [0, 5, [8, 9]], "Production cost curve ($)": [0, 1, 9]}),
            "over two points",
        ),
    ],
)
def test_refusals(tmp_path, changes, cause):
    with refused("case.json.gz", cause):
        pbux.load(saved(tmp_path, changes))


def test_what_is_changed_or_not_used_gets_a_warning(tmp_path):
    changes = cheap(**{"Production cost curve (MW)": [20, 200], "Startup limit (MW)": 5, "Ramp up limit": 3})
    with warned("Startup limit of cheap is raised", "'Ramp up limit' of Generators, cheap"):
        assert pbux.load(saved(tmp_path, changes)).startup_limit[0] == 20


@pytest.mark.parametrize(
    ("name", "cost", "prices"),
    [("1", 5000, [50, 50]), ("2", 5600, [50, 60]), ("3", 11500, [50, 70, 100])],
)
def test_the_prices_that_the_package_asserts(name, cost, prices):
    system = pbux.load(shared(f"peers/unitcommitment-jl/lmp_simple_test_{name}.json.gz"))
    priced = pbux.settle(pbux.solve(system, Cost()))
    assert priced.objective.item() == pytest.approx(cost)
    np.testing.assert_allclose(priced.price.values.ravel(), prices)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("name", ["case14", "case14-profiled", "case14-storage", "case14-sub-hourly"])
def test_the_14_bus_files(name):
    system = pbux.load(shared(f"peers/unitcommitment-jl/{name}.json.gz"))
    asserted = pd.read_csv(shared("peers/unitcommitment-jl/case14-shift-factors.csv"), index_col=0)
    factors = pd.DataFrame(
        Network(system).shift_factors(sparse.eye_array(20, format="csr")),
        system.line.values,
        system.node.values,
    )
    np.testing.assert_allclose(factors.loc[asserted.index, asserted.columns], asserted, atol=0.0051)
    assert pbux.solve(system, Cost()).status == "optimal"
