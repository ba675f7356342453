"""Bertsimas and Koulouras, "Adaptive pricing in unit commitment under load and capacity uncertainty"."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import cast

import numpy as np
import xarray as xr

from pbux.blocks.budgets import keep_budgets
from pbux.blocks.commitment import commitment
from pbux.blocks.decision_rules import DecisionRules, is_loaded
from pbux.blocks.output import Loading, output_limits, power_variable
from pbux.blocks.reserve_markets import operator_reserve
from pbux.blocks.reserves import reserves
from pbux.blocks.running_cost import bids, cost_as_bid
from pbux.blocks.startup_cost import switching_cost
from pbux.blocks.trajectories import output_while_on
from pbux.errors import first_few, warn
from pbux.modelling.algebra import Expression, total
from pbux.modelling.balls import Ball
from pbux.modelling.formulation import Formulation
from pbux.models.base import Operator, by_hour
from pbux.models.inheritance import built_in
from pbux.models.parameters import Hourly, parameter
from pbux.system.dataset import node_demand


@dataclass(frozen=True, kw_only=True)
class AdaptiveRobust(Operator):
    """Minimise the worst-case cost, with output an affine function of the deviations of load and capacity.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("scarf"), pbux.models.AdaptiveRobust(load_radius=20))
    >>> result.load_rule.dims
    ('unit', 'load_node', 'hour')
    """

    name = "adaptive"

    norm: str = parameter(
        "Shape of the sets: the 1-norm, the largest entry or the 2-norm",
        default="budget",
        choices=("budget", "box", "ellipsoid"),
    )
    load_radius: Hourly = parameter(
        "Size of the set of load deviations (Gamma)", "MW", 0.0, kind="hourly", low=0
    )
    capacity_radius: Hourly = parameter(
        "Size of the set of capacity deviations (Delta)", "MW", 0.0, kind="hourly", low=0
    )

    intraday_target: Hourly | str | None = parameter(
        "Among equally good dispatches, take one whose worst intra-day cost in a step is nearest this",
        "$",
        None,
        kind="hourly",
        choices=("least", "most"),
        low=0,
    )

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        if self.worst_case:
            yield "worst_case is not for adaptive, whose decision rules have their own sets: give load_radius"

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        yield from super().validate(system)
        if (
            "demand" in system
            and self.load_radius != 0
            and not node_demand(system).any(["node", "hour"]).all()
        ):
            yield "load_radius needs a node with demand"

    @property
    def output_swings(self) -> bool:
        return bool(np.any(self.load_radius) or np.any(self.capacity_radius))

    def initial_conditions(self, whole: xr.Dataset, before: xr.Dataset | None) -> dict[str, xr.DataArray]:
        """The ramp into a window holds from any output that the last rule allowed."""
        known = {"is_loaded": is_loaded(whole).assign_attrs(units="1", long_name="Whether load may deviate")}
        if before is not None and "swing" in before:
            known["initial_swing"] = (before.swing * before.on).isel(hour=-1, drop=True)
        return known

    @built_in
    def formulate(self, form: Formulation) -> None:
        system, grid = form.system, self.grid(form)
        load_radius, capacity_radius = (
            by_hour(system, self.load_radius),
            by_hour(system, self.capacity_radius),
        )
        units = commitment(form, idle_is_harmless=not capacity_radius.any())
        power, held = power_variable(form), reserves(form, units)
        running = output_while_on(form, power, units.start, units.stop)
        cost_as_bid(form, units, running)
        switching_cost(form, units)
        keep_budgets(form, units, power)

        rules = DecisionRules(form, grid, cast(Ball, self.norm), _linear_bids(form))
        by_load = rules.follow_load(load_radius)
        by_capacity, of_capacity = rules.follow_capacity(capacity_radius, units.on)
        swing = by_load + by_capacity
        _name_swing(form, swing)
        loading = Loading(
            running - swing, running + swing, held, running + by_load + of_capacity, capacity_radius
        )
        output_limits(form, units, loading)
        operator_reserve(form, power + swing, self.reserve_rule == "n-1", self.reserve_shortfall_price)
        form.allow_shortcuts()
        form.report("swing", rules.swing(power), "MW", "Most by which the decision rules move output")
        load = grid.imbalance(grid.demand, self.shed_price, self.surplus_price)
        grid.balance(grid.supply(power) - load, tuple(rules.responses))
        if self.intraday_target is not None and rules.worst_costs:
            self._choose_dispatch(form, total(*rules.worst_costs))

    def _choose_dispatch(self, form: Formulation, intraday_cost: Expression) -> None:
        r"""The optimum is the day-ahead plus the worst intra-day cost, and often leaves their split open.

        Equations
        ---------
        intraday_above, intraday_below
            The distance from the target, which is kept least among the optima.
            z^{far}_t \ge |h \, c^{worst}_t - C^{aim}_t|
        """
        if isinstance(self.intraday_target, str):
            form.prefer_least(intraday_cost if self.intraday_target == "least" else -intraday_cost)
            return
        miss = intraday_cost - by_hour(form.system, self.intraday_target)
        distance = form.variable("intraday_distance", "hour", meaning="Distance from intraday_target ($)")
        for side, beyond in (("above", miss), ("below", -miss)):
            form.constrain(
                f"intraday_{side}",
                distance >= beyond,
                meaning=f"The distance covers an intra-day cost {side} its target",
                unit="$",
            )
        form.prefer_least(distance)


def _name_swing(form: Formulation, swing: Expression | int) -> None:
    r"""As a variable, for users' rows.

    Equations
    ---------
    swing
        The most by which the decision rules move a unit's output, either way.
        p^{swing}_{g,t} = p^{load}_{g,t} + p^{cap}_{g,t}
    """
    named = form.variable("swing", "unit", "hour", lower=-inf)
    form.constrain("swing", named == swing, meaning="The swing from load and from capacity", unit="MW")


def _linear_bids(form: Formulation) -> xr.DataArray:
    """The theory needs linear bids."""
    no_load, linear, changed = bids(form.system)
    if changed.any():
        names = form.system.unit.values[changed.any(set(changed.dims) - {"unit"})]
        shown = first_few(names)
        warn(f"adaptive needs linear bids, so {shown} bid the chord of their cost from p_min to p_max")
    form.report("bid_no_load", no_load, "$/h", "No-load cost as bid")
    form.report("bid_linear", linear, "$/MWh", "Cost per unit of output as bid")
    form.report("bid_is_chord", changed, "1", "Whether a curved cost was bid as its chord")
    return linear
