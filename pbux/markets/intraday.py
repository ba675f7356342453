"""The intra-day step of Bertsimas and Koulouras (section IV A), once load and capacity are known."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError, warn
from pbux.markets.samples import as_samples
from pbux.markets.schedule import rebuilt
from pbux.modelling.balls import ORDER
from pbux.modelling.compiled import Values
from pbux.models import AdaptiveRobust
from pbux.models.base import by_hour
from pbux.models.cost import cost_model_of
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.solvers.search import search
from pbux.system.dataset import complete, node_demand
from pbux.workflows.duals import nodal_prices

_RUNNING_HEAT = ("heat_no_load", "heat_linear", "heat_quadratic")


def intraday(
    result: xr.Dataset, model: AdaptiveRobust, load: Any, capacity: Any, only_up: bool
) -> xr.Dataset:
    load, capacity = deviations(result, load, capacity)
    moved = xr.zeros_like(result.power) + xr.zeros_like(load["sample"], float)
    if "load_rule" in result:
        followed = load.sel(node=result.load_node).drop_vars("node")
        moved = moved + (result.load_rule * followed).sum("load_node")
    if "capacity_rule" in result:
        moved = moved + (result.capacity_rule * capacity.rename(unit="source_unit")).sum("source_unit")

    def within(deviation: xr.DataArray, dim: str, radius: Any) -> xr.DataArray:
        size = deviation.reduce(lambda values, axis: np.linalg.norm(values, ORDER[model.norm], axis), dim)
        return size <= by_hour(result, radius) * (1 + 1e-9) + 1e-9

    unloaded = (load.where((node_demand(result) == 0).all("hour"), 0) != 0).any("node")
    inside = (
        within(load, "node", model.load_radius) & within(capacity, "unit", model.capacity_radius) & ~unloaded
    )
    if outside := int((~inside.all("hour")).sum()):
        warn(f"{outside} of {load.sizes['sample']} realisations lie outside the uncertainty sets")
    return _redispatch(result, model, load, capacity, only_up).assign(
        load_deviation=load,
        capacity_deviation=capacity,
        within_set=inside.all("hour"),
        rule_power=result.power + moved,
        rule_cost=(result.bid_linear * moved * result.duration).sum(["unit", "hour"]),
        intraday_bound=result.parts.where(result.part == "adaptive_cost").sum(),
    )


def deviations(result: xr.Dataset, load: Any, capacity: Any) -> tuple[xr.DataArray, xr.DataArray]:
    given = {"load_deviation": (load, "node"), "capacity_deviation": (capacity, "unit")}
    load, capacity = (
        as_samples(name, 0 if v is None else v, result, dim, "hour") for name, (v, dim) in given.items()
    )
    if "node" not in load.dims:
        energy = abs(node_demand(result))
        share = energy.where(energy.sum("node") > 0, energy.sum("hour"))
        load = load * (share / share.sum("node")).fillna(0)
    if "unit" not in capacity.dims and capacity.any():
        raise InputError("capacity_deviation needs the dimension unit, to say whose capacity changed")
    longest = max(load, capacity, key=lambda array: array.sizes["sample"])["sample"]
    spread = []
    for array, dim in ((load, "node"), (capacity, "unit")):
        if array.sizes["sample"] == 1:
            array = array.squeeze("sample", drop=True)
        elif not array["sample"].equals(longest):
            raise InputError("load_deviation and capacity_deviation have different samples")
        spread.append(xr.DataArray(0.0, [longest, result[dim], result.hour]) + array)
    return spread[0], spread[1]


def _redispatch(
    result: xr.Dataset, model: AdaptiveRobust, load: xr.DataArray, capacity: xr.DataArray, only_up: bool
) -> xr.Dataset:
    """The samples as one batch of `cost` on the bids, with the commitment fixed."""
    system = complete(result).drop_dims("point", errors="ignore")
    demand = (node_demand(system) + load).rename(sample="scenario")
    system = system.assign(
        node_demand=demand,
        demand=demand.sum("node"),
        p_max=(system.p_max + capacity * result.on).rename(sample="scenario"),
        cost_no_load=result.bid_no_load,
        cost_linear=result.bid_linear,
        cost_quadratic=0 * system.cost_quadratic,
    )
    # The bids have the fuel for running in them.
    system = system.assign({name: 0 * system[name] for name in _RUNNING_HEAT if name in system})
    compiled = rebuilt(system, cost_model_of(model))
    values = Values(compiled, np.zeros(compiled.program.width), xr.zeros_like(system.scenario, bool))
    prices = xr.full_like(demand, np.nan).transpose("scenario", "node", "hour")
    # At a capacity of 0 the model would see an outage, and drop the minimum output with it.
    possible = ((system.p_max >= system.p_min - 1e-9) | (result.on == 0)).all(["unit", "hour"])
    for subproblem in compiled.subproblems():
        program = compiled.fix(subproblem.program, {"on": result.on}, subproblem)
        if only_up:
            columns, day_ahead_power = compiled.places({"power": result.power}, subproblem)
            lower = program.lower.copy()
            lower[columns] = day_ahead_power
            program = replace(program, lower=lower)
        best = search(program, Options(gap=0), Clock()).incumbent
        if best is not None and possible[subproblem.selection]:
            values.x[subproblem.columns], values.solved[subproblem.selection] = best.x, True
            prices[subproblem.selection] = nodal_prices(compiled, subproblem, best)
    day_ahead = result.parts.where(result.part != "adaptive_cost").sum()
    power = values(compiled.form.model["power"]).where(values.solved)
    found = {"redispatch_power": power, "redispatch_cost": values.total() - day_ahead, "price": prices}
    return xr.Dataset(found).rename(scenario="sample")
