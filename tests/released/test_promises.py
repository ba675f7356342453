"""What users stored with a release opens whole. The stored files are never changed."""

import importlib
import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import pbux
from pbux.batch.studies import run_study
from pbux.formats.upgrade import waived
from pbux.models.stored import model_of
from pbux.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
HERE = Path(__file__).parent
FORMATS = ("format_1", "format_2")
OBJECTIVES = {
    f"{folder}/{name}": objective
    for folder in FORMATS
    for name, objective in json.loads((HERE / folder / "objectives.json").read_text()).items()
}
MODELS = ("cost", "profit", "wtp", "elastic", "response", "robust", "adaptive", "batch")


def stored(name):
    return pbux.load(HERE / f"{name}.nc")


def assert_whole(loaded, name):
    """Everything that plain xarray finds in the netCDF file is there."""
    for variable, values in xr.load_dataset(HERE / f"{name}.nc").variables.items():
        assert loaded.variables[variable].equals(values), variable


@pytest.mark.parametrize(
    "name",
    [
        *(f"{folder}/system" for folder in FORMATS),
        *(
            pytest.param(name, marks=() if name.endswith("/robust") else pytest.mark.slow)
            for name in OBJECTIVES
        ),
    ],
)
def test_a_stored_file_opens_whole_and_passes_the_audit(name):
    for path in [HERE / f"{name}{suffix}" for suffix in (".nc", ".xlsx", "")]:
        if path.exists():
            assert_whole(loaded := pbux.load(path), name)
            assert pbux.check(loaded) == []
    assert name.endswith("system") or loaded.objective.sum() == pytest.approx(OBJECTIVES[name], rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".nc", ".xlsx"])
def test_a_stored_result_keeps_its_meaning_when_it_is_saved_again(suffix, tmp_path):
    pbux.save(stored("format_2/profit"), tmp_path / f"again{suffix}")
    again = pbux.load(tmp_path / f"again{suffix}")
    assert again.format_version == 3 and again.solved_by_format == 2
    assert model_of(again).reserve_called == 1 and pbux.check(again) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [f"{folder}/{model}" for folder in FORMATS for model in (*MODELS, "stochastic")]
)
def test_a_stored_result_is_solved_again_and_reported(name, tmp_path):
    result = stored(name)
    write_report(result, tmp_path / "page.html")
    assert "passed" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert pbux.marginals(result).data_vars
    if name == "format_2/stochastic":  # its probabilities do not sum to 1, which is refused now
        return
    again = pbux.solve(result, model := model_of(result))
    assert {name for name in result.variables if "." not in name} <= set(again.variables)  # but for rules
    loss = model.sense * (again.objective.sum().item() - OBJECTIVES[name]) / abs(OBJECTIVES[name])
    assert loss > -2e-4
    assert loss < 2e-4 or waived(result)  # rows that came later may cost something


@pytest.mark.slow
@pytest.mark.parametrize("folder", FORMATS)
def test_a_stored_result_is_priced_and_evaluated_as_before(folder):
    priced = pbux.settle(stored(f"{folder}/cost"), "convex-hull")
    before = stored(f"{folder}/priced").sel(scheme="convex-hull")
    assert priced.dual_value == pytest.approx(before.dual_value.item())
    evaluated = pbux.evaluate(stored(f"{folder}/robust"), samples=2)
    xr.testing.assert_allclose(evaluated.welfare, stored(f"{folder}/evaluated").welfare)


@pytest.mark.slow
@pytest.mark.parametrize("name", [f"{folder}/{name}" for folder in FORMATS for name in ("archive", "groups")])
def test_a_stored_archive_opens_whole_and_passes_the_audit(name):
    assert_whole(archive := stored(name), name)
    assert pbux.check(archive) == []


@pytest.mark.slow
@pytest.mark.parametrize(("name", "missing"), [("archive", 0), ("killed", 1)])
def test_a_stored_study_resumes(name, missing, tmp_path, client):
    home = shutil.copytree(HERE / "format_1", tmp_path / "stored")
    resumed = run_study(home / "study.toml", out=home / f"{name}.nc", scheduler=client)
    before = stored("format_1/archive")
    assert (resumed.seconds != before.seconds).sum() == missing
    xr.testing.assert_allclose(resumed.objective, before.objective)


@pytest.mark.slow
def test_a_stored_sweep_in_groups_resumes(tmp_path, client):
    out = shutil.copy(HERE / "format_1/groups.nc", tmp_path)
    resumed = pbux.sweep(HERE / "format_1/system", "wtp", copies=[1, 2], out=out, scheduler=client)
    assert resumed["seconds"].equals(stored("format_1/groups")["seconds"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "missing"), [("archive", 0), ("killed", 1)])
def test_a_stored_sweep_of_a_users_model_and_rule_resumes(name, missing, tmp_path, client, monkeypatch):
    home = shutil.copytree(HERE / "format_2", tmp_path / "stored")
    monkeypatch.chdir(home)
    monkeypatch.syspath_prepend(home)
    own = importlib.import_module("own")
    resumed = pbux.sweep(
        "plain", own.Flat(), rules=[own.coal_limit], most=[100, 150], out=f"{name}.nc", scheduler=client
    )
    before = stored("format_2/archive")
    assert (resumed.seconds != before.seconds).sum() == missing
    xr.testing.assert_allclose(resumed.objective, before.objective)


@pytest.mark.slow
def test_a_stored_study_solves_again_only_where_a_default_has_changed(tmp_path, client):
    home = shutil.copytree(HERE / "format_2", tmp_path / "stored")
    resumed, before = (
        run_study(home / "study.toml", out=home / "groups.nc", scheduler=client),
        stored("format_2/groups"),
    )
    again = {
        name
        for name, group in resumed.children.items()
        if not group["seconds"].equals(before[name]["seconds"])
    }
    assert again == {"case=profit"}
