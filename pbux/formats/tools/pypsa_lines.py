"""The links, lines and transformers of a PyPSA network, with the impedance by which PyPSA splits flows."""

from math import inf, nan

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pbux.formats.tools import pypsa_types
from pbux.formats.tools.pypsa_files import PypsaNetwork, typed
from pbux.system import network as power_flow
from pbux.system.fields import BASE_MVA


def branches(network: PypsaNetwork, parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The table `lines`, with a column `unset` for those whose impedance is a stand-in."""
    buses, lines = parts["buses"], _lines_by_type(network, parts["lines"])
    transformers = _transformers_by_type(network, parts["transformers"])
    lines = lines.assign(per_ohm=1 / lines.bus0.map(buses.v_nom).fillna(1) ** 2, phase_shift=0.0)
    transformers = transformers.assign(per_ohm=transformers.tap_ratio / transformers.s_nom)
    if transformers.index.isin(lines.index).any():
        transformers = transformers.set_axis("transformer " + transformers.index)
    both = pd.concat([lines, transformers])
    # In an island of any other carrier than AC, PyPSA splits the flows by resistance.
    resistive = both.bus0.map(_carrier_of_island(buses, both)).fillna("AC") != "AC"
    unset = resistive & (both.r == 0)
    ohms = both.r.where(resistive, both.x).where(~unset, both.x.replace(0, 1))
    return pd.DataFrame(
        {
            "line": both.index,
            "from_node": both.bus0,
            "to_node": both.bus1,
            "reactance": ohms * both.per_ohm * BASE_MVA,  # PyPSA's base is 1 MVA
            "limit": (both.s_nom * both.s_max_pu).replace(inf, nan),
            "phase_shift": both.phase_shift,
            "unset": unset,
        }
    )


def links(network: PypsaNetwork, given: pd.DataFrame) -> pd.DataFrame:
    low, high = ((given.p_nom * given[f"p_{end}_pu"]).fillna(0) for end in ("min", "max"))
    network.refuse(
        "links",
        given.index[(low < 0) & ((given.efficiency != 1) | (given.marginal_cost != 0))],
        "below a flow of 0, PyPSA turns the efficiency and the marginal_cost into gains; pbux cannot "
        "represent that, so give each direction a link",
    )
    ends = {"link": given.index, "from_node": given.bus0, "to_node": given.bus1}
    limits = {"flow_min": low, "flow_max": high.replace(inf, nan)}
    return pd.DataFrame({**ends, **limits, "efficiency": given.efficiency, "cost": given.marginal_cost})


def refuse_unset(network: PypsaNetwork, system: xr.Dataset, unset: np.ndarray) -> None:
    """A stand-in is harmless only where a line lies on no loop."""
    if unset.any():
        looped = system.indexes["line"][unset & ~power_flow.Network(system).bridges]
        network.refuse(
            "lines", looped, "the buses' carrier is not AC, so PyPSA splits flows by r, which is 0"
        )


def _carrier_of_island(buses: pd.DataFrame, both: pd.DataFrame) -> pd.Series:
    """By bus: that of the island's first."""
    ends = np.array([buses.index.get_indexer(both[end]) for end in ("bus0", "bus1")])
    ends = ends[:, (ends >= 0).all(axis=0)]
    joined = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (len(buses), len(buses)))
    return buses.carrier.groupby(connected_components(joined, directed=False)[1]).transform("first")


def _of_type(
    network: PypsaNetwork, component: str, frame: pd.DataFrame, standard: pd.DataFrame
) -> pd.DataFrame:
    """The figures of each one that has a type. The network's own types go before the standard ones."""
    table = f"{component.removesuffix('s')}_types"
    own = network.static.get(table, pd.DataFrame()).reindex(columns=standard.columns)
    own = pd.DataFrame({name: typed(own[name], 0, f"{network.source}, {table}, {name}") for name in own})
    known, types = pd.concat([own, standard]), frame.type[frame.type != ""]
    network.refuse(
        component, types.index[~types.isin(known.index)], f"the type is neither standard nor in {table}"
    )
    return known[~known.index.duplicated()].reindex(types).set_axis(types.index).astype(float)


def _lines_by_type(network: PypsaNetwork, lines: pd.DataFrame) -> pd.DataFrame:
    standard = pd.DataFrame.from_dict(pypsa_types.LINES, "index", columns=pypsa_types.LINE_FIGURES)
    kind, lines = _of_type(network, "lines", lines, standard), lines.copy()
    for name in ("r", "x"):
        lines.loc[kind.index, name] = kind[f"{name}_per_length"] * lines.length / lines.num_parallel
    return lines


def _transformers_by_type(network: PypsaNetwork, transformers: pd.DataFrame) -> pd.DataFrame:
    standard = pd.DataFrame.from_dict(
        pypsa_types.TRANSFORMERS, "index", columns=pypsa_types.TRANSFORMER_FIGURES
    )
    kind, transformers = _of_type(network, "transformers", transformers, standard), transformers.copy()
    figures = {  # the short-circuit voltages and the tap's step are in percent
        "r": kind.vscr / 100 / transformers.num_parallel,
        "x": (kind.vsc**2 - kind.vscr**2) ** 0.5 / 100 / transformers.num_parallel,
        "tap_ratio": 1 + (transformers.tap_position - kind.tap_neutral) * kind.tap_step / 100,
        "s_nom": kind.s_nom,
        "phase_shift": kind.phase_shift,
    }
    for name, values in figures.items():
        transformers.loc[kind.index, name] = values
    return transformers
