import logging
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.models import Cost
from tests.formats.samples import PYPSA
from tests.formats.support import refused, shared, warned, write
from tests.support import seeds


def load(folder, **changes):
    for name, text in (PYPSA | changes).items():
        write(folder / f"{name}.csv", text)
    return pbux.load(folder)


def with_column(table, name, *values):
    return {
        table: "".join(f"{a},{b}\n" for a, b in zip(PYPSA[table].splitlines(), [name, *values], strict=True))
    }


def test_the_optimum_by_hand(tmp_path):
    """The line lets 70 MW of wind through, so gas starts for the other 40 MW of the second hour."""
    with warned():
        system = load(tmp_path)
    assert (system.reactance.item(), system.time.values[1]) == (0.1, "2030-05-01T01:00")
    assert pbux.solve(system, Cost()).objective == pytest.approx(300 + 40 * 50)


def test_loading_asks_no_server_and_leaves_the_logging_alone(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address: asked.append(address))
    monkeypatch.setattr(logging.root, "handlers", [])
    assert load(tmp_path).sizes["unit"] == 2
    assert not asked and not logging.root.handlers


def test_without_pypsa_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with refused("pip install pypsa"):
        load(tmp_path)


def test_snapshots_become_hours(tmp_path):
    snapshots = PYPSA["snapshots"].replace(",1,1,1", ",3,3,3")
    system = load(tmp_path, snapshots=snapshots, **with_column("generators", "ramp_limit_up", 0.3, ""))
    assert (system.duration[0], system.min_up[1], system.ramp_up[0]) == (3, 3, 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "objective"),
    [
        ({"generators-marginal_cost": ",gas\n0,1\n1,20\n2,3\n"}, 300 + 40 * 20),
        (with_column("generators", "e_sum_max", 150, "inf"), 300 + 80 * 50),
        (with_column("generators", "e_sum_min", "-inf", 70), 300 + 70 * 50),
        ({"global_constraints": "name,sense,constant\nco2,>=,25\n"}, 300 + 50 * 50),
        (
            {"global_constraints": "name,type,carrier_attribute,constant\nall,operational_limit,gas,60\n"},
            3300,
        ),
    ],
)
def test_carriers_costs_by_snapshot_and_limits_on_sums(tmp_path, changes, objective):
    """The generator gas emits 0.5 t per MWh."""
    rows = zip(
        (PYPSA | changes)["generators"].splitlines(), ["carrier,efficiency", "air,1", "gas,0.4"], strict=True
    )
    generators = "".join(f"{row},{more}\n" for row, more in rows)
    with warned():
        system = load(
            tmp_path, **changes | {"generators": generators, "carriers": "name,co2_emissions\ngas,0.2\n"}
        )
    result = pbux.solve(system, Cost())
    assert result.objective == pytest.approx(objective) and result.technology.values.tolist() == [
        "air",
        "gas",
    ]
    assert result.emissions.sum() == pytest.approx(0.5 * result.power[1].sum().item())


def test_an_unknown_attribute_is_announced(tmp_path):
    with warned("generators: co2 is not used"):
        assert load(tmp_path, **with_column("generators", "co2", 0, 1)).sizes["unit"] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"links": "name,bus0,bus1,bus2\ncable,west,east,east\n"}, "links cable: pbux cannot represent bus2"),
        ({"links": "name,bus0,bus1,p_nom,p_min_pu,efficiency\ncable,west,east,9,-1,0.9\n"}, "into gains"),
        ({"links": "name,bus0,bus1,ramp_limit_up\ncable,west,east,0.1\n"}, "represent ramp_limit_up"),
        ({"stores": "name,bus\ntank,west\n"}, "stores tank"),
        (
            {"global_constraints": "name,type\nbuilt,tech_capacity_expansion_limit\n"},
            "global_constraints built",
        ),
        (
            with_column("generators", "p_nom_extendable", True, False),
            "wind: pbux cannot represent p_nom_extendable",
        ),
        (with_column("generators", "ramp_limit_up", "", 0.1), "gas: ramp_limit_start_up"),
        (with_column("lines", "type", "Al/St 240/40"), "Al/St 240/40 do(es) not exist"),
        (with_column("generators", "sign", 1, -1), "gas: pbux cannot represent a negative sign"),
        (
            with_column("buses", "carrier", "DC", "DC")
            | {"lines": "name,bus0,bus1\n1,west,east\n2,west,east"},
            "lines 1, 2: the buses' carrier is not AC",
        ),
        (
            {"generators-ramp_limit_up": ",gas\n0,1\n1,2\n2,3\n"},
            "gas: pbux cannot represent ramp_limit_up that",
        ),
        ({"generators-p_max_pu": ",wind\n2,1\n1,0\n0,1\n"}, "in their order"),
        ({"generators-p_max_pu": ",sun\n0,1\n1,0\n2,1\n"}, "generators sun: p_max_pu is given for it"),
        ({"lines": "name,bus0,bus1,s_nom\n1,west,east,5\n2,west,east,5"}, "lines 1, 2: it lies on a loop"),
        (
            with_column("generators", "shut_down_cost", 0, -1),
            "generators gas, shut_down_cost: -1 is negative",
        ),
        (
            {"storage_units": "name,bus,p_nom,efficiency_store\ntank,west,5,0\n"},
            "storage_units tank, efficiency_store: it must be above 0",
        ),
        ({"generators-p_max_pu": ",wind\n0,1\n1,0\n"}, "not the 3 snapshots"),
        ({"snapshots": PYPSA["snapshots"].replace(",1,1,1", ",2,1,1", 1)}, "weightings"),
        ({"lines": "name,bus0,bus1\n"}, "no line or link joins them"),
    ],
)
def test_what_pbux_cannot_represent_is_refused_by_name(tmp_path, changes, cause):
    with refused(cause):
        load(tmp_path, **changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("buses-with-another-carrier", 6000),
        ("flexible-load-with-ramps", 1050),
        ("full-store-with-standing-loss", 9762.202),
        ("generator-with-negative-sign", 7100),
        ("standard-line-types", 33644.823848),
    ],
)
def test_networks_with_the_optimum_that_pypsa_found(name, objective):
    with warned():
        system = pbux.load(Path(__file__).with_name("pypsa") / name)
    assert pbux.solve(system, Cost(), gap=1e-7).objective == pytest.approx(objective, rel=1e-6)


