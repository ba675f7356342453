"""A primal-dual interior-point method (Mehrotra, 1992), which estimates the dispatch on the exact curves.

Tangents alone close in on it by halves, in some 16 LPs. With tangents on both sides of this estimate, one LP
mostly does. That LP has the last word, so a poor estimate costs time and nothing else.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.linalg import splu

from pbux.parallel.clock import Clock
from pbux.solvers.backends.presolve import Presolve
from pbux.solvers.program import NOBODY, Linear, Program, Rows, stack
from pbux.solvers.terms import Affine, Curve

_MOST_STEPS, _MOST_LINEARISATIONS = 40, 6
_SETTLED = 0.1  # a change so small leaves an error of about its square
_CONVERGED = 1e-10  # the mean product of a slack and its dual, over the usual cost
_NEARLY_CONVERGED = 1e-6  # which will do if the next step cannot be factorised
_ILL_CONDITIONED = 1e-4  # from here on, each step is corrected for rounding
_REGULAR = 1e-7  # on the diagonal, so that no pivot is 0


def estimate(program: Program, rows: Rows, clock: Clock) -> ndarray | None:
    """For a program whose integers are fixed, under these rows. None where the method cannot tell."""
    curves = program.each(Curve)
    if not curves or any(curve.cone or not curve.has_tangents for curve in curves):
        return None
    values = np.concatenate([curve.value for curve in curves])
    on_values = abs(rows.matrix) @ np.bincount(values, minlength=program.width) > 0
    # The rows of a risk are left out: a column without an hour takes up whatever they are.
    has_taker = abs(rows.matrix) @ ((program.hour == NOBODY) & (program.lower < program.upper)) > 0
    limits, x = rows[on_values & ~has_taker], program.lower.clip(0, program.upper)
    prices = np.zeros(len(limits))
    for _ in range(_MOST_LINEARISATIONS):
        straight = _linearised(limits, curves, x) if len(limits) else limits
        cost = program.cost - (limits.matrix - straight.matrix).T @ prices
        linear = replace(program, cost=cost, rows=stack([straight, rows[~on_values]], program.width))
        if (found := _solved(linear, values, clock)) is None:
            return None
        before, x, prices = x, found[0], found[1][: len(limits)]
        is_slack = not limits.excess(x).max(initial=0) and not prices.round(7).any()
        if is_slack or abs(x - before)[values].max() < _SETTLED:
            break
    return x


def _linearised(limits: Rows, curves: list[Curve], x: ndarray) -> Rows:
    """Rows on the curves' values, such as a cap on quadratic heat, with the tangents at `x` in their place.

    What that leaves out goes into the objective, at the rows' last prices. Then a few rounds converge.
    """
    matrix, shift, width = limits.matrix, np.zeros(len(limits)), len(x)
    for curve in curves:
        points, on_values = curve.locate(x)[0], limits.matrix[:, curve.value]
        slope = curve.slope(points)
        intercept = curve.function(points) - slope * points
        own = Affine(curve.value[:, None], np.ones((len(points), 1)), 0 * points)
        for factor, part in ((slope, curve.argument), (intercept, curve.scale), (-np.ones(len(points)), own)):
            matrix = matrix + on_values @ sparse.diags_array(factor) @ part.matrix(width)
            shift += on_values @ (factor * part.constant)
    return Rows(matrix.tocsr(), limits.lower - shift, limits.upper - shift)


def _solved(program: Program, values: ndarray, clock: Clock) -> tuple[ndarray, ndarray] | None:
    """The solution, and the duals of the rows. None of those may be on the curves' `values`."""
    presolve = Presolve(program.fixed(values, np.zeros(len(values))))
    if (presolve.linear.lower >= presolve.linear.upper).any():
        return None
    with np.errstate(all="ignore"):
        found = _minimised(presolve.linear, _Curves(program, presolve), clock)
    if found is None:
        return None
    duals = np.zeros(len(program.rows))
    duals[presolve.rows] = found[1]
    return program.exact(presolve.restored(found[0])), duals


class _Curves:
    """The curves' share of the objective, as a function of the columns that are not fixed."""

    def __init__(self, program: Program, presolve: Presolve) -> None:
        self._terms, arguments = [], []
        for curve in program.each(Curve):
            scale, weight = curve.scale(presolve.fixed), program.cost[curve.value]
            running = np.flatnonzero((scale > 0) & (weight * (1 if curve.sign == ">=" else -1) > 0))
            argument = curve.argument[running]
            arguments.append(argument.matrix(program.width)[:, presolve.columns])
            self._terms.append(
                (curve, running, arguments[-1], argument(presolve.fixed), scale[running], weight[running])
            )
        self.arguments = sparse.vstack(arguments, "csr")

    def derivatives(self, x: ndarray) -> tuple[ndarray, ndarray]:
        """The first and the second, by each term's argument."""
        slopes, curvatures = [], []
        for curve, running, matrix, constant, scale, weight in self._terms:
            slope, curvature = curve.derivatives((matrix @ x + constant) / scale, running)
            slopes.append(weight * slope)
            curvatures.append(abs(weight) * curvature / scale)
        return np.concatenate(slopes), np.concatenate(curvatures)


