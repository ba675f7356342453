"""`pbux convert SOURCE TARGET`."""

from typing import Annotated, Any

from cyclopts import Parameter

import pbux
from pbux.cli import flags
from pbux.cli.inputs import PLANT_FLAGS, SERIES_FLAGS, FreeUnits, read_system
from pbux.cli.terminal import say
from pbux.formats import check_target
from pbux.formats.files import reserving


def convert(
    source: Annotated[str, Parameter(help="A bundled system, or a folder or file that pbux reads.")],
    target: Annotated[str, Parameter(help="A .nc or .xlsx file, or a folder of CSV files.")],
    /,
    *,
    free_units: FreeUnits = False,
    **given: Any,
) -> None:
    """Write a system or a result in another format."""
    check_target(target)
    with reserving(target):
        data = read_system(source, free_units, given)
    pbux.save(data, target)
    say(f"Wrote {target}")


flags.with_flags(convert, *SERIES_FLAGS, *PLANT_FLAGS)
