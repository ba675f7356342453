"""The links, lines and transformers of a PyPSA network, with the impedance by which PyPSA splits flows."""

from functools import partial
from math import inf, nan

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pbux.formats.tools.pypsa_generators import by_hour, varying
from pbux.formats.tools.pypsa_network import PypsaNetwork
from pbux.system import network as power_flow
from pbux.system.fields import BASE_MVA


def branches(network: PypsaNetwork) -> dict[str, pd.DataFrame]:
    """The tables of lines. The column `unset` names the impedance that is 0, and has a stand-in."""
    lines, transformers = network.static["lines"].assign(phase_shift=0.0), network.static["transformers"]
    if transformers.index.isin(lines.index).any():
        transformers = transformers.set_axis("transformer " + transformers.index)
    both = pd.concat([lines, transformers])
    # In an island of any other carrier than AC, PyPSA splits the flows by resistance.
    resistive = both.bus0.map(_carrier_of_island(network.static["buses"], both)).fillna("AC") != "AC"
    impedance = both.r_pu_eff.where(resistive, both.x_pu_eff) * BASE_MVA  # PyPSA's base is 1 MVA
    share = np.hstack([network.hourly(name, "s_max_pu") for name in ("lines", "transformers")])
    table = pd.DataFrame(
        {
            "line": both.index,
            "from_node": both.bus0,
            "to_node": both.bus1,
            "reactance": impedance.where(impedance != 0, (both.x_pu_eff * BASE_MVA).replace(0, 1)),
            "phase_shift": both.phase_shift,
            "unset": np.where(impedance != 0, "", np.where(resistive, "r", "x")),
        }
    )
    return _with_hours("line", table, {"limit": _times(both.s_nom, share)})


def _times(size: pd.Series, share: np.ndarray) -> np.ndarray:
    """No share of an unlimited size is nothing."""
    return np.where(share == 0, 0, size.to_numpy(float)) * share


def _with_hours(key: str, table: pd.DataFrame, hourly: dict[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    """With each attribute's highest value, and a table by hour for those that vary. No limit is a blank."""
    table = table.assign(**{name: values.max(axis=0, initial=-inf) for name, values in hourly.items()})
    rows = by_hour(key, pd.Index(table[key]), varying(hourly))
    return {f"{key}s": table.replace(inf, nan), f"{key}_hours": rows.replace(inf, nan)}


def links(network: PypsaNetwork, unlimited: float) -> dict[str, pd.DataFrame]:
    given, of = network.static["links"], partial(network.hourly, "links")
    low, high = (_times(given.p_nom, of(f"p_{end}_pu")) for end in ("min", "max"))
    network.refuse(
        "links",
        given.index[((low < 0) & ((of("efficiency") != 1) | (of("marginal_cost") != 0))).any(axis=0)],
        "below a flow of 0, PyPSA turns the efficiency and the marginal_cost into gains; pbux cannot "
        "represent that, so give each direction a link",
    )
    table = pd.DataFrame({"link": given.index, "from_node": given.bus0, "to_node": given.bus1})
    hourly = {"flow_min": np.where(low == -inf, -unlimited, low), "flow_max": high}
    return _with_hours("link", table, hourly | {"efficiency": of("efficiency"), "cost": of("marginal_cost")})


def refuse_unset(network: PypsaNetwork, system: xr.Dataset, unset: np.ndarray) -> None:
    """A stand-in is harmless only where a line lies on no loop."""
    causes = {
        "x": "it lies on a loop, where PyPSA splits flows by x, which is 0",
        "r": "the buses' carrier is not AC, so PyPSA splits flows by r, which is 0",
    }
    for impedance, cause in causes.items():
        if (is_unset := unset == impedance).any():
            network.refuse(
                "lines", system.indexes["line"][is_unset & ~power_flow.Network(system).bridges], cause
            )


def _carrier_of_island(buses: pd.DataFrame, both: pd.DataFrame) -> pd.Series:
    """By bus: that of the island's first."""
    ends = np.array([buses.index.get_indexer(both[end]) for end in ("bus0", "bus1")])
    ends = ends[:, (ends >= 0).all(axis=0)]
    joined = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (len(buses), len(buses)))
    return buses.carrier.groupby(connected_components(joined, directed=False)[1]).transform("first")
