"""The objective: the sum of the parts, or over scenarios their expectation mixed with a risk measure."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.modelling.algebra import expression
from pbux.modelling.formulation import Formulation
from pbux.modelling.matrix_index import flatten
from pbux.solvers.scaling import unit_of_money
from pbux.system.dataset import probability
from pbux.system.stored_expressions import RISK_VARIABLES

# A scenario without weight still needs its best dispatch, so the final LP gives it this much.
_TIEBREAK = 1e-4


@dataclass(frozen=True)
class Objective:
    """What is minimised, by variable label."""

    labels: ndarray
    coefficients: ndarray
    tiebreak: ndarray
    constant: ndarray  # by scenario
    weight: ndarray  # of each scenario's loss in the final LP, without what the risk adds


def set_objective(form: Formulation) -> Objective:
    labels, coefficients, constant = loss_by_scenario(form)
    weight, nudge = np.ones(len(constant)), np.zeros(len(constant))
    if form.stochastic:
        weight = (1 - form.risk_weight) * probability(form.system).values
        nudge = np.where(weight == 0, _TIEBREAK / len(weight), 0)
    used = coefficients != 0
    scenario = np.nonzero(used)[0]
    terms = [(labels[used], weight[scenario] * coefficients[used], nudge[scenario] * coefficients[used])]
    if form.stochastic and form.risk_weight > 0:
        terms.append(_value_at_risk(form, labels, coefficients, constant))
    labels, coefficients, tiebreak = (np.concatenate(arrays) for arrays in zip(*terms, strict=True))
    # One more term, of 0, since nothing in a system needs to cost anything.
    columns, factors = (xr.Variable("_term", np.r_[values, 0]) for values in (labels, coefficients))
    form.model.add_objective(expression(columns, factors, {}, form.model))
    return Objective(labels, coefficients, tiebreak, weight * constant, weight + nudge)


def loss_by_scenario(form: Formulation) -> tuple[ndarray, ndarray, ndarray]:
    count = form.system.sizes.get("scenario", 1)
    labels, coefficients, constant = [], [], np.zeros(count)
    for amount in form.amounts:
        sizes = {"scenario": count, **{str(d): n for d, n in amount.money.sizes.items() if d != "_term"}}
        if isinstance(amount.money, xr.DataArray):
            numbers = amount.money.variable.set_dims(sizes).values
            constant += amount.sign * numbers.reshape(count, -1).sum(axis=1)
            continue
        flat = flatten(amount.money, tuple(sizes), sizes)
        labels.append(flat.columns.reshape(count, -1))
        coefficients.append(amount.sign * flat.coefficients.reshape(count, -1))
        constant += amount.sign * flat.constant.reshape(count, -1).sum(axis=1)
    return np.hstack(labels), np.hstack(coefficients), constant


def risk_variables(form: Formulation) -> None:
    """They are there before their rows, so that a user can write on them."""
    threshold, beyond = RISK_VARIABLES
    if form.stochastic and form.risk_weight > 0 and threshold not in form.model.variables:
        form.variable(threshold, lower=-np.inf, once=True, meaning="Loss at which the tail begins ($)")
        form.variable(beyond, meaning="Loss beyond the value at risk ($)")


def _value_at_risk(
    form: Formulation, labels: ndarray, coefficients: ndarray, constant: ndarray
) -> tuple[ndarray, ndarray, ndarray]:
    r"""The conditional value at risk of the loss, as Rockafellar and Uryasev (2000) write it.

    Equations
    ---------
    risk
        L^{tail}_s \ge L_s - \zeta
        \min \; (1 - \omega) \sum_s \psi_s L_s + \omega \, (\zeta + \sum_s \psi_s L^{tail}_s / (1 - \alpha))
    """
    dims, unit = (
        ("scenario", "_term"),
        form.in_units_of(_unit_of_money(form, labels, coefficients), *RISK_VARIABLES),
    )
    form.risk_unit = unit
    loss = expression(
        xr.Variable(dims, labels), xr.Variable(dims, coefficients / unit), form.system.coords, form.model
    )
    threshold, beyond = (form.model[name] for name in RISK_VARIABLES)
    form.constrain(
        "risk",
        beyond + threshold - loss >= form.system.scenario.copy(data=constant / unit),
        meaning="The tail counts each loss beyond the value at risk",
        unit="$",
    )
    weights = unit * form.risk_weight * np.r_[1, probability(form.system).values / (1 - form.risk_level)]
    return np.r_[threshold.labels.values.ravel(), beyond.labels.values], weights, 0 * weights


def _unit_of_money(form: Formulation, labels: ndarray, coefficients: ndarray) -> float:
    """By the cost of being on and of output. Penalties say nothing of it, and nor does a column in money."""
    own = np.concatenate(
        [
            form.model[name].labels.values.ravel()
            for name in ("on", "start", "power")
            if name in form.model.variables
        ]
    )
    of_units = coefficients[np.isin(labels, own)]
    return unit_of_money(of_units if of_units.any() else coefficients[abs(coefficients) != form.step])


def over_scenarios(
    system: xr.Dataset, loss: xr.DataArray, risk_weight: float, risk_level: float
) -> xr.DataArray:
    """The expected loss, mixed with the mean of its worst tail."""
    chance, tail = probability(system), 1 - risk_level

    def mean_of_worst(losses: ndarray) -> ndarray:
        order = np.argsort(-losses, axis=-1)
        covered = np.minimum(np.cumsum(chance.values[order], axis=-1), tail)
        weights = np.diff(covered, prepend=0, axis=-1) / tail
        return (weights * np.take_along_axis(losses, order, -1)).sum(axis=-1)

    worst = xr.apply_ufunc(mean_of_worst, loss, input_core_dims=[["scenario"]])
    return (1 - risk_weight) * (chance * loss).sum("scenario", skipna=False) + risk_weight * worst
