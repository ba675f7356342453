"""Who is on: starts, stops, minimum times and the initial state (Rajan and Takriti, 2005)."""

from dataclasses import dataclass

import xarray as xr

from pbux.blocks.modes import Changes, mode_changes, one_mode, plant_total
from pbux.modelling.algebra import Expression, Variable, earlier, lags, window
from pbux.modelling.declarations import Shortcut
from pbux.modelling.formulation import Formulation
from pbux.system.budgets import COUNTS, counted
from pbux.system.dataset import over_scenarios
from pbux.system.idling import needs_no_commitment
from pbux.system.modes import has_plants, has_transitions, is_first
from pbux.system.trips import after_own_trip, commits_anew
from pbux.system.unit_limits import position


@dataclass(frozen=True)
class Commitment:
    on: Variable
    start: Variable
    stop: Variable
    min_up: xr.DataArray  # in steps, from 1 to the horizon
    min_down: xr.DataArray
    changes: Changes | None = None  # between the modes of a plant, which are neither starts nor stops

    def entries(self, weights: xr.DataArray) -> Expression:
        """The `window` of a unit's starts, and of the changes into it."""
        starts = window(self.start, weights)
        return starts + window(self.changes.into, weights) if self.changes else starts

    def exits(self, weights: xr.DataArray) -> Expression:
        stops = window(self.stop, weights)
        return stops + window(self.changes.out_of, weights) if self.changes else stops


def commitment(form: Formulation, idle_is_harmless: bool = True) -> Commitment:
    r"""`idle_is_harmless` says that being on at no output restricts nothing beyond the unit's own data.

    Equations
    ---------
    switching : Su (4b)
        u_t - u_{t-1} = v_t - w_t
    min_up : Su (5a), Sijabat (4)
        \sum_{i < T^{up}} v_{t-i} \le u_t
    min_down : Su (5b), Sijabat (5)
        \sum_{i < T^{down}} w_{t-i} \le 1 - u_t
    """
    system, limits = form.system, form.limits
    min_up, min_down, there, must = limits.min_up, limits.min_down, limits.available, limits.must_be_on
    free, own = needs_no_commitment(system, limits), form.has_own_commitment
    if form.stochastic and form.commits_once is not False:
        free = over_scenarios(free, "all")
        if isinstance(form.commits_once, xr.DataArray):
            free = free & form.commits_once.all("scenario")
        there = xr.where(free, over_scenarios(there, "any"), there)  # wind idles through a calm
    if form.stochastic and form.commits_once is True:
        there = over_scenarios(there, "all")
        must = must & (there | limits.held_on)
    may = there & limits.has_rested
    may = over_scenarios(may, "all") if form.stochastic and form.commits_once is True else may

    on = form.variable("on", "unit", "hour", lower=must, upper=may, binary=True, once=form.commits_once)
    can_start, can_stop = limits.can_start, limits.can_stop
    start = form.variable(
        "start", "unit", "hour", upper=can_start, once=form.commits_once, meaning="Whether the unit starts"
    )
    stop = form.variable(
        "stop", "unit", "hour", upper=can_stop, once=form.commits_once, meaning="Whether the unit stops"
    )
    units, change = (
        Commitment(on, start, stop, min_up, min_down, mode_changes(form, start, stop)),
        start - stop,
    )
    if units.changes:
        change = change + units.changes.into.fillna(0) - units.changes.out_of.fillna(0)
    form.constrain(
        "switching",
        on - earlier(on, 1.0 * form.limits.was_on) == change,
        own,
        meaning="A change in `on` is a start or a stop",
        unit="1",
    )
    form.constrain(
        "min_up",
        _recent_starts(form, units) <= on,
        own,
        meaning="A unit stays on after a start",
        unit="1",
    )
    form.constrain(
        "min_down",
        units.exits(lags(int(min_down.max())) < min_down) + on <= 1,
        own,
        meaning="A unit stays off after a stop",
        unit="1",
    )
    if idle_is_harmless:
        is_free = free & may & ~counted(system, *COUNTS)
        form.shortcuts.append(Shortcut("on", is_free, 1, unless=("on", "start", "stop")))
    form.report("on", lambda value: value(on).round() + 0, "1", "Whether the unit is on")
    one_mode(form, on, start, stop)
    if isinstance(form.commits_once, xr.DataArray):
        _follow_plan(form, units)
    return units


def _recent_starts(form: Formulation, units: Commitment) -> Expression:
    """Those that still hold a unit on."""
    lag = lags(int(form.limits.min_up.max()))
    return units.entries((lag < form.limits.min_up) & (lag < form.limits.since_trip))


