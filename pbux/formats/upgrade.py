"""Brings a result of an earlier format up to date. It keeps the meaning that it had when it was solved."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.system.fields import FORMAT_VERSION

SOLVED_BY = "solved_by_format"  # the attribute that names the format in which a result was first written
# Parameters that an earlier file may lack, with the value that it was solved with. Each is for the models
# that have all the parameters before it, since a user's model has those of its base under another name.
_SELLER, _OPERATOR = {"reserve_ratio", "valid_inequalities"}, {"network", "reserve_rule"}
_NO_WORST_CASE = {"worst_case": False, "deviations_per_hour": None, "deviations_in_all": None}
_NO_SCENARIOS = {"stochastic": False, "risk_weight": 0.0, "risk_level": 0.95}
_NO_BIDS = {"bid": False, "price_floor": -500.0, "price_cap": 4000.0, "imbalance_price": 10.0}
_LACKED = (
    (_SELLER, "reserve_called", 1.0),
    *((_SELLER | {"sales"}, *each) for each in _NO_BIDS.items()),
    (_SELLER | {"curve", "band", "formulation"}, "acceptance_risk", 0.0),
    (_OPERATOR | {"sigma", "coupling"}, "curtailment", True),
    (_OPERATOR | {"load_radius", "capacity_radius"}, "intraday_target", None),
    *((_OPERATOR, *each) for each in _NO_WORST_CASE.items()),
    *(
        (_OPERATOR | {own}, *each)
        for own in ("sigma", "slope_deviation", "load_radius")
        for each in _NO_SCENARIOS.items()
    ),
)


def check_version(attrs: Mapping[Any, Any], source: object) -> None:
    version = attrs.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version is {version}, but this pbux reads up to {FORMAT_VERSION}; upgrade pbux"
        )


def upgraded(data: xr.Dataset) -> xr.Dataset:
    """In the present format. The points of an archive get their parameters once they are selected."""
    attrs, version = {**data.attrs, "format_version": FORMAT_VERSION}, data.attrs.get("format_version")
    if "model" in attrs and isinstance(version, int | np.integer) and version < FORMAT_VERSION:
        attrs[SOLVED_BY] = int(version)
    if SOLVED_BY in attrs and "swept" not in attrs:
        with suppress(KeyError, TypeError, ValueError):  # whoever reads the parameters says what is wrong
            stored = dict(json.loads(attrs["parameters"]))
            base = json.loads(attrs.get("base_model", "{}")).get("base")
            attrs["parameters"] = json.dumps(_lacked(stored, base) | stored)
    return data.assign_attrs(attrs)


def _lacked(parameters: Mapping[str, Any], base: str | None) -> dict[str, Any]:
    rows = _LACKED[:1] if base in ("seller", "operator") else _LACKED  # all its others are the user's own
    return {name: value for known_by, name, value in rows if known_by <= parameters.keys()}


def as_stored_earlier(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A model's parameters as an earlier format held them."""
    lacked = _lacked(parameters, None)
    return {name: value for name, value in parameters.items() if name not in lacked or value != lacked[name]}


def waived(result: xr.Dataset) -> set[str]:
    """The families of rows that did not exist when a result was solved. Its audit and prices go without."""
    if SOLVED_BY not in result.attrs or "product_direction" not in result:
        return set()
    is_seller = "nonspin_online" in result
    applies = {
        "offline_after_min_down": result.product_offline.any(),
        "product_reserve": is_seller and result.product_requirement.any(),
    }
    return {name for name, would in applies.items() if would}
