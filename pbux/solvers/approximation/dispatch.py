"""Economic dispatch by outer approximation: with the integers fixed, LPs until every term is exact."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.relaxation import PRECISE, Relaxation, by_argument
from pbux.solvers.backends.highs import Highs
from pbux.solvers.program import Program
from pbux.solvers.terms import SQUARE, Curve, Exclusive, Product

_MOST_ROUNDS = 300
_MANY_ROUNDS = 80  # by then, what is left to refine is a cone that wanders among equal optima
_CONE_TIEBREAK = 1e-5
_GRACE = 2.0  # seconds of refinement that a schedule gets even when the time is up


@dataclass(frozen=True)
class Dispatch:
    x: ndarray
    objective: float
    duals: ndarray = field(default_factory=lambda: np.zeros(0))  # none if it was put together from parts
    lazy_prices: ndarray | None = None
    bound: float = -np.inf  # the last LP's objective, on the program in which the integers are fixed


def dispatch(relaxation: Relaxation, x: ndarray, clock: Clock, rough: bool = False) -> Dispatch | None:
    """The best exact solution with the integers of `x`, if there is one. The relaxation learns on the way.

    A `rough` one is the first that keeps all the limits.
    """
    original = relaxation.program
    integers = np.flatnonzero(relaxation.integer)
    whole = x[integers].round()
    if ((whole < original.lower[integers] - 1e-6) | (whole > original.upper[integers] + 1e-6)).any():
        return None
    program = replace(original.fixed(integers, whole), cost=original.cost + _tiebreak(original))
    for product in program.each(Product):
        pinned = np.r_[product.value, product.first]
        program = program.fixed(pinned, program.exact(x)[pinned])
    if relaxation.segments:
        own = _pin_segments(relaxation.under(program), clock)
    else:  # the tangents gathered so far would only be in the way
        own = relaxation.afresh(program, None if rough else clock)
    found = None if own.segments else converge(own, clock, rough, like=x)
    relaxation.learn_from(own)
    if found is None:
        for tangents, finer in zip(relaxation.tangents, own.tangents, strict=True):
            if tangents.curve.cone:  # these cuts proved the commitment infeasible; the master needs them too
                relaxation.blocks += tangents.adopt(finer)
        return None
    x = found.x if rough else _snap(original, found.x, program.cost - original.rows.matrix.T @ found.duals)
    return replace(found, x=x, objective=original.objective(x))


def is_quicker_roughly(program: Program) -> bool:
    """Where there are curves, and only the objective minds how exact they are."""
    values = np.zeros(program.width, bool)
    for curve in program.each(Curve):
        values[curve.value] = True
    return bool(values.any() and not values[program.rows.matrix.indices].any())


def _tiebreak(program: Program) -> ndarray:
    """A cone whose size costs nothing wanders among equal optima, and its cuts never catch up."""
    tiebreak = program.tiebreak.copy()
    for sizes in (curve.scale.columns for curve in program.each(Curve) if curve.cone):
        tiebreak[sizes[sizes >= 0]] += _CONE_TIEBREAK
    return tiebreak


def converge(
    relaxation: Relaxation,
    clock: Clock,
    rough: bool = False,
    optimum: float | None = None,
    like: ndarray | None = None,
) -> Dispatch | None:
    """Solve the LP again and again until nothing is left to refine.

    Give a known `optimum` if only the duals are wanted. Those of an LP that reaches it are optimal, even
    while its cones still wander. Where an exclusive pair has to choose, it follows the solution `like`.
    """
    program, grace = relaxation.program, Clock(_GRACE)
    for count in range(_MOST_ROUNDS):
        run = relaxation.solve_lp(Clock(), **PRECISE)
        if (x := run.x) is None:
            return None
        duals = relaxation.lp().duals
        will_do = rough or count >= _MANY_ROUNDS or not (clock.left or grace.left)
        will_do = will_do and _within_limits(program, x)
        if optimum is not None and count >= _MANY_ROUNDS:
            will_do = will_do or run.objective >= optimum - 1e-8 * abs(optimum)
        if will_do or not (_shut_switches(relaxation, x, like) or relaxation.refine(x)):
            x = program.exact(x)
            return Dispatch(x, program.objective(x), *relaxation.split_duals(duals()), run.bound)
    return None


def _within_limits(program: Program, x: ndarray) -> bool:
    lazy = program.lazy
    return not (
        not program.allows(program.exact(x))
        or any(pair.broken(x).any() for pair in program.each(Exclusive))
        or any((c.exact(x) - x[c.value]).sum() > 1e-6 for c in program.each(Curve) if c.cone)
        or (lazy is not None and lazy.broken_by(x) is not None)
    )


def _shut_switches(relaxation: Relaxation, x: ndarray, like: ndarray | None) -> bool:
    """Where both sides of an exclusive pair are open, keep the larger. That of `like` goes first."""
    if not relaxation.make_exclusive(x):
        return False
    for pair in relaxation.program.each(Exclusive):
        broken = pair.broken(x)
        lead = x[pair.first] - x[pair.second]
        if like is not None:  # or the dispatch could be worse than the one that it began with
            known = like[pair.first] - like[pair.second]
            lead = np.where(abs(known) > 1e-7, known, lead)
        side = (lead > 0)[broken].astype(float)
        relaxation.lp().set_bounds(pair.value[broken], side, side)
    return True


def _pin_segments(relaxation: Relaxation, clock: Clock) -> Relaxation:
    """Find the best point on each curve that needs binaries, and fix it there. An LP is left."""
    program, grace, x = relaxation.program, Clock(_GRACE), None
    for _ in range(_MOST_ROUNDS):
        highs = Highs(relaxation.linear(), mip_rel_gap=0.0, mip_abs_gap=1e-7, mip_feasibility_tolerance=1e-9)
        run = highs.solve(clock if clock.left else grace)
        if run.x is None:
            break
        x = run.x[: program.width]
        if not relaxation.refine(x):
            break
    if x is None:
        return relaxation
    pinned = np.concatenate([np.r_[s.argument, c.value] for s in relaxation.segments for c in s.curves])
    fixed = relaxation.under(program.fixed(pinned, program.exact(x)[pinned]))
    fixed.segments = []
    return fixed


def _snap(program: Program, x: ndarray, reduced: ndarray) -> ndarray:
    """Move each curve's argument to its best point at the LP's prices, where no row minds.

    This reaches curves whose weight in the objective is below the solver's tolerance.
    """
    for curves in by_argument([curve for curve in program.each(Curve) if curve.shape is not SQUARE]):
        argument, low, high = curves[0].argument.columns[:, 0], curves[0].low, curves[0].high
        low, high = np.maximum(low, program.lower[argument]), np.minimum(high, program.upper[argument])
        weights = [
            reduced[curve.value] + 1e-300 * {"<=": -1, ">=": 1, "=": 0}[curve.sign] for curve in curves
        ]
        for _ in range(5):
            grid = np.linspace(low, high, 33)
            costs = sum(weight * curve.function(grid) for weight, curve in zip(weights, curves, strict=True))
            best, step = (
                low + np.argmin(costs + reduced[argument] * grid, axis=0) / 32 * (high - low),
                high - low,
            )
            low, high = np.maximum(low, best - step / 32), np.minimum(high, best + step / 32)
        allowed = np.maximum(program.rows.excess(x), 2e-7)
        for _ in range(2):
            moved = x.copy()
            moved[argument] = best
            moved = program.exact(moved)
            broken = program.rows.excess(moved) > allowed
            if not broken.any():
                x = moved
                break
            blamed = np.zeros(program.width, bool)
            blamed[program.rows.matrix[broken].indices] = True
            stay = np.any([blamed[argument], *(blamed[curve.value] for curve in curves)], axis=0)
            best = np.where(stay, x[argument], best)
    return x
