"""A back-test decides from the past alone, pays for what it cannot follow, and never beats foresight."""

import json
import logging
import signal
import subprocess
import sys
import warnings
from dataclasses import dataclass
from random import Random

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.cli import run
from pbux.models import ElasticDemand, Profit, WillingnessToPay
from tests.formats.support import refused, warned
from tests.support import seeds, system_of
from tests.support.cases import as_system, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
FREE, BID = Profit(sales="free"), Profit(sales="free", bid=True)
MODELS = [
    FREE,
    BID,
    WillingnessToPay(curve="linear", acceptance_risk=1e-4),
    Profit(sales="free", stochastic=True, risk_weight=0.5, risk_level=0.5),
    WillingnessToPay(volume="expected"),
    Profit(sales="up-to"),
    BID,
]


def days_of(*prices, unit=None, **tables):
    """Two steps make a day. The unit gives up to 100 MW at 30 $/MWh."""
    hours = {"energy_price": np.ravel(prices), "duration": 12} | tables.pop("hours", {})
    return system_of({"gas": {"p_max": 100, "cost_linear": 30, **(unit or {})}}, hours=hours, **tables)


@pytest.mark.slow
def test_one_schedule_at_the_mean_of_the_last_days():
    system = days_of([99, 99], [10, 50], [40, 20], [60, 25], [35, 35])
    result = pbux.backtest(system, FREE, scenarios=2, warm_up=3)
    assert result.power.values.tolist() == [[0, 100, 100, 0]]
    assert result.daily_profit.values.tolist() == [-6000, 6000]
    assert (result.objective, result.foresight, result.hour[0]) == (0, 48_000, 7)
    assert pbux.check(result) == []


@pytest.mark.slow
def test_a_unit_that_cannot_follow_its_bid_runs_the_nearest_and_pays():
    """Each scenario can be followed. The real prices pick 0 from one and 100 MW from the other."""
    unit = {"ramp_up": 5, "ramp_down": 5, "must_run": 1, "initial_hours": 9}
    system = days_of([10, 10], [70, 70], [20, 80], unit=unit)
    result = pbux.backtest(system, BID, scenarios=2, warm_up=2, imbalance_price=7)
    assert result.cleared.values.tolist() == [[0, 100]]
    assert result.power.diff("hour").item() == pytest.approx(60) and result.imbalance.sum() == pytest.approx(
        40
    )
    earned = 12 * (result.power * (result.energy_price - 30)).sum()
    assert result.objective.item() == pytest.approx(earned - 12 * 7 * 40)
    assert pbux.check(result.assign(cleared=result.cleared + 1))


def random_history(seed):
    rng, case = Random(seed), random_case(52_000 + seed, units=2, steps=20, lines=0, storage=0.6)
    case.duration = 6
    for row in case.units + case.storage:
        for name in ("hourly", "must_run", "final_level", "standing_loss"):
            row.pop(name, None)
    case.units.append({"unit": "spare", "node": "n0", "p_max": 300, "cost_linear": 55})
    case.hours = [hour | {"energy_price": rng.randint(-10, 70), "duration": 6} for hour in case.hours]
    contract = {"contract_price": ("contract", [33]), "contract_min": 5, "contract_max": 25}
    return as_system(case).assign_coords(contract=["mill"]).assign(contract)


@pytest.mark.parametrize("seed", seeds([], 70))
def test_later_prices_change_no_earlier_decision_and_foresight_is_never_beaten(seed):
    system, model = random_history(seed), MODELS[seed % len(MODELS)]
    changed = system.assign(
        energy_price=system.energy_price.where(system.hour <= 12, 75 - system.energy_price)
    )
    options = {"scenarios": 2, "warm_up": 2, "look_ahead": seed % 3}
    first, second = (pbux.backtest(each, model, **options) for each in (system, changed))
    for result in (first, second):
        assert pbux.check(result) == [] and result.objective <= result.foresight
    # The fourth day has other prices. What was promised for it stays, and so does all before it.
    follows_prices = model is BID or getattr(model, "volume", "") == "expected"
    promised = {"contract_volume", "asked_price", *(() if follows_prices else ("on", "power", "charge"))}
    for name in {"on", "power", "spin", "charge", "elastic_price", *promised} & set(first.data_vars):
        known = slice(min(16 if name in promised else 12, first.hour.max(), second.hour.max()))
        xr.testing.assert_allclose(first[name].sel(hour=known), second[name].sel(hour=known), atol=1e-6)
    if first.status != "partial" and model in (FREE, BID):
        best = pbux.solve(system.isel(hour=slice(8, None)), FREE)
        assert first.foresight.item() == pytest.approx(best.objective.item(), rel=2e-4)


