"""Users' limits on output, in a model whose units also follow deviations (decision rules).

`power` is then only the expected output. A limit on it has to hold for `power` plus or minus `swing`.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from pbux.errors import InputError
from pbux.system.stored_expressions import TERM, StoredExpression


def _limits_expected_output(family: StoredExpression) -> bool:
    return family.kind == "row" and "power" in family.uses and "swing" not in family.uses


def refuse_without_swing(family: StoredExpression) -> None:
    if _limits_expected_output(family):
        raise InputError(
            f"the rows {family.name} would limit only the expected output, while units also follow the "
            "deviations; write them on power + swing or power - swing, or add 0 * swing if that is meant"
        )


def with_swing(family: StoredExpression) -> StoredExpression:
    """The rows for the worst deviation. Raises InputError where adding the swings would overstate that."""
    if not _limits_expected_output(family):
        return family
    data = family.data
    is_power = (data["variable"] == "power").broadcast_like(data.coefficient)
    is_equation = data.lower.notnull() & data.upper.notnull()
    if (is_equation & is_power).any() or _has_two_units_in_a_step(family, is_power):
        refuse_without_swing(family)
    side = xr.where(data.upper.notnull(), 1, -1)
    swings = data.assign(
        coefficient=abs(data.coefficient) * is_power * side,
        variable=xr.where(is_power, "swing", "").astype(object),
    )
    powers = data.assign(variable=data["variable"].broadcast_like(data.coefficient))
    return replace(family, data=xr.concat([powers, swings], TERM, data_vars="minimal"))


def _has_two_units_in_a_step(family: StoredExpression, is_power: xr.DataArray) -> bool:
    """Their swings may offset each other. Those of different steps cannot, as each deviates by itself."""
    coefficient = family.data.coefficient.transpose(..., TERM)

    def by_term(array: xr.DataArray | None) -> np.ndarray:
        assert array is not None
        return array.variable.set_dims(dict(coefficient.sizes)).values

    hour = np.where(by_term(is_power) & (coefficient.values != 0), by_term(family.at("hour")), np.nan)
    order = hour.argsort()
    hour, unit, sign = (
        np.take_along_axis(each, order, -1)
        for each in (hour, by_term(family.at("unit")), np.sign(coefficient.values))
    )
    differs = (unit[..., 1:] != unit[..., :-1]) | (sign[..., 1:] != sign[..., :-1])
    return bool((differs & (hour[..., 1:] == hour[..., :-1])).any())
