"""First-order linearisation of a program at a solution, for the terms that have no duals."""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from pbux.solvers.program import Program, Rows, stack
from pbux.solvers.terms import Affine, Curve, Product

_ROOM = 1e-4  # the share of its range by which an argument may move


def linearised(program: Program, x: ndarray) -> Program:
    """Each product, and each curve that is not convex, as its tangent at `x` in a small box around it.

    At a local optimum the duals are then the multipliers of the nonlinear problem. The new rows come last.
    """
    lower, upper, blocks = program.lower.copy(), program.upper.copy(), [program.rows]

    def tangent(sign: str, value: ndarray, height: ndarray, *slopes: tuple[ndarray, ndarray]) -> None:
        columns = np.column_stack([value, *(column for column, _ in slopes)])
        coefficients = np.column_stack([np.ones(len(value)), *(-slope for _, slope in slopes)])
        side = height - sum(slope * x[column] for column, slope in slopes)
        ends = np.where(sign == "<=", -np.inf, side), np.where(sign == ">=", np.inf, side)
        blocks.append(Rows(Affine(columns, coefficients, side).matrix(program.width), *ends))
        lower[value], upper[value] = -np.inf, np.inf  # a tangent may leave the range of its curve
        for column, _ in slopes:
            span = program.upper[column] - program.lower[column]
            room = _ROOM * np.where(np.isfinite(span), span, 1 + abs(x[column]))
            lower[column] = np.maximum(lower[column], x[column] - room)
            upper[column] = np.minimum(upper[column], x[column] + room)

    kept = []
    for term in program.terms:
        if isinstance(term, Product):
            first, second = x[term.first], x[term.second]
            tangent("<=", term.value, first * second, (term.first, second), (term.second, first))
        elif isinstance(term, Curve) and not term.has_tangents:
            slope = term.slope(term.locate(x)[0])
            tangent(term.sign, term.value, term.exact(x), (term.argument.columns[:, 0], slope))
        else:
            kept.append(term)
    return replace(program, lower=lower, upper=upper, rows=stack(blocks, program.width), terms=tuple(kept))


def without_products(program: Program) -> Program:
    """Where both factors of every product are fixed, the product is a number."""
    for term in program.each(Product):
        factors = np.r_[term.first, term.second]
        if (program.lower[factors] == program.upper[factors]).all():
            program = program.fixed(term.value, program.lower[term.first] * program.lower[term.second])
            program = replace(program, terms=tuple(each for each in program.terms if each is not term))
    return program
