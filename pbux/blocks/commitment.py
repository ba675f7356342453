"""Who is on: starts, stops, minimum times and the initial state (Rajan and Takriti, 2005)."""

from dataclasses import dataclass

import xarray as xr

from pbux.modelling.algebra import Expression, Variable, earlier, lags, window
from pbux.modelling.formulation import Formulation, Shortcut
from pbux.system.budgets import COUNTS, counted
from pbux.system.dataset import over_scenarios
from pbux.system.idling import idles_for_free
from pbux.system.unit_limits import position


@dataclass(frozen=True)
class Commitment:
    on: Variable
    start: Variable
    stop: Variable
    min_up: xr.DataArray  # in steps, from 1 to the horizon
    min_down: xr.DataArray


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
    min_up, min_down, there, forced = limits.min_up, limits.min_down, limits.available, limits.forced
    free = idles_for_free(system) & (((min_up == 1) & (min_down == 1)) | there.all("hour"))
    must = limits.must_be_on
    if form.stochastic and form.commits_once:
        free = over_scenarios(free, "all")
        there = xr.where(free, over_scenarios(there, "any"), over_scenarios(there, "all"))
        owed = over_scenarios(forced["min_up"] + forced["shutdown_limit"] > 0, "any")
        must = owed | (over_scenarios(system.must_run, "any") & there)
    may = there & limits.has_rested

    on = form.variable("on", "unit", "hour", lower=must, upper=may, binary=True, once=form.commits_once)
    can_start, can_stop = _can_switch(form)
    start = form.variable(
        "start", "unit", "hour", upper=can_start, once=form.commits_once, meaning="Whether the unit starts"
    )
    stop = form.variable(
        "stop", "unit", "hour", upper=can_stop, once=form.commits_once, meaning="Whether the unit stops"
    )
    form.constrain(
        "switching",
        on - earlier(on, 1.0 * form.limits.was_on) == start - stop,
        meaning="A change in `on` is a start or a stop",
        unit="1",
    )
    form.constrain(
        "min_up",
        _recent_starts(form, start) <= on,
        meaning="A unit stays on after a start",
        unit="1",
    )
    form.constrain(
        "min_down",
        window(stop, lags(int(min_down.max())) < min_down) + on <= 1,
        meaning="A unit stays off after a stop",
        unit="1",
    )
    if idle_is_harmless:
        is_free = free & may & ~counted(system, *COUNTS)
        form.shortcuts.append(Shortcut("on", is_free, 1, unless=("on", "start", "stop")))
    form.report("on", lambda value: value(on).round() + 0, "1", "Whether the unit is on")
    return Commitment(on, start, stop, min_up, min_down)


def _recent_starts(form: Formulation, start: Variable) -> Expression:
    """Those that still hold a unit on."""
    lag = lags(int(form.limits.min_up.max()))
    return window(start, (lag < form.limits.min_up) & (lag < form.limits.since_trip))


def _can_switch(form: Formulation) -> tuple[xr.DataArray, xr.DataArray]:
    """Not where the limit on a start or stop is below p_min. The rows imply this, but their LP does not."""
    can = form.limits.can_start, form.limits.can_stop_after.shift(hour=1, fill_value=True)
    if form.stochastic and form.commits_once:
        return over_scenarios(can[0], "all"), over_scenarios(can[1], "all")
    return can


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
        _recent_starts(form, units.start) <= units.on,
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
        meaning="(23): offline reserve needs the unit off",
        unit="MW",
    )
