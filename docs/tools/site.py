"""The Sphinx extension that turns the pages, as they read in the repository, into the site.

Equations become SVG when the site is built, so that it needs neither a script nor a font from elsewhere.
"""

import inspect
import re
from html import escape
from itertools import cycle
from typing import Any

import ziamath
from docutils import nodes
from sphinx.application import Sphinx

from docs.tools.reference import public
from pbux.formats import bundled

_PIXELS = 17  # the size of a formula's type, beside text of 16
# pbux makes these objects. Only so much of them is for users.
_MEMBERS = {
    "Problem": "model, solve, equations, export",
    "Formulation": "variable, constrain, require, cost, revenue, prefer_least, report, curve, square",
    "Audit": "at_most, at_least, equal",
}


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_html_math_renderer("svg", (_inline, None), (_displayed, None))
    app.connect("source-read", _for_site)
    app.connect("html-page-context", _with_labelled_cells, priority=100)
    return {"parallel_read_safe": True}


def _for_site(app: Sphinx, name: str, source: list[str]) -> None:
    page = re.sub(r"\$`(.+?)`\$", r"{math}`\1`", source[0])
    page = re.sub(
        r"<!-- made: python (\S+) -->.*?<!-- end -->",
        lambda made: _docstrings(made[1]),
        page,
        flags=re.DOTALL,
    )
    if name == "index":
        for caption, section in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", page, re.MULTILINE):
            page += _contents(re.findall(r"\]\(([\w/-]+)\.md\)", section), f":caption: {caption}")
    elif name == "explanation/findings":
        page += _contents(list(dict.fromkeys(re.findall(r"\]\((findings/\w+)\.md", page))))
    elif name == "reference/systems":
        page = re.sub(r"\.\./\.\./systems/([\w-]+)/SOURCE\.md", r"#\1", page)
        page += "".join(map(_sources_of, bundled.names()))
    source[0] = page


def _sources_of(system: str) -> str:
    """Its own page as a section of another, without the links to files beside it."""
    page = (bundled.folder(system) / "SOURCE.md").read_text("utf-8")
    page = re.sub(r"\[([^]]*)\]\([\w.]+\)", r"\1", page)
    return "\n#" + re.sub(r"^## (.*)", r"**\1**", page, flags=re.MULTILINE)


def _contents(pages: list[str], option: str = "") -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", option, "", *pages, "```", ""])


def _docstrings(module: str) -> str:
    lines = ["```{eval-rst}"]
    for name, each in public(module).items():
        kind = "class" if inspect.isclass(each) else "function"
        if name in _MEMBERS:
            lines += [f".. autoclass:: {module}.{name}()", f"   :members: {_MEMBERS[name]}", ""]
        else:
            lines += [f".. auto{kind}:: {module}.{name}", ""]
    return "\n".join([*lines, "```"])


def _with_labelled_cells(app: Sphinx, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Each cell names its column, so that a narrow window can stack the rows, except in a paper's tables."""

    def labelled(table: re.Match[str]) -> str:
        heads = re.findall(r"<th [^>]*>(.*?)</th>", table[0], re.DOTALL)
        labels = cycle(re.sub(r"<[^>]*>", "", head).replace('"', "&quot;") for head in heads)
        return re.sub("<td", lambda _: f'<td data-label="{next(labels)}"', table[0])

    if "body" in context and "findings/" not in name:
        context["body"] = re.sub(r"<table.*?</table>", labelled, context["body"], flags=re.DOTALL)


def _svg(tex: str, inline: bool) -> str:
    formula = ziamath.Latex(tex, size=_PIXELS, color="currentColor", inline=inline)
    svg = formula.svgxml()
    top, height = (float(each) for each in svg.attrib["viewBox"].split()[1::2])
    style = f' style="vertical-align: {-(top + height):.1f}px"' * inline
    return formula.svg().replace("<svg ", f'<svg role="img" aria-label="{escape(tex)}"{style} ', 1)


def _inline(translator: Any, node: nodes.math) -> None:
    translator.body.append(_svg(node.astext(), inline=True))
    raise nodes.SkipNode


def _displayed(translator: Any, node: nodes.math_block) -> None:
    rows = (_svg(row.strip(), inline=False) for row in node.astext().split("\\\\\n"))
    translator.body.append(f'<div class="equation">{"".join(rows)}</div>')
    raise nodes.SkipNode