@pytest.mark.slow
def test_a_method_of_your_own_sees_only_the_past():
    seen = []

    def yesterday(past, coming):
        seen.append((past.energy_price.values.tolist(), "energy_price" in coming))
        return past.energy_price[-2:]

    result = pbux.backtest(days_of([10, 50], [60, 20], [35, 25]), FREE, scenarios=yesterday, warm_up=1)
    assert seen == [([10, 50], False), ([10, 50, 60, 20], False)]
    assert result.power.values.tolist() == [[0, 100, 100, 0]]
    assert json.loads(result.attrs["backtest"])["scenarios"] == "yesterday"


@pytest.mark.slow
def test_a_forecast_is_corrected_by_its_last_errors():
    system = days_of([10, 50], [60, 20], hours={"price_forecast": [25, 65, 75, 35]})
    result = pbux.backtest(system, FREE, scenarios=1, warm_up=1)
    assert result.objective == result.foresight == 36_000


@pytest.mark.slow
def test_a_forecast_in_the_download(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    real, times = np.repeat([10, 50, 60, 20], 12), pd.date_range("2025-01-01", periods=48, freq="h")
    pd.DataFrame({"time": times, "real": real, "expected": real + 15}).to_csv("p.csv", index=False)
    pbux.save(days_of([0], hours={"duration": 1}), "plant")
    command = "backtest profit plant --sales free --prices p.csv --scenarios 1 --warm-up 1 --json"
    assert run([*command.split(), "--price-column", "real", "--forecast-column", "expected"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["objective"] == figures["foresight"] == 36_000


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS[:4], ids=range(4))
def test_a_rule_holds_across_the_days(model):
    def creep(model, system):
        return model["power"] - pbux.authoring.earlier(model["power"]) <= 30

    system = days_of(*[[60, 60]] * 4, hours={"demand": [25, 25, 25, 25, 25, 50, 75, 100]})
    result = pbux.backtest(system, model, scenarios=2, warm_up=2, rules=[creep])
    expected = [25, 50, 75, 100] if model.name == "wtp" else [30, 60, 90, 100]
    np.testing.assert_allclose(result.power[0], expected, atol=1e-6)


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_days(caplog):
    class Interrupting(logging.Handler):
        def emit(self, record):
            if ", 3 of 4" in record.getMessage():
                signal.raise_signal(signal.SIGINT)

    logging.getLogger("pbux.progress").addHandler(handler := Interrupting())
    try:
        with caplog.at_level(logging.DEBUG, "pbux.progress"), warned("the day 4 was interrupted"):
            result = pbux.backtest(days_of(*[[10, 50]] * 5), FREE, scenarios=1, warm_up=1)
    finally:
        logging.getLogger("pbux.progress").removeHandler(handler)
    assert (result.status, result.sizes["day"], result.objective, result.foresight) == (
        "partial",
        2,
        48_000,
        48_000,
    )


@pytest.mark.slow
def test_blank_prices_in_a_system():
    system = days_of(*[[10, 50]] * 4, hours={"duration": 6, "energy_price": [10, 50, 70, 10] * 4})
    system["energy_price"] = system.energy_price.where(~system.hour.isin([6, 9]))
    with warned("blanks are interpolated: 2", "blanks leave the day out: 3"):
        result = pbux.backtest(system, FREE, scenarios=1, warm_up=1)
    assert result.energy_price.values.tolist() == [10, 40, 70, 10, 10, 50, 70, 10]


@pytest.mark.slow
def test_a_download_with_gaps_and_a_clock_change(tmp_path, capsys, monkeypatch):
    """The price is high from 08:00 to 20:00 by the clock, so every decision is right."""
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2025-03-28", "2025-04-02 23:00", freq="h", tz="Europe/Berlin")
    prices = pd.Series(
        np.where((times.hour >= 8) & (times.hour < 20), 50, 10), times.map(pd.Timestamp.isoformat)
    )
    prices[(times.day != 1) & ((times.day != 31) | (times.hour != 12))].rename_axis("time").rename(
        "price"
    ).to_csv("p.csv")
    pbux.save(days_of([0] * 12, hours={"duration": 1, "energy_price": [0] * 24}), "plant")
    command = "backtest profit plant --sales free --prices p.csv --scenarios 2 --warm-up 2"
    with warnings.catch_warnings():
        warnings.simplefilter("default", pbux.InputWarning)
        assert run([*command.split(), "--out", "made.nc", "--report", "made.html"]) == 0
    printed, result = capsys.readouterr(), pbux.load("made.nc")
    assert "100.0% of the 72,000.00 $ with foresight" in printed.out
    assert "are interpolated" in printed.err and "2025-04-01" in printed.err
    assert (
        result.day.values.tolist() == ["2025-03-30", "2025-03-31", "2025-04-02"]
        and result.sizes["hour"] == 71
    )
    assert pbux.check(result) == [] and "Running profit" in (tmp_path / "made.html").read_text()


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (FREE, {"warm_up": 3, "scenarios": 1}, "3 days, so a warm_up of 3 leaves none"),
        (FREE, {"warm_up": 1, "scenarios": 2}, "2 scenarios need as many earlier days"),
        (FREE, {"warm_up": 1, "scenarios": lambda past, coming: [1]}, "rows of 2 to 4 finite prices"),
        (FREE, {"imbalance_price": -1}, "imbalance_price must be"),
        (pbux.models.Cost(), {}, "takes a seller"),
    ],
)
def test_bad_input(model, options, cause):
    with refused(cause):
        pbux.backtest(days_of(*[[10, 50]] * 3), model, **options)


