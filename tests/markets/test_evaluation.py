import numpy as np
import pytest

import pbux
from pbux.markets.evaluation import _draw
from pbux.models import Cost, RobustResponse
from tests.support import system_of


@pytest.fixture(scope="module")
def called():
    """20 MW may be reduced: 10 at once, and two blocks of 5 whose middles lie at 12.5 and 17.5 MW."""
    system = system_of({"gas": {"p_max": 200, "cost_linear": 30}}, hours={"demand": [100]})
    return pbux.solve(system, RobustResponse(reference_price=20, blocks=2, reserve_rule="fixed"))


@pytest.mark.slow
def test_welfare_and_prices_follow_the_slope(called):
    slopes = np.array([0.1, 0.7, 0.9])
    evaluated = pbux.evaluate(called, slopes=slopes)
    # A block is taken while 20 + slope * middle is below 30.
    reduction, area = np.array([20, 15, 10]), np.array([200, 112.5, 50])
    welfare = 20 * (20 - reduction) + slopes * (200 - area) - 30 * (100 - reduction)
    assert evaluated.welfare.values == pytest.approx(welfare)
    assert evaluated.price.values == pytest.approx(30)
    assert evaluated.price_std.values == pytest.approx(0)
    assert pbux.check(evaluated) == []


@pytest.mark.slow
def test_reserve_falls_short_once_reductions_cost_more_than_its_penalty():
    system = system_of({"gas": {"p_max": 100, "cost_linear": 30}}, hours={"demand": [100], "reserve": [20]})
    result = pbux.solve(system, RobustResponse(reference_price=20, blocks=1, reserve_rule="fixed"))
    evaluated = pbux.evaluate(result, slopes=[1, 100])
    assert evaluated.sample_shortfall.values.ravel() == pytest.approx([0, 10], abs=1e-6)
    assert evaluated.price.values[1] == pytest.approx(530)


def test_draws_are_seeded_and_follow_the_paper():
    model = RobustResponse()
    uniform, normal, wide = (_draw(model, 20_000, name, 3) for name in ("uniform", "normal", "wide"))
    assert (uniform == _draw(model, 20_000, "uniform", 3)).all()
    assert (uniform != _draw(model, 20_000, "uniform", 4)).any()
    assert (uniform.min(), uniform.max(), wide.min(), wide.max()) == pytest.approx(
        (0.1, 0.3, 0.01, 0.39), abs=1e-3
    )
    assert ((normal > 0.1) & (normal < 0.3)).mean() == pytest.approx(0.85, abs=0.01)
    assert normal.min() >= 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": 0}, "samples must be"),
        ({"distribution": "cauchy"}, "uniform, normal, wide"),
        ({"slopes": [0.1, -1]}, "negative"),
        ({"slopes": [0.1, np.nan]}, "finite"),
        ({"slopes": [0.1], "seed": 3}, "either"),
        ({"load_deviation": 3}, "either"),
    ],
)
def test_bad_requests_are_refused(called, arguments, message):
    with pytest.raises(pbux.InputError, match=message):
        pbux.evaluate(called, **arguments)


def test_another_model_needs_scenarios(called):
    with pytest.raises(pbux.InputError, match="no uncertain set to draw from; give scenarios"):
        pbux.evaluate(called.assign_attrs(model=Cost.name, parameters="{}"))
