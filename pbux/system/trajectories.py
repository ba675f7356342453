"""The output of a unit before a start and after a stop, in steps (Morales-España, Latorre and Ramos, 2013).

A start's trajectory ends where the unit's first step on begins, and a stop's begins with its first step off.
A step has the mean of its part of a trajectory, so the energy is the same at any length of step.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from pbux.system.modes import over_modes


def has_trajectory(system: xr.Dataset) -> xr.DataArray:
    return system.trajectory_hours.notnull().any("leg") if "leg" in system.dims else xr.DataArray(False)


def energy_until(time: xr.DataArray, hours: xr.DataArray, power: xr.DataArray, dim: str) -> xr.DataArray:
    """Of a list along `dim`, in which each `power` holds from the `hours` before until its own."""
    others = hours.rename({dim: "other"})
    begins = others.where(others < hours, 0).max("other")
    return (power * (np.minimum(time, hours) - begins).clip(min=0)).sum(dim)


class Phase:
    """The trajectories of all starts, or of all stops."""

    def __init__(self, system: xr.Dataset, name: str, step: float) -> None:
        self._hours = system.trajectory_hours.where(system.trajectory_phase == name)
        self._power, self._step = system.trajectory_power, step
        self.length = self._hours.fillna(0).max("leg")  # in hours
        self.steps = np.ceil(self.length / step - 1e-9)

    def power(self, since: xr.DataArray) -> xr.DataArray:
        """The mean output in a step that begins so many hours after the trajectory."""
        begin, end = (energy_until(at, self._hours, self._power, "leg") for at in (since, since + self._step))
        return ((end - begin) / self._step).round(9)

    def share(self, since: xr.DataArray) -> xr.DataArray:
        """How much of such a step it takes up."""
        within = (since + self._step).clip(max=self.length) - since.clip(min=0)
        return (within.clip(min=0) / self._step).round(9)


class Trajectories:
    """Of a system that has some. `since_outage` counts steps, and is 0 in an outage."""

    def __init__(self, system: xr.Dataset, step: float, since_outage: xr.DataArray) -> None:
        self.start, self.stop = Phase(system, "start", step), Phase(system, "stop", step)
        self.step, self._since_outage, self._at = step, since_outage, system.hour - int(system.hour[0])
        hours = system.initial_hours
        was_last_on = (hours < 0) & (hours == over_modes(system, hours, np.maximum))
        implied = hours.where(was_last_on & np.isfinite(hours), 0)
        self._initial = system.get("initial_trajectory", np.nan * implied).fillna(implied)

    @cached_property
    def _steps_to_start(self) -> xr.DataArray:
        """Until the start whose trajectory is under way when the horizon begins. NaN without one."""
        return np.ceil((self.start.length - self._initial) / self.step - 1e-9).where(self._initial > 0)

    @cached_property
    def is_starting(self) -> xr.DataArray:
        """By unit and hour: the rest of that trajectory. An outage aborts it."""
        return (self._at < self._steps_to_start) & np.isinf(self._since_outage)

    @cached_property
    def starts_now(self) -> xr.DataArray:
        """That start."""
        return (self._at == self._steps_to_start) & np.isinf(self._since_outage)

    @cached_property
    def fits(self) -> xr.DataArray:
        """Where the trajectory of a start lies inside the horizon, and after any outage."""
        is_clear = (self._at >= self.start.steps) & (self._since_outage > self.start.steps)
        return (is_clear & ~self.starts_now) | (self.start.steps == 0)

    @property
    def initial_start(self) -> xr.DataArray:
        """By unit and hour: the hours since that trajectory began, when a step begins. Else NaN."""
        return (self.start.length - (self._steps_to_start - self._at) * self.step).where(self.is_starting)

    @property
    def initial_stop(self) -> xr.DataArray:
        """Likewise since the trajectory of a stop before the horizon began."""
        return (self._at * self.step - self._initial).where(
            (self._initial < 0) & np.isinf(self._since_outage)
        )
