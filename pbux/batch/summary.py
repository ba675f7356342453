"""A sweep in brief: one figure per point, and the tidy table."""

from typing import Any

import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.points import Archive, as_result, points
from pbux.system.dataset import probability
from pbux.system.fields import FIELDS
from pbux.system.own_data import own_names
from pbux.system.stored_expressions import is_stored

STATUSES = ("optimal", "feasible", "partial", "no_solution", "infeasible", "failed")  # from best to worst
_VERDICT = ("status", "objective", "bound", "gap", "seconds")
_SPREAD = ("part", "rule")  # short dimensions whose labels become columns


def overview(result: xr.Dataset) -> xr.Dataset:
    """How a point ended. A batch has its worst status and gap, its mean objective and its total time."""
    brief = result[[name for name in (*_VERDICT, "reason", "cpu_seconds", "memory") if name in result]]
    if "scenario" not in brief.dims:
        return brief
    ranks = [STATUSES.index(status) for status in brief.status.values]
    worst = brief.isel(scenario=ranks.index(max(ranks)), drop=True)
    figures = {
        **{name: (probability(result) * brief[name]).sum(skipna=False) for name in ("objective", "bound")},
        "gap": brief.gap.max(skipna=False),
        "seconds": brief.seconds.sum(skipna=False),
    }
    return worst.assign({name: worst[name].copy(data=value.values) for name, value in figures.items()})


def summary(archive: Archive) -> pd.DataFrame:
    """One row per point, or per scenario of a batch, with the swept values and every single figure."""
    if not isinstance(archive, xr.Dataset | xr.DataTree) or "status" not in archive:
        raise InputError("this is neither a result nor the archive of a sweep")
    rows = [{**labels, **row} for labels, point in points(archive) for row in _rows(as_result(point))]
    table = pd.DataFrame(rows)
    first = [name for name in table if name in archive.dims or name == "scenario"]
    order = [*first, *_VERDICT]
    return table[[*order, *(name for name in table if name not in (*order, "reason")), "reason"]]


def _rows(result: xr.Dataset) -> list[dict[str, Any]]:
    apart = ["scenario"] if "scenario" in result.status.dims else []
    columns = {dim: result[dim].variable for dim in apart}
    for name, array in result.data_vars.items():
        dims = [dim for dim in array.dims if dim not in apart]
        if not dims and name not in (*FIELDS, *own_names(result)) and not is_stored(name):
            columns[str(name)] = array.variable
        elif len(dims) == 1 and dims[0] in _SPREAD:
            for at, label in enumerate(result[dims[0]].values):
                columns[f"{name}_{label}"] = array.variable[{dims[0]: at}]
    sizes = {dim: result.sizes[dim] for dim in apart}
    cells = [column.set_dims(sizes).values.ravel().tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
