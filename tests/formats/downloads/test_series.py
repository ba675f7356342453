"""Prices and load from operators' downloads."""

import datetime

import numpy as np
import pandas as pd
import pytest

import pbux
from pbux.formats.downloads.series import with_series
from tests.formats.support import refused, shared, warned, write


@pytest.fixture(scope="module")
def day():
    """A system whose demand is 100 plus the time of day."""
    hours = pd.DataFrame({"hour": range(1, 25), "demand": 100.0 + np.arange(24)})
    return pbux.make_system(units=pd.DataFrame({"unit": ["A"], "p_max": [200]}), hours=hours)


def download(folder, first, count, step="1h", form="%Y-%m-%d %H:%M", head="time,price", edit=list):
    """A file in Berlin's time whose values count its rows from 0."""
    clocks = pd.date_range(first, periods=count, freq=step, tz="Europe/Berlin")
    rows = edit([f"{clock:{form}},{at}" for at, clock in enumerate(clocks)])
    return write(folder / f"{first}.csv", "\n".join([head, *rows]))


@pytest.mark.parametrize(
    ("form", "head"),
    [
        ("%Y-%m-%dT%H:%M:%S%z", "time,price"),
        ("%d.%m.%Y %H:%M", "Zeit,Preis"),
        ("%m/%d/%Y %I:%M:%S %p", "when,LMP ($/MWh)"),
        ("%m/%d/%y %H:%M", "time,price"),
        ('"%b %d, %Y %I:%M %p"', "Start,Spot"),
        ("%Y-%m-%d,%H:%M - 23:59", "Date,Period,Price"),
        ("%Y/%m/%d,%H", "date,hour,price"),
    ],
)
def test_a_day_is_taken_however_its_times_are_written(tmp_path, day, form, head):
    with warned():
        system = with_series(
            day, prices=download(tmp_path, "2025-06-22", 48, form=form, head=head), day="2025-06-23"
        )
    assert list(system.energy_price.values) == list(range(24, 48))
    assert system.time.values[13] == "2025-06-23T13:00"
    assert system.demand.equals(day.demand)


def test_times_may_mark_the_end_of_an_hour(tmp_path, day):
    rows = [f"06/23/2025,{hour:02}:00,{-hour}" for hour in range(1, 25)]
    system = with_series(day, prices=write(tmp_path / "a.csv", "\n".join(["Date,Hour Ending,Price", *rows])))
    assert (system.time.values[0], system.energy_price.values[0]) == ("2025-06-23T00:00", -1)


def test_day_and_month_are_never_guessed(tmp_path, day):
    file = download(tmp_path, "2025-02-01", 24, form="%d/%m/%Y %H:%M")
    with refused("'01/02/2025'", "day_first"):
        with_series(day, prices=file, day="2025-02-01")
    assert with_series(day, prices=file, day_first=True).time.values[0] == "2025-02-01T00:00"
    assert with_series(day, prices=file, day_first=False).time.values[0] == "2025-01-02T00:00"


@pytest.mark.parametrize("edit", [list, reversed])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M%z"])
@pytest.mark.parametrize(
    ("first", "clock"), [("2025-03-30", [0, 1, *range(3, 24)]), ("2025-10-26", [0, 1, 2, *range(2, 24)])]
)
def test_days_of_23_and_25_hours(tmp_path, day, first, clock, form, edit):
    with warned(f"has {len(clock)} hours", "the system's demand"):
        system = with_series(day, prices=download(tmp_path, first, len(clock), form=form, edit=edit))
    assert list(system.energy_price.values) == list(range(len(clock)))
    assert list(system.demand.values - 100) == clock


def test_quarter_hours_are_kept_or_averaged(tmp_path, day):
    file = download(tmp_path, "2025-10-26", 100, "15min")
    with warned("has 25 hours", "25 hours in 100 steps"):
        system = with_series(day, prices=file)
    assert list(system.energy_price.values) == list(range(100))
    assert (system.duration.values[0], list(system.demand.values[3:5])) == (0.25, [100, 101])
    with warned("has 25 hours", "25 hours in 25 steps"):
        assert list(with_series(day, prices=file, average=True).energy_price.values[:2]) == [1.5, 5.5]


@pytest.mark.parametrize(("head", "megawatts"), [("time,Load [MWh]", 4), ("time,Grid kW", 0.001)])
def test_load_is_converted_to_power(tmp_path, day, head, megawatts):
    system = with_series(day, load=download(tmp_path, "2025-06-23", 96, "15min", head=head))
    assert system.demand.values[1] == megawatts


@pytest.mark.parametrize("head", ["time,Spot ct/kWh", "time,price_ct_kwh", "time,Spot [ct/kWh] final"])
def test_a_unit_anywhere_in_the_title_is_converted(tmp_path, day, head):
    assert with_series(day, prices=download(tmp_path, "2025-06-23", 24, head=head)).energy_price[2] == 20


def test_a_unit_is_never_dropped(tmp_path, day):
    with refused("'pence/therm' cannot be converted"):
        with_series(day, prices=download(tmp_path, "2025-06-23", 24, head="time,Spot (pence/therm)"))
    with warned("taken to be per MWh"):
        system = with_series(day, prices=download(tmp_path, "2025-06-23", 24, head="time,SE3 (EUR)"))
    assert system.energy_price[2] == 2


