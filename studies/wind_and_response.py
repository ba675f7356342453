"""The papers' next steps on ieee-24: demand response under wind, and the joint worst case of wind and slopes.

It prints the tables of docs/explanation/wind.md.
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from uncertainty_benchmark import with_linear_costs, with_wind

import pbux
from pbux.models import Cost, DemandResponse, RobustResponse

_GAP, _SAMPLES = 1e-3, 100
_PRICES: dict[str, Any] = {"shed_price": 1000, "reserve_shortfall_price": 500}
_WIND = {"worst_case": True, "deviations_per_hour": 2, "deviations_in_all": 24}


def main() -> None:
    warnings.simplefilter("ignore", pbux.InputWarning)
    system = with_wind(with_linear_costs(pbux.load("ieee-24")), seed=0, farms=3, size=300, loss=0.5)
    spread = {"spread": dict.fromkeys(("W1", "W2", "W3"), 0.25), "capacity": {"wind": 300}}
    seen, unseen = (pbux.sample(system, _SAMPLES, seed=seed, **spread) for seed in (0, 1))
    _response_under_wind(system, pbux.reduce_scenarios(seen, 10), unseen)
    _joint_worst_case(system, unseen)


def _row(*cells: Any) -> None:
    print(
        "| " + " | ".join(each if isinstance(each, str) else f"{float(each):,.0f}" for each in cells) + " |",
        flush=True,
    )


def _response_under_wind(system: xr.Dataset, scenarios: xr.Dataset, unseen: xr.Dataset) -> None:
    """The loss is the cost, with the utility that the response forgoes. The elasticities are Sijabat's."""
    elasticity, utility = pbux.load("rts-26").elasticity, 40
    forgone = utility * system.demand.sum()
    plans = {
        "forecast": (system, {}),
        "10 scenarios": (scenarios, {"stochastic": True}),
        "worst case": (system, _WIND),
    }
    _row("plan", "loss as planned", "mean loss", "standard deviation", "MWh shed", "VSS", "EVPI")
    for name, (kind, own) in {
        "no response": (Cost, {}),
        "response": (DemandResponse, {"utility": utility}),
    }.items():
        for planned, (data, how) in plans.items():
            model = kind(**_PRICES, **own, **how)
            result = pbux.solve(data.assign(elasticity=elasticity), model, gap=_GAP, time_limit=120)
            values = [pbux.stochastic_value(result)] if model.stochastic else []
            ranges = [
                f"{it[f'{of}_low']:,.0f} to {it[f'{of}_high']:,.0f}"
                for it in values
                for of in ("vss", "evpi")
            ]
            found = pbux.evaluate(result, scenarios=unseen.assign(elasticity=elasticity))
            losses = (forgone - it if model.maximises else it for it in (result.objective, found.sample_mean))
            _row(
                f"{name}, {planned}",
                *losses,
                found.sample_std,
                f"{found.sample_shed.mean():.1f}",
                *(ranges or ["", ""]),
            )


def _joint_worst_case(system: xr.Dataset, unseen: xr.Dataset) -> None:
    """Each sample has its own wind, and one slope for all demands, as in section 4.1 of Liu and Tomsovic."""
    guards: dict[str, dict[str, Any]] = {
        "neither": {"level": 0},
        "slopes": {},
        "wind": {"level": 0, **_WIND},
        "both": _WIND,
    }
    _row("guarded against", "objective", "MWh reduced", "mean cost", "95th percentile", "MWh shed")
    for name, guard in guards.items():
        model = RobustResponse(reserve_rule="fixed", reference_price=5, min_reduction=0, **_PRICES, **guard)
        result = pbux.solve(system, model, gap=_GAP, time_limit=120)
        found = pbux.evaluate(result, scenarios=unseen)
        # The reductions are decided once, so the slope only changes what they cost.
        area = (
            result.parts.sel(part="reduction_cost") - (result.base_price * result.reduction).sum()
        ) / model.slope
        slopes = np.random.default_rng(2).uniform(-1, 1, _SAMPLES) * model.slope_deviation
        cost = found.sample_objective - result.parts.sel(part="worst_case_cost") + slopes * area.item()
        _row(
            name,
            result.objective,
            result.reduction.sum(),
            cost.mean(),
            cost.quantile(0.95),
            f"{found.sample_shed.mean():.1f}",
        )


if __name__ == "__main__":
    main()
