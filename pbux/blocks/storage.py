"""Stores of energy."""

from pbux.blocks.algebra import Expression, earlier
from pbux.blocks.commitment import position
from pbux.blocks.formulation import Formulation
from pbux.solvers.terms import Exclusive


def storage(form: Formulation) -> Expression:
    """Returns what each store gives to the grid, less what it draws."""
    system, step = form.system, form.step
    first, last = position(system) == 0, position(system) == system.sizes["hour"] - 1
    given = system.initial_level.where(system.cyclic, system.initial_level.fillna(0))
    opening = form.variable(
        "opening_level", "storage", lower=given.fillna(0), upper=given.fillna(system.energy_max)
    )
    level = form.variable("storage_level", "storage", "hour", upper=system.energy_max)
    charge = form.variable("charge", "storage", "hour", upper=system.charge_max)
    discharge = form.variable("discharge", "storage", "hour", upper=system.discharge_max)
    charging = form.variable("charging", "storage", "hour", upper=1)

    form.constrain("charge_max", charge <= system.charge_max * charging)
    form.constrain("discharge_max", discharge + system.discharge_max * charging <= system.discharge_max)
    form.pair(Exclusive, charging, charge, discharge)
    kept = (1 - system.standing_loss) ** step * (earlier(level) + opening * first.astype(float))
    stored = step * system.charge_efficiency * charge - step / system.discharge_efficiency * discharge
    form.constrain("storage_balance", level == kept + stored)
    closing = level - opening * system.cyclic.astype(float) == system.final_level.fillna(0)
    bound = last & (system.cyclic | system.final_level.notnull())
    form.require("final_level", closing, "the final level is missed by {} MWh", bound)

    form.cost("storage_cost", step * system.charge_cost * charge + step * system.discharge_cost * discharge)
    form.report("charge", charge, "MW", "Power drawn by the store")
    form.report("discharge", discharge, "MW", "Power given by the store")
    form.report("storage_level", level, "MWh", "Level at the end of the step")
    form.report("opening_level", opening, "MWh", "Level before the first step")
    return discharge - charge
