import shutil
from contextlib import contextmanager

import pytest

from pbux.report import write_report
from tests.report.support import FIGURES, NAMES

# Without these, Chromium itself calls home.
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MARKS = ".point, .js-line, .js-fill, .hm image"
PATIENCE = 180_000  # ms


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not on PATH, so the report is not opened in a browser")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*FLAGS, "--disable-gpu"])
        yield browser
        browser.close()


@contextmanager
def opened(browser, data, figures, path, width):
    """The page once every figure is drawn. On leaving, it must have logged no error and asked for nothing."""
    write_report(data, path)
    page, errors, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.set_default_timeout(PATIENCE)
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body.drawn")
    marks = page.eval_on_selector_all(".plot", f"all => all.map(p => p.querySelectorAll('{MARKS}').length)")
    assert len(marks) == len(figures)
    assert min(marks) > 0
    yield page
    page.close()
    assert errors == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["settled", "robust", "adaptive", "stochastic", "sweep", "tree", "large", "year"]
)
def test_every_figure_is_drawn_and_fits_a_narrow_screen(browser, results, tmp_path, kind):
    with opened(browser, results(kind), FIGURES[kind], tmp_path / "page.html", 375) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.slow
def test_names_stay_text_in_legends_axes_and_hover_labels(browser, results, tmp_path):
    with opened(browser, results("settled"), FIGURES["settled"], tmp_path / "page.html", 1280) as page:

        def figure(title):
            return page.locator("figure", has=page.get_by_role("heading", name=title))

        def hovering(mark, **where):
            mark.hover(force=True, **where)
            return mark.locator("xpath=ancestor::figure").locator(".hovertext").first

        assert set(NAMES) <= set(figure("Dispatch").locator(".legendtext").all_text_contents())
        for title in ("Commitment", "Payments"):
            assert set(figure(title).locator("g.ytick").all_text_contents()) == set(NAMES)
        bar = hovering(figure("Dispatch").locator(".bars .point path").first)
        assert bar.locator(".name").text_content() == NAMES[0]
        cell = hovering(figure("Commitment").locator(".nsewdrag"), position={"x": 10, "y": 5})
        assert cell.locator("tspan.line").first.text_content() == NAMES[0]
        paid = hovering(figure("Payments").locator(".bars .point path").nth(3))
        assert paid.locator("tspan.line").first.text_content() == NAMES[3]
        assert page.locator("main b, main i, main u").count() == 0
