"""The tables of a PyPSA network, from its netCDF file or CSV folder, without PyPSA."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError, first_few, warn
from pbux.formats.tables.cells import as_text, check_cells, read_csv
from pbux.formats.tables.text import snake_case

COMPONENTS = ("buses", "generators", "loads", "lines", "transformers", "storage_units", "links")
_LABELS = ("network", "snapshots", "sub_networks", "shapes")
_TABLES = (*COMPONENTS, "line_types", "transformer_types", "carriers", "global_constraints")
_BEYOND = ("stores", "processes", "investment_periods", "scenarios")


@dataclass
class PypsaNetwork:
    source: Path
    snapshots: pd.DataFrame
    static: dict[str, pd.DataFrame] = field(default_factory=dict)  # by component: name by attribute
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)  # snapshot by name
    problems: list[str] = field(default_factory=list)

    def refuse(self, what: str, names: pd.Index, cause: str) -> None:
        if len(names):
            self.problems.append(f"{self.source}, {what} {first_few(names)}: {cause}")

    def hourly(self, component: str, frame: pd.DataFrame, attribute: str) -> np.ndarray:
        """An attribute by snapshot and name."""
        series = self.series.get((component, attribute), pd.DataFrame())
        values = series.reindex(index=range(len(self.snapshots)), columns=frame.index).to_numpy(float)
        return np.where(np.isnan(values), frame[attribute].to_numpy(float), values)

    def other(self, name: str, entries: pd.Index) -> None:
        """A table that is not among the COMPONENTS."""
        if name in _BEYOND:
            self.refuse(name, entries, f"pbux cannot represent {name.replace('_', ' ')}")
        elif name not in _LABELS and not name.startswith(_BEYOND) and len(entries):
            warn(f"{self.source}: {name} is not used")


def typed(cells: pd.Series, default: Any, place: str) -> pd.Series:
    if isinstance(default, str):
        return cells.astype(object).fillna(default).map(str).astype(object)
    if cells.dtype.kind not in "biuf":
        try:
            flags = {"true": 1.0, "false": 0.0}
            cells = cells.map(lambda cell: flags.get(str(cell).lower(), cell)).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{place}: {error}") from None
    return cells.astype(float).fillna(default)


def is_folder(path: Path) -> bool:
    return (path / "buses.csv").exists() and not (path / "units.csv").exists()


def is_dataset(data: xr.Dataset) -> bool:
    return "network_pypsa_version" in data.attrs or "buses_i" in data.dims


def from_folder(path: Path) -> PypsaNetwork:
    timed = (path / "snapshots.csv").exists()
    network = PypsaNetwork(path, _frame(path / "snapshots.csv") if timed else pd.DataFrame(index=["now"]))
    for file in sorted(path.glob("*.[cC][sS][vV]")):
        component, _, attribute = file.stem.partition("-")
        if attribute.endswith("-pw"):
            network.problems.append(f"{file}: pbux does not read PyPSA's piecewise curves")
        elif component not in _TABLES:
            network.other(file.stem, pd.Index([]) if component in _LABELS else _frame(file).index)
        elif attribute:
            network.series[component, attribute] = _in_order(_frame(file), network.snapshots, file)
        else:
            frame = _frame(file).reset_index().rename(columns=snake_case)
            if not frame.columns.is_unique:
                raise InputError(f"{file}: a column stands twice")
            network.static[component] = frame.set_index("name" if "name" in frame else frame.columns[0])
    return network


def _frame(file: Path) -> pd.DataFrame:
    grid = read_csv(file)
    header, *rows = [[as_text(cell) for cell in row] for row in grid.rows.values()] or [[""]]
    check_cells(len(header) * len(rows), file)
    if (
        grid.separator != ","
        or any(len(row) != len(header) for row in rows)
        or len(set(header)) < len(header)
    ):
        raise InputError(
            f"{file}: this is not as PyPSA writes it, with commas and the same cells in each row"
        )
    frame = pd.DataFrame(rows, columns=header, dtype=object).set_index(header[0])
    return frame.mask(frame == "")


def _in_order(series: pd.DataFrame, snapshots: pd.DataFrame, file: Path) -> pd.DataFrame:
    """Rows are labelled with the snapshots' numbers, or with their names."""
    for labels in (snapshots.index, snapshots.get("snapshot", snapshots.index)):
        if series.index.is_unique and sorted(series.index) == sorted(map(str, labels)):
            return series.loc[list(labels)].reset_index(drop=True)
    raise InputError(f"{file}: the rows are not the {len(snapshots)} snapshots of snapshots.csv")


def from_dataset(data: xr.Dataset, path: Path) -> PypsaNetwork:
    def columns(prefix: str, dim: str) -> pd.DataFrame:
        names = [str(name) for name, array in data.data_vars.items() if array.dims == (dim,)]
        frame = pd.DataFrame({name.removeprefix(prefix): data[name].values for name in names}, labels(dim))
        return frame.mask(frame.astype(object) == "")

    def labels(dim: str) -> pd.Index:
        return pd.Index(data[dim].values.astype(str), dtype=object)

    if "snapshots" not in data.dims:
        raise InputError(f"{path}: the PyPSA network has no snapshots")
    network = PypsaNetwork(path, columns("snapshots_", "snapshots"))
    for dim in map(str, data.dims):
        name = dim.removesuffix("_i")
        component, timed, attribute = name.partition("_t_")
        if "_pw_" in name:
            network.problems.append(f"{path}, {name}: pbux does not read PyPSA's piecewise curves")
        elif component not in _TABLES:
            network.other("scenarios" if name == "scenario" else name, labels(dim))
        elif not timed:
            network.static[name] = columns(f"{name}_", dim)
        elif name in data and data[name].dims == ("snapshots", dim):
            network.series[component, attribute] = pd.DataFrame(data[name].values, columns=labels(dim))
        else:
            network.problems.append(f"{path}, {name}: this is not a series over the snapshots")
    return network
