"""Flows, security and shortfall prices, on systems small enough to work out by hand."""

import numpy as np
import pytest

import pbux
from pbux.models import Cost
from tests.support import seeds, system_of, truth
from tests.support.cases import agree, as_system, random_case
from tests.support.literal import power_flow, survivable


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0], 15))
def test_flows_match_a_fresh_power_flow_before_and_after_each_loss(seed):
    case = random_case(5000 + seed, steps=4, lines=1, storage=1)
    parameters = {"security": True, "shed_price": 400, "surplus_price": 100, "reserve_shortfall_price": 200}
    result = agree(as_system(case), Cost(**parameters), truth.optimum(truth.cost, case, **parameters))
    if isinstance(result, str):  # the phase shifters alone overload a line, or a unit's own rules clash
        return
    splits = [line["line"] for line in case.lines if all(line in left for left in survivable(case))]
    assert list(result.line.values[result.splits_network.values]) == splits
    for t in case.steps:
        now = result.isel(hour=t)
        injection = {n: (now.shed - now.surplus).sel(node=n).item() - case.load(n, t) for n in case.shares}
        for row, amount in zip(
            case.units + case.storage, np.r_[now.power, now.discharge - now.charge], strict=True
        ):
            injection[row["node"]] += amount
        assert now.flow.values == pytest.approx(power_flow(case.lines, injection), abs=1e-5)
        for left in survivable(case):
            limits = [line.get("emergency_limit", line.get("limit", np.inf)) for line in left]
            assert (abs(power_flow(left, injection)) <= np.array(limits) + 1e-4).all()


@pytest.mark.parametrize("seed", seeds([0], 10))
def test_the_audit_finds_each_line_that_a_loss_overloads_and_no_other(seed):
    """A ring of six nodes with two chords, scheduled without security. Its lines have much room, or none."""
    rng, nodes = np.random.default_rng(seed), list("abcdef")
    ends = [*zip(nodes, np.roll(nodes, 1).tolist(), strict=True), ("a", "c"), ("b", "e")]
    lines = [
        {"line": a + b, "from_node": a, "to_node": b, "reactance": rng.uniform(0.05, 0.3)}
        | dict.fromkeys(["limit", "emergency_limit"], rng.choice([25, 40, 60, 150]))
        for a, b in ends
    ]
    shares, demand = rng.dirichlet(np.ones(6)), [40, 100, 70]
    system = system_of(
        {"plant": {"node": "a", "p_max": 200, "cost_linear": 10}},
        hours={"demand": demand},
        nodes={"node": nodes, "load_share": shares},
        lines=lines,
    )
    result = pbux.solve(system, Cost(shed_price=1000))
    expected = {}
    for t, load in enumerate(demand):
        injection = dict(zip(nodes, result.shed.values[:, t] - load * shares, strict=True))
        injection["a"] += result.power.values[0, t]
        for lost in lines:
            left = [line for line in lines if line is not lost]
            for line, flow in zip(left, power_flow(left, injection), strict=True):
                if (excess := abs(flow) - line["emergency_limit"]) > 1e-3:
                    expected[line["line"], lost["line"], t + 1] = excess
    findings = pbux.check(result, Cost(shed_price=1000, security=True))
    found = {tuple(each.where[dim] for dim in ("line", "lost", "hour")): each.excess for each in findings}
    assert expected and found == pytest.approx(expected, abs=1e-5)


def test_security_and_shortfall_prices_by_hand():
    """Two lines of 50 MW, of which one may carry 60 MW alone. The city's own unit has 30 MW."""
    line = {"from_node": "plant", "to_node": "city", "reactance": 0.1, "limit": 50, "emergency_limit": 60}
    system = system_of(
        {
            "far": {
                "node": "plant",
                "p_min": 20,
                "p_max": 200,
                "cost_linear": 10,
                "must_run": 1,
                "spin_max": 0,
            },
            "near": {"node": "city", "p_max": 30, "cost_linear": 40},
        },
        hours={"demand": [100, 15, 50], "reserve": [0, 0, 35]},
        nodes={"node": ["plant", "city"], "load_share": [0, 1]},
        lines=[{"line": "a", **line}, {"line": "b", **line}],
    )
    result = pbux.solve(
        system, Cost(security=True, shed_price=500, surplus_price=7, reserve_shortfall_price=90)
    )
    assert result.power.values == pytest.approx(np.array([[60, 20, 50], [30, 0, 0]]))
    assert result.shed.values == pytest.approx(np.array([[0, 0, 0], [10, 0, 0]]))
    assert result.surplus.sum("node").values == pytest.approx([0, 5, 0])
    assert result.reserve_shortfall.values == pytest.approx([0, 0, 5])
    parts = result.parts.sel(part=["running_cost", "shed_cost", "surplus_cost", "reserve_shortfall_cost"])
    assert parts.values == pytest.approx([2500, 5000, 35, 450])


def test_a_small_island_beside_a_node_that_may_not_dump():
    """The island's sum is padded to the size of the other, with a term that does not exist."""
    units = {
        "a": {"node": "n", "p_max": 50, "cost_linear": 2},
        "b": {"node": "far", "p_max": 50, "cost_linear": 3},
    }
    nodes = {"node": ["far", "n", "s"], "load_share": 1, "surplus_price": [5, 5, None]}
    lines = {"line": ["l"], "from_node": "n", "to_node": "s", "reactance": 0.1}
    system = system_of(units, hours={"demand": [30]}, nodes=nodes, lines=lines)
    assert pbux.solve(system, Cost()).objective == pytest.approx(20 * 2 + 10 * 3)