@pytest.mark.parametrize("gap", [[], ["2025-06-23 02:00,n/a"]])
def test_a_missing_value_is_refused_or_filled_openly(tmp_path, day, gap):
    file = download(tmp_path, "2025-06-23", 24, edit=lambda rows: rows[:2] + gap + rows[3:])
    with refused("no value at 02:00", "fill_gaps"):
        with_series(day, prices=file)
    with warned("02:00 are missing"):
        assert with_series(day, prices=file, fill_gaps=True).energy_price[2] == 2


def test_a_blank_in_the_repeated_hour_is_missing(tmp_path, day):
    file = download(tmp_path, "2025-10-26", 25, edit=lambda rows: [*rows[:3], "2025-10-26 02:00,", *rows[4:]])
    with refused("no value at 02:00"):
        with_series(day, prices=file)


@pytest.mark.parametrize(
    ("edit", "options", "cause"),
    [
        (list, {}, "2 days, from 2025-06-23 to 2025-06-24"),
        (list, {"day": "2025-06-25"}, "there is no day 2025-06-25"),
        (list, {"day": "2025-06-24", "days": 2}, "not 2 days in a row"),
        (list, {"price_column": "lmp"}, "no columns match 'lmp'"),
        (list, {"scale_load": True}, "scale_load needs a file of load"),
        (lambda rows: rows[:20], {}, "the day is not whole"),
        (lambda rows: sorted(rows[:24] * 2), {}, "row 3 repeats the time 00:00"),
        (lambda rows: [*rows[:23], "2025-06-23 23:00,high"], {}, "row 25, price: 'high' is not"),
        (lambda rows: [f"45{at},1" for at in range(24)], {"price_column": "price"}, "not a date or time"),
    ],
)
def test_refusals(tmp_path, day, edit, options, cause):
    with refused(cause):
        with_series(day, prices=download(tmp_path, "2025-06-23", 48, edit=edit), **options)


def test_a_whole_file_is_a_batch_without_its_odd_days(tmp_path, day):
    prices = download(tmp_path, "2025-03-29", 24 + 23 + 24 + 5)
    with warned("2 of 4 days are left out"):
        system = with_series(day, prices=prices, day="all")
    assert list(system.scenario.values) == ["2025-03-29", "2025-03-31"]
    assert list(system.energy_price.sel(hour=1).values) == [0, 47]
    assert system.demand.dims == ("hour",)


def test_load_of_another_day_is_scaled_to_the_peak(tmp_path, day):
    prices, load = (
        download(tmp_path, "2025-06-23", 24),
        download(tmp_path, "2020-01-01", 48, head="time,load"),
    )
    system = with_series(day, prices=prices, load=load, load_day=datetime.date(2020, 1, 2), scale_load=True)
    np.testing.assert_allclose(system.demand, np.arange(24, 48) * 123 / 47)


def test_a_file_without_times_counts_its_days(tmp_path, day):
    load = write(tmp_path / "a.csv", "hour,MW\n" + "".join(f"{72 - at},{72 - at}\n" for at in range(72)))
    assert list(with_series(day, load=load, day=2, days=2).demand.values) == list(range(25, 73))
    assert list(with_series(day, load=load, day="all").scenario.values) == ["1", "2", "3"]


def test_nodes_keep_their_shares(tmp_path):
    system = pbux.make_system(
        units=pd.DataFrame({"unit": ["A"], "p_max": [200]}),
        hours=pd.DataFrame({"hour": [1]}),
        node_hours=pd.DataFrame({"node": ["n", "s"], "hour": 1, "demand": [1, 3]}),
    )
    system = with_series(system, load=write(tmp_path / "a.csv", "load\n40\n80\n"))
    assert system.node_demand.values.tolist() == [[10, 20], [30, 60]]


def test_a_system_of_another_length_is_refused(tmp_path):
    with refused("the system's demand: 8 hours in 8 steps do not fit"):
        with_series(pbux.load("wood-wollenberg"), prices=download(tmp_path, "2025-06-23", 24))


@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize(
    ("name", "column", "date", "count", "values"),
    [
        ("pjm_da_hrl_lmps", "total_lmp_da", "2025-06-23", 24, [34.252643, 30.339158, 27.090885, 23.728896]),
        ("entsoe_day_ahead_prices_pl", None, "2022-03-27", 23, [118.49, 118.38, 101.87, 109.17]),
        ("smard_grosshandelspreise", "Deutschland", "2024-10-27", 25, [92.22, 84, 82.23, 80.43]),
        ("nyiso_isolf", "NYISO", "2017-11-22", 24, [13962, 13449, 13163, 13096]),
    ],
)
def test_operators_files_as_they_are(day, name, column, date, count, values):
    file = shared(f"data/exports/{name}.csv")
    if name == "nyiso_isolf":
        series = with_series(day, load=file, load_column=column, day=date).demand
    else:
        series = with_series(day, prices=file, price_column=column, day=date).energy_price
    assert (len(series), list(series.values[:4])) == (count, values)


@pytest.mark.slow
def test_a_year_of_prices_and_load(day):
    prices, load = shared("data/prices/pjm_da_2025.csv"), shared("data/prices/pjm_load_2025.csv")
    with warned("2 of 364 days", "paired"):
        system = with_series(day, prices=prices, load=load, day="all")
    assert system.sizes["scenario"] == 362
    noon = pd.read_csv(prices).merge(pd.read_csv(load)).set_index("time").loc["2025-07-01T12:00-04:00"]
    taken = system.sel(scenario="2025-07-01", hour=13)
    assert [taken.energy_price, taken.demand] == pytest.approx([noon.energy_price, noon.demand])
