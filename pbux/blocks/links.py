"""Links, whose flow is chosen: DC lines, and the ties of a transport model."""

from math import inf

import xarray as xr

from pbux.modelling.algebra import Expression, Variable, group_sum
from pbux.modelling.formulation import Formulation
from pbux.solvers.terms import Exclusive
from pbux.system.dataset import over_scenarios
from pbux.system.network import ends


def links(form: Formulation) -> Expression:
    r"""Returns what they deliver to each node, less what they take from it.

    Equations
    ---------
    link_flow
        f^{link}_t = f^{sent}_t - f^{back}_t
    cost link_cost
        The cost of flow in either direction.
        h \, C^{link} (f^{sent}_t + f^{back}_t)
    """
    system = form.system
    low, high, efficiency = system.flow_min, system.flow_max, system.link_efficiency
    # These bounds are slack unless they force a flow, so that the rows carry the worth of the limits.
    lower, upper = low.where(low > 0, low - 1), high.where(high < 0, high + 1)
    flow = form.variable("link_flow", "link", "hour", lower=lower, upper=upper)
    sent = _taken(form, "link_sent", high.clip(min=0), "Taken at from_node (MW)")
    returned = _taken(form, "link_returned", (-low).clip(min=0), "Taken at to_node (MW)")
    form.constrain("link_flow", flow == sent - returned, meaning="The flow is what is taken", unit="MW")
    _limits(form, sent, returned)

    form.cost("link_cost", system.link_cost * form.step * (sent + returned))
    form.report("link_flow", flow, "MW", "Taken from from_node; if negative, from to_node")
    start, end = ends(system, "link_from", "link_to")
    at_start, at_end = efficiency * returned - sent, efficiency * sent - returned
    return group_sum(at_start, "link", start, system.node) + group_sum(at_end, "link", end, system.node)


def _taken(form: Formulation, name: str, most: xr.DataArray, meaning: str) -> Variable:
    form.ranges[name] = xr.zeros_like(most), most
    return form.variable(name, "link", "hour", upper=most + 1, meaning=meaning)


def _limits(form: Formulation, sent: Variable, returned: Variable) -> None:
    r"""A switch keeps a link from running both ways at once, where that would burn energy or earn a cost.

    Equations
    ---------
    link_sent
        f^{sent}_t \le (F^{max})^+ u^{link}_t
    link_returned
        f^{back}_t \le (-F^{min})^+ (1 - u^{link}_t)
    link_forward
        It does not run both ways at once.
        f^{sent}_t \, f^{back}_t = 0
    """
    system = form.system
    is_limited = system.flow_max < inf
    ahead, back = system.flow_max.clip(min=0).where(is_limited, 0), (-system.flow_min).clip(min=0)
    switched = (ahead > 0) & (back > 0) & ((system.link_efficiency < 1) | (system.link_cost != 0))
    somewhere = over_scenarios(switched, "any")
    forward = form.variable(
        "link_forward", "link", "hour", upper=1, where=somewhere, meaning="Whether the link may send"
    )
    form.constrain(
        "link_sent",
        sent - ahead * forward.fillna(0) <= ahead * ~somewhere,
        is_limited,
        meaning="A link takes at most flow_max at from_node",
        unit="MW",
    )
    form.constrain(
        "link_returned",
        returned + back * forward.fillna(0) <= back,
        meaning="It takes at most minus flow_min at to_node",
        unit="MW",
    )
    form.pair(Exclusive, forward, sent, returned)
