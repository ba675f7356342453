"""Links, whose flow is chosen: DC lines, and the ties of a transport model."""

from pbux.modelling.algebra import Expression, group_sum
from pbux.modelling.formulation import Formulation
from pbux.solvers.terms import Exclusive
from pbux.system.network import ends


def links(form: Formulation) -> Expression:
    """Returns what they deliver to each node, less what they take from it."""
    system = form.system
    low, high, efficiency = system.flow_min, system.flow_max, system.link_efficiency
    flow = form.variable("link_flow", "link", "hour", lower=low, upper=high)
    sent = form.variable(
        "link_sent", "link", "hour", upper=high.clip(min=0), meaning="Taken at from_node (MW)"
    )
    returned = form.variable(
        "link_returned", "link", "hour", upper=(-low).clip(min=0), meaning="Taken at to_node (MW)"
    )
    form.constrain("link_flow", flow == sent - returned, meaning="The flow is what is taken", unit="MW")

    # Running both ways at once would burn energy, or earn a negative cost.
    matters = (low < 0) & (high > 0) & ((efficiency < 1) | (system.link_cost != 0))
    if matters.any():
        somewhere = matters.any({"scenario"} & set(matters.dims)) & (high < float("inf"))
        forward = form.variable(
            "link_forward", "link", "hour", upper=1, where=somewhere, meaning="Whether the link may send"
        )
        form.constrain(
            "link_sent",
            sent <= high.where(somewhere, 0).clip(min=0) * forward.fillna(0),
            somewhere,
            meaning="A link sends only while it runs forward",
            unit="MW",
        )
        form.constrain(
            "link_returned",
            returned - low.clip(max=0) * forward.fillna(0) <= -low.clip(max=0),
            somewhere,
            meaning="It returns only while it does not",
            unit="MW",
        )
        form.pair(Exclusive, forward, sent, returned)

    form.cost("link_cost", system.link_cost * form.step * (sent + returned))
    form.report("link_flow", flow, "MW", "Taken from from_node; if negative, from to_node")
    start, end = ends(system, "link_from", "link_to")
    at_start, at_end = efficiency * returned - sent, efficiency * sent - returned
    return group_sum(at_start, "link", start, system.node) + group_sum(at_end, "link", end, system.node)
