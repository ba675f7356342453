"""Figures of the objective, the price that a seller asks, and payments."""

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from pbux.models.stored import model_of
from pbux.report.charts import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, Chart, text, texts, titled, words
from pbux.system.currency import currency
from pbux.system.modes import as_plants

_MOST_UNITS = 12


def objective_parts(result: xr.Dataset) -> go.Figure:
    """How revenues and costs add up to the objective.

    Parameters
    ----------
    result
        Of any model.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost())
    >>> figure = pbux.report.objective_parts(result)
    """
    chart = Chart(result, "parts")
    parts = chart.mean(chart.result.parts).to_series()
    if (zero := parts.abs() < 0.005).any():
        chart.notes.append(f"Zero: {', '.join(words(name).lower() for name in parts.index[zero])}.")
    amounts = [*parts[~zero], float(chart.mean(chart.result.objective))]
    names = [*map(words, parts.index[~zero]), "Objective"]
    up, down = (GREEN, ORANGE) if model_of(chart.result).maximises else (ORANGE, GREEN)
    chart.figure.add_waterfall(
        x=amounts,
        y=[f"{text(name)}<br><b>{amount:,.2f}</b>" for name, amount in zip(names, amounts, strict=True)],
        measure=["relative"] * (len(names) - 1) + ["absolute"],
        orientation="h",
        increasing_marker_color=up,
        decreasing_marker_color=down,
        totals_marker_color=BLUE,
        connector_line={"color": GREY, "width": 1},
        hoverinfo="skip",
    )
    chart.figure.update_yaxes(type="category", autorange="reversed", ticklabelstandoff=6)
    return titled(
        chart.figure,
        "Parts of the objective",
        chart.notes,
        f"Amount ({currency(result)})",
        "",
        150 + 44 * len(names),
    )


def offered_price(result: xr.Dataset) -> go.Figure:
    """The price asked for the elastic demand, within its band if it has one, above the acceptance.

    Parameters
    ----------
    result
        Of `wtp` or `elastic`.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("six-bus"), pbux.models.WillingnessToPay())
    >>> figure = pbux.report.offered_price(result)
    """
    chart = Chart(result, "elastic_price", "acceptance")
    result, banded = chart.result, "band_top" in result
    if banded:
        chart.band("Allowed band", result.band_bottom, result.band_top, BLUE)
    chart.line("Energy price", result.energy_price, GREY, "dot")
    chart.line("Offered price", result.elastic_price, BLUE)
    chart.line("Acceptance" if banded else "Share sold", 100 * result.acceptance, GREEN, yaxis="y2")
    below = {"domain": [0, 0.3], "title_text": text("Accepted (%)" if banded else "Sold (%)")}
    chart.figure.update_layout(yaxis_domain=[0.37, 1], yaxis2=below | {"rangemode": "tozero"})
    chart.figure.update_layout(xaxis_anchor="y2", hovermode="x", hoversubplots="axis")
    return chart.by_hour("Offered price and acceptance", f"Price ({currency(result)}/MWh)", 440)


def with_schemes(result: xr.Dataset, name: str) -> xr.DataArray:
    """A variable of a settled result, with the dimension `scheme` even if there is only one."""
    values = result[name]
    if "scheme" in values.dims:
        return values
    return values.expand_dims("scheme" if "scheme" in values.coords else {"scheme": [result.attrs["scheme"]]})


def paid_by_market(result: xr.Dataset) -> xr.DataArray:
    """A market lets a unit keep its profit, which `payment` may take back."""
    return with_schemes(result, "revenue") + with_schemes(result, "uplift")


def payments(result: xr.Dataset, *, by_market: bool = False) -> go.Figure:
    """What each unit is paid under each scheme, against its cost.

    Parameters
    ----------
    result
        From `pbux.settle`.
    by_market
        Show `revenue` + `uplift`, which a market would pay, in place of `payment`.

    Examples
    --------
    >>> result = pbux.settle(pbux.solve(pbux.load("chen"), pbux.models.Cost()))
    >>> figure = pbux.report.payments(result)
    """
    chart = Chart(result, "payment", "cost")
    paid = chart.mean(paid_by_market(chart.result) if by_market else with_schemes(chart.result, "payment"))
    cost = chart.mean(with_schemes(chart.result, "cost"))
    paid, cost = (as_plants(chart.result, each) for each in (paid, cost))
    if by_market:
        chart.notes.append("What a market would pay: revenue and uplift.")
    if paid.sizes["unit"] > _MOST_UNITS:
        chart.notes.append(f"The {_MOST_UNITS} of {paid.sizes['unit']:,} units with the largest payments.")
        largest = np.argsort(-abs(paid).max("scheme").values, kind="stable")[:_MOST_UNITS]
        paid, cost = paid.isel(unit=largest), cost.isel(unit=largest)
    units = {"y": texts(paid.unit.values), "hovertemplate": "%{y}<br>%{x:,.2f} " + text(currency(result))}
    for scheme, colour in zip(paid.scheme.values, COLOURS, strict=False):
        amounts = paid.sel(scheme=scheme).values
        chart.figure.add_bar(x=amounts, name=text(scheme), orientation="h", marker_color=colour, **units)
    mark = {"symbol": "line-ns", "size": 18, "line": {"color": INK, "width": 2}}
    chart.figure.add_scatter(x=cost.isel(scheme=0).values, name="Cost", mode="markers", marker=mark, **units)
    chart.figure.update_yaxes(type="category", autorange="reversed", ticklabelstandoff=6)
    height = 190 + paid.sizes["unit"] * (16 + 6 * paid.sizes["scheme"])
    return titled(
        chart.figure, "Payments by scheme", chart.notes, f"Payment ({currency(result)})", "Unit", height
    )
