"""A result in a few dozen lines."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from pbux.cli.terminal import table
from pbux.errors import first_few
from pbux.facts import Fact, alerts, amount, margin_table, number, outcomes
from pbux.models.stored import model_of
from pbux.system.currency import currency, in_currency
from pbux.system.dataset import expectation, has_units

# Variables that are worth a column by hour, if the result has them.
_HOURLY = ("demand", "served", "sold", "energy_price", "elastic_price", "acceptance", "elastic_volume")


def summary(result: xr.Dataset) -> list[str]:
    title = f"{result.attrs['model']} on {result.attrs.get('name', 'the system')}"
    if result.status.ndim:
        return _batch(result, title)
    sections = [
        _answer(result, title),
        _lines(alerts(result)),
        _money(result),
        _lines(outcomes(result)),
    ]
    sections += [_accounts(result)]
    sections += [_months(result)] if "backtest" in result.attrs else [_hours(result), _units(result)]
    return [line for section in sections if section for line in (*section, "")]


def _lines(facts: Iterable[Fact]) -> list[str]:
    return [f"{label}: {value}" for label, value in facts]


def _batch(result: xr.Dataset, title: str) -> list[str]:
    statuses, counts = np.unique(result.status.values.astype(str), return_counts=True)
    figures = zip(*(result[name].values for name in ("scenario", "status", "objective", "gap")), strict=True)
    rows = ([str(name), status, number(value), number(100 * gap, 4)] for name, status, value, gap in figures)
    failed = [
        (name, why) for name, why in zip(result.scenario.values, result.reason.values, strict=True) if why
    ]
    return [
        f"{title}: " + ", ".join(f"{count} {status}" for status, count in zip(statuses, counts, strict=True)),
        *(f"scenario {name}: {why.splitlines()[0]}" for name, why in failed[:10]),
        *_lines(alerts(result)),
        "",
        *table(["scenario", "status", f"objective {currency(result)}", "gap %"], rows),
        "",
    ]


def _answer(result: xr.Dataset, title: str) -> list[str]:
    proof = f"gap {number(100 * result.gap, 4)}% (bound {number(result.bound)})"
    if "window" in result.dims:
        worst = number(100 * result.window_gap.max(), 4)
        proof = f"{result.sizes['window']} windows, each within {worst}%, no global bound"
    if "backtest" in result.attrs:
        share = (
            f"{number(100 * result.objective / result.foresight, 1)}% of the " if result.foresight > 0 else ""
        )
        foresight = amount(result, result.foresight)
        proof = f"{result.sizes['day']} days, {share or 'against '}{foresight} with foresight"
    lines = [f"{title}: {result.status.item()}, {proof}, audit passed, {number(result.seconds, 1)} s"]
    return lines + ([result.reason.item()] if result.reason.item() else [])


def _listed(labels: np.ndarray, most: int = 12) -> str:
    return first_few(labels, most)


def _money(result: xr.Dataset) -> list[str]:
    goal = (
        f"objective ({currency(result)}, maximised)"
        if model_of(result).maximises
        else f"objective ({currency(result)}, minimised)"
    )
    parts = zip(result.part.values, result.parts.values, strict=True)
    rows = [[f"  {name.replace('_', ' ')}", number(value)] for name, value in parts if abs(value) >= 0.005]
    return table([], [[goal, number(result.objective)], *rows])


def _accounts(result: xr.Dataset) -> list[str]:
    if "unit_margin" not in result:
        return []
    return [
        *table(*margin_table(result, "{} {}"), 12),
        "Revenue is at the market's prices, so the margins need not add up to the objective.",
    ]


def _months(result: xr.Dataset) -> list[str]:
    """A back-test's profit by day, or by month where the days are many."""
    profit = result[["daily_profit", "daily_foresight"]].to_dataframe()
    if is_long := len(profit) > 31 and "-" in profit.index[0]:
        profit = profit.groupby(profit.index.str[:7]).sum()
    rows = ([name, number(made), number(best)] for name, made, best in profit.itertuples())
    return table(
        ["month" if is_long else "day", f"profit {currency(result)}", f"with foresight {currency(result)}"],
        rows,
        36,
    )


def _hours(result: xr.Dataset) -> list[str]:
    sells = "sold" in result or "elastic_price" in result
    names = [name for name in _HOURLY if name in result and result[name].dims == ("hour",)]
    names = [name for name in names if sells or name != "energy_price"]
    header = [f"{name} {in_currency(result, result[name].units)}".removesuffix(" 1") for name in names]
    columns = [
        [number(value, 3 if name == "acceptance" else 2) for value in result[name].values] for name in names
    ]
    running = map("{:.6g}".format, expectation(result, result.on).sum("unit").values.round(2))
    return table(
        ["hour", *header, "units on"], zip(map(str, result.hour.values), *columns, running, strict=True), 48
    )


def _units(result: xr.Dataset) -> list[str]:
    """Units with the same hours share a line."""
    if "scenario" in result.on.dims or not has_units(result):  # with bids it differs by scenario
        return []
    alike: dict[str, list[str]] = {}
    for name, on in zip(result.unit.values, result.on.transpose("unit", "hour").values > 0.5, strict=True):
        edges = np.flatnonzero(np.diff(np.r_[0, on, 0])).reshape(-1, 2) + int(result.hour[0])
        spans = [f"{first}-{end - 1}" if end - 1 > first else str(first) for first, end in edges]
        alike.setdefault(f"on in hour {_listed(np.array(spans), 6)}" if spans else "off", []).append(name)
    lines = [
        f"{hours}: {_listed(np.array(names))}"
        for hours, names in sorted(alike.items(), key=lambda each: -len(each[1]))
    ]
    return lines[:20] + ([f"... and {len(lines) - 20} more patterns"] if len(lines) > 20 else [])
