"""A curve's revenue per MWh offered, as the functions that the three formulations declare.

Acceptance is taken relative to its value at the bottom of the band. At a price spike it is below 1e-20,
and no solver could tell one price from another. Every function takes the band's `bottom` and `top`, and the
curve's own parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy import ndarray

from pbux.demand.curves import AcceptanceCurve, LinearCurve
from pbux.solvers.terms import Shape


@dataclass(frozen=True)
class Band:
    """A curve between two prices. A `position` runs, linear in acceptance, from 0 at the top to 1."""

    curve: Any
    bottom: Any
    top: Any

    @property
    def log_scale(self) -> Any:
        return self.curve.log_acceptance(self.bottom)

    @property
    def drop(self) -> Any:
        """The share of acceptance that is lost from the bottom of the band to its top."""
        return -np.expm1(self.curve.log_acceptance(self.top) - self.log_scale)

    def relative(self, price: ndarray) -> ndarray:
        return np.exp(self.curve.log_acceptance(price) - self.log_scale)

    def position(self, price: ndarray) -> ndarray:
        lost = -np.expm1(self.curve.log_acceptance(price) - self.log_scale)
        return np.clip(1 - lost / np.maximum(self.drop, 1e-300), 0, 1)

    def price(self, position: ndarray) -> ndarray:
        with np.errstate(divide="ignore"):
            log_relative = np.log1p(-(1 - np.clip(position, 0, 1)) * self.drop)
        return self.curve.price(self.log_scale + log_relative, self.bottom, self.top)


def _shape(
    name: str,
    curve: AcceptanceCurve,
    curvature: Literal["concave", "neither"],
    function: Callable[[Band, Any], Any],
    slope: Callable[[Band, Any], Any],
    native: Callable[[Band, Any, Any], Any] | None = None,
) -> Shape:
    def on_band(method: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *point, bottom, top, **own: method(Band(curve.having(**own), bottom, top), *point)

    return Shape(
        on_band(function),
        on_band(slope),
        curvature,
        on_band(native) if native and curve.native else None,
        name,
    )


def revenue_by_position(curve: AcceptanceCurve) -> Shape:
    def slope(band: Band, position: ndarray) -> ndarray:
        price = band.price(position)
        return band.drop * price - band.drop * band.curve.markup(price)

    def native(band: Band, position: Any, functions: Any) -> Any:
        relative = 1 - (1 - position) * min(float(band.drop), 1 - 1e-9)
        return relative * band.curve.native_price(relative, functions, float(band.log_scale))

    return _shape(
        "revenue", curve, "concave", lambda band, s: (1 - (1 - s) * band.drop) * band.price(s), slope, native
    )


def _native_relative(band: Band, price: Any, functions: Any) -> Any:
    return band.curve.native_acceptance(price, functions, float(band.log_scale))


def _falling(band: Band, price: ndarray) -> ndarray:
    return -band.relative(price) / band.curve.markup(price)


def acceptance_by_price(curve: AcceptanceCurve) -> Shape:
    return _shape("acceptance", curve, "neither", Band.relative, _falling, _native_relative)


def revenue_by_price(curve: AcceptanceCurve) -> Shape:
    return _shape(
        "revenue",
        curve,
        "concave" if isinstance(curve, LinearCurve) else "neither",
        lambda band, price: price * band.relative(price),
        lambda band, price: band.relative(price) + price * _falling(band, price),
        lambda band, price, functions: price * _native_relative(band, price, functions),
    )


def _variance(band: Band, price: ndarray) -> ndarray:
    """Of the revenue per MWh offered, which is the price or nothing."""
    return price**2 * band.relative(price) * -np.expm1(band.curve.log_acceptance(price))


def _variance_by_relative(band: Band, price: ndarray) -> ndarray:
    """Its slope in the relative acceptance."""
    accepted = band.curve.acceptance(price)
    return price**2 * (1 - 2 * accepted) - 2 * price * (1 - accepted) * band.curve.markup(price)


def variance_by_position(curve: AcceptanceCurve) -> Shape:
    return _shape(
        "variance",
        curve,
        "neither",
        lambda band, position: _variance(band, band.price(position)),
        lambda band, position: band.drop * _variance_by_relative(band, band.price(position)),
    )


def variance_by_price(curve: AcceptanceCurve) -> Shape:
    def slope(band: Band, price: ndarray) -> ndarray:
        return _falling(band, price) * _variance_by_relative(band, price)

    return _shape("variance", curve, "neither", _variance, slope)


def log_acceptance_by_price(curve: AcceptanceCurve) -> Shape:
    return _shape(
        "log_acceptance",
        curve,
        "concave",
        lambda band, price: band.curve.log_acceptance(price) - band.log_scale,
        lambda band, price: -1 / band.curve.markup(price),
        lambda band, price, functions: functions.log(_native_relative(band, price, functions)),
    )


LOG = Shape(np.log, np.reciprocal, "concave", lambda price, functions: functions.log(price), "log")
