"""The price taker: the deterministic baseline of Su et al. (2022) and Lejeune et al. (2024)."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import xarray as xr

from pbux.blocks.bids import bid_curves
from pbux.errors import first_few, warn
from pbux.modelling.formulation import Formulation
from pbux.models.base import Seller
from pbux.models.inheritance import built_in
from pbux.models.parameters import parameter
from pbux.system.fields import FIELDS


@dataclass(frozen=True, kw_only=True)
class Profit(Seller):
    """Maximise a company's profit at given prices of energy and reserve.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("six-bus"), pbux.models.Profit(sales="up-to"))
    >>> result.status.item()
    'optimal'
    """

    name = "profit"
    needs = ("energy_price",)

    sales: str = parameter(
        "Sell exactly the demand, at most that, or any amount",
        default="demand",
        choices=("demand", "up-to", "free"),
    )
    reserve_called: float = 0.0
    bid: bool = parameter(
        "Make bid curves from the price scenarios, each with its own commitment", default=False
    )
    price_floor: float = parameter("Lowest price of the market, at which a bid begins", "$/MWh", -500.0)
    price_cap: float = parameter("Highest price of the market", "$/MWh", 4000.0)
    imbalance_price: float = parameter(
        "Paid on top of energy_price for what a cleared bid does not deliver", "$/MWh", 10.0, low=0
    )

    def __post_init__(self) -> None:
        if self.bid is True:  # the curves tie the scenarios together
            object.__setattr__(self, "stochastic", True)
        super().__post_init__()

    @property
    def commits_once(self) -> bool:
        return not self.bid

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        if self.bid and self.sales != "free":
            yield "bid needs sales='free', since the exchange decides what is sold"
        if self.price_floor >= self.price_cap:
            yield "price_floor must be below price_cap"

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        yield from super().validate(system)
        if self.sales != "free" and "demand" not in system:
            yield f"sales={self.sales!r} needs demand in the table hours"
        if self.bid and "scenario" not in system.dims:
            yield "bid needs scenarios of energy_price, such as the days of a download with day='all'"
        if self.bid and "scenario" in getattr(system.get("time"), "dims", ()):
            by_day = [name for name, field in FIELDS.items() if field.hourly or name == "co2_price"]
            # A fuel's price by date may happen to be the same on all those days.
            if names := [
                name
                for name in by_day
                if name in system
                and {"scenario", "hour" if name == "fuel_price" else ""} & {*system[name].dims}
            ]:
                yield (
                    f"bids are for one day, but each scenario has the {first_few(names)} of its own past "
                    "day; give with_series a delivery_day, or drop `time` if they are meant to differ so"
                )

    @built_in
    def formulate(self, form: Formulation) -> None:
        r"""
        Equations
        ---------
        revenue energy_revenue
            The revenue from sales at the market's price.
            h \, \rho_t \, d^{sold}_t
        """
        system = form.system
        if self.sales == "free":
            if "demand" in system and system.demand.any():
                warn("hours, demand: not used, since with sales='free' any amount is sold")
            sold = form.variable("sold", "hour", lower=-inf)  # a store may buy
        else:
            least = system.demand if self.sales == "demand" else system.demand.clip(max=0)
            sold = form.variable("sold", "hour", lower=least, upper=system.demand)
        form.revenue("energy_revenue", system.energy_price * form.step * sold)
        form.report("sold", sold, "MW", "Power sold")
        self.deliver(form, sold)
        if self.bid:
            bid_curves(form, self.imbalance_price)
