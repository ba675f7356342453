"""Bids at all prices from the floor to the cap, and the file that holds them."""

from random import Random

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.cli import run
from pbux.models import Profit
from tests.plant import test_modes_and_trajectories as plant
from tests.support import seeds, system_of

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
BID = Profit(sales="free", bid=True)
PRICES = np.r_[-500, -100, np.arange(-10, 130, 3.7), 300, 1000, 4000]


def at_prices(system, *rows):
    names = [f"s{at}" for at in range(len(rows))]
    return system.assign(
        energy_price=xr.DataArray(np.array(rows, float), {"scenario": names, "hour": system.hour})
    )


def cleared(bids, unit, hour, price):
    return bids.volume[(bids.unit == unit) & (bids.hour == hour) & (bids.price <= price)].iloc[-1]


def curve(bids, unit, hour=1):
    return bids.query("unit == @unit and hour == @hour")[["price", "volume"]].to_numpy().round(4).tolist()


@pytest.mark.parametrize("seed", seeds([1, 2], 200))
def test_the_area_under_a_curve_is_what_the_plant_gains_from_that_price(seed):
    """By Hotelling's lemma that holds only if each price clears to the plant's best volume."""
    (*case, prices), rng = plant.drawn(seed), Random(seed)
    if plant.best_profit((*case, prices)) == -np.inf:
        pytest.skip("it has no schedule")
    bids = pbux.bid_table(pbux.solve(at_prices(plant.as_system(*case, prices), prices), BID, gap=1e-8))
    hour, ends = rng.randrange(len(prices)), (rng.choice([-500, -30]), rng.choice([50, 150, 4000]))
    low, high = (plant.best_profit((*case, [*prices[:hour], end, *prices[hour + 1 :]])) for end in ends)
    own = bids[bids.hour == hour + 1]
    widths = np.diff(np.r_[own.price, 4000].clip(*ends))
    assert case[0] * widths @ own.volume == pytest.approx(high - low, rel=1e-4, abs=0.5)


@pytest.mark.parametrize("seed", seeds([0, 1], 200))
def test_each_curve_is_sound_at_every_price(seed):
    rng = Random(seed)
    units = {
        name: {"p_min": rng.choice([0, 30]), "p_max": 80, "cost_linear": rng.randint(20, 110)}
        | {"cost_no_load": rng.choice([0, 200]), "cost_quadratic": rng.choice([0, 0.1]), **further}
        for name, further in {
            "free": {},
            "slow": {"startup_cost": 900, "min_up": 2},
            "held": {"must_run": 1},
        }.items()
    }
    battery = {
        "storage": "battery",
        "energy_max": 40,
        "charge_max": 10,
        "discharge_max": 10,
        "initial_level": 20,
    }
    system = system_of(units, hours={"energy_price": [0] * 4}, storage=[battery | {"charge_efficiency": 0.8}])
    rows = [[rng.randint(10, 100) for _ in range(4)] for _ in range(3)]
    result = pbux.solve(at_prices(system, *rows), BID, gap=1e-8)
    bids = pbux.bid_table(result)
    for hour in system.hour.values:
        for name, unit in units.items():
            volumes = np.array([cleared(bids, name, hour, price) for price in PRICES])
            assert (np.diff(volumes) >= 0).all() and volumes[-1] == pytest.approx(80)
            assert ((volumes >= unit["p_min"] - 1e-6) | ((volumes == 0) & (name != "held"))).all()
            assert volumes[0] == pytest.approx(unit["p_min"] * (name == "held"))
            if name == "free":  # it has no past and no future
                cost = (
                    unit["cost_no_load"] + unit["cost_linear"] * volumes + unit["cost_quadratic"] * volumes**2
                )
                assert (PRICES * volumes >= cost * (volumes > 0) - 1e-3).all()
            for row, power in zip(rows, result.power.sel(unit=name, hour=hour).values, strict=True):
                assert cleared(bids, name, hour, row[hour - 1]) == pytest.approx(power, abs=1e-5)
        assert [cleared(bids, "battery", hour, price) for price in (-500, 3000)] == pytest.approx([-10, 10])


