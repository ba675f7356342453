"""Which model works with which feature, found by trying each pair on a small system."""

import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import pbux
from docs.tools.markdown import table
from pbux.demand.elasticity import with_elasticity
from pbux.models import MODELS, Model
from pbux.system.editing import with_scenarios

_SETTINGS: dict[str, dict[str, Any]] = {
    "elastic": {"max_price": 80, "slope": 1},
    "robust": {"reserve_rule": "fixed"},
    "adaptive": {"load_radius": 2},
}
_UNITS = {"unit": ["coal", "gas"], "p_min": 10, "p_max": 100, "cost_linear": [20, 30], "min_down": 2}
_HOURS = {"hour": [1, 2, 3, 4], "demand": [60, 80, 90, 70], "energy_price": [30, 40, 50, 40]}
_STORES = {"storage": ["upper", "lower"], "energy_max": 20, "charge_max": 5, "discharge_max": 5, "inflow": 2}
_GRID = {
    "units": _UNITS | {"node": ["a", "b"]},
    "nodes": {"node": ["a", "b"], "load_share": 1},
    "lines": {"line": ["l", "m"], "from_node": "a", "to_node": "b", "reactance": 0.1, "limit": 30},
}

# It returns what the feature gave, or None if the model took no notice of it.
Trial = Callable[[Model], Any]


def _system(**tables: Any) -> xr.Dataset:
    frames = {
        name: pd.DataFrame(each) for name, each in ({"units": _UNITS, "hours": _HOURS} | tables).items()
    }
    return with_elasticity(pbux.make_system(**frames), own=-0.2, cross=0.02)


def _scenarios() -> xr.Dataset:
    return with_scenarios(_system(), 2, 0.1)


def _solved(system: xr.Dataset, model: Model, options: Any = None, **parameters: Any) -> xr.Dataset:
    if unknown := parameters.keys() - model.parameters.keys():
        raise pbux.InputError(f"{model.name} has no {unknown}")
    result = pbux.solve(system, replace(model, **parameters), gap=0.01, threads=1, **options or {})
    assert result.status.isin(["optimal", "feasible"]).all() and pbux.check(result) == []
    return result


def _with_tables(variable: str, **tables: Any) -> Trial:
    return lambda model: _solved(_system(**tables), model).get(variable)


def _trajectory(model: Model) -> Any:
    start = {"unit": ["gas"], "phase": "start", "hours": 1, "power": 5}
    return _solved(_system(trajectories=start), model).get("under_way")


def _trip(model: Model) -> Any:
    both = _scenarios()
    lost = (both.unit == "gas") & (both.hour == 2) & (both.scenario == both.scenario[0])
    return _solved(both.assign(tripped=lost), model, stochastic=True).get("planned")


def _worst_case(model: Model) -> Any:
    return _solved(_system().assign(p_max_deviation=5.0), model, worst_case=True, deviations_in_all=1).get(
        "capacity_lost"
    )


def _plan_again(model: Model) -> Any:
    return _solved(_system(), model, {"after": _solved(_system(), model), "keep": 2}).get("on_change")


def _rule(model: Model) -> Any:
    def crew(model: Any, system: xr.Dataset) -> Any:
        return model["start"].sum("unit") <= 1

    return pbux.marginals(_solved(_system(), model, {"rules": [crew]})).get("crew")


def _backtest(model: Model) -> Any:
    days = {"hour": range(1, 7), "duration": 12, "demand": 60, "energy_price": [30, 50] * 3}
    return pbux.backtest(_system(hours=days), model, scenarios=1, warm_up=1).get("foresight")


def _export(model: Model) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        pbux.build(_system(), model).export(file := Path(folder, "problem.lp"))
        return file.read_text("utf-8") or None


_TRIALS: dict[str, Trial] = {
    "modes": _with_tables(
        "mode_change",
        units=_UNITS | {"plant": "both"},
        transitions={"from_unit": ["off", "coal"], "to_unit": ["coal", "gas"]},
    ),
    "trajectories": _trajectory,
    "stores and rivers": _with_tables("storage_level", storage=_STORES | {"downstream": ["lower", None]}),
    "fuels and budgets": _with_tables(
        "budget_used",
        units=_UNITS | {"fuel": "oil", "heat_linear": 9},
        fuels={"fuel": ["oil"], "price": 1, "co2": 0.1},
        budgets={"budget": ["permits"], "of": "co2", "max": 400},
    ),
    "reserve products": _with_tables("reserve_held", reserves={"product": ["fast"], "requirement": 5}),
    "rules and marginals": _rule,
    "batches": lambda model: _solved(_scenarios(), model).on.coords.get("scenario"),
    "`stochastic` with risk": lambda model: _solved(
        _scenarios(), model, stochastic=True, risk_weight=0.5
    ).get("scenario_objective"),
    "trips": _trip,
    "`after` and `keep`": _plan_again,
    "`evaluate`": lambda model: pbux.evaluate(
        _solved(_system(), model), scenarios=_scenarios(), threads=1
    ).get("sample_objective"),
    "export": _export,
    "rolling horizon": lambda model: _solved(_system(), model, {"window": 2}).get("window_gap"),
    "network": _with_tables("flow", **_GRID),
    "`security`": lambda model: _solved(_system(**_GRID), model, security=True).get("flow"),
    "`settle`": lambda model: pbux.settle(_solved(_system(), model), "pay-as-bid").get("payment"),
    "`worst_case`": _worst_case,
    "contracts": _with_tables("contract_volume", contracts={"contract": ["sale"], "price": 45, "max": 5}),
    "`backtest`": _backtest,
    "`bid`": lambda model: _solved(_scenarios(), model, bid=True, sales="free").get("bid_volume"),
}


def _outcome(trial: Trial, model: Model) -> str:
    try:
        return "ignored" if trial(model) is None else "yes"
    except pbux.InputError:
        return "no"


def features() -> str:
    """Features with the same outcomes share a row."""
    models = [kind(**_SETTINGS.get(name, {})) for name, kind in MODELS.items()]
    alike = defaultdict(list)
    with warnings.catch_warnings(action="ignore", category=pbux.InputWarning):
        for name, trial in _TRIALS.items():
            outcomes = tuple(_outcome(trial, model) for model in models)
            assert "yes" in outcomes, f"the trial of {name} works on no model"
            alike[outcomes].append(name)
    rows = ([", ".join(names), *outcomes] for outcomes, names in alike.items())
    return table(["Feature", *(f"`{name}`" for name in MODELS)], rows)
