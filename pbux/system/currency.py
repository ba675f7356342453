"""The currency of a system. pbux converts none. Units of measure say $ for it, and displays name it."""

from typing import Any

import xarray as xr

from pbux.errors import InputError

CURRENCY = "currency"  # an attribute, such as EUR


def currency(data: Any) -> str:
    return str(data.attrs.get(CURRENCY) or "$")


def in_currency(data: Any, label: str) -> str:
    """For a label of pbux's own, such as "Price ($/MWh)"."""
    return label.replace("$", currency(data))


def with_currency(system: xr.Dataset, stated: str | None, source: str) -> xr.Dataset:
    """A file's dollars say nothing, since the manual writes $ for any currency."""
    if stated in (None, "usd"):
        return system
    code = str(stated).upper()
    if (own := system.attrs.get(CURRENCY, code)) != code:
        raise InputError(f"{source}: this is in {code}, and other data in {own}; convert it to {own} first")
    return system.assign_attrs({CURRENCY: own})
