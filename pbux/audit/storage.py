"""The rules of stores."""

import numpy as np
import xarray as xr

from pbux.audit import products
from pbux.audit.findings import Audit, before, mean_of_list, total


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
    kept = before(level, opening) * (1 - result.standing_loss) ** step
    cost = total(step * (charge * result.charge_cost + discharge * result.discharge_cost))
    by_lag, lifted = _from_upstream(audit)
    if "inflow" in result or by_lag or "arrival" in result.dims:
        inflow = result.get("inflow", 0) + _from_before(audit)
        audit.at_least("spill is not negative", result.spill, 0)
        surely = sum(audit.least(each) if lag else each for lag, each in enumerate(by_lag))
        audit.at_most("no more is spilled than flows in", result.spill, inflow + surely)
        gained = gained + step * (inflow + sum(by_lag) - lifted - result.spill)
        cost = cost + total(step * result.get("spill_cost", 0) * result.spill)
    audit.equal("storage balance", level, kept + gained, size=result.energy_max)
    for earlier in (kept + step * sum(by_lag[1:2]), *by_lag[2:]) if audit.mixes else ():
        audit.equal("storage balance", audit.most(earlier), audit.least(earlier), size=result.energy_max)
    free = result.cyclic & result.initial_level.isnull()
    audit.equal("initial_level", opening, result.initial_level.fillna(0), ~free)
    final = xr.where(result.cyclic, opening, result.final_level)
    if "retained_after" not in result:  # else it is a window, and the joined horizon is audited
        audit.equal("final_level", level.isel(hour=-1, drop=True), final, final.notnull())
    cost = cost + products.check_stores(audit)
    return discharge - charge, cost - audit.at_the_end(level * result.get("final_value", 0))


def _from_upstream(audit: Audit) -> tuple[list[xr.DataArray], xr.DataArray | float]:
    """The MW that each store gets of what was released 0, 1, ... steps earlier, and that pumps take."""
    result = audit.result
    if "downstream" not in result or (result.downstream == "").all():
        return [], 0.0
    feeds = result.get("downstream_gain", 1.0) * (result.downstream == result.storage.rename(storage="below"))

    def below(amount: xr.DataArray) -> xr.DataArray:
        return xr.dot(feeds, amount, dim="storage").rename(below="storage")

    released = result.discharge / result.discharge_efficiency + result.spill
    delay = result.get("downstream_delay", 0) / audit.step
    lags = range(min(int(np.ceil(delay.max())) + 1, result.sizes["hour"]))
    by_lag = [
        below(released.shift(hour=lag, fill_value=0) * (1 - abs(delay - lag)).clip(min=0)) for lag in lags
    ]
    return by_lag, below(result.charge * result.charge_efficiency)


def _from_before(audit: Audit) -> xr.DataArray | float:
    result = audit.result
    if "arrival" not in result.dims:
        return 0.0
    now = (result.hour - int(result.hour[0])) * audit.step
    return mean_of_list(result.arrival_hours, result.arrival_power, "arrival", now, audit.step)
