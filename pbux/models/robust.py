"""Liu and Tomsovic, "Robust unit commitment considering uncertain demand response", Electric Power Systems
Research 119 (2015)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pbux.modelling.algebra import Expression
from pbux.modelling.compiled import Values
from pbux.modelling.formulation import Formulation
from pbux.models.base import Operator, Pricer, by_hour, elastic_share
from pbux.models.cost import cost_model_of
from pbux.models.inheritance import built_in
from pbux.models.parameters import Hourly, parameter
from pbux.solvers.scaling import unit_of_money
from pbux.system.dataset import expectation, node_demand, over_scenarios
from pbux.system.stored_expressions import ROBUST_DUALS


@dataclass(frozen=True, kw_only=True)
class RobustResponse(Operator):
    """Minimise social cost with demand reductions, against the worst slopes of their cost within a budget.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.RobustResponse(reserve_rule="fixed"))
    >>> result.reduction.dims
    ('node', 'hour')
    """

    name = "robust"
    spans_horizon = True

    reserve_rule: str = parameter(
        "Hold `reserve`, or also enough to replace any one unit", default="n-1", choices=("fixed", "n-1")
    )
    level: float = parameter(
        "Share of the loaded nodes and hours whose slope may deviate", default=0.4, low=0, high=1
    )
    slope: float = parameter("Rise in the price of a reduction per MW", "$/MW2h", 0.2, low=0)
    slope_deviation: float = parameter("Largest deviation of a slope", "$/MW2h", 0.1, low=0)
    elastic_share: Hourly = elastic_share()
    min_reduction: float = parameter(
        "Least reduction, as a share of the elastic part", default=0.5, low=0, high=1
    )
    blocks: int = parameter(
        "Equal blocks above the least reduction", default=4, kind="whole", low=1, high=1000
    )
    reference_price: Hourly | str = parameter(
        "Price at no reduction: the nodal prices of a first cost solve, energy_price, or a number",
        "$/MWh",
        "lmp",
        kind="hourly",
        choices=("lmp", "energy_price"),
    )
    objective: str = parameter(
        "Minimise social cost, or maximise welfare as in section 4.3",
        default="cost",
        choices=("cost", "welfare"),
    )

    @property
    def maximises(self) -> bool:  # type: ignore[override]
        return self.objective == "welfare"

    def prepares(self, system: xr.Dataset) -> bool:
        return self.reference_price == "lmp" and "base_price" not in system

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        if self.maximises and self.slope_deviation > self.slope:
            yield "slope_deviation is above slope, so the flattest slope would be negative"

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        yield from super().validate(system)
        if self.reference_price == "energy_price" and "energy_price" not in system:
            yield "reference_price 'energy_price' needs that column in the table hours"

    def first_stage(self, result: xr.Dataset, system: xr.Dataset) -> dict[str, xr.DataArray]:
        elastic = self._elastic(system)
        least, most = self.min_reduction * over_scenarios(elastic, "max"), over_scenarios(elastic, "min")
        called = result.called * ((least <= most) & (most > 0))
        return {"called": called, "reduction": result.reduction.clip(least, most) * called}

    def terms(self, result: xr.Dataset) -> dict[str, xr.DataArray]:
        return {"base_price": expectation(result, result.base_price)} if self.reference_price == "lmp" else {}

    def _elastic(self, system: xr.Dataset) -> xr.DataArray:
        return by_hour(system, self.elastic_share) * node_demand(system).clip(min=0)

    def prepare(self, system: xr.Dataset, pricer: Pricer) -> xr.Dataset:
        if self.prepares(system):
            price = pricer(system, cost_model_of(self)).fillna(0)
            if self.is_stochastic(system):  # it is one of the programme's terms
                price = expectation(system, price)
        elif self.reference_price == "lmp":
            price = system.base_price
        elif self.reference_price == "energy_price":
            price = system.energy_price
        else:
            price = by_hour(system, self.reference_price)
        price = price.broadcast_like(node_demand(system)).transpose(..., "node", "hour")
        return system.assign(
            base_price=price.drop_attrs().assign_attrs(units="$/MWh", long_name="Reference price")
        )

    @built_in
    def formulate(self, form: Formulation) -> None:
        r"""
        Equations
        ---------
        cost reduction_cost : Liu (11)
            The area under the nominal price curve, up to the reduction.
            h \, (\rho^{ref}_{n,t} \, d^{red}_{n,t} + K^{red} a_{n,t})
        revenue demand_benefit : Liu (A.3)
            The value of the elastic demand that stays.
            h \, (\rho^{ref}_{n,t} (E_{n,t} - d^{red}_{n,t}) + K^{red} (E_{n,t}^2 / 2 - a_{n,t}))
        """
        system, step = form.system, form.step
        loaded = node_demand(system) > 0
        elastic = self._elastic(system)
        reduction, area = self._reductions(form, elastic)
        if self.maximises:  # the demand that stays is worth the area under its curve
            at_stake = -area + elastic**2 / 2
            form.revenue(
                "demand_benefit", step * (system.base_price * (-reduction + elastic) + self.slope * at_stake)
            )
        else:
            at_stake = 1 * area
            form.cost("reduction_cost", step * (system.base_price * reduction + self.slope * area))
        self._worst_case(form, self.slope_deviation * step * at_stake, loaded)
        grid = self.grid(form)
        self.serve(form, grid, -grid.by_place(reduction, "node") + grid.demand)
        form.report(
            "served", lambda value: system.demand - value(reduction).sum("node"), "MW", "Demand served"
        )

    def _reductions(self, form: Formulation, elastic: xr.DataArray) -> tuple[Expression, Expression]:
        r"""(4), (5) and (20): the reduction, and half its square with chords over the blocks.

        Equations
        ---------
        reduction : Liu (4)
            d^{red}_{n,t} = E^{min}_{n,t} \, y_{n,t} + \sum_b d^{block}_{n,t,b}
        block_width : Liu (5)
            d^{block}_{n,t,b} \le W^{block}_{n,t} \, y_{n,t}
        reduction_area : Liu (20)
            a_{n,t} = (E^{min}_{n,t})^2 \, y_{n,t} / 2 + \sum_b E^{mid}_{n,t,b} \, d^{block}_{n,t,b}
        """
        block = xr.DataArray(np.arange(self.blocks), {"block": np.arange(self.blocks)}, name="block")
        least = self.min_reduction * elastic
        width = (elastic - least) / self.blocks
        called = form.variable("called", "node", "hour", upper=elastic > 0, binary=True, once=True)
        is_certain = "scenario" not in elastic.dims  # then so are the blocks, and what they cost
        taken = form.variable(
            "block_reduction",
            "node",
            "hour",
            block,
            where=elastic > 0,
            once=is_certain,
            meaning="Reduction within a block (MW)",
        ).fillna(0)
        reduction = form.variable("reduction", "node", "hour", upper=2 * elastic, once=True)
        most = over_scenarios(elastic, "min") if form.stochastic else elastic
        form.ranges["reduction"] = 0 * most, most
        area = form.variable(
            "reduction_area",
            "node",
            "hour",
            lower=-np.inf,
            once=is_certain,
            meaning="Half the square of the reduction (MW2)",
        )
        form.constrain(
            "block_width",
            taken <= width * called,
            elastic > 0,
            meaning="(5): a block is used only if called",
            unit="MW",
        )
        form.constrain(
            "reduction",
            reduction == least * called + taken.sum("block"),
            meaning="(4): the least reduction and the blocks",
            unit="MW",
        )
        middle = least + (block + 0.5) * width
        form.constrain(
            "reduction_area",
            area == least**2 / 2 * called + (taken * middle).sum("block"),
            meaning="(20): half the square of the reduction, by chords",
            unit="MW2",
        )
        form.report(
            "called", lambda value: value(called).round() + 0, "1", "Whether the demand is called to reduce"
        )
        form.report("reduction", reduction, "MW", "Reduction of demand")
        return reduction, area

    def _worst_case(self, form: Formulation, loss: Expression, loaded: xr.DataArray) -> None:
        r"""(15) to (21): the dual of taking the `budget` largest losses (Bertsimas and Sim, 2003).

        Equations
        ---------
        worst_case : Liu (16)
            z^{all} + z^{own}_{n,t} \ge h \, K^{dev} a_{n,t}
        cost worst_case_cost : Liu (15)
            What the worst slopes add to the cost.
            \Gamma^{slope} z^{all} + \sum_{n,t} z^{own}_{n,t}
        """
        budget = self.level * loaded.sum(["node", "hour"])
        money = form.in_units_of(unit_of_money(form.system.base_price.values), *ROBUST_DUALS)
        once = "scenario" not in loaded.dims
        threshold = form.variable(
            "loss_threshold", once=once, meaning="Least loss that the worst case takes ($)"
        )
        excess = form.variable(
            "loss_excess", "node", "hour", where=loaded, once=once, meaning="Loss beyond that threshold ($)"
        ).fillna(0)
        form.constrain(
            "worst_case",
            money * (excess + threshold) >= loss,
            loaded,
            meaning="Each loss is within the threshold and its excess",
            unit="$",
        )
        form.cost("worst_case_cost", money * (excess.sum(["node", "hour"]) + threshold * budget))

        def slopes(value: Values) -> xr.DataArray:
            losses = value(loss).where(loaded, -1).transpose(..., "node", "hour")
            flat = losses.values.reshape(*losses.shape[:-2], -1)
            rank = losses.copy(data=np.argsort(np.argsort(-flat, kind="stable")).reshape(losses.shape))
            share = (budget - rank).clip(0, 1) * (losses > 1e-9)
            return self.slope + self.sense * self.slope_deviation * share

        form.report("worst_slope", slopes, "$/MW2h", "Slope in the worst case")
