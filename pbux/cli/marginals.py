"""`pbux marginals RESULT`."""

from typing import Annotated

import numpy as np
import xarray as xr
from cyclopts import Parameter

import pbux
from pbux.cli import flags
from pbux.cli.terminal import say, say_json, table
from pbux.cli.user_files import ModelFile, stored_model
from pbux.errors import InputError
from pbux.facts import number
from pbux.system.dataset import nearest

_ZERO_TOLERANCE = 1e-7
_MOST_LINES = 1000


def marginals(
    result: Annotated[str, Parameter(help="A result of any model.")],
    /,
    *,
    family: Annotated[str | None, Parameter(help="List every constraint of this family.")] = None,
    model: ModelFile = None,
    json: flags.Json = False,
) -> None:
    """Show the shadow prices of the constraints, with the commitment fixed.

    Each is the change in the objective per unit added to the right-hand side.
    """
    data = pbux.load(result)
    found = pbux.marginals(data, stored_model(model, data))
    if family is not None and family not in found.data_vars:
        raise InputError(f"there is no family {family!r}{nearest(family, map(str, found.data_vars))}")
    if json:
        chosen = found.data_vars if family is None else [family]
        say_json({str(name): _as_json(found[name]) for name in chosen})
    else:
        say("\n".join(_overview(found) if family is None else _rows(found[family])))


def _as_json(array: xr.DataArray) -> dict[str, object]:
    labels = {dim: list(map(str, array.get_index(dim))) for dim in array.dims}
    return {"units": array.units, "labels": labels, "values": array.values.tolist()}


def _overview(found: xr.Dataset) -> list[str]:
    def cells(array: xr.DataArray) -> list[str]:
        counts = (f"{int(count):,}" for count in (array.count(), (abs(array) > _ZERO_TOLERANCE).sum()))
        return [str(array.name), *counts, number(array.min(), 4), number(array.max(), 4), array.units]

    rows = (cells(array) for array in found.data_vars.values() if array.count())
    return table(["family", "rows", "not 0", "least", "most", "unit"], rows, _MOST_LINES)


def _rows(array: xr.DataArray) -> list[str]:
    rows = (
        [*(str(array.get_index(dim)[i]) for dim, i in zip(array.dims, at, strict=True)), number(value, 4)]
        for at, value in np.ndenumerate(array.values)
        if not np.isnan(value)
    )
    return [
        f"{array.name}: {array.long_name}",
        *table([*map(str, array.dims), array.units], rows, _MOST_LINES),
    ]
