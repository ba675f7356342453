import numpy as np
import pytest

import pbux
from pbux.formats.downloads.series import with_series
from pbux.models import Cost
from pbux.system.dataset import node_demand
from tests.formats.samples import CASE
from tests.formats.support import pglib, refused, shared, warned, write


def load(folder, old="", new="", **options):
    assert old in CASE
    return pbux.load(write(folder / "case.m", CASE.replace(old, new, 1)), **options)


def test_what_a_case_becomes(tmp_path):
    with warned():
        system = load(tmp_path)
    assert list(system.unit.values) == ["G1", "G2"]
    assert list(node_demand(system).values.ravel()) == pytest.approx([0, -10, 160])
    assert list(system.reactance.values) == [0.1, 0.1, 0.1]
    assert list(system.limit.values) == [np.inf, np.inf, 80]
    assert system.emergency_limit.values[2] == 95
    assert system.curve_power.sel(unit="G2").values.tolist() == [20, 200]
    assert system.curve_cost.sel(unit="G2").values.tolist() == [600, 6000]
    assert system.must_run.all()


@pytest.mark.parametrize("shift", [0, 1])
def test_the_optimum_by_hand(tmp_path, shift):
    """Line 3 carries (160 + G1) / 3, less what its shift drives round the ring, and holds G1 back."""
    first = 80 + 1000 * np.radians(shift)
    result = pbux.solve(load(tmp_path, "95 0 0 1", f"95 0 {shift} 1"), Cost())
    assert result.objective == pytest.approx(7 + 10 * first + 30 * (150 - first))


def test_free_units_stop_and_pay_for_it(tmp_path):
    system = with_series(
        load(tmp_path, free_units=True), load=write(tmp_path / "load.csv", "load\n30\n150\n")
    )
    result = pbux.solve(system, Cost())
    assert result.on.sel(unit="G2").values.tolist() == [0, 1]
    assert result.objective == pytest.approx(307 + 9 + 300 + 807 + 2100)
    with refused("free_units is for MATPOWER"):
        pbux.load("chen", free_units=True)


def test_an_angle_limit_is_a_flow_limit(tmp_path):
    assert load(tmp_path, "-360 360", "-3 3").limit[0] == pytest.approx(1000 * np.radians(3))
    assert load(tmp_path, "-360 360", "0 0").limit[0] == np.inf
    uneven = load(tmp_path, "-360 360", "-3 6").sel(interface="angle 1")
    assert [uneven.interface_min, uneven.interface_max] == pytest.approx(1000 * np.radians([-3, 6]))


def added(folder, text):
    return load(folder, "mpc.bus_name", f"{text}\nmpc.bus_name")


def test_a_dc_line_with_losses_and_a_cost(tmp_path):
    """It takes 20 MW of G1 and delivers 17, which frees 17 more on line 3. G2 is left with the rest."""
    dcline = "mpc.dcline = [1 3 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.1];\nmpc.dclinecost = [2 0 0 2 2 0];"
    result = pbux.solve(added(tmp_path, dcline), Cost())
    assert result.objective == pytest.approx(7 + 10 * 117 + 30 * (153 - 117) + 2 * 20)
    with refused("dcline, row 1: below a flow of 0"):
        added(tmp_path, dcline.replace("1 1 0 20", "1 1 -5 20"))


def test_a_dc_line_that_runs_backwards_is_limited_at_its_far_end(tmp_path):
    """PT = PF - LOSS0 lies from -40 to -10."""
    system = added(tmp_path, "mpc.dcline = [3 1 1 0 0 0 0 1 1 -40 -10 0 0 0 0 5 0];")
    assert (system.flow_min.item(), system.flow_max.item()) == (-35, -5)


def test_a_reserve_zone_within_another(tmp_path):
    zones = (
        "mpc.reserves.zones = [1 1 1; 0 1 0];\nmpc.reserves.req = [50; 10];\nmpc.reserves.cost = [1; 4; 0];"
    )
    result = pbux.solve(added(tmp_path, zones + "\nmpc.reserves.qty = [35; 99; 99];"), Cost())
    assert result.objective == pytest.approx(7 + 10 * 80 + 30 * 70 + 35 + 4 * 15)
    with refused("reserves.cost needs a number for each unit"):
        added(tmp_path, zones.replace("4; 0", "4"))


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("1 2 0 0.05", "1 2 0 0", "row 1: a reactance of 0"),
        ("1 200 10;", "1 0 0;", "its fixed 7 $/h is not paid"),
        ("2 2 -10", "2 3 -10", "bus, row 1, 2: these reference buses"),
        ("1 200 10;", "1 Inf 10;", "gen, row 1: a limit of Inf is taken as 100,000 MW"),
        ("mpc.bus_name", "mpc.owner", "mpc.owner is not used"),
    ],
)
def test_what_differs_is_announced(tmp_path, old, new, warning):
    with warned(warning):
        assert load(tmp_path, old, new).sizes["line"] == 3


