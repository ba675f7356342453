"""The commands: one thin function per command. Each returns its exit code, or None for 0."""

import logging
import warnings

from cyclopts import App, CycloptsError

from pbux.cli import (
    backtest,
    check,
    compare,
    convert,
    equations,
    evaluate,
    export,
    fit,
    marginals,
    price,
    report,
    scenarios,
    solve,
    study,
    systems,
    why,
)
from pbux.cli.model_commands import app_for
from pbux.cli.terminal import Notes, complain, listening, show_warning
from pbux.cli.user_files import blaming_users_files, model_in, names_a_model
from pbux.errors import Error, InfeasibleError, InputError, NoSolutionError, each_warning_once
from pbux.models import MODELS
from pbux.models.base import Seller

EXIT_CODES = {InputError: 2, InfeasibleError: 3, NoSolutionError: 4}

_ON_MODELS = {
    each.__name__: each for each in (solve.solve, backtest.backtest, equations.equations, export.export)
}
_OTHERS = (
    price.price,
    marginals.marginals,
    compare.compare,
    why.why,
    evaluate.evaluate,
    scenarios.sample,
    scenarios.reduce,
    scenarios.stochastic_value,
    fit.fit,
    report.report,
    study.study,
    check.check,
    convert.convert,
    systems.systems,
)


def make_app(arguments: list[str]) -> App:
    """The commands. Only one that the arguments name gets its models, the user's own among them."""
    app = App(
        name="pbux",
        help="Unit commitment when demand answers to price.",
        help_format="plaintext",
        suppress_keyboard_interrupt=False,
    )
    command, model, *_ = [*arguments, "", ""]
    for name, action in _ON_MODELS.items():
        own = {model: model_in(model)} if name == command and names_a_model(model) else {}
        models = {
            each: kind for each, kind in MODELS.items() if name != "backtest" or issubclass(kind, Seller)
        }
        app.command(app_for(action, (own or models) if name in arguments else {}))
    for other in _OTHERS:
        app.command(other)
    return app


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit code."""
    with warnings.catch_warnings(), each_warning_once(), listening("pbux.input", logging.INFO, Notes()):
        warnings.showwarning = show_warning
        try:
            with blaming_users_files():
                return make_app(arguments)(arguments, exit_on_error=False, result_action="return_value") or 0
        except CycloptsError:
            return EXIT_CODES[InputError]
        except Error as error:
            complain(f"error: {error}")
            return next((code for kind, code in EXIT_CODES.items() if isinstance(error, kind)), 1)
        except MemoryError:
            complain("error: this is beyond the limit of the memory here")
            return EXIT_CODES[InputError]
        except KeyboardInterrupt:
            complain("interrupted")
            return EXIT_CODES[NoSolutionError]
