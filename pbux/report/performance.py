"""Figures of how searches went: bound and incumbent against time, and a performance profile."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from pbux.errors import InputError
from pbux.formats.points import Archive, as_result, is_archive, points
from pbux.report.charts import BLUE, COLOURS, ORANGE, counted, one_result, text, titled
from pbux.report.sweeps import Sweep, setting
from pbux.system.currency import currency

_DASHES = ("solid", "dash", "dot", "dashdot")


def convergence(data: Archive) -> go.Figure:
    """The incumbent's objective and the bound against time.

    Parameters
    ----------
    data
        A result or an archive. The searches of a batch or a sweep are each drawn relative to their end.

    Examples
    --------
    >>> figure = pbux.report.convergence(pbux.solve(pbux.load("ten-unit"), pbux.models.Cost()))
    """
    found, figure = dict(searches(data)), go.Figure()
    if not found:
        raise InputError("this figure needs the history of a search that found a schedule and a bound")
    title = "Incumbent and bound against time"
    if len(found) == 1:
        (one,) = found.values()
        _steps(figure, one, one.history_objective, "Incumbent", BLUE, "solid")
        _steps(figure, one, one.history_bound, "Bound", ORANGE, "dash")
        return titled(
            figure.update_xaxes(rangemode="tozero"), title, [], "Time (s)", f"Objective ({currency(data)})"
        )
    slowest = sorted(found, key=lambda name: -found[name].seconds)[: len(COLOURS)]
    for name, colour in zip((name for name in found if name in slowest), COLOURS, strict=False):
        one = found[name]
        distance = 100 * (one[["history_objective", "history_bound"]] - one.objective) / abs(one.objective)
        _steps(figure, one, distance.history_objective, name, colour, "solid")
        _steps(figure, one, distance.history_bound, name, colour, "dash", showlegend=False)
    notes = ["A solid line is the incumbent, and a dashed one the bound."]
    notes += [f"The {len(slowest)} slowest of {len(found):,} searches."] * (len(slowest) < len(found))
    figure.update_xaxes(type="log", minorloglabels="complete", nticks=6)
    return titled(figure, title, notes, "Time (s)", "Distance from the final objective (%)", 420)


def searches(data: Archive) -> Iterator[tuple[str, xr.Dataset]]:
    """Those that have a history, each with its name. A rolling horizon has no bound, and so none."""
    for labels, point in points(data) if is_archive(data) else [({}, one_result(data))]:
        if "history_bound" not in (result := as_result(point)):
            continue
        result = result[["seconds", "objective", "history_seconds", "history_objective", "history_bound"]]
        for scenario in result.scenario.values if "scenario" in result.dims else [None]:
            own = {} if scenario is None else {"scenario": scenario}
            one = result.sel(own).dropna("event", subset=["history_seconds"])
            if one.objective.notnull() and one.history_bound.notnull().any():
                yield ", ".join(f"{dim} {setting(label)}" for dim, label in (labels | own).items()), one


def _steps(
    figure: go.Figure, search: xr.Dataset, y: xr.DataArray, name: str, colour: str, dash: str, **more: bool
) -> None:
    figure.add_scatter(
        x=search.history_seconds.values,
        y=y.values,
        name=text(name),
        legendgroup=name,
        mode="lines+markers",
        marker={"size": 4, "color": colour},
        line={"shape": "hv", "color": colour, "dash": dash},
        **more,
    )


def performance_profile(sweep: Archive, across: str) -> go.Figure:
    """For each value of a setting, the share of problems that it proves within a multiple of the best time.

    This is the profile of Dolan and Moré (2002). Each combination of the other settings is a problem.

    Parameters
    ----------
    sweep
        An archive.
    across
        The swept setting to compare, such as solver or whole.

    Examples
    --------
    >>> sweep = pbux.sweep("chen", "cost", whole=[False, True], demand_scale=[0.9, 1.0], workers=1)
    >>> figure = pbux.report.performance_profile(sweep, "whole")
    """
    return profile_of(Sweep(sweep), across)


def profile_of(sweep: Sweep, across: str) -> go.Figure:
    if across not in sweep.dims:
        raise InputError(f"{across!r} is not swept; choose from {', '.join(sweep.dims)}")
    seconds = sweep.outcomes.seconds.where(sweep.outcomes.status == "optimal")
    problem = [sweep.settings[dim] for dim in sweep.dims if dim != across] or [np.zeros(len(seconds))]
    ratios = seconds / seconds.groupby(problem).transform("min")
    figure, end = go.Figure(), 1.2 * np.fmax(ratios.max(), 2)
    for at, (value, own) in enumerate(ratios.groupby(sweep.settings[across], sort=False)):
        x = np.unique(np.r_[1, own.dropna(), end])
        figure.add_scatter(
            x=x,
            y=100 * (own.to_numpy() <= x[:, None]).mean(axis=1),
            name=text(f"{across} {setting(value)}"),
            mode="lines",
            line={"shape": "hv", "color": COLOURS[at % len(COLOURS)], "dash": _DASHES[at % len(_DASHES)]},
        )
    figure.update_xaxes(type="log", minorloglabels="complete", nticks=6).update_yaxes(range=[-2, 102])
    count = counted(len(ratios) // sweep.settings[across].nunique(), "problem")
    notes = [f"Of {count}. One that did not end as optimal counts as never solved."]
    return titled(
        figure, f"Performance profile across {across}", notes, "Time over the best", "Proven (%)", 400
    )
