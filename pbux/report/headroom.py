"""Figures of the room that units leave: wind and sun that are curtailed, and reserve."""

import plotly.graph_objects as go
import xarray as xr

from pbux.errors import InputError
from pbux.facts import NOTHING, number
from pbux.report.charts import COLOURS, GREY, INK, Chart
from pbux.system.idling import idles_for_free
from pbux.system.products import counts_towards, held_in_all
from pbux.system.unit_limits import UnitLimits


def curtailed(result: xr.Dataset) -> xr.DataArray:
    """By unit and hour, for units whose p_max follows a series, that burn nothing and idle for free."""
    most = UnitLimits(result).high
    follows = ((most > 0) & (most < most.max("hour"))).any("hour") & idles_for_free(result)
    if "heat" in result:
        follows = follows & (result.heat.sum("hour") == 0)
    return (most - result.power).clip(min=0).where(follows, 0)


def curtailment(result: xr.Dataset) -> go.Figure:
    """What wind, sun and the like could have given and did not, by technology.

    Parameters
    ----------
    result
        On a system in which p_max varies by hour.

    Examples
    --------
    >>> system = pbux.load("chen")
    >>> system = system.assign(p_min=0, cost_no_load=0, p_max=system.p_max + system.hour)
    >>> figure = pbux.report.curtailment(pbux.solve(system, pbux.models.Cost()))
    """
    chart = Chart(result, "power")
    result, unused = chart.result, curtailed(chart.result)
    for layer in chart.layers(unused, result.get("technology", result.unit), "No technology"):
        chart.stack(*layer)
    chart.notes.append(f"{number(chart.mean(unused * result.duration).sum())} MWh in all.")
    chart.figure.update_layout(showlegend=True)
    return chart.by_hour("Curtailment", "Available and not used (MW)", 320)


def reserve_products(result: xr.Dataset) -> go.Figure:
    """The reserve that is held of each product, upward above the axis and downward below it.

    Parameters
    ----------
    result
        On a system with the table `reserves`.

    Examples
    --------
    >>> system = pbux.load("chen").assign_coords(product=["fast"]).assign(product_requirement=5)
    >>> figure = pbux.report.reserve_products(pbux.solve(system, pbux.models.Cost()))
    """
    chart = Chart(result)
    if "reserve_held" not in (result := chart.result):
        raise InputError("this figure needs a result on a system with the table reserves")
    sign = xr.where(result.product_direction == "up", 1, -1)
    held, is_seller = held_in_all(result), "product_revenue" in result.part
    if not is_seller:  # where reserve is free, the solver holds any amount
        useful = (counts_towards(result) * result.product_requirement.rename(product="required")).max(
            "required"
        )
        if (held > useful + NOTHING).any():
            chart.notes.append("What is held beyond the requirements is left out.")
        held = held.clip(max=useful)
    held = sign * held
    for at, name in enumerate(result["product"].values[: len(COLOURS)]):
        chart.stack(name, held.isel(product=at), COLOURS[at])
    if (others := held.isel(product=slice(len(COLOURS), None))).size:
        chart.stack("Others, up", others.clip(min=0).sum("product"), GREY)
        chart.stack("Others, down", others.clip(max=0).sum("product"), GREY)
    if not is_seller:
        outermost = result.product_requirement.broadcast_like(result.hour) * (result.counts_for == "")
        for side, name, dash in ((1, "Required, up", "solid"), (-1, "Required, down", "dot")):
            if (required := (outermost * (sign == side)).sum("product")).any():
                chart.line(name, side * required, INK, dash)
    chart.figure.update_layout(showlegend=True)
    return chart.by_hour("Reserve products", "Held (MW)")
