"""The search of a long horizon: a schedule first, then a bound, and then more of each until they meet."""

import numpy as np
from numpy import ndarray

from pbux.solvers.branching.neighbourhood import whole_range
from pbux.solvers.decomposition.hours.bounds import Bounds
from pbux.solvers.decomposition.hours.schedules import Sweep
from pbux.solvers.decomposition.hours.windows import Windows
from pbux.solvers.direct import DirectSearch
from pbux.solvers.guess import Guess
from pbux.solvers.proof import MergedProof, Proof

_REACH = 2  # hours around each doubt in which a unit is free, in the second schedule


def search_by_windows(proof: Proof, windows: Windows, guess: Guess | None) -> None:
    """It ends when the proof is finished, or when the windows have grown to the whole horizon."""
    program = proof.program
    if guess is not None and guess.ample is not None:
        ranges = whole_range(program, guess.ample, guess.ample)
        Sweep(proof, windows, "a first schedule", ranges, guess=guess, rough=True).build()
    relaxed = branched = windows  # the spans of the LPs, and of the MIPs
    while not proof.finished and len(branched.spans) > 1:
        bounds, before = Bounds(proof, branched, guess), proof.bound
        followed = bounds.relax(relaxed) and _follow(proof, windows, bounds, guess, reach=0)
        # A plan that cannot be followed comes from LPs that saw too little. Longer ones are cheap.
        worth_it = relaxed is not branched and proof.suffices(2 * proof.bound - before)
        if len(relaxed.spans) > 1 and (worth_it or not followed):
            relaxed = relaxed.longer(4)
            continue
        bounds.branch()
        _follow(proof, branched, bounds, guess, _REACH)
        branched = branched.longer(2)
        relaxed = max(branched, relaxed, key=lambda each: each.length)
    if proof.best is not None and not len(proof.best.duals):
        _polish(proof, windows, proof.best.x)


def dispatch_by_windows(proof: Proof, windows: Windows, commitment: ndarray) -> None:
    Sweep(proof, windows, "the dispatch", whole_range(proof.program, commitment, commitment)).build()
    if proof.best is not None:
        _polish(proof, windows, proof.best.x)


def _follow(proof: Proof, windows: Windows, bounds: Bounds, guess: Guess | None, reach: float) -> bool:
    """False if some window could not keep to the plan."""
    if proof.finished:
        return False
    ranges = whole_range(proof.program, bounds.plan.low, bounds.plan.high, reach)
    stage, plan = "a schedule near the bound", np.nan_to_num(bounds.plan.x)
    if len(bounds.windows.long_ties) and not len(windows.everywhere) and not reach:
        # Windows are much quicker at the ties' prices than with a share of each. The dispatch mends the rest.
        priced = MergedProof(
            proof, bounds.with_long_ties_priced(), proof.options.gap, "at prices", 0.8, False
        )
        followed = Sweep(priced, Windows(priced.program, windows.length), stage, ranges, plan, guess).build()
        if priced.best is not None:
            _polish(proof, windows, priced.best.x)
        if proof.finished or (followed and proof.proves((proof.objective + proof.bound) / 2, proof.bound)):
            return True
    return Sweep(proof, windows, stage, ranges, plan, guess).build()


def _polish(proof: Proof, windows: Windows, x: ndarray) -> None:
    if proof.clock.left and len(windows.stretches) == 1:  # as a whole, it has duals too
        proof.begin("the dispatch across the cuts")
        DirectSearch(proof).try_commitment(x)
    elif proof.clock.left:
        Sweep(proof, windows, "the dispatch across the cuts", whole_range(proof.program, x, x)).polish(x)
