"""A seller's figures and table: its position, its bids, its units' accounts and a back-test's profit."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from pbux.errors import InputError, unwarned
from pbux.facts import NOTHING, margin_table, only_solved
from pbux.markets.bids.table import bids_in
from pbux.markets.schedule import model_for, with_a_schedule
from pbux.models.stored import model_of
from pbux.report.charts import BLUE, GREEN, GREY, INK, ORANGE, Chart, shades, text, texts, titled
from pbux.report.headlines import PageTable, long_table
from pbux.system.currency import currency

_MOST_CURVES = 6


def position(result: xr.Dataset) -> go.Figure:
    """Where the output goes in each step: to contracts, to the market and to the elastic demand.

    Parameters
    ----------
    result
        Of a seller.

    Examples
    --------
    >>> figure = pbux.report.position(pbux.solve(pbux.load("six-bus"), pbux.models.Profit(sales="up-to")))
    """
    chart = Chart(result, "generated", "sold_to_market")
    buyers = {
        "contracted": ("Contracts", GREEN),
        "sold_to_market": ("Market", BLUE),
        "sold_to_elastic": ("Elastic demand", ORANGE),
    }
    for name, (label, colour) in buyers.items():
        if (abs(chart.result[name]) > NOTHING).any():
            chart.stack(label, chart.result[name], colour)
    chart.line("Generated", chart.result.generated, INK)
    if "contract_volume" in chart.result and (is_financial := chart.result.contract_is_financial).any():
        chart.line(
            "Financial contracts", (chart.result.contract_volume * is_financial).sum("contract"), GREY, "dot"
        )
    return chart.by_hour("Position", "Sold, or bought if negative (MW)")


def bid_curves(result: xr.Dataset) -> go.Figure:
    """The sum of the bids of all units and stores, in a few hours across the horizon.

    Parameters
    ----------
    result
        Of `profit` with `bid`.

    Examples
    --------
    >>> system = pbux.load("six-bus").isel(hour=[17])
    >>> system = system.assign_coords(scenario=["low", "high"]).assign(energy_price=("scenario", [5, 80]))
    >>> figure = pbux.report.bid_curves(pbux.solve(system, pbux.models.Profit(sales="free", bid=True)))
    """
    chart = Chart(result, "bid_volume")
    result = chart.result
    shown = np.unique(np.linspace(0, len(chart.hours) - 1, _MOST_CURVES + 1).round().astype(int))
    with unwarned():
        bids = bids_in(result, shown.tolist())
    for (hour, rows), colour in zip(bids.groupby("hour"), shades(len(shown)), strict=True):
        curve = rows.pivot(index="price", columns="unit", values="volume").ffill().sum(axis=1)
        chart.figure.add_scatter(
            x=np.r_[curve, curve.iloc[-1]],
            y=np.r_[curve.index, max(bids.price.max(), model_of(result).parameters["price_cap"])],
            name=f"{chart.step_name} {hour}",
            mode="lines",
            line={"shape": "vh", "color": colour},
        )
    low, high = float(result.energy_price.min()), float(result.energy_price.max())
    beyond = max(high - low, abs(high)) / 2 or 1
    chart.figure.update_yaxes(range=[low - beyond, high + beyond])
    notes = [
        "All units together, around the scenarios' prices; zoom out for the floor and the cap."
        + (f" {len(shown)} of {len(chart.hours)} steps." if len(shown) < len(chart.hours) else "")
    ]
    chart.figure.update_layout(showlegend=True)
    return titled(chart.figure, "Bid curves", notes, "Offered (MW)", f"Price ({currency(result)}/MWh)", 420)


def has_curves(result: xr.Dataset) -> bool:
    """Not if it is one scenario, fails its audit, or lacks a part of the user's model."""
    try:
        return "scenario" in with_a_schedule(result, model_for(result, None)).dims
    except InputError:
        return False


def market_price(result: xr.Dataset) -> go.Figure:
    """The energy_price of each step, with its range over any scenarios.

    Parameters
    ----------
    result
        On a system that has one.

    Examples
    --------
    >>> figure = pbux.report.market_price(pbux.solve(pbux.load("six-bus"), pbux.models.Profit(sales="up-to")))
    """
    chart = Chart(result, "energy_price")
    if "scenario" in (price := chart.result.energy_price).dims:
        chart.band("Range of the scenarios", price.min("scenario"), price.max("scenario"), BLUE)
    chart.line("Energy price", price, BLUE)
    return chart.by_hour("Market price", f"Price ({currency(result)}/MWh)", 320)


def running_profit(result: xr.Dataset) -> go.Figure:
    """A back-test's profit so far, day by day, beside that with foresight.

    Parameters
    ----------
    result
        From `pbux.backtest`.

    Examples
    --------
    >>> from pbux.system.editing import with_hours
    >>> days, taker = with_hours(pbux.load("six-bus"), 48), pbux.models.Profit(sales="free")
    >>> figure = pbux.report.running_profit(pbux.backtest(days, taker, scenarios=1, warm_up=1))
    """
    chart = Chart(result, "daily_profit", "daily_foresight")
    for name, label, colour in (("daily_foresight", "With foresight", GREY), ("daily_profit", "Made", BLUE)):
        by_day = chart.result[name]
        chart.figure.add_scatter(
            x=texts(by_day.day.values),
            y=by_day.values.cumsum(),
            customdata=by_day.values,
            name=label,
            mode="lines+markers" if by_day.size <= 60 else "lines",
            line_color=colour,
            hovertemplate="%{x}: %{y:,.0f} " + text(currency(result)) + "<br>That day: %{customdata:,.0f}",
        )
    # The two often lie too close to tell apart.
    missed = (chart.result.daily_foresight - chart.result.daily_profit).values.cumsum()
    line = {"mode": "lines", "line": {"color": ORANGE, "dash": "dot"}, "yaxis": "y2"}
    chart.figure.add_scatter(x=texts(by_day.day.values), y=missed, name="Missed (right axis)", **line)
    right = {"overlaying": "y", "side": "right", "showgrid": False, "zeroline": False, "tickmode": "auto"}
    chart.figure.update_layout(
        yaxis2={**right, "title": text(f"Missed so far ({currency(result)})"), "automargin": True}
    )
    chart.figure.update_xaxes(type="category", nticks=7, showgrid=False)
    return titled(chart.figure, "Running profit", chart.notes, "Day", f"Profit so far ({currency(result)})")


def tables(result: xr.Dataset) -> Iterator[PageTable]:
    if "unit_margin" not in result:
        return
    result = only_solved(result)
    header, rows = margin_table(result, "{} ({})")
    table = long_table("Margins", [title[0].upper() + title[1:] for title in header], rows)
    note = "Output and reserve count at the market's prices." + (
        " Means over the scenarios." if "scenario" in result.dims else ""
    )
    yield PageTable(table.title, table.header, table.rows, f"{note} {table.note}".strip())
