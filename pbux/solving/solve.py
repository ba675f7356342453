"""`pbux.solve`: one solve, a batch of scenarios, or a rolling horizon."""

from typing import Any

import xarray as xr

from pbux.errors import InputError
from pbux.models import Model
from pbux.solvers.options import Clock
from pbux.solving.batch import solve_batch, solve_together
from pbux.solving.problem import admitted, make_options, one_solve
from pbux.solving.rolling import roll


def solve(
    system: xr.Dataset, model: Model, *, window: int | None = None, look_ahead: int = 0, **options: Any
) -> xr.Dataset:
    """Solve `model` on `system`, and return the audited result.

    The options are `solver`, `gap`, `time_limit`, `threads` and `whole`. With `window`, the horizon rolls:
    so many steps are kept from each solve, which sees `look_ahead` more. A system with scenarios is a batch
    unless the model is stochastic; each then has its own status and time limit, and none raises.
    """
    clock, settings = Clock(), make_options(options)
    system = admitted(system, model)
    if window is None and look_ahead:
        raise InputError("look_ahead needs a window")
    with one_solve(clock):
        if window is not None:
            return roll(system, model, settings, clock, window, look_ahead)
        if "scenario" not in system.dims or model.is_stochastic(system):
            return solve_together(system, model, settings, clock)
        return solve_batch(system, model, settings, clock)
