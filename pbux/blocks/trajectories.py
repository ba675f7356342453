"""Output below p_min, on the way to a start and after a stop (Morales-España, Latorre and Ramos, 2013)."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from pbux.modelling.algebra import Expression, Variable, lags, window
from pbux.modelling.formulation import Formulation
from pbux.system.trajectories import Phase, has_trajectory


def output_while_on(form: Formulation, power: Expression, start: Variable, stop: Variable) -> Expression:
    r"""The part of `power` to which a unit's limits and running costs apply.

    Equations
    ---------
    trajectory
        p_t = p^{on}_t + \sum_{i > 0} P^{rise}_i \, v_{t+i} + \sum_{i \ge 0} P^{fall}_i \, w_{t-i}
    """
    if (paths := form.limits.trajectories) is None:
        return power
    has_one, most, step = has_trajectory(form.system), form.limits.high.clip(min=0), form.step
    while_on = form.variable(
        "power_while_on",
        "unit",
        "hour",
        lower=form.limits.low.clip(max=0),
        where=has_one,
        meaning="Output apart from trajectories (MW)",
    ).fillna(0)
    form.constrain(
        "trajectory",
        power == while_on + _along(form, start, stop, lambda phase, since: phase.power(since).clip(max=most)),
        has_one,
        meaning="Output includes that before a start and after a stop",
        unit="MW",
    )

    def by_the_end(phase: Phase, since: xr.DataArray) -> xr.DataArray:
        hours = (since + step).clip(min=0)
        return hours if phase is paths.start else -hours.where(hours < phase.length - 1e-9, 0)

    under_way = _along(form, start, stop, by_the_end)
    meaning = "Time into a start's (+) or a stop's (-) trajectory"
    form.report("under_way", lambda value: replace(value, x=value.x.round())(under_way) + 0, "h", meaning)
    return power * (1.0 * ~has_one) + while_on


def share_of_step(form: Formulation, start: Variable, stop: Variable) -> Expression | int:
    """How much of each step a unit spends on a trajectory."""
    return 0 if form.limits.trajectories is None else _along(form, start, stop, Phase.share)


def _along(
    form: Formulation, start: Variable, stop: Variable, of: Callable[[Phase, xr.DataArray], xr.DataArray]
) -> Expression:
    """By unit and step: a figure of the trajectory that it is on, from the hours since that began."""
    paths, step = form.limits.trajectories, form.step
    assert paths is not None
    ahead, back = lags(int(paths.start.steps.max()), -1, -1), lags(int(paths.stop.steps.max()))
    before_start = of(paths.start, paths.start.length + ahead * step) * ~paths.is_starting
    after_stop = of(paths.stop, back * step) * (back < form.limits.since_outage)  # an outage cuts it short
    at_first = (
        of(phase, since.fillna(0)).where(since.notnull(), 0)
        for phase, since in ((paths.start, paths.initial_start), (paths.stop, paths.initial_stop))
    )
    return window(start, before_start) + window(stop, after_stop) + sum(at_first)
