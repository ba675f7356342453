"""However an operator lays out its file, the day is the market's own. Each value counts the steps from 0."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt

import pbux
from pbux.cli import run
from pbux.formats.downloads.series import with_series
from tests.formats.support import refused, warned, write
from tests.support import system_of

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
SYSTEM = system_of({"plant": {"p_max": 200}}, hours={"demand": [100]})
# The middle day has 24, 23 and 25 hours.
DAYS = {
    "America/Chicago": ["2025-06-17", "2025-03-09", "2025-11-02"],
    "Europe/London": ["2025-06-17", "2025-03-30", "2025-10-26"],
}
LOCAL, UTC = "{:%Y-%m-%d %H:%M}".format, lambda at: f"{at.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}"
# Each makes a row from the start of its step, its end, and its number within the day.
LAYOUTS = {
    "Interval Ending,Price": lambda start, end, n: [LOCAL(end)],
    "SETTLEMENTDATE,Price": lambda start, end, n: [LOCAL(end)],
    "Interval,GMTIntervalEnd,Price": lambda start, end, n: [LOCAL(end), UTC(end)],
    "Stamp,Trading date,Price": lambda start, end, n: [LOCAL(end), start.date()],
    "STARTTIME_GMT,ENDTIME_GMT,OPR_DT,Price": lambda start, end, n: [UTC(start), UTC(end), start.date()],
    "EndUTC,Delivery day,Price": lambda start, end, n: [UTC(end), f"{start:%d-%b-%y}"],
    "Date,Period,Price": lambda start, end, n: [f"{start:%Y%m%d}", n],
    "日付,コード,Price": lambda start, end, n: [start.date(), n],
    "Year,Month,Day,Period,Price": lambda start, end, n: [start.year, start.month, start.day, n],
    "Date,HE,Interval,Price": lambda start, end, n: [start.date(), start.hour + 1, start.minute // 30 + 1],
}


def three_days(day, zone="Europe/London", step="30min"):
    midnights = [pd.Timestamp(day) + pd.Timedelta(days=shift) for shift in (-1, 2)]
    edges = pd.date_range(*(at.tz_localize(zone) for at in midnights), freq=step)
    steps = pd.DataFrame({"start": edges[:-1], "end": edges[1:]})
    return steps.assign(n=steps.groupby(steps.start.dt.date).cumcount() + 1)


def text_of(steps, head, row):
    return "\n".join([head, *(",".join(map(str, [*row(*step), at])) for at, *step in steps.itertuples())])


def prices(tmp_path, text, **options):
    return with_series(SYSTEM, prices=write(tmp_path / "prices.csv", text), **options)


@pytest.mark.parametrize("head", LAYOUTS)
@pytest.mark.parametrize(("zone", "day"), [(zone, day) for zone, days in DAYS.items() for day in days])
def test_the_day_is_the_operating_day(tmp_path, head, zone, day):
    steps = three_days(day, zone)
    own = steps[steps.start.dt.strftime("%F") == day]
    system = prices(tmp_path, text_of(steps, head, LAYOUTS[head]), day=day)
    assert list(system.energy_price.values) == list(own.index)
    assert system.duration[0] == 0.5
    assert list(system.time.values[[0, -1]]) == [f"{day}T00:00", f"{day}T23:30"]


def test_times_in_utc_alone_need_a_zone(tmp_path):
    steps = three_days("2025-10-26", "Europe/Berlin", "1h")
    text = text_of(steps, "MTU (UTC),Price", lambda start, *_: [UTC(start)])
    with refused("MTU (UTC)", "time_zone"):
        prices(tmp_path, text, day="2025-10-26")
    local = prices(tmp_path, text, day="2025-10-26", time_zone="Europe/Berlin")
    assert list(local.energy_price.values) == list(range(24, 49))
    assert prices(tmp_path, text, day="2025-10-26", time_zone="UTC").energy_price[0] == 26
    with refused("time_zone must be"):
        prices(tmp_path, text, time_zone="Mars/Olympus")


def test_an_interval_that_could_be_either_end_is_asked_about(tmp_path):
    text = text_of(three_days("2025-06-17")[9:-9], "Interval,Price", lambda _, end, n: [LOCAL(end)])
    with refused("Interval", "time_marks"):
        prices(tmp_path, text, day="2025-06-17")
    assert prices(tmp_path, text, day="2025-06-17", time_marks="end").energy_price[0] == 48
    assert prices(tmp_path, text, day="2025-06-17", time_marks="start").energy_price[0] == 47


def test_a_25th_hour_needs_a_clock_change(tmp_path):
    with refused("row 26", "beyond the end of 2025-06-17"):
        prices(tmp_path, "date,hour,price\n" + "".join(f"2025-06-17,{n},{n}\n" for n in range(1, 26)))


def test_periods_without_readable_dates_are_not_counted_as_hours(tmp_path):
    rows = "".join(f"day {day},{n},5\n" for day in "AB" for n in range(1, 49))
    with refused("SETTLEMENT_DATE", "not a date"):
        prices(tmp_path, "SETTLEMENT_DATE,SETTLEMENT_PERIOD,price\n" + rows, day="all")
    with refused("period", "need a column of dates"):
        prices(tmp_path, "tag,period,price\n" + rows, day="all")


@pytest.fixture
def nodes(tmp_path):
    rows = [
        f"2025-06-17 {hour:02}:00,{node},{part},{hour + 100 * node + (part == 'MCC') / 2}"
        for hour in range(24)
        for node in (1, 2, 3)
        for part in ("LMP", "MCC")
    ]
    return write(tmp_path / "nodes.csv", "\n".join(["Time,Node ID,Part,Value", *rows]))


def test_where_picks_one_series_and_is_asked_for(nodes):
    with refused("--where", "Node ID ('1', '2', '3')", "Part ('LMP', 'MCC')"):
        with_series(SYSTEM, prices=nodes, price_column="Value")
    with refused("no row has '9'", "'1', '2', '3'"):
        with_series(SYSTEM, prices=nodes, where={"node id": 9})
    with refused("where names 'zone'"):
        with_series(SYSTEM, prices=nodes, where={"zone": "A"})
    system = with_series(SYSTEM, prices=nodes, where={"node id": 2, "part": "lmp"})
    assert list(system.energy_price.values) == list(range(200, 224))


@pytest.mark.slow
def test_where_on_the_command_line_and_in_a_sweep(nodes, tmp_path, capsys, client):
    flags = ["--prices", str(nodes), "--where", "Node ID=3", "--where", "Part=LMP"]
    assert run(["convert", "six-bus", str(tmp_path / "out.nc"), *flags]) == 0
    assert pbux.load(tmp_path / "out.nc").energy_price[1] == 301
    assert capsys.readouterr().err == f"note: {nodes}, Value: times from Time, each the start of its step\n"
    first, second = ({"Node ID": node, "Part": "LMP"} for node in (1, 2))
    settings = {"prices": nodes, "hours": 1, "scheduler": client}
    assert pbux.sweep(SYSTEM, "profit", where=first, **settings).objective == 100 * 100
    swept = pbux.sweep(SYSTEM, "profit", where=[first, second], **settings)
    assert swept.objective.sel(where="Node ID=2,Part=LMP") == 100 * 200


HOURS = range(1, 25)
ACROSS = ",".join(f"HE {n}" for n in HOURS)


@pytest.mark.parametrize(
    "text",
    [
        "C,Report\nH,Date,Hour Ending,Price\nH,Date,HE,Number\n"
        + "".join(f"D,06/17/2025,{n:02},{n}.5\n" for n in HOURS)
        + "T,24 lines",
        "C,X\nI,A,when,flow\nD,A,1,2\nI,B,time,price\n"
        + "".join(f"D,B,2025-06-17 {n - 1}:00,{n}.5\n" for n in HOURS),
        "TITLE;\n" + "".join(f"2025;06;17;{n};{n}.5;{n}.5;\n" for n in HOURS) + "*",
        "".join(f"2025-06-17 {n - 1}:00,{n}.5\n" for n in HOURS),
        f"Date,Node,{ACROSS}\n2025-06-17,A,{','.join(f'{n}.5' for n in HOURS)}",
        "Time,LBMP ($/MWHr)\n" + "".join(f"2025-06-17 {n - 1}:00,{n}.5\n" for n in HOURS) + "End of report",
        f"Report\n06/17/2025\n\nNode,{ACROSS}\nA,{','.join(f'{n}.5' for n in HOURS)}",
        f"Market;17/06/2025\n\n;{';'.join(map(str, HOURS))};\nSpot;{';'.join(f'{n},5' for n in HOURS)};",
        "Date (HE),Spot\n" + "".join(f"06/17/2025 {n:02},{n}.5\n" for n in HOURS),
        ",Hours,Spot\n" + "".join(f"17-06-2025,{n - 1:02}\xa0-\xa0{n % 24:02},{n}.5\n" for n in HOURS),
        "Hour Ending,Spot\n"
        + "".join(
            f"6/{17 + n // 24}/2025 {(n - 1) % 12 + 1} {'ap'[n // 12 % 2]}.m. PDT,{n}.5\n" for n in HOURS
        ),
        "Stamp,Unit,Spot\n" + "".join(f"20250617{n:02},ct/kWh,{(n + 0.5) / 10}\n" for n in HOURS),
        'Date,Hour,Spot\n"June 17, 2025"\n'
        + "".join(f"2025-06-17,{n},{n}.5\n" + "Date,Hour,Spot\n" * (n == 9) for n in HOURS),
        "Time,Preis (円/kWh)\n" + "".join(f"2025-06-17 {n - 1}:00,{(n + 0.5) / 1000}\n" for n in HOURS),
    ],
    ids=[
        "record types",
        "two tables",
        "date parts",
        "no header",
        "wide",
        "footer",
        "date above",
        "bare hours",
        "hour in the date",
        "ranges",
        "p.m.",
        "unit in a column",
        "headings",
        "yen",
    ],
)
def test_layouts(tmp_path, text):
    with warned():
        system = prices(tmp_path, text, day="2025-06-17")
    np.testing.assert_allclose(system.energy_price, np.arange(1.5, 25))


def test_only_a_named_column_is_a_price_in_spite_of_the_title_mw(tmp_path):
    text = "time,MW\n" + "".join(f"{hour}:00,{hour}\n" for hour in range(24))
    with refused("cannot be converted"):
        prices(tmp_path, text)
    with warned("in spite of its title"):
        assert prices(tmp_path, text, price_column="MW").energy_price[5] == 5


def test_archives_and_old_workbooks(tmp_path, monkeypatch):
    days = [[(f"2025-06-{day} {hour}:00", day + hour) for hour in range(24)] for day in (17, 18)]
    texts = ["time,price\n" + "".join(f"{at},{price}\n" for at, price in day) for day in days]
    with zipfile.ZipFile(tmp_path / "month.zip", "w") as archive:
        for name, text in {"17.csv": texts[0], "18.csv": texts[1], "README.txt": "Hello"}.items():
            archive.writestr(name, text)
    write(tmp_path / "day.csv.gz", gzip.compress(texts[1].encode()))
    book = xlwt.Workbook()
    sheet = book.add_sheet("prices")
    for at, (time, price) in enumerate([("time", "price"), *days[1]]):
        stamp = pd.Timestamp(time).to_pydatetime() if at else time
        sheet.write(at, 0, stamp, xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
        sheet.write(at, 1, price)
    book.save(tmp_path / "day.xls")
    for name in ("month.zip", "day.csv.gz", "day.xls"):
        system = with_series(SYSTEM, prices=tmp_path / name, day="2025-06-18")
        assert list(system.energy_price.values) == list(range(18, 42))
    monkeypatch.setattr("pbux.formats.tables.packed.MOST_BYTES", 100)
    for name in ("month.zip", "day.csv.gz"):
        with refused("unpacked", "limit"):
            with_series(SYSTEM, prices=tmp_path / name)


def test_a_date_above_the_header_is_the_files_day(tmp_path):
    """Only the operator's habit tells that this is 5 April."""
    text = f"LMPs\n04/05/2024\n\nNode,Type,Value,{ACROSS}\nA,Hub,LMP{',7' * 24}"
    assert prices(tmp_path, text).time[0] == "2024-04-05T00:00"
    with refused("there is no day 2024-04-23"):
        prices(tmp_path, text, day="2024-04-23")
    with refused("day_first"):
        prices(tmp_path, text.replace("Type", "Kind"))


