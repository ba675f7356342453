"""A horizon solved window by window, as a rolling horizon and a back-test both do.

Each window is a system of its own. It gets the state in which the kept steps before it ended, the rows of
users' rules that fall within it, and its share of the budgets.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np
import xarray as xr

from pbux.errors import InfeasibleError, NoSolutionError, warn
from pbux.models import Model
from pbux.parallel.clock import Clock
from pbux.solvers.outcome import Outcome
from pbux.system.components import components_in
from pbux.system.dataset import complete, complete_with_others, in_state
from pbux.system.stored_expressions import StoredExpression
from pbux.workflows.budgets_left import BudgetsLeft
from pbux.workflows.carrying_on import initial_conditions
from pbux.workflows.effort import with_history
from pbux.workflows.results import PARTIAL
from pbux.workflows.rules_over_time import RulesOverTime


@dataclass(frozen=True)
class Window:
    system: xr.Dataset
    model: Model
    rules: Sequence[StoredExpression]
    kept: slice  # the steps of the whole horizon that it settles
    seen: slice  # with its look-ahead
    fixed: Mapping[str, xr.DataArray] = field(default_factory=dict)


Solve = Callable[[Window], xr.Dataset]


class Walk:
    def __init__(self, system: xr.Dataset, model: Model, rules: Sequence[StoredExpression]) -> None:
        self.system, self.model = system, model
        self.rules, self.budgets = RulesOverTime(rules, system), BudgetsLeft(system)
        self.kept: list[xr.Dataset] = []  # of each window, the result for the steps that it settles
        self._reason, self._ended_as = "", ""

    def run(self, windows: Iterable[tuple[str, slice]], look_ahead: int, solve: Solve, clock: Clock) -> None:
        """Each window comes with its name and the steps to keep. One without a schedule ends the walk."""
        for name, steps in windows:
            window = self._window(steps, look_ahead)
            try:
                result = solve(window)
            except (InfeasibleError, NoSolutionError) as error:
                self._reason = (
                    f"{name} was interrupted" if clock.interrupted else f"{name} has no schedule: {error}"
                )
                self._ended_as = "infeasible" if isinstance(error, InfeasibleError) else "no_solution"
                while self.kept and not all(
                    each.can_end(self.kept[-1]) for each in components_in(self.system)
                ):
                    self.kept.pop()
                if not self.kept or self.model.is_batch(self.system):  # whose scenarios have one length
                    raise type(error)(self._reason) from None
                return warn(f"{self._reason}. The result ends with hour {int(self.kept[-1].hour[-1])}")
            self.kept.append(self.rules.keep(result.isel(hour=slice(steps.stop - steps.start))))
            self.budgets.spend(self.kept[-1])

    def _window(self, kept: slice, look_ahead: int) -> Window:
        system, seen = self.system, slice(kept.start, min(kept.stop + look_ahead, self.system.sizes["hour"]))
        first, last = (self.kept[0], self.kept[-1]) if self.kept else (None, None)
        conditions = initial_conditions(system, self.model, last)
        for component in components_in(system):
            conditions |= component.final_conditions(system, seen, first)
        part = system.isel(hour=seen).drop_vars(["elasticity", "price_hour"], errors="ignore")
        part = complete_with_others(in_state(part, conditions))
        return Window(part, self.model.over(seen), self.rules.within(part), kept, seen)

    def within_budgets(self, solve: Solve, window: Window) -> xr.Dataset:
        """The window's result, with its share of the budgets. That may take several solves."""
        return self.budgets.within_shares(
            window.system, lambda system, fixed: solve(replace(window, system=system, fixed=fixed))
        )

    def horizon(self) -> xr.Dataset:
        """The system over the steps that were kept. If the walk ended early, it has no final conditions."""
        system = complete(self.budgets.up_to(sum(result.sizes["hour"] for result in self.kept)))
        for component in components_in(system) if self._reason else ():
            system = system.assign(component.cut_short(system, self.kept[0]))
        return complete(system)

    def joined(self, name: str) -> xr.DataArray:
        """A variable by hour over all kept steps. It is 0 in a window that does not have it."""
        arrays = [result[name] for result in self.kept if name in result]
        hours = self.system.hour[: sum(result.sizes["hour"] for result in self.kept)]
        return xr.concat(arrays, "hour", join="outer", fill_value=0).reindex(hour=hours, fill_value=0)

    def with_status(self, result: xr.Dataset, clock: Clock) -> xr.Dataset:
        """Windows prove no bound on the whole. `ended_as` is the status of a window without a schedule."""
        status = PARTIAL if self._reason else "feasible"
        figures = {
            "status": status,
            "reason": self._reason,
            "bound": nan,
            "gap": nan,
            "seconds": clock.elapsed,
        }
        labelled = {
            name: result[name].copy(data=np.full(result[name].shape, value, result[name].dtype))
            for name, value in figures.items()
        }
        result = with_history(result.assign(labelled), [Outcome()], self.model.sense)
        return result.assign_attrs({"ended_as": self._ended_as} if self._reason else {})
