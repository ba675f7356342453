"""No output replaces an input or another output, and what is written is whole and can be read."""

import os
import subprocess
import sys

import highspy
import pytest
import xarray as xr

import pbux
from pbux.cli import run
from pbux.formats.tables import cells
from pbux.models import Cost, Profit
from tests.support import system_of


@pytest.fixture
def home(pair, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pbux.save(pair, "plant.nc")
    pbux.save(pair, "plant")
    (tmp_path / "study.toml").write_text('system = "plant.nc"\nmodel = "cost"\n')
    (tmp_path / "rules.py").write_text("def cap(model, system):\n    return model['power'] <= 100\n")
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "solve cost plant.nc --out plant.nc",
        "solve cost plant --out ./plant",
        "solve cost plant --report plant/units.csv",
        "solve cost plant.nc --rules rules.py --report rules.py",
        "solve cost plant.nc --out a.nc --report a.nc",
        "study study.toml --out a.nc --report a.nc",
        "study study.toml --out a.nc --report study.toml",
        "study study.toml --out a.nc --report plant.nc",
        "convert plant.nc plant.nc",
    ],
)
def test_an_output_replaces_no_input_and_no_other_output(command, home, capsys):
    before = {file: file.read_bytes() for file in home.rglob("*.*")}
    assert run(command.split()) == 2
    assert "output" in capsys.readouterr().err
    assert {
        file: file.read_bytes() for file in home.rglob("*.*") if "__pycache__" not in file.parts
    } == before


@pytest.mark.parametrize("name", ["day.lp", "day.mps"])
def test_an_export_that_is_cut_off_leaves_the_earlier_file(name, pair, home, monkeypatch):
    write = highspy.Highs.writeModel

    def onto_a_full_disk(instance, path):
        status = write(instance, path)
        os.truncate(path, 200)
        return status

    monkeypatch.setattr(highspy.Highs, "writeModel", onto_a_full_disk)
    (home / name).write_text("earlier")
    with pytest.raises(pbux.InputError, match="cannot be written"):
        pbux.build(pair, Cost()).export(name)
    assert (home / name).read_text() == "earlier"


@pytest.mark.slow
def test_a_closed_pipe_is_no_success():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "pbux", "systems"], stdout=writing, stderr=writing)
    os.close(writing)
    assert done.returncode == 141


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tables", "book.xlsx"])
def test_a_result_that_tables_could_not_give_back_is_kept_as_netcdf(name, home, monkeypatch, capsys):
    monkeypatch.setattr(cells, "MOST_CELLS", 100)
    assert run(["solve", "cost", "plant.nc", "--out", name]) == 2
    assert "beyond the limit of 100" in capsys.readouterr().err
    assert not (home / name).exists() and pbux.load(f"{name}.nc").objective == pytest.approx(4100)


def test_the_page_of_bids_with_fuels(home):
    system = system_of(
        {"g": {"p_max": 100, "fuel": "gas", "heat_linear": 7}},
        hours={"energy_price": [30, 10]},
        fuels=[{"fuel": "gas", "price": 3}],
    )
    system["energy_price"] = system.energy_price * xr.DataArray([1, 3], {"scenario": ["low", "high"]})
    system["fuel_price"] = system.fuel_price * xr.DataArray([1, 1.1], {"scenario": ["low", "high"]})
    pbux.report.write_report(pbux.solve(system, Profit(sales="free", bid=True)), "page.html")
    assert "passed" in (home / "page.html").read_text("utf-8")
