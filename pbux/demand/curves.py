"""The probability that an offer is accepted, as a function of its price (Lejeune, Dehghanian and Ma)."""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy import ndarray


class AcceptanceCurve:
    """A curve needs only `acceptance`. The rest is found numerically unless a subclass knows better."""

    native: ClassVar[bool] = False  # whether it has the two methods that write it in Gurobi's functions

    def acceptance(self, price: ndarray) -> ndarray:
        return np.exp(self.log_acceptance(price))

    def log_acceptance(self, price: ndarray) -> ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.acceptance(price))

    def markup(self, price: ndarray) -> ndarray:
        """-q / q': by how much the price exceeds the marginal revenue."""
        step = 1e-6 * np.where(price == 0, 1, abs(price))
        fall = (self.acceptance(price - step) - self.acceptance(price + step)) / (2 * step)
        return np.maximum(self.acceptance(price), 1e-300) / np.maximum(fall, 1e-300)

    def price(self, log_acceptance: ndarray, low: ndarray, high: ndarray) -> ndarray:
        """The highest price from `low` to `high` with at least this acceptance."""
        for _ in range(52):
            middle = (low + high) / 2
            enough = self.log_acceptance(middle) >= log_acceptance
            low, high = np.where(enough, middle, low), np.where(enough, high, middle)
        return low

    def last_price(self, low: ndarray, high: ndarray) -> ndarray:
        """The price from `low` to `high` beyond which nothing is accepted, less a hair."""
        last = self.price(np.array(-700.0), low, high)
        return np.where(self.acceptance(high) > 0, high, np.maximum(last * (1 - 3e-6), low))

    @property
    def parameters(self) -> dict[str, Any]:
        return {}

    def having(self, **parameters: Any) -> Self:
        return self


class OwnCurve(AcceptanceCurve):
    """A user's object with a method `acceptance(price)` that works on arrays."""

    def __init__(self, given: Any) -> None:
        self.given = given

    def acceptance(self, price: ndarray) -> ndarray:
        return np.asarray(self.given.acceptance(price), float)


@dataclass(frozen=True)
class _Published(AcceptanceCurve):
    native = True
    tau: Any = None

    @property
    def parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def having(self, **parameters: Any) -> Self:
        return replace(self, **parameters)

    def last_price(self, low: ndarray, high: ndarray) -> ndarray:
        return high


@dataclass(frozen=True)
class LinearCurve(_Published):
    """q = 1 - tau * price, and 0 above 1 / tau."""

    tau: Any = 0.0117

    def acceptance(self, price: ndarray) -> ndarray:
        return np.maximum(1 - self.tau * price, 0)

    def markup(self, price: ndarray) -> ndarray:
        return 1 / self.tau - price

    def price(self, log_acceptance: ndarray, low: ndarray, high: ndarray) -> ndarray:
        return np.clip(-np.expm1(log_acceptance) / self.tau, low, high)

    def last_price(self, low: ndarray, high: ndarray) -> ndarray:
        return np.clip((1 - 1e-9) / self.tau, low, high)

    def native_acceptance(self, price: Any, functions: Any, log_scale: float) -> Any:
        return (1 - self.tau * price) * float(np.exp(-log_scale))

    def native_price(self, relative: Any, functions: Any, log_scale: float) -> Any:
        return (1 - relative * float(np.exp(log_scale))) / self.tau


@dataclass(frozen=True)
class ExponentialCurve(_Published):
    """q = exp(-tau * price)."""

    tau: Any = 0.0197

    def log_acceptance(self, price: ndarray) -> ndarray:
        return -self.tau * price

    def markup(self, price: ndarray) -> ndarray:
        return np.ones_like(price) / self.tau

    def price(self, log_acceptance: ndarray, low: ndarray, high: ndarray) -> ndarray:
        return np.clip(-log_acceptance / self.tau, low, high)

    def native_acceptance(self, price: Any, functions: Any, log_scale: float) -> Any:
        return functions.exp(-self.tau * price - log_scale)

    def native_price(self, relative: Any, functions: Any, log_scale: float) -> Any:
        return -(functions.log(relative) + log_scale) / self.tau


@dataclass(frozen=True)
class LogitCurve(_Published):
    """q = 1 / (1 + exp(tau * price - nu))."""

    tau: Any = 0.0967
    nu: Any = 4.83

    def log_acceptance(self, price: ndarray) -> ndarray:
        return -np.logaddexp(0, self.tau * price - self.nu)

    def markup(self, price: ndarray) -> ndarray:
        return (1 + np.exp(np.minimum(self.nu - self.tau * price, 700))) / self.tau

    def price(self, log_acceptance: ndarray, low: ndarray, high: ndarray) -> ndarray:
        with np.errstate(divide="ignore"):
            log_odds = log_acceptance - np.log(-np.expm1(np.minimum(log_acceptance, 0)))
        return np.clip((self.nu - log_odds) / self.tau, low, high)

    def native_acceptance(self, price: Any, functions: Any, log_scale: float) -> Any:
        log_odds = self.nu - self.tau * price
        return functions.exp(log_odds - log_scale) / (1 + functions.exp(log_odds))

    def native_price(self, relative: Any, functions: Any, log_scale: float) -> Any:
        declined = 1 - relative * float(np.exp(log_scale))
        return (self.nu - log_scale - functions.log(relative) + functions.log(declined)) / self.tau


CURVES: dict[str, type[_Published]] = {
    "linear": LinearCurve,
    "exponential": ExponentialCurve,
    "logit": LogitCurve,
}
