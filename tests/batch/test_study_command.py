from pathlib import Path

import pandas as pd
import pytest

import pbux
from pbux.batch import sweeps
from pbux.batch.grid import SweepAxis, SweepGrid
from pbux.batch.plan import make_plan
from pbux.batch.studies import read_study
from pbux.cli import run

STUDIES = sorted((Path(__file__).parents[2] / "systems" / "studies").glob("*.toml"))


@pytest.mark.slow
def test_the_command_writes_archive_summary_and_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = 'system = "scarf"\nmodel = "cost"\n[sweep]\ndemand_scale = [1, 9]\n'
    Path("study.toml").write_text(text)
    command = "study study.toml --out out.nc --workers 1 --summary out.csv --report out.html"
    assert run(command.split()) == 3
    said = capsys.readouterr()
    assert "1 optimal, 1 infeasible" in said.out and "demand_scale 9: hour 1" in said.out
    assert "1 of 2 points are done, about" in said.err
    assert pd.read_csv("out.csv").objective[0] == 260
    assert "demand_scale" in Path("out.html").read_text("utf-8")
    assert pbux.load("out.nc").study == text
    assert run(["check", "out.nc"]) == 0


@pytest.mark.parametrize(
    "flags", ["--out no/out.nc", "--out a.nc --summary a.txt", "--out a.nc --report no/a.html"]
)
def test_a_bad_target_is_refused_before_any_solve(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(["study", str(STUDIES[0]), *flags.split()]) == 2
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_every_study_is_sound_and_runs_on_a_reduced_grid(path, client):
    """All points are checked. The first is solved, over the first three hours."""
    grid, text = read_study(path)
    make_plan(grid)
    axes = {name: SweepAxis(axis.labels[:1], axis.values[:1]) for name, axis in grid.axes.items()}
    whole = path.stem == "scaling-hours"
    fixed = grid.fixed | {"gap": 1e-2} | ({} if whole else {"hours": 3})
    archive = sweeps.run(SweepGrid(fixed, axes), text, None, None, client)
    assert (archive.status == "optimal").all()
    assert pbux.check(archive) == []
