"""The sheets on which the workbook of a result opens. They are for reading, and loading passes over them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.system.components import assets_in
from pbux.system.currency import currency
from pbux.system.dataset import expectation, has_units
from pbux.system.days import dates, delivery_dates
from pbux.system.margins import margins
from pbux.system.modes import as_plants

_MOST_STEPS, _MOST_CELLS = 16_000, 300_000  # of the grid


@dataclass(frozen=True)
class Page:
    """Rows with the header first, and "" for a blank."""

    rows: list[list[Any]]
    number_format: str
    bold: tuple[int, ...] = (0,)  # rows


def overview(result: xr.Dataset) -> dict[str, Page]:
    """An archive has none. A result that was cut down has those for which it still has the figures."""
    pages: dict[str, Page] = {}
    with suppress(AttributeError, KeyError, ValueError):
        if "swept" not in result.attrs:
            pages["Summary"] = _summary(result)
            solved = result.objective.notnull()
            result = result.isel(scenario=solved.values) if "scenario" in solved.dims else result
            pages |= _output(result)
            pages["Margins"] = _margins(result)
    return pages


def _cells(values: Any) -> list[Any]:
    return [round(float(each), 6) + 0.0 if np.isfinite(each) else "" for each in values]


def _summary(result: xr.Dataset) -> Page:
    money, statuses = currency(result), pd.Series(result.status.values.ravel()).value_counts()
    status = ", ".join(
        f"{count} {name}" if result.status.ndim else str(name) for name, count in statuses.items()
    )
    about = {
        "Model": result.attrs["model"],
        "System": result.attrs.get("name", ""),
        "Delivery": delivery_dates(result),
        "Steps": f"{result.sizes['hour']} of {result.duration.values.flat[0]:g} h",
        "Scenarios": f"{result.sizes['scenario']}, of which all figures are means"
        if "scenario" in result.dims
        else "",
        "Status": status,
        "Proven gap": f"{gap:.4%}" if np.isfinite(gap := float(result.gap.max())) else "",
    }
    rows: list[list[Any]] = [
        ["Summary", ""],
        *([label, _printable(text)] for label, text in about.items() if text),
    ]
    if "parts" not in result or not (solved := result.objective.notnull()).any():
        return Page(rows, "#,##0.00")
    result = result.isel(scenario=solved.values) if "scenario" in solved.dims else result
    parts, first = expectation(result, result.parts).to_series(), len(rows) + 1
    rows += [["", ""], [f"Objective ({money})", *_cells([expectation(result, result.objective)])]]
    rows += [
        [_printable(name).replace("_", " ").capitalize(), *_cells([it])]
        for name, it in parts.items()
        if abs(it) > 1e-9
    ]
    return Page(rows, "#,##0.00", (0, first))


def _printable(text: Any) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def _by_owner(result: xr.Dataset) -> pd.DataFrame:
    """Net output by step. Those that run come first."""
    assets = assets_in(result)[not has_units(result) :]
    each = (
        as_plants(result, expectation(result, it.net_output(result))).transpose(it.dim, "hour")
        for it in assets
    )
    table = pd.concat([values.to_pandas() for values in each])
    return table.iloc[(table.abs() < 1e-6).all(axis=1).to_numpy().argsort(kind="stable")]


def _output(result: xr.Dataset) -> dict[str, Page]:
    if (table := _by_owner(result)).shape[1] > _MOST_STEPS or table.size > _MOST_CELLS:
        return {}
    steps: list[Any] = [
        f"Step {hour}" if result.duration.max() != 1 else f"Hour {hour}" for hour in result.hour.values
    ]
    if (days := dates(result)) is not None:
        steps = [
            _printable(time[11 if days.nunique() == 1 else 0 :]).replace("T", " ") or time
            for time in result.time.values
        ]
    rows = [["Output (MW)", *steps], *([_printable(name), *_cells(row)] for name, *row in table.itertuples())]
    rows.append(["Total", *_cells(table.sum())])
    last = len(rows) - 1
    for name, label in (("demand", "Demand (MW)"), ("energy_price", f"Price ({currency(result)}/MWh)")):
        if name in result:
            rows.append([label, *_cells(expectation(result, result[name]).values)])
    return {"Output": Page(rows, "#,##0.0", (0, last))}


def _margins(result: xr.Dataset) -> Page:
    """An operator's units have revenue once the result is settled under one scheme."""
    money = currency(result)
    if "unit_margin" in result:
        table = margins(result)
    else:
        figures = {"cost": result.unit_cost.sum("hour")}
        if "uplift" in result and "scheme" not in result.dims:
            paid = result.revenue + result.uplift
            figures = {"revenue": paid, "cost": result.cost, "margin": paid - result.cost}
        table = pd.DataFrame(
            {name: as_plants(result, expectation(result, it)).to_series() for name, it in figures.items()}
        )
    titles = {"starts": "Starts", "hours_on": "Hours on"}
    header = [
        "Unit, plant or store",
        *(titles.get(name, f"{name.capitalize().replace('_', ' ')} ({money})") for name in table),
    ]
    rows = [header, *([_printable(name), *_cells(row)] for name, *row in table.itertuples())]
    return Page([*rows, ["Total", *_cells(table.sum())]], "#,##0.00", (0, len(rows)))
