"""The sentences of an explanation, from the amounts by which rows had to give."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.modelling.lazy_lines import INTACT, LineLimits
from pbux.system.network import Network
from pbux.workflows.infeasibility.obstacles import Obstacles, demands_on

MOST_SHOWN = 6
_NOISE = 1e-6
_OF_ALL_UNITS = {"scenario", "hour", "island", "load_node", "source_unit"}  # the dimensions of such a row


def joined(sentences: list[str]) -> str:
    more = len(sentences) - MOST_SHOWN
    return "\n".join(sentences[:MOST_SHOWN] + ([f"and {more} more"] if more > 0 else []))


def _entries(amounts: xr.DataArray) -> Iterator[tuple[dict, float, bool]]:
    """The labels and amount of each entry that is not 0, in the order of time, and whether it is shown."""
    amounts = amounts.squeeze("island", drop=True) if amounts.sizes.get("island") == 1 else amounts
    amounts = amounts.transpose(*[dim for dim in ("scenario", "hour") if dim in amounts.dims], ...)
    axes = {dim: amounts[dim].values for dim in amounts.dims}
    for count, at in enumerate(np.argwhere(abs(amounts.values) > _NOISE)):
        labels = {dim: axis[i] for (dim, axis), i in zip(axes.items(), at, strict=True)}
        yield labels, float(amounts.values[tuple(at)]), count < MOST_SHOWN


def _place(labels: dict) -> str:
    names = {"island": "the island of node", "load_node": "deviation at node", "source_unit": "deviation of"}
    return ", ".join(f"{names.get(dim, dim)} {label}" for dim, label in labels.items()) + (
        ": " if labels else ""
    )


@dataclass(frozen=True)
class Reasons:
    system: xr.Dataset
    schedule: xr.Dataset | None = None

    @property
    def obstacles(self) -> Obstacles:
        return Obstacles(self.system, self.schedule)

    def imbalances(self, missing: xr.DataArray) -> Iterator[str]:
        for labels, amount, shown in _entries(missing):
            what = "demand exceeds what can run" if amount > 0 else "the least output exceeds demand"
            why = (
                self.obstacles.of(labels, "more" if amount > 0 else "less", self._in(labels)) if shown else ""
            )
            yield f"{_place(labels)}{what} by {abs(amount):.6g} MW{self._contracts(labels, amount > 0)}{why}"

    def _contracts(self, labels: dict, is_short: bool) -> str:
        """The physical ones that make it worse."""
        if "contract_price" not in self.system:
            return ""
        now = self.system.sel({dim: labels[dim] for dim in labels.keys() & {"scenario", "hour"}})
        forced = (now.contract_min if is_short else -now.contract_max) * ~now.contract_is_financial
        forced = forced.max(set(forced.dims) - {"contract"}).to_series()
        verb = "takes" if is_short else "brings"
        return "".join(
            f"; contract {name} {verb} {mw:g} MW" for name, mw in forced[forced > 0].head(3).items()
        )

    def requirements(self, name: str, sentence: str, missing: xr.DataArray) -> Iterator[str]:
        for labels, amount, shown in _entries(missing):
            why = ""
            if shown and "hour" in labels and labels.keys() <= _OF_ALL_UNITS:
                why = self.obstacles.of(
                    labels, "reserve" if name in ("reserve", "reserve_ratio") else "more", self._in(labels)
                )
            yield _place(labels) + sentence.format(f"{abs(amount):.6g}") + why

    def added_rows(self, name: str, missing: xr.DataArray) -> Iterator[str]:
        for labels, amount, _ in _entries(missing):
            yield f"{_place(labels)}the added row {name!r} is missed by {abs(amount):.6g}"

    def own_rules(self, rule: str, missing: xr.DataArray) -> Iterator[str]:
        """One sentence for each unit. Tightened rows hold several rules, so the hour may be a neighbour."""
        named = set()
        for labels, _, _ in _entries(missing):
            if labels["unit"] not in named:
                named.add(labels["unit"])
                unit = self.system.sel({dim: labels[dim] for dim in labels.keys() - {"hour"}})
                demands = "" if "scenario" in unit.dims else demands_on(unit)
                when = _place({dim: label for dim, label in labels.items() if dim != "unit"})
                yield f"{when}{labels['unit']} cannot keep its {rule}{demands}"

    def overloads(self, limits: LineLimits, injection: ndarray, excess: ndarray) -> Iterator[str]:
        """`excess` is by scenario, hour and element."""
        system, lines = self.system, self.system.sizes["line"]
        if not (excess > _NOISE).any():
            return
        tightest = limits.tightest(injection)
        coords = {dim: system[dim].values for dim in ("scenario", "hour") if dim in system.dims}
        coords["element"] = np.arange(excess.shape[-1])
        by_label = xr.DataArray(excess.reshape([len(axis) for axis in coords.values()]), coords)
        for (labels, amount, shown), at in zip(_entries(by_label), np.argwhere(excess > _NOISE), strict=True):
            if not shown:
                yield ""
                continue
            element, (outage, side, factors) = labels.pop("element"), tightest(*at)
            if element >= lines:
                missed = "exceed its max" if side > 0 else "fall below its min"
                what = f"interface {system.interface.values[element - lines]} would {missed}"
            else:
                after = "" if outage == INTACT else f"after the loss of line {system.line.values[outage]}, "
                ends = f"from {system.from_node.values[element]} to {system.to_node.values[element]}"
                limit = "limit" if outage == INTACT else "emergency_limit"
                what = f"{after}line {system.line.values[element]} {ends} would exceed its {limit}"
            yield f"{_place(labels)}{what} by {amount:.6g} MW{self._relief(labels, factors)}"

    def _relief(self, labels: dict, factors: ndarray) -> str:
        """What holds back the units that would unload a line, with more on one side or less on the other."""
        own = factors[self.system.indexes["node"].get_indexer(self.system.unit_node.values)]
        middle = (factors.min() + factors.max()) / 2
        return self.obstacles.of(labels, "more", own < middle) + self.obstacles.of(
            labels, "less", own > middle
        )

    def _in(self, labels: dict) -> ndarray | bool:
        """Which units stand in the island that the labels name."""
        if "island" not in labels:
            return True
        island, nodes = Network(self.system).island, self.system.indexes["node"]
        return (
            island[nodes.get_indexer(self.system.unit_node.values)] == island[nodes.get_loc(labels["island"])]
        )
