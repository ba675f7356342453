"""Learning a willingness-to-pay curve from offers: L1 to L3 of Lejeune, Dehghanian and Ma."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from math import nan
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import expit
from scipy.stats import spearmanr

from pbux.demand.curves import CURVES
from pbux.errors import InputError, warn
from pbux.formats.files import PathLike
from pbux.formats.tables.numbers import FLAGS
from pbux.formats.tables.values import read_table

_FEWEST_POINTS = 6  # four to fit two parameters with their errors, and two for a held-out R^2
_HELD_OUT = 0.2
_NOISE = 0.5  # the paper adds noise to its rates; further than this outside 0 to 1, a value is not a rate
_ANSWER_COLUMNS = ("accepted", "acceptance", "acceptance_rate")
_ANSWERS = {**FLAGS, "accepted": 1.0, "declined": 0.0, "rejected": 0.0}
_MOST_PROBLEMS = 10


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted curve. Give it to `WillingnessToPay(curve=...)` as it is."""

    curve: str
    tau: float
    nu: float | None  # of the logit alone
    tau_error: float  # a standard error; NaN where there is none
    nu_error: float | None
    r2_training: float
    r2_held_out: float
    bic: float  # Bayesian information criterion on the training points; the lowest fits best
    points: pd.DataFrame = field(repr=False)  # price, accepted, held_out
    others: tuple["Fit", ...] = field(default=(), repr=False)  # the curves that fit less well, in order

    @property
    def fitted(self) -> dict[str, Any]:
        """The parameters of `WillingnessToPay` that make this curve."""
        return {"curve": self.curve, "tau": self.tau, "nu": self.nu}

    def acceptance(self, price: ArrayLike) -> ndarray:
        """The probability that an offer at this price is accepted, as a solve will take it."""
        curve = CURVES[self.curve](self.tau, *([] if self.nu is None else [self.nu]))
        return curve.acceptance(np.maximum(np.asarray(price, float), 0))


def fit(price: ArrayLike, accepted: ArrayLike, curve: str | None = None, seed: int = 0) -> Fit:
    """Fit acceptance to price by least squares on 80% of the points. The rest test the fit.

    Parameters
    ----------
    price
        Of each offer, in $/MWh.
    accepted
        A rate from 0 to 1 for each price, or true and false for single offers.
    curve
        linear, exponential or logit. Without it all three are fitted: the best is returned, with the rest as
        its `others`.
    seed
        Picks the points.

    Examples
    --------
    >>> import numpy as np
    >>> price = np.linspace(10, 90, 20)
    >>> round(pbux.fit(price, np.exp(-0.02 * price), "exponential").fitted["tau"], 4)
    0.02
    """
    _check_options(curve, seed)
    prices, answers = np.asarray(price, object), np.asarray(accepted, object)
    if prices.ndim != 1 or answers.ndim != 1:
        raise InputError("price and accepted must each be a flat list, with one value per point")
    if len(prices) != len(answers):
        raise InputError(f"there are {len(prices)} prices, but {len(answers)} values of accepted")
    if (
        isinstance(price, pd.Series)
        and isinstance(accepted, pd.Series)
        and any(price.index != accepted.index)
    ):
        raise InputError("price and accepted have different indexes; align them first")
    cells = pd.DataFrame({"price": prices, "accepted": answers}).infer_objects()
    return _fit_points(_read_points(cells, "position"), curve, seed)


def fit_file(path: PathLike, curve: str | None = None, seed: int = 0) -> Fit:
    """`fit` on a CSV file or workbook with the columns `price` and `accepted` (or `acceptance`)."""
    _check_options(curve, seed)
    table = read_table(path, {"price": "$/MWh", **dict.fromkeys(_ANSWER_COLUMNS, "1")})
    names = list(table.frame.columns)
    answers = [name for name in names if name in _ANSWER_COLUMNS]
    if names.count("price") != 1 or len(answers) != 1:
        raise InputError(
            f"{table.source}: the table needs one column price and one column accepted (or acceptance), "
            f"but has {', '.join(names)}"
        )
    if unused := [name for name in names if name not in ("price", *answers)]:
        warn(f"{table.source}: every row counts once, and these columns are not used: {', '.join(unused)}")
    return _fit_points(_read_points(table.frame[["price", *answers]], f"{table.source}, row"), curve, seed)


def _check_options(curve: Any, seed: Any) -> None:
    if curve is not None and not (isinstance(curve, str) and curve in CURVES):
        raise InputError(f"curve must be one of {', '.join(CURVES)}, not {curve!r}")
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number at least 0, not {seed!r}")


