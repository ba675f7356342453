"""A plant's tables as their owner keeps them, and what is wrong with them."""

import json

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.cli import run
from pbux.formats.tables.measures import factor
from pbux.models import Cost
from tests.formats.support import refused, warned, write
from tests.support.plant import plant_system, random_plant

DAYS = "".join(f"2025-03-{day} {hour:02}:00,100\n" for day in (13, 14) for hour in (0, 12))
TABLES = {
    "units": "unit,p_max,fuel,technology,heat_linear\nA,80,coal,steam,10\nB,80,gas,turbine,8\n",
    "hours": f"time,demand\n{DAYS}",
    "fuels": "fuel,price,co2\ncoal,2,0.1\ngas,4,0.05\n",
}


def load(folder, **tables):
    for name, content in (TABLES | tables).items():
        write(folder / f"{name}.csv", content)
    return pbux.load(folder)


def test_the_optimum_by_hand(tmp_path):
    result = pbux.solve(load(tmp_path).assign(co2_price=10), Cost())
    assert result.heat.sum("hour").values.tolist() == pytest.approx([48 * 800, 48 * 160])
    assert result.emissions.sum() == pytest.approx(48 * 88)
    assert result.parts.sel(part=["fuel_cost", "co2_cost"]).values == pytest.approx([48 * 2240, 48 * 880])


@pytest.mark.parametrize(
    ("given", "wanted", "size"),
    [
        ("Btu/kWh", "MMBtu/MWh", 1e-3),
        ("GJ/MWh", "MMBtu/MWh", 0.947817),
        ("kJ/kWh", "MMBtu/MWh", 0.947817e-3),
        ("MWh_th/MWh_el", "MMBtu/MWh", 3.412142),
        ("MWh/MWh", "MMBtu/MWh", 3.412142),
        ("MW", "MMBtu/h", 3.412142),
        ("GJ", "MMBtu/h", 0.947817),
        ("$/GJ", "$/MMBtu", 1.055056),
        ("p/therm", "$/MMBtu", 0.1),
        ("$/Dth", "$/MMBtu", 1),
        ("EUR/MWh", "$/MMBtu", 0.293071),
        ("€/MWh(th)", "$/MMBtu", 0.293071),
        ("ct/kWh", "$/MMBtu", 2.93071),
        ("lb/MMBtu", "t/MMBtu", 0.453592e-3),
        ("kg CO2/GJ", "t/MMBtu", 1.055056e-3),
        ("tCO2/MWh", "t/MMBtu", 0.293071),
        ("$/lb", "$/t", 2204.623),
        ("€/tCO2", "$/t", 1),
        ("$/MMBtu", "$/MWh", None),
        ("$/MWh_th", "$/MWh", None),
        ("t/MWh_el", "t/MMBtu", None),
        ("%", "MMBtu/MWh", None),
        ("MBtu", "MMBtu", None),
        ("$/ton", "$/t", None),
    ],
)
def test_units_of_measure(given, wanted, size):
    assert factor(given, wanted) == (size and pytest.approx(size, rel=1e-6))


def test_heat_rates_and_efficiencies(tmp_path):
    units = "unit,p_max,fuel,Heat rate (Btu/kWh),Efficiency (%)\nA,80,coal,9500,\nB,80,gas,,50\n"
    system = load(tmp_path, units=units, fuels="Fuel;Price [$/GJ];CO2 (kg/MMBtu)\ncoal;2,5;95\ngas;4;53\n")
    assert system.heat_linear.values == pytest.approx([9.5, 6.824283])
    assert (system.fuel_price[0], system.fuel_co2[1]) == pytest.approx((2.63764, 0.053))


def test_a_budget_converts_by_what_it_is_of(tmp_path):
    budgets = "budget,of,max (GWh),price ($/MWh)\noutput,Energy,9,30\nburnt,heat,20,\n"
    system = load(tmp_path, budgets=budgets)
    assert system.budget_max.values == pytest.approx([9000, 68242.83])
    with refused("budgets.csv, max", "'GWh' cannot be converted to t"):
        load(tmp_path, budgets=budgets.replace("heat", "co2"))


