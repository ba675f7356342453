"""`pbux equations MODEL SYSTEM`."""

from typing import Annotated

from cyclopts import Parameter

import pbux
from pbux.cli.model_commands import Request
from pbux.cli.terminal import say


def equations(
    request: Request,
    /,
    *,
    family: Annotated[
        str | None, Parameter(help="Only this family of variables, constraints or costs.")
    ] = None,
    unit: Annotated[str | None, Parameter(help="Only what bears on this unit.")] = None,
    hour: Annotated[int | None, Parameter(help="Only what bears on this hour.")] = None,
    first: Annotated[int, Parameter(help="How many entries of each family to write out.")] = 3,
) -> None:
    """List the variables, constraints and objective of a model on a system."""
    model, rules = request.model(), request.rules()
    problem = pbux.build(request.system(), model, rules=rules)
    say(str(problem.equations(family, unit=unit, hour=hour, first=first)))
