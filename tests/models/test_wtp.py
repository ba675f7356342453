"""The offer to the elastic demand: closed forms, V-DDS, own curves and users' rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import lambertw

import pbux
from pbux.models import WillingnessToPay
from tests.support import shared, system_of, truth
from tests.support.cases import agree, as_system, random_case
from tests.support.truth import demand_curve

pytestmark = pytest.mark.filterwarnings("ignore:no price in the band")
TAU = {"linear": 0.0117, "exponential": 0.0197, "logit": 0.0967}
MARGINAL_COST, OFFERED = 12, 20
PRICES = np.array([15, 30, 40, 43, 50, 58, 80, 100, 548.53, 0, -25])
ROUTES = [("concave", "offered"), ("log", "offered"), ("original", "offered")]
ROUTES += [("concave", "expected"), ("original", "expected")]


def company(prices):
    """One unit with room to spare, so that every MWh costs the same."""
    unit = {"p_max": 200, "cost_linear": MARGINAL_COST}
    return system_of({"plant": unit}, hours={"demand": 100.0, "energy_price": prices})


def best_price(curve, prices, cost=0, tau=None, nu=4.83, band=0.15):
    """The price that maximises (price - cost) * acceptance, clipped to the band."""
    tau = TAU[curve] if tau is None else tau
    free = {
        "linear": (1 / tau + cost) / 2,
        "exponential": cost + 1 / tau,
        "logit": cost + (1 + lambertw(np.exp(nu - tau * cost - 1)).real) / tau,
    }[curve]
    return np.where(prices > 0, np.clip(free, (1 - band) * prices, (1 + band) * prices), prices)


def profit_at(offer, prices, curve, volume):
    accept = demand_curve(curve)[0]
    chance = np.array([accept(max(price, 0)) for price in offer])
    generated = 100 - OFFERED + OFFERED * (chance if volume == "expected" else 1 + 0 * chance)
    return ((100 - OFFERED) * prices + OFFERED * chance * offer - MARGINAL_COST * generated).sum()


@pytest.mark.slow
@pytest.mark.parametrize("curve", TAU)
@pytest.mark.parametrize(("formulation", "volume"), ROUTES)
def test_closed_forms_and_vdds(curve, formulation, volume):
    """Inside the band and at both ends, at a spike, at zero and below, and with a loose gap."""
    model = WillingnessToPay(curve=curve, formulation=formulation, volume=volume)
    result = pbux.solve(company(PRICES), model, gap=1e-2)
    best = best_price(curve, PRICES, MARGINAL_COST * (volume == "expected"))
    assert {0.85, 1.15} < set((best / np.where(PRICES > 0, PRICES, np.nan))[:9].round(9))
    assert result.elastic_price.values == pytest.approx(best, abs=0.01)
    optimum = profit_at(best, PRICES, curve, volume)
    assert result.objective.item() == pytest.approx(optimum, abs=0.01)
    assert result.bound >= optimum - 1e-3

    rules = [profit_at(offer, PRICES, curve, volume) for offer in (PRICES, np.maximum(1.15 * PRICES, PRICES))]
    assert result.rule_objective.sel(rule=["energy_price", "band_top"]).values == pytest.approx(
        rules, abs=0.01
    )
    assert result.vdds.values == pytest.approx(optimum - np.array(rules), abs=0.02)
    chance = result.acceptance.values
    variance = ((OFFERED * result.elastic_price.values) ** 2 * chance * (1 - chance)).sum()
    assert result.profit_std.item() == pytest.approx(variance**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("curve", TAU)
@pytest.mark.parametrize("formulation", ["concave", "log", "original"])
def test_closed_forms_on_real_days(curve, formulation):
    """The days of the year's highest and lowest price, and two others."""
    table = pd.read_csv(shared("data/prices/pjm_da_2025.csv"))
    day, price = table.time.str[:10], table.energy_price
    days = [day[price.idxmax()], day[price.idxmin()], "2025-01-21", "2025-10-08"]
    prices = np.array([price[day == each] for each in days])
    assert prices.max() > 548
    system = (
        pbux.load("six-bus").assign_coords(scenario=days).assign(energy_price=(("scenario", "hour"), prices))
    )
    result = pbux.solve(system, WillingnessToPay(curve=curve, formulation=formulation))
    assert (result.status == "optimal").all()
    assert result.elastic_price.values == pytest.approx(best_price(curve, prices), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["concave", "log", "original"])
def test_parameters_by_hour(formulation):
    prices = np.array([40.0, 40, 40, 60])
    hourly = {"tau": [0.05, 0.1, 0.2, 0.08], "nu": [2, 5, 9, 4], "band": [0.5, 0.3, 0, 0.4]}
    share = np.array([0.1, 1, 0.5, 0.3])
    result = pbux.solve(
        company(prices), WillingnessToPay(**hourly, elastic_share=share, formulation=formulation)
    )
    best = best_price("logit", prices, **{name: np.array(values) for name, values in hourly.items()})
    assert result.elastic_price.values == pytest.approx(best, abs=0.01)
    assert result.elastic_volume.values == pytest.approx(100 * share)


@pytest.mark.slow
def test_the_gap_is_proven_where_the_price_needs_binaries():
    """A search that is handed its incumbent must not mistake that one's bound for the model's."""
    case = random_case(2018, steps=4, lines=0.2)
    parameters = {
        "curve": "exponential",
        "volume": "expected",
        "elastic_share": [0.3, 0, 0.5, 1],
        "reserve_ratio": 0.05,
    }
    loss = truth.optimum(truth.wtp, case, **parameters)
    agree(as_system(case), WillingnessToPay(formulation="original", **parameters), loss)