@pytest.mark.parametrize("key", ["date", "time"])
def test_daily_prices_are_spread_over_the_hours(tmp_path, key):
    with warned():
        system = load(
            tmp_path, fuel_hours=f"fuel,{key},price\ngas,12/03/2025,9\ngas,13/03/2025,3\ngas,14/03/2025,5\n"
        )
    assert system.fuel_price.values.tolist() == [[2, 2, 2, 2], [3, 3, 5, 5]]
    with warned("gas has no price for 2025-03-14"):
        assert load(tmp_path, fuel_hours=f"fuel,{key},price\ngas,2025-03-13,3\n").fuel_price[1, 2] == 4


def test_names_that_look_like_units_of_measure(tmp_path):
    units = "unit,p_max\nkg,80\nh,80\n"
    assert load(tmp_path, units=units, groups="group,unit\nt,kg\nd,h\n").group.values.tolist() == ["t", "d"]


def test_a_group_that_is_spelt_in_two_ways(tmp_path):
    with warned("'east' and 'East.' count as two"):
        assert load(tmp_path, groups="group,unit\neast,A\nEast.,B\n").sizes["group"] == 2


def test_columns_that_were_labels_still_are(tmp_path):
    write(tmp_path / "units.csv", "unit,p_max,fuel,efficiency,cost_linear\nA,120,coal,38,20\n")
    write(tmp_path / "hours.csv", TABLES["hours"])
    with warned("efficiency: not used without the table fuels"):
        assert pbux.solve(pbux.load(tmp_path), Cost()).objective == 48 * 2000


BUDGETS = "budget,of,group,first_hour,last_hour,every,min,max\n"


