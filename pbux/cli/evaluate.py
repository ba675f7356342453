"""`pbux evaluate RESULT`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import xarray as xr
from cyclopts import Parameter

import pbux
from pbux.cli import flags
from pbux.cli.terminal import say, say_json, table
from pbux.cli.user_files import ModelFile, stored_model
from pbux.facts import number, out_of_sample
from pbux.formats import check_target
from pbux.formats.files import reserving

_Price = Annotated[float | None, Parameter(help="In those scenarios, in place of the result's own ($/MWh).")]
_FILE = "a CSV file with the column {} and any of sample, hour and {}"


def evaluate(
    result: Annotated[str, Parameter(help="A result. Without --scenarios, of robust or adaptive.")],
    /,
    *,
    scenarios: Annotated[
        str | None, Parameter(help="A system in whose scenarios the plan is dispatched.")
    ] = None,
    shed_price: _Price = None,
    surplus_price: _Price = None,
    reserve_shortfall_price: _Price = None,
    model: ModelFile = None,
    threads: Annotated[int | None, Parameter(help="Cores to use for the scenarios. By default all.")] = None,
    samples: Annotated[int, Parameter(help="robust: how many slopes to draw.")] = 50,
    distribution: Annotated[str, Parameter(help="robust: uniform, normal or wide.")] = "uniform",
    seed: Annotated[int, Parameter(help="robust: seed of the draws.")] = 0,
    slopes: Annotated[
        str | None,
        Parameter(help=f"robust: your own samples ($/MW2h) as 0.1,0.2, or {_FILE.format('slope', 'node')}."),
    ] = None,
    load_deviation: Annotated[
        str | None,
        Parameter(
            help=f"adaptive: MW in all, by hour as 10,-5,2, or {_FILE.format('deviation', 'node')}.",
            allow_leading_hyphen=True,
        ),
    ] = None,
    capacity_deviation: Annotated[
        str | None, Parameter(help=f"adaptive: {_FILE.format('deviation (MW)', 'unit')}.")
    ] = None,
    redispatch: Annotated[
        Literal["both", "up"], Parameter(help="adaptive: output may move both ways, or only up.")
    ] = "both",
    out: flags.Out = None,
    json: flags.Json = False,
) -> None:
    """Try a plan in other scenarios, under sampled slopes, or under realised load and capacity."""
    if out is not None:
        check_target(out)
    with reserving(out):
        data = pbux.load(result)
        given: dict[str, Any] = {
            "slopes": _given("slopes", slopes, "slope", "$/MW2h", "node"),
            "load_deviation": _given("load_deviation", load_deviation, "deviation", "MW", "node"),
            "capacity_deviation": _given("capacity_deviation", capacity_deviation, "deviation", "MW", "unit"),
            "scenarios": scenarios and pbux.load(scenarios),
            "model": stored_model(model, data),
        }
    given |= {"shed_price": shed_price, "surplus_price": surplus_price, "threads": threads}
    given |= {"reserve_shortfall_price": reserve_shortfall_price}
    evaluated = pbux.evaluate(
        data, samples=samples, distribution=distribution, seed=seed, redispatch=redispatch, **given
    )
    if out is not None:
        pbux.save(evaluated, out)
    figures = _figures(evaluated)
    if json:
        say_json({name: array.values.tolist() for name, array in figures.items()})
        return
    lines = _in_words(evaluated, figures)
    say("\n".join(lines + ([f"Wrote {out}"] if out is not None else [])))


def _in_words(evaluated: xr.Dataset, figures: dict[str, xr.DataArray]) -> list[str]:
    if "sample_objective" in evaluated:
        return [f"{label}: {value}" for label, value in out_of_sample(evaluated)]
    statistics = ("mean", "std", "min", "max")
    rows = (
        [name, *(number(getattr(array * 1.0, each)()) for each in statistics)]
        for name, array in figures.items()
    )
    lines = table([f"over {evaluated.sizes['sample']} samples", *statistics], rows)
    if "redispatch_cost" in evaluated and (failed := int(evaluated.redispatch_cost.isnull().sum())):
        lines.append(f"{failed} of them have no dispatch under this commitment")
    return lines


def _given(name: str, text: str | None, column: str, unit: str, dim: str) -> Any:
    if text is None:
        return None
    if not Path(text).suffix.lstrip(".").isalpha():
        return flags.numbers(name, text)
    from pbux.markets.samples import read_samples

    return read_samples(text, column, unit, dim)


def _figures(evaluated: xr.Dataset) -> dict[str, xr.DataArray]:
    if "sample_objective" in evaluated:
        return {str(name): it for name, it in evaluated.data_vars.items() if str(name).startswith("sample_")}
    figures = {"mean_price": evaluated.price.mean(["node", "hour"])}
    if "welfare" in evaluated:
        shortfall = (evaluated.sample_shortfall * evaluated.duration).sum("hour")
        return {"welfare": evaluated.welfare, "reserve_shortfall": shortfall, **figures}
    return {
        name: evaluated[name] for name in ("within_set", "rule_cost", "redispatch_cost", "intraday_bound")
    } | figures
