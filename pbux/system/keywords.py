"""A misspelt keyword as an InputError with a hint, in a function whose keywords an editor can list."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from pbux.errors import InputError
from pbux.system.dataset import nearest

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def refusing_unknown(noun: str) -> Callable[[Callable[Arguments, Answer]], Callable[Arguments, Answer]]:
    def decorate(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
        known = list(inspect.signature(function).parameters)

        @wraps(function)
        def checked(*arguments: Arguments.args, **named: Arguments.kwargs) -> Answer:
            if unknown := [name for name in named if name not in known]:
                raise InputError(*(f"{name!r} is not {noun}{nearest(name, known)}" for name in unknown))
            return function(*arguments, **named)

        return checked

    return decorate
