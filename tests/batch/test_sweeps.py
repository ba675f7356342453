import json
import shutil
import subprocess
import sys
from pathlib import Path

import cloudpickle
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.batch import work
from pbux.batch.journal import journal_of
from pbux.batch.summary import summary
from pbux.formats.points import as_result
from pbux.models import Cost, RobustResponse, WillingnessToPay
from pbux.models.stored import model_of
from pbux.parallel import cluster
from pbux.report import write_table

GRID = {"shed_price": [None, 20], "demand_scale": [1, 2], "gap": [1e-3]}
FORMAT_1 = Path(__file__).with_name("format_1.nc")


@pytest.fixture(scope="module")
def first_run(pair, client, tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "first.nc"
    return pbux.sweep(pair, Cost(), **GRID, scheduler=client, out=path), path


@pytest.fixture
def archive(first_run):
    return first_run[0].copy(deep=True)


@pytest.fixture
def out(first_run, tmp_path):
    return Path(shutil.copy(first_run[1], tmp_path / "out.nc"))


def test_each_swept_name_is_a_dimension_and_the_inputs_are_stored_once(archive):
    assert json.loads(archive.swept) == ["shed_price", "demand_scale", "gap_setting"]
    np.testing.assert_allclose(archive.objective.squeeze(), [[4100, np.nan], [3600, 9800]])
    assert (archive.p_max.dims, archive.demand.dims) == (("unit",), ("demand_scale", "hour"))
    assert json.loads(archive.study)["sweep"] == GRID


def test_an_infeasible_point_has_its_reason(archive):
    point = archive.sel(shed_price="none", demand_scale=2).squeeze("gap_setting")
    assert point.status == "infeasible" and "hour 3" in point.reason.item()
    assert point.power.isnull().all()


def test_the_file_is_all_that_is_left_and_opens_without_pbux(first_run):
    archive, path = first_run
    assert list(path.parent.iterdir()) == [path]
    xr.testing.assert_identical(xr.load_dataset(path), archive)


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_reads_it(out):
    assert "double objective(shed_price, demand_scale" in subprocess.check_output(["ncdump", out], text=True)
    assert "group: copies" in subprocess.check_output(["ncdump", FORMAT_1], text=True)


@pytest.mark.parametrize("drop", [False, True])
def test_a_selected_point_knows_its_own_model(archive, drop):
    point = archive.sel(shed_price="20", demand_scale=2, gap_setting=1e-3, drop=drop)
    assert model_of(point) == Cost(shed_price=20)
    assert pbux.check(point) == []
    assert "shed" not in as_result(archive.isel(shed_price=0, demand_scale=0, gap_setting=0, drop=drop))


def test_a_selected_point_can_be_settled_and_solved_again(out):
    point = xr.load_dataset(out).isel(shed_price=0, demand_scale=0, gap_setting=0)
    settled = pbux.settle(point)
    assert settled.price.sel(hour=[1, 3]).values.tolist() == [[10, 30]]
    assert pbux.check(settled) == []
    assert pbux.solve(point, model_of(point)).objective == pytest.approx(4100)


def test_what_is_not_one_point_is_not_taken_for_one(archive):
    with pytest.raises(pbux.InputError, match="select one point"):
        pbux.settle(archive.isel(shed_price=0))
    with pytest.raises(pbux.InputError, match="point_record"):
        model_of(archive.isel(shed_price=1, demand_scale=0, gap_setting=0).drop_vars("point_record"))


def test_the_check_of_an_archive_covers_every_point(archive):
    archive.power[1, 1, 0, 0, 0] += 5
    findings = pbux.check(archive)
    assert findings
    assert {(each.where["shed_price"], each.where["demand_scale"]) for each in findings} == {("20", 2)}


def test_a_second_run_solves_nothing(pair, client, archive, out, solves):
    xr.testing.assert_identical(pbux.sweep(pair, Cost(), **GRID, scheduler=client, out=out), archive)
    assert solves == []


def test_a_changed_grid_solves_only_what_is_new(pair, client, out, solves):
    with pytest.warns(pbux.InputWarning, match=r"are kept in .*out.earlier-1.nc"):
        result = pbux.sweep(pair, Cost(), shed_price=[20, 25], gap=1e-3, scheduler=client, out=out)
    assert solves == [Cost(shed_price=25)]
    np.testing.assert_allclose(result.objective, [3600, 3800])
    assert pbux.load(out.with_suffix(".earlier-1.nc")).objective.size == 4


def test_a_narrower_run_keeps_the_other_points(pair, client, archive, out, solves):
    narrow = pbux.sweep(pair, Cost(), **GRID | {"demand_scale": [2]}, scheduler=client, out=out)
    assert solves == [] and narrow.objective.size == 2
    xr.testing.assert_equal(pbux.load(out), archive)


@pytest.mark.slow
def test_a_failing_point_is_recorded_and_tried_again(pair, client, out, solves, monkeypatch, caplog):
    grid = GRID | {"shed_price": [None, 20, 25]}
    with monkeypatch.context() as patch:
        patch.setattr(work, "solve", lambda *_, **__: 1 / 0)
        failed = pbux.sweep(pair, Cost(), **grid, scheduler=client, out=out).sel(demand_scale=1)
    assert failed.status.values.ravel().tolist() == ["optimal", "optimal", "failed"]
    assert "ZeroDivisionError" in failed.reason.sel(shed_price="25").item()
    assert "2 of 6 points failed, and `reason` says why. The first: ZeroDivisionError" in caplog.text
    mended = pbux.sweep(pair, Cost(), **grid, scheduler=client, out=out)
    assert solves == [Cost(shed_price=25)] * 2 and not (mended.status == "failed").any()


def test_a_second_run_on_the_same_output_is_refused(pair, out):
    before = out.read_bytes()
    with journal_of(out, {}), pytest.raises(pbux.InputError, match="another run"):
        pbux.sweep(pair, Cost(), **GRID, out=out)
    assert out.read_bytes() == before


def test_another_file_is_not_overwritten(pair, tmp_path):
    pbux.save(pair, tmp_path / "system.nc")
    with pytest.raises(pbux.InputError, match="not the archive of a sweep"):
        pbux.sweep(pair, Cost(), out=tmp_path / "system.nc")
    assert pbux.load(tmp_path / "system.nc").equals(pair)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_the_earlier_archive_whole(pair, client, out):
    import resource

    before, limits = out.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(pbux.InputError, match="cannot be written"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
        try:
            pbux.sweep(pair, Cost(), **GRID, scheduler=client, out=out)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert out.read_bytes() == before and list(out.parent.iterdir()) == [out]


def test_format_1_is_read_for_good():
    """The file is a sweep of the system `pair` over copies and shed_price. Never write it anew."""
    tree = pbux.load(FORMAT_1)
    np.testing.assert_allclose(tree.objective, [[4100, 3600], [8100, 7200]])
    assert tree["group"].sel(shed_price="20").values.tolist() == ["copies=1", "copies=2"]
    assert pbux.check(tree) == []
    point = xr.load_dataset(FORMAT_1, group="copies=2").sel(shed_price="20")
    assert model_of(point) == Cost(shed_price=20) and point.sizes["unit"] == 4


def test_a_newer_format_is_refused_by_name(pair, out):
    with netCDF4.Dataset(out, "a") as file:
        file.format_version = 4
    for attempt in (lambda: pbux.load(out), lambda: pbux.sweep(pair, Cost(), out=out)):
        with pytest.raises(pbux.InputError, match="format_version is 4"):
            attempt()


def test_the_summary_is_tidy_and_keeps_text_as_text(archive, tmp_path):
    table = summary(archive := archive.assign_coords(shed_price=["=1+1", "20"]))
    assert list(table)[:5] == ["shed_price", "demand_scale", "gap_setting", "status", "objective"]
    np.testing.assert_allclose(table.parts_shed_cost, [np.nan, np.nan, 800, 6800])
    write_table(archive, tmp_path / "summary.csv")
    assert pd.read_csv(tmp_path / "summary.csv").iloc[0, :5].tolist() == ["'=1+1", 1, 0.001, "optimal", 4100]
    write_table(archive, tmp_path / "summary.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "summary.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.slow
def test_points_of_different_shape_go_into_groups(pair, client, tmp_path):
    cases = {"one": {}, "a/b": {"scenarios": 3, "noise": 0.1}}
    settings = {"case": cases, "scheduler": client, "out": tmp_path / "groups.nc"}
    tree = pbux.sweep(pair, Cost(), **settings)
    batch = tree[tree["group"].sel(case="a/b").item()].to_dataset()
    np.testing.assert_allclose(tree.objective, [4100, batch.objective.mean()])
    assert len(summary(tree)) == 4 and pbux.check(batch) == []
    xr.testing.assert_identical(pbux.sweep(pair, Cost(), **settings), tree)
    xr.testing.assert_identical(pbux.load(tmp_path / "groups.nc"), tree)


@pytest.mark.slow
def test_schemes_share_one_solve_also_from_run_to_run(pair, client, solves, tmp_path):
    where = {"scheduler": client, "out": tmp_path / "priced.nc"}
    pair = pair.assign(cost_no_load=("unit", [0, 1]))  # or the dear unit could start in any hour
    pbux.sweep(pair, Cost(), scheme=["marginal", "convex-hull"], **where)
    priced = pbux.sweep(pair, Cost(), scheme=["marginal", "pay-as-bid"], **where)
    assert pbux.load(where["out"]).scheme.values.tolist() == ["marginal", "convex-hull", "pay-as-bid"]
    assert "commitment_price" not in as_result(priced.sel(scheme="pay-as-bid"))
    assert len(solves) == 1
    np.testing.assert_allclose(priced.price.sel(hour=3).squeeze(), [30, 2301 / 140])
    assert as_result(priced.sel(scheme="marginal")).attrs["scheme"] == "marginal"
    assert pbux.check(priced) == []


@pytest.mark.slow
def test_a_parameter_named_like_a_variable_and_an_evaluation(pair, client):
    model = RobustResponse(reserve_rule="fixed", reference_price=15)
    swept = pbux.sweep(pair, model, objective=["cost", "welfare"], samples=[2, 3], seed=1, scheduler=client)
    point = swept.sel(objective_setting="welfare", samples=2)
    assert model_of(point).maximises and pbux.check(swept) == []
    direct = pbux.evaluate(point, samples=2, seed=1)
    xr.testing.assert_allclose(as_result(point).welfare, direct.welfare)


@pytest.mark.slow
def test_values_by_hour_and_a_curve_of_the_users_own(pair, client):
    class Curve:
        def acceptance(self, price):
            return np.exp(-0.02 * price)

    model = WillingnessToPay(curve=Curve())
    swept = pbux.sweep(pair, model, band=[0.1, (0.0, 0.2, 0.1)], scheduler=client)
    np.testing.assert_allclose(swept.elastic_price.sel(band="0,0.2,0.1"), [35, 48, 50], atol=0.02)
    assert model_of(swept.isel(band=1)).band == (0, 0.2, 0.1)
    assert pbux.check(swept, model) == []


@pytest.mark.slow
def test_rolling_windows_and_the_workers_warnings(client):
    system = pbux.load("six-bus").isel(hour=slice(4))
    with pytest.warns(pbux.InputWarning, match="needs linear bids"):
        swept = pbux.sweep(system, "adaptive", window=[None, 2], scheduler=client)
    assert swept.status.sel(window_setting=["none", "2"]).values.tolist() == ["optimal", "feasible"]
    assert pbux.check(swept) == []


def test_a_huge_range_is_refused_without_being_listed(pair):
    with pytest.raises(pbux.InputError, match="limit"):
        pbux.sweep(pair, Cost(), copies=2, noise=0.1, seed=range(10**15))


def test_a_worker_with_another_version_is_refused(pair, client, monkeypatch):
    monkeypatch.setattr(cluster, "_own_version", lambda: "pbux 9.9")
    with pytest.raises(pbux.InputError, match=r"worker at .* has pbux 0.*this is pbux 9\.9"):
        pbux.sweep(pair, Cost(), gap=[0], scheduler=client)
    monkeypatch.setattr(cluster, "_check_workers", lambda *_: None)  # as if it joined later
    with pytest.raises(pbux.InputError, match=r"a worker has pbux 0"):
        pbux.sweep(pair, Cost(), gap=[0], scheduler=client)


def test_what_is_sent_to_a_cluster_unpickles_without_pbux():
    script = "import pickle, sys; sys.modules['pbux'] = None; print(pickle.load(sys.stdin.buffer)('', b''))"
    done = subprocess.run(
        [sys.executable, "-c", script], input=cloudpickle.dumps(cluster._remote_call()), capture_output=True
    )
    assert done.stdout.startswith(b"no pbux")
