"""The words and numbers of a result's page: the answer, what needs attention, and the tables."""

import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
import xarray as xr

from pbux.audit import check
from pbux.errors import InputError, InputWarning
from pbux.facts import alerts, amount, is_worst_case, number, only_solved, outcomes, price_of_guarantee
from pbux.markets.variables import TAKING_PROFIT_BACK
from pbux.models.stored import model_of
from pbux.report.charts import counted, words
from pbux.report.money import paid_by_market, with_schemes
from pbux.system.currency import currency
from pbux.system.dataset import expectation
from pbux.workflows.results import PARTIAL, SOLVED

_MOST_ROWS = 1000
_SETTLED = ("revenue", "uplift", "cost", "lost_opportunity", "storage_revenue", "payment")
_TAKEN_BACK = (
    "Under {}, Payment only equals Cost: it includes a payment for the commitment, which covers any loss "
    "and takes back any profit."
)


@dataclass(frozen=True)
class Card:
    """One part of the answer at the top of the page."""

    label: str
    value: str
    detail: str = ""
    tone: str = ""  # good, warning or bad


@dataclass(frozen=True)
class PageTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def percent(share: Any) -> str:
    if 0 < share < 1e-6:
        return "< 0.0001%"
    return f"{100 * float(share):.3g}%" if isfinite(share) else "\N{EN DASH}"


def listed(labels: Iterable[Any], most: int = 12) -> str:
    names = [str(label) for label in labels]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def status_card(statuses: Iterable[str], noun: str) -> Card:
    names, counts = np.unique(list(statuses), return_counts=True)
    tone = "good" if set(names) == {"optimal"} else "warning" if set(names) <= set(SOLVED) else "bad"
    tally = ", ".join(
        f"{count:,} {name.replace('_', ' ')}" for name, count in zip(names, counts, strict=True)
    )
    if not noun:
        meaning = {"optimal": "The gap asked for is proven", "feasible": "A schedule, not proven optimal"}
        meaning[PARTIAL] = "A schedule for the first hours only"
        return Card("Status", words(names[0]), meaning.get(names[0], "There is no schedule"), tone)
    return Card("Status", tally, f"of {counted(counts.sum(), noun)}", tone)


