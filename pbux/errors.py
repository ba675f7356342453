"""What pbux raises and warns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Error(Exception):
    """The base of every error that pbux raises on purpose."""


class InputError(Error, ValueError):
    """The data, a parameter or an option cannot be used. `problems` holds one sentence per fault."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:" + "".join(f"\n- {problem}" for problem in self.problems)


class InfeasibleError(Error):
    """No schedule exists. The message says why."""


class NoSolutionError(Error):
    """The solve was stopped before it had a schedule."""


class InputWarning(UserWarning):
    """The input is legal, but may not mean what its author intended."""


_given: ContextVar[set[str] | None] = ContextVar("warnings given", default=None)


def warn(message: str) -> None:
    if (given := _given.get()) is not None:
        if message in given:
            return
        given.add(message)
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For one call of pbux, which may build a model for each of many scenarios or windows."""
    token = _given.set(set() if (given := _given.get()) is None else given)
    try:
        yield
    finally:
        _given.reset(token)
