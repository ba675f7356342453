"""For each rule of the audit, a schedule that breaks only that rule.

The results are written by hand. Nothing in them costs anything, so a change leaves the objective at 0.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.models import (
    AdaptiveRobust,
    Cost,
    DemandResponse,
    ElasticDemand,
    Profit,
    RobustResponse,
    WillingnessToPay,
)
from pbux.models.stored import model_of, to_attrs
from tests.support import system_of

UNIT, NODE, STORE, HOUR = ("unit", "hour"), ("node", "hour"), ("storage", "hour"), ("hour",)
IDLE = np.zeros((2, 3))


@cache
def plain():
    """Unit a runs throughout at node x. Unit b runs in hour 2 at node y, where the demand is."""
    line = {"from_node": "x", "to_node": "y", "reactance": 0.1}
    system = system_of(
        {
            "a": {"node": "x", "p_max": 100, "initial_hours": 1, "initial_power": 50},
            "b": {"node": "y", "p_max": 50, "initial_hours": -1},
        },
        hours={"demand": [50, 80, 40], "energy_price": 0},
        nodes={"node": ["x", "y"], "load_share": [0, 1]},
        lines=[{"line": "k", **line}, {"line": "l", **line}],
        storage=[{"storage": "s", "node": "y", "energy_max": 20, "charge_max": 10, "discharge_max": 10}],
    )
    return system.assign(
        on=(UNIT, [[1.0, 1, 1], [0, 1, 0]]),
        power=(UNIT, [[55.0, 60, 35], [0, 20, 0]]),
        spin=(UNIT, [[5.0, 5, 5], [0, 0, 0]]),
        nonspin=(UNIT, IDLE),
        flow=(("line", "hour"), [[27.5, 30, 17.5]] * 2),
        charge=(STORE, [[5.0, 0, 0]]),
        discharge=(STORE, [[0.0, 0, 5]]),
        storage_level=(STORE, [[5.0, 5, 0]]),
        opening_level=("storage", [0.0]),
        status="optimal",
        bound=np.nan,
        objective=0.0,
        parts=("part", [0.0]),
    )


def made(model, **variables):
    return plain().assign(variables).assign_attrs(to_attrs(model))


def changed(result, **changes):
    """Each change is a parameter of the model, or a variable's new values, or `{index: value}`."""
    model = model_of(result)
    own = {
        name: changes.pop(name) for name in list(changes) if name in model.parameters and name not in result
    }
    result = result.assign_attrs(to_attrs(replace(model, **own)))
    for name, change in changes.items():
        if isinstance(change, tuple):
            result[name] = change
            continue
        values = result[name].values.copy()
        for index, value in change.items() if isinstance(change, dict) else [(..., change)]:
            values[index] = value
        result[name] = result[name].copy(data=values)
    return result


def worth(objective):
    return {"objective": objective, "parts": [objective]}


def cost():
    return made(Cost())


def copper():
    return made(Cost(network=False))


def priced():
    model = Cost(network=False, shed_price=0, surplus_price=0, reserve_shortfall_price=0)
    return made(model, **dict.fromkeys(("shed", "surplus", "reserve_shortfall"), (HOUR, np.zeros(3))))


def seller(model, **variables):
    return made(model, nonspin_online=(UNIT, IDLE), **variables)


def profit():
    return seller(Profit(reserve_called=1), sold=plain().demand)


def wtp():
    offer = {"elastic_price": 0, "acceptance": 1, "elastic_volume": 0.2 * plain().demand}
    return seller(WillingnessToPay(curve="linear"), **{k: v + 0 * plain().demand for k, v in offer.items()})


def elastic():
    volume = 0.2 * plain().demand
    return seller(
        ElasticDemand(max_price=volume.values, slope=1), elastic_volume=volume, elastic_price=0 * volume
    )


