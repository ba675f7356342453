"""`wtp` with the logit curve on SCIP: (4a) to (6h) of Su et al. as printed, under M3 of Lejeune et al.

Only (5a) and (5b) are changed, since they hold a unit one hour too long. The initial state is added.
"""

from math import inf
from typing import Any

from stopwatch import GAP, LIMIT, SOURCE, done, finish

TAU, NU, BAND, SHARE = 0.0967, 4.83, 0.15, 0.2


def add_unit(model: Any, unit: dict[str, float], hours: list[dict[str, float]]) -> tuple[list[Any], Any]:
    """A unit's output by hour, and what it earns from reserve less its costs."""
    top, count = unit["p_max"], len(hours)
    limit = {name: min(unit.get(name, inf), top) for name in ("ramp_up", "ramp_down", "spin_max")}
    limit |= {name: min(unit.get(name, inf), top) for name in ("startup_limit", "shutdown_limit")}
    x, y, z, h = ([model.addVar(vtype="B") for _ in hours] for _ in range(4))
    p, spin, online, offline, fuel = ([model.addVar() for _ in hours] for _ in range(5))
    before, profit = unit.get("initial_hours", -inf), 0
    for t, hour in enumerate(hours):
        load = model.addVar(ub=top)
        model.addCons(unit.get("p_min", 0) * x[t] <= p[t])
        model.addCons(y[t] - z[t] == x[t] - (x[t - 1] if t else int(before > 0)))
        model.addCons(y[t] + z[t] <= 1)
        if t:
            model.addCons(p[t] - p[t - 1] <= limit["ramp_up"] * (1 - y[t]) + limit["startup_limit"] * y[t])
            model.addCons(p[t - 1] - p[t] <= limit["ramp_down"] * (1 - z[t]) + limit["shutdown_limit"] * z[t])
        else:
            model.addCons(p[t] <= top + (limit["startup_limit"] - top) * y[t])
        for k in range(t, min(t + int(unit.get("min_up", 1)), count)):
            model.addCons(y[t] <= x[k])
        for k in range(t, min(t + int(unit.get("min_down", 1)), count)):
            model.addCons(z[t] <= 1 - x[k])
        if unit.get("must_run") or t < unit.get("min_up" if before > 0 else "min_down", 1) - abs(before):
            model.addCons(x[t] == int(before > 0))
        model.addCons(load == p[t] + spin[t] + online[t])
        model.addCons(load <= top * x[t])
        model.addCons(spin[t] + online[t] <= limit["spin_max"] * x[t])
        model.addCons(offline[t] <= unit.get("quick_start_max", 0) * h[t])
        model.addCons(x[t] + h[t] <= 1)
        model.addCons(fuel[t] >= unit.get("cost_quadratic", 0) * load * load)
        profit += hour["spin_price"] * spin[t] + hour["nonspin_price"] * (online[t] + offline[t])
        profit -= fuel[t] + unit["cost_linear"] * load + unit.get("cost_no_load", 0) * x[t]
        profit -= unit.get("startup_cost", 0) * y[t] + unit.get("shutdown_cost", 0) * z[t]
    return p, profit


def main() -> None:
    import csv

    from pyscipopt import Model, exp, quicksum

    def table(name: str) -> list[dict[str, float]]:
        with open(f"{SOURCE}/{name}.csv", encoding="utf-8") as file:
            return [
                {k: float(v) for k, v in row.items() if v and k != "unit"} for row in csv.DictReader(file)
            ]

    done("import")
    units, hours = table("units"), table("hours")
    done("read")
    model = Model()
    model.hideOutput()
    outputs, profits = zip(*(add_unit(model, unit, hours) for unit in units), strict=True)
    profit = quicksum(profits)
    for t, hour in enumerate(hours):
        centre, demand = hour["energy_price"], hour["demand"]
        price, revenue = model.addVar(lb=(1 - BAND) * centre, ub=(1 + BAND) * centre), model.addVar()
        model.addCons(quicksum(output[t] for output in outputs) == demand)
        model.addCons(revenue <= price / (1 + exp(TAU * price - NU)))
        profit += SHARE * demand * revenue + (1 - SHARE) * demand * centre
    model.setObjective(profit, "maximize")
    model.setParams({"limits/gap": GAP, "limits/time": LIMIT})
    done("build")
    model.optimize()
    finish(model.getPrimalbound(), model.getDualbound())


main()
