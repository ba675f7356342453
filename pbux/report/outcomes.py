"""Figures of how an outcome spreads over scenarios and samples, and of a fitted curve."""

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from pbux.demand.fitting import Fit
from pbux.errors import InputError
from pbux.facts import is_worst_case
from pbux.report.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    Chart,
    counted,
    one_result,
    text,
    texts,
    titled,
    words,
)
from pbux.system.currency import currency

_MOST_POINTS = 2000
_BINS = 40


def _amount(result: xr.Dataset) -> str:
    return "%{y:,.2f} " + text(currency(result)) + "<extra></extra>"


def scenario_objectives(result: xr.Dataset) -> go.Figure:
    """The objective in each scenario of a batch or of a stochastic result.

    Parameters
    ----------
    result
        With the dimension `scenario`.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen").expand_dims(scenario=["a", "b"]), pbux.models.Cost())
    >>> figure = pbux.report.scenario_objectives(result)
    """
    chart = Chart(result, "objective")
    values = chart.everything.get("scenario_objective", chart.everything.objective)
    if "scenario" not in values.dims:
        raise InputError("this figure needs a result with scenarios")
    names, failed = np.array(texts(values.scenario.values), object), values.isnull().values
    trace = {
        "x": names,
        "y": values.values,
        "name": "Objective",
        "hovertemplate": "%{x}<br>" + _amount(result),
    }
    few = len(names) <= 60
    chart.figure.add_trace(go.Bar(trace) if few else go.Scatter(trace, mode="markers", marker_size=4))
    if failed.any():
        cross = {"mode": "markers", "marker": {"symbol": "x", "size": 9, "color": RED}, "cliponaxis": False}
        zeros = np.zeros(failed.sum())
        chart.figure.add_scatter(x=names[failed], y=zeros, name="No schedule", hoverinfo="x+name", **cross)
    chart.figure.update_xaxes(
        type="category", categoryorder="array", categoryarray=names, nticks=0 if few else 6
    )
    return titled(
        chart.figure, "Objective by scenario", chart.notes, "Scenario", f"Objective ({currency(result)})"
    )


def sample_outcomes(result: xr.Dataset) -> go.Figure:
    """The outcomes of `pbux.evaluate`, from the lowest to the highest: objective, welfare or intra-day cost.

    Parameters
    ----------
    result
        From `pbux.evaluate`.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("scarf"), pbux.models.AdaptiveRobust(load_radius=20))
    >>> result = pbux.evaluate(result, load_deviation=10)
    >>> figure = pbux.report.sample_outcomes(result)
    """
    kinds = ({"sample_objective": "Objective"}, {"welfare": "Welfare"})
    intraday = {"rule_cost": "By the rule", "redispatch_cost": "Redispatch"}
    series = next((each for each in kinds if each.keys() <= set(one_result(result))), intraday)
    is_one = series is not intraday
    chart = Chart(result, *series, *([] if is_one else ["intraday_bound"]))
    for (name, label), colour in zip(series.items(), (BLUE, ORANGE), strict=False):
        values = np.sort(chart.mean(chart.result[name]).values.ravel())
        if lost := int((~np.isfinite(values)).sum()):
            chart.notes.append(f"{label}: no dispatch exists in {counted(lost, 'sample')}.")
        chart.figure.add_scatter(
            x=100 * np.arange(1, len(values) + 1) / len(values),
            y=np.where(np.isfinite(values), values, np.nan),
            name=label,
            mode="markers" if len(values) <= 200 else "lines",
            marker_color=colour,
            hovertemplate=_amount(result),
        )
    if not is_one:
        bound = [float(chart.mean(chart.result.intraday_bound))] * 2
        dashes = {"mode": "lines", "line": {"color": INK, "dash": "dash"}, "hovertemplate": _amount(result)}
        chart.figure.add_scatter(x=[0, 100], y=bound, name="Bound within the sets", **dashes)
    chart.notes.insert(0, f"{counted(len(values), 'sample')}, sorted{'' if is_one else ' in each series'}.")
    y = f"{label} ({currency(result)})" if is_one else f"Intra-day cost ({currency(result)})"
    return titled(chart.figure, "Outcomes out of sample", chart.notes, "Share of the samples (%)", y)


