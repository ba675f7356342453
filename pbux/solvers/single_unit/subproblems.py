"""Single-unit subproblems: from a program's columns and costs to the dynamic programme, and back."""

from math import inf

import numpy as np
from numpy import ndarray

from pbux.parallel.clock import Clock
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.single_unit.compiled import scheduler_for
from pbux.solvers.single_unit.fleet import Fleet
from pbux.solvers.single_unit.programme import Unit
from pbux.solvers.terms import SQUARE, Curve

_NOT_NEGATIVE = ("on", "start", "stop", "spin", "nonspin_online")


class UnitSubproblems:
    """Each is for a relaxation: the unit's own limits, and the bounds on its commitment."""

    def __init__(self, program: Program, fleet: Fleet, cost: ndarray, clock: Clock) -> None:
        self._program, self._fleet = program, fleet
        self._cost, self._square = np.r_[cost, 0], np.zeros(program.width + 1)  # with NOBODY last
        for curve in program.each(Curve):
            if curve.shape is SQUARE:
                self._square[curve.value] = cost[curve.value] * curve.parameters["weight"]
        self._sizes = np.bincount(program.unit + 1)[1:]
        self._best_schedule = scheduler_for(fleet.limits["low"].size, fleet.in_all, clock)

    def answer(self, number: int, x: ndarray) -> float:
        """Write a unit's best columns into `x`, and return their cost. It is inf if there is no answer.

        `x` has one more entry than there are columns. The quadratic costs are left to `Program.exact`.
        """
        if number >= self._fleet.limits["low"].shape[1] or not self._describes(
            own := self._fleet.of_unit(number), number
        ):
            return inf
        if own.commits_once:
            return self._answer(own, x)
        return sum(self._answer(own.of_scenario(at), x) for at in range(len(own.columns["on"])))

    def _answer(self, own: Fleet, x: ndarray) -> float:
        unit, at_rest = self._unit(own)
        if (schedule := self._best_schedule(unit)) is None:
            return inf
        on, cost, power, load = schedule
        if cost < inf:
            self._write_commitment(own, unit, on, x)
            self._write_dispatch(own, on, power, load, x)
        return cost + at_rest

    def _describes(self, own: Fleet, number: int) -> bool:
        """Not if the unit has further fields, rows or variables, or its own have other bounds or kinds."""
        program, columns = self._program, own.columns
        decided_once = ("on", "start", "stop", "restart", "first_start") if own.commits_once else ()
        count = sum(
            (each[: 1 if name in decided_once else None] != NOBODY).sum() for name, each in columns.items()
        )
        return bool(
            own.limits["is_covered"].all()
            and count == self._sizes[number]
            and program.integer[columns["on"]].all()
            and all((program.lower[columns[name]] >= 0).all() for name in _NOT_NEGATIVE)
        )

    def _unit(self, own: Fleet) -> tuple[Unit, float]:
        """And the cost of being off throughout."""
        program, limits = self._program, own.limits
        cost = {name: self._cost[columns] for name, columns in own.columns.items()}
        off_cost = (cost["nonspin"].clip(max=0) * limits["quick_start_max"]).sum(axis=0)

        def unless_ruled_out(name: str) -> ndarray:
            return np.where(program.upper[own.columns[name][0]] > 0, cost[name][0], inf)

        # No limit needs to be wider than all the outputs, and the programme's are finite.
        initial = limits["initial_power"]
        lowest, highest = (
            np.fmin(limits["low"].min(axis=1), initial),
            np.fmax(limits["high"].max(axis=1), initial),
        )
        unit = Unit(
            min_up=int(limits["min_up"][0]),
            min_down=int(limits["min_down"][0]),
            was_on=bool(limits["was_on"][0]),
            reserve_burns=bool(limits["reserve_called"][0]),
            must_run=program.lower[own.columns["on"][0]] > 0,
            on_cost=unless_ruled_out("on") - off_cost,
            start_cost=unless_ruled_out("start"),
            stop_cost=unless_ruled_out("stop"),
            first_discount=-cost["first_start"][0],
            discount=-cost["restart"][0],
            ramp_up=np.minimum(limits["ramp_up"], highest - lowest),
            ramp_down=np.minimum(limits["ramp_down"], highest - lowest),
            startup_limit=limits["startup_limit"],
            shutdown_limit=limits["shutdown_limit"],
            reserve_max=np.minimum(limits["spin_max"], highest - lowest),
            initial_low=np.where(np.isnan(initial), lowest, initial),
            initial_high=np.where(np.isnan(initial), highest, initial),
            curve_start=limits["curve_start"],
            curve_widths=limits["curve_widths"],
            low=limits["low"],
            high=limits["high"],
            power_cost=cost["power"],
            reserve_cost=np.minimum(cost["spin"], self._online_cost(own)),
            square_cost=self._square[own.columns["quadratic_cost"]],
            curve_slopes=cost["segment_power"],
        )
        return unit, float(off_cost.sum())

    def _online_cost(self, own: Fleet) -> ndarray:
        online = own.columns["nonspin_online"]
        cost = self._cost[online] + self._cost[own.columns["nonspin"]]
        return np.where(self._program.upper[online] > 0, cost, inf)

    @staticmethod
    def _write_commitment(own: Fleet, unit: Unit, on: ndarray, x: ndarray) -> None:
        columns, change = (
            {name: each[0] for name, each in own.columns.items()},
            np.diff(on, prepend=unit.was_on),
        )
        x[columns["on"]], x[columns["start"]], x[columns["stop"]] = on, change > 0, change < 0
        starts, stops = np.flatnonzero(change > 0), np.flatnonzero(change < 0)
        if not unit.was_on:
            x[columns["first_start"][starts[:1]]] = 1
            starts = starts[1:]
        rests = starts - stops[: len(starts)]
        warm = rests <= columns["restart"].shape[1]
        x[columns["restart"][starts[warm], rests[warm] - 1]] = 1

    def _write_dispatch(self, own: Fleet, on: ndarray, power: ndarray, load: ndarray, x: ndarray) -> None:
        columns, limits = own.columns, own.limits
        online = (load - power) * (self._online_cost(own) < self._cost[columns["spin"]])
        offline = (1 - on) * limits["quick_start_max"] * (self._cost[columns["nonspin"]] < 0)
        x[columns["power"]], x[columns["spin"]] = power, load - power - online
        x[columns["nonspin_online"]], x[columns["nonspin"]] = online, online + offline
        widths = limits["curve_widths"][:, None]
        starts = limits["curve_start"][:, None, None] + widths.cumsum(axis=2) - widths
        burning = load if limits["reserve_called"][0] else power
        x[columns["segment_power"]] = on[:, None] * (burning[..., None] - starts).clip(0, widths)
