"""What the audit finds, and the comparisons that find it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

_MOST_PER_RULE = 100


@dataclass(frozen=True)
class Finding:
    """A rule that a result breaks: where, and by how much."""

    rule: str
    where: dict[str, Any]
    excess: float

    def __str__(self) -> str:
        place = ", ".join(f"{dim} {label}" for dim, label in self.where.items())
        size = "" if np.isnan(self.excess) else f" by {self.excess:.6g}"
        return (f"{place}: " if place else "") + f"{self.rule} is broken{size}"


@dataclass
class Audit:
    """A `result` under audit, as a model's method `audit` is given it.

    Comparisons allow 1e-5, and a millionth of the limit's size.

    Examples
    --------
    >>> class Careful(pbux.models.Cost):
    ...     def audit(self, audit):
    ...         audit.at_most("site limit", audit.result.power.sum("unit"), 120)
    >>> print(*pbux.check(pbux.solve(pbux.load("chen"), pbux.models.Cost()), Careful()))
    hour 3: site limit is broken by 10
    """

    result: xr.Dataset
    model: Any
    findings: list[Finding] = field(default_factory=list)
    has_figures: bool = True  # which follow from the decisions, such as flows and heat
    mixes: bool = False  # the rules must hold even if each hour is taken from another scenario

    @property
    def step(self) -> xr.DataArray:
        return self.result.duration.isel(hour=0, drop=True)

    def hourly(self, value: Any) -> xr.DataArray:
        return self.result.hour.copy(data=np.full(self.result.sizes["hour"], value, float))

    def most(self, values: xr.DataArray) -> xr.DataArray:
        """What a rule across hours has to reckon with in another hour."""
        return values.max("scenario", skipna=False) if self.mixes and "scenario" in values.dims else values

    def least(self, values: xr.DataArray) -> xr.DataArray:
        return -self.most(-values)

    def at_the_end(self, money: xr.DataArray) -> xr.DataArray:
        """Money of no one hour, as that of the last."""
        return total(money * (self.result.hour == int(self.result.hour[-1])))

    def at_most(self, rule: str, value: Any, limit: Any, where: Any = True, size: Any = None) -> None:
        """Record a finding named `rule` wherever `value` passes `limit`. The tolerance grows with `size`."""
        allowed = 1e-5 + 1e-6 * abs(limit if size is None else size)
        excess = value - limit
        broken = ~(excess <= allowed) & where
        if not broken.values.any():
            return
        broken, excess = xr.broadcast(broken, excess)
        for at in np.argwhere(broken.values)[:_MOST_PER_RULE]:
            labels = {
                str(dim): broken[dim].values.tolist()[i] for dim, i in zip(broken.dims, at, strict=True)
            }
            self.findings.append(Finding(rule, labels, float(excess.values[tuple(at)])))

    def at_least(self, rule: str, value: Any, limit: Any, where: Any = True, size: Any = None) -> None:
        """Likewise wherever it is below."""
        self.at_most(rule, -value, -limit, where, size)

    def equal(self, rule: str, value: Any, target: Any, where: Any = True, size: Any = None) -> None:
        """Likewise wherever it differs."""
        self.at_most(rule, abs(value - target), 0, where, target if size is None else size)

    def never(self, rule: str, happens: xr.DataArray) -> None:
        self.at_most(rule, xr.where(happens, np.nan, 0), 0)


def before(values: xr.DataArray, first: Any) -> xr.DataArray:
    """The values one step earlier, with `first` before the horizon."""
    return xr.where(values.hour == int(values.hour[0]), first, values.roll(hour=1))


def total(money: xr.DataArray) -> xr.DataArray:
    """By hour, and by any scenario."""
    return money.sum([dim for dim in money.dims if dim not in ("scenario", "hour")], skipna=False)


def members(result: xr.Dataset, name: str) -> np.ndarray:
    """The system's checks have made sure that all meanings of a name agree."""
    among = (result.unit.values == name) | (name == "")
    for label in {"technology", "unit_fuel", "unit_plant"} & set(result.data_vars):
        among |= result[label].values == name
    if "in_group" in result:
        among |= (result.in_group & (result.group == name)).any("group").values
    return among


def stores_among(result: xr.Dataset, name: str) -> np.ndarray:
    """A name means a store only if it means nothing else."""
    if name in result.indexes.get("group", ()) and "in_group" in result:
        return (
            (
                result.get("storage_in_group", False)
                & (result.group == name)
                & (result.storage == result.storage)
            )
            .any("group")
            .values
        )
    is_taken = members(result, name).any() or ("fuel_price" in result and name in result.indexes["fuel"])
    return (result.storage.values == name) & (not is_taken)


def mean_of_list(
    hours: xr.DataArray, power: xr.DataArray, dim: str, since: xr.DataArray, step: xr.DataArray
) -> xr.DataArray:
    """In a step that begins `since` hours into a list, each of whose rows holds until its hours.

    Each row adds its power, less that of the next, from the beginning on.
    """
    later = hours.rename({dim: "next"})
    following = power.rename({dim: "next"}).where(later == later.where(later > hours).min("next"))
    overlap = (np.minimum(since + step, hours) - since.clip(min=0)).clip(min=0)
    return ((power - following.sum("next")) * overlap).sum(dim) / step
