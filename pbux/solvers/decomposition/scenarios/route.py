"""Adaptive partitioning of the scenarios (Song and Luedtke, 2015).

The aggregated program gives a commitment and a bound. With that commitment fixed, the scenarios are
dispatched one by one, which gives an incumbent. If the mean of all leaves a wide gap, Benders cuts come
next. While the gap is open after that, the groups whose dispatches differ most are split.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy import ndarray

from pbux.parallel.workers import parallel_map
from pbux.solvers.approximation.dispatch import is_quicker_roughly
from pbux.solvers.branching.covers import cover_rows
from pbux.solvers.decomposition.parts import Attempt, Axis, first_solution, refitted
from pbux.solvers.decomposition.scenarios.aggregation import Aggregation
from pbux.solvers.decomposition.scenarios.benders import search_by_benders
from pbux.solvers.direct import Unbounded
from pbux.solvers.program import NOBODY, Program, groups
from pbux.solvers.state import AuxiliarySearch, SearchState, relative_gap
from pbux.solvers.tuning import tuning
from pbux.solvers.warm_start import WarmStart

_FIRST_GAP = 1e-3
_SHARE_OF_TIME = 0.5  # the rest is for the dispatches
_GROWTH = 3  # of the number of groups in each round


def has_many_scenarios(program: Program) -> bool:
    if program.scenario_index is None or len(program.scenario_index.probability) < tuning().fewest_scenarios:
        return False
    once = program.scenario == NOBODY
    return bool((~once).sum() >= tuning().columns_for_aggregation and program.undecided[once].any())


def search_aggregated(
    state: SearchState,
    warm_start: WarmStart | None,
    search: Callable[[SearchState, WarmStart | None, bool], None],
) -> None:
    """It ends when the search is finished, or when there are so many groups that they save little."""
    program = state.program
    assert program.scenario_index is not None
    count, covers, axis = (
        len(program.scenario_index.probability),
        cover_rows(program),
        Axis(program, program.scenario),
    )
    group = np.zeros(count, int)
    if state.incumbent is not None:
        group = _split(program, group, state.incumbent.x)
    while group.max() < count / 2 and not state.finished:
        aggregation = Aggregation(program, covers, group)
        if not aggregation.is_relaxation and state.incumbent is not None:
            group = _split(program, group, state.incumbent.x)
            continue
        label = f"the mean of each of {group.max() + 1} groups" if group.any() else "the mean scenario"
        own = AuxiliarySearch(
            state,
            aggregation.program,
            _gap_of_aggregation(state),
            label,
            _SHARE_OF_TIME,
            aggregation.is_relaxation,
        )
        briefly = not group.any()  # the mean of all may be far off, which only its dispatch shows
        with suppress(Unbounded):  # a row that was dropped may have been the limit
            search(own, warm_start and warm_start.mapped(aggregation.mean), briefly)
        if own.incumbent is None or state.finished:
            return
        x, failed = own.incumbent.x[aggregation.column], np.zeros(count, bool)
        if state.incumbent is None and is_quicker_roughly(program):  # so that a time limit leaves a schedule
            x, failed = _dispatched(state, axis, x, rough=True)
        if not failed.any():
            x, failed = _dispatched(state, axis, x)
        if not (
            state.finished
            or group.any()
            or relative_gap(state.objective, state.bound) < tuning().gap_for_benders
        ):
            search_by_benders(state, x, partial(_dispatched, state, axis))
        if not state.finished:
            group = _refined(group, failed) if failed.any() else _split(program, group, x)


def _gap_of_aggregation(state: SearchState) -> float:
    """It need not be far below what the means leave open."""
    if state.incumbent is None:
        return max(state.options.gap, _FIRST_GAP)
    return max(state.options.gap / 3, min(relative_gap(state.objective, state.bound) / 8, _FIRST_GAP / 3))


def _dispatched(state: SearchState, axis: Axis, x: ndarray, rough: bool = False) -> tuple[ndarray, ndarray]:
    """Each scenario's dispatch under the first stage of `x`, and which scenarios have none."""
    program, count = state.program, axis.position.max() + 1
    are_tied = (axis.first < axis.last).any()
    spans = [range(count)] if are_tied else [range(at, at + 1) for at in range(count)]
    first_stage, failed = x.copy(), np.ones(count, bool)
    stage = "a first dispatch" if rough else "the dispatch"

    def task(span: range) -> partial:
        lazy = program.lazy and program.lazy.part(scenarios=slice(span.start, span.stop))
        part = axis.part(span, axis.rows_ending_in(span), lazy)
        attempt = Attempt(part.fixed(~part.own, first_stage).program, state.options.gap / 10, rough=rough)
        return partial(first_solution, part.columns, [attempt])

    answers = parallel_map(map(task, spans), state.clock)
    for span, (columns, found) in zip(spans, answers, strict=False):
        state.begin(f"{stage} of scenario {span.stop} of {count}")
        if found is not None:
            x[columns], failed[span] = found, False
    if not failed.any():
        x = refitted(program, x, _is_threshold(program))
        state.offer_whole(x)
    return x, failed


