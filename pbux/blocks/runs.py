"""A seller's units once more, as figures for the dynamic programme that schedules a price taker.

Whoever loosens a row of those units has to say so here. A row that is added needs nothing.
"""

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.commitment import Commitment, output_range
from pbux.blocks.reserves import offline_reserve_max
from pbux.blocks.running_cost import curve_segments
from pbux.modelling.formulation import Formulation
from pbux.solvers.program import NOBODY
from pbux.solvers.runs.fleet import Fleet

_BY_HOUR = (
    "on",
    "start",
    "stop",
    "first_start",
    "power",
    "spin",
    "nonspin",
    "nonspin_online",
    "quadratic_cost",
)


def as_figures(form: Formulation, units: Commitment) -> Fleet:
    system, variables = form.system, form.model.variables
    sizes = {"scenario": system.sizes.get("scenario", 1), "unit": system.sizes["unit"]}
    hours = {"hour": system.sizes["hour"]}

    def spread(values: xr.DataArray, **further: int) -> ndarray:
        return values.variable.set_dims(sizes | further).values

    def labels(name: str, *dims: str) -> ndarray:
        if name not in variables:
            return np.broadcast_to(NOBODY, (*sizes.values(), *hours.values(), *[0] * len(dims)))
        own = variables[name].labels
        return spread(own, **hours, **{dim: own.sizes[dim] for dim in dims})

    columns = {name: labels(name) for name in _BY_HOUR}
    columns |= {"restart": labels("restart", "lag"), "segment_power": labels("segment_power", "segment")}
    low, high = output_range(system)
    by_unit = {
        name: system[name] for name in ("startup_limit", "shutdown_limit", "spin_max", "initial_power")
    }
    by_unit |= {name: system[name] * form.step for name in ("ramp_up", "ramp_down")}
    by_unit |= {"min_up": units.min_up, "min_down": units.min_down, "was_on": system.initial_hours > 0}
    by_hour = {"low": low, "high": high, "quick_start_max": offline_reserve_max(system)}
    limits = {name: spread(values).astype(float) for name, values in by_unit.items()}
    limits |= {name: spread(values.astype(float), **hours) for name, values in by_hour.items()}
    is_filled = columns["segment_power"][:, :, 0] != NOBODY
    limits |= {"curve_start": np.zeros(is_filled.shape[:2]), "curve_widths": np.zeros(is_filled.shape)}
    if is_filled.size:
        starts, _, widths, _ = curve_segments(system)
        limits["curve_start"] = spread(starts.isel(segment=0, drop=True))
        limits["curve_widths"] = spread(widths, segment=is_filled.shape[2]) * is_filled
    return Fleet(columns, limits, columns["power"].size)