@pytest.mark.slow
def test_a_network_that_pypsa_wrote():
    with warned():
        system, again = (pbux.load(shared(f"peers/pypsa/three_bus{suffix}")) for suffix in ("", ".nc"))
    xr.testing.assert_equal(system, again)
    assert pbux.solve(system, Cost(), gap=1e-7).objective == pytest.approx(57422.684211, rel=1e-6)
    assert pbux.solve(system, Cost(network=False), gap=1e-7).objective == pytest.approx(
        48388.456140, rel=1e-6
    )


def sun_or_none(rng):
    return rng.uniform(-0.5, 1, 6).clip(0)


def random_network(pypsa, rng):
    draw, network = rng.uniform, pypsa.Network()
    network.set_snapshots(range(6))
    network.snapshot_weightings = network.snapshot_weightings * rng.choice([0.5, 1, 2])
    network.add("Bus", ["a", "b", "c"], v_nom=[110, 110, 220])
    network.add("Line", "1", bus0="a", bus1="b", x=draw(5, 20), s_nom=draw(60, 120), s_max_pu=0.8)
    shifted = {"tap_ratio": draw(0.9, 1.1, 2), "phase_shift": draw(-2, 2, 2), "s_nom": draw(80, 150, 2)}
    network.add("Transformer", ["1", "2"], bus0=["a", "b"], bus1="c", x=0.1, **shifted)
    kind = {"type": "Al/St 240/40 2-bundle 220.0", "length": draw(20, 90), "num_parallel": 2}
    network.add("LineType", "own", r_per_length=0.1, x_per_length=0.3, f_nom=50, c_per_length=9)
    network.add("Line", ["2", "3"], bus0="a", bus1="b", s_nom=140, **kind | {"type": [kind["type"], "own"]})
    network.add("Transformer", "3", bus0="c", bus1="a", type="100 MVA 220/110 kV", tap_position=2)
    if rng.random() < 0.3:
        network.buses["carrier"], network.lines.loc["1", "r"], network.transformers["r"] = "DC", 4, 0.02
        network.transformers.loc["3", "r"] = 0
    ramps = {"ramp_limit_up": draw(0.1, 0.4), "ramp_limit_down": draw(0.1, 0.4), "p_max_pu": sun_or_none(rng)}
    network.add("Generator", "mill", bus="b", p_nom=40, sign=-draw(0.5, 2), marginal_cost=-150, **ramps)
    network.add("Generator", "sink", bus="a", p_nom=300, sign=-1, marginal_cost=90)
    network.add("Load", "roof", bus="a", p_set=draw(0, 10, 6), sign=1)
    network.add("Load", "town", bus="c", p_set=draw(60, 160, 6))
    network.add("Generator", "spare", bus="c", p_nom=300, marginal_cost=200)
    network.add("Generator", "dump", bus="c", p_nom=300, p_min_pu=-1, p_max_pu=0, marginal_cost=-50)
    sun = sun_or_none(rng)
    network.add("Generator", "sun", bus="a", p_nom=90, p_max_pu=sun, ramp_limit_up=0.4, ramp_limit_down=0.3)
    for name in "abc":
        on, costs = rng.random() < 0.5, ("marginal_cost", "stand_by_cost", "start_up_cost", "shut_down_cost")
        network.add(
            "Generator",
            name,
            bus=name,
            p_nom=80,
            p_min_pu=0.4,
            committable=True,
            p_init=draw(32, 80) if on and rng.random() < 0.5 else np.nan,
            up_time_before=rng.integers(1, 3) * on,
            down_time_before=rng.integers(0, 3) * (not on),
            **{f"min_{way}_time": rng.integers(0, 4) for way in ("up", "down")},
            **{f"ramp_limit_{way}": draw(0.2, 0.5) for way in ("up", "down")},
            **{f"ramp_limit_{way}": draw(0.4, 0.6) for way in ("start_up", "shut_down")},
            **dict(zip(costs, draw(10, 90, 4), strict=True)),
        )
    network.add("Carrier", ["coal", "gas"], co2_emissions=[0.34, 0.2])
    varying = {name: draw(0.3, 0.6, 6) for name in ("efficiency", "marginal_cost", "stand_by_cost")}
    network.add("Generator", "coal", bus="c", p_nom=50, carrier="coal", sign=draw(0.5, 2), **varying)
    network.add("Generator", "gas", bus="c", p_nom=50, carrier="gas", efficiency=0.5, marginal_cost=5)
    network.add("Generator", "river", bus="c", p_nom=30, e_sum_max=draw(20, 60))
    network.generators.loc["mill", "e_sum_max"], network.generators.loc["spare", "e_sum_min"] = 30, 10
    network.add("GlobalConstraint", "co2", sense="<=", constant=draw(20, 80))
    network.add("Bus", "d")
    network.add("Generator", "far", bus="d", p_nom=60, marginal_cost=draw(0, 30))
    cables = {"p_nom": draw(10, 40, 2), "p_min_pu": [0, -1], "efficiency": [0.9, 1], "marginal_cost": [2, 0]}
    network.add("Link", ["lossy", "both ways"], bus0=["d", "a"], bus1=["c", "d"], **cables)
    network.add("StorageUnit", "lake", bus="c", p_nom=15, p_min_pu=0, inflow=draw(0, 40, 6), marginal_cost=1)
    cyclic = rng.random() < 0.5
    level = {"cyclic_state_of_charge": cyclic, "state_of_charge_initial": 40 * (not cyclic)}
    network.add(
        "StorageUnit", "s", bus="b", p_nom=20, max_hours=2, standing_loss=0.05, marginal_cost=1, **level
    )
    return with_oddities(network, rng)


