"""Finding files, writing them whole or not at all, and the limits on their size."""

import os
import subprocess
import sys
import time
import tracemalloc
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.formats import bundled, check_target, files
from pbux.formats.tables import cells, packed
from tests.formats.support import load_tables, refused, write


@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("name", bundled.names())
def test_a_bundled_system_names_itself_and_its_sources(name):
    source = f"{name}.nc" if name == "rts-gmlc" else name
    assert pbux.load(name).attrs == {"name": name, "source": source, "format_version": 3}
    assert 20 < len(bundled.describe(name)) <= 100
    assert "## Assumed" in (bundled.folder(name) / "SOURCE.md").read_text()


def test_a_misspelt_name_gets_a_hint():
    assert len(bundled.names()) == 12
    with refused("did you mean 'six-bus'"):
        pbux.load("sixbus")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.nc", "unit,p_max", "not a netCDF file"),
        ("a.xlsx", "unit,p_max", "not an .xlsx workbook"),
        ("a.xlsx", "", "the file is empty"),
        ("a.json", "[1, 2", "not valid JSON"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.m", "disp('hello')", "runs no code"),
        ("units.csv", "unit,p_max", "name the folder"),
        ("a.doc", "hello", "pbux reads a folder"),
    ],
    ids=lambda value: value[:20],
)
def test_the_wrong_kind_of_file(tmp_path, name, content, cause):
    with refused(name, cause):
        pbux.load(write(tmp_path / name, content))


@pytest.mark.parametrize("kind", ["netcdf4", "classic", "xlsx"])
def test_a_file_that_is_cut_off(tmp_path, kind):
    system, path = pbux.load("chen"), tmp_path / ("a.xlsx" if kind == "xlsx" else "a.nc")
    system.to_netcdf(path, format="NETCDF3_64BIT") if kind == "classic" else pbux.save(system, path)
    xr.testing.assert_equal(pbux.load(path), system)
    with refused("damaged"):
        pbux.load(write(path, path.read_bytes()[:-30]))


def test_a_newer_format_is_refused(tmp_path):
    pbux.load("chen").assign_attrs(format_version=4).to_netcdf(tmp_path / "a.nc")
    with refused("a.nc", "format_version is 4"):
        pbux.load(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent/a.nc", "does not exist"),
        ("a.txt", "pbux writes"),
        ("plain", "not a folder"),
        ("dir.nc", "not a plain"),
    ],
)
def test_a_bad_target_is_refused_beforehand(tmp_path, name, cause):
    write(tmp_path / "plain", "")
    (tmp_path / "dir.nc").mkdir()
    with refused(cause):
        check_target(tmp_path / name)


