"""The equations in the docstrings of the blocks and models, and a page's list of their symbols.

An entry under `Equations` has the names of its families, which may hold `*`, and after ` : ` the papers'
numbers. `cost` or `revenue` before a name marks a part of the objective. Its lines are TeX, after a sentence.
Rows may leave that out if their family's own meaning will do.
A word as a superscript is set upright.
"""

import ast
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

import pbux
from docs.tools import cases
from docs.tools.markdown import text
from pbux.modelling.listing import Listed

HOME = Path(pbux.__file__).parent
SYMBOLS = tomllib.loads(Path(__file__).with_name("symbols.toml").read_text("utf-8"))
_INDICES = set("gtkijnlbs")
# These stand once, on the page of the models.
_COMMON = {*"huvwprDS", r"\underline{P}", r"\overline{P}", "T^{up}", "T^{down}", r"\rho"}
_GREEK = "alpha|gamma|Gamma|delta|Delta|varepsilon|zeta|eta|theta|lambda|xi|pi|rho|phi|psi|omega"
_SYMBOL = re.compile(
    rf"(?:\\(?:overline|underline|hat|tilde|mathcal)\{{\\?\w+\}}|\\(?:{_GREEK})(?![a-z])|(?<![\\\w])[A-Za-z])"
    r"(?:\^\{[a-z]{2,}\})?"
)


@dataclass(frozen=True)
class Equation:
    place: str  # as in blocks/output.py:output_limits
    kind: str  # cost, revenue, or blank for constraints and nonlinear terms
    names: list[str]
    papers: str
    sentence: str
    lines: list[str]

    def describes(self, family: Listed) -> bool:
        is_same_kind = bool(self.kind) == (family.section == "Objective")
        return is_same_kind and any(fnmatchcase(family.name, name) for name in self.names)

    @property
    def meaning(self) -> str:
        if self.sentence:
            return self.sentence
        family = next(each for each in cases.families() if self.describes(each))
        return re.sub(r"^\(\d+\): | \([^ ]+\)$| \(\(.*", "", family.meaning) + "."


def functions() -> Iterator[tuple[str, ast.FunctionDef]]:
    for path in sorted(HOME.rglob("*.py")):
        found = (
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.FunctionDef)
        )
        for node in sorted(found, key=lambda node: node.lineno):
            yield f"{path.relative_to(HOME).as_posix()}:{node.name}", node


@cache
def equations() -> list[Equation]:
    found = []
    for place, node in functions():
        section = (ast.get_docstring(node) or "").partition("Equations\n---------\n")[2]
        for head, body in re.findall(r"^(\S.*)\n((?: +.*\n?)+)", section, re.MULTILINE):
            kind, names, papers = re.fullmatch(r"(?:(cost|revenue) )?(.*?)(?: : (.*))?", head).groups("")
            lines = [line.strip() for line in body.splitlines()]
            sentence = lines.pop(0) if lines[0].endswith(".") else ""
            found.append(Equation(place, kind, names.split(", "), papers, sentence, lines))
    return found


def at(*places: str) -> list[Equation]:
    """Those of some files, or of some functions as `file:function`."""
    return [
        each for place in places for each in equations() if place in (each.place, each.place.split(":")[0])
    ]


def typeset(*places: str) -> str:
    parts = []
    for each in at(*places):
        names = ", ".join(f"`{name}`" for name in each.names)
        meaning = each.meaning[0].upper() + each.meaning[1:]
        parts.append(f"{names}: {text(meaning)}" + f" *{each.papers}*" * bool(each.papers))
        rows = " \\\\\n".join(map(_upright, each.lines))
        parts.append(f"```math\n{rows}\n```")
    return "\n\n".join(parts)


def symbols_in(lines: list[str]) -> set[str]:
    plain = re.sub(r"\\text\{[^}]*\}", " ", re.sub(r"\\mathrm\{(\w+)\}", r"\1", " ".join(lines)))
    return set(_SYMBOL.findall(plain.replace("_", " "))) - _INDICES


def legend(lines: list[str], common: bool) -> str:
    used = _COMMON if common else symbols_in(lines) - _COMMON
    return "\n".join(
        f"- $`{_upright(each)}`$: {meaning}" for each, meaning in SYMBOLS.items() if each in used
    )


def _upright(tex: str) -> str:
    return re.sub(r"\^\{([a-z]{2,})\}", r"^{\\mathrm{\1}}", tex)
