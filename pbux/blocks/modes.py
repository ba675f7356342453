"""Plants with modes, such as combined cycles (Morales-España, Correa-Posada and Ramos, 2016).

Each mode is a unit. The changes are a flow between the modes and off, so they are whole if `on` is. The rows
of a whole plant stand with its first mode.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.fuel import charge
from pbux.blocks.trajectories import share_of_step
from pbux.modelling.algebra import Expression, Variable, group_sum, total
from pbux.modelling.formulation import Formulation
from pbux.system.modes import (
    End,
    ends,
    first_modes,
    has_plants,
    has_transitions,
    is_first,
    is_mode,
    over_modes,
    payers,
)
from pbux.system.unit_limits import position

CHANGES = ("mode_change", "change_into", "change_out_of")


@dataclass(frozen=True)
class Changes:
    made: Variable  # by transition, with those from and to off
    into: Variable  # by unit: from another mode
    out_of: Variable


def plant_total(system: xr.Dataset, amount: Expression) -> Expression:
    """An amount by unit, with each plant's sum at its first mode and nothing at its others."""
    if "unit" not in amount.dims or not has_plants(system):
        return amount
    return group_sum(amount, "unit", first_modes(system), system.unit)


def _of_unit(system: xr.Dataset, values: xr.DataArray, unit: ndarray) -> xr.DataArray:
    """By transition: the values of its `unit`, and 0 for off."""
    at = system.transition.copy(data=unit)
    return values.broadcast_like(system.unit).drop_vars("unit").isel(unit=at).where(at >= 0, 0)


def mode_changes(form: Formulation, start: Variable, stop: Variable) -> Changes | None:
    r"""In a unit's rows `switching`, `min_up` and `min_down`, these count beside its starts and stops.

    Equations
    ---------
    start_is_listed, stop_is_listed
        Each start and stop is a listed transition, unless it is a trip.
        v_{g,t} = v^{mode}_{0 \to g,t}, \quad w_{g,t} = v^{mode}_{g \to 0,t}
    change_into, change_out_of
        These count the transitions into and out of a mode.
        v^{into}_{g,t} = \sum_k v^{mode}_{k \to g,t}, \quad w^{out}_{g,t} = \sum_k v^{mode}_{g \to k,t}
    """
    system, once = form.system, form.commits_once
    if "from_unit" not in system:
        return None
    shared = _of_unit(system, once, payers(system)).astype(bool) if isinstance(once, xr.DataArray) else once
    made = form.variable("mode_change", "transition", "hour", upper=1, once=shared)
    form.report(
        "mode_change", lambda value: value(made).round() + 0, "1", "Whether the plant makes the change"
    )
    is_ruled, between = has_transitions(system), []
    sides: tuple[tuple[End, End, str, str, Expression], ...] = (
        ("to_unit", "from_unit", "into", "start", 1 * start),
        ("from_unit", "to_unit", "out_of", "stop", stop * (1.0 * ~form.limits.tripped)),
    )
    for end, other, name, switch, switches in sides:
        words = f"changes {name.replace('_', ' ')} the mode"
        change = form.variable(
            f"change_{name}", "unit", "hour", where=is_ruled, once=once, meaning=f"Whether the plant {words}"
        )
        is_off = system[other].values == ""
        for family, amount, chosen, meaning in (
            (f"{switch}_is_listed", switches, is_off, f"A {switch} is a row of transitions"),
            (f"change_{name}", 1 * change.fillna(0), ~is_off, f"The sum of the {words}"),
        ):
            listed = group_sum(made, "transition", np.where(chosen, ends(system, end), -1), system.unit)
            form.constrain(
                family, amount == listed, is_ruled & form.has_own_commitment, meaning=meaning, unit="1"
            )
        between.append(change)
    return Changes(made, *between)


def one_mode(form: Formulation, on: Variable, start: Variable, stop: Variable) -> None:
    r"""
    Equations
    ---------
    one_mode
        At most one mode is on, or on a trajectory.
        \sum_g (u_{g,t} + u^{path}_{g,t}) \le 1
    off_after_stop
        A stop of one mode and a start of another cannot pass for a change.
        \sum_g (u_{g,t} + w_{g,t}) \le 1
    """
    system = form.system
    if not has_plants(system):
        return
    here = is_first(system) & is_mode(system)
    form.constrain(
        "one_mode",
        plant_total(system, total(1 * on, share_of_step(form, start, stop))) <= 1,
        here & ~(has_transitions(system) & (form.limits.trajectories is None)),  # which the next implies
        meaning="At most one mode of a plant is on",
        unit="1",
    )
    if "from_unit" in system:
        form.constrain(
            "off_after_stop",
            plant_total(system, on + stop) <= 1,
            here & has_transitions(system),
            meaning="At most one mode is on, and none in the step of a stop",
            unit="1",
        )


def transition_cost(form: Formulation, changes: Changes) -> None:
    r"""
    Equations
    ---------
    cost transition_cost
        The cost of changing from one mode to another.
        C^{mode}_{k \to g} \, v^{mode}_{k \to g,t}
    """
    system = form.system
    spent = [
        group_sum(system[name] * changes.made, "transition", payers(system), system.unit)
        for name in ("transition_cost", "transition_heat")
        if name in system
    ]
    charge(form, "transition_cost", spent, lambda _, value: value(spent[1]))


def ramp_across_changes(
    form: Formulation,
    changes: Changes,
    stays_on: Expression,
    tripping: Expression,
    moves: Mapping[str, tuple[Expression, xr.DataArray, xr.DataArray]],
) -> None:
    r"""By direction, `moves` has how far each mode's output goes, and the furthest that it is now and was.

    Equations
    ---------
    plant_ramp_up, plant_ramp_down
        A plant keeps to the ramp of its mode or its transition, and likewise downward.
        \sum_g (p_{g,t} - p_{g,t-1}) \le \sum_g h R^{up}_g \, (u_{g,t} - v_{g,t} - v^{into}_{g,t})
        \quad + \sum_{k \to g} R^{mode}_{k \to g} \, v^{mode}_{k \to g,t}
    """
    system, limits = form.system, form.limits
    first, then, plant = (
        ends(system, "from_unit"),
        ends(system, "to_unit"),
        first_modes(system)[payers(system)],
    )
    is_limited = np.isfinite(system.transition_ramp).any({"scenario"} & set(system.transition_ramp.dims))
    is_untied = over_modes(system, limits.was_on & system.initial_power.isnull(), np.logical_or)
    here = system.unit.isin(system.unit.values[plant[is_limited]]) & ((position(system) > 0) | ~is_untied)
    ramp = system.transition_ramp.where(_of_unit(system, limits.tripped, first) == 0, np.inf)
    for way, (move, now, before) in moves.items() if is_limited.any() else ():
        across = np.minimum(ramp, _of_unit(system, now, then) - _of_unit(system, before, first))
        within = (now - before).clip(max=getattr(limits, f"ramp_{way}"))
        allowed = group_sum(across * changes.made, "transition", plant, system.unit)
        form.constrain(
            f"plant_ramp_{way}",
            plant_total(system, move - within * stays_on + before * tripping) <= allowed,
            here,
            meaning="Across a change, a plant's output moves by at most its ramp",
            unit="MW",
        )