def _follow_plan(form: Formulation, units: Commitment) -> None:
    r"""A unit that trips in some scenarios has a commitment in each, which follows one plan.

    Equations
    ---------
    within_plan
        A unit is on only where planned. After a trip, that holds for a plant's modes together.
        u_t \le u^{plan}_t
    follows_plan
        An available unit is on as planned. After a trip it waits for its minimum times to allow that.
        u_t \ge u^{plan}_t - \sum_{0 < i < T^{down}} w_{t-i} - \sum_{0 < i < T^{up}} (1 - u^{plan}_{t+i})
    stays_in_plan
        u_t \ge u_{t-1} + u^{plan}_t - 1
    """
    system, limits, on = form.system, form.limits, units.on
    after_trip = after_own_trip(system)
    trips = after_trip.any(["scenario", "hour"])
    planned = form.variable(
        "planned", "unit", "hour", upper=limits.available.any("scenario"), where=trips, binary=True, once=True
    )
    plan = planned.fillna(0)
    lag = lags(int(max(units.min_up.max(), units.min_down.max())))
    resting = window(units.stop, after_trip * (lag > 0) * (lag < units.min_down))
    ahead = after_trip * (lag > 0) * (lag < units.min_up) * (position(system) + lag < system.sizes["hour"])
    ends_soon = ahead.sum("lag") - window(planned, ahead.assign_coords(lag=-lag.values))
    here = trips & form.has_own_commitment
    is_free, beyond_plan = after_trip & commits_anew(system), on - plan
    can_follow = here & limits.available & ~is_free & (~after_trip | (limits.has_rested & limits.can_start))
    if has_plants(system):
        beyond_plan = beyond_plan * (1.0 * ~is_free) + plant_total(system, beyond_plan) * (1.0 * is_free)
        here = here & (~is_free | is_first(system))
    form.constrain("within_plan", beyond_plan <= 0, here, meaning="A unit is on only as planned", unit="1")
    form.constrain(
        "follows_plan",
        on + resting + ends_soon >= plan,
        can_follow,
        meaning="A unit that can be on as planned is on",
        unit="1",
    )
    form.constrain(
        "stays_in_plan",
        on - earlier(on, 1.0 * limits.was_on) + 1 >= plan,
        after_trip & limits.available & ~is_free,
        meaning="A unit that is back stays on as planned",
        unit="1",
    )
    form.report(
        "planned",
        lambda value: value(plan).where(trips, value(on).max("scenario")).round() + 0,
        "1",
        "Whether the unit is on unless it trips",
    )


def cycle_inequalities(form: Formulation, units: Commitment, offline_reserve: Expression) -> None:
    r"""Inequalities (20), (21) and (23) of Lejeune, Dehghanian and Ma. Their (22) is not valid.

    Equations
    ---------
    one_start_per_cycle : Lejeune (20)
        \sum_{i < T^{up} + T^{down}} v_{t+i} \le 1
    one_stop_per_cycle : Lejeune (20)
        \sum_{i < T^{up} + T^{down}} w_{t+i} \le 1
    on_after_start : Lejeune (21)
        \sum_{i < T^{up}} v_{t-i} \le u_t
    offline_after_stop : Lejeune (23)
        r^{off}_t \le Q \, (1 - u_0 - \sum_{k \le t} (v_k - w_k))
    """
    system, cycle = form.system, units.min_up + units.min_down
    ahead = lags(min(int(cycle.max()), system.sizes["hour"]), by=-1)
    later = (position(system) > 0) & (form.limits.until_trip >= cycle)  # a trip cuts a cycle short
    form.constrain(
        "one_start_per_cycle",
        window(units.start, -ahead < cycle) <= 1,
        later,
        meaning="(20): one start within min_up + min_down",
        unit="1",
    )
    form.constrain(
        "one_stop_per_cycle",
        window(units.stop, -ahead < cycle) <= 1,
        later,
        meaning="(20): one stop within min_up + min_down",
        unit="1",
    )
    form.constrain(
        "on_after_start",
        _recent_starts(form, units) <= units.on,
        position(system) >= units.min_up,
        meaning="(21): a unit is on after a recent start",
        unit="1",
    )
    so_far = xr.ones_like(lags(system.sizes["hour"]))
    running = window(units.start, so_far) - window(units.stop, so_far) + 1.0 * form.limits.was_on
    most = system.quick_start_max
    form.constrain(
        "offline_after_stop",
        offline_reserve + running * most <= most,
        ~has_transitions(system),
        meaning="(23): offline reserve needs the unit off",
        unit="MW",
    )