DAM = {"storage": ["dam"], "energy_max": 3000, "charge_max": 0, "discharge_max": 60, "initial_level": 3000}


def truth_of(system):
    return lambda past, coming: [system.energy_price.sel(hour=coming.hour).values]


@pytest.mark.slow
def test_a_final_level_holds_after_the_last_day_only():
    dam = DAM | {"inflow": 20, "final_level": 3000}
    system = days_of([200, 200], [10, 10], [10, 10], unit={"p_max": 0}, storage=dam)
    result = pbux.backtest(system, FREE, scenarios=truth_of(system), warm_up=0, look_ahead=0)
    assert result.objective == pytest.approx(24 * 60 * 200)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {"unit": {"p_min": 50, "startup_cost": 60_000}},
        {"unit": {"p_min": 50, "min_down": 60}},
        {"storage": DAM},
    ],
    ids=["dear start", "long rest", "dam"],
)
def test_by_default_a_perfect_forecast_earns_the_foresight(tables):
    system = days_of([90, 90], [25, 25], [25, 25], [95, 95], **tables)
    result = pbux.backtest(system, FREE, scenarios=truth_of(system), warm_up=0)
    assert result.objective == pytest.approx(result.foresight.item(), rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", [FREE, BID], ids=["schedule", "bid"])
def test_a_budget_is_shared_among_the_days(model):
    budgets = {"budget": ["gas"], "of": "energy", "max": 1800}
    result = pbux.backtest(
        days_of(*[[40, 60]] * 4, budgets=budgets), model, scenarios=1, warm_up=1, look_ahead=0
    )
    assert result.power.values.ravel() == pytest.approx([0, 50] * 3) and result.budget_used == pytest.approx(
        1800
    )


@dataclass(frozen=True, kw_only=True)
class Tariff(pbux.authoring.Seller):
    """Sells at the market or at a tariff of 45, and has to choose beforehand."""

    name = "tariff"
    needs = ("energy_price",)

    def formulate(self, form):
        market, fixed = form.variable("market", "hour"), form.variable("fixed", "hour")
        form.revenue("sales", form.step * (form.system.energy_price * market + 45 * fixed))
        self.deliver(form, market + fixed)


@pytest.mark.slow
@pytest.mark.parametrize("risk", [{}, {"stochastic": True, "risk_weight": 0.5}], ids=["neutral", "averse"])
def test_a_model_of_your_own_is_held_to_what_it_decided(risk):
    result = pbux.backtest(days_of([40, 60], [70, 35]), Tariff(**risk), scenarios=1, warm_up=1)
    assert result.objective == pytest.approx(1200 * (45 - 30) + 1200 * (35 - 30))
    assert pbux.check(result) == []


@pytest.mark.slow
def test_elastic_demand_is_priced_as_in_a_solve():
    system, model = days_of(*[[40, 60]] * 2, hours={"demand": 80}), ElasticDemand(max_price=50, slope=1)
    result = pbux.backtest(system, model, scenarios=1, warm_up=1)
    assert result.elastic_price.values == pytest.approx([40, 40], abs=0.01)


def test_nothing_of_your_own_may_bind_a_day_to_a_real_price():
    def peeking(model, system):
        return model["power"] <= 2 * system.energy_price

    class Peeking(Profit):
        name = "peeking"

        def formulate(self, form):
            super().formulate(form)
            form.constrain("peek", peeking(form.model, form.system))

    system = days_of([40, 60], [70, 35])
    with refused("a rule cannot read energy_price"):
        pbux.backtest(system, FREE, scenarios=1, warm_up=1, rules=[peeking])
    with refused("reads energy_price in its row peek"):
        pbux.backtest(system, Peeking(sales="free"), scenarios=1, warm_up=1)


FORECASTER = """
import os, pathlib, signal

def yesterday(past, coming):
    day = past.sizes["hour"] // 2 + 1
    with open("asked", "a") as asked:
        print(day, end="", file=asked)
    if day == 4 and pathlib.Path("kill").exists():
        os.kill(os.getpid(), signal.SIGTERM)
    return [past.energy_price.values[-2:] + 1 / (day != BROKEN) - 1]
"""


@pytest.mark.slow
def test_finished_days_outlast_a_kill_and_an_error_in_the_forecaster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    system = days_of([10, 50], [40, 20], [60, 25], [35, 35], [20, 70], [45, 10], unit={"startup_cost": 9})
    pbux.save(system, "plant.nc")

    def attempt(broken):
        (tmp_path / "own.py").write_text(FORECASTER.replace("BROKEN", str(broken)))
        (tmp_path / "asked").write_text("")
        flags = "--sales free --warm-up 1 --look-ahead 0 --scenarios own.py:yesterday --out result.nc"
        command = [sys.executable, "-m", "pbux", "backtest", "profit", "plant.nc", *flags.split()]
        return subprocess.run(command, capture_output=True, text=True), (tmp_path / "asked").read_text()

    (tmp_path / "kill").touch()
    assert attempt(broken=5)[1] == "234" and not (tmp_path / "result.nc").exists()
    (tmp_path / "kill").unlink()
    finished = {path: path.read_bytes() for path in (tmp_path / "result.nc.days").glob("*.nc")}
    ended, _ = attempt(broken=5)
    assert (ended.returncode, len(finished), pbux.load("result.nc").sizes["day"]) == (4, 2, 3)
    assert all(path.read_bytes() == content for path, content in finished.items())
    assert "own.py, line 10" in ended.stderr and "ZeroDivisionError" in ended.stderr
    assert attempt(broken=0)[1] == "23456"
    whole = pbux.backtest(system, FREE, scenarios=1, warm_up=1, look_ahead=0)
    xr.testing.assert_allclose(pbux.load("result.nc").daily_profit, whole.daily_profit)
    assert not (tmp_path / "result.nc.days").exists()


def test_a_finished_day_is_decided_again_if_the_forecasts_file_has_changed(tmp_path):
    system, file = days_of([10, 10], [60, 60], [60, 60]), tmp_path / "forecast.txt"

    def from_file(past, coming):
        return [[float(file.read_text().split()[past.sizes["hour"] // 2 - 1])] * 2]

    def backtest(forecasts, **out):
        file.write_text(forecasts)
        return pbux.backtest(system, FREE, scenarios=from_file, warm_up=1, look_ahead=0, **out)

    with pytest.warns(pbux.InputWarning):
        assert backtest("0", out=tmp_path / "result.nc").daily_profit.values.tolist() == [0]
    resumed = backtest("60 60", out=tmp_path / "result.nc")
    assert resumed.objective == backtest("60 60").objective == pytest.approx(resumed.foresight.item())
