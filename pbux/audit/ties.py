"""What keeps units from giving more, or less, in an hour."""

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.commitment import held, output_range, position, steps
from pbux.system.dataset import step_length

_MOST_NAMED = 5
_CLOSE = 1e-5


class Ties:
    def __init__(self, system: xr.Dataset) -> None:
        self.system, self.step = system, step_length(system)

    def reach(self, must_be_on: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the most that each unit can give, from its limits and its initial state."""
        system, rules = self.system, held(self.system)
        low, high = output_range(system)
        elapsed = (position(system) + 1) * self.step
        # A unit that is not held on may stop and start again, which no ramp limits.
        unbroken = (
            must_be_on.cumprod("hour").astype(bool)
            & system.initial_power.notnull()
            & (system.initial_hours > 0)
        )
        least = xr.where(must_be_on, low, low.clip(max=0))
        least = xr.where(
            unbroken, np.maximum(least, system.initial_power - elapsed * system.ramp_down), least
        )
        most = xr.where(must_be_on, high, high.clip(min=0)) * (rules["min_down"] == 0)
        return least, xr.where(
            unbroken, np.minimum(most, system.initial_power + elapsed * system.ramp_up), most
        )

    def clashes(self, where: xr.DataArray) -> list[str]:
        rules, sentences = held(self.system), []
        for hour, unit in np.argwhere(where.transpose("hour", "unit").values):
            here = {name: rule.isel(unit=unit, hour=hour).values for name, rule in rules.items()}
            on, off = ([name for name, rule in here.items() if (side * rule > 0).any()] for side in (1, -1))
            sentences.append(
                f"hour {self.system.hour.values[hour]}: {self.system.unit.values[unit]} must be on "
                f"({', '.join(on) or 'added bounds'}) and off ({', '.join(off) or 'added bounds'})"
            )
        return sentences

    def of(self, labels: dict, more: bool, schedule: xr.Dataset | None, among: ndarray | None = None) -> str:
        """Clauses on the units that could have helped at `labels`, the largest first."""
        picked = {"scenario": labels["scenario"]} if "scenario" in labels else {}
        system = self.system.sel(picked, drop=True)
        if "scenario" in system.dims:
            return ""
        rules, at = held(system), int(labels["hour"]) - int(system.hour[0])
        if schedule is None:
            must = (rules["must_run"] + rules["min_up"] + rules["shutdown_limit"]) > 0
            power = Ties(system).reach(must)[more]
            schedule = xr.Dataset({"on": (power > 0) | must, "power": power})
        else:
            schedule = schedule.sel(picked, drop=True)
        size = output_range(system)[1].max("hour").values
        clauses: list[str] = []
        for unit in np.argsort(-size, kind="stable"):
            if (among is None or among[unit]) and len(clauses) < _MOST_NAMED:
                own = system.isel(unit=unit).assign(schedule.isel(unit=unit).data_vars)
                here = {name: bool(rule.isel(unit=unit, hour=at)) for name, rule in rules.items()}
                if tie := (self._from_more if more else self._from_less)(own, at, here):
                    clauses.append(f"; {system.unit.values[unit]} {tie}")
        return "".join(clauses)

    def _free_from(self, unit: xr.Dataset, at: int, rule: str) -> int | None:
        """The hour from which a unit may leave its state, if its minimum time still holds it."""
        on = unit.on.values > 0.5
        since = at - int(np.cumprod(on[at::-1] == on[at]).sum()) + 1
        served = abs(unit.initial_hours) if since == 0 and on[at] == (unit.initial_hours > 0) else 0
        free = since + float(steps(unit[rule] - served, self.step))
        return int(unit.hour[0] + free) if free > at else None

    def _from_more(self, unit: xr.Dataset, at: int, held: dict[str, bool]) -> str:
        on, power = unit.on.values > 0.5, unit.power.values
        if held["outage"]:
            return "is out (p_max 0)"
        if not on[at]:
            if (free := self._free_from(unit, at, "min_down")) is not None:
                return f"must stay off until hour {free} (min_down)"
            return f"is off: a start would commit it to {float(output_range(unit)[0][at]):g} MW (p_min) for {float(unit.min_up):g} h (min_up)"
        if power[at] > output_range(unit)[1].values[at] - _CLOSE:
            return ""
        was_on = on[at - 1] if at else unit.initial_hours > 0
        last = power[at - 1] if at else float(unit.initial_power)
        after, stays_on = (power[at + 1], on[at + 1]) if at + 1 < len(on) else (np.nan, True)
        limits = {
            "startup_limit": not was_on and power[at] > unit.startup_limit - _CLOSE,
            "ramp_up": was_on and power[at] - last > unit.ramp_up * self.step - _CLOSE,
            "shutdown_limit": not stays_on and power[at] > unit.shutdown_limit - _CLOSE,
            "ramp_down": stays_on and power[at] - after > unit.ramp_down * self.step - _CLOSE,
        }
        binding = [name for name, binds in limits.items() if binds]
        return f"reaches only {power[at]:.6g} MW ({', '.join(binding)})" if binding else ""

    def _from_less(self, unit: xr.Dataset, at: int, held: dict[str, bool]) -> str:
        power = float(unit.power[at])
        if power <= _CLOSE:
            return ""
        floor = "p_min" if power < output_range(unit)[0].values[at] + _CLOSE else "ramp_down, ramp_up"
        if held["must_run"]:
            why = "must run (must_run)"
        elif (free := self._free_from(unit, at, "min_up")) is not None:
            why = f"must stay on until hour {free} (min_up)"
        elif (unit.power.values[at - 1] if at else unit.initial_power) > unit.shutdown_limit:
            why = "cannot stop from its last output (shutdown_limit)"
        else:
            why = f"would then have to stay off for {float(unit.min_down):g} h (min_down), so it runs"
        return f"{why} and gives at least {power:.6g} MW ({floor})"