@pytest.mark.parametrize("repeated", ["11/03/2024 02*", "11/03/2024 02:00 DST"])
def test_a_marked_hour_is_the_repeated_one(tmp_path, repeated):
    ends = [f"11/03/2024 {n:02}" for n in HOURS]
    rows = [f"{end},{at},9" for at, end in enumerate([*ends[:2], repeated, *ends[2:]])]
    system = prices(tmp_path, "\n".join(["Date (HE),Price ($),AIL Demand (MW)", *rows]))
    assert list(system.energy_price.values) == list(range(25))


def test_sheets_continue_each_other_or_are_chosen(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "year.xlsx") as book:
        for title, (day, price) in {"Jan": ("01-31", 1), "Feb": ("02-01", 2), "West": ("01-31", 3)}.items():
            rows = {"time": pd.date_range(f"2025-{day}", periods=24, freq="h"), "price": price}
            pd.DataFrame(rows).to_excel(book, sheet_name=title, index=False)
    with warned("1 of the workbook's sheets"):
        assert list(with_series(SYSTEM, prices=path, days=2).energy_price.values[[0, -1]]) == [1, 2]
    assert with_series(SYSTEM, prices=path, price_sheet="west").energy_price[0] == 3
    with refused("no sheet 'Mar'", "'Jan', 'Feb'"):
        with_series(SYSTEM, prices=path, price_sheet="Mar")


