"""What all figures share: their look, names that stay text, and the mean over scenarios."""

from collections.abc import Iterable, Iterator
from html import escape
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr
from plotly.colors import hex_to_rgb, sample_colorscale

from pbux.errors import InputError
from pbux.facts import only_solved
from pbux.formats.points import as_result, is_archive, swept
from pbux.system.dataset import expectation, probability, step_length
from pbux.system.days import dates
from pbux.workflows.results import SOLVED

BLUE, ORANGE, GREEN, RED, PURPLE = "#2f6fb0", "#e08a1e", "#3a9a6e", "#c8443c", "#8468b3"
INK, GREY, PALE = "#1d2733", "#8793a1", "#edf0f4"
COLOURS = [BLUE, ORANGE, GREEN, PURPLE, "#5bb8d4", "#9c6b4e", "#df8fbb", "#b5b335", "#1f4463", "#9fd0a0"]
MOST_BARS = 100  # steps; more are drawn as areas, which a browser draws much faster
_MOST_CELLS = 300_000  # of a heat map
_MOST_DATES = 7
_VERDICT = ("status", "objective", "bound", "gap", "seconds", "reason")
_AXIS = {
    "automargin": True,
    "gridcolor": PALE,
    "zerolinecolor": GREY,
    "title": {"standoff": 8, "font": {"size": 13}},
}
_LOOK = go.layout.Template(
    layout={
        "font": {
            "family": "-apple-system, 'Segoe UI', 'Liberation Sans', sans-serif",
            "size": 12,
            "color": INK,
        },
        "colorway": COLOURS,
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "legend": {
            "orientation": "h",
            "yref": "container",
            "y": 0,
            "yanchor": "bottom",
            "x": 0,
            "tracegroupgap": 0,
        },
        "hoverlabel": {"namelength": -1},
        "margin": {"l": 10, "r": 10, "t": 80, "b": 10},
        "minreducedwidth": 180,  # a long name is cut off before the plot is
    }
)
# Entities, since plotly reads tags in a label, %{...} in a hover label, and $...$ as TeX in a notebook.
_ENTITIES = str.maketrans({"%": "&#37;", "$": "&#36;"})


def text(name: Any) -> str:
    """What plotly shows as exactly `name`."""
    return escape(str(name), quote=False).translate(_ENTITIES)


def texts(names: Iterable[Any]) -> list[str]:
    return [text(name) for name in names]


def words(name: Any) -> str:
    return str(name).replace("_", " ").capitalize().replace("Co2", "CO2")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_unit(label: str, unit: str) -> str:
    return label if unit in ("", "1") else f"{label} ({unit})"


def faint(colour: str) -> str:
    return "rgba({}, {}, {}, 0.18)".format(*hex_to_rgb(colour))


def shades(count: int) -> list[str]:
    """Colours for things that have an order."""
    return sample_colorscale("Viridis", np.linspace(0.15, 0.95, count).tolist())


def titled(
    figure: go.Figure, title: str, notes: Iterable[str], x: str, y: str, height: int = 380
) -> go.Figure:
    heading = {"text": text(title), "subtitle": {"text": text(" ".join(dict.fromkeys(notes)))}}
    axes = {"xaxis_title_text": text(x), "yaxis_title_text": text(y)}
    names = [trace.name for trace in figure.data if trace.name and trace.showlegend is not False]
    if len(names) > 5 and max(map(len, names)) <= 45:
        figure.update_layout(
            legend={"orientation": "v", "x": 1.02, "y": 1, "yref": "paper", "yanchor": "top"}
        )
    elif len(names) > 5:
        height += 18 * len(names)
    return figure.update_layout(template=_LOOK, title=heading, height=height, **axes)


def one_result(data: Any) -> xr.Dataset:
    """`data` if it is a result, or a selected point of a sweep as a result."""
    if is_archive(data):
        raise InputError(f"this is a sweep over {', '.join(swept(data))}; select one point first, with .sel")
    if not isinstance(data, xr.Dataset) or "model" not in data.attrs:
        raise InputError("this is not a result of pbux; solve the system first")
    result = as_result(data)
    missing = [name for name in _VERDICT if name not in result]
    if missing := missing + [f"the dimension {dim}" for dim in ("unit", "hour") if dim not in result.dims]:
        raise InputError(f"the result is not whole: it lacks {', '.join(missing)}")
    return result


