"""Small problems that together have every family of equations and every variable of a result."""

import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import pbux
from pbux.demand.elasticity import with_elasticity
from pbux.modelling.compiled import BuiltModel, CompiledModel
from pbux.modelling.listing import Listed, Lister
from pbux.models import (
    AdaptiveRobust,
    Cost,
    DemandResponse,
    ElasticDemand,
    Model,
    Profit,
    RobustResponse,
    WillingnessToPay,
)
from pbux.system.editing import with_hours, with_scenarios
from pbux.workflows.formulating import formulated

SLOW = {"p_min": 20, "p_max": 100, "ramp_up": 25, "ramp_down": 25, "startup_limit": 30, "shutdown_limit": 30}
TABLES = {
    "units": [
        {"unit": "coal", "node": "a", **SLOW, "min_up": 3, "fuel": "coal", "heat_linear": 9, "spin_max": 30}
        | {"cost_quadratic": 0.01, "initial_hours": 5, "shutdown_cost": 5, "reserve_cost": 1},
        {"unit": "gas", "node": "b", "p_min": 10, "p_max": 90, "startup_limit": 20, "shutdown_limit": 20}
        | {"quick_start_max": 20, "initial_hours": -1, "ramp_up": 60},
    ],
    "hours": {"hour": [1, 2, 3, 4], "demand": [60, 80, 90, 70], "reserve": 5, "energy_price": 40}
    | {"spin_price": 3, "nonspin_price": 1, "co2_price": 5},
    "nodes": {"node": ["a", "b", "c"], "load_share": [1, 1, 0]},
    "lines": {"line": ["l", "m"], "from_node": "a", "to_node": "b", "reactance": 0.1}
    | {"limit": 40, "overload_price": 90},
    "links": {"link": ["dc"], "from_node": "a", "to_node": "c", "flow_min": -9, "flow_max": 9, "cost": 1},
    "interfaces": {"interface": ["i"], "min": -70, "max": 70, "overload_price": 90},
    "interface_lines": {"interface": "i", "line": ["l", "m"]},
    "cost_curves": {"unit": "gas", "power": [10, 50, 90], "cost": [400, 2400, 3600]},
    "startup_costs": {"unit": "gas", "hours_off": [1, 2, 3], "cost": [50, 30, 80]},
    "storage": {"storage": ["pump"], "node": "c", "energy_max": 20, "charge_max": 8, "discharge_max": 8}
    | {"charge_min": 1, "discharge_min": 1, "energy_min": 1, "inflow": 2, "cyclic": True, "charge_cost": 1}
    | {"initial_level": 9, "final_value": 2},
    "fuels": {"fuel": ["coal"], "price": 2, "co2": 0.1},
    "budgets": {"budget": ["stock"], "of": "heat", "min": 10, "max": 2000, "price": 3},
    "reserves": {"product": ["fast", "slow"], "minutes": [5, 30], "counts_for": ["slow", None]}
    | {"offline": [False, True], "requirement": 2, "price": 2, "shortfall_price": 99},
    "reserve_units": {"product": ["fast"], "unit": "coal", "cost": 1},
}
CONTRACTS = {"contract": ["sale"], "price": 45, "max": 5}
SOFT = {"shed_price": 500, "surplus_price": 500, "reserve_shortfall_price": 200}
SECURE = SOFT | {"security": True}


def _system(**tables: object) -> xr.Dataset:
    return pbux.make_system(**{name: pd.DataFrame(rows) for name, rows in (TABLES | tables).items()})


def _portfolio() -> xr.Dataset:
    system = pbux.load("portfolio").isel(hour=slice(6), product=[0, 0]).assign_coords(product=["up", "down"])
    ways = {"product_direction": ("product", ["up", "down"]), "product_offline": ("product", [True, False])}
    return system.assign(ways | {"quick_start_max": 20.0, "demand": 400.0})


