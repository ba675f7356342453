"""`pbux export MODEL SYSTEM FILE.mps`."""

from typing import Annotated

from cyclopts import Parameter

import pbux
from pbux.cli.model_commands import Request
from pbux.cli.terminal import say
from pbux.formats.files import reserving


def export(
    request: Request,
    file: Annotated[str, Parameter(help="Where to write the problem: .mps or .lp.")],
    /,
    *,
    pieces: Annotated[int, Parameter(help="Linear pieces for each nonlinear term.")] = 16,
) -> None:
    """Write the whole problem of a model on a system, for another solver."""
    from pbux.workflows.export import check_export

    check_export(file, pieces)
    with reserving(file):
        model, rules, system = request.model(), request.rules(), request.system()
    notes = pbux.build(system, model, rules=rules).export(file, pieces=pieces)
    say("\n".join([*(notes or ["The problem is linear, so the file is exact"]), f"Wrote {file}"]))
