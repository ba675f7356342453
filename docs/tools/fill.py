"""`python -m docs.tools.fill` writes anew what stands between `<!-- made: ... -->` and `<!-- end -->`."""

import re
from pathlib import Path

from docs.tools import equations, features, reference

DOCS = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"<!-- made: (\w+)(.*?) -->\n.*?<!-- end -->", re.DOTALL)


def shown_on(page: str) -> list[equations.Equation]:
    places = (
        place for block in BLOCK.finditer(page) if block[1] == "equations" for place in block[2].split()
    )
    return equations.at(*places)


def _tex_on(page: str) -> list[str]:
    written = re.findall(r"```math\n(.*?)```", BLOCK.sub("", page), re.DOTALL)
    return written + [line for each in shown_on(page) for line in each.lines]


def filled(page: str) -> str:
    makers = {
        "equations": equations.typeset,
        "symbols": lambda: equations.legend(_tex_on(page), common=False),
        "common_symbols": lambda: equations.legend([], common=True),
        "features": features.features,
        "fields": reference.fields_of,
        "parameters": reference.parameters,
        "results": reference.results,
        "commands": reference.commands,
        "python": reference.python,
        "systems": reference.systems,
    }
    return BLOCK.sub(
        lambda b: f"<!-- made: {b[1]}{b[2]} -->\n\n{makers[b[1]](*b[2].split())}\n\n<!-- end -->", page
    )


if __name__ == "__main__":
    for path in DOCS.rglob("*.md"):
        path.write_text(filled(path.read_text("utf-8")), "utf-8")
