"""What a model says of its curves, held against the program. A false word would give a false optimum."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from pbux.errors import InputError
from pbux.solvers.program import Program
from pbux.solvers.terms import SQUARE, Curve

_SAMPLES, _MOST_ENTRIES, _PASSES = 257, 500, 5


def check_curves(program: Program, name_of: Callable[[int], str]) -> None:
    """`name_of` a column is for the message."""
    for curve in program.each(Curve):
        if not curve.scale.columns.size:  # the range of a perspective is that of a ratio
            _check_range(program, curve, name_of)
        if curve.shape is not SQUARE and curve.has_tangents and not curve.is_smooth:
            _check_tangents(curve, name_of)
        if curve.shape is SQUARE and (concave := curve.parameters["weight"] < 0).any():
            raise InputError(
                f"{name_of(curve.value[concave.argmax()])}: the weight of a square cannot be negative"
            )


def _check_range(program: Program, curve: Curve, name_of: Callable[[int], str]) -> None:
    lower, upper, argument = program.lower, program.upper, curve.argument.matrix(program.width)
    rising, falling = argument.maximum(0), argument.minimum(0)
    if not (is_finite := np.isfinite(curve.low + curve.high)).all():
        raise InputError(f"{name_of(curve.value[is_finite.argmin()])}: `within` must be two finite numbers")
    room = 1e-9 * (abs(curve.low) + abs(curve.high))
    for _ in range(_PASSES):
        least = rising @ lower + falling @ upper + curve.argument.constant
        most = rising @ upper + falling @ lower + curve.argument.constant
        if not (beyond := (least < curve.low - room) | (most > curve.high + room)).any():
            return
        lower, upper = _tightened(program, lower, upper)
    at = beyond.argmax()
    raise InputError(
        f"{name_of(curve.value[at])}: `within` is from {curve.low[at]:g} to {curve.high[at]:g}, but the "
        f"argument may lie from {least[at]:g} to {most[at]:g}; widen `within`, or bound the argument"
    )


def _tightened(program: Program, lower: ndarray, upper: ndarray) -> tuple[ndarray, ndarray]:
    """One pass of bound tightening, since output, for one, is limited by rows."""
    entries, count = program.rows.matrix.tocoo(), len(program.rows)
    row, column, new_lower, new_upper = entries.row, entries.col, lower.copy(), upper.copy()
    for factor, side in ((entries.data, program.rows.upper), (-entries.data, -program.rows.lower)):
        least = factor * np.where(factor > 0, lower[column], upper[column])
        is_endless = np.isinf(least)
        least[is_endless] = 0
        others_end = np.bincount(row, is_endless, count)[row] == is_endless
        limit = (side[row] - np.bincount(row, least, count)[row] + least) / factor
        np.minimum.at(new_upper, column[others_end & (factor > 0)], limit[others_end & (factor > 0)])
        np.maximum.at(new_lower, column[others_end & (factor < 0)], limit[others_end & (factor < 0)])
    return new_lower, new_upper


def _check_tangents(curve: Curve, name_of: Callable[[int], str]) -> None:
    """Each slope lies between the chords on its two sides, if the curvature and the derivative are right."""
    which = np.unique(np.linspace(0, len(curve.value) - 1, _MOST_ENTRIES).astype(int))
    points = np.linspace(curve.low[which], curve.high[which], _SAMPLES + 2)[1:-1]
    side, step = 1 if curve.sign == ">=" else -1, points[1] - points[0]
    heights, rises = side * curve.function(points, which), side * curve.slope(points, which) * step
    chords = np.diff(heights, axis=0)
    noise = 1e-4 * abs(chords).max(axis=0) + 1e-12 * abs(heights).max(axis=0)
    if (wrong := ~((rises[:-1] <= chords + noise) & (chords <= rises[1:] + noise))).any():
        sample, at = np.argwhere(wrong)[0]
        raise InputError(
            f"{name_of(curve.value[which[at]])}: near {points[sample, at]:g} the function is not "
            f"{curve.shape.curvature}, or `slope` is not its derivative"
        )