@pytest.mark.parametrize(
    ("tables", "place", "cause"),
    [
        (
            {"units": TABLES["units"].replace("gas", "gaz")},
            "units.csv, row 3",
            "'gaz' is not in the table fuels",
        ),
        ({"units": TABLES["units"].replace("gas", "")}, "units.csv, row 3", "heat, but no fuel"),
        ({"units": TABLES["units"].replace(",8\n", ",-8\n")}, "units.csv, row 3", "heat falls"),
        ({"units": "unit,p_max,fuel,efficiency\nA,200,gas,45\n"}, "units.csv, row 2", "is it in %?"),
        (
            {"units": "unit,p_max,fuel,efficiency,heat_linear\nA,200,gas,0.4,8\n"},
            "row 2",
            "heat_linear already",
        ),
        ({"fuels": "fuel,price\ncoal,2\ngas,\n"}, "fuels.csv, row 3", "has no price"),
        (
            {"fuels": "fuel,price\ncoal,2\ngas,\n", "fuel_hours": "fuel,hour,price\ngas,1,4\n"},
            "hour 2",
            "no price",
        ),
        (
            {"fuel_hours": "fuel,hour,price\noil,1,4\n"},
            "fuel_hours.csv, row 2",
            "'oil' is not in the table fuels",
        ),
        ({"fuel_hours": "fuel,date,price\ngas,2024-03-13,4\n"}, "fuel_hours.csv", "none lies in the horizon"),
        (
            {"cost_curves": "unit,power,heat\nA,0,90\nA,80,70\n"},
            "cost_curves.csv, row",
            "falls from 90 to 70",
        ),
        (
            {"cost_curves": "unit,power,heat,cost\nA,0,9,1\nA,80,70,\n"},
            "cost_curves.csv, row",
            "cell is blank",
        ),
        ({"groups": "group,unit\neast,A\neast,C\n"}, "groups.csv, row 3", "'C' is not in the table units"),
        ({"budgets": BUDGETS + "b,energy,stem,,,,,5\n"}, "budgets.csv, row 2", "did you mean 'steam'"),
        ({"budgets": BUDGETS + "b,fuel,,,,,,5\n"}, "budgets.csv, row 2", "'fuel' is none of energy, heat"),
        ({"budgets": BUDGETS + "b,co2,,2,5,,,5\n"}, "budgets.csv, row 2", "5 lies outside the horizon"),
        ({"budgets": BUDGETS + "b,co2,,3,2,,,5\n"}, "budgets.csv, row 2", "3 is after last_hour"),
        ({"budgets": BUDGETS + "b,co2,,,,18,,5\n"}, "budgets.csv, row 2", "not a whole number of steps"),
        ({"budgets": BUDGETS + "b,co2,,,,,6,5\n"}, "budgets.csv, row 2", "6 is above max"),
        (
            {"budgets": BUDGETS + "b,co2,gas,,,,,5\n", "groups": "group,unit\ngas,A\n"},
            "budgets.csv, row 2",
            "could be a group or a fuel",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
def test_bad_input(tmp_path, tables, place, cause):
    with refused(place, cause):
        load(tmp_path, **tables)


def test_a_square_that_would_be_rewarded_is_refused(tmp_path):
    system = load(tmp_path, budgets=BUDGETS + "take,heat,gas,,,,9000,\n").assign(heat_quadratic=0.01)
    with refused("unit B, heat_quadratic", "a budget rewards its heat"):
        pbux.solve(system, Cost())
    with refused("unit A, heat_quadratic", "negative price"):
        pbux.solve(system.drop_dims("budget").assign(fuel_price=-1), Cost())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("target", ["folder", "book.xlsx", "file.nc"])
@pytest.mark.parametrize("seed", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_systems_and_results_survive(tmp_path, target, seed):
    system = plant_system(random_plant(seed, steps=4))
    system = system.assign(budget_penalty=system.budget_penalty.fillna(50))
    if seed:
        system = system.assign(fuel_price=system.fuel_price + xr.DataArray([0, 1], {"scenario": ["a", "b"]}))
    result = pbux.solve(system, Cost(shed_price=300, surplus_price=60, reserve_shortfall_price=90), threads=1)
    for data, name in ((pbux.system.dataset.checked(system), target), (result, f"solved-{target}")):
        pbux.save(data, tmp_path / name)
        again = pbux.load(tmp_path / name)
        xr.testing.assert_equal(again, data)
        assert again.attrs["format_version"] == 3 and pbux.check(again) == []


@pytest.mark.slow
def test_prices_from_flags(tmp_path, capsys):
    (folder := tmp_path / "plant").mkdir()
    load(folder)
    hub = write(tmp_path / "hub.csv", "Day,Spot ($/therm)\n03/13/2025,0.1\n03/14/2025,0.3\n")

    def objective(*flags):
        assert run(["solve", "cost", str(folder), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)["objective"]

    assert objective("--fuel-price", "gas=1", "--fuel-price", "coal=3") == pytest.approx(48 * (640 + 600))
    assert objective("--co2-price", "100") == pytest.approx(48 * (640 * 9 + 200 * 12))
    assert objective("--fuel-price", f"gas={hub}") == pytest.approx(24 * (640 + 400 + 1600 + 480))
    for wrong, cause in (("gaz=3", "did you mean 'gas'"), ("3.5", "FUEL=PRICE"), ("gas=inf", "finite")):
        assert run(["solve", "cost", str(folder), "--fuel-price", wrong]) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_prices_are_swept(tmp_path, client):
    system = load(tmp_path, groups="group,unit\neast,A\n", budgets=BUDGETS + "b,starts,east,,,,,5\n")
    archive = pbux.sweep(
        system, "cost", fuel_price={"gas": [1, 4], "coal": 2}, co2_price=[0, 100], scheduler=client
    )
    assert archive.objective.dims == ("fuel_price_gas", "co2_price_setting")
    np.testing.assert_allclose(archive.objective / 48, [[1040, 6240], [2240, 8160]])
    apart = pbux.sweep(system, ["cost", "adaptive"], scheduler=client)
    pbux.save(apart, tmp_path / "apart.nc")
    assert pbux.check(pbux.load(tmp_path / "apart.nc")) == []


@pytest.mark.slow
def test_copies_keep_the_budgets_as_tight(tmp_path):
    system = load(tmp_path, budgets=BUDGETS + "own,energy,A,,,24,,1500\nall,co2,,,,,,3500\n")
    double = pbux.copies(system, 2)
    assert double.budget.values.tolist() == ["own#1", "own#2", "all"]
    assert pbux.solve(double, Cost()).objective == pytest.approx(
        2 * pbux.solve(system, Cost()).objective.item()
    )


def test_a_system_without_fuels_has_none_of_their_fields():
    assert "technology" not in pbux.load("chen")
