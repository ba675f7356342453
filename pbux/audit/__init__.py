"""Checks a result's schedule and objective from the system's data alone. Shares no code with the blocks."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pbux.audit import assets, operators, sellers, worst_case
from pbux.audit.findings import Audit, Finding
from pbux.audit.user_constraints import UserConstraints
from pbux.errors import Error, InputError, warn
from pbux.formats.points import as_result, is_archive, points
from pbux.formats.upgrade import waived
from pbux.models import DemandResponse, Model, RobustResponse
from pbux.models.inheritance import NO_BASE, Origin, is_built_in, users_classes
from pbux.models.stored import Unstored, model_of
from pbux.system.dataset import checked, complete
from pbux.system.fields import FIELDS
from pbux.system.stored_expressions import RISK_VARIABLES, value_in, value_name, variables_in

# By model, or by what a user's model took over. The rest of that is in its stored rows and money.
_AUDITS = {
    "cost": operators.cost,
    "profit": sellers.profit,
    "wtp": sellers.wtp,
    "elastic": sellers.elastic,
    "response": operators.response,
    "robust": operators.robust,
    "adaptive": operators.adaptive,
    "operator": lambda audit: operators.serving(audit, UserConstraints(audit).load()),
    "seller": lambda audit: sellers.supply(audit, UserConstraints(audit).load()),
    NO_BASE: assets.alone,
}

_MONEY = ("objective", "bound", "parts", "scenario_objective", *map(value_name, RISK_VARIABLES))


def check(data: xr.Dataset, model: Model | None = None) -> list[Finding]:
    """The constraints that a result violates; an empty list if none. For a system, faults raise InputError.

    Parameters
    ----------
    data
        A result, an archive, of which every point is checked, or a system.
    model
        Your own, to check what a result cannot hold: its curve, or its method `audit`.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost())
    >>> pbux.check(result)
    []
    >>> print(pbux.check(result.assign(objective=result.objective + 5))[0])
    objective is broken by 5
    """
    if is_archive(data):
        return [
            Finding(found.rule, {**labels, **found.where}, found.excess)
            for labels, point in points(data)
            for found in check(point, _model_at(model, point))
        ]
    if not isinstance(data, xr.Dataset) or "model" not in data.attrs:
        checked(data)
        return []
    data = as_result(data)
    model, origin = model or model_of(data), Origin.of_result(data)
    has_own_audit = any("audit" in vars(kind) for kind in users_classes(model))
    if origin and origin.unstored and not has_own_audit:
        missing = " and ".join(origin.unstored)
        warn(
            f"the result does not hold the {missing} of {model.name}, which go unchecked; to check them, "
            "give the model a method `audit`, and pass it to `check` as `model`"
        )
    try:
        return _findings(_restored(data), model)
    except (AttributeError, KeyError) as error:
        raise InputError(f"the result is not whole: {error}") from error


def _model_at(given: Model | None, point: xr.Dataset) -> Model:
    """Each point of a sweep has its own parameters, so a model given for all lends its class or curve."""
    model = model_of(point)
    if given is not None and not is_built_in(type(given)) and given.name == model.name:
        kept = {name: value for name, value in model.parameters.items() if not isinstance(value, Unstored)}
        return type(given)(**{**given.parameters, **kept})
    if given is None or not isinstance(model.parameters.get("curve"), Unstored):
        return model
    return type(model)(**{**model.parameters, "curve": given.parameters.get("curve")})


def certify(result: xr.Dataset, model: Model) -> None:
    """No result is handed over unless it passes."""
    if findings := _findings(result, model):
        shown = "; ".join(map(str, findings[:5]))
        users = UserConstraints(Audit(result, model))
        broken = (each for each in users.families if each.name in {found.rule for found in findings})
        if names := sorted(variables_in(broken) & {*users.auxiliaries(), "swing"}):
            raise InputError(
                f"{names[0]} is only an upper bound on what it stands for, "
                f"so no row may gain from raising it ({findings[0]})"
            )
        if not is_built_in(type(model)):
            raise InputError(f"the schedule of the model {model.name} failed its audit: {shown}")
        raise Error(f"the schedule failed its audit, which is a fault of pbux: {shown}")


def _restored(result: xr.Dataset) -> xr.Dataset:
    """The result with the system's defaults, and without the labels that a selection leaves behind."""
    result = result.drop_vars([name for name in result.coords if name not in result.dims])
    return result.assign(complete(result).data_vars)


