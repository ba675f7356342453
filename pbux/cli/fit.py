"""`pbux fit FILE`."""

from math import isfinite
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from pbux.cli import flags
from pbux.cli.terminal import say, say_json, table
from pbux.facts import number

_FIGURES = ("curve", "tau", "nu", "tau_error", "nu_error", "r2_training", "r2_held_out", "bic")


def fit(
    file: Annotated[
        str, Parameter(help="A table with the columns price and accepted: a rate, or yes or no.")
    ],
    /,
    *,
    curve: Annotated[
        Literal["linear", "exponential", "logit"] | None,
        Parameter(help="The curve to fit. Without it, all three are compared."),
    ] = None,
    seed: Annotated[int, Parameter(help="Picks the fifth of the rows that is held out.")] = 0,
    json: flags.Json = False,
) -> None:
    """Fit a willingness-to-pay curve to prices and their acceptance."""
    from pbux.demand.fitting import fit_file

    best = fit_file(file, curve, seed)
    first, *others = ({name: getattr(each, name) for name in _FIGURES} for each in (best, *best.others))
    if json:
        say_json({**first, "others": others})
        return
    held_out = int(best.points.held_out.sum())
    header = ["curve", "tau (error)", "nu (error)", "R2 training", "R2 held out", "BIC"]
    given = " ".join(
        f"--{name} {_short(value, 6)}" for name, value in best.fitted.items() if value is not None
    )
    say(f"{len(best.points) - held_out:,} points fitted, {held_out:,} held out\n")
    say("\n".join(table(header, map(_row, [first, *others]))))
    say(f"\n{best.curve} fits best, with the lowest BIC" if curve is None else "")
    say(f"To solve with it: pbux solve wtp SYSTEM {given}")


def _row(figures: dict[str, Any]) -> list[str]:
    parameters = [
        "" if figures[name] is None else f"{_short(figures[name], 4)} ({_short(figures[f'{name}_error'], 2)})"
        for name in ("tau", "nu")
    ]
    scores = [number(figures["r2_training"], 3), number(figures["r2_held_out"], 3), number(figures["bic"], 1)]
    return [figures["curve"], *parameters, *scores]


def _short(value: str | float, digits: int) -> str:
    return value if isinstance(value, str) else f"{value:.{digits}g}" if isfinite(value) else "-"
