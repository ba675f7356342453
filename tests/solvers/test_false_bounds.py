"""Where a shortcut or a curve could give a bound that a schedule beats."""

from dataclasses import dataclass

import numpy as np
import pytest

import pbux
from pbux.authoring import Seller, Shape
from pbux.blocks import single_unit
from pbux.models import Cost, Profit, WillingnessToPay
from pbux.solvers import direct
from pbux.solvers.single_unit.subproblems import UnitSubproblems
from tests.support import coal_and_gas, system_of

PLANT = system_of({"g": {"p_max": 200, "cost_linear": 20}}, hours={"demand": [100], "energy_price": 50})


def selling(declare, most=128):
    """A seller whose revenue is what `declare` makes of its volume."""

    @dataclass(frozen=True, kw_only=True)
    class Own(Seller):
        name = "own"

        def formulate(self, form):
            volume = form.variable("volume", "hour", upper=most)
            form.revenue("sales", declare(form, form.variable("value", "hour", lower=-np.inf), volume))
            self.deliver(form, volume)

    return Own()


def curve(shape, within=(0, 128), argument=lambda volume: volume):
    return selling(
        lambda form, value, volume: form.curve(value, "<=", shape, argument(volume), within) or value
    )


PARABOLA = Shape(lambda d: 60 * d - d * d / 4, lambda d: 60 - d / 2, "concave")


def test_a_pump_that_stops_is_not_held_on():
    """It pumps 100 MW in hour 1, and could not ramp from there to 0: 150 * 10 - 100 * 50 + 50 * 10."""
    system = system_of(
        {
            "base": {"p_max": 300, "cost_linear": 10},
            "pump": {"p_max": 40, "cost_linear": 50, "ramp_up": 40, "ramp_down": 40},
        },
        hours={"demand": [50, 50]},
        unit_hours=[{"unit": "pump", "hour": 1, "p_min": -100, "must_run": 1}],
    )
    assert pbux.solve(system, Cost()).objective == pytest.approx(-3000)


def test_a_within_that_is_too_narrow_is_refused():
    square = selling(
        lambda form, value, volume: form.square(value, 0.25, volume, within=(0, 50)) or -1 * value
    )
    for model in (square, curve(PARABOLA, (0, 50))):
        with pytest.raises(pbux.InputError, match=r"`within` is from 0 to 50, but .* from 0 to 128"):
            pbux.solve(PLANT, model)


def test_a_curve_of_an_expression():
    """Revenue is 120 d - d^2 and the cost 20 d, so 50 MW earn 2,500 $."""
    result = pbux.solve(PLANT, curve(PARABOLA, (0, 256), lambda volume: 2 * volume), gap=1e-7)
    assert [result.objective, result.bound] == pytest.approx([2500] * 2, abs=0.01)


@pytest.mark.parametrize(
    "shape",
    [
        Shape(lambda d: d * d, lambda d: 2 * d, "concave"),
        Shape(PARABOLA.function, lambda d: 60 - d, "concave"),
    ],
)
def test_a_wrong_curvature_or_slope_is_refused(shape):
    with pytest.raises(pbux.InputError, match="not concave, or `slope` is not its derivative"):
        pbux.solve(PLANT, curve(shape))


def test_a_curve_that_is_only_sampled_claims_no_proof(tmp_path):
    spike = Shape(lambda d: 21 * d + 500 * np.exp(-100 * (d - 60.5) ** 2), lambda d: 21 + 0 * d, "neither")
    result = pbux.solve(PLANT, curve(spike))
    assert result.status == "feasible" and result.bound == np.inf and result.objective >= 128 - 1e-6
    pbux.save(result, tmp_path / "tables")
    assert pbux.load(tmp_path / "tables").bound == np.inf
    pbux.report.write_report(result, tmp_path / "page.html")
    assert "feasible" in (tmp_path / "page.html").read_text("utf-8").lower()


def test_an_acceptance_that_jumps():
    """Each MWh sold loses 30 $, so the best offer is one that nobody takes."""

    class Cutoff:
        def acceptance(self, price):
            return np.where(price <= 52, 0.5, 0.0)

    system, given = (
        PLANT.assign(cost_linear=PLANT.cost_linear + 60),
        {"elastic_share": 0.5, "volume": "expected"},
    )
    with pytest.raises(pbux.InputError, match="not concave"):
        pbux.solve(system, WillingnessToPay(curve=Cutoff(), **given))
    result = pbux.solve(system, WillingnessToPay(curve=Cutoff(), formulation="original", **given))
    assert result.objective == pytest.approx(-1500) and result.bound >= -1500


@pytest.mark.slow
@pytest.mark.parametrize("covered", ["_COVERED_FIELDS", "_COVERED_ROWS"])
def test_the_dynamic_programme_stands_aside_for_what_it_does_not_name(covered, monkeypatch):
    system = system_of(
        {"g": {"p_max": 100, "cost_linear": 20, "min_up": 2}}, hours={"energy_price": [50, 10]}
    )
    answers, answer = [], UnitSubproblems.answer
    monkeypatch.setattr(
        UnitSubproblems, "answer", lambda *given: answers.append(answer(*given)) or answers[-1]
    )
    for _ in range(2):
        assert pbux.solve(system, Profit(sales="free")).objective == pytest.approx(3000)
        monkeypatch.setattr(single_unit, covered, getattr(single_unit, covered) - {"min_up"})
    assert answers == [pytest.approx(-3000), np.inf]


def test_a_bound_that_a_schedule_disproves_is_reported(monkeypatch):
    run = direct.DirectSearch.run

    def overclaiming(search):
        run(search)
        search.state.raise_bound(search.state.objective + 100)

    monkeypatch.setattr(direct.DirectSearch, "run", overclaiming)
    with pytest.warns(pbux.InputWarning, match="a bound of 10900 was disproved"):
        assert pbux.solve(coal_and_gas(), Cost()).bound <= 10_800
