"""What pbux raises and warns."""

import warnings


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


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