class Chart:
    """A figure of one result in the making. Whatever aggregates leaves a note, which goes under the title."""

    def __init__(self, result: xr.Dataset, *needed: str) -> None:
        result = one_result(result)
        if not result.status.isin(SOLVED).any():
            raise InputError("the result has no schedule to draw")
        if missing := [name for name in needed if name not in result]:
            raise InputError(f"this figure needs {', '.join(missing)}, which the result does not have")
        self.result, self.figure = only_solved(result), go.Figure()
        self.hours, self.notes = result.hour.values, list[str]()
        self.scenarios = counted(self.result.sizes.get("scenario", 1), "scenario")
        self.scenarios += " with a schedule" if self.result is not result else ""
        self.everything = result  # with the scenarios that have no schedule

    def mean(self, values: xr.DataArray) -> xr.DataArray:
        """Without the dimension `scenario`."""
        if "scenario" not in values.dims:
            return values
        chances = probability(self.result)
        if "proof" in self.result.attrs:
            self.notes.append("In the dearest scenario that was found.")
            return expectation(self.result, values)
        weighted = ", weighted by probability" if np.ptp(chances.values) else ""
        self.notes.append(f"Mean of {self.scenarios}{weighted}.")
        return expectation(self.result, values)

    def line(self, name: str, values: xr.DataArray, colour: str, dash: str = "solid", **trace: Any) -> None:
        self.figure.add_scatter(
            x=self.hours,
            y=self.mean(values).values,
            name=text(name),
            mode="lines+markers" if len(self.hours) <= 48 else "lines",
            line={"color": colour, "dash": dash, "width": 2},
            marker={"size": 5 if len(self.hours) > 1 else 12},
            **trace,
        )

    def band(self, name: str, low: xr.DataArray, high: xr.DataArray, colour: str) -> None:
        low, high = self.mean(low), self.mean(high)
        if len(self.hours) == 1:  # an area would have no width
            bar = {"base": low.values, "y": (high - low).values, "marker_color": faint(colour)}
            self.figure.add_bar(x=self.hours, name=text(name), hoverinfo="skip", **bar)
            return
        edge = {"x": self.hours, "mode": "lines", "line": {"width": 0, "color": colour}, "name": text(name)}
        self.figure.add_scatter(y=low.values, showlegend=False, legendgroup=name, **edge)
        self.figure.add_scatter(
            y=high.values, fill="tonexty", fillcolor=faint(colour), legendgroup=name, **edge
        )

    def stack(self, name: str, values: xr.DataArray, colour: str, pattern: str = "") -> None:
        """A layer of a stack: above the axis where it is positive, and below where it is negative."""
        heights, layer = self.mean(values).values, {"x": self.hours, "name": text(name)}
        if len(self.hours) <= MOST_BARS:
            self.figure.add_bar(y=heights, marker={"color": colour, "pattern_shape": pattern}, **layer)
            return
        sides = {"above": heights.clip(min=0), "below": heights.clip(max=0)}
        layer |= {"line": {"width": 0, "shape": "hvh", "color": colour}, "fillcolor": colour}
        for at, side in enumerate(side for side in sides if abs(sides[side]).max() > 1e-9):
            self.figure.add_scatter(
                y=sides[side], stackgroup=side, legendgroup=name, showlegend=not at, **layer
            )

    def layers(
        self, values: xr.DataArray, kind: xr.DataArray, blank: str
    ) -> Iterator[tuple[str, xr.DataArray, str]]:
        """Values by unit, summed by each unit's `kind`. A kind has the same colour in every figure.

        Those with the steadiest output come first, and those with the least are joined.
        """
        names = kind.where(kind != "", blank)

        def summed(by_unit: xr.DataArray, *kinds: str) -> xr.DataArray:
            return self.mean((by_unit * names.isin(kinds)).sum("unit"))

        output = {name: summed(self.result.power, name) for name in pd.unique(names.values.ravel())}
        sizes = {name: float(abs(each).mean()) + 1e-12 for name, each in output.items()}
        largest = sorted(output, key=lambda name: -sizes[name])
        count = len(COLOURS) - (sum(size > 1e-9 for size in sizes.values()) > len(COLOURS))
        steadiest = sorted(
            largest[:count], key=lambda n: (sizes[n] < 1e-9, float(output[n].std()) / sizes[n])
        )
        layers = [
            (name, summed(values, name), colour) for name, colour in zip(steadiest, COLOURS, strict=False)
        ]
        rest = [name for name in largest[count:] if abs(summed(values, name)).max() > 1e-9]
        layers.append((f"{len(rest)} others", summed(values, *rest), GREY))
        return (layer for layer in layers if abs(layer[1]).mean() > 1e-9)

    def heat_map(self, values: xr.DataArray, unit: str, combine: str = "mean", **trace: Any) -> int:
        """Rows by hour. Returns the height that suits them."""
        table: pd.DataFrame = values.transpose("hour", ...).to_pandas()  # type: ignore[assignment]
        if (steps := ceil(table.size / _MOST_CELLS)) > 1:
            blocks = np.arange(len(table)) // steps
            table = table.groupby(blocks).agg(combine).set_axis(self.hours[::steps])
            how = {"mean": "mean", "max": "highest"}[combine]
            self.notes.append(f"Each column is the {how} of {steps} steps, from the one that it names.")
        gap = int(max(table.shape) <= 60)
        self.figure.add_heatmap(
            x=table.index.to_numpy(),
            y=texts(table.columns),
            z=table.to_numpy(float).T,
            xgap=gap,
            ygap=gap,
            hoverongaps=False,
            hovertemplate=f"%{{y}}<br>{self.step_name} %{{x}}<br>%{{z:,.4~r}} {text(unit)}<extra></extra>",
            colorbar={"title": {"text": text(unit), "side": "right"}, "thickness": 12, "outlinewidth": 0},
            **trace,
        )
        self.figure.update_yaxes(type="category", autorange="reversed", showgrid=False, tickfont_size=11)
        return int(np.clip(150 + 18 * table.shape[1], 240, 500))

    @property
    def step_name(self) -> str:
        return "Hour" if step_length(self.result) == 1 else "Step"

    def by_hour(self, title: str, y: str, height: int = 380) -> go.Figure:
        """The finished figure, with time along the x axis."""
        step = step_length(self.result)
        ends = [self.hours[0] - 0.5, self.hours[-1] + 0.5]
        self.figure.update_xaxes(showgrid=False, zeroline=False, tickformat="d", range=ends)
        if len(self.hours) <= 8:
            self.figure.update_xaxes(tickvals=self.hours)
        self.figure.update_layout(barmode="relative", bargap=0.12, legend_traceorder="normal")
        x = self.step_name + (f" ({step:.4g} h each)" if step != 1 else "")
        if (days := dates(self.result)) is not None and days.nunique() > 2:
            firsts = days.drop_duplicates()
            firsts = firsts.iloc[:: ceil(len(firsts) / _MOST_DATES)]
            self.figure.update_xaxes(
                tickvals=self.hours[firsts.index], ticktext=texts(firsts), ticks="outside"
            )
            x = "Day"
        return titled(self.figure, title, self.notes, x, y, height)
