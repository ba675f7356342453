"""Figures of a sweep: an outcome against a parameter, and time and memory against size."""

from collections.abc import Iterator
from itertools import cycle
from math import prod
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from pbux.batch.summary import overview
from pbux.errors import InputError
from pbux.facts import SHORTFALLS
from pbux.formats.points import Archive, as_result, is_archive, points, swept
from pbux.models import MODELS
from pbux.models.parameters import specs_of
from pbux.report.charts import COLOURS, counted, shades, text, texts, titled, with_unit, words
from pbux.system.currency import in_currency
from pbux.system.dataset import probability
from pbux.system.fields import FIELDS
from pbux.system.own_data import own_names
from pbux.workflows.results import SOLVED

_UNITS = {name: spec.unit for model in MODELS.values() for name, spec in specs_of(model).items()}
_UNITS |= {"time_limit": "s", "hours": "steps"}
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross")


def sweep_outcome(sweep: Archive, parameter: str, outcome: str = "objective") -> go.Figure:
    """An outcome against one swept parameter, with a series for each combination of the others.

    Parameters
    ----------
    sweep
        An archive.
    parameter
        The swept setting for the horizontal axis.
    outcome
        A column of the summary, such as objective or seconds.

    Examples
    --------
    >>> sweep = pbux.sweep("chen", "cost", demand_scale=[0.9, 1.0], workers=1)
    >>> figure = pbux.report.sweep_outcome(sweep, "demand_scale", "objective")
    """
    return Sweep(sweep).against(parameter, outcome)


def scaling(sweep: Archive) -> go.Figure:
    """Time and memory against the size of the system.

    Parameters
    ----------
    sweep
        An archive whose systems differ in size.

    Examples
    --------
    >>> sweep = pbux.sweep("chen", "cost", copies=[1, 2], workers=1)
    >>> figure = pbux.report.scaling(sweep)
    """
    return Sweep(sweep).scaling()


