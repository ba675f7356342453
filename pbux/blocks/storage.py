"""Stores of energy."""

from math import inf

from pbux.blocks.rivers import river, still_to_come
from pbux.blocks.storage_reserves import hold_products
from pbux.modelling.algebra import Expression, Variable, earlier
from pbux.modelling.formulation import Formulation
from pbux.solvers.terms import Exclusive
from pbux.system.dataset import or_default, over_scenarios
from pbux.system.products import stores_in_group
from pbux.system.rivers import is_fed
from pbux.system.unit_limits import position


def storage(form: Formulation) -> Expression:
    """What each store gives to the grid, less what it draws. The rows are written when first asked for."""
    if form.from_stores is None:
        form.from_stores = _stores(form)
    return form.from_stores


def _stores(form: Formulation) -> Expression:
    r"""
    Equations
    ---------
    storage_balance
        e_t = (1 - \eta^{loss})^h \, e_{t-1}
        \quad + h \, (\eta^{in} p^{in}_t - p^{out}_t / \eta^{out} + I_t + I^{river}_t - p^{spill}_t)
    energy_min
        e_t \ge \underline{E}
    cost storage_cost
        The cost of charging, discharging and spilling.
        h \, (C^{in} p^{in}_t + C^{out} p^{out}_t + C^{spill} p^{spill}_t)
    """
    system, step = form.system, form.step
    first = position(system) == 0
    given = system.initial_level.where(system.cyclic, system.initial_level.fillna(0))
    # A cycle has to close after the last step, which may lie beyond a window.
    room = system.get("final_energy_max", system.energy_max).isel(hour=-1, drop=True, missing_dims="ignore")
    opening = form.variable("opening_level", "storage", lower=given.fillna(0), upper=given.fillna(room))
    level = form.variable("storage_level", "storage", "hour", upper=system.energy_max)
    charge = form.variable("charge", "storage", "hour", upper=system.charge_max)
    discharge = form.variable("discharge", "storage", "hour", upper=system.discharge_max)
    _one_way_at_a_time(form, charge, discharge)
    _least_power(form, "charge", charge)
    _least_power(form, "discharge", discharge)

    before = earlier(level) + opening * first.astype(float)
    kept = (1 - system.standing_loss) ** step * before
    stored = step * system.charge_efficiency * charge - step / system.discharge_efficiency * discharge
    if "inflow" in system or is_fed(system).any():
        stored = stored + step * _water(form, charge, discharge)
    form.constrain(
        "storage_balance",
        level == kept + stored,
        meaning="The level follows from the last, the charge, the discharge and any inflow",
        unit="MWh",
    )
    if "energy_min" in system:
        form.require(
            "energy_min",
            level >= system.energy_min,
            "the level is {} MWh below energy_min",
            system.energy_min > 0,
            meaning="The level is at least energy_min",
            unit="MWh",
        )
    _final_level(form, level, opening)
    _left_over(form, level)
    if stores_in_group(system).any():
        hold_products(form, discharge - charge, (before, level), given)

    form.cost("storage_cost", step * system.charge_cost * charge + step * system.discharge_cost * discharge)
    form.report("charge", charge, "MW", "Power drawn by the store")
    form.report("discharge", discharge, "MW", "Power given by the store")
    form.report("storage_level", level, "MWh", "Level at the end of the step")
    form.report("opening_level", opening, "MWh", "Level before the first step")
    return discharge - charge


def _water(form: Formulation, charge: Variable, discharge: Variable) -> Expression:
    """What flows in and is not spilled."""
    system, inflow = form.system, or_default(form.system, "inflow")
    spill = form.variable("spill", "storage", "hour", upper=inflow.where(~is_fed(system), inf))
    form.report("spill", spill, "MW", "Inflow that is not stored")
    if "spill_cost" in system:
        form.cost("storage_cost", form.step * system.spill_cost * spill)
    return -spill + inflow + (river(form, charge, discharge, spill) if is_fed(system).any() else 0)


def _one_way_at_a_time(form: Formulation, charge: Variable, discharge: Variable) -> None:
    r"""
    Equations
    ---------
    charge_max
        p^{in}_t \le P^{in} u^{dir}_t
    discharge_max
        p^{out}_t \le P^{out} (1 - u^{dir}_t)
    charging
        A store does not draw and give at once.
        p^{in}_t \, p^{out}_t = 0
    """
    system, where = form.system, ~form.system.simultaneous if "simultaneous" in form.system else None
    charging = form.variable(
        "charging", "storage", "hour", upper=1, where=where, meaning="Whether the store may charge"
    )
    form.constrain(
        "charge_max",
        charge <= system.charge_max * charging.fillna(0),
        where,
        meaning="A store draws only while charging",
        unit="MW",
    )
    form.constrain(
        "discharge_max",
        discharge + system.discharge_max * charging.fillna(0) <= system.discharge_max,
        where,
        meaning="A store gives only while not charging",
        unit="MW",
    )
    form.pair(Exclusive, charging, charge, discharge)


def _least_power(form: Formulation, name: str, power: Variable) -> None:
    r"""
    Equations
    ---------
    charge_min, charge_on
        A store draws nothing, or at least its minimum.
        L^{in} u^{in}_t \le p^{in}_t \le P^{in} u^{in}_t
    discharge_min, discharge_on
        A store gives nothing, or at least its minimum.
        L^{out} u^{out}_t \le p^{out}_t \le P^{out} u^{out}_t
    """
    least, most = form.system.get(f"{name}_min"), form.system[f"{name}_max"]
    if least is None or not (binds := over_scenarios(least > 0, "any")).any():
        return
    works = form.variable(
        f"{name}_on", "storage", "hour", where=binds, binary=True, meaning=f"Whether there is any {name}"
    ).fillna(0)
    form.constrain(
        f"{name}_min", power >= least * works, binds, meaning=f"Any {name} is at least that", unit="MW"
    )
    form.constrain(f"{name}_on", power <= most * works, binds, meaning="Otherwise there is none", unit="MW")


def _left_over(form: Formulation, level: Variable) -> None:
    r"""What stays in store earns its final_value. Even without one, more of it is better than less.

    Equations
    ---------
    revenue stored_value
        The value of the energy that is left at the end.
        C^{end} e_T
    """
    system = form.system
    last = position(system) == system.sizes["hour"] - 1
    if "final_value" in system:
        form.revenue("stored_value", system.final_value * last * level)
    is_open = ~(system.cyclic | system.final_level.notnull()) | ("retained_after" in system)
    if is_open.any():  # the earlier steps count too, since a window hands on the level before its look-ahead
        form.in_store = is_open * (last + 1 / system.sizes["hour"]) * level


def _final_level(form: Formulation, level: Expression, opening: Expression) -> None:
    r"""
    Equations
    ---------
    final_level*
        e_T = E^{end}
    """
    system = form.system
    last = position(system) == system.sizes["hour"] - 1
    target = opening * system.cyclic.astype(float) + system.final_level.fillna(0)
    bound, missed = (
        last & (system.cyclic | system.final_level.notnull()),
        "the final level is missed by {} MWh",
    )
    if "retained_after" in system:  # a window of a rolling horizon only has to leave the target within reach
        lacking = -level * system.retained_after + target
        for name, coming in still_to_come(form, level - target).items():
            form.require(
                name,
                lacking - coming <= system.most_in_after,
                missed,
                bound,
                meaning="What can still come in reaches the final level",
                unit="MWh",
            )
        form.require(
            "final_level_from_above",
            lacking >= -system.most_out_after,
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
