"""From any dataset that holds a system's variables to the complete, checked system that models read."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.system.checks import find_faults
from pbux.system.components import ASSETS, assets_in
from pbux.system.currency import CURRENCY
from pbux.system.faults import WARNED, Fault, report
from pbux.system.fields import DIMS, FIELDS, FORMAT_VERSION, KEYS, LIST_DIMS, NAMED, NO_UNIT, ONLY_NODE, Field
from pbux.system.idling import MINIMUM_TIMES, free_to_switch
from pbux.system.own_data import own_names, unfit_names, with_own_data
from pbux.system.spacing import implied_duration

# These tables' keys are common enough to be the axes of a user's own variables.
_COMMON = ("fuels", "groups", "budgets", "reserves", "interfaces", "links", "contracts", "transitions")
FUEL_UNIT = "fuel_price_unit"  # an attribute: the unit in which the table fuels had its prices, if another
MOST_ENTRIES = 200_000_000  # of one variable: 1.6 GB


def checked(data: xr.Dataset) -> xr.Dataset:
    """The system in `data`, which may be a result, with its defaults filled in. Raises InputError."""
    if not isinstance(data, xr.Dataset):
        raise InputError(f"a system is an xarray.Dataset, not {type(data).__name__}; see pbux.load")
    if problems := list(unfit_names(data)):
        raise InputError(*problems)
    system = complete(data)
    report(find_faults(system), system)
    return system


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint at the first known names that have this one as a word, or else at the closest."""
    name, known = name.lower(), list(known)
    longer = [each for each in known if name in each.split("_")]
    close = longer[:3] or get_close_matches(name, known, n=1)
    return f"; did you mean {' or '.join(repr(str(each)) for each in close)}?" if close else ""


def check_size(sizes: Mapping[Any, int]) -> None:
    """Refuse a system for which one variable of the result would be beyond the limit."""
    widest = max(NAMED, key=lambda dim: sizes.get(dim, 0))
    dims = [dim for dim in (widest, "hour", "scenario") if dim in sizes]
    if np.prod([sizes[dim] for dim in dims], dtype=float) > MOST_ENTRIES:
        shape = " by ".join(f"{sizes[dim]:,} {dim}s" for dim in dims)
        raise InputError(f"a system of {shape} is beyond the limit of {MOST_ENTRIES:,} entries")


def complete(data: xr.Dataset) -> xr.Dataset:
    """Give every field its type, its dimensions in one order, its attributes and its default."""
    check_size(data.sizes)
    data = _with_axes(data)
    if "duration" not in data or data.duration.isnull().all():
        data = data.assign(duration=implied_duration(data))
    coords = {dim: data[dim].values for dim in DIMS if dim in data.dims}
    tables = {FIELDS[str(name)].table for name in data.variables.keys() & FIELDS.keys()}
    for table in set(_COMMON) - tables:
        coords.pop(KEYS[table][0], None)
    variables, faults = {}, []
    for name, field in FIELDS.items():
        if name in data.variables:
            given = data[name].variable
        elif field.optional or (field.only_with and field.only_with not in tables):
            continue
        elif field.default is not None and set(field.dims) <= set(coords):
            given = xr.Variable((), field.default)
        else:
            if field.required and len(field.dims) == 1 and field.dims[0] in coords:
                faults.append(Fault(field.table, field.column, "this column is missing"))
            continue
        try:
            variables[name] = _typed(given, field, data)
        except (TypeError, ValueError) as error:
            faults.append(Fault(field.table, field.column, str(error)))
    report(faults, data)
    used = {"scenario"} | {dim for variable in variables.values() for dim in variable.dims}
    system = xr.Dataset(variables, {dim: labels for dim, labels in coords.items() if dim in used})
    if "node_demand" in system and "demand" not in system:
        system["demand"] = _typed(system.node_demand.sum("node").variable, FIELDS["demand"], data)
    kept = {key: data.attrs[key] for key in ("name", "source", FUEL_UNIT, CURRENCY) if key in data.attrs}
    system.encoding = {key: value for key, value in data.encoding.items() if key == WARNED}
    blank = {name: data[name].variable.isnull() if name in data else True for name in MINIMUM_TIMES}
    system = free_to_switch(_on_nodes(system), blank).assign_attrs(kept, format_version=FORMAT_VERSION)
    return with_own_data(system, data)


def complete_with_others(data: xr.Dataset) -> xr.Dataset:
    """With what pbux has added, such as what a window knows of the steps after it."""
    known = {*FIELDS, *own_names(data)}
    return complete(data).assign({name: data[name] for name in data.data_vars if name not in known})


