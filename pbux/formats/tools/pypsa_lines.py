"""The links, lines and transformers of a PyPSA network, with the impedance by which PyPSA splits flows."""

from math import inf, nan

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pbux.formats.tools.pypsa_network import PypsaNetwork
from pbux.system import network as power_flow
from pbux.system.fields import BASE_MVA


def branches(network: PypsaNetwork) -> pd.DataFrame:
    """The table `lines`. The column `unset` names the impedance that is 0, and has a stand-in."""
    lines, transformers = network.static["lines"].assign(phase_shift=0.0), network.static["transformers"]
    if transformers.index.isin(lines.index).any():
        transformers = transformers.set_axis("transformer " + transformers.index)
    both = pd.concat([lines, transformers])
    # In an island of any other carrier than AC, PyPSA splits the flows by resistance.
    resistive = both.bus0.map(_carrier_of_island(network.static["buses"], both)).fillna("AC") != "AC"
    impedance = both.r_pu_eff.where(resistive, both.x_pu_eff) * BASE_MVA  # PyPSA's base is 1 MVA
    return pd.DataFrame(
        {
            "line": both.index,
            "from_node": both.bus0,
            "to_node": both.bus1,
            "reactance": impedance.where(impedance != 0, (both.x_pu_eff * BASE_MVA).replace(0, 1)),
            "limit": (both.s_nom * both.s_max_pu).replace(inf, nan),
            "phase_shift": both.phase_shift,
            "unset": np.where(impedance != 0, "", np.where(resistive, "r", "x")),
        }
    )


def links(network: PypsaNetwork, unlimited: float) -> pd.DataFrame:
    given = network.static["links"]
    low, high = ((given.p_nom * given[f"p_{end}_pu"]).fillna(0) for end in ("min", "max"))
    network.refuse(
        "links",
        given.index[(low < 0) & ((given.efficiency != 1) | (given.marginal_cost != 0))],
        "below a flow of 0, PyPSA turns the efficiency and the marginal_cost into gains; pbux cannot "
        "represent that, so give each direction a link",
    )
    ends = {"link": given.index, "from_node": given.bus0, "to_node": given.bus1}
    limits = {"flow_min": low.replace(-inf, -unlimited), "flow_max": high.replace(inf, nan)}
    return pd.DataFrame({**ends, **limits, "efficiency": given.efficiency, "cost": given.marginal_cost})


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
