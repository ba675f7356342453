"""`pbux report RESULT --out FILE.html`."""

from typing import Annotated

from cyclopts import Parameter

import pbux
from pbux.cli.terminal import say
from pbux.errors import InputError
from pbux.formats.files import reserving


def report(
    result: Annotated[str, Parameter(help="A result, or the archive of a study.")],
    /,
    *,
    out: Annotated[str, Parameter(help="Where to write the page: FILE.html.")],
) -> None:
    """Write a page that shows a result, and works offline."""
    from pbux.report import write_report

    if not out.lower().endswith((".html", ".htm")):  # so that a slip cannot overwrite the result itself
        raise InputError(f"{out}: the name of a report ends in .html")
    with reserving(out):
        data = pbux.load(result)
    write_report(data, out)
    say(f"Wrote {out}")