def _read_points(cells: pd.DataFrame, place: str) -> pd.DataFrame:
    """Two columns of cells as numbers. A message names a cell by `place` and its label in the index."""
    points = pd.DataFrame(
        {"price": _numbers(cells.iloc[:, 0], {}), "accepted": _numbers(cells.iloc[:, 1], _ANSWERS)}
    )
    if problems := list(islice(_bad_cells(cells, points, place), _MOST_PROBLEMS)):
        raise InputError(*problems)
    if outside := (~points.accepted.between(0, 1)).sum():
        warn(f"{outside} of the acceptance rates lie outside 0 to 1; they are fitted as given, as noise")
    if negative := (points.price < 0).sum():
        warn(
            f"{negative} of the prices are negative; like a solve, the fit takes their acceptance at price 0"
        )
    return points


def _numbers(cells: pd.Series, words: dict[str, float]) -> pd.Series:
    def number(cell: Any) -> float:
        if isinstance(cell, str):
            return words.get(cell.strip().lower(), nan)
        return float(cell) if isinstance(cell, int | float | np.integer | np.floating | np.bool_) else nan

    return (cells if cells.dtype.kind in "biuf" else cells.astype(object).map(number)).astype(float)


def _bad_cells(cells: pd.DataFrame, points: pd.DataFrame, place: str) -> Iterator[str]:
    rules = [
        (~np.isfinite(points.price), "is not a finite number"),
        (
            ~points.accepted.between(-_NOISE, 1 + _NOISE),
            "is neither yes, no nor a rate from 0 to 1; a percentage needs % in the file's header or cells",
        ),
    ]
    for name, (bad, cause) in zip(cells.columns, rules, strict=True):
        for row, cell in cells.loc[bad, name].items():
            why = "the value is missing" if pd.isna(cell) is True else f"{cell!r} {cause}"
            yield f"{place} {row}, {name}: {why}"


def _fit_points(points: pd.DataFrame, curve: str | None, seed: int) -> Fit:
    if len(points) < _FEWEST_POINTS:
        raise InputError(f"too few points: a fit needs at least {_FEWEST_POINTS}, not {len(points)}")
    _check_trend(points, "")
    points = points.assign(held_out=_held_out(points, seed))
    training = points[~points.held_out]
    _check_trend(training, f"without the points that seed {seed} holds out, ")
    if spearmanr(*_arrays(points), alternative="less").pvalue > 0.05:
        warn("acceptance falls with price by no more than chance could explain; do not rely on this fit")
    fits = []
    for name in [curve] if curve else CURVES:
        if (found := _fit_curve(name, points)) is not None:
            fits.append(found)
            continue
        why = f"the {name} curve has no best tau here, since a flat line or a sheer drop fits as well"
        if curve:
            raise InputError(f"{why}; add offers at more prices, or choose another curve")
        warn(f"{why}, so it is left out")
    if not fits:
        raise InputError("none of the curves fits these points")
    best, *others = sorted(fits, key=lambda each: each.bic)
    return replace(best, others=tuple(others))


def _check_trend(points: pd.DataFrame, when: str) -> None:
    price, accepted = _arrays(points)
    if np.ptp(price) == 0:
        raise InputError(f"{when}there is only one price, {price[0]:g}; a curve needs several")
    if np.ptp(accepted) == 0:
        raise InputError(
            f"{when}acceptance is {accepted[0]:g} at every price, so it does not fall with price"
        )
    # By rank, so that one price spike cannot turn the trend.
    if (correlation := spearmanr(price, accepted).statistic) > -1e-9:
        trend = "rises" if correlation > 1e-9 else "does not fall"
        raise InputError(f"{when}acceptance {trend} with price, but every willingness-to-pay curve falls")


def _arrays(points: pd.DataFrame) -> tuple[ndarray, ndarray]:
    return np.maximum(points.price.to_numpy(), 0), points.accepted.to_numpy()


def _held_out(points: pd.DataFrame, seed: int) -> ndarray:
    """Drawn from the sorted points, so that the order of the rows does not change the fit."""
    order = np.random.default_rng(seed).permutation(np.lexsort((points.accepted, points.price)))
    return np.isin(np.arange(len(points)), order[: max(2, round(_HELD_OUT * len(points)))])


def _fit_curve(name: str, points: pd.DataFrame) -> Fit | None:
    price, accepted = _arrays(points[~points.held_out])
    solution = {"linear": _linear, "exponential": _exponential, "logit": _logit}[name](price, accepted)
    if solution is None:
        return None
    values, errors = (each.tolist() for each in solution)
    nu, nu_error = (values[1], errors[1]) if name == "logit" else (None, None)
    found = Fit(name, values[0], nu, errors[0], nu_error, nan, nan, nan, points)
    # The floor keeps an exact fit finite, and lets the simpler of two exact curves win.
    error = max(np.mean((accepted - found.acceptance(price)) ** 2), 1e-20)
    return replace(
        found,
        r2_training=_r2(found, points[~points.held_out]),
        r2_held_out=_r2(found, points[points.held_out]),
        bic=float(len(price) * np.log(error) + len(values) * np.log(len(price))),
    )


