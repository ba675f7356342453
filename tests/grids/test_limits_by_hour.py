"""Where nothing ties the hours together, limits by hour give what each hour gives alone."""

import numpy as np
import pandas as pd
import pytest

import pbux
from pbux.models import Cost
from tests.support import ALL_ROUTES, system_of

HOURS = 12


def triangle(seed):
    random = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([["ab", "bc"], range(1, HOURS + 1)], names=["line", "hour"]).to_frame(
        index=False
    )
    return system_of(
        {
            name: {"node": name, "p_min": 10, "p_max": 150, "cost_linear": cost, "cost_no_load": 90}
            for name, cost in zip("abc", (10, 30, 70), strict=True)
        },
        hours={"demand": random.uniform(60, 140, HOURS)},
        nodes={"node": list("abc"), "load_share": [0, 0, 1]},
        lines={
            "line": ["ab", "bc", "ac"],
            "from_node": list("aba"),
            "to_node": list("bcc"),
            "reactance": 0.1,
        },
        line_hours=rows.assign(
            limit=random.choice([15, 40, np.nan], len(rows)),
            emergency_limit=random.choice([50, 80, np.nan], len(rows)),
        ),
        links=[{"link": "dc", "from_node": "a", "to_node": "c", "flow_max": 30}],
        link_hours={"link": "dc", "hour": [2, 7, 8], "flow_max": [0, 10, np.nan], "cost": [np.nan, 3, 25]},
    )


@pytest.mark.parametrize("security", [False, True])
def test_each_hour_keeps_its_own_limits(security, tune, tmp_path):
    system, model = triangle(security), Cost(security=security)
    alone = 0
    for hour in range(HOURS):
        steady = {
            name: system[name].isel(hour=hour, drop=True) for name in ("limit", "emergency_limit", "flow_max")
        }
        alone += pbux.solve(system.isel(hour=[hour]).assign(steady), model, gap=1e-7).objective.item()
    assert pbux.solve(system, model, gap=1e-7).objective == pytest.approx(alone)
    assert pbux.solve(system, model, gap=1e-7, window=5).objective == pytest.approx(alone)
    tune(**ALL_ROUTES)
    result = pbux.solve(system, model, gap=1e-7)
    assert result.bound == pytest.approx(alone) and result.objective == pytest.approx(alone)
    pbux.save(system, tmp_path / "tables")
    assert pbux.load(tmp_path / "tables").equals(system)
