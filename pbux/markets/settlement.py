"""Prices and payments under four schemes, in one shape."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pbux.blocks.modes import CHANGES
from pbux.errors import InputError
from pbux.formats.points import as_result
from pbux.markets.adaptive_payments import day_ahead_payments
from pbux.markets.convex_hull import convex_hull
from pbux.markets.response import SelfSchedules
from pbux.markets.schedule import PricedDispatch, Schedule, for_each_schedule, model_for
from pbux.markets.variables import SETTLEMENT, attach
from pbux.models import Model
from pbux.models.inheritance import NO_BASE, Origin
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.options import Options
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.scaling import Scaling
from pbux.system.components import assets_in
from pbux.system.components.component import Component
from pbux.system.components.units import UNITS
from pbux.system.dataset import node_demand
from pbux.system.modes import by_plant, has_plants, pooled
from pbux.system.network import interconnections
from pbux.system.products import counts_towards
from pbux.workflows.accounts import costs, users_money
from pbux.workflows.duals import nodal_prices, row_prices

Variables = dict[str, xr.DataArray]
# By the name of a model, or of what a user's model is built on.
FITS = {
    "marginal": ("cost", "response", "robust", "operator"),
    "pay-as-bid": ("cost", "response", "robust", "adaptive", "operator"),
    "convex-hull": ("cost", "operator"),
    "adaptive": ("adaptive",),
}


def settle(
    result: xr.Dataset,
    scheme: str | Sequence[str] = "marginal",
    *,
    gap: float = 1e-7,
    time_limit: float | None = None,
    model: Model | None = None,
) -> xr.Dataset:
    """The result with prices and payments added. Each scenario has its own prices.

    Parameters
    ----------
    result
        Of an operator's model.
    scheme
        marginal, pay-as-bid, convex-hull or adaptive. A list adds the dimension `scheme`.
    gap
        Relative gap at which the search for convex-hull prices ends.
    time_limit
        Seconds after which it ends.
    model
        Needed only for a model of your own with nonlinear terms, which a result does not hold.

    Examples
    --------
    >>> priced = pbux.settle(pbux.solve(pbux.load("chen"), pbux.models.Cost()))
    >>> priced.price.values.round(2).tolist()
    [[10.0, 10.0, 90.0]]
    """
    model, result = model_for(result, model), as_result(result)
    schemes = fitting_schemes(scheme, model.name, Origin.of_result(result))
    options = Options(gap=gap, time_limit=time_limit)

    def work(schedule: Schedule) -> xr.Dataset:
        market = Market(schedule, options)
        each = [xr.Dataset(_with_plants(schedule.result, _METHODS[name](market))) for name in schemes]
        axis = xr.DataArray(np.array(schemes, object), dims="scheme", name="scheme")
        return each[0] if isinstance(scheme, str) else xr.concat(each, axis, data_vars="all")

    found = for_each_schedule(result, model, work, side_by_side=set(schemes) <= {"marginal", "pay-as-bid"})
    return attach(result, found, SETTLEMENT, scheme=", ".join(schemes))


def _with_plants(result: xr.Dataset, found: Variables) -> Variables:
    names = ("revenue", "cost", "uplift") if has_plants(result) else ()
    return found | {f"plant_{name}": by_plant(result, found[name]) for name in names}


def fitting_schemes(scheme: str | Sequence[str], model: str, origin: Origin | None = None) -> list[str]:
    """The schemes asked for, if all of them fit the model."""
    schemes = list(dict.fromkeys(map(str, np.ravel(np.array(scheme, object)))))
    base = model if origin is None else origin.base
    if problems := [why for each in schemes or [""] if (why := _misfit(each, model, base))]:
        raise InputError(*problems)
    return schemes


def _misfit(scheme: str, model: str, base: str) -> str:
    if scheme not in FITS:
        return f"{scheme!r} is not a scheme; choose from {', '.join(FITS)}"
    if base in FITS[scheme]:
        return ""
    if base == NO_BASE:
        return f"no scheme fits the model {model}, whose balance is its own; pbux.marginals gives its duals"
    if not (fitting := [name for name, models in FITS.items() if base in models]):
        return (
            f"no scheme fits the model {model}: a seller takes or sets its prices, and clears no market; "
            "pbux.marginals gives its duals"
        )
    why = {
        "marginal": "it would leave the decision rules unpriced",
        "convex-hull": "it is defined for a fixed, certain demand",
        "adaptive": "it prices decision rules, and this result has none",
    }
    return (
        f"the scheme {scheme} does not fit the model {model}, since {why[scheme]}; use {' or '.join(fitting)}"
    )


class Market:
    """One method per scheme."""

    def __init__(self, schedule: Schedule, options: Options) -> None:
        self.schedule, self.result, self.options = schedule, schedule.result, options
        self.cost = self._net_cost(UNITS)

    def _net_cost(self, asset: Component) -> xr.DataArray:
        """What a user's rule pays a unit or store lowers what it has to earn in the market."""
        return costs(self.result, asset) - users_money(self.result, asset.dim, "revenue")

    @cached_property
    def _scaling(self) -> Scaling:
        return Scaling(self.schedule.program)

    @cached_property
    def _alone(self) -> SelfSchedules:
        return SelfSchedules(self._scaling.program, self.schedule.row_owner)

    @cached_property
    def _island(self) -> xr.DataArray:
        form = self.schedule.compiled.form
        networked = "island" in form.model.constraints["balance"].dims
        return self.result.node.copy(data=interconnections(form.system) * networked)

    def marginal(self) -> Variables:
        return self._with_commitment_fixed(self.schedule.committed)[0]

    def pay_as_bid(self) -> Variables:
        """There is no uniform price, so `price` is the mean paid per MWh in the step."""
        result = self.result
        energy = result.power.sum("unit") * result.duration
        price = (result.unit_cost.sum("unit") / energy.where(energy > 0)).expand_dims(
            node=result.node.values, axis=-2
        )
        found = {"price": price, "energy_component": price, "congestion_component": 0 * price}
        found |= {
            "reserve_price": np.nan * energy,
            "revenue": self.cost,
            "cost": self.cost,
            "payment": self.cost,
        }
        if "reserve_held" in result:
            found["product_price"] = np.nan * result.reserve_held.sum("unit")
        for asset in assets_in(result)[1:]:
            paid = self._net_cost(asset)
            found |= {f"{asset.prefix}revenue": paid, f"{asset.prefix}lost_opportunity": 0 * paid}
        return found | dict.fromkeys(("uplift", "make_whole", "lost_opportunity"), 0 * self.cost)

    def convex_hull(self) -> Variables:
        program = self.schedule.program
        if (program.undecided & (program.unit == NOBODY)).any():
            raise InputError("convex-hull prices need every integer variable of a rule to belong to one unit")
        with (clock := Clock(self.options.time_limit)).catching_interrupt():
            hull = convex_hull(self.schedule.scaled(self._scaling), self._alone, self.options.gap, clock)
        found, dual_value = self._at(self._scaling.back(hull.prices)), self._scaling.rate * hull.dual_value
        lost = sum(found[f"{asset.prefix}lost_opportunity"].sum() for asset in assets_in(self.result))
        return found | {
            "uplift": found["lost_opportunity"],
            "payment": found["revenue"] + found["lost_opportunity"],
            "commitment_payment": self.cost - found["revenue"] - found["lost_opportunity"],
            "dual_value": xr.DataArray(dual_value),
            "dual_gap": xr.DataArray(hull.gap),
            "slack_value": self.result.objective - dual_value - lost,
        }

    def adaptive(self) -> Variables:
        schedule, result = self.schedule, self.result
        # The rows imply the lower bound of output, which would take a part of their dual zeta.
        lower = np.where(schedule.among(["power"]), -np.inf, schedule.committed.lower)
        found, dispatch = self._with_commitment_fixed(replace(schedule.committed, lower=lower))
        kinds = [kind for kind in ("load", "capacity") if f"{kind}_rule" in result]
        found |= day_ahead_payments(
            schedule, dispatch, found["revenue"], self.cost, found["commitment_price"]
        )
        slopes = schedule.rows_of(f"{kind}_cost_slope" for kind in kinds)
        prices, moved = schedule.column_prices(dispatch, without=slopes), 0 * result.power
        for kind in kinds:
            rule, dim = result[f"{kind}_rule"], {"load": "load_node", "capacity": "source_unit"}[kind]
            price = schedule.of(f"{kind}_rule", prices)
            worst = row_prices(schedule.compiled, schedule.subproblem, dispatch, f"{kind}_cost_slope")
            if dim not in price.dims:  # on a copper plate, one share stands for all loaded nodes
                loaded = (node_demand(result) != 0).any("hour").sel(node=rule[dim]).drop_vars("node")
                price, worst = price * loaded / loaded.sum(), worst * loaded / loaded.sum()
            found |= {f"{kind}_rule_price": price, f"priced_{kind}": worst}
            moved = moved + (rule * worst).sum(dim)
        at_worst = (result.bid_linear * moved * result.duration).sum("hour")
        return found | {"intraday_payment": at_worst, "intraday_bound": at_worst.sum()}

    def _with_commitment_fixed(self, committed: Program) -> tuple[Variables, Dispatch]:
        """O'Neill et al. (2005): uniform prices, and a price on each commitment decision."""
        schedule, priced = self.schedule, PricedDispatch(committed)
        priced.expect(schedule.x)
        dispatch = priced.solve()
        rows, names = schedule.program.rows, schedule.decisions
        decides = schedule.among([*names, *CHANGES])
        # Rows on these decisions alone are constants here, so whatever their duals took is given back.
        constant = np.where(rows.owners(decides) == 1, dispatch.duals, 0)
        reduced = priced.reduced_costs() + rows.matrix.T @ constant
        axis = xr.DataArray(np.array(names, object), dims="decision", name="decision")
        found = self._at(dispatch)
        return found | {
            "uplift": found["make_whole"],
            "payment": self.cost,
            "commitment_payment": self.cost - found["revenue"],
            "commitment_price": xr.concat([schedule.of(name, reduced) for name in names], axis),
        }, replace(dispatch, duals=dispatch.duals - constant)

    def _at(self, dispatch: Dispatch) -> Variables:
        """What follows from uniform prices alone."""
        schedule, result = self.schedule, self.result
        price = nodal_prices(schedule.compiled, schedule.subproblem, dispatch)
        weight = node_demand(result).clip(min=0) + 1e-12
        sums = [values.groupby(self._island.rename("island")).sum() for values in (price * weight, weight)]
        energy = (sums[0] / sums[1]).sel(island=self._island).drop_vars("island").where(price.notnull())
        # A user's row among several units steers each of them, but no one pays its price.
        prices = schedule.column_prices(dispatch, without=schedule.users_rows)
        net_cost = schedule.program.cost - schedule.column_prices(dispatch)
        best = self._scaling.x_back(
            self._alone.all_best(self._scaling.costs(net_cost), self._scaling.forth(schedule.x))
        )
        lost = schedule.by_member(net_cost * (schedule.x - best), as_one=True)
        earned = schedule.by_member(prices * schedule.x)
        revenue = sum((schedule.of(name, prices) * result[name]).sum("hour") for name in ("power", "spin"))
        of_products = {}
        if "reserve_held" in result:
            revenue += (schedule.of("reserve_held", prices) * result.reserve_held).sum(["product", "hour"])
            own = row_prices(schedule.compiled, schedule.subproblem, dispatch, "product_reserve")
            of_products["product_price"] = (counts_towards(result) * own.rename(product="required")).sum(
                "required"
            )
        found: dict[str, Any] = {
            **of_products,
            "price": price,
            "energy_component": energy,
            "congestion_component": price - energy,
            "reserve_price": row_prices(schedule.compiled, schedule.subproblem, dispatch, "reserve"),
            "revenue": revenue,
            "cost": self.cost,
            "make_whole": pooled(result, self.cost - revenue).clip(min=0),
        }
        for asset in assets_in(result):
            found.setdefault(f"{asset.prefix}revenue", earned[asset.dim])
            found[f"{asset.prefix}lost_opportunity"] = lost[asset.dim].clip(min=0)
        return found


_METHODS = dict(
    zip(FITS, (Market.marginal, Market.pay_as_bid, Market.convex_hull, Market.adaptive), strict=True)
)
