"""The offer to the elastic demand, in three formulations with the same optimum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from pbux.demand import shapes
from pbux.demand.curves import AcceptanceCurve, LinearCurve, OwnCurve
from pbux.demand.own_curves import Samples
from pbux.errors import InputError, warn
from pbux.modelling.algebra import Expression, Variable
from pbux.modelling.formulation import Formulation

_MEANINGS = {
    "offer_revenue": "Revenue per MWh offered, over the best acceptance ($/MWh)",
    "offer_variance": "Variance of that revenue, over the best acceptance (($/MWh)2)",
    "relative_acceptance": "Acceptance over that at the bottom of the band",
    "log_acceptance": "Logarithm of that relative acceptance",
}
VARIABLES = ("elastic_price", "acceptance", "band_position", *_MEANINGS)  # in any formulation


class Offer:
    """The band of each hour. Arrays have `hour` last, which is how they meet the curve's parameters."""

    def __init__(
        self, form: Formulation, curve: AcceptanceCurve, centre: xr.DataArray, width: xr.DataArray
    ) -> None:
        self.form, self.curve = form, curve
        self.centre = centre.transpose(..., "hour")
        self.bottom, self.top = (self.centre + side * width * self.centre.clip(min=0) for side in (-1, 1))
        low, high = self.bottom.values.clip(min=0), self.top.values.clip(min=0)
        is_own = isinstance(curve, OwnCurve) and (low > 0).any()
        self._samples = Samples(curve, low[low > 0], high[low > 0]) if is_own else None
        self._jumps = self._samples is not None and self._samples.jumps()
        refused = (self.centre > 0) & np.isneginf(curve.log_acceptance(low))
        if refused.any():
            hours = centre.hour.values[refused.values.reshape(-1, len(width)).any(axis=0)]
            warn(f"no price in the band is ever accepted in hour {', '.join(map(str, hours))}")
        self.open = (self.centre > 0) & ~refused  # in the other hours there is nothing to decide
        last = high if self._jumps else curve.last_price(low, high)
        self.last = self.top.copy(data=last).where(self.open, self.bottom)
        self.best_acceptance = self.acceptance(self.bottom)
        self.band = shapes.Band(curve, *(end.where(self.open, 0).values for end in (self.bottom, self.last)))

    def acceptance(self, price: xr.DataArray) -> xr.DataArray:
        return price.copy(data=self.curve.acceptance(price.values.clip(min=0)))

    def variable(self, name: str, **bounds: Any) -> Variable:
        return self.form.variable(name, "hour", once=True, **bounds)

    def acceptance_variable(self) -> Expression:
        self.form.ranges["acceptance"] = self.acceptance(self.last), self.best_acceptance
        return self.variable("acceptance", lower=-1, upper=2)  # never at a bound: its row carries its price

    def declare(
        self, name: str, sign: Any, shape: Any, argument: Expression, within: Any, **bounds: Any
    ) -> Expression:
        """A variable that follows one of the curve's shapes in the open hours."""
        value = self.variable(name, where=self.open, meaning=_MEANINGS[name], **bounds)
        own = {name: self.centre.hour.copy(data=values) for name, values in self.curve.parameters.items()}
        self.form.curve(
            value,
            sign,
            shape,
            argument,
            within,
            is_smooth=not self._jumps,
            bottom=self.bottom,
            top=self.last,
            **own,
        )
        return value

    def earn(self, relative_revenue: Expression | None, offered: xr.DataArray) -> xr.DataArray:
        r"""Book the revenue, given per MWh offered and relative to the best acceptance. Returns its factor.

        Equations
        ---------
        revenue elastic_revenue : Lejeune (2a)
            The expected revenue from the share that is offered.
            h \, \delta_t D_t \, Y(\underline{\pi}_t) \, z_t
        """
        factor = self.best_acceptance * offered * self.form.step
        self.form.revenue("elastic_revenue", factor * self.bottom.where(~self.open, 0))
        if relative_revenue is not None:
            self.form.revenue("elastic_revenue", relative_revenue.fillna(0) * factor)
        return factor * self.open

    def shun_risk(self, weight: float, pricing: "Pricing", offered: xr.DataArray) -> None:
        r"""Pay `weight` times the variance of revenue, as each hour's offer is accepted or declined.

        Equations
        ---------
        offer_variance
            z^{var}_t \ge \pi_t^2 \, q_t \, (1 - q_t) / Y(\underline{\pi}_t)
        cost acceptance_risk
            The charge for that variance.
            \omega^{var} \, (h \, \delta_t D_t)^2 \, Y(\underline{\pi}_t) \, z^{var}_t
        """
        factor = weight * self.best_acceptance * (offered * self.form.step) ** 2
        closed = (self.bottom**2 * (1 - self.best_acceptance)).where(~self.open, 0)
        variance = self.declare("offer_variance", ">=", *pricing.variance, upper=self.top**2)
        self.form.cost("acceptance_risk", variance.fillna(0) * factor + factor * closed)

    def require_concave(self, formulation: Literal["concave", "log"]) -> None:
        """The published curves are known to be."""
        if self._samples is not None and not self._samples.is_concave(formulation):
            raise InputError(f"the curve is not concave in formulation {formulation!r}; use 'original'")