def response():
    """2 MW are curtailed in hour 1."""
    hours = {"to_hour": [1, 2, 3], "price_hour": [1, 2, 3]}
    return made(
        DemandResponse(network=False, penalty=0),
        demand=(HOUR, [52, 80, 40]),
        elasticity=(("hour", "price_hour"), -0.1 * np.eye(3)),
        served=(HOUR, [50.0, 80, 40]),
        curtailed=(HOUR, [2.0, 0, 0]),
        shifted=(("hour", "to_hour"), np.zeros((3, 3))),
    ).assign_coords(hours)


def robust():
    """10 MW of 60 are reduced in hour 1, in the first of two blocks from 6 to 12 MW."""
    model = RobustResponse(
        network=False, reserve_rule="fixed", slope=0, slope_deviation=0, reference_price=0, blocks=2
    )
    return made(
        model,
        demand=(HOUR, [60, 80, 40]),
        base_price=(NODE, IDLE),
        called=(NODE, [[0.0, 0, 0], [1, 0, 0]]),
        reduction=(NODE, [[0.0, 0, 0], [10, 0, 0]]),
        served=(HOUR, [50.0, 80, 40]),
    )


def adaptive():
    """Unit a follows the load, by 4 MW either way. In hour 2, b also makes up for half of a's deviation."""
    by_capacity = np.zeros((2, 2, 3))
    by_capacity[:, 0, 1] = 0.5, -0.5
    return made(
        AdaptiveRobust(load_radius=4, capacity_radius=[0, 6, 0]),
        bid_no_load=(UNIT, IDLE),
        bid_linear=(UNIT, IDLE),
        load_rule=(("unit", "load_node", "hour"), [[[1.0, 1, 1]], [[0, 0, 0]]]),
        capacity_rule=(("unit", "source_unit", "hour"), by_capacity),
    ).assign_coords(load_node=["y"], source_unit=["a", "b"])


def stochastic():
    """Unit a's 150 MWh cost 1 or 3 each."""
    return made(
        Cost(stochastic=True, risk_weight=0.5, risk_level=0.75),
        cost_linear=(("scenario", "unit"), [[1, 0], [3, 0]]),
        scenario_objective=("scenario", [150.0, 450]),
        objective=375.0,
        parts=("part", [375.0]),
    ).assign_coords(scenario=["low", "high"])


