"""Why there is no schedule, word for word."""

import pytest
import xarray as xr

import pbux
from pbux.demand.elasticity import with_elasticity
from pbux.models import (
    AdaptiveRobust,
    Cost,
    DemandResponse,
    ElasticDemand,
    Profit,
    RobustResponse,
    WillingnessToPay,
)
from tests.support import system_of

GAS = {"gas": {"p_max": 100}}
RUNNING = {"initial_hours": 9}
LINE = {"from_node": "x", "to_node": "y", "reactance": 0.1, "limit": 50, "emergency_limit": 60}
NETWORK = {"nodes": {"node": ["x", "y"], "load_share": [0, 1]}, "lines": [{"line": n, **LINE} for n in "kl"]}


def demand(*values, **columns):
    return {"demand": values, "energy_price": 40, **columns}


def case(name, model, units, reason, slow=False, **tables):
    return pytest.param(model, units, tables, reason, id=name, marks=[pytest.mark.slow] * slow)


CASES = [
    case(
        "capacity",
        Cost(),
        GAS,
        "hour 2: demand exceeds what can run by 20 MW; every unit is at p_max",
        hours=demand(50, 120),
    ),
    case(
        "initial state",
        Profit(),
        {
            "coal": {"p_max": 300, "ramp_up": 10, "initial_power": 20, "must_run": 1, **RUNNING},
            "lignite": {"p_max": 200, "min_down": 4, "initial_hours": -1},
            "gas": {"p_max": 100, "startup_limit": 30, "ramp_up": 5},
        },
        "hour 2: demand exceeds what can run by 75 MW; coal reaches only 40 MW (ramp_up); "
        "lignite must stay off until hour 4 (min_down); gas reaches only 35 MW (ramp_up)",
        hours=demand(50, 150),
    ),
    case(
        "excess",
        ElasticDemand(max_price=60, slope=1),
        {"coal": {"p_max": 300, "ramp_down": 10, "initial_power": 90, "min_up": 11, **RUNNING}},
        "hour 1: the least output exceeds demand by 30 MW; coal must stay on until hour 3 (min_up) "
        "and gives at least 80 MW (ramp_down)",
        hours=demand(50, 70),
    ),
    case(
        "least acceptance",
        WillingnessToPay(curve="linear", tau=0.01, band=0.25, volume="expected"),
        GAS,
        "hour 1: demand exceeds what can run by 80 MW; every unit is at p_max",
        hours=demand(200),
    ),
    case(
        "largest reduction",
        RobustResponse(reference_price=10),
        GAS,
        "hour 1: demand exceeds what can run by 60 MW; every unit is at p_max",
        hours=demand(200),
    ),
    case(
        "reference prices",
        RobustResponse(),
        GAS,
        "the first solve with cost, for the reference prices, has no schedule (give a reference price to do "
        "without): hour 1: demand exceeds what can run by 10 MW; every unit is at p_max",
        slow=True,
        hours=demand(110),
    ),
    case(
        "held on and off",
        Cost(),
        {"coal": {"p_max": 90, "must_run": 1, "min_down": 2, "initial_hours": -1}, **GAS},
        "hour 1: coal must be on (must_run) and off (min_down)",
        slow=True,
        hours=demand(50, 50),
    ),
    case(
        "own rules",
        Cost(surplus_price=0),
        {"coal": {"p_min": 10, "p_max": 90, "min_up": 3}, **GAS},
        "hour 3: coal cannot keep its min_up; it must run in hour 1; it is out in hour 3",
        hours=demand(50, 50, 50),
        unit_hours=[{"unit": "coal", "hour": 1, "must_run": 1}, {"unit": "coal", "hour": 3, "p_max": 0}],
    ),
    case(
        "a trough within min_up",
        Cost(),
        {"coal": {"p_min": 80, "p_max": 200, "min_up": 2}, **GAS},
        "hour 1: demand exceeds what can run by 10 MW; "
        "coal is off: a start would commit it to 80 MW (p_min) for 2 h (min_up)",
        hours=demand(110, 20),
    ),
    case(
        "reserve",
        Cost(),
        {"coal": {"p_max": 300, "spin_max": 10}, **GAS},
        "hour 1: spinning reserve is 15 MW short; coal holds at most 10 MW (spin_max)",
        hours=demand(50, reserve=125),
    ),
    case(
        "n-1",
        Cost(reserve_rule="n-1"),
        GAS,
        "hour 1: spinning reserve is 50 MW short under the n-1 rule",
        slow=True,
        hours=demand(50),
    ),
    case(
        "reserve ratio",
        Profit(reserve_ratio=0.6),
        GAS,
        "hour 1: reserve is 10 MW short of reserve_ratio; every unit is at p_max",
        slow=True,
        hours=demand(50),
    ),
    case(
        "line",
        Cost(),
        {
            "far": {"node": "x", "p_max": 300},
            "near": {"node": "y", "p_max": 90, "min_down": 3, "initial_hours": -1},
        },
        "hour 1: line k from x to y would exceed its limit by 5 MW; "
        "near must stay off until hour 3 (min_down)\n"
        "hour 1: line l from x to y would exceed its limit by 5 MW; "
        "near must stay off until hour 3 (min_down)",
        slow=True,
        hours=demand(110),
        **NETWORK,
    ),
    case(
        "security",
        Cost(security=True),
        {"far": {"node": "x", "p_min": 70, "p_max": 300, "must_run": 1}},
        "\n".join(
            f"hour 1: after the loss of line {lost}, line {line} from x to y would exceed its "
            "emergency_limit by "
            "10 MW; far must run (must_run) and gives at least 70 MW (p_min)"
            for line, lost in ("kl", "lk")
        ),
        hours=demand(70),
        **NETWORK,
    ),
    case(
        "island",
        Cost(),
        {"far": {"node": "x", "p_max": 300}},
        "hour 1, the island of node z: demand exceeds what can run by 30 MW",
        slow=True,
        hours=demand(60),
        nodes={"node": ["x", "y", "z"], "load_share": [0, 1, 1]},
        lines=NETWORK["lines"],
    ),
    case(
        "final level",
        Cost(),
        GAS,
        "hour 2, storage s: the final level is missed by 10 MWh",
        slow=True,
        hours=demand(50, 50),
        storage=[
            {"storage": "s", "energy_max": 30, "charge_max": 10, "discharge_max": 10, "final_level": 30}
        ],
    ),
    case(
        "scenario",
        Cost(stochastic=True),
        {"coal": {"p_min": 80, "p_max": 200}, **GAS},
        "scenario high, hour 1: demand exceeds what can run by 10 MW; "
        "coal is off: a start would commit it to 80 MW (p_min)",
        slow=True,
        hours=demand(110, 20, hour=1, scenario=["high", "low"]),
    ),
    case(
        "load radius",
        AdaptiveRobust(load_radius=30),
        GAS,
        "hour 1: load_radius is 10 MW more than the units can follow",
        hours=demand(80),
    ),
    case(
        "capacity radius",
        AdaptiveRobust(capacity_radius=30),
        GAS,
        "hour 1, deviation of gas: the units cannot make up for 10 MW of capacity_radius",
        slow=True,
        hours=demand(80),
    ),
]


