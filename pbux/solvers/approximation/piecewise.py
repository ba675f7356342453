"""Piecewise-linear relaxations of curves, which grow finer where solutions fall."""

from copy import copy
from typing import Self

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.solvers.program import Rows
from pbux.solvers.terms import SQUARE, Affine, Curve

# A price is recovered from a flat revenue curve, so such rows must hold far beyond the solver's tolerance.
_ROW_SCALE = 1e3
# A cone may touch its limits in a single point, which cuts without any room would lose to rounding.
_ROOM = 2e-9


def _scale_for(size: ndarray) -> ndarray:
    """Less for large figures, such as prices in yen, where the tolerance would lie below their rounding."""
    return _ROW_SCALE / np.maximum(abs(size) / 100, 1)


def with_unscaled_cone_cuts(rows: Rows, curves: list[Curve]) -> Rows:
    """With the cuts of cones at their natural size, for a MIP.

    There HiGHS moves a column by up to its tolerance, which breaks a scaled cut and loses schedules.
    """
    if not (values := [curve.value for curve in curves if curve.cone]):
        return rows
    size = abs(rows.matrix[:, np.concatenate(values)]).max(axis=1).toarray().ravel().clip(min=1)
    return Rows(sparse.diags_array(1 / size) @ rows.matrix, rows.lower / size, rows.upper / size)


class Tangents:
    """A convex curve from below, or a concave one from above. With a scale, these are perspective cuts."""

    def __init__(self, curve: Curve, width: int) -> None:
        self.curve, self._width = curve, width
        self._side = 1.0 if curve.sign == ">=" else -1.0
        self._row_scale = 1.0 if curve.shape is SQUARE and not curve.cone else _ROW_SCALE
        self._points = self._slopes = self._intercepts = np.empty((0, len(curve.value)))

    def copy(self) -> Self:
        return copy(self)

    def first(self) -> list[Rows]:
        ends = [0.0, 1.0] if self.curve.shape is SQUARE else [0.05, 0.95]  # others may be steep there
        return self.spread([*ends, 0.5], 1e-7)

    def spread(self, fractions: list[float], tolerance: float) -> list[Rows]:
        """Tangents at these fractions of the range, where the present ones miss by more than `tolerance`."""
        low, span = self.curve.low, self.curve.high - self.curve.low
        added = (self._add(low + fraction * span, 1.0, tolerance) for fraction in fractions)
        return [rows for rows in added if rows is not None]

    def at(self, x: ndarray, tolerance: float) -> Rows | None:
        return self._add(*self.curve.locate(x), tolerance)

    def around(self, x: ndarray, tolerance: float) -> list[Rows]:
        """A tangent on each side of `x`, so close that they cross within the tolerance. They pin it."""
        curve, (points, scale) = self.curve, self.curve.locate(x)
        bend = np.maximum(curve.derivatives(points)[1] * scale, 1e-12)
        step = np.sqrt(1.6 * tolerance / self._row_scale / bend)
        inset = 0 if curve.shape is SQUARE else 1e-6 * (curve.high - curve.low)
        beside = (np.clip(points + side * step, curve.low + inset, curve.high - inset) for side in (-1, 1))
        scale = np.maximum(scale, 1e-9)  # every term needs one, or its value has no limit
        return [rows for at in beside if (rows := self._add(at, scale, tolerance / 2)) is not None]

    def adopt(self, finer: "Tangents") -> list[Rows]:
        """The tangents of another that this one lacks."""
        added = (self._add(points, 1.0, 1e-9) for points in finer._points)
        return [rows for rows in added if rows is not None]

    def largest_error(self) -> ndarray:
        """By term. It lies at an end of the range, or where two neighbouring tangents cross."""
        curve, order = self.curve, np.argsort(self._points, axis=0)
        slopes, intercepts = (np.take_along_axis(each, order, 0) for each in (self._slopes, self._intercepts))
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = np.nan_to_num(-np.diff(intercepts, axis=0) / np.diff(slopes, axis=0))
        errors = (
            self._side * curve.function(points) - (slopes * points + intercepts).max(axis=0)
            for points in (curve.low, curve.high, *crossings.clip(curve.low, curve.high))
        )
        return np.max(list(errors), axis=0).clip(min=0)

    def _add(self, points: ndarray, scale: ndarray | float, tolerance: float) -> Rows | None:
        curve = self.curve
        height = self._side * curve.function(points)
        reached = (self._slopes * points + self._intercepts).max(axis=0, initial=-np.inf)
        allowed = tolerance / self._row_scale + 1e-12 * abs(height)
        which = np.flatnonzero(scale * (height - reached) > allowed)
        if not len(which):
            return None
        slope = self._side * curve.slope(points[which], which)
        intercept = height[which] - slope * points[which]
        self._slopes = np.vstack([self._slopes, np.zeros(len(points))])
        self._intercepts = np.vstack([self._intercepts, np.full(len(points), -np.inf)])
        self._points = np.vstack([self._points, np.full(len(points), np.nan)])
        self._slopes[-1, which], self._intercepts[-1, which] = slope, intercept
        self._points[-1, which] = points[which]
        argument, scaled = curve.argument[which], curve.scale[which]
        # side * value >= slope * argument + intercept * scale
        columns = np.hstack([curve.value[which, None], argument.columns, scaled.columns])
        coefficients = np.hstack(
            [
                np.full((len(which), 1), self._side),
                -slope[:, None] * argument.coefficients,
                -intercept[:, None] * scaled.coefficients,
            ]
        )
        lower = self._row_scale * (slope * argument.constant + intercept * scaled.constant)
        lower = lower - self._row_scale * _ROOM * curve.cone
        matrix = Affine(columns, self._row_scale * coefficients, lower).matrix(self._width)
        return Rows(matrix, lower, np.full(len(which), np.inf))


