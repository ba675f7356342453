"""What is worth saying of a result beyond its objective. The terminal and the page show the same lists."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import first_few, spans
from pbux.models.stored import model_of
from pbux.system.budgets import counted_in
from pbux.system.components import COMPONENTS
from pbux.system.currency import currency, in_currency
from pbux.system.dataset import expectation
from pbux.system.deviations import FORECAST
from pbux.system.heat import has_fuels
from pbux.system.margins import margins
from pbux.workflows.results import SOLVED
from pbux.workflows.worst_case import in_words

Fact = tuple[str, str]  # what it is, and its value in words
NOTHING = 1e-5  # MW, the audit's tolerance
SHORTFALLS = {
    "shed": "Load shed",
    "surplus": "Output dumped",
    "reserve_shortfall": "Reserve not held",
    "product_shortfall": "Reserve products not held",
    "overload": "Lines overloaded",
    "interface_overload": "Interfaces overloaded",
}
_SINGLE_FIGURES = ("generation_cost", "cost_without_response", "coupling_error", "profit_std")
_MOST_NAMED, _MOST_BUDGETS = 12, 10


def number(value: Any, digits: int = 2) -> str:
    return f"{round(float(value), digits) + 0.0:,.{digits}f}" if isfinite(value) else "\N{EN DASH}"


def amount(data: xr.Dataset, value: Any) -> str:
    """Of money, in the currency of the data."""
    return f"{number(value)} {currency(data)}"


def only_solved(result: xr.Dataset) -> xr.Dataset:
    solved = result.status.isin(SOLVED)
    return result if solved.all() or not solved.dims else result.isel(scenario=solved.values)


def _where(marked: xr.DataArray, dim: str, most: int = _MOST_NAMED) -> str:
    """The labels along `dim` at which any entry is marked."""
    return first_few(marked[dim].values[marked.any(set(marked.dims) - {dim})], most)


def _range(values: xr.DataArray) -> str:
    return " to ".join(dict.fromkeys([number(values.min()), number(values.max())]))


def _total(result: xr.Dataset, values: xr.DataArray) -> str:
    """The mean, where there are scenarios."""
    return number(expectation(result, values).sum(skipna=False))


def alerts(result: xr.Dataset) -> Iterator[Fact]:
    """What the reader must not miss."""
    for name, label in SHORTFALLS.items():
        if name in result and (happens := result[name] > NOTHING).any():
            dims = [
                dim
                for dim in dict.fromkeys(("scenario", *(each.dim for each in COMPONENTS), "hour"))
                if dim in happens.dims
            ]
            places = "; ".join(f"{dim} {_where(happens, dim)}" for dim in dims)
            over = "summed over the scenarios" if "scenario" in dims else "in all"
            yield label, f"{number((result[name] * result.duration).sum())} MWh {over}; {places}"
    if "splits_network" in result and (bridges := result.splits_network > 0).any():
        yield "Left out of security, as their loss splits the network", f"line {_where(bridges, 'line', 100)}"
    if "bid_is_chord" in result and (curved := result.bid_is_chord > 0).any():
        yield "Bid as the chord of a curved cost, from p_min to p_max", f"unit {_where(curved, 'unit')}"


def outcomes(result: xr.Dataset) -> Iterator[Fact]:
    """Of a result whose scenarios all have a schedule. Amounts are means over those."""
    for name in _SINGLE_FIGURES:
        if name in result:
            yield (
                result[name].long_name,
                f"{_total(result, result[name])} {in_currency(result, result[name].units)}",
            )
    if is_worst_case(result):
        yield from _of_the_worst_case(result)
    elif "scenario_objective" in result and "scenario" in result.dims:
        yield (
            f"Objective over the {result.sizes['scenario']} scenarios",
            f"{_range(result.scenario_objective)} {currency(result)}",
        )
    for facts in (
        values_of_scenarios,
        out_of_sample,
        _of_a_new_plan,
        _of_demand,
        _of_the_grid,
        _of_the_plant,
    ):
        yield from facts(result)


def is_worst_case(result: xr.Dataset) -> bool:
    """And not one scenario of it."""
    return "proof" in result.attrs and "scenario" in result.dims


def price_of_guarantee(result: xr.Dataset) -> float:
    """What a plan for the worst case loses if nothing deviates, against one for the forecast alone."""
    return model_of(result).sense * float(
        result.scenario_objective.sel(scenario=FORECAST) - result.forecast_objective
    )


def _of_the_worst_case(result: xr.Dataset) -> Iterator[Fact]:
    price, dearest = price_of_guarantee(result), result.probability.idxmax("scenario").item()
    by_scenario, unguarded = result.scenario_objective, result.forecast_objective.item()
    yield (
        "Worst case found",
        f"{amount(result, by_scenario.sel(scenario=dearest))}, if {in_words(result, dearest)}",
    )
    calm = by_scenario.sel(scenario=FORECAST).item()
    yield (
        "If nothing deviates",
        f"{amount(result, calm)}, where a plan for the forecast alone has {amount(result, unguarded)}",
    )
    share = f" ({price / abs(unguarded):.2%})" if unguarded else ""
    yield "Price of the guarantee", f"{amount(result, price)}{share}"


def values_of_scenarios(result: xr.Dataset) -> Iterator[Fact]:
    labels = {"vss": "Value of the stochastic solution (VSS)", "evpi": "Value of perfect information (EVPI)"}
    for name in (name for name in labels if f"{name}_low" in result):
        value, low, high = (result[name + end].item() for end in ("", "_low", "_high"))
        if value == np.inf:
            yield labels[name], "without limit, as the plan for the mean has no dispatch in some scenario"
        else:
            within = f", and from {number(low)} to {amount(result, high)} given the gaps" * (
                not high - low < 0.01
            )
            yield labels[name], f"{amount(result, value)}{within}"


def out_of_sample(result: xr.Dataset) -> Iterator[Fact]:
    if "sample_objective" not in result:
        return
    plans = result.scenario.values[:_MOST_NAMED] if "scenario" in result.sample_objective.dims else [None]
    for plan in plans:
        own = result if plan is None else result.sel(scenario=plan)
        label = f"In {result.sizes['sample']} other scenarios" + f", the plan of {plan}" * (plan is not None)
        if (lost := np.isinf(own.sample_objective)).any():
            why = own.sample_reason[lost][0]
            yield label, f"{int(lost.sum())} have no dispatch; in {why['sample'].item()}, {why.item()}"
        else:
            mean = f"mean {amount(result, own.sample_mean)}"
            if isfinite(own.sample_mean_low):
                low, high = number(own.sample_mean_low), amount(result, own.sample_mean_high)
                mean += f" (95% confidence: {low} to {high})"
            spread = f"standard deviation {amount(result, own.sample_std)}"
            spread += f", range {_range(own.sample_objective)} {currency(result)}"
            yield label, f"{mean}, {spread}"


def switched(on_change: xr.DataArray) -> Iterator[Fact]:
    """Each unit whose commitment has changed, in any scenario, with the hours."""
    sides = {"on": on_change > 1e-9, "off": on_change < -1e-9}
    sides = {
        word: it.any(set(it.dims) - {"unit", "hour"}).transpose("unit", "hour") for word, it in sides.items()
    }
    for at in np.flatnonzero((sides["on"] | sides["off"]).any("hour")):
        hours = {word: it.hour.values[it.values[at]] for word, it in sides.items()}
        clauses = (f"now {word} in hour {spans(each)}" for word, each in hours.items() if len(each))
        yield str(on_change.unit.values[at]), "; ".join(clauses)


def largest(amounts: xr.DataArray) -> list[tuple[str, float]]:
    """Along their one dimension, those that show in two decimals, by falling size."""
    shown = [(str(label), value) for label, value in amounts.to_series().items() if abs(value) >= 0.005]
    return sorted(shown, key=lambda each: -abs(each[1]))


def signed(value: Any) -> str:
    return "+" * bool(value >= 0.005) + number(value)


def _of_a_new_plan(result: xr.Dataset) -> Iterator[Fact]:
    if "keep" not in result.attrs or "on_change" not in result:
        return
    change = signed(expectation(result, result.objective_change))
    yield (
        f"Planned again after {result.attrs['keep']} steps",
        f"the objective changes by {change} {currency(result)}",
    )
    units = [f"{unit} ({hours})" for unit, hours in switched(result.on_change)]
    yield "Commitment, against the earlier plan", first_few(units, _MOST_NAMED) or "the same"
    energy = largest(expectation(result, result.power_change * result.duration).sum("hour"))
    moved = first_few((f"{unit} {signed(mwh)} MWh" for unit, mwh in energy), _MOST_NAMED)
    yield "Output, against the earlier plan", moved or "the same in all"


def _of_demand(result: xr.Dataset) -> Iterator[Fact]:
    if "served" in result:
        before, after = result.demand.max(), result.served.max()
        yield "Peak", f"{number(before)} MW, with response {number(after)} MW ({number(after - before)} MW)"
    if "called" in result and "reduction" in result:
        energy, calls = (
            _total(result, result.reduction * result.duration),
            expectation(result, result.called).sum(),
        )
        nodes = f", at node {_where(result.called > 0, 'node')}" if calls else ""
        yield "Reductions", f"{energy} MWh in {float(calls):g} calls{nodes}"
        steeper = expectation(result, 1.0 * (result.worst_slope != model_of(result).parameters["slope"]))
        yield "Slopes that deviate in the worst case", f"{float(steeper.sum()):g}"
    for rule in result.rule.values if "vdds" in result and "rule" in result.dims else ():
        gain, instead = (_total(result, result[name].sel(rule=rule)) for name in ("vdds", "rule_objective"))
        yield (
            f"Gain over asking {rule} (V-DDS)",
            f"{gain} {currency(result)}, from {instead} {currency(result)}",
        )


def _of_the_grid(result: xr.Dataset) -> Iterator[Fact]:
    if "flow" in result and (full := abs(result.flow) > result.limit - 1e-4).any():
        yield "At their limit", f"line {_where(full, 'line')}"
    if "storage_level" in result:
        flows = {"charge": "drawn", "inflow": "of inflow", "discharge": "given"}
        shown = [name for name in flows if name != "inflow" or (name in result and result[name].any())]
        yield (
            "Storage",
            ", ".join(
                f"{_total(result, result[name] * result.duration)} MWh {flows[name]}" for name in shown
            ),
        )
    if "inflow" in result and "spill" in result and (result.spill > NOTHING).any():
        yield "Inflow spilled", f"{_total(result, result.spill * result.duration)} MWh"


def _of_the_plant(result: xr.Dataset) -> Iterator[Fact]:
    if has_fuels(result) and "heat" in result:
        yield (
            "Fuel burnt",
            f"{_total(result, result.heat)} MMBtu; CO2 emitted: {_total(result, result.emissions)} t",
        )
    count = result.sizes["budget"] if "budget_of" in result else 0
    for at in range(min(count, _MOST_BUDGETS)):
        budget = result.isel(budget=at)
        used, price = (
            expectation(result, budget[name]).dropna("period") for name in ("budget_used", "budget_price")
        )
        periods = f" in each of {len(used)} periods" if len(used) > 1 else ""
        worth = f"; one more is worth {_range(price)} {currency(result)}" if len(price) else ""
        unit = counted_in(budget.budget_of.values.flat[0])
        yield f"Budget {budget.budget.item()}", f"{_range(used)} {unit} used{periods}{worth}"
    if count > _MOST_BUDGETS:
        yield "Further budgets", str(count - _MOST_BUDGETS)


def objective_change(change: xr.Dataset) -> Iterator[Fact]:
    """Of a comparison."""
    names = ("objective_a", "objective_b", "objective", "objective_low", "objective_high")
    a, b, difference, low, high = (float(expectation(change, change[name])) for name in names)
    yield (
        "Objective",
        f"from {number(a)} to {amount(change, b)}, a change of {signed(difference)} {currency(change)}",
    )
    if high - low >= 0.01:
        within = ", so the gaps alone could explain it" * (low < 0 < high and abs(difference) >= 0.005)
        yield "Change in the optimum", f"from {signed(low)} to {signed(high)} {currency(change)}{within}"


def change_tables(change: xr.Dataset) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    """The title, the header and the rows of each table of a comparison. Amounts are means over scenarios."""
    inputs = zip(change.input.values, change.input_change.values, strict=True)
    yield "Inputs that differ", ["input", "change"], [list(each) for each in inputs]
    parts = largest(expectation(change, change.parts))
    yield (
        "Changes in the objective",
        ["part", f"change {currency(change)}"],
        [[name.replace("_", " "), signed(it)] for name, it in parts],
    )
    yield "Changes in commitment", ["unit", "change"], [list(each) for each in switched(change.on)]
    energy, cost = (
        expectation(change, it.sum("hour")) for it in (change.power * change.duration, change.unit_cost)
    )
    units = dict.fromkeys(unit for amounts in (energy, cost) for unit, _ in largest(amounts))
    rows = [[unit, *(signed(it.sel(unit=unit)) for it in (energy, cost))] for unit in units]
    yield "Changes in output and cost", ["unit", "change MWh", f"change {currency(change)}"], rows


def margin_table(result: xr.Dataset, money_title: str) -> tuple[list[str], list[list[str]]]:
    """The header and the rows. `money_title` has braces for a column's name and for the currency."""
    table = margins(result).rename(columns=lambda name: name.replace("_", " "))
    header = [money_title.format(name, currency(result)) for name in table.columns[:-2]]
    rows = [
        [name, *map(number, row[:-2]), *("" if np.isnan(count) else f"{count:.6g}" for count in row[-2:])]
        for name, *row in table.itertuples()
    ]
    return ["unit", *header, *table.columns[-2:]], rows
