"""The short way through linopy's arithmetic writes the same rows as linopy's own."""

import numpy as np
import pytest

import pbux
from pbux import models
from tests.support import with_scenarios
from tests.support.cases import as_system, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
slow = pytest.mark.slow


def rows_of(model):
    for name, rows in model.constraints.items():
        data = rows.data.transpose(*sorted(rows.labels.dims), ...)
        used = (data.vars >= 0) & (data.labels >= 0)
        yield (
            name,
            data.vars.where(used),
            data.coeffs.where(used),
            data.rhs.where(data.labels >= 0),
            data.sign,
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        models.WillingnessToPay(stochastic=True, risk_weight=0.5, valid_inequalities=True),
        pytest.param(models.Cost(reserve_rule="n-1", shed_price=100), marks=slow),
        pytest.param(models.DemandResponse(utility=30), marks=slow),
        pytest.param(models.AdaptiveRobust(load_radius=3, capacity_radius=1), marks=slow),
    ],
    ids=lambda model: model.name,
)
def test_the_rows_are_the_same(model, monkeypatch):
    system = with_scenarios(as_system(random_case(3, units=5, lines=1, storage=1)), low=0.9, high=1.1)
    short = pbux.build(system, model).model
    monkeypatch.setattr("pbux.modelling.aligned._common", lambda *_: None)
    for ours, linopys in zip(rows_of(short), rows_of(pbux.build(system, model).model), strict=True):
        for one, other in zip(ours, linopys, strict=True):
            np.testing.assert_array_equal(one, other, ours[0])


def test_labels_that_differ_are_still_refused():
    power = pbux.build(pbux.load("chen"), models.Cost()).model["power"]
    with pytest.raises(ValueError, match="hour"):
        power.isel(hour=[0, 1]) + power.isel(hour=[1, 2])
