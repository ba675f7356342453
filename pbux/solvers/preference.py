"""Lexicographic optimisation: a second LP chooses among a commitment's equally good dispatches."""

from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import Dispatch, converge, dispatch
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.program import Program, Rows, stack
from pbux.solvers.terms import Exclusive

# Shares of the objective that may be given up. The last is for cones, whose cuts only approach them.
_LEEWAYS = (0.0, 1e-10, 1e-8)


def preferred(program: Program, best: Dispatch, preference: ndarray) -> Dispatch | None:
    """A dispatch as good as `best`, with the least `preference @ x`. The duals of `best` hold for it too."""
    cost = (program.cost * best.x).sum()
    scale = max(abs(program.cost).max(), 1e-9)
    for leeway in _LEEWAYS:
        most = np.array([cost + leeway * abs(cost)]) / scale
        as_good = Rows(sparse.csr_array(program.cost[None] / scale), np.array([-np.inf]), most)
        second = replace(program, cost=preference, rows=stack([program.rows, as_good], program.width))
        if (found := dispatch(Relaxation(second), best.x, Clock())) is not None:
            return replace(best, x=found.x, objective=best.objective + (program.cost * found.x).sum() - cost)
    return None


def fullest(program: Program, best: Dispatch, in_store: ndarray, held: ndarray) -> Dispatch:
    """A dispatch of the same cost with the most `in_store @ x`, in which the columns `held` stay as they are.

    The cost cannot change while every column with a reduced cost and every row with a dual stays put. That
    holds for any multipliers. Optimal ones leave all optima to choose from, and none leave what is free.
    """
    x, rows, cost = best.x, program.rows.allowing(best.x), program.cost + program.tiebreak
    duals = best.duals if len(best.duals) else np.zeros(len(rows))
    if program.lazy is not None and best.lazy_prices is not None:
        congestion = sparse.csr_array((program.lazy.entries.matrix(program.width).T @ best.lazy_prices)[None])
        size = abs(congestion).max() or 1.0
        rows = stack([rows, Rows(congestion / size, *np.array([[-np.inf], [np.inf]]))], program.width)
        duals = np.r_[duals, size]
    zero = 1e-9 * (np.median(abs(cost[cost != 0])) if cost.any() else 1)
    stays = held | program.integer | (abs(cost - rows.matrix.T @ duals) > zero)
    for term in program.terms:
        stays[term.used_columns()] |= not isinstance(term, Exclusive)
    activity, is_priced = rows.matrix @ x, abs(duals) > zero
    face = replace(
        program,
        cost=-in_store,
        lower=np.where(stays, x, np.minimum(program.lower, x)),
        upper=np.where(stays, x, np.maximum(program.upper, x)),
        rows=Rows(rows.matrix, *(np.where(is_priced, activity, side) for side in (rows.lower, rows.upper))),
        terms=tuple(program.each(Exclusive)),
    )
    found = converge(Relaxation(face, reduce=True), Clock(), like=x)
    if found is None or (in_store * (found.x - x)).sum() <= 1e-6:
        return best
    return replace(best, x=found.x, objective=best.objective + (program.cost * (found.x - x)).sum())
