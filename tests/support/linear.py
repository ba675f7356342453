"""The least that is needed to write a MILP for scipy row by row."""

from math import inf

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array


class Sum:
    """A linear expression. The key None holds its constant."""

    __array_ufunc__ = None

    def __init__(self, terms):
        self.terms = terms

    def __add__(self, other):
        terms = dict(self.terms)
        for key, factor in (other.terms if isinstance(other, Sum) else {None: other}).items():
            terms[key] = terms.get(key, 0) + factor
        return Sum(terms)

    def __mul__(self, number):
        return Sum({key: factor * number for key, factor in self.terms.items()})

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def at(self, x):
        return sum(factor * (1 if key is None else x[key]) for key, factor in self.terms.items())


ZERO = Sum({})


class Milp:
    def __init__(self):
        self.columns, self.rows, self.curves = [], [], []

    def number(self, low=0.0, high=inf):
        self.columns.append((low, high, 0))
        return Sum({len(self.columns) - 1: 1.0})

    def binary(self):
        self.columns.append((0, 1, 1))
        return Sum({len(self.columns) - 1: 1.0})

    def at_most(self, left, right):
        self.rows.append((ZERO + left - right, -inf))

    def equal(self, left, right):
        self.rows.append((ZERO + left - right, 0))

    def convex(self, argument, function, slope, low, high):
        """A number that is at least `function(argument)`, by tangents that `minimise` adds to."""
        curve = (self.number(-inf), argument, function, slope)
        self.curves.append(curve)
        for point in np.linspace(low, high, 9):
            self._tangent(curve, point)
        return curve[0]

    def _tangent(self, curve, point):
        value, argument, function, slope = curve
        self.at_most(function(point) + slope(point) * (argument - point), value)

    def _cut_off(self, x):
        missed = [curve for curve in self.curves if curve[2](curve[1].at(x)) - curve[0].at(x) > 1e-4]
        for curve in missed:
            self._tangent(curve, curve[1].at(x))
        return bool(missed)

    def minimise(self, objective, fixed=()):
        """The least value, or None if infeasible. `fixed` holds pairs of a variable and its value."""
        low, high, whole = np.array(self.columns, float).T
        for variable, value in fixed:
            low[list(variable.terms)] = high[list(variable.terms)] = value
        while (x := self._solve(objective, low, high, whole)) is not None:
            if not self._cut_off(x):
                return objective.at(x)
            held = np.where(whole, x.round(), low), np.where(whole, x.round(), high)
            while (x := self._solve(objective, *held, 0 * whole)) is not None and self._cut_off(x):
                pass
        return None

    def _solve(self, objective, low, high, whole):
        rows = [row for row, _ in self.rows] + [objective]
        entries = [(v, i, j) for i, row in enumerate(rows) for j, v in row.terms.items() if j is not None]
        values, i, j = zip(*entries, strict=True)
        matrix = coo_array((values, (i, j)), shape=(len(rows), len(low)), dtype=float).tocsr()
        right = -np.array([row.terms.get(None, 0.0) for row in rows[:-1]])
        found = milp(
            matrix[[-1]].toarray()[0],
            constraints=LinearConstraint(matrix[:-1], right + [below for _, below in self.rows], right),
            bounds=Bounds(low, high),
            integrality=whole,
            options={"mip_rel_gap": 1e-9},
        )
        assert found.status in (0, 2), found.message
        return found.x
