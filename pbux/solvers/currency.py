"""A program in a larger unit of money. The solvers' absolute tolerances are too fine for costs in yen."""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.program import Program, Rows
from pbux.solvers.terms import SQUARE, Curve, Logarithm, Term

_SUITABLE, _TOO_LARGE = 16, 1000  # of the lower quartile of the costs, which is about a price per MWh


def unit_of_money(costs: ndarray) -> float:
    """A power of 2, so that dividing by it rounds nothing. It is 1 for costs of the size of dollars."""
    prices = abs(costs[abs(costs) > 1])  # a column that is money itself costs at most 1
    usual = np.quantile(prices, 0.25) if len(prices) else 0
    return float(2 ** np.floor(np.log2(usual / _SUITABLE))) if usual > _TOO_LARGE else 1.0


class Exchange:
    """`program` has its objective in units of `rate`, and so its quadratic costs and its rows of money."""

    def __init__(self, program: Program) -> None:
        self.program, self._column_rate = program, np.ones(program.width)
        self._row_rate = np.ones(len(program.rows))
        self.rate = 1.0 if program.each(Logarithm) else unit_of_money(program.cost)
        if self.rate == 1:
            return
        terms, by_column = tuple(map(self._exchanged, program.terms)), self._column_rate
        rows, matrix = program.rows, program.rows.matrix @ sparse.diags_array(by_column)
        has_small = (matrix != 0).sum(axis=1) > (abs(matrix) >= self.rate / _SUITABLE).sum(axis=1)
        by_row = self._row_rate = np.where(has_small | (np.diff(matrix.indptr) == 0), 1, self.rate)
        self.program = replace(
            program,
            cost=program.cost * by_column / self.rate,
            tiebreak=program.tiebreak * by_column / self.rate,
            constant=program.constant / self.rate,
            lower=program.lower / by_column,
            upper=program.upper / by_column,
            rows=Rows(sparse.diags_array(1 / by_row) @ matrix, rows.lower / by_row, rows.upper / by_row),
            terms=terms,
        )

    def _exchanged(self, term: Term) -> Term:
        if not isinstance(term, Curve) or term.shape is not SQUARE or term.cone:
            return term
        others = [each.columns() for each in self.program.terms if each is not term]
        if np.isin(term.value, np.concatenate([[], *others])).any():  # it is another term's argument
            return term
        self._column_rate[term.value] = self.rate
        return replace(term, parameters={"weight": term.parameters["weight"] / self.rate})

    def forth(self, x: ndarray) -> ndarray:
        return x / self._column_rate

    def back(self, found: Dispatch) -> Dispatch:
        lazy_prices = None if found.lazy_prices is None else self.rate * found.lazy_prices
        return Dispatch(
            found.x * self._column_rate,
            self.rate * found.objective,
            self.rate / self._row_rate * found.duals if len(found.duals) else found.duals,
            lazy_prices,
        )
