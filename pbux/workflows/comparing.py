"""`pbux.compare`: one result less another, and the inputs in which they differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError, first_few
from pbux.formats.points import as_result
from pbux.models.stored import model_of, stored_parameters
from pbux.system.currency import CURRENCY
from pbux.system.dataset import complete, expectation, or_default, step_length
from pbux.system.fields import FIELDS, LIST_DIMS
from pbux.system.own_data import own_dims, own_names, own_variables
from pbux.system.stored_expressions import families_of, is_stored
from pbux.workflows.effort import EFFORT
from pbux.workflows.results import SOLVED, labelled

_WAYS_OF_SOLVING = ("model", "window", "look_ahead", "keep", "backtest")
_NOT_COMPARED = ("bound", "gap", "seconds", "window_gap", "window_seconds", *EFFORT)


def compare(a: xr.Dataset, b: xr.Dataset) -> xr.Dataset:
    """The variables of `b` less those of `a`, such as `objective`, `parts`, `on` and `power`.

    `input_change` says, along `input`, how each field, parameter and rule differs. Given the gaps, the
    optimum has changed by something from `objective_low` to `objective_high`.

    Parameters
    ----------
    a
        A result.
    b
        Another. Hours are matched by position if there are as many, and otherwise by label. A unit that only
        one has gives nothing in the other. Scenarios that do not match are averaged.

    Examples
    --------
    >>> system = pbux.load("chen")
    >>> a, b = (pbux.solve(each, pbux.models.Cost()) for each in (system, system.assign(reserve=0.0)))
    >>> pbux.compare(a, b).objective.item() <= 0
    True
    """
    a, b = _solved(a, "the first"), _solved(b, "the second")
    if not np.isclose(step_length(a), step_length(b)):
        raise InputError(f"the results have steps of {step_length(a):g} h and of {step_length(b):g} h")
    if a.sizes["hour"] == b.sizes["hour"]:
        a = a.assign_coords(
            {dim: b.hour.values for dim in ("hour", "price_hour", "to_hour") if dim in a.dims}
        )
    elif not a.hour.isin(b.hour.values).any():
        raise InputError("the results differ in their length, and have no hour in common")
    inputs = dict([*_settings(a, b), *_rules(a, b), *_labels(a, b), *_fields(a, b)])
    hours = np.intersect1d(a.hour, b.hour)
    a, b = _with_shared_scenarios(a.sel(hour=hours), b.sel(hour=hours))

    def is_compared(name: Any) -> bool:
        is_wanted = (
            name in inputs
            if name in (*FIELDS, *own_names(b))
            else not is_stored(name) and name not in _NOT_COMPARED
        )
        return is_wanted and all(name in each and each[name].dtype.kind in "biuf" for each in (a, b))

    found = {name: _less(b[name], a[name]) for name in b.data_vars if is_compared(name)}
    ends = [b.bound - a.objective, b.objective - a.bound][:: model_of(b).sense]
    for name, end, words in zip(("low", "high"), ends, ("Least", "Most"), strict=True):
        found[f"objective_{name}"] = labelled(end, "$", f"{words} by which the optimum may have changed")
    changes = xr.DataArray(np.array(list(inputs.values()), object), {"input": np.array(list(inputs), object)})
    found["input_change"] = labelled(changes, "1", "How the input differs")
    for side, result in (("a", a), ("b", b)):
        found[f"objective_{side}"] = labelled(result.objective, "$", f"Objective of {side}")
    shared = {name: b[name] for name in ("duration", "probability") if name in b}
    attrs = {"compared": b.attrs["model"], "sense": model_of(b).sense}
    return xr.Dataset(
        found | shared, attrs=attrs | {key: b.attrs[key] for key in {CURRENCY} & b.attrs.keys()}
    )


def _solved(data: Any, which: str) -> xr.Dataset:
    if not isinstance(data, xr.Dataset) or "model" not in data.attrs or "status" not in data:
        raise InputError(
            f"{which} is not a single result of pbux; solve the system, or select a point, first"
        )
    result = as_result(data)
    if not result.status.isin(SOLVED).any():
        raise InputError(f"{which} result has no schedule")
    result = result.drop_vars([name for name in result.coords if name not in result.dims])
    return result.assign(complete(result).data_vars)


def _with_shared_scenarios(a: xr.Dataset, b: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    if not all("scenario" in each.dims for each in (a, b)):
        return a, b
    if set(a.scenario.values) == set(b.scenario.values):
        return a.sel(scenario=b.scenario.values), b

    def averaged(result: xr.Dataset) -> xr.Dataset:
        numbers = (name for name in result.data_vars if result[name].dtype.kind in "biuf")
        means = {name: expectation(result, result[name]).assign_attrs(result[name].attrs) for name in numbers}
        return result.drop_dims("scenario").assign(means).drop_vars("probability", errors="ignore")

    return averaged(a), averaged(b)


def _less(one: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    left, right = xr.align(one.astype(float), other.astype(float), join="outer", fill_value=0)
    difference = (left - right).where(left != right, 0)  # no limit is as large as no limit
    return labelled(
        difference, one.attrs.get("units", "1"), f"Change: {one.attrs.get('long_name', one.name)}"
    )


def _shown(value: Any) -> str:
    if value is None or value != value or value == "":
        return "blank"
    return f"{value:.10g}" if isinstance(value, float) else f"{value!s:.60}"


def _settings(a: xr.Dataset, b: xr.Dataset) -> Iterator[tuple[str, str]]:
    old, new = (
        {name: it.attrs.get(name) for name in _WAYS_OF_SOLVING} | stored_parameters(it) for it in (a, b)
    )
    for name in new | old:
        if old.get(name) != new.get(name) and not hasattr(new.get(name), "acceptance"):
            yield name, f"{_shown(old.get(name))} to {_shown(new.get(name))}"


def _rules(a: xr.Dataset, b: xr.Dataset) -> Iterator[tuple[str, str]]:
    old, new = ({each.name: each.data for each in families_of(it) if not each.of_model} for it in (a, b))
    for name in new | old:
        if name not in old or name not in new or not old[name].equals(new[name]):
            yield f"rule {name}", "added" if name not in old else "dropped" if name not in new else "changed"


def _labels(a: xr.Dataset, b: xr.Dataset) -> Iterator[tuple[str, str]]:
    dims = {dim for name in FIELDS.keys() & {*a, *b} for dim in FIELDS[name].dims} | {"scenario"}
    dims |= {*own_dims(a), *own_dims(b)}
    for dim in sorted(dims - {"price_hour", *LIST_DIMS}):
        old, new = (set[Any](each[dim].values.tolist() if dim in each.dims else ()) for each in (a, b))
        only = {"added": sorted(new - old), "dropped": sorted(old - new)}
        if any(only.values()):
            yield dim, "; ".join(f"{how} {first_few(labels)}" for how, labels in only.items() if labels)


def _fields(a: xr.Dataset, b: xr.Dataset) -> Iterator[tuple[str, str]]:
    for name in dict.fromkeys([*FIELDS, *own_variables(a), *own_variables(b)]):
        if name not in a and name not in b:
            continue
        field = FIELDS.get(name)
        if not all(
            name in each or (field and field.optional and field.dims[0] in each.dims) for each in (a, b)
        ):
            if all(set(field.dims if field else ()) <= set(each.dims) for each in (a, b)):
                yield name, "added" if name in b else "dropped"  # else the labels have said it
            continue
        old, new = (_by_position(or_default(each, name), a, b) for each in (a, b))
        old, new = xr.broadcast(*xr.align(old, new, join="inner"))
        if count := int((differs := (old != new) & (old.notnull() | new.notnull())).sum()):
            at = dict(zip(differs.dims, np.argwhere(differs.values)[0], strict=True))
            place = ", ".join(f"{dim} {differs[dim].values[i]}" for dim, i in at.items())
            values = " to ".join(_shown(each[at].item()) for each in (old, new))
            yield name, f"{place}: " * bool(place) + values + f", and {count - 1:,} more" * (count > 1)


def _by_position(values: xr.DataArray, *results: xr.Dataset) -> xr.DataArray:
    """A list of points or tiers, as long as the longer one."""
    for dim in {*LIST_DIMS} & set(values.dims):
        numbers = np.arange(1, max(each.sizes.get(dim, 0) for each in results) + 1)
        values = values.assign_coords({dim: numbers[: values.sizes[dim]]}).reindex({dim: numbers})
    return values
