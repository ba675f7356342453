"""`pbux why RESULT --unit G --hour H`."""

from typing import Annotated, Any

import xarray as xr
from cyclopts import Group, Parameter

import pbux
from pbux.cli import flags
from pbux.cli.terminal import say, say_json, showing_progress, table
from pbux.cli.user_files import ModelFile, stored_model
from pbux.facts import amount, largest, number, signed, switched
from pbux.markets import why as asking
from pbux.system.currency import currency


def why(
    result: Annotated[str, Parameter(help="A result of any model.")],
    /,
    *,
    unit: Annotated[str, Parameter(help="The unit's name.")],
    hour: Annotated[int, Parameter(help="The step in which the decision is reversed.")],
    model: ModelFile = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Show what it would cost to run a unit that is off, or to stop one that is on."""
    data = pbux.load(result)
    with showing_progress():
        answer = pbux.why(data, unit, hour, model=stored_model(model, data), **options)
    if json:
        figures = {
            str(name): it.to_series().to_dict() if it.ndim else it.item()
            for name, it in answer.items()
            if it.ndim < 2
        }
        say_json({**answer.attrs, "was_on": bool(answer.was_on), **figures})
    else:
        say("\n".join(_in_words(answer, data)))


flags.with_flags(
    why, *(each for each in flags.of_function(asking.why, Group("Solve")) if each.name != "model")
)


def _in_words(answer: xr.Dataset, result: xr.Dataset) -> list[str]:
    state, verb = ("on", "stop") if answer.was_on else ("off", "run")
    opening = f"{answer.attrs['unit']} is {state} in hour {answer.attrs['hour']}"
    if reason := answer.reason.item():
        return [f"{opening}, and cannot {verb} then: {reason}"]
    cost, low, high = (answer[f"extra_cost{end}"].item() for end in ("", "_low", "_high"))
    effect = "cost" if cost > -0.005 else "gain"
    lines = [f"{opening}. To {verb} it then would {effect} {amount(result, abs(cost))}."]
    if high - low >= 0.01:
        lines.append(f"Given the gaps, the optimum loses from {number(low)} to {amount(result, high)}.")
    lines += [f"{unit}: {hours}" for unit, hours in list(switched(answer.on_change))[:20]]
    parts = [[name.replace("_", " "), signed(cost)] for name, cost in largest(answer.extra_cost_by_part)]
    names = dict.fromkeys(
        unit for it in (answer.extra_cost_by_unit, answer.energy_change) for unit, _ in largest(it)
    )
    units = [
        [name, *(signed(answer[it].sel(unit=name)) for it in ("extra_cost_by_unit", "energy_change"))]
        for name in names
    ]
    for header, rows in (
        (["part", f"extra cost {currency(result)}"], parts),
        (["unit", f"extra cost {currency(result)}", "output MWh"], units),
    ):
        lines += ["", *table(header, rows, 12)] if rows else []
    return lines
