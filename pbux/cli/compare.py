"""`pbux compare A B`."""

from typing import Annotated

import xarray as xr
from cyclopts import Parameter

import pbux
from pbux.cli import flags
from pbux.cli.terminal import say, say_json, table
from pbux.errors import InputError
from pbux.facts import change_tables, objective_change, switched
from pbux.formats.files import check_writable, reserving
from pbux.system.dataset import expectation


def compare(
    a: Annotated[str, Parameter(help="A result.")],
    b: Annotated[str, Parameter(help="Another.")],
    /,
    *,
    report: flags.Report = None,
    json: flags.Json = False,
) -> None:
    """Show which inputs of two results differ, and what changed in cost, commitment and output."""
    if report is not None:
        check_writable(report)
    with reserving(report):
        results = [pbux.load(each) for each in (a, b)]
    try:
        change = pbux.compare(*results)
    except InputError as error:
        raise InputError(f"{a} and {b}: {error}") from None
    if report is not None:
        from pbux.report import write_report

        write_report(change, report)
    if json:
        return say_json(_as_json(change))
    lines = [f"{b} less {a}", *(f"{label}: {value}" for label, value in objective_change(change))]
    for title, header, rows in change_tables(change):
        shown = table(header, rows, words=header[-1] == "change") if rows else []
        lines += ["", f"{title}:" + " none" * (not rows), *shown]
    say("\n".join(lines + [f"Wrote {report}"] * (report is not None)))


def _as_json(change: xr.Dataset) -> dict[str, object]:
    def by_label(values: xr.DataArray) -> dict[str, object]:
        return expectation(change, values).to_series().to_dict()

    names = ("objective", "objective_low", "objective_high")
    return {name: expectation(change, change[name]).item() for name in names} | {
        "inputs": by_label(change.input_change),
        "parts": by_label(change.parts),
        "commitment": dict(switched(change.on)),
        "energy": by_label((change.power * change.duration).sum("hour")),
    }