def _findings(result: xr.Dataset, model: Model) -> list[Finding]:
    solved = result.status.isin(["optimal", "feasible", "partial"])
    if not solved.any():
        return []
    if "scenario" in solved.dims:
        result = result.isel(scenario=solved.values)
        shaping = [name for name, field in FIELDS.items() if field.structural and name in result]
        if any("scenario" in result[name].dims for name in shaping):
            return [
                Finding(found.rule, {"scenario": label, **found.where}, found.excess)
                for label in result.scenario.values.tolist()
                for found in _findings(result.sel(scenario=label, drop=True), model)
            ]
    if model.against_worst_case and "scenario" not in result.dims:
        raise InputError("one scenario of a worst case proves nothing; check the whole result")
    loss = _checked(audit := Audit(result, model))
    loss = loss.sum("hour", skipna=False) if "hour" in loss.dims else loss
    guarantee = None
    if model.against_worst_case:
        guarantee = worst_case.guarantee(audit, _checked)
    _check_objective(audit, loss, guarantee)
    return [found for found in audit.findings if found.rule not in waived(result)]


def _checked(audit: Audit) -> xr.DataArray:
    """All rules of the model. Returns the loss, by hour and any scenario."""
    additions, origin, model = UserConstraints(audit), Origin.of_result(audit.result), audit.model
    if (own := _AUDITS.get(origin.base if origin else model.name)) is None:
        raise InputError(f"the result is not one of the model {model.name}")
    loss = own(audit) + additions.loss()
    additions.check()
    model.audit(audit)
    return loss


def _check_objective(audit: Audit, loss: xr.DataArray, guarantee: float | None) -> None:
    """The tolerances suit dollars, so money that is counted in thousands or millions is scaled up first."""
    result = audit.result
    figures = (
        abs(result[name]).max() for name, field in FIELDS.items() if name in result and field.unit[:1] == "$"
    )
    unit = min(1.0, max((float(each) for each in figures if each > 0), default=1.0))
    money = {name: result[name] / unit for name in _MONEY if name in result}
    _compare_objective(
        scaled := Audit(result.assign(money), audit.model), loss / unit, guarantee and guarantee / unit
    )
    audit.findings += [replace(found, excess=unit * found.excess) for found in scaled.findings]


def _compare_objective(audit: Audit, loss: xr.DataArray, guarantee: float | None) -> None:
    result, model = audit.result, audit.model
    size = 100 + abs(result.parts).sum("part") / 10
    # A user's row on a variable that only serves to add up a cost may keep it above that cost.
    compare = audit.at_least if UserConstraints(audit).auxiliaries() else audit.equal
    if model.is_stochastic(result):
        loss, chances = loss.broadcast_like(result.scenario), sellers.chances(result)
        compare("scenario_objective", model.sense * result.scenario_objective, loss, size=size + abs(loss))
        once = {"elastic_price", "contract_volume"}
        once |= {"curtailed", "shifted"} if isinstance(model, DemandResponse) else set()
        once |= {"called", "reduction"} if isinstance(model, RobustResponse) else set()
        for name in once & set(result.data_vars):
            audit.never(f"{name} is decided once", xr.DataArray("scenario" in result[name].dims))
        threshold = loss.rename(scenario="threshold")  # the tail's mean is least at one of the losses
        tail = threshold + (chances * (loss - threshold).clip(min=0)).sum("scenario") / (1 - model.risk_level)
        if value_name(RISK_VARIABLES[0]) in result:
            start, beyond = (value_in(result, name) for name in RISK_VARIABLES)
            audit.at_least("risk", beyond, (loss - start).clip(min=0), size=size + abs(loss))
            tail = start + (chances * beyond).sum("scenario") / (1 - model.risk_level)
        loss = (1 - model.risk_weight) * (chances * loss).sum(skipna=False) + model.risk_weight * tail.min()
    if guarantee is None:
        compare("objective", model.sense * result.objective, loss, size=size)
    else:
        dearest = max(guarantee, float((model.sense * result.scenario_objective).max()))
        audit.at_least("objective covers the worst case", model.sense * result.objective, dearest, size=size)
    audit.equal("parts sum to the objective", result.parts.sum("part"), result.objective, size=size)
    audit.at_most(
        "bound", model.sense * result.bound, model.sense * result.objective, ~np.isnan(result.bound), size
    )
