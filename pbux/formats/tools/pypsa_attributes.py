"""Which of PyPSA's attributes are read, which must keep their default, and which change nothing."""

import re
from math import inf, nan
from typing import Any

import pandas as pd

from pbux.errors import InputError, warn
from pbux.formats.tools.pypsa_files import PypsaNetwork, typed
from pbux.system.dataset import MOST_ENTRIES

# fmt: off
_BRANCH = {"bus0": "", "bus1": "", "x": 0, "r": 0, "s_nom": 0, "s_max_pu": 1, "type": "", "num_parallel": 1}
# The attributes that are read, with PyPSA's defaults.
_READ: dict[str, dict[str, Any]] = {
    "buses": {"v_nom": 1, "carrier": "AC"},
    "loads": {"bus": "", "p_set": 0, "sign": -1},
    "lines": {**_BRANCH, "length": 0},
    "transformers": {**_BRANCH, "tap_ratio": 1, "phase_shift": 0, "tap_position": 0},
    "generators": {
        "bus": "", "p_nom": 0, "p_min_pu": 0, "p_max_pu": 1, "p_init": nan, "committable": 0, "sign": 1,
        "marginal_cost": 0, "marginal_cost_quadratic": 0, "stand_by_cost": 0, "start_up_cost": 0,
        "shut_down_cost": 0, "min_up_time": 0, "min_down_time": 0, "up_time_before": 1, "down_time_before": 0,
        "ramp_limit_up": nan, "ramp_limit_down": nan, "ramp_limit_start_up": nan, "ramp_limit_shut_down": nan,
        "carrier": "", "efficiency": 1, "e_sum_min": -inf, "e_sum_max": inf,
    },
    "storage_units": {
        "bus": "", "p_nom": 0, "p_min_pu": -1, "p_max_pu": 1, "max_hours": 1, "marginal_cost": 0,
        "efficiency_store": 1, "efficiency_dispatch": 1, "standing_loss": 0, "state_of_charge_initial": 0,
        "cyclic_state_of_charge": 0, "carrier": "", "inflow": 0, "spill_cost": 0,
    },
    "links": {
        "bus0": "", "bus1": "", "p_nom": 0, "p_min_pu": 0, "p_max_pu": 1, "efficiency": 1, "marginal_cost": 0,
    },
}
_FIXED_PLANT = {"p_nom_extendable": 0, "p_nom_mod": 0, "p_set": nan}
_FIXED_BRANCH = {"s_nom_extendable": 0, "v_ang_min": -inf, "v_ang_max": inf}
# The attributes that must keep their default.
_FIXED: dict[str, dict[str, Any]] = {
    "buses": {},
    "loads": {},
    "lines": _FIXED_BRANCH,
    "transformers": {**_FIXED_BRANCH, "phase_shift_min": 0, "phase_shift_max": 0},
    "generators": {**_FIXED_PLANT, "maintainable": 0},
    "storage_units": {
        **_FIXED_PLANT, "sign": 1, "marginal_cost_quadratic": 0, "marginal_cost_storage": 0,
        "state_of_charge_set": nan, "p_dispatch_set": nan, "p_store_set": nan,
    },
    "links": {
        **_FIXED_PLANT, "committable": 0, "maintainable": 0, "marginal_cost_quadratic": 0, "delay": 0,
        "ramp_limit_up": nan, "ramp_limit_down": nan, "ramp_limit_start_up": nan, "ramp_limit_shut_down": nan,
    },
}
# Labels, results of an earlier solve, and data for AC flows or investment: none affects the dispatch.
_IDLE = {
    "b", "build_year", "capital_cost", "carrier", "control", "discount_rate", "efficiency", "fom_cost", "g",
    "generator", "length", "lifetime", "location", "marginal_price", "model", "num_parallel",
    "overnight_cost", "p", "p0", "p1", "p_dispatch", "p_store", "q", "q0", "q1", "q_set", "r", "shut_down",
    "spill", "start_up", "state_of_charge", "status", "sub_network", "tap_position", "tap_side",
    "terrain_factor", "type", "unit", "v_ang", "v_nom", "weight", "x", "y",
}
# fmt: on
_IDLE_PREFIXES = ("mu_", "p_nom_", "s_nom_", "v_mag_", "maintenance", "x_pu", "r_pu", "g_pu", "b_pu")
COSTS = {
    "cost_no_load": "stand_by_cost",
    "cost_linear": "marginal_cost",
    "cost_quadratic": "marginal_cost_quadratic",
}
_HOURLY = {("loads", "p_set"), *(("generators", name) for name in ("p_min_pu", "p_max_pu", *COSTS.values()))}
_HOURLY |= {("storage_units", "inflow")}


def component_of(network: PypsaNetwork, component: str) -> pd.DataFrame:
    """The active components with every attribute that is read. A series that is constant counts as static."""
    given = network.static.get(component, pd.DataFrame(index=pd.Index([], dtype=object)))
    place = f"{network.source}, {component}"
    if not given.index.is_unique:
        raise InputError(f"{place}: {given.index[given.index.duplicated()][0]} stands twice")
    if len(given) * len(network.snapshots) > MOST_ENTRIES:
        raise InputError(f"{place}: over all snapshots, this is beyond the limit of {MOST_ENTRIES:,} entries")
    defaults = {"active": 1, **_READ[component], **_FIXED[component]}
    blank = pd.Series(nan, given.index)
    frame = pd.DataFrame(
        {key: typed(given.get(key, blank), v, f"{place}, {key}") for key, v in defaults.items()}
    )
    timed = [attribute for owner, attribute in network.series if owner == component]
    for outlet in filter(re.compile(r"bus([2-9]|\d\d+)").fullmatch, map(str, given.columns)):
        network.refuse(component, given.index[given[outlet].notna()], f"pbux cannot represent {outlet}")
    for attribute in sorted({*given.columns, *timed} - defaults.keys() - _IDLE):
        if not attribute.startswith(_IDLE_PREFIXES) and not attribute.endswith(("_opt", "_per_period")):
            warn(f"{place}: {attribute} is not used")
    for attribute in defaults.keys() & set(timed):
        _fold_series(network, component, attribute, frame)
    frame = frame[frame.active != 0]
    for attribute, default in _FIXED[component].items():
        changed = frame[attribute].notna() & (frame[attribute] != default)
        network.refuse(component, frame.index[changed], f"pbux cannot represent {attribute}")
    return frame


def _fold_series(network: PypsaNetwork, component: str, attribute: str, frame: pd.DataFrame) -> None:
    series, place = network.series[component, attribute], f"{network.source}, {component}, {attribute}"
    if not series.columns.is_unique or not series.columns.isin(frame.index).all() or series.empty:
        if len(series.columns):
            raise InputError(f"{place}: the series does not fit the names of the {component}")
        return
    series = network.series[component, attribute] = series.apply(typed, args=(nan, place))
    active = series.loc[:, frame.active[series.columns] != 0]
    if (component, attribute) == (
        "generators",
        "efficiency",
    ):  # it matters only for CO2, and is checked there
        return
    if (component, attribute) in _HOURLY:
        network.refuse(component, active.columns[active.isna().any()], f"{attribute} lacks a value")
        return
    varying = active.columns[active.nunique(dropna=False) > 1]
    network.refuse(component, varying, f"pbux cannot represent {attribute} that varies in time")
    frame[attribute] = series.iloc[0].reindex(frame.index).combine_first(frame[attribute])
