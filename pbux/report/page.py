"""The report: one HTML page that holds all it needs."""

from collections.abc import Iterator
from functools import partial
from html import unescape
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from pbux.errors import InputError
from pbux.facts import NOTHING, SHORTFALLS, is_worst_case, number
from pbux.formats.files import PathLike, check_writable, replacing
from pbux.formats.points import Archive, as_result, is_archive, points
from pbux.models import WillingnessToPay
from pbux.models.inheritance import title_of
from pbux.models.stored import model_of
from pbux.report import (
    comparison,
    desk,
    headlines,
    headroom,
    money,
    network,
    outcomes,
    performance,
    plant,
    schedule,
)
from pbux.report.charts import counted, one_result
from pbux.report.headlines import Card, percent
from pbux.report.sweeps import Sweep, setting
from pbux.system.currency import currency
from pbux.system.dataset import has_units
from pbux.system.days import delivery_dates
from pbux.system.heat import has_fuels
from pbux.system.modes import has_plants
from pbux.workflows.results import SOLVED

_BRIEF = 2.0  # seconds. The history of a shorter search is of no interest
# The settings that change how a problem is solved, and not what it is.
_WAYS = ("solver", "whole", "solver_options", "threads", "formulation", "valid_inequalities")
_MOST_AUDITED = 50  # points of a sweep
# How the names of a sweep's charted outcomes begin. vdds is the value of the decision-dependent solution.
_HEADLINE_OUTCOMES = ("vdds_", "total_", "mean_", "generation_cost", "seconds")


def write_report(data: Archive, path: PathLike) -> None:
    """Write the page of a result, a sweep or a comparison. A write that fails leaves the earlier file.

    Parameters
    ----------
    data
        A result, an archive, or what `pbux.compare` gives.
    path
        Of the HTML page, which needs no network to be read.

    Examples
    --------
    >>> pbux.report.write_report(pbux.solve(pbux.load("chen"), pbux.models.Cost()), "chen.html")
    """
    check_writable(path)
    try:
        if isinstance(data, xr.Dataset) and "compared" in data.attrs:
            content = comparison.content(data)
        else:
            content = _of_sweep(data) if is_archive(data) else _of_result(one_result(data))
    except (AttributeError, KeyError) as error:
        raise InputError(f"the result is not whole: {error}") from error
    content["figures"] = [_captioned(figure) for figure in content["figures"]]
    pages = Environment(loader=PackageLoader("pbux.report"), autoescape=True, undefined=StrictUndefined)
    page = pages.get_template("page.html").render(content, plotly=get_plotlyjs())
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")


def _captioned(figure: go.Figure) -> dict[str, str]:
    """Title and notes move out of the plot, since only HTML wraps on a narrow screen."""
    title, note = unescape(figure.layout.title.text), unescape(figure.layout.title.subtitle.text)
    figure.layout.title = None
    figure.update_layout(margin_t=26, height=figure.layout.height - 54)
    return {"title": title, "note": note, "height": figure.layout.height, "json": figure.to_json()}


def _of_result(result: xr.Dataset) -> dict[str, Any]:
    model, (cards, alerts) = model_of(result), headlines.cards_and_alerts(result)
    step = "hour" if (result.duration == 1).all() else "step"
    nouns = {"unit": "unit", "storage": "store", "line": "line", "hour": step, "scenario": "scenario"}
    absent = {"line": "flow" not in result, "unit": not has_units(result)}
    used = {dim: noun for dim, noun in nouns.items() if dim in result.dims and not absent.get(dim)}
    defaults = {}
    if isinstance(model, WillingnessToPay) and isinstance(model.curve, str):
        # A result stores None where the acceptance curve's parameters, tau and nu, are its defaults.
        values = model.curve_on(result).parameters.items()
        defaults = {name: f"{each[0]:g} (default)" for name, each in values if getattr(model, name) is None}
    title = f"{model.name} on {result.attrs['name']}" if "name" in result.attrs else model.name
    return {
        "title": ", ".join(filter(None, (title, delivery_dates(result)))),
        "about": title_of(type(model)),
        "sizes": ", ".join(counted(result.sizes[dim], noun) for dim, noun in used.items()),
        "cards": cards,
        "alerts": alerts,
        "figures": list(_result_figures(result)) if result.status.isin(SOLVED).any() else [],
        "tables": [*desk.tables(result), *plant.tables(result), *headlines.outcome_tables(result)],
        "settings": headlines.setting_tables(result.attrs, f"{number(result.seconds.sum())} s", defaults),
    }


def _result_figures(result: xr.Dataset) -> Iterator[go.Figure]:
    """Chosen by what the result holds, so a new model gets those that fit it."""
    short = any((result[name] > NOTHING).any() for name in SHORTFALLS if name in result)
    fits: dict[Any, Any] = {
        outcomes.scenario_objectives: "scenario" in result.get("scenario_objective", result.objective).dims,
        outcomes.worst_case: is_worst_case(result),
        desk.running_profit: "daily_profit" in result,
        desk.market_price: "sold_to_market" in result and "elastic_price" not in result,
        desk.bid_curves: "bid_volume" in result and desk.has_curves(result),
        money.offered_price: "elastic_price" in result,
        schedule.demand_response: "served" in result,
        schedule.dispatch: True,
        desk.position: "sold_to_market" in result,
        headroom.curtailment: (headroom.curtailed(result) > NOTHING).any(),
        schedule.commitment: has_units(result),
        schedule.modes: has_plants(result),
        headroom.reserve_products: "reserve_held" in result,
        money.objective_parts: True,
        plant.fuel_burnt: has_fuels(result) and "heat" in result,
        plant.emissions: "emissions" in result and np.any(result.get("fuel_co2", 0)),
        schedule.shortfall: short,
        schedule.storage_level: "storage_level" in result,
        schedule.decision_rule: "load_rule" in result,
        network.line_loading: network.has_limits(result),
        network.nodal_prices: "price" in result or "base_price" in result,
        partial(money.payments, by_market=True): "payment" in result,
        outcomes.sample_outcomes: "sample" in result.dims,
        performance.convergence: result.seconds.max() > _BRIEF and any(performance.searches(result)),
    }
    return (draw(result) for draw, wanted in fits.items() if wanted)


