"""Plants with modes: one at a time, and only the changes that are listed."""

import numpy as np
import xarray as xr

from pbux.audit.findings import Audit, before


def of_plant(result: xr.Dataset, values: xr.DataArray, how: str = "sum") -> xr.DataArray:
    """For each unit, the values of its plant's modes reduced to one. A unit on its own keeps its value."""
    if "unit_plant" not in result:
        return values
    reduced = (values + 0 * (result.unit == result.unit)).transpose("unit", ...).copy()
    for plant in set(result.unit_plant.values) - {""}:
        modes = result.unit_plant.values == plant
        reduced.values[modes] = getattr(np, how)(reduced.values[modes], axis=0)
    return reduced


def listed(result: xr.Dataset) -> xr.DataArray:
    """By unit: its plant has rows in transitions."""
    if "from_unit" not in result:
        return xr.DataArray(False)
    return (
        of_plant(result, result.unit.isin(result.from_unit.values) | result.unit.isin(result.to_unit.values))
        > 0
    )


def may_start(result: xr.Dataset) -> xr.DataArray:
    if "from_unit" not in result:
        return xr.DataArray(True)
    return ~listed(result) | result.unit.isin(result.to_unit.values[result.from_unit.values == ""])


def _at(result: xr.Dataset, values: xr.DataArray, end: str) -> xr.DataArray:
    """By transition: the value of the unit at one end, or at the other where that is off."""
    other = result.to_unit if end == "from_unit" else result.from_unit
    names = result[end].where(result[end] != "", other)
    return values.broadcast_like(result.unit).sel(unit=names).drop_vars("unit")


def made(result: xr.Dataset, tripped: xr.DataArray) -> xr.DataArray:
    """By transition and hour. A trip is none."""
    on = result.on > 0.5
    states = {"from_unit": before(on, result.initial_hours > 0), "to_unit": on}
    first, then = (
        xr.where(result[end] == "", _at(result, of_plant(result, state) == 0, end), _at(result, state, end))
        for end, state in states.items()
    )
    return first & then & ~((result.to_unit == "") & _at(result, tripped, "from_unit"))


def by_payer(result: xr.Dataset, amounts: xr.DataArray) -> xr.DataArray:
    """Amounts by transition, for the mode entered, or else the one left."""
    payer = result.to_unit.where(result.to_unit != "", result.from_unit)
    return xr.dot(1.0 * (payer == result.unit), amounts, dim="transition")


def check_changes(audit: Audit, tripped: xr.DataArray, busy: xr.DataArray) -> None:
    """`busy` is the share of each step in which a unit is on, or on a trajectory."""
    result = audit.result
    if "unit_plant" in result:
        audit.at_most("one_mode", of_plant(result, busy), 1, busy > 0)
    if "from_unit" not in result:
        return
    on, changes = result.on > 0.5, made(result, tripped)
    has_changed = (on != before(on, result.initial_hours > 0)) & ~tripped & listed(result)
    audit.never("transitions", has_changed & (of_plant(result, by_payer(result, 1.0 * changes)) == 0))
    if audit.has_figures:
        audit.equal("mode_change follows on", result.mode_change, 1.0 * changes)


def check_ramps(audit: Audit, tripped: xr.DataArray, rise: xr.DataArray, fall: xr.DataArray) -> None:
    """`rise` and `fall` are by unit, and NaN where nothing ties the step to the one before."""
    result = audit.result
    binds = made(result, tripped) & ~_at(result, tripped, "from_unit").where(result.from_unit != "", False)
    for move in (_at(result, of_plant(result, each), "to_unit") for each in (rise, fall)):
        audit.at_most("the transition's ramp", move, result.transition_ramp, binds & move.notnull())