def audit_card(results: Iterable[tuple[str, xr.Dataset]], scope: str = "") -> tuple[Card, list[str]]:
    """Audited afresh, since a result may have been changed after its solve. Each comes with its place."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            broken = [(place, finding) for place, result in results for finding in check(result)]
        except InputError as error:
            return Card("Audit", "Not possible", tone="bad"), [f"The audit could not run: {error}"]
    if broken:
        first: dict[str, str] = {}
        for place, finding in broken:
            first.setdefault(finding.rule, f"{place}{finding}")
        lines = ["\n".join(["The first finding of the audit for each rule:", *first.values()])]
        return Card("Audit", "Failed", f"At least {counted(len(broken), 'finding')}", "bad"), lines
    if limits := dict.fromkeys(f"Audit: {each.message}" for each in caught if each.category is InputWarning):
        return Card("Audit", "Passed in part", scope, "warning"), list(limits)
    return Card("Audit", "Passed", scope or "Schedule and objective checked against the data", "good"), []


def cards_and_alerts(result: xr.Dataset) -> tuple[list[Card], list[str]]:
    """Status, objective, gap and audit, and the sentences that the reader must not miss."""
    batch, solved = bool(result.status.ndim), only_solved(result)
    status = status_card(result.status.values.ravel(), "scenario" if batch else "")
    if not result.status.isin(SOLVED).any():
        return [status], list(_reasons(result))
    goal = "Maximised" if model_of(result).maximises else "Minimised"
    goal = "Guaranteed for all deviations" if "proof" in result.attrs else goal
    goal = "Profit made without knowing the prices" if "backtest" in result.attrs else goal
    if batch:
        mean = expectation(solved, solved.objective)
        over = f"{goal}; over the {counted(solved.sizes['scenario'], 'scenario')} with a schedule"
        objective = Card("Mean objective", f"{number(mean)}\N{NO-BREAK SPACE}{currency(result)}", over)
    else:
        objective = Card("Objective", f"{number(result.objective)}\N{NO-BREAK SPACE}{currency(result)}", goal)
    audit, findings = audit_card([("", result)])
    warned = [f"{label}: {value}." for label, value in alerts(solved)]
    cards = [status, objective, _gap_card(solved), audit]
    if is_worst_case(result):
        price = f"{number(price_of_guarantee(result))}\N{NO-BREAK SPACE}{currency(result)}"
        cards.append(Card("Price of the guarantee", price, "Paid if nothing deviates"))
    return cards, [*findings, *_reasons(result), *warned]


def _gap_card(result: xr.Dataset) -> Card:
    if "backtest" in result.attrs:
        share = percent(result.objective / result.foresight) if result.foresight > 0 else "\N{EN DASH}"
        return Card(
            "Share of foresight",
            share,
            f"At most {amount(result, result.foresight)} with all prices known",
        )
    if "window_gap" in result:
        windows = counted(result.window_gap.size, "rolling window")
        return Card(
            "Proven gap",
            "None",
            f"No global bound; {windows}, each within {percent(result.window_gap.max())}",
        )
    if not np.isfinite(gap := result.gap.max(skipna=False)):
        return Card("Proven gap", "None", "No bound was proven" + " in some scenario" * result.gap.ndim)
    detail = "The largest of any scenario" if result.gap.ndim else f"Bound {amount(result, result.bound)}"
    return Card("Proven gap", percent(gap), detail)


def _reasons(result: xr.Dataset) -> Iterator[str]:
    if not result.reason.ndim:
        yield from filter(None, [result.reason.item()])
    elif (failed := ~result.status.isin(SOLVED).values).any():
        names, first = result.scenario.values[failed], result.reason.values[failed][0]
        yield f"No schedule in scenario {listed(names)}. The reason in {names[0]}:\n{first}"


def outcome_tables(result: xr.Dataset) -> Iterator[PageTable]:
    """What a model or a settlement gives beyond its objective."""
    if result.status.isin(SOLVED).any():
        solved = only_solved(result)
        note = "Means over the scenarios with a schedule." if result.status.ndim else ""
        if rows := list(outcomes(solved)):
            yield PageTable("Other outcomes", [], rows, note)
        if "payment" in solved:
            yield _settlement(solved, note)
    if result.status.ndim:
        yield _scenarios(result)


def _settlement(result: xr.Dataset, note: str) -> PageTable:
    totals = {"Paid by a market": paid_by_market(result)}
    totals |= {words(name): with_schemes(result, name) for name in _SETTLED if name in result}
    schemes = [str(scheme) for scheme in totals["Cost"].scheme.values]
    rows = [
        [f"{label} ({currency(result)})", *(_mean_total(result, total.sel(scheme=each)) for each in schemes)]
        for label, total in totals.items()
    ]
    if "dual_gap" in result:
        gaps = with_schemes(result, "dual_gap")
        rows.append(
            ["Largest gap of the prices", *(percent(gaps.sel(scheme=each).max()) for each in schemes)]
        )
    as_bid = [each for each in schemes if each in TAKING_PROFIT_BACK]
    notes = [
        note,
        "A market pays revenue and uplift.",
        _TAKEN_BACK.format(" and ".join(as_bid)) * bool(as_bid),
    ]
    return PageTable("Settlement in total", ["", *schemes], rows, " ".join(filter(None, notes)))


def _mean_total(result: xr.Dataset, values: xr.DataArray) -> str:
    return number(expectation(result, values).sum(skipna=False))


def _scenarios(result: xr.Dataset) -> PageTable:
    columns = (
        result[name].values for name in ("scenario", "status", "objective", "gap", "seconds", "reason")
    )
    rows = [
        [str(name), status, number(objective), percent(gap), number(seconds), reason]
        for name, status, objective, gap, seconds, reason in zip(*columns, strict=True)
    ]
    return long_table(
        "Scenarios",
        ["Scenario", "Status", f"Objective ({currency(result)})", "Gap", "Time (s)", "Reason"],
        rows,
    )


def long_table(title: str, header: list[str], rows: list[list[str]]) -> PageTable:
    """Without its blank columns, and cut off where a page would grow slow."""
    filled = [at for at in range(len(header)) if any(row[at] for row in rows)]
    note = f"The first {_MOST_ROWS:,} of {len(rows):,}." if len(rows) > _MOST_ROWS else ""
    return PageTable(
        title, [header[at] for at in filled], [[row[at] for at in filled] for row in rows[:_MOST_ROWS]], note
    )


def setting_tables(attrs: dict[Any, Any], time: str, defaults: dict[str, str]) -> list[PageTable]:
    """Parameters, options and versions. `defaults` stand for parameters that were left unset."""
    parameters, options, versions, evaluation = (
        _stored(attrs, name, dict) for name in ("parameters", "options", "versions", "evaluation")
    )
    own = {
        name: attrs[name] for name in ("source", "window", "look_ahead", "keep", "scheme") if name in attrs
    }
    if rows := _stored(attrs, "user_constraints", list):
        own["user's changes"] = rows
    sections = {
        "Parameters": parameters | defaults,
        "Back-test": _stored(attrs, "backtest", dict),
        "Solve": options | own | evaluation | {"time": time},
        "Versions": versions,
    }
    return [
        PageTable(title, [], [[name, _shown(value)] for name, value in entries.items()])
        for title, entries in sections.items()
        if entries
    ]


def _stored(attrs: dict[Any, Any], name: str, kind: type) -> Any:
    try:
        return kind(json.loads(attrs.get(name, "[]")))
    except (TypeError, ValueError):
        raise InputError(f"the result's attribute `{name}` is not as pbux wrote it") from None


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return listed(map(_shown, value.values() if isinstance(value, dict) else value), 168)
    if value is None or isinstance(value, bool):
        return {None: "not set", True: "true", False: "false"}[value]
    return f"{value:.10g}" if isinstance(value, float) else str(value)