def _is_threshold(program: Program) -> ndarray:
    """Columns of no unit and no hour, such as the value at risk. They are settled last."""
    return (program.hour == NOBODY) & (program.unit == NOBODY)


def _refined(group: ndarray, apart: ndarray) -> ndarray:
    """The groups with the members `apart` split off. If that changes nothing, those groups are halved."""
    finer = np.unique(2 * group + apart, return_inverse=True)[1]
    if finer.max() > group.max():
        return finer
    odd = np.argsort(np.argsort(group, kind="stable")) % 2 == 1
    finer = np.unique(2 * group + (apart & odd), return_inverse=True)[1]
    return finer if finer.max() > group.max() else np.arange(len(group))


def _split(program: Program, group: ndarray, x: ndarray) -> ndarray:
    """More groups. Scenarios with other costs part first; then a split follows the widest spread of `x`."""
    assert program.scenario_index is not None
    chance, index = program.scenario_index.probability, program.scenario_index.of_column
    paid = np.flatnonzero((program.scenario != NOBODY) & (program.cost + program.tiebreak != 0))
    place = program.scenario[paid], np.unique(index[paid], return_inverse=True)[1]
    values, costs = np.zeros((2, len(group), place[1].max(initial=0) + 1))
    values[place] = x[paid]
    costs[place] = (program.cost * (program.lower < program.upper))[paid] / np.maximum(chance, 1e-300)[
        place[0]
    ]
    kinds = np.c_[group, costs[:, costs.all(axis=0)].astype(np.float32), _in_the_tail(program, x)]
    alike = np.unique(kinds, axis=0, return_inverse=True)[1]
    if alike.max() > group.max():
        return alike
    members = groups(group, group.max() + 1)
    for _ in range(min(_GROWTH * len(members), len(group)) - len(members) + (len(members) == 1)):
        spreads = [
            (len(own) > 1) * (1e-9 + values[own].var(axis=0).sum() * chance[own].sum()) for own in members
        ]
        widest = members.pop(int(np.argmax(spreads)))
        centred = values[widest] - values[widest].mean(axis=0)
        along = np.linalg.eigh(centred @ centred.T)[1][:, -1]
        order, below = widest[np.argsort(along)], np.clip((along < 0).sum(), 1, len(widest) - 1)
        members += [own for own in (order[:below], order[below:]) if len(own)]
    finer = np.zeros_like(group)
    for number, own in enumerate(members):
        finer[own] = number
    return finer


def _in_the_tail(program: Program, x: ndarray) -> ndarray:
    """By scenario: 1 if a row on a column of no unit and no hour binds it, and 2 if it pays for that."""
    assert program.scenario_index is not None
    timeless = _is_threshold(program)
    rows = program.rows[abs(program.rows.matrix) @ timeless > 0]
    binding = rows[rows.excess(x) > -1e-6].extremes(program.scenario)[1]
    paying = program.scenario[timeless & (x > program.lower + 1e-6)]
    scenarios = np.arange(len(program.scenario_index.probability))
    return 1 * np.isin(scenarios, binding) + np.isin(scenarios, paying)
