"""The outer approximation of a program. It gains tangents, segments, lazy rows and binaries on demand."""

from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.errors import InputError
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.interior import estimate
from pbux.solvers.approximation.piecewise import Segments, Tangents
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.backends.presolve import PresolvedLP, Vertex
from pbux.solvers.program import Linear, Program, Rows, stack
from pbux.solvers.terms import SQUARE, Curve, Exclusive, Product
from pbux.solvers.warm_start import WarmStart

EXACT = 1e-7  # a term this close to its function is on it
# Without a fresh factorisation at the end, HiGHS has missed a row by 6e-5 and reported 7e-9.
PRECISE = {
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
    "no_unnecessary_rebuild_refactor": False,
}
_MOST_ESTIMATES = 6


@dataclass(frozen=True)
class LazyBlock(Rows):
    keys: list[tuple]
    weights: sparse.csr_array


class Cuts(Rows):
    """Rows that only whole solutions need obey."""


class Relaxation:
    """With `native`, the terms that Gurobi takes as they are get no approximation.

    With `reduce`, the LP goes without its fixed columns. That is quicker, unless its costs or bounds change.
    """

    def __init__(
        self, program: Program, native: bool = False, segments: int = 4, reduce: bool = False
    ) -> None:
        self.program, self._reduce = program, reduce
        self.integer = program.integer.copy()
        self.blocks: list[Rows] = [program.rows]
        self._keys: set[Hashable] = set()
        self._lp: Any = None
        self._blocks_in_lp = 0
        self._start: Vertex | None = None
        curves = [curve for curve in program.each(Curve) if not (native and is_native(curve))]
        self.tangents = [Tangents(curve, program.width) for curve in curves if curve.has_tangents]
        self.segments = [
            Segments(group, _influence(program), segments)
            for group in by_argument([curve for curve in curves if not curve.has_tangents])
        ]
        for tangents in self.tangents:
            self.blocks += tangents.first()

    @property
    def lazy_blocks(self) -> list[LazyBlock]:
        return [block for block in self.blocks if isinstance(block, LazyBlock)]

    @property
    def is_congested(self) -> bool:
        """Whether any solution so far has broken a lazy row, such as the limit of a line."""
        return bool(self.lazy_blocks)

    def under(self, program: Program) -> "Relaxation":
        """A copy without the cuts, for a program that differs in bounds or costs only."""
        other = copy(self)
        other.program, other.integer, other._lp = program, self.integer.copy(), None
        other.blocks = [program.rows, *(block for block in self.blocks[1:] if not isinstance(block, Cuts))]
        other._keys = set(self._keys)
        other.tangents = [tangents.copy() for tangents in self.tangents]
        other.segments = [segments.copy() for segments in self.segments]
        return other

    def spread(self, fractions: list[float], tolerance: float) -> None:
        for tangents in self.tangents:
            if not tangents.curve.cone:
                self.blocks += tangents.spread(fractions, tolerance)

    def afresh(self, program: Program, estimating: Clock | None) -> "Relaxation":
        """Like `under`, for a program whose integers are fixed, but with new tangents.

        If there is time for `estimating` the optimum, they lie around that, which saves the rounds that close
        in.
        """
        other = self.under(program)
        other.blocks = [program.rows, *self.lazy_blocks]
        other.tangents = [Tangents(tangents.curve, program.width) for tangents in self.tangents]
        x, known = None, 0
        for _ in range(_MOST_ESTIMATES if estimating and other.tangents else 0):
            if estimating and len(other.blocks) > known:
                known, x = (
                    len(other.blocks),
                    estimate(program, stack(other.blocks, program.width), estimating),
                )
                if x is not None:
                    other._separate(x)
        for tangents in other.tangents:
            other.blocks += tangents.first() if x is None else tangents.around(x, EXACT)
        return other

    def refine(self, x: ndarray, tolerance: float = EXACT, in_all: float = 0.0) -> bool:
        """Tighten wherever `x` breaks a lazy row, or a term is off by more than `tolerance`.

        Terms are left alone if they understate the objective by less than `in_all` together.
        """
        count = len(self.blocks)
        if not self._separate(x) and in_all and self._understatement(x) < in_all:
            return False
        for tangents in self.tangents:
            if (rows := tangents.at(x, tolerance)) is not None:
                self.blocks.append(rows)
        cut = [segments.refine(x, tolerance) for segments in self.segments]
        if any(cut):
            self._lp = None
        return any(cut) or len(self.blocks) > count

    def expect(self, x: ndarray, tolerance: float) -> None:
        """Tighten around a likely solution, with the lazy rows that it is up against."""
        for tangents in self.tangents:
            self.blocks += tangents.around(x, tolerance)
        self._separate(x, stretch=1.001)

    def start_with(self, warm_start: WarmStart) -> None:
        """Its cuts, and the lazy rows that it is up against. They may be of the first columns only."""
        if (near := warm_start.near) is not None:
            self._separate(np.pad(np.nan_to_num(near), (0, self.program.width - len(near))), stretch=1.02)
        if cuts := warm_start.cuts:
            self.blocks.append(Cuts(cuts.matrix, cuts.lower, cuts.upper))

    def _understatement(self, x: ndarray) -> float:
        program = self.program
        if self.segments or any(c.cone or not program.cost[c.value].all() for c in program.each(Curve)):
            return np.inf  # their errors reach the objective through rows
        return float(program.cost @ (program.exact(x) - x))

    def make_exclusive(self, x: ndarray) -> bool:
        """Turn into binaries the switches that `x` leaves half open."""
        count = self.integer.sum()
        for pair in self.program.each(Exclusive):
            self.integer[pair.value[pair.broken(x)]] = True
        return bool(self.integer.sum() > count)

    def _separate(self, x: ndarray, stretch: float = 1.0) -> bool:
        lazy, width = self.program.lazy, self.program.width
        if lazy is None or (found := lazy.broken_by(x, stretch)) is None:
            return False
        new = np.flatnonzero([key not in self._keys for key in found.keys])
        if not len(new):
            return False
        weights = found.weights[new]
        matrix = weights @ lazy.entries.matrix(width)
        if lazy.slack is not None:
            matrix = matrix - lazy.slack[found.slots[new]].matrix(width)
        upper = found.upper[new] - weights @ lazy.entries.constant
        self._add_lazy(
            LazyBlock(matrix, np.full(len(new), -np.inf), upper, [found.keys[i] for i in new], weights)
        )
        return True

    def _add_lazy(self, block: LazyBlock) -> None:
        self.blocks.append(block)
        self._keys.update(block.keys)

    def learn_from(self, other: "Relaxation", tangents: bool = False) -> None:
        """Take over the lazy rows, cuts and binaries that a copy has found, without any slack that it has."""
        width = self.program.width
        self.integer |= other.integer[:width]
        for block in other.blocks:
            if isinstance(block, LazyBlock) and not self._keys.issuperset(block.keys):
                self._add_lazy(replace(block, matrix=block.matrix[:, :width]))
            elif isinstance(block, Cuts) and not any(block is own for own in self.blocks):
                self.blocks.append(block)
        for own, finer in zip(self.tangents, other.tangents, strict=True) if tangents else ():
            self.blocks += own.adopt(finer)

    def linear(self) -> Linear:
        """The mixed-integer linear program as it stands. Segments add their columns at the end."""
        program, blocks, integer = self.program, list(self.blocks), self.integer
        for segments in self.segments:
            blocks += segments.rows(len(integer))
            integer = np.r_[integer, np.repeat([True, False], len(segments))]
        extra = np.zeros(len(integer) - program.width)
        return Linear(
            cost=np.r_[program.cost, extra],
            constant=program.constant,
            lower=np.r_[program.lower, extra],
            upper=np.r_[program.upper, extra + 1],
            integer=integer,
            rows=stack(blocks, len(integer)),
        )

    def lp(self, **options: Any) -> Highs:
        """The relaxation without integrality, in an instance that lives on from one call to the next."""
        if self._lp is None or (self.segments and self._blocks_in_lp < len(self.blocks)):
            linear = self.linear().without_integers()
            if self._reduce:
                idle = np.pad(self.program.penalties, (0, len(linear.cost) - self.program.width))
                self._lp, self._start = PresolvedLP(linear, idle, self._start, **options), None
            else:
                self._lp = Highs(linear, **options)
        elif self._blocks_in_lp < len(self.blocks):
            self._lp.add_rows(stack(self.blocks[self._blocks_in_lp :], self.program.width))
        self._blocks_in_lp = len(self.blocks)
        return self._lp

    def forget_basis(self) -> None:
        """After a large change, presolve saves more than the last basis does."""
        self._lp = None

    def vertex(self) -> Vertex | None:
        """Of the last LP."""
        return self._lp.vertex() if isinstance(self._lp, PresolvedLP) else None

    def loosen(self, slightly: bool) -> None:
        """The program's bounds are wider now. The next LP starts from the last one's basis."""
        start = self.vertex()
        self._lp, self._start = None, start and replace(start, is_near=slightly)

    def solve_lp(self, clock: Clock, **options: float) -> Run:
        run = self.lp(**options).solve_lp(clock)
        return run if run.x is None else replace(run, x=run.x[: self.program.width])

    def duals(self) -> ndarray:
        """Of the last LP, with 0 for the rows that have come since."""
        duals = self._lp.duals()
        return np.pad(duals, (0, sum(map(len, self.blocks[self._blocks_in_lp :]))))

    def split_duals(self, duals: ndarray) -> tuple[ndarray, ndarray | None]:
        """The duals of the program's rows, and what the lazy rows pay per unit of each of their entries."""
        lazy = self.program.lazy
        prices, first = None if lazy is None else np.zeros(len(lazy.entries.constant)), 0
        for block in self.blocks[: self._blocks_in_lp]:
            if isinstance(block, LazyBlock):
                prices = prices + block.weights.T @ duals[first : first + len(block)]
            first += len(block)
        return duals[: len(self.program.rows)], prices


def is_native(curve: Curve) -> bool:
    return curve.shape is SQUARE or curve.shape.native is not None


def rests_on_samples(program: Program, native: bool) -> bool:
    """Whether a relaxation may cut off what a curve does between two of its samples."""
    return any(curve.is_sampled and not (native and is_native(curve)) for curve in program.each(Curve))


def refuse_products(program: Program) -> None:
    if program.each(Product):
        raise InputError("this formulation multiplies two variables, which only solver='gurobi' takes")


def by_argument(curves: list[Curve]) -> list[list[Curve]]:
    groups: dict[bytes, list[Curve]] = {}
    for curve in curves:
        groups.setdefault(curve.argument.columns.tobytes(), []).append(curve)
    return list(groups.values())


def _influence(program: Program) -> ndarray:
    """The largest coefficient of each column."""
    return np.maximum(abs(program.cost), program.rows.largest_by_column())
