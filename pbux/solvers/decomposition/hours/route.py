"""Temporal decomposition: relax-and-fix and a Lagrangian bound in turn, with ever longer windows."""

import numpy as np
from numpy import ndarray

from pbux.solvers.branching.rens import rounded_up, whole_range
from pbux.solvers.decomposition.hours.bounds import ROUGH, Bounds
from pbux.solvers.decomposition.hours.relax_and_fix import RelaxAndFix
from pbux.solvers.decomposition.hours.windows import Windows
from pbux.solvers.outer_approximation import OuterApproximation
from pbux.solvers.state import AuxiliarySearch, SearchState
from pbux.solvers.warm_start import WarmStart

_REACH = 2  # hours around each fractional step in which a unit is free, in the second schedule


def search_by_windows(state: SearchState, windows: Windows, warm_start: WarmStart | None) -> WarmStart | None:
    """It ends when the search is finished, or the windows have grown to the whole horizon.

    It returns the warm start with what it has learnt.
    """
    is_slow = windows.has_long_memory
    relaxed = windows.longer(3, windows.margin) if is_slow else windows  # the spans of the LPs
    branched = windows  # and of the MIPs
    if warm_start is not None and warm_start.ample is not None:
        ranges = whole_range(state.program, warm_start.ample, warm_start.ample)
        first = RelaxAndFix(state, windows, "a first schedule", ranges, warm_start=warm_start, rough=True)
        first.build(may_detour=not is_slow)  # its detours would take as long as the rough pass
    if is_slow and not state.finished:  # so a rough pass gives a good schedule first
        bounds = Bounds(state, windows, warm_start, max(state.options.gap, ROUGH))
        if bounds.relax(relaxed) and not state.finished and not _round(state, windows, bounds):
            _follow(state, windows, bounds, reach=0)
        warm_start = bounds.warm_start
    while not state.finished and len(branched.spans) > 1:
        bounds, before = Bounds(state, branched, warm_start, state.options.gap), state.bound
        followed = bounds.relax(relaxed) and _follow(state, windows, bounds, reach=0)
        warm_start = bounds.warm_start
        # A plan that cannot be followed comes from LPs that saw too little. Longer ones are cheap.
        worth_it = relaxed is not branched and state.suffices(2 * state.bound - before)
        if len(relaxed.spans) > 1 and (worth_it or not followed) and not is_slow:
            relaxed = relaxed.longer(4)
            continue
        if is_slow:  # there a better schedule comes sooner than a better bound
            _follow(state, windows, bounds, _REACH)
        else:
            _improve(state, branched, bounds)
        for briefly in (True, False) if is_slow else (False,):
            bounds.branch(briefly)
            _follow(state, branched, bounds, _REACH)
        branched = branched.longer(2)
        relaxed = max(branched, relaxed, key=lambda each: each.length)
    if state.incumbent is not None and not len(state.incumbent.duals):
        _polish(state, windows, state.incumbent.x)
    return warm_start


def dispatch_by_windows(state: SearchState, windows: Windows, commitment: ndarray) -> None:
    RelaxAndFix(state, windows, "the dispatch", whole_range(state.program, commitment, commitment)).build()
    if state.incumbent is not None:
        _polish(state, windows, state.incumbent.x)


def _round(state: SearchState, windows: Windows, bounds: Bounds) -> bool:
    """Round the plan up, and improve on that. It backtracks less than following it. False if it fails."""
    program, plan = state.program, bounds.plan
    if (x := rounded_up(program, plan.x, state.clock)) is None:
        return False
    ranges = whole_range(program, x, x)
    rounded = RelaxAndFix(state, windows, "the plan rounded up", ranges, None, bounds.warm_start, rough=True)
    rounded.build()
    if rounded.has_schedule:
        ranges = whole_range(program, np.minimum(plan.low, rounded.x), np.maximum(plan.high, rounded.x))
        stage, gap = "a better schedule", bounds.gap / 3
        RelaxAndFix(state, windows, stage, ranges, plan.x, bounds.warm_start, gap=gap).improve(
            rounded.x, windows.spans
        )
    return rounded.has_schedule


def _improve(state: SearchState, windows: Windows, bounds: Bounds) -> None:
    """Fix-and-optimise: near the plan, and then from each window's own LP, as long as that pays."""
    program, plan = state.program, bounds.plan
    for anew in (False, True):
        turns = [] if state.finished or state.incumbent is None else bounds.turns()
        for done, turn in enumerate(turns, 1):
            assert state.incumbent is not None
            x, before = state.incumbent.x, state.objective
            near = whole_range(program, np.minimum(plan.low, x), np.maximum(plan.high, x))
            ranges, stage = (program.lower, program.upper) if anew else near, "a better schedule"
            better = RelaxAndFix(state, windows, stage, ranges, plan.x, bounds.warm_start, gap=bounds.gap / 3)
            better.improve(x, turn, anew)
            # At twice this rate, would the other turns close the gap?
            hope = state.objective - 2 * (len(turns) - done) * (before - state.objective)
            if state.finished or (anew and not state.proves(hope, state.bound)):
                return


def _follow(state: SearchState, windows: Windows, bounds: Bounds, reach: float) -> bool:
    """False if some window could not keep to the plan."""
    if state.finished:
        return False
    low, high = bounds.plan.low, bounds.plan.high
    if reach and state.incumbent is not None:  # so that each window has a way to go on
        low, high = np.minimum(low, state.incumbent.x), np.maximum(high, state.incumbent.x)
    ranges = whole_range(state.program, low, high, reach)
    stage, plan, warm_start = "a schedule near the bound", np.nan_to_num(bounds.plan.x), bounds.warm_start
    if len(bounds.windows.linking_rows) and not len(windows.everywhere) and not reach:
        # Windows are much quicker with those rows priced than with a share of each. The dispatch mends it.
        priced = AuxiliarySearch(
            state, bounds.with_linking_rows_priced(), state.options.gap, "at prices", 0.8, False
        )
        followed = RelaxAndFix(
            priced, Windows(priced.program, windows.length), stage, ranges, plan, warm_start
        ).build()
        if priced.incumbent is not None:
            _polish(state, windows, priced.incumbent.x)
        if state.finished or (followed and state.proves((state.objective + state.bound) / 2, state.bound)):
            return True
    return RelaxAndFix(state, windows, stage, ranges, plan, warm_start, gap=bounds.gap).build()


def _polish(state: SearchState, windows: Windows, x: ndarray) -> None:
    if state.clock.left and len(windows.stretches) == 1:  # as a whole, it has duals too
        state.begin("the dispatch across the cuts")
        OuterApproximation(state).try_commitment(x)
    elif state.clock.left:
        RelaxAndFix(state, windows, "the dispatch across the cuts", whole_range(state.program, x, x)).polish(
            x
        )
