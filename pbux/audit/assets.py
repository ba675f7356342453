"""The assets beside the units."""

import xarray as xr

from pbux.audit import storage, units
from pbux.audit.findings import Audit
from pbux.system.components import assets_in

# By its dimension: what checks an asset, and returns its net output by member and its cost.
_AUDITS = {"storage": storage.check}


def check(audit: Audit) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
    """The net output of each asset that the result has, by its dimension, and the cost of all."""
    outputs, cost = {}, xr.DataArray(0.0)
    for dim in (dim for dim in _AUDITS if dim in audit.result.dims):
        outputs[dim], own = _AUDITS[dim](audit)
        cost = cost + own
    return outputs, cost


def alone(audit: Audit) -> xr.DataArray:
    """The rules of units and other assets, for a model whose money and balance are all in its stored rows."""
    result = audit.result
    if {"on", "power", "spin"} <= set(result.data_vars):
        units.check_commitment(audit, past := units.history(audit))
        units.check_output(audit, past, result.spin)
    for asset in assets_in(result)[1:]:
        if asset.output.keys() <= result.data_vars.keys():
            _AUDITS[asset.dim](audit)
    return xr.DataArray(0.0)