@dataclass(frozen=True)
class Pricing:
    price: Callable[[Any], xr.DataArray]  # from a solution's values
    acceptance: Expression | None
    at: Callable[[xr.DataArray], dict[str, xr.DataArray]]  # the variables' values that give a price
    variance: tuple[Any, ...] = ()  # its shape, the variable that it is a function of, and that one's range


def concave(offer: Offer, offered: xr.DataArray, coupled: bool) -> Pricing:
    r"""Revenue as a function of acceptance, in which all three curves are concave.

    Equations
    ---------
    acceptance
        q_t = Y(\overline{\pi}_t) + (Y(\underline{\pi}_t) - Y(\overline{\pi}_t)) \, \xi_t
    offer_revenue
        z_t \le q_t \, Y^{-1}(q_t) / Y(\underline{\pi}_t)
    """
    shape = shapes.revenue_by_position(offer.curve)
    offer.require_concave("concave")
    offer.form.model.hints["elastic_price"] = "with formulation='original' it has the price"
    position = offer.variable(
        "band_position", lower=~offer.open, upper=1, meaning="Place in the band, from 0 at its top to 1"
    )
    worst = offer.acceptance(offer.last)
    acceptance = offer.acceptance_variable()
    offer.form.constrain(
        "acceptance",
        acceptance - (offer.best_acceptance - worst) * position == worst,
        meaning="Acceptance follows the offer",
        unit="1",
    )
    offer.earn(offer.declare("offer_revenue", "<=", shape, position, (0, 1), upper=offer.top), offered)

    def price(value: Any) -> xr.DataArray:
        found = value(position)
        return found.copy(data=offer.band.price(found.values)).where(offer.open, offer.bottom)

    def at(price: xr.DataArray) -> dict[str, xr.DataArray]:
        found = offer.top.copy(
            data=offer.band.position(price.clip(max=offer.last).where(offer.open, 0).values)
        )
        return {"band_position": found.where(offer.open, 1)}

    return Pricing(price, acceptance, at, (shapes.variance_by_position(offer.curve), position, (0, 1)))


def original(offer: Offer, offered: xr.DataArray, coupled: bool) -> Pricing:
    r"""M1 to M3: revenue as a function of price, which is concave only for the linear curve.

    Equations
    ---------
    offer_revenue : Lejeune (8) to (10)
        z_t \le \pi_t \, Y(\pi_t) / Y(\underline{\pi}_t)
    acceptance, relative_acceptance : Lejeune (2b)
        q_t = Y(\pi_t)
    """
    within = (offer.bottom, offer.last)
    price = offer.variable("elastic_price", lower=offer.bottom, upper=offer.last)
    shape = shapes.revenue_by_price(offer.curve)
    offer.earn(offer.declare("offer_revenue", "<=", shape, price, within, upper=offer.top), offered)
    acceptance = None
    if coupled:
        acceptance = offer.acceptance_variable()
        offer.form.constrain(
            "acceptance",
            acceptance == _accepted(offer, price),
            meaning="Acceptance follows the offer",
            unit="1",
        )
    return Pricing(
        lambda value: value(price),
        acceptance,
        lambda at: {"elastic_price": at.clip(max=offer.last)},
        (shapes.variance_by_price(offer.curve), price, within),
    )


def _accepted(offer: Offer, price: Expression) -> Expression:
    if isinstance(offer.curve, LinearCurve):  # needs no binaries
        fall = offer.open * offer.centre.hour.copy(data=offer.curve.tau)
        return (-price + offer.bottom) * fall + offer.best_acceptance
    shape, within = shapes.acceptance_by_price(offer.curve), (offer.bottom, offer.last)
    relative = offer.declare("relative_acceptance", "=", shape, price, within, upper=1)
    return relative.fillna(1) * offer.best_acceptance


def log(offer: Offer, offered: xr.DataArray, coupled: bool) -> Pricing:
    r"""RM2 and RM3: the logarithm of revenue, which is concave in the price.

    Equations
    ---------
    log_price, log_acceptance : Lejeune (13b), (14b)
        The logarithm of revenue, which takes its place in the objective.
        \ln z_t \le \ln \pi_t + \ln (Y(\pi_t) / Y(\underline{\pi}_t))
    """
    form, within = offer.form, (offer.bottom, offer.last)
    shape = shapes.log_acceptance_by_price(offer.curve)
    offer.require_concave("log")
    price = offer.variable("elastic_price", lower=offer.bottom, upper=offer.last)
    log_price = offer.variable(
        "log_price", lower=-np.inf, where=offer.open, meaning="Logarithm of the price asked"
    )
    form.curve(log_price, "<=", shapes.LOG, price, within, is_smooth=True)
    log_acceptance = offer.declare("log_acceptance", "<=", shape, price, within, lower=-np.inf)
    factor = offer.earn(None, offered)
    form.log_revenue("elastic_revenue", log_price, log_price.fillna(0) + log_acceptance.fillna(0), factor)
    why = "formulation 'log' is right only while the hours' prices separate; use 'original'"
    form.private |= dict.fromkeys(("elastic_price", "log_price", "log_acceptance"), why)
    return Pricing(lambda value: value(price), None, lambda at: {"elastic_price": at})


FORMULATIONS = {"concave": concave, "log": log, "original": original}
