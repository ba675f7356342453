"""`pbux price RESULT`."""

from typing import Annotated

import xarray as xr
from cyclopts import Parameter

import pbux
from pbux.cli import flags
from pbux.cli.terminal import say, say_json, table
from pbux.cli.user_files import ModelFile, stored_model
from pbux.facts import number
from pbux.formats import check_target
from pbux.formats.files import reserving
from pbux.markets.variables import TAKING_PROFIT_BACK
from pbux.system.currency import currency
from pbux.system.modes import as_plants

_BY_UNIT = ("revenue", "cost", "payment", "uplift", "lost_opportunity")
_TOTALS = ("dual_value", "dual_gap", "slack_value", "intraday_bound")


def price(
    result: Annotated[str, Parameter(help="A result of an operator's model.")],
    /,
    *,
    scheme: Annotated[
        str,
        Parameter(
            help="marginal, pay-as-bid, convex-hull or adaptive; several, with commas, to compare them."
        ),
    ] = "marginal",
    gap: Annotated[float, Parameter(help="Relative gap to prove for convex-hull prices.")] = 1e-7,
    time_limit: Annotated[float | None, Parameter(help="Seconds to search for convex-hull prices.")] = None,
    model: ModelFile = None,
    out: flags.Out = None,
    json: flags.Json = False,
) -> None:
    """Add prices and payments to a result."""
    if out is not None:
        check_target(out)
    schemes = [name.strip() for name in scheme.split(",")] if "," in scheme else scheme
    with reserving(out):
        data = pbux.load(result)
        own = stored_model(model, data)
    settled = pbux.settle(data, schemes, gap=gap, time_limit=time_limit, model=own)
    if out is not None:
        pbux.save(settled, out)
    if json:
        figures = {name: settled[name] for name in ("objective", *_TOTALS) if name in settled}
        figures |= {name: settled[name].sum("unit", skipna=False) for name in _BY_UNIT}
        figures |= {name: settled[name] for name in ("node", "hour", "price", "reserve_price")}
        if "dual_gap" in figures:
            figures["gap"] = figures["dual_gap"]
        say_json({"scheme": schemes, **{name: array.values.tolist() for name, array in figures.items()}})
    else:
        say("\n".join(_lines(settled) + ([f"Wrote {out}"] if out is not None else [])))


def _lines(settled: xr.Dataset) -> list[str]:
    each = settled if "scheme" in settled.dims else settled.expand_dims(scheme=[settled.attrs["scheme"]])
    amounts = {"revenue + uplift": each.revenue + each.uplift} | {name: each[name] for name in _BY_UNIT}
    totals = [amount.sum(set(amount.dims) - {"scheme"}).values for amount in amounts.values()]
    header = [f"{name} {currency(settled)}" for name in amounts]
    rows = ([name, *map(number, values)] for name, *values in zip(each.scheme.values, *totals, strict=True))
    lines = [*table(["scheme", *header], rows), "A market pays revenue + uplift."]
    if as_bid := [name for name in each.scheme.values if name in TAKING_PROFIT_BACK]:
        lines[-1] += f" Under {' and '.join(as_bid)}, payment takes back any profit, and so equals cost."
    lines.append("")
    if "scenario" in settled.dims:
        return ["Totals over all scenarios", *lines]
    for name in _TOTALS:
        if name in each:
            value = float(each[name].max())
            shown = f"{value:.2g}" if name == "dual_gap" else f"{number(value)} {currency(settled)}"
            lines.append(f"{each[name].long_name}: {shown}")
    columns = [
        [
            number(low) + (f" to {number(high)}" if high - low > 0.005 else "")
            for low, high in zip(*ends, strict=True)
        ]
        for ends in zip(
            each.price.min("node").transpose("scheme", ...).values,
            each.price.max("node").transpose("scheme", ...).values,
            strict=True,
        )
    ]
    header = ["hour", *(f"{name} {currency(settled)}/MWh" for name in each.scheme.values)]
    lines += [
        *([""] if lines[-1] else []),
        *table(header, zip(map(str, each.hour.values), *columns, strict=True), 48),
        "",
    ]
    if "scheme" not in settled.dims:
        figures = [as_plants(settled, settled[name]) for name in _BY_UNIT]
        rows = (
            [name, *map(number, values)]
            for name, *values in zip(figures[0].unit.values, *(each.values for each in figures), strict=True)
        )
        lines += table(["unit", *(f"{name} {currency(settled)}" for name in _BY_UNIT)], rows)
    return lines
