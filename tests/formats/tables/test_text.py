"""CSV files as people save them give the clean result, or a message that names the cause."""

import unicodedata

import pytest
import xarray as xr

import pbux
from pbux.formats.tables.measures import factor
from pbux.formats.tables.values import FLAG, read_table
from tests.formats.support import HOURS, UNITS, load_tables, refused, warned, write

HEAD, BODY = UNITS.split("\n", 1)
GERMAN = "Unit;P min;P max;Cost linear;Must run\nKöln;100,5;1.200;13,25;WAHR\nÅby;10;80;40;FALSCH\n"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return load_tables(tmp_path_factory.mktemp("clean"))


@pytest.mark.parametrize(
    "units",
    [
        UNITS.encode("utf-8-sig"),
        UNITS.replace(",", "\t").encode("utf-16"),
        UNITS.encode("utf-16-le"),
        unicodedata.normalize("NFD", UNITS),
        UNITS.replace("\n", "\r"),
        UNITS.replace("\n", "\r\n").replace(",", " , "),
        GERMAN,
        "sep=;\n" + GERMAN.replace("1.200", "1\N{NO-BREAK SPACE}200"),
        "Our plants, old and new\nAs of March, 2025\n\n" + GERMAN,
        UNITS.replace("1200", '"1,200"'),
        UNITS.replace("true", "Yes").replace("false", "NO"),
        "Plants,,,,,,\n,,,,,,\n" + "".join(f",{line},\n" for line in UNITS.splitlines()) + ",,,,,,\n",
        "UNIT,Pmin [MW],P max (MW),Cost linear (€/MWh),must-run (yes/no)\n" + BODY,
        "unit,p_min_kw,P max in GW,cost_linear (ct/kWh),must_run\n"
        "Köln,100500,1.2,1.325,1\nÅby,10000,0.08,4,0",
        HEAD + "\n,kW,MW,$/MWh,\nKöln,100500,1200,13.25,1\nÅby,10000,80,40,0\n",
    ],
    ids=range(15),
)
def test_ordinary_files_give_the_clean_system(tmp_path, clean, units):
    with warned():
        xr.testing.assert_equal(load_tables(tmp_path, units=units), clean)


@pytest.mark.parametrize(
    ("name", "page"),
    [*((name, "cp1252") for name in ("Köln Süd", "Peñón", "Ærø", "Nîmes")), ("川崎発電所", "cp932")],
)
def test_a_code_page_is_announced(tmp_path, name, page):
    with warned(f"giving '{name[:3]}"):
        system = load_tables(tmp_path, units=f"unit,p_max\n{name},5\n".encode(page))
    assert system.unit.item() == name


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        ('unit,p_max\nA,"1,234"\n', "row 2, p_max: '1,234' could be 1.234 or 1234"),
        ("unit;p_max\nA;1.234\n", "'1.234' could be"),
        ("unit;p_min;p_max\nA;0.5;1,234\nB;0,5;9\n", "'1,234' could be"),
        ('unit,p_min,p_max\nA,"0,5",1.234\n', "'1.234' could be"),
        ("unit,p_max,p_min\nA,12,5,3\n", "row 2: the row has more cells"),
        ("unit,p_max,p_min\nA,9,1\nB,12,5,\n", "row 3: the row has more cells"),
        ("unit,p_max,p_min\nA,9,1\nB,1", "row 3: the row has only 2"),
        ('unit,p_max,p_min\n"A,9,1\nB,8,1\n', "row 2: a quotation mark"),
        ("unit,p_max (hp)\nA,5\n", "'hp' cannot be converted to MW"),
        ("unit,p_max,p_min (%)\nA,50,40\n", "'%' cannot be converted to MW"),
        ("unit,p_max,p_min\nA,50,40%\n", "'40%' is not a finite number"),
        ("unit,p_max\nA,10²\n", "'10²' is not a finite number"),
        ("unit,p_max,cost_linear (€/MWh),startup_cost ($)\nA,5,1,1\n", "currencies eur and usd"),
        ("All figures in kW\nunit,p_max\nA,5\n", "row 1: kW stands above the header"),
        ("unit,p_max\nA,5\nB,6\nTotal,11\n", "row 4: delete this totals row"),
        ("unit,p_max,P max\nA,5,6\n", "p_max: this column stands twice"),
        ("A,5\nB,6\n", "no header row"),
        ("", "the table is empty"),
        (b"%PDF-1.7", "not text"),
    ],
)
def test_doubt_is_refused(tmp_path, units, cause):
    with refused("units.csv", cause):
        load_tables(tmp_path, units=units)


def test_a_stray_byte_in_utf_8_shows_in_the_warning(tmp_path):
    with warned("not UTF-8, so read as Windows-1252, giving 'KÃ¶ln"):
        load_tables(tmp_path, units=UNITS.encode() + b"\xe9,1,2,3,0\n")


