"""Contracts, bids and acceptance_risk, against the literal model, enumeration and closed forms."""

import json
from dataclasses import replace
from itertools import permutations, product
from random import Random

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux import report
from pbux.cli import run
from pbux.models import Cost, ElasticDemand, Profit, WillingnessToPay
from tests.formats.support import refused
from tests.support import coal_and_gas, seeds, system_of, truth
from tests.support.cases import agree, as_system, random_case, tables
from tests.support.linear import ZERO
from tests.support.literal import Literal

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
SELLERS = [
    (Profit, truth.profit, {"sales": "free"}),
    (Profit, truth.profit, {"sales": "up-to"}),
    (WillingnessToPay, truth.wtp, {"curve": "linear", "volume": "expected"}),
    (ElasticDemand, truth.elastic, {"max_price": 90, "slope": 0.4}),
]
BID = Profit(sales="free", bid=True)


class Contracted(Literal):
    """Physical contracts are one more store, which only takes."""

    def __init__(self, case, rows):
        super().__init__(case)
        self.volumes = [(row, self.number(row["min"], row["max"])) for row in rows]

    def stores(self, case):
        given, cost = super().stores(case)
        taken = [ZERO for _ in case.steps]
        for row, volume in self.volumes:
            t = row["hour"] - 1
            market = case.hours[t]["energy_price"] * row["financial"]
            cost -= case.duration * (row["price"] - market) * volume
            taken[t] -= volume * (not row["financial"])
        return [*given, taken], cost


def with_prices(case, rng):
    return replace(
        case, hours=[hour | {"energy_price": rng.choice([-5, 15, 30, 30, 65])} for hour in case.hours]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([1], 80))
def test_contracts_in_every_seller(seed):
    rng, case = Random(seed), random_case(50_000 + seed, steps=4, lines=0)
    rows = [
        {"contract": name, "hour": t + 1, "price": rng.randint(5, 60), "financial": name == "swap"}
        | dict(zip(("min", "max"), rng.choice([(0, 30), (12, 12), (-10, 0), (-8, 15)]), strict=True))
        for name in ("supply", "swap")
        for t in case.steps
    ]
    contracts = {
        "contracts": pd.DataFrame({"contract": ["supply", "swap"], "financial": [False, True]}),
        "contract_hours": pd.DataFrame(rows).drop(columns="financial"),
    }
    (kind, model, parameters), literal = SELLERS[seed % 4], Contracted(case, rows)
    system = pbux.make_system(**tables(case), **contracts)
    if seed % 8 < 2 and seed != 1:
        cases, risk = [with_prices(case, rng) for _ in range(3)], {"risk_weight": 0.6, "risk_level": 0.5}
        system["energy_price"] = as_system(*cases).energy_price
        loss = truth.stochastic(literal, model, cases, [1 / 3] * 3, **risk, **parameters)
        parameters = {"stochastic": True, **risk, **parameters}
    else:
        loss = model(literal, case, **parameters)
    agree(system, kind(**parameters), literal.minimise(loss))


def two_prices(**tables):
    system = system_of(
        {"base": {"p_min": 100, "p_max": 100, "must_run": 1}}, hours={"energy_price": [0]}, **tables
    )
    return system.assign(energy_price=xr.DataArray([20, 60], {"scenario": ["low", "high"]}))


@pytest.mark.slow
def test_a_swap_below_the_mean_price_is_taken_only_as_a_hedge():
    system = two_prices(contracts={"contract": ["swap"], "price": 38, "max": 500, "financial": "yes"})
    neutral, wary = (
        pbux.solve(system, Profit(sales="free", stochastic=True, risk_weight=weight, risk_level=0.5))
        for weight in (0, 0.5)
    )
    assert (neutral.contract_volume.item(), wary.contract_volume.item()) == pytest.approx((0, 100))
    np.testing.assert_allclose(wary.scenario_objective, 3800)


