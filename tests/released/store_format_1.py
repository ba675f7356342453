"""How the files in format_1/ were made, with commit f33eb95 installed. They are never written anew."""

import json
import shutil
from pathlib import Path

import pandas as pd
import xarray as xr

import pbux
from pbux import models
from pbux.batch.studies import run_study
from pbux.demand.elasticity import with_elasticity
from pbux.formats.points import as_result, points, record

HOME = Path(__file__).with_name("format_1")
TABLES = {
    "units": {
        "unit": ["coal", "gas", "wind", "peaker"],
        "node": ["north", "south", "north", "east"],
        "p_min": [40, 10, 0, 0],
        "p_max": [160, 120, 40, 200],
        "cost_no_load": [100, 0, 0, 10],
        "cost_linear": [18, 0, 0, 70],
        "cost_quadratic": [0.02, 0, 0, 0],
        "ramp_up": [60, None, None, None],
        "min_up": [2, None, None, None],
        "initial_hours": [3, -2, 1, 1],
        "initial_power": [80, None, None, None],
    },
    "hours": {"hour": [1, 2, 3], "demand": [120, 190, 150], "reserve": 10, "energy_price": [30, 55, 40]},
    "nodes": {"node": ["north", "south", "east"], "load_share": [0, 2, 1]},
    "lines": {
        "line": ["ns", "se", "ne"],
        "from_node": ["north", "south", "north"],
        "to_node": ["south", "east", "east"],
        "reactance": 0.1,
        "limit": [80, None, None],
    },
    "unit_hours": {"unit": "wind", "hour": [2, 3], "p_max": [0, 25]},
    "cost_curves": {"unit": "gas", "power": [10, 60, 120], "cost": [400, 1900, 4300]},
    "startup_costs": {"unit": "gas", "hours_off": [1, 3], "cost": [100, 250]},
    "storage": {
        "storage": ["lake"],
        "node": "south",
        "energy_max": 30,
        "charge_max": 10,
        "discharge_max": 10,
    },
}
STUDY = """system = "system"
model = "cost"
gap = 1e-6

[sweep]
demand_scale = [0.9, 1.0]

[case]
plain = { shed_price = 500 }
priced = { scheme = "marginal" }
"""


def results(system):
    factor = xr.DataArray([0.9, 1.1], {"scenario": ["low", "high"]})
    scenarios = system.assign(demand=system.demand * factor)
    each = [
        models.Cost(),
        models.Profit(sales="up-to"),
        models.WillingnessToPay(band=(0.1, 0.2, 0.15)),
        models.ElasticDemand(max_price=80, slope=1),
        models.DemandResponse(utility=60),
        models.RobustResponse(),
        models.AdaptiveRobust(load_radius=5, capacity_radius=1),
    ]
    made = {model.name: pbux.solve(system, model) for model in each}
    problem = pbux.build(system, models.Cost())
    problem.model.add_constraints(problem.model["power"].sel(unit="coal").sum() <= 250, name="fuel")
    stranded = pbux.make_system(
        units=pd.DataFrame({"unit": ["big", "small"], "p_min": [50, 0], "p_max": [200, 40], "min_down": 4}),
        hours=pd.DataFrame({"hour": [1, 2, 3, 4], "demand": [60, 10, 150, 150]}),
    )
    return made | {
        "batch": pbux.solve(system.assign(demand=system.demand * factor**30), models.Profit()),
        "stochastic": pbux.solve(scenarios, models.Cost(stochastic=True, risk_weight=0.5, risk_level=0.5)),
        "rolled": pbux.solve(system, models.Cost(), window=1, look_ahead=1),
        "rolled_in_part": pbux.solve(stranded, models.Cost(), window=2),
        "added_row": problem.solve(),
        "priced": pbux.settle(made["cost"], ["marginal", "convex-hull", "pay-as-bid"]),
        "priced_adaptive": pbux.settle(made["adaptive"], "adaptive"),
        "evaluated": pbux.evaluate(made["robust"], samples=2),
        "evaluated_adaptive": pbux.evaluate(made["adaptive"], load_deviation=2),
    }


def store_sweeps():
    (HOME / "study.toml").write_text(STUDY)
    archive = run_study(HOME / "study.toml", out=HOME / "archive.nc", workers=1)
    pbux.sweep(pbux.load(HOME / "system"), "wtp", copies=[1, 2], out=HOME / "groups.nc", workers=1)
    # What a run leaves that is killed after its third point.
    (killed := HOME / "killed.nc.points").mkdir()
    for _, point in list(points(archive))[:3]:
        pbux.save(as_result(point), killed / f"{record(point)['fingerprint']}.nc")


def store():
    shutil.rmtree(HOME, ignore_errors=True)
    HOME.mkdir()
    system = pbux.make_system(**{name: pd.DataFrame(table) for name, table in TABLES.items()})
    stored = {"system": with_elasticity(system, own=-0.2, cross=0.02)}
    stored |= results(stored["system"])
    for name, data in stored.items():
        for suffix in (".nc", ".xlsx", "") if name in ("system", "wtp", "batch", "priced") else (".nc",):
            pbux.save(data, HOME / f"{name}{suffix}")
    store_sweeps()
    objectives = {name: data.objective.fillna(0).sum().item() for name, data in list(stored.items())[1:]}
    (HOME / "objectives.json").write_text(json.dumps(objectives, indent=1) + "\n")


if __name__ == "__main__":
    store()
