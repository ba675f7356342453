"""`pbux check SYSTEM|RESULT`."""

from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

import pbux
from pbux.cli import flags
from pbux.cli.terminal import say, say_json
from pbux.cli.user_files import stored_model

_MOST_SHOWN = 50


def check(
    source: Annotated[str, Parameter(help="A system or a result.")],
    /,
    *,
    model: Annotated[str | None, Parameter(help="FILE.py:Model, to run your model's own audit too.")] = None,
    json: flags.Json = False,
) -> int:
    """Check a system's data, or audit a result's schedule and objective."""
    data = pbux.load(source)
    findings = pbux.check(data, stored_model(model, data))
    if json:
        say_json({"findings": [asdict(finding) for finding in findings]})
    elif findings:
        more = [f"... and {len(findings) - _MOST_SHOWN} more"] if len(findings) > _MOST_SHOWN else []
        say("\n".join([f"{source} fails the audit:", *map(str, findings[:_MOST_SHOWN]), *more]))
    else:
        sizes = ", ".join(
            f"{dim}s: {data.sizes[dim]}" for dim in ("unit", "hour", "node", "line") if dim in data.dims
        )
        say(
            f"{source} passes the audit" if "model" in data.attrs else f"{source} is a sound system ({sizes})"
        )
    return 1 if findings else 0
