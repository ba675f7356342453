"""A matrix of price elasticities from two numbers."""

from math import isfinite
from numbers import Real

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.system.dataset import complete


def with_elasticity(system: xr.Dataset, own: float, cross: float = 0.0) -> xr.Dataset:
    """The system with an `elasticity` table: `own` on the diagonal, and `cross` between any two hours."""
    if not all(isinstance(value, Real) and isfinite(value) for value in (own, cross)) or own >= 0:
        raise InputError(f"own must be a negative number and cross a number, not {own!r} and {cross!r}")
    system = complete(system.drop_vars(["elasticity", "price_hour"], errors="ignore"))
    hours = system.hour.values
    matrix = xr.DataArray(np.where(np.eye(len(hours)), own, cross), {"hour": hours, "price_hour": hours})
    return complete(system.assign(elasticity=matrix))
