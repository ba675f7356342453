"""Tiny results of every kind, each solved once."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux import models
from tests.report.support import NAMES


def system(**tables):
    """Demand peaks above the 220 MW of the units in hour 3 if it is scaled by 1.2."""
    units = {"unit": NAMES, "p_max": [100, 60, 40, 20], "cost_linear": [10, 20, 30, 50], "node": list("aabb")}
    hours = {"hour": [1, 2, 3], "demand": [90, 150, 200], "energy_price": [35, 40, 60]}
    nodes = pd.DataFrame({"node": list("abc"), "load_share": [0, 0.9, 0.1]})
    return pbux.make_system(
        units=pd.DataFrame(units).assign(p_min=5, startup_cost=40),
        hours=pd.DataFrame(hours),
        nodes=nodes,
        **tables,
    )


def stressed():
    """Two parallel lines of which one must do alone, a line to a dead end, and a store."""
    lines = {"line": ["L1", "L2", "<i>spur"], "from_node": list("aab"), "to_node": list("bbc")}
    storage = {"storage": ["<u>lake"], "node": "b", "energy_max": 10, "charge_max": 10, "discharge_max": 10}
    return system(lines=pd.DataFrame(lines).assign(reactance=0.1, limit=110), storage=pd.DataFrame(storage))


def scenarios(**scales):
    labels = {"scenario": np.array(list(scales), object)}
    weights = np.arange(1.0, len(scales) + 1)
    return system().assign(
        demand=system().demand * xr.DataArray(list(scales.values()), labels),
        probability=xr.DataArray(weights / weights.sum(), labels),
    )


def responsive():
    table = pd.DataFrame(0.02 - 0.22 * np.eye(3), columns=["1", "2", "3"])
    return system(elasticity=table.assign(hour=[1, 2, 3]))


def large():
    """1,000 units: 250 copies of a small result, which is as feasible as its original."""
    small, copies = made("wtp"), 250
    names = np.array([f"G{at}" for at in range(copies * len(NAMES))], object)
    tiled = small.isel(unit=np.tile(np.arange(len(NAMES)), copies)).assign_coords(unit=names)
    totals = ("demand", "elastic_volume", "objective", "bound", "parts", "hourly_parts")
    return tiled.assign({name: tiled[name] * copies for name in totals})


def year():
    days = np.array([f"day {at}" for at in range(364)], object)
    return (
        made("batch").drop_vars("probability").isel(scenario=np.arange(364) % 3).assign_coords(scenario=days)
    )


MAKERS = {
    "cost": lambda: pbux.solve(stressed(), models.Cost(security=True, shed_price=500)),
    "profit": lambda: pbux.solve(system(), models.Profit(sales="free")),
    "wtp": lambda: pbux.solve(system(), models.WillingnessToPay()),
    "elastic": lambda: pbux.solve(system(), models.ElasticDemand(max_price=60, slope=1)),
    "response": lambda: pbux.solve(responsive(), models.DemandResponse(utility=15)),
    "robust": lambda: pbux.evaluate(
        pbux.solve(system(), models.RobustResponse(reserve_rule="fixed", reference_price=15)), samples=4
    ),
    "adaptive": lambda: pbux.evaluate(
        pbux.solve(system(), models.AdaptiveRobust(load_radius=10)),
        load_deviation=xr.DataArray([-5, 8], dims="sample"),
    ),
    "settled": lambda: pbux.settle(made("cost"), ["marginal", "pay-as-bid"]),
    "batch": lambda: pbux.solve(scenarios(low=0.5, **{"<b>heat": 1.2}, usual=1), models.Cost()),
    "stochastic": lambda: pbux.solve(scenarios(low=0.9, usual=1), models.WillingnessToPay(stochastic=True)),
    "rolling": lambda: pbux.solve(system(), models.Cost(), window=2),
    "sweep": lambda: pbux.sweep(system(), models.Cost(shed_price=500), demand_scale=[1.2, 1], workers=1),
    "tree": lambda: pbux.sweep(system(), models.Cost(), copies=[1, 2], demand_scale=[1, 2], workers=1),
    "large": large,
    "year": year,
}


@cache
def made(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbux.InputWarning)
        return MAKERS[kind]()


@pytest.fixture(scope="session")
def results():
    return made