def _r2(found: Fit, points: pd.DataFrame) -> float:
    price, accepted = _arrays(points)
    if np.ptp(accepted) == 0:
        return nan
    return float(1 - np.mean((accepted - found.acceptance(price)) ** 2) / accepted.var())


# The parameters, tau first, and their standard errors; None if tau runs off to 0 or infinity.
Solution = tuple[ndarray, ndarray] | None


def _linear(price: ndarray, accepted: ndarray) -> Solution:
    """L1 is a parabola in tau."""
    tau, limit = price @ (1 - accepted) / (price @ price), 1 / price.max()
    if tau <= 0:
        return None
    if tau > limit * (1 + 1e-9):
        warn(
            f"the linear curve's tau is held at 1/{price.max():g}, so that it reaches 0 no sooner than the "
            "highest training price; it has no standard error"
        )
        return np.array([limit]), np.array([nan])
    return np.array([tau]), _standard_errors(-price[:, None], 1 - tau * price - accepted)


def _exponential(price: ndarray, accepted: ndarray) -> Solution:
    """L2, in the logarithm of tau, which keeps it positive and is free of the prices' scale."""

    def residuals(x: ndarray) -> ndarray:
        return np.exp(-np.exp(min(x[0], 300)) * price) - accepted

    log_taus = np.linspace(np.log(1e-3 / price.max()), np.log(10 / price[price > 0].min()), 60)
    tau = np.exp(_lowest(residuals, np.array_split(log_taus[:, None], 4))[0])
    fitted = np.exp(-tau * price)
    if not _beats(fitted - accepted, np.sum((accepted - 1) ** 2), np.sum((accepted - (price == 0)) ** 2)):
        return None
    return np.array([tau]), _standard_errors((-price * fitted)[:, None], fitted - accepted)


def _logit(price: ndarray, accepted: ndarray) -> Solution:
    """L3, in standardised prices, from gentle to steep curves centred anywhere among them."""
    centre, spread = np.median(price), np.median(abs(np.unique(price) - np.median(price)))
    scaled = (price - centre) / spread

    def residuals(x: ndarray) -> ndarray:
        return expit(x[1] - np.exp(min(x[0], 300)) * scaled) - accepted

    middles = np.quantile(scaled, np.linspace(0, 1, 25))
    starts = [np.array([[np.log(slope), slope * at] for at in middles]) for slope in (0.1, 0.5, 2, 8, 32)]
    log_slope, offset = _lowest(residuals, starts)
    tau = np.exp(min(log_slope, 300)) / spread
    fitted = expit(offset - tau * (price - centre))
    if not _beats(fitted - accepted, len(price) * accepted.var(), _best_step(price, accepted)):
        return None
    jacobian = (fitted * (1 - fitted))[:, None] * np.column_stack([-price, np.ones_like(price)])
    return np.array([tau, offset + tau * centre]), _standard_errors(jacobian, fitted - accepted)


def _lowest(residuals: Callable[[ndarray], ndarray], starts: list[ndarray]) -> ndarray:
    """L2 and L3 are not convex: descend from the best start of each group, and keep the lowest end."""
    chosen = [min(group, key=lambda x: np.sum(residuals(x) ** 2)) for group in starts]
    ends = [least_squares(residuals, x, method="lm", ftol=1e-12, xtol=1e-12, max_nfev=300) for x in chosen]
    return min(ends, key=lambda end: end.cost).x


def _beats(residuals: ndarray, *squared_errors: float) -> bool:
    return bool(residuals @ residuals < min(squared_errors) * (1 - 1e-7) - 1e-12)


def _best_step(price: ndarray, accepted: ndarray) -> float:
    """The least squared error of an infinitely steep logit: 1 below some price, 0 above, anything at it."""
    _, level = np.unique(price, return_inverse=True)
    mean = np.clip(np.bincount(level, accepted) / np.bincount(level), 0, 1)
    below, at, above = (np.bincount(level, (accepted - value) ** 2) for value in (1, mean[level], 0))
    return float(np.min(np.cumsum(below) - below + at + above.sum() - np.cumsum(above)))


def _standard_errors(jacobian: ndarray, residuals: ndarray) -> ndarray:
    """The sandwich estimate (HC3), since single answers scatter most where acceptance is near one half."""
    influence = np.linalg.pinv(jacobian)
    free = 1 - np.einsum("ij,ji->i", jacobian, influence)
    # A point that alone decides a parameter leaves no residual to judge it by.
    return np.sqrt(influence**2 @ (residuals / np.where(free > 1e-9, free, nan)) ** 2)
