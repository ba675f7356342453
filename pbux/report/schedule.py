"""Figures of who runs when, and of the demand that is met."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from pbux.errors import InputError
from pbux.facts import NOTHING, SHORTFALLS
from pbux.report.charts import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    RED,
    Chart,
    counted,
    shades,
    words,
)
from pbux.system.components import COMPONENTS
from pbux.system.currency import currency
from pbux.system.dataset import has_units
from pbux.system.modes import as_plants, is_mode
from pbux.system.stored_expressions import injections

_PLACES = {each.dim for each in COMPONENTS} - {"unit"}
_GROUPS = 8


def commitment(result: xr.Dataset) -> go.Figure:
    """Which units are on in which hours.

    Parameters
    ----------
    result
        Of any model.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost())
    >>> figure = pbux.report.commitment(result)
    """
    chart = Chart(result, "on")
    result = chart.result
    on = as_plants(result, chart.mean(result.on))
    if on.sizes["unit"] > 30:
        is_held = as_plants(result, result.must_run.all(set(result.must_run.dims) - {"unit"})).values
        if is_held.any() and not is_held.all():
            on = on.isel(unit=~is_held)
            chart.notes.append(f"Left out: {counted(int(is_held.sum()), 'unit')} with must_run.")
        on = on.sortby(-on.sum("hour"))
        shown = "The other" if on.sizes["unit"] < len(is_held) else "All"
        chart.notes.append(f"{shown} {on.sizes['unit']:,} units, sorted by time on; hover for their names.")
    on = on.isel(unit=np.argsort((on == 0).all("hour").values, kind="stable"))  # idle ones last
    height = chart.heat_map(on, "(1 on, 0 off)", colorscale=[PALE, BLUE], zmin=0, zmax=1)
    if np.isin(chart.figure.data[0].z, (0, 1)).all():
        chart.figure.update_traces(showscale=False)
        chart.notes.insert(0, "Blue is on.")
    return chart.by_hour("Commitment", "Unit", height)


def modes(result: xr.Dataset) -> go.Figure:
    """The output of each mode of the plants.

    Parameters
    ----------
    result
        On a system with plants.

    Examples
    --------
    >>> figure = pbux.report.modes(pbux.solve(pbux.load("portfolio"), pbux.models.Profit(sales="free")))
    """
    chart = Chart(result, "power", "unit_plant")
    plant = chart.result.unit_plant
    power = chart.mean(chart.result.power).sortby(plant).sel(unit=is_mode(chart.result).sortby(plant))
    return chart.by_hour(
        "Modes of the plants", "Mode", chart.heat_map(power, "MW", colorscale=[PALE, BLUE], zmin=0)
    )


def dispatch(result: xr.Dataset) -> go.Figure:
    """Output stacked against demand, with what stores give and draw and any load that is shed.

    Parameters
    ----------
    result
        Of any model.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost())
    >>> figure = pbux.report.dispatch(result)
    """
    chart = Chart(result, "power", "unit_cost")
    result = chart.result
    for layer in _unit_layers(chart):
        chart.stack(*layer)
    supply = result.power.sum("unit")
    if "link_flow" in result:
        result = result.assign(link_losses=abs(result.link_flow) * (1 - result.link_efficiency))
    others = [
        ("discharge", "Stores give", 1, GREY, "/"),
        ("charge", "Stores draw", -1, GREY, "\\"),
        ("link_losses", "Lost in links", -1, GREY, "."),
        ("shed", SHORTFALLS["shed"], 1, RED, ""),
        ("surplus", SHORTFALLS["surplus"], -1, INK, "x"),
    ]
    for name, given in injections(result).items():
        chart.stack(words(name), _system_wide(given), PURPLE, "+")
        supply = supply + _system_wide(given)
    for name, label, sign, colour, pattern in others:
        if name in result and (result[name] > NOTHING).any():
            total = sign * _system_wide(result[name])
            chart.stack(label, total, colour, pattern)
            supply = supply + total
    if "demand" in result:
        chart.line("Demand", result.demand, INK)
    if "demand" not in result or (abs(supply - result.demand) > 1e-3 + 1e-5 * abs(supply)).any():
        label = "Demand after response" if "served" in result else "Generated for sale"
        chart.line("Demand in the worst case" if "proof" in result.attrs else label, supply, RED, "dot")
    return chart.by_hour("Dispatch", "Power (MW)", 440)


def _system_wide(values: xr.DataArray) -> xr.DataArray:
    return values.sum([dim for dim in values.dims if dim in _PLACES])


def _unit_layers(chart: Chart) -> Iterator[tuple[str, xr.DataArray, str]]:
    """By technology, or else by unit. Units that are too many to tell apart are grouped by cost."""
    power = chart.mean(chart.result.power)
    if np.any(chart.result.get("technology", "") != ""):
        yield from chart.layers(power, chart.result.technology, "No technology")
        return
    power = as_plants(chart.result, power)
    energy = (abs(power) * chart.result.duration).sum("hour").values
    running = np.flatnonzero((abs(power) > NOTHING).any("hour").values)
    if (idle := len(energy) - len(running)) and has_units(chart.result):
        chart.notes.append(f"Left out: {counted(idle, 'unit')} without output.")
    if len(running) <= len(COLOURS):
        for at, colour in zip(running[np.argsort(-energy[running], kind="stable")], COLOURS, strict=False):
            yield power.unit.values[at], power.isel(unit=at), colour
        return
    chart.notes.append(
        f"The {len(running):,} units that run are grouped by mean cost per MWh (count in brackets)."
    )
    cost = (
        as_plants(chart.result, chart.mean(chart.result.unit_cost)).sum("hour").values[running]
        / energy[running]
    )
    # Groups of about equal energy. Units whose costs read the same stay together.
    levels, level = np.unique(cost.round(2), return_inverse=True)
    share = np.bincount(level, energy[running]) / energy[running].sum()
    group = (_GROUPS * (share.cumsum() - share / 2)).astype(int).clip(max=_GROUPS - 1)
    for each, colour in zip(np.unique(group), shades(len(set(group))), strict=True):
        members, ends = running[group[level] == each], levels[group == each][[0, -1]]
        span = "\N{EN DASH}".join(f"{end:,.2f}" for end in np.unique(ends))
        yield (
            f"{span} {currency(chart.result)}/MWh ({len(members):,})",
            power.isel(unit=members).sum("unit"),
            colour,
        )


def demand_response(result: xr.Dataset) -> go.Figure:
    """Demand before and after it answers to price, and the change.

    Parameters
    ----------
    result
        Of `response` or `robust`.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.RobustResponse(reserve_rule="fixed"))
    >>> figure = pbux.report.demand_response(result)
    """
    chart = Chart(result, "demand", "served")
    chart.stack("Change", chart.result.served - chart.result.demand, ORANGE)
    chart.line("Before", chart.result.demand, GREY, "dot")
    chart.line("After", chart.result.served, BLUE)
    return chart.by_hour("Demand before and after response", "Demand (MW)")


def decision_rule(result: xr.Dataset) -> go.Figure:
    """The share of a deviation in load that each unit takes up under the model `adaptive`.

    Parameters
    ----------
    result
        Of `adaptive`, with a load_radius.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("scarf"), pbux.models.AdaptiveRobust(load_radius=20))
    >>> figure = pbux.report.decision_rule(result)
    """
    chart = Chart(result, "load_rule")
    rule = chart.result.load_rule
    if (rule.max("load_node") - rule.min("load_node") > 1e-6).any():
        chart.notes.append(
            f"For a deviation spread evenly over the {rule.sizes['load_node']:,} loaded nodes."
        )
    share = chart.mean(rule.mean("load_node"))
    height = chart.heat_map(share, "MW per MW", colorscale=[RED, PALE, BLUE], zmid=0)
    return chart.by_hour("Who follows a deviation in load", "Unit", height)


def storage_level(result: xr.Dataset) -> go.Figure:
    """The energy in each store at the end of each step.

    Parameters
    ----------
    result
        On a system with stores.

    Examples
    --------
    >>> store = {name: ("storage", [10]) for name in ("energy_max", "charge_max", "discharge_max")}
    >>> system = pbux.load("chen").assign_coords(storage=["battery"]).assign(store)
    >>> result = pbux.solve(system, pbux.models.Cost())
    >>> figure = pbux.report.storage_level(result)
    """
    chart = Chart(result, "storage_level")
    level = chart.result.storage_level
    if level.sizes["storage"] > len(COLOURS):
        chart.notes.append(f"Sum of {level.sizes['storage']:,} stores.")
        chart.line("All stores", level.sum("storage"), BLUE)
    else:
        for name, colour in zip(level.storage.values, COLOURS, strict=False):
            chart.line(name, level.sel(storage=name), colour)
    chart.figure.update_layout(showlegend=True, yaxis_rangemode="tozero")
    return chart.by_hour("Storage", "Closing level (MWh)")


def shortfall(result: xr.Dataset) -> go.Figure:
    """Load shed, output dumped, reserve not held and overloads, in the whole system.

    Parameters
    ----------
    result
        Of an operator with a price for one of them.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost(shed_price=20))
    >>> figure = pbux.report.shortfall(result)
    """
    chart = Chart(result)
    if not SHORTFALLS.keys() & set(chart.result.data_vars):
        raise InputError("this figure needs a result with shed_price, or another price for a shortfall")
    for (name, label), colour in zip(SHORTFALLS.items(), (RED, PURPLE, ORANGE, BLUE, INK, GREY), strict=True):
        if name in chart.result:
            chart.line(label, _system_wide(chart.result[name]), colour)
    chart.figure.update_layout(showlegend=True, yaxis_rangemode="tozero")
    return chart.by_hour("Shortfall and surplus", "Power (MW)")
