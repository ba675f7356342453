"""`python -m docs.tools.pictures [PAGE ...]` runs the examples, and photographs the reports that they write.

A picture follows a comment `picture: FILE.html, TITLE`, which names a figure. Without a title it is the top
of the report. This needs Chromium.
"""

import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from docs.tools.examples import run
from docs.tools.fill import DOCS

PICTURE = re.compile(r"<!-- picture: ([^,\n]+?)(?:, (.*))? -->\n!\[[^]]*\]\((.*?)\)")
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[*_OFFLINE, "--disable-gpu"]
        )


def photograph(report: Path, title: str, target: Path) -> None:
    with chromium() as browser:
        tab = browser.new_page(viewport={"width": 860 if title else 1000, "height": 760})
        tab.goto(report.resolve().as_uri())
        tab.wait_for_selector("body.drawn")
        part = tab.locator("figure", has=tab.get_by_role("heading", name=title)).first if title else tab
        part.screenshot(path=target, style=".modebar { display: none !important }")


def main(pages: list[Path]) -> None:
    warnings.simplefilter("ignore")
    for page in pages:
        if wanted := PICTURE.findall(page.read_text("utf-8")):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                run(page)
                for report, title, target in wanted:
                    photograph(Path(report), title, page.parent / target)


if __name__ == "__main__":
    main(
        [Path(each).resolve() for each in sys.argv[1:]]
        or [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
    )
