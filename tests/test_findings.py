"""The findings are what the studies wrote, cover all five papers, and follow the rule on verdicts."""

import json
import re
from pathlib import Path

import pytest

from pbux.models import Cost
from studies.papers.__main__ import DOCS, main
from studies.papers.chapter import PAPERS, findings_page
from studies.papers.evidence import Range, Verdict, equal, positive
from studies.papers.lab import Lab, Solve, unit_hours
from tests.support import system_of

ROMAN = [
    "I",
    "II",
    "III",
    "IV",
    "V",
    "VI",
    "VII",
    "VIII",
    "IX",
    "X",
    "XI",
    "XII",
    "XIII",
    "XIV",
    "XV",
    "XVI",
    "XVII",
]
# How many tables and figures each paper has.
COUNTS = {"lejeune": (8, 4), "su": (4, 4), "sijabat": (2, 7), "liu": (1, 10), "bertsimas": (17, 1)}


def test_the_page_is_made_from_the_studies():
    assert (DOCS / "findings.md").read_text("utf-8") == findings_page(DOCS)


@pytest.mark.parametrize("paper", PAPERS)
def test_each_table_and_figure_has_a_section(paper):
    page, covered = (DOCS / "findings" / f"{paper}.md").read_text("utf-8"), {"Table": set(), "Figure": set()}
    for kind, first, last in re.findall(
        r"^## (Table|Figure)s? (\w+)(?: (?:and|to) (\w+))?:", page, re.MULTILINE
    ):
        first, last = (ROMAN.index(n) + 1 if n in ROMAN else int(n) for n in (first, last or first))
        covered[kind] |= set(range(first, last + 1))
    for kind, count in zip(covered, COUNTS[paper], strict=True):
        assert covered[kind] >= set(range(1, count + 1)), kind


def test_a_verdict_needs_a_difference_beyond_its_error():
    assert positive(Range(100, 110) - Range(90, 99)) == Verdict.CONFIRMED
    assert positive(Range(100, 110) - Range(90, 101)) == Verdict.TOO_CLOSE
    assert positive(Range(1, 2), Range(-1, 1), Range(-2, -1)) == Verdict.NOT_CONFIRMED
    assert equal(Range(401, 403), 402.25) == Verdict.TOO_CLOSE
    # Student's t for 3 degrees of freedom is 3.182.
    assert Range.of_mean([1, 1, 3, 3]).high == pytest.approx(2 + 3.182 / 3**0.5, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("no_load", "verdict"), [(4, Verdict.CONFIRMED), (5, Verdict.TOO_CLOSE), (6, Verdict.TOO_CLOSE)]
)
def test_a_count_that_an_equally_good_schedule_would_change_gets_no_verdict(no_load, verdict):
    """Two small units at `no_load` each, or a large one at 10 $. At 6 $ both systems run the large one."""

    def solve(small):
        units = {name: {"p_max": 50, "cost_no_load": small, "cost_linear": 1} for name in "ab"}
        large = {"c": {"p_max": 100, "cost_no_load": 10, "cost_linear": 1}}
        return Solve(system_of(units | large, hours={"demand": [100]}), Cost(), 0)

    assert Lab().has_more(unit_hours, solve(no_load), solve(9)) == verdict


def verdicts(docs, paper):
    findings = json.loads((docs / "findings" / f"{paper}.json").read_text("utf-8"))["findings"]
    return [(finding["paper"], finding["verdict"]) for finding in findings]


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["bertsimas", "sijabat"])
def test_a_rerun_gives_the_same_verdicts(paper, tmp_path):
    main(paper, out=tmp_path, cache=tmp_path / "solves")
    assert verdicts(tmp_path, paper) == verdicts(DOCS, paper)


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["lejeune", "su", "liu"])
def test_a_trial_of_the_long_studies_writes_every_figure(paper, tmp_path):
    main(paper, out=tmp_path, cache=tmp_path / "solves", trial=True)
    written, kept = (
        sorted(path.name for path in Path(docs, "findings").glob(f"{paper}*")) for docs in (tmp_path, DOCS)
    )
    assert written == kept
