"""A PyPSA network's carriers and limits over all snapshots, as technologies, fuels and budgets."""

from math import inf

import numpy as np
import pandas as pd

from pbux.errors import warn
from pbux.formats.tools.pypsa_network import PypsaNetwork
from pbux.system.fields import MMBTU_PER_MWH

_SIDES = {"<=": ["max"], ">=": ["min"], "==": ["min", "max"], "=": ["min", "max"]}


class Plant:
    """An emitting carrier is a fuel that costs nothing, since `marginal_cost` has its price in it."""

    def __init__(self, network: PypsaNetwork) -> None:
        generators = network.static["generators"]
        self._network, self._generators, self._stores = network, generators, network.static["storage_units"]
        self.budgets: list[dict] = []
        self._groups: dict[str, pd.Index] = {}
        self.labels = {"technology": generators.carrier} if (generators.carrier != "").any() else {}
        self.heat: dict[str, np.ndarray] = {}  # by snapshot and name
        co2 = network.static["carriers"].co2_emissions
        self._co2 = co2[co2 != 0]
        limits = network.static["global_constraints"]
        self._burn(is_needed=(limits.type == "primary_energy").any())
        self._limit_energy()
        for name, limit in limits.iterrows():
            self._limit_globally(str(name), limit)

    def _burn(self, is_needed: bool) -> None:
        network, g = self._network, self._generators
        emits = g.carrier.isin(self._co2.index).to_numpy()
        output_per_heat = network.hourly("generators", "efficiency") * g.sign.to_numpy()
        if (odd := emits & ~(np.isfinite(output_per_heat) & (output_per_heat > 0)).all(axis=0)).any():
            cause = "it emits, and its efficiency or sign is not above 0"
            if is_needed:
                network.refuse("generators", g.index[odd], cause)
            else:
                warn(f"{network.source}, generators {g.index[odd][0]}: {cause}, so co2_emissions is not used")
        elif emits.any():
            self.labels["fuel"] = g.carrier.where(emits, "")
            self.heat["heat_linear"] = MMBTU_PER_MWH / np.where(emits, output_per_heat, inf)

    def _limit_energy(self) -> None:
        g = self._generators
        for name, unit in g[np.isfinite(g[["e_sum_min", "e_sum_max"]].abs().min(axis=1))].iterrows():
            low, high = (
                unit.sign * end for end in (unit.e_sum_min, unit.e_sum_max)[:: 1 if unit.sign > 0 else -1]
            )
            self._add(f"{name} e_sum", "energy", pd.Index([name]), {"min": low, "max": high})

    def _limit_globally(self, name: str, limit: pd.Series) -> None:
        g, stores, carrier = self._generators, self._stores, limit.carrier_attribute
        is_co2 = (limit.type, carrier) == ("primary_energy", "co2_emissions")
        carriers = self._co2.index if is_co2 else [carrier]
        units = g.index[g.carrier.isin(carriers)]
        causes = {
            "pbux takes limits on co2_emissions, and the type operational_limit": not is_co2
            and limit.type != "operational_limit",
            f"the sense {limit.sense!r} is none of <=, >= and ==": limit.sense not in _SIDES,
            "pbux cannot represent an investment_period": not np.isnan(limit.investment_period),
            "pbux cannot represent a bus": limit.bus != "",
            "it counts a storage unit, and a budget counts only units": (
                stores.carrier.isin(carriers) & (stores.cyclic_state_of_charge == 0)
            ).any(),
            "it counts a generator whose sign is not 1": not is_co2 and (g.sign[units] != 1).any(),
        }
        if cause := next((cause for cause, holds in causes.items() if holds), None):
            self._network.refuse("global_constraints", pd.Index([name]), cause)
        elif units.empty:
            warn(
                f"{self._network.source}, global_constraints {name}: it counts no generator, and is not used"
            )
        else:
            self._add(
                name, "co2" if is_co2 else "energy", units, dict.fromkeys(_SIDES[limit.sense], limit.constant)
            )

    def _add(self, name: str, of: str, units: pd.Index, limits: dict[str, float]) -> None:
        """With a group of its own, since a generator often has the name of a carrier."""
        group = f"{name} units"
        self._groups[group] = units
        finite = {
            end: value for end, value in limits.items() if np.isfinite(value) or (value > 0) != (end == "max")
        }
        self.budgets.append({"budget": name, "of": of, "group": group, **finite})

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        if self.heat:
            co2 = self._co2[self._co2.index.isin(self.labels["fuel"])]
            tables["fuels"] = pd.DataFrame(
                {"fuel": co2.index, "price": 0.0, "co2": co2.to_numpy() / MMBTU_PER_MWH}
            )
        if self.budgets:
            members = [(group, unit) for group, units in self._groups.items() for unit in units]
            tables |= {
                "budgets": pd.DataFrame(self.budgets),
                "groups": pd.DataFrame(members, columns=["group", "unit"]),
            }
        return tables
