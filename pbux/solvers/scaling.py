"""Objective scaling. The solvers' tolerances are absolute: too fine for yen, and too coarse for millions.

Every factor is a power of 2, so that it rounds nothing. Costs of the size of dollars stay as they are.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.program import NOBODY, Program, Rows
from pbux.solvers.terms import SQUARE, Curve, Logarithm, Shape, Term

_TOO_SMALL, _SUITABLE, _TOO_LARGE = 0.25, 16, 1000  # for the usual cost, which is about a price per MWh
_DISTINCT = 1e-3  # a mean cost below this is too near the dual tolerance for a bound to be trusted


def unit_of_money(costs: ndarray) -> float:
    """The least change that brings the middle half of these costs within reach of a suitable size."""
    sizes = abs(costs[(costs != 0) & np.isfinite(costs)])
    usual = np.clip(_SUITABLE, *np.quantile(sizes, [0.25, 0.75], method="nearest")) if len(sizes) else 1
    return 1.0 if _TOO_SMALL <= usual <= _TOO_LARGE else _power_of_two(usual / _SUITABLE)


def _power_of_two(size: float) -> float:
    return float(2 ** np.floor(np.log2(size)))


def rate_for(program: Program) -> float:
    """By the units' own costs, since a penalty such as a price of 1e9 on shedding says nothing of those."""
    if program.each(Logarithm):
        return 1.0
    costs = program.cost.copy()
    for curve in program.each(Curve):  # a column that is money itself costs about 1 in any currency
        is_square = curve.shape is SQUARE and not curve.cone
        costs[curve.value] *= curve.slope(curve.high) if is_square else 0
    of_units = costs[program.unit != NOBODY]
    return unit_of_money(of_units if of_units.any() else costs)


class Scaling:
    """`program` has its objective in units of `rate`, and so its columns and rows that are money."""

    def __init__(self, program: Program, rate: float | None = None) -> None:
        self.program, self.rate = program, rate or rate_for(program)
        self._by_column, self._by_row = np.ones(program.width), np.ones(len(program.rows))
        if self.rate == 1:
            return
        for curve in program.each(Curve):
            self._scale_columns(curve)
        by_column, rows = self._by_column, program.rows
        matrix = rows.matrix @ sparse.diags_array(by_column)
        by_row = self._by_row = np.where(self._is_money(matrix), self.rate, 1)
        self.program = replace(
            program,
            cost=self.costs(program.cost),
            tiebreak=self.costs(program.tiebreak),
            constant=program.constant / self.rate,
            lower=program.lower / by_column,
            upper=program.upper / by_column,
            rows=Rows(sparse.diags_array(1 / by_row) @ matrix, rows.lower / by_row, rows.upper / by_row),
            terms=tuple(map(self._scaled, program.terms)),
        )

    def _scale_columns(self, curve: Curve) -> None:
        """A curve's value is money, and its argument a price, if their sizes go with the rate."""
        program = self.program
        if curve.cone:
            return
        # Any other term, and the lines, would go on reading a column at its old size.
        others = [each.columns() for each in program.terms if not isinstance(each, Curve)]
        others += [each.argument.columns.ravel() for each in program.each(Curve) if each.shape is SQUARE]
        read = np.concatenate([[], *others, program.lazy.columns() if program.lazy else []])
        height = abs(curve.function((curve.low + curve.high) / 2))
        if not np.isin(curve.value, read).any() and (curve.shape is SQUARE or self._goes_with_rate(height)):
            is_variance = curve.shape is not SQUARE and self._goes_with_rate(height / self.rate)
            self._by_column[curve.value] = self.rate ** (2 if is_variance else 1)
        argument = curve.argument.columns[:, 0]
        is_plain = not program.integer[argument].any() and not np.isin(argument, read).any()
        if is_plain and self._goes_with_rate(abs(curve.high)):
            self._by_column[argument] = self.rate

    def _goes_with_rate(self, sizes: ndarray) -> bool:
        """Whether they are far from any figure in MW, on the side of the rate."""
        size = sizes[np.isfinite(sizes)].max(initial=0)
        return bool(size > 1e5 if self.rate > 1 else 0 < size < 1e-2)

    def _is_money(self, matrix: sparse.csr_array) -> ndarray:
        """By row: all its entries have the size of money."""
        if self.rate > 1:
            of_money = abs(matrix) >= self.rate / _SUITABLE
            return (of_money.sum(axis=1) == (matrix != 0).sum(axis=1)) & (np.diff(matrix.indptr) > 0)
        largest = abs(matrix).max(axis=1).toarray().ravel()
        return (largest > 0) & (largest < min(0.01, 1e5 * self.rate))

    def _scaled(self, term: Term) -> Term:
        if not isinstance(term, Curve) or term.cone:
            return term
        height, width = self._by_column[term.value], self._by_column[term.argument.columns[:, 0]]
        if term.shape is SQUARE:
            return replace(term, parameters={"weight": term.parameters["weight"] / height})
        parameters = {**term.parameters, "_height": height, "_width": width}
        low, high = term.low / width, term.high / width
        return replace(term, shape=_stretched(term.shape), low=low, high=high, parameters=parameters)

    def rate_after(self, x: ndarray) -> float | None:
        """A finer rate, if the money that this schedule moves shows that the present one is too coarse."""
        paid = self.program.cost != 0
        amount = abs(x[paid]).sum()
        mean = abs(self.program.cost * x).sum() / amount if amount > 1e-6 else _SUITABLE
        is_too_coarse = mean < _DISTINCT and not self.program.each(Logarithm)
        return self.rate * _power_of_two(mean / _SUITABLE) if is_too_coarse else None

    def costs(self, costs: ndarray) -> ndarray:
        return costs * self._by_column / self.rate

    def forth(self, x: ndarray) -> ndarray:
        return x / self._by_column

    def x_back(self, x: ndarray) -> ndarray:
        return x * self._by_column

    def costs_back(self, costs: ndarray) -> ndarray:
        return costs * self.rate / self._by_column

    def back(self, found: Dispatch) -> Dispatch:
        return Dispatch(
            self.x_back(found.x),
            self.rate * found.objective,
            self.rate / self._by_row * found.duals if len(found.duals) else found.duals,
            None if found.lazy_prices is None else self.rate * found.lazy_prices,
        )


def _stretched(shape: Shape) -> Shape:
    """The shape with its argument in units of the parameter `_width`, and its value in those of `_height`."""

    def function(points: ndarray, _height: ndarray, _width: ndarray, **own: Any) -> ndarray:
        return shape.function(_width * points, **own) / _height

    def slope(points: ndarray, _height: ndarray, _width: ndarray, **own: Any) -> ndarray:
        return shape.slope(_width * points, **own) * _width / _height

    def native(point: Any, functions: Any, _height: float, _width: float, **own: Any) -> Any:
        return shape.native and shape.native(_width * point, functions, **own) / _height

    return replace(shape, function=function, slope=slope, native=shape.native and native)
