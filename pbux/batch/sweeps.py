"""`pbux.sweep`: one solve for every combination of settings, gathered in one archive."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from typing import Any

import numpy as np
import xarray as xr

from pbux.batch.archive import Point, make_archive
from pbux.batch.grid import SweepGrid, by_fuel, is_swept, label
from pbux.batch.jobs import run_jobs, validate_workers
from pbux.batch.journal import Journal, journal_of
from pbux.batch.plan import Plan, make_plan
from pbux.errors import warn
from pbux.formats.files import PathLike
from pbux.formats.points import Archive
from pbux.modelling.rules import Rule
from pbux.models import Model
from pbux.models.stored import to_attrs
from pbux.solvers.outcome import FAILED

# Records carry `done` and `total`, for a display to pick up.
progress = logging.getLogger("pbux.sweep")


def sweep(
    system: Any,
    model: Any,
    *,
    rules: Sequence[Rule] | Sequence[Sequence[Rule]] | Mapping[Any, Sequence[Rule]] = (),
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    **settings: Any,
) -> Any:
    """Solve every combination of the settings, and return the results with one dimension per swept name.

    A setting is a parameter of the model, an option of `pbux.solve`, a change to the data such as
    `demand_scale`, `co2_price` or `fuel_price={"gas": [3, 4]}`, or an argument of `pbux.settle` or
    `pbux.evaluate`. A sequence is swept, and so is a dict from labels to values; any other value holds for
    all points. `case` maps names to settings that change together. The answer is an `xarray.Dataset`, or a
    `DataTree` if the points differ in shape.

    Parameters
    ----------
    system
        A dataset or what `pbux.load` takes, or several.
    model
        A model, its class or its name, or several.
    rules
        A list of rules, as for `pbux.solve`. A dict from labels to such lists is swept. A parameter of a rule
        beyond the model and the system is a setting.
    out
        The archive to write. Points are then kept as they finish, and a second run solves only the rest.
    workers
        Processes of this machine. By default as many as the cores allow.
    scheduler
        The address of a Dask scheduler, or a `distributed.Client`, in place of those.
    settings
        Any other setting, fixed or swept.

    Examples
    --------
    >>> archive = pbux.sweep("chen", "cost", demand_scale=[0.9, 1.0], workers=1)
    >>> archive.objective.dims
    ('demand_scale',)
    """
    settings = {"system": system, "model": model, **({"rules": rules} if rules else {}), **by_fuel(settings)}
    swept = {name: values for name, values in settings.items() if is_swept(values, name)}
    fixed = {name: value for name, value in settings.items() if name not in swept}
    grid = SweepGrid.of(fixed, swept)  # first, since it refuses too many values without listing them
    definition = json.dumps({**fixed, "sweep": swept}, default=_described, skipkeys=True)
    return run(grid, definition, out, workers, scheduler)


def run(
    grid: SweepGrid, definition: str, out: PathLike | None, workers: int | None, scheduler: Any
) -> Archive:
    plan = make_plan(grid)
    validate_workers(workers, scheduler, max(job.options.threads for job in plan.jobs))
    with nullcontext() if out is None else journal_of(out, plan.known_as) as journal:
        results = _results(plan, journal, workers, scheduler)
        axes = {name: axis.labels for name, axis in grid.axes.items()}
        archive = make_archive(axes, [Point(key, results[key]) for key in plan.fingerprints], definition)
        if journal is not None:
            journal.close_with(archive)
    _log_faults([results[key] for key in plan.fingerprints])
    return archive


def _results(
    plan: Plan, journal: Journal | None, workers: int | None, scheduler: Any
) -> dict[str, xr.Dataset]:
    wanted = set(plan.fingerprints)
    results = {} if journal is None else journal.finished()
    jobs = [rest for job in plan.jobs if (rest := job.rest(results)).follow_ups]
    warnings: dict[str, None] = {}
    _log(len(results), len(wanted))
    with closing(run_jobs(jobs, workers, scheduler)) as outcomes:
        for done in outcomes:
            for key, result in done.answer.items():
                if journal is not None:
                    journal.keep(key, result)
                results[key] = result
            warnings |= dict.fromkeys(done.warnings)
            _log(len(results), len(wanted))
    for message in warnings:  # only now, since a worker in this process would catch them again
        warn(message)
    return results


def _log(done: int, total: int) -> None:
    progress.info("%(done)d of %(total)d points are done", {"done": done, "total": total})


def _log_faults(results: list[xr.Dataset]) -> None:
    """Not with `warn`, which a filter could turn into an error that loses the other points."""
    if failed := [result for result in results if FAILED in result.status.values]:
        first = failed[0].reason.values[failed[0].status.values == FAILED][0]
        logging.getLogger("pbux").warning(
            "%d of %d points failed, and `reason` says why. The first: %s", len(failed), len(results), first
        )


def _described(value: Any) -> Any:
    if isinstance(value, Model):
        return {"name": value.name, **json.loads(to_attrs(value)["parameters"])}
    if isinstance(value, range):
        return list(value)
    return np.asarray(value).tolist() if is_swept(value) or isinstance(value, np.generic) else label(value)