def test_columns_are_converted_by_the_arithmetic_at_the_end(tmp_path):
    code = """[~, ~, ~, ~, BUS_I, BUS_TYPE, ...
        PD, QD] = idx_bus;
    define_constants;
    ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);  % 1058
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) ./ ohms;
    mpc.bus(:, PD) = -mpc.bus(:, PD) * cos(acos(-0.5))
    mpc.gen(2, PMAX) = 150;
    mpc.bus_name"""
    system = load(tmp_path, "mpc.bus_name", code)
    assert system.reactance.values == pytest.approx(0.1 / 1058)
    assert list(node_demand(system).values.ravel()) == pytest.approx([0, -5, 82.5])
    assert list(system.p_max.values) == [200, 150]


def test_matlab_as_people_write_it(tmp_path):
    edited = load(tmp_path, "1 3   0 0 0 0", "\r\n%{\n9 9 9\n%}\n1, 3, 0e0, 0 ... and so on\n 0\t0")
    assert edited.equals(load(tmp_path))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mpc.bus_name", "mpc = scale_load(2, mpc);\nmpc.bus_name", "line 27: 'mpc = scale_load"),
        ("mpc.bus_name", "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);\nmpc.bus_name", "line 27"),
        ("mpc.bus_name", "mpc.bus(9, 3) = 1;\nmpc.bus_name", "line 27"),
        ("= 50;", "= 2^3^2;", "line 4"),
        ("= 50;", "= 9^999;", "line 4"),
        ("= 50;", "= system('ls');", "line 4"),
        ("];\nmpc.gen =", "]';\nmpc.gen =", "line 5"),
        ("155", "150+5", "bus, row 3"),
        ("155", "NaN", "bus, row 3, load: not a finite number"),
        ("155 0", "155", "bus, row 3: the row has 12 numbers"),
        ("2 500 0 2 10   7   0    0", "2 500 0 4 1 0 10 7", "up to degree 2"),
        ("2 500 0 2", "2 500 0 9", "9 terms"),
        ("mpc.gencost", "mpc.areas", "mpc.gencost is missing"),
        ("mpc.bus_name", "mpc.dcline = [1 2 1];\nmpc.bus_name", "mpc.dcline has 3 columns"),
        ("2 0 0 0 0 1 100", "8 0 0 0 0 1 100", "gen, row 2, unit G2, node: '8' is not among the nodes"),
    ],
)
def test_refusals(tmp_path, old, new, cause):
    with refused("case.m", cause):
        load(tmp_path, old, new)


@pytest.mark.parametrize(
    ("name", "objective", "prices"),
    [
        ("case5", 17479.8969, [16.97736, 26.38446, 30, 39.94274, 10]),
        pytest.param("case9", 5216.0266, 24.04419, marks=pytest.mark.slow),
        pytest.param("case30", 565.2060, 3.78920, marks=pytest.mark.slow),
    ],
)
def test_matpowers_own_cases(name, objective, prices):
    result = pbux.solve(pbux.load(shared(f"peers/matpower/{name}.m")), Cost(), gap=1e-7)
    assert result.objective == pytest.approx(objective, rel=1e-6)
    assert pbux.settle(result, scheme="marginal").price.values.ravel() == pytest.approx(prices, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "objective"), [("case118_ieee", 93132.6793), ("case89_pegase", 104939.2871)]
)
def test_pglib_opf(name, objective):
    result = pbux.solve(pbux.load(pglib(f"opf/pglib_opf_{name}.m")), Cost(), gap=1e-7)
    assert result.objective == pytest.approx(objective, rel=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
def test_every_case_of_pglib_opf_loads():
    files = sorted(pglib("opf").glob("*.m"))
    assert len(files) > 60
    for file in files:
        assert pbux.load(file).sizes["line"] >= 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
def test_a_day_of_commitment_on_2000_nodes(tmp_path):
    pbux.load("ieee-118").demand.to_series().to_csv(tmp_path / "load.csv")
    case = pbux.load(pglib("opf/pglib_opf_case2000_goc.m"), free_units=True)
    result = pbux.solve(with_series(case, load=tmp_path / "load.csv", scale_load=True), Cost(), gap=1e-3)
    assert result.status == "optimal"
    assert not result.on.all()
    assert not pbux.check(result)