def with_oddities(network, rng):
    draw, kept = rng.uniform, {"committable": True, "p_nom": 40, "bus": "c", "marginal_cost": 3}
    network.add("Generator", "shed", bus="c", p_nom=np.inf, marginal_cost=150)
    network.add(
        "Generator", "derated", p_min_pu=0.5, p_max_pu=draw(0.3, 1, 6), start_up_cost=draw(0, 400, 6), **kept
    )
    network.add("Generator", "idling", p_max_pu=sun_or_none(rng), start_up_cost=300, stand_by_cost=9, **kept)
    network.add(
        "Generator",
        "falling",
        bus="c",
        p_nom=40,
        p_max_pu=0.8,
        p_init=40,
        ramp_limit_down=0.3,
        marginal_cost=99,
    )
    network.add("Bus", "spur", carrier=network.buses.carrier.iloc[0])
    network.add("Line", "spur", bus0="c", bus1="spur", s_nom=7)
    dam = {"p_min_pu": 0, "efficiency_store": 0, "p_max_pu": draw(0.2, 1, 6), "inflow": draw(0, 9, 6)}
    network.add("StorageUnit", "dam", bus="spur", p_nom=20, max_hours=np.inf, **dam)
    network.add("Bus", "pocket")
    network.add("Link", "tie", bus0="pocket", bus1="c", p_nom=2)
    network.add("Generator", "stuck", bus="pocket", p_nom=4, p_min_pu=1)  # its surplus burns in the losses
    lossy = {"efficiency_store": 0.7, "efficiency_dispatch": 0.7, "cyclic_state_of_charge": True}
    network.add("StorageUnit", "both ways", bus="pocket", p_nom=20, **lossy)
    network.add("Bus", "quay", carrier=network.buses.carrier.iloc[0])
    network.add("StorageUnit", "weir", bus="quay", p_nom=12, inflow=draw(5, 25, 6), spill_cost=draw(0, 9))
    network.add("Line", "derated", bus0="quay", bus1="c", x=0.1, r=0.1, s_nom=8, s_max_pu=draw(0, 1, 6))
    by_hour = {name: draw(0.3, 1, 6) for name in ("p_max_pu", "efficiency", "marginal_cost")}
    network.add("Link", "ferry", bus0="quay", bus1="c", p_nom=6, **by_hour)
    return network


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", seeds([], 50))
def test_random_networks_have_pypsas_optimum(tmp_path, seed):
    network = random_network(
        pytest.importorskip("pypsa", reason="PyPSA is not installed"), np.random.default_rng(seed)
    )
    assert network.optimize(solver_name="highs", mip_rel_gap=0, threads=1) == ("ok", "optimal")
    network.export_to_netcdf(tmp_path / "solved.nc")
    network.export_to_csv_folder(tmp_path / "solved")
    with warned():
        system, again = pbux.load(tmp_path / "solved.nc"), pbux.load(tmp_path / "solved")
    xr.testing.assert_allclose(system, again)
    assert pbux.solve(system, Cost(), gap=1e-7).objective == pytest.approx(network.objective, rel=1e-6)
