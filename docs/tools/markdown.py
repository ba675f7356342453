"""Markdown that reads the same in the repository and on the site."""

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def text(words: str) -> str:
    """Words from the code, with the signs that Markdown would act on."""
    return words.replace("$", r"\$").replace("|", r"\|").replace("*", r"\*").replace("\n", " ")