def _minimised(linear: Linear, curves: _Curves, clock: Clock) -> tuple[ndarray, ndarray] | None:
    """Columns and the activities of rows are treated alike: as `z`, with a slack to each finite limit."""
    matrix, width = linear.rows.matrix, len(linear.cost)
    lower, upper = np.r_[linear.lower, linear.rows.lower], np.r_[linear.upper, linear.rows.upper]
    equal = lower == upper
    below, above = (np.flatnonzero(np.isfinite(limit) & ~equal) for limit in (lower, upper))
    at, sign = np.r_[below, above], np.r_[np.ones(len(below)), -np.ones(len(above))]
    limit, usual = np.r_[lower[below], upper[above]], abs(linear.cost).mean() or 1.0
    x = np.nan_to_num((linear.lower + linear.upper) / 2, posinf=0, neginf=0).clip(linear.lower, linear.upper)
    both = sparse.vstack([sparse.eye_array(width), matrix], "csr")
    slack = np.maximum(abs((both @ x)[at] - limit), 1 + abs(x).mean())
    dual, price = np.ones(len(at)), np.zeros(len(lower))  # `price` is for the equalities
    newton, count = _Newton(matrix, curves.arguments), max(len(at), 1)
    for _ in range(_MOST_STEPS):
        z, (slopes, curvatures) = both @ x, curves.derivatives(x)
        slack_residual, equality_residual = sign * (z[at] - limit) - slack, np.where(equal, lower - z, 0)
        mean = (slack * dual).sum() / count
        found = x, usual * (np.bincount(at, sign * dual, len(z)) + price)[width:]
        is_feasible = max(abs(slack_residual).max(initial=0), abs(equality_residual).max()) < 1e-4
        if mean < _CONVERGED and is_feasible:
            return found
        barrier_hessian = np.bincount(at, dual / slack, len(z)) + equal / _REGULAR
        if not (clock.left and mean < 1e12 and newton.factorise(barrier_hessian, curvatures / usual)):
            return found if mean < _NEARLY_CONVERGED and is_feasible else None
        gradient, target = (linear.cost + curves.arguments.T @ slopes) / usual, np.zeros(len(at))
        for predicting in (True, False):
            barrier_gradient = (
                np.bincount(at, sign * (target - dual * slack_residual) / slack, len(z))
                + price
                + equality_residual / _REGULAR
            )
            step, multipliers = newton.solve(barrier_gradient, gradient, refine=mean < _ILL_CONDITIONED)
            slack_step = sign * (both @ step)[at] + slack_residual
            dual_step = (target - dual * slack_step) / slack - dual
            length = 1 / max((-slack_step / slack).max(initial=0), (-dual_step / dual).max(initial=0), 0.995)
            if predicting:
                reached = ((slack + length * slack_step) * (dual + length * dual_step)).sum() / count
                target = max(reached, 0) ** 3 / mean**2 - slack_step * dual_step
        length *= 0.995
        x, slack, dual = x + length * step, slack + length * slack_step, dual + length * dual_step
        price += length * equal * (multipliers - price)
    return None


class _Newton:
    """The linear system of a step, in the columns, the rows' duals and the terms' duals.

    It is quasi-definite, so the order of its pivots can be chosen once, for sparsity alone (Vanderbei, 1995).
    """

    def __init__(self, matrix: sparse.csr_array, arguments: sparse.csr_array) -> None:
        self._width, self._rows = matrix.shape[1], matrix.shape[0]
        border = sparse.vstack([matrix, arguments])
        blocks = [[sparse.eye_array(self._width), border.T], [border, -sparse.eye_array(border.shape[0])]]
        system = sparse.block_array(blocks, format="csc")
        self._order = np.argsort(self._factors(system, "MMD_AT_PLUS_A").perm_c)
        self._system = system[self._order][:, self._order].tocsc()

    @staticmethod
    def _factors(system: sparse.csc_array, order: str) -> "sparse.linalg.SuperLU":
        return splu(
            system, order, diag_pivot_thresh=0, relax=1, panel_size=1, options={"SymmetricMode": True}
        )

    def factorise(self, barrier_hessian: ndarray, curvatures: ndarray) -> bool:
        self._inverse_hessian = 1 / (np.r_[barrier_hessian[self._width :], curvatures] + 1e-14)
        self._system.setdiag(
            np.r_[barrier_hessian[: self._width] + _REGULAR, -self._inverse_hessian][self._order]
        )
        try:
            self._lu = self._factors(self._system, "NATURAL")
        except RuntimeError:  # singular
            return False
        return True

    def solve(self, barrier_gradient: ndarray, gradient: ndarray, refine: bool) -> tuple[ndarray, ndarray]:
        """The step in the columns, and the multiplier of each row."""
        width, rows, found = self._width, self._rows, np.zeros(len(self._order))
        sides = np.r_[
            barrier_gradient[:width] - gradient,
            barrier_gradient[width:] * self._inverse_hessian[:rows],
            np.zeros(len(self._inverse_hessian) - rows),
        ]
        sides = sides[self._order]
        first = self._lu.solve(sides)
        found[self._order] = first + self._lu.solve(sides - self._system @ first) if refine else first
        return found[:width], np.r_[np.zeros(width), -found[width : width + rows]]
