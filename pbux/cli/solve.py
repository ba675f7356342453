"""`pbux solve MODEL SYSTEM`."""

import re
import warnings
from math import nan
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from cyclopts import Group, Parameter

import pbux
from pbux.cli import flags
from pbux.cli.model_commands import Request
from pbux.cli.summary import summary
from pbux.cli.terminal import STATUS_CODES, say, say_json, showing_progress
from pbux.errors import InfeasibleError, InputError, NoSolutionError
from pbux.formats import check_target
from pbux.formats.files import check_writable, replacing, reserving
from pbux.formats.tables.cells import write_csv
from pbux.markets.bids.table import check_format
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.system.dataset import nearest, or_default

_SOLVER = Group("Solver", sort_key=2)
_DAYS = Group("From an earlier plan", sort_key=2)
_TRIP = "UNIT=HOUR: the unit is tripped from then on. Or UNIT=FIRST-LAST. Repeat the flag for more."
_FIGURES = ("status", "objective", "bound", "gap", "seconds")


def solve(
    request: Request,
    /,
    *,
    out: flags.Out = None,
    report: flags.Report = None,
    bids: Annotated[str | None, Parameter(help="With --bid: where to write the bids, a CSV file.")] = None,
    bid_steps: Annotated[int | None, Parameter(help="The most steps of a curve in that file.")] = None,
    price_tick: Annotated[float | None, Parameter(help="Its prices are multiples of this.")] = None,
    json: flags.Json = False,
    threads: Annotated[
        int | None,
        Parameter(help="Cores to use. By default all for a batch, and otherwise one.", group=_SOLVER),
    ] = None,
    scheduler: Annotated[
        str | None,
        Parameter(
            help="Address of a Dask scheduler whose workers solve the scenarios or parts.", group=_SOLVER
        ),
    ] = None,
    window: Annotated[
        int | None, Parameter(help="Roll, keeping so many steps of each solve.", group=_SOLVER)
    ] = None,
    look_ahead: Annotated[int, Parameter(help="Further steps that each window sees.", group=_SOLVER)] = 0,
    start: Annotated[
        str | None, Parameter(help="An earlier result of a like system, as a hint.", group=_SOLVER)
    ] = None,
    after: Annotated[
        str | None, Parameter(help="A result. The system begins in the state in which it ends.", group=_DAYS)
    ] = None,
    keep: Annotated[
        int | None,
        Parameter(
            help="Plan the horizon of --after again, and leave so many steps as they were.", group=_DAYS
        ),
    ] = None,
    trip: Annotated[list[str] | None, Parameter(help=_TRIP, negative="", group=_DAYS)] = None,
    **options: Any,
) -> int:
    """Solve a model on a system."""
    check_targets(out, report, bids)
    check_format(bid_steps, price_tick)
    if bids is None and (bid_steps or price_tick):
        raise InputError("--bid-steps and --price-tick are for the file of --bids")
    with reserving(out, report, bids), warnings.catch_warnings():
        if after is not None:  # which gives the initial state
            warnings.filterwarnings("ignore", "units: initial_power and initial_hours now stand for")
        model, rules, system, clock = request.model(), request.rules(), request.system(), Clock()
        earlier: dict[str, Any] = {
            name: _result_in(file, name) for name, file in (("start", start), ("after", after)) if file
        }
    for text in trip or ():
        system = _with_trip(system, text)
    if bids is not None and not model.parameters.get("bid"):
        raise InputError("--bids needs the model profit with --bid")
    try:
        with showing_progress():
            result = pbux.solve(
                system,
                model,
                rules=rules,
                threads=threads,
                scheduler=scheduler,
                window=window,
                look_ahead=look_ahead,
                keep=keep,
                **earlier,
                **flags.solver_options(options),
            )
    except (InfeasibleError, NoSolutionError) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "no_solution"
        if json:
            figures = dict(zip(_FIGURES, (status, nan, nan, nan, clock.elapsed), strict=True))
            say_json(figures | {"reason": str(error)})
        raise type(error)(f"{status.replace('_', ' ')}: {error}") from None
    if bids is not None:
        table = pbux.bid_table(result, steps=bid_steps, tick=price_tick, model=model)
        with replacing(bids) as draft:
            write_csv([table.columns, *table.to_numpy(object)], draft)
    return deliver(result, out, report, json, bids)


flags.with_flags(solve, *(each for each in flags.of_function(Options, _SOLVER) if each.name != "threads"))


def _result_in(file: str, flag: str) -> xr.Dataset:
    if "on" not in (result := pbux.load(file)):
        raise InputError(f"{file}: --{flag} takes a result that has a schedule")
    return result


def _with_trip(system: xr.Dataset, text: str) -> xr.Dataset:
    if not (found := re.fullmatch(r"(.+)=\s*(\d+)\s*(?:-\s*(\d+))?", text)):
        raise InputError(f"--trip takes UNIT=HOUR or UNIT=FIRST-LAST, not {text!r}")
    unit, hours = found[1].strip(), system.hour.values
    first, last = int(found[2]), int(found[3] or hours[-1])
    if unit not in system.unit.values:
        raise InputError(f"--trip: there is no unit {unit!r}{nearest(unit, system.unit.values)}")
    if not hours[0] <= first <= last <= hours[-1]:
        raise InputError(f"--trip {text}: the hours must rise, and lie from {hours[0]} to {hours[-1]}")
    tripped = (system.unit == unit) & (system.hour >= first) & (system.hour <= last)
    return system.assign(tripped=tripped | or_default(system, "tripped"))


def check_targets(out: str | None, *files: str | None) -> None:
    if out is not None:
        check_target(out)
    for file in files:
        if file is not None:
            check_writable(file)


def _save(result: xr.Dataset, out: str) -> None:
    """A result that does not fit into tables is kept beside them, since the solve may have taken hours."""
    try:
        pbux.save(result, out)
    except InputError as error:
        beside = Path(f"{Path(out)}.nc")
        if Path(out).suffix.lower() == ".nc" or beside.exists():
            raise
        pbux.save(result, beside)
        raise InputError(f"{error}. The result is kept in {beside}") from None


def deliver(
    result: xr.Dataset,
    out: str | None,
    report: str | None,
    json: bool,
    bids: str | None = None,
    is_saved: bool = False,
) -> int:
    if out is not None and not is_saved:
        _save(result, out)
    if report is not None:
        from pbux.report import write_report

        write_report(result, report)
    if json:
        names = [
            *_FIGURES,
            *(["foresight"] if "backtest" in result.attrs else []),
            *(["reason"] if (result.reason != "").any() else []),
            *["scenario"] * result.status.ndim,
        ]
        say_json({name: result[name].values.tolist() for name in names})
    else:
        say(
            "\n".join(
                [*summary(result), *(f"Wrote {path}" for path in (out, report, bids) if path is not None)]
            )
        )
    if "ended_as" in result.attrs:
        return STATUS_CODES[result.attrs["ended_as"]]
    return next((code for status, code in STATUS_CODES.items() if (result.status == status).any()), 0)
