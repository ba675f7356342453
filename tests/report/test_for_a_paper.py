"""The history and size in a result, solver_options, and a study's table and figures as files."""

import json
import re

import highspy
import numpy as np
import pytest

import pbux
from pbux import report
from pbux.cli import run
from pbux.models import Cost, Profit
from tests.formats.support import refused
from tests.support import with_scenarios


@pytest.mark.parametrize(
    ("name", "model", "options"),
    [("ten-unit", Cost(), {}), ("ten-unit", Cost(), {"whole": True, "gap": 5e-3}), ("six-bus", Profit(), {})],
)
def test_the_history_closes_in_on_the_result(name, model, options):
    result = pbux.solve(pbux.load(name), model, **options)
    seconds, losses, bounds = (
        factor * result[f"history_{each}"].dropna("event").values
        for each, factor in (("seconds", 1), ("objective", model.sense), ("bound", model.sense))
    )
    assert (np.diff(seconds) >= 0).all() and (np.diff(losses) <= 0).all() and (np.diff(bounds) >= 0).all()
    assert len(seconds) > 1 and bounds.max() <= losses.min() and 0 < result.build_seconds < result.seconds
    for each in ("seconds", "objective", "bound"):
        assert result[f"history_{each}"][-1] == result[each]


def test_the_size_is_that_of_the_exported_model(pair, tmp_path):
    pbux.build(pair, Cost()).export(tmp_path / "model.mps")
    (highs := highspy.Highs()).setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "model.mps"))
    binaries = sum(kind == highspy.HighsVarType.kInteger for kind in highs.getLp().integrality_)
    for system in (pair, with_scenarios(pair, low=0.9, high=1)):
        result = pbux.solve(system, Cost(), threads=1)
        sizes = [result[f"model_{name}"].values.flat[-1] for name in ("rows", "columns", "binaries")]
        assert sizes == [highs.getNumRow(), highs.getNumCol(), binaries]
    assert result.history_bound.dims == ("scenario", "event")
    assert pbux.solve(pair, Cost(), window=1).model_columns < sizes[1]


@pytest.mark.parametrize(
    ("solver", "name", "more"),
    [("highs", "log_file", {"output_flag": True}), ("gurobi", "LogFile", {"outputflag": 1})],
)
def test_solver_options_reach_the_solver_and_are_stored(pair, solver, name, more, tmp_path):
    options = {name: str(tmp_path / "log"), **more}
    result = pbux.solve(pair, Cost(), solver=solver, solver_options=options)
    assert result.objective == pytest.approx(4100) and (tmp_path / "log").read_text()
    assert json.loads(result.options)["solver_options"][name] == options[name]


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("highs", {"random_sed": 1}, "no option 'random_sed'; did you mean 'random_seed'?"),
        ("highs", {"random_seed": "x"}, "does not take 'x' for random_seed"),
        ("highs", {"objective_bound": 5}, "would void the bound"),
        ("highs", {"dual_feasibility_tolerance": 1}, "would void the bound"),
        ("highs", {"solver": "pdlp"}, "would void the bound"),
        ("highs", {"mip_rel_gap": 0.1}, "give the option gap"),
        ("highs", {"mip_max_nodes": 1}, "give time_limit"),
        ("highs", ["presolve"], "must map names to values"),
        ("gurobi", {"presolv": 1}, "no parameter 'presolv'"),
        ("gurobi", {"cutoff": 1}, "would void the bound"),
        ("gurobi", {"MIPFocus": 9}, "from 0 to 3"),
    ],
)
def test_bad_solver_options_are_refused(pair, solver, options, message):
    with refused(message):
        pbux.solve(pair, Cost(), solver=solver, solver_options=options)


def test_solver_options_on_the_command_line_and_in_a_study(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["solve", "cost", "chen", "--solver-option", "random_seed=3", "--out", "a.nc"]) == 0
    assert json.loads(pbux.load("a.nc").options)["solver_options"] == {"random_seed": 3}
    (tmp_path / "a.toml").write_text('system = "chen"\nmodel = "cost"\nsolver_options = { log_file = "x" }')
    assert run(["study", "a.toml", "--out", "b.nc"]) == 2
    assert "cannot have the solver write a file" in capsys.readouterr().err


@pytest.fixture(scope="module")
def archive(pair):
    ways = {"on": {"presolve": "on"}, "50%_$x|<b>": {"presolve": "off"}}
    return pbux.sweep(pair, Cost(), solver_options=ways, demand_scale=[1, 1.1, 9], workers=1)


def test_a_performance_profile_is_that_of_dolan_and_more(archive):
    timed = archive.assign(seconds=archive.seconds.copy(data=[[1, 6, 1], [3, 2, 1]]))
    first, second = report.performance_profile(timed, "solver_options").data
    for line in (first, second):
        np.testing.assert_allclose([line.x, line.y], [[1, 3, 3.6], [100 / 3, 200 / 3, 200 / 3]])


def test_a_table_keeps_text_as_text(archive, tmp_path):
    report.write_table(archive, tmp_path / "a.tex")
    lines = (tmp_path / "a.tex").read_text().splitlines()
    assert lines[2].startswith(
        r"Solver options & Demand scale & Status & Rows & Columns & Binaries & Objective & Gap (\%)"
    )
    assert lines[7].startswith(r"50\%\_\$x\textbar{}\textless{}b\textgreater{} & 1 & optimal")
    assert "& 4,100.00 & 0.000 &" in lines[7]
    report.write_table(archive, tmp_path / "a.md", columns=["objective"])
    assert (tmp_path / "a.md").read_text().splitlines()[5] == r"| 50%\_\$x\|\<b\> | 1 | 4,100.00 |"
    with refused("no column 'second'; did you mean 'seconds'?"):
        report.write_table(archive, tmp_path / "a.md", columns=["second"])


def test_a_figure_is_a_file_in_which_text_stays_text(archive, tmp_path):
    report.save_figure(report.convergence(archive), tmp_path / "a.svg")
    assert "solver_options 50%_$x|&lt;b&gt;, demand_scale 1.1" in (tmp_path / "a.svg").read_text()
    with refused("draws lines and marks"):
        report.save_figure(
            report.commitment(archive.isel(solver_options=0, demand_scale=0)), tmp_path / "a.pdf"
        )


@pytest.mark.slow
def test_one_command_gives_a_latex_table_and_a_convergence_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(["study", "scaling-units", "--out", "a.nc", "--summary", "a.tex", "--figures", "figures"]) == 0
    assert re.findall(r"^(\d+) &", (tmp_path / "a.tex").read_text(), re.MULTILINE) == [
        "1",
        "3",
        "10",
        "30",
        "100",
    ]
    for name in ("convergence", "scaling"):
        assert (tmp_path / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
