"""Print the figures behind docs/findings.md, from the archives of the studies in this folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import cyclopts
import pandas as pd
import xarray as xr

import pbux
from pbux.formats.points import as_result, points


def _seller(result: xr.Dataset) -> dict[str, Any]:
    figures = {
        "elastic_revenue": result.parts.sel(part="elastic_revenue"),
        "price": result.elastic_price.mean(),
        "acceptance": result.acceptance.mean(),
        "peak_price": result.elastic_price.isel(hour=result.energy_price.argmax("hour")),
    }
    return figures | {"vdds": result.vdds, "rule_revenue": result.rule_revenue.sum("hour")}


def _company(result: xr.Dataset) -> dict[str, Any]:
    output = result.power.sum("unit")
    return {"on_hours": result.on.sum(), "valley_over_peak": output.min() / output.max()}


def _response(result: xr.Dataset) -> dict[str, Any]:
    names = ("generation_cost", "cost_without_response", "coupling_error")
    return {name: result[name] for name in names} | {
        "energy_change_%": 100 * (result.served.sum() / result.demand.sum() - 1),
        "peak_change_%": 100 * (result.served.max() / result.demand.max() - 1),
        "change_at_12_17_%": 100 * (result.served / result.demand - 1).sel(hour=[12, 17]),
    }


def _robust(result: xr.Dataset) -> dict[str, Any]:
    price = result.price.mean("node")  # the paper shows the mean over the nodes
    return {
        "on_hours": result.on.sum(),
        "committed_MWh": (result.on * result.p_max).sum(),
        "calls": result.called.sum(),
        "welfare": result.welfare.mean(),
        "price_mean": price.mean(),
        "price_std": price.std("sample").mean(),
    }


def _market(result: xr.Dataset) -> dict[str, Any]:
    if "sample" in result.dims:
        return {name: result[name].mean() for name in ("redispatch_cost", "rule_cost", "price")}
    totals = {name: result[name].sum("unit") for name in ("payment", "uplift")}
    return totals | {"price": result.price.isel(node=0), "power": result.power}


def _effort(result: xr.Dataset) -> dict[str, Any]:
    return {"gap_%": 100 * result.gap.max(), "cpu_seconds": result.cpu_seconds, "memory": result.memory}


FIGURES: dict[str, Callable[[xr.Dataset], dict[str, Any]]] = {
    "wtp": _seller,
    "elastic": _company,
    "profit": _company,
    "response": _response,
    "robust": _robust,
}


def _row(result: xr.Dataset) -> dict[str, Any]:
    figures = {"objective": result.objective.mean(), **_effort(result)}
    if "power" in result and "scenario" not in result.dims:
        if result.attrs["model"] in FIGURES:
            figures |= FIGURES[result.attrs["model"]](result)
        elif "price" in result:
            figures |= _market(result)
    return {name: (value.round(3) + 0.0).values.tolist() for name, value in figures.items()}


def main(*archives: Path) -> None:
    """One table for each archive, with a row per point."""
    for path in archives:
        rows = [labels | _row(as_result(point)) for labels, point in points(pbux.load(path))]
        print(
            path.stem, pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format), "", sep="\n"
        )


if __name__ == "__main__":
    cyclopts.run(main)
