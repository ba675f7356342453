"""A network as PyPSA's own loader gives it: the attributes that are read, and those that are refused."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, first_few, warn

_BRANCH = "bus0 bus1 x r s_nom type num_parallel"
# By component: the attributes that are read as they are at first, and those that may vary in time.
_READ = {
    "buses": ("v_nom carrier", ""),
    "loads": ("bus sign", "p_set"),
    "lines": (_BRANCH, "s_max_pu"),
    "transformers": (f"{_BRANCH} tap_ratio phase_shift", "s_max_pu"),
    "generators": (
        "bus p_nom p_init committable sign min_up_time min_down_time up_time_before down_time_before "
        "e_sum_min e_sum_max ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down",
        "p_min_pu p_max_pu marginal_cost marginal_cost_quadratic stand_by_cost start_up_cost shut_down_cost "
        "efficiency",
    ),
    "storage_units": (
        "bus p_nom max_hours state_of_charge_initial cyclic_state_of_charge",
        "p_min_pu p_max_pu marginal_cost efficiency_store efficiency_dispatch standing_loss inflow "
        "spill_cost",
    ),
    "links": ("bus0 bus1 p_nom", "p_min_pu p_max_pu efficiency marginal_cost"),
}
# Labels, data for AC flows or investment, and what counts only with an attribute that is refused.
_IDLE = (
    r"name|active|carrier|type|unit|location|control|model|length|terrain_factor|weight|[bgxy]|q_set|v_mag_.*"
    r"|tap_(side|position)|[ps]_nom_(min|max|set)|s_nom_mod|(capital|overnight|fom)_cost|discount_rate|lifetime"
    r"|build_year|maintenance_.*|.*_per_period|p_init|cyclic_delay|(stand_by|start_up|shut_down)_cost"
    r"|min_(up|down)_time|(up|down)_time_before"
)


def is_folder(path: Path) -> bool:
    return (path / "buses.csv").exists() and not (path / "hours.csv").exists()


def is_dataset(data: xr.Dataset) -> bool:
    return "network_pypsa_version" in data.attrs or "buses_i" in data.dims


class PypsaNetwork:
    """`static` has the active members of each component. `problems` collects what pbux cannot represent."""

    def __init__(self, source: Path, data: xr.Dataset | None = None) -> None:
        self.source, self.problems, self._loaded = source, list[str](), _load(source, data)
        if self._loaded.has_periods or self._loaded.has_scenarios:
            raise InputError(f"{source}: pbux cannot represent investment periods or scenarios")
        self.weightings: pd.DataFrame = self._loaded.snapshot_weightings
        self.static = {name: each.static for name, each in self._loaded.components.items()}
        for name in ("stores", "processes"):
            self.refuse(name, self.static[name].index, f"pbux cannot represent {name}")
        if len(self.static["shunt_impedances"]):
            warn(f"{source}: shunt_impedances is not used")
        self.static |= {name: self._validated(name) for name in _READ}

    def refuse(self, what: str, names: pd.Index, cause: str) -> None:
        if len(names):
            self.problems.append(f"{self.source}, {what} {first_few(names)}: {cause}")

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*self.problems)

    def hourly(self, component: str, attribute: str) -> np.ndarray:
        """An attribute by snapshot and name."""
        static, dynamic = self.static[component], self._loaded.components[component].dynamic
        values = dynamic[attribute].reindex(columns=static.index).to_numpy(float)
        return np.where(np.isnan(values), static[attribute].to_numpy(float), values)

    def _validated(self, name: str) -> pd.DataFrame:
        component = self._loaded.components[name]
        frame, known = component.static.copy(), component.defaults
        if not frame.index.is_unique:
            raise InputError(
                f"{self.source}, {name}: {frame.index[frame.index.duplicated()][0]} stands twice"
            )
        steady, hourly = (each.split() for each in _READ[name])
        series = {key: values for key, values in component.dynamic.items() if len(values.columns)}
        for attribute in sorted({*frame, *series} - {*known.index, "v_nom"}):
            warn(f"{self.source}, {name}: {attribute} is not used")
        for attribute, curves in component.piecewise.items():
            self.refuse(name, curves.columns.unique(0), f"pbux cannot represent a piecewise {attribute}")
        inputs = known.index[known.status.str.startswith("Input") & ~known.index.str.fullmatch(_IDLE)]
        frame = frame[frame.active] if "active" in frame else frame
        for attribute in [each for each in (*inputs, *hourly) if each in series]:
            self.refuse(
                name,
                series[attribute].columns.difference(component.static.index),
                f"{attribute} is given for it, but it does not exist",
            )
            values = series[attribute].filter(frame.index)
            if attribute in hourly:
                self.refuse(name, values.columns[values.isna().any()], f"{attribute} lacks a value")
            else:
                varying = values.columns[values.nunique(dropna=False) > 1]
                self.refuse(name, varying, f"pbux cannot represent {attribute} that varies in time")
                frame.loc[values.columns, attribute] = values.iloc[0]
        for attribute in inputs.difference([*steady, *hourly]).intersection(frame.columns):
            changed = frame[attribute].notna() & (frame[attribute] != known.default[attribute])
            self.refuse(name, frame.index[changed], f"pbux cannot represent {attribute}")
        return frame


def _load(source: Path, data: xr.Dataset | None) -> Any:
    try:
        import pypsa  # slow to import, and an extra
    except ImportError:
        raise InputError(f"{source}: this is a PyPSA network, which needs PyPSA: pip install pypsa") from None
    try:
        # PyPSA would ask GitHub for its latest version.
        with _quietly(), pypsa.option_context("general.allow_network_requests", False):
            network = pypsa.Network()
            if data is None:
                _check_order(source)
                network.import_from_csv_folder(source)
            else:
                network.import_from_netcdf(data)
            network.calculate_dependent_values()  # the impedances, from the types too
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a bad table surfaces as any error of pandas
        raise InputError(f"{source}: PyPSA cannot read this network: {error!s:.300}") from None
    return network


def _check_order(folder: Path) -> None:
    """PyPSA takes the rows of a series as the snapshots, whatever their labels say."""
    if (folder / "snapshots.csv").exists():
        snapshots = pd.read_csv(folder / "snapshots.csv", dtype=str)
        for file in sorted(file for file in folder.glob("*-*.csv") if not file.stem.endswith("-pw")):
            labels = pd.read_csv(file, usecols=[0], dtype=str).iloc[:, 0]
            if not any(labels.equals(snapshots[column]) for column in snapshots):
                raise InputError(f"{file}: the rows are not the {len(snapshots)} snapshots, in their order")


@contextmanager
def _quietly() -> Iterator[None]:
    """Where the root logger has no handler, PyPSA would give it one for the rest of the process."""
    logging.root.addHandler(handler := logging.NullHandler())
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.root.removeHandler(handler)
