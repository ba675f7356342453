"""The matrices of a MATPOWER case, with names for their columns."""

import numpy as np
import pandas as pd

from pbux.errors import InputError
from pbux.formats.tools.matlab import CaseFile

PIECEWISE, POLYNOMIAL = 1, 2
# The columns that a DC model uses, counted from 0. Those after the first `WIDTHS` may be absent.
_COLUMNS = {
    "bus": {"bus": 0, "type": 1, "load": 2, "shunt": 4},
    "gen": {"bus": 0, "status": 7, "p_max": 8, "p_min": 9, "ramp_10": 17, "ramp_30": 18},
    "branch": {"start": 0, "end": 1, "x": 3, "rate_a": 5, "rate_c": 7, "tap": 8, "shift": 9, "status": 10}
    | {"angle_min": 11, "angle_max": 12},
    "dcline": {"start": 0, "end": 1, "status": 2, "p_min": 9, "p_max": 10, "fixed_loss": 15, "loss": 16},
}
WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17, "dclinecost": 5}


def has(case: CaseFile, name: str) -> bool:
    return bool(str(case.fields.get(name, "")).strip("[] \n\t"))


def matrix(case: CaseFile, name: str) -> np.ndarray:
    if (width := case.matrix(name).shape[1]) < WIDTHS.get(name, 1):
        raise InputError(f"{case.path}: mpc.{name} has {width} columns, but needs {WIDTHS.get(name, 1)}")
    return case.matrix(name)


def table(case: CaseFile, name: str) -> pd.DataFrame:
    """With MATPOWER's row numbers. A case may lack `dcline`, and one that has it may lack branches."""
    is_absent = not has(case, name) and (name == "dcline" or (name == "branch" and has(case, "dcline")))
    values = np.zeros((0, 0)) if is_absent else matrix(case, name)
    given = {column: values[:, at] if at < values.shape[1] else 0.0 for column, at in _COLUMNS[name].items()}
    frame = pd.DataFrame(given, index=pd.RangeIndex(1, len(values) + 1))
    limits = frame.columns.str.startswith(("rate", "angle", "ramp", "p_m"))
    unusable = frame.isna().to_numpy() | ((frame.abs() > 1e100).to_numpy() & ~limits)
    for row, column in np.argwhere(unusable)[:1]:
        raise InputError(f"{case.path}, {name}, row {row + 1}, {frame.columns[column]}: not a finite number")
    return frame


def cost_values(cost: np.ndarray, place: str) -> np.ndarray:
    model, count = cost[0], cost[3]
    if model not in (PIECEWISE, POLYNOMIAL) or not (abs(cost) < 1e100).all():
        raise InputError(f"{place}: the model must be 1 or 2, and every number finite")
    needed = count * 2 if model == PIECEWISE else count
    if count % 1 or count < (2 if model == PIECEWISE else 0) or needed > len(cost) - 4:
        raise InputError(f"{place}: the row does not hold the {count:g} terms or points that it announces")
    return cost[4 : 4 + int(needed)]
