"""Outer approximation: a linear relaxation proposes commitments, and their exact dispatches tighten it.

Every incumbent comes from such a dispatch.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.solvers.approximation.dispatch import dispatch
from pbux.solvers.approximation.piecewise import with_unscaled_cone_cuts
from pbux.solvers.approximation.relaxation import EXACT, Relaxation
from pbux.solvers.backends.highs import Highs, Run
from pbux.solvers.backends.presolve import PresolvedMIP, Vertex
from pbux.solvers.branching.cuts import Rounding
from pbux.solvers.branching.root import Relaxed
from pbux.solvers.program import Linear, stack
from pbux.solvers.state import SearchState
from pbux.solvers.terms import Curve


class OuterApproximation:
    def __init__(self, state: SearchState) -> None:
        self.state, self.program, self.options = state, state.program, state.options
        on_gurobi = self.options.solver == "gurobi"
        self.relaxation = Relaxation(self.program, native=on_gurobi, reduce=True)
        # Gurobi's commitment is dispatched like any other, which makes its prices exact too.
        self._dispatcher = Relaxation(self.program, reduce=True) if on_gurobi else self.relaxation
        self.vertex: Vertex | None = None  # of the root LP
        self.rounding = Rounding(self.program)
        self.tolerance = EXACT  # how far a term may be off in the relaxation
        self._tried: set[bytes] = set()  # commitments

    def expect(self, near: ndarray) -> None:
        """Put tangents around a likely solution. The incumbent needs no second dispatch."""
        self.tolerance = self.state.tolerance(self.program.objective(near))
        self.relaxation.expect(near, 3 * self.tolerance)
        if self.state.incumbent is not None:
            self._tried.add(self._key(self.state.incumbent.x))

    def note(self, relaxed: Relaxed) -> None:
        self.state.raise_bound(relaxed.bound)
        self.vertex = relaxed.vertex
        self.tolerance = self.state.tolerance(relaxed.objective)

    def slack(self, objective: float) -> float:
        """What the exact objective may add to that of the relaxation."""
        return 0.1 * self.state.gap * abs(objective) if self.program.terms else 0.0

    def mip(self, linear: Linear, most_nodes: int | None, **options: Any) -> Highs | PresolvedMIP:
        if most_nodes is not None:  # strong branching pays only in a large tree
            options |= {"mip_max_nodes": most_nodes, "mip_pscost_minreliable": 0}
        if any(curve.cone for curve in self.program.each(Curve)):
            options["presolve"] = "off"  # among a cone's nearly parallel cuts, it has cut off the optimum
        rows = stack(
            [with_unscaled_cone_cuts(linear.rows, self.program.each(Curve)), self.rounding.covers],
            len(linear.cost),
        )
        solver = Highs if self.options.whole else PresolvedMIP
        return solver(replace(linear, rows=rows), self.options.threads, **options)

    def take(self, run: Run) -> bool:
        """Dispatch a run's solution and tighten the relaxation there. False if nothing was learnt."""
        if run.x is None:
            return False

        def knowledge() -> tuple[float, ...]:
            return len(self.relaxation.blocks), self.relaxation.integer.sum(), self.state.objective

        before, x = knowledge(), run.x[: self.program.width]
        for candidate in (x, *reversed(run.earlier)):
            if self.try_commitment(candidate[: self.program.width]):
                break
        if self.state.finished:
            return True
        refined = self.relaxation.refine(x, self.tolerance) | self.relaxation.make_exclusive(x)
        return refined or knowledge() != before

    def try_commitment(self, x: ndarray) -> bool:
        """Dispatch the commitment in `x`. False if it has no dispatch."""
        state = self.state
        self._dispatcher.learn_from(self.relaxation)
        x = self.program.with_whole_switches(x)
        key = self._key(x)
        if key in self._tried and state.incumbent is not None:
            return True
        self._tried.add(key)
        found = dispatch(self._dispatcher, x, state.clock)
        self.relaxation.learn_from(self._dispatcher)
        if found is None:
            return False
        state.offer(found)
        if not state.finished:
            self.relaxation.refine(found.x, self.tolerance)
        return True

    def _key(self, x: ndarray) -> bytes:
        return x[self._dispatcher.integer].round().astype(np.int32).tobytes()
