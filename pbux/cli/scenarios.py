"""`pbux sample SYSTEM`, `pbux reduce SYSTEM` and `pbux stochastic-value RESULT`."""

from typing import Annotated, Any

from cyclopts import Group, Parameter

import pbux
from pbux.cli import flags
from pbux.cli.inputs import PLANT_FLAGS, SERIES_FLAGS, FreeUnits, read_system
from pbux.cli.terminal import say, say_json, showing_progress
from pbux.cli.user_files import ModelFile, stored_model
from pbux.errors import InputError
from pbux.facts import values_of_scenarios
from pbux.formats import check_target
from pbux.formats.files import reserving
from pbux.markets.stochastic_value import stochastic_value as valued
from pbux.markets.variables import STOCHASTIC_VALUE

_System = Annotated[str, Parameter(help="A bundled system, or a folder or file that pbux reads.")]
_Target = Annotated[str, Parameter(help="Where to write: .nc, .xlsx or a folder of CSV files.")]
_SPREAD = "As demand=0.03 or wind=0.2: the errors' standard deviation over the forecast. Repeat it for more."
_ERRORS = "A table of past outcomes less their forecasts, with a column for each series or group of units."
_CAPACITY = "As wind=300: the MW that each such unit gives at most, if not its highest p_max."


def sample(
    system: _System,
    /,
    *,
    out: _Target,
    count: Annotated[
        int | None, Parameter(help="How many. By default 50, or one for each day of errors.")
    ] = None,
    spread: Annotated[list[str] | None, Parameter(help=_SPREAD, negative="")] = None,
    persistence: Annotated[float, Parameter(help="Their correlation from one hour to the next.")] = 0.8,
    errors: Annotated[str | None, Parameter(help=_ERRORS)] = None,
    capacity: Annotated[list[str] | None, Parameter(help=_CAPACITY, negative="")] = None,
    seed: Annotated[int, Parameter(help="Of the draws.")] = 0,
    free_units: FreeUnits = False,
    **given: Any,
) -> None:
    """Make scenarios of demand, availability and prices around a system's forecast."""
    check_target(out)
    with reserving(out):
        named = {"spread": _by_name("spread", spread), "capacity": _by_name("capacity", capacity)}
        forecast = read_system(system, free_units, given)
        data = pbux.sample(forecast, count, persistence=persistence, errors=errors, seed=seed, **named)
    pbux.save(data, out)
    say(f"Wrote {data.sizes['scenario']} scenarios to {out}")


def _by_name(flag: str, texts: list[str] | None) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in texts or ():
        name, _, value = text.rpartition("=")
        try:
            if not name.strip() or found.setdefault(name.strip(), float(value)) != float(value):
                raise ValueError
        except ValueError:
            raise InputError(
                f"--{flag} takes NAME=NUMBER, with one number for each name; not {text!r}"
            ) from None
    return found


def reduce(
    system: _System,
    /,
    *,
    count: Annotated[int, Parameter(help="How many to keep.")],
    out: _Target,
    free_units: FreeUnits = False,
    **given: Any,
) -> None:
    """Keep the scenarios that stand best for all, with new probabilities."""
    check_target(out)
    with reserving(out):
        data = pbux.reduce_scenarios(read_system(system, free_units, given), count)
    pbux.save(data, out)
    say(f"Wrote {data.sizes['scenario']} scenarios to {out}")


def stochastic_value(
    result: Annotated[str, Parameter(help="A result that was solved with --stochastic.")],
    /,
    *,
    model: ModelFile = None,
    out: flags.Out = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Show what planning for the scenarios gains (VSS), and what knowing them would (EVPI)."""
    if out is not None:
        check_target(out)
    with reserving(out), showing_progress():
        data = pbux.load(result)
        found = valued(data, model=stored_model(model, data), **options)
    if out is not None:
        pbux.save(found, out)
    if json:
        return say_json({name: found[name].item() for name in STOCHASTIC_VALUE})
    lines = [f"{label}: {value}" for label, value in values_of_scenarios(found)]
    say("\n".join(lines + [f"Wrote {out}"] * (out is not None)))


for _command in (sample, reduce):
    flags.with_flags(_command, *SERIES_FLAGS, *PLANT_FLAGS)
flags.with_flags(
    stochastic_value, *(each for each in flags.of_function(valued, Group("Solve")) if each.name != "model")
)
