"""The manual's examples run, its links lead somewhere, and what it takes from the code is up to date."""

import ast
import re
import subprocess
import sys
from collections import Counter

import pytest

from docs.tools import cases, equations, examples, fill
from docs.tools.pictures import PICTURE, chromium
from pbux.system.fields import KEYS, OVERRIDES, columns

ROOT = fill.DOCS.parent
PAGES = [ROOT / "README.md", *sorted(fill.DOCS.rglob("*.md"))]
TEXT = {page: page.read_text("utf-8") for page in PAGES}


def named(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples.examples(page)], ids=named)
def test_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch):
    if "import pypsa" in TEXT[page]:
        pytest.importorskip("pypsa")
    if sys.platform == "win32" and "```sh" in TEXT[page]:
        pytest.skip("the examples are written for bash")
    monkeypatch.chdir(tmp_path)
    examples.run(page)
    assert [report for report, *_ in PICTURE.findall(TEXT[page]) if not (tmp_path / report).exists()] == []


@pytest.mark.parametrize("example", ["```python\nprint(2)  # prints 3\n```", "```sh\nfalse\ntrue\n```"])
def test_an_example_that_goes_wrong_is_noticed(example, tmp_path):
    (page := tmp_path / "page.md").write_text(example)
    with pytest.raises(AssertionError):
        examples.run(page)


def test_links_lead_to_a_file_and_a_heading():
    def leads(page, file, anchor):
        target = (page.parent / file).resolve() if file else page
        headings = re.findall(r"^#+ (.*)", TEXT.get(target, ""), re.MULTILINE)
        slugs = {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}
        return target.exists() and (not anchor or anchor in slugs)

    links = (
        (page, *each) for page in PAGES for each in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", TEXT[page])
    )
    assert [(named(page), *link) for page, *link in links if not leads(page, *link)] == []


def test_a_script_makes_every_picture():
    made = {(page.parent / target).resolve() for page in PAGES for *_, target in PICTURE.findall(TEXT[page])}
    assert made == set((fill.DOCS / "pictures").iterdir())


def test_every_table_is_in_the_reference():
    page = TEXT[fill.DOCS / "reference" / "tables.md"]
    assert set(re.findall(r"<!-- made: fields (\w+)", page)) == KEYS.keys() - {*OVERRIDES, "groups"}
    by_hour = page.split("## unit_hours")[1].split("##")[0]
    assert [column for column in columns("unit_hours") if f"`{column}`" not in by_hour] == []


def test_every_function_that_writes_rows_has_equations():
    """Inner functions and the helpers for norms leave them to their callers."""
    described = {each.place for each in equations.equations()}
    writers = {
        place
        for place, function in equations.functions()
        for call in ast.walk(function)
        if isinstance(call, ast.Call) and ast.unparse(call.func).endswith(("form.constrain", "form.require"))
    }
    inner = {"blocks/bids.py:curve", "blocks/line_limits.py:limit", "blocks/output.py:cap"}
    norms = {"blocks/norms.py:dual_norm", "blocks/decision_rules.py:_size"}
    of_models = {place for place in writers if place.startswith(("blocks", "demand", "models"))}
    assert of_models - described - inner - norms == set()


def test_each_equation_stands_on_one_page_with_its_symbols():
    shown = Counter(id(each) for text in TEXT.values() for each in fill.shown_on(text))
    assert [each.names for each in equations.equations() if shown[id(each)] != 1] == []
    lines = [line for each in equations.equations() for line in each.lines]
    assert equations.symbols_in(lines) == equations.SYMBOLS.keys()
    assert [each.names for each in equations.equations() if each.kind and not each.sentence] == []


@pytest.mark.slow
def test_each_family_has_an_equation_and_each_equation_a_family():
    families, written = cases.families(), equations.equations()
    assert {
        family.name for family in families if not any(each.describes(family) for each in written)
    } == set()
    assert [each.names for each in written if not any(map(each.describes, families))] == []


@pytest.mark.slow
def test_what_comes_from_the_code_is_up_to_date():
    stale = [named(page) for page, text in TEXT.items() if fill.filled(text) != text]
    assert stale == [], "run: python -m docs.tools.fill"


@pytest.mark.slow
def test_the_site_needs_no_network_and_fits_a_wide_and_a_narrow_window(tmp_path):
    pytest.importorskip("sphinx")
    subprocess.run([sys.executable, "-m", "sphinx", "-q", "-W", fill.DOCS, tmp_path], check=True)
    faults, requests = [], []
    with chromium() as browser:
        tab = browser.new_page()
        tab.route("http*://**", lambda route: (requests.append(route.request.url), route.abort()))
        for width in (1400, 390):
            tab.set_viewport_size({"width": width, "height": 800})
            for path in tmp_path.rglob("*.html"):
                if "_static" not in path.parts:
                    tab.goto(path.as_uri())
                    too_wide = "html, .table-wrapper" if width > 1000 else "html"
                    if tab.eval_on_selector_all(
                        too_wide, "all => all.some(e => e.scrollWidth > e.clientWidth + 1)"
                    ):
                        faults.append((path.name, width, "overflows"))
                    if re.search(r"\\(sum|le|ge|overline|mathrm|tau)\b|\$`|\{math\}", tab.inner_text("body")):
                        faults.append((path.name, width, "shows TeX"))
        tab.goto((tmp_path / "search.html").as_uri() + "?q=willingness")
        tab.wait_for_selector("ul.search li")
    assert (faults, requests) == ([], [])
