"""A system from a user's DataFrames."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pbux.errors import InputError
from pbux.formats.tables.cells import Cell, as_text, escape, sheet_cell
from pbux.formats.tables.tabular import table_name, typed_tables, units_in
from pbux.formats.tables.text import Column, Sheet, snake_case, split_title
from pbux.system.dataset import nearest
from pbux.system.export import KEY_MARK
from pbux.system.fields import KEYS
from pbux.system.misnamed import meant
from pbux.system.tables import from_tables


def make_system(
    *,
    units: pd.DataFrame | None = None,
    hours: pd.DataFrame | None = None,
    nodes: pd.DataFrame | None = None,
    lines: pd.DataFrame | None = None,
    unit_hours: pd.DataFrame | None = None,
    node_hours: pd.DataFrame | None = None,
    cost_curves: pd.DataFrame | None = None,
    startup_costs: pd.DataFrame | None = None,
    scenarios: pd.DataFrame | None = None,
    elasticity: pd.DataFrame | None = None,
    storage: pd.DataFrame | None = None,
    fuels: pd.DataFrame | None = None,
    fuel_hours: pd.DataFrame | None = None,
    groups: pd.DataFrame | None = None,
    budgets: pd.DataFrame | None = None,
    storage_hours: pd.DataFrame | None = None,
    reserves: pd.DataFrame | None = None,
    reserve_hours: pd.DataFrame | None = None,
    reserve_units: pd.DataFrame | None = None,
    links: pd.DataFrame | None = None,
    interfaces: pd.DataFrame | None = None,
    interface_lines: pd.DataFrame | None = None,
    contracts: pd.DataFrame | None = None,
    contract_hours: pd.DataFrame | None = None,
    line_hours: pd.DataFrame | None = None,
    link_hours: pd.DataFrame | None = None,
    transitions: pd.DataFrame | None = None,
    trajectories: pd.DataFrame | None = None,
    arrivals: pd.DataFrame | None = None,
    **own: pd.DataFrame,
) -> xr.Dataset:
    """A system from DataFrames, named as the tables of a folder. Each is read as that table in a file is.

    `hours` is needed, and `units` or `storage`. A key such as `unit` may be a column or the index. NaN is a
    blank cell.

    Parameters
    ----------
    units, hours, nodes, lines, storage, fuels, budgets, reserves, links, interfaces, contracts, scenarios
        One row for each.
    unit_hours, node_hours, fuel_hours, storage_hours, reserve_hours, contract_hours, line_hours, link_hours
        What varies by hour.
    cost_curves, startup_costs, trajectories
        A unit's points of cost or heat, its starts by the hours off, and its output around a start or stop.
    transitions
        The changes that a plant may make between its modes.
    arrivals
        What is on its way down a river when the horizon begins.
    groups, interface_lines
        One row per member.
    reserve_units
        A unit's or store's limit and cost for a product.
    elasticity
        The matrix of price elasticities.
    own
        Tables of your own, for rules and models to read.

    Examples
    --------
    >>> import pandas as pd
    >>> units = pd.DataFrame({"unit": ["coal"], "p_max": [200], "cost_linear": [20]})
    >>> pbux.make_system(units=units, hours=pd.DataFrame({"hour": [1], "demand": [150]})).p_max.item()
    200.0
    """
    given = {name: frame for name, frame in (locals() | own).items() if name != "own" and frame is not None}
    for name in own:
        if name != snake_case(name) or table_name(name) or meant(name, KEYS.keys() - given.keys()):
            raise InputError(f"{name!r} is not a table{nearest(name, KEYS) or '; write it in lower case'}")
    return from_tables(typed_tables({name: _as_sheet(name, frame) for name, frame in given.items()}, []))


def _as_sheet(name: str, frame: pd.DataFrame) -> Sheet:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}")
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    known = units_in(name) if name in KEYS else {}
    names = {title: split_title(as_text(_cell(title)), known) for title in [*frame, *levels]}
    if name not in KEYS:
        names |= {level: (names[level][0], KEY_MARK) for level in levels}
        if not len(frame.columns) + len(levels) or not (levels or frame.index.dtype.kind == "i"):
            raise InputError(f"{name}: give its keys as its first columns, or as an index that has a name")
    elif not (levels or isinstance(frame.index, pd.RangeIndex)) and not any(
        each in (KEYS[name][0], "time") for each, _ in names.values()
    ):
        frame = frame.rename_axis(KEYS[name][0])
        levels, names[KEYS[name][0]] = list(frame.index.names), (KEYS[name][0], "")
    table = frame.reset_index(levels) if levels else frame
    columns = [Column(str(title), *names[title], _cells(values)) for title, values in table.items()]
    return Sheet(columns, list(range(1, len(table) + 1)), name, ",")


def _cells(values: pd.Series) -> list[Cell]:
    if values.dtype == float and not values.hasnans:
        return values.tolist()
    cells = values.astype(object).where(values.notna(), None).tolist()
    return [_cell(cell) for cell in cells]


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return escape(value.strip())
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    is_long_label = isinstance(value, int) and abs(value) > 2**53
    return str(value) if is_long_label else sheet_cell(value, "")