def worst_case(result: xr.Dataset) -> go.Figure:
    """What deviates in the dearest scenario that was found, hour by hour.

    Parameters
    ----------
    result
        Of a model with worst_case=True.

    Examples
    --------
    >>> system = pbux.load("chen").assign(demand_deviation=5.0)
    >>> model = pbux.models.Cost(worst_case=True, shed_price=500, surplus_price=500)
    >>> figure = pbux.report.worst_case(pbux.solve(system, model))
    """
    chart = Chart(result, "forecast_objective")
    if not is_worst_case(chart.everything):
        raise InputError("this figure needs all scenarios of the result")
    dearest = chart.everything.sel(scenario=chart.everything.probability.idxmax("scenario").item())
    series: dict[str, xr.DataArray] = {}
    if "capacity_lost" in dearest:
        series |= {f"{unit}, lost": dearest.capacity_lost.sel(unit=unit) for unit in dearest.unit.values}
    if "extra_node_demand" in dearest:
        series |= {
            f"Demand at {node}": dearest.extra_node_demand.sel(node=node) for node in dearest.node.values
        }
    if "extra_demand" in dearest:
        series["Demand"] = dearest.extra_demand
    for name, values in series.items():
        if values.any():
            chart.figure.add_bar(x=values.hour.values, y=values.values, name=text(name))
    chart.figure.update_layout(barmode="relative", showlegend=True)
    return titled(
        chart.figure,
        "The worst case",
        ["Capacity lost, and demand beyond its forecast."],
        "Hour",
        "Deviation (MW)",
    )


def fitted_curve(fit: Fit) -> go.Figure:
    """A fitted curve over its data, with the curves that fit less well.

    Parameters
    ----------
    fit
        From `pbux.fit`.

    Examples
    --------
    >>> fit = pbux.fit(range(10, 100, 10), [0.9, 0.9, 0.8, 0.7, 0.5, 0.3, 0.2, 0.1, 0.1])
    >>> figure = pbux.report.fitted_curve(fit)
    """
    if not isinstance(fit, Fit):
        raise InputError("this figure needs what pbux.fit returns")
    figure, points = go.Figure(), fit.points
    notes = [f"Held-out R² {fit.r2_held_out:.3f}."] if np.isfinite(fit.r2_held_out) else []
    pooled = len(points) > _MOST_POINTS or (len(points) > 5 * _BINS and points.accepted.isin([0, 1]).all())
    if pooled:
        notes.append(f"The {len(points):,} points are shown as means, in up to {_BINS} ranges of price.")
        points = points.assign(bin=np.ceil(points.price.rank(pct=True) * _BINS))
        points = points.groupby(["held_out", "bin"], as_index=False).mean()
    for held_out, label, colour in ((False, "Training", GREY), (True, "Held out", ORANGE)):
        some = points[points.held_out == held_out]
        figure.add_scatter(
            x=some.price, y=100 * some.accepted, name=label, mode="markers", marker_color=colour
        )
    price = np.unique(np.quantile(fit.points.price, np.linspace(0, 1, 100)))
    price = np.union1d(price, np.linspace(price[0], price[-1], 200))
    for each, dash in zip((fit, *fit.others), ("solid", "dash", "dot"), strict=False):
        line = {"color": BLUE, "width": 3} if each is fit else {"color": INK, "width": 1, "dash": dash}
        name = f"{words(each.curve)}, tau {each.tau:.4g}" + (
            f", nu {each.nu:.4g}" if each.nu is not None else ""
        )
        figure.add_scatter(x=price, y=100 * each.acceptance(price), name=name, mode="lines", line=line)
    return titled(figure, "Fitted acceptance", notes, "Price ($/MWh)", "Accepted (%)", 440)
