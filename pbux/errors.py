"""What pbux raises and warns."""

import inspect
import re
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import groupby, takewhile
from types import CodeType


class Error(Exception):
    """The base of every error that pbux raises on purpose.

    Examples
    --------
    >>> issubclass(pbux.InfeasibleError, pbux.Error)
    True
    """


class InputError(Error, ValueError):
    """The data, a parameter or an option cannot be used.

    Parameters
    ----------
    problems
        One sentence per fault.

    Examples
    --------
    >>> pbux.models.Cost(shed_price=-1)
    Traceback (most recent call last):
    pbux.errors.InputError: shed_price must be a number at least 0, not -1
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:" + "".join(f"\n- {problem}" for problem in self.problems)


class InfeasibleError(Error):
    """No schedule exists. The message says why.

    Examples
    --------
    >>> system = pbux.load("chen")
    >>> pbux.solve(system.assign(demand=10 * system.demand), pbux.models.Cost())
    Traceback (most recent call last):
    pbux.errors.InfeasibleError: hour 1...
    """


class NoSolutionError(Error):
    """The solve was stopped before it had a schedule.

    Examples
    --------
    >>> pbux.solve(pbux.load("ten-unit"), pbux.models.Cost(), time_limit=1e-6)
    Traceback (most recent call last):
    pbux.errors.NoSolutionError: the time limit came before a schedule was found
    """


class InputWarning(UserWarning):
    """The input is legal, but may not mean what its author intended.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", pbux.InputWarning)  # stop at the first
    """


def first_few(names: Iterable[object], most: int = 5) -> str:
    """For a message: the first names, and how many more there are."""
    texts = list(map(str, names))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def spans(hours: Iterable[int], most: int = 6) -> str:
    """For a message: rising hours as "3, 7 to 9"."""
    runs = ([hour for _, hour in run] for _, run in groupby(enumerate(hours), lambda each: each[1] - each[0]))
    return first_few((f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs), most)


def last_line_in(error: BaseException, file: str) -> int | None:
    """The line of a file that was the last to run on the way to an error."""
    if isinstance(error, SyntaxError) and error.filename == file:
        return error.lineno or 1
    frames = traceback.walk_tb(error.__traceback__)
    return next(reversed([line for frame, line in frames if frame.f_code.co_filename == file]), None)


def described(error: BaseException) -> str:
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    # xarray would advise method="nearest".
    if missing := re.match(r".not all values found in index '(\w+)'", text):
        label = f" as {error.__cause__}" if isinstance(error.__cause__, KeyError) else ""
        return f"there is no such {missing[1]}{label}"
    return text if isinstance(error, Error) else type(error).__name__ + (f": {text}" if text else "")


def as_fault(error: BaseException) -> Error:
    return error if isinstance(error, Error) else Error(f"{type(error).__name__}: {error}")


def located(error: Exception, code: CodeType | None, what: str) -> str:
    """An error in a user's function, with its file and line."""
    if code is None:
        return f"{what}: {described(error)}"
    line = last_line_in(error, code.co_filename) or code.co_firstlineno
    return f"{code.co_filename}, line {line}, {what}: {described(error)}"


_given: ContextVar[set[str] | None] = ContextVar("warnings given", default=None)


def warn(message: str) -> None:
    if (given := _given.get()) is not None:
        if message in given:
            return
        given.add(message)
    warnings.warn(message, InputWarning, stacklevel=_frames_within_pbux())


def _frames_within_pbux() -> int:
    """With its own. So a warning shows the user's line that led to it."""
    frames = traceback.walk_stack(inspect.currentframe())
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames)
    return len(list(takewhile(lambda package: package in ("pbux", "contextlib", "functools"), packages)))


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For one call of pbux, which may build a model for each of many scenarios or windows."""
    token = _given.set(set() if (given := _given.get()) is None else given)
    try:
        yield
    finally:
        _given.reset(token)


@contextmanager
def unwarned() -> Iterator[set[str]]:
    """Warnings are neither shown nor counted as given, but collected."""
    token = _given.set(held := set[str]())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            yield held
    finally:
        _given.reset(token)
