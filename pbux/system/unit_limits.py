"""A unit's limits in steps, worked out once.

The rows, the dynamic programme, the warm start and the explanation of an infeasibility read them here. The
audit does not.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from pbux.system.fields import ROUNDING
from pbux.system.modes import has_transitions, may_switch
from pbux.system.trajectories import Trajectories


def steps(hours: xr.DataArray, step: float) -> xr.DataArray:
    """The fewest steps that last at least so many hours."""
    return np.ceil(hours / step - 1e-9)  # type: ignore[return-value]


def position(system: xr.Dataset) -> xr.DataArray:
    """How many steps precede each hour."""
    return system.hour - int(system.hour[0])


class UnitLimits:
    """Each is by unit, and by hour where it varies. Outputs and ramps are in MW, and times in steps."""

    def __init__(self, system: xr.Dataset) -> None:
        self._system, self.step = system, float(system.duration.values.min())

    @cached_property
    def available(self) -> xr.DataArray:
        """A p_max of 0 is an outage, except for a pump that must run."""
        system = self._system
        has_output = (system.p_max != 0) | ((system.p_min < 0) & system.must_run)
        return has_output & ~self.tripped & (system.hour == system.hour)

    @cached_property
    def tripped(self) -> xr.DataArray:
        system = self._system
        return system.tripped & (system.hour == system.hour) if "tripped" in system else xr.DataArray(False)

    @cached_property
    def since_trip(self) -> xr.DataArray:
        """Steps since the unit was last tripped, and at least 1. A start before that binds it no more."""
        if not self.tripped.any():
            return xr.DataArray(np.inf)
        return self._steps_since(self.tripped).clip(min=1)

    def _steps_since(self, happens: xr.DataArray) -> xr.DataArray:
        """0 where it happens, and inf until it first has."""
        at = position(self._system)
        when = at.where(happens, -np.inf).transpose(..., "hour")
        return at - when.copy(data=np.maximum.accumulate(when.values, axis=-1))

    @cached_property
    def since_outage(self) -> xr.DataArray:
        return self._steps_since(~self.available)

    @cached_property
    def trajectories(self) -> Trajectories | None:
        return (
            Trajectories(self._system, self.step, self.since_outage) if "leg" in self._system.dims else None
        )

    @cached_property
    def until_trip(self) -> xr.DataArray:
        """Steps until the next one in which it is tripped. A stop from then on is none to prepare for."""
        if not self.tripped.any():
            return xr.DataArray(np.inf)
        at = position(self._system)
        trips = at.where(self.tripped, np.inf).shift(hour=-1, fill_value=np.inf).transpose(..., "hour")
        return trips.copy(data=np.minimum.accumulate(trips.values[..., ::-1], axis=-1)[..., ::-1]) - at

    @cached_property
    def rests_after_trip(self) -> xr.DataArray:
        """Within min_down of the step in which a trip begins. That goes before must_run."""
        if "tripped" not in self._system:
            return xr.DataArray(False)
        at, begins = position(self._system), self.tripped & ~self.tripped.shift(hour=1, fill_value=False)
        rested = -self._system.initial_hours.where(~self.was_on) + at * self.step  # since before a window
        return (self._steps_since(begins) < self.min_down) | (rested < self._system.min_down - 1e-9)

    @cached_property
    def low(self) -> xr.DataArray:
        """The least output when on. It is 0 in an outage."""
        return self._system.p_min * self.available

    @cached_property
    def high(self) -> xr.DataArray:
        return self._system.p_max * self.available

    @cached_property
    def ramp_up(self) -> xr.DataArray:
        return self._system.ramp_up * self.step

    @cached_property
    def ramp_down(self) -> xr.DataArray:
        return self._system.ramp_down * self.step

    @cached_property
    def min_up(self) -> xr.DataArray:
        """From 1 to the length of the horizon."""
        return steps(self._system.min_up, self.step).clip(1, self._system.sizes["hour"])

    @cached_property
    def min_down(self) -> xr.DataArray:
        return steps(self._system.min_down, self.step).clip(1, self._system.sizes["hour"])

    @cached_property
    def was_on(self) -> xr.DataArray:
        return self._system.initial_hours > 0

    @property
    def initial_swing(self) -> xr.DataArray | float:
        return self._system.get("initial_swing", 0.0)

    @cached_property
    def offline_reserve(self) -> xr.DataArray:
        """The most that a unit holds while it is off."""
        return self.high.clip(min=0).clip(max=self._system.quick_start_max) * may_switch(
            self._system, "to_unit"
        )

    @cached_property
    def can_start(self) -> xr.DataArray:
        """Not where startup_limit is below p_min, no transition allows it, or its trajectory has no room."""
        can = (self.low <= self._system.startup_limit + ROUNDING) & may_switch(self._system, "to_unit")
        return can & (self.trajectories.fits | self.trajectories.starts_now) if self.trajectories else can

    @cached_property
    def can_stop(self) -> xr.DataArray:
        """In this step. A trip is a stop that nothing forbids."""
        can, system = self.can_stop_after.shift(hour=1, fill_value=True), self._system
        if "from_unit" not in system:
            return can
        return (can & may_switch(system, "from_unit") & ~self._too_loaded_to_stop) | self.tripped

    @cached_property
    def can_stop_after(self) -> xr.DataArray:
        """In the step after this one."""
        return (self.low <= self._system.shutdown_limit + ROUNDING) | (self.until_trip == 1)

    @cached_property
    def _still_on(self) -> xr.DataArray:
        return self.was_on & np.isinf(self.since_trip)

    @cached_property
    def _too_loaded_to_stop(self) -> xr.DataArray:
        """Since before the horizon."""
        system, at = self._system, position(self._system)
        output = system.initial_power + self.initial_swing
        with_spin = output + system.reserve_within_ramp * system.initial_spin
        # The least load one step earlier. The ramp rows imply this, but their LP would stop a unit in part.
        loaded = xr.where(at == 0, with_spin, output - at.clip(min=1) * self.ramp_down)
        loaded = np.fmax(loaded, self.low.shift(hour=1, fill_value=0))
        cannot_stop = (loaded > system.shutdown_limit + ROUNDING).cumprod("hour").astype(bool)
        return (
            self._still_on & cannot_stop & ((at == 0) | ~has_transitions(system))
        )  # a change of mode is quick

    @cached_property
    def forced(self) -> dict[str, xr.DataArray]:
        """By its cause: the steps in which a unit is on (+1) or off (-1), whatever else happens."""
        system, before, at = self._system, self._system.initial_hours, position(self._system)
        must_run, under_way = (
            system.must_run & self.available & ~self.rests_after_trip,
            0 * (self.was_on * at),
        )
        if (paths := self.trajectories) is not None:  # must_run waits for the trajectory after an outage
            must_run = must_run & (self.since_outage > paths.start.steps) & ~paths.is_starting
            under_way = 1 * paths.starts_now - 1 * paths.is_starting
        return {
            "must_run": 1 * must_run,
            "min_up": 1 * (self._still_on & (at < steps(system.min_up - before, self.step))),
            "shutdown_limit": 1 * (self._too_loaded_to_stop & ~has_transitions(system)),
            "min_down": -1 * (~self.was_on & (at < steps(system.min_down + before, self.step))),
            "outage": -1 * ~self.available,
            "initial_trajectory": under_way,
        }

    @cached_property
    def held_on(self) -> xr.DataArray:
        """By the state in which the horizon begins."""
        return (self.forced["min_up"] + self.forced["shutdown_limit"] + self.forced["initial_trajectory"]) > 0

    @cached_property
    def must_be_on(self) -> xr.DataArray:
        return (self.forced["must_run"] > 0) | self.held_on

    @cached_property
    def has_rested(self) -> xr.DataArray:
        """Whether a min_down that began before the horizon is over, and any start's trajectory too."""
        return (self.forced["min_down"] == 0) & (self.forced["initial_trajectory"] >= 0)

    def reach(self, must_be_on: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the most that each unit can give, from its limits and its initial state."""
        system = self._system
        least = xr.where(must_be_on, self.low, self.low.clip(max=0))
        most = xr.where(must_be_on, self.high, self.high.clip(min=0)) * self.has_rested
        since_start = self.has_rested.cumsum("hour") - 1
        started = system.startup_limit + (since_start * self.ramp_up).where(since_start > 0, 0)
        most = most.clip(max=started.where(~self.was_on & ~has_transitions(system), np.inf))
        if self.trajectories is not None:
            most = most.clip(min=(system.trajectory_power.max("leg").clip(max=self.high)).fillna(-np.inf))
        # A unit that is not held on may stop and start again, which no ramp limits.
        unbroken = must_be_on.cumprod("hour").astype(bool) & self.was_on
        elapsed, initial = position(system) + 1, system.initial_power.where(unbroken)
        return (
            least.clip(min=(initial - elapsed * self.ramp_down).fillna(-np.inf)),
            most.clip(max=(initial + elapsed * self.ramp_up).fillna(np.inf)),
        )
