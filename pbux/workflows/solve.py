"""`pbux.solve`: one solve, a batch of scenarios, or a rolling horizon."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import xarray as xr

from pbux.errors import each_warning_once
from pbux.modelling.formulation import Formulation
from pbux.modelling.reading import warn_of_unread
from pbux.modelling.rules import Rule, as_rules
from pbux.models import Model
from pbux.models.inheritance import Origin, is_built_in, own_part
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.system.dataset import complete
from pbux.system.keywords import refusing_unknown
from pbux.system.own_data import own_variables
from pbux.system.stored_expressions import StoredExpression
from pbux.workflows.carrying_on import carried_on, with_departure
from pbux.workflows.earlier_result import checked_start, current_start, starting_from
from pbux.workflows.formulating import sample_of, written_rules
from pbux.workflows.rolling import roll, validate_window
from pbux.workflows.rules_over_time import refuse_across_hours, refuse_timeless
from pbux.workflows.scenarios import Chunk, solve_batch, solve_together
from pbux.workflows.setting_up import cores_for, make_options, one_solve


@refusing_unknown("an option")
def solve(
    system: xr.Dataset,
    model: Model,
    *,
    rules: Sequence[Rule] = (),
    solver: Literal["highs", "gurobi"] = Options.solver,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    threads: int | None = None,
    whole: bool = Options.whole,
    solver_options: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    window: int | None = None,
    look_ahead: int = 0,
    start: xr.Dataset | None = None,
    after: xr.Dataset | None = None,
    keep: int | None = None,
) -> xr.Dataset:
    """Solve a model on a system, and return the audited result.

    A system with scenarios is a batch unless the model is stochastic. Each scenario then has its own status
    and time limit, and none raises.

    Parameters
    ----------
    system
        The data, from `pbux.load` or `pbux.make_system`.
    model
        A model from `pbux.models`, or your own.
    rules
        Functions of the linopy model and the system, each of which returns further rows or money.
    solver
        HiGHS comes with pbux. Gurobi needs the extra `gurobi` and a licence.
    gap
        Relative gap to prove, on the exact objective.
    time_limit
        Seconds after which to stop with the best schedule so far.
    threads
        Cores to use. By default all for a batch, and otherwise one.
    whole
        Hand the whole MIP to the solver at once, undivided.
    solver_options
        Options of HiGHS, or parameters of Gurobi. One that would void the bound is refused.
    scheduler
        The address of a Dask scheduler, or a `distributed.Client`, to solve the scenarios or parts.
    window
        Roll the horizon, keeping so many steps of each solve.
    look_ahead
        Further steps that each window sees.
    start
        An earlier result of a like system, as a hint. It can save time, and changes no guarantee.
    after
        An earlier result. The system begins in the state in which that ends.
    keep
        Plan the horizon of `after` again, and leave so many of its first steps as they were.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost(), gap=1e-6)
    >>> result.status.item(), round(result.objective.item())
    ('optimal', 7340)
    """
    clock = Clock()
    options = make_options(
        solver=solver,
        gap=gap,
        time_limit=time_limit,
        threads=threads,
        whole=whole,
        solver_options=solver_options,
    )
    with each_warning_once():
        system, fixed = carried_on(system, model, after, keep)
        horizon, rules = Horizon(system, model, window, look_ahead), as_rules(rules)
        start = checked_start(after if start is None and keep is not None else start, system)
        with one_solve(clock, options, cores_for(threads, system, model), scheduler), starting_from(start):
            if horizon.is_one_problem and not own_variables(system):
                result = solve_together(system, model, options, clock, fixed, rules=rules)
            else:
                result = horizon.solve(horizon.written(rules), options, clock, fixed)
    return result if after is None or keep is None else with_departure(result, after, keep)


class Horizon:
    """A model on a system, in windows or at once. It refuses what cannot be solved that way."""

    def __init__(
        self, system: xr.Dataset, model: Model, window: int | None = None, look_ahead: int = 0
    ) -> None:
        validate_window(model, window, look_ahead)
        self.system, self.model, self.look_ahead = model.across_scenarios(system), model, look_ahead
        self.window = window if window is not None and window < system.sizes["hour"] else None

    @property
    def is_one_problem(self) -> bool:
        return self.window is None and not self.model.is_batch(self.system)

    @cached_property
    def _first_window(self) -> tuple[xr.Dataset, Model]:
        if self.window is None:
            return self.system, self.model
        steps = slice(self.window + self.look_ahead)
        return complete(self.system.isel(hour=steps)), self.model.over(steps)

    @cached_property
    def sample(self) -> Formulation:
        return sample_of(*self._first_window)

    @cached_property
    def own_part(self) -> tuple[Origin | None, list[StoredExpression]]:
        """What a user's model writes itself. One of pbux's is not built for this."""
        return (None, []) if is_built_in(type(self.model)) else own_part(self._first_window[1], self.sample)

    def written(self, rules: Any) -> list[StoredExpression]:
        """What the rules write on the whole horizon. It warns of the user's data that nothing has read."""
        if self.window is not None and (own := self.own_part[1]):
            refuse_across_hours(self.model, own, self.sample)
        families = (
            written_rules(rules, self.sample, self.system, self.model) if (rules := as_rules(rules)) else []
        )
        if families and self.window is not None:
            refuse_timeless(families, self.system, self.sample, self.window, self.look_ahead)
        if own_variables(self.system):
            has_code = rules or not is_built_in(type(self.model))
            warn_of_unread(self.system, self.sample.read if has_code else ())
        return families

    def solve(
        self,
        additions: Sequence[StoredExpression],
        options: Options,
        clock: Clock,
        fixed: Mapping[str, xr.DataArray] | None = None,
    ) -> xr.Dataset:
        """`fixed` holds some variables of a result at given values, except where those are NaN."""
        system, model, fixed = self.system, self.model, fixed or {}
        rolling = None if self.window is None else (self.window, self.look_ahead)
        if model.is_batch(system):
            return solve_batch(
                Chunk(system, model, additions, options, current_start(), fixed, rolling), clock
            )
        if rolling:
            return roll(system, model, additions, options, clock, fixed, *rolling)
        return solve_together(system, model, options, clock, fixed, additions)
