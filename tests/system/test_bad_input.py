"""All problems of a system are reported at once, each with its place and cause."""

import numpy as np
import pandas as pd
import pytest

import pbux
from pbux.models import AdaptiveRobust
from pbux.system.dataset import checked
from tests.formats.support import load_tables, refused, warned
from tests.support import system_of

NODES = "node,load_share\nn,1\ns,1\n"


def test_every_fault_is_reported_at_once(tmp_path):
    units = """unit,p_min,p_max,cost_quadratic,initial_hours,initial_power
text,1,much,0,1,
nan,NaN,10,0,1,
endless,1,inf,0,1,
text,1,10,0,1,
crossed,20,10,0,1,
concave,1,10,-0.1,1,
outside,1,10,0,1,11
"""
    with pytest.raises(pbux.InputError) as caught:
        load_tables(
            tmp_path, units=units, hours="hour,demand\n1,5\n2,\n4,5\n", storage="storage,energy_max\nS,1\n"
        )
    assert sorted(problem.removeprefix(str(tmp_path))[1:] for problem in caught.value.problems) == [
        "hours.csv, row 3, hour 2, demand: the cell is blank",
        "hours.csv, row 4, hour 4, hour: hour 4 follows hour 2; the hours must count up by 1 without a gap",
        "storage.csv, charge_max: this column is missing",
        "storage.csv, discharge_max: this column is missing",
        "units.csv, row 2, unit text, p_max: 'much' is not a finite number",
        "units.csv, row 3, unit nan, p_min: 'NaN' is not a finite number",
        "units.csv, row 4, unit endless, p_max: 'inf' is not a finite number",
        "units.csv, row 5: unit text is a duplicate of an earlier row",
        "units.csv, row 6, unit crossed, p_min: 20 is above p_max, 10",
        "units.csv, row 7, unit concave, cost_quadratic: -0.1 is negative",
        "units.csv, row 8, unit outside, initial_power: 11 is outside the limits p_min 1 and p_max 10",
    ]


@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize(
    ("tables", "problem"),
    [
        ({"units": "unit,p_min\nA,1\n"}, "units.csv, p_max: this column is missing"),
        ({"units": "p_max\n1\n"}, "units.csv, unit: this column is missing"),
        ({"units": "unit,p_max\n"}, "units.csv: the table has no rows"),
        ({"units": "unit,p_max,ramp_up\nA,1,inf\n"}, "leave the cell blank for no limit"),
        ({"units": "unit,p_max,must_run\nA,1,2\n"}, "must_run: '2' is neither true nor false"),
        ({"units": "unit,p_max,p_min\nA,1,-2\n"}, "only a unit with must_run"),
        ({"units": "unit,p_max,p_min,startup_limit\nA,9,5,4\n"}, "could never run"),
        ({"units": "unit,p_max,initial_hours\nA,9,0\n"}, "0 is neither on (+) nor off (-)"),
        ({"hours": "hour,demand,duration\n1,5,1\n2,5,2\n"}, "row 3, hour 2, duration: 2 differs"),
        ({"hours": "hour,scenario,demand\n1,a,5\n2,a,5\n1,b,5\n"}, "scenario b has no row for hour 2"),
        ({"scenarios": "scenario,probability\na,0.5\nb,0.4\n"}, "sum to 0.9"),
        ({"unit_hours": "unit,hour,p_max\nKöln,2,50\n"}, "unit_hours.csv, row 2, unit Köln, hour 2, p_min"),
        ({"unit_hours": "unit,hour,p_max\nBonn,2,50\n"}, "row 2, unit: 'Bonn' is not in the table units"),
        ({"cost_curves": "unit,power,cost\nÅby,10,1\nÅby,70,9\n"}, "80 lies beyond the unit's points"),
        (
            {"nodes": NODES, "lines": "line,from_node,to_node,reactance\n1,n,s,0\n"},
            "row 2, line 1, reactance",
        ),
        (
            {"nodes": NODES, "lines": "line,from_node,to_node,reactance\n1,n,w,1\n"},
            "'w' is not among the nodes",
        ),
        ({"elasticity": "hour,1\n1,-0.1\n"}, "the shape is wrong"),
    ],
)
def test_each_fault_names_its_place(tmp_path, tables, problem):
    with refused(problem):
        load_tables(tmp_path, **tables)


@pytest.mark.parametrize(
    ("column", "field"),
    [("ramp_upp", "ramp_up"), ("marginal_cost", "cost_linear"), ("min_up_time", "min_up")],
)
def test_a_column_that_is_meant_as_a_field_is_refused_with_its_name(tmp_path, column, field):
    with refused("units.csv", f"pbux calls this {field!r}"):
        load_tables(tmp_path, units=f"unit,p_max,{column}\nA,9,1\n")


def test_so_is_a_table_and_a_variable(tmp_path):
    with refused("line.csv", "pbux calls this table 'lines'"):
        load_tables(tmp_path, line="line\n")
    with refused("pbux calls this 'cost_linear'"):
        pbux.solve(
            system_of({"A": {"p_max": 9}}, hours={"demand": [1]}).assign(marginal_cost=5), pbux.models.Cost()
        )


def test_a_column_with_half_a_name_is_told_the_whole_one(tmp_path):
    with refused("pbux calls this 'energy_price'"):
        load_tables(tmp_path, hours="hour,demand,price\n1,5,30\n")


def test_data_frames_have_the_same_checks():
    units, hours = (
        pd.DataFrame({"p_max": [9, np.inf]}, ["A", "B"]),
        pd.DataFrame({"hour": [1], "demand": [5]}),
    )
    with refused("units, row 2, unit B, p_max: inf is not a finite number"):
        pbux.make_system(units=units, hours=hours)
    with refused("'hour' is not a table; did you mean 'hours'?"):
        pbux.make_system(units=units, hour=hours)
    with refused("the table hours is missing"):
        pbux.make_system(units=units)


def test_a_system_changed_with_xarray_is_checked_again():
    system = pbux.load("chen")
    assert checked(system.isel(hour=1, unit=0)).p_max.shape == (1,)
    with refused("unit G1, p_min: 500 is above p_max", "unit G2, p_min"):
        checked(system.assign(p_min=500, startup_limit=np.inf, shutdown_limit=np.inf))
    with refused("ramp_up: it cannot vary by hour"):
        checked(system.assign(ramp_up=system.demand))
    with warned("did you mean 'demand'"):
        pbux.solve(system.assign(demnd=system.demand), pbux.models.Cost())


def test_a_warning_comes_once_from_loading_to_solving(tmp_path):
    units = pd.DataFrame(
        {"unit": ["A"], "p_min": 80, "p_max": 200, "shutdown_limit": 50, "cost_quadratic": 1}
    )
    with pytest.warns(pbux.InputWarning) as caught:
        system = pbux.make_system(units=units, hours=pd.DataFrame({"hour": [1, 2], "demand": 100}))
        pbux.solve(system.assign(demand=system.demand + 1), AdaptiveRobust(), window=1)
    assert [("cannot stop" in str(each.message), "chord" in str(each.message)) for each in caught] == [
        (True, False),
        (False, True),
    ]
    with pytest.warns(pbux.InputWarning, match="40 is below p_min"):
        pbux.check(system.assign(shutdown_limit=40))
