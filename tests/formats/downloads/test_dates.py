"""What has a date is placed by its date, and a price by date has a unit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.cli import run
from pbux.formats.downloads.fuel_prices import with_prices
from tests.formats.support import refused, warned, write

PLANT = {"units": "unit,p_max,fuel,heat_linear\ncc,400,gas,7\n", "fuels": "fuel,price,co2\ngas,10,0.05\n"}
DATED = {
    "unit_hours": "unit,date,p_max\ncc,2025-02-12,0\ncc,2025-02-14,300\n",
    "fuel_hours": "fuel,date,price\ngas,2025-02-12,4\ngas,2025-02-14,6\n",
}


def times(first, days, step="h"):
    return pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=days), freq=step, inclusive="left")


def plant(tmp_path, **tables):
    (folder := tmp_path / "plant").mkdir(exist_ok=True)
    for name, content in (PLANT | tables).items():
        write(folder / f"{name}.csv", content)
    return folder


def hours(first, days, **columns):
    return pd.DataFrame({"time": times(first, days), **columns}).to_csv(index=False)


@pytest.fixture
def prices(tmp_path):
    return write(tmp_path / "prices.csv", hours("2025-02-12", 3, price=100))


@pytest.mark.parametrize("own", [{}, {"hours": "hour\n1\n"}, {"hours": hours("2025-02-12", 1)}], ids=range(3))
def test_rows_go_by_the_dates_of_the_download(tmp_path, prices, own):
    folder = plant(tmp_path, **DATED, **own)
    with warned("none lies in the horizon"):
        day = pbux.with_series(folder, prices=prices, day="2025-02-13")
    assert (day.p_max == 400).all() and (day.fuel_price == 4).all()
    for days in ({"day": "all"}, {"days": "all"}):
        system = pbux.with_series(folder, prices=prices, **days)
        assert list(system.p_max.values.ravel()[::24]) == [0, 400, 300]
        assert list(system.fuel_price.values.ravel()[::24]) == [4, 4, 6]


def test_the_command_line_places_them_too(tmp_path, prices):
    flags = ["--prices", str(prices), "--day", "2025-02-14"]
    assert run(["convert", str(plant(tmp_path, **DATED)), str(tmp_path / "day.nc"), *flags]) == 0
    assert (pbux.load(tmp_path / "day.nc").p_max == 300).all()


@pytest.mark.parametrize("tables", [DATED, {"unit_hours": "unit,hour,p_max\ncc,3,0\n"}], ids=range(2))
def test_a_loaded_system_is_not_moved_to_another_day(tmp_path, prices, tables):
    system = pbux.load(plant(tmp_path, **tables, hours=hours("2025-02-12", 1)))
    assert pbux.with_series(system, prices=prices, day="2025-02-12").p_max.equals(system.p_max)
    for day in ("2025-02-13", "all"):
        with refused("p_max", "for 2025-02-12, but not for 2025-02-13", "system_day"):
            pbux.with_series(system, prices=prices, day=day)
    moved = pbux.with_series(system, prices=prices, day="2025-02-13", system_day="2025-02-12")
    assert moved.p_max.equals(system.p_max) and moved.time[0] == "2025-02-13T00:00"


def test_a_long_system_gives_each_day_its_own_hours(tmp_path, prices):
    system = pbux.load(plant(tmp_path, hours=hours("2025-02-11", 4, demand=range(96))))
    for days in ({"day": "all"}, {"days": "all"}):
        assert list(pbux.with_series(system, prices=prices, **days).demand.values.ravel()) == list(
            range(24, 96)
        )
    with refused("but not for 2025-02-14"):  # as long as the prices, and a day earlier
        pbux.with_series(system.isel(hour=slice(72)), prices=prices, days="all")


@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
def test_an_hour_beside_a_date_counts_within_it(tmp_path):
    steps = "date,hour,demand\n" + "".join(
        f"{day}.02.2025,{n},{n}\n" for day in (13, 14) for n in range(1, 25)
    )
    folder = plant(tmp_path, hours=steps, unit_hours="unit,date,hour,p_max\ncc,2025-02-14,3,0\n")
    system = pbux.load(folder)
    assert list(system.time.values[system.p_max.values[0] == 0]) == ["2025-02-14T02:00"]
    quarters = pd.DataFrame({"time": times("2025-02-14", 1, "15min"), "price": 1}).to_csv(index=False)
    finer = pbux.with_series(folder, prices=write(tmp_path / "a.csv", quarters), day="2025-02-14")
    assert list(np.flatnonzero(finer.p_max[0] == 0)) == [8, 9, 10, 11]
    assert pbux.load(plant(tmp_path, unit_hours="unit,date,hour,p_max\ncc,2025-02-14,27,0\n")).equals(system)
    with refused("unit_hours.csv, row 2", "no such step on 2025-02-14"):
        pbux.load(plant(tmp_path, unit_hours="unit,date,hour,p_max\ncc,2025-02-14,60,0\n"))


@pytest.fixture(scope="module")
def weekend(tmp_path_factory):
    """Friday 31 May to Monday 3 June."""
    return pbux.load(plant(tmp_path_factory.mktemp("weekend"), hours=hours("2024-05-31", 4)))


def daily(system, tmp_path, text, **options):
    file = write(tmp_path / "gas.csv", text)
    return list(with_prices(system, fuel_price={"gas": file}, **options).fuel_price.values[0, ::24])


@pytest.mark.parametrize(
    ("rows", "held"),
    [
        ("2024-06-03,3\n2024-05-31,2\n2024-05-30,1", [2, 2, 2, 3]),
        ("2024-05-30,1\n2024-05-31,.\n2024-06-03,3", [1, 1, 1, 3]),
        ("May 2024,5\nJun 2024,6", [5, 6, 6, 6]),
        ("2024-05-22,1\n2024-05-29,2", [2, 2, 2, 2]),
    ],
)
def test_a_price_holds_until_the_next(tmp_path, weekend, rows, held):
    assert daily(weekend, tmp_path, f"Day,Spot ($/MMBtu)\n{rows}") == held
    table = "fuel,date,price\n" + "".join(f"gas,{row.replace(',.', ',')}\n" for row in rows.splitlines())
    system = pbux.load(plant(tmp_path, hours=hours("2024-05-31", 4), fuel_hours=table))
    assert list(system.fuel_price.values[0, ::24]) == held


@pytest.mark.parametrize(
    ("rows", "day"),
    [
        ("2024-05-30,1\n2024-05-31,2", "06-03"),
        ("2024-06-03,3", "05-31"),
        ("2024-01-03,1\n2024-07-02,2", "05-31"),
        ("May 2024,1", "06-01"),
        ("2024-04,1\n2024-05,2", "06-01"),
    ],
)
def test_a_day_that_the_prices_do_not_reach_is_refused(tmp_path, weekend, rows, day):
    with refused("gas.csv", f"no price for 2024-{day}"):
        daily(weekend, tmp_path, f"Day,Spot ($/MMBtu)\n{rows}")


MONTHS = "2024-05,34.12142\n2024-06,34.12142"


@pytest.mark.parametrize(
    ("head", "price"),
    [
        ("Month,Gas price in EUR/MWh", 10),
        ("Month,ttf_eur_per_mwh", 10),
        ("Prices in EUR per megawatt-hour\nMonth,Close", 10),
        ("Month,Spot Price Dollars per Million Btu", 34.12142),
        ("Month,NBP p/therm day ahead", 3.412142),
        ("Month,NBP (GBp/therm)", 3.412142),
    ],
)
def test_a_unit_anywhere_in_the_title(tmp_path, weekend, head, price):
    with warned():
        assert daily(weekend, tmp_path, f"{head}\n{MONTHS}")[0] == pytest.approx(price)


def test_a_price_without_a_unit_has_that_of_the_table_of_fuels(tmp_path, weekend):
    with warned("taken in $/MMBtu"):
        assert daily(weekend, tmp_path, f"Month,Price\n{MONTHS}")[0] == 34.12142
    with refused("Cubic Feet", "fuel_unit"):
        daily(weekend, tmp_path, f"Month,Price (Dollars per Thousand Cubic Feet)\n{MONTHS}")
    tables = {"fuels": "fuel,Price (EUR/MWh)\ngas,1\n", "fuel_hours": "fuel,hour,price\ngas,1,34.12142\n"}
    pbux.save(pbux.load(plant(tmp_path, hours=hours("2024-05-31", 4), **tables)), tmp_path / "a.nc")
    system = pbux.load(tmp_path / "a.nc")
    assert system.fuel_price[0, 0] == pytest.approx(10)
    with warned("taken in EUR/MWh"):
        assert daily(system, tmp_path, f"Month,Price\n{MONTHS}")[0] == pytest.approx(10)
    with refused("could be in EUR/MWh", "fuel_unit"):
        with_prices(system, fuel_price="gas=35")
    assert with_prices(system, fuel_price="gas=34.12142", fuel_unit="€/MWh").fuel_price[
        0, 5
    ] == pytest.approx(10)


def test_co2_comes_from_a_file_too(tmp_path, weekend):
    file = write(tmp_path / "eua.csv", "Date;Open;Settle (€/t)\n31.05.2024;1;70,5\n03.06.2024;1;72\n")
    with refused("co2_column"):
        with_prices(weekend, co2_price=file)
    expected = xr.DataArray(np.repeat([70.5, 70.5, 70.5, 72], 24), weekend.hour.coords)
    assert with_prices(weekend, co2_price=file, co2_column="Settle").co2_price.equals(expected)


def test_a_unit_by_flag_leaves_that_of_a_title(tmp_path, weekend):
    assert daily(weekend, tmp_path, f"Month,EUR/MWh\n{MONTHS}", fuel_unit="EUR/GJ")[0] == pytest.approx(10)


def test_a_monthly_price_in_the_middle_of_its_month_is_asked_about(tmp_path, weekend):
    with refused("could be that of its month"):
        daily(weekend, tmp_path, "Day,$/MMBtu\n2024-04-15,1\n2024-05-15,2\n2024-06-15,3")
    with refused("'2024-06' is not a date"):  # only a price holds on
        pbux.load(plant(tmp_path, hours=hours("2024-06-01", 2), unit_hours="unit,date,p_max\ncc,2024-06,0\n"))
