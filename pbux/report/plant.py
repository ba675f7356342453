"""Fuel, emissions and budgets."""

from collections.abc import Iterator

import plotly.graph_objects as go
import xarray as xr

from pbux.facts import number, only_solved
from pbux.report.charts import Chart
from pbux.report.headlines import PageTable, long_table
from pbux.system.budgets import budgets, counted_in
from pbux.system.currency import currency
from pbux.system.dataset import expectation
from pbux.system.heat import has_fuels


def fuel_burnt(result: xr.Dataset) -> go.Figure:
    """The heat of each step, by fuel.

    Parameters
    ----------
    result
        On a system with fuels.

    Examples
    --------
    >>> gas = {"fuel_price": ("fuel", [3]), "fuel_co2": 0.053, "unit_fuel": "gas", "heat_linear": 8}
    >>> system = pbux.load("chen").assign_coords(fuel=["gas"]).assign(gas)
    >>> figure = pbux.report.fuel_burnt(pbux.solve(system, pbux.models.Cost()))
    """
    return _by_fuel(result, "heat", "Fuel burnt", "Heat in the step (MMBtu)")


def emissions(result: xr.Dataset) -> go.Figure:
    """The CO2 of each step, by fuel.

    Parameters
    ----------
    result
        On a system with fuels.

    Examples
    --------
    >>> gas = {"fuel_price": ("fuel", [3]), "fuel_co2": 0.053, "unit_fuel": "gas", "heat_linear": 8}
    >>> system = pbux.load("chen").assign_coords(fuel=["gas"]).assign(gas)
    >>> figure = pbux.report.emissions(pbux.solve(system, pbux.models.Cost()))
    """
    return _by_fuel(result, "emissions", "Emissions", "CO2 in the step (t)")


def _by_fuel(result: xr.Dataset, name: str, title: str, axis: str) -> go.Figure:
    chart = Chart(result, name, "unit_fuel")
    for layer in chart.layers(chart.result[name], chart.result.unit_fuel, "No fuel"):
        chart.stack(*layer)
    chart.figure.update_layout(showlegend=True)
    return chart.by_hour(title, axis)


def tables(result: xr.Dataset) -> Iterator[PageTable]:
    if has_fuels(result) and "heat" in result:
        yield _fuels(only_solved(result))
    if "budget_of" in result and "budget_used" in result:
        yield _budgets(only_solved(result))


def _fuels(result: xr.Dataset) -> PageTable:
    amounts = (result.power * result.duration, result.heat, result.emissions, result.heat * result.fuel_price)
    burns = result.unit_fuel == result.fuel
    totals = [expectation(result, (each.sum("hour") * burns).sum("unit")).values for each in amounts]
    rows = [[fuel, *map(number, row)] for fuel, *row in zip(result.fuel.values, *totals, strict=True)]
    header = ["Fuel", "Output (MWh)", "Burnt (MMBtu)", "CO2 (t)", f"Cost of fuel ({currency(result)})"]
    return PageTable("Fuels", header, rows, "Means over the scenarios." if "scenario" in result.dims else "")


def _budgets(result: xr.Dataset) -> PageTable:
    rows, hours = [], result.hour.values
    for at, budget in enumerate(budgets(result.isel(scenario=0, missing_dims="ignore"))):
        own = result.isel(budget=at)
        low, high, used, price = (
            expectation(result, own[f"budget_{name}"]) for name in ("min", "max", "used", "price")
        )
        unit = counted_in(budget.of)
        for period, amount, worth in zip(budget.periods, used.values, price.values, strict=False):
            span = f"{hours[period[0]]}\N{EN DASH}{hours[period[-1]]}"
            rows.append([budget.name, span, unit, *map(number, (low, amount, high, worth))])
    table = long_table(
        "Budgets", ["Budget", "Steps", "Unit", "Min", "Used", "Max", f"Price ({currency(result)})"], rows
    )
    note = "The price is what one more unit is worth, with the commitment fixed. " + table.note
    return PageTable(
        table.title,
        table.header,
        table.rows,
        note + (" Means over the scenarios." if "scenario" in result.dims else ""),
    )
