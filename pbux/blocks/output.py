"""Limits on output: capacity, start-up and shut-down limits, and ramps.

The rows follow the tight formulation in Knueven, Ostrowski and Watson, "On mixed-integer programming
formulations for the unit commitment problem" (2020), extended to limits that vary by hour.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment
from pbux.blocks.modes import ramp_across_changes
from pbux.blocks.reserves import Reserves
from pbux.modelling.algebra import Expression, earlier, lags, total, window
from pbux.modelling.formulation import Formulation
from pbux.system.unit_limits import position


@dataclass(frozen=True)
class Loading:
    """What the limits apply to. `lowest` and `highest` are `power` unless output is uncertain."""

    lowest: Expression
    highest: Expression
    reserves: Reserves
    against_capacity: Expression | None = None  # the highest output, if capacity is uncertain too
    overshoot: xr.DataArray | float = 0.0  # how far `highest` may pass p_max


def power_variable(form: Formulation) -> Expression:
    power = form.variable("power", "unit", "hour", lower=form.limits.low.clip(max=0))
    form.report("power", power, "MW", "Output")
    return power


def output_limits(form: Formulation, units: Commitment, loading: Loading) -> None:
    r"""
    Equations
    ---------
    min_output : Su (4a), Sijabat (3)
        p_t - r^{down}_t \ge \underline{P} \, u_t
    capacity : Su (6c), Liu (8), Sijabat (3)
        p_t + r^{up}_t \le \overline{P} \, u_t
    """
    system = form.system
    low, high = form.limits.low, form.limits.high
    ceiling = high + loading.overshoot
    within_ramp = system.reserve_within_ramp
    rising = (
        loading.highest + loading.reserves.spinning * within_ramp.astype(float)
        if within_ramp.any()
        else loading.highest
    )
    form.constrain(
        "min_output",
        total(loading.lowest, -loading.reserves.down) >= low * units.on,
        meaning="Output, less any downward reserve, is at least p_min when on",
        unit="MW",
    )
    bounded = _near_switches(form, units, loading, rising, ceiling)
    output = loading.highest if loading.against_capacity is None else loading.against_capacity
    is_all_rising = loading.against_capacity is None and isinstance(
        loading.reserves.non_spinning, int | float
    )
    implied = bounded & within_ramp & is_all_rising
    form.constrain(
        "capacity",
        output + loading.reserves.upward <= high * units.on,
        ~implied,
        meaning="Output and reserve fit within p_max",
        unit="MW",
    )
    _ramps(form, units, loading, rising, (low, ceiling))


def _near_switches(
    form: Formulation, units: Commitment, loading: Loading, rising: Expression, ceiling: xr.DataArray
) -> xr.DataArray:
    r"""Cap output in the steps after a start and before a stop. Returns where a row was needed.

    A start `i` steps ago and a stop `j + 1` steps ahead exclude each other if `i + j + 1 < min_up`, and can
    then both be subtracted in one row.

    Equations
    ---------
    shutdown_limit : Su (4d), (4e)
        \tilde{p}_t + \sum_{i < T^{up} - 1} A_i \, v_{t-i} + B_0 \, w_{t+1}
        \quad + (A_{T^{up} - 1} - B_0)^+ \, v_{t - T^{up} + 1} \le \overline{P} \, u_t
    startup_limit
        This second cap covers a run of exactly min_up steps.
        \tilde{p}_t + \sum_{i < T^{up}} A_i \, v_{t-i}
        \quad + (B_0 - A_{T^{up} - 1})^+ \, w_{t+1} \le \overline{P} \, u_t
    ramp_to_stop
        Output has to come down in time for a later stop.
        p_t + \sum_{i < T^{up} - J} A_i \, v_{t-i} + \sum_{i < J} B_i \, w_{t+1+i} \le \overline{P} \, u_t
    """
    system, run = form.system, units.min_up
    not_last = position(system) < system.sizes["hour"] - 1
    after_start = _unreached(ceiling, system.startup_limit, form.limits.ramp_up, run)
    before_stop = _unreached(ceiling, system.shutdown_limit, form.limits.ramp_down, run) * not_last
    after_start = after_start * (after_start.lag < form.limits.since_trip)
    before_stop = before_stop * (before_stop.lag + 1 < form.limits.until_trip)
    lag, stop_cut = after_start.lag, before_stop.isel(lag=0, drop=True)
    last_cut = (after_start * (lag == run - 1)).sum("lag")  # of the one start that a stop does not exclude

    def cap(
        name: str, amount: Expression, starts: xr.DataArray, stops: xr.DataArray, where: xr.DataArray
    ) -> None:
        if where.any():
            ahead = stops.assign_coords(lag=-1 - stops.lag)
            cuts = window(units.start, starts) + window(units.stop, ahead)
            form.constrain(
                name,
                amount + cuts <= ceiling * units.on,
                where,
                meaning="Output is capped in the steps after a start and before a stop",
                unit="MW",
            )

    next_step = xr.ones_like(lags(1))
    any_cut = (after_start > 0).any("lag") | (stop_cut > 0)
    beside_stop = after_start.where(lag < run - 1, (after_start - stop_cut).clip(min=0))
    cap("shutdown_limit", rising, beside_stop, stop_cut * next_step, any_cut)
    both = (last_cut > 0) & (stop_cut > 0)
    cap("startup_limit", rising, after_start, (stop_cut - last_cut).clip(min=0) * next_step, both)
    reach = (before_stop > 0).sum("lag")
    cap("ramp_to_stop", loading.highest, after_start * (lag < run - reach), before_stop, reach > 1)
    return any_cut


def _unreached(
    ceiling: xr.DataArray, limit: xr.DataArray, ramp: xr.DataArray, run: xr.DataArray
) -> xr.DataArray:
    """How much of the ceiling is out of reach `lag` steps from a start or stop, within the minimum run."""
    top = ceiling.max("hour").clip(min=0)
    limit, ramp = np.minimum(limit, top), np.minimum(ramp, top)  # type: ignore[assignment]
    lag = lags(int(run.max()))
    reached = (limit + lag * ramp).where(lag < run, top)
    matters = (reached < top).any([dim for dim in reached.dims if dim != "lag"])
    return (ceiling - reached.isel(lag=slice(max(int(matters.sum()), 1)))).clip(min=0)


def _ramps(
    form: Formulation,
    units: Commitment,
    loading: Loading,
    rising: Expression,
    limits: tuple[xr.DataArray, xr.DataArray],
) -> None:
    r"""The two-period rows of Damci-Kurt, Kucukyavuz, Rajan and Atamturk (2016).

    A unit can rise less if it is about to stop, and fall less if it has just started. Without these two terms
    the LP sells a whole ramp of reserve from a unit that it stops in part.

    Equations
    ---------
    ramp_up : Su (4d), Sijabat (6)
        \tilde{p}_t - p_{t-1} \le h R^{up} u_t + (P^{start} - h R^{up}) \, v_t - \underline{P}_{t-1} w_t
        \quad - (h R^{up} - P^{stop} + \underline{P}_{t-1})^+ \, w_{t+1} \, [T^{up} > 1]
    ramp_down : Su (4e), Sijabat (6)
        p_{t-1} - p_t \le h R^{down} u_t - (h R^{down} + \underline{P}) \, v_t + P^{stop} w_t
        \quad - (h R^{down} - P^{start} + \underline{P})^+ \, v_{t-1} \, [T^{up} > 1]
    """
    system, (low, high) = form.system, limits
    before = system.initial_power.fillna(0) * form.limits.was_on
    tied = (position(system) > 0) | (system.initial_power.notnull() & form.limits.was_on)
    tied = tied & ~form.limits.tripped
    least, most = before - form.limits.initial_swing, before + form.limits.initial_swing
    low_before, high_before = earlier(low, least), earlier(high, most)
    up, down, changes = form.limits.ramp_up, form.limits.ramp_down, units.changes
    rise, fall = rising - earlier(loading.lowest, least), earlier(loading.highest, most) - loading.lowest
    lasting = units.min_up > 1  # so a start and the next step's stop exclude each other

    if (binds := tied & (up < high - low_before)).any():
        up = up.where(binds, 0)
        first = np.minimum(system.startup_limit, high)
        allowed = up * units.on + (first - up) * units.start - low_before * units.stop
        before_stop = (up - (system.shutdown_limit - low_before)).clip(min=0) * lasting
        before_stop = before_stop * (form.limits.until_trip > 1)
        allowed = allowed - before_stop * units.stop.shift(hour=-1).fillna(0)
        if changes:
            allowed = allowed + (high - up) * changes.into.fillna(0) - low_before * changes.out_of.fillna(0)
        form.constrain(
            "ramp_up",
            rise <= allowed,
            binds,
            meaning="Output rises by at most ramp_up",
            unit="MW",
        )
    if (binds := tied & (down < high_before - low)).any():
        down = down.where(binds, 0)
        # A stop in the first hour is ruled out by the bounds of `on`, if initial_power forbids it.
        last = earlier(np.minimum(system.shutdown_limit, high), most)
        allowed = down * units.on - (down + low) * units.start + last * units.stop
        after_start = (down - (system.startup_limit - low)).clip(min=0) * lasting
        allowed = allowed - after_start * earlier(units.start, 0)
        if changes:
            allowed = allowed - (down + low) * changes.into.fillna(0) + high_before * changes.out_of.fillna(0)
        form.constrain(
            "ramp_down", fall <= allowed, binds, meaning="Output falls by at most ramp_down", unit="MW"
        )
    if changes:
        stays_on, tripping = (
            units.on - units.start - changes.into.fillna(0),
            units.stop * (1.0 * form.limits.tripped),
        )
        moves = {"up": (rise, high, low_before), "down": (fall, -low, -high_before)}
        ramp_across_changes(form, changes, stays_on, tripping, moves)
