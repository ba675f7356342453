"""The single-unit dynamic programme of Frangioni and Gentile (2006): a unit's best schedule at given prices.

A state is a run that is under way, held as the least cost so far by its present output. A run that is nowhere
cheaper than another is dominated and dropped, so few are left in each step, and the time is about linear in
the steps. It is plain Python, in the forms that numba compiles.
"""

from math import inf
from typing import Any, NamedTuple

from pbux.solvers.single_unit.costs import Cost, least, parabola, plus, within_reach

_ROUNDING = 1e-6  # MW by which limits may miss each other, as in the solvers
_MOST_RUNS = 400  # at a time; beyond that, a solver is quicker
BEFORE = -1_000_000_000  # when a run or a rest began that was under way before the first step


class Unit(NamedTuple):
    """Costs are net of earnings, and are inf for what is ruled out. The scenarios share the commitment."""

    min_up: int
    min_down: int
    was_on: bool
    reserve_burns: bool  # so the square and the curve are of the load, and not of the output
    # By step
    must_run: Any
    on_cost: Any  # beyond that of being off
    start_cost: Any
    stop_cost: Any
    first_discount: Any  # on the first start of a unit that began off
    discount: Any  # on a start, by step and the length of the rest from 1 on
    # By scenario
    ramp_up: Any
    ramp_down: Any
    startup_limit: Any
    shutdown_limit: Any
    reserve_max: Any
    initial_low: Any  # the range of the output before the first step
    initial_high: Any
    curve_start: Any
    curve_widths: Any  # and by segment
    # By scenario and step. The load is output and reserve together
    low: Any
    high: Any
    power_cost: Any
    reserve_cost: Any
    square_cost: Any
    curve_slopes: Any  # and by segment


# When it began, what has been paid whatever the output, and the rest of the cost in each scenario.
Run = tuple[int, float, list[Cost]]


def best_schedule(unit: Unit, on: Any, power: Any, load: Any) -> float:
    """Fill in the schedule, and return its cost. That is inf if the programme finds none."""
    steps = len(on)
    began, rested = [BEFORE] * (steps + 1), [BEFORE] * (steps + 1)
    cost, end = _least_cost(unit, began, rested)
    while cost < inf and end > 0:
        first = max(began[end], 0)
        for step in range(first, end):
            on[step] = 1.0
        for scenario in range(len(power)):
            _dispatch(unit, scenario, began[end], end, power[scenario], load[scenario])
        end = BEFORE if began[end] == BEFORE else rested[first]
    return cost


def _least_cost(unit: Unit, began: list[int], rested: list[int]) -> tuple[float, int]:
    """And where the last run ends. `began` is by a run's end, and `rested` the end before, by its start."""
    steps, scenarios, memory = len(unit.on_cost), range(len(unit.low)), len(unit.discount[0])
    before = [parabola(unit.initial_low[s], unit.initial_high[s], 0.0, 0.0) for s in scenarios]
    runs = [(BEFORE, 0.0, before)][: 1 if unit.was_on else 0]
    stopped = [inf] * steps  # the least cost with a stop in that step
    never_on = inf if unit.was_on else 0.0
    cold, cold_since, shortest_cold = inf, BEFORE, max(unit.min_down, memory + 1)
    for t in range(steps):
        stopped[t], began[t] = _best_end(unit, runs, t)
        if t >= shortest_cold and stopped[t - shortest_cold] <= cold:
            cold, cold_since = stopped[t - shortest_cold], t - shortest_cold
        best = _cheaper((never_on - unit.first_discount[t], BEFORE), cold, cold_since)
        for rest in range(unit.min_down, min(memory, t) + 1):
            best = _cheaper(best, stopped[t - rest] - unit.discount[t][rest - 1], t - rest)
        started, rested[t] = best
        if unit.must_run[t]:
            cold = never_on = inf
            for step in range(max(t - shortest_cold, 0), t + 1):
                stopped[step] = inf
        runs = _undominated(unit, _one_step_on(unit, runs, started + unit.start_cost[t], t), t)
        if len(runs) > _MOST_RUNS:
            return inf, BEFORE
    cost, began[steps] = _best_end(unit, runs, steps)
    best = _cheaper((never_on, BEFORE), cold, cold_since)
    for step in range(max(steps - shortest_cold, 0), steps):
        best = _cheaper(best, stopped[step], step)
    return _cheaper(best, cost, steps)


def _cheaper(best: tuple[float, int], cost: float, step: int) -> tuple[float, int]:
    return (cost, step) if cost < best[0] else best


def _best_end(unit: Unit, runs: list[Run], end: int) -> tuple[float, int]:
    """The least cost of a run that ends before this step, and when that run began."""
    best, is_stop = (inf, BEFORE), end < len(unit.on_cost)
    for began, paid, costs in runs:
        if not is_stop or end - began >= unit.min_up:
            total = paid + (unit.stop_cost[end] if is_stop else 0.0)
            for scenario in range(len(costs)):
                cap = _last_cap(unit, scenario, end)
                total += least(costs[scenario], cap)[1] if costs[scenario][0] <= cap + _ROUNDING else inf
            best = _cheaper(best, total, began)
    return best


