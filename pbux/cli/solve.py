"""`pbux solve MODEL SYSTEM`: one command per model, with the model's parameters as flags."""

from collections.abc import Callable
from math import nan
from typing import Annotated, Any

import xarray as xr
from cyclopts import App, Group, Parameter

import pbux
from pbux.cli import flags
from pbux.cli.inputs import SERIES_FLAGS, FreeUnits, read_system
from pbux.cli.summary import summary
from pbux.cli.terminal import say, say_json, showing_progress
from pbux.errors import InfeasibleError, InputError, NoSolutionError
from pbux.formats import check_target
from pbux.formats.files import check_writable
from pbux.models import MODELS, Model
from pbux.solvers.options import Clock, Options

app = App(name="solve", help="Solve a model on a system.", help_format="plaintext")
_SOLVER = Group("Solver", sort_key=2)
_OPTIONS = flags.of_function(Options, _SOLVER)
_FIGURES = ("status", "objective", "bound", "gap", "seconds")


def _command(kind: type[Model]) -> Callable[..., int]:
    parameters, has_curve = flags.of_model(kind), "curve" in kind.__dataclass_fields__

    def solve(
        system: Annotated[str, Parameter(help="A bundled system (see `pbux systems`), a folder or a file.")],
        /,
        *,
        out: flags.Out = None,
        report: Annotated[str | None, Parameter(help="Where to write the report, an HTML page.")] = None,
        json: flags.Json = False,
        fit: Annotated[
            str | None, Parameter(help="Take the curve from a table of offers.", show=has_curve)
        ] = None,
        free_units: FreeUnits = False,
        window: Annotated[
            int | None, Parameter(help="Roll, keeping so many steps of each solve.", group=_SOLVER)
        ] = None,
        look_ahead: Annotated[int, Parameter(help="Further steps that each window sees.", group=_SOLVER)] = 0,
        **given: Any,
    ) -> int:
        if out is not None:
            check_target(out)
        if report is not None:
            check_writable(report)
        model = _model(kind, flags.taken(given, parameters), fit)
        data, clock = read_system(system, free_units, given), Clock()
        try:
            with showing_progress():
                result = pbux.solve(
                    data, model, window=window, look_ahead=look_ahead, **flags.taken(given, _OPTIONS)
                )
        except (InfeasibleError, NoSolutionError) as error:
            status = "infeasible" if isinstance(error, InfeasibleError) else "no_solution"
            if json:
                say_json(
                    dict(
                        zip(_FIGURES, (status, nan, nan, nan, clock.elapsed), strict=True), reason=str(error)
                    )
                )
            raise type(error)(f"{status.replace('_', ' ')}: {error}") from None
        return _deliver(result, out, report, json)

    solve.__doc__ = (kind.__doc__ or "").splitlines()[0]
    return flags.with_flags(solve, *parameters, *_OPTIONS, *SERIES_FLAGS)


def _model(kind: type[Model], given: dict[str, Any], offers: str | None) -> Model:
    if offers is not None:
        from pbux.demand.fitting import fit_file

        if "curve" not in kind.__dataclass_fields__ or {"tau", "nu"} & given.keys():
            raise InputError("--fit gives the curve of the model wtp, in place of --tau and --nu")
        given = {**given, "curve": fit_file(offers, given.get("curve"))}
    return flags.model_from(kind, given)


def _deliver(result: xr.Dataset, out: str | None, report: str | None, json: bool) -> int:
    if out is not None:
        pbux.save(result, out)
    if report is not None:
        from pbux.report import write_report

        write_report(result, report)
    if json:
        names = [
            *_FIGURES,
            *["reason"] * bool((result.reason != "").any()),
            *["scenario"] * result.status.ndim,
        ]
        say_json({name: result[name].values.tolist() for name in names})
    else:
        say("\n".join([*summary(result), *(f"Wrote {path}" for path in (out, report) if path is not None)]))
    if "window" in result.dims and (reason := result.reason.item()):
        return 4 if "before a schedule was found" in reason else 3
    return 3 if (result.status == "infeasible").any() else 4 if (result.status == "no_solution").any() else 0


for _name, _kind in MODELS.items():
    app.command(_command(_kind), name=_name)