@pytest.mark.parametrize(("cap", "price"), [(4000, 30 + 5 * (50 - 30)), (100, 100)])
def test_a_store_sells_more_only_well_beyond_the_scenarios(cap, price):
    """To sell 8 MWh it buys 10 back at 30, with an imbalance of 10: a cost of 50 for each."""
    battery = {
        "storage": "battery",
        "energy_max": 8,
        "cyclic": True,
        "initial_level": 8,
        "charge_efficiency": 0.8,
    }
    system = system_of(
        {"gas": {"p_max": 1}},
        hours={"energy_price": [0, 0]},
        storage=[battery | {"charge_max": 10, "discharge_max": 8}],
    )
    bids = pbux.bid_table(
        pbux.solve(at_prices(system, [30, 30]), Profit(sales="free", bid=True, price_cap=cap))
    )
    assert curve(bids, "battery") == [[-500, 0], [price, 8]]


def test_a_scenario_without_wind_does_not_cap_the_bid():
    system = at_prices(system_of({"wind": {"p_max": 100}}, hours={"energy_price": [0]}), [20], [80])
    result = pbux.solve(system.assign(p_max=("scenario", [100, 10])), BID)
    assert curve(pbux.bid_table(result), "wind") == [[-500, 0], [0, 100]]
    assert result.scenario_objective.values == pytest.approx([2000, 800 - 90 * 10])
    dear = pbux.solve(
        system.assign(p_max=("scenario", [100, 10])), Profit(sales="free", bid=True, imbalance_price=50)
    )
    assert cleared(pbux.bid_table(dear), "wind", 1, 20) == 10


def test_units_do_not_offer_more_than_a_limit_that_they_share():
    def site(model, system):
        return model["power"].sum("unit") <= 150

    units = {"dear": {"p_max": 100, "cost_linear": 90}, "cheap": {"p_max": 100, "cost_linear": 70}}
    bids = pbux.bid_table(
        pbux.solve(at_prices(system_of(units, hours={"energy_price": [0]}), [30]), BID, rules=[site])
    )
    assert (curve(bids, "cheap")[-1], curve(bids, "dear")[-1]) == ([70, 100], [90, 50])


def test_a_shared_budget_that_binds_adds_its_price():
    units = {"dear": {"p_max": 100, "cost_linear": 40}, "cheap": {"p_max": 100, "cost_linear": 20}}
    system = system_of(
        units, hours={"energy_price": [0, 0]}, budgets=[{"budget": "gas", "of": "energy", "max": 150}]
    )
    bids = pbux.bid_table(pbux.solve(at_prices(system, [50, 55]), BID))
    assert curve(bids, "dear") == [[-500, 0], [70, 100]]


def portfolio():
    system = pbux.load("portfolio").isel(hour=slice(4, 10))
    return at_prices(system, *(system.energy_price.values * factor for factor in (0.6, 1.37)))