def _last_cap(unit: Unit, scenario: int, end: int) -> float:
    """Whether a unit may stop at once is for `must_run` to say."""
    return unit.shutdown_limit[scenario] if 0 < end < len(unit.on_cost) else inf


def _one_step_on(unit: Unit, runs: list[Run], start_cost: float, t: int) -> list[Run]:
    """The runs that go on through step `t`, and one that starts there."""
    scenarios, later = range(len(unit.low)), runs[:0]
    stage = [_of_output(unit, s, t) for s in scenarios]
    for began, paid, costs in runs:
        went_on = [
            plus(within_reach(costs[s], unit.ramp_up[s], unit.ramp_down[s]), stage[s], 1.0) for s in scenarios
        ]
        later.append((began, paid + unit.on_cost[t], went_on))
    later.append((t, start_cost + unit.on_cost[t], [_at_start(unit, s, stage[s]) for s in scenarios]))
    return [run for run in later if _is_possible(run)]


def _is_possible(run: Run) -> bool:
    possible = run[1] < inf
    for low, high, _, _ in run[2]:
        possible &= low <= high + _ROUNDING
    return possible


def _at_start(unit: Unit, scenario: int, stage: Cost) -> Cost:
    return plus(stage, parabola(stage[0], min(stage[1], unit.startup_limit[scenario]), 0.0, 0.0), 1.0)


def _undominated(unit: Unit, runs: list[Run], t: int) -> list[Run]:
    kept = runs[:0]
    for at in range(len(runs)):
        is_dominated = False
        for other in kept:
            is_dominated = is_dominated or _dominates(other, runs[at])
        for later in range(at + 1, len(runs)):
            may_stop = t + 1 - runs[later][0] >= unit.min_up
            is_dominated = is_dominated or (may_stop and _dominates(runs[later], runs[at]))
        if not is_dominated:
            kept.append(runs[at])
    return kept


def _dominates(one: Run, other: Run) -> bool:
    """Whether `one` reaches all the outputs of the `other`, and none at a higher cost."""
    at_lowest = other[1] - one[1]
    for s in range(len(one[2])):
        if one[2][s][0] > other[2][s][0] or one[2][s][1] < other[2][s][1]:
            return False
    for s in range(len(one[2])):
        at_lowest += least(plus(other[2][s], one[2][s], -1.0), inf)[1]
    return at_lowest >= -1e-13 * (abs(one[1]) + abs(one[2][0][2]) + 1)


def _running(unit: Unit, s: int, t: int, linear: float) -> Cost:
    """The square and the curve, beside a `linear` cost."""
    cost = parabola(unit.low[s][t], unit.high[s][t], linear, unit.square_cost[s][t])
    widths, slopes = unit.curve_widths[s], unit.curve_slopes[s][t]
    if not len(widths) or not widths[0]:
        return cost
    pieces = [(widths[k], slopes[k], 0.0) for k in range(len(widths))]
    return plus(cost, (unit.curve_start[s], inf, 0.0, pieces), 1.0)


def _of_load(unit: Unit, s: int, t: int) -> Cost:
    """The cost of the load, as if all of it were reserve."""
    if unit.reserve_burns:
        return _running(unit, s, t, unit.reserve_cost[s][t])
    return parabola(unit.low[s][t], unit.high[s][t], unit.reserve_cost[s][t], 0.0)


def _of_output(unit: Unit, s: int, t: int) -> Cost:
    """The cost of a step by its output, with the best reserve on top."""
    linear = unit.power_cost[s][t] - unit.reserve_cost[s][t]
    own = (
        parabola(unit.low[s][t], unit.high[s][t], linear, 0.0)
        if unit.reserve_burns
        else _running(unit, s, t, linear)
    )
    return plus(within_reach(_of_load(unit, s, t), 0.0, unit.reserve_max[s]), own, 1.0)


def _dispatch(unit: Unit, s: int, began: int, end: int, power: Any, load: Any) -> None:
    """Forwards, the output that is best for the past; backwards, the nearest that the next step allows."""
    first, up, down = max(began, 0), unit.ramp_up[s], unit.ramp_down[s]
    cost = parabola(unit.initial_low[s], unit.initial_high[s], 0.0, 0.0)
    for t in range(first, end):
        stage = _of_output(unit, s, t)
        cost = _at_start(unit, s, stage) if t == began else plus(within_reach(cost, up, down), stage, 1.0)
        power[t] = least(cost, _last_cap(unit, s, end) if t == end - 1 else inf)[0]
    for t in range(end - 1, first - 1, -1):
        if t < end - 1:
            power[t] = min(max(power[t], power[t + 1] - up), power[t + 1] + down)
        load[t] = min(max(least(_of_load(unit, s, t), inf)[0], power[t]), power[t] + unit.reserve_max[s])
