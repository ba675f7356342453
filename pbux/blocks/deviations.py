"""Deviations from the forecast, as variables that the search for the worst case sets."""

import xarray as xr

from pbux.blocks.reserves import Reserves
from pbux.modelling.algebra import Expression, total
from pbux.modelling.formulation import Formulation
from pbux.system.dataset import node_demand
from pbux.system.deviations import deviation_sizes


def lose_capacity(form: Formulation, power: Expression, held: Reserves) -> None:
    r"""
    Equations
    ---------
    capacity_left
        p_t + r^{up}_t + r^{off}_t \le \overline{P} - p^{lost}_t
    """
    if (size := deviation_sizes(form.system).get("capacity_lost")) is None:
        return
    lost = form.variable("capacity_lost", "unit", "hour", upper=size, where=size > 0)
    form.constrain(
        "capacity_left",
        total(power, held.upward, held.offline, lost.fillna(0)) <= form.limits.high,
        size > 0,
        meaning="Output and reserve fit within what is left of p_max",
        unit="MW",
    )
    form.report("capacity_lost", lost, "MW", "By how much p_max falls short")


def extra_demand(form: Formulation, by_node: bool, is_uncertain: bool) -> Expression | xr.DataArray | int:
    """Load beyond the forecast, which does not answer to price. Out of sample, the system gives it."""
    system = form.system
    if "extra_node_demand" in system:
        return system.extra_node_demand if by_node else system.extra_node_demand.sum("node")
    sizes, amounts = deviation_sizes(system) if is_uncertain else {}, []
    for name, dims in (("extra_demand", ()), ("extra_node_demand", ("node",))):
        if name in sizes:
            variable = form.variable(
                name, *dims, "hour", lower=-sizes[name], upper=sizes[name], where=sizes[name] > 0
            )
            form.report(name, variable, "MW", "Demand less its forecast")
            amount = 1 * variable.fillna(0)
            if by_node and not dims:
                amount = amount * (node_demand(system) / system.demand.where(system.demand > 0)).fillna(0)
            amounts.append(amount.sum("node") if dims and not by_node else amount)
    return total(*amounts) if amounts else 0