def _with_axes(data: xr.Dataset) -> xr.Dataset:
    """Restore axes that a selection made scalar, drop empty ones, and make names text."""
    for dim in (*NAMED, "hour"):
        if dim in data.coords and dim not in data.dims:
            data = data.drop_vars(dim).assign_coords({dim: [data[dim].item()]})
    optional = set(DIMS) - {"scenario", "unit", "node", "hour", "price_hour"}
    data = data.drop_dims([dim for dim in optional if data.sizes.get(dim) == 0])
    needed = ["hour", *({"scenario", "node"} & set(data.dims))]
    needed += [] if any(asset.output and data.sizes.get(asset.dim) for asset in ASSETS) else ["unit"]
    if absent := [dim for dim in needed if not data.sizes.get(dim)]:
        raise InputError(f"the system has no {absent[-1]}")
    if not data.sizes.get("unit"):
        node = data.node.values[0] if "node" in data.dims else ONLY_NODE
        data = data.drop_dims("unit", errors="ignore").assign_coords(unit=[NO_UNIT])
        data = data.assign(p_max=("unit", [0.0]), unit_node=("unit", [str(node)]))
    if "hour" not in data.coords:
        data = data.assign_coords(hour=np.arange(1, data.sizes["hour"] + 1))
    if data.hour.dtype.kind not in "iuf" or (data.hour.values % 1 != 0).any():
        raise InputError("hours must be numbered with whole numbers; put clock times in the variable `time`")
    if "scenario" not in data.dims:
        data = data.drop_vars("probability", errors="ignore")
    if "node" not in data.dims:
        data = data.assign_coords(node=[ONLY_NODE])
    if "price_hour" in data.dims and np.isin(data.hour, data.price_hour).all():
        data = data.sel(price_hour=data.hour.values)
    names = {dim: data[dim].values.astype(str).astype(object) for dim in NAMED if dim in data.dims}
    return data.assign_coords({**names, "hour": data.hour.values.astype(np.int64)})


def _typed(given: xr.Variable, field: Field, data: xr.Dataset) -> xr.Variable:
    allowed = {*field.dims, *(["hour"] if field.hourly else []), *([] if field.steady else ["scenario"])}
    if stray := set(given.dims) - allowed:
        raise ValueError(f"it cannot vary by {', '.join(map(str, stray))}")
    values = np.asarray(given.values)
    if field.kind == "text":
        values = np.datetime_as_string(values, "m") if values.dtype.kind == "M" else values
        values = np.where(pd.isna(values), "", values.astype(str))
        values = np.where(values == "", field.default, values) if field.default else values
        values = np.asarray(np.char.lower(values) if field.choices else values).astype(object)
    else:
        values = values.astype(float)
        if field.default is not None:
            values = np.where(np.isnan(values), float(field.default), values)
        if field.kind == "flag":
            if not np.isin(values, (0, 1)).all():
                raise ValueError("it must be true or false")
            values = values.astype(bool)
    attrs = {"long_name": field.meaning.split(";")[0], "units": field.unit or "1"}
    sizes = {dim: data.sizes[dim] for dim in DIMS if dim in field.dims or dim in given.dims}
    typed = xr.Variable(given.dims, values).set_dims(sizes)
    return xr.Variable(typed.dims, typed.values.copy(), attrs)


def _on_nodes(system: xr.Dataset) -> xr.Dataset:
    """Without a network it cannot matter where a unit stands, and one node has all the demand."""
    if not has_network(system):
        for name in (field for asset in assets_in(system) for field in asset.nodes):
            system[name].values[system[name].values == ""] = system.node.values[0]
    if system.sizes["node"] == 1 and not system.load_share.values.any():
        system.load_share.values[:] = 1
    return system


def over_scenarios(values: xr.DataArray, how: Literal["any", "all", "min", "max"]) -> xr.DataArray:
    return getattr(values, how)("scenario") if "scenario" in values.dims else values


def has_units(system: xr.Dataset) -> bool:
    return system.unit.values.tolist() != [NO_UNIT] or bool(system.p_max.any())


def has_network(system: xr.Dataset) -> bool:
    return "line" in system.dims or "link_from" in system


def or_default(system: xr.Dataset, name: str) -> xr.DataArray:
    """An optional field, or its default where the system has none."""
    if name in system:
        return system[name]
    field = FIELDS[name]
    kind = {"flag": bool, "text": object, "number": float}[field.kind]
    return xr.full_like(system[field.dims[0]], field.default, kind)


def in_state(system: xr.Dataset, state: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """With these variables. A list among them replaces the system's, which may have another length."""
    lists = {dim for values in state.values() for dim in values.dims if dim in LIST_DIMS}
    return system.drop_dims(lists & set(system.dims)).assign(state)


def step_length(system: xr.Dataset) -> float:
    """The duration of every step, in hours."""
    return float(system.duration.values.flat[0])


def node_demand(system: xr.Dataset) -> xr.DataArray:
    """Demand by node and hour."""
    if "node_demand" in system:
        return system.node_demand
    return system.load_share / system.load_share.sum("node") * system.demand


def probability(system: xr.Dataset) -> xr.DataArray:
    """The probability of each scenario, scaled to sum to 1 exactly."""
    given = system.probability if "probability" in system else xr.ones_like(system.scenario, dtype=float)
    return given / given.sum()


def expectation(system: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """The mean over scenarios, if `values` vary by them."""
    if "scenario" not in values.dims:
        return values
    return (values * probability(system)).sum("scenario", skipna=False)
