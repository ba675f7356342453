"""A seller's contracts."""

import xarray as xr

from pbux.system.components.component import Component
from pbux.system.faults import Faults, where


def _contracts(system: xr.Dataset) -> Faults:
    low, high = system.contract_min, system.contract_max
    yield from where(
        low > high, "contract_min", "{} is above max, {}; for a fixed one, give volume alone", low, high
    )
    has_volume = (low != 0) | (high != 0)
    yield from where(
        has_volume & system.contract_price.isnull(), "contract_price", "the contract has no price"
    )
    idle = ~has_volume.any(set(has_volume.dims) - {"contract"})
    yield from where(idle, "contract_max", "without volume, min or max, the contract is idle", fatal=False)


CONTRACTS = Component(
    table="contracts",
    checks=(_contracts,),
    scaled=("contract_min", "contract_max"),
    decisions=("contract_volume",),
)
