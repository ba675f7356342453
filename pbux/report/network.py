"""Figures of prices by node and of the flows on lines."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from pbux.report.charts import COLOURS, ORANGE, PALE, RED, Chart, counted, one_result
from pbux.report.money import with_schemes
from pbux.system.currency import currency

_MOST_LINES = 20


def nodal_prices(result: xr.Dataset) -> go.Figure:
    """The prices of a settled or evaluated result; failing that, the reference prices of `robust`.

    Parameters
    ----------
    result
        From `pbux.settle` or `pbux.evaluate`, or of `robust`.

    Examples
    --------
    >>> result = pbux.settle(pbux.solve(pbux.load("chen"), pbux.models.Cost()))
    >>> figure = pbux.report.nodal_prices(result)
    """
    result = one_result(result)
    reference = "base_price" in result and "price" not in result
    chart = Chart(result, name := "base_price" if reference else "price")
    settled = not reference and "scheme" in result.attrs
    price = chart.mean(with_schemes(chart.result, name) if settled else chart.result[name])
    if "sample" in price.dims:
        priced = price.notnull().any(["node", "hour"])
        some = f"the {int(priced.sum()):,} that have prices among " if not priced.all() else ""
        chart.notes.append(f"Mean of {some}{counted(priced.size, 'sample')}.")
        price = price.mean("sample")
    price = price if settled else price.expand_dims(scheme=["Price"])
    title = "Reference prices" if reference else "Prices"
    low, high = price.min("node"), price.max("node")
    differ = (high - low > 1e-4).any("hour").values
    if differ.any() and len(differ) == 1:
        chart.notes += [f"Scheme: {price.scheme.item()}."] * settled
        height = chart.heat_map(price.isel(scheme=0), f"{currency(result)}/MWh", colorscale="Viridis")
        return chart.by_hour(f"{title} by node", "Node", height)
    for at, (scheme, colour) in enumerate(zip(price.scheme.values, COLOURS, strict=False)):
        if differ[at]:
            chart.band(f"{scheme}, range", low[at], high[at], colour)
        chart.line(scheme, price.isel(scheme=at).mean("node"), colour, ("solid", "dash", "dot")[at % 3])
    if differ.any():
        chart.notes.append(
            "Lines are the plain mean over nodes, and bands reach from the lowest to the highest."
        )
    elif price.sizes["node"] > 1:
        chart.notes.append("The same at every node that has a price.")
    chart.figure.update_layout(showlegend=settled, yaxis_rangemode="tozero")
    return chart.by_hour(title, f"Price ({currency(result)}/MWh)")


def has_limits(result: xr.Dataset) -> bool:
    return any(loading.notnull().any() for loading in _loadings(result))


def _loadings(result: xr.Dataset) -> Iterator[xr.DataArray]:
    """Of lines, links and interfaces, in percent of the limit on the side on which the flow is."""
    limits = {"link": ("flow_min", "flow_max"), "interface": ("interface_min", "interface_max")}
    if "flow" in result:
        yield 100 * abs(result.flow) / result.limit.where(np.isfinite(result.limit) & (result.limit > 0))
    for dim, (lower, upper) in limits.items():
        if (flow := result.get(f"{dim}_flow")) is not None:
            limit = xr.where(flow < 0, result[lower], result[upper])
            loading = 100 * flow / limit.where(np.isfinite(limit) & (limit != 0))
            yield loading.rename({dim: "line"}).assign_coords(line=[f"{dim} {n}" for n in flow[dim].values])


def line_loading(result: xr.Dataset) -> go.Figure:
    """Flow as a share of the limit, on the lines, links and interfaces that come closest to it.

    Parameters
    ----------
    result
        Of an operator on a network.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("six-bus"), pbux.models.Cost())
    >>> figure = pbux.report.line_loading(result)
    """
    chart = Chart(result, *(() if "link_flow" in one_result(result) else ("flow", "limit")))
    result = chart.result
    loading = xr.concat(list(_loadings(result)), "line")
    if "scenario" in loading.dims:
        loading = loading.max("scenario")
        chart.notes.append(f"Highest of {chart.scenarios}.")
    peak = loading.max("hour").to_series().dropna()
    shown = peak.sort_values(ascending=False, kind="stable").index[:_MOST_LINES]
    if len(shown) < loading.sizes["line"]:
        kinds = " and ".join(f"{dim}s" for dim in ("line", "link", "interface") if dim in result.dims)
        chart.notes.append(f"The {len(shown)} most loaded of {loading.sizes['line']:,} {kinds}.")
    chart.notes.append(f"Lines that reach their limit: {(peak > 99.99).sum():,}.")
    if "splits_network" in result:
        chart.notes.append("Flows are those of the intact network.")
    scale = [(0, PALE), (0.6, "#f7e3a1"), (0.9, ORANGE), (1, RED)]
    height = chart.heat_map(loading.sel(line=shown), "% of limit", "max", colorscale=scale, zmin=0, zmax=100)
    return chart.by_hour("Loaded lines", "Line", height)
