"""The sellers' models on SCIP, row for row as Su et al. and Lejeune et al. print them. It does not use pbux.

The units' rows are (4a) to (6h) of Su et al. Only (5a) and (5b) are changed, since they hold a unit one hour
too long. The initial state and a floor on spinning reserve are added.
"""

from math import inf
from typing import Any

from pyscipopt import Model, exp, log, quicksum

Row = dict[str, float]  # of the table units or hours, without its blank cells
TAU = {"linear": 0.0117, "exponential": 0.0197, "logit": 0.0967}
NU, BAND, SHARE = 4.83, 0.15, 0.2


class Company:
    """The units, with what they earn from reserve and from the fixed demand, less their costs."""

    def __init__(
        self, units: list[Row], hours: list[Row], valid_inequalities: bool = False, relaxed: bool = False
    ) -> None:
        self.model, self.hours, self._kind = Model(), hours, "C" if relaxed else "B"
        self.model.hideOutput()
        self.profit = quicksum((1 - SHARE) * hour["demand"] * hour["energy_price"] for hour in hours)
        self.power, spins = zip(*(self._unit(unit, valid_inequalities) for unit in units), strict=True)
        for t, hour in enumerate(hours):
            if hour.get("reserve"):
                self.model.addCons(quicksum(spin[t] for spin in spins) >= hour["reserve"])

    def _unit(self, unit: Row, valid_inequalities: bool) -> tuple[list[Any], list[Any]]:
        model, top, count = self.model, unit["p_max"], len(self.hours)
        ramp_up, ramp_down, first, last, spin_max = (
            min(unit.get(name, inf), top)
            for name in ("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "spin_max")
        )
        min_up, min_down = (max(int(unit.get(name, 1)), 1) for name in ("min_up", "min_down"))
        x, y, z, h = ([model.addVar(vtype=self._kind, ub=1) for _ in self.hours] for _ in range(4))
        p, spin, online, offline, fuel = ([model.addVar() for _ in self.hours] for _ in range(5))
        before = unit.get("initial_hours", -inf)
        was_on = int(before > 0)
        for t, hour in enumerate(self.hours):
            load = model.addVar(ub=top)
            model.addCons(unit.get("p_min", 0) * x[t] <= p[t])
            model.addCons(y[t] - z[t] == x[t] - (x[t - 1] if t else was_on))
            model.addCons(y[t] + z[t] <= 1)
            if (earlier := p[t - 1] if t else unit.get("initial_power") if was_on else 0) is not None:
                model.addCons(p[t] - earlier <= ramp_up * (1 - y[t]) + first * y[t])
                model.addCons(earlier - p[t] <= ramp_down * (1 - z[t]) + last * z[t])
            for k in range(t, min(t + min_up, count)):
                model.addCons(y[t] <= x[k])
            for k in range(t, min(t + min_down, count)):
                model.addCons(z[t] <= 1 - x[k])
            if unit.get("must_run") or t < (min_up if was_on else min_down) - abs(before):
                model.addCons(x[t] == was_on)
            model.addCons(load == p[t] + spin[t] + online[t])
            model.addCons(load <= top * x[t])
            model.addCons(spin[t] + online[t] <= spin_max * x[t])
            model.addCons(offline[t] <= unit.get("quick_start_max", 0) * h[t])
            model.addCons(x[t] + h[t] <= 1)
            model.addCons(fuel[t] >= unit.get("cost_quadratic", 0) * load * load)
            self.profit += hour["spin_price"] * spin[t] + hour["nonspin_price"] * (online[t] + offline[t])
            self.profit -= fuel[t] + unit["cost_linear"] * load + unit.get("cost_no_load", 0) * x[t]
            self.profit -= unit.get("startup_cost", 0) * y[t] + unit.get("shutdown_cost", 0) * z[t]
            if valid_inequalities:  # (20), (21) and (23) of Lejeune et al. Their (22) is not valid.
                for switch in (y, z) if t else ():
                    model.addCons(quicksum(switch[t : t + min_up + min_down]) <= 1)
                if t >= min_up:
                    model.addCons(x[t] >= quicksum(y[t - min_up + 1 : t + 1]))
                model.addCons(h[t] <= 1 - quicksum(y[: t + 1]) + quicksum(z[: t + 1]) - was_on)
        return p, spin

    def offer(self, formulation: str) -> None:
        """M1, RM2, M3 or RM3 of Lejeune et al. The objective of an RM has the logarithms of revenue."""
        for t, hour in enumerate(self.hours):
            centre, volume = hour["energy_price"], SHARE * hour["demand"]
            price = self.model.addVar(lb=(1 - BAND) * centre, ub=(1 + BAND) * centre)
            earned, log_odds = self.model.addVar(lb=None), NU - TAU["logit"] * price
            most, weight = {
                "M1": (price * (1 - TAU["linear"] * price), volume),
                "RM2": (log(price * volume) - TAU["exponential"] * price, 1),
                "M3": (price / (1 + exp(-log_odds)), volume),
                "RM3": (log(price * volume) + log_odds - log(1 + exp(log_odds)), 1),
            }[formulation]
            self.model.addCons(earned <= most)
            self.model.addCons(quicksum(p[t] for p in self.power) == hour["demand"])
            self.profit += weight * earned

    def sell_on_curve(self, max_price: float, slope: float, elastic_scale: float, bilinear: bool) -> None:
        """(3a) to (3f) of Su et al., under their (2) or their (9)."""
        model = self.model
        for t, hour in enumerate(self.hours):
            price, revenue = model.addVar(ub=max_price), model.addVar()
            volume = model.addVar(ub=elastic_scale * SHARE * hour["demand"])
            fixed, elastic = ([model.addVar() for _ in self.power] for _ in range(2))
            model.addCons(price == max_price - slope * volume)
            model.addCons(quicksum(fixed) == (1 - SHARE) * hour["demand"])
            model.addCons(quicksum(elastic) == volume)
            for p, for_fixed, for_elastic in zip(self.power, fixed, elastic, strict=True):
                model.addCons(p[t] == for_fixed + for_elastic)
            by_unit = quicksum(price * share for share in elastic)
            model.addCons(revenue <= (by_unit if bilinear else price * (max_price - price) / slope))
            self.profit += revenue

    def finish(self, gap: float, time_limit: float) -> None:
        self.model.setObjective(self.profit, "maximize")
        self.model.setParams({"limits/gap": gap, "limits/time": time_limit})