def _of_sweep(archive: Archive) -> dict[str, Any]:
    sweep = Sweep(archive)
    found, count = sweep.outcomes, len(sweep.outcomes)
    cards, alerts = _sweep_cards_and_alerts(archive, found)
    values = [[dim, headlines.listed(map(setting, sweep.settings[dim].unique()), 40)] for dim in sweep.dims]
    name = f" on {archive.attrs['name']}" if "name" in archive.attrs else ""
    return {
        "title": f"Sweep of {archive.attrs.get('model', 'several models')}{name}",
        "about": f"One solve for every combination of {', '.join(sweep.dims)}.",
        "sizes": counted(count, "point"),
        "cards": cards,
        "alerts": alerts,
        "figures": list(sweep_figures(archive, sweep).values()),
        "tables": [_point_table(sweep, archive)],
        "settings": [
            headlines.PageTable("Swept", [], values),
            *headlines.setting_tables(dict(archive.attrs), f"{number(found.seconds.sum())} s in all", {}),
        ],
    }


def _sweep_cards_and_alerts(archive: Archive, found: pd.DataFrame) -> tuple[list[Card], list[str]]:
    cards, alerts = [headlines.status_card(found.status, "point")], list[str]()
    total = counted(len(found), "point")
    if len(solved := found[found.objective.notna()]):
        ends = " to ".join(dict.fromkeys(map(number, (solved.objective.min(), solved.objective.max()))))
        cards.append(
            Card(
                "Objective",
                f"{ends}\N{NO-BREAK SPACE}{currency(archive)}",
                f"Over {counted(len(solved), 'point')}",
            )
        )
        gaps = solved.gap[np.isfinite(solved.gap)]
        unproven = f"; none at {counted(len(solved) - len(gaps), 'point')}" if len(gaps) < len(solved) else ""
        cards.append(Card("Proven gap", percent(gaps.max()), f"The largest of any point{unproven}"))
        audit, alerts = _audit_points(archive, solved.index.to_numpy())
        cards.append(audit)
    if failed := int((found.reason != "").sum()):
        alerts.append(f"All or part of the schedule is missing at {failed:,} of {total}. The table says why.")
    for name, label in SHORTFALLS.items():
        if short := int((found.filter([f"total_{name}"]) > NOTHING).to_numpy().sum()):
            alerts.append(f"{label} at {short:,} of {total}.")
    return cards, alerts


def _audit_points(archive: Archive, solved: np.ndarray) -> tuple[Card, list[str]]:
    """Each audit takes time, so a large sweep has only some of its points checked again."""
    chosen = set(solved[np.linspace(0, len(solved) - 1, min(len(solved), _MOST_AUDITED)).round().astype(int)])
    scope = "Every point with an objective"
    if len(chosen) < len(solved):
        scope = f"{len(chosen)} of {len(solved):,} points, evenly spaced; pbux check audits all"
    results = (
        ("".join(f"{dim} {setting(label)}, " for dim, label in labels.items()), as_result(point))
        for at, (labels, point) in enumerate(points(archive))
        if at in chosen
    )
    return headlines.audit_card(results, scope)


def sweep_figures(archive: Archive, sweep: Sweep) -> dict[str, go.Figure]:
    """By a name for the file of each."""
    lengths, figures = sweep.settings.nunique(), {}
    if sweep.outcomes.objective.notna().any():
        figures = {f"objective-{dim}": sweep.against(dim, "objective") for dim in lengths.index[lengths > 1]}
    for name in sweep.outcomes:
        if name.startswith(_HEADLINE_OUTCOMES) and (sweep.outcomes[name].abs() > 1e-9).any():
            figures[f"{name}-{lengths.idxmax()}"] = sweep.against(lengths.idxmax(), name)
    if sweep.sizes.nunique() > 1:
        figures["scaling"] = sweep.scaling()
    if any(performance.searches(archive)):
        figures["convergence"] = performance.convergence(archive)
    for dim in (dim for dim in _WAYS if 1 < lengths.get(dim, 0) < len(sweep.settings)):
        figures[f"profile-{dim}"] = performance.profile_of(sweep, dim)
    return figures


def _point_table(sweep: Sweep, archive: Archive) -> headlines.PageTable:
    settings = sweep.settings.astype(object).to_numpy()
    rows = [
        [
            *map(setting, labels),
            row.status,
            number(row.objective),
            percent(row.gap),
            number(row.seconds),
            row.reason,
        ]
        for labels, row in zip(settings, sweep.outcomes.itertuples(), strict=True)
    ]
    return headlines.long_table(
        "Points",
        [*sweep.dims, "Status", f"Objective ({currency(archive)})", "Gap", "Time (s)", "Reason"],
        rows,
    )
