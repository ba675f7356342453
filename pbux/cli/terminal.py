"""Printing. Users' names pass as plain text: no markup, and no control characters."""

import json
import logging
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import isfinite, isnan
from typing import Any

from pbux.facts import number

# The exit code of a batch or a study is that of the first of these that any of its solves has.
STATUS_CODES = {"failed": 1, "infeasible": 3, "no_solution": 4, "partial": 4}
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", file: Any = None) -> None:
    file = file or sys.stdout
    text = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = getattr(file, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=file)


def complain(text: str) -> None:
    """The work goes on if no one reads this any more."""
    try:
        say(text, sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    complain(f"warning: {message}")


@contextmanager
def listening(name: str, level: int, handler: logging.Handler) -> Iterator[None]:
    logger = logging.getLogger(name)
    before = logger.level
    logger.setLevel(level)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before)


class Notes(logging.Handler):
    """Shows each distinct note once."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._shown:
            self._shown.add(text)
            complain(f"note: {text}")


def say_json(values: dict[str, Any]) -> None:
    """Strict JSON, with null for what is not a finite number."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(each) for key, each in value.items()}
        if isinstance(value, list):
            return [strict(each) for each in value]
        return None if isinstance(value, float) and not isfinite(value) else value

    print(json.dumps(strict(values)))


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], most: int = 30, words: bool = False
) -> list[str]:
    """Lines of a table whose first column is a name. A long table is cut, and says so."""
    rows = list(rows)
    shown = [*([header] if header else []), *rows[:most]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if at and not words else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in shown
    ]
    return lines + ([f"... and {len(rows) - most} more"] if len(rows) > most else [])


@contextmanager
def showing_progress() -> Iterator[None]:
    """On a terminal, show the time, the incumbent, the gap and the part under way on standard error."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    display = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = display.add_task("building")

    class Handler(logging.Handler):
        def emit(self, record: Any) -> None:
            objective, bound = record.args["objective"], record.args["bound"]
            gap = 100 * abs(objective - bound) / max(abs(objective), 1e-9)
            figures = f"best {number(objective)}  bound {number(bound)}  gap {number(gap, 3)}%"
            display.update(
                task, description=(f"{figures}  " if not isnan(bound) else "") + record.args["stage"]
            )

    with listening("pbux.progress", logging.DEBUG, Handler()), display:
        yield
