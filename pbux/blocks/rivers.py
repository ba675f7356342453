"""Stores in cascade. What one releases or spills reaches the next, and its pump lifts from the next."""

from typing import Any

import numpy as np
import xarray as xr

from pbux.modelling.algebra import Expression, Variable, group_sum, lags, window
from pbux.modelling.formulation import Formulation
from pbux.system.dataset import or_default
from pbux.system.rivers import (
    arrived,
    from_before,
    gain_from_all_above,
    has_rivers,
    is_fed,
    next_down,
    steps_under_way,
)
from pbux.system.unit_limits import position


def river(
    form: Formulation, charge: Variable, discharge: Variable, spill: Variable
) -> Expression | xr.DataArray:
    r"""Returns what each store gets from the river, less what pumps above it take.

    Equations
    ---------
    release
        p^{flow}_t = p^{out}_t / \eta^{out} + p^{spill}_t
    spill_max
        A store spills at most its inflow and what arrives from the stores upstream.
        p^{spill}_t \le I_t + I^{past}_t + \sum_{k,i} \eta^{gain}_k \, \eta^{lag}_{k,i} \, p^{flow}_{k,t-i}
    """
    system, at = form.system, position(form.system)
    arriving: Any = (from_before(system, at + 1) - from_before(system, at)) / form.step
    lifted: Expression | int = 0
    if has_rivers(system):
        flows_on, gain, lag = system.downstream != "", or_default(system, "downstream_gain"), _lags(system)
        release = form.variable(
            "release", "storage", "hour", where=flows_on, meaning="What flows downstream (MW)"
        )
        form.constrain(
            "release",
            release.fillna(0) == discharge * (1 / system.discharge_efficiency) + spill,
            flows_on,
            meaning="What the turbines take and what is spilled flows on",
            unit="MW",
        )
        delayed, lifted = (
            group_sum(gain * each, "storage", next_down(system), system.storage)
            for each in (
                window(release, arrived(system, lag) - arrived(system, lag - 1)),
                system.charge_efficiency * charge,
            )
        )
        arriving = delayed + arriving
    form.constrain(
        "spill_max",
        spill - arriving <= or_default(system, "inflow"),
        is_fed(system),
        meaning="No more is spilled than flows in",
        unit="MW",
    )
    return arriving - lifted


def _lags(system: xr.Dataset) -> xr.DataArray:
    return lags(min(steps_under_way(system) + 1, system.sizes["hour"]))


def still_to_come(form: Formulation, to_spare: Expression) -> dict[str, Expression | xr.DataArray]:
    """The most that the river brings each store after a window, by the name of the row that it is for.

    One limit is what the turbines above it can pass. Another is the water that their stores have `to_spare`.
    """
    system = form.system
    listed = from_before(system, xr.DataArray(np.inf)) - from_before(
        system, xr.DataArray(system.sizes["hour"])
    )
    if not has_rivers(system):
        return {"final_level_from_below": listed}
    gain = gain_from_all_above(system)

    def from_above(amount: Expression) -> Expression:
        return (amount.rename(storage="upper") * gain).sum("upper")

    under_way = window(form.model["release"], form.step * (1 - arrived(system, _lags(system)))) + listed
    return {
        "final_level_from_below": from_above(under_way + system.most_released_after) + listed,
        "final_level_from_river": from_above(under_way + to_spare + system.most_in_after) + listed,
    }
