"""`pbux systems`."""

from pbux.cli.terminal import say
from pbux.formats import bundled


def systems() -> None:
    """List the bundled systems."""
    width = max(map(len, bundled.names()))
    for name in bundled.names():
        say(f"{name:{width}}  {bundled.describe(name)}")