def test_a_band_that_nobody_accepts_is_warned_about():
    with pytest.warns(pbux.InputWarning, match="no price in the band is ever accepted in hour 2$"):
        result = pbux.solve(company([40, 120]), WillingnessToPay(curve="linear"))
    assert result.acceptance.sel(hour=2) == 0


class Gaussian:
    """Revenue peaks at 60 / sqrt(2)."""

    def acceptance(self, price):
        return np.exp(-((price / 60) ** 2))


class TwoGroups:
    """Revenue has a peak for each group of customers."""

    def acceptance(self, price):
        return 0.4 / (1 + np.exp(price - 36)) + 0.6 / (1 + np.exp(price - 56))


class Choked:
    def acceptance(self, price):
        return np.clip(1.5 - price / 40, 0, 1)


def by_search(curve, prices, band, cost=0):
    grid = np.linspace((1 - band) * prices, (1 + band) * prices, 100_001)
    return grid[((grid - cost) * curve.acceptance(grid)).argmax(axis=0), range(len(prices))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "formulation", "volume"),
    [
        *((Gaussian(), *route) for route in ROUTES),
        *((Choked(), *route) for route in ROUTES[::2] + ROUTES[3:4]),
        (TwoGroups(), "original", "offered"),
    ],
)
def test_own_curve(curve, formulation, volume):
    prices = np.array([16.0, 33, 45, 55, 95])
    model = WillingnessToPay(curve=curve, band=0.3, formulation=formulation, volume=volume)
    result = pbux.solve(company(prices), model)
    best = by_search(curve, prices, 0.3, MARGINAL_COST * (volume == "expected"))
    assert result.elastic_price.values == pytest.approx(best, abs=0.01)
    assert pbux.check(result, model) == []


def test_own_curves_that_do_not_fit_are_refused():
    system = company([45])
    for formulation in ("concave", "log"):
        with pytest.raises(pbux.InputError, match=r"not concave.*use 'original'"):
            pbux.build(system, WillingnessToPay(curve=TwoGroups(), band=0.3, formulation=formulation))
    for acceptance, message in ((lambda p: p / 100, "rises"), (lambda p: 90 / p, "from 0 to 1")):
        with pytest.raises(pbux.InputError, match=message):
            pbux.build(
                system, WillingnessToPay(curve=type("Own", (), {"acceptance": staticmethod(acceptance)})())
            )


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "gurobi"])
@pytest.mark.parametrize("formulation", ["concave", "original"])
def test_rows_that_tie_the_hours_together(formulation, solver):
    """A floor on mean acceptance, or a cap on the mean price, against a general nonlinear solver."""
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    prices, accept = np.array([36.0, 41, 46]), np.vectorize(demand_curve("logit")[0])
    problem = pbux.build(company(prices), WillingnessToPay(formulation=formulation))
    if formulation == "concave":
        row, slack = problem.model["acceptance"].sum() >= 3 * 0.77, lambda p: accept(p).sum() - 3 * 0.77
    else:
        row, slack = problem.model["elastic_price"].sum() <= 3 * 37, lambda p: 3 * 37 - p.sum()
    problem.model.add_constraints(row, name="fairness")
    result = problem.solve(solver=solver, gap=1e-7)

    assert slack(best_price("logit", prices)) < 0
    bounds, constraint = np.outer(prices, [0.85, 1.15]), {"type": "ineq", "fun": slack}
    best = minimize(
        lambda p: -p @ accept(p), 0.85 * prices, bounds=bounds, constraints=constraint, tol=1e-12
    ).x
    assert result.elastic_price.values == pytest.approx(best, abs=0.01)
    assert result.objective.item() == pytest.approx(profit_at(best, prices, "logit", "offered"), abs=0.01)
    assert slack(result.elastic_price.values) > -1e-6


def test_log_refuses_whatever_ties_the_prices():
    problem = pbux.build(company([40, 50]), WillingnessToPay(formulation="log"))
    problem.model.add_constraints(problem.model["elastic_price"].sum() <= 80, name="cap")
    with pytest.raises(pbux.InputError, match="use 'original'"):
        problem.solve()
    for parameters in ({"volume": "expected"}, {"stochastic": True, "risk_weight": 0.5}):
        with pytest.raises(pbux.InputError, match="use 'concave'"):
            WillingnessToPay(formulation="log", **parameters)


@pytest.mark.slow
def test_inequality_22_would_cut_off_the_best_schedule():
    """As printed: min_down * stop[t] <= t - sum(on[1..t])."""
    units = {
        "steam": {"p_min": 50, "p_max": 100, "cost_linear": 10, "min_down": 2, "initial_hours": 5},
        "gas": {"p_max": 100, "cost_linear": 30},
    }
    system = system_of(units, hours={"demand": [90, 20, 20], "energy_price": 40})
    result = pbux.solve(system, WillingnessToPay(valid_inequalities=True))
    assert result.on.sel(unit="steam").values.tolist() == [1, 0, 0]

    problem = pbux.build(system, WillingnessToPay())
    on, stop = (problem.model[name].sel(unit="steam") for name in ("on", "stop"))
    problem.model.add_constraints(
        2 * stop.sel(hour=[2]).sum() + on.sel(hour=[1, 2]).sum() <= 2, name="printed"
    )
    assert problem.solve().objective.item() == pytest.approx(result.objective.item() - 90 * (30 - 10))
