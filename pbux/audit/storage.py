"""The rules of stores."""

import numpy as np
import xarray as xr

from pbux.audit.findings import Audit, before, total


def check(audit: Audit) -> tuple[xr.DataArray, xr.DataArray]:
    """Returns what each store gives net, and the cost."""
    result, step = audit.result, audit.step
    charge, discharge, level, opening = (
        result.charge,
        result.discharge,
        result.storage_level,
        result.opening_level,
    )
    for name, amount in (("charge_max", charge), ("discharge_max", discharge), ("energy_max", level)):
        audit.at_most(name, amount, result[name])
        audit.at_least(f"{amount.name} is not negative", amount, 0)
    for name, amount in (("charge_min", charge), ("discharge_min", discharge), ("energy_min", level)):
        if name in result:
            audit.at_least(name, amount, result[name], (amount > 1e-5) | (name == "energy_min"))
    one_way = ~result.simultaneous if "simultaneous" in result else True
    audit.at_most(
        "no charge while discharging", np.minimum(audit.most(charge), audit.most(discharge)), 0, one_way
    )
    gained = step * (charge * result.charge_efficiency - discharge / result.discharge_efficiency)
    if "inflow" in result:
        audit.at_least("spill is not negative", result.spill, 0)
        audit.at_most("no more is spilled than flows in", result.spill, result.inflow)
        gained = gained + step * (result.inflow - result.spill)
    kept = before(level, opening) * (1 - result.standing_loss) ** step
    audit.equal("storage balance", level, kept + gained, size=result.energy_max)
    if audit.mixes:
        audit.equal("storage balance", audit.most(kept), audit.least(kept), size=result.energy_max)
    free = result.cyclic & result.initial_level.isnull()
    audit.equal("initial_level", opening, result.initial_level.fillna(0), ~free)
    final = xr.where(result.cyclic, opening, result.final_level)
    if "retained_after" not in result:  # else it is a window, and the joined horizon is audited
        audit.equal("final_level", level.isel(hour=-1, drop=True), final, final.notnull())
    cost = total(step * (charge * result.charge_cost + discharge * result.discharge_cost))
    return discharge - charge, cost - audit.at_the_end(level * result.get("final_value", 0))
