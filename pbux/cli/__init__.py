"""The command line. `app` has the commands."""

import gc
import os
import sys
import threading

_CLOSED_PIPE = 141  # as a shell reports a program that SIGPIPE has ended


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit code."""
    from pbux.cli import app

    return app.run(arguments)


def main() -> None:
    # Python would look for garbage among the libraries' objects again and again, and once more at the end.
    gc.set_threshold(200_000)
    try:
        code = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        os._exit(_CLOSED_PIPE)
    if any(thread.name == "pbux-highs" for thread in threading.enumerate()):
        os._exit(code)  # a solver that was left to end alone would hold up, or crash, an orderly exit
    gc.freeze()
    sys.exit(code)
