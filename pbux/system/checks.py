"""One named check per mistake. Each takes a complete system and yields its faults. Components add theirs."""

import numpy as np
import xarray as xr

from pbux.system.components import components_in, listed
from pbux.system.components.plant import spellings, without_fuels
from pbux.system.faults import Fault, Faults, where
from pbux.system.fields import FIELDS, KEYS, LISTS, ROUNDING, table_of
from pbux.system.spacing import spacing


def find_faults(system: xr.Dataset) -> list[Fault]:
    if faults := list(_names(system)):
        return faults
    general = (_values, probabilities, _hours, _demand, _nodes, without_fuels, spellings)
    of_components = (check for component in components_in(system) for check in component.checks)
    return [fault for check in (*general, *of_components) for fault in check(system)]


def _names(system: xr.Dataset) -> Faults:
    for dim in {keys[0] for keys in KEYS.values()} & system.indexes.keys():
        index = system.indexes[dim]
        for name in index[index.duplicated()].unique():
            yield Fault(table_of(dim), dim, f"{name} is a duplicate", ((dim, name),))


def _values(system: xr.Dataset) -> Faults:
    for name, field in FIELDS.items():
        if name in system and field.choices:
            unknown = ~system[name].isin([*field.choices, *[""] * (field.table in LISTS)])
            yield from where(unknown, name, f"{{}} is none of {', '.join(field.choices)}", system[name])
        if name not in system or field.kind != "number":
            continue
        array = system[name]
        blank = np.isnan(array.values) & (field.default is not None or field.table in LISTS)
        usable = np.isfinite(array.values) & (array.values >= field.low) & (array.values <= field.high)
        if (usable | blank | (array.values == field.default)).all():
            continue
        endless = ~np.isfinite(array) & ~blank & (array != field.default)
        yield from where(endless, name, "{} is not a finite number", array)
        too_low = "{} is negative" if field.low == 0 else f"{{}} is below {field.low:g}"
        yield from where(array < field.low, name, too_low, array)
        yield from where(array > field.high, name, f"{{}} is above {field.high:g}", array)


def probabilities(system: xr.Dataset) -> Faults:
    """It is no fatal fault in a batch, which may be a selection of scenarios."""
    if "probability" in system:
        total = float(system.probability.broadcast_like(system.scenario).sum())
        if abs(total - 1) > 1e-4:
            yield Fault("scenarios", "probability", f"the probabilities sum to {total:g}, not 1", fatal=False)


def _hours(system: xr.Dataset) -> Faults:
    hours = system.hour.values
    for at in np.flatnonzero(np.diff(hours) != 1):
        cause = f"hour {hours[at + 1]} follows hour {hours[at]}; the hours must count up by 1 without a gap"
        yield Fault("hours", "hour", cause, (("hour", hours[at + 1]),))
    duration, first = system.duration, system.duration.isel(hour=0, drop=True)
    yield from where(duration == 0, "duration", "a step cannot last 0 hours")
    yield from where(duration != first, "duration", "{} differs from the first step's {}", duration, first)
    if "time" in system and (apart := spacing(system.time)) and abs(apart - first.max()) > 1 / 120:
        cause = f"a step counts as {float(first.max()):g} h, but the times are {apart:g} h apart"
        yield Fault("hours", "duration", cause, fatal=False)
    if "elasticity" in system and not np.array_equal(system.price_hour, hours):
        yield Fault("elasticity", "", f"it needs a row and a column for each of the {len(hours)} hours")


def _demand(system: xr.Dataset) -> Faults:
    if "node_demand" in system:
        total = system.node_demand.sum("node")
        apart = abs(total - system.demand) > ROUNDING * (1 + abs(total))
        cause = "{} is not the sum of node_demand, {}; change both, or drop `demand`"
        yield from where(apart, "demand", cause, system.demand, total)
    elif "demand" in system:
        total = system.load_share.sum("node")
        yield from where(total <= 0, "load_share", "the shares sum to {}, so demand has no place", total)


def _nodes(system: xr.Dataset) -> Faults:
    for name in listed("nodes"):
        if name in system:
            nodes = system[name]
            known = system.indexes["node"].get_indexer(nodes.values.ravel()).reshape(nodes.shape) >= 0
            yield from where(nodes == "", name, "a system with lines or links needs the node")
            yield from where((nodes != "") & ~known, name, "{} is not among the nodes", nodes)