BREACHES = [
    ("on is 0 or 1", cost, {"on": {(1, 1): 0.9}}),
    ("outage", cost, {"on": {(1, 2): 1}, "p_max": (UNIT, [[100, 100, 100], [50, 50, 0]])}),
    ("must_run", cost, {"must_run": True}),
    ("min_up", cost, {"min_up": 2}),
    ("min_up", cost, {"min_up": 1, "min_down": 0, "duration": 0.5, "storage_level": [[2.5, 2.5, 0]]}),
    ("min_down", cost, {"min_down": 3}),
    ("p_min", cost, {"p_min": {1: 21}}),
    ("p_max", cost, {"p_max": {0: 64}}),
    ("p_max", cost, {"spin": {(1, 0): 1}}),
    ("spin is not negative", cost, {"spin": {(1, 1): -1}}),
    ("spin_max", cost, {"spin_max": 4}),
    ("ramp_up", cost, {"ramp_up": 6, "initial_power": {0: 48}}),
    ("ramp_up", cost, {"ramp_up": 9, "reserve_within_ramp": True}),
    ("ramp_down", cost, {"ramp_down": 24}),
    ("startup_limit", cost, {"startup_limit": 19}),
    ("shutdown_limit", cost, {"shutdown_limit": 19}),
    ("shutdown_limit", cost, {"shutdown_limit": 25, "initial_hours": 1, "initial_power": {1: 30}}),
    ("no non-spinning reserve", cost, {"nonspin": 1}),
    ("reserve", cost, {"reserve": 6}),
    ("n-1 reserve", cost, {"reserve_rule": "n-1"}),
    ("balance", copper, {"demand": {1: 81}}),
    (
        "balance",
        cost,
        {"load_share": [0.0, 1], "demand": {1: 80.01}, "flow": {(0, 1): 30.005, (1, 1): 30.005}},
    ),
    ("flow follows the injections", cost, {"phase_shift": {0: 1}}),
    ("line limit", cost, {"limit": 29}),
    ("emergency_limit", cost, {"security": True, "limit": 30, "emergency_limit": 59}),
    ("charge_max", cost, {"charge_max": 4}),
    ("discharge_max", cost, {"discharge_max": 4}),
    ("energy_max", cost, {"energy_max": 4}),
    ("charge is not negative", cost, {"charge": [[5, 0, -5]], "discharge": 0}),
    ("discharge is not negative", cost, {"charge": 0, "discharge": [[-5, 0, 5]]}),
    ("storage_level is not negative", copper, {"discharge_efficiency": 0.5, "storage_level": {(0, 2): -5}}),
    ("no charge while discharging", cost, {"charge": {(0, 1): 1}, "discharge": {(0, 1): 1}}),
    ("storage balance", cost, {"standing_loss": 0.01}),
    ("initial_level", cost, {"initial_level": 1}),
    ("final_level", cost, {"final_level": 1}),
    (
        "final_level",
        cost,
        {"cyclic": True, "charge_efficiency": 0.8, "opening_level": 2, "storage_level": [[6, 6, 1]]},
    ),
    ("shed is not negative", priced, {"shed": {0: -1}, "demand": {0: 49}}),
    ("surplus is not negative", priced, {"surplus": {0: -1}, "demand": {0: 51}}),
    ("reserve_shortfall is not negative", priced, {"reserve_shortfall": -1}),
    ("no more is shed than there is", priced, {"shed": 60, "surplus": 60}),
    ("objective", cost, worth(1)),
    ("parts sum to the objective", cost, {"parts": 1}),
    ("bound", cost, {"bound": 1}),
    ("bound", profit, {"bound": -1}),
    ("scenario_objective", stochastic, {"scenario_objective": {0: 151}}),
    ("objective", stochastic, {"risk_level": 0.25}),
    ("on is decided once", stochastic, {"on": (("scenario", *UNIT), [[[1.0, 1, 1], [0, 1, 0]]] * 2)}),
    ("sales", profit, {"demand": {0: 51}}),
    ("sales", profit, {"sales": "up-to", "demand": {0: 49}}),
    ("balance", profit, {"power": {(0, 0): 56}}),
    ("reserve", profit, {"reserve": 6}),
    ("reserve_ratio", profit, {"reserve_ratio": 0.04}),
    ("nonspin is not negative", profit, {"nonspin_online": {(0, 0): 1}}),
    ("quick_start_max", profit, {"nonspin": {(1, 0): 1}}),
    ("quick_start_max", profit, {"nonspin": {(1, 1): 1}, "quick_start_max": 10}),
    ("spin_max", profit, {"nonspin": {(0, 0): 1}, "nonspin_online": {(0, 0): 1}, "spin_max": 5}),
    ("band", wtp, {"elastic_price": {0: -1}, **worth(-10)}),
    ("acceptance follows the curve", wtp, {"acceptance": {0: 0.5}}),
    ("elastic_volume", wtp, {"elastic_volume": {0: 11}, "power": {(0, 0): 56}}),
    ("demand curve", elastic, {"slope": 2}),
    (
        "price and volume are not negative",
        elastic,
        {"max_price": [9, 16, 8], "elastic_price": {0: -1}, **worth(-10)},
    ),
    ("elastic_share", elastic, {"max_price": [11, 16, 8], "elastic_volume": {0: 11}, "power": {(0, 0): 56}}),
    ("curtailed is not negative", response, {"demand": {0: 49}, "curtailed": {0: -1}}),
    ("sigma", response, {"sigma": 0.01}),
    ("served", response, {"curtailed": {0: 1}}),
    ("coupling", response, {"coupling": "exact", "elasticity": {(1, 0): 0.01}}),
    ("called is 0 or 1", robust, {"called": {(1, 0): 0.9}}),
    ("min_reduction", robust, {"min_reduction": 0.9}),
    ("elastic_share", robust, {"called": 0}),
    ("served", robust, {"served": {0: 51}}),
    ("reference_price", robust, {"reference_price": 1}),
    ("bids are chords of the cost", adaptive, {"cost_no_load": 1}),
    ("balance under deviations", adaptive, {"network": False, "load_rule": {(0, 0, 0): 0.9}}),
    ("balance under deviations", adaptive, {"capacity_rule": {(1, 0, 1): -0.4}}),
    ("p_min", adaptive, {"p_min": {1: 18}}),
    ("p_max", adaptive, {"p_max": {0: 71}}),
    ("ramp_up", adaptive, {"ramp_up": 15}),
    ("ramp_down", adaptive, {"ramp_down": 35}),
    ("startup_limit", adaptive, {"startup_limit": 22}),
    ("line limit", adaptive, {"limit": 33}),
    ("emergency_limit", adaptive, {"security": True, "emergency_limit": 66}),
]
AT_THE_LIMIT = [
    (
        cost,
        {
            "min_down": 2,
            "p_max": [65, 20],
            "ramp_up": 5,
            "ramp_down": 25,
            "startup_limit": 20,
            "shutdown_limit": 20,
        },
    ),
    (cost, {"security": True, "limit": 30, "emergency_limit": 60, "reserve": 5, "cyclic": True}),
    (
        cost,
        {
            "cost_no_load": 1,
            "cost_linear": [2, 0],
            "cost_quadratic": [0, 0.5],
            "reserve_cost": 3,
            **worth(549),
        },
    ),
    (
        cost,
        {"startup_cost": 1, "cold_startup_cost": 7, "shutdown_cost": 10, "charge_cost": 100, **worth(517)},
    ),
    (cost, {"startup_cost": 1, "cold_startup_cost": 7, "cold_start_hours": 1, **worth(1)}),
    (profit, {"energy_price": 1, "spin_price": 2, "cost_linear": [1, 0], **worth(170 + 30 - 165)}),
    (robust, {"slope": 1, "slope_deviation": 2, "level": 1 / 6, **worth(2 * (9**2 / 2 + 10.5))}),
    (
        adaptive,
        {
            "p_min": [31, 17],
            "p_max": [72, 29],
            "ramp_up": 16,
            "ramp_down": 36,
            "startup_limit": 23,
            "limit": 33.5,
        },
    ),
    *((base, {}) for base in (copper, priced, wtp, elastic, response, stochastic)),
]


@pytest.mark.parametrize(("base", "changes"), AT_THE_LIMIT)
def test_a_right_schedule_has_no_findings(base, changes):
    assert pbux.check(changed(base(), **changes)) == []


@pytest.mark.parametrize(
    ("rule", "base", "changes"), BREACHES, ids=[f"{b.__name__}: {r}" for r, b, _ in BREACHES]
)
def test_a_breach_is_found_under_its_rule_alone(rule, base, changes):
    assert {finding.rule for finding in pbux.check(changed(base(), **changes))} == {rule}


def test_a_finding_says_where_and_by_how_much():
    (finding,) = pbux.check(changed(cost(), ramp_down=24))
    assert (finding.where, finding.excess) == ({"unit": "a", "hour": 3}, 1)


@pytest.mark.parametrize("name", ["on", "power", "spin", "flow", "storage_level", "objective"])
def test_a_blank_is_never_taken_for_right(name):
    assert pbux.check(cost().assign({name: xr.full_like(plain()[name], np.nan)}))


def test_a_result_that_is_not_whole():
    with pytest.raises(pbux.InputError, match="not whole"):
        pbux.check(cost().drop_vars("power"))
