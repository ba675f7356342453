"""Figures as files for a paper. Matplotlib draws them, since plotly would need a browser."""

from html import unescape
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import unlabel_rgb

from pbux.errors import InputError
from pbux.formats.files import PathLike, as_path, check_writable, replacing

FORMATS = ("pdf", "svg", "png")
_DASHES = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}
_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "triangle-up": "^", "cross": "P"}
_STEPS = {"hv": "steps-post", "vh": "steps-pre", "hvh": "steps-mid"}
# Fonts are embedded as TrueType, which publishers ask for, and no label is read as TeX.
_STYLE = {"font.size": 9, "pdf.fonttype": 42, "text.parse_math": False, "text.usetex": False}
_WIDTH, _HEIGHT = 5.5, 3.3  # inches


def save_figure(figure: go.Figure, path: PathLike) -> None:
    """Write a figure of lines and marks without its title, which a paper gives in the caption.

    Parameters
    ----------
    figure
        Of a sweep or of a search, such as `scaling` or `convergence`.
    path
        Ends in `.pdf`, `.svg` or `.png`.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("ten-unit"), pbux.models.Cost())
    >>> pbux.report.save_figure(pbux.report.convergence(result), "convergence.pdf")
    """
    import matplotlib  # slow to import
    from matplotlib.figure import Figure

    path = _checked_target(figure, path)
    names = sorted({trace.yaxis or "y" for trace in figure.data}) or ["y"]
    with matplotlib.rc_context(_STYLE), replacing(path) as draft:  # type: ignore[arg-type]
        drawn = Figure((_WIDTH, _HEIGHT * len(names) ** 0.5), layout="constrained")
        panels = dict(zip(names, drawn.subplots(len(names), sharex=True, squeeze=False)[:, 0], strict=True))
        lines = [_draw(panels[trace.yaxis or "y"], trace) for trace in figure.data]
        for name, panel in panels.items():
            _scale(panel.yaxis, figure.layout[name.replace("y", "yaxis")])
        _scale(panels[names[-1]].xaxis, figure.layout.xaxis)
        named = [(line, unescape(t.name)) for line, t in zip(lines, figure.data, strict=True) if _is_named(t)]
        if named:
            columns = max(1, 60 // (6 + max(len(name) for _, name in named)))
            drawn.legend(*zip(*named, strict=True), loc="outside lower center", ncols=columns, frameon=False)
        drawn.savefig(draft, format=path.suffix[1:].lower(), dpi=300)


def _checked_target(figure: go.Figure, path: PathLike) -> Path:
    if as_path(path).suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: a figure is written as .pdf, .svg or .png")
    if not isinstance(figure, go.Figure) or any(
        t.type != "scatter" or t.fill or t.stackgroup for t in figure.data
    ):
        raise InputError("save_figure draws lines and marks; for any other figure use plotly's write_image")
    check_writable(path)
    return as_path(path)


def _is_named(trace: Any) -> bool:
    return bool(trace.name) and trace.showlegend is not False


def _draw(panel: Any, trace: Any) -> Any:
    x = np.array([unescape(each) if isinstance(each, str) else each for each in trace.x])
    y, colour, mode = np.array(trace.y, float), trace.line.color or trace.marker.color, trace.mode or "lines"
    if colour and colour.startswith("rgb"):
        colour = [channel / 255 for channel in unlabel_rgb(colour)]
    symbols = np.broadcast_to(trace.marker.symbol or "circle", y.shape)
    marker = _MARKERS[symbols[0].removesuffix("-open")] if "markers" in mode and len(y) else ""
    dash = _DASHES[trace.line.dash or "solid"] if "lines" in mode else ""
    style = {"marker": marker, "markersize": 0.6 * (trace.marker.size or 6), "linewidth": 1.2}
    (line,) = panel.plot(x, y, color=colour, linestyle=dash, drawstyle=_STEPS.get(trace.line.shape), **style)
    hollow = np.char.endswith(symbols, "-open")
    panel.plot(x[hollow], y[hollow], color=line.get_color(), linestyle="", markerfacecolor="white", **style)
    return line


def _scale(axis: Any, given: Any) -> None:
    from matplotlib import ticker

    panel, name = axis.axes, axis.axis_name
    axis.set_label_text(unescape(given.title.text or ""))
    axis.grid(color="0.92")
    plain = ticker.StrMethodFormatter("{x:,.12g}")
    if given.type == "log":
        panel.set(**{f"{name}scale": "log"})
        low, high = axis.get_view_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif given.range is not None or given.rangemode == "tozero":
        panel.set(**{f"{name}lim": given.range or (min(0, axis.get_view_interval()[0]), None)})
    if given.type != "category":
        axis.set_major_formatter(plain)
