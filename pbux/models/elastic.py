"""Su, Dehghanian and Lejeune, "Price-based unit commitment with decision-dependent uncertainty in hourly
demand", IET Smart Grid 5 (2022)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pbux.modelling.algebra import Expression
from pbux.modelling.formulation import Formulation
from pbux.models.base import Seller, by_hour, elastic_share, negative_demand
from pbux.models.inheritance import built_in
from pbux.models.parameters import Hourly, parameter
from pbux.solvers.terms import Product
from pbux.system.dataset import over_scenarios


@dataclass(frozen=True, kw_only=True)
class ElasticDemand(Seller):
    """Maximise profit when part of the demand falls linearly with the price asked for it.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("six-bus"), pbux.models.ElasticDemand(max_price=100, slope=1))
    >>> result.elastic_price.dims
    ('hour',)
    """

    name = "elastic"

    max_price: Hourly = parameter("Price at which the elastic demand is 0", "$/MWh", kind="hourly", above=0)
    slope: Hourly = parameter("Fall in price per MW sold", "$/MW2h", kind="hourly", above=0)
    elastic_share: Hourly = elastic_share()
    formulation: str = parameter(
        "The paper's (9), or its (2) for Gurobi only", default="concave", choices=("concave", "bilinear")
    )

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        yield from super().validate(system)
        yield from negative_demand(system, self)

    def first_stage(self, result: xr.Dataset, system: xr.Dataset) -> dict[str, xr.DataArray]:
        most = over_scenarios(by_hour(system, self.elastic_share) * system.demand, "min")
        return super().first_stage(result, system) | {"elastic_volume": result.elastic_volume.clip(max=most)}

    @built_in
    def formulate(self, form: Formulation) -> None:
        r"""
        Equations
        ---------
        demand_curve : Su (3a)
            \pi_t = M_t - K_t \, d_t
        price_discount
            z^{lost}_t \ge K_t \, d_t^2
        revenue elastic_revenue : Su (9), and (2) if bilinear
            The revenue from the elastic share, in its concave and its bilinear form.
            h \, (M_t \, d_t - z^{lost}_t) \quad \text{or} \quad h \, \pi_t \, d_t
        revenue fixed_revenue : Su (2)
            The revenue from the rest of the demand, at the market's price.
            h \, \rho_t \, (1 - \delta_t) \, D_t
        """
        system = form.system
        max_price, slope, share = (
            by_hour(system, p) for p in (self.max_price, self.slope, self.elastic_share)
        )
        elastic, fixed = share * system.demand, (1 - share) * system.demand
        if form.stochastic:  # one price, so one volume, which every scenario must allow
            elastic = over_scenarios(elastic, "min")
        most = np.minimum(elastic, max_price / slope)
        volume = form.variable("elastic_volume", "hour", upper=most, once=True)
        price = form.variable("elastic_price", "hour", upper=max_price, once=True)
        form.constrain(
            "demand_curve",
            price + slope * volume == max_price,
            meaning="The price falls with the volume",
            unit="$/MWh",
        )
        if self.formulation == "concave":
            discount = form.variable(
                "price_discount", "hour", once=True, meaning="Revenue lost by lowering the price ($/h)"
            )
            form.square(discount, slope, volume, within=(0, most))
            revenue: Expression = max_price * volume - discount
        else:
            revenue = form.variable(
                "elastic_revenue",
                "hour",
                upper=max_price * most,
                once=True,
                meaning="Price times volume ($/h)",
            )
            form.pair(Product, revenue, price, volume)
        form.revenue("fixed_revenue", system.energy_price * fixed * form.step)
        form.revenue("elastic_revenue", revenue * form.step)
        self.deliver(form, volume + fixed)

        offered = elastic.where(elastic > 0)
        form.report("elastic_price", price, "$/MWh", "Price asked for the elastic demand")
        form.report("elastic_volume", volume, "MW", "Elastic demand supplied")
        form.report("acceptance", lambda value: (value(volume) / offered).fillna(0), "1", "Share of it sold")