@pytest.mark.parametrize(("form", "zone"), [("%d%b%Y_%Hh", None), ("%s", "UTC"), ("serial", None)])
def test_flags_describe_any_other_file(tmp_path, form, zone):
    clocks = pd.date_range("2025-06-17", periods=24, freq="h")
    counted = {"%s": clocks.as_unit("s").astype(int), "serial": 45825 + np.arange(24) / 24}
    rows = [f"{at},{n}" for n, at in enumerate(counted.get(form, clocks.strftime(form)))]
    text = "\n".join(["time,Spot (Rp./kWh)", *rows])
    with refused("time_format"):
        prices(tmp_path, text)
    with refused("cannot be converted", "price_unit"):
        prices(tmp_path, text, time_format=form, time_zone=zone)
    system = prices(tmp_path, text, time_format=form, time_zone=zone, price_unit="ct/kWh")
    assert (system.time[5], system.energy_price[5]) == ("2025-06-17T05:00", 50)


def test_only_the_first_of_several_tables_is_read(tmp_path):
    text = "DATE,TIME,実績(万kW)\n" + "".join(f"2025/6/17,{n - 1}:00,{n}\n" for n in HOURS)
    with warned("another table begins", "CP932"):
        file = write(tmp_path / "load.csv", f"{text}\npeak,at\n24,23:00\n".encode("cp932"))
        assert list(with_series(SYSTEM, load=file).demand.values) == list(range(10, 250, 10))


def test_a_time_format_spans_two_columns_and_is_never_ignored(tmp_path):
    text = "date,time,price\n" + "".join(f"25/06/01,{n - 1}:00,{n}\n" for n in HOURS)
    assert prices(tmp_path, text, time_format="%y/%m/%d %H:%M").time[1] == "2025-06-01T01:00"
    with refused("no column has all its times"):
        prices(tmp_path, text, time_format="%Y%j")