def problems() -> Iterator[tuple[xr.Dataset, Model]]:
    grid, company = _system(), _system(contracts=CONTRACTS)
    yield grid, Cost(reserve_rule="n-1", **SECURE)
    yield _portfolio(), Cost(**SOFT)
    yield _portfolio().drop_vars("demand"), Profit(sales="free")
    for seller in (WillingnessToPay(), ElasticDemand(max_price=80, slope=1)):
        yield _portfolio().assign(demand=150.0), seller
    yield with_scenarios(grid, 2, 0.1), Cost(stochastic=True, risk_weight=0.5, **SOFT)
    lost = (grid.unit == "gas") & (grid.hour == 2) & xr.DataArray([0, 1], {"scenario": [1, 2]})
    yield grid.assign(tripped=lost), Cost(stochastic=True, **SOFT)
    unsure = {
        "p_max_deviation": 5.0,
        "demand_deviation": 3.0,
        "node_demand_deviation": 2.0 * (grid.node == "a"),
    }
    yield grid.assign(unsure), Cost(worst_case=True, deviations_in_all=1, **SOFT)
    yield company, Profit(sales="up-to", reserve_ratio=0.05, valid_inequalities=True)
    prices = xr.DataArray([30, 30, 50], {"scenario": [1, 2, 3]}) + 0 * company.energy_price
    share = xr.DataArray([1, 1, 0.95], {"scenario": [1, 2, 3]})
    derated = {name: company[name] * share for name in ("p_max", "discharge_max")}
    yield company.assign(derated | {"energy_price": prices}), Profit(sales="free", bid=True)
    yield company, WillingnessToPay(acceptance_risk=1e-4)
    yield company, WillingnessToPay(formulation="original", volume="expected")
    yield with_scenarios(company, 2, 0.1), WillingnessToPay(formulation="log", stochastic=True)
    yield with_scenarios(company, 2, 0.1), ElasticDemand(max_price=80, slope=1, stochastic=True)
    for coupling in ("relaxed", "exact"):
        yield (
            with_elasticity(grid, own=-0.2, cross=0.02),
            DemandResponse(coupling=coupling, utility=30, **SECURE),
        )
    for objective in ("cost", "welfare"):
        yield grid, RobustResponse(objective=objective, **SECURE)
    yield grid, AdaptiveRobust(load_radius=2, capacity_radius=0.5, intraday_target=9, **SECURE)
    yield grid, AdaptiveRobust(norm="ellipsoid", load_radius=2, capacity_radius=0.5, network=False, **SOFT)


@cache
def families() -> list[Listed]:
    """As `pbux equations` lists them, and the power flow as `pbux export` writes it."""
    with warnings.catch_warnings(action="ignore", category=pbux.InputWarning):
        built = [pbux.build(*problem) for problem in problems()]
        in_full = BuiltModel(formulated(built[0].system, built[0].definition, (), lines_in_full=True), False)
        listings = [
            *(each.equations(first=0) for each in built),
            Lister(CompiledModel(in_full), None, {}, 0).listing(""),
        ]
    return [family for listing in listings for family in listing.families if family.section != "Variables"]


@cache
def results() -> list[tuple[str, xr.Dataset]]:
    """What each model, and each step after a solve, adds to what it was given."""

    def added(name: str, after: xr.Dataset, before: xr.Dataset) -> tuple[str, xr.Dataset]:
        return name, after[[each for each in after.data_vars if each not in before]]

    with warnings.catch_warnings(action="ignore", category=pbux.InputWarning):
        found, first = [], {}
        for system, model in list(problems())[:-1]:  # the ellipsoid is slow, and adds nothing
            first.setdefault(model.name, result := pbux.solve(system, model, gap=0.01))
            name = (
                "worst_case" if model.against_worst_case else "trips" if "planned" in result else model.name
            )
            known = (
                system
                if name == model.name
                else first["cost"].assign(dict.fromkeys([*system, "scenario_objective"], 0))
            )
            found.append(added(name, result.drop_dims("vertex", errors="ignore"), known))
        for name, schemes in (("cost", ["marginal", "convex-hull"]), ("adaptive", ["adaptive"])):
            found += [added("settle", pbux.settle(first[name], each), first[name]) for each in schemes]
        plants = pbux.solve(_portfolio(), Cost(**SOFT), gap=0.01)
        found.append(added("settle", pbux.settle(plants), plants))
        scarf = pbux.solve(pbux.load("scarf"), AdaptiveRobust(load_radius=20))
        found.append(added("evaluate", pbux.evaluate(first["robust"], samples=2), first["robust"]))
        found.append(added("evaluate", pbux.evaluate(scarf, load_deviation=1), scarf))
        found.append(added("rolling", pbux.solve(with_hours(pbux.load("scarf"), 2), Cost(), window=1), scarf))
        plan = pbux.solve(pbux.load("chen"), Cost())
        both = with_scenarios(pbux.load("chen"), 2, 0.1)
        found.append(added("evaluate", pbux.evaluate(plan, scenarios=both, shed_price=500, threads=1), plan))
        hedged = pbux.solve(both, Cost(stochastic=True, shed_price=500))
        found.append(added("stochastic_value", pbux.stochastic_value(hedged, threads=1), hedged))
        found.append(added("keep", pbux.solve(pbux.load("chen"), Cost(), after=plan, keep=1), plan))
        found.append(added("compare", pbux.compare(plan, plan), plan))
        found.append(("why", pbux.why(scarf, scarf.unit.values[0], 1)))
        desk = _three_days()
        for model in (Profit(sales="free", bid=True), WillingnessToPay()):
            tested = pbux.backtest(desk, model, scenarios=2, warm_up=2)
            found.append(
                added("backtest", tested, pbux.solve(desk, Profit() if model.name == "profit" else model))
            )
    return found


def _three_days() -> xr.Dataset:
    hours = pd.DataFrame({"hour": range(1, 73), "energy_price": 40 + 20 * np.sin(np.arange(72) / 3)})
    units = pd.DataFrame({"unit": ["gas"], "p_max": 100, "cost_linear": 30})
    storage = pd.DataFrame({"storage": ["pump"], "energy_max": 9, "charge_max": 3, "discharge_max": 3})
    return pbux.make_system(units=units, hours=hours.assign(demand=50), storage=storage)