@pytest.mark.slow
def test_the_accounts_of_a_seller_who_serves_a_contract_from_the_market(tmp_path):
    hours = {"energy_price": [10, 60, 10, 60]}
    system = coal_and_gas(hours=hours, contracts={"contract": ["mill"], "price": 45, "min": 50, "max": 50})
    result = pbux.solve(system, Profit(sales="free"))
    assert result.sold_to_market.values.tolist() == [-50, 350, -50, 350]
    assert result.unit_revenue.values.tolist() == [24_000, 24_000]
    assert result.unit_margin.values.tolist() == [16_000, 3800]
    assert (result.unit_starts.sel(unit="gas"), result.unit_hours_on.sel(unit="gas")) == (2, 2)
    assert [trace.name for trace in report.position(result).data] == ["Contracts", "Market", "Generated"]
    rolled = pbux.solve(system, Profit(sales="free"), window=2)
    xr.testing.assert_allclose(rolled.unit_margin, result.unit_margin)
    for target in ("tables", "book.xlsx"):
        pbux.save(system, tmp_path / target)
        xr.testing.assert_equal(pbux.load(tmp_path / target), system)


def test_bad_contracts_and_bids():
    with refused("contracts, row 1, contract c, min: 5 is above max"):
        coal_and_gas(contracts={"contract": ["c"], "price": 1, "min": 5})
    with refused("the contract has no price"):
        coal_and_gas(contracts={"contract": ["c"], "max": 5})
    system = coal_and_gas(contracts={"contract": ["mill"], "price": 1, "min": 230, "max": 230})
    with pytest.raises(pbux.InfeasibleError, match=r"hour 2: .* by 10 MW; contract mill takes 230 MW"):
        pbux.solve(system, Profit())
    with refused("the table contracts is for sellers"):
        pbux.solve(system, Cost())
    with refused("bid needs scenarios"):
        pbux.solve(system, BID)
    with refused("bid needs sales='free'"):
        Profit(bid=True)


class Bidding(Literal):
    """One model, with a commitment of its own for each scenario."""

    def loss(self, cases, all_equal):
        total, outputs = ZERO, []
        for case in cases:
            self.commit(case)
            power, spin, nonspin, cost = truth.dispatch(self, case, seller=True)
            given, storing = self.stores(case)
            outputs.append(power + given)
            for t, hour in enumerate(case.hours):
                self.at_most(hour.get("reserve", 0), sum(each[t] for each in spin))
                sold = {"energy_price": power + given, "spin_price": spin, "nonspin_price": nonspin}
                cost -= case.duration * sum(
                    hour.get(name, 0) * each[t] for name in sold for each in sold[name]
                )
            total += (cost + storing) * (1 / len(cases))
        for (one, lower), (other, higher) in permutations(zip(cases, outputs, strict=True), 2):
            for t, (less, more) in product(one.steps, zip(lower, higher, strict=True)):
                if all_equal or one.hours[t]["energy_price"] <= other.hours[t]["energy_price"]:
                    self.at_most(less[t], more[t])
        return self.minimise(total)


@pytest.mark.parametrize("seed", seeds([], 50))
def test_bids_are_optimal_and_lie_between_one_output_and_the_batch(seed):
    rng, case = Random(seed), random_case(51_000 + seed, units=2, steps=3, lines=0)
    cases = [with_prices(case, rng) for _ in range(3)]
    system, loss = as_system(*cases), Bidding(case).loss(cases, all_equal=False)
    result = agree(system, BID, loss)
    if loss is not None:
        batch = pbux.solve(system, Profit(sales="free"), gap=1e-7, threads=1).objective.mean()
        assert -Bidding(case).loss(cases, all_equal=True) - 0.01 <= result.objective <= batch + 0.01
        table = pbux.bid_table(result)
        for scenario, unit, hour in product(system.scenario.values, system.unit.values, system.hour.values):
            steps, at = table.query("unit == @unit and hour == @hour"), {"scenario": scenario, "hour": hour}
            cleared = steps.volume[
                steps.price <= system.energy_price.broadcast_like(system.scenario).sel(at).item()
            ]
            assert cleared.iloc[-1] == pytest.approx(result.power.sel(unit=unit, **at).item(), abs=1e-5)


