"""The command line: one thin function per command. Each returns its exit code, or None for 0."""

import logging
import os
import sys
import threading
import warnings

from cyclopts import App, CycloptsError

from pbux.cli import check, convert, evaluate, fit, price, report, solve, study, systems
from pbux.cli.terminal import Notes, complain, listening, show_warning
from pbux.errors import Error, InfeasibleError, InputError, NoSolutionError, each_warning_once

EXIT_CODES = {InputError: 2, InfeasibleError: 3, NoSolutionError: 4}

app = App(
    name="pbux",
    help="Unit commitment when demand answers to price.",
    help_format="plaintext",
    suppress_keyboard_interrupt=False,
)
app.command(solve.app)
app.command(price.price)
app.command(evaluate.evaluate)
app.command(fit.fit)
app.command(report.report)
app.command(study.study)
app.command(check.check)
app.command(convert.convert)
app.command(systems.systems)


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit code."""
    with warnings.catch_warnings(), each_warning_once(), listening("pbux.input", logging.INFO, Notes()):
        warnings.showwarning = show_warning
        try:
            return app(arguments, exit_on_error=False, result_action="return_value") or 0
        except CycloptsError:
            return EXIT_CODES[InputError]
        except Error as error:
            complain(f"error: {error}")
            return next((code for kind, code in EXIT_CODES.items() if isinstance(error, kind)), 1)
        except KeyboardInterrupt:
            complain("interrupted")
            return EXIT_CODES[NoSolutionError]


def main() -> None:
    try:
        code = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        os._exit(0)
    if any(thread.name == "pbux-highs" for thread in threading.enumerate()):
        os._exit(code)  # a solver that was left to end alone would hold up, or crash, an orderly exit
    sys.exit(code)
