"""A system in another currency, or of another size, has the same optimum."""

import pytest
import xarray as xr

import pbux
from pbux import models
from pbux.system.fields import FIELDS
from tests.support import system_of
from tests.support.cases import as_system, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
MODELS = {
    "cost": lambda k: models.Cost(shed_price=20_000 * k),
    "profit": lambda k: models.Profit(sales="free"),
    "wtp": lambda k: models.WillingnessToPay(tau=0.0967 / k, volume="expected"),
    "original": lambda k: models.WillingnessToPay(tau=0.0967 / k, formulation="original"),
    "ellipsoid": lambda k: models.AdaptiveRobust(load_radius=3, norm="ellipsoid", shed_price=900 * k),
    "risk": lambda k: models.Cost(stochastic=True, risk_weight=0.5, shed_price=900 * k),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed", "rate"),
    [
        ("wtp", 12, 150),
        ("cost", 0, 16_000),
        ("profit", 21, 1e-3),
        ("original", 23, 16_000),
        ("ellipsoid", 18, 150),
        ("ellipsoid", 18, 16_000),
        ("risk", 9, 16_000),
    ],
)
def test_the_objective_follows_the_exchange_rate(name, seed, rate):
    system = as_system(random_case(seed, units=4, steps=5))
    if seed % 3 == 0:
        system.energy_price.values[[1, 3]] = 20_000, -1000
    if name == "risk":
        system["demand"] = system.demand * xr.DataArray([0.9, 1.1], {"scenario": ["low", "high"]})
    money = [field for field in system if FIELDS[field].unit.startswith("$")]
    results = [
        pbux.solve(system.assign({field: k * system[field] for field in money}), MODELS[name](k), gap=1e-6)
        for k in (1, rate)
    ]
    assert results[1].status == "optimal"
    assert results[1].objective == pytest.approx(rate * results[0].objective.item(), rel=3e-6)


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, True])
def test_a_commitment_that_only_just_fits_its_cones_is_not_discarded(whole):
    """The next best costs 8,378.29 $."""
    system = as_system(random_case(18, units=4, steps=5))
    system.energy_price.values[[1, 3]] = 20_000, -1000
    result = pbux.solve(system, MODELS["ellipsoid"](1), gap=1e-6, whole=whole, time_limit=60)
    assert [result.objective, result.bound] == pytest.approx([8326.891] * 2, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-7, pytest.param(1e7, marks=pytest.mark.slow)])
def test_prices_follow_it_too(rate):
    """Both units have a marginal cost of 22 $/MWh, at 120 and 20 MW. Unit b earns 20 $ of its start."""
    units = {
        "a": {"p_max": 200, "cost_linear": 10 * rate, "cost_quadratic": 0.05 * rate, "must_run": 1},
        "b": {
            "p_max": 50,
            "cost_linear": 20 * rate,
            "cost_quadratic": 0.05 * rate,
            "startup_cost": 100 * rate,
        },
    }
    system = system_of(units | {"b": units["b"] | {"must_run": 1}}, hours={"demand": [140]})
    result = pbux.solve(system, models.Cost(), gap=1e-8)
    assert pbux.marginals(result)["balance"].item() == pytest.approx(22 * rate, rel=1e-4)
    priced = pbux.settle(result, ["marginal", "convex-hull"])
    assert priced.price.values.ravel() == pytest.approx([22 * rate] * 2, rel=1e-4)
    assert priced.make_whole.sel(unit="b").values == pytest.approx([80 * rate] * 2, rel=1e-3)
    assert pbux.check(result.assign(objective=1.001 * result.objective))


@pytest.mark.parametrize("shed_price", [1e9, pytest.param(1e12, marks=pytest.mark.slow)])
def test_a_huge_penalty_that_is_never_paid_changes_nothing(shed_price):
    system = pbux.load("wood-wollenberg")
    plain, result = (
        pbux.solve(system, models.Cost(shed_price=each), gap=1e-7) for each in (None, shed_price)
    )
    assert [result.objective, result.bound] == pytest.approx([plain.objective.item()] * 2, rel=1e-6)