def test_bids_by_enumeration():
    """The unit gives 0 or 100 MW. Alone, the second scenario would run at 25 $ in hour 1 to save a start."""
    unit = {"p_min": 100, "p_max": 100, "cost_linear": 30, "startup_cost": 900, "initial_hours": 1}
    prices = np.array([[28, 10], [25, 70], [40, 35]])
    system = system_of({"block": unit}, hours={"energy_price": [0, 0]})
    system["energy_price"] = xr.DataArray(prices, {"scenario": list("abc"), "hour": [1, 2]})
    profits = {}
    for on in (np.reshape(each, (3, 2)) for each in product((0, 1), repeat=6)):
        rises = all(
            on[a, t] <= on[b, t]
            for a, b, t in product(range(3), range(3), range(2))
            if prices[a, t] <= prices[b, t]
        )
        profit = (100 * (prices - 30) * on).sum() - 900 * (on[:, 1] > on[:, 0]).sum()
        profits[rises] = max(profits.get(rises, -np.inf), profit / 3)
    result = pbux.solve(system, BID)
    assert result.objective.item() == pytest.approx(profits[True]) and profits[True] < profits[False]
    assert result.bid_volume.dims == ("unit", "hour", "step") and result.attrs["format_version"] == 3
    assert list(report.bid_curves(result).data[1].y) == pytest.approx([-500, 30, 4000])
    falling = result.assign(bid_volume=result.bid_volume.copy(data=result.bid_volume.values[..., ::-1]))
    assert "bid_volume does not fall" in {finding.rule for finding in pbux.check(falling)}


@pytest.mark.parametrize("seed", seeds([], 60))
def test_acceptance_risk_against_a_grid_of_prices(seed):
    curve, volume, formulation = (
        ["logit", "linear", "exponential"][seed % 3],
        ["offered", "expected"][seed // 3 % 2],
        ["concave", "original"][seed // 6 % 2],
    )
    rng = Random(seed)
    weight, markets = 10 ** rng.uniform(-4.5, -2.5), [rng.randint(25, 55) for _ in range(2)] + [-3]
    system = system_of(
        {"only": {"p_max": 200, "cost_linear": 20}}, hours={"demand": [100] * 3, "energy_price": markets}
    )
    accept = np.vectorize(truth.demand_curve(curve)[0])

    def objective(price, market):
        chance = accept(np.maximum(price, 0))
        made = 20 * (chance if volume == "expected" else 1) + 80
        return (
            80 * market + 20 * price * chance - 20 * made - weight * (20 * price) ** 2 * chance * (1 - chance)
        )

    best = sum(
        objective(market + max(market, 0) * np.linspace(-0.5, 0.5, 20_001), market).max()
        for market in markets
    )
    model = WillingnessToPay(
        curve=curve, volume=volume, formulation=formulation, band=0.5, acceptance_risk=weight
    )
    result = agree(system, model, -best)
    assert result.parts.sel(part="acceptance_risk") == pytest.approx(-weight * result.profit_std**2)
    at_market = sum(objective(market, market) for market in markets)
    assert result.vdds.sel(rule="energy_price") == pytest.approx(best - at_market, abs=0.02)


def test_a_result_stores_every_parameter():
    assert json.loads(pbux.solve(coal_and_gas(), Profit()).attrs["parameters"]) == Profit().parameters


@pytest.mark.slow
def test_the_command_writes_the_bids_as_text_and_numbers(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    system = two_prices().assign_coords(unit=["=1+1"]).assign(must_run=False, cost_linear=30)
    pbux.save(system, "plant.nc")
    command = ["solve", "profit", "plant.nc", "--sales", "free", "--bids", "bids.csv"]
    assert run(command) == 2
    assert run([*command, "--bid", "--report", "bids.html"]) == 0
    assert "2 scenarios: 0.00 to 3,000.00 $" in capsys.readouterr().out
    rows = (tmp_path / "bids.csv").read_text().splitlines()
    assert rows == ["unit,hour,step,price,volume", "'=1+1,1,1,-500.0,0.0", "'=1+1,1,2,30.0,100.0"]