def reason_of(solve):
    with pytest.raises(pbux.InfeasibleError) as caught:
        solve()
    return str(caught.value)


@pytest.mark.parametrize(("model", "units", "tables", "reason"), CASES)
def test_reason(model, units, tables, reason):
    assert reason_of(lambda: pbux.solve(system_of(units, **tables), model)) == reason


def test_response_counts_on_its_whole_sigma():
    system = with_elasticity(system_of(GAS, hours=demand(50, 120)), own=-0.1)
    reason = reason_of(lambda: pbux.solve(system, DemandResponse(sigma=0.1)))
    assert reason == "hour 2: demand exceeds what can run by 8 MW; every unit is at p_max"


def test_a_users_row_is_named():
    problem = pbux.build(system_of(GAS, hours=demand(50, 60)), Cost())
    problem.model.add_constraints(problem.model["power"].sum() <= 100, name="fuel_budget")
    assert reason_of(problem.solve) == "the added row 'fuel_budget' is missed by 10"


@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
def test_a_unit_that_can_never_stop_meets_an_outage():
    unit = {"p_min": 10, "p_max": 90, "shutdown_limit": 5, "initial_hours": 3, "initial_power": 60}
    outage = [{"unit": "A", "hour": 3, "p_max": 0}]
    system = system_of({"A": unit, "B": {"p_max": 90}}, hours={"demand": [50] * 3}, unit_hours=outage)
    with pytest.raises(
        pbux.InfeasibleError, match=r"hour 3: A must be on \(shutdown_limit\) and off \(outage\)"
    ):
        pbux.solve(system, Cost())


def test_a_clash_in_a_unit_that_bids():
    unit = {"p_max": 50, "must_run": 1, "min_down": 3, "initial_hours": -1}
    system = system_of({"g": unit}, hours={"energy_price": [30, 30]})
    system["energy_price"] = system.energy_price * xr.DataArray([1, 2], {"scenario": ["low", "high"]})
    with pytest.raises(pbux.InfeasibleError, match=r"hour 1: g must be on \(must_run\) and off \(min_down\)"):
        pbux.solve(system, pbux.models.Profit(sales="free", bid=True))
