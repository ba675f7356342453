"""A DataFrame is read as the same table in a file is, and no table needs dummy data."""

import io

import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.cli import run
from pbux.models import Cost, Profit
from tests.formats.support import load_tables, refused

UNITS = "Unit,P max (kW),Cost linear [ct/kWh],Must run\nA,4100,1.5,yes\n7,900,4,\n"
HOURS = "Time,Demand (GW)\n2025-01-01 00:00,0.001\n2025-01-01 00:30,0.002\n"


@pytest.mark.parametrize(
    "how", [{}, {"parse_dates": [0]}, {"parse_dates": [0], "index_col": 0}, {"dtype": str}]
)
def test_titles_units_and_times(tmp_path, how):
    units, hours = pd.read_csv(io.StringIO(UNITS)), pd.read_csv(io.StringIO(HOURS), **how)
    system = pbux.make_system(units=units, hours=hours)
    xr.testing.assert_equal(system, load_tables(tmp_path, units=UNITS, hours=HOURS))
    assert (system.p_max[0], system.demand[1], system.duration[0]) == (4.1, 2, 0.5)


def test_times_with_a_zone_cross_a_clock_change():
    times = pd.date_range("2025-10-26", periods=5, freq="h", tz="Europe/Berlin")
    system = pbux.make_system(
        units=pd.read_csv(io.StringIO(UNITS)), hours=pd.DataFrame({"demand": range(5)}, times)
    )
    assert list(system.demand.values) == list(range(5)) and (system.duration == 1).all()


@pytest.fixture(scope="module")
def battery():
    storage = pd.DataFrame({"storage": ["b"], "energy_max": 10, "charge_max": 10, "discharge_max": 10})
    return pbux.make_system(
        storage=storage, hours=pd.DataFrame({"hour": range(4), "energy_price": [10, 50, 10, 40]})
    )


def test_a_battery_needs_no_units(battery, tmp_path, capsys):
    pbux.save(battery, tmp_path / "plant")
    assert sorted(file.stem for file in (tmp_path / "plant").iterdir()) == ["hours", "storage"]
    xr.testing.assert_equal(pbux.load(tmp_path / "plant"), battery)
    assert run(["solve", "profit", str(tmp_path / "plant"), "--sales", "free"]) == 0
    said = capsys.readouterr().out
    assert "700.00" in said and "none" not in said


def test_a_model_asks_for_the_columns_that_it_needs(battery):
    with refused("needs demand"):
        pbux.solve(battery.drop_vars("energy_price"), Cost())
    with refused("needs energy_price"):
        pbux.solve(battery.drop_vars("energy_price"), Profit(sales="free"))