class Sweep:
    """The single figures of every point, taken once for all the charts of a page."""

    def __init__(self, archive: Archive) -> None:
        if not is_archive(archive):
            raise InputError("this figure needs a sweep; see pbux.sweep")
        self.dims, self.units, self.notes = swept(archive), dict[str, str](), list[str]()
        settings, outcomes, sizes = [], [], []
        for labels, point in points(archive):
            result = as_result(point)
            found = dict(_single_figures(result))
            self.units |= {
                name: in_currency(archive, each.attrs.get("units", "")) for name, each in found.items()
            }
            settings.append(labels)
            outcomes.append({name: each.item() for name, each in found.items()})
            sizes.append(prod(result.sizes.get(dim, 1) for dim in ("unit", "hour", "scenario")))
            if result.status.ndim:
                self.notes = ["A batch has the mean over its scenarios, and their total time."]
        self.settings, self.outcomes = pd.DataFrame(settings), pd.DataFrame(outcomes)
        self.sizes = pd.Series(sizes)

    def against(self, parameter: str, outcome: str) -> go.Figure:
        if parameter not in self.dims:
            raise InputError(f"{parameter!r} is not swept; choose from {', '.join(self.dims)}")
        if outcome not in (known := self.outcomes.select_dtypes("number").columns):
            raise InputError(f"{outcome!r} is not an outcome of this sweep; choose from {', '.join(known)}")
        figure, x, y = go.Figure(), self.settings[parameter], self.outcomes[outcome]
        if not (numeric := x.dtype.kind in "iuf"):
            x = pd.Series(texts(x))
            figure.update_xaxes(type="category")
        notes = self._draw(figure, x, y, [parameter], joined=numeric)
        if blank := int(y.isna().sum()):
            notes.append(f"Left out: {counted(blank, 'point')} without a value.")
        axis = with_unit(parameter, _UNITS.get(parameter, "") if numeric else "")
        name = "Time" if outcome == "seconds" else words(outcome).replace("Vdds", "V-DDS over")
        label = with_unit(name, self.units[outcome])
        return titled(figure, f"{name} against {parameter}", notes, axis, label, 400)

    def scaling(self) -> go.Figure:
        figure = go.Figure()
        growing = [dim for dim in self.dims if self._changes_size(dim)]
        notes = self._draw(figure, self.sizes, self.outcomes.seconds, growing, len(growing) == 1)
        logarithmic = {"type": "log", "minorloglabels": "complete", "nticks": 6}
        figure.update_layout(xaxis=logarithmic, yaxis=logarithmic)
        if "memory" in self.outcomes:
            below = {"yaxis": "y2", "showlegend": False}
            self._draw(figure, self.sizes, self.outcomes.memory, growing, len(growing) == 1, **below)
            memory = {
                "domain": [0, 0.42],
                "title_text": with_unit("Memory", text(self.units["memory"])),
                "rangemode": "tozero",
            }
            figure.update_layout(yaxis_domain=[0.5, 1], yaxis2=memory, xaxis_anchor="y2")
        x = "Size (units \N{MULTIPLICATION SIGN} steps \N{MULTIPLICATION SIGN} scenarios)"
        return titled(figure, "Time and memory against size", notes, x, "Time (s)", 480)

    def _changes_size(self, dim: str) -> bool:
        others = [self.settings[other] for other in self.dims if other != dim] or [0 * self.sizes]
        return bool((self.sizes.groupby(others).nunique() > 1).any())

    def _draw(
        self, figure: go.Figure, x: pd.Series, y: pd.Series, along: list[str], joined: bool, **more: Any
    ) -> list[str]:
        """One series for each combination of the settings that stay fixed `along` it. Returns the notes."""
        notes = list(self.notes)
        others = [dim for dim in self.dims if dim not in along and self.settings[dim].nunique() > 1]
        names = self._described(others, ", ")
        if names.nunique() > len(COLOURS):
            colouring = min(others, key=lambda dim: self.settings[dim].nunique())
            few = self.settings[colouring].nunique() <= len(COLOURS)
            names, joined = self._described([colouring] * few, ", "), False
            notes.append(f"Each mark is one point, for every value of {', '.join(others)}.")
        ordered = len(others) == 1 and self.settings[others[0]].dtype.kind in "iuf" and names.nunique() > 3
        colours = shades(names.nunique()) if ordered else COLOURS
        unproven = self.outcomes.status != SOLVED[0]
        if (unproven & y.notna()).any():
            notes.append("A hollow mark is a point that did not end as optimal.")
        hover = self._described(self.dims, "<br>") + "<br>" + self.outcomes.status.map(text)
        for name, colour, symbol in zip(names.unique(), colours, cycle(_SYMBOLS), strict=False):
            rows = x[names == name].sort_values(kind="stable").index if joined else names.index[names == name]
            figure.add_scatter(
                x=x[rows],
                y=y[rows],
                name=name,
                legendgroup=name,
                text=hover[rows],
                mode="lines+markers" if joined else "markers",
                marker={
                    "color": colour,
                    "size": 8,
                    "symbol": [symbol + "-open" * bad for bad in unproven[rows]],
                },
                hovertemplate="<b>%{y:,.8~r}</b><br>%{text}<extra></extra>",
                **{"showlegend": names.nunique() > 1, **more},
            )
        return notes

    def _described(self, dims: list[str], between: str) -> pd.Series:
        columns = [[text(f"{dim} {setting(value)}") for value in self.settings[dim]] for dim in dims]
        return pd.Series([between.join(row) for row in zip(*columns, strict=True)] or "", self.settings.index)


def setting(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _single_figures(result: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    """Named as the columns of a sweep's table are, with some totals and means over samples besides."""
    yield from ((str(name), values) for name, values in overview(result).items())
    for kind in (kind for kind in SHORTFALLS if kind in result):
        weight = result.duration * (probability(result) if "scenario" in result[kind].dims else 1)
        yield f"total_{kind}", (result[kind] * weight).sum(skipna=False).assign_attrs(units="MWh")
    for name, values in result.items() if not result.status.ndim else ():
        if not values.dims and name not in (*FIELDS, *own_names(result)):
            yield str(name), values
        elif values.dims in (("part",), ("rule",)):
            yield from ((f"{name}_{each[values.dims[0]].item()}", each) for each in values)
        elif values.dims == ("unit",) and name in ("payment", "uplift"):
            yield f"total_{name}", values.sum(skipna=False, keep_attrs=True)
        elif values.dims == ("sample",) and name in ("welfare", "rule_cost", "redispatch_cost"):
            yield f"mean_{name}", values.mean(skipna=False, keep_attrs=True)
