import re
from html import unescape
from pathlib import Path

import pytest

import pbux
from pbux.cli import run
from pbux.report import write_report
from tests.report.support import FIGURES, kinds


@pytest.fixture
def page(tmp_path):
    def written(data):
        write_report(data, tmp_path / "page.html")
        return (tmp_path / "page.html").read_text(encoding="utf-8").partition("</main>")[0]

    return written


def prose(html):
    return " ".join(unescape(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", html, flags=re.S)).split())


@pytest.mark.parametrize("kind", kinds("large", "year"))
def test_each_kind_of_result_gets_the_figures_that_fit_it(results, page, kind):
    html = page(results(kind))
    assert set(re.findall(r"<figcaption><h2>(.*?)</h2>", html)) == FIGURES[kind]
    assert "Audit Passed" in prose(html)
    assert len(html) < 300_000


def test_the_page_leads_with_the_answer_and_ends_with_the_versions(results, page):
    result = results("wtp")
    text = prose(page(result))
    order = ["Status Optimal", f"Objective {float(result.objective):,.2f} $", "Proven gap", "Audit Passed"]
    order += ["Dispatch", "V-DDS", "tau 0.0967 (default)", f"Versions pbux {pbux.__version__}"]
    places = [text.index(words) for words in order]
    assert places == sorted(places)


def test_shed_load_and_lines_left_out_are_said_plainly(results, page):
    text = prose(page(results("cost")))
    assert "Load shed: 20.00 MWh" in text
    assert "their loss splits the network: line <i>spur." in text


@pytest.mark.slow
def test_a_rolling_result_claims_no_gap(results, page):
    assert "Proven gap None No global bound; 2 rolling windows" in prose(page(results("rolling")))


def test_a_changed_result_fails_the_audit_on_the_page(results, page):
    result = results("wtp")
    text = prose(page(result.assign(power=result.power + 1)))
    assert "Audit Failed" in text
    assert "balance is broken" in text


@pytest.mark.slow
def test_a_settlement_leads_with_what_a_market_would_pay(page):
    """At 10, 10 and 90 $/MWh the units earn 10,500 and 3,150 $. The second one's cost is 4,840 $."""
    result = pbux.solve(pbux.load("chen"), pbux.models.Cost())
    text = prose(page(pbux.settle(result, ["marginal", "convex-hull"])))
    assert "marginal convex-hull Paid by a market ($) 15,340.00 38,195.00" in text
    assert "Under marginal, Payment only equals Cost" in text


def test_a_batch_names_what_failed(results, page):
    text = prose(page(results("batch")))
    assert "1 infeasible, 2 optimal" in text
    assert "No schedule in scenario <b>heat" in text
    alone = prose(page(results("batch").sel(scenario="<b>heat")))
    assert "Status Infeasible" in alone
    assert "Audit" not in alone


@pytest.mark.slow
def test_a_sweep_says_where_load_is_shed_and_a_point_has_a_page_of_its_own(results, page):
    assert "Load shed at 1 of 2 points" in prose(page(results("sweep")))
    assert "Load shed: 20.00 MWh" in prose(page(results("sweep").sel(demand_scale=1.2)))


def test_a_failed_write_leaves_the_old_page(results, tmp_path, monkeypatch):
    (path := tmp_path / "page.html").write_text("old")

    def full_disk(draft, text, **_):
        draft.write_bytes(text[:100].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full_disk)
    with pytest.raises(pbux.InputError, match="No space left"):
        write_report(results("wtp"), path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("page.html", "old")]


def test_the_command_report(results, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pbux.save(results("wtp"), "day.nc")
    assert run(["report", "day.nc", "--out", "day.html"]) == 0
    assert "Offered price and acceptance" in Path("day.html").read_text(encoding="utf-8")
    for source, out, words in [
        ("day.nc", "day.nc", "ends in .html"),
        ("day.nc", "absent/day.html", "does not exist"),
        ("chen", "chen.html", "solve the system first"),
    ]:
        assert run(["report", source, "--out", out]) == 2
        assert words in capsys.readouterr().err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["day.html", "day.nc"]