def test_an_older_file_survives_a_failed_write(tmp_path):
    old = write(tmp_path / "a.nc", "old")
    with refused("No space left"), files.replacing(old) as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_folder_loses_its_old_tables_and_nothing_else(tmp_path):
    pbux.save(pbux.load("six-bus"), tmp_path)
    write(tmp_path / "notes.txt", "mine")
    pbux.save(pbux.load("chen"), tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["hours.csv", "notes.txt", "units.csv"]


def test_a_folder_is_restored_if_a_move_fails(tmp_path, monkeypatch):
    pbux.save(pbux.load("six-bus"), tmp_path)
    before, move, calls = {file: file.read_bytes() for file in tmp_path.iterdir()}, Path.replace, []

    def failing(source, goal):
        calls.append(source)
        if len(calls) == len(before) + 2:
            raise OSError(5, "Input/output error")
        return move(source, goal)

    monkeypatch.setattr(Path, "replace", failing)
    with refused("Input/output error"):
        pbux.save(pbux.load("chen"), tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_file_that_only_has_a_tables_name_is_kept(tmp_path):
    mine = write(tmp_path / "lines.csv", "of a poem")
    with refused("lines.csv", "in the way"):
        pbux.save(pbux.load("chen"), tmp_path)
    assert mine.read_text() == "of a poem"


def peak_and_seconds(action):
    tracemalloc.start()
    start = time.process_time()
    action()
    measured = tracemalloc.get_traced_memory()[1], time.process_time() - start
    tracemalloc.stop()
    return measured


@pytest.mark.parametrize("size", [10**8, 10**12])
def test_declared_dimensions_are_refused_before_memory_is_taken(tmp_path, size):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("hour", size)
        file.createVariable("hour", "i8", ["hour"], chunksizes=[10])

    def load():
        with refused(f"{size:,} values"):
            pbux.load(tmp_path / "a.nc")

    assert peak_and_seconds(load)[0] < 10e6


def test_an_hour_of_a_billion_is_only_a_gap(tmp_path):
    with refused("hour 1000000000 follows hour 1"):
        load_tables(tmp_path, hours="hour,demand\n1,5\n1000000000,5\n")


def test_a_small_file_cannot_describe_a_huge_model(tmp_path):
    ones = np.ones(20_000)
    xr.Dataset({"p_max": ("unit", ones), "demand": ("hour", ones)}).to_netcdf(tmp_path / "a.nc")
    with refused("20,000 units by 20,000 hours is beyond the limit"):
        pbux.load(tmp_path / "a.nc")


def test_limits_on_bytes_and_cells(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 100_000)
    monkeypatch.setattr(packed, "MOST_BYTES", 50_000)
    with refused("unpacked", "50,000 bytes"):
        pbux.load(tmp_path / "a.xlsx")
    monkeypatch.setattr(cells, "MOST_CELLS", 10)
    with refused("units.csv", "10 cells"):
        load_tables(tmp_path)
    monkeypatch.setattr(files, "MOST_BYTES", 10)
    with refused("hours.csv", "bytes is beyond the limit of 10"):
        pbux.load(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["folder", "a.xlsx"])
def test_ten_times_the_rows_takes_about_ten_times_as_much(tmp_path, name):
    def measure(units):
        p_max = np.random.default_rng(0).uniform(1, 99, (units, 100))
        pbux.save(
            xr.Dataset({"p_max": (("unit", "hour"), p_max), "demand": ("hour", p_max[0])}), tmp_path / name
        )
        return np.array(peak_and_seconds(lambda: pbux.load(tmp_path / name)))

    small, large = measure(20), measure(200)
    assert (large / small < 14).all(), large / small


def test_a_sound_netcdf_file_is_read_in_any_format_and_while_it_is_open(tmp_path):
    system = load_tables(tmp_path)
    for kind in ("NETCDF3_64BIT_DATA", "NETCDF3_CLASSIC", "NETCDF4_CLASSIC", "NETCDF4"):
        system.to_netcdf(path := tmp_path / f"{kind}.nc", engine="netcdf4", format=kind)
        with xr.open_dataset(path) as held:
            assert all(pbux.load(path).equals(system) for _ in range(3))
            assert held.demand.equals(system.demand)
        with netCDF4.Dataset(path, "a"):
            assert pbux.load(path).equals(system)
        write(path, path.read_bytes()[:-40])
        with refused("cut off"):
            pbux.load(path)


def test_a_path_that_netcdf4_cannot_take(tmp_path):
    system, path = load_tables(tmp_path), tmp_path / "K\N{SOFT HYPHEN}öln.nc"
    pbux.save(system, path)
    assert pbux.load(path).equals(system)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.nc", "a.xlsx", "folder"])
def test_a_full_disk_is_named_and_leaves_the_old_file(tmp_path, name):
    resource = pytest.importorskip("resource")
    pbux.save(system := pbux.load("chen"), tmp_path / name)
    done = subprocess.run(
        [sys.executable, "-B", "-m", "pbux", "convert", "ieee-118", tmp_path / name],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        capture_output=True,
        text=True,
    )
    assert done.stderr == f"error: {tmp_path / name}: cannot be written: File too large\n"
    assert pbux.load(tmp_path / name).equals(system) and os.listdir(tmp_path) == [name]


def test_a_folder_is_replaced_on_a_disk_that_ignores_case(tmp_path, monkeypatch):
    system = load_tables(tmp_path)
    (tmp_path / "units.csv").rename(tmp_path / "Units.csv")

    def on_disk(path):
        return next((each for each in path.parent.glob("*") if each.name.lower() == path.name.lower()), path)

    is_file, replace = Path.is_file, Path.replace
    monkeypatch.setattr(Path, "is_file", lambda path: is_file(on_disk(path)))
    monkeypatch.setattr(Path, "replace", lambda path, goal: replace(on_disk(path), on_disk(goal)))
    pbux.save(system, tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["hours.csv", "units.csv"]
