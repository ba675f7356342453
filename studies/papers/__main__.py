"""`python -m studies.papers NAME`, from the root of a clone with the extra `studies`."""

from importlib import import_module
from pathlib import Path

import cyclopts

from studies.papers.chapter import PAPERS, findings_page
from studies.papers.lab import Lab

DOCS = Path(__file__).resolve().parents[2] / "docs" / "explanation"


def main(
    *papers: str, out: Path = DOCS, workers: int = 1, cache: Path | None = None, trial: bool = False
) -> None:
    """Rerun the studies of a paper, write its tables and figures, and make the page of findings anew.

    Args:
        papers: lejeune, su, sijabat, liu or bertsimas. By default, all.
        out: The folder of findings.md.
        workers: Solves at a time.
        cache: A folder that keeps each solve, to go on after a stop. Empty it when pbux has changed.
        trial: Only the first hours of the larger systems, to see that all runs. It needs another `out`.
    """
    if unknown := set(papers) - set(PAPERS):
        raise SystemExit(f"unknown: {', '.join(unknown)}. There are {', '.join(PAPERS)}")
    if trial and out.resolve() == DOCS:
        raise SystemExit("a trial's figures mean nothing, so give it another folder with --out")
    for name in papers or PAPERS:
        import_module(f"studies.papers.{name}").study(Lab(workers, cache, trial)).write(out)
        (out / "findings.md").write_text(findings_page(out), "utf-8")
        print(f"Wrote {out / 'findings' / name}.md")


if __name__ == "__main__":
    cyclopts.run(main)
