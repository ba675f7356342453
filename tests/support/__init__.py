"""What the tests share. `literal` and `linear` are the independent truth: they import nothing from pbux."""

import os
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import pbux

SHARED = Path(__file__).resolve().parents[3] / "shared"


def shared(path):
    """A file that may not be distributed with pbux. The test is skipped where it is absent."""
    if not (SHARED / path).exists():
        pytest.skip(f"../shared/{path} is not beside this checkout")
    return SHARED / path


def system_of(units, **tables):
    """A system from `{unit: {column: value}}`, and other tables as anything that makes a DataFrame."""
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    if "hour" not in frames["hours"]:
        frames["hours"]["hour"] = range(1, len(frames["hours"]) + 1)
    return pbux.make_system(
        units=pd.DataFrame([{"unit": name, **row} for name, row in units.items()]), **frames
    )


def seeds(quick, slow):
    """The seeds in `quick` for every run, and a tenth of range(slow) for the slow one, or all on request."""
    slow = slow if os.environ.get("PBUX_ALL_SEEDS") else slow // 10
    return [
        *quick,
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(slow) if seed not in quick),
    ]


def coal_and_gas(demand=(150, 180, 120, 90), **tables):
    """Coal at 20 $/MWh is enough for the demand. Gas costs 50 $/MWh, and 100 $ to start."""
    units = {
        "coal": {"p_max": 200, "cost_linear": 20},
        "gas": {"p_max": 200, "p_min": 10, "cost_linear": 50, "startup_cost": 100},
    }
    hours = {"demand": list(demand), "energy_price": 60}
    return system_of(units, **{"hours": hours, **tables})


def with_scenarios(system, **factors):
    """The demand times a factor in each scenario."""
    factor = xr.DataArray(list(factors.values()), {"scenario": list(factors)})
    return system.assign(demand=system.demand * factor)


# With these sizes, even a tiny problem takes the routes of a large one.
SHORT_WINDOWS = {"binaries_for_windows": 0, "window_hours": 3, "overlap_hours": 1.5, "small_fleet": 0}
ALL_ROUTES = SHORT_WINDOWS | dict.fromkeys(
    ["columns_for_aggregation", "gap_for_benders", "binaries_for_probing", "penalties_for_sifting"], 0
)


def timeless(result):
    """Without what depends on the speed of the machine."""
    return result.drop_vars(["seconds", "build_seconds"]).drop_dims("event")
