"""The page of a comparison of two results."""

from collections.abc import Iterator
from typing import Any

import plotly.graph_objects as go
import xarray as xr

from pbux.facts import amount, change_tables, largest, number, objective_change, signed, switched
from pbux.report.charts import BLUE, COLOURS, GREY, ORANGE, PALE, counted, text, texts, titled, words
from pbux.report.headlines import Card, long_table
from pbux.system.currency import currency
from pbux.system.dataset import expectation

_MOST_UNITS = 60  # in the map of commitments


def content(change: xr.Dataset) -> dict[str, Any]:
    a, b, difference = (
        expectation(change, change[name]) for name in ("objective_a", "objective_b", "objective")
    )
    moved = abs(expectation(change, change.power * change.duration)).sum()
    return {
        "title": "What changed",
        "about": "The second result less the first."
        + " Means over the scenarios." * ("scenario" in change.dims),
        "sizes": f"{counted(change.sizes['unit'], 'unit')}, {counted(change.sizes['hour'], 'step')}",
        "cards": [
            Card(
                "Objective",
                f"{signed(difference)}\N{NO-BREAK SPACE}{currency(change)}",
                f"From {number(a)} to {amount(change, b)}",
            ),
            Card("Inputs that differ", str(change.sizes["input"])),
            Card("Commitment", counted(len(list(switched(change.on))), "unit"), "On in other hours"),
            Card("Output", f"{number(moved)}\N{NO-BREAK SPACE}MWh", "Rises and falls together"),
        ],
        "alerts": [f"{label}: {value}." for label, value in objective_change(change) if "explain" in value],
        "figures": list(_figures(change)),
        "tables": [
            long_table(title, [name[0].upper() + name[1:] for name in header], rows)
            for title, header, rows in change_tables(change)
            if rows
        ],
        "settings": [],
    }


def _figures(change: xr.Dataset) -> Iterator[go.Figure]:
    hours, step = change.hour.values, "Hour" if (change.duration == 1).all() else "Step"
    power, on = (expectation(change, change[name]).transpose("unit", "hour") for name in ("power", "on"))
    if units := [unit for unit, _ in largest(abs(power).sum("hour"))]:
        figure, named, rest = go.Figure(), units[: len(COLOURS)], units[len(COLOURS) :]
        for unit, colour in zip(named, COLOURS, strict=False):
            figure.add_bar(x=hours, y=power.sel(unit=unit).values, name=text(unit), marker_color=colour)
        if rest:
            others = power.sel(unit=rest).sum("unit").values
            figure.add_bar(x=hours, y=others, name=f"{len(rest)} others", marker_color=GREY)
        figure.update_layout(barmode="relative", showlegend=True).update_xaxes(tickformat="d")
        yield titled(figure, "Change in output", [], step, "MW")
    if units := [unit for unit, _ in largest(abs(on).sum("hour"))][:_MOST_UNITS]:
        shades = {"colorscale": [ORANGE, PALE, BLUE], "zmin": -1, "zmax": 1, "showscale": False}
        figure = go.Figure(go.Heatmap(x=hours, y=texts(units), z=on.sel(unit=units).values, ygap=1, **shades))
        figure.update_yaxes(type="category", autorange="reversed", showgrid=False)
        figure.update_xaxes(tickformat="d", showgrid=False)
        notes = ["Blue is now on, and orange now off."]
        yield titled(figure, "Change in commitment", notes, step, "Unit", min(220 + 18 * len(units), 600))
    if parts := largest(expectation(change, change.parts)):
        names, amounts = texts(words(name) for name, _ in parts), [size for _, size in parts]
        figure = go.Figure(go.Bar(x=amounts, y=names, orientation="h", marker_color=BLUE))
        figure.update_yaxes(type="category", autorange="reversed")
        yield titled(
            figure,
            "Change in the parts of the objective",
            [],
            f"Amount ({currency(change)})",
            "",
            200 + 36 * len(parts),
        )
