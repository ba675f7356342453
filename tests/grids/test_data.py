"""A grid's tables: bad input, files, cuts by day, the audit and the reasons why there is no schedule."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux import report
from pbux.models import Cost, Profit
from tests.formats.support import refused, warned
from tests.support import system_of
from tests.support.grid import grid_system, random_grid

UNITS = {
    "cheap": {"node": "a", "p_max": 200, "cost_linear": 10, "ramp_up": 60},
    "dear": {"node": "b", "p_max": 50, "cost_linear": 50},
}
LINES = {"line": ["l1", "l2"], "from_node": "a", "to_node": "b", "reactance": 0.1}
LINK = {"link": ["dc"], "from_node": "a", "to_node": "b", "flow_max": 20}
STORE = {"storage": ["lake"], "node": "b", "energy_max": 30, "charge_max": 0, "discharge_max": 5}
CUT = {
    "interfaces": {"interface": ["cut"], "max": 60},
    "interface_lines": {"interface": "cut", "line": ["l1", "l2"]},
}


def two_nodes(**tables):
    usual = {"hours": {"demand": [100, 120], "energy_price": 30}, "lines": LINES}
    return system_of(UNITS, nodes={"node": ["a", "b"], "load_share": [0, 1]}, **usual | tables)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"links": LINK | {"to_node": "c"}}, "links, row 1, link dc, to_node: 'c' is not among the nodes"),
        ({"links": LINK | {"efficiency": 95}}, "efficiency: 95 is above 1"),
        ({"links": LINK | {"flow_min": 30}}, "flow_min: 30 is above flow_max"),
        ({"links": LINK | {"flow_min": -5, "flow_max": None, "cost": 1}}, "runs both ways"),
        ({"interfaces": CUT["interfaces"]}, "row 1, interface cut: the interface has no line"),
        ({"interface_lines": CUT["interface_lines"]}, "needs rows in the table interfaces"),
        (CUT | {"interface_lines": {"interface": "cut", "line": ["l3"]}}, "'l3' is not in the table lines"),
        ({"reserves": {"product": ["r"], "direction": "sideways"}}, "none of up, down"),
        ({"reserves": {"product": ["r"], "direction": "down", "offline": 1}}, "cannot go down"),
        ({"reserves": {"product": ["r"], "group": "chep"}}, "did you mean 'cheap'"),
        ({"reserves": {"product": ["r"], "counts_for": "q"}}, "'q' is not in the table reserves"),
        ({"reserves": {"product": ["r", "q"], "counts_for": ["q", "r"]}}, "counts for itself"),
        ({"reserves": {"product": ["r", "q"], "counts_for": ["q", ""], "minutes": [9, 5]}}, "fewer minutes"),
        (
            {"reserves": {"product": ["r", "q"], "counts_for": ["q", ""], "direction": ["up", "down"]}},
            "other direction",
        ),
        ({"reserve_hours": {"product": ["r"], "hour": 1, "price": 2}}, "needs rows in the table reserves"),
        (
            {"storage": STORE, "storage_hours": {"storage": ["lake"], "hour": 2, "inflow": -1}},
            "storage_hours, row 1",
        ),
        ({"storage": STORE | {"energy_min": 31}}, "31 is above energy_max"),
        ({"lines": LINES | {"contingency": [0, 1], "secured": [1, 0]}}, "the line is no contingency"),
    ],
)
def test_bad_input(tables, cause):
    with refused(cause):
        two_nodes(**tables)


@pytest.mark.parametrize(
    ("marks", "counted"), [(["yes", None], [1, 0]), (["no", None], [0, 1]), ([None, None], [1, 1])]
)
def test_a_blank_contingency_is_the_opposite_of_the_marks(marks, counted):
    assert two_nodes(lines=LINES | {"contingency": marks}).contingency.values.tolist() == counted


def test_what_changes_nothing_gets_a_warning():
    offer = {"reserve_units": {"product": ["r"], "unit": "dear", "cost": 2}}
    with warned("not in the product's group", "has a quick_start_max"):
        system = two_nodes(
            reserves={"product": ["r"], "group": "cheap", "offline": 1, "requirement": 1}, links=LINK, **offer
        )
    with warned("the table links is not used"):
        pbux.build(system, Profit())


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (CUT, "hour 2: interface cut would exceed its max by 10 MW"),
        (
            CUT | {"interfaces": {"interface": ["cut"], "min": 104}},
            "hour 1: interface cut would fall below its min by 4 MW",
        ),
        (
            {"lines": {}, "links": LINK | {"flow_max": 60}},
            "hour 2, the island of node b: demand exceeds what can run by 10 MW",
        ),
        (
            {"reserves": {"product": ["r"], "group": "cheap", "minutes": 10, "requirement": 13}},
            "hour 1, product r: the reserve is 3 MW short",
        ),
        (
            {"storage": STORE | {"energy_min": 3, "inflow": 2}},
            "hour 1, storage lake: the level is 1 MWh below energy_min",
        ),
        (
            {"lines": LINES | {"limit": [1, 30], "overload_price": [5, None]}},
            "hour 2: line l2 from a to b would exceed its limit by 5 MW",
        ),
    ],
)
@pytest.mark.slow
def test_why_there_is_no_schedule(tables, reason):
    tables = {name: table or pd.DataFrame(columns=list(LINES)) for name, table in tables.items()}
    with pytest.raises(pbux.InfeasibleError) as caught:
        pbux.solve(two_nodes(**tables), Cost())
    assert str(caught.value).startswith(reason)


@pytest.fixture(scope="module")
def everything():
    system = two_nodes(
        lines=LINES
        | {"limit": 25, "overload_price": [7, None], "contingency": [0, 1], "emergency_limit": 40},
        links=LINK | {"efficiency": 0.9, "flow_max": 35},
        storage=STORE | {"inflow": 50},
        reserves={"product": ["up", "down"], "direction": ["up", "down"], "requirement": 8, "minutes": 10},
        **CUT | {"interfaces": {"interface": ["cut"], "max": 45, "overload_price": 2}},
    )
    return pbux.solve(system, Cost(security=True))


@pytest.mark.parametrize(
    ("name", "change", "rule"),
    [
        ("link_flow", 1, "flow_max"),
        ("link_efficiency", -0.1, "balance"),
        ("overload", -1, "emergency_limit"),
        ("interface_overload", -1, "the interface's max"),
        ("spill", 40, "no more is spilled than flows in"),
        ("product_requirement", 300, "product_reserve"),
        ("reserve_held", 11, "the ramp in the product's minutes"),
        ("reserve_held", 90, "p_min"),
        ("link_cost", 1, "objective"),
    ],
)
@pytest.mark.slow
def test_the_audit_finds_a_breach(everything, name, change, rule):
    broken = everything.assign({name: everything[name] + change})
    assert rule in {finding.rule for finding in pbux.check(broken)}


@pytest.mark.slow
def test_the_report_and_the_listing(everything, tmp_path):
    report.write_report(pbux.settle(everything), tmp_path / "grid.html")
    assert "Lines overloaded: 20" in (tmp_path / "grid.html").read_text()
    loading = report.line_loading(everything).data[0]
    assert dict(zip(loading.y, loading.z[:, 0], strict=True)) == pytest.approx(
        {"l1": 100, "l2": 100, "link dc": 100, "interface cut": 100 * 50 / 45}
    )
    assert [list(trace.y) for trace in report.reserve_products(everything).data[:2]] == [[8, 8], [-8, -8]]
    listing = str(pbux.build(everything, Cost()).equations("interface_max", hour=1))
    assert "<= 45 + overload" in listing


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("suffix", ["", ".xlsx", ".nc"])
def test_systems_and_results_survive_each_format(everything, tmp_path, suffix):
    systems = [grid_system(random_grid(seed, steps=3, node_prices=0.5)) for seed in range(6)]
    for at, data in enumerate([*systems, pbux.settle(everything)]):
        pbux.save(data, tmp_path / f"{at}{suffix}")
        again = pbux.load(tmp_path / f"{at}{suffix}")
        xr.testing.assert_equal(again, data)
        assert again.attrs["format_version"] == 3


@pytest.mark.slow
def test_copies_of_a_grid_cost_as_many_times_as_much(everything):
    doubled = pbux.solve(pbux.copies(everything, 2), Cost(security=True))
    assert doubled.objective.item() == pytest.approx(2 * everything.objective.item())


def three_days(**tables):
    times = pd.date_range("2030-01-30", periods=6, freq="12h")
    return two_nodes(hours={"demand": [10, 20, 30, 40, 50, 60], "time": times, "duration": 12}, **tables)


def test_days_of_a_system_with_times():
    later = pbux.with_series(three_days(), day="2030-01-31", days=2)
    assert (later.hour.values.tolist(), later.demand.values.tolist()) == ([1, 2, 3, 4], [30, 40, 50, 60])
    assert pbux.with_series(three_days(), day=3).time.values[0] == "2030-02-01T00:00"
    with refused("from 2030-01-30 to 2030-02-01"):
        pbux.with_series(three_days(), day="2030-02-02")
    with refused("ends on 2030-02-01, before 3 days"):
        pbux.with_series(three_days(), day=2, days=3)
    with refused("`time` in the table hours"):
        pbux.with_series(two_nodes(), day=1)


@pytest.mark.filterwarnings("ignore::pbux.errors.InputWarning")
@pytest.mark.parametrize(
    ("days", "own", "demand"), [(1, None, [30, 40]), (3, "2030-01-30", [10, 20, 30, 40, 50, 60])]
)
def test_a_download_cuts_only_a_system_that_is_longer_than_its_days(tmp_path, days, own, demand):
    times = pd.date_range("2030-01-30", periods=10, freq="12h")
    pd.DataFrame({"time": times, "price": range(10)}).to_csv(tmp_path / "prices.csv", index=False)
    system = pbux.with_series(
        three_days(), prices=tmp_path / "prices.csv", day="2030-01-31", days=days, system_day=own
    )
    assert system.demand.values.tolist() == demand
    assert system.energy_price.values.tolist() == list(range(2, 2 + len(demand)))


def test_a_budget_keeps_its_hours_in_a_cut_or_is_refused():
    system = three_days(budgets={"budget": ["b"], "of": "energy", "max": 9, "first_hour": 4, "last_hour": 4})
    assert pbux.with_series(system, day=2).budget_first_hour.item() == 2
    with refused("budgets"):
        pbux.with_series(system, day=3)


@pytest.mark.slow
def test_rts_gmlc_has_the_figures_of_its_source():
    """Hydro is fixed, and PLEXOS's solution gives its sum over these days."""
    fortnight = pbux.with_series(pbux.load("rts-gmlc"), day="2020-07-05", days=14)
    assert fortnight.p_min.where(fortnight.technology == "Hydro").sum() == pytest.approx(219_104, abs=1)
    assert fortnight.curve_heat.sel(unit="101_CT_1")[0] == pytest.approx(8 * 13.114)
    result = pbux.solve(pbux.with_series(fortnight, day="2020-07-05"), Cost(), gap=1e-3)
    assert result.status == "optimal"
    assert (result.reserve_held.sum("unit") >= result.product_requirement - 1e-5).all()
    unused = sum(np.sum(trace.y) for trace in report.curtailment(result).data)
    free = result.technology.isin(["Wind", "Solar PV"])
    assert unused == pytest.approx((result.p_max - result.power).where(free).sum().item(), abs=1e-4)