def test_names_are_text(tmp_path):
    system = load_tables(tmp_path, units="unit,p_max\n1,5\n01,6\nNA,7\n1.0,8\n")
    assert list(system.unit.values) == ["1", "01", "NA", "1.0"]


@pytest.mark.parametrize(
    "hours",
    [
        "hour,demand\n3,1250\n1,1100.5\n2,900\n",
        "Hour (0-23),Demand\n0,1100.5\n1,900\n2,1250\n",
        "hour,demand\n2025-06-23 00:00-01:00,1100.5\n2025-06-23 01:00-02:00,900\n2025-06-23 02:00-03:00,1250",
        "hour,demand\n01:00,900\n00:00,1100.5\n02:00,1250\n",
        "time,demand\n3/14/2025 11:00 PM,1100.5\n3/15/2025 12:00 AM,900\n3/15/2025 1:00 AM,1250\n",
        "hour,demand\n2025-11-02T01:00-04:00,1100.5\n2025-11-02T01:00-05:00,900\n2025-11-02T02:00-05:00,1250",
    ],
)
def test_hours_in_any_order_and_form(tmp_path, clean, hours):
    system = load_tables(tmp_path, hours=hours)
    xr.testing.assert_equal(system.drop_vars("time", errors="ignore"), clean)


def test_times_give_the_duration_and_serve_other_tables(tmp_path):
    hours, outage = "hour,demand\n06:00,1\n06:15,2\n06:30,3\n", "unit,hour,p_max\nÅby,06:15,0\n"
    system = load_tables(tmp_path, hours=hours, unit_hours=outage)
    assert list(system.duration.values) == [0.25] * 3
    assert list(system.p_max.sel(unit="Åby").values) == [80, 0, 80]


def test_times_past_midnight_keep_their_order(tmp_path):
    with warned("pass midnight"):
        system = load_tables(tmp_path, hours="hour,demand\n23:00,1\n00:00,2\n01:00,3\n")
    assert list(system.demand.values) == [1, 2, 3]
    assert list(system.duration.values) == [1] * 3


@pytest.mark.parametrize(
    ("hours", "cause"),
    [
        ("hour,demand\n00:00,1\n01:00,2\n03:00,3\n", "row 4, hour: this is 2 hours after"),
        ("hour,demand\n01/02/2025 00:00,1\n01/02/2025 01:00,2\n", "the day or the month could come first"),
        ("hour,demand,duration\n00:00,1,1\n00:30,2,1\n", "0.5 hours apart"),
        ("hour,demand\n2025-02-30 00:00,1\n", "there is no '2025-02-30 00:00'"),
    ],
)
def test_doubtful_times_are_refused(tmp_path, hours, cause):
    with refused("hours.csv", cause):
        load_tables(tmp_path, hours=hours)


def test_what_is_not_used_is_announced(tmp_path):
    write(tmp_path / "storage.xlsx", "")
    with warned("notes.csv", "storage.xlsx", "nodes.csv: the table has no rows"):
        hours = "hour,time,demand\n1,00:00,5\n2,00:15,5\n"
        system = load_tables(tmp_path, notes="line\n", nodes="node\n", hours=hours)
    assert "line" not in system.dims and (system.duration == 0.25).all()


def test_file_names_in_any_case(tmp_path, clean):
    write(tmp_path / "Units.CSV", UNITS)
    write(tmp_path / "HOURS.csv", HOURS)
    xr.testing.assert_equal(pbux.load(tmp_path), clean)


def test_a_caller_names_its_own_columns(tmp_path):
    text = (
        "Survey\nPrice (ct/kWh);Acceptance (%);Accepted;Postal Area;Weight\n4,5;80;yes;N1;1,5\n6;55%;no;S2;\n"
    )
    table = read_table(
        write(tmp_path / "a.csv", text), {"price": "$/MWh", "acceptance": "1", "accepted": FLAG}
    )
    assert list(table.frame.index) == [3, 4]
    assert table.frame.fillna(-1).to_dict("list") == {
        "price": [45, 60],
        "acceptance": [0.8, 0.55],
        "accepted": [1, 0],
        "postal_area": ["N1", "S2"],
        "weight": [1.5, -1],
    }


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [
        ("MW/min", "MW/h", 60),
        ("EUR per kWh", "$/MWh", 1000),
        ("$/(kW²·h)", "$/MW2h", 1e6),
        ("k€", "$", 1000),
        ("days", "h", 24),
        ("%/day", "1/h", 0.01 / 24),
        ("rad", "degree", 57.29578),
        ("MWh", "MW", None),
        ("$/MMBtu", "$/MWh", None),
        ("ohm", "pu", None),
    ],
)
def test_units_of_measure(given, wanted, expected):
    assert factor(given, wanted) == (expected and pytest.approx(expected))
