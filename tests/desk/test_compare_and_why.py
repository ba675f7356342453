"""Two results side by side, and one decision reversed."""

import json

import numpy as np
import pytest

import pbux
from pbux.cli import run
from pbux.models import Cost, Profit
from tests.formats.support import refused
from tests.support import coal_and_gas, seeds, truth, with_scenarios
from tests.support.cases import as_system, random_case
from tests.support.literal import Literal

SOFT = {"shed_price": 300, "surplus_price": 60, "reserve_shortfall_price": 90}


@pytest.fixture(scope="module")
def plan():
    return pbux.solve(coal_and_gas(), Cost())


@pytest.fixture(scope="module")
def peak():
    return pbux.solve(coal_and_gas((150, 230, 120, 90)), Cost(shed_price=900))


def test_a_comparison_has_the_changes_and_their_causes(plan, peak):
    change = pbux.compare(plan, peak)
    assert change.objective == pytest.approx(20 * 20 + 30 * 50 + 100)
    assert change.parts.sum() == pytest.approx(change.objective)
    assert change.on.sel(unit="gas").values.tolist() == [0, 1, 0, 0]
    assert change.input_change.to_series().to_dict() == {
        "shed_price": "blank to 900",
        "demand": "hour 2: 180 to 230",
    }
    same = pbux.compare(plan, plan)
    assert same.sizes["input"] == 0 and not same.power.any()
    with refused("the second is not a single result"):
        pbux.compare(plan, coal_and_gas())


@pytest.mark.slow
def test_results_with_other_units_and_scenarios_are_compared(plan):
    system = with_scenarios(coal_and_gas().isel(unit=[0]), low=0.5, high=1.1)
    change = pbux.compare(plan, pbux.solve(system, Cost()))
    assert change.objective.values == pytest.approx([-5400, 1080])
    assert change.input_change.sel(input="unit") == "dropped gas"
    others = pbux.solve(with_scenarios(coal_and_gas(), usual=1), Cost())
    assert pbux.compare(others, pbux.solve(system, Cost())).objective == pytest.approx(-2160)


@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("seed", seeds([], 100))
def test_the_extra_cost_is_that_of_the_literal_model(seed):
    case = random_case(63_000 + seed, units=2, lines=0)
    model, loss = (Profit(sales="free"), truth.profit) if seed % 2 else (Cost(**SOFT), truth.cost)
    try:
        result = pbux.solve(as_system(case), model, gap=1e-7)
    except pbux.InfeasibleError:
        pytest.skip("the units' own rules clash")
    answer, literal = pbux.why(result, "g0", 1 + seed % 6), Literal(case)
    literal.equal(literal.on[0][seed % 6], 1 - answer.was_on)
    best = literal.minimise(
        loss(literal, case, **({"sales": "free", "reserve_called": 0} if seed % 2 else SOFT))
    )
    if best is None:
        assert np.isnan(answer.extra_cost) and answer.reason.item()
    else:
        assert answer.extra_cost == pytest.approx(best - model.sense * result.objective.item(), abs=0.02)
        assert answer.extra_cost_by_part.sum() == pytest.approx(answer.extra_cost.item())


@pytest.mark.slow
def test_why_keeps_rules_windows_and_history(plan):
    def crew(model, system):
        return model["start"].sel(unit="gas") <= 0

    assert "crew" in pbux.why(pbux.solve(coal_and_gas(), Cost(), rules=[crew]), "gas", 2).reason.item()
    assert pbux.why(pbux.solve(coal_and_gas(), Cost(), window=2), "gas", 3).extra_cost == pytest.approx(400)
    with refused("hour 2 is history"):
        pbux.why(pbux.solve(coal_and_gas(), Cost(), after=plan, keep=2), "gas", 2)
    batch = pbux.solve(with_scenarios(coal_and_gas(), low=1, high=1.5), Cost())
    assert pbux.why(batch, "gas", 3, scenario="high").extra_cost == pytest.approx(300)
    with refused("give one of low, high"):
        pbux.why(batch, "gas", 3)


@pytest.mark.slow
def test_the_commands(plan, peak, tmp_path, capsys, monkeypatch):
    def printed(*arguments):
        assert run(list(arguments)) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    name = "<b>gas</b>"
    for file, result in (("a.nc", plan), ("b.nc", peak)):
        pbux.save(result.assign_coords(unit=["coal", name]), file)
    text = printed("compare", "a.nc", "b.nc", "--report", "change.html")
    assert "a change of +2,000.00 $" in text and "now on in hour 2" in text and "180 to 230" in text
    page = (tmp_path / "change.html").read_text("utf-8")
    assert "&lt;b&gt;gas" in page and name not in page
    assert json.loads(printed("compare", "a.nc", "b.nc", "--json"))["energy"] == {"coal": 20, name: 30}

    assert "To run it then would cost 400.00 $" in printed("why", "a.nc", "--unit", name, "--hour", "2")
    answer = json.loads(printed("why", "a.nc", "--unit", name, "--hour", "2", "--json"))
    assert answer["extra_cost_by_unit"] == pytest.approx({"coal": -200, name: 600})
    pbux.save(pbux.solve(coal_and_gas((150, 230, 120, 90)), Cost()), "c.nc")
    text = printed("why", "c.nc", "--unit", "gas", "--hour", "2")
    assert "cannot stop then" in text and "30 MW" in text
