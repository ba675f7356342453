"""A user's own columns and tables: how they are read, refused, carried along and written."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.models import Cost
from pbux.system.editing import with_hours
from pbux.system.fields import DIMS, FIELDS
from pbux.system.own_data import is_taken, own_names
from tests.formats.support import load_tables, refused, warned, write

TABLES = {
    "units": "unit,p_max,cost_linear,Heat ratio (MW),is_chp,status,note\n"
    "A,90,10,1.5,yes,new,a\nB,90,30,,no,old,\n",
    "hours": "hour,demand,note,day\n1,50,x,1\n2,120,,1\n",
    "unit_hours": "unit,hour,heat_ratio\nB,2,3\n",
    "classes": "class,share,colour\nhomes,40%,red\nshops,0.6,\n",
    "class_hours": "class,hour,share\nshops,1,0.5\n",
    "weeks": "week,crews,code (text)\n1,3,007\n2,inf,1\n",
    "unit_weeks": "unit,week,wear\nA,2,7\n",
    "members": "crew,unit\nc,A\nd,A\n",
    "figures": "tax,life\n3,20\n",
}


@pytest.fixture
def system(tmp_path):
    return load_tables(tmp_path, **TABLES)


def test_columns_and_tables_become_variables_and_dimensions(system):
    expected = {
        "heat_ratio": (("unit", "hour"), [[1.5, 1.5], [np.nan, 3]]),
        "is_chp": (("unit",), [True, False]),
        "unit_status": (("unit",), ["new", "old"]),
        "unit_note": (("unit",), ["a", ""]),
        "hour_note": (("hour",), ["x", ""]),
        "hour_day": (("hour",), [1, 1]),
        "share": (("class", "hour"), [[0.4, 0.4], [0.5, 0.6]]),
        "colour": (("class",), ["red", ""]),
        "crews": (("week",), [3, np.inf]),
        "code": (("week",), ["007", "1"]),
        "wear": (("unit", "week"), [[np.nan, 7], [np.nan, np.nan]]),
        "members": (("crew", "unit"), [[True, False], [True, False]]),
        "tax": ((), 3),
        "life": ((), 20),
    }
    assert set(own_names(system)) == {*expected, "class", "week", "crew"}
    for name, (dims, values) in expected.items():
        assert system[name].dims == dims
        np.testing.assert_array_equal(system[name], np.array(values, system[name].dtype))
    assert system.week.values.tolist() == [1, 2] and system.heat_ratio.units == "MW"


@pytest.mark.parametrize("name", ["system.nc", "system.xlsx", "system"])
def test_they_are_saved_in_every_format(system, tmp_path, name):
    by_scenario = xr.DataArray([[1, 2], [3, 4]], {"scenario": ["a", "b"], "lake": [7, 5]})
    for each in (system, pbux.load("chen").assign(rain=by_scenario, owner=("unit", ["1", "=2"]), one=1)):
        each = pbux.copies(each, 1)
        pbux.save(each, tmp_path / name)
        xr.testing.assert_equal(pbux.load(tmp_path / name), each)


def test_saving_replaces_the_tables_that_pbux_wrote_and_no_other_file(system, tmp_path):
    pbux.save(system, tmp_path / "out")
    write(tmp_path / "out" / "mine.csv", "site,area\nx,1\ny,2\n")
    pbux.save(pbux.load("chen"), tmp_path / "out")
    assert own_names(pbux.load(tmp_path / "out")) == ["area", "site"]


def test_data_frames_may_have_their_keys_as_the_index():
    limits = pd.DataFrame({"week": [1, 1], "shift": [1, 2], "most": [4, 5]}).set_index(["week", "shift"])
    hours = pd.DataFrame({"hour": [1], "demand": [5]})
    system = pbux.make_system(units=pd.DataFrame({"unit": ["A"], "p_max": [9]}), hours=hours, limits=limits)
    assert system.most.sel(week=1, shift=2) == 5


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"classes": "class,share\na,1\na,2\n"}, "classes.csv, row 3: class a is a duplicate"),
        ({"wear": "unit,life\nZ,1\n"}, "wear.csv, row 2, unit: 'Z' is not in the table units"),
        ({"steam": "hour,need\n1,1\n9,1\n"}, "steam.csv, row 3, hour: '9' is not in the table hours"),
        ({"class_hours": "class,hour,x\nhome,1,1\n"}, "row 2, class: 'home' is not in the table classes"),
        ({"classes": "class,share\n,1\nb,1\n"}, "classes.csv, row 2, class: the name is blank"),
        ({"classes": "class,share\na,1\nb,l\n"}, "classes.csv, row 3, share: 'l' is not a number"),
        ({"classes": "class,demand\na,1\n"}, "demand: pbux has this name for a column of the table hours"),
        (
            {"units": "unit,p_max,power\nA,9,1\n"},
            "units.csv, power: pbux has this name for a part of a result",
        ),
        ({"days": "day,most\n1,1\n2,1\n"}, "days.csv, day: pbux has this name"),
        ({"goods": "product,most\na,1\n"}, "product is a key of pbux's, and needs the table reserves"),
        ({"market": "hour,lmp\n1,5\n"}, "pbux calls this 'energy_price', in the table hours"),
        ({"a": "site,x\na,1\n", "b": "site,x\na,2\n"}, "another table with the same key has this column"),
        ({"a": "site,x,hour\na,1,1\n"}, "hour: a key must stand before the columns of values"),
    ],
)
def test_bad_tables_are_refused_with_file_row_and_cause(tmp_path, tables, message):
    with refused(message):
        load_tables(tmp_path, **{"classes": TABLES["classes"], **tables})


def test_a_dataset_may_not_use_the_names_of_pbux():
    system = pbux.load("chen")
    with refused("variable 'power': pbux has this name", "'part': pbux has this name"):
        pbux.check(system.assign(power=system.p_max, cut=("part", [1, 2])))
    with refused("'site': a is a duplicate"):
        pbux.check(system.assign(area=xr.DataArray([1, 2], {"site": ["a", "a"]})))


@pytest.mark.slow
def test_every_name_in_a_result_is_reserved():
    from docs.tools import cases

    made = [each for name, each in cases.results() if name not in ("compare", "why")]
    assert not {name for each in made for name in (*each.variables, *each.dims) if not is_taken(name)}
    assert all(map(is_taken, (*FIELDS, *DIMS)))


def test_what_only_lies_beside_the_tables_is_left_out(tmp_path):
    beside = {
        "notes": "Notes\nAsk about the ramp\nPrices are from 2024\n",
        "prices": "hour,price\n1,30\n",
        "pjm": "time,price\n2025-01-01 00:00,30\n2025-01-01 01:00,31\n",
        "_old": "unit,power\nZ,1\n",
    }
    with warned(
        "notes.csv: this is not one of", "prices.csv: this is not one of", "pjm.csv: this is not one of"
    ):
        assert not own_names(load_tables(tmp_path, **beside))


def test_a_table_may_have_the_times_of_the_steps(tmp_path):
    times = ("2025-01-01 00:00", "2025-01-01 01:00")
    hours, steam = "time,demand\n{},1\n{},2\n".format(*times), "time,need\n{1},7\n{0},6\n".format(*times)
    assert load_tables(tmp_path, hours=hours, steam=steam).need.values.tolist() == [6, 7]


def test_they_follow_copies_days_and_downloads(system, tmp_path):
    assert pbux.copies(system, 2).is_chp.values.tolist() == [True, False] * 2
    long = with_hours(system, 48).assign(steam=("hour", np.arange(48)))
    assert pbux.days(long).steam.sel(scenario="2", hour=1) == 24
    assert pbux.days(long).share.dims == ("class", "scenario", "hour")
    times = pd.date_range("2025-01-01", periods=72, freq="h")
    pd.DataFrame({"time": times, "price": 30}).to_csv(tmp_path / "_prices.csv", index=False)
    dated = long.drop_vars(["demand", "heat_ratio"]).assign(time=("hour", times[:48]))
    on_day = {
        day: pbux.with_series(dated, prices=tmp_path / "_prices.csv", day=day).steam for day in times[24::24]
    }
    assert on_day[times[24]][0] == 24 and on_day[times[48]].isnull().all()


def test_rows_with_a_date_replace_a_column_of_the_user(tmp_path):
    write(tmp_path / "units.csv", "unit,p_max,wear\nA,9,1\n")
    write(tmp_path / "unit_hours.csv", "unit,date,wear\nA,2025-01-02,5\n")
    times = pd.date_range("2025-01-01", periods=48, freq="h")
    pd.DataFrame({"time": times, "price": 30}).to_csv(tmp_path / "_prices.csv", index=False)
    system = pbux.with_series(tmp_path, prices=tmp_path / "_prices.csv", days=2)
    assert system.wear.values.tolist() == [[1] * 24 + [5] * 24]


def test_only_a_column_that_is_close_to_a_field_gets_a_hint():
    for column, ending in (("water_use", "water_use$"), ("start_cst", "did you mean 'startup_cost'")):
        with pytest.warns(pbux.InputWarning, match=ending):
            pbux.solve(pbux.load("chen").assign({column: ("unit", [1.0, 2.0])}), Cost())


def test_what_nothing_reads_is_named_and_all_is_stored_with_the_result(system):
    def tax(model, system):
        return pbux.cost(system.sel(week=1).tax * model["power"])

    with pytest.warns(pbux.InputWarning, match="nor a rule reads it: code, colour, .* share, unit_note"):
        result = pbux.solve(system, Cost(), rules=[tax])
    assert result.objective == pytest.approx(140 * 10 + 30 * 30 + 170 * 3)
    assert json.loads(result.own_data) == own_names(system)
    xr.testing.assert_equal(result[own_names(system)], system[own_names(system)])
    with pytest.warns(pbux.InputWarning):
        other = pbux.solve(system.assign(tax=4), Cost(), rules=[tax])
    assert pbux.compare(result, other).input_change.sel(input="tax") == "3 to 4"


def test_a_name_that_is_padded_with_nul_keeps_its_data(tmp_path):
    (tmp_path / "units.csv").write_text("unit,p_max,water\ncoal\0,100,2\ngas,50,1\n")
    (tmp_path / "hours.csv").write_text("hour,demand\n1,100\n")
    assert pbux.load(tmp_path).water.to_series().to_dict() == {"coal": 2, "gas": 1}
