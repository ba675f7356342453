"""What keeps units from giving more, or less, in an hour."""

from collections.abc import Iterator
from itertools import islice
from typing import Literal

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.errors import spans
from pbux.system.dataset import has_units, over_scenarios, step_length
from pbux.system.modes import over_modes
from pbux.system.unit_limits import UnitLimits, steps

Want = Literal["more", "less", "reserve"]
_MOST_NAMED = 5
_MOST_ASKED = 50
_CLOSE = 1e-5


def clashes(system: xr.Dataset, where: xr.DataArray) -> list[str]:
    """A sentence for each unit and hour in which it is held both on and off."""
    rules, sentences = UnitLimits(system).forced, []
    for hour, unit in np.argwhere(over_scenarios(where, "any").transpose("hour", "unit").values):
        here = {name: rule.isel(unit=unit, hour=hour).values for name, rule in rules.items()}
        on, off = ([name for name, rule in here.items() if (side * rule > 0).any()] for side in (1, -1))
        sentences.append(
            f"hour {system.hour.values[hour]}: {system.unit.values[unit]} must be on "
            f"({', '.join(on) or 'added bounds'}) and off ({', '.join(off) or 'added bounds'})"
        )
    return sentences


def demands_on(unit: xr.Dataset) -> str:
    """What one unit's data asks of it, for when its own rules clash."""
    limits, hours = UnitLimits(unit), unit.hour.values
    rules = limits.forced
    demands = [
        f"{words} in hour {spans(hours[rules[name].values != 0])}"
        for name, words in (("must_run", "it must run"), ("outage", "it is out"))
        if rules[name].any()
    ]
    if unit.initial_hours > 0:
        output = "" if unit.initial_power.isnull() else f" and gives {float(unit.initial_power):g} MW"
        demands.insert(
            0, f"before hour {hours[0]} it has been on for {float(unit.initial_hours):g} h{output}"
        )
    for name, limit in zip(("p_min", "p_max"), (limits.low, limits.high), strict=True):
        if len(values := np.unique(limit.values[rules["outage"].values == 0])) > 1:
            demands.append(f"its {name} varies from {values[0]:g} to {values[-1]:g} MW")
    return "".join(f"; {demand}" for demand in demands)


class Obstacles:
    """Reads what is in the way off a schedule (`on`, `power`, `spin`), or else off the initial state."""

    def __init__(self, system: xr.Dataset, schedule: xr.Dataset | None = None) -> None:
        self.system, self.schedule = system, schedule

    def of(self, labels: dict, want: Want, among: ndarray | bool = True) -> str:
        """Clauses on the units that could have helped at `labels`, the largest first."""
        picked = {"scenario": labels["scenario"]} if "scenario" in labels else {}
        system = self.system.sel(picked, drop=True)
        if "scenario" in system.dims or not has_units(system):
            return ""
        schedule = _at_reach(system, want) if self.schedule is None else self.schedule.sel(picked, drop=True)
        at, limits, out = (
            int(labels["hour"]) - int(system.hour[0]),
            UnitLimits(system),
            ~UnitLimits(self.system).available,
        )
        known = system.assign(
            {**schedule.data_vars, "low": limits.low, "high": limits.high, "out": ~limits.available}
        )
        busy = over_modes(system, 1.0 * (schedule.on > 0.5)) > 0
        known = known.assign(plant_is_on=busy, can_start=limits.can_start)
        known = known.assign(ever_out=out.any(set(out.dims) - {"unit", "hour"}))
        now = known.isel(hour=at)
        full = (now.on > 0.5) & ~now.out & (now.power + now.spin > now.high - _CLOSE)
        asked = ((now.power > _CLOSE) if want == "less" else ~full).values & among
        order = np.argsort(-limits.high.max("hour").values, kind="stable")

        def clauses() -> Iterator[str]:
            for unit in order[asked[order]][:_MOST_ASKED]:
                if obstacle := getattr(_Unit(known.isel(unit=unit), at), want)():
                    yield f"; {system.unit.values[unit]} {obstacle}"

        if want != "less" and among is True and not asked.any():
            return "; every unit is at p_max"
        return "".join(islice(clauses(), _MOST_NAMED))


def _at_reach(system: xr.Dataset, want: Want) -> xr.Dataset:
    limits = UnitLimits(system)
    must = limits.must_be_on
    power = limits.reach(must)[want != "less"]
    return xr.Dataset({"on": (power > 0) | must, "power": power, "spin": 0 * power})


