"""The checks of plants with modes, and of their transitions."""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pbux.system.components.component import Component
from pbux.system.faults import Fault, Faults, where
from pbux.system.modes import (
    ends,
    has_plants,
    has_transitions,
    is_first,
    is_mode,
    may_switch,
    over_modes,
    payers,
)


def modes(system: xr.Dataset) -> Faults:
    if not has_plants(system):
        return
    plant = system.unit_plant
    others = [*system.unit.values[~is_mode(system).values], *system.indexes.get("storage", ())]
    yield from where(plant.isin(others), "unit_plant", "{} is the name of another unit or store", plant)
    was_on, must_run = system.initial_hours > 0, system.must_run & (system.p_max != 0)
    for name, is_on in {"initial_hours": was_on, "must_run": must_run}.items():
        cause = "another mode of the plant {} is on too, and at most one can be"
        yield from where(is_on & (over_modes(system, 1 * is_on) > 1), name, cause, plant)


def _transitions(system: xr.Dataset) -> Faults:
    if faults := list(_ends(system)):
        yield from faults
        return
    yield from _reach(system)
    if "transition_heat" in system:
        fuel = system.get("unit_fuel", system.unit.where(False, "")).drop_vars("unit")
        has_none = fuel.isel(unit=system.transition.copy(data=payers(system))) == ""
        yield from where(has_none & (system.transition_heat > 0), "transition_heat", "its unit has no fuel")


def _ends(system: xr.Dataset) -> Faults:
    plant = dict(
        zip(system.unit.values, system.get("unit_plant", system.unit.where(False, "")).values, strict=True)
    )
    seen = set()
    for label, first, then in zip(
        system.transition.values, system.from_unit.values, system.to_unit.values, strict=True
    ):
        causes = {}
        for column, unit in (("from_unit", first), ("to_unit", then)):
            if unit and not plant.get(unit):
                causes[column] = f"{unit!r} " + (
                    "has no plant" if unit in plant else "is not in the table units"
                )
        if not causes and first == then:
            causes["to_unit"] = "it is the same as from_unit"
        elif not causes and first and then and plant[first] != plant[then]:
            causes["to_unit"] = f"{then!r} is a mode of {plant[then]!r}, and {first!r} of {plant[first]!r}"
        elif (first, then) in seen:
            causes["to_unit"] = "an earlier row has the same change"
        seen.add((first, then))
        yield from (Fault("transitions", *each, (("transition", label),)) for each in causes.items())


def _reach(system: xr.Dataset) -> Faults:
    """By a search from off, to which the modes that are on at first are joined."""
    off, was_on = system.sizes["unit"], system.initial_hours > 0
    on_at_first = np.flatnonzero(was_on.any(set(was_on.dims) - {"unit"}))
    first = np.r_[ends(system, "from_unit") % (off + 1), np.full(len(on_at_first), off)]
    then = np.r_[ends(system, "to_unit") % (off + 1), on_at_first]
    changes = sparse.csr_array((np.ones(len(first)), (first, then)), (off + 1, off + 1))
    is_reached = np.isin(np.arange(off), breadth_first_order(changes, off, return_predecessors=False))
    cause = "the mode cannot be reached: no rows of transitions lead to it from off (a blank from_unit)"
    yield from where(has_transitions(system) & ~system.unit.copy(data=is_reached), "unit_plant", cause)
    is_stuck = ~over_modes(system, may_switch(system, "from_unit"), np.logical_or)
    cause = "the plant {} can never stop, since none of its rows in transitions has a blank to_unit"
    yield from where(is_stuck & is_first(system), "unit_plant", cause, system.unit_plant, fatal=False)


TRANSITIONS = Component(table="transitions", checks=(_transitions,), costs=("transition_cost",))