def test_few_steps_on_a_tick_never_trade_more_than_the_exact_curve():
    result = pbux.solve(portfolio(), BID)
    exact, sent = pbux.bid_table(result), pbux.bid_table(result, steps=3, tick=0.25)
    assert sent.step.max() == 3 < exact.step.max() and (sent.price % 0.25 == 0).all()
    for (unit, hour), _ in exact.groupby(["unit", "hour"]):
        ours, theirs = (
            np.array([cleared(each, unit, hour, price) for price in PRICES]) for each in (sent, exact)
        )
        assert (abs(ours) <= abs(theirs)).all() and (ours * theirs >= 0).all() and ours[-1] == theirs[-1]
    battery = exact[exact.unit == "battery"]
    assert (
        battery.regulation_volume.max() == 20
        and (battery.volume + battery.regulation_volume <= 50 + 1e-6).all()
    )
    assert (exact.regulation_price == 4).all()


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """Gas costs 5 on the two past days, and 20 on the day of delivery."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant").mkdir()
    files = {
        "plant/units.csv": "unit,p_max,fuel,heat_rate\nidle,0,,\ncc,400,gas,7\n",
        "plant/fuels.csv": "fuel\ngas\n",
        "plant/fuel_hours.csv": "fuel,date,price\ngas,2025-02-10,5\ngas,2025-02-11,5\ngas,2025-02-12,20\n",
        "plant/unit_hours.csv": "unit,date,p_max\ncc,2025-02-11,0\ncc,2025-02-12,300\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    times = pd.date_range("2025-02-10", periods=48, freq="h")
    pd.DataFrame({"time": times, "price (EUR/MWh)": np.repeat([60, 200], 24)}).to_csv(
        "recent.csv", index=False
    )


def test_past_days_give_only_the_prices(desk):
    flags = (
        "--sales free --bid --prices recent.csv --day all --bids bids.csv --out day.xlsx --report day.html"
    )
    assert run(f"solve profit plant {flags} --bid-steps 4 --price-tick 0.1".split()) == 0
    bids = pd.read_csv("bids.csv")
    assert curve(bids, "cc") == [[-500, 0], [140, 300]] and bids.time.iloc[-1] == "2025-02-12T23:00"

    book = openpyxl.load_workbook("day.xlsx")
    assert book.sheetnames[:3] == ["Summary", "Output", "Margins"] and book.active.title == "Summary"
    summary, output, margins = (list(book[name].values) for name in book.sheetnames[:3])
    assert dict(summary)["Delivery"] == "2025-02-12" and dict(summary)["Objective (EUR)"] == 24 * 300 * 60 / 2
    assert [row[:2] for row in output[:3]] == [("Output (MW)", "00:00"), ("cc", 150), ("idle", 0)]
    assert margins[1][:4] == ("cc", 720_000, 504_000, 216_000)
    assert not pbux.check(pbux.load("day.xlsx"))

    with open("day.html", encoding="utf-8") as file:
        page = file.read().split("<script>")[0]
    assert "2025-02-12" in page and "Market price" in page and "Margin (EUR)" in page
    assert "$" not in page and "&#36;" not in page and "\\u0026#36;" not in page


def test_scenarios_with_their_own_days_fuel_are_no_bids(desk):
    with pytest.raises(
        pbux.InputError, match="fuel_price of its own past day; give with_series a delivery_day"
    ):
        pbux.solve(pbux.with_series("plant", prices="recent.csv", day="all"), BID)
    system = pbux.with_series("plant", prices="recent.csv", day="all", delivery_day="2025-02-12")
    assert (system.fuel_price == 20).all() and system.time.dims == ("hour",)


def test_a_delivery_day_of_23_hours_takes_the_prices_by_the_time_of_day(desk):
    plain = system_of({"gas": {"p_max": 9}}, hours={"energy_price": [0]})
    how = {"day": "all", "delivery_day": "2025-03-30", "time_zone": "Europe/Berlin"}
    assert pbux.with_series(plain, prices="recent.csv", **how).time.values[1:3].tolist() == [
        "2025-03-30T01:00",
        "2025-03-30T03:00",
    ]


@pytest.mark.parametrize("name", ["tables", "book.xlsx", "file.nc"])
def test_the_currency_is_saved_with_a_system(name, tmp_path):
    system = system_of({"gas": {"p_max": 9, "cost_linear (£/MWh)": 30}}, hours={"demand": [5]})
    pbux.save(system, tmp_path / name)
    assert pbux.load(tmp_path / name).attrs["currency"] == "GBP"


def test_two_currencies_are_refused(tmp_path):
    units = {"gas": {"p_max": 9, "cost_linear (£/MWh)": 30}}
    with pytest.raises(pbux.InputError, match=r"this is in (EUR|GBP), and other data in (GBP|EUR)"):
        system_of(units, hours={"energy_price (EUR/MWh)": [5]})
    (tmp_path / "prices.csv").write_text("price (EUR/MWh)\n40\n")
    with pytest.raises(pbux.InputError, match=r"prices\.csv.*this is in EUR, and other data in GBP"):
        pbux.with_series(system_of(units, hours={"demand": [5]}), prices=tmp_path / "prices.csv")


def test_a_contract_may_have_a_fixed_volume():
    tables = {
        "hours": {"energy_price": [10, 10]},
        "contract_hours": [{"contract": "town", "hour": 2, "volume": -5}],
    }
    system = system_of(
        {"gas": {"p_max": 50}}, contracts=[{"contract": "town", "price": 3, "volume": 20}], **tables
    )
    assert pbux.solve(system, Profit(sales="free")).contract_volume.values.tolist() == [[20, -5]]
    with pytest.raises(pbux.InputError, match="row 1, volume: it is fixed, so leave min and max blank"):
        system_of(
            {"gas": {"p_max": 50}},
            contracts=[{"contract": "town", "price": 3, "volume": 2, "max": 5}],
            **tables,
        )
