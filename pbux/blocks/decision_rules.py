"""Linear decision rules: output is `power + V d + Z r` for deviations `d` of load and `r` of capacity."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from pbux.blocks.grid import Grid
from pbux.blocks.line_limits import Response
from pbux.blocks.norms import dual_norm
from pbux.modelling.algebra import Expression
from pbux.modelling.balls import DUAL_ORDER, Ball, worst_direction
from pbux.modelling.formulation import Formulation
from pbux.solvers.scaling import unit_of_money
from pbux.system.dataset import node_demand

Reader = Callable[[Any], xr.DataArray]  # of a solution's values
# What the rules add for each unit. An ellipsoid's norms have shares.
UNIT_VARIABLES = (
    *("swing", "load_rule", "load_swing", "load_swing_share", "capacity_rule"),
    *("capacity_swing", "capacity_swing_share", "capacity_margin", "capacity_margin_share"),
)


def is_loaded(system: xr.Dataset) -> xr.DataArray:
    """The nodes whose load may deviate. A window of a rolling horizon is told those of the whole."""
    return system.is_loaded if "is_loaded" in system else (node_demand(system) != 0).any("hour")


class DecisionRules:
    """Each method returns by how much a rule can move each unit's output, either way."""

    def __init__(self, form: Formulation, grid: Grid, ball: Ball, bid: xr.DataArray) -> None:
        self.form, self.grid, self.ball, self.bid = form, grid, ball, bid
        self._money = unit_of_money(bid.values)  # the slopes of the cost count in this
        self.responses: list[Response] = []
        self.worst_costs: list[Expression] = []  # of following each kind of deviation, by hour
        self._found: list[tuple[Reader, str, xr.DataArray]] = []  # each rule, its axis and its radius

    def follow_load(self, radius: xr.DataArray) -> Expression | int:
        r"""
        Equations
        ---------
        load_swing* : Bertsimas (2)
            The most by which deviations of load move a unit.
            p^{load}_{g,t} \ge \Gamma_t \Vert V_{g,t} \Vert_*
        """
        if not radius.any():
            return 0
        form, system = self.form, self.form.system
        loaded = is_loaded(system)
        loaded = loaded.isel(node=loaded.any(set(loaded.dims) - {"node"})).rename(node="load_node")
        if self.grid.network is None:
            return self._follow_total_load(radius, loaded)
        there = loaded & (radius > 0)
        rule = form.variable("load_rule", "unit", "hour", loaded.load_node, lower=-inf, where=there).fillna(0)
        injection = self.grid.by_place(rule, "unit") - 1.0 * (there & (system.node == loaded.load_node))
        self._respond("load", rule, injection, "load_node", radius)
        return self._swing("load_swing", rule, "load_node", radius)

    def _follow_total_load(self, radius: xr.DataArray, loaded: xr.DataArray) -> Expression:
        r"""On a copper plate all nodes are alike, so one share per unit serves them all.

        Equations
        ---------
        load_followed : Bertsimas (2)
            \sum_g V_{g,n,t} = 1
        """
        form, uncertain = self.form, radius > 0
        reach = radius * loaded.sum("load_node") ** (1 / DUAL_ORDER[self.ball])  # of the total deviation
        share = form.variable("load_rule", "unit", "hour", lower=-inf, where=uncertain).fillna(0)
        complaint = "load_radius is {} MW more than the units can follow"
        form.require(
            "load_followed",
            radius * share.sum("unit") == radius,
            complaint,
            uncertain,
            meaning="The units' shares of a deviation in load sum to 1",
            unit="MW",
        )
        slope = self._cost_slope("load", share, uncertain)
        self._pay(reach * self._size("load_cost", slope, uncertain))
        self._report(
            "load",
            lambda value: value(share) * loaded,
            lambda value: value(slope) * loaded,
            "load_node",
            radius,
        )
        return reach * self._size("load_swing", share, uncertain)

    def _size(self, name: str, scalar: Expression, where: xr.DataArray) -> Expression:
        size = self.form.variable(
            name,
            *(str(d) for d in scalar.coord_dims if d != "scenario"),
            where=where,
            meaning="At least the absolute value",
        ).fillna(0)
        self.form.constrain(
            f"{name}_above", size >= scalar, where, meaning="A size is at least the value", unit="1"
        )
        self.form.constrain(
            f"{name}_below", size + scalar >= 0, where, meaning="A size is at least minus the value", unit="1"
        )
        return size

    def follow_capacity(
        self, radius: xr.DataArray, on: Expression
    ) -> tuple[Expression | int, Expression | int]:
        r"""Returns also the swing of output less capacity, which is what p_max has to leave room for.

        Equations
        ---------
        capacity_swing* : Bertsimas (2)
            The most by which deviations of capacity move it.
            p^{cap}_{g,t} \ge \Delta_t \Vert Z_{g,t} \Vert_*
        capacity_margin* : Bertsimas (2)
            The most by which they move its output less its own capacity.
            p^{own}_{g,t} \ge \Delta_t \Vert u_{g,t} \, 1_g - Z_{g,t} \Vert_*
        """
        if not radius.any():
            return 0, 0
        form, names = self.form, self.form.system.unit
        source = xr.DataArray(names.values, {"source_unit": names.values}, name="source_unit")
        rule = form.variable("capacity_rule", "unit", "hour", source, lower=-inf, where=radius > 0).fillna(0)
        self._respond("capacity", rule, self.grid.by_place(rule, "unit"), "source_unit", radius)
        relative = on * (1.0 * (names == source)) - rule
        swing = self._swing("capacity_swing", rule, "source_unit", radius)
        return swing, self._swing("capacity_margin", relative, "source_unit", radius)

    def swing(self, power: Expression) -> Reader:
        """Reads the exact swing off a solution. The model's own variables only bound it."""

        def read(value: Any) -> xr.DataArray:
            order = DUAL_ORDER[self.ball]
            norms = (
                radius * rule(value).reduce(np.linalg.norm, dim, ord=order)
                for rule, dim, radius in self._found
            )
            return sum(norms, xr.zeros_like(value(power)))

        return read

    def _respond(
        self, kind: str, rule: Expression, injection: Expression, dim: str, radius: xr.DataArray
    ) -> None:
        r"""The decision rule keeps each island in balance, and its worst case is paid for.

        Equations
        ---------
        capacity_followed : Bertsimas (2)
            \sum_g Z_{g,k,t} = 0
        """
        form, uncertain = self.form, radius > 0
        balance = radius * self.grid.by_island(injection) == 0
        complaint = f"the units cannot make up for {{}} MW of {kind}_radius"
        form.require(
            f"{kind}_followed",
            balance,
            complaint,
            uncertain,
            meaning="The decision rule keeps each island in balance",
            unit="MW",
        )
        self.responses.append(Response(injection, dim, radius, self.ball))
        slope = self._cost_slope(kind, rule, uncertain, rule.coords[dim])
        self._pay(self._swing(f"{kind}_cost", slope, dim, radius))
        self._report(kind, lambda value: value(rule), lambda value: value(slope), dim, radius)

    def _pay(self, worst: Expression) -> None:
        r"""
        Equations
        ---------
        load_cost*, capacity_cost* : Bertsimas (2)
            The most that following the deviations costs.
            c^{worst}_t \ge \Gamma_t \Vert \omega^{load}_t \Vert_* + \Delta_t \Vert \omega^{cap}_t \Vert_*
        cost adaptive_cost : Bertsimas (2)
            The objective counts that worst case.
            h \, c^{worst}_t
        """
        self.worst_costs.append(self.form.step * self._money * worst)
        self.form.cost("adaptive_cost", self.worst_costs[-1])

    def _cost_slope(
        self, kind: str, rule: Expression, where: xr.DataArray, *axis: xr.DataArray
    ) -> Expression:
        r"""The paper's omega. The dual of its row is the worst case that the prices answer to.

        Equations
        ---------
        load_cost_slope, capacity_cost_slope : Bertsimas (2)
            \omega^{load}_t = \sum_g C^{bid}_g V_{g,t}, \quad \omega^{cap}_t = \sum_g C^{bid}_g Z_{g,t}
        """
        slope = self.form.variable(
            f"{kind}_cost_slope",
            "hour",
            *axis,
            lower=-inf,
            where=where,
            meaning="Change in cost per MW of deviation",
        ).fillna(0)
        self.form.constrain(
            f"{kind}_cost_slope",
            self._money * slope == (rule * self.bid).sum("unit"),
            where,
            meaning="The cost of following a deviation",
            unit="$/MWh",
        )
        return slope

    def _swing(self, name: str, vector: Expression, dim: str, radius: xr.DataArray) -> Expression:
        return radius * dual_norm(self.form, name, vector, dim, self.ball, radius > 0)

    def _report(self, kind: str, rule: Reader, slope: Reader, dim: str, radius: xr.DataArray) -> None:
        def worst(value: Any) -> xr.DataArray:
            gradient = slope(value).transpose(..., dim)
            return radius * gradient.copy(data=worst_direction(np.round(gradient.values, 12), self.ball))

        self._found.append((rule, dim, radius))
        self.form.report(f"{kind}_rule", rule, "1", f"Change in output per MW of deviation in {kind}")
        self.form.report(f"worst_{kind}", worst, "MW", f"Deviation in {kind} that costs most")
