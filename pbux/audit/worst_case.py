"""The guarantee of a worst case, from the dispatches at the vertices that a result holds.

With the proof "vertices", those are all the vertices of the set that spend its whole budget. With
"corridors", each hour runs through its own, and any hours of different dispatches have to fit together.
"""

from collections.abc import Callable
from dataclasses import replace
from math import comb

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.audit import units
from pbux.audit.findings import Audit

_PREFIX = "vertex_"


def guarantee(audit: Audit, checked: Callable[[Audit], xr.DataArray]) -> float:
    """The loss that the commitment is proven never to exceed. `checked` audits and prices dispatches."""
    result, model = audit.result, audit.model
    stored = {
        str(name).removeprefix(_PREFIX): result[name]
        for name in result.data_vars
        if "vertex" in result[name].dims
    }
    labels = result.vertex.values
    # Only the data of rules and the decisions are needed, and the figures that follow from them are large.
    figures = ["flow", "interface_flow", "heat", "emissions", "unit_cost", "price", "probability"]
    vertices = result.drop_dims("vertex").drop_vars(figures, errors="ignore").isel(scenario=0 * labels)
    vertices = vertices.assign_coords(scenario=labels)
    vertices = vertices.assign({name: values.rename(vertex="scenario") for name, values in stored.items()})
    own = Audit(vertices, model, has_figures=False, mixes=result.attrs["proof"] == "corridors")
    loss = checked(own).broadcast_like(vertices.scenario).transpose("scenario", "hour").values
    for name in (name for name, values in stored.items() if "hour" not in values.dims):
        own.equal(f"{name} is the same at all vertices", own.most(vertices[name]), own.least(vertices[name]))

    per_hour, in_all = (
        np.inf if each is None else each for each in (model.deviations_per_hour, model.deviations_in_all)
    )
    found = abs(_shares(audit)[0]).sum(axis=2)
    audit.never("deviations_per_hour", xr.DataArray((found > per_hour + 1e-6).any()))
    audit.never("deviations_in_all", xr.DataArray((found.sum(axis=1) > in_all + 1e-6).any()))
    shares, losses, loads = _shares(own)
    own.never("each deviation is whole or none", xr.DataArray((abs(shares - shares.round()) > 1e-5).any()))
    ways = [_ways(*each, min(per_hour, in_all)) for each in zip(losses, loads, strict=True)]
    signs = shares.round().astype(np.int8)
    is_covered, most = (_hour_by_hour if own.mixes else _all_at_once)(signs, loss, ways, in_all)
    own.never("every vertex has a dispatch", xr.DataArray(not is_covered))
    for each in own.findings:
        where = {"vertex" if dim == "scenario" else dim: label for dim, label in each.where.items()}
        audit.findings.append(replace(each, where=where))
    return most


def _shares(audit: Audit) -> tuple[ndarray, ndarray, ndarray]:
    """Each deviation over its largest, by scenario, hour and entry. And by hour, the losses and loads."""
    result, shares, counts = audit.result, [], []
    there = result.p_max.where(~units.in_outage(result), 0).clip(min=0)
    sizes = {
        "capacity_lost": there.clip(max=result.get("p_max_deviation", 0)),
        "extra_demand": result.get("demand_deviation", xr.DataArray(0.0)),
        "extra_node_demand": result.get("node_demand_deviation", xr.DataArray(0.0)),
    }
    for name, size in sizes.items():
        amount = result.get(name, xr.DataArray(0.0))
        audit.at_most(f"the limit of {name}", abs(amount), size)
        audit.at_least("capacity_lost is not negative", amount, 0, name == "capacity_lost")
        size = size.broadcast_like(result.hour).transpose("hour", ...)
        share = (amount / size.where(size > 0)).fillna(0).broadcast_like(result.scenario)
        shares.append(
            share.transpose("scenario", "hour", ...).values.reshape(len(result.scenario), len(size), -1)
        )
        counts.append((size.values > 0).reshape(len(size), -1).sum(axis=1))
    return np.concatenate(shares, axis=2), counts[0], counts[1] + counts[2]


def _ways(losses: int, loads: int, most: float) -> list[int]:
    """In how many ways 0, 1, 2, ... of an hour's entries can deviate. A load has two directions."""
    return [
        sum(comb(losses, lost) * comb(loads, count - lost) << (count - lost) for lost in range(count + 1))
        for count in range(int(min(losses + loads, most)) + 1)
    ]


def _hour_by_hour(signs: ndarray, loss: ndarray, ways: list[list[int]], in_all: float) -> tuple[bool, float]:
    counts, is_covered = abs(signs).sum(axis=2), True
    suffices = in_all >= sum(len(each) - 1 for each in ways)  # then every hour deviates all that it may
    dearest = {0: 0.0}  # by the number of deviations so far
    for hour, own in enumerate(ways):
        later: dict[int, float] = {}
        for count in range(len(own) - 1 if suffices else 0, len(own)):
            chosen = counts[:, hour] == count
            is_covered &= len(np.unique(signs[chosen, hour], axis=0)) == own[count]
            for spent, cost in dearest.items():
                if spent + count <= in_all:
                    cost += loss[chosen, hour].max(initial=-np.inf)
                    later[spent + count] = max(cost, later.get(spent + count, -np.inf))
        dearest = later
    return is_covered and not np.isnan(loss).any(), max(dearest.values())


def _all_at_once(signs: ndarray, loss: ndarray, ways: list[list[int]], in_all: float) -> tuple[bool, float]:
    most, in_total = [len(each) - 1 for each in ways], np.ones(1, object)
    for own in ways:
        in_total = np.convolve(in_total, np.array(own, object))
    spent, counts = int(min(in_all, sum(most))), abs(signs).sum(axis=2)
    chosen = (counts <= most).all(axis=1) & (counts.sum(axis=1) == spent)
    is_covered = len(np.unique(signs[chosen], axis=0)) == in_total[spent]
    return is_covered and not np.isnan(loss).any(), float(loss.sum(axis=1).max())
