"""What the tables of a system mean."""

import numpy as np
import xarray as xr

import pbux
from pbux.system.dataset import checked, node_demand
from pbux.system.export import to_tables
from tests.formats.support import load_tables


def test_blanks_take_their_defaults(tmp_path):
    unit = load_tables(tmp_path, units="unit,p_max,ramp_up,min_up,initial_hours\nA,9,,,\n").isel(unit=0)
    assert (unit.ramp_up, unit.min_up, unit.initial_hours, unit.p_min) == (np.inf, 1, -np.inf, 0)
    assert unit.p_max.attrs == {"long_name": "Highest output", "units": "MW"}


def test_a_variable_has_only_the_dimensions_it_varies_over(tmp_path):
    hours = "hour,scenario,demand,reserve\n0,a,5,1\n1,a,6,1\n0,b,7,1\n1,b,8,1\n"
    system = load_tables(tmp_path, hours=hours, unit_hours="unit,hour,p_max,p_min\nÅby,1,0,\n")
    assert (system.demand.dims, system.reserve.dims, system.p_min.dims) == (
        ("scenario", "hour"),
        ("hour",),
        ("unit",),
    )
    assert system.p_max.sel(unit="Åby", hour=2) == 0


def test_load_shares_are_scaled(tmp_path):
    system = load_tables(tmp_path, hours="hour,demand\n1,40\n", nodes="node,load_share\nn,1\ns,3\n")
    assert node_demand(system).values.tolist() == [[10], [30]]


def test_tables_hold_a_unit_that_is_derated_below_its_initial_power():
    system = pbux.load("six-bus")
    derated = system.p_max.where(system.unit != "G1", 120) + 0 * system.hour
    system = checked(system.assign(p_max=derated))
    xr.testing.assert_equal(pbux.make_system(**to_tables(system)), system)
