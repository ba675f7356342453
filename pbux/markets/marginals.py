"""The marginal of every family of rows, with the commitment fixed."""

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.modes import CHANGES
from pbux.formats.points import as_result
from pbux.markets.schedule import PricedDispatch, Schedule, for_each_schedule, model_for
from pbux.modelling.lazy_lines import INTACT, LIMITS
from pbux.models import Model
from pbux.solvers.approximation.relaxation import LazyBlock
from pbux.system.stored_expressions import on_axes_of
from pbux.workflows.results import labelled


def marginals(result: xr.Dataset, model: Model | None = None) -> xr.Dataset:
    """The change in `objective` per unit of each constraint's right-hand side, with the commitment fixed.

    The answer has one variable per family of rows, pbux's own and the user's, with its `units`. It is NaN
    where a family has no row. Where the objective has a kink, it is a value between the two slopes.

    Parameters
    ----------
    result
        From `pbux.solve` or `pbux.load`. A batch gives marginals in each scenario.
    model
        Needed only if the result cannot hold all of it: a curve or a nonlinear term of your own.

    Examples
    --------
    >>> def fuel(model, system):
    ...     return model["power"].sel(unit="G1").sum("hour") <= 4000
    >>> result = pbux.solve(pbux.load("six-bus"), pbux.models.Cost(), rules=[fuel])
    >>> marginals = pbux.marginals(result)
    >>> marginals["balance"].units, bool(marginals["fuel"] < 0)
    ('$/MW', True)
    """
    model, result = model_for(result, model), as_result(result)
    return for_each_schedule(result, model, _marginals, stochastic_as_one=True)


def _marginals(schedule: Schedule) -> xr.Dataset:
    form, matrix_index, sense = schedule.compiled.form, schedule.compiled.matrix_index, schedule.model.sense
    switches = np.flatnonzero(schedule.among([*schedule.decisions, *CHANGES]))
    program = schedule.committed.fixed(switches, schedule.x[switches].round())
    priced = PricedDispatch(program, at=schedule.x)
    dispatch = priced.solve()
    # A row on fixed columns alone is a constant, and its dual says nothing.
    moves = abs(program.rows.matrix) @ (program.lower < program.upper) > 0
    duals = sense * np.where(moves, dispatch.duals, 0) + 0.0
    found = []
    for name in form.model.constraints:
        rows, (meaning, unit) = matrix_index.rows(name), form.row_meanings.get(name, ("", ""))
        values = rows.copy(data=np.where(rows >= 0, duals[rows], np.nan)).reset_coords(drop=True)
        found.append(labelled(values, per(unit), meaning or name).rename(name))
    found += _of_lines(schedule, priced)
    dims = {dim for array in found for dim in array.dims}
    named = {f"{array.name}_marginal" if array.name in dims else array.name: array for array in found}
    return xr.Dataset({name: on_axes_of(form.system, array, np.nan) for name, array in named.items()})


def per(unit: str) -> str:
    """The unit of a marginal, from that of its row."""
    special = {"": "$ per unit", "1": "$", "$": "1"}
    return special.get(unit, f"$/({unit})" if "/" in unit else f"$/{unit}")


def _of_lines(schedule: Schedule, priced: PricedDispatch) -> list[xr.DataArray]:
    """A line's limit holds in both directions, and an emergency limit after any loss: their duals add up."""
    lazy, system = schedule.program.lazy, schedule.compiled.form.system
    if lazy is None:
        return []
    duals: ndarray = schedule.model.sense * priced.line_duals()
    worth, first = {name: np.zeros((lazy.slots[0] * lazy.slots[1], lazy.slots[2])) for name in LIMITS}, 0
    lines = system.sizes["line"]
    for block in priced.relaxation.blocks:
        keys = block.keys if isinstance(block, LazyBlock) else ()
        for row, (element, time, outage, side, _) in enumerate(keys, first):
            if element < lines:
                worth["line_limit" if outage == INTACT else "emergency_limit"][time, element] += duals[row]
            else:
                worth["interface_max" if side > 0 else "interface_min"][time, element] += side * duals[row]
        first += len(block)
    times = {dim: system[dim].values for dim in ("scenario", "hour") if dim in system.dims}
    found = []
    for name, meaning in LIMITS.items():
        dim, own = ("interface", slice(lines, None)) if "interface" in name else ("line", slice(lines))
        if worth[name][:, own].size and (name != "emergency_limit" or "splits_network" in schedule.result):
            values = worth[name][:, own].reshape(*map(len, times.values()), -1) + 0.0
            array = xr.DataArray(values, {**times, dim: system[dim].values})
            found.append(labelled(array, per("MW"), meaning).rename(name))
    return found
