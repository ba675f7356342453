"""Stores of energy."""

import xarray as xr

from pbux.blocks.commitment import position
from pbux.modelling.algebra import Expression, earlier
from pbux.modelling.formulation import Formulation
from pbux.solvers.terms import Exclusive


def storage(form: Formulation) -> Expression:
    """Returns what each store gives to the grid, less what it draws."""
    system, step = form.system, form.step
    first = position(system) == 0
    given = system.initial_level.where(system.cyclic, system.initial_level.fillna(0))
    opening = form.variable(
        "opening_level", "storage", lower=given.fillna(0), upper=given.fillna(system.energy_max)
    )
    level = form.variable("storage_level", "storage", "hour", upper=system.energy_max)
    charge = form.variable("charge", "storage", "hour", upper=system.charge_max)
    discharge = form.variable("discharge", "storage", "hour", upper=system.discharge_max)
    charging = form.variable("charging", "storage", "hour", upper=1, meaning="Whether the store may charge")

    form.constrain(
        "charge_max",
        charge <= system.charge_max * charging,
        meaning="A store draws only while charging",
        unit="MW",
    )
    form.constrain(
        "discharge_max",
        discharge + system.discharge_max * charging <= system.discharge_max,
        meaning="A store gives only while not charging",
        unit="MW",
    )
    form.pair(Exclusive, charging, charge, discharge)
    kept = (1 - system.standing_loss) ** step * (earlier(level) + opening * first.astype(float))
    stored = step * system.charge_efficiency * charge - step / system.discharge_efficiency * discharge
    form.constrain(
        "storage_balance",
        level == kept + stored,
        meaning="The level follows from the last, the charge and the discharge",
        unit="MWh",
    )
    _final_level(form, level, opening)

    form.cost("storage_cost", step * system.charge_cost * charge + step * system.discharge_cost * discharge)
    form.report("charge", charge, "MW", "Power drawn by the store")
    form.report("discharge", discharge, "MW", "Power given by the store")
    form.report("storage_level", level, "MWh", "Level at the end of the step")
    form.report("opening_level", opening, "MWh", "Level before the first step")
    return discharge - charge


def _final_level(form: Formulation, level: Expression, opening: Expression) -> None:
    system, step = form.system, form.step
    last = position(system) == system.sizes["hour"] - 1
    target = opening * system.cyclic.astype(float) + system.final_level.fillna(0)
    bound, missed = (
        last & (system.cyclic | system.final_level.notnull()),
        "the final level is missed by {} MWh",
    )
    if "steps_after" in system:  # a window of a rolling horizon only has to leave the target within reach
        later, retained = int(system.steps_after), (1 - system.standing_loss) ** step
        weight = step * xr.where(
            retained < 1, (1 - retained**later) / (1 - retained).where(retained < 1), later
        )
        lacking = -level * retained**later + target
        most_in, most_out = (
            system.charge_efficiency * system.charge_max,
            system.discharge_max / system.discharge_efficiency,
        )
        form.require(
            "final_level_from_below",
            lacking <= weight * most_in,
            missed,
            bound,
            meaning="Charging can still reach the final level",
            unit="MWh",
        )
        form.require(
            "final_level_from_above",
            lacking >= -weight * most_out,
            missed,
            bound,
            meaning="Discharging can still reach the final level",
            unit="MWh",
        )
    else:
        form.require(
            "final_level",
            level == target,
            missed,
            bound,
            meaning="A store ends at its final level",
            unit="MWh",
        )
