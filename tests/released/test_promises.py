"""What users wrote and stored with a release keeps working. Nothing in this folder is changed to pass."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import pbux
from pbux.batch.studies import run_study
from pbux.models.stored import model_of
from pbux.report import write_report
from tests.released import program_f33eb95

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
STORED = Path(__file__).with_name("format_1")
OBJECTIVES = json.loads((STORED / "objectives.json").read_text())
QUICK = ("editing_a_problem", "a_model_of_ones_own", "data")


@pytest.mark.parametrize(
    "part",
    [
        pytest.param(part, id=part.__name__, marks=[pytest.mark.slow] * (part.__name__ not in QUICK))
        for part in program_f33eb95.PARTS
    ],
)
def test_a_released_program_still_passes_its_own_assertions(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    part()


def assert_whole(loaded, name):
    """Everything that plain xarray finds in the netCDF file is there."""
    for variable, stored in xr.load_dataset(STORED / f"{name}.nc").variables.items():
        assert loaded.variables[variable].equals(stored), variable


@pytest.mark.parametrize("name", ["system", *OBJECTIVES])
def test_a_stored_file_opens_whole_and_passes_the_audit(name):
    for path in [STORED / f"{name}{suffix}" for suffix in (".nc", ".xlsx", "")]:
        if path.exists():
            assert_whole(loaded := pbux.load(path), name)
            assert pbux.check(loaded) == []
    assert name == "system" or loaded.objective.sum() == pytest.approx(OBJECTIVES[name], rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["cost", "profit", "wtp", "elastic", "response", "robust", "adaptive", "batch", "stochastic"]
)
def test_a_stored_result_is_solved_again_and_reported(name, tmp_path):
    stored = pbux.load(STORED / f"{name}.nc")
    again = pbux.solve(stored, model_of(stored))
    assert again.objective.sum() == pytest.approx(OBJECTIVES[name], rel=2e-4)
    assert set(stored.variables) <= set(again.variables)
    write_report(stored, tmp_path / "page.html")
    assert "passed" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_stored_result_is_priced_and_evaluated_as_before():
    priced = pbux.settle(pbux.load(STORED / "cost.nc"), "convex-hull")
    before = pbux.load(STORED / "priced.nc").sel(scheme="convex-hull")
    assert priced.dual_value == pytest.approx(before.dual_value.item())
    evaluated = pbux.evaluate(pbux.load(STORED / "robust.nc"), samples=2)
    xr.testing.assert_allclose(evaluated.welfare, pbux.load(STORED / "evaluated.nc").welfare)


@pytest.mark.parametrize("name", ["archive", "groups"])
def test_a_stored_archive_opens_whole_and_passes_the_audit(name):
    archive = pbux.load(STORED / f"{name}.nc")
    assert_whole(archive, name)
    assert pbux.check(archive) == []


@pytest.mark.slow
@pytest.mark.parametrize(("name", "missing"), [("archive", 0), ("killed", 1)])
def test_a_stored_study_resumes(name, missing, tmp_path, client):
    home = shutil.copytree(STORED, tmp_path / "stored")
    resumed = run_study(home / "study.toml", out=home / f"{name}.nc", scheduler=client)
    before = pbux.load(STORED / "archive.nc")
    assert (resumed.seconds != before.seconds).sum() == missing
    xr.testing.assert_allclose(resumed.objective, before.objective)


def test_a_stored_sweep_in_groups_resumes(tmp_path, client):
    out = shutil.copy(STORED / "groups.nc", tmp_path)
    resumed = pbux.sweep(STORED / "system", "wtp", copies=[1, 2], out=out, scheduler=client)
    assert resumed["seconds"].equals(pbux.load(STORED / "groups.nc")["seconds"])