class _Unit:
    """One unit in one step. Each of the three wants gives a clause, or none if nothing is in its way."""

    def __init__(self, unit: xr.Dataset, at: int) -> None:
        self.unit, self.at, self.now, self.step = unit, at, unit.isel(hour=at), step_length(unit)
        self.on, power = unit.on.values > 0.5, unit.power.values
        self.power = float(power[at])
        self.was_on = self.on[at - 1] if at else bool(unit.initial_hours > 0)
        self.last = power[at - 1] if at else float(unit.initial_power)
        self.next = float(np.r_[power, np.nan][at + 1])
        self.stays_on = bool(np.r_[self.on, True][at + 1])

    def more(self) -> str:
        if self.now.out:
            return "has tripped" if self.now.get("tripped", False) else "is out (p_max 0)"
        if not self.on[self.at]:
            return self._why_off()
        binding = self._ceilings()
        return f"reaches only {self.power:.6g} MW ({binding})" if binding else ""

    def reserve(self) -> str:
        if self.on[self.at] and not self.now.out and self.now.spin > self.unit.spin_max - _CLOSE:
            return f"holds at most {float(self.unit.spin_max):g} MW (spin_max)"
        return self.more() if self.now.out or not self.on[self.at] or self.unit.reserve_within_ramp else ""

    def less(self) -> str:
        unit = self.unit
        floors = {
            "p_min": self.power < self.now.low + _CLOSE,
            "ramp_down": self.was_on and self._at_ramp(self.last - self.power, "ramp_down"),
            "ramp_up": self.stays_on and self._at_ramp(self.next - self.power, "ramp_up"),
        }
        floor = next((name for name, binds in floors.items() if binds), None)
        if floor is None:
            return ""
        if self.now.must_run:
            why = "must run (must_run)"
        elif (free := self._free_from("min_up")) is not None:
            why = f"must stay on until hour {free} (min_up)"
        elif self.was_on and self.last > unit.shutdown_limit:
            why = f"cannot stop from {self.last:.6g} MW (shutdown_limit)"
        elif unit.min_down > self.step:
            why = f"is needed within the {float(unit.min_down):g} h that it would have to rest (min_down)"
        else:
            why = "is needed"
        return f"{why} and gives at least {self.power:.6g} MW ({floor})"

    def _why_off(self) -> str:
        unit, low = self.unit, float(self.now.low)
        run = max(int(steps(unit.min_up, self.step)), 1)
        if self.now.ever_out:
            return "is out in another scenario, and is committed once for all"
        if self.now.plant_is_on:
            return "is off, since another mode of its plant is on"
        if (free := self._free_from("min_down")) is not None:
            return f"must stay off until hour {free} (min_down)"
        if unit.startup_limit < low:
            return "cannot start (startup_limit is below p_min)"
        if not self.now.can_start:
            return "cannot start (it has no such transition, or no time for its trajectory)"
        if (outage := unit.ever_out.values[self.at : self.at + run]).any():
            hour = unit.hour.values[self.at + outage.argmax()]
            return f"cannot run for {float(unit.min_up):g} h (min_up) before its outage in hour {hour}"
        duration = f" for {float(unit.min_up):g} h (min_up)" if run > 1 else ""
        return f"is off: a start would commit it to {low:g} MW (p_min){duration}" if low > 0 else ""

    def _ceilings(self) -> str:
        unit = self.unit
        rising = self.power + float(self.now.spin * unit.reserve_within_ramp)
        limits = {
            "startup_limit": not self.was_on and rising > unit.startup_limit - _CLOSE,
            "ramp_up": self.was_on and self._at_ramp(rising - self.last, "ramp_up"),
            "shutdown_limit": not self.stays_on and rising > unit.shutdown_limit - _CLOSE,
            "ramp_down": self.stays_on and self._at_ramp(self.power - self.next, "ramp_down"),
        }
        return ", ".join(name for name, binds in limits.items() if binds)

    def _at_ramp(self, change: float, ramp: str) -> bool:
        return bool(change > self.unit[ramp] * self.step - _CLOSE)

    def _free_from(self, rule: str) -> int | None:
        """The hour from which the unit may leave its state, if its minimum time still holds it."""
        unit, on, at = self.unit, self.on, self.at
        since = at - int(np.cumprod(on[at::-1] == on[at]).sum()) + 1
        served = abs(unit.initial_hours) if since == 0 and on[at] == (unit.initial_hours > 0) else 0
        free = since + float(steps(unit[rule] - served, self.step))
        # The step of a switch is free, so a minimum time of one step holds nothing.
        holds = free > at and (since < at or free > at + 1 or np.any(served))
        return int(unit.hour[0] + free) if holds else None
