"""Curtailment and shifting under a matrix of elasticities."""

from random import Random

import numpy as np
import pytest

import pbux
from pbux.demand.elasticity import with_elasticity
from pbux.models import Cost, DemandResponse
from pbux.models.stored import to_attrs
from tests.support import seeds, truth
from tests.support.cases import agree, as_system, random_case, some


@pytest.fixture(scope="module")
def day():
    return pbux.load("six-bus").isel(hour=slice(12, 18), price_hour=slice(12, 18))


@pytest.mark.parametrize("seed", seeds([0], 21))
def test_against_the_literal_model(seed):
    """The matrix is not symmetric, so rows and columns cannot be mistaken for each other."""
    rng, case = Random(f"response {seed}"), random_case(8000 + seed, steps=4)
    parameters = {
        "coupling": ["relaxed", "one-sided", "exact"][seed % 3],
        "utility": rng.choice([0, [70, 5, 30, 45]]),
    }
    parameters |= some(rng, 0.6, sigma=0.2, penalty=3, shed_price=150, surplus_price=40)
    agree(as_system(case), DemandResponse(**parameters), truth.optimum(truth.response, case, **parameters))


@pytest.mark.parametrize("seed", seeds([0], 6))
def test_without_curtailment_demand_only_moves(seed):
    case = random_case(8000 + seed, steps=4)
    parameters = {"coupling": ["relaxed", "one-sided", "exact"][seed % 3], "penalty": 3, "curtailment": False}
    agree(as_system(case), DemandResponse(**parameters), truth.optimum(truth.response, case, **parameters))


@pytest.mark.slow
def test_curtailment_fails_the_audit_of_a_model_without_it(day):
    shifted = pbux.solve(day, model := DemandResponse(curtailment=False, penalty=0.1, utility=0))
    assert shifted.served.sum().item() == pytest.approx(day.demand.sum().item())
    assert shifted.attrs["format_version"] == 3
    curtailed = pbux.solve(day, DemandResponse(penalty=0.1, utility=0)).assign_attrs(to_attrs(model))
    assert {finding.rule for finding in pbux.check(curtailed)} == {"curtailment"}


@pytest.mark.slow
def test_sigma_0_has_the_cost_of_cost(day):
    result, plain = pbux.solve(day, DemandResponse(sigma=0), gap=1e-7), pbux.solve(day, Cost(), gap=1e-7)
    assert result.generation_cost.item() == pytest.approx(plain.objective.item(), rel=1e-6)
    assert result.cost_without_response.item() == pytest.approx(plain.objective.item(), rel=1e-6)


def test_energy_is_conserved_and_prices_bring_the_response_about(day):
    skewed = day.elasticity * (1 + 0.3 * (day.hour > day.price_hour))
    result = pbux.solve(day.assign(elasticity=skewed), DemandResponse(utility=20))
    assert result.curtailed.sum() > 1
    assert abs(result.shifted).sum() > 0.1
    assert result.served.sum().item() == pytest.approx((result.demand - result.curtailed).sum().item())
    assert result.generation_cost < result.cost_without_response
    change = result.elasticity.values @ (result.response_price / result.energy_price - 1).values
    assert result.served.values == pytest.approx(result.demand.values * (1 + change))


def test_a_matrix_from_two_numbers(day):
    matrix = with_elasticity(day.isel(hour=slice(2)), own=-0.2, cross=0.01).elasticity
    assert matrix.values.tolist() == [[-0.2, 0.01], [0.01, -0.2]]
    with pytest.raises(pbux.InputError, match="own must be a negative number"):
        with_elasticity(day, own=0.2)


def test_an_unfit_matrix(day):
    with pytest.raises(pbux.InputError, match="hour 13: the self-elasticity must be negative"):
        pbux.build(day.assign(elasticity=abs(day.elasticity)), DemandResponse())
    with pytest.raises(pbux.InputError, match="a row and a column for each"):
        pbux.build(day.isel(price_hour=slice(5)), DemandResponse())
    with pytest.raises(pbux.InputError, match="needs elasticity"):
        pbux.build(day.drop_vars(["elasticity", "price_hour"]), DemandResponse())
    singular = day.assign(elasticity=day.elasticity.copy(data=np.full((6, 6), -0.1)))
    with pytest.warns(pbux.InputWarning, match="cannot be inverted"):
        result = pbux.solve(singular, DemandResponse())
    assert result.status == "optimal"
    assert "response_price" not in result
