"""How far availability and demand may stray from their forecast, for the worst case."""

from collections.abc import Iterator

import xarray as xr

from pbux.system.dataset import node_demand
from pbux.system.fields import ROUNDING
from pbux.system.unit_limits import UnitLimits

# The variable that holds each kind of deviation, and the field that limits it.
DEVIATIONS = {
    "capacity_lost": "p_max_deviation",
    "extra_demand": "demand_deviation",
    "extra_node_demand": "node_demand_deviation",
}
FORECAST = "forecast"  # the scenario in which nothing deviates


def deviation_sizes(system: xr.Dataset) -> dict[str, xr.DataArray]:
    """By variable, for those that can deviate. A unit loses at most what it has."""
    sizes = {name: system[field] for name, field in DEVIATIONS.items() if field in system}
    if "capacity_lost" in sizes:
        sizes["capacity_lost"] = UnitLimits(system).high.clip(min=0).clip(max=system.p_max_deviation)
    return {name: size for name, size in sizes.items() if size.any()}


def realised(result: xr.Dataset) -> xr.Dataset:
    """A worst case, with the p_max and the demand of each scenario that it found."""
    share = (result.get("extra_demand", 0) / result.demand.where(result.demand > 0)).fillna(0)
    demand = node_demand(result) * (1 + share) + result.get("extra_node_demand", 0)
    changed = {"p_max": result.p_max - result.get("capacity_lost", 0), "node_demand": demand}
    return result.assign(changed | {"demand": demand.sum("node")}).drop_vars("probability", errors="ignore")


def unfit_deviations(system: xr.Dataset) -> Iterator[str]:
    """Why there is no worst case for this system."""
    if not any(field in system for field in DEVIATIONS.values()):
        yield "worst_case needs p_max_deviation in unit_hours, or demand_deviation in hours or node_hours"
    if varying := [
        name for name in system.data_vars if "scenario" in system[name].dims and name != "probability"
    ]:
        yield f"worst_case makes its own scenarios, but {varying[0]} varies by scenario; select one"
        return
    sizes, limits, demand = deviation_sizes(system), UnitLimits(system), node_demand(system)
    share = sizes.get("extra_demand", 0) / system.demand.where(system.demand > 0)
    beyond = {
        "p_max_deviation: it takes p_max below p_min, where the unit cannot run; give a trip as a scenario": (
            limits.high - sizes.get("capacity_lost", 0) < limits.low - ROUNDING
        ),
        "demand_deviation: it is more than the demand": sizes.get("extra_demand", 0)
        > system.demand.clip(min=0),
        "demand_deviation: it is more than the node's demand": (demand > 0)
        & (sizes.get("extra_node_demand", 0) > demand * (1 - share.fillna(0).clip(max=1)) + ROUNDING),
    }
    for cause, where in beyond.items():
        if where.any():
            first = where.isel(where.argmax(...))
            yield "".join(f"{dim} {first[dim].item()}, " for dim in where.dims) + cause
