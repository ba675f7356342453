"""One paper's page of tables and figures, and the page of findings that is made from all five."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from docs.tools import markdown
from studies.papers.evidence import Verdict

HEAD = Path(__file__).with_name("findings-head.md")
PAPERS = ("lejeune", "su", "sijabat", "liu", "bertsimas")
_MADE = "<!-- Made by `python -m studies.papers`. Do not edit. -->"


@dataclass
class Chapter:
    name: str
    title: str
    setting: str  # the data, and what is assumed
    sections: list[str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    findings: list[dict[str, str]] = field(default_factory=list)
    _anchor: str = ""  # of the section, until its first finding has linked to it
    _label: str = ""

    def section(self, label: str, caption: str, text: str = "") -> None:
        """`label` is the paper's own, such as Table 2. The findings that follow rest on this section."""
        self._label, self._anchor = label, _slug(f"{label}: {caption}")
        self.sections.append(f"## {label}: {caption}")
        self.say(text)

    def say(self, text: str) -> None:
        self.sections += [_filled(text)] * bool(text)

    def table(self, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
        self.sections.append(markdown.table(header, rows))

    def beside(
        self,
        header: Sequence[Any],
        rows: Mapping[str, tuple[Any, Any]],
        spec: str | Sequence[str],
        ours: str = "pbux",
    ) -> None:
        """Each of the paper's rows, with pbux's below it if that differs. A cell without a figure is None."""
        specs = [spec] * (len(header) - 1) if isinstance(spec, str) else spec
        lines = []
        for name, both in rows.items():
            printed, own = (list(map(_cell, np.asarray(values, object), specs)) for values in both)
            if printed == own:
                lines.append([name, "both", *own])
            else:
                lines += [[name, "paper", *printed], ["", ours, *own]]
        if all(line[1] == "both" for line in lines):
            self.say("pbux gives the paper's figures:")
            self.table(header, ([name, *cells] for name, _, *cells in lines))
        else:
            self.table([header[0], "", *header[1:]], lines)

    @contextmanager
    def figure(self, description: str, rows: int = 1, columns: int = 1, **shared: Any) -> Iterator[Any]:
        figure = Figure((7.5, 1 + 2.2 * rows), layout="constrained")
        yield figure.subplots(rows, columns, **shared)
        file = f"{self.name}-{_slug(self._label)}.png"
        self.figures[file] = figure
        self.sections.append(f"![{description}]({file})")

    def finding(self, claim: str, measured: str, verdict: Verdict) -> None:
        where, self._anchor = (
            f"[{self._label}](findings/{self.name}.md#{self._anchor})" * bool(self._anchor),
            "",
        )
        self.findings.append({"where": where, "paper": claim, "pbux": measured, "verdict": verdict})

    def write(self, docs: Path) -> None:
        (folder := docs / "findings").mkdir(parents=True, exist_ok=True)
        for stale in folder.glob(f"{self.name}-*.png"):
            stale.unlink()
        for file, figure in self.figures.items():
            figure.savefig(folder / file, dpi=100, metadata={"Software": None})
        command = (
            f"`python -m studies.papers {self.name}` makes this page, and its [findings](../findings.md)."
        )
        parts = [f"# {self.title}", command, _filled(self.setting), *self.sections]
        (folder / f"{self.name}.md").write_text("\n\n".join(parts) + "\n", "utf-8")
        record = {"title": self.title, "findings": self.findings}
        (folder / f"{self.name}.json").write_text(json.dumps(record, indent=1) + "\n", "utf-8")


def findings_page(docs: Path) -> str:
    parts = [_MADE, HEAD.read_text("utf-8").strip()]
    for path in (docs / "findings" / f"{name}.json" for name in PAPERS):
        if path.exists():
            record = json.loads(path.read_text("utf-8"))
            rows = (finding.values() for finding in record["findings"])
            parts += [
                f"## {record['title']}",
                markdown.table(["Study", "The paper", "pbux", "Verdict"], rows),
            ]
    return "\n\n".join(parts) + "\n"


def listed(values: Iterable[Any], spec: str) -> str:
    return ", ".join(_cell(value, spec) for value in values)


def _cell(value: Any, spec: str) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return format(round(float(value), 9) + 0.0, spec)


def _filled(text: str) -> str:
    paragraphs = (" ".join(each.split()) for each in text.split("\n\n"))
    return "\n\n".join(fill(each, 120, break_long_words=False, break_on_hyphens=False) for each in paragraphs)


def _slug(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
