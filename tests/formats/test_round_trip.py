"""Save then load is the identity, in every format that pbux writes."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pbux
from pbux.models import Cost
from pbux.system.dataset import checked
from tests.formats.support import refused, seeded

TARGETS = ["a.nc", "a.xlsx", "folder"]
AWKWARD = [
    "=1+1",
    "'=x",
    "-5",
    "@a",
    "+",
    "01",
    "1",
    "1.0",
    "NA",
    "#N/A",
    "Total",
    "a,b",
    'a"b',
    "a;b;c;d",
    "MW",
]
LETTERS = st.characters(categories=["Lu", "Ll", "Nd", "P", "Sm", "Sc"], max_codepoint=0x24F)
NAMES = st.lists(
    st.sampled_from(AWKWARD) | st.text(LETTERS, min_size=1, max_size=6), min_size=3, max_size=3, unique=True
)


def random_system(names, seed):
    """Each optional table, and each dimension that a variable may gain, is there about half the time."""
    rng = np.random.default_rng(seed)
    hours = int(rng.integers(1, 4))

    def often():
        return rng.random() < 0.6

    def numbers(low, high, blank=0.0, count=3):
        values = rng.uniform(low, high, count).round(rng.choice([0, 3, 17]))
        return np.where(rng.random(count) < blank, np.nan, values)

    tables = {
        "units": {
            "unit": names,
            "p_max": numbers(100, 200),
            "p_min": numbers(0, 50, 0.3),
            "cost_linear": numbers(-5, 1e4),
            "ramp_up": numbers(1, 999, 0.5),
            "initial_hours": numbers(1, 9, 0.5),
            "must_run": rng.random(3) < 0.5,
        },
        "hours": {"hour": range(1, hours + 1), "demand": numbers(1, 999, count=hours), "duration": 0.25},
    }
    if often():
        tables["hours"]["time"] = [f"2025-01-01T00:{15 * at:02}" for at in range(hours)]
    if often():
        tables["nodes"] = {"node": names, "load_share": numbers(1, 9)}
        tables["units"]["node"] = names[::-1]
        if often():
            ends = {"from_node": names, "to_node": np.roll(names, 1)}
            tables["lines"] = {"line": names, **ends, "reactance": numbers(1, 2), "limit": numbers(0, 9, 0.5)}
        if often():
            tables["node_hours"] = {"node": names, "hour": 1, "demand": numbers(-9, 99)}
    if often():
        tables["unit_hours"] = {
            "unit": names[:2],
            "hour": hours,
            "p_max": [0, 77.7],
            "must_run": [None, True],
        }
    if often():
        tables["cost_curves"] = {"unit": names[0], "power": [0, 60.5, 200], "cost": numbers(0, 999)}
    if often():
        tables["startup_costs"] = {
            "unit": [names[1], *names[1:]],
            "hours_off": [1, 4, 2],
            "cost": numbers(0, 99),
        }
    if often():
        sizes = {name: numbers(1, 9) for name in ("energy_max", "charge_max", "discharge_max")}
        tables["storage"] = {"storage": names, "node": names[0] if "nodes" in tables else None, **sizes}
    if often():
        columns = {str(hour): numbers(-1, 1, count=hours) for hour in range(1, hours + 1)}
        tables["elasticity"] = {"hour": range(1, hours + 1), **columns}
    system = pbux.make_system(**{name: pd.DataFrame(table) for name, table in tables.items()})
    if often():
        shift = xr.DataArray([1.0, 2.0, 5.0], {"scenario": names})
        varied = rng.choice(["p_max", "cost_linear", "reserve", "elasticity"], 2)
        is_out = system.p_max == 0
        system = system.assign(
            {name: system[name] + shift for name in varied if name in system and "point" not in system.dims}
        )
        system["p_max"] = system.p_max.where(~is_out, 0)  # 1 MW would be below p_min
        system = system.assign(probability=shift / 8)
    return checked(system)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("examples", [2, pytest.param(15, marks=pytest.mark.slow)])
def test_random_systems(tmp_path, examples):
    @seeded(examples)
    @given(NAMES, st.integers(0, 2**32))
    def check(names, seed):
        system = random_system(names, seed)
        for target in TARGETS:
            pbux.save(system, tmp_path / target)
            again = pbux.load(tmp_path / target)
            xr.testing.assert_equal(again.drop_vars("demand"), system.drop_vars("demand"))
            xr.testing.assert_allclose(again.demand, system.demand, rtol=1e-14)  # it may be a sum over nodes

    check()


def sweep():
    """Shaped like a swept result, with every kind of value."""
    system = pbux.load("chen").assign_coords(unit=np.array(["=SUM(A1)", "01"], object))
    result = system.assign(
        status=("tau", np.array(["optimal", "infeasible"], object)),
        reason=("tau", np.array(["", "hour 2: short;\n  G1 is off "], object)),
        objective=("tau", [0.1 + 0.2, np.nan], {"units": "$"}),
        bound=("tau", [-np.inf, 1e-300]),
        seconds=1.5,
        on=(("tau", "unit", "hour"), np.arange(12).reshape(2, 2, 3) % 5 > 1),
        starts=(("hour", "unit"), np.arange(6, dtype="int8").reshape(3, 2)),
        draw=(("sample", "a_dimension_with_a_very_long_name"), np.eye(2)),
    )
    parameters = json.dumps({"curve": "logit", "tau": [0.08, 0.1]})
    return result.assign_coords(tau=[0.1, 0.08]).assign_attrs(model="wtp", parameters=parameters, gap=1e-4)


@pytest.mark.parametrize("target", TARGETS)
def test_a_result_comes_back_whole(tmp_path, target):
    pbux.save(sweep(), tmp_path / target)
    again = pbux.load(tmp_path / target)
    xr.testing.assert_identical(again, sweep())
    assert dict(again.dtypes) == dict(sweep().dtypes)


def test_plain_xarray_opens_a_result(tmp_path):
    pbux.save(sweep().assign(large=("many", np.zeros(1000))), tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as opened:
        assert opened.status.values.tolist() == ["optimal", "infeasible"]
        assert opened.large.encoding["zlib"]


def test_a_name_never_becomes_a_formula(tmp_path):
    pbux.save(sweep(), tmp_path / "a.xlsx")
    pbux.save(sweep(), tmp_path / "folder")
    cell = openpyxl.load_workbook(tmp_path / "a.xlsx")["by_unit"]["A2"]
    assert (cell.value, cell.data_type) == ("=SUM(A1)", "s")
    assert (tmp_path / "folder/by_unit.csv").read_text().splitlines()[1].startswith("'=SUM(A1),")


def test_a_result_may_be_sorted_but_not_lose_rows(tmp_path):
    pbux.save(sweep(), tmp_path)
    table = tmp_path / "by_tau_unit_hour.csv"
    header, *rows = table.read_text().splitlines()
    table.write_text("\n".join([header, *reversed(rows)]))
    xr.testing.assert_identical(pbux.load(tmp_path), sweep())
    table.write_text("\n".join([header, *rows[1:]]))
    with refused("by_tau_unit_hour lacks a row"):
        pbux.load(tmp_path)


def test_a_result_does_not_replace_a_system(tmp_path):
    pbux.save(pbux.load("chen"), tmp_path)
    pbux.save(sweep(), tmp_path)
    with pytest.warns(pbux.InputWarning, match="not the result beside it") as caught:
        xr.testing.assert_equal(pbux.load(tmp_path), pbux.load("chen"))
    assert [each.filename for each in caught] == [__file__]


def test_a_separator_in_a_table_of_one_column(tmp_path):
    pbux.save(pbux.load("chen").assign_coords(scenario=["a;b", "c;d"]), tmp_path)
    assert list(pbux.load(tmp_path).scenario.values) == ["a;b", "c;d"]


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_a_priced_result_comes_back_whole(tmp_path, target):
    result = pbux.settle(pbux.solve(pbux.load("six-bus"), Cost()), scheme="marginal")
    pbux.save(result, tmp_path / target)
    xr.testing.assert_identical(pbux.load(tmp_path / target), result)


def test_a_name_that_a_table_cannot_hold_is_refused(tmp_path):
    with refused("' G1' would not read back"):
        pbux.save(pbux.load("chen").assign_coords(unit=[" G1", "G2"]), tmp_path)
