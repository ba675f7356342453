"""Upper bounds on the worst case of a commitment. Each comes with the dispatches that prove it.

Corridors: a row that ties hours, such as a ramp, is split into a share for each hour. Any dispatches that
keep to their shares fit together, so each hour's few vertices can be dispatched on their own, and the total
budget is a knapsack. A mean of those dispatches serves any point between vertices, and needs no foresight.
Where ramps or stores have to answer to the deviations, that bound is loose. A small set is then listed whole.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.parallel.clock import Clock
from pbux.solvers.approximation.dispatch import is_quicker_roughly
from pbux.solvers.approximation.relaxation import EXACT, Relaxation
from pbux.solvers.decomposition.worst_case.budget_set import BudgetSet
from pbux.solvers.decomposition.worst_case.extensive_form import ExtensiveForm, ties_hours, with_rows
from pbux.solvers.decomposition.worst_case.redispatch import Redispatch, presolved, solved
from pbux.solvers.options import Options
from pbux.solvers.program import NOBODY, Program, Rows, stack
from pbux.solvers.search import search
from pbux.solvers.state import SearchState
from pbux.solvers.terms import Curve, Exclusive

_MOST_ROUNDS, _NEW_AT_ONCE = 30, 2  # of vertices for each hour
_FIRMEST = 1e4


@dataclass(frozen=True)
class Guarantee:
    objective: float  # inf if the `dearest` vertex has no dispatch
    dearest: ndarray
    dispatches: ndarray  # a row for each vertex
    mixes: bool = False  # each hour may be taken from another row
    wastes: bool = False  # at some vertex it would pay to charge and discharge at once


def tolerance_for(state: SearchState) -> float:
    return (
        state.tolerance(state.bound)
        if is_quicker_roughly(state.program) and np.isfinite(state.bound)
        else EXACT
    )


def by_listing(state: SearchState, program: Program, budget_set: BudgetSet) -> Guarantee | None:
    """`program` has its first stage fixed."""
    redispatch, vertices = Redispatch(program, budget_set, tolerance_for(state)), budget_set.all_vertices()
    dispatches, wastes = np.zeros((len(vertices), program.width)), False
    for at, vertex in enumerate(vertices):
        if not state.clock.left or (found := redispatch.at(vertex, state.clock)) is None:
            return None
        dispatches[at] = found.x
        is_half_open = any(pair.broken(found.x).any() for pair in program.each(Exclusive))
        if found.is_missed or is_half_open or program.fractional(found.x).any():
            realised = program.held(budget_set.columns, vertex * budget_set.size)
            outcome = search(realised, Options(gap=state.gap / 10), state.clock, priced=False)
            if outcome.incumbent is None:
                return Guarantee(np.inf, vertex, dispatches) if outcome.infeasible else None
            dispatches[at] = outcome.incumbent.x
            wastes |= is_half_open and not state.proves(outcome.incumbent.objective, found.cost)
    costs = dispatches @ program.cost + program.constant
    return Guarantee(float(costs.max()), vertices[costs.argmax()], dispatches, wastes=wastes)


def between_vertices(
    state: SearchState, program: Program, budget_set: BudgetSet, listed: Guarantee
) -> Guarantee | None:
    """A listing that also covers partial deviations.

    The dispatch for a whole loss of capacity serves a part of it too. A demand between two vertices is served
    by a mean of their dispatches, but only if those agree on the integers. If not, all take the dearest's.
    """
    is_switch = program.integer.copy()
    for pair in program.each(Exclusive):
        is_switch[pair.value] |= listed.wastes
    switches = listed.dispatches[:, is_switch].round()
    if not budget_set.either_way.any() or np.isinf(listed.objective) or (switches == switches[0]).all():
        return listed
    dearest = (listed.dispatches @ program.cost).argmax()
    return by_listing(state, program.fixed(np.flatnonzero(is_switch), switches[dearest]), budget_set)


class Corridors:
    def __init__(
        self, state: SearchState, program: Program, budget_set: BudgetSet, is_shared: ndarray
    ) -> None:
        """What `is_shared` is the same at all vertices. It may be fixed in `program`, or be chosen here."""
        self._state, self._set, self._width = state, budget_set, program.width
        self._tolerance, self._pairs = tolerance_for(state), program.each(Exclusive)
        program = replace(presolved(program)[0], terms=tuple(program.each(Curve)))
        is_shared = is_shared | program.integer | (program.hour == NOBODY) | (program.lower == program.upper)
        for pair in self._pairs:
            is_shared[pair.value] = True
        for curve in program.each(Curve):
            is_shared[curve.value] = is_shared[curve.used_columns()[:, 1:]].all(axis=1) & (
                program.scenario[curve.value] == NOBODY
            )
        is_shared[budget_set.columns] = False
        self._program = self._with_shares(program, is_shared)
        self._is_shared = np.r_[is_shared, np.ones(self._program.width - program.width, bool)]

    def _with_shares(self, program: Program, is_shared: ndarray) -> Program:
        """Each row across hours, as `a @ x <= b`, with a new column that is at least each hour's terms."""
        ties = program.rows[is_tie := ties_hours(program, is_shared)]
        matrix, most = sparse.vstack([ties.matrix, -ties.matrix]).tocsr(), np.r_[ties.upper, -ties.lower]
        entries, most = matrix[most < np.inf].tocoo(), most[most < np.inf]
        own, hours = ~is_shared[entries.col], self._set.hours
        keys, share = np.unique(
            entries.row[own].astype(int) * hours + program.hour[entries.col[own]], return_inverse=True
        )
        self._row_of_share, count = keys // hours, len(keys)
        self._terms = sparse.csr_array((entries.data[own], (share, entries.col[own])), (count, program.width))
        widened = program.with_columns(np.zeros(count))
        widened.lower[program.width :] = -np.inf
        within = sparse.hstack([self._terms, -sparse.eye_array(count)]).tocsr()
        where = (
            np.r_[entries.row[~own], self._row_of_share],
            np.r_[entries.col[~own], program.width : widened.width],
        )
        summed = sparse.csr_array(
            (np.r_[entries.data[~own], np.ones(count)], where), (len(most), widened.width)
        )
        self._sums = Rows(summed, np.full(len(most), -np.inf), most)
        blocks = [
            program.rows[~is_tie],
            Rows(within, np.full(count, -np.inf), np.zeros(count)),
            self._sums,
        ]
        return replace(widened, rows=stack(blocks, widened.width))

    def guarantee(
        self, known: list[ndarray], near: ndarray, gap: float
    ) -> tuple[Guarantee | None, list[ndarray]]:
        """From some `known` vertices. Others enter as they prove dear. Also returns those worth a look."""
        state, budget_set, rows = self._state, self._set, self._set.hourly_vertices()
        active = [*known, *([0 * known[0]] if budget_set.ties_hours else [])]
        near = np.pad(near, (0, self._program.width - len(near)))
        best, leads, firmness, is_active = None, [], 1.0, np.zeros((len(rows), budget_set.hours), bool)
        for count in range(1, _MOST_ROUNDS):
            state.begin(f"corridors, round {count}")
            if (policy := self._policy(active, near, gap)) is None:
                break
            near, threshold, per_deviation = policy
            fixed = self._program.fixed(np.flatnonzero(self._is_shared), near[self._is_shared])
            redispatch = Redispatch(
                replace(fixed, rows=fixed.rows.allowing(near)), budget_set, self._tolerance, firmness
            )
            redispatch.expect(near)
            if not (found := redispatch.at_each(rows, state.clock)):
                break
            costs = np.array([each.by_hour for each in found])
            most, dearest = budget_set.dearest_mix(rows, costs)
            leads.append(dearest)
            if not (is_missed := any(each.is_missed for each in found)):
                objective = most + found[0].cost - costs[0].sum()
                if best is None or objective < best.objective:
                    best = Guarantee(
                        objective, dearest, np.array([each.x[: self._width] for each in found]), True
                    )
                if state.proves(best.objective, state.bound):
                    break
            excess = costs - threshold - per_deviation * budget_set.by_hour(rows)
            excess[is_active | (excess < 0.1 * state.gap * abs(found[0].cost) / budget_set.hours + 1e-7)] = 0
            if not excess.any() and (not is_missed or (firmness := 100 * firmness) > _FIRMEST):
                break
            for chosen in np.argsort(-excess, axis=0)[:_NEW_AT_ONCE]:
                if excess[chosen, np.arange(budget_set.hours)].any():
                    is_active[chosen, np.arange(budget_set.hours)] = True
                    active.append(budget_set.mixed(rows, chosen))
        return best, leads

    def _policy(
        self, active: list[ndarray], near: ndarray, gap: float
    ) -> tuple[ndarray, ndarray, float] | None:
        """The best corridors for some vertices. An hour costs at most a threshold, and a price per deviation.

        It is the knapsack's dual. Returns a dispatch with its corridors, the thresholds and that price.
        """
        budget_set, hours = self._set, self._set.hours
        form = ExtensiveForm(self._program, self._is_shared, budget_set, active, [])
        counts = budget_set.by_hour(form.vertices).reshape(-1, 1) * budget_set.ties_hours
        thresholds = sparse.vstack([sparse.eye_array(hours)] * len(active))
        caps = sparse.hstack([-form.hourly_costs(self._program.cost), thresholds, counts]).tocsr()[
            form.is_new.ravel()
        ]
        cost, lower = np.r_[np.ones(hours), budget_set.in_all], np.r_[np.full(hours, -np.inf), 0]
        program = with_rows(form.program, cost, lower, caps, np.zeros(caps.shape[0]))
        while (x := self._solved(program, np.nan_to_num(form.spread(near, program.width)), gap)) is not None:
            copies, settled = x[form.column], True
            for pair in self._pairs:  # a store or a link keeps one direction at all vertices
                first, second = copies[:, pair.first].max(axis=0), copies[:, pair.second].max(axis=0)
                copies[:, pair.value], both = first > second, np.minimum(first, second) > 1e-7
                program = program.fixed(form.column[0, pair.value[both]], (first > second)[both])
                settled &= not both.any()
            if settled:
                return self._widened(copies), x[-hours - 1 : -1], x[-1]
        return None

    def _solved(self, program: Program, near: ndarray, gap: float) -> ndarray | None:
        if program.undecided.any():
            clock = Clock(self._state.clock.left / 2, self._state.clock)
            best = search(program, replace(self._state.options, gap=gap), clock, priced=False).incumbent
            return None if best is None else best.x
        if (program.lower > program.upper).any():
            return None
        relaxation = Relaxation(program, reduce=True)
        relaxation.expect(near, self._tolerance)
        return solved(relaxation, self._tolerance, self._state.clock)

    def _widened(self, copies: ndarray) -> ndarray:
        """The first copy, with what each row has to spare dealt out among its hours."""
        x = np.where(self._program.integer, copies[0].round(), copies[0])
        x[self._width :] = (self._terms @ copies[:, : self._width].T).max(axis=1)
        spare = (-self._sums.excess(x)).clip(min=0) / np.bincount(
            self._row_of_share, minlength=len(self._sums)
        )
        x[self._width :] += spare[self._row_of_share]
        return x