class Segments:
    """Curves of any shape on one argument: chords chosen by binaries, shifted to enclose the curve."""

    def __init__(self, curves: list[Curve], influence: ndarray, count: int) -> None:
        self.curves, self._influence = curves, influence
        self.argument = curves[0].argument.columns[:, 0]
        low, high = curves[0].low, curves[0].high
        self._of = np.repeat(np.arange(len(low)), count)
        edges = np.linspace(low, high, count + 1, axis=1)
        self._start, self._end = edges[:, :-1].ravel(), edges[:, 1:].ravel()

    def copy(self) -> Self:
        return copy(self)

    def __len__(self) -> int:
        return len(self._of)

    def arguments(self) -> ndarray:
        """The column whose range each segment is a part of."""
        return self.argument[self._of]

    def largest_error(self, curve: Curve) -> ndarray:
        """By term."""
        _, _, above, below = self._chords(curve)
        errors = np.zeros(len(self.argument))
        np.maximum.at(errors, self._of, above + below)
        return errors

    def refine(self, x: ndarray, tolerance: float) -> bool:
        """Cut in four the segments that touch a point where `x` is off the curve."""
        off = np.zeros(len(self.argument), bool)
        for curve in self.curves:
            exact = curve.exact(x)
            miss = x[curve.value] - exact
            miss = {"<=": miss, ">=": -miss, "=": abs(miss)}[curve.sign]
            matters = miss * self._influence[curve.value] > 1e-9
            off |= matters & (miss > tolerance / self._row_scale(curve) + 1e-9 * abs(exact))
        point, length = x[self.argument][self._of], self._end - self._start
        span = (self.curves[0].high - self.curves[0].low)[self._of]
        touching = (point >= self._start - 1e-3 * length) & (point <= self._end + 1e-3 * length)
        cut = off[self._of] & touching & (length > 1e-5 * span)
        edges = np.linspace(self._start[cut], self._end[cut], 5, axis=1)
        kept = ~cut & ~self._at_jumps(off[self._of] & touching & ~cut)
        self._of = np.r_[self._of[kept], np.repeat(self._of[cut], 4)]
        self._start = np.r_[self._start[kept], edges[:, :-1].ravel()]
        self._end = np.r_[self._end[kept], edges[:, 1:].ravel()]
        return not kept.all()

    def _at_jumps(self, shortest: ndarray) -> ndarray:
        """No chord fits there, however short. Their ends stay, as those of their neighbours.

        Only for sampled curves, on which no bound rests.
        """
        jumps = np.zeros(len(self), bool)
        for curve in (each for each in self.curves if each.is_sampled and shortest.any()):
            height, _, above, below = self._chords(curve)
            jumps |= shortest & (above + below > 1e-3 * abs(height).max())
        return (
            jumps & (self._start > self.curves[0].low[self._of]) & (self._end < self.curves[0].high[self._of])
        )

    def rows(self, first: int) -> list[Rows]:
        """Rows over new columns from `first`: a binary per segment, then the share of it that is covered."""
        count, width = len(self), first + 2 * len(self)
        chosen, covered = first + np.arange(count), first + count + np.arange(count)
        terms, ones = len(self.argument), np.ones(count)

        def total(own: ndarray, factor: float, on_chosen: ndarray, on_covered: ndarray) -> sparse.csr_array:
            values = np.r_[np.full(terms, factor), on_chosen, on_covered]
            where = (np.r_[np.arange(terms), self._of, self._of], np.r_[own, chosen, covered])
            matrix = sparse.csr_array((values, where), (terms, width))
            matrix.eliminate_zeros()
            return matrix

        zero, endless = np.zeros(terms), np.full(terms, np.inf)
        within = Affine(np.c_[chosen, covered], np.c_[ones, -ones], ones).matrix(width)
        in_range = sparse.diags_array(_scale_for(self.curves[0].high) / _ROW_SCALE)
        rows = [
            Rows(total(self.argument, 0, ones, 0 * ones), zero + 1, zero + 1),
            Rows(in_range @ total(self.argument, -1, self._start, self._end - self._start), zero, zero),
            Rows(within, 0 * ones, np.inf * ones),
        ]
        for curve in self.curves:
            height, rise, above, below = self._chords(curve)
            sharp = sparse.diags_array(self._row_scale(curve))
            if curve.sign != ">=":
                rows.append(Rows(sharp @ total(curve.value, -1, height + above, rise), zero, endless))
            if curve.sign != "<=":
                rows.append(Rows(sharp @ total(curve.value, -1, height - below, rise), -endless, zero))
        return rows

    @staticmethod
    def _row_scale(curve: Curve) -> ndarray:
        return _scale_for(curve.function(curve.low))

    def _chords(self, curve: Curve) -> tuple[ndarray, ...]:
        """Each chord's first height and rise, and how far the curve can lie above and below it."""
        fractions = np.linspace(0, 1, 33)[:, None]
        heights = curve.function(self._start + fractions * (self._end - self._start), self._of)
        rise = heights[-1] - heights[0]
        apart = heights - heights[0] - fractions * rise
        # Between samples, a smooth curve strays an eighth of its second difference, and a kink up to a half.
        margin = abs(np.diff(heights, 2, axis=0)).max(axis=0) / 2
        return heights[0], rise, apart.max(axis=0) + margin, margin - apart.min(axis=0)
