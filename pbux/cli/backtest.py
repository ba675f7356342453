"""`pbux backtest MODEL SYSTEM`."""

from dataclasses import replace
from typing import Annotated, Any

import xarray as xr
from cyclopts import Group, Parameter

import pbux
from pbux.cli import flags
from pbux.cli.model_commands import Request
from pbux.cli.solve import check_targets, deliver
from pbux.cli.terminal import showing_progress
from pbux.cli.user_files import function_in
from pbux.errors import InputError
from pbux.formats.files import reserving
from pbux.markets.backtest import running

_GROUP = Group("Back-test", sort_key=2)
_SCENARIOS = (
    "So many of the last days are each day's price scenarios. Or your own method, as FILE.py:function."
)


def backtest(
    request: Request,
    /,
    *,
    scenarios: Annotated[str, Parameter(help=_SCENARIOS, group=_GROUP)] = "10",
    forecast_column: Annotated[
        str | None, Parameter(help="The column of --prices that holds price_forecast.", group=_GROUP)
    ] = None,
    out: flags.Out = None,
    report: flags.Report = None,
    json: flags.Json = False,
    **options: Any,
) -> int:
    """Find what a seller would have earned, deciding each day from earlier prices alone.

    It takes all days of a download, or --days of them from --day on. The warm-up is among those. With
    --out, the same command goes on from the last finished day.
    """
    check_targets(out, report)
    if request.given.get("prices") or request.given.get("load"):  # a year of data has gaps
        request = replace(request, given={"days": "all", "fill_gaps": True, **request.given})
    elif "day" in request.given:
        request = replace(request, given={"days": "all", **request.given})
    with reserving(out, report):
        method = int(scenarios) if scenarios.removeprefix("-").isdecimal() else function_in(scenarios)
        model, rules, system = request.model(), request.rules(), request.system()
        if forecast_column is not None:
            system = system.assign(price_forecast=_forecast(request, forecast_column, system))
    with showing_progress():
        result = pbux.backtest(
            system, model, scenarios=method, rules=rules, out=out, **flags.solver_options(options)
        )
    return deliver(result, out, report, json, is_saved=True)


def _forecast(request: Request, column: str, system: xr.Dataset) -> xr.Variable:
    forecast = replace(request, given={**request.given, "price_column": column}).system()
    if not forecast.get("time", forecast.hour).equals(system.get("time", system.hour)):
        raise InputError(f"--forecast-column: {column} does not have the same whole days as the prices")
    return forecast.energy_price.variable


_OWN = ("scenarios", "rules", "out")
flags.with_flags(
    backtest, *(each for each in flags.of_function(running.backtest, _GROUP) if each.name not in _OWN)
)
